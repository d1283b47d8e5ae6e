"""The portable operations. Each records itself and returns its destination; `lower/` gives it its meaning."""

from __future__ import annotations

from typing import Any

from .operands import Condition, Operand, predicate
from .recorder import Recorder

Source = Operand | int | float | bytes
Test = Condition | Operand | bool
ABSENT: Any = object()  # not None, which a script passes by mistake for NULL


class Operations(Recorder):
    def _binary(self, name: str, d: Operand, a: Source, b: Source) -> None:
        to = self._destination(d)
        if b is ABSENT:
            self._record("binary", name, to, to, self._value(a))
        else:
            self._record("binary", name, to, self._value(a), self._value(b))

    def _unary(self, name: str, d: Operand, a: Source) -> None:
        to = self._destination(d)
        self._record("unary", name, to, to if a is ABSENT else self._value(a))

    def _compare(self, test: str, d: Operand, a: Source, b: Source) -> None:
        if b is ABSENT:
            self._record("compare_with", test, self._destination(d), self._value(a))
        else:
            self._record("compare", test, self._destination(d), self._value(a), self._value(b))

    def mv(self, d: Operand, a: Source) -> Operand:
        """`d = a`, converted as C's assignment converts. It also copies structs."""
        self._record("mv", self._destination(d), self._value(a))
        return d

    def add(self, d: Operand, a: Source, b: Source = ABSENT) -> Operand:
        """`d = a + b`, or `d += a`. Integers wrap. Unlike C's, a pointer counts bytes, not elements."""
        self._binary("add", d, a, b)
        return d

    def sub(self, d: Operand, a: Source, b: Source = ABSENT) -> Operand:
        """`d = a - b`, or `d -= a`."""
        self._binary("sub", d, a, b)
        return d

    def mul(self, d: Operand, a: Source, b: Source = ABSENT) -> Operand:
        """`d = a * b`, or `d *= a`."""
        self._binary("mul", d, a, b)
        return d

    def mulhi(self, d: Operand, a: Source, b: Source = ABSENT) -> Operand:
        """The upper half of the full product `a * b`, or `d * a`, signed if `d` is."""
        self._binary("mulhi", d, a, b)
        return d

    def div(self, d: Operand, a: Source, b: Source = ABSENT) -> Operand:
        """`d = a / b`, or `d /= a`. It truncates; by zero it does what the CPU does."""
        self._binary("div", d, a, b)
        return d

    def rem(self, d: Operand, a: Source, b: Source = ABSENT) -> Operand:
        """What `div` leaves over, with the sign of the dividend."""
        self._binary("rem", d, a, b)
        return d

    def min(self, d: Operand, a: Source, b: Source = ABSENT) -> Operand:
        """`d = min(a, b)`, or `d = min(d, a)`, with no branch. For floats it is C's `fmin`."""
        self._binary("min", d, a, b)
        return d

    def max(self, d: Operand, a: Source, b: Source = ABSENT) -> Operand:
        """`d = max(a, b)`, or `d = max(d, a)`, with no branch. For floats it is C's `fmax`."""
        self._binary("max", d, a, b)
        return d

    def and_(self, d: Operand, a: Source, b: Source = ABSENT) -> Operand:
        """`d = a & b`, or `d &= a`."""
        self._binary("and_", d, a, b)
        return d

    def or_(self, d: Operand, a: Source, b: Source = ABSENT) -> Operand:
        """`d = a | b`, or `d |= a`."""
        self._binary("or_", d, a, b)
        return d

    def xor(self, d: Operand, a: Source, b: Source = ABSENT) -> Operand:
        """`d = a ^ b`, or `d ^= a`."""
        self._binary("xor", d, a, b)
        return d

    def shl(self, d: Operand, a: Source, b: Source = ABSENT) -> Operand:
        """`d = a << b`, or `d <<= a`. The count is taken modulo the width."""
        self._binary("shl", d, a, b)
        return d

    def shr(self, d: Operand, a: Source, b: Source = ABSENT) -> Operand:
        """`d = a >> b`, or `d >>= a`. It keeps the sign of a signed `d`; the count is taken modulo the width."""
        self._binary("shr", d, a, b)
        return d

    def rol(self, d: Operand, a: Source, b: Source = ABSENT) -> Operand:
        """`d` is `a` rotated left by `b` bits, or `d` rotated by `a`, at the width of `d`."""
        self._binary("rol", d, a, b)
        return d

    def ror(self, d: Operand, a: Source, b: Source = ABSENT) -> Operand:
        """`d` is `a` rotated right by `b` bits, or `d` rotated by `a`, at the width of `d`."""
        self._binary("ror", d, a, b)
        return d

    def neg(self, d: Operand, a: Source = ABSENT) -> Operand:
        """`d = -a`, or `d = -d`."""
        self._unary("neg", d, a)
        return d

    def not_(self, d: Operand, a: Source = ABSENT) -> Operand:
        """`d = ~a`, or `d = ~d`."""
        self._unary("not_", d, a)
        return d

    def abs(self, d: Operand, a: Source = ABSENT) -> Operand:
        """`d = abs(a)`, or `d = abs(d)`. The most negative integer stays as it is."""
        self._unary("abs", d, a)
        return d

    def clz(self, d: Operand, a: Source = ABSENT) -> Operand:
        """`d` is the number of leading zero bits in `a`, or in `d`; of 0, the width of `d`."""
        self._unary("clz", d, a)
        return d

    def ctz(self, d: Operand, a: Source = ABSENT) -> Operand:
        """`d` is the number of trailing zero bits in `a`, or in `d`; of 0, the width of `d`."""
        self._unary("ctz", d, a)
        return d

    def popcnt(self, d: Operand, a: Source = ABSENT) -> Operand:
        """`d` is the number of bits that are set in `a`, or in `d`."""
        self._unary("popcnt", d, a)
        return d

    def bswap(self, d: Operand, a: Source = ABSENT) -> Operand:
        """`d` is the bytes of `a`, or of `d`, in reverse order, at the width of `d`."""
        self._unary("bswap", d, a)
        return d

    def sqrt(self, d: Operand, a: Source = ABSENT) -> Operand:
        """`d = sqrt(a)`, or `d = sqrt(d)`, for floats."""
        self._unary("sqrt", d, a)
        return d

    def bitcast(self, d: Operand, a: Source) -> Operand:
        """The same bits, between an integer and a float of one size."""
        self._record("bitcast", self._destination(d), self._value(a))
        return d

    def addc(self, d: Operand, a: Source, b: Source, carry: Operand) -> Operand:
        """`d = a + b + carry`. The variable `carry` is 0 or 1, and takes the carry out."""
        self._record(
            "with_carry", False, self._destination(d), self._value(a), self._value(b), self._destination(carry)
        )
        return d

    def subb(self, d: Operand, a: Source, b: Source, borrow: Operand) -> Operand:
        """`d = a - b - borrow`. The variable `borrow` is 0 or 1, and takes the borrow out."""
        self._record(
            "with_carry", True, self._destination(d), self._value(a), self._value(b), self._destination(borrow)
        )
        return d

    def eq(self, d: Operand, a: Source, b: Source = ABSENT) -> Operand:
        """`d = a == b`, or `d = d == a`: 1 or 0."""
        self._compare("eq", d, a, b)
        return d

    def ne(self, d: Operand, a: Source, b: Source = ABSENT) -> Operand:
        """`d = a != b`, or `d = d != a`: 1 or 0."""
        self._compare("ne", d, a, b)
        return d

    def lt(self, d: Operand, a: Source, b: Source = ABSENT) -> Operand:
        """`d = a < b`, or `d = d < a`: 1 or 0."""
        self._compare("lt", d, a, b)
        return d

    def le(self, d: Operand, a: Source, b: Source = ABSENT) -> Operand:
        """`d = a <= b`, or `d = d <= a`: 1 or 0."""
        self._compare("le", d, a, b)
        return d

    def gt(self, d: Operand, a: Source, b: Source = ABSENT) -> Operand:
        """`d = a > b`, or `d = d > a`: 1 or 0."""
        self._compare("gt", d, a, b)
        return d

    def ge(self, d: Operand, a: Source, b: Source = ABSENT) -> Operand:
        """`d = a >= b`, or `d = d >= a`: 1 or 0."""
        self._compare("ge", d, a, b)
        return d

    def select(self, d: Operand, cond: Test, a: Source, b: Source) -> Operand:
        """`d = a` if the condition holds, else `b`, with no branch. Everything is read."""
        self._record("select", self._destination(d), predicate(cond), self._value(a), self._value(b))
        return d

    def load_acquire(self, d: Operand, m: Operand) -> Operand:
        """`d = m`, as an atomic load from memory that no later access can overtake."""
        self._record("load_acquire", self._destination(d), self._value(m))
        return d

    def store_release(self, m: Operand, a: Source) -> None:
        """`m = a`, as an atomic store to memory that cannot overtake any earlier access."""
        self._record("store_release", self._destination(m), self._value(a))

    def fence(self) -> None:
        """A sequentially consistent fence."""
        self._record("fence")

    def xchg(self, d: Operand, m: Operand, a: Source) -> Operand:
        """Atomically store `a` in the memory `m`. `d` gets the old value."""
        self._record("exchange", "xchg", self._destination(d), self._destination(m), self._value(a))
        return d

    def fetch_add(self, d: Operand, m: Operand, a: Source) -> Operand:
        """Atomically add `a` to the memory `m`. `d` gets the old value."""
        self._record("exchange", "add", self._destination(d), self._destination(m), self._value(a))
        return d

    def cas(self, d: Operand, m: Operand, expected: Source, new: Source) -> Operand:
        """Atomically store `new` in the memory `m`, if that holds `expected`. `d` gets the old value."""
        self._record("cas", self._destination(d), self._destination(m), self._value(expected), self._value(new))
        return d

    def trap(self) -> None:
        """The target's undefined instruction. Control does not go past it."""
        self._record("trap")

    def pause(self) -> None:
        """The target's hint that this is a spin loop."""
        self._record("pause")
