"""What a script gets from `B.include` and `B.include_dwarf`, and what their two readers share.

A reader only lists names at first. Each becomes a type, a value or an extern when the script asks for it, so a
large header costs little, and what SPASM cannot express is an error only then.
"""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, NamedTuple

from ..base import types
from ..base.errors import Error, NoSuchName, placed_at, suggest
from ..base.source import here, user_frame
from ..base.types import (
    Aligned,
    Array,
    Const,
    Enum,
    Measured,
    Opaque,
    Origin,
    Record,
    Signature,
    Tag,
    Type,
    bare,
    bounded,
)
from ..lang.operands import Operand, member
from ..lang.storage import Storage
from ..lang.values import Address, Place
from .flags import CALLS, Doubt

_INTEGERS = {
    (kind.size, kind.signed): kind
    for kind in (types.u8, types.u16, types.u32, types.u64, types.i8, types.i16, types.i32, types.i64)
}
_WORDS = {"size_t": types.usize, "uintptr_t": types.usize}
_WORDS |= dict.fromkeys(("ptrdiff_t", "intptr_t", "ssize_t"), types.isize)
_COMPILERS_OWN = {"__va_list": "__builtin_va_list", "__va_list_tag": None}  # tags that C cannot name
STATIC = "it is static, so there is no symbol to link with; wrap it in a C function"
THREAD_LOCAL = "it is _Thread_local, which SPASM does not support; get its address from a C function"


class MissingHeader(Error):
    """A header is not there, perhaps only for this target."""


class Extern(NamedTuple):
    symbol: str
    type: Type
    weak: bool = False
    hidden: bool = False
    noreturn: bool = False


class Memory(NamedTuple):
    """What lies at an offset from a symbol or from 0, or else a pointer to that."""

    type: Type
    base: Extern | None
    offset: int
    is_pointer: bool
    bit_field: str  # the part of it that is meant, if any


class Macro:
    """A macro with parameters, which a script calls with constants."""

    def __init__(self, name: str, reader: Reader, expand: Callable[[Sequence[object]], tuple[str, Meaning]]) -> None:
        self._name, self._reader, self._expand = name, reader, expand

    def __call__(self, *arguments: object) -> Any:
        with placed_at(here()):
            with self._reader.using(self._name):
                text, meaning = self._expand(arguments)
                _usable(meaning, self._reader)
            return self._reader.give(text, meaning)

    def __repr__(self) -> str:
        return f"<the macro {self._name}(...) of {self._reader.origin.file}>"


Meaning = int | float | bytes | Type | Extern | Memory | Macro


class Reader:
    """The names of one header or object, and the making of SPASM's types from what a compiler measured."""

    def __init__(self, builder: Storage, origin: Origin) -> None:
        self.builder, self.layout, self.origin = builder, builder._layout, origin
        self.names: dict[str, Callable[[], Meaning]] = {}  # a tag is listed as "struct stat"
        self.own: list[str] = []  # the types that `spasm layout` shows
        self.given: dict[int, tuple[object, str]] = {}  # by id, the script's types and operands, with their C
        self.scope = _Scope(self)
        builder._committed = True  # sizes now depend on the target

    def find(self, name: str) -> Meaning:
        key = self.key(name)
        with self.using(" ".join(name.split())):
            return _usable(self.names[key](), self)

    def key(self, name: str) -> str:
        """As in C, a function or a typedef hides a tag of the same name."""
        name = " ".join(name.split())
        for key in (name, f"struct {name}", f"union {name}", f"enum {name}"):
            if key in self.names:
                return key
        raise NoSuchName(f"{self.origin.file} declares no {name!r}{suggest(name, self.names)}")

    @contextmanager
    def using(self, name: str) -> Iterator[None]:
        try:
            with shallow():
                yield
        except Error as error:
            raise Error(f"cannot use {name!r} from {self.origin.file}: {error.message}") from None

    def give(self, text: str, meaning: Meaning) -> object:
        """What the script gets for some C."""
        given = self.operand(meaning) if isinstance(meaning, Extern | Memory) else meaning
        if isinstance(given, Type | Operand):
            self.given[id(given)] = given, text
        return given

    def operand(self, meaning: Extern | Memory) -> Operand:
        if isinstance(meaning, Extern):
            symbol, kind, weak, hidden, noreturn = meaning
            if (own := self.builder._symbols.get(symbol)) and own.section:
                weak = False  # the script's definition has said whether it is
            return self.builder.extern(symbol, kind, weak=weak, hidden=hidden, noreturn=noreturn)
        kind, base, offset, is_pointer, bit_field = meaning
        if base:
            self.operand(base)
        place = Place(self.builder._note(kind), base.symbol if base else None, offset, const=types.is_const(kind))
        if not isinstance(bare(kind), Tag | Signature | Opaque) and bare(kind) != types.void:
            known = offset | (self.layout.align(base.type) if base and isinstance(bare(base.type), Record) else 0)
            place = place._replace(unaligned=known % self.layout.align(kind) != 0)
        if bit_field:
            place = member(place, bit_field, self.layout)
        return Operand(Address(place) if is_pointer else place, self.layout)

    def integer(self, name: str, size: int, signed: bool) -> Type:
        if name == "char" and signed == self.layout.model.char_signed:
            return types.char
        return _INTEGERS.get((size, signed)) or Opaque(name, size, size)

    def enum(self, tag: str, constants: Sequence[tuple[str, int]], base: Type) -> Type:
        """An enum that is not the size of an int, or holds more, is just its integer type."""
        if self.layout.size(base) == 4 and all(-(2**31) <= value < 2**31 for _, value in constants):
            return Enum(tag, tuple(constants), origin_=self.origin)
        return base

    def record(
        self, kind: str, tag: str, spelling: str | None, fields: Sequence[tuple[str, Type]], measured: Measured
    ) -> Record:
        packed = self.is_packed(fields, measured)
        spelling = _COMPILERS_OWN.get(tag, spelling)
        return bounded(Record(kind, tag, tuple(fields), packed, measured, origin=self.origin, spelling=spelling))

    def unusable(self, kind: Type, why: str) -> Opaque:
        """What takes the room of a type, and names the reason in every error about it."""
        return Opaque(f"{kind} {why}", self.layout.size(kind), self.layout.align(kind), sealed=True)

    def big_endian(self, field: Type) -> Type:
        """A field under `scalar_storage_order`, which leaves alone bytes, pointers, and the structs inside."""
        element = _element(field)
        if not self.layout.scalar(element) or isinstance(element, types.Pointer):
            return field
        if self.layout.size(element) == 1 and types.bit_width(field) is None:
            return field
        return self.unusable(field, "in big-endian order (scalar_storage_order)")

    def is_packed(self, fields: Sequence[tuple[str, Type]], measured: Measured) -> bool:
        """Whether some field may lie where its type would not."""
        for (name, kind), start in zip(fields, measured.bit_offsets, strict=True):
            size, align, width = self.layout.size(kind), self.layout.align(kind), types.bit_width(kind)
            if width is not None and not name:
                continue
            skew = start % (8 * align)
            if align > measured.align or (skew if width is None else skew + width > 8 * size):
                return True
        return False

    def aligned(self, kind: Type, align: int) -> Type:
        """A field's type with the alignment that it asks for, unless that would change its size."""
        shape = self.layout.shape(kind)
        return Aligned(kind, align) if align > shape.align and not (shape.fields and shape.size % align) else kind

    def typedef(self, name: str, kind: Type, align: int | None) -> Type:
        """Unlike `aligned`, an attribute on a typedef leaves a struct's size alone."""
        if name in _WORDS and self.layout.scalar(kind) == self.layout.scalar(_WORDS[name]):
            return _WORDS[name]
        if not align or isinstance(bare(kind), Tag | Signature) or bare(kind) == types.void:
            return kind
        if isinstance(kind, Const):
            return Const(self.typedef(name, kind.of, align))
        if isinstance(kind, Record) and kind.measured and align != kind.measured.align:
            tag = name if kind.spelling == name else self.typedef_tag(name)
            record = self.record(kind.kind, tag, name, kind.fields, kind.measured._replace(align=align))
            return replace(record, transparent=kind.transparent)
        return self.realigned(kind, align)

    def realigned(self, kind: Type, align: int) -> Type:
        """A type with just this alignment, be it more or less than its own."""
        if isinstance(kind, Opaque):
            return replace(kind, align=align)
        if align == self.layout.align(kind):
            return kind
        kind = kind.of if isinstance(kind, Aligned) else kind
        return kind if align == self.layout.align(kind) else Aligned(kind, align, by_typedef=True)

    def unlowered(self, kind: Type) -> Type:
        """A field's type with no alignment below its own: the offset tells where an access needs care."""
        if isinstance(kind, Const | Array):
            of = self.unlowered(kind.of)
            return kind if of is kind.of else replace(kind, of=of)
        if isinstance(kind, Aligned) and kind.by_typedef:
            of = self.unlowered(kind.of)
            return of if kind.to < self.layout.align(of) else replace(kind, of=of)
        return kind

    def typedef_tag(self, name: str) -> str:
        """The tag for a type that only a typedef names."""
        taken = any(f"{kind} {name}" in self.names for kind in ("struct", "union", "enum"))
        return f"{name} (typedef)" if taken else name

    def signature(self, result: Type, params: Sequence[tuple[str, Type]], variadic: bool) -> Signature:
        named = tuple((name or f"arg{index}", _decayed(kind)) for index, (name, kind) in enumerate(params, 1))
        return bounded(Signature(self.unlowered(result), named, named=len(named) if variadic else None))

    def trusted(self, signature: Signature, doubts: Iterable[Doubt]) -> Type:
        """A function's type, unless it was compiled to be called in another way than the target's."""
        for cause, scope in doubts:
            if scope in CALLS and CALLS[scope](signature):
                return Opaque(f"a function whose calling convention may be changed by {cause}", 0, 1)
        return signature


@contextmanager
def shallow() -> Iterator[None]:
    """A reader goes down to a type's innermost part before it can count, and may run out of stack on the way."""
    try:
        yield
    except Exception as error:
        if isinstance(error, Error) or "RecursionError" not in repr(error):  # ctypes wraps it in its own error
            raise
        raise Error(types.TOO_DEEP) from None


def const(kind: Type) -> Type:
    if isinstance(kind, Array):
        return replace(kind, of=const(kind.of))
    return kind if isinstance(kind, Const | Signature) else Const(kind)


def _decayed(kind: Type) -> Type:
    """A parameter's type, as callers see it."""
    kind = bare(kind)
    if isinstance(kind, Array | Signature):
        return types.Pointer(kind.of if isinstance(kind, Array) else kind)
    return kind


def _element(kind: Type) -> Type:
    """What an array holds at its innermost, or else the type itself; with no qualifiers."""
    while isinstance(kind := bare(kind), Array):
        kind = kind.of
    return kind


def _usable(meaning: Meaning, reader: Reader) -> Meaning:
    if isinstance(meaning, int | float | bytes | Macro) or (isinstance(meaning, Memory) and meaning.is_pointer):
        return meaning
    kind = _element(bounded(meaning.type if isinstance(meaning, Extern | Memory) else meaning))
    if isinstance(kind, Opaque):
        raise Error(f"SPASM has no type for {kind}")
    if isinstance(kind, Signature):
        for part in types.parts(kind):
            reader.layout.need_passable(part)
    return meaning


class _Scope(Mapping[str, Record]):
    """The structs that pointers name by tag. Each is read only if the script follows such a pointer."""

    def __init__(self, reader: Reader) -> None:
        self.reader = reader

    def __getitem__(self, tag: str) -> Record:
        read = self.reader.names.get(f"struct {tag}") or self.reader.names[f"union {tag}"]
        with shallow():
            record = read()
        if not isinstance(record, Record):
            raise KeyError(tag)
        return record

    def __iter__(self) -> Iterator[str]:
        return (name.partition(" ")[2] for name in self.reader.names if name.startswith(("struct ", "union ")))

    def __len__(self) -> int:
        return sum(1 for _ in self)


class Declarations:
    """C's names, as `c.name` or `c["struct name"]`. It has no attributes of its own, so that every name is free."""

    def __init__(self, reader: Reader) -> None:
        self._spasm_reader = reader

    def __getitem__(self, name: str) -> Any:
        reader = self._spasm_reader
        with placed_at(here()):
            meaning = reader.find(types.need_name(name, "a C name"))
            return reader.give(reader.key(name), meaning)

    def __getattr__(self, name: str) -> Any:
        if name == "_spasm_reader" or (name.startswith("__") and name.endswith("__")):
            raise AttributeError(name)
        return self[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._spasm_reader.names)

    def __dir__(self) -> list[str]:
        return sorted({name.rpartition(" ")[2] for name in self})

    def __repr__(self) -> str:
        return f"<the declarations of {self._spasm_reader.origin.file}>"


def file_name(path: object) -> str:
    name = os.fspath(path) if isinstance(path, os.PathLike) else path
    return types.need_name(name, "a file's name")


def nearby(name: str) -> str | None:
    """The file of this name beside the script, or else in the working directory."""
    script = user_frame().f_globals.get("__file__") or ""
    places = [os.path.join(os.path.dirname(script), name), name]
    return next(filter(os.path.isfile, places), None)
