"""Instruction selection: the rest of the operations, beyond `Primitives`. A backend subclasses `Selector`.

What a CPU may lack has a default here, made of the other operations. A backend overrides those
that it has an instruction for.
"""

from __future__ import annotations

from itertools import pairwise

from ..base.errors import Error
from ..base.layout import Scalar
from ..base.numbers import wrap
from ..ir.code import Global, Ins, Mem, Reg, Register, Slot
from .primitives import Primitives, Src, Test, exponent


class Selector(Primitives):
    def float_constant(self, size: int, d: Reg, bits: int) -> None:
        step = 8 * min(size, self.word)
        self.float_from_bits(size, d, [wrap(bits >> at, step, True) for at in range(0, 8 * size, step)])

    def float_select(self, size: int, d: Reg, test: Test, a: Reg, b: Reg) -> None:
        pairs = zip(self.float_to_bits(size, a), self.float_to_bits(size, b), strict=True)
        self.float_from_bits(size, d, [self.new("select", min(size, self.word), test, x, y) for x, y in pairs])

    def float_extreme(self, size: int, d: Reg, op: str, a: Reg, b: Reg) -> None:
        """C's fmin or fmax, for the `op` "min" or "max": a NaN loses to a number."""
        better = self.new_float("float_select", size, Test("flt" if op == "min" else "fgt", size, b, a), b, a)
        self.float_select(size, d, Test("fne", size, a, a), b, better)

    def add_carry(self, size: int, d: Reg, a: Src, b: Src, carry: Reg | None, out: Reg | None, subtract: bool) -> None:
        """`d = a + b + carry` or `a - b - carry`, and the carry or borrow, as 0 or 1, in `out`."""
        op = "sub" if subtract else "add"
        a = self.reg(size, a)
        steps = [a, self.new(op, size, a, b)]
        if carry:
            steps.append(self.new(op, size, steps[1], carry))
        with self.optionally():
            if out:
                if isinstance(b, Reg) and b is not d and not subtract:
                    steps[0] = b  # a sum that wrapped is below both, and this way it can take the register of `a`
                pairs = [(x, y) if subtract else (y, x) for x, y in pairwise(steps)]
                wrapped = [self.new("set", 4, Test("ltu", size, x, y)) for x, y in pairs]
                self.copy(out, self.new("or_", 4, *wrapped) if carry else wrapped[0])
        if d is not out:
            self.copy(d, steps[-1])

    def to_register(self, size: int, register: Register, a: Reg) -> None:
        """Put a float where a convention wants it. Where that is outside the allocator's banks, override this."""
        self.copy(register, a)

    def from_register(self, size: int, d: Reg, register: Register) -> None:
        self.copy(d, register).optional = True

    def vector_temp(self, scalar: Scalar) -> Reg:
        """A register for the kind "vector" or "mask". `copy_text`, `load` and `store` must then take it."""
        raise Error(f"{self.target.name} has no register for {scalar}")

    def vector_zero(self, d: Reg) -> None:
        raise NotImplementedError

    def spill_slot(self, bank: str, size: int) -> Slot:
        return Slot(size, min(size, self.target.stack_align))

    def reload(self, reg: Reg, slot: Slot) -> None:
        """This and `save` are one `Ins` each, which needs no other register and leaves the flags alone."""
        self.load(slot.size, reg, Mem(slot), Scalar(reg.bank, slot.size, True))

    def save(self, reg: Reg, slot: Slot) -> None:
        self.store(slot.size, Mem(slot), reg)

    def before_allocation(self, code: list[Ins]) -> list[Ins]:
        """A last look at the whole function, before its registers are allocated."""
        return code

    def callable(self, symbol: Global) -> Global | Reg:
        """What `call` is given for a function."""
        return symbol

    def ret_popping(self, size: int) -> Ins:
        """This and `unpop` are for conventions in which the callee removes arguments."""
        raise NotImplementedError

    def unpop(self, size: int) -> None:
        raise NotImplementedError

    def lea(self, size: int, d: Reg, mem: Mem) -> None:
        base, offset = self.flatten(mem)
        if offset:
            self.add(size, d, base, offset)
        else:
            self.move(size, d, base)

    def update(self, op: str, size: int, mem: Mem, b: Src) -> None:
        """`mem = mem op b`, for the operations in `memory_updates`."""
        raise NotImplementedError

    def fold(self, ins: Ins, reg: Reg, slot: Slot) -> bool:
        """Make an instruction use the slot of a spilled register directly, if it can."""
        return False

    def fuse(self, first: Ins, second: Ins, reg: Reg, adjacent: bool) -> bool:
        """Make `second` do the work of `first` too, whose result `reg` nothing else needs, if it can."""
        return False

    def absorb(self, first: Ins, second: Ins, following: str) -> bool:
        """Make `first` do the work of `second`, if it can. If they are adjacent, `following` is the text after them."""
        return False

    def add_scaled(self, size: int, d: Reg, a: Reg, b: Reg, scale: int) -> None:
        if scale < 0:
            self.sub(size, d, a, self.new("mul", size, b, wrap(-scale, 8 * size, True)))
        else:
            self.add(size, d, a, self.new("mul", size, b, scale))

    def mul(self, size: int, d: Reg, a: Src, b: Src) -> None:
        if isinstance(a, int):
            a, b = b, a
        if b == 1 and size == self.word:
            self.move(size, d, a)
        elif (power := exponent(b)) is not None:
            self.shl(size, d, a, power)
        else:
            self.multiply(size, d, a, b)

    def mulhi(self, size: int, d: Reg, a: Src, b: Src, signed: bool, shift: int = 0) -> None:
        """The upper half of a product, shifted further right by `shift`."""
        if size == self.word and shift:
            return self.shr(size, d, self.new("multiply_high", size, a, b, signed), shift, signed)
        if size == self.word:
            return self.multiply_high(size, d, a, b, signed)
        x, y = (wrap(v, 32, signed) if isinstance(v, int) else self.new("extend", 8, v, 32, signed) for v in (a, b))
        keeps_sign = signed if shift else self.target.extends_by_sign
        self.copy(d, self.new("shr", 8, self.new("mul", 8, x, y), 32 + shift, keeps_sign))

    def full_product(self, a: Src, b: Src, signed: bool) -> tuple[Reg, Reg]:
        """The low and the high word of a product of words."""
        a, b = self.reg(self.word, a), self.reg(self.word, b)
        return self.new("multiply", self.word, a, b), self.new("multiply_high", self.word, a, b, signed)

    def div(self, size: int, d: Reg, a: Src, b: Src, signed: bool) -> None:
        self.divide(size, d, a, b, signed)

    def rem(self, size: int, d: Reg, a: Src, b: Src, signed: bool) -> None:
        self.remainder(size, d, a, b, signed)

    def and_(self, size: int, d: Reg, a: Src, b: Src) -> None:
        self.logic(size, d, a, b, "and")

    def or_(self, size: int, d: Reg, a: Src, b: Src) -> None:
        self.logic(size, d, a, b, "or")

    def xor(self, size: int, d: Reg, a: Src, b: Src) -> None:
        self.logic(size, d, a, b, "xor")

    def shl(self, size: int, d: Reg, a: Src, b: Src) -> None:
        self.shift(size, d, a, b, "shl")

    def shr(self, size: int, d: Reg, a: Src, b: Src, signed: bool = False) -> None:
        self.shift(size, d, a, b, "sar" if signed else "shr")

    def negated_count(self, size: int, count: Src) -> Src:
        return -count % (8 * size) if isinstance(count, int) else self.new("neg", size, count)

    def rol(self, size: int, d: Reg, a: Src, b: Src) -> None:
        self.ror(size, d, a, self.negated_count(size, b))

    def ror(self, size: int, d: Reg, a: Src, b: Src) -> None:
        a = self.reg(size, a)
        self.or_(size, d, self.new("shr", size, a, b), self.new("shl", size, a, self.negated_count(size, b)))

    def min(self, size: int, d: Reg, a: Src, b: Src, signed: bool) -> None:
        a, b = self.reg(size, a), self.reg(size, b)
        self.select(size, d, Test("lt" if signed else "ltu", size, a, b), a, b)

    def max(self, size: int, d: Reg, a: Src, b: Src, signed: bool) -> None:
        a, b = self.reg(size, a), self.reg(size, b)
        self.select(size, d, Test("lt" if signed else "ltu", size, a, b), b, a)

    def select(self, size: int, d: Reg, test: Test, a: Src, b: Src) -> None:
        mask = self.new("neg", size, self.new("set", size, test))
        if b == 0:
            self.and_(size, d, mask, a)
        else:
            self.xor(size, d, self.new("and_", size, mask, self.new("xor", size, a, b)), b)

    def neg(self, size: int, d: Reg, a: Reg) -> None:
        self.sub(size, d, 0, a)

    def not_(self, size: int, d: Reg, a: Reg) -> None:
        self.xor(size, d, a, -1)

    def abs(self, size: int, d: Reg, a: Reg) -> None:
        sign = self.new("shr", size, a, 8 * size - 1, True)
        self.sub(size, d, self.new("xor", size, a, sign), sign)

    def repeated(self, size: int, pattern: bytes) -> Reg:
        return self.reg(size, int.from_bytes(pattern * (size // len(pattern)), "little", signed=True))

    def popcnt(self, size: int, d: Reg, a: Reg) -> None:
        def new(op: str, x: Src, y: Src) -> Reg:
            return self.new(op, size, x, y)

        # Add neighbouring bits, then pairs, then nibbles; the product gathers the bytes in the top one.
        pairs = new("sub", a, new("and_", new("shr", a, 1), self.repeated(size, b"\x55")))
        mask = self.repeated(size, b"\x33")
        nibbles = new("add", new("and_", pairs, mask), new("and_", new("shr", pairs, 2), mask))
        counts = new("and_", new("add", nibbles, new("shr", nibbles, 4)), self.repeated(size, b"\x0f"))
        self.shr(size, d, new("mul", counts, self.repeated(size, b"\x01")), 8 * size - 8)

    def clz(self, size: int, d: Reg, a: Reg) -> None:
        for step in range((8 * size).bit_length() - 1):  # set every bit below the highest
            a = self.new("or_", size, a, self.new("shr", size, a, 1 << step))
        self.popcnt(size, d, self.new("not_", size, a))

    def ctz(self, size: int, d: Reg, a: Reg) -> None:
        self.popcnt(size, d, self.new("and_", size, self.new("add", size, a, -1), self.new("not_", size, a)))

    def bswap(self, size: int, d: Reg, a: Reg) -> None:
        for width in (1, 2)[: size // 4]:  # swap neighbouring bytes, then pairs of them
            mask = self.repeated(size, b"\xff" * width + bytes(width))
            down = self.new("and_", size, self.new("shr", size, a, 8 * width), mask)
            a = self.new("or_", size, down, self.new("shl", size, self.new("and_", size, a, mask), 8 * width))
        self.ror(size, d, a, 4 * size)

    def insert(self, size: int, d: Reg, old: Reg, a: Src, shift: int, bits: int) -> None:
        """`old`, with `bits` bits from `shift` on replaced by the low bits of `a`."""
        mask = wrap((1 << bits) - 1 << shift, 8 * size, True)
        if isinstance(a, int):
            a = wrap(a << shift, 8 * size, True) & mask
        else:
            a = self.new("and_", size, self.new("shl", size, a, shift) if shift else a, mask)
        if a == 0:
            self.and_(size, d, old, ~mask)
        elif a == mask:
            self.or_(size, d, old, a)
        else:
            self.or_(size, d, self.new("and_", size, old, ~mask), a)
