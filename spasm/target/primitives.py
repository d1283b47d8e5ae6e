"""The small machine that lowering speaks to: the operations that every backend must have, and tools to write them.

Its integer operations are 4 bytes or a word wide. A source is a register or a literal, which is
given signed at that width. A method may be handed a destination that is also a source, so it
writes the destination last. A 4-byte result fills a 64-bit register in the target's own way.

Floats live in registers of the bank "float". `copy_text`, `load` and `store` go by their register's
bank, and `branch`, `set` and `select` take float tests too.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

from ..base.layout import Scalar
from ..base.source import Where
from ..ir.code import BRANCH, JUMP, FrameRef, Global, Ins, Label, Mem, Ref, Reg, Register, Slot, label_at
from .processor import Processor

Src = Reg | int

OPPOSITE = {"eq": "ne", "lt": "ge", "le": "gt", "ltu": "geu", "leu": "gtu"}
# Floats have their own tests, since "not less" is true of a NaN and "greater or equal" is not.
OPPOSITE |= {"feq": "fne", "flt": "fnlt", "fle": "fnle", "fgt": "fngt", "fge": "fnge"}
OPPOSITE |= {b: a for a, b in OPPOSITE.items()}
SWAPPED = {"eq": "eq", "ne": "ne", "lt": "gt", "le": "ge", "ltu": "gtu", "leu": "geu"}
SWAPPED |= {"feq": "feq", "fne": "fne", "flt": "fgt", "fle": "fge", "fnlt": "fngt", "fnle": "fnge"}
SWAPPED |= {b: a for a, b in SWAPPED.items()}
PURE = {"constant", "float_constant", "extend", "lea", "add_scaled"}  # the operations that prepare an operand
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


class Primitives(ABC):
    memory_sources: Collection[str] = ()  # operations whose last source may be a `Mem`
    memory_updates: Collection[str] = ()  # operations that can change memory in place
    named: Collection[Register] = ()  # the machine registers that the script names in this function
    fusable_prefixes: tuple[str, ...] = ()  # how the text starts of what `fuse` and `absorb` may take as `first`
    fuses_again = False  # whether a fused instruction may be fused with yet an earlier one
    slow_division = True  # whether a multiplication is better, where one will do
    free_scales: Collection[int] = ()  # the scales of an index that any access can add by itself, beside an offset
    steps_for_free = False  # whether an access can take in a step of its pointer that comes before it
    compares_pairs = False  # whether it has `select_pair`, and takes "less" tests of two words and their opposites
    adds_products = False  # whether it has `add_product`
    shifts_pairs = False  # whether it has `shift_pair`
    absolute = False  # whether the function may use absolute addresses, and should if that spares it the stack
    needs_stack_for_symbols = False  # if so, a function with `absolute` takes every symbol to be near

    def __init__(
        self, target: Processor, kept: Collection[Register], reserved: Collection[Register], where: Where
    ) -> None:
        self.target, self.word, self.kept, self.where = target, target.word, kept, where
        self.code: list[Ins] = []
        self.borrowed: set[Register] = set()  # machine registers that the current operation needed for itself
        self.count = 0
        self.prelude: list[Ins] = []  # set-up that goes at the function's start
        # A register that the function must preserve costs a save, so it is tried last.
        self.choices = {
            bank: tuple(sorted((r for r in registers if r.parts[0] not in reserved), key=lambda r: r.parts[0] in kept))
            for bank, registers in target.banks.items()
        }

    # Tools for writing the operations

    def temp(self, size: int, bank: str = "int") -> Reg:
        self.count += 1
        return Reg(f"v{self.count}", bank, size, self.choices[bank])

    def emit(self, text: str, d: Reg | None = None, *sources: object) -> Ins:
        """Add an instruction that writes `d` and reads the registers among `sources`."""
        ins = Ins(text, (d,) if d else (), (), self.where, self.target.facts(text))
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
        return self.make(self.temp(size), op, size, *sources)

    def new_float(self, op: str, size: int, *sources: object) -> Reg:
        return self.make(self.temp(size, "float"), op, size, *sources)

    def make(self, d: Reg, op: str, size: int, *sources: object) -> Reg:
        start = len(self.code)
        getattr(self, op)(size, d, *sources)
        if op in PURE:
            self.mark_pure(start)
        return d

    def mark_pure(self, start: int) -> None:
        made = self.code[start:]
        if all(len(ins.defs) == 1 for ins in made):  # and so not where the value passes through memory
            for ins in made:
                ins.pure = True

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

    def ret(self) -> Ins:
        return self.emit(self.return_text)

    def tail(self, callee: Global | Reg, busy: Collection[Register]) -> Ins:
        """Jump to a function, and change none of the `busy` registers on the way."""
        return self.call(callee, True)

    def trap(self) -> Ins:
        return self.emit(self.trap_text)

    def pause(self) -> None:
        self.emit(self.pause_text)

    @contextmanager
    def aside(self, where: Where) -> Iterator[list[Ins]]:
        """Collect instructions in a list of their own."""
        before = self.code, self.where
        self.code, self.where = [], where
        try:
            yield self.code
        finally:
            self.code, self.where = before

    def add_to_prelude(self, code: list[Ins]) -> None:
        for ins in code:
            ins.added = True
        self.prelude += code

    def base_register(self, mem: Mem) -> Mem:
        """The same address with its base in a register."""
        if isinstance(mem.base, Reg):
            return mem
        base, folded, start = self.temp(self.word), mem.offset, len(self.code)
        if mem.base is None:
            self.constant(self.word, base, folded)
        elif isinstance(mem.base, Slot):
            folded = folded if 0 <= folded <= mem.base.size else 0
            self.slot_address(base, FrameRef(mem.base, folded, 0))
        else:
            folded = folded if mem.base.near and folded in NEAR_OFFSET else 0
            self.symbol_address(base, mem.base, folded)
        self.mark_pure(start)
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

    # What addresses cost, for the choice between an index and a cursor

    def indexes(self, scalar: Scalar, scale: int) -> bool:
        """Whether an access can add an index of this scale by itself."""
        return False

    def index_cost(self, scale: int) -> int:
        """The instructions of `add_scaled`."""
        return 1

    def steps(self, scalar: Scalar, stride: int) -> bool:
        """Where `steps_for_free`, whether that holds for this access and this step."""
        return False

    # What a CPU may have for pairs of words

    def select_pair(self, test: Test, a: Sequence[Src], b: Sequence[Src]) -> list[Reg]:
        """Two selections by one test."""
        raise NotImplementedError

    def add_product(self, low: Src, high: Src, a: Src, b: Src, signed: bool) -> tuple[Reg, Reg]:
        """A pair plus the full product of two words."""
        raise NotImplementedError

    def shift_pair(self, size: int, d: Reg, a: Reg, beside: Reg, count: int, op: str) -> None:
        """`op` is "shl" or "shr", and the bits that come in are those of `beside`. The count is not 0."""
        raise NotImplementedError

    # What every backend has

    jump_text: str
    return_text: str
    trap_text: str  # an undefined instruction
    pause_text: str  # the hint for a spin loop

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
    def remainder(self, size: int, d: Reg, a: Src, b: Src, signed: bool) -> None: ...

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
