"""The procedure call standard, AAPCS64. Variadic arguments travel as named ones do."""

from __future__ import annotations

from spasm.base.layout import Layout
from spasm.base.types import Signature, Type, void
from spasm.ir.abi import Arguments, Convention, Passing, Piece, VarArgs

from ..common.composites import homogeneous_floats, natural_alignment
from .registers import V, X

CALLEE_SAVED = dict.fromkeys([*X[19:30], *V[8:16]], 8)


def convention(signature: Signature, layout: Layout) -> Convention:
    free = _arguments()
    params = [_place(kind, layout, free) for _, kind in signature.params[: signature.named]]
    varargs = None
    if signature.named is not None:
        varargs = VarArgs({bank: tuple(left) for bank, left in free.free.items()}, "in order")
    params += [_place(kind, layout, free) for _, kind in signature.params[len(params) :]]
    return Convention(tuple(params), _result(signature.result, layout), free.stack, CALLEE_SAVED, varargs)


def _arguments() -> Arguments:
    return Arguments(8, int=X[:8], float=V[:8])


def _result(kind: Type, layout: Layout) -> Passing:
    if kind == void:
        return Passing(kind, ())
    passing = _place(kind, layout, _arguments())
    return passing._replace(pieces=(Piece(0, 8, X[8]),)) if passing.indirect else passing


def _place(kind: Type, layout: Layout, free: Arguments) -> Passing:
    size, floats = layout.size(kind), homogeneous_floats(kind, layout)
    if size > 16 and not floats:
        return Passing(kind, (free.anywhere("int", 0, 8),), indirect=True)
    align = min(natural_alignment(kind, layout), 16)
    bank, step = ("float", floats[0]) if floats else ("int", 8)
    offsets, left = range(0, size, step), free.free[bank]
    if bank == "int" and size > 8 and align == 16:
        del left[: len(left) % 2]
    if len(offsets) <= len(left):
        return Passing(kind, tuple(free.in_register(bank, at, min(step, size - at)) for at in offsets), align=align)
    left.clear()
    return Passing(kind, (free.on_stack(0, size, align),), align=align)
