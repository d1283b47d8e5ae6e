"""Reads a relocatable ELF file back into plain sections, symbols and fixups, through pyelftools.

Only what a running program needs is kept: the loaded sections, their symbols and their
relocations. ELF refers to these by number and lets names repeat, while our data refers to them by
name, so a repeated name gets a suffix.
"""

from __future__ import annotations

import io
from collections.abc import Container
from typing import TYPE_CHECKING, Any, NamedTuple

from ..errors import Error
from .elf import FLAGS
from .model import Fixup, Section, Symbol

if TYPE_CHECKING:
    from ..target import Target

KINDS = {"STT_FUNC": "function", "STT_OBJECT": "data"}
BINDINGS = {"STB_LOCAL": "local", "STB_WEAK": "weak"}


class ObjectFile(NamedTuple):
    name: str  # for messages
    sections: dict[str, Section]
    symbols: dict[str, Symbol]


def read_object(data: bytes, target: Target, name: str) -> ObjectFile:
    from elftools.common.exceptions import ELFError
    from elftools.elf.elffile import ELFFile

    if not data.startswith(b"\x7fELF"):
        raise Error(f"{name} is not an ELF file")
    try:
        elf = ELFFile(io.BytesIO(data))
        machine = int.from_bytes(data[18:20], "little")  # pyelftools gives only its name
        if (machine, elf.elfclass, elf.little_endian) != (target.elf.machine, target.bits, True):
            raise Error(f"{name} is for {elf.elfclass}-bit {elf.get_machine_arch()}, not for {target.name}")
        if elf["e_type"] != "ET_REL":
            raise Error(f"{name} is already linked; give the object file instead")
        entries = list(elf.iter_sections())
        sections = _sections(entries)
        symbols = _symbols(entries, sections)
        _add_fixups(entries, sections, symbols, target, name)
    except (ELFError, ValueError, OverflowError) as cause:
        raise Error(f"{name} is damaged or cut short: {cause}") from None
    return ObjectFile(name, {s.name: s for s in sections.values()}, {s.name: s for s in symbols.values()})


def _unique(name: str, taken: Container[str], number: int) -> str:
    while name in taken:
        name += f"#{number}"
    return name


def _sections(entries: list[Any]) -> dict[int, Section]:
    sections: dict[int, Section] = {}
    taken: set[str] = set()
    for number, entry in enumerate(entries):
        flags = "".join(letter for letter in "awx" if entry["sh_flags"] & FLAGS[letter])
        if "a" not in flags:
            continue
        section = sections[number] = Section(_unique(entry.name, taken, number), flags, entry["sh_addralign"] or 1)
        taken.add(section.name)
        if entry["sh_type"] == "SHT_NOBITS":
            section.zeros = entry["sh_size"]
        elif entry["sh_offset"] + entry["sh_size"] > entry.elffile.stream_len:
            raise ValueError(f"section {entry.name!r} runs past its end")
        else:
            section.data = bytearray(entry.data())
    return sections


def _symbols(entries: list[Any], sections: dict[int, Section]) -> dict[int, Symbol]:
    rows = [row for entry in entries if entry["sh_type"] == "SHT_SYMTAB" for row in entry.iter_symbols()]
    symbols: dict[int, Symbol] = {}
    taken: set[str] = set()
    for number in reversed(range(1, len(rows))):  # globals come last, and must keep their names
        row = rows[number]
        section = sections.get(row["st_shndx"])
        if section is None and row["st_shndx"] != "SHN_UNDEF":
            continue
        home = section.name if section else None
        name = _unique(row.name or home or "", taken, number)
        kind, binding = KINDS.get(row["st_info"]["type"], "label"), BINDINGS.get(row["st_info"]["bind"], "global")
        symbols[number] = Symbol(name, kind, home, row["st_value"], row["st_size"], binding)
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
            if symbol is None:
                raise Error(f"{name} has a {relocation.name} at {place} whose symbol is in no loaded section")
            if offset + relocation.field.size > len(section.data):
                raise ValueError(f"the relocation at {place} is outside its section")
            addend = row["r_addend"] if entry.is_RELA() else relocation.field.read(section.data, offset)
            section.fixups.append(Fixup(offset, relocation, symbol.name, addend))
