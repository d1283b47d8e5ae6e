"""Instruction selection: the small machine that lowering speaks to, and that each backend implements.

Its integer operations are 4 bytes or a word wide. A source is a register or a literal, which is
given signed at that width. A method may be handed a destination that is also a source, so it
writes the destination last. A 4-byte result fills a 64-bit register in the target's own way.

Floats live in registers of the bank "float". `copy_text`, `load` and `store` go by their register's
bank, and `branch`, `set` and `select` take float tests too.

What a CPU may lack has a default here, made of the other operations. A backend overrides those
that it has an instruction for.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from itertools import pairwise
from typing import TYPE_CHECKING, NamedTuple

from ..errors import Error
from ..ir import BRANCH, JUMP, FrameRef, Global, Ins, Label, Mem, Ref, Reg, Register, Slot, label_at
from ..lang.layout import Scalar, wrap
from ..source import Where

if TYPE_CHECKING:
    from ..target import Target

Src = Reg | int

OPPOSITE = {"eq": "ne", "lt": "ge", "le": "gt", "ltu": "geu", "leu": "gtu"}
# Floats have their own tests, since "not less" is true of a NaN and "greater or equal" is not.
OPPOSITE |= {"feq": "fne", "flt": "fnlt", "fle": "fnle", "fgt": "fngt", "fge": "fnge"}
OPPOSITE |= {b: a for a, b in OPPOSITE.items()}
SWAPPED = {"eq": "eq", "ne": "ne", "lt": "gt", "le": "ge", "ltu": "gtu", "leu": "geu"}
SWAPPED |= {"feq": "feq", "fne": "fne", "flt": "fgt", "fle": "fge", "fnlt": "fngt", "fnle": "fnge"}
SWAPPED |= {b: a for a, b in SWAPPED.items()}
NEAR_OFFSET = range(-(1 << 15), 1 << 15)  # what may be added to a symbol in its relocation


class Test(NamedTuple):
    cc: str  # a key of OPPOSITE
    size: int
    a: Src
    b: Src

    def opposite(self) -> Test:
        return Test(OPPOSITE[self.cc], self.size, self.a, self.b)

    def swapped(self) -> Test:
        return Test(SWAPPED[self.cc], self.size, self.b, self.a)


class Access(NamedTuple):
    """An address as an instruction spells it, with what the instruction needs because of it."""

    text: str
    regs: tuple[Reg, ...] = ()
    frame: FrameRef | None = None
    ref: Ref | None = None

    def __format__(self, _: str) -> str:
        return self.text


def exponent(value: object) -> int | None:
    """n for the literal 2**n."""
    return value.bit_length() - 1 if isinstance(value, int) and value > 0 and not value & value - 1 else None


class Selector(ABC):
    memory_sources: Collection[str] = ()  # operations whose last source may be a `Mem`
    memory_updates: Collection[str] = ()  # and those that can change memory in place
    named: Collection[Register] = ()  # the machine registers that the script names in this function

    def __init__(self, target: Target, kept: Collection[Register], scratch: Register | None, where: Where) -> None:
        self.target, self.word, self.kept, self.where = target, target.word, kept, where
        self.code: list[Ins] = []
        self.borrowed: set[Register] = set()  # machine registers that the current operation needed for itself
        self.count = 0
        self.prelude: list[Ins] = []  # set-up that goes at the function's start
        # A register that the function must preserve costs a save, so it is tried last.
        self.choices = {
            bank: tuple(sorted((r for r in registers if r is not scratch), key=lambda r: r.parts[0] in kept))
            for bank, registers in target.banks.items()
        }

    # Tools for writing the operations

    def temp(self, size: int, bank: str = "int") -> Reg:
        self.count += 1
        return Reg(f"v{self.count}", bank, size, self.choices[bank])

    def emit(self, text: str, d: Reg | None = None, *sources: object) -> Ins:
        """Add an instruction that writes `d` and reads the registers among `sources`."""
        ins = Ins(text, (d,) if d else (), (), self.where)
        for source in sources:
            if isinstance(source, Reg):
                ins.uses += (source,)
            elif type(source) is Access:
                ins.uses += source.regs
                ins.frame, ins.ref = source.frame, source.ref
        self.code.append(ins)
        return ins

    def new(self, op: str, size: int, *sources: object) -> Reg:
        """Do an operation into a fresh register."""
        d = self.temp(size)
        getattr(self, op)(size, d, *sources)
        return d

    def new_float(self, op: str, size: int, *sources: object) -> Reg:
        d = self.temp(size, "float")
        getattr(self, op)(size, d, *sources)
        return d

    @contextmanager
    def optionally(self) -> Iterator[None]:
        """What is emitted inside is dropped if nothing reads its results."""
        start = len(self.code)
        yield
        for ins in self.code[start:]:
            ins.optional = bool(ins.defs)

    def reg(self, size: int, a: Src) -> Reg:
        return self.new("constant", size, a) if isinstance(a, int) else a

    def copy(self, d: Reg, a: Reg) -> Ins:
        ins = self.emit(self.copy_text(d, a), d, a)
        ins.is_copy = True
        return ins

    def move(self, size: int, d: Reg, a: Src) -> None:
        if isinstance(a, int):
            self.constant(size, d, a)
        elif a is not d:
            self.copy(d, a)

    def label(self, label: Label) -> None:
        self.code.append(label_at(label, self.where))

    def leave(self, flow: int, text: str, labels: tuple[Label, ...], *sources: object) -> Ins:
        """Add an instruction that control does not simply fall out of."""
        ins = self.emit(text, None, *sources)
        ins.flow, ins.labels = flow, labels
        return ins

    def branch_on(self, text: str, opposite: str, label: Label, *sources: object) -> None:
        self.leave(BRANCH, text, (label,), *sources).opposite = opposite

    def jump(self, label: Label) -> None:
        self.leave(JUMP, self.jump_text, (label,)).optional = True

    @contextmanager
    def aside(self, where: Where) -> Iterator[list[Ins]]:
        """Collect instructions in a list of their own."""
        before = self.code, self.where
        self.code, self.where = [], where
        try:
            yield self.code
        finally:
            self.code, self.where = before

    def base_register(self, mem: Mem) -> Mem:
        """The same address with its base in a register."""
        if isinstance(mem.base, Reg):
            return mem
        base, folded = self.temp(self.word), mem.offset
        if mem.base is None:
            self.constant(self.word, base, folded)
        elif isinstance(mem.base, Slot):
            folded = folded if 0 <= folded <= mem.base.size else 0
            self.slot_address(base, FrameRef(mem.base, folded, 0))
        else:
            folded = folded if mem.base.near and folded in NEAR_OFFSET else 0
            self.symbol_address(base, mem.base, folded)
        return Mem(base, mem.offset - folded, mem.index, mem.scale)

    def settled(self, mem: Mem) -> Mem:
        """The same address in a form that costs nothing to use again."""
        if mem.index is None and isinstance(mem.base, Slot | Reg):
            return mem
        return Mem(*self.flatten(mem))

    def flatten(self, mem: Mem) -> tuple[Reg, int]:
        """An address as a register and an offset."""
        mem = self.base_register(mem)
        assert isinstance(mem.base, Reg)
        if mem.index is None:
            return mem.base, mem.offset
        return self.new("add_scaled", self.word, mem.base, mem.index, mem.scale), mem.offset

    # What every backend has

    jump_text: str

    @abstractmethod
    def copy_text(self, d: Reg, a: Reg) -> str: ...

    @abstractmethod
    def constant(self, size: int, d: Reg, value: int) -> None: ...

    @abstractmethod
    def extend(self, size: int, d: Reg, a: Reg, bits: int, signed: bool) -> None:
        """Widen the low 8, 16 or 32 bits of `a`. The flags stay as they are."""

    @abstractmethod
    def load(self, size: int, d: Reg, mem: Mem, scalar: Scalar) -> None:
        """Read a `scalar` with one access, and widen it to `size`."""

    @abstractmethod
    def store(self, size: int, mem: Mem, a: Src) -> None: ...

    @abstractmethod
    def slot_address(self, d: Reg, frame: FrameRef) -> None: ...

    @abstractmethod
    def symbol_address(self, d: Reg, symbol: Global, offset: int) -> None: ...

    @abstractmethod
    def add(self, size: int, d: Reg, a: Src, b: Src) -> None: ...

    @abstractmethod
    def sub(self, size: int, d: Reg, a: Src, b: Src) -> None: ...

    @abstractmethod
    def multiply(self, size: int, d: Reg, a: Src, b: Src) -> None: ...

    @abstractmethod
    def multiply_high(self, size: int, d: Reg, a: Src, b: Src, signed: bool) -> None:
        """The upper word of a product of words."""

    @abstractmethod
    def divide(self, size: int, d: Reg, a: Src, b: Src, signed: bool) -> None: ...

    @abstractmethod
    def logic(self, size: int, d: Reg, a: Src, b: Src, op: str) -> None:
        """`op` is "and", "or" or "xor"."""

    @abstractmethod
    def shift(self, size: int, d: Reg, a: Src, b: Src, op: str) -> None:
        """`op` is "shl", "shr" or "sar". A count in a register is taken modulo the width; a literal is within it."""

    @abstractmethod
    def branch(self, test: Test, label: Label) -> None: ...

    @abstractmethod
    def set(self, size: int, d: Reg, test: Test) -> None:
        """1 if the test holds, or else 0."""

    @abstractmethod
    def jump_to(self, address: Reg, labels: tuple[Label, ...]) -> None: ...

    @abstractmethod
    def call(self, callee: Global | Reg, tail: bool) -> Ins:
        """Call or jump. The caller adds the registers that the convention reads and writes."""

    @abstractmethod
    def ret(self) -> Ins: ...

    @abstractmethod
    def trap(self) -> Ins: ...

    @abstractmethod
    def pause(self) -> None: ...

    @abstractmethod
    def float_op(self, size: int, d: Reg, op: str, *sources: Reg) -> None:
        """`op` is "add", "sub", "mul", "div", "sqrt", "neg" or "abs"."""

    @abstractmethod
    def float_resize(self, size: int, d: Reg, a: Reg) -> None:
        """Convert a float of the other size."""

    @abstractmethod
    def float_from_int(self, size: int, d: Reg, a: Reg, scalar: Scalar) -> None:
        """`scalar` is the integer's type, of 4 bytes or a word."""

    @abstractmethod
    def int_from_float(self, size: int, d: Reg, a: Reg, float_size: int, signed: bool) -> None:
        """Round towards zero."""

    @abstractmethod
    def float_from_bits(self, size: int, d: Reg, words: Sequence[Src]) -> None:
        """From one integer, or two where a float is wider than a word, the low one first."""

    @abstractmethod
    def float_to_bits(self, size: int, a: Reg) -> list[Reg]: ...

    # What a backend may do better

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

    def finish(self, code: list[Ins]) -> list[Ins]:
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

    def mulhi(self, size: int, d: Reg, a: Src, b: Src, signed: bool) -> None:
        if size == self.word:
            return self.multiply_high(size, d, a, b, signed)
        x, y = (wrap(v, 32, signed) if isinstance(v, int) else self.new("extend", 8, v, 32, signed) for v in (a, b))
        self.copy(d, self.new("shr", 8, self.new("mul", 8, x, y), 32, self.target.extends_by_sign))

    def full_product(self, a: Src, b: Src) -> tuple[Reg, Reg]:
        """The low and the high word of a product of unsigned words."""
        a, b = self.reg(self.word, a), self.reg(self.word, b)
        return self.new("multiply", self.word, a, b), self.new("multiply_high", self.word, a, b, False)

    def div(self, size: int, d: Reg, a: Src, b: Src, signed: bool) -> None:
        self.divide(size, d, a, b, signed)

    def rem(self, size: int, d: Reg, a: Src, b: Src, signed: bool) -> None:
        self.remainder(size, d, a, b, signed)

    def remainder(self, size: int, d: Reg, a: Src, b: Src, signed: bool) -> None:
        a, b = self.reg(size, a), self.reg(size, b)
        self.sub(size, d, a, self.new("mul", size, self.new("divide", size, a, b, signed), b))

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
        self.or_(size, d, self.new("and_", size, old, ~mask), a)
