"""`B.include`: turns libclang's view of a header into SPASM's types. Every size and offset is clang's own."""

from __future__ import annotations

import os
import re
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

from ..base import types
from ..base.errors import Error
from ..base.types import Array, Bits, Measured, Opaque, Pointer, Signature, Tag, Type
from ..lang.storage import Storage
from .attributes import attributes_in, matters, plain_name
from .declarations import (
    STATIC,
    THREAD_LOCAL,
    Declarations,
    Extern,
    Macro,
    Meaning,
    Memory,
    Reader,
    const,
    file_name,
)
from .flags import Doubt, doubts, fixed_registers
from .inquiry import BYTE_ORDER, TAGGED, Inquiry, attributes, is_hidden
from .macros import SIGNED, UNSIGNED, Located, argument, evaluate
from .parse import Header, clang, kind_of

_PLAIN = {"VOID": types.void, "BOOL": types.bool_, "FLOAT": types.f32, "DOUBLE": types.f64}
_C_CONVENTION = 1


def read_header(
    builder: Storage, header: str | os.PathLike[str], flags: Sequence[str], note_inputs: Callable[[Iterable[str]], None]
) -> Declarations:
    """`note_inputs` is told of each file that is read."""
    parsed = Header(file_name(header), flags, builder._target)
    note_inputs(parsed.files)
    return Declarations(_HeaderReader(builder, parsed))


def _tag(cursor: Any) -> str:
    """Its tag, if it has one. For one that does not, clang's spelling is a typedef's name or a description."""
    named = cursor.type.spelling == f"{TAGGED[kind_of(cursor)]} {cursor.spelling}"
    return cursor.spelling if named and "(" not in cursor.spelling else ""


def _is_anonymous_member(field: Any) -> bool:
    return not field.spelling or "(" in field.spelling


def _function_words(function: Any) -> set[str]:
    """The attributes of a function's type: the words in its spelling that its result and parameters do not explain."""

    def words(c: Any) -> Counter[str]:
        return Counter(re.findall(r"[^\W\d]\w*", c.spelling))

    c = function.get_canonical()
    own = words(c)
    for part in c.get_result(), *(c.argument_types() if kind_of(c) == "FUNCTIONPROTO" else ()):
        own -= words(part)
    return set(map(plain_name, own)) - {"void", "attribute"}


def _unknown(names: Iterable[str]) -> str:
    """Words for the attributes among these that SPASM cannot pass over, if there are any."""
    names = sorted(name for name in names if matters(name))
    return f"the attribute{'s' * (len(names) > 1)} {', '.join(names)}" if names else ""


def _opaque(c: Any, why: str = "") -> Opaque:
    is_function = kind_of(c.get_canonical()).startswith("FUNCTION")
    return Opaque(f"{c.spelling} {why}".rstrip(), 0 if is_function else max(c.get_size(), 0), max(c.get_align(), 1))


class _HeaderReader(Reader):
    def __init__(self, builder: Storage, header: Header) -> None:
        super().__init__(builder, header.origin)
        self.header, self.inquiry = header, Inquiry(header)
        self.doubts = list(doubts(header.given_flags, builder._target, header.macros_with))
        builder._fix(fixed_registers(header.given_flags, builder._target))
        self.doubts += [Doubt(f"#pragma GCC optimize {flag}", "everything") for flag in self.inquiry.flags_in_pragmas()]
        self.declarations: dict[str, list[Any]] = {}  # all those of each function and variable
        self.expanded: dict[str, Meaning] = {}  # macros, by the text that uses them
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
        kind, name = kind_of(cursor), cursor.spelling
        shown = self.in_system if cursor.location.is_in_system_header else self.own
        if kind in TAGGED:
            if _tag(cursor):
                self.names[f"{TAGGED[kind]} {name}"] = partial(self.type, cursor.type, name)
                shown.append(f"{TAGGED[kind]} {name}")
            for child in cursor.get_children():  # in C, what a struct declares is global too
                self.list_names(child)
        elif kind == "ENUM_CONSTANT_DECL":
            self.names[name] = partial(self.constant, cursor)
        elif kind == "TYPEDEF_DECL":
            self.names[name] = partial(self.type, cursor.type, name)
            named = cursor.underlying_typedef_type.get_canonical().get_declaration()
            if kind_of(named) in TAGGED and not _tag(named) and self.typedefs.setdefault(named, cursor) is cursor:
                shown.append(name)
        elif kind in ("FUNCTION_DECL", "VAR_DECL"):
            self.declarations.setdefault(name, []).append(cursor)
            self.names[name] = partial(self.extern, cursor)  # the last declaration knows the most
            self.layout.declared[name] = (self.origin, partial(self.declared_type, cursor))

    def constant(self, cursor: Any) -> int:
        value, base = int(cursor.enum_value), cursor.semantic_parent.enum_type.get_canonical()
        return value % (1 << 8 * int(base.get_size())) if kind_of(base) in UNSIGNED else value

    def macro(self, name: str, hidden: Callable[[], Meaning] | None, seen: tuple[str, ...]) -> Meaning:
        """An integer, another name for something, the declaration that has the macro's name, or its expansion."""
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
        if self.takes_arguments(name):
            return Macro(name, self, partial(self.call, name))
        return self.expand(name, f"#define {name} {body}".rstrip())

    def call(self, name: str, arguments: Sequence[object]) -> tuple[str, Meaning]:
        text = f"{name}({', '.join(argument(value, self.given) for value in arguments)})"
        return text, self.expand(text, text)

    def expand(self, text: str, shown: str) -> Meaning:
        if text not in self.expanded:
            try:
                value = evaluate(self.header, text)
                self.expanded[text] = self.memory(value, text) if isinstance(value, Located) else value
            except Error as error:
                raise Error(f"{error.message}: {shown}") from None
        return self.expanded[text]

    def memory(self, found: Located, place: str) -> Extern | Memory:
        fields = (part.referenced for part in found.expression.walk_preorder() if kind_of(part) == "MEMBER_REF_EXPR")
        for record in (field.semantic_parent for field in fields if not self.header.is_probe(field)):
            if unknown := _unknown(self.inquiry.ignored.get(self.header.original(record), ())):
                raise Error(f"it is a field of a struct with {unknown}")
        kind = self.type(found.expression.type, place)
        if found.is_pointer:
            if not isinstance(pointer := types.bare(kind), Pointer):
                raise Error(f"SPASM has no type for {kind}")
            kind = pointer.to
        if found.symbol and found.symbol not in self.declarations:
            raise Error(f"the header does not declare {found.symbol}")
        base = self.extern(self.declarations[found.symbol][-1]) if found.symbol else None
        if base and isinstance(base.type, Signature) and not found.offset:
            own = self.declarations[str(found.symbol)][-1].type.get_canonical()
            c = found.expression.type.get_canonical()
            if (c.get_pointee() if found.is_pointer else c).spelling == own.spelling:
                return base  # with its attributes
        return Memory(kind, base, found.offset, found.is_pointer or isinstance(kind, Signature), found.bit_field)

    def takes_arguments(self, name: str) -> bool:
        return bool(clang.conf.lib.clang_Cursor_isMacroFunctionLike(self.header.macros[name]))

    def extern(self, cursor: Any) -> Extern:
        name, marks = cursor.spelling, self.marks(cursor)
        if "weakref" in marks:
            raise Error("it is a weakref; declare what it refers to with B.extern(..., weak=True)")
        if cursor.linkage != clang.LinkageKind.EXTERNAL:
            raise Error(STATIC)
        if cursor.storage_class == clang.StorageClass.REGISTER:
            raise Error("it is a register variable, so it has no symbol; name the register")
        if kind_of(cursor) == "VAR_DECL" and cursor.tls_kind != clang.TLSKind.NONE:
            raise Error(THREAD_LOCAL)
        kind = self.declared_type(cursor)
        if len({other.mangled_name for other in self.declarations[name]}) == 1:
            marks.discard("overloadable")
        if self.builder._target.handlers_are_functions:
            marks -= {"interrupt", "isr"}
        if (unknown := _unknown(marks)) and not isinstance(kind, Signature):
            raise Error(f"it has {unknown}, which SPASM cannot honour")
        if "overloadable" in marks:
            raise Error("it is overloadable, so its name stands for several functions")
        noreturn = False
        if isinstance(kind, Signature):
            noreturn = "_Noreturn" in marks or "noreturn" in _function_words(cursor.type)
            names = [argument.spelling for argument in cursor.get_arguments()]
            if len(names) == len(kind.params):
                params = [(name, of) for name, (_, of) in zip(names, kind.params, strict=True)]
                kind = self.signature(kind.result, params, kind.named is not None)
            kind = replace(kind, returns_twice="returns_twice" in marks)
            if unknown:  # its address is still good, as for a table of vectors
                kind = replace(kind, uncallable=f"SPASM cannot call {name!r}, which has {unknown}")
        elif 0 < (asked := self.inquiry.asked_alignment(cursor) or 0) < cursor.type.get_align():
            kind = self.typedef(name, kind, asked)  # on a variable too, the attribute may lower an alignment
        # The mangled name honours an asm label.
        return Extern(cursor.mangled_name, kind, name in self.inquiry.weak, is_hidden(cursor), noreturn)

    def marks(self, cursor: Any) -> set[str]:
        """The attributes on all the declarations of a function or a variable, but for those of its type."""
        found: set[str] = set()
        for other in self.declarations[cursor.spelling]:
            in_type = {name for name, _ in attributes_in(other.type.get_canonical().spelling)}
            found |= {name for name, _ in attributes(other)} - in_type
            found |= self.inquiry.ignored.get(other, set())
        return found

    def declared_type(self, cursor: Any) -> Type:
        """`regparm(0)` on a function undoes the flag -mregparm."""
        every = self.doubts
        if any("-mregparm" in cause for cause, _ in every) and cursor.spelling in self.without_regparm:
            others = [doubt for doubt in every if "-mregparm" not in doubt.cause or doubt.scope != "arguments"]
            return self.function(cursor.type.get_canonical(), cursor.spelling, others)
        return self.type(cursor.type, cursor.spelling)

    @cached_property
    def without_regparm(self) -> set[str]:
        functions = [name for name, found in self.declarations.items() if kind_of(found[0]) == "FUNCTION_DECL"]
        return self.inquiry.opts_out_of_regparm(functions)

    def type(self, c: Any, place: str, pointed_at: bool = False) -> Type:
        """`place` names a struct that nothing else does."""
        for cause, scope in self.doubts:
            if scope == "everything":
                raise Error(f"with {cause}, C does not follow the ABI that SPASM has for {self.builder._target.name}")
        if c.get_canonical().get_address_space():
            return _opaque(c, "in an address space of its own")
        kind = self.unqualified(c, place, pointed_at)
        return const(kind) if c.get_canonical().is_const_qualified() else kind

    def unqualified(self, c: Any, place: str, pointed_at: bool) -> Type:
        kind = kind_of(c)
        if kind == "ELABORATED":
            return self.unqualified(c.get_named_type(), place, pointed_at)
        if kind == "TYPEDEF":
            cursor = self.header.original(c.get_declaration())
            named = cursor.underlying_typedef_type
            ignored = self.inquiry.ignored.get(cursor, set()) - {"transparent_union"}
            if unknown := _unknown(ignored):
                return _opaque(c, f"with {unknown}")
            align = c.get_align() if c.get_align() != named.get_align() else None
            return self.typedef(cursor.spelling, self.type(named, place, pointed_at), align)
        if kind in _PLAIN:
            return _PLAIN[kind]
        if kind in SIGNED | UNSIGNED:
            return self.integer("char" if kind.startswith("CHAR") else c.spelling, c.get_size(), kind in SIGNED)
        if kind == "POINTER":
            if c.get_size() != self.layout.model.word:
                raise Error(f"these flags give a pointer {c.get_size()} bytes, which is not the target's size")
            return Pointer(self.type(c.get_pointee(), f"{place}.0", pointed_at=True))
        if kind in ("CONSTANTARRAY", "INCOMPLETEARRAY", "VARIABLEARRAY"):
            element = self.type(c.element_type, f"{place}.0")
            if kind_of(c.element_type.get_canonical()) == "VARIABLEARRAY":
                element = Opaque("an array of variable length", 0, 1)
            return Array(element, max(c.get_array_size(), 0), flexible=kind == "INCOMPLETEARRAY")
        if kind in ("FUNCTIONPROTO", "FUNCTIONNOPROTO"):
            return self.function(c, place, self.doubts)
        if kind in ("RECORD", "ENUM"):
            return self.tagged(self.header.original(c.get_declaration()), place, pointed_at)
        if kind == "ATOMIC":
            value = _value_type(c)
            if value.get_size() == c.get_size():
                return self.aligned(self.type(value, place), c.get_align())
        if kind_of(c.get_canonical()) != kind:  # as for typeof
            return self.unqualified(c.get_canonical(), place, pointed_at)
        return _opaque(c)

    def function(self, c: Any, place: str, doubts: Iterable[Doubt]) -> Type:
        if clang.conf.lib.clang_getFunctionTypeCallingConv(c) != _C_CONVENTION or _unknown(_function_words(c)):
            return Opaque(f"a function with its own calling convention, {c.get_canonical().spelling}", 0, 1)
        prototyped = kind_of(c) == "FUNCTIONPROTO"  # `f()` takes nothing, as in C23
        listed = c.argument_types() if prototyped else ()
        params = [("", self.type(of, f"{place}.{n}")) for n, of in enumerate(listed, 1)]
        result = self.type(c.get_result(), f"{place}.0")
        return self.trusted(self.signature(result, params, prototyped and c.is_function_variadic()), doubts)

    def tagged(self, cursor: Any, place: str, pointed_at: bool) -> Type:
        kind, tag, definition = TAGGED[kind_of(cursor)], _tag(cursor), cursor.get_definition()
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
        ignored = self.inquiry.ignored.get(cursor, set())
        if unknown := _unknown(ignored - {BYTE_ORDER, "transparent_union"}):
            return _opaque(cursor.type, f"with {unknown}")
        if kind == "enum":
            constants = [child for child in cursor.get_children() if kind_of(child) == "ENUM_CONSTANT_DECL"]
            base = self.type(cursor.enum_type, tag)
            if cursor.type.get_align() != cursor.enum_type.get_align():
                return _opaque(cursor.type, "with the attribute aligned, on which gcc and clang disagree")
            return self.enum(tag, [(c.spelling, self.constant(c)) for c in constants], base)
        fields, starts, align = [], [], cursor.type.get_align()
        for index, field in enumerate(cursor.type.get_fields()):
            name = "" if _is_anonymous_member(field) else field.spelling
            of = self.field(field, f"{tag}.{name or index}", align)
            fields.append((name, self.big_endian(of) if BYTE_ORDER in ignored else of))
            starts.append(field.get_field_offsetof())
        size, members = cursor.type.get_size(), self.inquiry.member_alignment(cursor)
        measured = Measured(size, (typedef or cursor).type.get_align(), tuple(starts), members, align)
        record = self.record(kind, tag, spelling, fields, measured)
        return replace(record, transparent=True) if kind == "union" and self.is_transparent(cursor, record) else record

    def field(self, field: Any, place: str, most: int) -> Type:
        """`most` is the alignment of its struct."""
        of = self.unlowered(self.type(field.type, place))
        if not field.is_bitfield():
            asked = min(self.inquiry.asked_alignment(field) or 1, most)
            return of if field.get_field_offsetof() % (8 * asked) else self.aligned(of, asked)
        if isinstance(of, Opaque):
            return of
        of, scalar = Bits(of, field.get_bitfield_width()), self.layout.scalar(of)
        for cause, scope in self.doubts:
            if scope == "bit-fields" and scalar and scalar.signed and field.spelling:
                return self.unusable(of, f"under {cause}")
        return of

    def is_transparent(self, union: Any, record: types.Record) -> bool:
        """Unlike clang, gcc lets the later members differ from the first in size and alignment."""
        if any(name == "transparent_union" for name, _ in attributes(union)):
            return bool(record.fields)
        asking = [union, *(t for t in self.inquiry.ignored if t.type.get_canonical().get_declaration() == union)]
        if not record.fields or not any("transparent_union" in self.inquiry.ignored.get(c, ()) for c in asking):
            return False
        first = record.fields[0][1]
        return types.bare(first) not in (types.f32, types.f64) and self.layout.size(first) == union.type.get_size()


def _value_type(atomic: Any) -> Any:
    """The T of `_Atomic(T)`, which the binding has no method for."""
    function = clang.conf.lib.clang_Type_getValueType
    function.argtypes, function.restype, function.errcheck = [clang.Type], clang.Type, clang.Type.from_result
    return function(atomic)
