"""The parts of an object: sections, symbols, and the source line and the frame at each instruction."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import NamedTuple

from ..base.source import Where
from ..base.types import Signature, Type
from .relocation import Relocation

BLOCK = ".Lblock."  # starts the name of the symbol of a block whose address the script takes
ALIGN = ".balign"  # starts the text of a line that pads up to an aligned block


class Fixup(NamedTuple):
    """A relocation at an offset in a section."""

    offset: int
    relocation: Relocation
    symbol: str
    addend: int


@dataclass
class Section:
    name: str
    flags: str  # as GNU as spells them: "a" is loaded, "w" writable, "x" code
    align: int = 1
    data: bytearray = field(default_factory=bytearray)
    zeros: int | None = None  # the size of a section that takes no room in the file, as .bss
    fixups: list[Fixup] = field(default_factory=list)
    type: int | None = None  # ELF's section type, where the name does not tell it
    describes: str | None = None  # the section whose order a linker must keep it in

    @property
    def size(self) -> int:
        return len(self.data) if self.zeros is None else self.zeros


@dataclass
class Symbol:
    name: str
    kind: str  # "function", "data" or "label"
    section: str | None = None  # None: it is defined elsewhere
    offset: int = 0
    size: int = 0
    binding: str = "global"  # or "local" or "weak"
    type: Type | None = None  # None for what SPASM made itself
    where: Where | None = None
    alias: str | None = None  # of a function: a local symbol at the same address
    labels: tuple[str, ...] = ()  # of a jump table: where each entry leads
    hidden: bool = False  # whether other modules cannot see it, once it is linked
    naked: bool = False
    noreturn: bool = False

    @property
    def variant(self) -> bool:
        """Whether it is a function that does not follow the platform's calling convention."""
        return isinstance(self.type, Signature) and self.type.in_registers


class FrameState(NamedTuple):
    """Where an unwinder finds the caller. The CFA is the place of the stack pointer before the call."""

    depth: int | None  # from `base` up to the CFA; None if that is not known, so that unwinding must stop
    saved: tuple[tuple[int, int], ...]  # registers by DWARF's number, with their offsets from the CFA
    base: int | None = None  # DWARF's number for the register that `depth` counts from; None is the stack pointer
    signed: bool = False  # whether the return address carries a signature


@dataclass(slots=True)
class Line:
    """One instruction, at an offset in its function's section. A label has size 0, and text that ends in ":"."""

    offset: int
    size: int
    text: str
    where: Where
    template: str = ""  # where it names a symbol: its text, with `REF` for that name
    branch: bool = False  # whether it is a conditional jump
    frame: FrameState | None = None  # the frame after the instruction, if the instruction changes it


def start_of(section: str) -> str:
    """A local label for a section of code. Unlike a function's own name, no other module can take it over."""
    return f".Lstart{section}"
