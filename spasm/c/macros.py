"""Has clang work out what a macro expands to: a number, a string, a pointer or memory.

Each question is an enum's constant on a line of its own, so an error on that line says that the answer is no constant.
"""

from __future__ import annotations

import math
import re
import struct
from collections.abc import Mapping
from typing import Any, NamedTuple

from ..base import types
from ..base.errors import Error
from ..base.limits import shown
from .inquiry import printed
from .parse import Header, kind_of

SIGNED = {"CHAR_S", "SCHAR", "SHORT", "INT", "LONG", "LONGLONG"}
UNSIGNED = {"CHAR_U", "UCHAR", "USHORT", "UINT", "ULONG", "ULONGLONG"}
_FLOATS = {"HALF", "FLOAT16", "FLOAT", "DOUBLE", "LONGDOUBLE", "FLOAT128"}
_ONLY_CASTS = {"PAREN_EXPR", "CSTYLE_CAST_EXPR", "TYPE_REF", "UNEXPOSED_EXPR", "STRING_LITERAL"}
_QUESTIONS = {
    "integer": "({0})",
    "float": "__builtin_bit_cast(unsigned long long, (double)({0}))",
    "exact": "(double)({0}) == ({0}) || ({0}) != ({0})",
    "memory": "(__UINTPTR_TYPE__)&({0})",
    "pointer": "(__UINTPTR_TYPE__)({0})",
}
_TYPE_NAMES: dict[types.Type, str] = {
    **{getattr(types, f"i{bits}"): f"__INT{bits}_TYPE__" for bits in (8, 16, 32, 64)},
    **{getattr(types, f"u{bits}"): f"__UINT{bits}_TYPE__" for bits in (8, 16, 32, 64)},
    **{types.usize: "__SIZE_TYPE__", types.isize: "__PTRDIFF_TYPE__", types.f32: "float", types.f64: "double"},
    **{types.char: "char", types.bool_: "_Bool", types.void: "void"},
}
NOT_CONSTANT = "it is not an integer constant, a float, a string, or a pointer or memory at a constant address"


class Located(NamedTuple):
    """Memory at `offset` from a symbol, or from 0; or else a pointer to there. It lasts until the next question."""

    expression: Any  # clang's cursor
    is_pointer: bool
    symbol: str | None
    offset: int
    bit_field: str = ""  # the part of that memory that is meant


class _Answers(NamedTuple):
    declaration: Any
    expression: Any
    values: dict[str, int]  # modulo 2**64


def _ask(header: Header, text: str, questions: Mapping[str, str], first: str = "") -> _Answers:
    """`{0}` in a question stands for the expression. `first` is a declaration that the questions need."""
    one = f"__builtin_choose_expr(1, {text}, 0)"  # the same in every way, but a list such as `1, 2` is an error
    lines = [f"typedef __typeof__((void){one}) __spasm_type;", first.format(one)]
    lines += [f"enum {{ __spasm_{key} = (unsigned long long)({q.format(one)}) }};" for key, q in questions.items()]
    cursors, errors = header.probe(lines)
    typedef = next((cursor for cursor in cursors if cursor.spelling == "__spasm_type"), None)
    if 0 in errors or typedef is None:
        raise Error(f"{NOT_CONSTANT} (clang says: {next(iter(errors.values()), 'it is no expression')})")
    good = {f"__spasm_{key}": key for line, key in enumerate(questions, 2) if line not in errors}
    constants = (child for cursor in cursors if kind_of(cursor) == "ENUM_DECL" for child in cursor.get_children())
    values = {good[child.spelling]: child.enum_value % 2**64 for child in constants if child.spelling in good}
    parts = (list(part.get_children()) for part in typedef.walk_preorder())
    return _Answers(typedef, next(choice[1] for choice in parts if len(choice) == 3), values)


def evaluate(header: Header, text: str) -> int | float | bytes | Located:
    declaration, expression, values = _ask(header, text, _QUESTIONS)
    c = expression.type.get_canonical()
    kind = kind_of(c.get_declaration().enum_type.get_canonical() if kind_of(c) == "ENUM" else c)
    if "memory" in values:
        return Located(expression, False, None, values["memory"])
    if kind == "POINTER" and "pointer" in values:
        return Located(expression, True, None, values["pointer"])
    if kind in {*SIGNED, *UNSIGNED, "BOOL"} and "integer" in values:
        # Only in a function, and with no error beside it, does clang tell whether a bad shift is on the path taken.
        for complaint in header.probe([f"void __spasm_use(void) {{ (void)({text}); }}"])[1].values():
            if "shift count" in complaint:
                raise Error(f"C leaves its value undefined (clang says: {complaint})")
        return values["integer"] - (2**64 if kind in SIGNED and values["integer"] >= 2**63 else 0)
    if kind in _FLOATS and "float" in values:
        if not values.get("exact"):
            raise Error(f"no Python float has the value of this {c.spelling}")
        return float(struct.unpack("<d", struct.pack("<Q", values["float"]))[0])
    inside = list(expression.walk_preorder())
    top = next(part for part in inside if kind_of(part) != "PAREN_EXPR")
    if kind_of(top) == "MEMBER_REF_EXPR" and top.referenced.is_bitfield():
        return _bit_field(header, printed(declaration), top.spelling)
    named = (cursor.referenced for cursor in inside if kind_of(cursor) == "DECL_REF_EXPR")
    symbols = [cursor.spelling for cursor in named if kind_of(cursor) in ("VAR_DECL", "FUNCTION_DECL")]
    if kind in ("CONSTANTARRAY", "POINTER") and (string := _string(header, text, inside)) is not None:
        return string
    return _in_symbol(header, text, symbols, kind == "POINTER")


def _string(header: Header, text: str, parts: list[Any]) -> bytes | None:
    """libclang's own way to read a string stops at the first NUL, so each byte is a question."""
    literals = [part for part in parts if kind_of(part) == "STRING_LITERAL"]
    if not literals:
        return None
    if any(literal.type.get_canonical().element_type.get_size() > 1 for literal in literals):
        raise Error("it is a wide string, and only a string of char becomes bytes")
    if len(literals) == 1 and all(kind_of(part) in _ONLY_CASTS for part in parts):
        text = literals[0].spelling  # clang reads no constant through a cast
    most = max(literal.type.get_size() for literal in literals)
    questions = {str(index): f"(unsigned char)__spasm_text[{index}]" for index in range(most)}
    found = bytes(_ask(header, text, questions, "static const char *const __spasm_text = {0};").values.values())
    return found[:-1] if found.endswith(b"\0") else None


def _bit_field(header: Header, declaration: str, name: str) -> Located:
    """It has no address, so clang is asked for its struct: the expansion, as clang prints it, less the last name."""
    parts = re.search(rf"__builtin_choose_expr\(1, (.*)(->|\.){re.escape(name)}(\)*), 0\)", declaration, re.DOTALL)
    whole = parts and evaluate(header, parts[1] + "[0]" * (parts[2] == "->") + parts[3])
    if not isinstance(whole, Located):
        raise Error(NOT_CONSTANT)
    return whole._replace(bit_field=name)


def _in_symbol(header: Header, text: str, symbols: list[str], is_pointer: bool) -> Located:
    """The distance between two addresses is a constant only if they lie in one object."""
    for symbol in dict.fromkeys(symbols):
        questions = {"memory": f"(char *)&({{0}}) - (char *)&{symbol}"}
        if is_pointer:
            questions["pointer"] = f"(char *)({{0}}) - (char *)&{symbol}"
        _, expression, values = _ask(header, text, questions)
        for key, offset in values.items():
            return Located(expression, key == "pointer", symbol, (offset + 2**63) % 2**64 - 2**63)
    raise Error(NOT_CONSTANT)


def argument(value: object, imported: Mapping[int, tuple[object, str]]) -> str:
    """A macro's argument as C. `imported` has the types and operands from the header, by id, with their C."""
    if isinstance(value, int):
        if not -(2**63) <= value < 2**64:
            raise Error(f"{shown(value)} fits none of C's integers")
        return str(int(value)) if value > -(2**63) else f"({value + 1} - 1)"  # bare, so that ## can add a suffix
    if isinstance(value, float):
        magnitude = {"inf": "__builtin_inf()", "nan": '__builtin_nan("")'}.get(digits := repr(abs(value)), digits)
        return "-" * (math.copysign(1, value) < 0) + magnitude
    if isinstance(value, bytes):
        return '"' + re.sub(r'[^ -~]|["\\?]', lambda odd: f"\\{ord(odd[0]):03o}", value.decode("latin-1")) + '"'
    if isinstance(value, str):
        if not re.fullmatch(r"\w+( \w+)*", value, re.ASCII):
            raise Error(f'a str is a name in C, which {shown(value)} is not; write b"..." for text')
        return value
    if isinstance(value, types.Primitive) and value in _TYPE_NAMES:
        return _TYPE_NAMES[value]
    if id(value) in imported:
        return imported[id(value)][1]
    if isinstance(value, types.Pointer):
        return f"__typeof__({argument(value.to, imported)}) *"
    if isinstance(value, types.Array):
        return f"__typeof__({argument(value.of, imported)}[{value.length}])"
    if isinstance(value, types.Const):
        return f"{argument(value.of, imported)} const"
    raise Error(f"a macro takes numbers, bytes, names, and what came from its header, not {shown(value)}")
