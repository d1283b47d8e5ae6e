"""Frames: one step of the stack pointer where twelve bits reach, and two where they do not."""

from __future__ import annotations

from itertools import accumulate

from spasm.base.numbers import round_up
from spasm.ir.code import REF, SLOT, Register
from spasm.target.framer import Framer, Step

from .encoding.fields import IMM12
from .registers import SPILL_SIZE
from .select.immediates import build


class RiscVFramer(Framer):
    probe_step = 2032  # the most that one instruction can both subtract and add, and keep the stack aligned
    record_offset = 16

    def record(self) -> list[Step]:
        word, fp, link = self.target.word, self.target.frame_pointer, self.target.link
        assert link
        saves = [self.save(register, word, 16 - n * word) for n, register in enumerate((link, fp), 1)]
        return [*self.grow(16), *saves, Step([f"addi {fp}, sp, 16"], [])]

    def probe(self) -> str:
        return "sw zero, 0(sp)"

    def probe_loop(self, size: int) -> tuple[list[str], list[str]]:
        limit = [*build(self.scratch.name, size, self.target.bits), f"sub {self.scratch}, sp, {self.scratch}"]
        return limit, [f"bne sp, {self.scratch}, {REF}"]

    def save(self, register: Register, size: int, offset: int) -> Step:
        prefix = "f" if register.bank == "float" else ""
        rest = f"{'d' if size == 8 else 'w'} {register}, {offset}(sp)"
        return Step([f"{prefix}s{rest}"], [f"{prefix}l{rest}"], 0, [(register, offset)])

    def pushes(self, more: int = 0) -> list[Step]:
        size = round_up(sum(self.saved.values()), 16) + more
        steps, saved = self.grow(size), sorted(self.saved.items(), key=lambda item: -item[1])
        for (register, own), below in zip(saved, accumulate(own for _, own in saved), strict=True):
            steps.append(self.save(register, own, size - below))
        return steps

    def steps(self, body: int) -> list[Step]:
        return self.start() + self.pushes(body) if self.top_size() + body in IMM12 else super().steps(body)

    def grow(self, size: int) -> list[Step]:
        if size == 2048:  # a common size, which is not worth a scratch register
            return self.grow(size // 2) * 2
        if size in IMM12:
            return [Step([f"addi sp, sp, {-size}"], [f"addi sp, sp, {size}"], size)] if size else []
        amount = build(self.scratch.name, size, self.target.bits)
        return [Step([*amount, f"sub sp, sp, {self.scratch}"], [*amount, f"add sp, sp, {self.scratch}"], size)]

    def access(self, text: str, offset: int, size: int) -> list[str]:
        if text.startswith("v"):
            return self.access_vector(text, offset)
        if offset in IMM12:
            return [text.replace(SLOT, str(offset))]
        low, scratch = (offset + 2048) % 4096 - 2048, self.scratch
        near = text.replace(f"{SLOT}(sp)", f"{low}({scratch})").replace(f"sp, {SLOT}", f"{scratch}, {low}")
        return [*build(scratch.name, offset - low, self.target.bits), f"add {scratch}, {scratch}, sp", near]

    def access_vector(self, text: str, offset: int) -> list[str]:
        """A vector access takes no offset. A store first traps if this CPU's registers would overflow their slot."""
        scratch = self.scratch
        access = [*self.access(f"addi {scratch}, sp, {SLOT}", offset, 0), text.replace(SLOT, f"({scratch})")]
        if not text.startswith("vs"):
            return access
        past_trap = 8 if self.target.code_align == 4 else 6  # unimp has 2 bytes where code is compressed
        return [
            f"csrr {scratch}, vlenb",
            f"sltiu {scratch}, {scratch}, {SPILL_SIZE + 1}",
            f"bnez {scratch}, .+{past_trap}",
            "unimp",
            *access,
        ]
