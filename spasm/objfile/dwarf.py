"""DWARF 4 for `-g`: a list of the functions, and a table from each instruction to its script line."""

from __future__ import annotations

import os
import struct

from ..base.numbers import sleb, uleb
from ..ir.relocation import Relocation, absolute
from ..ir.sections import Fixup, Line, Section, start_of
from .contents import Contents

ASSEMBLER = 0x8001  # DW_LANG_Mips_Assembler, which all assemblers use
# For each kind of entry: its number, tag, whether it has children, then pairs of an attribute and its form.
ABBREVIATIONS = bytes([
    1, 0x11, 1,  # the unit: producer, language, name, folder, base address, ranges, lines
    0x25, 0x08, 0x13, 0x05, 0x03, 0x08, 0x1B, 0x08, 0x11, 0x01, 0x55, 0x17, 0x10, 0x17, 0, 0,
    2, 0x2E, 0,  # a function: name, whether exported, file, line, address, size
    0x03, 0x08, 0x3F, 0x0C, 0x3A, 0x0F, 0x3B, 0x0F, 0x11, 0x01, 0x12, 0x06, 0, 0,
    0,
])  # fmt: skip
# One byte an instruction, lines from -5 up to 14 more, and the operand counts of the 12 standard opcodes.
LINE_RULES = bytes([1, 1, 1, 0xFB, 14, 13, 0, 1, 1, 1, 1, 0, 0, 0, 1, 0, 0, 1])
COPY, ADVANCE_PC, ADVANCE_LINE, SET_FILE = b"\x01", b"\x02", b"\x03", b"\x04"
END_SEQUENCE = b"\0\x01\x01"


def source_files(obj: Contents) -> dict[str, int]:
    """The number of each file that an instruction comes from."""
    wheres = [obj.symbols[name].where for name in obj.lines] + [line.where for ls in obj.lines.values() for line in ls]
    return {file: n for n, file in enumerate(dict.fromkeys(where.file for where in wheres if where), 1)}


class Writer:
    def __init__(self, obj: Contents, name: str) -> None:
        self.target, self.section = obj.target, Section(name, "")

    def put(self, *parts: bytes) -> None:
        self.section.data += b"".join(parts)

    def refer(self, relocation: Relocation, section: str, offset: int) -> None:
        self.section.fixups.append(Fixup(len(self.section.data), relocation, start_of(section), offset))
        self.put(bytes(relocation.field.size))

    def address(self, section: str | None, offset: int) -> None:
        self.refer(self.target.pointer_relocation, section or "", offset)

    def link(self, section: str) -> None:
        """Refer to the start of another debug section, by the target's absolute relocation of 32 bits."""
        known = sorted(self.target.relocations.items())
        self.refer(next(r for _, r in known if r.formula is absolute and r.field.runs == ((0, 32, 0),)), section, 0)

    def with_length(self) -> Section:
        self.section.data[:4] = struct.pack("<I", len(self.section.data) - 4)
        return self.section


def debug_sections(obj: Contents) -> list[Section]:
    files, word = source_files(obj), obj.target.word
    info, ranges, lines = (Writer(obj, f".debug_{name}") for name in ("info", "ranges", "line"))
    info.put(struct.pack("<IH", 0, 4))
    info.link(".debug_abbrev")
    info.put(bytes([word, 1]), _text("SPASM"), struct.pack("<H", ASSEMBLER))
    info.put(_text(next(iter(files))), _text(os.getcwd()), bytes(word))
    info.link(".debug_ranges")
    info.link(".debug_line")
    header = LINE_RULES + b"\0" + b"".join(_text(file) + bytes(3) for file in files) + b"\0"
    lines.put(struct.pack("<IHI", 0, 4, len(header)), header)
    for name, body in obj.lines.items():
        symbol = obj.symbols[name]
        assert symbol.where
        if symbol.size:
            info.put(b"\x02", _text(name), bytes([symbol.binding != "local"]))
            info.put(uleb(files[symbol.where.file]), uleb(symbol.where.line))
            info.address(symbol.section, symbol.offset)
            info.put(struct.pack("<I", symbol.size))
            ranges.address(symbol.section, symbol.offset)
            ranges.address(symbol.section, symbol.offset + symbol.size)
            lines.put(bytes([0, 1 + word, 2]))
            lines.address(symbol.section, symbol.offset)
            lines.put(_sequence(body, symbol.offset, symbol.offset + symbol.size, files))
    info.put(b"\0")
    ranges.put(bytes(2 * word))
    abbreviations = Section(".debug_abbrev", "", data=bytearray(ABBREVIATIONS))
    return [abbreviations, info.with_length(), ranges.section, lines.with_length()]


def _sequence(lines: list[Line], at: int, end: int, files: dict[str, int]) -> bytes:
    program, file, number = bytearray(), 0, 1
    for line in lines:
        if line.size and (place := (files[line.where.file], line.where.line)) != (file, number):
            if place[0] != file:
                program += SET_FILE + uleb(place[0])
            program += ADVANCE_PC + uleb(line.offset - at) + ADVANCE_LINE + sleb(place[1] - number) + COPY
            (file, number), at = place, line.offset
    return bytes(program + ADVANCE_PC + uleb(end - at) + END_SEQUENCE)


def _text(text: str) -> bytes:
    return os.fsencode(text) + b"\0"
