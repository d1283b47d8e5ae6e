"""Matches a call's Python arguments with a signature's parameters."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from typing import Any

from ...base.errors import mistake
from ...base.layout import Layout
from ...base.types import Array, Pointer, Signature, Type, bare, f64, i64, isize, need_storable, u64, usize, void
from .marshal import Value
from .memory import amount
from .scalars import load_number, store_number


def arguments(name: str, signature: Signature, args: Sequence[Any], layout: Layout) -> list[Value]:
    """Each argument with its type, and its name for messages."""
    params, variadic = signature.params, signature.named is not None
    if len(args) < len(params) or (len(args) > len(params) and not variadic):
        names = [param for param, _ in params]
        missing = f"; {names[len(args)]!r} is missing" if len(args) < len(names) else ""
        takes = f"{name}({', '.join(names)}) takes {'at least ' if variadic else ''}{amount(len(names), 'argument')}"
        raise mistake(f"{takes}, not {len(args)}{missing}")
    values = [Value(kind, args[n], _called(name, param)) for n, (param, kind) in enumerate(params)]
    for n in range(len(params), len(args)):
        values.append(_extra(args[n], f"{name}'s argument {n + 1}", layout))
    return values


@functools.lru_cache(maxsize=1024)
def _called(function: str, param: str) -> str:
    return f"{function}'s parameter {param!r}"


def _extra(arg: Any, name: str, layout: Layout) -> Value:
    """An argument for the "..." of a variadic function, where only its value can tell its type."""
    if isinstance(arg, tuple) and len(arg) == 2 and isinstance(arg[0], Type):
        kind, arg = need_storable(arg[0], name), arg[1]
        if isinstance(bare(kind), Array):
            raise mistake(f"{name} cannot be an array; use a pointer type")
        scalar = layout.scalar(kind)
        if not scalar or scalar.size >= (8 if scalar.kind == "float" else 4):
            return Value(kind, arg, name)
        data = bytearray(scalar.size)  # check or round it, and then promote it as C does
        store_number(data, 0, scalar, None, arg, name)
        arg = load_number(data, 0, scalar)
    if isinstance(arg, int):
        kinds = (isize, i64) if arg < 0 else (usize, u64)
        word = layout.scalar(kinds[0])
        return Value(kinds[0] if word and word.lowest <= arg <= word.highest else kinds[1], arg, name)
    if isinstance(arg, dict | list | tuple) or callable(arg):
        raise mistake(f'{name} is for the "...", so give it with its type, as (ptr(u32), [1, 2])')
    return Value(f64 if isinstance(arg, float) else Pointer(void), arg, name)
