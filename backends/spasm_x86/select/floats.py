"""Floats, in SSE2, on top of the integer selector."""

from __future__ import annotations

from collections.abc import Sequence

from spasm.base.layout import Scalar
from spasm.base.numbers import float_bits
from spasm.ir.code import Label, Reg
from spasm.target.primitives import Src, Test

from ..registers import VIEWS
from .integers import IntegerSelector

KINDS = {4: "ss", 8: "sd"}
MOVES = {4: "movd", 8: "movq"}
# After ucomis a NaN looks like "below", so every test is turned to ask about "above".
CODES = {"fgt": "a", "fge": "ae", "fngt": "be", "fnge": "b"}


class FloatSelector(IntegerSelector):
    def sse(self, size: int, d: Reg, name: str, a: Reg, b: Reg) -> None:
        """`d = a`, and then `name d, b`."""
        work = self.temp(size, "float") if d is b and d is not a else d
        loaded = b is not a and self.just_made(b) and " ptr " in self.code[-1].text and not self.code[-1].pure
        load = [self.code.pop()] if loaded and work not in self.code[-1].uses else []
        self.move(size, work, a)
        self.code += load  # after the copy, so that it can become a memory operand
        self.emit(f"{name} {work}, {b}", work, work, b)
        self.move(size, d, work)

    def number(self, size: int, value: float) -> Reg:
        return self.new_float("float_constant", size, float_bits(value, size))

    def float_constant(self, size: int, d: Reg, bits: int) -> None:
        if bits:
            return super().float_constant(size, d, bits)
        self.emit(f"xorps {d}, {d}", d)

    def float_op(self, size: int, d: Reg, op: str, *sources: Reg) -> None:
        a, b, sign = sources[0], sources[-1], 1 << 8 * size - 1
        if op in ("neg", "abs"):
            name, mask = ("xorps", sign) if op == "neg" else ("andps", sign - 1)
            self.sse(size, d, name, a, self.new_float("float_constant", size, mask))
        elif op == "sqrt":
            self.move(size, d, a)  # sqrt keeps the rest of `d`, so it would wait for an old value of it
            self.emit(f"sqrt{KINDS[size]} {d}, {d}", d, d)
        else:
            self.sse(size, d, op + KINDS[size], a, b)

    def float_extreme(self, size: int, d: Reg, op: str, a: Reg, b: Reg) -> None:
        def new(name: str, x: Reg, y: Reg) -> Reg:
            return self.new_float("sse", size, name, x, y)

        is_nan = new(f"cmpunord{KINDS[size]}", b, b)  # minss and its kin give `b` if either source is a NaN
        self.sse(size, d, "orps", new("andps", a, is_nan), new("andnps", is_nan, new(op + KINDS[size], a, b)))

    def float_resize(self, size: int, d: Reg, a: Reg) -> None:
        self.emit(f"{'cvtss2sd' if size == 8 else 'cvtsd2ss'} {d}, {a}", d, a)

    def float_from_int(self, size: int, d: Reg, a: Reg, scalar: Scalar) -> None:
        signed = Scalar("int", self.word, True)
        if scalar.signed:
            self.float_constant(size, d, 0)  # the conversion would wait for the register's old value
            self.emit(f"cvtsi2{KINDS[size]} {d}, {a:{VIEWS[scalar.size]}}", d, d, a)
        elif scalar.size < self.word:
            self.float_from_int(size, d, self.new("extend", 8, a, 32, False), signed)
        elif scalar.size == 4:  # move it into the signed range, and back as a double
            lowered = self.new_float("float_from_int", 8, self.new("xor", 4, a, -(1 << 31)), signed)
            exact = self.new_float("float_op", 8, "add", lowered, self.number(8, 2.0**31))
            self.move(size, d, exact if size == 8 else self.new_float("float_resize", 4, exact))
        else:  # halve a big one, keeping its last bit so that it rounds alike, and double the result
            big = Test("lt", 8, a, 0)
            half = self.new("or_", 8, self.new("shr", 8, a, 1), self.new("and_", 8, a, 1))
            small = self.new_float("float_from_int", size, self.new("select", 8, big, half, a), signed)
            self.float_select(size, d, big, self.new_float("float_op", size, "add", small, small), small)

    def int_from_float(self, size: int, d: Reg, a: Reg, float_size: int, signed: bool) -> None:
        if signed:
            self.emit(f"cvtt{KINDS[float_size]}2si {d:{VIEWS[size]}}, {a}", d, a)
        elif size < self.word:
            self.extend(4, d, self.new("int_from_float", 8, a, float_size, True), 32, False)
        else:  # one too big to be signed comes out as the top bit alone, and a second try gives the rest
            lowered = self.new_float("float_op", float_size, "sub", a, self.number(float_size, 2.0 ** (8 * size - 1)))
            first, rest = (self.new("int_from_float", size, x, float_size, True) for x in (a, lowered))
            self.or_(size, d, first, self.new("and_", size, rest, self.new("shr", size, first, 8 * size - 1, True)))

    def float_from_bits(self, size: int, d: Reg, words: Sequence[Src]) -> None:
        if len(words) == 2:
            return self.sse(size, d, "punpckldq", *[self.new_float("float_from_bits", 4, [word]) for word in words])
        a = self.reg(size, words[0])
        self.emit(f"{MOVES[size]} {d}, {a:{VIEWS[size]}}", d, a)

    def float_to_bits(self, size: int, a: Reg) -> list[Reg]:
        if size > self.word:
            high = self.temp(4, "float")
            self.emit(f"pshufd {high}, {a}, 1", high, a)
            return self.float_to_bits(4, a) + self.float_to_bits(4, high)
        d = self.temp(size)
        self.emit(f"{MOVES[size]} {d:{VIEWS[size]}}, {a}", d, a)
        return [d]

    def compare(self, test: Test) -> str:
        cc, size, a, b = test
        if cc[0] != "f":
            return super().compare(test)
        if cc in ("feq", "fne"):  # no one condition code tells equal from unordered
            (mask,) = self.float_to_bits(4, self.new_float("sse", size, f"cmpeq{KINDS[size]}", a, b))
            return self.compare(Test("ne" if cc == "feq" else "eq", 4, mask, 0))
        if cc not in CODES:
            return self.compare(test.swapped())
        self.emit(f"ucomi{KINDS[size]} {a}, {b}", None, a, b)
        return CODES[cc]

    def branch(self, test: Test, label: Label) -> None:
        if test.cc not in ("feq", "fne"):
            return super().branch(test, label)
        unordered = Label("unordered")
        self.compare(test._replace(cc="fgt"))
        self.jump_on("p", unordered if test.cc == "feq" else label)
        self.jump_on("e" if test.cc == "feq" else "ne", label)
        self.label(unordered)
