"""Frames: integer registers are pushed, and any vector registers to keep lie just below them."""

from __future__ import annotations

from spasm.errors import Error
from spasm.ir import SLOT
from spasm.passes.frame import Framer


class X86Framer(Framer):
    def top_size(self) -> int:
        return self.target.word + sum(self.saved.values())

    def prologue(self, body: int) -> list[str]:
        vectors, below = self.vector_places(body)
        return [
            *(f"push {register}" for register in self.saved if register.bank == "int"),
            *[f"sub {self.target.sp}, {below}"] * bool(below),
            *(f"movups {place}, {name}" for name, place in vectors),
        ]

    def epilogue(self, body: int) -> list[str]:
        vectors, below = self.vector_places(body)
        return [
            *(f"movups {name}, {place}" for name, place in vectors),
            *[f"add {self.target.sp}, {below}"] * bool(below),
            *(f"pop {register}" for register in reversed(self.saved) if register.bank == "int"),
        ]

    def vector_places(self, body: int) -> tuple[list[tuple[str, str]], int]:
        names = [register.name for register in self.saved if register.bank != "int"]
        places = [(name, f"xmmword ptr [{self.target.sp} + {body + 16 * n}]") for n, name in enumerate(names)]
        return places, body + 16 * len(names)

    def access(self, text: str, offset: int, size: int) -> list[str]:
        if not -(1 << 31) <= offset < 1 << 31:
            raise Error(f"{offset} bytes from the stack pointer is out of reach; take the address into a variable")
        return [text.replace(f" + {SLOT}", displacement(offset))]


def displacement(offset: int) -> str:
    return f" + {offset}" if offset > 0 else f" - {-offset}" if offset else ""
