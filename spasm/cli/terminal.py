"""Writes rows of spans: whole and plain to a pipe or a file, and fitted and coloured on a terminal."""

from __future__ import annotations

import os
import re
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from typing import TextIO

from ..objfile.listing import Span, columns, plain, printable

COLOURS = {"title": "1", "faint": "2", "source": "36", "hole": "33", "error": "1;31"}
CUT = "..."
VIRTUAL_TERMINAL_PROCESSING = 4  # a bit of a Windows console's mode


def width() -> int | None:
    """The columns of the terminal that output goes to, if it goes to one."""
    if not sys.stdout.isatty():
        return None
    if (given := os.environ.get("COLUMNS", "")).isdecimal() and int(given):
        return int(given)
    with suppress(OSError):
        return os.get_terminal_size(sys.stdout.fileno()).columns or 80
    return 80


def show(rows: Iterable[Sequence[Span]]) -> None:
    """Only source is ever cut short, since its line number says where the rest is."""
    room = width()
    for row in rows:
        _write(sys.stdout, list(_fitted(row, room)) if room else row)


def complain(text: str) -> None:
    for line in text.rstrip("\n").split("\n"):
        line = printable(line.expandtabs(4))
        if found := re.match(r"(\S.*?:) (error|warning|note)(:.*)", line):
            place, severity, message = found.groups()
            style = "error" if severity == "error" else "title"
            _write(sys.stderr, [("title", place), ("", " "), (style, severity), ("", message)])
        else:
            _write(sys.stderr, [("", line)])


def _fitted(row: Sequence[Span], room: int) -> Iterator[Span]:
    for style, text in row:
        if style == "source" and columns(text) > room:
            text = text[: max(room, 0)]
            while text and columns(text + CUT) > room:
                text = text[:-1]
            text += CUT
        room -= columns(text)
        yield style, text


def _shows_colour(terminal: TextIO) -> bool:
    """A Windows console prints escape sequences as text, until it is asked to obey them."""
    if sys.platform == "win32":
        import ctypes
        import msvcrt

        kernel, mode = ctypes.windll.kernel32, ctypes.c_uint32()
        console = ctypes.c_void_p(msvcrt.get_osfhandle(terminal.fileno()))
        if not kernel.GetConsoleMode(console, ctypes.byref(mode)):
            return False
        return bool(kernel.SetConsoleMode(console, mode.value | VIRTUAL_TERMINAL_PROCESSING))
    return os.environ.get("TERM") != "dumb"


def _write(stream: TextIO, row: Sequence[Span]) -> None:
    if stream.isatty() and not os.environ.get("NO_COLOR") and _shows_colour(stream):
        row = [
            ("", re.sub(r"\S(.*\S)?", f"\x1b[{COLOURS[style]}m\\g<0>\x1b[0m", text) if style else text)
            for style, text in row
        ]
    stream.write(plain([row]))
