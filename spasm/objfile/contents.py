"""A finished object as plain data: sections, symbols, and the source line of each instruction."""

from __future__ import annotations

from dataclasses import dataclass, field

from ..base.layout import Layout
from ..ir.sections import Line, Section, Symbol
from ..target.options import Options
from ..target.target import Target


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
