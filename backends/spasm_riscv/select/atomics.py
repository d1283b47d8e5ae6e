"""Atomics, as the psABI maps them. A byte or a half is changed inside its word."""

from __future__ import annotations

from collections.abc import Callable

from spasm.base.errors import Error
from spasm.base.layout import Scalar
from spasm.ir.code import Label, Reg
from spasm.target.atomics import Atomics

from .integers import SUFFIXES, IntegerSelector

FENCES = {"full": "rw, rw", "acquire": "r, rw", "release": "rw, w"}


class RiscVAtomics(Atomics):
    out: IntegerSelector

    def fence(self, kind: str) -> None:
        self.out.emit(f"fence {FENCES[kind]}")

    def instruction(self, name: str, order: str, size: int, address: Reg, *sources: Reg) -> Reg:
        out, d = self.out, self.out.temp(size)
        if not out.has("a"):
            raise Error(f"this needs the A extension, which {out.target.cpu} lacks")
        operands = ", ".join(f"{reg}" for reg in (d, *sources))
        out.emit(f"{name}.{SUFFIXES[size]}.{order} {operands}, ({address})", d, address, *sources)
        return d

    def load_reserved(self, size: int, address: Reg) -> Reg:
        return self.instruction("lr", "aqrl", size, address)

    def store_conditional(self, size: int, address: Reg, a: Reg) -> Reg:
        return self.instruction("sc", "rl", size, address, a)

    def update(self, op: str, scalar: Scalar, address: Reg, a: Reg) -> Reg:
        if scalar.size < 4:
            return super().update(op, scalar, address, a)
        return self.instruction("amoswap" if op == "xchg" else "amoadd", "aqrl", scalar.size, address, a)

    def retry(self, size: int, address: Reg, change: Callable[[Reg, Label], Reg]) -> Reg:
        if size >= 4:
            return super().retry(size, address, change)
        out, part = self.out, self.out.temp(4)
        shift = out.new("shl", 4, out.new("and_", out.word, address, 3), 3)
        mask = out.reg(4, (1 << 8 * size) - 1)

        def change_word(word: Reg, give_up: Label) -> Reg:
            out.and_(4, part, out.new("shr", 4, word, shift), mask)
            flipped = out.new("and_", 4, out.new("xor", 4, change(part, give_up), part), mask)
            return out.new("xor", 4, word, out.new("shl", 4, flipped, shift))

        super().retry(4, out.new("and_", out.word, address, -4), change_word)
        return part
