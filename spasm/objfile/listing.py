"""What each line of the script became: offsets, bytes and instructions, with the source beside them.

A source line stands beside its first instruction. Where a Python function recorded it, the calls that
led there come first; on a terminal a tiny one is shown by its call alone. The result is rows of spans,
so that a terminal can colour them.
"""

from __future__ import annotations

import os
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from ..base.errors import Error, calls_to, suggest
from ..base.source import Ending, Where
from ..ir.sections import Line
from .contents import Contents

BYTES_A_ROW = 8
USUAL_INSTRUCTION = 40  # columns; one that is no wider never counts as long
TINY_MACRO = 4  # instructions
SIDE_BY_SIDE = 110  # the columns that source needs, to stand beside its instructions

Span = tuple[str, str]  # a style, and printable text. The styles are "", "title", "faint" and "source"


class _Row(NamedTuple):
    offset: str = ""
    code: str = ""
    text: str = ""
    place: str = ""
    source: str = ""


class Call(NamedTuple):
    """A line of a script, as it is shown."""

    file: str
    line: int
    source: str


def printable(text: str) -> str:
    """Text that cannot move the cursor, start a line or command a terminal."""
    return text if text.isprintable() else "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def columns(text: str) -> int:
    """How wide printable text is on a terminal."""
    if text.isascii():
        return len(text)
    return sum(
        1 + (unicodedata.east_asian_width(c) in "WF") for c in text if unicodedata.category(c) not in ("Mn", "Me")
    )


def padded(text: str, width: int) -> str:
    return text + " " * (width - columns(text))


def usual_width(texts: Iterable[str]) -> int:
    """The width of a column for these, which a few long ones may overflow."""
    widths = sorted(map(columns, texts)) or [0]
    most = max(USUAL_INSTRUCTION, widths[(len(widths) - 1) * 3 // 4] + 8)
    return max(width for width in widths if width <= most)


def plain(rows: Iterable[Sequence[Span]]) -> str:
    return "".join("".join(text for _, text in row).rstrip() + "\n" for row in rows)


def calls(where: Where | None) -> list[Call]:
    """A place after the calls that led to it."""
    return [Call(step.file, step.line, _source(step)) for step in calls_to(where)] if where else []


def _source(where: Where) -> str:
    text = printable(where.source.expandtabs(4))
    if not isinstance(where, Ending):
        return text
    opener = re.search(r"\.(fn|blk|if_|elif_|else_|loop|while_|for_|switch|case|default)\(", text)
    return f"{text[: len(text) - len(text.lstrip())]}# end of {opener[1] if opener else 'block'}"


def write_listing(obj: Contents, function: str | None = None) -> str:
    return plain(listing_rows([obj], function))


def listing_rows(objects: Sequence[Contents], function: str | None, room: int | None = None) -> Iterator[list[Span]]:
    """`room` is the width of a terminal. On a narrow one, source stands above its instructions."""
    if function is not None:
        need_function(objects[0], function)
    chosen = [(obj, name) for obj in objects for name in obj.lines if function in (None, name)]
    for index, (obj, name) in enumerate(chosen):
        symbol, rows = obj.symbols[name], list(_rows(obj, name, brief=room is not None))
        origin = f", from {os.path.basename(calls(symbol.where)[-1].file)}" if symbol.where else ""
        facts = f": {symbol.size} byte{'s' * (symbol.size != 1)} of {obj.target.name} in {symbol.section}{origin}"
        if index > 0:
            yield []
        yield [("title", printable(name)), ("", printable(facts))]
        yield from _arranged(rows, stacked=room is not None and room < SIDE_BY_SIDE)


def need_function(obj: Contents, name: str) -> None:
    if name not in obj.lines:
        hint = suggest(name, obj.lines) or f"; the script has {printable(', '.join(obj.lines)) or 'none'}"
        raise Error(f"there is no function {name!r}{hint}")


def _arranged(rows: list[_Row], stacked: bool) -> Iterator[list[Span]]:
    offset, code = (max((len(row[column]) for row in rows), default=0) for column in range(2))
    text = usual_width(row.text for row in rows if row.code and row.text)
    place = max((len(row.place) for row in rows), default=0)
    margin = min((len(row.source) - len(row.source.lstrip()) for row in rows if row.source), default=0)
    for row in rows:
        numbers = ("faint", f"  {row.offset:>{offset}}  {row.code:{code}}  ")
        source: list[Span] = []
        if row.place or row.source:
            source = [("faint", f"{row.place:>{place}}  "), ("source", row.source[margin:])]
        if stacked:
            if source:
                yield source
            if row.code or row.text:
                yield [("", "  "), numbers, ("", row.text)]
        elif columns(row.text) <= text + 1:
            yield [numbers, ("", padded(row.text, text + 1)), ("faint", " | "), *source]
        else:  # a long instruction takes a row to itself, and pushes nothing aside
            if source:
                yield [("", " " * (len(numbers[1]) + text + 1)), ("faint", " | "), *source]
            yield [numbers, ("", row.text)]


def _rows(obj: Contents, name: str, brief: bool) -> Iterator[_Row]:
    symbol, lines = obj.symbols[name], obj.lines[name]
    assert symbol.section is not None
    data = obj.sections[symbol.section].data
    opening = calls(symbol.where)
    paths = iter(_paths([line for line in lines if line.size], set(opening[:-1]), brief))

    def source(call: Call) -> tuple[str, str]:
        if not opening or call.file == opening[-1].file:
            return str(call.line), call.source
        margin = " " * (len(opening[-1].source) - len(opening[-1].source.lstrip()) + 8)
        return "", f"{margin}{printable(os.path.basename(call.file))}:{call.line}  {call.source.removeprefix('    ')}"

    shown = opening[-1:]
    has_prologue = lines and lines[0].size and calls(lines[0].where) == opening
    if shown and not has_prologue:
        yield _Row("", "", "", *source(shown[0]))
    else:
        shown = []  # the line that opens the function will stand beside its prologue
    for line in lines:
        if not line.size:
            yield _Row(text=printable(line.text))
            continue
        path = next(paths)
        news = [source(call) for depth, call in enumerate(path, 1) if path[:depth] != shown[:depth]]
        if len(path) < len(shown) and not news:  # back from a Python function, on the line that called it
            news = [source(path[-1])]
        shown = path
        yield from (_Row("", "", "", *call) for call in news[:-1])
        beside = (f"  {printable(line.text.expandtabs(1))}", *(news[-1] if news else ()))
        end = line.offset + line.size
        for start in range(line.offset, end, BYTES_A_ROW):
            code = data[start : min(start + BYTES_A_ROW, end)].hex(" ")
            yield _Row(f"{start:04x}", code, *beside) if start == line.offset else _Row(code=code)


def _paths(lines: list[Line], outside: set[Call], brief: bool) -> list[list[Call]]:
    """For each instruction, the lines to show. `outside` are the calls that led to the whole function."""
    paths = [
        [*(call for call in callers if call not in outside), own]
        for *callers, own in map(calls, (line.where for line in lines))
    ]
    if not brief:
        return paths
    # How many instructions came from inside each call, and from which lines. An unrolled call counts as one.
    sizes: Counter[tuple[Call, ...]] = Counter()
    sources: dict[tuple[Call, ...], set[Call]] = {}
    for path in paths:
        for depth in range(1, len(path)):
            sizes[key := tuple(path[:depth])] += 1
            sources.setdefault(key, set()).add(path[-1])
    tiny = {key for key, size in sizes.items() if size <= TINY_MACRO or len(sources[key]) == 1}
    return [
        next((path[:depth] for depth in range(1, len(path)) if tuple(path[:depth]) in tiny), path) for path in paths
    ]
