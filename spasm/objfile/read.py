"""Reads a relocatable ELF file back into plain sections, symbols and fixups, through pyelftools.

Only what a running program needs is kept: the loaded sections, their symbols and their
relocations, but no notes or unwind tables. ELF refers to these by number and lets names repeat,
while our data refers to them by name, so a repeated name gets a suffix.

ELF's special cases become ordinary ones. An absolute symbol lies in the section `ABSOLUTE`, a common one
gets a section of its own, and what a COMDAT group defines is weak, so that the first copy serves all.
"""

from __future__ import annotations

import io
import re
from bisect import bisect_left
from collections.abc import Container
from typing import TYPE_CHECKING, Any, NamedTuple

from ..contents import Fixup, Section, Symbol
from ..errors import Error
from .elf import FLAGS

if TYPE_CHECKING:
    from ..target import Target

KINDS = {"STT_FUNC": "function", "STT_OBJECT": "data", "STT_COMMON": "data", "STT_LOOS": "indirect"}  # GNU's IFUNC
BINDINGS = {"STB_LOCAL": "local", "STB_WEAK": "weak", "STB_LOOS": "weak"}  # the last is GNU's "unique"
ELF_MAGIC = b"\x7fELF"
ABSOLUTE = "*ABS*"  # an empty section at address 0
LARGEST_ALIGN = 1 << 24
COMDAT = 1
UNWIND_TABLE = re.compile(r"\.(eh_frame|sframe|\w+\.ex(idx|tab))")


class ObjectFile(NamedTuple):
    name: str  # for messages
    sections: dict[str, Section]
    symbols: dict[str, Symbol]


def identity(data: bytes, name: str) -> tuple[int, int]:
    """The machine and the bits that an ELF file is for."""
    if not data.startswith(ELF_MAGIC):
        raise Error(f"{name} is not an ELF file")
    if len(data) < 52:
        raise Error(f"{name} is cut short")
    if data[5] != 1:
        raise Error(f"{name} is not little-endian, as all of SPASM's targets are")
    return int.from_bytes(data[18:20], "little"), 32 * data[4]


def read_object(data: bytes, target: Target, name: str, debug: bool = False) -> ObjectFile:
    """With `debug`, the sections for a debugger are kept too. They have no flags."""
    from elftools.elf.elffile import ELFFile

    found = identity(data, name)
    try:
        elf = ELFFile(io.BytesIO(data))
        if found != (target.elf.machine, target.bits):
            raise Error(f"{name} is for {elf.elfclass}-bit {elf.get_machine_arch()}, not for {target.name}")
        if elf["e_type"] != "ET_REL":
            raise Error(f"{name} is already linked; give the object file instead")
        entries = list(elf.iter_sections())
        sections = _sections(entries, data, debug)
        symbols = _symbols(entries, sections)
        _add_fixups(entries, sections, symbols, target, name)
        _forget_unused(entries, sections, symbols)
        for section in sections.values():
            _trim_padding(section, symbols, target)
    except Error:
        raise
    except Exception as cause:  # pyelftools meets a damaged file with any kind
        raise Error(f"{name} is damaged or cut short: {cause}") from None
    file = ObjectFile(name, {s.name: s for s in sections.values()}, {s.name: s for s in symbols.values()})
    if "__gnu_lto_slim" in file.symbols:
        raise Error(f"{name} holds no machine code; compile it without -flto")
    if any(symbol.section == ABSOLUTE for symbol in symbols.values()):
        file.sections[ABSOLUTE] = Section(ABSOLUTE, "a")
    return file


def _unique(name: str, taken: Container[str], number: int) -> str:
    while name in taken:
        name += f"#{number}"
    return name


def original(name: str) -> str:
    """A name as its file has it, without the suffix that made it unique."""
    return re.sub(r"(#\d+)+$", "", name)


def _alignment(align: int) -> int:
    if align & align - 1 or align > LARGEST_ALIGN:
        raise ValueError(f"it asks for an alignment of {align}")
    return align or 1


def _sections(entries: list[Any], data: bytes, debug: bool) -> dict[int, Section]:
    sections: dict[int, Section] = {}
    taken = {ABSOLUTE}
    for number, entry in enumerate(entries):
        start, size = entry["sh_offset"], entry["sh_size"]
        if entry["sh_type"] not in ("SHT_NOBITS", "SHT_NULL") and start + size > len(data):
            raise ValueError(f"section {entry.name!r} runs past its end")
        flags = "".join(letter for letter in "awx" if entry["sh_flags"] & FLAGS[letter])
        if "a" not in flags:
            if debug and entry.name.startswith(".debug_"):
                sections[number] = Section(_unique(entry.name, taken, number), "", data=bytearray(entry.data()))
                taken.add(sections[number].name)
            continue
        if entry["sh_type"] == "SHT_NOTE" or UNWIND_TABLE.match(entry.name):
            continue
        name = _unique(entry.name, taken, number)
        section = sections[number] = Section(name, flags, _alignment(entry["sh_addralign"]))
        taken.add(name)
        if entry["sh_type"] == "SHT_NOBITS":
            section.zeros = size
        else:
            section.data = bytearray(data[start : start + size])
    return sections


def _in_comdat(entries: list[Any]) -> set[int]:
    groups = (entry.data() for entry in entries if entry["sh_type"] == "SHT_GROUP")
    words = ([int.from_bytes(group[at : at + 4], "little") for at in range(0, len(group), 4)] for group in groups)
    return {number for flags, *numbers in words if flags & COMDAT for number in numbers}


def _symbols(entries: list[Any], sections: dict[int, Section]) -> dict[int, Symbol]:
    rows = [row for entry in entries if entry["sh_type"] == "SHT_SYMTAB" for row in entry.iter_symbols()]
    symbols: dict[int, Symbol] = {}
    taken: set[str] = set()
    repeatable = _in_comdat(entries)
    for number in reversed(range(1, len(rows))):  # globals come last, and must keep their names
        row = rows[number]
        index, offset, size, info = row["st_shndx"], row["st_value"], row["st_size"], row["st_info"]
        kind, binding = KINDS.get(info["type"], "label"), BINDINGS.get(info["bind"], "global")
        home = None
        if index in sections:
            home = sections[index].name
            binding = "weak" if index in repeatable and binding == "global" else binding
        elif index == "SHN_COMMON":
            home = f"COMMON#{number}"
            sections[-number] = Section(home, "aw", _alignment(offset), zeros=size)
            offset, binding = 0, "common"
        elif index == "SHN_ABS" and info["type"] != "STT_FILE":
            home = ABSOLUTE
        elif index != "SHN_UNDEF":
            continue
        name = _unique(row.name or home or "", taken, number)
        symbols[number] = Symbol(name, kind, home, offset, size, binding)
        taken.add(name)
    return dict(reversed(symbols.items()))


def _add_fixups(
    entries: list[Any], sections: dict[int, Section], symbols: dict[int, Symbol], target: Target, name: str
) -> None:
    for entry in entries:
        if entry["sh_type"] not in ("SHT_REL", "SHT_RELA") or entry["sh_info"] not in sections:
            continue
        section = sections[entry["sh_info"]]
        for row in entry.iter_relocations():
            offset, number = row["r_offset"], row["r_info_type"]
            place = f"{section.name}+{offset:#x}"
            relocation, symbol = target.relocations.get(number), symbols.get(row["r_info_sym"])
            if relocation is None:
                raise Error(f"{name} has a relocation of type {number} at {place}, which SPASM does not know")
            if not relocation.field.size and not relocation.pads:
                continue
            if row["r_info_sym"] == 0:  # the addend is all there is
                symbol = symbols.setdefault(0, Symbol(ABSOLUTE + "0", "label", ABSOLUTE, binding="local"))
            if symbol is None:
                raise Error(f"{name} has a {relocation.name} at {place} whose symbol is in no loaded section")
            if offset + relocation.field.size > len(section.data):
                raise ValueError(f"the relocation at {place} is outside its section")
            addend = row["r_addend"] if entry.is_RELA() else relocation.field.read(section.data, offset)
            section.fixups.append(Fixup(offset, relocation, symbol.name, addend))


def _forget_unused(entries: list[Any], sections: dict[int, Section], symbols: dict[int, Symbol]) -> None:
    """What only a dropped table needs, as an unwinder's routines, nothing has to define."""
    used = {fixup.symbol for section in sections.values() for fixup in section.fixups}
    for entry in entries:
        if entry["sh_type"] in ("SHT_REL", "SHT_RELA") and UNWIND_TABLE.match(entries[entry["sh_info"]].name):
            for number in {row["r_info_sym"] for row in entry.iter_relocations()} & symbols.keys():
                if symbols[number].section is None and symbols[number].name not in used:
                    del symbols[number]


def _trim_padding(section: Section, symbols: dict[int, Symbol], target: Target) -> None:
    """Where a linker may shorten code, the assembler pads for the worst case and leaves the linker to cut."""
    pads = sorted((fixup.offset, fixup.addend) for fixup in section.fixups if fixup.relocation.pads)
    if not pads:
        return
    starts, cuts = [offset for offset, _ in pads], [0]  # how much is cut before each, and in all
    for offset, size in pads:
        align, at = 1 << size.bit_length(), offset - cuts[-1]
        if not -at % align <= size <= len(section.data) - at:
            raise ValueError(f"the padding at {section.name}+{offset:#x} cannot align what follows")
        section.data[at : at + size] = target.padding(-at % align)
        section.align = max(section.align, align)
        cuts.append(cuts[-1] + size - -at % align)

    def moved(offset: int) -> int:
        return offset - cuts[bisect_left(starts, offset)]

    section.fixups = [f._replace(offset=moved(f.offset)) for f in section.fixups if not f.relocation.pads]
    if any(not 0 <= f.offset <= len(section.data) - f.relocation.field.size for f in section.fixups):
        raise ValueError(f"a relocation lies in the padding of {section.name}")
    for symbol in symbols.values():
        if symbol.section == section.name:
            symbol.offset, symbol.size = moved(symbol.offset), moved(symbol.offset + symbol.size) - moved(symbol.offset)
