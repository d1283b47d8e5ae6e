"""The instruction list that passes work on.

An instruction is its assembly text with holes, and the registers that it reads and writes. A
backend writes `f"add {d:x}, {a:x}, #1"`: formatting a `Reg` leaves a hole for one of its views,
which is filled once the register has a home. `SLOT` and `REF` stand for a frame offset and an
address until those are known. Liveness and allocation look only at the lists of registers, so they serve
every instruction set. Fusion and sharing match and compare the text, and a backend may rewrite its own.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

from ..base.source import Where
from .relocation import Relocation
from .sections import FrameState

SLOT, REF = "<slot>", "<ref>"


class Reg:
    """A virtual register, which the allocator places in one of its `choices`."""

    def __init__(self, key: str, bank: str, size: int, choices: tuple[Register, ...]) -> None:
        self.key, self.bank, self.size, self.choices = key, bank, size, choices
        self.virtual = True
        self.variable: object = None  # what it holds, for messages; None for SPASM's own temporaries

    def __format__(self, view: str) -> str:
        return f"{{{self.key}[{view or 'n'}]}}"

    def renamed(self, text: str, to: Reg) -> str:
        """An instruction's text with this register's holes given to another."""
        return text.replace(f"{{{self.key}[", f"{{{to.key}[")

    def __repr__(self) -> str:
        return self.key


class Register(Reg):
    """A machine register. `names` spells each of its views, and `number` is DWARF's for it."""

    def __init__(self, name: str, bank: str, size: int, number: int, names: dict[str, str] | None = None) -> None:
        super().__init__(name, bank, size, ())
        self.virtual = False
        self.name, self.number, self.names = name, number, {"n": name, **(names or {})}
        self.parts: tuple[Register, ...] = (self,)  # the smallest registers that it is made of

    @property
    def composite(self) -> bool:
        return self.parts[0] is not self

    def __format__(self, view: str) -> str:
        return self.names[view or "n"]


Regs = tuple[Reg, ...]
IN_FRAME = Reg("frame", "frame", 0, ())  # among an instruction's registers, it stands for the memory at its `frame`


class View(NamedTuple):
    """What a register's name in a script means: `size` bytes of it, from bit `shift`."""

    register: Register
    size: int
    shift: int = 0


class Label:
    """A place in a function."""

    same_as: Label | None = None  # the real label, if this one was handed out before its block was known
    align = 1

    def __init__(self, name: str = "", symbol: str = "") -> None:
        self.name, self.symbol = name, symbol  # with a symbol, it stays even if nothing jumps to it
        self.offset = 0  # from its function's start, once assembled


class Slot:
    """Memory in the frame. `area` is "local", "saved" for a kept register, or "incoming" or "outgoing" arguments."""

    def __init__(self, size: int, align: int, area: str = "local", start: int = 0) -> None:
        self.size, self.align, self.area = size, align, area
        self.start = start  # in its area, if that is an argument stack
        self.offset = 0  # from the stack pointer, once the frame is laid out


class Global(NamedTuple):
    """A symbol. One that is not `near` may end up in another module, so its address comes from the GOT."""

    name: str
    near: bool


@dataclass(slots=True)
class Mem:
    """The address `base + index * scale + offset`."""

    base: Reg | Slot | Global | None
    offset: int = 0
    index: Reg | None = None
    scale: int = 1

    def plus(self, offset: int) -> Mem:
        return Mem(self.base, self.offset + offset, self.index, self.scale)


class Ref(NamedTuple):
    """What fills an instruction's `REF` hole."""

    relocation: Relocation
    to: str | Label
    addend: int = 0


class FrameRef(NamedTuple):
    """What fills an instruction's `SLOT` hole. `size` is that of the access, or 0 for the address alone."""

    slot: Slot
    offset: int
    size: int


ALL_FLAGS = 0xFF


class Facts(NamedTuple):
    """What an instruction does to the condition flags and to memory. A backend gives each flag a bit of ALL_FLAGS."""

    flags_read: int = 0  # with those that it writes only sometimes, since their old values may pass through it
    flags_written: int = 0  # with those that it leaves undefined
    loads: bool = False
    stores: bool = False


NO_FACTS = Facts()


# What an instruction writes and reads in the script's terms, before any register has a home, and whether it is a copy.
Meaning = tuple[Regs, Regs, bool]


# How control leaves an instruction. EXIT is any way out of the function, and the epilogue goes before it.
# MAY_EXIT is a conditional one.
NEXT, LABEL, BRANCH, MAY_EXIT, JUMP, EXIT, STOP = range(7)
FALLS_THROUGH = (NEXT, LABEL, BRANCH, MAY_EXIT)
EXITS = (EXIT, MAY_EXIT)


@dataclass(eq=False, repr=False, slots=True)
class Ins:
    """One machine instruction, or a label. One with no text emits nothing, and is there for what its fields say."""

    text: str
    defs: tuple[Reg, ...]
    uses: tuple[Reg, ...]
    where: Where
    facts: Facts = NO_FACTS
    flow: int = NEXT
    labels: tuple[Label, ...] = ()  # where it may go, or the label that it is
    opposite: str = ""  # a BRANCH's text for the opposite condition
    ref: Ref | None = None
    anchor: Label | None = None  # labels its address, for the script or for a relocation that pairs with its own
    frame: FrameRef | None = None
    is_copy: bool = False  # from uses[0] to defs[0]; it vanishes when both get one home
    frame_after: FrameState | None = None  # the frame after it, if it changes that
    takes: Label | None = None  # the block whose address it takes, or that it calls
    grows: int | None = 0  # how many bytes deeper it makes the stack; None if that is not a constant
    when_taken: Ins | None = None  # for a MAY_EXIT to a symbol: the same jump with no condition
    bars_epilogue: str = ""  # for a way out that cannot have one before it: the error, if the function has one
    meaning: Meaning | None = None  # None for spill code and the frame's, which the script knows nothing of
    added: bool = False  # it stands where the script has no portable operation, so it must leave the flags alone
    pure: bool = False  # SPASM's own, and it only computes its result from its sources, so it may be shared or moved
    is_call: bool = False
    is_return: bool = False
    native: bool = False  # the script wrote it, so it stays exactly as it is
    code: bytes | None = None  # its bytes, if the script gave them
    merges: tuple[Reg, ...] = ()  # uses that only keep the rest of a result, and need not have a value
    unspillable: bool = False  # no spill code may go around it
    optional: bool = False  # SPASM's own bookkeeping, dropped if nothing reads its result
    early_clobber: bool = False  # it writes before it has read everything, so results cannot share with sources
    clobbers: tuple[Register, ...] = ()  # the registers that it leaves holding nothing of use
    partly_kept: tuple[tuple[Register, int], ...] = ()  # registers of which it keeps only this many low bytes

    def erase(self) -> None:
        self.text, self.defs, self.uses = "", (), ()
        self.is_copy = self.pure = False
        self.frame = self.ref = self.anchor = None
        self.facts = NO_FACTS

    def rename(self, old: Reg, new: Reg) -> None:
        self.text, self.opposite = old.renamed(self.text, new), old.renamed(self.opposite, new)
        self.defs = tuple([new if reg is old else reg for reg in self.defs])
        self.uses = tuple([new if reg is old else reg for reg in self.uses])

    def __repr__(self) -> str:
        return f"{self.labels[0].name}:" if self.flow == LABEL else self.text


class OutOfReach(Exception):
    """A frame or a jump is so big that the function must be made again, with a scratch register set aside."""


def label_at(label: Label, where: Where) -> Ins:
    ins = Ins("", (), (), where)
    ins.flow, ins.labels = LABEL, (label,)
    return ins


def parts_of(registers: Iterable[Register]) -> set[Register]:
    return {part for register in registers for part in register.parts}
