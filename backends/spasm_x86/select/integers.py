"""Integer instructions. Most have two operands, so `d = a op b` copies `a` to `d` first."""

from __future__ import annotations

from spasm.base.layout import Scalar
from spasm.base.numbers import wrap
from spasm.ir.code import JUMP, REF, SLOT, FrameRef, Global, Ins, Label, Mem, Ref, Reg, Register, Slot
from spasm.target.carry import CarryFlagSelector
from spasm.target.primitives import NEAR_OFFSET, Access, Src, Test, exponent

from .. import relocations
from ..cpus import X86Processor
from ..frame import displacement
from ..registers import POINTERS, VIEWS
from . import fusions

IMM32 = range(-(1 << 31), 1 << 31)
DISPLACEMENT = range(-(1 << 30), 1 << 30)
# In the order of their encodings, so each sits beside its opposite.
CONDITIONS = ["o", "no", "b", "ae", "e", "ne", "be", "a", "s", "ns", "p", "np", "l", "ge", "le", "g"]
CODES = {"eq": "e", "ne": "ne", "lt": "l", "le": "le", "gt": "g", "ge": "ge",
         "ltu": "b", "leu": "be", "gtu": "a", "geu": "ae"}  # fmt: skip
LEA_FACTORS = (3, 5, 9)


class IntegerSelector(CarryFlagSelector):
    target: X86Processor
    fusable_prefixes = ("mov ", "movss ", "movsd ", "add ", "sub ", "and ", "or ", "xor ")
    fuses_again = True
    free_scales = (1, 2, 4, 8)
    jump_text, return_text, trap_text, pause_text = f"jmp {REF}", "ret", "ud2", "pause"
    memory_sources = frozenset({"add", "sub", "mul", "and_", "or_", "xor"})
    memory_updates = frozenset({"add", "sub", "and_", "or_", "xor"})

    def fixed(self, stem: str) -> Register:
        """A register that an instruction insists on."""
        register = self.target.register_file.ints[stem]
        self.borrowed.add(register)
        return register

    def address(self, mem: Mem, size: int = 0) -> Access:
        """A memory operand; with no size, one for `lea`."""
        base, offset, index, scale = mem.base, mem.offset, mem.index, mem.scale
        pointer = f"{POINTERS[size]} " if size else ""
        if isinstance(base, Global) and base.near and index is None and offset in NEAR_OFFSET:
            return self.symbolic(base, offset, pointer)
        if not isinstance(base, Slot) or offset not in DISPLACEMENT:
            mem = self.base_register(mem)
            base, offset = mem.base, mem.offset
        if offset not in DISPLACEMENT:
            base, offset = self.new("add", self.word, self.reg(self.word, offset), base), 0
        regs: tuple[Reg, ...] = ()
        scaled = ""
        if index and scale:
            if scale not in self.free_scales:
                kept = next(step for step in (8, 4, 2, 1) if scale % step == 0)
                index, scale = self.times(index, scale // kept), kept
            regs, scaled = (index,), f" + {index}*{scale}" if scale > 1 else f" + {index}"
        if isinstance(base, Slot):
            return Access(f"{pointer}[{self.target.sp}{scaled} + {SLOT}]", regs, FrameRef(base, offset, size))
        assert isinstance(base, Reg)
        return Access(f"{pointer}[{base}{scaled}{displacement(offset)}]", (base, *regs))

    def index_cost(self, scale: int) -> int:
        return 0 if scale in self.free_scales else 2

    def times(self, a: Reg, factor: int) -> Reg:
        """A product that leaves the flags alone, as an operand of a native instruction must."""
        if factor == 1:
            return a
        if factor < 0:
            return self.new("add", self.word, self.new("not_", self.word, self.times(a, -factor)), 1)
        step = next(step for step in (8, 4, 2) if factor % step < 2)
        d, part = self.temp(self.word), self.times(a, factor // step)
        base = a if factor % step else part if step == 2 else None
        scaled = f"{part}" if base and factor % 2 == 0 else f"{part}*{step}"
        self.emit(f"lea {d}, [{base} + {scaled}]" if base else f"lea {d}, [{scaled}]", d, base, part).pure = True
        return d

    def symbolic(self, symbol: Global, offset: int, pointer: str) -> Access:
        """A near symbol's memory, or a far one's entry in the GOT."""
        ref = Ref(relocations.PC32 if symbol.near else relocations.GOT_LOAD, symbol.name, offset)
        return Access(f"{pointer}[rip + {REF}]", ref=ref)

    def byte_register(self, a: Reg | None = None) -> Reg:
        """`a`, or a new register, where its low byte has a name."""
        return a or self.temp(4)

    def operand(self, size: int, a: Src | Mem) -> tuple[str, object]:
        """The text of a last operand, and what it reads."""
        if isinstance(a, Mem):
            access = self.address(a, size)
            return access.text, access
        if isinstance(a, int):
            if a in IMM32:
                return str(a), None
            a = self.reg(size, a)
        if size == 1:
            a = self.byte_register(a)
        return f"{a:{VIEWS[size]}}", a

    def in_place(self, name: str, size: int, d: Reg, a: Src, b: Src | Mem | None = None) -> None:
        """`d = a`, and then `name d, b`."""
        text, source = ("", None) if b is None else self.operand(size, b)
        clash = d is not a and (source is d or (isinstance(source, Access) and d in source.regs))
        work = self.temp(size) if clash else d
        self.move(size, work, a)
        rest = f", {text}" if text else ""
        self.emit(f"{name} {work:{VIEWS[size]}}{rest}", work, work, source)
        self.move(size, d, work)

    def commuting(self, name: str, size: int, d: Reg, a: Src, b: Src | Mem) -> None:
        """As `in_place`, with the sources swapped where that spares a copy."""
        if not isinstance(b, Mem) and (b is d or isinstance(a, int) or (a is not d and self.just_made(b))):
            a, b = b, a
        self.in_place(name, size, d, a, b)

    def just_made(self, a: Src) -> bool:
        """Whether the operation being selected has just computed `a`, so that it is likely free to be overwritten."""
        return bool(self.code) and self.code[-1].defs == (a,) and self.code[-1].where is self.where

    def copy_text(self, d: Reg, a: Reg) -> str:
        view = VIEWS[min(d.size, a.size)]
        return f"mov {d:{view}}, {a:{view}}"

    def constant(self, size: int, d: Reg, value: int) -> None:
        if value == 0:
            self.emit(f"xor {d:d}, {d:d}", d)
        elif size == 4 or 0 <= value < 1 << 32:
            self.emit(f"mov {d:d}, {value}", d)
        else:
            self.emit(f"{'mov' if value in IMM32 else 'movabs'} {d:q}, {value}", d)

    def widen(self, size: int, d: Reg, text: str, source: object, bits: int, signed: bool) -> None:
        """Extend `bits` bits of a register or of memory. `text` and `source` are what `operand` returns."""
        if bits == 8 * size or (bits == 32 and not signed):
            self.emit(f"mov {d:{VIEWS[bits // 8]}}, {text}", d, source)
        elif signed:
            self.emit(f"{'movsxd' if bits == 32 else 'movsx'} {d:{VIEWS[size]}}, {text}", d, source)
        else:
            self.emit(f"movzx {d:d}, {text}", d, source)

    def extend(self, size: int, d: Reg, a: Reg, bits: int, signed: bool) -> None:
        self.widen(size, d, *self.operand(bits // 8, a), bits, signed)

    def load(self, size: int, d: Reg, mem: Mem, scalar: Scalar) -> None:
        self.widen(size, d, *self.operand(scalar.size, mem), scalar.bits, scalar.signed)

    def store(self, size: int, mem: Mem, a: Src) -> None:
        self.update("mov", size, mem, a)

    def update(self, op: str, size: int, mem: Mem, b: Src) -> None:
        access = self.address(mem, size)
        text, source = self.operand(size, wrap(b, 8 * size, True) if isinstance(b, int) else b)
        self.emit(f"{op.rstrip('_')} {access}, {text}", None, access, source)

    def lea(self, size: int, d: Reg, mem: Mem) -> None:
        if (
            not isinstance(mem.base, Slot)
            and mem.index is None
            and not (isinstance(mem.base, Global) and mem.base.near)
        ):
            return super().lea(size, d, mem)
        access = self.address(mem)
        self.emit(f"lea {d:{VIEWS[size]}}, {access}", d, access)

    def slot_address(self, d: Reg, frame: FrameRef) -> None:
        self.emit(f"lea {d}, [{self.target.sp} + {SLOT}]", d).frame = frame

    def symbol_address(self, d: Reg, symbol: Global, offset: int) -> None:
        access = self.symbolic(symbol, offset, "" if symbol.near else f"{POINTERS[self.word]} ")
        self.emit(f"{'lea' if symbol.near else 'mov'} {d}, {access}", d, access)

    def add(self, size: int, d: Reg, a: Src, b: Src | Mem) -> None:
        if b == 0 and size == self.word:
            self.move(size, d, a)
        elif d is a or d is b or isinstance(a, int) or isinstance(b, Mem) or (isinstance(b, int) and b not in IMM32):
            self.commuting("add", size, d, a, b)
        else:
            rest = displacement(b) if isinstance(b, int) else f" + {b}"
            self.emit(f"lea {d:{VIEWS[size]}}, [{a}{rest}]", d, a, b)

    def sub(self, size: int, d: Reg, a: Src, b: Src | Mem) -> None:
        if d is not a and isinstance(b, int) and -b in IMM32:
            self.add(size, d, a, -b)
        else:
            self.in_place("sub", size, d, a, b)

    def add_scaled(self, size: int, d: Reg, a: Reg, b: Reg, scale: int) -> None:
        if scale in (2, 4, 8):
            self.lea(size, d, Mem(a, 0, b, scale))
        else:
            super().add_scaled(size, d, a, b, scale)

    def multiply(self, size: int, d: Reg, a: Src, b: Src | Mem) -> None:
        if isinstance(b, int) and b in IMM32:
            self.multiply_by_literal(size, d, self.reg(size, a), b)
        elif isinstance(b, Mem):
            self.in_place("imul", size, d, a, b)
        else:
            self.commuting("imul", size, d, self.reg(size, a), self.reg(size, b))

    def multiply_by_literal(self, size: int, d: Reg, a: Reg, b: int) -> None:
        """`imul` takes three cycles, so two steps of one each are quicker, where there are registers for them."""
        view = VIEWS[size]
        may_split = self.word == 8 and b > 2 and a.virtual
        step = next((n for n in LEA_FACTORS if b % n == 0 and (b // n in LEA_FACTORS or exponent(b // n))), None)
        if b in LEA_FACTORS:
            self.emit(f"lea {d:{view}}, [{a} + {a}*{b - 1}]", d, a)
        elif may_split and step:
            self.mul(size, d, self.new("multiply", size, a, step), b // step)
        elif may_split and (power := exponent(b - 1)):
            self.add(size, d, self.new("shl", size, a, power), a)
        elif may_split and (power := exponent(b + 1)):
            self.sub(size, d, self.new("shl", size, a, power), a)
        else:
            self.emit(f"imul {d:{view}}, {a:{view}}, {b}", d, a)

    def mul(self, size: int, d: Reg, a: Src, b: Src | Mem) -> None:
        if isinstance(b, Mem):
            self.multiply(size, d, a, b)
        else:
            super().mul(size, d, a, b)

    def long_multiply(self, size: int, a: Src, b: Src, signed: bool) -> tuple[Register, Register]:
        b, low, high = self.reg(size, b), self.fixed("ax"), self.fixed("dx")
        self.move(size, low, a)
        self.emit(f"{'imul' if signed else 'mul'} {b:{VIEWS[size]}}", None, low, b).defs = (low, high)
        return low, high

    def multiply_high(self, size: int, d: Reg, a: Src, b: Src, signed: bool) -> None:
        self.copy(d, self.long_multiply(size, a, b, signed)[1])

    def full_product(self, a: Src, b: Src, signed: bool) -> tuple[Reg, Reg]:
        low, high = self.long_multiply(self.word, a, b, signed)
        return self.new("move", self.word, low), self.new("move", self.word, high)

    def divide(self, size: int, d: Reg, a: Src, b: Src, signed: bool, wanted: str = "ax") -> None:
        """`wanted` is "ax" for the quotient, or "dx" for the remainder."""
        result, done = self.temp(size), Label("divided")
        if signed and (isinstance(b, Reg) or b == -1):  # idiv would trap where the quotient should wrap
            self.move(size, result, self.new("neg", size, self.reg(size, a)) if wanted == "ax" else 0)
            self.branch(Test("eq", size, b, -1), done)
        b, low, high = self.reg(size, b), self.fixed("ax"), self.fixed("dx")
        self.move(size, low, a)
        if signed:
            self.emit("cqo" if size == 8 else "cdq", high, low)
        else:
            self.constant(4, high, 0)
        self.emit(f"{'idiv' if signed else 'div'} {b:{VIEWS[size]}}", None, low, high, b).defs = (low, high)
        self.copy(result, self.fixed(wanted))
        self.label(done)
        self.copy(d, result)

    def remainder(self, size: int, d: Reg, a: Src, b: Src, signed: bool) -> None:
        self.divide(size, d, a, b, signed, "dx")

    def logic(self, size: int, d: Reg, a: Src, b: Src | Mem, op: str) -> None:
        if op == "and" and isinstance(a, Reg) and isinstance(b, int):
            if b in (0xFFFF, 0xFFFFFFFF) or (b == 0xFF and self.word == 8):  # on i386 few registers have a low byte
                return self.extend(size, d, a, b.bit_length(), False)
            if b in IMM32 and b >= 0:
                size = 4  # the same result, in a shorter encoding
        self.commuting(op, size, d, a, b)

    def shift(self, size: int, d: Reg, a: Src, b: Src, op: str) -> None:
        view = VIEWS[size]
        if isinstance(b, int):
            if b == 0 and size < self.word:  # a shift by 0 may not clear the upper half
                self.extend(size, d, self.reg(size, a), 32, False)
            elif op == "shl" and b == 1 and isinstance(a, Reg) and a.virtual:
                self.add(size, d, a, a)
            else:
                self.in_place(op, size, d, a, b)
        elif "bmi2" in self.target.features and op[0] == "s":
            a = self.reg(size, a)
            self.emit(f"{op}x {d:{view}}, {a:{view}}, {b:{view}}", d, a, b)
        else:
            work, count = self.new("move", size, a), self.fixed("cx")
            self.copy(count, b)
            self.emit(f"{op} {work:{view}}, cl", work, work, count)
            self.copy(d, work)

    def rol(self, size: int, d: Reg, a: Src, b: Src) -> None:
        self.shift(size, d, a, b, "rol")

    def ror(self, size: int, d: Reg, a: Src, b: Src) -> None:
        self.shift(size, d, a, b, "ror")

    def neg(self, size: int, d: Reg, a: Reg) -> None:
        self.in_place("neg", size, d, a)

    def not_(self, size: int, d: Reg, a: Reg) -> None:
        self.in_place("not", size, d, a)

    def bswap(self, size: int, d: Reg, a: Reg) -> None:
        self.in_place("bswap", size, d, a)

    def abs(self, size: int, d: Reg, a: Reg) -> None:
        self.choose(size, d, "s", a, self.new("neg", size, a))

    def unary(self, size: int, d: Reg, name: str, a: Reg) -> None:
        self.emit(f"{name} {d:{VIEWS[size]}}, {a:{VIEWS[size]}}", d, a)

    def popcnt(self, size: int, d: Reg, a: Reg) -> None:
        if "popcnt" not in self.target.features:
            return super().popcnt(size, d, a)
        self.unary(size, d, "popcnt", a)

    def clz(self, size: int, d: Reg, a: Reg) -> None:
        if "lzcnt" in self.target.features:
            return self.unary(size, d, "lzcnt", a)
        # bsr gives the place of the top bit, and xor with width - 1 turns that into a count. It turns `if_zero` into
        # the width.
        if_zero = self.reg(size, 16 * size - 1)
        self.xor(size, d, self.new("choose", size, "e", if_zero, self.new("unary", size, "bsr", a)), 8 * size - 1)

    def ctz(self, size: int, d: Reg, a: Reg) -> None:
        if "bmi1" in self.target.features:
            return self.unary(size, d, "tzcnt", a)
        if_zero = self.reg(size, 8 * size)
        self.choose(size, d, "e", if_zero, self.new("unary", size, "bsf", a))

    def insert(self, size: int, d: Reg, old: Reg, a: Src, shift: int, bits: int) -> None:
        if shift or bits not in (8, 16) or d is not old or d.virtual:
            return super().insert(size, d, old, a, shift, bits)
        self.in_place("mov", bits // 8, d, d, a)

    def compare(self, test: Test) -> str:
        """Set the flags, and return the condition code that then means the test."""
        a, view = self.reg(test.size, test.a), VIEWS[test.size]
        if test.b == 0:
            self.emit(f"test {a:{view}}, {a:{view}}", None, a)
        else:
            text, source = self.operand(test.size, test.b)
            self.emit(f"cmp {a:{view}}, {text}", None, a, source)
        return CODES[test.cc]

    def branch(self, test: Test, label: Label) -> None:
        self.jump_on(self.compare(test), label)

    def jump_on(self, code: str, label: Label) -> None:
        self.branch_on(f"j{code} {REF}", f"j{CONDITIONS[CONDITIONS.index(code) ^ 1]} {REF}", label)

    def set(self, size: int, d: Reg, test: Test) -> None:
        self.from_flags(d, self.compare(test))

    def from_flags(self, d: Reg, code: str) -> None:
        flag = self.byte_register()
        self.emit(f"set{code} {flag:b}", flag)
        self.extend(4, d, flag, 8, False)

    def select(self, size: int, d: Reg, test: Test, a: Src, b: Src) -> None:
        if a is d:
            test, a, b = test.opposite(), b, a
        a, b = self.reg(size, a), self.reg(size, b)  # first, since making a zero changes the flags
        self.choose(size, d, self.compare(test), a, b)

    def choose(self, size: int, d: Reg, code: str, a: Reg, b: Reg) -> None:
        """`d = a` if the flags meet the condition code, and `d = b` if not."""
        self.in_place(f"cmov{code}", size, d, b, a)

    def carry_operands(self, size: int, a: Src, b: Src) -> tuple[Src, Src]:
        if a == 0:  # a zero is usually made by xor, which would clear the carry
            a = self.temp(size)
            self.emit(f"mov {a:d}, 0", a)
        return a, b if isinstance(b, int) and b in IMM32 else self.reg(size, b)

    def flag_add(self, size: int, d: Reg, a: Src, b: Src, with_carry: bool, subtract: bool) -> None:
        plain, carrying = ("sub", "sbb") if subtract else ("add", "adc")
        self.in_place(carrying if with_carry else plain, size, d, a, b)

    def flag_from(self, carry: Reg, subtract: bool) -> None:
        self.emit(f"bt {carry:d}, 0", None, carry)

    def flag_to(self, d: Reg, subtract: bool) -> None:
        self.from_flags(d, "b")

    def jump_to(self, address: Reg, labels: tuple[Label, ...]) -> None:
        self.leave(JUMP, f"jmp {address}", labels, address)

    def call(self, callee: Global | Reg, tail: bool) -> Ins:
        name = "jmp" if tail else "call"
        if isinstance(callee, Reg):
            return self.emit(f"{name} {callee}", None, callee)
        ins = self.emit(f"{name} {REF}")
        ins.ref = Ref(relocations.PLT32 if self.word == 8 else relocations.PC32_386, callee.name)
        return ins

    def fold(self, ins: Ins, reg: Reg, slot: Slot) -> bool:
        if not fusions.with_memory(ins, reg, f"[{self.target.sp} + {SLOT}]", slot.size, self.word):
            return False
        ins.frame = FrameRef(slot, 0, slot.size)
        return True

    def fuse(self, first: Ins, second: Ins, reg: Reg, adjacent: bool) -> bool:
        if adjacent and " ptr " in first.text and fusions.load_and_use(first, second, reg, self.word):
            return True
        return second.text.startswith("test ") and (
            fusions.mask_and_test(first, second) or fusions.copy_and_test(first, second, reg)
        )

    def absorb(self, first: Ins, second: Ins, following: str) -> bool:
        """Whether `second` is a test that `first`, being arithmetic, has made needless by setting the zero flag."""
        if not following.startswith(("je ", "jne ")):
            return False
        name, result = first.text.partition(",")[0].split(" ", 1)
        return name[:3] != "mov" and second.text == f"test {result}, {result}"
