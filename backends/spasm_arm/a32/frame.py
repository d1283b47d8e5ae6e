"""Frames: one push of integer registers, then one for each run of double registers."""

from __future__ import annotations

from spasm.ir.code import REF, SLOT
from spasm.target.framer import Framer, Step

from . import immediates
from .registers import D, R

LONGEST_RUN = 16  # the most d registers that one vpush takes


class A32Framer(Framer):
    offsets = immediates.OFFSETS

    def pushes(self) -> list[Step]:
        runs: list[list[int]] = []
        for number, double in enumerate(D):
            if any(part in self.saved for part in double.parts):
                if not runs or runs[-1][-1] != number - 1 or len(runs[-1]) == LONGEST_RUN:
                    runs.append([])
                runs[-1].append(number)
        groups = [("", [r for r in R if r in self.saved])]
        groups += [("v", [D[number] for number in run]) for run in runs]
        steps = []
        for prefix, group in groups:
            if group:
                names, size = "{" + ", ".join(register.name for register in group) + "}", group[0].size
                saves = [(register, n * size) for n, register in enumerate(group)]
                steps.append(Step([f"{prefix}push {names}"], [f"{prefix}pop {names}"], size * len(group), saves))
        return steps

    def record(self) -> list[Step]:
        fp = self.target.frame_pointer
        return [
            Step([f"push {{{fp}, lr}}"], [f"pop {{{fp}, lr}}"], 8, [(fp, 0), (R[14], 4)]),
            Step([f"mov {fp}, sp"], []),
        ]

    def probe(self) -> str:
        return "str lr, [sp]"

    def probe_loop(self, size: int) -> tuple[list[str], list[str]]:
        scratch = self.scratch
        limit = [f"movw {scratch}, #{size & 0xFFFF}", f"movt {scratch}, #{size >> 16}", f"sub {scratch}, sp, {scratch}"]
        return limit, [f"cmp sp, {scratch}", f"bne {REF}"]

    def grow(self, size: int) -> list[Step]:
        if not size:
            return []
        downs, ups = (immediates.add_in_steps(op, "sp", "sp", size) for op in ("sub", "add"))
        return [Step([down], [up], int(down.rpartition("#")[2], 0)) for down, up in zip(downs, ups, strict=True)]

    def access(self, text: str, offset: int, size: int) -> list[str]:
        if "; " in text:  # the halves of a q register
            low, high = text.split("; ")
            return [*self.access(low, offset, 8), *self.access(high, offset + 8, 8)]
        name, register, *_ = text.replace(",", "").split()
        if not size:
            return immediates.add_in_steps("add", register, "sp", offset)
        if offset in self.offsets[name]:
            return [text.replace(SLOT, f"#{offset}")]
        scratch = self.scratch.name
        return [*immediates.add_in_steps("add", scratch, "sp", offset), text.replace(f"sp, {SLOT}", scratch)]
