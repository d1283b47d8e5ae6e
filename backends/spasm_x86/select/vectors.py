"""Vectors and masks, which the selector only moves. This completes it."""

from __future__ import annotations

import re

from spasm.base.errors import Error
from spasm.base.layout import Scalar
from spasm.ir.code import Ins, Mem, Reg

from ..registers import VECTOR_VIEWS, VIEWS
from .floats import FloatSelector

MOVES = {4: "movss", 8: "movsd"}
# The selector's own SSE instructions. In AVX the second kind names its first source apart from its result.
SSE = re.compile(r"(mov(?:[au]ps|s[sd]|[dq])|ucomis[sd]|cvtts[sd]2si|pshufd) |(?:\w+(?:ps|ss|sd)|punpckldq) ([^,]+, )")
AVX = re.compile(r"(\S+\}\} )?v.*(mm\d|\[[xyz]\])")
MIXED = "k0 to k7 hold masks, as vec(bool_, n), and xmm, ymm and zmm hold floats and other vectors; mend the reg="


class X86Selector(FloatSelector):
    avx = False  # whether the function is known to use it

    def vector_temp(self, scalar: Scalar) -> Reg:
        sizes = (1, 2, 4, 8) if scalar.kind == "mask" else (4, 8, 16, 32, 64)
        if scalar.size not in sizes:
            raise Error(f"{self.target.name} has no register for a {scalar.kind} of {scalar.size} bytes")
        reg = self.temp(scalar.size, "mask" if scalar.kind == "mask" else "float")
        if scalar.size == 64:  # the rest first, since they are of no use to anything else
            reg.choices = self.target.register_file.wide_vectors
        return reg

    def vector_zero(self, d: Reg) -> None:
        if d.bank == "mask":
            self.emit(f"kxorw {d}, {d}, {d}", d)
        else:
            self.emit(f"vpxord {d:z}, {d:z}, {d:z}" if d.size == 64 else self.sse_text(f"xorps {d}, {d}", d), d)

    def sse_text(self, text: str, *regs: Reg) -> str:
        """In the encoding that these registers, and the rest of the function, call for."""
        self.avx |= any(reg.size > 16 or reg in self.target.register_file.high_vectors for reg in regs)
        return _as_avx(text) if self.avx else text

    def copy_text(self, d: Reg, a: Reg) -> str:
        if d.bank == "int":
            return super().copy_text(d, a)
        size = max((reg.size for reg in (d, a) if reg.virtual), default=d.size)
        if {d.bank, a.bank} == {"mask", "float"}:
            raise Error(MIXED)
        if d.bank == "mask":
            return f"kmov{VIEWS[max(size, 2)]} {d}, {a}"
        view = VECTOR_VIEWS.get(size, "x")
        return self.sse_text(f"movaps {d:{view}}, {a:{view}}", d, a)

    def mover(self, size: int, reg: Reg) -> tuple[str, str]:
        """The instruction that moves a register to or from any address, and its name there."""
        if reg.bank == "mask":
            if size not in VIEWS:
                raise Error(MIXED)
            return f"kmov{VIEWS[size]}", f"{reg}"
        self.avx |= size > 16
        return MOVES.get(size, "movups"), f"{reg:{VECTOR_VIEWS.get(size, 'x')}}"

    def load(self, size: int, d: Reg, mem: Mem, scalar: Scalar) -> None:
        if d.bank == "int":
            return super().load(size, d, mem, scalar)
        access, (move, name) = self.address(mem, size), self.mover(size, d)
        self.emit(self.sse_text(f"{move} {name}, {access}", d), d, access)

    def store(self, size: int, mem: Mem, a: Reg | int) -> None:
        if isinstance(a, int) or a.bank == "int":
            return super().store(size, mem, a)
        access, (move, name) = self.address(mem, size), self.mover(size, a)
        self.emit(self.sse_text(f"{move} {access}, {name}", a), None, access, a)

    def before_allocation(self, code: list[Ins]) -> list[Ins]:
        """SSE is slow amid AVX, so one function keeps to one of them."""
        self.avx |= any(ins.native and AVX.match(ins.text) for ins in code)
        if self.avx:
            upper_halves = tuple((register, 16) for register in self.target.register_file.vectors)
            for ins in code:
                if not ins.native:
                    ins.text = _as_avx(ins.text)
                if ins.is_call or ins.text == "vzeroupper":  # no convention keeps more than 16 bytes
                    ins.partly_kept = tuple(trim for trim in upper_halves if trim[0] not in ins.clobbers)
        return code


def _as_avx(text: str) -> str:
    found = None if text.startswith("v") else SSE.match(text)
    return f"v{found[0]}{found[2] or ''}{text[found.end() :]}" if found else text
