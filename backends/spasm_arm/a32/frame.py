"""Frames: one push of integer registers, then one for each run of double registers."""

from __future__ import annotations

from spasm.ir import SLOT
from spasm.passes.frame import Framer

from . import immediates
from .registers import D, R

LONGEST_RUN = 16


class A32Framer(Framer):
    def pushes(self) -> list[tuple[str, str, int]]:
        """For each push, what goes before its name, its list of registers, and how far it moves the stack pointer."""
        runs: list[list[int]] = []
        for number, double in enumerate(D):
            if any(part in self.saved for part in double.parts):
                if not runs or runs[-1][-1] != number - 1 or len(runs[-1]) == LONGEST_RUN:
                    runs.append([])
                runs[-1].append(number)
        groups = [("", [r for r in R if r in self.saved]), *(("v", [D[number] for number in run]) for run in runs)]
        return [
            (prefix, "{" + ", ".join(r.name for r in group) + "}", sum(r.size for r in group))
            for prefix, group in groups
            if group
        ]

    def top_size(self) -> int:
        return sum(size for _, _, size in self.pushes())

    def prologue(self, body: int) -> list[str]:
        return [f"{prefix}push {names}" for prefix, names, _ in self.pushes()] + self.move_stack("sub", body)

    def epilogue(self, body: int) -> list[str]:
        return self.move_stack("add", body) + [f"{prefix}pop {names}" for prefix, names, _ in self.pushes()[::-1]]

    def move_stack(self, op: str, size: int) -> list[str]:
        return immediates.steps(op, "sp", "sp", size) if size else []

    def access(self, text: str, offset: int, size: int) -> list[str]:
        if "; " in text:  # the halves of a q register
            low, high = text.split("; ")
            return [*self.access(low, offset, 8), *self.access(high, offset + 8, 8)]
        name, register, *_ = text.replace(",", "").split()
        if not size:
            return immediates.steps("add", register, "sp", offset)
        if offset in immediates.OFFSETS[name]:
            return [text.replace(SLOT, f"#{offset}")]
        scratch = self.scratch.name
        return [*immediates.steps("add", scratch, "sp", offset), text.replace(f"sp, {SLOT}", scratch)]
