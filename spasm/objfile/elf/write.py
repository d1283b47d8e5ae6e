"""Writes an object as a relocatable, little-endian ELF file.

The file is its header, each section's bytes, then the table of sections. Nothing in it depends on
the time or the host, nor without `debug` on a path, so equal objects give equal bytes.
"""

from __future__ import annotations

import struct
from dataclasses import replace
from itertools import groupby
from typing import NamedTuple

from ...base.errors import Error
from ...base.limits import MAX_SECTIONS
from ...base.numbers import round_up, wrap
from ...base.source import here
from ...ir.sections import Fixup, Section, Symbol, start_of
from ...target.target import Target
from ..contents import Contents
from ..dwarf import debug_sections
from ..unwind import eh_frame

PROGBITS, SYMTAB, STRTAB, RELA, NOTE, NOBITS, REL = 1, 2, 3, 4, 7, 8, 9
ARRAYS = {".init_array": 14, ".fini_array": 15, ".preinit_array": 16}  # of pointers to functions
FLAGS = {"w": 1, "a": 2, "x": 4}
INFO_LINK, LINK_ORDER = 0x40, 0x80
KINDS = {"label": 0, "data": 1, "function": 2}
BINDINGS = {"local": 0, "global": 1, "weak": 2}
HIDDEN = 2
STACK_NOTE = ".note.GNU-stack"
FILE_ALIGN = 16  # only addresses need a section's full alignment
# By a pointer's bits.
HEADERS = {32: struct.Struct("<16sHHI3II6H"), 64: struct.Struct("<16sHHI3QI6H")}
SECTION_ROWS = {32: struct.Struct("<10I"), 64: struct.Struct("<II4QII2Q")}
SYMBOL_ROWS = {32: struct.Struct("<IIIBBH"), 64: struct.Struct("<IBBHQQ")}


class Entry(NamedTuple):
    """A section as the file has it."""

    name: str
    type: int
    data: bytes | bytearray = b""
    flags: int = 0
    align: int = 1
    entry_size: int = 0
    link: int = 0
    info: int = 0
    zeros: int = 0


class Strings:
    """A string table."""

    def __init__(self, names: list[str]) -> None:
        self.data, self.offsets = bytearray(1), {"": 0}
        for name in names:
            if name not in self.offsets:
                self.offsets[name] = len(self.data)
                try:
                    self.data += name.encode() + b"\0"
                except UnicodeError:
                    raise Error(f"the name {name!r} cannot be written as UTF-8; rename it") from None


def write_object(obj: Contents) -> bytes:
    obj = _with_tables(obj)
    bits, word = obj.target.bits, obj.target.word
    sections = list(obj.sections.values())
    entries = [Entry("", 0, align=0), *(_entry(section, word) for section in sections)]
    indices = {section.name: index for index, section in enumerate(sections, 1)}
    for section in sections:
        if section.describes:
            index = indices[section.name]
            entry = entries[index]
            entries[index] = entry._replace(flags=entry.flags | LINK_ORDER, link=indices[section.describes])
    if obj.options.stack_note and STACK_NOTE not in indices:
        entries.append(Entry(STACK_NOTE, PROGBITS))
    if obj.target.elf.attributes:
        entries.append(Entry(*obj.target.elf.attributes))

    patched = [section for section in sections if section.fixups]
    symtab = len(entries) + len(patched)
    if symtab + 3 > MAX_SECTIONS:
        count = f"{symtab + 3:,} sections with its tables, and the limit is {MAX_SECTIONS:,}"
        raise Error(f"this object has {count}; let functions share them", here())
    symbols = _symbols(obj)
    numbers = {symbol.name: number for number, symbol in enumerate(symbols, 1)}
    prefix, kind, columns = (".rel", REL, 2) if obj.target.elf.implicit_addends else (".rela", RELA, 3)
    for section in patched:
        data = b"".join(_relocation(bits, fixup, numbers[fixup.symbol])[: columns * word] for fixup in section.fixups)
        index = indices[section.name]
        entries.append(Entry(prefix + section.name, kind, data, INFO_LINK, word, columns * word, symtab, index))
        if kind == REL:
            entries[index] = entries[index]._replace(data=_with_addends(section, bits))

    names = Strings([symbol.name for symbol in symbols])
    rows = [symbol_row(obj.target, s, names.offsets[s.name], indices[s.section] if s.section else 0) for s in symbols]
    row_size = 8 + 2 * word
    first_global = 1 + sum(symbol.binding == "local" for symbol in symbols)
    table = bytes(row_size) + b"".join(rows)
    entries.append(Entry(".symtab", SYMTAB, table, 0, word, row_size, symtab + 1, first_global))
    entries.append(Entry(".strtab", STRTAB, bytes(names.data)))
    return _file(obj, entries)


def _with_tables(obj: Contents) -> Contents:
    """The object, with the sections that unwinders and debuggers read."""
    if not any(obj.symbols[name].size for name in obj.lines):
        return obj
    tables = [eh_frame(obj), *obj.target.unwind_sections(obj.symbols, obj.lines)] if obj.options.unwind_tables else []
    tables += debug_sections(obj) if obj.options.debug else ()
    for table in tables:
        if table.name in obj.sections:
            raise Error(f"SPASM writes the section {table.name} itself; give yours another name")
    sections = obj.sections | {table.name: table for table in tables}
    used = {fixup.symbol for table in tables for fixup in table.fixups}
    starts = [Symbol(start_of(name), "label", name, binding="local") for name in sections if start_of(name) in used]
    return replace(obj, sections=sections, symbols=obj.symbols | {symbol.name: symbol for symbol in starts})


def section_type(section: Section) -> int:
    if section.type is not None:
        return section.type
    if section.zeros is not None:
        return NOBITS
    for name, kind in ARRAYS.items():
        if section.name == name or section.name.startswith(f"{name}."):
            return kind
    return NOTE if section.name.startswith(".note") and section.name != STACK_NOTE else PROGBITS


def _entry(section: Section, word: int) -> Entry:
    flags, kind = sum(bit for letter, bit in FLAGS.items() if letter in section.flags), section_type(section)
    entry = Entry(section.name, kind, section.data, flags, section.align, zeros=section.zeros or 0)
    return entry._replace(entry_size=word) if kind in ARRAYS.values() else entry


def _with_addends(section: Section, bits: int) -> bytearray:
    data = bytearray(section.data)
    for offset, relocation, symbol, addend in section.fixups:
        relocation.field.write(data, offset, wrap(addend, bits, True))
        if wrap(relocation.field.read(data, offset) - addend, bits, False):
            raise Error(
                f"the {relocation.name} at {section.name}+{offset:#x} cannot hold an offset of {addend} "
                f"from {symbol!r}; take the address first, then add the offset"
            )
    return data


def _symbols(obj: Contents) -> list[Symbol]:
    """The symbol table: locals first, as ELF requires. What is defined elsewhere is listed only if it is used."""
    defined = {name: symbol for name, symbol in obj.symbols.items() if symbol.section is not None}
    used = dict.fromkeys(fixup.symbol for section in obj.sections.values() for fixup in section.fixups)
    missing = [replace(obj.symbols.get(n) or Symbol(n, "label"), kind="label") for n in used if n not in defined]
    if bit := obj.target.emulation.code_bit:
        # A linker must know that an alias is a function too. It goes first, so that tools show the real name.
        aliases = {s.alias: replace(defined[s.alias], kind="function") for s in defined.values() if s.alias}
        defined = aliases | {name: symbol for name, symbol in defined.items() if name not in aliases}
        defined |= {name: replace(s, offset=s.offset | bit) for name, s in defined.items() if s.kind == "function"}
    return sorted([*_markers(obj), *defined.values(), *missing], key=lambda symbol: symbol.binding != "local")


def _markers(obj: Contents) -> list[Symbol]:
    """Mapping symbols, which tell tools where code turns to data and back."""
    code, data = obj.target.elf.code_marker, obj.target.elf.data_marker
    if not code or not data:
        return []
    # In each section, the marker that holds from each offset on. Whatever is in no function counts as data.
    turns = {name: {0: data} for name, section in obj.sections.items() if section.flags}
    last: dict[str, Symbol] = {}
    for symbol in sorted(obj.symbols.values(), key=lambda symbol: symbol.offset):
        if symbol.section not in turns or symbol.kind == "label" or not symbol.size:
            continue
        assert symbol.section
        marks, before = turns[symbol.section], last.get(symbol.section)
        last[symbol.section] = symbol
        if symbol.name not in obj.lines:
            continue
        if before and before.name in obj.lines:  # the padding between two functions is made of instructions
            marks[before.offset + before.size] = code
        marks[symbol.offset] = code
        for line in obj.lines[symbol.name]:
            if size := obj.target.trailing_data(line):
                marks |= {line.offset + line.size - size: data, line.offset + line.size: code}
        marks[symbol.offset + symbol.size] = data
    return [
        Symbol(marker, "label", name, offset, binding="local")
        for name, marks in turns.items()
        for marker, ((offset, _), *_) in groupby(sorted(marks.items()), key=lambda mark: mark[1])
        if offset < obj.sections[name].size
    ]


def symbol_row(target: Target, symbol: Symbol, name: int, section: int) -> bytes:
    info = BINDINGS[symbol.binding] << 4 | KINDS[symbol.kind]
    other = (HIDDEN if symbol.hidden else 0) | (target.elf.variant_mark if symbol.variant else 0)
    if target.bits == 32:
        return SYMBOL_ROWS[32].pack(name, symbol.offset, symbol.size, info, other, section)
    return SYMBOL_ROWS[64].pack(name, info, other, section, symbol.offset, symbol.size)


def _relocation(bits: int, fixup: Fixup, symbol: int) -> bytes:
    form, shift = ("<IIi", 8) if bits == 32 else ("<QQq", 32)
    return struct.pack(form, fixup.offset, symbol << shift | fixup.relocation.number, wrap(fixup.addend, bits, True))


def _file(obj: Contents, entries: list[Entry]) -> bytes:
    target = obj.target
    header, row = HEADERS[target.bits], SECTION_ROWS[target.bits]
    names = Strings([*(entry.name for entry in entries), ".shstrtab"])
    entries = [*entries, Entry(".shstrtab", STRTAB, bytes(names.data))]

    pieces: list[bytes | bytearray] = []  # joined at the end, so that large data is copied once
    end, table = header.size, bytearray(row.size)
    for e in entries[1:]:
        start, size = round_up(end, min(e.align, FILE_ALIGN)), len(e.data) + e.zeros
        table += row.pack(names.offsets[e.name], e.type, e.flags, 0, start, size, e.link, e.info, e.align, e.entry_size)
        pieces += [bytes(start - end), e.data]
        end = start + len(e.data)
    table_at = round_up(end, target.word)
    identity = b"\x7fELF" + bytes([target.bits // 32, 1, 1])  # class, little-endian, version
    sizes = header.size, 0, 0, row.size, len(entries), len(entries) - 1
    head = header.pack(identity, 1, target.elf.machine, 1, 0, 0, table_at, target.elf.flags, *sizes)
    return b"".join([head, *pieces, bytes(table_at - end), table])
