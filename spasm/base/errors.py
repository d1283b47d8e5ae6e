"""Every refusal is an `Error`, which quotes the line of the script that caused it."""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

from .source import Where, here

_LIBRARY = os.path.dirname(os.__file__) + os.sep


class Error(Exception):
    """A mistake in a script, an argument or an input file."""

    def __init__(self, message: str, where: Where | None = None) -> None:
        super().__init__(message)
        self.message, self.where = message, where

    def __str__(self) -> str:
        if self.where is None:
            return self.message
        *callers, own = calls_to(self.where)
        lines = [f"{own}: error: {self.message}", *_quote(own)]
        for caller in reversed(callers):
            lines += [f"{caller}: note: called from here", *_quote(caller)]
        return "\n".join(lines)

    def __reduce__(self) -> tuple[type[Error], tuple[str]]:
        return type(self), (str(self),)  # a position holds a code object, which cannot be pickled


class NoSuchName(Error, AttributeError):
    """Also an AttributeError, so that `hasattr` works."""


class Fault(Error):
    """A failure of the code under test. `backtrace` describes the calls that led to it, innermost first."""

    steps: Sequence[Any] = ()  # the instructions that ran before the fault, if the call was traced

    def __init__(
        self,
        message: str,
        where: Where | None = None,
        backtrace: Iterable[str] = (),
        registers: Mapping[str, int] | None = None,
    ) -> None:
        super().__init__(message, where)
        self.backtrace, self.registers = list(backtrace), dict(registers or {})

    def __str__(self) -> str:
        lines = [super().__str__()]
        if self.backtrace:
            lines += ["backtrace:", *(f"    {frame}" for frame in self.backtrace)]
        if cells := [f"{name:>4} {value:<#18x}" for name, value in self.registers.items()]:
            lines += ["registers:", *(f"  {' '.join(cells[n : n + 4])}".rstrip() for n in range(0, len(cells), 4))]
        return "\n".join(lines)


def calls_to(where: Where) -> list[Where]:
    """The calls that led to a place, outermost first, and then the place. Calls in Python's library are left out."""
    calls: list[Where] = []
    step: Where | None = where
    while step:
        in_library = step.file.startswith((_LIBRARY, "<frozen")) and "-packages" not in step.file
        repeated = calls and str(calls[0]) == str(step)  # a comprehension has a frame of its own on the same line
        if not in_library and not repeated:
            calls.insert(0, step)
        step = step.caller
    return calls or [where]


def _quote(where: Where) -> list[str]:
    return [f"    {where.text}"] if where.text else []


def mistake(message: str) -> Error:
    """An error at the line that the script is running now."""
    return Error(message, here())


def placed(error: Error, where: Where | None) -> Error:
    """This error, at `where` unless it already has a place."""
    error.where = error.where or where
    return error


@contextmanager
def placed_at(where: Where | None) -> Iterator[None]:
    """Give this place to any error that has none."""
    try:
        yield
    except Error as error:
        raise placed(error, where) from None


def suggest(name: object, known: Iterable[str]) -> str:
    """The end of a message about a misspelt name: its near matches, or nothing."""
    import difflib

    spellings = {option.lower(): option for option in known}
    near = difflib.get_close_matches(str(name).lower(), spellings, n=3)
    return f"; did you mean {' or '.join(repr(spellings[option]) for option in near)}?" if near else ""
