"""The System V calling convention."""

from __future__ import annotations

from spasm.abi import Arguments, Convention, Passing, Piece
from spasm.ir import Register
from spasm.lang.layout import Layout
from spasm.lang.types import Signature, void

from .registers import Registers


def convention_64(signature: Signature, layout: Layout, registers: Registers, kept: dict[Register, int]) -> Convention:
    free = Arguments(8, int=registers.some("di si dx cx r8 r9"))
    params = tuple(Passing(kind, (free.anywhere("int", 0, layout.size(kind)),)) for _, kind in signature.params)
    result = () if signature.result == void else (Piece(0, layout.size(signature.result), registers.ints["ax"]),)
    return Convention(params, Passing(signature.result, result), free.stack, kept)
