"""Reads and writes typed operands through a selector.

An integer of under 4 bytes is computed in 4. It is *exact* when the rest of its register is its
proper extension, as is a 4-byte integer when the upper half is filled in the target's way.
Additions and stores do not care; comparisons and widening do. So each write that may leave a
variable inexact is followed by an extension, and `drop_extensions` takes out those of the variables
that nothing needed exact.
"""

from __future__ import annotations

from typing import NamedTuple

from ..base.errors import Error
from ..base.layout import Layout, Scalar
from ..ir.code import Ins, Mem, Reg
from ..ir.sections import Symbol
from ..lang.data import check_literal, decays, literal_bits
from ..lang.values import Address, Function, Place, Value, Variable
from ..target.options import Options
from ..target.primitives import Src, Test
from ..target.selector import Selector
from ..target.target import Target
from .places import Places
from .units import VECTORS, literal, width

NUMBERS = (int, float)
ONLY_MOVES = "of the portable operations only mv takes vectors, and only to a vector; use B.op or B.asm"


class Extension(NamedTuple):
    """The instructions from `start` to `end` make `d` the exact form of `a`."""

    d: Reg
    a: Reg
    start: int
    end: int


class Operands(Places):
    """The state that all the parts of lowering share."""

    def __init__(
        self,
        function: Function,
        target: Target,
        out: Selector,
        layout: Layout,
        symbols: dict[str, Symbol],
        options: Options,
    ) -> None:
        super().__init__(function, target, out, layout, symbols, options)
        self.inherits: list[tuple[Reg, Reg]] = []  # in each pair, the first is exact only if the second is
        self.extensions: list[Extension] = []

    # Reading

    def read(self, x: Value, to: Scalar, exact: bool = True, either_sign: bool = True, mixing: bool = False) -> Src:
        """`x` converted to a type. Unless `exact`, only that type's own bytes are right."""
        if type(x) is int and to.kind == "int" and 0 <= x < 1 << 8 * to.size - 1:  # it fits either sign as it is
            return x
        if to.kind in VECTORS:
            raise Error(ONLY_MOVES)
        if isinstance(x, NUMBERS):
            if to.kind == "float":
                self.need_float(to.size)
                return self.out.new_float("float_constant", to.size, literal_bits(x, to))
            return literal(check_literal(x, to, either_sign), to)
        reg, scalar = (type(x) is Variable and self.regs.get(x)) or self.fetch(x, to)
        if scalar == to and (to.size >= self.out.word or not exact):
            return reg
        if (scalar.kind == "float") != (to.kind == "float") and not mixing:
            raise Error(f"this mixes {self.scalar(x)} with {to}; convert one of them with B.mv first")
        return self.convert(reg, scalar, to, exact)

    def register(self, x: Value, to: Scalar, exact: bool = True) -> Reg:
        value = self.read(x, to, exact)
        return self.selector_for(to.size).reg(width(to), value) if isinstance(value, int) else value

    def fetch(self, x: Variable | Place | Address, to: Scalar) -> tuple[Reg, Scalar]:
        """`x` in a register, and the type that it has there: its own, or one that converts to `to` alike."""
        out = self.out
        if isinstance(x, Variable):
            return self.fetch_named(x, to) if x.view else self.variable(x)
        if isinstance(x, Address) or decays(x):
            if to.size < out.word and isinstance(x, Address) and str(x.place.base).startswith(".Lstr"):
                raise Error(f'bytes stand for their address, which does not fit {to}; for a character write ord("a")')
            return out.new("lea", out.word, self.address(x.place if isinstance(x, Address) else x)), self.word
        scalar = self.scalar(x)
        if scalar.kind in VECTORS:
            raise Error(ONLY_MOVES)
        if scalar.size < to.size == 8 == out.word and "float" not in (scalar.kind, to.kind) and self.is_plain(x):
            return out.new("load", 8, self.memory(x), scalar), Scalar("int", 8, scalar.signed)
        return self.load_place(x, scalar), scalar

    def fetch_named(self, x: Variable, to: Scalar) -> tuple[Reg, Scalar]:
        """Anything may have written a machine register, so its upper bits are never trusted."""
        assert x.view
        out, reg, scalar = self.out, self.named(x), self.scalar(x)
        if reg.bank != "int":
            return reg, scalar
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
        if scalar.kind in VECTORS:
            raise Error(ONLY_MOVES)
        out, by_sign = self.out, self.target.extends_by_sign
        if to.kind == "bool" and scalar.kind != "bool":
            cc, zero = "fne" if scalar.kind == "float" else "ne", self.read(0, scalar)
            return out.new(
                "set", 4, self.narrowed(Test(cc, width(scalar), self.convert(reg, scalar, scalar, True), zero))
            )
        if scalar.kind == "float" or to.kind == "float":
            return self.convert_float(reg, scalar, to, exact)
        if to.size <= scalar.size:
            reg = self.low(reg) if to.size < scalar.size else reg
            if not exact or to.size >= out.word or (to.size == 4 and not by_sign):
                return reg
            if to.size < scalar.size or (to.size < 4 and to.signed != scalar.signed):
                return out.new("extend", 4, reg, to.bits, to.signed)
        elif to.size > out.word:
            self.exact.add(reg)
            return self.wide.widened(reg, scalar.signed)
        elif width(to) > width(scalar):
            if not (scalar.signed or scalar.size < 4 if by_sign else not scalar.signed):
                return out.new("extend", to.size, reg, scalar.bits, scalar.signed)
        elif exact and to.size < 4 and scalar.signed and not to.signed:
            self.exact.add(reg)
            return out.new("extend", 4, reg, to.bits, False)
        self.exact.add(reg)
        return reg

    def convert_float(self, reg: Reg, scalar: Scalar, to: Scalar, exact: bool) -> Reg:
        out, (real, other) = self.out, (to, scalar) if to.kind == "float" else (scalar, to)
        self.need_float(real.size)
        if other.kind == "float":
            return reg if to == scalar else out.new_float("float_resize", to.size, reg)
        if other.size > out.word:
            return (self.wide.to_float if real is to else self.wide.from_float)(real.size, reg, other.signed)
        whole = Scalar("int", width(other), other.signed or other.size < 4)
        if real is to:
            return out.new_float("float_from_int", to.size, self.convert(reg, scalar, whole, True), whole)
        return self.convert(out.new("int_from_float", whole.size, reg, real.size, whole.signed), whole, to, exact)

    # Writing

    def destination(self, d: Variable | Place) -> tuple[Reg, Scalar]:
        """Where to compute a value for `d`, which `write` then finishes."""
        known = (self.regs.get(d) or self.variable(d)) if type(d) is Variable and not d.view else None
        scalar = known[1] if known else self.written_scalar(d)
        if scalar.kind in VECTORS:
            raise Error(ONLY_MOVES)
        if known:
            return known
        if isinstance(d, Variable) and d.view and not self.is_part(d):
            register = d.view.register
            if register is not self.target.sp and register is not self.target.zero:
                return self.stand_ins.get(register, register), scalar
        return self.temp(scalar), scalar

    def written_scalar(self, d: Variable | Place) -> Scalar:
        if isinstance(d, Place) and decays(d):
            raise Error(f"{d.type} cannot be written as a whole")
        return self.scalar(d)

    def is_part(self, d: Variable) -> bool:
        """Whether `d` names a small part of a register, whose other bits a write leaves alone."""
        return d.view is not None and d.function is None and d.view.size < 4

    def write(self, d: Variable | Place, a: Src, scalar: Scalar, exact: bool, mem: Mem | None = None) -> None:
        """Put `a`, which has the type of `d`, in `d`. `mem` is its address, if that is already worked out."""
        out = self.out
        if isinstance(d, Place):
            return self.store(mem, a, scalar) if mem else self.store_place(d, a, scalar)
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
            reg = (self.regs.get(d) or self.variable(d))[0]
        if a is reg and (exact or scalar.size >= out.word):  # it was computed in place
            return None
        if reg.bank != "int":
            out.move(scalar.size, reg, a)
        elif isinstance(a, int) or scalar.size >= out.word:
            self.selector_for(scalar.size).move(width(scalar), reg, a)
        elif not exact:
            self.extend_if_needed(reg, a, scalar)
        else:
            out.copy(reg, a)
            self.inherits.append((reg, a))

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


class Part:
    """The lowering of one kind of operation. It has the shared state, and short names for the bits of it that stay."""

    def __init__(self, operands: Operands) -> None:
        self.operands, self.function, self.out = operands, operands.function, operands.out
        self.target, self.layout, self.word = operands.target, operands.layout, operands.word
