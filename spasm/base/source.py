"""Positions in the user's script.

Every recorded operation keeps one, so taking a position must be cheap. It holds a code object and
an offset into it; the line and its text are worked out only when somebody asks.
"""

from __future__ import annotations

import linecache
import os
import sys
import weakref
from bisect import bisect_right
from functools import cache
from types import CodeType, FrameType

PACKAGE = os.path.dirname(os.path.dirname(__file__)) + os.sep  # spasm/: a frame in it is not the user's
CALLERS_KEPT = 6

_line_tables: dict[int, tuple[CodeType, list[int], list[int]]] = {}
_sources: dict[int, tuple[list[str], weakref.ref[CodeType]]] = {}  # by id, since unlike code may compare equal


class Where:
    """A place in a script, and the place that called the Python function around it."""

    __slots__ = ("caller", "code", "offset")

    def __init__(self, code: CodeType, offset: int, caller: Where | None = None) -> None:
        self.code, self.offset, self.caller = code, offset, caller

    @property
    def file(self) -> str:
        return self.code.co_filename

    @property
    def line(self) -> int:
        # frame.f_lineno scans the code from its start, which is quadratic in a long script.
        table = _line_tables.get(id(self.code))
        if table is None:
            if len(_line_tables) > 1000:
                _line_tables.clear()
            rows = [(start, line) for start, _, line in self.code.co_lines() if line is not None]
            table = _line_tables[id(self.code)] = (self.code, [row[0] for row in rows], [row[1] for row in rows])
        return table[2][bisect_right(table[1], self.offset) - 1]

    @property
    def source(self) -> str:
        """The line with its indentation, as it was when the code was loaded."""
        lines, number = keep_source(self.code), self.line
        return lines[number - 1].rstrip() if 0 < number <= len(lines) else ""

    @property
    def text(self) -> str:
        return self.source.lstrip()

    def __str__(self) -> str:
        return f"{self.file}:{self.line}"


def keep_source(code: CodeType, lines: list[str] | None = None) -> list[str]:
    """The text of this code's file, by default as it is now. The code holds on to it through later edits."""
    key, forget = id(code), _sources.pop
    if key not in _sources:
        if lines is None:
            linecache.checkcache(code.co_filename)
            lines = linecache.getlines(code.co_filename)
        _sources[key] = lines, weakref.ref(code, lambda _: forget(key, None))
        for inner in code.co_consts:
            if isinstance(inner, CodeType):
                keep_source(inner, lines)
    return _sources[key][0]


def user_frame(start: FrameType | None = None) -> FrameType:
    """The innermost frame that is not SPASM's own."""
    frame = start or sys._getframe(2)  # the caller is SPASM's
    while frame.f_back and frame.f_code.co_filename.startswith(PACKAGE):
        frame = frame.f_back
    return frame


def _callers(frame: FrameType | None, depth: int) -> Where | None:
    if frame is None or not depth or not _may_call_macros((code := frame.f_code).co_filename):
        return None
    return Where(code, frame.f_lasti, _callers(frame.f_back, depth - 1))


@cache
def _may_call_macros(file: str) -> bool:
    return not file.startswith((PACKAGE, "<frozen")) and "site-packages" not in file  # as a test runner is


def here() -> Where:
    """Where the user's code is now."""
    frame = user_frame()
    return Where(frame.f_code, frame.f_lasti, _callers(frame.f_back, CALLERS_KEPT))


class Tracker:
    """`here` for a stream of calls: the callers are walked once for each Python frame."""

    def __init__(self) -> None:
        self.frame: FrameType | None = None
        self.callers: Where | None = None

    def here(self) -> Where:
        frame = user_frame()
        if frame is not self.frame:
            self.frame, self.callers = frame, _callers(frame.f_back, CALLERS_KEPT)
        return Where(frame.f_code, frame.f_lasti, self.callers)


class Ending(Where):
    """The line that opened a block, as the place of the instructions that close it."""

    __slots__ = ()
