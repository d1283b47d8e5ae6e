"""The builder, `B`. It inherits all that records from `lang`, and adds the ways in from C and out to an object."""

from __future__ import annotations

import os
from collections.abc import Sequence
from typing import TYPE_CHECKING

from ..base.errors import NoSuchName, placed_at
from ..base.source import Tracker
from ..lang.blocks import never_closed
from ..lang.functions import Functions
from ..lang.native import Native
from ..lang.operands import Operand
from ..lang.operations import Operations
from ..objfile.contents import Contents
from ..passes.pipeline import build_object
from ..target.options import CFlags, Options
from .cflags import FOR_HEADERS, options_for
from .loader import note_inputs
from .object import Object

if TYPE_CHECKING:
    from ..c.declarations import Declarations


class Builder(Operations, Native, Functions):
    """Records a program for one target. Machine registers are its attributes, in upper case."""

    _finished = False
    _cflags = CFlags()

    def _take(self, cflags: CFlags) -> Builder:
        self._cflags, self._options = cflags, options_for(cflags, self._target)
        return self

    def include(self, header: str | os.PathLike[str], flags: Sequence[str] = ()) -> Declarations:
        """The types, functions, data and macros of a C header, as attributes."""
        from ..c.include import read_header

        with placed_at(self._here()):
            if isinstance(flags, list | tuple):
                flags = [*self._cflags.only(FOR_HEADERS), *flags]
            return read_header(self, header, flags, note_inputs)

    def include_dwarf(self, path: str | os.PathLike[str]) -> Declarations:
        """The same as `include`, from an object's debug information."""
        from ..c.dwarf import read_debug_information

        with placed_at(self._here()):
            return read_debug_information(self, path, note_inputs)

    def finish(self, *, debug: bool = False, frame_pointers: bool = False, landing_pads: bool = False) -> Object:
        """Assemble all that is recorded, and return the object. A script that `spasm.build` runs need not call it.

        `debug` adds the script's lines for a debugger, `frame_pointers` keeps a chain of frame records, and
        `landing_pads` marks where indirect jumps and calls may land.
        """
        return self._finish(Options(debug, frame_pointers, landing_pads))

    def _finish(self, options: Options) -> Object:
        self._finished = True
        if self._open:
            raise never_closed(self._open[-1])
        self._here = Tracker().here  # the old one holds the script's frame, and through it all its callers' locals
        asked = {name: value for name, value in options._asdict().items() if value != Options._field_defaults[name]}
        obj = Contents(self._target, self._layout, self._options._replace(**asked))
        return Object(build_object(obj, self._symbols, self._functions, self._data))

    def __getattr__(self, name: str) -> Operand:
        if name.startswith("_") or "_target" not in self.__dict__:
            raise AttributeError(name)
        if name not in self._target.registers:
            from ..lang.advice import for_method

            registers = self._target.registers
            hint = for_method(name, [word for word in dir(self) if word[0] != "_" and word not in registers], registers)
            raise NoSuchName(f"B has no {name!r} on {self._target.name}{hint}", self._here())
        operand = self.__dict__[name] = Operand(self._register(name), self._layout)
        return operand

    def __dir__(self) -> list[str]:
        return sorted({*super().__dir__(), *self._target.registers})

    def __repr__(self) -> str:
        return f"<spasm builder for {self._target.name}>"
