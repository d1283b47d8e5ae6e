"""What the builder records: plain data for operands, conditions and functions."""

from __future__ import annotations

import re
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from ..base.layout import BitField
from ..base.source import Where
from ..base.types import Pointer, Signature, Type
from ..ir.code import Label, Register, View


@dataclass(eq=False, slots=True)
class Variable:
    """A scalar in a register: one that SPASM picks, or the one in `view`."""

    type: Type | None  # None for the result of a function that is not defined yet
    name: str | None
    function: Function | None  # None for a bare machine register
    where: Where | None = None
    view: View | None = None

    def __str__(self) -> str:
        if self.name:
            return self.name
        assert self.where
        assigned = re.match(r"(\w+) *= *\w+\.(var|call)\(", self.where.text)
        return assigned[1] if assigned else f"the variable from line {self.where.line}"


@dataclass(eq=False, slots=True)
class Local:
    type: Type
    name: str | None
    function: Function


Terms = tuple[tuple[Variable, int], ...]  # a sum of variables, each times a number


class Place(NamedTuple):
    """Memory of a type, at `base + offset + terms`. A string base is a symbol."""

    type: Type
    base: Variable | Local | str | None
    offset: int = 0
    terms: Terms = ()
    const: bool = False
    past_end: bool = False  # one element beyond an array: it has an address, but is no memory
    unaligned: bool = False  # in a packed struct
    bits: BitField | None = None


class Address(NamedTuple):
    place: Place

    @property
    def type(self) -> Type:
        return Pointer(self.place.type)


class Sum(NamedTuple):
    """An index such as `i + 2`."""

    terms: Terms
    constant: int


Value = Variable | Place | Address | int | float


class Comparison(NamedTuple):
    test: str  # "eq", "ne", "lt", "le", "gt" or "ge"
    a: Value
    b: Value


class Junction(NamedTuple):
    both: bool  # True for &, and False for |
    a: Predicate
    b: Predicate


class Negation(NamedTuple):
    of: Predicate


Predicate = Comparison | Junction | Negation


@dataclass(eq=False)
class Counting:
    """A `for_` loop. `lower.counting` sets the flags."""

    counter: Variable
    start: Value
    stop: Value
    step: Value
    top: Label
    end: Label
    counter_written: bool = True  # on some path from one turn to the next
    bounds_written: bool = True  # on some path from its start to a turn's end
    entered: bool = False  # some path gets to a turn's end without passing its start


@dataclass(eq=False)
class Cases:
    """A `switch`, filled in as its cases are recorded."""

    value: Value
    otherwise: Label
    labels: dict[int, tuple[Label, Where]] = field(default_factory=dict)


class Operation(NamedTuple):
    """What is known of a recorded operation without lowering it."""

    # "computes": it only makes results of its sources. "jumps": it is a label, or may not go on to the next.
    # "opaque": it may read or write any variable that it names, and go anywhere. Anything else is "other".
    kind: str
    writes: tuple[int, ...] = ()  # the positions of the operands that it writes


OPERATIONS = {
    **dict.fromkeys(["mv", "bitcast", "select"], Operation("computes", (0,))),
    **dict.fromkeys(["binary", "unary", "compare", "compare_with"], Operation("computes", (1,))),
    "with_carry": Operation("computes", (1, 4)),
    "pause": Operation("computes"),
    **dict.fromkeys(["label", "jump", "branch", "switch", "ret", "trap"], Operation("jumps")),
    **dict.fromkeys(["native", "raw", "jump_to", "may_jump"], Operation("opaque")),
    **dict.fromkeys(["for_first", "for_next", "claim", "tail", "fence"], Operation("other")),
    **dict.fromkeys(["call", "va_arg", "load_acquire", "store_release"], Operation("other", (0,))),
    "exchange": Operation("other", (1, 2)),
    "cas": Operation("other", (0, 1)),
}
Op = tuple[str, tuple[Any, ...], Where]  # a key of OPERATIONS, the operands, and the line


@dataclass(eq=False)
class Function:
    name: str
    signature: Signature
    where: Where
    section: str = ".text"
    align: int = 1
    may_spill: bool = True
    calls_setjmp: bool = False  # or another function that returns twice
    placed: bool = False  # the script aligns a block or takes its address, so SPASM neither moves nor pads code
    naked: bool = False
    noreturn: bool = False
    params: list[Variable | Place] = field(default_factory=list)
    ops: list[Op] = field(default_factory=list)
    in_registers: list[Variable] = field(default_factory=list)  # the variables made with `reg=`
    pointed_at: set[Label] = field(default_factory=set)  # the blocks given to `B.addr`
    starts: set[Label] = field(default_factory=set)  # of all its blocks
    addressed: dict[Label, str] = field(default_factory=dict)  # the blocks whose address is taken, and their symbols
    # What lowering finds out about it, and needs to know from the start:
    registers: set[Register] = field(default_factory=set)  # the machine registers that it names
    widths: dict[Register, int] = field(default_factory=dict)  # of those that it names at more than their usual size
    # Each call, by its line, with each named register that is read after it and each `reg=` variable that outlives it.
    outliving: set[tuple[Where, Register | Variable]] = field(default_factory=set)
    passed: set[Register] = field(default_factory=set)  # the registers that carry its calls' arguments
    taken: set[Label] = field(default_factory=set)  # the blocks that native instructions call or take the address of

    def name_register(self, view: View) -> None:
        self.registers.add(view.register)
        if view.size > self.width(view.register):
            self.widths[view.register] = view.size

    def width(self, register: Register) -> int:
        return self.widths.get(register, register.size)
