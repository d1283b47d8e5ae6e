"""Puts assembled functions, their jump tables and data in the sections of an object."""

from __future__ import annotations

from ..base.errors import Error, placed
from ..base.limits import MAX_DATA, beyond
from ..base.numbers import round_up
from ..base.types import is_const
from ..ir.sections import BLOCK, Fixup, Section, Symbol
from ..lang.data import Data, too_much_data
from ..lang.values import Function
from ..lower.calls import local_alias
from ..lower.control import Table
from ..lower.places import find_symbol
from ..objfile.contents import Contents
from .assemble import Assembled

ZEROED = (".bss", ".sbss", ".noinit")
READ_ONLY = (".rodata", ".srodata")


def check_room(obj: Contents, functions: list[Function], data: list[Data]) -> None:
    """Add up sizes and padding before any of it is made. Code has no size yet, so a function counts as a byte."""
    ends: dict[str, int] = {}
    stored = total = 0
    items: list[Function | Data] = [*functions, *data]
    for item in items:
        symbol = obj.symbols[item.name]
        assert symbol.section
        start = ends.get(symbol.section, 0)
        end = ends[symbol.section] = round_up(start, item.align) + (symbol.size if isinstance(item, Data) else 1)
        total += end - start
        stored += 0 if isinstance(item, Data) and _is_in(symbol.section, ZEROED) else end - start
        if stored > MAX_DATA:
            raise placed(too_much_data(stored), symbol.where)
        if total >> obj.target.bits:
            size = beyond(total, (1 << obj.target.bits) - 1)
            raise Error(f"with this, the object takes {size}: the address space of {obj.target.name}", symbol.where)


def add_function(obj: Contents, function: Function, assembled: Assembled, tables: list[Table]) -> None:
    section = obj.sections.setdefault(function.section, Section(function.section, "ax"))
    align = max(function.align, obj.target.code_align, assembled.align)
    section.align = max(section.align, align)
    if _is_in(section.name, ZEROED):
        raise Error(f"{section.name} holds only zeros, so a function cannot go there", function.where)
    section.data += obj.target.padding(-len(section.data) % align)
    start = len(section.data)
    section.data += assembled.code
    section.fixups += [fixup._replace(offset=start + fixup.offset) for fixup in assembled.fixups]
    symbol = obj.symbols[function.name]
    symbol.offset, symbol.size = start, len(assembled.code)
    obj.lines[function.name] = assembled.lines
    for line in assembled.lines:
        line.offset += start
    labels = dict(assembled.anchors)
    if tables or function.signature.in_registers:
        symbol.alias = local_alias(function.name)
        labels[symbol.alias] = 0
    for name, offset in labels.items():
        obj.symbols[name] = Symbol(name, "label", section.name, start + offset, binding="local", naked=function.naked)
    home = f".rodata.{function.name}" if obj.options.function_sections else ".rodata"
    for table in tables:
        obj.symbols[table.name] = Symbol(table.name, "data", home, size=4 * len(table.labels), binding="local")
        obj.symbols[table.name].labels = tuple(assembled.names[label] for label in table.labels)
        rodata, at = _reserve(obj, obj.symbols[table.name], "a", 4)
        rodata.fixups += [
            Fixup(at + 4 * index, obj.target.offset_relocation, local_alias(function.name), label.offset + 4 * index)
            for index, label in enumerate(table.labels)
        ]


def add_data(obj: Contents, item: Data) -> None:
    symbol = obj.symbols[item.name]
    assert symbol.section
    constant = symbol.type is None or is_const(symbol.type)
    if _is_in(symbol.section, ZEROED) and (item.contents or item.pointers or item.distances):
        raise Error(f"{symbol.section} holds only zeros, so {item.name!r} cannot have this value")
    if not constant and (
        _is_in(symbol.section, READ_ONLY) or "x" in obj.sections.get(symbol.section, Section("", "")).flags
    ):
        raise Error(f"{symbol.section} cannot be written; make the type const({symbol.type})")
    # The loader writes the addresses in constant data, before it protects them.
    writable = (
        not constant
        or _is_in(symbol.section, (*ZEROED, ".data"))
        or (bool(item.pointers) and obj.options.pic and not _is_in(symbol.section, READ_ONLY))
    )
    section, at = _reserve(obj, symbol, "aw" if writable else "a", item.align)
    section.data[at : at + len(item.contents)] = item.contents
    for name in [name for _, name, _ in item.pointers] + [name for _, _, (name, _) in item.distances]:
        if name.startswith(BLOCK) and name not in obj.symbols:
            raise Error("this has the address of a block in a function that an error left unfinished")
        find_symbol(obj.symbols, name)
    for offset, name, addend in item.pointers:
        section.fixups.append(Fixup(at + offset, obj.target.pointer_relocation, name, addend))
    for offset, size, (name, addend) in item.distances:
        relocation = obj.target.offset_relocation if size == 4 else obj.target.wide_offset_relocation
        if relocation is None:
            raise Error(f"on {obj.target.name} a distance takes 32 bits; give it the type i32")
        section.fixups.append(Fixup(at + offset, relocation, name, addend))


def _is_in(name: str, families: tuple[str, ...]) -> bool:
    return any(name == family or name.startswith(f"{family}.") for family in families)


def _reserve(obj: Contents, symbol: Symbol, flags: str, align: int) -> tuple[Section, int]:
    """Make room for a symbol at the end of its section."""
    assert symbol.section
    zeros = 0 if _is_in(symbol.section, ZEROED) else None
    section = obj.sections.setdefault(symbol.section, Section(symbol.section, flags, zeros=zeros))
    if "x" not in section.flags:
        section.flags = max(section.flags, flags)
    section.align = max(section.align, align)
    symbol.offset = round_up(section.size, align)
    if section.zeros is None:
        section.data += bytes(symbol.offset + symbol.size - section.size)
    else:
        section.zeros = symbol.offset + symbol.size
    return section, symbol.offset
