"""Reads and writes typed operands through a selector.

An integer of under 4 bytes is computed in 4. It is *exact* when the rest of its register is its
proper extension, as is a 4-byte integer when the upper half is filled in the target's way.
Additions and stores do not care; comparisons and widening do. So each write that may leave a
variable inexact is followed by an extension, and `drop_extensions` takes out those of the variables
that nothing needed exact.
"""

from __future__ import annotations

from typing import NamedTuple

from ...errors import Error, suggest
from ...ir import Global, Ins, Mem, Reg, Register, Slot
from ...lang.data import check_literal, decays
from ...lang.layout import Layout, Scalar, round_up, wrap
from ...lang.types import is_const
from ...lang.values import Address, Function, Local, Place, Value, Variable
from ...objfile.model import Symbol
from ..select import Selector, Src, Test


class Extension(NamedTuple):
    """The instructions from `start` to `end` make `d` the exact form of `a`."""

    d: Reg
    a: Reg
    start: int
    end: int


def width(scalar: Scalar) -> int:
    """The size that a type is computed at."""
    return scalar.size if scalar.size > 4 else 4


def literal(value: int, scalar: Scalar) -> int:
    """A number as the selector takes it."""
    return wrap(value, scalar.bits, scalar.signed or scalar.size >= 4)


class Values:
    def __init__(self, function: Function, out: Selector, layout: Layout, symbols: dict[str, Symbol]) -> None:
        self.function, self.out, self.layout, self.symbols = function, out, layout, symbols
        self.target = out.target
        self.word = Scalar("int", out.word, False)
        self.regs: dict[Variable, tuple[Reg, Scalar]] = {}
        self.slots: dict[Local, Slot] = {}
        self.stand_ins: dict[Register, Reg] = {}  # for named registers that the current operation borrows
        self.claims: dict[Variable, Reg] = {}
        self.exact: set[Reg] = set()  # what something needs exact
        self.inherits: list[tuple[Reg, Reg]] = []  # the first is exact only if the second is
        self.extensions: list[Extension] = []
        params = function.signature.params if function.signature.in_registers else ()
        self.read_only = {self.target.registers[name].register for name, kind in params if is_const(kind)}

    def scalar(self, x: Variable | Place | Address) -> Scalar:
        if isinstance(x, Address) or (isinstance(x, Place) and decays(x)):
            return self.word
        scalar = x.type and self.layout.scalar(x.type)
        if not scalar:
            if isinstance(x, Variable):
                raise Error("the function returns nothing, so its result cannot be used")
            raise Error(f"{x.type} does not fit a register; name one of its fields, or take its B.addr(...)")
        return scalar

    def variable(self, variable: Variable) -> tuple[Reg, Scalar]:
        """The virtual register of a variable that has no machine register."""
        known = self.regs.get(variable)
        if known is None:
            self.check_owner(variable, variable.function)
            scalar = self.scalar(variable)
            known = self.regs[variable] = self.out.temp(width(scalar)), scalar
            known[0].variable = variable
        return known

    def check_owner(self, what: object, owner: Function | None) -> None:
        if owner and owner is not self.function:
            raise Error(f"{what} belongs to the function {owner.name!r}, so it cannot be used here")

    def named(self, variable: Variable, writing: bool = False) -> Reg:
        """The machine register of a variable that has one."""
        assert variable.view
        register = variable.view.register
        self.function.registers.add(register)
        self.check_owner(variable, variable.function)
        if writing and register in self.read_only:
            raise Error(f"{variable} is const in this function's regs=, so it cannot be written")
        if claim := self.claims.get(variable):
            self.out.emit("", *((claim,) if writing else (None, claim)))
        return self.stand_ins.get(register, register)

    def is_stack_pointer(self, x: Variable | Place) -> bool:
        return isinstance(x, Variable) and x.view == (self.target.sp, self.word.size, 0)

    def symbol(self, name: str) -> Global:
        return Global(name, find_symbol(self.symbols, name).binding == "local")

    # Addresses

    def address(self, place: Place) -> Mem:
        base, bits = place.base, self.target.bits
        mem = Mem(None, wrap(place.offset, bits, True) if place.offset else 0)
        if isinstance(base, Variable):
            mem.base = self.named(base) if self.is_stack_pointer(base) else self.register(base, self.word)
        elif isinstance(base, Local):
            mem.base = self.local(base)
        elif base is not None:
            mem.base = self.symbol(base)
        for variable, scale in place.terms:
            if mem.index:
                mem = Mem(self.out.new("lea", self.word.size, Mem(mem.base, 0, mem.index, mem.scale)), mem.offset)
            mem.index, mem.scale = self.register(variable, self.word), wrap(scale, bits, True)
        return mem

    def local(self, local: Local) -> Slot | Reg:
        size, align = self.layout.size(local.type), self.layout.align(local.type)
        spare = max(0, align - self.target.stack_align)
        if local not in self.slots:
            self.check_owner("this local", local.function)
            self.slots[local] = Slot(round_up(size, align) + spare, align - spare)
        if not spare:
            return self.slots[local]
        # The stack is less aligned than the local, so the local sits at the first fit in a larger slot.
        return self.out.new(
            "and_", self.word.size, self.out.new("lea", self.word.size, Mem(self.slots[local], spare)), -align
        )

    def memory(self, place: Place) -> Mem:
        if place.past_end:
            raise Error("this element is one past the end of its array; only its address can be taken")
        return self.address(place)

    # Reading

    def read(self, x: Value, to: Scalar, exact: bool = True, either_sign: bool = True) -> Src:
        """`x` converted to a type. Unless `exact`, only that type's own bytes are right."""
        if isinstance(x, int):
            check_literal(x, to, either_sign)
            return literal(x, to)
        reg, scalar = self.fetch(x, to)
        if scalar == to and (to.size == self.word.size or not exact):
            return reg
        return self.convert(reg, scalar, to, exact)

    def register(self, x: Value, to: Scalar, exact: bool = True) -> Reg:
        return self.out.reg(width(to), self.read(x, to, exact))

    def fetch(self, x: Variable | Place | Address, to: Scalar) -> tuple[Reg, Scalar]:
        """`x` in a register, and the type that it has there: its own, or one that converts to `to` alike."""
        out = self.out
        if isinstance(x, Variable):
            return self.fetch_named(x, to) if x.view else self.variable(x)
        if isinstance(x, Address) or decays(x):
            return out.new("lea", out.word, self.address(x.place if isinstance(x, Address) else x)), self.word
        scalar = self.scalar(x)
        size = max(width(scalar), width(to))
        loaded = out.new("load", size, self.memory(x), scalar)
        return loaded, scalar if size == width(scalar) else Scalar("int", size, scalar.signed)

    def fetch_named(self, x: Variable, to: Scalar) -> tuple[Reg, Scalar]:
        """Anything may have written a machine register, so its upper bits are never trusted."""
        assert x.view
        out, reg, scalar = self.out, self.named(x), self.scalar(x)
        if reg is self.target.zero:
            reg = out.reg(out.word, 0)
        elif reg is self.target.sp:  # few instructions can name it
            reg = out.new("move", out.word, reg)
        if x.view.shift:
            reg = out.new("shr", 4, reg, x.view.shift)
        if scalar.size == out.word or (to.size <= scalar.size and to.kind == "int"):
            return reg, self.word._replace(signed=scalar.signed)
        return out.new("extend", width(scalar), reg, scalar.bits, scalar.signed), scalar

    def convert(self, reg: Reg, scalar: Scalar, to: Scalar, exact: bool) -> Reg:
        out, by_sign = self.out, self.target.extends_by_sign
        if to.kind == "bool" and scalar.kind != "bool":
            return out.new("set", 4, Test("ne", width(scalar), self.convert(reg, scalar, scalar, True), 0))
        if to.size <= scalar.size:
            if not exact or to.size == out.word or (to.size == 4 and not by_sign):
                return reg
            if to.size < scalar.size or (to.size < 4 and to.signed != scalar.signed):
                return out.new("extend", 4, reg, to.bits, to.signed)
        elif width(to) > width(scalar):
            if not (scalar.signed or scalar.size < 4 if by_sign else not scalar.signed):
                return out.new("extend", to.size, reg, scalar.bits, scalar.signed)
        elif exact and to.size < 4 and scalar.signed and not to.signed:
            self.exact.add(reg)
            return out.new("extend", 4, reg, to.bits, False)
        self.exact.add(reg)
        return reg

    # Writing

    def destination(self, d: Variable | Place) -> tuple[Reg, Scalar]:
        """Where to compute a value for `d`, which `write` then finishes."""
        if isinstance(d, Variable) and not d.view:
            return self.variable(d)
        if isinstance(d, Place) and decays(d):
            raise Error(f"{d.type} cannot be written as a whole")
        scalar = self.scalar(d)
        if isinstance(d, Variable) and d.view and not self.is_part(d):
            register = d.view.register
            if register is not self.target.sp and register is not self.target.zero:
                return self.stand_ins.get(register, register), scalar
        return self.out.temp(width(scalar)), scalar

    def is_part(self, d: Variable) -> bool:
        """Whether `d` names a small part of a register, whose other bits a write leaves alone."""
        return d.view is not None and d.function is None and d.view.size < 4

    def write(self, d: Variable | Place, a: Src, scalar: Scalar, exact: bool, mem: Mem | None = None) -> None:
        """Put `a`, which has the type of `d`, in `d`. `mem` is its address, if that is already worked out."""
        out = self.out
        if isinstance(d, Place):
            return out.store(scalar.size, mem or self.memory(d), a)
        if d.view:
            reg = self.named(d, writing=True)
            if self.is_part(d):
                return out.insert(out.word, reg, reg, a, d.view.shift, scalar.bits)
            if reg is self.target.zero:
                return None
            if reg is self.target.sp:
                if scalar.size < out.word:
                    raise Error("the stack pointer can only be written whole")
                a = out.reg(out.word, a)
            self.exact.add(reg)
        else:
            reg = self.variable(d)[0]
        if isinstance(a, int) or exact or scalar.size == out.word:
            out.move(width(scalar), reg, a)
            if isinstance(a, Reg) and a is not reg and scalar.size < out.word:
                self.inherits.append((reg, a))
        else:
            self.extend_if_needed(reg, a, scalar)

    def extend_if_needed(self, d: Reg, a: Reg, scalar: Scalar) -> None:
        start = len(self.out.code)
        self.out.extend(4, d, a, scalar.bits, scalar.signed)
        self.extensions.append(Extension(d, a, start, len(self.out.code)))

    def drop_extensions(self) -> list[Ins]:
        sources: dict[Reg, list[Reg]] = {}
        for reg, source in self.inherits:
            sources.setdefault(reg, []).append(source)
        pending = list(self.exact)
        while pending:
            more = sources.pop(pending.pop(), [])
            self.exact.update(more)
            pending += more
        code: list[Ins] = []
        done = 0
        for d, a, start, end in self.extensions:
            if d not in self.exact:
                code += self.out.code[done:start]
                if d is not a:
                    extension = self.out.code[start]
                    with self.out.aside(extension.where) as plain:
                        self.out.copy(d, a).optional = extension.optional
                    code += plain
                done = end
        return code + self.out.code[done:]


def find_symbol(symbols: dict[str, Symbol], name: str) -> Symbol:
    if name not in symbols:
        hint = suggest(name, symbols) or "; if it is defined elsewhere, declare it with B.extern(name, T)"
        raise Error(f"there is no function or data named {name!r}{hint}")
    return symbols[name]
