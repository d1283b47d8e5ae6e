"""Frames: registers are pushed in pairs, which keeps the stack pointer aligned."""

from __future__ import annotations

from itertools import groupby

from spasm.ir import SLOT
from spasm.passes.frame import Framer

from . import immediates
from .registers import FLOAT_VIEWS


class A64Framer(Framer):
    def pushes(self) -> list[tuple[list[str], int]]:
        """The registers of each push, and how far it moves the stack pointer."""
        pushes = []
        for (bank, size), group in groupby(self.saved, lambda register: (register.bank, self.saved[register])):
            names = [register.names["x" if bank == "int" else FLOAT_VIEWS[size]] for register in group]
            for pair in (names[at : at + 2] for at in range(0, len(names), 2)):
                pushes.append((pair, max(16, size * len(pair))))
        return pushes

    def top_size(self) -> int:
        return sum(size for _, size in self.pushes())

    def prologue(self, body: int) -> list[str]:
        saves = [f"st{'rp'[len(pair) - 1]} {', '.join(pair)}, [sp, #-{size}]!" for pair, size in self.pushes()]
        return saves + self.move_stack("sub", body)

    def epilogue(self, body: int) -> list[str]:
        loads = [f"ld{'rp'[len(pair) - 1]} {', '.join(pair)}, [sp], #{size}" for pair, size in self.pushes()]
        return self.move_stack("add", body) + loads[::-1]

    def move_stack(self, op: str, size: int) -> list[str]:
        if size >> 24:
            return [*immediates.build(self.scratch.name, size, 64), f"{op} sp, sp, {self.scratch}"]
        return [f"{op} sp, sp, {immediates.arithmetic(part)}" for part in (size & ~0xFFF, size & 0xFFF) if part]

    def access(self, text: str, offset: int, size: int) -> list[str]:
        if immediates.is_offset(offset, size) if size else 0 <= offset < 1 << 12:
            return [text.replace(SLOT, f"#{offset}")]
        return [*immediates.build(self.scratch.name, offset, 64), text.replace(SLOT, self.scratch.name)]
