"""Reads a relocatable ELF file back into plain sections, symbols and fixups.

Only what a running program needs is kept: the loaded sections, their symbols and their
relocations, but no notes or unwind tables. ELF refers to these by number and lets names repeat,
while our data refers to them by name, so a repeated name gets a suffix.

ELF's special cases become ordinary ones. An absolute symbol lies in the section `ABSOLUTE`, a common one
gets a section of its own, and what a COMDAT group defines is weak, so that the first copy serves all.
"""

from __future__ import annotations

import re
from bisect import bisect_left
from collections.abc import Container
from typing import NamedTuple

from ...base.errors import Error
from ...base.limits import MAX_ALIGN, MAX_SECTIONS, spelt
from ...ir.sections import Fixup, Section, Symbol
from ...target.target import Target
from .tables import ABSOLUTE_INDEX, COMMON_INDEX, RELOCATABLE, UNDEFINED, Tables, check_rows, damaged
from .write import FLAGS, NOBITS, NOTE, RELA, SYMTAB

KINDS = {1: "data", 2: "function", 5: "data", 10: "indirect"}  # the last two are common data, and GNU's IFUNC
BINDINGS = {0: "local", 2: "weak", 10: "weak"}  # the last is GNU's "unique"
SOURCE_FILE = 4  # a kind of symbol
ABSOLUTE = "*ABS*"  # an empty section at address 0
GROUP, COMDAT = 17, 1
UNWIND_TABLE = re.compile(r"\.(eh_frame|sframe|\w+\.ex(idx|tab))")


class ObjectFile(NamedTuple):
    name: str  # for messages
    sections: dict[str, Section]
    symbols: dict[str, Symbol]


def read_object(data: bytes, target: Target, name: str, debug: bool = False) -> ObjectFile:
    """With `debug`, the sections for a debugger are kept too. They have no flags."""
    elf = Tables(data, name)
    if (elf.machine, elf.bits) != (target.elf.machine, target.bits):
        raise Error(f"{name} is for {elf.bits}-bit {_machine_name(elf.machine)}, not for {target.name}")
    if elf.type != RELOCATABLE:
        raise Error(f"{name} is already linked; give the object file instead")
    if len(elf.sections) > MAX_SECTIONS:
        raise Error(f"{name} has {len(elf.sections):,} sections, and the limit is {MAX_SECTIONS:,}; split it")
    sections = _sections(elf, debug)
    symbols = _symbols(elf, sections)
    _add_fixups(elf, sections, symbols, target)
    _forget_unused(elf, sections, symbols)
    owned: dict[str | None, list[Symbol]] = {}
    for symbol in symbols.values():
        owned.setdefault(symbol.section, []).append(symbol)
    for section in sections.values():
        _trim_padding(section, owned.get(section.name, []), target, name)
    file = ObjectFile(name, {s.name: s for s in sections.values()}, {s.name: s for s in symbols.values()})
    if "__gnu_lto_slim" in file.symbols:
        raise Error(f"{name} holds no machine code; compile it without -flto")
    if ABSOLUTE in owned:
        file.sections[ABSOLUTE] = Section(ABSOLUTE, "a")
    return file


def _machine_name(number: int) -> str:
    from elftools.elf.enums import ENUM_E_MACHINE

    return next((name[3:] for name, known in ENUM_E_MACHINE.items() if known == number), f"ELF machine {number}")


def _unique(name: str, taken: Container[str], number: int) -> str:
    while name in taken:
        name += f"#{number}"
    return name


def original(name: str) -> str:
    """A name as its file has it, without the suffix that made it unique."""
    return re.sub(r"(#\d+)+$", "", name)


def _alignment(align: int, what: str, name: str) -> int:
    if align & align - 1 or align > MAX_ALIGN:
        limit = f"a power of two up to {spelt(MAX_ALIGN)}"
        raise Error(f"{what!r} in {name} asks for an alignment of {align}, and the limit is {limit}")
    return align or 1


def _sections(elf: Tables, debug: bool) -> dict[int, Section]:
    sections: dict[int, Section] = {}
    taken = {ABSOLUTE}
    for number, row in enumerate(elf.sections):
        loaded = row.flags & FLAGS["a"] and row.type != NOTE and not UNWIND_TABLE.match(row.name)
        if not row.type or not number or not (loaded or (debug and row.name.startswith(".debug_"))):
            continue
        section = sections[number] = Section(_unique(row.name, taken, number), "", data=bytearray(elf.contents(row)))
        taken.add(section.name)
        if loaded:
            section.flags = "".join(letter for letter in "awx" if row.flags & FLAGS[letter])
            section.align = _alignment(row.align, row.name, elf.name)
            section.zeros = row.size if row.type == NOBITS else None
    return sections


def _in_comdat(elf: Tables) -> set[int]:
    groups = ([word for (word,) in elf.rows(row, "<I")] for row in elf.sections if row.type == GROUP)
    return {number for group in groups if group and group[0] & COMDAT for number in group[1:]}


def _symbols(elf: Tables, sections: dict[int, Section]) -> dict[int, Symbol]:
    rows, repeatable = elf.symbols(SYMTAB), _in_comdat(elf)
    symbols: dict[int, Symbol] = {}
    taken: set[str] = set()
    homes = {section.name for section in sections.values()}
    for number in reversed(range(1, len(rows))):  # globals come last, and must keep their names
        row = rows[number]
        kind, binding = KINDS.get(row.type, "label"), BINDINGS.get(row.binding, "global")
        home, offset = None, row.value
        if row.section in sections:
            home = sections[row.section].name
            if row.section in repeatable and binding == "global":
                binding = "weak"
        elif row.section == COMMON_INDEX:
            home = _unique(f"COMMON#{number}", homes, number)
            sections[-number] = Section(home, "aw", _alignment(offset, row.name, elf.name), zeros=row.size)
            offset, binding = 0, "common"
        elif row.section == ABSOLUTE_INDEX and row.type != SOURCE_FILE:
            home = ABSOLUTE
        elif row.section != UNDEFINED:
            continue
        name = _unique(row.name or home or "", taken, number)
        symbols[number] = Symbol(name, kind, home, offset, row.size, binding)
        taken.add(name)
    return dict(reversed(symbols.items()))


def _add_fixups(elf: Tables, sections: dict[int, Section], symbols: dict[int, Symbol], target: Target) -> None:
    tables = [(sections[number], table) for number, table in elf.relocation_tables() if number in sections]
    count = sum(table.size // (target.word * (3 if table.type == RELA else 2)) for _, table in tables)
    check_rows(count, "relocations", elf.name)
    for section, table in tables:
        for offset, index, number, addend in elf.relocations(table):
            relocation, symbol = target.relocations.get(number), symbols.get(index)
            if relocation is None:
                what = f"a relocation of type {number} at {section.name}+{offset:#x}"
                raise Error(f"{elf.name} has {what}, which SPASM does not know")
            if relocation.refused:
                what = f"a {relocation.name} at {section.name}+{offset:#x}" + (f" to {symbol.name!r}" if symbol else "")
                raise Error(f"{elf.name} has {what}, a relocation for {relocation.refused}, which SPASM does not link")
            if not relocation.field.size and not relocation.pads:
                continue
            if index == 0:  # the addend is all there is
                symbol = symbols.setdefault(0, Symbol(ABSOLUTE + "0", "label", ABSOLUTE, binding="local"))
            if symbol is None:
                what = f"a {relocation.name} at {section.name}+{offset:#x}"
                raise Error(f"{elf.name} has {what} whose symbol is in no loaded section")
            if offset + relocation.field.size > len(section.data):
                raise damaged(elf.name, f"the relocation at {section.name}+{offset:#x} is outside its section")
            addend = relocation.field.read(section.data, offset) if addend is None else addend
            section.fixups.append(Fixup(offset, relocation, symbol.name, addend))


def _forget_unused(elf: Tables, sections: dict[int, Section], symbols: dict[int, Symbol]) -> None:
    """What only a dropped table needs, as an unwinder's routines, nothing has to define."""
    used = {fixup.symbol for section in sections.values() for fixup in section.fixups}
    for patched, table in elf.relocation_tables():
        if UNWIND_TABLE.match(elf.sections[patched].name):
            for number in {row.symbol for row in elf.relocations(table)} & symbols.keys():
                if symbols[number].section is None and symbols[number].name not in used:
                    del symbols[number]


def _trim_padding(section: Section, symbols: list[Symbol], target: Target, name: str) -> None:
    """Where a linker may shorten code, the assembler pads for the worst case and leaves the linker to cut."""
    pads = sorted((fixup.offset, fixup.addend) for fixup in section.fixups if fixup.relocation.pads)
    if not pads:
        return
    starts, cuts = [offset for offset, _ in pads], [0]  # how much is cut before each, and in all
    data, end = bytearray(), 0
    for offset, size in pads:
        data += section.data[end:offset]
        align = _alignment(1 << size.bit_length(), section.name, name)
        if offset < end or not -len(data) % align <= size <= len(section.data) - offset:
            raise damaged(name, f"the padding at {section.name}+{offset:#x} cannot align what follows")
        data += target.padding(-len(data) % align)
        section.align, end = max(section.align, align), offset + size
        cuts.append(end - len(data))
    section.data = data + section.data[end:]

    def moved(offset: int) -> int:
        return offset - cuts[bisect_left(starts, offset)]

    section.fixups = [f._replace(offset=moved(f.offset)) for f in section.fixups if not f.relocation.pads]
    if any(not 0 <= f.offset <= len(section.data) - f.relocation.field.size for f in section.fixups):
        raise damaged(name, f"a relocation lies in the padding of {section.name}")
    for symbol in symbols:
        symbol.offset, symbol.size = moved(symbol.offset), moved(symbol.offset + symbol.size) - moved(symbol.offset)
