"""`spasm run`: words of the command line become a function's arguments, and what it did becomes rows of spans.

A parameter's type decides what a word means: `7` is a number for an integer, and text for a pointer to char.
"""

from __future__ import annotations

import ast
import copy
import math
import os
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any

from ..base.errors import Error, Fault, suggest
from ..base.layout import Layout
from ..base.source import user_frame
from ..base.types import Array, Enum, Pointer, Record, Signature, Type, bare, char, i8, u8, void
from ..machine.machine import BUDGET, Machine
from ..machine.values.arguments import arguments
from ..machine.values.marshal import Marshal
from ..machine.values.memory import Memory
from ..objfile.listing import Span, need_function, printable
from ..script.object import Object
from .steps import step_rows

LAST_STEPS = 200  # how many steps are shown before a fault
ENDLESS = 10_000  # how many steps are traced of a call that does not end
TEXT_SHOWN = 200  # how many bytes are shown of a string that is returned
WORDS = {"inf": math.inf, "nan": math.nan, "null": None, "NULL": None, "true": True, "false": False}
QUOTES = ("'", '"', "b'", 'b"')


def call_with_words(
    obj: Object, function: str, words: Sequence[str], trace: bool = False, room: int | None = None
) -> Iterator[list[Span]]:
    """The steps if they are asked for, the result, then each argument that the call changed.

    `room` is the width of the terminal, if a person is reading on one.
    """
    need_function(obj._contents, function)
    symbol, layout = obj._contents.symbols[function], obj._contents.layout
    signature = symbol.type
    assert isinstance(signature, Signature)
    params = signature.params
    params += tuple((f"argument {n}", void) for n in range(len(params) + 1, len(words) + 1))  # for a "..."
    try:
        args = [_argument(word, name, kind, layout) for word, (name, kind) in zip(words, params, strict=False)]
        before, machine = _untouched(function, signature, args, layout), Machine(obj)
        steps = machine.trace(function, *args, budget=_budget(obj, function, args)) if trace else None
        result = machine.call(function, *args) if steps is None else steps.result
    except Error as error:
        if isinstance(error, Fault):
            yield from step_rows(error.steps[-LAST_STEPS:], room)
        if error.where is None or error.where.code is user_frame().f_code:  # the command's launcher is not to blame
            error.where = symbol.where
        raise

    yield from step_rows(steps or (), room)
    rows = [] if result is None else [_result(result, layout.resolve(signature.result), machine, room is not None)]
    for (name, _), old, new in zip(params, before, args, strict=False):
        if new != old and repr(new) != repr(old):  # a NaN differs from itself
            rows.append([("", f"{printable(name)} = {_plain(new)!r}")])
    if not rows and room is not None:
        rows.append([("faint", "(it returned, and changed no argument)")])
    yield from rows


def _untouched(function: str, signature: Signature, args: list[Any], layout: Layout) -> list[Any]:
    """The arguments as a call that stored nothing would leave them: rounded, and with every field."""
    copies, marshal = copy.deepcopy(args), Marshal(layout, Memory(8 * layout.model.word), lambda *_: 0)
    marshal.pack(arguments(function, signature, copies, layout))
    marshal.write_back()
    return copies


def _budget(obj: Object, function: str, args: list[Any]) -> int:
    """Steps are slow and large to record, so first see whether the call ends."""
    try:
        Machine(obj).call(function, *copy.deepcopy(args))
    except Fault as fault:
        if fault.message.startswith("the budget"):
            return ENDLESS
    return BUDGET


def _is_text(kind: Type) -> bool:
    return isinstance(kind, Pointer) and bare(kind.to) in (char, u8, i8)


def _argument(word: str, name: str, kind: Type, layout: Layout) -> Any:
    scalar = layout.scalar(kind)
    if scalar and scalar.kind == "float":
        with suppress(ValueError, OverflowError):
            number = float.fromhex(word) if "0x" in word.lower() else float(word)
            if math.isfinite(number) or word.lstrip("+-").isalpha():
                return number
            raise Error(f"parameter {name!r} is {word}, which does not fit {scalar}")
    if _is_text(bare(kind)) and word != "None" and not word.startswith(("[", *QUOTES)):
        return _typed(word, kind, layout)
    try:
        value = ast.literal_eval(_Words().visit(ast.parse(word.strip(), mode="eval")))
    except (SyntaxError, ValueError, TypeError, RecursionError, MemoryError):
        if len(word) > 1 and word.startswith(("[", "{", "(", *QUOTES)):
            forms = """write a list as '[1, 2]', a struct as '{"field": 1}', and text in quotes, as '"[text]"'"""
            raise Error(f"parameter {name!r} takes {kind}, and {word!r} is not a Python literal; {forms}") from None
        value = word
    return _typed(value, kind, layout)


class _Words(ast.NodeTransformer):
    """The constants of C and JSON. Any other bare name is text, as for an enum's constant."""

    def visit_Name(self, node: ast.Name) -> ast.expr:
        return ast.Constant(WORDS.get(node.id, node.id))


def _typed(value: Any, kind: Type, layout: Layout) -> Any:
    """Text becomes a C string, a character or an enum's constant. A mistake is left for `Machine` to explain."""
    kind = layout.resolve(kind)
    inner = layout.resolve(kind.to if isinstance(kind, Pointer) else kind.of if isinstance(kind, Array) else kind)
    if isinstance(value, list | tuple):
        return [_typed(item, inner, layout) for item in value]
    if isinstance(value, dict) and isinstance(inner, Record):
        members = layout.shape(inner).members
        return {key: _typed(item, members[key].type, layout) if key in members else item for key, item in value.items()}
    if isinstance(value, bytes) and (kind == void or inner is not kind):
        return bytearray(value)  # writable, to show what the function does to it
    if not isinstance(value, str):
        return value
    if isinstance(kind, Enum):
        if value not in (constants := dict(kind.constants_)):
            raise Error(f"{kind} has no constant {value!r}{suggest(value, constants)}")
        return constants[value]
    if kind == void or (inner is not kind and inner in (char, u8, i8, void)):
        try:
            return bytearray(os.fsencode(value) + b"\0")
        except UnicodeError:
            raise Error(f"{value!r} cannot be encoded; give it as bytes") from None
    if inner is not kind or isinstance(kind, Record):
        form = """a struct, as '{"field": 1}'""" if isinstance(inner, Record) else "a list, as '[1, 2]'"
        raise Error(f"{kind} takes {form}, not the text {value!r}")
    scalar = layout.scalar(kind)
    if len(value) == 1 and scalar and scalar.kind == "int" and (value.isascii() or scalar.size > 1):
        return ord(value)
    return value


def _result(value: Any, kind: Type, machine: Machine, on_terminal: bool) -> list[Span]:
    """The value comes first, and then what it means."""
    meaning = ""
    if isinstance(kind, Enum):
        meaning = " or ".join(name for name, number in kind.constants_ if number == value)
    elif isinstance(kind, Pointer):
        meaning = _text_at(value, machine) if _is_text(kind) else ""
    elif kind == char and 0 <= value < 128:
        meaning = repr(chr(value))
    elif on_terminal and isinstance(value, int) and value > 9:
        meaning = hex(value)
    return [("", hex(value) if isinstance(kind, Pointer) else repr(value)), ("faint", printable(f"  {meaning}"))]


def _text_at(address: int, machine: Machine) -> str:
    text = b""
    with suppress(Error):  # it ends where the memory does
        while len(text) <= TEXT_SHOWN and not text.endswith(b"\0"):
            text += machine.read(address + len(text), 1)
    return f"{text[:TEXT_SHOWN]!r}{'...' if len(text) > TEXT_SHOWN else ''}" if text else ""


def _plain(value: Any) -> Any:
    if isinstance(value, list):
        return [_plain(item) for item in value]
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    return bytes(value) if isinstance(value, bytearray) else value
