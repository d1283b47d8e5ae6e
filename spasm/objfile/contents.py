"""A finished object as plain data: sections, symbols, and the source line of each instruction."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import NamedTuple

from ..base.layout import Layout
from ..ir.code import Register
from ..ir.sections import Line, Section, Symbol
from ..target.target import Target


class Options(NamedTuple):
    """How a build was asked to make its code and its files."""

    debug: bool = False  # the files hold the script's line numbers
    frame_pointers: bool = False  # each frame starts with a record of its caller's
    landing_pads: bool = False  # the places that indirect jumps and calls may reach are marked
    fixed: frozenset[Register] = frozenset()  # only a script that names one of these changes it


@dataclass(repr=False)
class Contents:
    """All that a build makes. Scripts see it through an `Object`."""

    target: Target
    layout: Layout
    options: Options
    sections: dict[str, Section] = field(default_factory=dict)
    symbols: dict[str, Symbol] = field(default_factory=dict)
    lines: dict[str, list[Line]] = field(default_factory=dict)  # by function, in the script's order
    script: str = ""  # the file that was built, where there was one
