"""Atomics. Plain loads already acquire and plain stores release; a locked instruction is a full barrier."""

from __future__ import annotations

from spasm.base.layout import Scalar
from spasm.ir.code import Mem, Reg
from spasm.target.atomics import Atomics

from ..registers import POINTERS, VIEWS
from .integers import IntegerSelector


class X86Atomics(Atomics):
    out: IntegerSelector

    def fence(self, kind: str) -> None:
        if kind == "full":
            self.out.emit("mfence")

    def locked(self, name: str, size: int, address: Reg, a: Reg) -> str:
        return f"{name} {POINTERS[size]} [{address}], {a:{VIEWS[size]}}"

    def update(self, op: str, scalar: Scalar, address: Reg, a: Reg) -> Reg:
        out, size = self.out, scalar.size
        work = out.byte_register() if size == 1 else out.temp(max(size, 4))
        out.copy(work, a)
        out.emit(self.locked("xchg" if op == "xchg" else "lock xadd", size, address, work), work, work, address)
        return out.new("extend", 4, work, scalar.bits, False) if size < 4 else work

    def cas(self, scalar: Scalar, address: Reg, expected: Reg, new: Reg) -> Reg:
        out, size, old = self.out, scalar.size, self.out.fixed("ax")
        new = out.byte_register(new) if size == 1 else new
        out.copy(old, expected)
        out.emit(self.locked("lock cmpxchg", size, address, new), old, old, address, new)
        return out.new("extend", 4, old, scalar.bits, False) if size < out.word else out.new("move", size, old)

    def load_pair(self, address: Reg) -> list[Reg]:
        return self.out.float_to_bits(8, self.out.new_float("load", 8, Mem(address), Scalar("float", 8, True)))

    def cas_pair(self, address: Reg, expected: list[Reg], new: list[Reg]) -> list[Reg]:
        out = self.out
        fixed = [out.fixed(stem) for stem in ("ax", "dx", "bx", "cx")]
        for register, value in zip(fixed, expected + new, strict=True):
            out.copy(register, value)
        out.emit(f"lock cmpxchg8b qword ptr [{address}]", None, address, *fixed).defs = tuple(fixed[:2])
        return [out.new("move", 4, register) for register in fixed[:2]]
