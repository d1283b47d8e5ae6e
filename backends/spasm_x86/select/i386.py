"""What 32-bit code does differently: it has no addressing by the program counter, and few byte registers."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

from spasm.base.layout import Scalar
from spasm.ir.code import REF, Global, Ins, Mem, Ref, Reg, Register, Slot
from spasm.target.primitives import Access, Src, Test

from .. import relocations
from ..registers import ST0
from .integers import CODES
from .vectors import X86Selector


class I386Selector(X86Selector):
    needs_stack_for_symbols = compares_pairs = shifts_pairs = True

    @cached_property
    def got(self) -> Reg:
        """The address of the global offset table, which the function finds once, at its start."""
        got = self.temp(4)
        with self.aside(self.where) as code:  # one unit, since the relocation counts from the pop
            ins = self.emit(f"call 1f; 1: pop {got}; add {got}, offset {REF}", got)
            ins.ref, ins.optional = Ref(relocations.GOT_DISTANCE, "_GLOBAL_OFFSET_TABLE_", 1), True
        self.add_to_prelude(code)
        return got

    @cached_property
    def byte_registers(self) -> tuple[Register, ...]:
        return tuple(register for register in self.choices["int"] if "b" in register.names)

    def symbolic(self, symbol: Global, offset: int, pointer: str) -> Access:
        if self.absolute:
            return Access(f"{pointer}[{REF}]", ref=Ref(relocations.ABS32, symbol.name, offset))
        ref = Ref(relocations.GOT_OFFSET if symbol.near else relocations.GOT_ENTRY, symbol.name, offset)
        return Access(f"{pointer}[{self.got} + {REF}]", (self.got,), ref=ref)

    def callable(self, symbol: Global) -> Global | Reg:
        """A far function is called through the GOT, since the PLT would need ebx set up for it."""
        return symbol if symbol.near else self.new("lea", 4, Mem(symbol))

    def byte_register(self, a: Reg | None = None) -> Reg:
        if a and (a.choices is self.byte_registers or a in self.byte_registers):
            return a
        byte = self.temp(4)
        byte.choices = self.byte_registers
        if a:
            self.copy(byte, a)
        return byte

    def compare(self, test: Test) -> str:
        if test.size == 4 or test.cc not in CODES:
            return super().compare(test)
        self.subtract_pairs(test)
        return CODES[test.cc]

    def select_pair(self, test: Test, a: Sequence[Src], b: Sequence[Src]) -> list[Reg]:
        regs = {x: self.reg(4, x) for x in dict.fromkeys([*a, *b])}  # first, since making a zero changes the flags
        code = self.compare(test)
        return [self.new("choose", 4, code, regs[x], regs[y]) for x, y in zip(a, b, strict=True)]

    def shift_pair(self, size: int, d: Reg, a: Reg, beside: Reg, count: int, op: str) -> None:
        work = self.new("move", size, a)
        self.emit(f"{op}d {work}, {beside}, {count}", work, work, beside)
        self.copy(d, work)

    def to_register(self, size: int, register: Register, a: Reg) -> None:
        if register is not ST0:
            return super().to_register(size, register, a)
        slot = Mem(Slot(size, size))
        self.store(size, slot, a)
        access = self.address(slot, size)
        self.emit(f"fld {access}", None, access)

    def from_register(self, size: int, d: Reg, register: Register) -> None:
        if register is not ST0:
            return super().from_register(size, d, register)
        slot = Mem(Slot(size, size))
        access = self.address(slot, size)
        self.emit(f"fstp {access}", None, access)
        with self.optionally():
            self.load(size, d, slot, Scalar("float", size, True))

    def ret_popping(self, size: int) -> Ins:
        return self.emit(f"ret {size}")

    def unpop(self, size: int) -> None:
        self.code[-1].text += f"; sub esp, {size}"  # as one unit, so that no spill sees the stack out of place
