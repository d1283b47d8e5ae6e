"""Frames: integer registers are pushed, and any vector registers to keep lie just below them."""

from __future__ import annotations

from spasm.base.errors import Error
from spasm.ir.code import REF, SLOT
from spasm.target.framer import Framer, Step


class X86Framer(Framer):
    def pushes(self) -> list[Step]:
        vectors = [register for register in self.saved if register.bank != "int"]
        steps = [Step([f"push {r}"], [f"pop {r}"], r.size, [(r, 0)]) for r in self.saved if r.bank == "int"]
        steps += self.grow(16 * len(vectors))
        for n, register in enumerate(vectors):
            place = f"xmmword ptr [{self.target.sp}{displacement(16 * n)}]"
            steps.append(
                Step([f"movups {place}, {register}"], [f"movups {register}, {place}"], 0, [(register, 16 * n)])
            )
        return steps

    def record(self) -> list[Step]:
        fp, sp = self.target.frame_pointer, self.target.sp
        return [Step([f"push {fp}"], [f"pop {fp}"], fp.size, [(fp, 0)]), Step([f"mov {fp}, {sp}"], [])]

    def probe(self) -> str:
        return f"mov dword ptr [{self.target.sp}], 0"

    def probe_loop(self, size: int) -> tuple[list[str], list[str]]:
        sp = self.target.sp
        return [f"lea {self.scratch}, [{sp} - {size}]"], [f"cmp {sp}, {self.scratch}", f"jne {REF}"]

    def grow(self, size: int) -> list[Step]:
        sp = self.target.sp
        if not size:
            return []
        if self.keeps_flags:
            return [Step([f"lea {sp}, [{sp} - {size}]"], [f"lea {sp}, [{sp} + {size}]"], size)]
        return [Step([f"sub {sp}, {size}"], [f"add {sp}, {size}"], size)]

    def access(self, text: str, offset: int, size: int) -> list[str]:
        if not -(1 << 31) <= offset < 1 << 31:
            raise Error(f"{offset} bytes from the stack pointer is out of reach; take the address into a variable")
        return [text.replace(f" + {SLOT}", displacement(offset))]


def displacement(offset: int) -> str:
    return f" + {offset}" if offset > 0 else f" - {-offset}" if offset else ""
