"""Frames: registers are pushed in pairs, which keeps the stack pointer aligned."""

from __future__ import annotations

from itertools import groupby

from spasm.ir.code import REF, SLOT
from spasm.target.framer import Framer, Step

from . import immediates
from .registers import FLOAT_VIEWS, X


class A64Framer(Framer):
    def pushes(self) -> list[Step]:
        steps = []
        for (bank, size), group in groupby(self.saved, lambda register: (register.bank, self.saved[register])):
            alike = list(group)
            for pair in (alike[at : at + 2] for at in range(0, len(alike), 2)):
                names = ", ".join(register.names["x" if bank == "int" else FLOAT_VIEWS[size]] for register in pair)
                kind = "p" if len(pair) == 2 else "r"
                room = max(16, size * len(pair))
                saves = [(register, n * size) for n, register in enumerate(pair)]
                steps.append(
                    Step([f"st{kind} {names}, [sp, #-{room}]!"], [f"ld{kind} {names}, [sp], #{room}"], room, saves)
                )
        return steps

    def record(self) -> list[Step]:
        pair = Step(["stp x29, x30, [sp, #-16]!"], ["ldp x29, x30, [sp], #16"], 16, [(X[29], 0), (X[30], 8)])
        return [pair, Step(["mov x29, sp"], [])]

    def probe(self) -> str:
        return "str xzr, [sp]"

    def probe_loop(self, size: int) -> tuple[list[str], list[str]]:
        limit = [*immediates.build(self.scratch.name, size, 64), f"sub {self.scratch}, sp, {self.scratch}"]
        return limit, [f"cmp sp, {self.scratch}", f"b.ne {REF}"]

    def grow(self, size: int) -> list[Step]:
        if size >> 24:
            build = immediates.build(self.scratch.name, size, 64)
            return [Step([*build, f"sub sp, sp, {self.scratch}"], [*build, f"add sp, sp, {self.scratch}"], size)]
        parts = {part: immediates.arithmetic(part) for part in (size & ~0xFFF, size & 0xFFF) if part}
        return [Step([f"sub sp, sp, {text}"], [f"add sp, sp, {text}"], part) for part, text in parts.items()]

    def access(self, text: str, offset: int, size: int) -> list[str]:
        fits = immediates.is_offset(offset, size) if size else 0 <= offset < 1 << 12  # with no size, it is an add
        if fits:
            return [text.replace(SLOT, f"#{offset}")]
        return [*immediates.build(self.scratch.name, offset, 64), text.replace(SLOT, self.scratch.name)]
