"""The procedure call standard, AAPCS.

Its base rules lay arguments out as a row of words, of which the first four are r0 to r3. The
hard-float variant takes floats out of that row, except in a variadic function.
"""

from __future__ import annotations

from spasm.base.layout import Layout, Scalar
from spasm.base.types import Signature, Type, void
from spasm.ir.abi import Arguments, Convention, Passing, Piece, VarArgs

from ..common.composites import homogeneous_floats, natural_alignment
from .registers import FLOATS, R, S

CALLEE_SAVED = dict.fromkeys([*R[4:12], *S[16:]], 4)


def convention(signature: Signature, layout: Layout, hard_float: bool) -> Convention:
    hard_float = hard_float and signature.named is None
    call, kind = _Call(layout, hard_float), signature.result
    if kind == void:
        result = Passing(kind, ())
    elif layout.scalar(kind) or layout.size(kind) <= 4 or call.floats_of(kind):
        result = _Call(layout, hard_float).place(kind)
    else:
        result = Passing(kind, (call.in_register("int", 0, 4),), indirect=True)
    params = [call.place(of) for _, of in signature.params[: signature.named]]
    varargs = None if signature.named is None else VarArgs({"int": tuple(call.free["int"])}, "words")
    params += [call.place(of) for _, of in signature.params[len(params) :]]
    return Convention(tuple(params), result, call.stack, CALLEE_SAVED, varargs)


class _Call(Arguments):
    def __init__(self, layout: Layout, hard_float: bool) -> None:
        super().__init__(4, int=R[:4], float=S[:16])
        self.layout, self.hard_float = layout, hard_float

    def floats_of(self, kind: Type) -> list[int]:
        return homogeneous_floats(kind, self.layout) if self.hard_float else []

    def place(self, kind: Type) -> Passing:
        scalar, floats = self.layout.scalar(kind), self.floats_of(kind)
        align = min(natural_alignment(kind, self.layout), 8)
        pieces = self.as_floats(floats, align) if floats else self.as_words(self.layout.size(kind), align)
        extended = Scalar("int", 4, scalar.signed) if scalar and scalar.size < 4 else None
        return Passing(kind, tuple(pieces), extended, align=align)

    def as_floats(self, sizes: list[int], align: int) -> list[Piece]:
        """The first run of free registers, so a single fills the gap before a double."""
        size, free = sizes[0], self.free["float"]
        for first in range(16):
            run = FLOATS[size][first : first + len(sizes)]
            parts = [part for register in run for part in register.parts]
            if all(part in free for part in parts):
                free[:] = [part for part in free if part not in parts]
                return [Piece(size * index, size, register) for index, register in enumerate(run)]
        free.clear()
        return [self.on_stack(0, sum(sizes), align)]

    def as_words(self, size: int, align: int) -> list[Piece]:
        free = self.free["int"]
        if align == 8:
            del free[: len(free) % 2]
        if size > 4 * len(free) and self.stack:  # it may be split only if its rest would start the stack
            free.clear()
        split = min(size, 4 * len(free))
        pieces = [self.in_register("int", at, min(4, size - at)) for at in range(0, split, 4)]
        return pieces if split == size else [*pieces, self.on_stack(split, size - split, align)]
