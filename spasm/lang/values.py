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
    writes: int = 0  # recorded so far; a loop compares the counts at its two ends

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
    both: bool  # and, or else or
    a: Predicate
    b: Predicate


class Negation(NamedTuple):
    of: Predicate


Predicate = Comparison | Junction | Negation


@dataclass(eq=False)
class Counting:
    """A `for_` loop. The two flags are set when it closes."""

    counter: Variable
    start: Value
    stop: Value
    step: Value
    top: Label
    end: Label
    counter_written: bool = True
    bounds_written: bool = True


@dataclass(eq=False)
class Cases:
    """A `switch`, filled in as its cases are recorded."""

    value: Value
    otherwise: Label
    labels: dict[int, tuple[Label, Where]] = field(default_factory=dict)


Op = tuple[str, tuple[Any, ...], Where]  # an operation's name, its operands, and its line


@dataclass(eq=False)
class Function:
    name: str
    signature: Signature
    where: Where
    section: str = ".text"
    align: int = 1
    may_spill: bool = True
    naked: bool = False
    noreturn: bool = False
    params: list[Variable | Place] = field(default_factory=list)
    ops: list[Op] = field(default_factory=list)
    in_registers: list[Variable] = field(default_factory=list)  # those made with `reg=`
    registers: set[Register] = field(
        default_factory=set
    )  # all the machine registers that it names, as lowering finds them
