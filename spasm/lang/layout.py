"""What types are on one target: their sizes, alignments and offsets, as gcc has them."""

from __future__ import annotations

from typing import NamedTuple

from ..errors import Error, suggest
from .types import Array, Const, Enum, Pointer, Primitive, Record, Signature, Tag, Type, bare


class DataModel(NamedTuple):
    """All that layout needs to know of a target."""

    word: int
    char_signed: bool
    max_align: int = 8  # of any scalar


class Scalar(NamedTuple):
    """A type that one register (or a pair) can hold."""

    kind: str  # "int" or "bool"
    size: int
    signed: bool

    @property
    def bits(self) -> int:
        return 8 * self.size

    @property
    def lowest(self) -> int:
        return -(1 << self.bits - 1) if self.signed else 0

    @property
    def highest(self) -> int:
        return 1 if self.kind == "bool" else (1 << self.bits - self.signed) - 1

    def __str__(self) -> str:
        return "bool_" if self.kind == "bool" else f"{'i' if self.signed else 'u'}{self.bits}"


class Member(NamedTuple):
    type: Type
    offset: int


class Shape(NamedTuple):
    size: int
    align: int
    members: dict[str, Member]


def round_up(value: int, multiple: int) -> int:
    return -(-value // multiple) * multiple


def wrap(value: int, bits: int, signed: bool) -> int:
    """The low `bits` of a number, read with or without a sign."""
    value &= (1 << bits) - 1
    return value - (1 << bits) if signed and value >> bits - 1 else value


class Layout:
    """One build's view of types. It also remembers each struct, union and enum that it has met."""

    def __init__(self, model: DataModel) -> None:
        self.model = model
        self.tagged: dict[str, Record | Enum] = {}
        # By identity, since hashing a type walks all of it. Each entry keeps its type alive.
        self._shapes: dict[int, tuple[Type, Shape]] = {}
        self._scalars: dict[int, tuple[Type, Scalar | None]] = {}
        self._noted: dict[int, Type] = {}

    def note(self, kind: Type) -> None:
        """Remember the tagged types in `kind`, for pointers by tag and for the header."""
        pending = [kind]
        while pending:
            kind = pending.pop()
            if id(kind) in self._noted:
                continue
            self._noted[id(kind)] = kind
            if isinstance(kind, Record | Enum):
                tag = kind.tag if isinstance(kind, Record) else kind.tag_
                if self.tagged.setdefault(tag, kind) != kind:
                    raise Error(f"two different types have the tag {tag!r}; rename one")
            pending += reversed(parts(kind))

    def resolve(self, kind: Type) -> Type:
        """A type without its qualifiers, and the struct for a tag where that is known."""
        kind = bare(kind)
        if isinstance(kind, Tag):
            if kind.tag not in self.tagged and kind.tag in kind.scope:
                self.note(kind.scope[kind.tag])
            return self.tagged.get(kind.tag, kind)
        return kind

    def scalar(self, kind: Type) -> Scalar | None:
        """How a register holds this type; None for one that lives in memory."""
        known = self._scalars.get(id(kind))
        if known is None:
            known = self._scalars[id(kind)] = (kind, self._scalar(bare(kind)))
        return known[1]

    def _scalar(self, kind: Type) -> Scalar | None:
        if isinstance(kind, Pointer):
            return Scalar("int", self.model.word, False)
        if isinstance(kind, Enum):
            return Scalar("int", 4, True)
        if isinstance(kind, Primitive) and kind.kind != "void":
            signed = self.model.char_signed if kind.signed is None else kind.signed
            return Scalar(kind.kind, kind.size or self.model.word, signed)
        return None

    def size(self, kind: Type) -> int:
        return self.shape(kind).size

    def align(self, kind: Type) -> int:
        return self.shape(kind).align

    def member(self, kind: Type, name: str) -> Member:
        record = self.resolve(kind)
        if not isinstance(record, Record | Tag):
            raise Error(f"{kind} is not a struct or a union, so it has no field {name!r}")
        members = self.shape(record).members
        if name not in members:
            raise Error(f"{record} has no field {name!r}{suggest(name, members)}")
        return members[name]

    def shape(self, kind: Type) -> Shape:
        known = self._shapes.get(id(kind))
        if known is None:
            shape = self._shape(kind)
            if shape.size >> 8 * self.model.word - 1:
                raise Error(f"{kind} takes {shape.size} bytes, more than an object can on this target")
            known = self._shapes[id(kind)] = (kind, shape)
        return known[1]

    def _shape(self, kind: Type) -> Shape:
        kind = self.resolve(kind)
        if scalar := self.scalar(kind):
            return Shape(scalar.size, min(scalar.size, self.model.max_align), {})
        if isinstance(kind, Array):
            return Shape(self.size(kind.of) * kind.length, self.align(kind.of), {})
        if isinstance(kind, Record):
            return self._record(kind)
        if isinstance(kind, Tag):
            raise Error(f"no struct with the tag {kind} is known here{suggest(kind.tag, [*self.tagged, *kind.scope])}")
        raise Error(f"{kind} has no size")

    def _record(self, record: Record) -> Shape:
        members, end, align = {}, 0, 1
        for name, kind in record.fields:
            shape = self.shape(kind)
            offset = round_up(end, shape.align) if record.kind == "struct" else 0
            members[name] = Member(kind, offset)
            end, align = max(end, offset + shape.size), max(align, shape.align)
        return Shape(round_up(end, align), align, members)


def parts(kind: Type) -> list[Type]:
    """The types that `kind` is directly made from."""
    if isinstance(kind, Pointer):
        return [kind.to]
    if isinstance(kind, Const | Array):
        return [kind.of]
    if isinstance(kind, Record):
        return [of for _, of in kind.fields]
    if isinstance(kind, Signature):
        return [kind.result, *(of for _, of in kind.params)]
    return []
