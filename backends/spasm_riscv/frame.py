"""Frames: one step of the stack pointer where twelve bits reach, and two where they do not."""

from __future__ import annotations

from itertools import accumulate

from spasm.ir import SLOT
from spasm.lang.layout import round_up
from spasm.passes.frame import Framer, Step

from .immediates import SMALL, build
from .registers import SPILL_SIZE


class RiscVFramer(Framer):
    def pushes(self, more: int = 0) -> list[Step]:
        size = round_up(sum(self.saved.values()), 16) + more
        steps, saved = self.grow(size), sorted(self.saved.items(), key=lambda item: -item[1])
        for (register, own), below in zip(saved, accumulate(own for _, own in saved), strict=True):
            text = f"{'f' * (register.bank == 'float')}%s{'d' if own == 8 else 'w'} {register}, {size - below}(sp)"
            steps.append(Step([text % "s"], [text % "l"], 0, [(register, size - below)]))
        return steps

    def steps(self, body: int) -> list[Step]:
        return self.pushes(body) if self.top_size() + body in SMALL else super().steps(body)

    def grow(self, size: int) -> list[Step]:
        if size in SMALL:
            return [Step([f"addi sp, sp, {-size}"], [f"addi sp, sp, {size}"], size)] * bool(size)
        amount = build(self.scratch.name, size, self.target.bits)
        return [Step([*amount, f"sub sp, sp, {self.scratch}"], [*amount, f"add sp, sp, {self.scratch}"], size)]

    def access(self, text: str, offset: int, size: int) -> list[str]:
        if text.startswith("v"):
            return self.access_vector(text, offset)
        if offset in SMALL:
            return [text.replace(SLOT, str(offset))]
        low, scratch = (offset + 2048) % 4096 - 2048, self.scratch
        near = text.replace(f"{SLOT}(sp)", f"{low}({scratch})").replace(f"sp, {SLOT}", f"{scratch}, {low}")
        return [*build(scratch.name, offset - low, self.target.bits), f"add {scratch}, {scratch}, sp", near]

    def access_vector(self, text: str, offset: int) -> list[str]:
        """A spill takes no offset. It traps if this CPU's registers would overflow their slot."""
        scratch, over = self.scratch, 8 if self.target.code_align == 4 else 6
        check = [f"csrr {scratch}, vlenb", f"sltiu {scratch}, {scratch}, {SPILL_SIZE + 1}"]
        check += [f"bnez {scratch}, .+{over}", "unimp"]
        address = self.access(f"addi {scratch}, sp, {SLOT}", offset, 0)
        return [*check * text.startswith("vs"), *address, text.replace(SLOT, f"({scratch})")]
