"""Frames: one step of the stack pointer where twelve bits reach, and two where they do not."""

from __future__ import annotations

from itertools import accumulate

from spasm.ir import SLOT
from spasm.lang.layout import round_up
from spasm.passes.frame import Framer

from .immediates import SMALL, build
from .registers import SPILL_SIZE


class RiscVFramer(Framer):
    def top_size(self) -> int:
        return round_up(sum(self.saved.values()), 16)

    def steps(self, body: int) -> tuple[int, int]:
        """How far the stack pointer moves before the registers are saved, and after."""
        top = self.top_size()
        return (top + body, 0) if top + body in SMALL else (top, body)

    def transfers(self, verb: str, first: int) -> list[str]:
        saved = sorted(self.saved.items(), key=lambda item: -item[1])
        return [
            f"{'f' * (register.bank == 'float')}{verb}{'d' if size == 8 else 'w'} {register}, {first - below}(sp)"
            for (register, size), below in zip(saved, accumulate(size for _, size in saved), strict=True)
        ]

    def prologue(self, body: int) -> list[str]:
        first, second = self.steps(body)
        return self.move_stack(-first) + self.transfers("s", first) + self.move_stack(-second)

    def epilogue(self, body: int) -> list[str]:
        first, second = self.steps(body)
        return self.move_stack(second) + self.transfers("l", first) + self.move_stack(first)

    def move_stack(self, size: int) -> list[str]:
        if size in SMALL:
            return [f"addi sp, sp, {size}"] * bool(size)
        return [*build(self.scratch.name, size, self.target.bits), f"add sp, sp, {self.scratch}"]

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
