"""How C spells SPASM's types. The speller also notes what its spellings need to have been declared first."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from ..base.errors import Error
from ..base.layout import Layout, explicit_alignment
from ..base.source import Where
from ..base.types import (
    Aligned,
    Array,
    Bits,
    Const,
    Enum,
    Origin,
    Pointer,
    Primitive,
    Record,
    Signature,
    Tag,
    Type,
    bare,
    bit_width,
    is_const,
    parts,
)
from .names import c_name

_PRIMITIVES = {
    **{f"u{bits}": f"uint{bits}_t" for bits in (8, 16, 32, 64)},
    **{f"i{bits}": f"int{bits}_t" for bits in (8, 16, 32, 64)},
    "usize": "size_t",
    "isize": "ptrdiff_t",
    "f32": "float",
    "f64": "double",
    "char": "char",
    "bool_": "bool",
    "void": "void",
}


def within(kind: Type) -> Iterator[Type]:
    """The types that are spelt out in a declaration of `kind`, which names a struct but does not open it."""
    pending = [kind]
    while pending:
        yield (kind := pending.pop())
        if not isinstance(kind, Record):
            pending += reversed(parts(kind))


class Speller:
    def __init__(self, layout: Layout, exported: Sequence[Type]) -> None:
        self.layout = layout
        self.forward: set[str] = set()  # the structs and unions that need a forward declaration
        self.needed: dict[Origin, None] = {}  # headers to include, in order
        self._extended: dict[str, bool] = {}
        self._alignments: dict[str, set[int]] = {}
        own = [kind for kind in layout.tagged.values() if isinstance(kind, Record) and not kind.origin]
        pending = [*exported, *(of for record in own for name, of in record.fields if name)]
        while pending:
            kind = pending.pop()
            if isinstance(record := bare(kind), Record):
                self._alignments.setdefault(record.tag, set()).add(self._raised(kind))
            else:
                pending += parts(kind)

    def _raised(self, kind: Type) -> int:
        """The alignment of a struct, if `aligned` has raised it; or else 0."""
        if not any(isinstance(part, Aligned) for part in within(kind)):
            return 0
        return self.layout.align(kind) if self.layout.align(kind) > self.layout.align(bare(kind)) else 0

    def alignments(self, record: Record) -> list[int]:
        """C aligns a struct in its definition, so it needs one for each alignment in use."""
        return sorted(self._alignments.get(record.tag, {0}))

    def tag(self, record: Record, align: int) -> str:
        """The tag of a struct's definition for one alignment. The least aligned keeps the struct's own tag."""
        if not record.origin and align == self.alignments(record)[0]:
            return c_name(record.tag, "tag", record.where)
        tag = c_name(f"{record.tag}_aligned{align}", "tag", record.where)
        if tag in self.layout.tagged:
            raise Error(f"a header needs the tag {tag!r} for aligned({record}, {align}); rename the type that has it")
        return tag

    def extension(self, kind: Type) -> str:
        """What is not both C11 and C++11 is GNU's: an array of no elements, or a member with no name."""
        return "__extension__ " if any(map(self._is_extension, within(kind))) else ""

    def _is_extension(self, kind: Type) -> bool:
        if not isinstance(kind, Record):
            return isinstance(kind, Array) and not kind.length
        if kind.tag not in self._extended:
            self._extended[kind.tag] = any(not name or self.extension(of) for name, of in kind.fields)
        return self._extended[kind.tag]

    def definition(self, record: Record, align: int, tag: str = "", const: bool = False) -> list[str]:
        attributes = ["packed"] if record.packed else []
        if align:
            attributes.append(f"aligned({align})")
        words = [record.kind, f"__attribute__(({', '.join(attributes)}))" if attributes else "", tag, "{"]
        fields = [line for name, kind in record.fields for line in self._field(name, kind, record, const)]
        return [" ".join(filter(None, words)), *(f"    {line}" for line in fields), "};"]

    def _field(self, name: str, kind: Type, record: Record, const: bool) -> list[str]:
        base, width, where = bare(kind), bit_width(kind), record.where
        if not name and isinstance(base, Record):
            if base.origin:
                raise Error(f"in a header, the imported {base} cannot be an anonymous member; name it", where)
            return self.definition(base, self._raised(kind), const=const or is_const(kind))
        name = name and c_name(name, "field", where)
        # gcc warns of an enum that is too narrow, and C++ misreads one with no name.
        if isinstance(base, Enum) and width is not None and not (name and _holds(width, base)):
            return [f"{_enum_base(base)} {name} : {width};"]
        declared = Const(kind) if const else kind
        text = self.declare(declared if name else base, name, where, whole=True)
        if width is not None:
            return [f"{text} : {width};"]
        if record.packed:
            align = explicit_alignment(kind)
            return [f"{text} __attribute__((aligned({align})));" if align > 1 else f"{text};"]
        align, spelt = self.layout.align(kind), self._spelt_alignment(kind)
        if align == spelt:
            return [f"{text};"]
        return [f"{text} __attribute__(({'packed, ' * (align < spelt)}aligned({align})));"]

    def _spelt_alignment(self, kind: Type) -> int:
        """The alignment that the type has in C, where only a struct can carry one."""
        while isinstance(base := bare(kind), Array):
            kind = base.of
        return self.layout.align(kind if isinstance(base, Record) else base)

    def declare(self, kind: Type, inner: str, where: Where | None, whole: bool = False) -> str:
        """C's declaration of `inner`, which grows outward from the name. `whole`: C must know the type's size."""
        qualifier, align, pointed_at = "", 0, False
        while isinstance(kind, Const | Aligned | Bits | Pointer | Array | Signature):
            if isinstance(kind, Const | Aligned | Bits):
                align = align or (self._raised(kind) if isinstance(bare(kind), Record) else 0)
                kind, qualifier = kind.of, "const " if isinstance(kind, Const) else qualifier
            elif isinstance(kind, Pointer):
                kind, inner, qualifier, whole, pointed_at = kind.to, f"*{qualifier}{inner}".rstrip(), "", False, True
                if isinstance(bare(kind), Array | Signature):
                    inner = f"({inner})"
            elif isinstance(kind, Array):
                if isinstance(element := bare(kind.of), Record) and element.origin and element.tag == "__va_list_tag":
                    return f"{qualifier}__builtin_va_list {inner}".rstrip()
                inner, kind, whole, pointed_at = f"{inner}[{kind.length:d}]", kind.of, True, False
            else:
                params = [self.declare(of, c_name(name, "parameter", where), where) for name, of in kind.params]
                if kind.named == 0:
                    raise Error('in a header, a variadic function needs a parameter before the "..."', where)
                if kind.named is not None:
                    params.append("...")
                align = self._raised(kind.result) if isinstance(bare(kind.result), Record) else 0
                inner, qualifier, pointed_at = f"{inner}({', '.join(params) or 'void'})", "", False
                kind = bare(kind.result)
        name = self._specifier(kind, align, whole, where)
        if name is None and not pointed_at:
            raise Error(f"C has no name for {kind}, so a header can only point to it", where)
        return f"{qualifier}{name or 'void'} {inner}".rstrip()

    def _specifier(self, kind: Type, align: int, whole: bool, where: Where | None) -> str | None:
        by_tag, kind = isinstance(kind, Tag), self.layout.resolve(kind)
        if isinstance(kind, Primitive):
            return _PRIMITIVES[kind.name]
        if isinstance(kind, Enum):  # C cannot declare one ahead, but takes it for its integer type
            return _enum_base(kind) if kind.origin_ else f"enum {c_name(kind.tag_, 'tag', kind.where_)}"
        if isinstance(kind, Tag):
            name = f"{kind.kind} {c_name(kind.tag, 'tag', where)}"
        elif not isinstance(kind, Record):
            return None
        elif kind.origin and not align:
            return self._imported(kind, kind.origin, whole, where)
        else:
            tag = self.tag(kind, self.alignments(kind)[0] if by_tag else align)
            name = f"{'struct' if kind.origin else kind.kind} {tag}"
        if by_tag:
            self.forward.add(name)
        return name

    def _imported(self, record: Record, origin: Origin, whole: bool, where: Where | None) -> str | None:
        if record.spelling is None or record.spelling == "__builtin_va_list":
            return record.spelling
        keyword, _, name = record.spelling.partition(" ")
        tagged = keyword in ("struct", "union")
        c_name(name if tagged else record.spelling, "imported type", where, defined=True)
        if tagged and not whole:
            self.forward.add(record.spelling)
        else:
            self.needed[origin] = None
        return record.spelling


def _enum_base(kind: Enum) -> str:
    return "int" if kind.signed_ else "unsigned"


def _holds(width: int, kind: Enum) -> bool:
    return all(max(value, ~value).bit_length() + kind.signed_ <= width for _, value in kind.constants_)
