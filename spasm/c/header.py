"""The header of an object, for C11 and C++: its types, with their layout asserted, and its exports.

Each type has a guard made from its definition. So two headers that share a struct go together, and two
that disagree about one do not compile.
"""

from __future__ import annotations

import hashlib
from collections.abc import Iterator
from graphlib import TopologicalSorter
from typing import TYPE_CHECKING

from ..errors import Error
from ..lang.layout import Layout, parts
from ..lang.types import Array, Const, Enum, Pointer, Primitive, Record, Signature, Tag, Type, bare
from ..source import Where
from .names import c_name, comment

if TYPE_CHECKING:
    from ..objfile.model import Object, Symbol

_PRIMITIVES = {
    **{f"u{bits}": f"uint{bits}_t" for bits in (8, 16, 32, 64)},
    **{f"i{bits}": f"int{bits}_t" for bits in (8, 16, 32, 64)},
    "usize": "size_t",
    "isize": "ptrdiff_t",
    "char": "char",
    "bool_": "bool",
    "void": "void",
}

_OPENING = """\
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
#define SPASM_ASSERT(fact) static_assert(fact, #fact)
#define SPASM_ALIGNOF alignof
extern "C" {
#else
#define SPASM_ASSERT(fact) _Static_assert(fact, #fact)
#define SPASM_ALIGNOF _Alignof
#endif

/* A function may have the name of one in the C library, and a type of its own. */
#pragma GCC diagnostic push
#ifdef __clang__
#pragma GCC diagnostic ignored "-Wincompatible-library-redeclaration"
#pragma GCC diagnostic ignored "-Wextern-c-compat" /* misjudges a struct of no bytes */
#else
#pragma GCC diagnostic ignored "-Wbuiltin-declaration-mismatch"
#endif"""

_CLOSING = """\
#pragma GCC diagnostic pop
#ifdef __cplusplus
}
#endif
#undef SPASM_ASSERT
#undef SPASM_ALIGNOF"""


def write_header(obj: Object) -> str:
    exports = [s for s in obj.symbols.values() if s.section is not None and s.binding != "local"]
    layout = obj.layout
    tags = _find_tags(layout, exports)
    enums = [kind for kind in layout.tagged.values() if isinstance(kind, Enum)]
    records = _in_dependency_order([kind for kind in layout.tagged.values() if isinstance(kind, Record)])
    _check_one_namespace(enums, exports)
    writer = _Writer(layout)
    paragraphs = [
        _OPENING,
        "\n".join(f"{writer.declare(kind, '', where)};" for kind, where in tags),
        *map(writer.enum, enums),
        *map(writer.record, records),
        "\n".join(map(writer.export, exports)),
        _CLOSING,
    ]
    body = "\n\n".join(filter(None, paragraphs))
    title = comment(f"Made by SPASM for {obj.target.name}. Edit the script, not this file.")
    return f"{title}\n" + _guarded("HEADER", f"\n{body}\n") + "\n"


def _within(kind: Type) -> Iterator[Type]:
    """The types that are spelt out in a declaration of `kind`, which names a struct but does not open it."""
    pending = [kind]
    while pending:
        yield (kind := pending.pop())
        if not isinstance(kind, Record):
            pending += reversed(parts(kind))


def _find_tags(layout: Layout, exports: list[Symbol]) -> list[tuple[Type, Where | None]]:
    """What is named by tag alone and must be declared first. Following a tag may bring in more structs."""
    users = [(symbol.type, symbol.where) for symbol in exports if symbol.type]
    opened: set[str] = set()
    tags: dict[str, tuple[Tag, Where | None]] = {}
    while users or len(opened) < len(layout.tagged):
        for user, where in users:
            try:
                layout.note(user)
                for kind in _within(user):
                    if isinstance(kind, Tag) and not isinstance(layout.resolve(kind), Enum):
                        tags.setdefault(kind.tag, (kind, where))
            except Error as error:
                raise error.at(where) from None
        new = [kind for tag, kind in layout.tagged.items() if tag not in opened and isinstance(kind, Record)]
        users = [(field, record.where) for record in new for field in parts(record)]
        opened.update(layout.tagged)
    return [tags[tag] for tag in sorted(tags) if not isinstance(layout.tagged.get(tag), Enum)]


def _in_dependency_order(records: list[Record]) -> list[Record]:
    by_tag = {record.tag: record for record in records}
    needs = {
        record.tag: [kind.tag for field in parts(record) for kind in _within(field) if isinstance(kind, Record)]
        for record in records
    }
    return [by_tag[tag] for tag in TopologicalSorter(needs).static_order()]


def _check_one_namespace(enums: list[Enum], exports: list[Symbol]) -> None:
    """In C, every enum's constants live among the functions and data."""
    names = [(symbol.name, f"the exported {symbol.kind}", symbol.where) for symbol in exports]
    names += [(name, f"a constant of {kind}", kind.where_) for kind in enums for name, _ in kind.constants_]
    owners = {"std": "a namespace of C++"}
    for name, owner, where in names:
        if name in owners:
            raise Error(f"in a header {name!r} cannot be both {owners[name]} and {owner}; rename one", where)
        owners[name] = owner


def _guarded(name: str, text: str) -> str:
    guard = f"SPASM_{name}_{hashlib.sha256(text.encode()).hexdigest()[:12]}"
    return f"#ifndef {guard}\n#define {guard}\n{text}\n#endif"


class _Writer:
    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self.extended: set[str] = set()  # the tags of records with an empty array, however deep

    def extension(self, *kinds: Type) -> str:
        """Arrays of no elements are GNU's. Unlike `[]`, they mean the same anywhere, in both languages."""
        for inner in (inner for kind in kinds for inner in _within(kind)):
            if (isinstance(inner, Array) and not inner.length) or (
                isinstance(inner, Record) and inner.tag in self.extended
            ):
                return "__extension__ "
        return ""

    def declare(self, kind: Type, inner: str, where: Where | None) -> str:
        """C's declaration of `inner`, which grows outward from the name."""
        qualifier = ""
        while isinstance(kind, Const | Pointer | Array | Signature):
            if isinstance(kind, Const):
                kind, qualifier = kind.of, "const "
            elif isinstance(kind, Pointer):
                kind, inner, qualifier = kind.to, f"*{qualifier}{inner}".rstrip(), ""
                if isinstance(bare(kind), Array | Signature):
                    inner = f"({inner})"
            elif isinstance(kind, Array):
                inner, kind = f"{inner}[{kind.length:d}]", kind.of
            else:
                params = [self.declare(of, c_name(name, "parameter", where), where) for name, of in kind.params]
                kind, inner, qualifier = bare(kind.result), f"{inner}({', '.join(params) or 'void'})", ""
        return f"{qualifier}{self.specifier(kind, where)} {inner}".rstrip()

    def specifier(self, kind: Type, where: Where | None) -> str:
        kind = self.layout.resolve(kind)
        if isinstance(kind, Primitive):
            return _PRIMITIVES[kind.name]
        if isinstance(kind, Enum):
            return f"enum {c_name(kind.tag_, 'tag', kind.where_)}"
        if isinstance(kind, Record):
            return f"{kind.kind} {c_name(kind.tag, 'tag', kind.where)}"
        assert isinstance(kind, Tag)
        return f"struct {c_name(kind.tag, 'tag', where)}"

    def enum(self, kind: Enum) -> str:
        name = self.specifier(kind, None)
        constants = [f"    {c_name(key, 'constant', kind.where_)} = {value}" for key, value in kind.constants_]
        size = f"SPASM_ASSERT(sizeof({name}) == {self.layout.size(kind)});"
        return _guarded(kind.tag_, "\n".join([f"{name} {{", ",\n".join(constants), "};", size]))

    def record(self, record: Record) -> str:
        name, where = self.specifier(record, None), record.where
        try:
            shape = self.layout.shape(record)
        except Error as error:
            raise error.at(where) from None
        facts = [f"sizeof({name}) == {shape.size}", f"SPASM_ALIGNOF({name}) == {shape.align}"]
        facts += [f"offsetof({name}, {field}) == {member.offset}" for field, member in shape.members.items()]
        if extension := self.extension(*parts(record)):
            self.extended.add(record.tag)
        lines = [
            f"{extension}{name} {{",
            *(f"    {self.declare(kind, c_name(field, 'field', where), where)};" for field, kind in record.fields),
            "};",
            *(f"SPASM_ASSERT({fact});" for fact in facts),
        ]
        return _guarded(record.tag, "\n".join(lines))

    def export(self, symbol: Symbol) -> str:
        kind = symbol.type
        if kind is None:
            return comment(f"{symbol.name} has no C type; declare it to suit.")
        if isinstance(kind, Signature) and kind.in_registers:
            registers = ", ".join(name for name, _ in kind.params)
            return comment(f"{symbol.name}({registers}) has its own convention, so C cannot call it.")
        if symbol.name == "main":
            return comment("main is defined, and needs no declaration.")
        declaration = self.declare(kind, c_name(symbol.name, symbol.kind, symbol.where), symbol.where)
        return f"{self.extension(kind)}{'' if isinstance(kind, Signature) else 'extern '}{declaration};"
