"""64-bit integers on a 32-bit target: the selector's operations again, each done with pairs of words.

Only division and jumps branch, and nothing calls a library.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

from ..base.layout import Scalar
from ..base.numbers import float_bits, wrap
from ..ir.code import NEXT, Ins, Label, Mem, Reg
from .primitives import Src, Test
from .selector import Selector

U32, I32 = Scalar("int", 4, False), Scalar("int", 4, True)
NEARBY = 8  # the most instructions from a product to the addition that takes it in


class Pair(Reg):
    """Two registers as one. A source's high half may be a literal."""

    signed_word = False  # whether the high half is only the low one's sign

    def __init__(self, low: Reg, high: Src) -> None:
        super().__init__(low.key, "int", 8, ())
        self.low, self.high = low, high


def halves(a: Src) -> tuple[Any, Any]:
    if isinstance(a, Pair):
        return a.low, a.high
    assert isinstance(a, int)
    return wrap(a, 32, True), wrap(a >> 32, 32, True)


def _is_widened(a: Src) -> bool:
    return a.signed_word if isinstance(a, Pair) else isinstance(a, int) and -(1 << 31) <= a < 1 << 31


class Product(NamedTuple):
    """The `code` that puts the full product of two words in a pair."""

    pair: Reg
    a: Src
    b: Src
    signed: bool
    code: list[Ins]


class Wide:
    last_product: Product | None = None

    def __init__(self, out: Selector) -> None:
        self.out = out

    def temp(self, size: int = 8) -> Pair:
        return Pair(self.out.temp(4), self.out.temp(4))

    def new(self, op: str, size: int, *sources: object) -> Reg:
        d = self.temp()
        getattr(self, op)(size, d, *sources)
        return d

    def reg(self, size: int, a: Src) -> Reg:
        return self.new("move", size, a) if isinstance(a, int) else a

    def word(self, op: str, *sources: Any) -> Any:
        """An operation on words. Halves are often known to be zero, which saves most of the work."""
        if op in ("add", "or_", "xor") and 0 in sources:
            return sources[sources[0] == 0]
        if op in ("shl", "shr") and 0 in sources[:2]:
            return sources[0]
        if op in ("mul", "mulhi", "and_") and 0 in sources[:2]:
            return 0
        if op == "and_" and -1 in sources:
            return sources[sources[0] == -1]
        return self.out.new(op, 4, *sources)

    def put(self, d: Reg, low: Src, high: Src) -> None:
        to_low, to_high = halves(d)
        if high is to_low:
            high = self.word("move", high)
        self.out.move(4, to_low, low)
        self.out.move(4, to_high, high)

    def pair(self, low: Src, high: Src) -> Pair:
        return Pair(self.out.reg(4, low), high)

    def move(self, size: int, d: Reg, a: Src) -> None:
        self.put(d, *halves(a))

    def widened(self, a: Reg, signed: bool) -> Pair:
        with self.out.optionally():
            pair = Pair(a, self.word("shr", a, 31, True) if signed else 0)
        pair.signed_word = signed
        return pair

    def load(self, size: int, d: Reg, mem: Mem, scalar: Scalar) -> None:
        if scalar.size < 8:
            return self.move(size, d, self.widened(self.word("load", mem, scalar), scalar.signed))
        mem = self.out.settled(mem)
        self.put(d, self.word("load", mem, U32), self.word("load", mem.plus(4), U32))

    def store(self, size: int, mem: Mem, a: Src) -> None:
        mem = self.out.settled(mem)
        for offset, half in zip((0, 4), halves(a), strict=True):
            self.out.store(4, mem.plus(offset), half)

    def add_carry(self, size: int, d: Reg, a: Src, b: Src, carry: Reg | None, out: Reg | None, subtract: bool) -> None:
        (a0, a1), (b0, b1), (low, high) = halves(a), halves(b), halves(self.temp())
        between = self.out.temp(4)
        self.out.add_carry(4, low, a0, b0, carry, between, subtract)
        self.out.add_carry(4, high, a1, b1, between, out, subtract)
        self.put(d, low, high)

    def add(self, size: int, d: Reg, a: Src, b: Src) -> None:
        product = self.last_product
        if not product or product.pair not in (a, b) or not self.still_holds(product):
            return self.add_carry(size, d, a, b, None, None, False)
        for ins in product.code:  # the product is made again, so the first stays only if something else needs it
            ins.optional = True
        other = halves(b if a is product.pair else a)
        self.put(d, *self.out.add_product(*other, product.a, product.b, product.signed))

    def still_holds(self, product: Product) -> bool:
        """Whether it was just made, and neither it nor its factors have changed."""
        factors, written = {product.a, product.b}, set[Reg]()
        for ins in self.out.code[: -NEARBY - 1 : -1]:
            if ins is product.code[-1]:
                made = {reg for step in product.code for reg in step.defs}
                return written.isdisjoint(halves(product.pair)) and factors.isdisjoint(written | made)
            if ins.flow != NEXT or ins.native or ins.is_call:
                break
            written.update(ins.defs)
        return False

    def sub(self, size: int, d: Reg, a: Src, b: Src) -> None:
        self.add_carry(size, d, a, b, None, None, True)

    def neg(self, size: int, d: Reg, a: Reg) -> None:
        self.sub(size, d, 0, a)

    def each(self, op: str, d: Reg, a: Src, b: Src) -> None:
        self.put(d, *[self.word(op, x, y) for x, y in zip(halves(a), halves(b), strict=True)])

    def and_(self, size: int, d: Reg, a: Src, b: Src) -> None:
        self.each("and_", d, a, b)

    def or_(self, size: int, d: Reg, a: Src, b: Src) -> None:
        self.each("or_", d, a, b)

    def xor(self, size: int, d: Reg, a: Src, b: Src) -> None:
        self.each("xor", d, a, b)

    def not_(self, size: int, d: Reg, a: Reg) -> None:
        self.put(d, *[~x if isinstance(x, int) else self.word("not_", x) for x in halves(a)])

    def sign(self, a: Src) -> Any:
        high = halves(a)[1]
        return high >> 31 if isinstance(high, int) else self.word("shr", high, 31, True)

    def negated_if(self, a: Src, sign: Src) -> Src:
        if sign == 0:
            return a
        mask = self.pair(sign, sign)
        return self.new("sub", 8, self.new("xor", 8, a, mask), mask)

    def abs(self, size: int, d: Reg, a: Reg) -> None:
        self.move(size, d, self.negated_if(a, self.sign(a)))

    def product(self, a: Src, b: Src) -> Src:
        """All 64 bits of the product of two unsigned words."""
        return 0 if 0 in (a, b) else self.new("multiply_words", 8, a, b, False)

    def multiply_words(self, size: int, d: Reg, a: Src, b: Src, signed: bool) -> None:
        out, start = self.out, len(self.out.code)
        self.put(d, *out.full_product(a, b, signed))
        if out.adds_products and not out.named:
            self.last_product = Product(d, a, b, signed, out.code[start:])

    def mul(self, size: int, d: Reg, a: Src, b: Src) -> None:
        (a0, a1), (b0, b1) = halves(a), halves(b)
        if _is_widened(a) and _is_widened(b):
            return self.multiply_words(size, d, a0, b0, True)
        if a1 == b1 == 0:
            return self.multiply_words(size, d, a0, b0, False)
        cross = self.word("add", self.word("mul", a0, b1), self.word("mul", a1, b0))
        low, high = halves(self.product(a0, b0))
        self.put(d, low, self.word("add", high, cross))

    def mulhi(self, size: int, d: Reg, a: Src, b: Src, signed: bool, shift: int = 0) -> None:
        def plus(total: Src, word: Src) -> Src:
            return total if word == 0 else self.new("add", 8, total, self.pair(word, 0))

        (a0, a1), (b0, b1) = halves(a), halves(b)
        first = halves(plus(self.product(a1, b0), self.word("mulhi", a0, b0, False)))
        second = halves(plus(self.product(a0, b1), first[0]))
        high = plus(plus(self.product(a1, b1), first[1]), second[1])
        for x, y in (a, b), (b, a):  # a negative factor was taken as 2**64 too big
            if signed and (sign := self.sign(x)) != 0:
                high = self.new("sub", 8, high, self.new("and_", 8, y, self.pair(sign, sign)))
        self.move(size, d, self.new("shr", 8, high, shift, signed) if shift else high)

    def div(self, size: int, d: Reg, a: Src, b: Src, signed: bool) -> None:
        a_sign, b_sign = (self.sign(x) if signed else 0 for x in (a, b))
        quotient, _ = self.long_division(self.negated_if(a, a_sign), self.negated_if(b, b_sign))
        self.move(size, d, self.negated_if(quotient, self.word("xor", a_sign, b_sign)))

    def rem(self, size: int, d: Reg, a: Src, b: Src, signed: bool) -> None:
        a_sign, b_sign = (self.sign(x) if signed else 0 for x in (a, b))
        _, rest = self.long_division(self.negated_if(a, a_sign), self.negated_if(b, b_sign))
        self.move(size, d, self.negated_if(rest, a_sign))

    def long_division(self, a: Src, b: Src) -> tuple[Reg, Reg]:
        """The CPU divides the high word, or all of a small dividend. The low word goes a bit at a time."""
        out, (b0, b1) = self.out, halves(b)
        quotient, rest = self.temp(), self.temp()
        (q0, q1), (r0, _), (a0, a1) = halves(quotient), halves(rest), halves(a)
        bits, turn, done = Label("bits"), Label("bit"), Label("divided")
        self.put(rest, a1, 0)
        self.put(quotient, a0, 0)
        if b1 != 0:
            out.branch(Test("ne", 4, b1, 0), bits)
        out.divide(4, q1, r0, b0, False)
        out.sub(4, r0, r0, self.word("mul", q1, b0))
        out.branch(Test("ne", 4, r0, 0), bits)
        small = self.word("divide", q0, b0, False)
        out.sub(4, r0, q0, self.word("mul", small, b0))
        out.copy(q0, small)
        out.jump(done)
        out.label(bits)
        left, carry, following = self.word("move", 32), out.temp(4), Label("next")
        out.label(turn)
        out.add_carry(4, q0, q0, q0, None, carry, False)
        self.add_carry(8, rest, rest, rest, carry, None, False)
        self.branch(Test("ltu", 8, rest, b), following)
        self.sub(8, rest, rest, b)
        out.add(4, q0, q0, 1)
        out.label(following)
        out.add(4, left, left, -1)
        out.branch(Test("ne", 4, left, 0), turn)
        out.label(done)
        return quotient, rest

    def shifted_out(self, a: Src, count: Src, op: str) -> Any:
        """The bits that shifting `a` the other way by `count` moves into the next word."""
        if isinstance(count, int):
            return self.word(op, a, 32 - count) if count else 0
        return self.word(op, self.word(op, a, 1), self.word("not_", count))  # two steps, since 0 must move none

    def shifted(self, op: str, a: Src, beside: Src, count: Src) -> Any:
        """One word of a pair that is shifted by less than a word, with the bits that it gets from the other."""
        if (
            self.out.shifts_pairs
            and isinstance(count, int)
            and count
            and isinstance(a, Reg)
            and isinstance(beside, Reg)
        ):
            return self.word("shift_pair", a, beside, count, op)
        return self.word(
            "or_", self.word(op, a, count), self.shifted_out(beside, count, "shr" if op == "shl" else "shl")
        )

    def choose(self, test: Test, a: Sequence[Src], b: Sequence[Src]) -> list[Reg]:
        """One pair of words if the test holds, and another if not."""
        if self.out.compares_pairs:
            return self.out.select_pair(test, a, b)
        if test.cc[:2] in ("ge", "le"):  # the opposite is shorter
            test, a, b = test.opposite(), b, a
        mask = self.word("neg", self.word("set", test))
        return [self.word("xor", self.word("and_", mask, self.word("xor", x, y)), y) for x, y in zip(a, b, strict=True)]

    def by_32(self, count: Src, if_so: tuple[Src, Src], if_not: tuple[Src, Src]) -> Sequence[Any]:
        """One pair of words if the count has 32 in it, and another if not."""
        if isinstance(count, int):
            return if_so if count & 32 else if_not
        return self.choose(Test("ne", 4, self.word("and_", count, 32), 0), if_so, if_not)

    def counts(self, b: Src) -> tuple[Src, Src]:
        """A count, and what is left of it within a word."""
        count = b.low if isinstance(b, Pair) else b
        return count, count % 32 if isinstance(count, int) else count

    def shl(self, size: int, d: Reg, a: Src, b: Src) -> None:
        (low, high), (count, n) = halves(a), self.counts(b)
        far = isinstance(count, int) and count >= 32
        upper = 0 if far else self.shifted("shl", high, low, n)
        lower = self.word("shl", low, n)
        self.put(d, *self.by_32(count, (0, lower), (lower, upper)))

    def shr(self, size: int, d: Reg, a: Src, b: Src, signed: bool = False) -> None:
        (low, high), (count, n) = halves(a), self.counts(b)
        far, near = (isinstance(count, int) and (count >= 32) == want for want in (True, False))
        lower = 0 if far else self.shifted("shr", low, high, n)
        upper, fill = self.word("shr", high, n, signed), self.sign(a) if signed and not near else 0
        self.put(d, *self.by_32(count, (upper, fill), (lower, upper)))

    def ror(self, size: int, d: Reg, a: Src, b: Src) -> None:
        count, n = self.counts(b)
        low, high = self.by_32(count, halves(a)[::-1], halves(a))
        if self.out.shifts_pairs or not isinstance(count, int):
            return self.put(d, self.shifted("shr", low, high, n), self.shifted("shr", high, low, n))
        # The old low word gives its bits to the new high one first, so that the new low word can take its register.
        parts = [lambda: self.shifted_out(low, n, "shl"), lambda: self.word("shr", high, n)]
        early, lower = parts[count >= 32](), self.shifted("shr", low, high, n)
        self.put(d, lower, self.word("or_", parts[count < 32](), early))

    def rol(self, size: int, d: Reg, a: Src, b: Src) -> None:
        count = self.counts(b)[0]
        self.ror(size, d, a, -count % 64 if isinstance(count, int) else self.word("neg", count))

    def regs(self, a: Reg) -> list[Reg]:
        return [self.out.reg(4, half) for half in halves(a)]

    def count_zeros(self, op: str, d: Reg, first: Reg, second: Reg) -> None:
        more = self.word("select", Test("eq", 4, first, 0), self.word(op, second), 0)
        self.put(d, self.word("add", self.word(op, first), more), 0)

    def clz(self, size: int, d: Reg, a: Reg) -> None:
        self.count_zeros("clz", d, *self.regs(a)[::-1])

    def ctz(self, size: int, d: Reg, a: Reg) -> None:
        self.count_zeros("ctz", d, *self.regs(a))

    def popcnt(self, size: int, d: Reg, a: Reg) -> None:
        self.put(d, self.word("add", *[self.word("popcnt", half) for half in self.regs(a)]), 0)

    def bswap(self, size: int, d: Reg, a: Reg) -> None:
        self.put(d, *[self.word("bswap", half) for half in self.regs(a)[::-1]])

    def test(self, test: Test) -> Test:
        """The same test, in a form that the selector takes."""
        cc, _, a, b = test
        if cc[:2] in ("gt", "le"):
            return self.test(test.swapped())
        (a0, a1), (b0, b1) = halves(a), halves(b)
        if cc in ("eq", "ne"):
            return Test(cc, 4, self.word("or_", self.word("xor", a0, b0), self.word("xor", a1, b1)), 0)
        if b0 == 0:  # the low word cannot tip it
            return Test(cc, 4, a1, b1)
        if self.out.compares_pairs:
            return test
        tipped = self.word("and_", self.word("set", Test("eq", 4, a1, b1)), self.word("set", Test("ltu", 4, a0, b0)))
        less = self.word("or_", self.word("set", Test("lt" + cc[2:], 4, a1, b1)), tipped)
        return Test("ne" if cc[:2] == "lt" else "eq", 4, less, 0)

    def branch(self, test: Test, label: Label) -> None:
        """Where there are no flags, decide by the high words, unless they are equal."""
        cc, _, a, b = test
        (a0, a1), (b0, b1), out, done = halves(a), halves(b), self.out, Label("compared")
        if out.compares_pairs or cc in ("eq", "ne") or isinstance(a, int) or (b0 == 0 and cc[:2] in ("lt", "ge")):
            return out.branch(self.test(test), label)
        if a1 != b1:
            a1, b1 = out.reg(4, a1), b1 if b1 == 0 else out.reg(4, b1)
            out.branch(Test(cc[0] + "t" + cc[2:], 4, a1, b1), label)
            out.branch(Test("ne", 4, a1, b1), done)
        out.branch(Test(cc[:2] + "u", 4, a0, b0), label)
        out.label(done)

    def set(self, size: int, d: Reg, test: Test) -> None:
        self.put(d, self.word("set", test), 0)

    def select(self, size: int, d: Reg, test: Test, a: Src, b: Src) -> None:
        if a is d:  # `b` is the one that is moved first
            test, a, b = test.opposite(), b, a
        self.put(d, *self.choose(test, halves(a), halves(b)))

    def min(self, size: int, d: Reg, a: Src, b: Src, signed: bool) -> None:
        self.select(size, d, self.test(Test("lt" if signed else "ltu", size, a, b)), a, b)

    def max(self, size: int, d: Reg, a: Src, b: Src, signed: bool) -> None:
        self.select(size, d, self.test(Test("lt" if signed else "ltu", size, a, b)), b, a)

    # Conversions

    def real(self, size: int, op: str, *sources: Reg | float) -> Reg:
        """An operation on floats."""
        out = self.out
        regs = [
            x if isinstance(x, Reg) else out.new_float("float_constant", size, float_bits(x, size)) for x in sources
        ]
        return out.new_float("float_op", size, op, *regs)

    def to_float(self, size: int, a: Reg, signed: bool) -> Reg:
        """By way of doubles, which hold a word exactly."""
        if 8 not in self.out.target.float_sizes:
            return self.to_single(a, signed)
        out, (low, high) = self.out, self.regs(a)
        if size == 4:
            # Rounding twice could be wrong. Where a double would drop low bits, gather them in one that it keeps.
            sticky = self.word("or_", low, self.word("add", self.word("and_", low, 0x7FF), 0x7FF))
            big = Test("geu", 4, self.word("add", high, 1 << 21 if signed else 0), 1 << 21 + signed)
            low = self.word("select", big, self.word("and_", sticky, ~0x7FF), low)
        upper = self.real(8, "mul", out.new_float("float_from_int", 8, high, I32 if signed else U32), 2.0**32)
        total = self.real(8, "add", upper, out.new_float("float_from_int", 8, low, U32))
        return total if size == 8 else out.new_float("float_resize", 4, total)

    def to_single(self, a: Reg, signed: bool) -> Reg:
        """Shift it down into a word, whose last bit says whether any were lost, convert that, and scale it back."""
        out, a = self.out, Pair(*self.regs(a))
        sign = self.sign(a) if signed else 0
        zeros = halves(self.new("clz", 8, self.new("xor", 8, a, self.pair(sign, sign)) if signed else a))[0]
        count = self.word("max", self.word("sub", 32 + signed, zeros), 0, True)
        top = self.new("shr", 8, a, count, signed)
        lost = self.word("set", Test("ne", 4, halves(self.new("shl", 8, top, count))[0], halves(a)[0]))
        rounded = out.new_float("float_from_int", 4, self.word("or_", halves(top)[0], lost), I32 if signed else U32)
        scale = out.new_float("float_from_bits", 4, [self.word("shl", self.word("add", count, 127), 23)])
        return self.real(4, "mul", rounded, scale)

    def from_float(self, size: int, a: Reg, signed: bool) -> Reg:
        """Each step is exact at either size."""
        out = self.out
        if size == 4 and 8 in out.target.float_sizes:
            size, a = 8, out.new_float("float_resize", 8, a)
        magnitude = self.real(size, "abs", a) if signed else a
        high = self.word("int_from_float", self.real(size, "mul", magnitude, 2.0**-32), size, False)
        upper = self.real(size, "mul", out.new_float("float_from_int", size, high, U32), 2.0**32)
        whole = Pair(self.word("int_from_float", self.real(size, "sub", magnitude, upper), size, False), high)
        sign = self.word("shr", out.float_to_bits(size, a)[-1], 31, True) if signed else 0
        return self.reg(8, self.negated_if(whole, sign))
