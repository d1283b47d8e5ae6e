"""Instructions for A64."""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence
from functools import cached_property

from spasm.base.errors import Error
from spasm.base.layout import Scalar
from spasm.ir.code import JUMP, REF, SLOT, FrameRef, Global, Ins, Label, Mem, Ref, Reg, Register, Slot
from spasm.target.primitives import Access, Src, Test, exponent

from ..common.conditions import CARRY_CODES, CARRY_NAMES, CODES, FLOAT_CODES, opposite
from ..common.floats import float_immediate
from ..common.fusions import LONGEST_STEP, Fusions, fuse_post_increment, split
from ..common.select import NAMES, ArmSelector
from . import immediates, relocations
from .registers import FLOAT_VIEWS, VIEWS, ZERO

SUFFIXES = {1: "b", 2: "h", 4: "w"}
FUSIONS = Fusions({"add": "madd", "sub": "msub"}, {"and": "bic", "orr": "orn", "eor": "eon"}, {"and", "orr", "eor"})
ROW_OFFSETS = range(256, 4096)  # too far for a neighbouring element, and near enough for one `add`


class A64Selector(ArmSelector):
    return_text = "ret"

    def instruction(self, size: int, d: Reg, name: str, *sources: Src, last: str = "") -> None:
        """An instruction whose registers all have one width."""
        view = _view(size, d)
        regs = [self.or_zero(size, source) for source in sources]
        names = ", ".join([f"{reg:{view}}" for reg in (d, *regs)])
        self.emit(f"{name} {names}, {last}" if last else f"{name} {names}", d, *regs)

    def or_zero(self, size: int, a: Src) -> Reg:
        return ZERO if a == 0 else self.reg(size, a)

    def address(self, mem: Mem, size: int) -> Access:
        if isinstance(mem.base, Slot) and mem.index is None and 0 <= mem.offset <= mem.base.size:
            return Access(f"[sp, {SLOT}]", frame=FrameRef(mem.base, mem.offset, size))
        mem = self.base_register(mem)
        if mem.index and mem.scale in (1, size) and mem.offset in ROW_OFFSETS:  # a loop can add it just once
            mem = Mem(self.new("lea", 8, Mem(mem.base, mem.offset)), 0, mem.index, mem.scale)
        assert isinstance(mem.base, Reg)
        if mem.index and not mem.offset and mem.scale in (1, size):
            shift = f", lsl #{exponent(size)}" if mem.scale > 1 else ""
            return Access(f"[{mem.base}, {mem.index}{shift}]", (mem.base, mem.index))
        base, offset = self.flatten(mem)
        if immediates.is_offset(offset, size):
            return Access(f"[{base}, #{offset}]" if offset else f"[{base}]", (base,))
        far = self.reg(8, offset)
        return Access(f"[{base}, {far}]", (base, far))

    def indexes(self, scalar: Scalar, scale: int) -> bool:
        return scale in (1, scalar.size)

    def steps(self, scalar: Scalar, stride: int) -> bool:
        return abs(stride) <= LONGEST_STEP

    def copy_text(self, d: Reg, a: Reg) -> str:
        size = min(d.size, a.size)
        if size == 16:
            return f"mov {d:v}.16b, {a:v}.16b"
        return f"{'mov' if d.bank == a.bank == 'int' else 'fmov'} {d:{_view(size, d)}}, {a:{_view(size, a)}}"

    def constant(self, size: int, d: Reg, value: int) -> None:
        size = 4 if 0 <= value < 1 << 32 else size
        for step, text in enumerate(immediates.build(f"{d:{VIEWS[size]}}", value, 8 * size)):
            self.emit(text, d, d if step else None)

    def extend(self, size: int, d: Reg, a: Reg, bits: int, signed: bool) -> None:
        if bits == 32 and not (signed and size == 8):
            self.emit(f"mov {d:w}, {a:w}", d, a)
        else:
            view = VIEWS[size] if signed else "w"
            self.emit(f"{'s' if signed else 'u'}xt{SUFFIXES[bits // 8]} {d:{view}}, {a:w}", d, a)

    def load(self, size: int, d: Reg, mem: Mem, scalar: Scalar) -> None:
        access = self.address(mem, scalar.size)
        if scalar.signed and scalar.size < size:
            self.emit(f"ldrs{SUFFIXES[scalar.size]} {d:{VIEWS[size]}}, {access}", d, access)
        else:
            self.emit(f"ldr{_sized(scalar.size, d)}, {access}", d, access)

    def store(self, size: int, mem: Mem, a: Src) -> None:
        a = self.or_zero(max(size, 4), a)
        access = self.address(mem, size)
        self.emit(f"str{_sized(size, a)}, {access}", None, a, access)

    def slot_address(self, d: Reg, frame: FrameRef) -> None:
        self.emit(f"add {d}, sp, {SLOT}", d).frame = frame

    def symbol_address(self, d: Reg, symbol: Global, offset: int) -> None:
        if symbol.near:
            self.emit(f"adrp {d}, {REF}", d).ref = Ref(relocations.ADRP, symbol.name, offset)
            self.emit(f"add {d}, {d}, {REF}", d, d).ref = Ref(relocations.ADD_LOW, symbol.name, offset)
        else:
            self.emit(f"adrp {d}, {REF}", d).ref = Ref(relocations.GOT_PAGE, symbol.name)
            self.emit(f"ldr {d}, [{d}, {REF}]", d, d).ref = Ref(relocations.GOT_LOW, symbol.name)

    def add(self, size: int, d: Reg, a: Src, b: Src) -> None:
        if isinstance(a, int):
            a, b = b, a
        a = self.reg(size, a)  # here register 31 would be the stack pointer, not zero
        if isinstance(b, int) and (small := immediates.arithmetic(abs(b))):
            self.instruction(size, d, "add" if b >= 0 else "sub", a, last=small)
        else:
            self.instruction(size, d, "add", a, b)

    def sub(self, size: int, d: Reg, a: Src, b: Src) -> None:
        if isinstance(b, int) and immediates.arithmetic(abs(b)):
            self.add(size, d, a, -b)
        else:
            self.instruction(size, d, "sub", a, b)

    def add_scaled(self, size: int, d: Reg, a: Reg, b: Reg, scale: int) -> None:
        if a is self.target.sp:
            a = self.new("move", size, a)
        if (power := exponent(abs(scale))) is not None:
            self.instruction(size, d, "add" if scale > 0 else "sub", a, b, last=f"lsl #{power}" if power else "")
        else:
            self.instruction(size, d, "madd", b, scale, a)

    def multiply(self, size: int, d: Reg, a: Src, b: Src) -> None:
        if isinstance(a, Reg) and isinstance(b, int) and exponent(b - 1):
            self.add_scaled(size, d, a, a, b - 1)
        else:
            self.instruction(size, d, "mul", a, b)

    def multiply_high(self, size: int, d: Reg, a: Src, b: Src, signed: bool) -> None:
        self.instruction(size, d, "smulh" if signed else "umulh", a, b)

    def mulhi(self, size: int, d: Reg, a: Src, b: Src, signed: bool, shift: int = 0) -> None:
        if size == 8:
            return super().mulhi(size, d, a, b, signed, shift)
        a, b, product = self.reg(4, a), self.reg(4, b), self.temp(8)
        self.emit(f"{'s' if signed else 'u'}mull {product:x}, {a:w}, {b:w}", product, a, b)
        if signed and shift:  # the upper half must end up clear
            self.shr(4, d, self.new("shr", 8, product, 32), shift, True)
        else:
            self.copy(d, self.new("shr", 8, product, 32 + shift))

    def divide(self, size: int, d: Reg, a: Src, b: Src, signed: bool) -> None:
        self.instruction(size, d, "sdiv" if signed else "udiv", a, b)

    def remainder(self, size: int, d: Reg, a: Src, b: Src, signed: bool) -> None:
        a, b = self.reg(size, a), self.reg(size, b)
        self.instruction(size, d, "msub", self.new("divide", size, a, b, signed), b, a)

    def logic(self, size: int, d: Reg, a: Src, b: Src, op: str) -> None:
        if isinstance(a, int):
            a, b = b, a
        if isinstance(b, int) and immediates.is_bitmask(b, 8 * size):
            self.instruction(size, d, NAMES[op], a, last=f"#{b % (1 << 8 * size):#x}")
        else:
            self.instruction(size, d, NAMES[op], a, b)

    def shift(self, size: int, d: Reg, a: Src, b: Src, op: str) -> None:
        if isinstance(b, int):
            self.instruction(size, d, NAMES[op], a, last=f"#{b}")
        else:
            self.instruction(size, d, NAMES[op], a, b)

    def neg(self, size: int, d: Reg, a: Reg) -> None:
        self.instruction(size, d, "neg", a)

    def not_(self, size: int, d: Reg, a: Reg) -> None:
        self.instruction(size, d, "mvn", a)

    def abs(self, size: int, d: Reg, a: Reg) -> None:
        self.instruction(size, d, "cneg", a, last=self.compare(Test("lt", size, a, 0)))

    def clz(self, size: int, d: Reg, a: Reg) -> None:
        self.instruction(size, d, "clz", a)

    def ctz(self, size: int, d: Reg, a: Reg) -> None:
        self.clz(size, d, self.new("instruction", size, "rbit", a))

    def bswap(self, size: int, d: Reg, a: Reg) -> None:
        self.instruction(size, d, "rev", a)

    def insert(self, size: int, d: Reg, old: Reg, a: Src, shift: int, bits: int) -> None:
        a, work, view = self.or_zero(size, a), self.new("move", size, old), VIEWS[size]
        self.emit(f"bfi {work:{view}}, {a:{view}}, #{shift}, #{bits}", work, work, a)
        self.copy(d, work)

    def compare(self, test: Test) -> str:
        """Set the flags, and return the condition code that then means the test."""
        if test.cc in FLOAT_CODES:
            view = FLOAT_VIEWS[test.size]
            self.emit(f"fcmp {test.a:{view}}, {test.b:{view}}", None, test.a, test.b)
            return FLOAT_CODES[test.cc]
        a, b, view = self.reg(test.size, test.a), test.b, VIEWS[test.size]
        if isinstance(b, int) and (small := immediates.arithmetic(abs(b))):
            self.emit(f"{'cmp' if b >= 0 else 'cmn'} {a:{view}}, {small}", None, a)
        else:
            b = self.reg(test.size, b)
            self.emit(f"cmp {a:{view}}, {b:{view}}", None, a, b)
        return CODES[test.cc]

    def branch(self, test: Test, label: Label) -> None:
        if test.b == 0 and test.cc in ("eq", "ne", "lt", "ge"):
            a = self.reg(test.size, test.a)
            kind, bit = ("cb", "") if test.cc in ("eq", "ne") else ("tb", f", #{8 * test.size - 1}")
            texts = [f"{kind}{ending} {a:{VIEWS[test.size]}}{bit}, {REF}" for ending in ("z", "nz")]
            taken, other = texts if test.cc in ("eq", "ge") else texts[::-1]
            self.branch_on(taken, other, label, a)
        else:
            code = self.compare(test)
            self.branch_on(f"b.{code} {REF}", f"b.{opposite(code)} {REF}", label)

    def set(self, size: int, d: Reg, test: Test) -> None:
        self.instruction(4, d, "cset", last=self.compare(test))

    def select(self, size: int, d: Reg, test: Test, a: Src, b: Src) -> None:
        self.instruction(size, d, "csel", a, b, last=self.compare(test))

    def fuse(self, first: Ins, second: Ins, reg: Reg, adjacent: bool) -> bool:
        producer, result, *sources = split(first.text)
        if producer == "sxtw":  # an address can extend its own index
            text = re.sub(rf", \{{{reg.key}\[n\]\}}(?:, lsl( #\d))?\]$", rf", {sources[0]}, sxtw\1]", second.text)
            second.text, changed = text, text != second.text
            return changed
        if producer == "and" and second.text.startswith("cb") and sources[1][0] == "#" and result in second.text:
            if (bit := exponent(int(sources[1][1:], 0))) is None:
                return False
            texts = (
                f"tb{text[2:]}".replace(result, f"{sources[0]}, #{bit}") for text in (second.text, second.opposite)
            )
            second.text, second.opposite = texts
            return True
        return FUSIONS.fuse(first, second, reg)

    def absorb(self, first: Ins, second: Ins, following: str) -> bool:
        return fuse_post_increment(first, second)

    def jump_to(self, address: Reg, labels: tuple[Label, ...]) -> None:
        self.leave(JUMP, f"br {address}", labels, address)

    def call(self, callee: Global | Reg, tail: bool) -> Ins:
        if isinstance(callee, Reg):
            return self.emit(f"{'br' if tail else 'blr'} {callee}", None, callee)
        ins = self.emit(f"{'b' if tail else 'bl'} {REF}")
        ins.ref = Ref(relocations.JUMP if tail else relocations.CALL, callee.name)
        return ins

    def tail(self, callee: Global | Reg, busy: Collection[Register]) -> Ins:
        if isinstance(callee, Reg):  # a landing pad for calls takes a jump only through x16 or x17
            free = tuple(r for r in callee.choices if r in self.target.call_scratch and r not in busy)
            callee.choices = free or callee.choices
        return self.call(callee, True)

    # The carry chain

    def carry_operands(self, size: int, a: Src, b: Src) -> tuple[Src, Src]:
        return self.or_zero(size, a), self.or_zero(size, b)

    def flag_add(self, size: int, d: Reg, a: Src, b: Src, with_carry: bool, subtract: bool) -> None:
        self.instruction(size, d, CARRY_NAMES[with_carry, subtract], a, b)

    def flag_from(self, carry: Reg, subtract: bool) -> None:
        self.emit(f"cmp wzr, {carry:w}" if subtract else f"cmp {carry:w}, #1", None, carry)

    def flag_to(self, d: Reg, subtract: bool) -> None:
        self.instruction(4, d, "cset", last=CARRY_CODES[subtract])

    # Vectors

    @cached_property
    def pinned(self) -> dict[Register, Reg]:
        """The variables that register lists have tied to one register each."""
        return {}

    def vector_temp(self, scalar: Scalar) -> Reg:
        if scalar.kind != "vector" or scalar.size not in (8, 16):
            raise Error(f"aarch64 has no register for {scalar}; its vectors take 8 or 16 bytes")
        return self.temp(scalar.size, "float")

    def vector_zero(self, d: Reg) -> None:
        self.emit(f"movi {d:v}.2d, #0", d)

    # Floats

    def convert(self, name: str, size: int, d: Reg, from_size: int, a: Reg) -> None:
        self.emit(f"{name} {d:{_view(size, d)}}, {a:{_view(from_size, a)}}", d, a)

    def float_op(self, size: int, d: Reg, op: str, *sources: Reg) -> None:
        self.instruction(size, d, f"f{op}", *sources)

    def float_extreme(self, size: int, d: Reg, op: str, a: Reg, b: Reg) -> None:
        self.instruction(size, d, f"f{op}nm", a, b)

    def float_select(self, size: int, d: Reg, test: Test, a: Reg, b: Reg) -> None:
        self.instruction(size, d, "fcsel", a, b, last=self.compare(test))

    def float_constant(self, size: int, d: Reg, bits: int) -> None:
        if small := float_immediate(size, bits):
            self.instruction(size, d, "fmov", last=small)
        else:
            super().float_constant(size, d, bits)

    def float_resize(self, size: int, d: Reg, a: Reg) -> None:
        self.convert("fcvt", size, d, 8 if size == 4 else 4, a)

    def float_from_int(self, size: int, d: Reg, a: Reg, scalar: Scalar) -> None:
        self.convert("scvtf" if scalar.signed else "ucvtf", size, d, scalar.size, a)

    def int_from_float(self, size: int, d: Reg, a: Reg, float_size: int, signed: bool) -> None:
        self.convert("fcvtzs" if signed else "fcvtzu", size, d, float_size, a)

    def float_from_bits(self, size: int, d: Reg, words: Sequence[Src]) -> None:
        self.convert("fmov", size, d, size, self.or_zero(size, words[0]))

    def float_to_bits(self, size: int, a: Reg) -> list[Reg]:
        bits = self.temp(size)
        self.convert("fmov", size, bits, size, a)
        return [bits]


def _view(size: int, reg: Reg) -> str:
    return (FLOAT_VIEWS if reg.bank == "float" else VIEWS)[size]


def _sized(size: int, reg: Reg) -> str:
    """The end of a load's or a store's name, and its register."""
    return f"{SUFFIXES[size]} {reg:w}" if size < 4 else f" {reg:{_view(size, reg)}}"
