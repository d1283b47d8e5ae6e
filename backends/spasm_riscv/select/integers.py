"""Integer instructions. On a 64-bit CPU the 4-byte ones end in w, and extend their results by sign."""

from __future__ import annotations

import re
from collections.abc import Collection

from spasm.base.errors import Error
from spasm.base.layout import Scalar
from spasm.base.numbers import wrap
from spasm.ir.code import JUMP, NEXT, REF, SLOT, FrameRef, Global, Ins, Label, Mem, Ref, Reg, Register, Slot
from spasm.target.primitives import OPPOSITE, Access, Src, Test, exponent
from spasm.target.selector import Selector

from .. import relocations
from ..cpus import RiscVProcessor
from ..encoding.fields import IMM12
from .immediates import build

SUFFIXES = {1: "b", 2: "h", 4: "w", 8: "d"}
PREFIXES = {"int": "", "float": "f"}
SHIFTS = {"shl": "sll", "shr": "srl", "sar": "sra", "ror": "ror"}
SMALL_RESULT = re.compile(r"l[bh]u .*|andi .*, \d+|srliw .*, [1-9]\d*")
LOOK_BACK = 8  # how many instructions `is_small` searches


class IntegerSelector(Selector):
    target: RiscVProcessor
    fusable_prefixes = ("srli ",)
    slow_division = False  # gcc also keeps a division by a literal as a division
    jump_text, return_text, trap_text, pause_text = f"j {REF}", "ret", "unimp", "pause"

    def instruction(self, size: int, d: Reg, name: str, *sources: Src, last: int | None = None) -> None:
        regs = [self.or_zero(size, source) for source in sources]
        names = ", ".join([f"{reg}" for reg in (d, *regs)])
        self.emit(f"{name} {names}" if last is None else f"{name} {names}, {last}", d, *regs)

    def or_zero(self, size: int, a: Src) -> Reg:
        return self.target.register_file["zero"] if a == 0 else self.reg(size, a)

    def sized(self, name: str, size: int) -> str:
        return name if size == self.word else f"{name}w"

    def has(self, extension: str) -> bool:
        return extension in self.target.extensions

    def address(self, mem: Mem, size: int) -> Access:
        if isinstance(mem.base, Slot) and mem.index is None and 0 <= mem.offset <= mem.base.size:
            return Access(f"{SLOT}(sp)", frame=FrameRef(mem.base, mem.offset, size))
        mem = self.base_register(mem)
        if mem.offset not in IMM12:  # the upper part goes in before the index, so that a loop can add it just once
            low = wrap(mem.offset, 12, True)
            near = self.new("lea", self.word, Mem(mem.base, wrap(mem.offset - low, 8 * self.word, True)))
            mem = Mem(near, low, mem.index, mem.scale)
        base, offset = self.flatten(mem)
        return Access(f"{offset}({base})", (base,))

    def index_cost(self, scale: int) -> int:
        return 1 if scale == 1 or (scale in (2, 4, 8) and self.has("zba")) else 2

    def copy_text(self, d: Reg, a: Reg) -> str:
        if d.bank == "float":
            return f"fmv.{'d' if min(d.size, a.size) == 8 else 's'} {d}, {a}"
        return f"mv {d}, {a}"

    def constant(self, size: int, d: Reg, value: int) -> None:
        for step, text in enumerate(build(f"{d}", value, 8 * self.word)):
            self.emit(text, d, d if step else None)

    def extend(self, size: int, d: Reg, a: Reg, bits: int, signed: bool) -> None:
        if bits == 32 and (signed or size == 4):
            self.instruction(size, d, "sext.w" if self.word == 8 else "mv", a)
        elif bits == 32 and self.is_small(a):
            self.copy(d, a)
        elif bits == 8 and not signed:
            self.instruction(size, d, "andi", a, last=255)
        elif bits == 32 and self.has("zba"):
            self.instruction(size, d, "add.uw", a, 0)
        elif bits < 32 and self.has("zbb"):
            self.instruction(size, d, f"{'s' if signed else 'z'}ext.{SUFFIXES[bits // 8]}", a)
        else:
            spare = 8 * self.word - bits
            self.shr(self.word, d, self.new("shl", self.word, a, spare), spare, signed)

    def is_small(self, a: Reg) -> bool:
        """Whether `a` was just given a value that is surely from 0 to 2**31 - 1."""
        if not a.virtual:
            return False
        for ins in reversed(self.code[-LOOK_BACK:]):
            if ins.flow != NEXT or ins.native:
                break
            if a in ins.defs:
                return bool(SMALL_RESULT.fullmatch(ins.text))
        return False

    def load(self, size: int, d: Reg, mem: Mem, scalar: Scalar) -> None:
        access = self.address(mem, scalar.size)
        unsigned = d.bank == "int" and not scalar.signed and scalar.size < size
        self.emit(f"{PREFIXES[d.bank]}l{SUFFIXES[scalar.size]}{'u' * unsigned} {d}, {access}", d, access)

    def store(self, size: int, mem: Mem, a: Src) -> None:
        a = self.or_zero(max(size, 4), a)
        access = self.address(mem, size)
        self.emit(f"{PREFIXES[a.bank]}s{SUFFIXES[size]} {a}, {access}", None, a, access)

    def slot_address(self, d: Reg, frame: FrameRef) -> None:
        self.emit(f"addi {d}, sp, {SLOT}", d).frame = frame

    def symbol_address(self, d: Reg, symbol: Global, offset: int, upper: Reg | None = None) -> None:
        upper, anchor = upper or d, Label("pc")
        first = self.emit(f"auipc {upper}, {REF}", upper)
        first.anchor = anchor
        first.ref = Ref(relocations.PC_HIGH if symbol.near else relocations.GOT_HIGH, symbol.name, offset)
        text = f"addi {d}, {upper}, {REF}" if symbol.near else f"l{SUFFIXES[self.word]} {d}, {REF}({upper})"
        self.emit(text, d, upper).ref = Ref(relocations.PC_LOW, anchor)

    def add(self, size: int, d: Reg, a: Src, b: Src) -> None:
        if isinstance(a, int):
            a, b = b, a
        if b == 0 and size == self.word:
            self.move(size, d, a)
        elif isinstance(b, int) and b in IMM12:
            self.instruction(size, d, self.sized("addi", size), a, last=b)
        else:
            self.instruction(size, d, self.sized("add", size), a, b)

    def sub(self, size: int, d: Reg, a: Src, b: Src) -> None:
        if isinstance(b, int) and -b in IMM12:
            self.add(size, d, a, -b)
        else:
            self.instruction(size, d, self.sized("sub", size), a, b)

    def add_scaled(self, size: int, d: Reg, a: Reg, b: Reg, scale: int) -> None:
        if scale == 1:
            self.add(size, d, a, b)
        elif scale in (2, 4, 8) and self.has("zba"):
            self.instruction(size, d, f"sh{exponent(scale)}add", b, a)
        else:
            super().add_scaled(size, d, a, b, scale)

    def m_instruction(self, size: int, d: Reg, name: str, a: Src, b: Src) -> None:
        if not self.has("m"):
            raise Error(f"this needs `{name}`, of the M extension, which {self.target.cpu} lacks")
        self.instruction(size, d, self.sized(name, size), a, b)

    def multiply(self, size: int, d: Reg, a: Src, b: Src) -> None:
        self.m_instruction(size, d, "mul", a, b)

    def multiply_high(self, size: int, d: Reg, a: Src, b: Src, signed: bool) -> None:
        self.m_instruction(size, d, "mulh" if signed else "mulhu", a, b)

    def divide(self, size: int, d: Reg, a: Src, b: Src, signed: bool) -> None:
        self.m_instruction(size, d, "div" if signed else "divu", a, b)

    def remainder(self, size: int, d: Reg, a: Src, b: Src, signed: bool) -> None:
        self.m_instruction(size, d, "rem" if signed else "remu", a, b)

    def logic(self, size: int, d: Reg, a: Src, b: Src, op: str) -> None:
        if isinstance(a, int):
            a, b = b, a
        if b == 0 and op != "and" and size == self.word:
            self.move(size, d, a)
        elif isinstance(b, int) and b in IMM12:
            self.instruction(size, d, f"{op}i", a, last=b)
        elif op == "and" and b == 0xFFFF and isinstance(a, Reg) and self.has("zbb"):
            self.extend(size, d, a, 16, False)
        else:
            self.instruction(size, d, op, a, b)

    def shift(self, size: int, d: Reg, a: Src, b: Src, op: str) -> None:
        if isinstance(b, int):
            self.instruction(size, d, self.sized(f"{SHIFTS[op]}i", size), a, last=b)
        else:
            self.instruction(size, d, self.sized(SHIFTS[op], size), a, b)

    def ror(self, size: int, d: Reg, a: Src, b: Src) -> None:
        if not self.has("zbb"):
            return super().ror(size, d, a, b)
        self.shift(size, d, a, b, "ror")

    def min(self, size: int, d: Reg, a: Src, b: Src, signed: bool) -> None:
        if self.has("zbb"):
            self.instruction(size, d, "min" if signed else "minu", a, b)
        else:
            self.select(size, d, test := self.less(size, a, b, signed), test.a, test.b)

    def max(self, size: int, d: Reg, a: Src, b: Src, signed: bool) -> None:
        if self.has("zbb"):
            self.instruction(size, d, "max" if signed else "maxu", a, b)
        else:
            self.select(size, d, test := self.less(size, a, b, signed), test.b, test.a)

    def less(self, size: int, a: Src, b: Src, signed: bool) -> Test:
        """A zero stays a literal, since a mask alone selects it."""
        return Test("lt" if signed else "ltu", size, self.reg(size, a), b if b == 0 else self.reg(size, b))

    def clz(self, size: int, d: Reg, a: Reg) -> None:
        if not self.has("zbb"):
            return super().clz(size, d, a)
        self.instruction(size, d, self.sized("clz", size), a)

    def ctz(self, size: int, d: Reg, a: Reg) -> None:
        if not self.has("zbb"):
            return super().ctz(size, d, a)
        self.instruction(size, d, self.sized("ctz", size), a)

    def popcnt(self, size: int, d: Reg, a: Reg) -> None:
        if not self.has("zbb"):
            return super().popcnt(size, d, a)
        self.instruction(size, d, self.sized("cpop", size), a)

    def bswap(self, size: int, d: Reg, a: Reg) -> None:
        if not self.has("zbb"):
            super().bswap(size, d, a)
        elif size == self.word:
            self.instruction(size, d, "rev8", a)
        else:
            self.shr(8, d, self.new("bswap", 8, a), 32, True)

    def branch(self, test: Test, label: Label) -> None:
        if test.cc[:2] in ("gt", "le"):
            test = test.swapped()
        a, b = self.or_zero(test.size, test.a), self.or_zero(test.size, test.b)
        if test.cc in ("eq", "ne") and test.b == 0:
            self.branch_on(f"b{test.cc}z {a}, {REF}", f"b{OPPOSITE[test.cc]}z {a}, {REF}", label, a)
        else:
            self.branch_on(f"b{test.cc} {a}, {b}, {REF}", f"b{OPPOSITE[test.cc]} {a}, {b}, {REF}", label, a, b)

    def set(self, size: int, d: Reg, test: Test) -> None:
        cc, own, a, b = test
        if cc in ("eq", "ne"):
            self.instruction(own, d, f"s{cc}z", a if b == 0 else self.new("xor", own, a, b))
        elif cc[:2] in ("ge", "le"):
            self.xor(size, d, self.new("set", size, test.opposite()), 1)
        elif cc[:2] == "gt":
            self.set(size, d, test.swapped())
        elif isinstance(b, int) and b in IMM12:
            self.instruction(own, d, f"slti{cc[2:]}", a, last=b)
        else:
            self.instruction(own, d, f"s{cc}", a, b)

    def select(self, size: int, d: Reg, test: Test, a: Src, b: Src) -> None:
        if test.cc[:2] in ("ge", "le"):  # the opposite is one instruction shorter
            test, a, b = test.opposite(), b, a
        if a == 0:
            return self.and_(size, d, self.new("add", size, self.new("set", size, test), -1), b)
        if not self.has("zicond"):
            return super().select(size, d, test, a, b)
        holds = self.new("set", size, test)
        halves = [self.new("instruction", size, f"czero.{cc}z", x, holds) for cc, x in (("eq", a), ("ne", b))]
        self.or_(size, d, *halves)

    def fuse(self, first: Ins, second: Ins, reg: Reg, adjacent: bool) -> bool:
        """An index is extended by shifting up and down. Shifting down less also scales it."""
        scaling = re.fullmatch(r"slli (\S+), \S+, (\d)", second.text)
        if not (scaling and first.pure and first.uses != first.defs and first.text.endswith(", 32")):
            return False
        second.text = f"srli {scaling[1]}, {first.uses[0]}, {32 - int(scaling[2])}"
        return True

    def jump_to(self, address: Reg, labels: tuple[Label, ...]) -> None:
        self.leave(JUMP, f"jr {address}", labels, address)

    def call(self, callee: Global | Reg, tail: bool) -> Ins:
        if isinstance(callee, Reg):
            return self.emit(f"{'jr' if tail else 'jalr'} {callee}", None, callee)
        ins = self.emit(f"{'tail' if tail else 'call'} {REF}")
        ins.ref = Ref(relocations.CALL, callee.name)
        return ins

    def tail(self, callee: Global | Reg, busy: Collection[Register]) -> Ins:
        """A far jump goes through a register: `tail` takes t1. With none to spare, `j` reaches 1 MiB."""
        if isinstance(callee, Reg):
            return self.call(callee, True)
        t1, *others = self.target.register_file.series("t")[1:]
        through = next((register for register in (t1, *others) if register not in busy), None)
        ins = self.emit(f"tail {REF}" if through is t1 else f"jump {REF}, {through}" if through else f"j {REF}")
        ins.ref = Ref(relocations.CALL if through else relocations.JAL, callee.name)
        ins.clobbers = (through,) if through else ()
        return ins
