"""The procedure call standard, AAPCS64."""

from __future__ import annotations

from spasm.abi import Arguments, Convention, Passing, Piece
from spasm.lang.layout import Layout
from spasm.lang.types import Signature, void

from .registers import V, X

KEPT = dict.fromkeys([*X[19:30], *V[8:16]], 8)


def convention(signature: Signature, layout: Layout) -> Convention:
    free = Arguments(8, int=X[:8])
    params = tuple(Passing(kind, (free.anywhere("int", 0, layout.size(kind)),)) for _, kind in signature.params)
    result = () if signature.result == void else (Piece(0, layout.size(signature.result), X[0]),)
    return Convention(params, Passing(signature.result, result), free.stack, KEPT)
