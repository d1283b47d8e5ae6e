"""Vectors and masks, which portable code only moves, and the choice between SSE and AVX for a function."""

from __future__ import annotations

import re

from spasm.base.errors import Error
from spasm.base.layout import Scalar
from spasm.ir.code import Ins, Mem, Reg

from ..registers import VECTOR_VIEWS, VIEWS
from .floats import KINDS, FloatSelector

MOVES = {4: "movss", 8: "movsd"}
# Every SSE instruction that the selector writes. The AVX forms of the first set have the same operands, and those of
# the second name their first source apart from their result.
SSE_TWO_OPERAND = frozenset(
    ["movaps", "movups", "movss", "movsd", "movd", "movq", "ucomiss", "ucomisd", "cvttss2si", "cvttsd2si", "pshufd"]
)
SCALAR_STEMS = ("add", "sub", "mul", "div", "min", "max", "sqrt", "cmpeq", "cmpunord", "cvtsi2")
SSE_DESTRUCTIVE = frozenset(
    ["andps", "andnps", "orps", "xorps", "punpckldq", "cvtss2sd", "cvtsd2ss"]
    + [stem + kind for stem in SCALAR_STEMS for kind in KINDS.values()]
)
# Every AVX and mask instruction that the selector writes. iced-x86 encodes these, and keystone the rest.
AVX_MNEMONICS = frozenset(
    [f"v{mnemonic}" for mnemonic in SSE_TWO_OPERAND | SSE_DESTRUCTIVE]
    + ["vpxord", "kxorw", "kmovb", "kmovw", "kmovd", "kmovq"]
)
# A native AVX instruction, perhaps after a prefix such as {vex}.
AVX = re.compile(r"(\S+\}\} )?v.*(mm\d|\[[xyz]\])")
MIXED = "k0 to k7 hold masks, as vec(bool_, n), and xmm, ymm and zmm hold floats and other vectors; mend the reg="


class X86Selector(FloatSelector):
    avx = False  # whether the function is known to use AVX

    def vector_temp(self, scalar: Scalar) -> Reg:
        sizes = (1, 2, 4, 8) if scalar.kind == "mask" else (4, 8, 16, 32, 64)
        if scalar.size not in sizes:
            raise Error(f"{self.target.name} has no register for a {scalar.kind} of {scalar.size} bytes")
        reg = self.temp(scalar.size, "mask" if scalar.kind == "mask" else "float")
        if scalar.size == 64:  # zmm16 to zmm31 come first, since no narrower variable can use them
            reg.choices = self.target.register_file.wide_vectors
        return reg

    def vector_zero(self, d: Reg) -> None:
        if d.bank == "mask":
            self.emit(f"kxorw {d}, {d}, {d}", d)
        else:
            self.emit(f"vpxord {d:z}, {d:z}, {d:z}" if d.size == 64 else self.sse_text(f"xorps {d}, {d}", d), d)

    def sse_text(self, text: str, *regs: Reg) -> str:
        """An SSE instruction's text, or its AVX form if these registers or the rest of the function need AVX."""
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
            vectors = self.target.register_file.vectors
            for ins in code:
                if not ins.native:
                    ins.text = _as_avx(ins.text)
                if ins.is_call:  # no convention keeps more than 16 bytes
                    ins.partly_kept = tuple((register, 16) for register in vectors if register not in ins.clobbers)
        return code


def _as_avx(text: str) -> str:
    """The AVX form of one of the selector's SSE instructions. Any other text is left as it is."""
    mnemonic, _, operands = text.partition(" ")
    if mnemonic in SSE_DESTRUCTIVE:
        return f"v{mnemonic} {operands.partition(',')[0]}, {operands}"
    return f"v{text}" if mnemonic in SSE_TWO_OPERAND else text
