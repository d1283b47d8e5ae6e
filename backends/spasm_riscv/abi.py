"""The calling convention of the RISC-V psABI."""

from __future__ import annotations

from spasm.abi import Arguments, Convention, Passing
from spasm.ir import Register
from spasm.lang.layout import Layout, Scalar
from spasm.lang.types import Signature, Type, void

from .registers import Registers


def convention(signature: Signature, layout: Layout, file: Registers, kept: dict[Register, int]) -> Convention:
    word = layout.model.word

    def place(kind: Type, free: Arguments) -> Passing:
        size = layout.size(kind)
        return Passing(kind, (free.anywhere("int", 0, size),), Scalar("int", 4, True) if size < word else None)

    free = Arguments(word, int=file.series("a"))
    params = tuple(place(kind, free) for _, kind in signature.params)
    result = (
        Passing(void, ()) if signature.result == void else place(signature.result, Arguments(word, int=[file["a0"]]))
    )
    return Convention(params, result, free.stack, kept)
