"""C's types, as immutable values that know no target. `layout` gives them sizes."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable, Mapping
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

from .errors import NoSuchName, mistake, suggest
from .limits import MAX_ALIGN, MAX_NESTING, MAX_PARTS, shown, spelt
from .source import Where, here, user_frame


class Type:
    """The base of all types. A type's repr is the way a script spells it."""

    @cached_property
    def _spasm_extent(self) -> tuple[int, int]:
        """How deep it nests, and how many parts it takes to spell. Layout stops at a pointer, and C at a tag."""
        inner = parts(self)
        if isinstance(self, Pointer) and isinstance(self.to.of if isinstance(self.to, Const) else self.to, Record):
            return 1, 2
        depth = max((part._spasm_extent[0] + 1 for part in inner), default=0)
        count = sum(1 if isinstance(part, Record) else part._spasm_extent[1] for part in inner)
        if isinstance(self, Record):  # an anonymous member is spelt in full
            count += sum(bare(of)._spasm_extent[1] for name, of in self.fields if not name)
        return depth, count + 1


SomeType = TypeVar("SomeType", bound=Type)
TOO_DEEP = f"this type nests more than {MAX_NESTING} deep, which is the limit; reach a part of it through a pointer"


@dataclass(frozen=True, repr=False)
class Primitive(Type):
    name: str
    kind: str  # "int", "bool", "float" or "void"
    size: int | None  # None for the size of the target's word
    signed: bool | None = False  # None for the sign of the target's char

    def __repr__(self) -> str:
        return self.name


@dataclass(frozen=True, repr=False)
class Pointer(Type):
    to: Type

    def __repr__(self) -> str:
        return f"ptr({self.to})"


@dataclass(frozen=True, repr=False)
class Tag(Type):
    """A struct or union known by its tag alone; `scope` holds those that its module defines."""

    tag: str
    scope: Mapping[str, Record] = field(compare=False)
    kind: str = field(default="struct", compare=False)  # the keyword for a tag that nothing defines

    def __repr__(self) -> str:
        return repr(self.tag)


@dataclass(frozen=True, repr=False)
class Const(Type):
    of: Type

    def __repr__(self) -> str:
        return f"const({self.of})"


@dataclass(frozen=True, repr=False)
class Array(Type):
    of: Type
    length: int
    flexible: bool = field(default=False, compare=False)  # C's `[]`, which some conventions tell from `[0]`

    def __repr__(self) -> str:
        return f"array({self.of}, {self.length})"


@dataclass(frozen=True, repr=False)
class Aligned(Type):
    """A type with a larger alignment. A struct's size is rounded up too, as by the attribute on its definition.

    The attribute on one of C's typedefs differs: it may also lower the alignment, and packing overrides it.
    """

    of: Type
    to: int
    by_typedef: bool = field(default=False, compare=False)

    def __repr__(self) -> str:
        return f"aligned({self.of}, {self.to})"


@dataclass(frozen=True, repr=False)
class Bits(Type):
    of: Type
    width: int

    def __repr__(self) -> str:
        return f"bits({self.of}, {self.width})"


@dataclass(frozen=True, repr=False)
class Opaque(Type):
    """A type of C's that takes room, but that SPASM cannot read, write or pass."""

    name: str
    size: int
    align: int
    sealed: bool = False  # as a field: whether even naming it is an error, since it looks like a plain number in C

    def __repr__(self) -> str:
        return self.name


@dataclass(frozen=True, repr=False)
class Vector(Type):
    of: Type
    lanes: int

    def __repr__(self) -> str:
        return f"vec({self.of}, {self.lanes})"


class Measured(NamedTuple):
    """The layout that a C compiler gave a struct."""

    size: int
    align: int
    bit_offsets: tuple[int, ...]
    member_align: int | None  # that of its most aligned member, as placed; None if it could not be found out
    own_align: int  # that of its definition, where `align` may be a typedef's
    complete: bool = True  # whether all the members that bear on a call are known


class Origin(NamedTuple):
    """The header or object that a declaration was imported from."""

    file: str  # the file's name as the script gives it
    system: bool = False  # whether the header was found on the include path
    repeatable: bool = False  # whether the header can be included twice
    macro: str | None = None  # if it is not repeatable, a macro that shows that the header has been included


@dataclass(frozen=True, repr=False, eq=False)
class Record(Type):
    kind: str  # "struct" or "union"
    tag: str
    fields: tuple[tuple[str, Type], ...]  # an anonymous member, or a bit-field that only pads, is named ""
    packed: bool = False
    measured: Measured | None = None
    transparent: bool = False  # of a union: whether an argument of this type travels as its first member
    where: Where | None = field(default=None, compare=False)
    origin: Origin | None = field(default=None, compare=False)
    spelling: str | None = field(default=None, compare=False)  # an imported struct's name in C, if it has one

    def __eq__(self, other: object) -> bool:
        return self is other or (isinstance(other, Record) and self.tag == other.tag and _alike(self, other))

    def __hash__(self) -> int:
        return hash(self.tag)

    def __repr__(self) -> str:
        return f"{self.kind} {self.tag}"


@dataclass(frozen=True, repr=False)
class Enum(Type):
    """An enum, whose constants are attributes. Its own fields end in `_` to leave every plain name free."""

    tag_: str
    constants_: tuple[tuple[str, int], ...]
    where_: Where | None = field(default=None, compare=False)
    origin_: Origin | None = field(default=None, compare=False)

    @property
    def signed_(self) -> bool:
        return any(value < 0 for _, value in self.constants_)

    def __getattr__(self, name: str) -> int:
        if name.startswith("__") and name.endswith("__"):
            raise AttributeError(name)
        constants = dict(self.constants_)
        if name not in constants:
            raise NoSuchName(f"{self} has no constant {name!r}{suggest(name, constants)}", here())
        if (used := enums_used.get()) is not None and not self.origin_:
            used[id(self)] = self
        return constants[name]

    def __repr__(self) -> str:
        return f"enum {self.tag_}"


# A constant is a plain int, so a build learns here which enums its header should declare.
enums_used: ContextVar[dict[int, Enum] | None] = ContextVar("enums_used", default=None)


@dataclass(frozen=True, repr=False)
class Signature(Type):
    """A function's type. That of a `regs=` function has `in_registers`, and parameters named after them."""

    result: Type
    params: tuple[tuple[str, Type], ...]
    in_registers: bool = False
    named: int | None = None  # if variadic, how many parameters come before the "..."; a call appends the rest
    uncallable: str = field(default="", compare=False)  # for an imported function that is only an address: why
    returns_twice: bool = field(default=False, compare=False)  # as `setjmp` does

    def __repr__(self) -> str:
        plain = f"sig({', '.join([str(self.result), *(f'{name}={kind}' for name, kind in self.params)])})"
        return plain if self.named is None else f"variadic({plain})"


u8, u16, u32, u64 = (Primitive(f"u{8 * size}", "int", size) for size in (1, 2, 4, 8))
i8, i16, i32, i64 = (Primitive(f"i{8 * size}", "int", size, True) for size in (1, 2, 4, 8))
usize = Primitive("usize", "int", None)
isize = Primitive("isize", "int", None, True)
f32, f64 = (Primitive(f"f{8 * size}", "float", size, True) for size in (4, 8))
char = Primitive("char", "int", 1, None)
bool_ = Primitive("bool_", "bool", 1)
void = Primitive("void", "void", 0)


def bare(kind: Type) -> Type:
    """A type without its qualifiers."""
    while isinstance(kind, (Const, Aligned, Bits)):
        kind = kind.of
    return kind


def parts(kind: Type) -> list[Type]:
    """The types that `kind` is directly made from."""
    if isinstance(kind, Pointer):
        return [kind.to]
    if isinstance(kind, Const | Array | Aligned | Bits):
        return [kind.of]
    if isinstance(kind, Record):
        return [of for _, of in kind.fields]
    if isinstance(kind, Signature):
        return [kind.result, *(of for _, of in kind.params)]
    return []


def _alike(first: Type, second: Type) -> bool:
    """Structs may point to each other in long chains and by many paths, so this takes each pair once, in a loop."""
    pending: list[tuple[Any, Any]] = [(first, second)]
    seen = set()
    while pending:
        a, b = pending.pop()
        if a is b or (id(a), id(b)) in seen:
            continue
        seen.add((id(a), id(b)))
        if isinstance(a, Type) and type(a) is type(b):
            pending += [(getattr(a, f.name), getattr(b, f.name)) for f in dataclasses.fields(a) if f.compare]  # type: ignore[arg-type]
        elif isinstance(a, tuple) and isinstance(b, tuple) and len(a) == len(b):
            pending += zip(a, b, strict=True)
        elif a != b:
            return False
    return True


def bounded(kind: SomeType) -> SomeType:
    """A new type, if it is within the limits."""
    depth, count = kind._spasm_extent
    if depth > MAX_NESTING:
        raise mistake(TOO_DEEP)
    if count > MAX_PARTS:
        raise mistake(f"this type has {count:,} parts when it is spelt out, and the limit is {MAX_PARTS:,}; split it")
    return kind


def is_const(kind: Type) -> bool:
    return isinstance(kind, Const) or (isinstance(kind, (Array, Aligned, Bits)) and is_const(kind.of))


def need_type(kind: object, role: str) -> Type:
    if not isinstance(kind, Type):
        raise mistake(f"{role} must be a type such as u32 or ptr(u8), not {shown(kind)}")
    return kind


def bit_width(kind: Type) -> int | None:
    while isinstance(kind, Const | Aligned):
        kind = kind.of
    return kind.width if isinstance(kind, Bits) else None


def need_storable(kind: object, role: str) -> Type:
    """A type that has a size."""
    checked = need_type(kind, role)
    if bit_width(checked) is not None and not role.startswith("field"):
        raise mistake(f"{role} cannot be a bit-field, which only a struct or a union can hold")
    if bare(checked) == void or isinstance(bare(checked), Signature | Tag):
        raise mistake(f"{role} cannot be {kind}, which has no size; use ptr({kind})")
    return checked


def need_name(name: object, role: str) -> str:
    if not isinstance(name, str) or not name or "\0" in name:
        raise mistake(f"{role} must be a string, not empty and with no NUL, but it is {shown(name)}")
    return name


def _module_tags() -> dict[str, Record]:
    tags: dict[str, Record] = user_frame().f_globals.setdefault("__spasm_tags__", {})
    return tags


def _or_tag(kind: Type | str, role: str) -> Type:
    return Tag(need_name(kind, "a tag"), _module_tags()) if isinstance(kind, str) else need_type(kind, role)


def ptr(to: Type | str) -> Pointer:
    """A pointer to a type, to a function, or to the struct with this tag."""
    return bounded(Pointer(_or_tag(to, "what a pointer points to")))


def const(of: Type | str) -> Type:
    """A type that cannot be stored to."""
    kind = _or_tag(of, "what const qualifies")
    return kind if isinstance(kind, Const) else bounded(Const(kind))


def array(of: Type, length: int) -> Array:
    """`length` elements; 0 makes a struct's flexible tail."""
    if not isinstance(length, int) or not 0 <= length < 1 << 63:
        raise mistake(f"an array's length must be an int of 0 or more, and less than 2**63, not {shown(length)}")
    return bounded(Array(need_storable(of, "an array's element"), length))


def vec(of: Type, lanes: int) -> Vector:
    """A vector register, for native instructions. `vec(bool_, n)` is a mask, with one bit for each lane."""
    if not isinstance(of, Primitive) or of == void:
        raise mistake(f"a vector's lanes are integers, floats or bool_, not {shown(of)}")
    if not isinstance(lanes, int) or not 0 < lanes <= 1024 or lanes & lanes - 1:
        raise mistake(f"a vector has a power of two of lanes, up to 1024, not {shown(lanes)}")
    return Vector(of, lanes)


def need_alignment(n: object) -> int:
    if not isinstance(n, int) or not 0 < n <= MAX_ALIGN or n & n - 1:
        raise mistake(f"an alignment is a power of two up to {spelt(MAX_ALIGN)}, not {shown(n)}")
    return n


def aligned(of: Type, n: int) -> Aligned:
    """A type whose alignment is at least `n`."""
    return bounded(Aligned(need_storable(of, "what is aligned"), need_alignment(n)))


def packed(record: Record) -> Record:
    """A struct or union with no padding, and an alignment of 1."""
    if not isinstance(record, Record) or record.measured:
        raise mistake(f"packed takes a struct or a union that the script defines, not {shown(record)}")
    result = _module_tags()[record.tag] = bounded(replace(record, packed=True))
    return result


def bits(of: Type, width: int) -> Bits:
    """A bit-field."""
    base = bare(need_storable(of, "a bit-field's type"))
    if not isinstance(base, Enum) and not (isinstance(base, Primitive) and base.kind != "float"):
        raise mistake(f"a bit-field is made from an integer type, not from {of}")
    if isinstance(of.of if isinstance(of, Const) else of, Aligned):
        raise mistake("a bit-field cannot be aligned; align its struct, or put bits(T, 0) before it")
    most = 32 if isinstance(base, Enum) else 1 if base == bool_ else 8 * (base.size or 8)
    if not isinstance(width, int) or not 0 <= width <= most:
        raise mistake(f"a bit-field of {of} is 0 to {most} bits wide, not {shown(width)}")
    return bounded(Bits(of, width))


def _named(pairs: Any, keywords: dict[str, Any], role: str) -> list[tuple[str, Any]]:
    try:
        named = [(name, value) for name, value in (pairs.items() if isinstance(pairs, Mapping) else pairs)]
    except (TypeError, ValueError):
        raise mistake(f"give each {role} as a keyword, or all of them as a list of pairs") from None
    named += keywords.items()
    seen = set()
    for name, _ in named:
        if role == "field" and name in ("", None):
            continue
        if need_name(name, f"the name of a {role}") in seen:
            raise mistake(f"{role} {name!r} is given twice")
        seen.add(name)
    return named


def _record(kind: str, tag: str, pairs: Iterable[tuple[str, Type]], keywords: dict[str, Type]) -> Record:
    need_name(tag, f"a {kind}'s tag")
    fields = tuple((name or "", need_storable(of, f"field {name!r}")) for name, of in _named(pairs, keywords, "field"))
    for name, of in fields:
        if not name and bit_width(of) is None and not isinstance(bare(of), Record):
            raise mistake(f"a field of {of} needs a name; only a struct, a union or a bit-field can go without")
        if name and bit_width(of) == 0:
            raise mistake(f"the bit-field {name!r} has no bits, so it cannot have a name")
    if not fields:
        raise mistake(f"{kind} {tag} has no fields; for an opaque type use ptr({tag!r})")
    record = _module_tags()[tag] = bounded(Record(kind, tag, fields, where=here()))
    return record


def struct(tag: str, pairs: Iterable[tuple[str, Type]] = (), /, **fields: Type) -> Record:
    """A struct with C's layout."""
    return _record("struct", tag, pairs, fields)


def union(tag: str, pairs: Iterable[tuple[str, Type]] = (), /, **fields: Type) -> Record:
    """A union with C's layout."""
    return _record("union", tag, pairs, fields)


def enum(tag: str, pairs: Iterable[tuple[str, int]] = (), /, **values: int) -> Enum:
    """An `int` with named constants, which are its attributes."""
    constants = _named(pairs, values, "constant")
    if not constants:
        raise mistake(f"enum {tag} has no constants")
    for name, value in constants:
        if not isinstance(value, int) or not -(2**31) <= value < 2**31:
            raise mistake(f"constant {name!r} must be an int that fits i32, not {shown(value)}")
    return Enum(need_name(tag, "an enum's tag"), tuple((name, int(value)) for name, value in constants), here())


def sig(result: Type, pairs: Iterable[tuple[str, Type]] = (), /, **params: Type) -> Signature:
    """A C function's type: its result, then its parameters by name."""
    named = [(name, need_storable(of, f"parameter {name!r}")) for name, of in _named(pairs, params, "parameter")]
    if result != void:
        need_storable(result, "a function's result")
    for name, kind in [("the result", result), *named]:
        if isinstance(passed := bare(kind), Array):
            raise mistake(f"{name} cannot be an array; use ptr({passed.of})")
    return bounded(Signature(result, tuple(named)))


def variadic(signature: Signature) -> Signature:
    """A function's type with "..." after its parameters."""
    if not isinstance(signature, Signature):
        raise mistake(f"variadic takes a sig(...), not {shown(signature)}")
    return replace(signature, named=len(signature.params))
