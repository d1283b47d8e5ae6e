"""`spasm run`: words of the command line become a function's arguments, and what it did becomes text."""

from __future__ import annotations

import ast
import copy
import os
from collections.abc import Iterator, Sequence
from typing import Any

from ..errors import Error, Fault
from ..machine import Machine
from ..objects import Object
from ..objfile.listing import need_function, printable
from ..types import Pointer, Primitive, Signature, Type, bare, f32, f64, void
from .steps import write_steps

LAST_STEPS = 200  # shown before a fault


def call_with_words(obj: Object, function: str, words: Sequence[str], trace: bool = False) -> Iterator[str]:
    """The steps if they are asked for, the result, then each argument that the call changed."""
    need_function(obj._contents, function)
    signature = obj._contents.symbols[function].type
    params = signature.params if isinstance(signature, Signature) else ()
    params += tuple((f"argument {n}", Pointer(void)) for n in range(len(params) + 1, len(words) + 1))  # for a "..."
    args = [_argument(word, bare(kind)) for word, (_, kind) in zip(words, params, strict=False)]
    before = copy.deepcopy(args)
    if trace:
        try:
            steps = Machine(obj).trace(function, *args)
        except Fault as fault:
            yield from write_steps(fault.steps[-LAST_STEPS:])
            raise
        yield from write_steps(steps)
        result = steps.result
    else:
        result = Machine(obj).call(function, *args)

    is_address = isinstance(signature, Signature) and isinstance(bare(signature.result), Pointer)
    if result is not None:
        yield hex(result) if is_address else repr(result)
    for (name, _), old, new in zip(params, before, args, strict=False):
        if new != old and repr(new) != repr(old):  # a NaN differs from itself
            yield f"{printable(name)} = {_plain(new)!r}"


def _argument(word: str, kind: Type) -> Any:
    if kind in (f32, f64) and word.lstrip("+-") in ("inf", "nan"):
        return float(word)
    value = _literal(word)
    return value if isinstance(kind, Primitive) else _buffers(value)  # a mistaken number is reported as it was typed


def _literal(word: str) -> Any:
    try:
        return ast.literal_eval(word)
    except (SyntaxError, ValueError, TypeError, RecursionError, MemoryError):
        if word.startswith(("[", "{", "(", "'", '"', "b'", 'b"')):
            raise Error(f"argument {word!r} is not a Python literal; if it is text, put it in quotes") from None
        return word


def _buffers(value: Any) -> Any:
    """Text becomes a C string. It and bytes are made writable, to show what the function does to them."""
    if isinstance(value, str):
        try:
            return bytearray(os.fsencode(value) + b"\0")
        except UnicodeError:
            raise Error(f"{value!r} cannot be encoded; give it as bytes") from None
    if isinstance(value, list | tuple):
        return [_buffers(item) for item in value]
    if isinstance(value, dict):
        return {key: _buffers(item) for key, item in value.items()}
    return bytearray(value) if isinstance(value, bytes) else value


def _plain(value: Any) -> Any:
    if isinstance(value, list):
        return [_plain(item) for item in value]
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    return bytes(value) if isinstance(value, bytearray) else value
