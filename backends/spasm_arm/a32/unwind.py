"""The exception index, which ARM's run-time unwinder reads in place of .eh_frame."""

from __future__ import annotations

import struct
from collections.abc import Iterator, Mapping
from itertools import takewhile

from spasm.base.numbers import uleb
from spasm.ir.sections import Fixup, FrameState, Line, Section, Symbol, start_of

from .relocations import PREL31

SHT_ARM_EXIDX = 0x70000001
CANNOT_UNWIND = 1
FINISH = b"\xb0"  # the opcode that ends a list, and pads it
FIRST_DOUBLE = 256  # DWARF's number for d0


def prologue_frame(symbol: Symbol, lines: list[Line]) -> FrameState:
    """The index has one state for a whole function. Its prologue belongs to the line that opens it."""
    prologue = takewhile(lambda line: line.where is symbol.where, lines)
    return [FrameState(0, ()), *(line.frame for line in prologue if line.frame)][-1]


def opcodes(frame: FrameState) -> bytes:
    """How to undo a frame, from the stack pointer up."""
    assert frame.depth is not None
    code = b"" if frame.base is None else bytes([0x90 | frame.base])  # copy that register to sp
    body = frame.depth + min((offset for _, offset in frame.saved), default=0)
    if body > 0x200:  # one long opcode adds this to sp, where otherwise short ones add or subtract up to 0x100 each
        code += b"\xb2" + uleb((body - 0x204) // 4)
    else:
        code += bytes((body < 0) << 6 | min(rest, 0x100) // 4 - 1 for rest in range(abs(body), 0, -0x100))
    numbers = [number for number, _ in sorted(frame.saved, key=lambda saved: saved[1])]
    masks: list[int] = []  # one for each push of integer registers, which holds them in ascending order
    for number in numbers:
        if number >= FIRST_DOUBLE:  # pop one d register
            code += bytes([0xC9 - (number - FIRST_DOUBLE) // 16, (number - FIRST_DOUBLE) % 16 << 4])
        elif masks and masks[-1] < 1 << number:
            masks[-1] |= 1 << number
        else:
            masks.append(1 << number)
    for mask in masks:
        if mask & 15:  # pop some of r0 to r3
            code += bytes([0xB1, mask & 15])
        if mask >> 4:  # pop some of r4 to r15
            code += struct.pack(">H", 0x8000 | mask >> 4)
    return code


def index_name(section: str) -> str:
    """As GNU as names it, so that linker scripts find it. No two sections share one."""
    return ".ARM.exidx" if section == ".text" else f".ARM.exidx{section}"


def index_sections(symbols: Mapping[str, Symbol], functions: Mapping[str, list[Line]]) -> Iterator[Section]:
    table = Section(".ARM.extab", "a", 4)
    indexes: dict[str, Section] = {}
    for name, lines in functions.items():
        symbol = symbols[name]
        code = b"" if symbol.naked else opcodes(prologue_frame(symbol, lines))
        assert symbol.section
        own = index_name(symbol.section)
        index = indexes.setdefault(own, Section(own, "a", 4, type=SHT_ARM_EXIDX, describes=symbol.section))
        index.fixups.append(Fixup(index.size, PREL31, start_of(symbol.section), symbol.offset))
        if symbol.naked:
            entry = CANNOT_UNWIND
        elif len(code) <= 3:
            entry = int.from_bytes(b"\x80" + code.ljust(3, FINISH), "big")
        else:  # too long for the index, so it points into the table
            entry, words = 0, (len(code) + 1) // 4
            index.fixups.append(Fixup(index.size + 4, PREL31, start_of(table.name), table.size))
            long = (bytes([0x81, words]) + code).ljust(4 * words + 4, FINISH)
            table.data += b"".join(long[at : at + 4][::-1] for at in range(0, len(long), 4)) + bytes(4)
        index.data += struct.pack("<II", 0, entry)
    yield from indexes.values()
    if table.size:
        yield table
