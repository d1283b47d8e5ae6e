"""Instructions for A32. Those that nothing may come between are one `Ins`, joined by "; "."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

from spasm.base.errors import Error
from spasm.base.layout import Scalar
from spasm.ir.code import JUMP, REF, SLOT, FrameRef, Global, Ins, Label, Mem, Ref, Reg, Register, Slot, parts_of
from spasm.target.primitives import NEAR_OFFSET, Access, Src, Test, exponent

from ..common.conditions import CARRY_CODES, CARRY_NAMES, CODES, FLOAT_CODES, opposite
from ..common.floats import float_immediate
from ..common.fusions import FUSABLE_PREFIXES, LONGEST_STEP, Fusions, add_float_product, fuse_post_increment, split
from ..common.select import NAMES, ArmSelector
from . import immediates, relocations
from .registers import FLOATS

SUFFIXES = {1: "b", 2: "h", 4: ""}
FUSIONS = Fusions({"add": "mla", "sub": "mls"}, {"and": "bic"}, {"add", "sub", "and", "orr", "eor", "cmp"})


class A32Selector(ArmSelector):
    fusable_prefixes: tuple[str, ...] = (*FUSABLE_PREFIXES, "vmul")
    compares_pairs = adds_products = True
    return_text = "bx lr"
    operand = staticmethod(immediates.operand)
    offsets = immediates.OFFSETS

    @cached_property
    def float_choices(self) -> dict[int, tuple[Register, ...]]:
        """The registers of each size. Those that hold no s register come first: a single has nowhere else to go."""
        present = parts_of(self.choices["float"])

        def cost(register: Register) -> tuple[bool, bool]:
            return register.parts[0] in self.kept, register.parts[0].size == 4

        return {
            size: tuple(sorted((r for r in registers if present.issuperset(r.parts)), key=cost))
            for size, registers in FLOATS.items()
        }

    def temp(self, size: int, bank: str = "int") -> Reg:
        if bank == "int":
            return super().temp(size)
        reg = super().temp(size, "float")
        reg.bank, reg.choices = bank, self.float_choices[size]
        return reg

    def instruction(self, d: Reg | None, name: str, *sources: Src, last: str = "") -> Ins:
        """An instruction whose operands are all registers, but for `last`."""
        regs = [self.reg(4, source) for source in sources]
        return self.emit(f"{name} {', '.join(f'{x}' for x in (d, *regs, last) if x)}", d, *regs)

    def flexible(self, d: Reg | None, name: str, *sources: Src, twin: tuple[str, int] | None = None) -> None:
        """An instruction whose last source may be a literal. `twin` is another name and literal that do the same."""
        *first, last = sources
        for choice, value in [(name, last), twin or (name, last)]:
            if isinstance(value, int) and (small := self.operand(value)):
                self.instruction(d, choice, *first, last=small)
                return
        self.instruction(d, name, *sources)

    def conditional(self, name: str, code: str, operands: str, suffix: str = "") -> str:
        return f"{name}{code}{suffix} {operands}"

    def scales(self, name: str) -> tuple[int, ...]:
        """What a load or a store can multiply an index by."""
        if name[0] == "v":
            return ()
        return (1, 2, 4, 8) if self.offsets[name] is immediates.WIDE else (1,)

    def address(self, mem: Mem, name: str, size: int) -> Access:
        if isinstance(mem.base, Slot) and mem.index is None and 0 <= mem.offset <= mem.base.size:
            return Access(f"[sp, {SLOT}]", frame=FrameRef(mem.base, mem.offset, size))
        mem, offsets = self.base_register(mem), self.offsets[name]
        assert isinstance(mem.base, Reg)
        if mem.index and not mem.offset and mem.scale in self.scales(name):
            shift = f", lsl #{exponent(mem.scale)}" if mem.scale > 1 else ""
            return Access(f"[{mem.base}, {mem.index}{shift}]", (mem.base, mem.index))
        base, offset = self.flatten(mem)
        if offset not in offsets:
            base, offset = self.new("add", 4, base, offset), 0
        return Access(f"[{base}, #{offset}]" if offset else f"[{base}]", (base,))

    def indexes(self, scalar: Scalar, scale: int) -> bool:
        return scalar.kind in ("int", "bool") and scalar.size <= 4 and scale in self.scales(_load_name(scalar))

    def steps(self, scalar: Scalar, stride: int) -> bool:
        return stride == scalar.size if scalar.kind == "float" else abs(stride) <= LONGEST_STEP

    def pointer(self, mem: Mem) -> Reg:
        """An address in one register, for the instructions that take no offset."""
        base, offset = self.flatten(mem)
        return self.new("add", 4, base, offset) if offset else base

    def copy_text(self, d: Reg, a: Reg) -> str:
        if d.bank == a.bank == "int":
            return f"mov {d}, {a}"
        if "int" in (d.bank, a.bank):
            return f"vmov {d}, {a}"
        if "vector" in (d.bank, a.bank):
            _need_size(d, a.size)
            _need_size(a, d.size)
        elif d.size != a.size:
            raise Error("this float does not fill its register; reg= takes S0 to S31 for an f32, and D0 on for an f64")
        return f"vmov {d}, {a}" if d.size == 16 else f"vmov{_type(d.size)} {d}, {a}"

    def constant(self, size: int, d: Reg, value: int) -> None:
        for step, text in enumerate(immediates.build(f"{d}", value, self.operand)):
            self.emit(text, d, d if step else None)

    def extend(self, size: int, d: Reg, a: Reg, bits: int, signed: bool) -> None:
        if bits == 32:
            self.move(size, d, a)
        else:
            self.instruction(d, f"{'s' if signed else 'u'}xt{SUFFIXES[bits // 8]}", a)

    def load(self, size: int, d: Reg, mem: Mem, scalar: Scalar) -> None:
        if scalar.kind == "vector" and not _suits_vldr(d, mem):
            base = self.pointer(mem)
            self.emit(f"vld1.8 {_doubles(d)}, [{base}]", d, base)
            return
        name = "vldr" if d.bank != "int" else _load_name(scalar)
        access = self.address(mem, name, scalar.size)
        self.emit(f"{name} {d}, {access}", d, access)

    def store(self, size: int, mem: Mem, a: Src) -> None:
        a = self.reg(4, a)
        has_neon = "Q15" in self.target.registers
        may_be_vector = a.bank == "vector" or (has_neon and a.bank == "float" and not a.virtual and size > 4)
        if may_be_vector and not _suits_vldr(a, mem):
            _need_size(a, size)
            base = self.pointer(mem)
            self.emit(f"vst1.8 {_doubles(a)}, [{base}]", None, a, base)
            return
        name = "vstr" if a.bank != "int" else f"str{SUFFIXES[size]}"
        access = self.address(mem, name, size)
        self.emit(f"{name} {a}, {access}", None, a, access)

    def slot_address(self, d: Reg, frame: FrameRef) -> None:
        self.emit(f"add {d}, sp, {SLOT}", d).frame = frame

    def symbol_address(self, d: Reg, symbol: Global, offset: int) -> None:
        if not symbol.near:
            # Only a whole word can hold the distance to the GOT, so the code loads one and steps over it.
            ins = self.emit(f"ldr {d}, [pc, #4]; ldr {d}, [pc, {d}]; b .+8; .word {REF}", d)
            ins.ref = Ref(relocations.GOT_PREL, symbol.name, offset)
        elif offset - 16 in NEAR_OFFSET and offset in NEAR_OFFSET:
            self.emit(relocations.near_address(f"{d}"), d).ref = Ref(relocations.MOVW_PREL, symbol.name, offset)
        else:
            start = self.temp(4)
            self.symbol_address(start, symbol, 0)
            self.add(4, d, start, offset)

    def add(self, size: int, d: Reg, a: Src, b: Src) -> None:
        if isinstance(a, int):
            a, b = b, a
        self.flexible(d, "add", a, b, twin=("sub", -b) if isinstance(b, int) else None)

    def sub(self, size: int, d: Reg, a: Src, b: Src) -> None:
        if isinstance(b, int):
            self.flexible(d, "sub", a, b, twin=("add", -b))
        elif isinstance(a, int):
            self.flexible(d, "rsb", b, a)
        else:
            self.instruction(d, "sub", a, b)

    def add_scaled(self, size: int, d: Reg, a: Reg, b: Reg, scale: int) -> None:
        if (power := exponent(abs(scale))) is not None:
            self.instruction(d, "add" if scale > 0 else "sub", a, b, last=f"lsl #{power}" if power else "")
        else:
            self.instruction(d, "mla", b, scale, a)

    def multiply(self, size: int, d: Reg, a: Src, b: Src) -> None:
        if isinstance(a, Reg) and isinstance(b, int) and exponent(b - 1):
            self.add_scaled(size, d, a, a, b - 1)
        else:
            self.instruction(d, "mul", a, b)

    def multiply_high(self, size: int, d: Reg, a: Src, b: Src, signed: bool) -> None:
        self.long_multiply("smull" if signed else "umull", self.temp(4), d, a, b)

    def full_product(self, a: Src, b: Src, signed: bool) -> tuple[Reg, Reg]:
        low, high = self.temp(4), self.temp(4)
        self.long_multiply("smull" if signed else "umull", low, high, a, b)
        return low, high

    def add_product(self, low: Src, high: Src, a: Src, b: Src, signed: bool) -> tuple[Reg, Reg]:
        a, b, total = self.reg(4, a), self.reg(4, b), (self.new("move", 4, low), self.new("move", 4, high))
        self.emit(f"{'s' if signed else 'u'}mlal {total[0]}, {total[1]}, {a}, {b}", None, *total, a, b).defs = total
        return total

    def long_multiply(self, name: str, low: Reg, high: Reg, a: Src, b: Src) -> None:
        a, b = self.reg(4, a), self.reg(4, b)
        self.emit(f"{name} {low}, {high}, {a}, {b}", None, a, b).defs = low, high

    def divide(self, size: int, d: Reg, a: Src, b: Src, signed: bool) -> None:
        self.instruction(d, "sdiv" if signed else "udiv", a, b)

    def remainder(self, size: int, d: Reg, a: Src, b: Src, signed: bool) -> None:
        a, b = self.reg(4, a), self.reg(4, b)
        self.instruction(d, "mls", self.new("divide", 4, a, b, signed), b, a)

    def logic(self, size: int, d: Reg, a: Src, b: Src, op: str) -> None:
        if isinstance(a, int):
            a, b = b, a
        bits = exponent(b + 1) if op == "and" and isinstance(b, int) else None
        if bits and isinstance(b, int) and not self.operand(b) and not self.operand(~b):
            self.instruction(d, "ubfx", a, last=f"#0, #{bits}")
            return
        self.flexible(d, NAMES[op], a, b, twin=("bic", ~b) if op == "and" and isinstance(b, int) else None)

    def shift(self, size: int, d: Reg, a: Src, b: Src, op: str) -> None:
        if b == 0:  # a count of 0 would encode 32, or rrx
            self.move(size, d, a)
        elif isinstance(b, int):
            self.instruction(d, NAMES[op], a, last=f"#{b}")
        else:  # the CPU looks at a whole byte of the count
            self.instruction(d, NAMES[op], a, b if op == "ror" else self.new("and_", 4, b, 31))

    def not_(self, size: int, d: Reg, a: Reg) -> None:
        self.instruction(d, "mvn", a)

    def clz(self, size: int, d: Reg, a: Reg) -> None:
        self.instruction(d, "clz", a)

    def ctz(self, size: int, d: Reg, a: Reg) -> None:
        backwards = self.temp(4)
        self.instruction(backwards, "rbit", a)
        self.clz(size, d, backwards)

    def bswap(self, size: int, d: Reg, a: Reg) -> None:
        self.instruction(d, "rev", a)

    def insert(self, size: int, d: Reg, old: Reg, a: Src, shift: int, bits: int) -> None:
        a, work = self.reg(4, a), self.new("move", 4, old)
        self.emit(f"bfi {work}, {a}, #{shift}, #{bits}", work, work, a)
        self.copy(d, work)

    def compare(self, test: Test) -> str:
        """Set the flags, and return the condition code that then means the test."""
        if test.cc in FLOAT_CODES:
            self.instruction(None, f"vcmp{_type(test.size)}", test.a, test.b)
            self.emit("vmrs APSR_nzcv, fpscr")
            return FLOAT_CODES[test.cc]
        if test.size > 4:
            self.subtract_pairs(test)
        else:
            self.flexible(None, "cmp", test.a, test.b, twin=("cmn", -test.b) if isinstance(test.b, int) else None)
        return CODES[test.cc]

    def branch(self, test: Test, label: Label) -> None:
        code = self.compare(test)
        self.branch_on(f"b{code} {REF}", f"b{opposite(code)} {REF}", label)

    def set_on(self, d: Reg, code: str) -> None:
        self.emit(f"mov {d}, #0; {self.conditional('mov', code, f'{d}, #1')}", d)

    def set(self, size: int, d: Reg, test: Test) -> None:
        self.set_on(d, self.compare(test))

    def select(self, size: int, d: Reg, test: Test, a: Src, b: Src) -> None:
        if a is d or (isinstance(b, int) and isinstance(a, Reg)):  # `b` is moved first, and `a` may be a literal
            test, a, b = test.opposite(), b, a
        self.copy(d, *self.select_pair(test, [a], [b]))

    def select_pair(self, test: Test, a: Sequence[Src], b: Sequence[Src]) -> list[Reg]:
        chosen = [(isinstance(x, int) and self.operand(x)) or self.reg(4, x) for x in a]
        code, results = self.compare(test), [self.new("move", 4, y) for y in b]
        for work, x in zip(results, chosen, strict=True):
            self.emit(self.conditional("mov", code, f"{work}, {x}"), work, work, x)
        return results

    def fuse(self, first: Ins, second: Ins, reg: Reg, adjacent: bool) -> bool:
        if first.text.startswith("vmul"):
            return add_float_product(first, second)
        return FUSIONS.fuse(first, second, reg)

    def absorb(self, first: Ins, second: Ins, following: str) -> bool:
        name, result, *_ = split(first.text)
        tests_zero = second.text == f"cmp {result}, #0" and following.startswith(("beq", "bne"))
        if tests_zero and name in ("add", "sub", "and", "lsl", "lsr") and not first.frame and "; " not in first.text:
            first.text = first.text.replace(name, f"{name}s", 1)
            return True
        return fuse_post_increment(first, second)

    def jump_to(self, address: Reg, labels: tuple[Label, ...]) -> None:
        self.leave(JUMP, f"bx {address}", labels, address)

    def call(self, callee: Global | Reg, tail: bool) -> Ins:
        """To reach Thumb code, the linker turns bl into blx, and gives b a veneer."""
        if isinstance(callee, Reg):
            return self.instruction(None, "bx" if tail else "blx", callee)
        ins = self.emit(f"{'b' if tail else 'bl'} {REF}")
        ins.ref = Ref(relocations.JUMP if tail else relocations.CALL, callee.name)
        return ins

    # The carry chain

    def carry_operands(self, size: int, a: Src, b: Src) -> tuple[Src, Src]:
        return self.reg(4, a), b if isinstance(b, int) and self.operand(b) else self.reg(4, b)

    def flag_add(self, size: int, d: Reg, a: Src, b: Src, with_carry: bool, subtract: bool) -> None:
        self.flexible(d, CARRY_NAMES[with_carry, subtract], a, b)

    def flag_from(self, carry: Reg, subtract: bool) -> None:
        if subtract:
            self.flexible(self.temp(4), "rsbs", carry, 0)
        else:
            self.flexible(None, "cmp", carry, 1)

    def flag_to(self, d: Reg, subtract: bool) -> None:
        self.set_on(d, CARRY_CODES[subtract])

    # Floats

    def float_op(self, size: int, d: Reg, op: str, *sources: Reg) -> None:
        self.instruction(d, f"v{op}{_type(size)}", *sources)

    def float_select(self, size: int, d: Reg, test: Test, a: Reg, b: Reg) -> None:
        code, work = self.compare(test), self.new_float("move", size, b)
        self.emit(self.conditional("vmov", code, f"{work}, {a}", _type(size)), work, work, a)
        self.copy(d, work)

    def float_constant(self, size: int, d: Reg, bits: int) -> None:
        if small := float_immediate(size, bits):
            self.instruction(d, f"vmov{_type(size)}", last=small)
        else:
            super().float_constant(size, d, bits)

    def float_resize(self, size: int, d: Reg, a: Reg) -> None:
        self.instruction(d, "vcvt.f32.f64" if size == 4 else "vcvt.f64.f32", a)

    def float_from_int(self, size: int, d: Reg, a: Reg, scalar: Scalar) -> None:
        bits = self.new_float("float_from_bits", 4, [a])
        self.instruction(d, f"vcvt{_type(size)}.{'s' if scalar.signed else 'u'}32", bits)

    def int_from_float(self, size: int, d: Reg, a: Reg, float_size: int, signed: bool) -> None:
        bits = self.temp(4, "float")
        self.instruction(bits, f"vcvt.{'s' if signed else 'u'}32{_type(float_size)}", a)
        self.instruction(d, "vmov", bits)

    def float_from_bits(self, size: int, d: Reg, words: Sequence[Src]) -> None:
        self.instruction(d, "vmov", *words)

    def float_to_bits(self, size: int, a: Reg) -> list[Reg]:
        words = [self.temp(4) for _ in range(size // 4)]
        self.emit(f"vmov {', '.join(f'{word}' for word in words)}, {a}", None, a).defs = tuple(words)
        return words

    # Vectors. Their bank is "vector", though they share the floats' registers, as they may lie at any address.

    def vector_temp(self, scalar: Scalar) -> Reg:
        if "Q15" not in self.target.registers:
            raise Error(f"the CPU {self.target.cpu} has no register for {scalar}")
        if scalar.kind != "vector" or scalar.size not in (8, 16):
            raise Error(f"{self.target.name} has no register for {scalar}; its vectors have 8 or 16 bytes")
        return self.temp(scalar.size, "vector")

    def vector_zero(self, d: Reg) -> None:
        self.emit(f"vmov.i32 {d}, #0", d)

    def reload(self, reg: Reg, slot: Slot) -> None:
        if reg.size == 16:
            self.emit(_by_halves("vldr", reg), reg).frame = FrameRef(slot, 0, 16)
        else:
            super().reload(reg, slot)

    def save(self, reg: Reg, slot: Slot) -> None:
        if reg.size == 16:
            self.emit(_by_halves("vstr", reg), None, reg).frame = FrameRef(slot, 0, 16)
        else:
            super().save(reg, slot)


def _load_name(scalar: Scalar) -> str:
    return ("ldrs" if scalar.signed and scalar.size < 4 else "ldr") + SUFFIXES[scalar.size]


def _doubles(reg: Reg) -> str:
    return "{{" + (f"{reg:lo}, {reg:hi}" if reg.size == 16 else f"{reg}") + "}}"


def _by_halves(name: str, reg: Reg) -> str:
    return f"{name} {reg:lo}, [sp, {SLOT}]; {name} {reg:hi}, [sp, {SLOT}]"


def _suits_vldr(reg: Reg, mem: Mem) -> bool:
    """vldr and vstr take an offset, but need a word's alignment, which is certain only in the frame."""
    in_frame = isinstance(mem.base, Slot) and mem.base.align >= 4 and mem.index is None
    return reg.size == 8 and in_frame and mem.offset % 4 == 0


def _need_size(reg: Reg, size: int) -> None:
    if not reg.virtual and reg.size != size:
        raise Error(f"{reg} has {reg.size} bytes, so it cannot hold a vector of {size}")


def _type(size: int) -> str:
    return ".f64" if size == 8 else ".f32"
