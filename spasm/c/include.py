"""`B.include`: turns libclang's view of a header into SPASM's types. Every size and offset is clang's own."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any

from ..base import types
from ..base.errors import Error
from ..base.types import Array, Bits, Measured, Opaque, Pointer, Signature, Tag, Type
from ..lang.storage import Storage
from .declarations import STATIC, THREAD_LOCAL, Declarations, Extern, Meaning, Reader, const, file_name
from .parse import Header, clang

_TAGGED = {"STRUCT_DECL": "struct", "UNION_DECL": "union", "ENUM_DECL": "enum"}
_PLAIN = {"VOID": types.void, "BOOL": types.bool_, "FLOAT": types.f32, "DOUBLE": types.f64}
_SIGNED = {"CHAR_S", "SCHAR", "SHORT", "INT", "LONG", "LONGLONG"}
_UNSIGNED = {"CHAR_U", "UCHAR", "USHORT", "UINT", "ULONG", "ULONGLONG"}
_C_CONVENTION = 1


def read_header(
    builder: Storage, header: str | os.PathLike[str], flags: Sequence[str], note_inputs: Callable[[Iterable[str]], None]
) -> Declarations:
    """`note_inputs` is told of each file that is read."""
    parsed = Header(file_name(header), flags, builder._target)
    note_inputs(parsed.files)
    return Declarations(_HeaderReader(builder, parsed))


def _kind(node: Any) -> str:
    """The kind of a cursor or a type. libclang has some that its Python binding does not know."""
    try:
        return str(node.kind.name)
    except ValueError:
        return "UNKNOWN"


def _tag(cursor: Any) -> str:
    """Its tag, if it has one. For one that does not, clang's spelling is a typedef's name or a description."""
    named = cursor.type.spelling == f"{_TAGGED[_kind(cursor)]} {cursor.spelling}"
    return cursor.spelling if named and "(" not in cursor.spelling else ""


def _is_anonymous_member(field: Any) -> bool:
    return not field.spelling or "(" in field.spelling


class _HeaderReader(Reader):
    def __init__(self, builder: Storage, header: Header) -> None:
        super().__init__(builder, header.origin)
        self.header = header
        self.made: dict[Any, Type] = {}  # structs, unions and enums, by cursor
        self.open: list[Any] = []  # the definitions whose fields are being read
        self.typedefs: dict[Any, Any] = {}  # for each definition with no tag, the first typedef that names it
        self.in_system: list[str] = []  # the types that system headers declare
        for cursor in header.cursors:
            self.list_names(cursor)
        self.own = self.own or self.in_system
        for name in header.macros:
            self.names[name] = partial(self.macro, name, self.names.get(name), ())

    def list_names(self, cursor: Any) -> None:
        kind, name = _kind(cursor), cursor.spelling
        shown = self.in_system if cursor.location.is_in_system_header else self.own
        if kind in _TAGGED:
            if _tag(cursor):
                self.names[f"{_TAGGED[kind]} {name}"] = partial(self.type, cursor.type, name)
                shown.append(f"{_TAGGED[kind]} {name}")
            for child in cursor.get_children():  # in C, what a struct declares is global too
                self.list_names(child)
        elif kind == "ENUM_CONSTANT_DECL":
            self.names[name] = partial(self.constant, cursor)
        elif kind == "TYPEDEF_DECL":
            self.names[name] = partial(self.type, cursor.type, name)
            named = cursor.underlying_typedef_type.get_canonical().get_declaration()
            if _kind(named) in _TAGGED and not _tag(named) and self.typedefs.setdefault(named, cursor) is cursor:
                shown.append(name)
        elif kind in ("FUNCTION_DECL", "VAR_DECL"):
            self.names[name] = partial(self.extern, cursor)  # the last declaration knows the most
            self.layout.declared[name] = (self.origin, partial(self.type, cursor.type, name))

    def constant(self, cursor: Any) -> int:
        value, base = int(cursor.enum_value), cursor.semantic_parent.enum_type.get_canonical()
        return value % (1 << 8 * int(base.get_size())) if _kind(base) in _UNSIGNED else value

    def macro(self, name: str, hidden: Callable[[], Meaning] | None, seen: tuple[str, ...]) -> Meaning:
        """An integer, another name for something, or else the declaration that has the macro's name."""
        body = self.header.macro(name)
        if isinstance(body, int):
            return body
        if body in self.names and body not in (name, *seen):
            other = self.names[body]
            if isinstance(other, partial) and other.func == self.macro:
                return self.macro(body, other.args[1], (*seen, name))
            return other()
        # A macro such as `#define count (*get_count())` leaves nothing of a declaration. One with parameters does.
        if hidden and (body is None or body in (name, *seen) or self.takes_arguments(name)):
            return hidden()
        if body is None:
            raise Error("the header undefines this macro")
        raise Error(f"this macro is not an integer constant: #define {name} {body}".rstrip())

    def takes_arguments(self, name: str) -> bool:
        return bool(clang.conf.lib.clang_Cursor_isMacroFunctionLike(self.header.macros[name]))

    def extern(self, cursor: Any) -> Extern:
        if cursor.linkage != clang.LinkageKind.EXTERNAL:
            raise Error(STATIC)
        if _kind(cursor) == "VAR_DECL" and cursor.tls_kind != clang.TLSKind.NONE:
            raise Error(THREAD_LOCAL)
        kind = self.type(cursor.type, cursor.spelling)
        if isinstance(kind, Signature):
            names = [argument.spelling for argument in cursor.get_arguments()]
            if len(names) == len(kind.params):
                params = [(name, of) for name, (_, of) in zip(names, kind.params, strict=True)]
                kind = self.signature(kind.result, params, kind.named is not None)
        return Extern(cursor.mangled_name, kind)  # the mangled name honours an asm label

    def type(self, c: Any, place: str, pointed_at: bool = False) -> Type:
        """`place` names a struct that nothing else does."""
        kind = self.unqualified(c, place, pointed_at)
        return const(kind) if c.get_canonical().is_const_qualified() else kind

    def unqualified(self, c: Any, place: str, pointed_at: bool) -> Type:
        kind = _kind(c)
        if kind == "ELABORATED":
            return self.unqualified(c.get_named_type(), place, pointed_at)
        if kind == "TYPEDEF":
            cursor = c.get_declaration()
            named = cursor.underlying_typedef_type
            align = c.get_align() if c.get_align() != named.get_align() else None
            return self.typedef(cursor.spelling, self.type(named, place, pointed_at), align)
        if kind in _PLAIN:
            return _PLAIN[kind]
        if kind in _SIGNED | _UNSIGNED:
            return self.integer("char" if kind.startswith("CHAR") else c.spelling, c.get_size(), kind in _SIGNED)
        if kind == "POINTER":
            if c.get_size() != self.layout.model.word:
                raise Error(f"these flags give a pointer {c.get_size()} bytes, which is not the target's size")
            return Pointer(self.type(c.get_pointee(), f"{place}.0", pointed_at=True))
        if kind in ("CONSTANTARRAY", "INCOMPLETEARRAY", "VARIABLEARRAY"):
            element = self.type(c.element_type, f"{place}.0")
            if _kind(c.element_type.get_canonical()) == "VARIABLEARRAY":
                element = Opaque("an array of variable length", 0, 1)
            return Array(element, max(c.get_array_size(), 0))
        if kind in ("FUNCTIONPROTO", "FUNCTIONNOPROTO"):
            return self.function(c, place)
        if kind in ("RECORD", "ENUM"):
            return self.tagged(c.get_declaration(), place, pointed_at)
        if kind == "ATOMIC":
            value = _value_type(c)
            if value.get_size() == c.get_size():
                return self.aligned(self.type(value, place), c.get_align())
        if _kind(c.get_canonical()) != kind:  # as for typeof
            return self.unqualified(c.get_canonical(), place, pointed_at)
        return Opaque(c.spelling, max(c.get_size(), 0), max(c.get_align(), 1))

    def function(self, c: Any, place: str) -> Type:
        spelling = c.get_canonical().spelling
        if clang.conf.lib.clang_getFunctionTypeCallingConv(c) != _C_CONVENTION or "((regparm" in spelling:
            return Opaque(f"a function with its own calling convention, {spelling}", 0, 1)
        prototyped = _kind(c) == "FUNCTIONPROTO"  # `f()` takes nothing, as in C23
        listed = c.argument_types() if prototyped else ()
        params = [("", self.type(of, f"{place}.{n}")) for n, of in enumerate(listed, 1)]
        return self.signature(self.type(c.get_result(), f"{place}.0"), params, prototyped and c.is_function_variadic())

    def tagged(self, cursor: Any, place: str, pointed_at: bool) -> Type:
        kind, tag, definition = _TAGGED[_kind(cursor)], _tag(cursor), cursor.get_definition()
        # Within a struct, pointers go by tag. That ends every cycle, and leaves the rest of the header unread.
        by_tag = tag and kind != "enum" and pointed_at and self.open and f"{kind} {tag}" in self.names
        if definition is None or definition in self.open or by_tag:
            return Tag(tag, self.scope, "union" if kind == "union" else "struct")
        if definition not in self.made:
            spelling = f"{kind} {tag}" if tag else None
            if typedef := self.typedefs.get(definition):
                tag, spelling = self.typedef_tag(typedef.spelling), typedef.spelling
            self.open.append(definition)
            try:
                self.made[definition] = self.define(definition, kind, tag or place, spelling, typedef)
            finally:
                self.open.pop()
        return self.made[definition]

    def define(self, cursor: Any, kind: str, tag: str, spelling: str | None, typedef: Any) -> Type:
        if kind == "enum":
            constants = [child for child in cursor.get_children() if _kind(child) == "ENUM_CONSTANT_DECL"]
            return self.enum(tag, [(c.spelling, self.constant(c)) for c in constants], self.type(cursor.enum_type, tag))
        fields, starts, align = [], [], cursor.type.get_align()
        for index, field in enumerate(cursor.type.get_fields()):
            name, start = "" if _is_anonymous_member(field) else field.spelling, field.get_field_offsetof()
            of = self.type(field.type, f"{tag}.{name or index}")
            if field.is_bitfield():
                of = of if isinstance(of, Opaque) else Bits(of, field.get_bitfield_width())
            elif any(_kind(child) == "ALIGNED_ATTR" for child in field.get_children()):
                # libclang does not tell how much. Calling conventions ask, so take the most that it can be.
                of = self.aligned(of, min(align, (start & -start) // 8 or align))
            fields.append((name, of))
            starts.append(start)
        measured = Measured(cursor.type.get_size(), (typedef or cursor).type.get_align(), tuple(starts))
        return self.record(kind, tag, spelling, fields, measured)


def _value_type(atomic: Any) -> Any:
    """The T of `_Atomic(T)`, which the binding has no method for."""
    function = clang.conf.lib.clang_Type_getValueType
    function.argtypes, function.restype, function.errcheck = [clang.Type], clang.Type, clang.Type.from_result
    return function(atomic)
