"""What each line of the script became: offsets, bytes and instructions, with the source beside them.

A source line stands beside its first instruction. Where a Python function recorded it, the calls that
led there come first.
"""

from __future__ import annotations

import linecache
import os
from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

from ..errors import Error, suggest
from ..source import Where

if TYPE_CHECKING:
    from ..contents import Contents

BYTES_A_ROW = 8
WIDEST_INSTRUCTION = 44  # a longer one pushes its own source aside, and no other's


class _Row(NamedTuple):
    offset: str = ""
    code: str = ""
    text: str = ""
    place: str = ""
    source: str = ""


def printable(text: str) -> str:
    """Text that cannot move the cursor, start a line or command a terminal."""
    return text if text.isprintable() else "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def write_listing(obj: Contents, function: str | None = None) -> str:
    if function is not None:
        need_function(obj, function)
    return "\n".join(_function(obj, name) for name in obj.lines if function in (None, name))


def need_function(obj: Contents, name: str) -> None:
    if name not in obj.lines:
        hint = suggest(name, obj.lines) or f"; the script has {printable(', '.join(obj.lines)) or 'none'}"
        raise Error(f"there is no function {name!r}{hint}")


def _function(obj: Contents, name: str) -> str:
    symbol, rows = obj.symbols[name], list(_rows(obj, name))
    origin = f", from {os.path.basename(symbol.where.file)}" if symbol.where else ""
    title = f"{name}: {symbol.size} byte{'s' * (symbol.size != 1)} of {obj.target.name} in {symbol.section}{origin}"
    offset, code, text, place = (max((len(row[column]) for row in rows), default=0) for column in range(4))
    margin = min((len(row.source) - len(row.source.lstrip()) for row in rows if row.source), default=0)
    lines = [
        f"  {row.offset:>{offset}}  {row.code:{code}}  {row.text:{min(text, WIDEST_INSTRUCTION)}}"
        f"  | {row.place:>{place}}  {row.source[margin:]}".rstrip()
        for row in rows
    ]
    return "\n".join([printable(title), *lines, ""])


def _rows(obj: Contents, name: str) -> Iterator[_Row]:
    symbol = obj.symbols[name]
    assert symbol.section is not None
    data = obj.sections[symbol.section].data
    opening = _calls(symbol.where)
    home = opening[-1][0] if opening else ""
    outside = set(opening[:-1])  # the calls that led to the whole function

    def source(file: str, number: int) -> tuple[str, str]:
        place = str(number) if file == home else f"{os.path.basename(file)}:{number}"
        return printable(place), printable(linecache.getline(file, number).rstrip().expandtabs(4))

    shown = opening[-1:]
    if shown and not any(_calls(line.where) == opening for line in obj.lines[name][:1] if line.size):
        yield _Row("", "", "", *source(*shown[0]))
    else:
        shown = []  # the prologue shows it
    for line in obj.lines[name]:
        if not line.size:
            yield _Row(text=printable(line.text))
            continue
        *callers, own = _calls(line.where)
        calls = [*(call for call in callers if call not in outside), own]
        news = [source(*call) for depth, call in enumerate(calls, 1) if calls[:depth] != shown[:depth]]
        shown = calls
        yield from (_Row("", "", "", *call) for call in news[:-1])
        beside = (f"  {printable(line.text.expandtabs(1))}", *(news[-1] if news else ()))
        end = line.offset + line.size
        for start in range(line.offset, end, BYTES_A_ROW):
            code = data[start : min(start + BYTES_A_ROW, end)].hex(" ")
            yield _Row(f"{start:04x}", code, *beside) if start == line.offset else _Row(code=code)


def _calls(where: Where | None) -> list[tuple[str, int]]:
    """A place after the calls that led to it, as files and lines."""
    return [*_calls(where.caller), (where.file, where.line)] if where else []
