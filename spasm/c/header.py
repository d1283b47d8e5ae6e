"""The header of an object, for C11 and C++: its types, with their layout asserted, and its exports.

Each type has a guard made from its definition. So two headers that share a struct go together, and two
that disagree about one do not compile. A type that came from C is never defined again: it is named by its tag
where that is enough, and otherwise its own header is included.
"""

from __future__ import annotations

import hashlib
import re
from graphlib import TopologicalSorter

from ..base.errors import Error, placed_at
from ..base.layout import Layout
from ..base.types import Aligned, Array, Enum, Origin, Record, Signature, Type, parts
from ..ir.sections import Symbol
from ..objfile.contents import Contents
from .names import c_name, comment
from .spelling import Speller, within

_INCLUDES = "#include <stdbool.h>\n#include <stddef.h>\n#include <stdint.h>"

_OPENING = """\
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
#pragma GCC diagnostic ignored "-Wpacked-not-aligned" /* the assertions show that it is meant */
#endif"""

_CLOSING = """\
#pragma GCC diagnostic pop
#ifdef __cplusplus
}
#endif
#undef SPASM_ASSERT
#undef SPASM_ALIGNOF"""


def write_header(obj: Contents) -> str:
    exports = [s for s in obj.symbols.values() if s.section is not None and s.binding != "local"]
    layout = obj.layout
    _follow_tags(layout, exports)
    enums = [kind for kind in layout.tagged.values() if isinstance(kind, Enum) and not kind.origin_]
    _check_one_namespace(enums, exports)
    writer = _Writer(layout, [symbol.type for symbol in exports if symbol.type])
    definitions = [*map(writer.enum, enums), *writer.records(), "\n".join(map(writer.export, exports))]
    paragraphs = [
        "\n".join([_INCLUDES, *map(_include, writer.needed)]),
        _OPENING,
        "\n".join(f"{name};" for name in sorted(writer.forward)),
        *definitions,
        _CLOSING,
    ]
    body = "\n\n".join(filter(None, paragraphs))
    title = comment(f"Made by SPASM for {obj.target.name}. Edit the script, not this file.")
    return f"{title}\n" + _guarded("HEADER", f"\n{body}\n") + "\n"


def _follow_tags(layout: Layout, exports: list[Symbol]) -> None:
    """Bring in the structs that are named by tag alone, and then those that they name."""
    users = [(symbol.type, symbol.where) for symbol in exports if symbol.type]
    opened: set[str] = set()
    while users or len(opened) < len(layout.tagged):
        for user, where in users:
            with placed_at(where):
                layout.note(user)
                for kind in within(user):
                    layout.resolve(kind)
        new = [kind for tag, kind in layout.tagged.items() if tag not in opened and isinstance(kind, Record)]
        users = [(field, record.where) for record in new if not record.origin for field in parts(record)]
        opened.update(layout.tagged)


def _include(origin: Origin) -> str:
    if not (origin.repeatable or origin.macro):
        return comment(f"This needs the types and declarations of {origin.file}: include their header first.")
    if re.search(r"""["'<>\\]|\?\?|/[*/]""", origin.file) or not origin.file.isprintable():
        raise Error(f"a header cannot include a file named {origin.file!r}; rename it")
    line = f"#include <{origin.file}>" if origin.system else f'#include "{origin.file}"'
    return line if origin.repeatable else f"#ifndef {origin.macro}\n{line}\n#endif"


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


class _Writer(Speller):
    def enum(self, kind: Enum) -> str:
        name = self.declare(kind, "", None)
        constants = [f"    {c_name(key, 'constant', kind.where_)} = {value}" for key, value in kind.constants_]
        size = f"SPASM_ASSERT(sizeof({name}) == {self.layout.size(kind)});"
        return _guarded(kind.tag_, "\n".join([f"{name} {{", ",\n".join(constants), "};", size]))

    def records(self) -> list[str]:
        """The definitions, each after those that it names."""
        records = {tag: kind for tag, kind in self.layout.tagged.items() if isinstance(kind, Record)}
        needs = {
            tag: [kind.tag for field in parts(record) for kind in within(field) if isinstance(kind, Record)]
            for tag, record in records.items()
        }
        texts = []
        for tag in TopologicalSorter(needs).static_order():
            record = records[tag]
            with placed_at(record.where):
                texts += [self.record(record, align) for align in self.alignments(record) if align or not record.origin]
        return texts

    def record(self, record: Record, align: int) -> str:
        tag, shape = self.tag(record, align), self.layout.shape(Aligned(record, align or 1))
        if record.origin:  # it cannot be defined anew with more alignment, so it is wrapped
            record = Record("struct", tag, (("value", record),))
            shape = self.layout.shape(Aligned(record, align))
        name = f"{record.kind} {tag}"
        facts = [f"sizeof({name}) == {shape.size}", f"SPASM_ALIGNOF({name}) == {shape.align}"]
        facts += [
            f"offsetof({name}, {key}) == {field.offset}" for key, field in shape.members.items() if not field.bits
        ]
        lines = [*self.definition(record, align, tag), *(f"SPASM_ASSERT({fact});" for fact in facts)]
        return _guarded(tag, self.extension(record) + "\n".join(lines))

    def export(self, symbol: Symbol) -> str:
        kind = symbol.type
        if kind is None:
            return comment(f"{symbol.name} has no C type; declare it to suit.")
        if isinstance(kind, Signature) and kind.in_registers:
            registers = ", ".join(name for name, _ in kind.params)
            return comment(f"{symbol.name}({registers}) has its own convention, so C cannot call it.")
        if symbol.name == "main":
            return comment("main is defined, and needs no declaration.")
        if symbol.name in self.layout.declared:
            origin, theirs = self.layout.declared[symbol.name]
            if self.outline(theirs()) == self.outline(kind):  # C would still tell a long from an int of its size
                self.needed[origin] = None
                return comment(f"{symbol.name} is declared in {origin.file}.")
        declaration = self.declare(kind, c_name(symbol.name, symbol.kind, symbol.where), symbol.where)
        return f"{self.extension(kind)}{'' if isinstance(kind, Signature) else 'extern '}{declaration};"

    def outline(self, kind: Type) -> object:
        """As much of a type as a call or an access depends on."""
        kind = self.layout.resolve(kind)
        if isinstance(kind, Signature | Array):
            return getattr(kind, "named", None), [self.outline(part) for part in parts(kind)]
        scalar = self.layout.scalar(kind)
        return kind if scalar is None else (scalar.kind, scalar.size, scalar.size < 4 and scalar.signed)
