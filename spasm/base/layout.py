"""What types are on one target: their sizes, alignments and offsets, as gcc has them."""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Callable, Iterator
from typing import NamedTuple

from .errors import Error, suggest
from .limits import MAX_PARTS, MAX_PASSED, beyond
from .numbers import round_up
from .types import (
    Aligned,
    Array,
    Bits,
    Const,
    Enum,
    Opaque,
    Origin,
    Pointer,
    Primitive,
    Record,
    Signature,
    Tag,
    Type,
    Vector,
    bare,
    bit_width,
    bool_,
    parts,
)


class DataModel(NamedTuple):
    """All that layout needs to know of a target."""

    word: int
    char_signed: bool
    max_align: int = 8  # the largest alignment that a scalar needs
    padding_bits_align: bool = False  # whether a bit-field with no name still aligns its struct
    vector_align: int = 16  # the largest alignment that a vector needs
    short_enums: bool = False  # whether an enum is only as large as its constants need


class Scalar(NamedTuple):
    """A type that one register (or a pair) can hold."""

    kind: str  # "int", "bool", "float", "vector" or "mask"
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
        if self.kind in ("vector", "mask"):
            return f"a {self.kind} of {self.size} bytes"
        if self.kind == "float":
            return f"f{self.bits}"
        return "bool_" if self.kind == "bool" else f"{'i' if self.signed else 'u'}{self.bits}"


class BitField(NamedTuple):
    """`width` bits, from bit `shift` of the `size` bytes that are accessed to reach them."""

    shift: int
    width: int
    size: int


class Member(NamedTuple):
    type: Type
    offset: int
    bits: BitField | None = None


class Shape(NamedTuple):
    size: int
    align: int
    members: dict[str, Member]  # the fields by name, including those inside anonymous members
    fields: tuple[Member, ...] = ()  # the fields in the order declared, named or not
    values: int = 1  # how many values the type holds at all depths, itself included


class Layout:
    """One build's view of types. It also remembers each struct, union and enum that it has met."""

    def __init__(self, model: DataModel) -> None:
        self.model = model
        self.tagged: dict[str, Record | Enum] = {}
        # The functions and data that included headers declare, each with a way to get its type.
        self.declared: dict[str, tuple[Origin, Callable[[], Type]]] = {}
        # These caches go by identity, since hashing a type walks all of it. Each entry keeps its type alive.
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
                if (known := self.tagged.setdefault(tag, kind)) is not kind:
                    if known != kind:
                        raise Error(f"two different types have the tag {tag!r}; rename one")
                    continue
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
            known = self._scalars[id(kind)] = (kind, self._scalar(bare(kind), bit_width(kind)))
        return known[1]

    def _scalar(self, kind: Type, width: int | None) -> Scalar | None:
        if isinstance(kind, Vector):
            if kind.of == bool_:
                return Scalar("mask", max(1, kind.lanes // 8), False)
            return Scalar("vector", self.size(kind.of) * kind.lanes, False)
        if isinstance(kind, Pointer):
            return Scalar("int", self.model.word, False)
        if isinstance(kind, Enum):
            if self.model.short_enums and not kind.origin_:  # an imported one has been measured
                for short in Scalar("int", 1, kind.signed_), Scalar("int", 2, kind.signed_):
                    if all(short.lowest <= value <= short.highest for _, value in kind.constants_):
                        return short
            # In a bit-field, C reads an enum with no negative constant as unsigned.
            return Scalar("int", 4, width is None or kind.signed_)
        if isinstance(kind, Primitive) and kind.kind != "void":
            signed = self.model.char_signed if kind.signed is None else kind.signed
            return Scalar(kind.kind, kind.size or self.model.word, signed)
        return None

    def size(self, kind: Type) -> int:
        return self.shape(kind).size

    def align(self, kind: Type) -> int:
        return self.shape(kind).align

    def own_align(self, kind: Type) -> int:
        """The alignment of a type where no typedef has changed it, which is what gcc passes it by."""
        record = self.resolve(kind)
        if isinstance(record, Record) and record.measured and self.align(kind) == record.measured.align:
            return record.measured.own_align
        return self.align(kind)

    def member(self, kind: Type, name: str) -> Member:
        """A field that a script may use."""
        member = self.find_member(kind, name)
        if isinstance(member.type, Opaque) and member.type.sealed:
            raise Error(f"SPASM cannot use the field {name!r}, which is {member.type}; B.offsetof gives its place")
        return member

    def find_member(self, kind: Type, name: str) -> Member:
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
            if shape.size > (most := (1 << 8 * self.model.word - 1) - 1):
                raise Error(f"{kind} takes {beyond(shape.size, most)}: no object can take more on this target")
            known = self._shapes[id(kind)] = (kind, shape)
        return known[1]

    def _shape(self, kind: Type) -> Shape:
        if isinstance(kind, Const | Bits):
            return self.shape(kind.of)
        if isinstance(kind, Aligned):
            shape = self.shape(kind.of)
            if kind.by_typedef:
                return shape._replace(align=kind.to)
            align = max(shape.align, kind.to)
            return shape._replace(size=round_up(shape.size, align) if shape.fields else shape.size, align=align)
        if isinstance(kind, Opaque):
            return Shape(kind.size, kind.align, {}, (), 1 + kind.size)
        kind = self.resolve(kind)
        if scalar := self.scalar(kind):
            most = self.model.vector_align if scalar.kind == "vector" else self.model.max_align
            return Shape(scalar.size, min(scalar.size, most), {})
        if isinstance(kind, Array):
            each = self.shape(kind.of)
            if each.size % each.align:
                raise Error(f"the elements of {kind} cannot all be aligned; align the array, or wrap each in a struct")
            return Shape(each.size * kind.length, each.align, {}, (), 1 + each.values * kind.length)
        if isinstance(kind, Record):
            return self._record(kind)
        if isinstance(kind, Tag):
            raise Error(f"no struct with the tag {kind} is known here{suggest(kind.tag, [*self.tagged, *kind.scope])}")
        raise Error(f"{kind} has no size")

    def _record(self, record: Record) -> Shape:
        size, align, starts = record.measured[:3] if record.measured else self._measure(record)
        placed = [(kind, start, bit_width(kind)) for (_, kind), start in zip(record.fields, starts, strict=True)]
        plain = sorted((start // 8, start // 8 + self.size(kind)) for kind, start, width in placed if width is None)
        fields, members = [], {}
        for (name, _), (kind, start, width) in zip(record.fields, placed, strict=True):
            field = Member(kind, start // 8)
            if width is not None:
                field = self._bit_field(kind, start, width, size, plain if record.kind == "struct" else [])
            fields.append(field)
            inner = {name: Member(kind, 0, field.bits)} if name else self.shape(kind).members
            for inner_name, member in inner.items():
                if inner_name in members:
                    raise Error(f"{record} has two fields named {inner_name!r}")
                members[inner_name] = member._replace(offset=field.offset + member.offset)
        return Shape(size, align, members, tuple(fields), 1 + sum(self.shape(field.type).values for field in fields))

    def _measure(self, record: Record) -> tuple[int, int, tuple[int, ...]]:
        """The size, the alignment, and each field's offset in bits."""
        starts, end, align = [], 0, 1
        for name, kind in record.fields:
            shape, width = self.shape(kind), bit_width(kind)
            start, own = end if record.kind == "struct" else 0, shape.align
            if record.packed and width != 0:
                own = explicit_alignment(kind)
            if width and width > 8 * shape.size:
                raise Error(f"{kind} is wider than its type, on this target")
            # A bit-field moves on only if it would span more units of its type's alignment than the type does.
            if not width or (not record.packed and start % (8 * own) + width > 8 * shape.size):
                start = round_up(start, 8 * own)
            if name or width is None or self.model.padding_bits_align:
                align = max(align, own)
            starts.append(start)
            end = max(end, start + (8 * shape.size if width is None else width))
        return round_up(round_up(end, 8) // 8, align), align, tuple(starts)

    def _bit_field(self, kind: Type, start: int, width: int, limit: int, neighbours: list[tuple[int, int]]) -> Member:
        """Access it at its declared size, as device registers need, unless that would touch another field."""
        size = self.size(kind)
        offset = start // 8 // size * size
        before = bisect_left(neighbours, (offset + size,))  # how many neighbours start before the access ends
        touches = before and offset < neighbours[before - 1][1]
        if start + width > 8 * (offset + size) or offset + size > limit or touches:
            offset, size = start // 8, round_up(start % 8 + width, 8) // 8
        return Member(kind, offset, BitField(start - 8 * offset, width, size))

    def leaves(self, kind: Type, offset: int = 0) -> Iterator[Member]:
        """Every scalar in a type, in order, for calling conventions to classify. Ask only of small types."""
        resolved = self.resolve(kind)
        if isinstance(resolved, Array):
            for index in range(resolved.length if self.size(resolved.of) else 0):
                yield from self.leaves(resolved.of, offset + index * self.size(resolved.of))
        elif isinstance(resolved, Record):
            for field in self.shape(resolved).fields:
                if field.bits is None:
                    yield from self.leaves(field.type, offset + field.offset)
                elif field.bits.width:
                    yield field._replace(offset=offset + field.offset)
        else:
            yield Member(kind, offset)

    def need_passable(self, kind: Type) -> None:
        """Calling conventions look at every field at every depth, so this also bounds their work."""
        found = [self.resolve(kind)]
        for part in found:
            if isinstance(part, Opaque | Vector | Tag | Signature):
                raise Error(f"SPASM cannot pass or return {part}; use a pointer to it")
            if isinstance(part, Record) and part.measured and not part.measured.complete and self.size(kind) <= 16:
                raise Error(f"debug information leaves out members of {part}, so it cannot be passed; use B.include")
            if isinstance(part, Array | Record):
                found += map(self.resolve, parts(part))
            if len(found) > MAX_PARTS:
                raise Error(f"{kind} has more than {MAX_PARTS:,} fields in all, the limit for passing; use a pointer")
        if len(found) > 1 and self.size(kind) > MAX_PASSED:
            raise Error(f"as an argument or a result {kind} takes {beyond(self.size(kind), MAX_PASSED)}; use a pointer")


def explicit_alignment(kind: Type) -> int:
    """The alignment that `aligned` asks for, which holds even in a packed struct."""
    while isinstance(kind, Const | Bits):
        kind = kind.of
    return kind.to if isinstance(kind, Aligned) and not (kind.by_typedef or isinstance(bare(kind), Record)) else 1
