"""Writes linked sections as an ELF executable.

The file is its header, the program headers, the segments in the order of their load addresses, what only tools
read, and the table of sections. The first segment lies within 8 KiB of the start, where boot loaders look.
"""

from __future__ import annotations

import struct
from collections.abc import Sequence
from typing import TYPE_CHECKING

from ..contents import Symbol
from ..objfile.elf import ARRAYS, FLAGS, NOBITS, PROGBITS, RESERVED_INDEX, STRTAB, SYMTAB, Entry, Strings, symbol_row
from .arrange import LARGEST_PAGE, SMALLEST_PAGE, Output

if TYPE_CHECKING:
    from ..target import Target

EXECUTABLE, LOAD, GNU_STACK, ABSOLUTE_INDEX = 2, 1, 0x6474E551, 0xFFF1
PERMISSIONS = {"x": 1, "w": 2, "a": 4}


def write_executable(
    target: Target, outputs: Sequence[Output], symbols: Sequence[Symbol], entry: int, hosted: bool
) -> bytes:
    """Each symbol has its output section, and its address for an offset."""
    word = "I" if target.bits == 32 else "Q"
    header, row = struct.Struct(f"<16sHHI3{word}I6H"), struct.Struct(f"<II4{word}II2{word}")
    outputs = [output for output in outputs if output.size]
    segments, page = _segments(outputs, hosted), LARGEST_PAGE if hosted else SMALLEST_PAGE
    stack = _program_header(target, GNU_STACK, "aw", 0, 0, 0, 0, 0, 16)
    out = bytearray(header.size + len(stack) * (len(segments) + 1))

    offsets, programs = {}, {}
    for segment in sorted(segments, key=lambda segment: (not segment[0].stored, segment[0].load)):
        first, last = segment[0], segment[-1]
        out += bytes((first.address - len(out)) % page)
        start = len(out)
        for output in segment:
            offsets[output.name] = start + output.address - first.address
            if output.stored:
                out += bytes(offsets[output.name] - len(out)) + output.data
        flags, sizes = "".join(o.flags for o in segment), (len(out) - start, last.address + last.size - first.address)
        programs[first.address] = _program_header(target, LOAD, flags, start, first.address, first.load, *sizes, page)
    table = b"".join(programs[address] for address in sorted(programs)) + stack
    out[header.size : header.size + len(table)] = table

    entries = [*map(_entry, outputs), *_tables(target, outputs, symbols)]
    names = Strings([*(e.name for e in entries), ".shstrtab"])
    entries.append(Entry(".shstrtab", STRTAB, bytes(names.data)))
    addresses = [output.address for output in outputs]
    table = bytes(row.size)
    for n, e in enumerate(entries):
        offset = offsets[e.name] if e.flags else len(out) + -len(out) % e.align
        if not e.flags:
            out += bytes(offset - len(out)) + e.data
        place = addresses[n] if e.flags else 0, offset, len(e.data) + e.zeros
        table += row.pack(names.offsets[e.name], e.type, e.flags, *place, e.link, e.info, e.align, e.entry_size)
    out += bytes(-len(out) % target.word)
    identity = b"\x7fELF" + bytes([target.bits // 32, 1, 1])  # class, little-endian, version
    counts = header.size, len(stack), len(segments) + 1, row.size, len(entries) + 1, len(entries)
    places = entry, header.size, len(out)
    elf_flags = target.elf.flags | target.elf.linked_flags
    header.pack_into(out, 0, identity, EXECUTABLE, target.elf.machine, 1, *places, elf_flags, *counts)
    return bytes(out + table)


def _segments(outputs: Sequence[Output], hosted: bool) -> list[list[Output]]:
    """Neighbours that are loaded as one. Only Linux keeps their permissions apart."""
    segments: list[list[Output]] = []
    previous = None
    for output in (output for output in outputs if output.flags):
        kind = output.run, output.load - output.address, hosted and output.flags
        if kind != previous:
            segments.append([])
        segments[-1].append(output)
        previous = kind
    return segments


def _program_header(target: Target, kind: int, flags: str, *numbers: int) -> bytes:
    """`numbers` are its offset, address, load address, sizes in the file and in memory, and alignment."""
    permissions = sum(bit for letter, bit in PERMISSIONS.items() if letter in flags)
    if target.bits == 32:
        return struct.pack("<8I", kind, *numbers[:-1], permissions, numbers[-1])
    return struct.pack("<II6Q", kind, permissions, *numbers)


def _entry(output: Output) -> Entry:
    kind = ARRAYS.get(output.name, PROGBITS) if output.stored else NOBITS
    flags = sum(FLAGS[letter] for letter in output.flags)
    align = min(output.align, output.address & -output.address or output.align)
    return Entry(output.name, kind, output.data, flags, align, zeros=output.size - len(output.data))


def _tables(target: Target, outputs: Sequence[Output], symbols: Sequence[Symbol]) -> list[Entry]:
    indices = {output.name: n for n, output in enumerate(outputs, 1) if n < RESERVED_INDEX}
    symbols = sorted(symbols, key=lambda symbol: symbol.binding != "local")
    names, size = Strings([symbol.name for symbol in symbols]), 8 + 2 * target.word
    rows = bytes(size) + b"".join(
        symbol_row(target.bits, s, names.offsets[s.name], indices.get(s.section or "", ABSOLUTE_INDEX)) for s in symbols
    )
    first_global = 1 + sum(symbol.binding == "local" for symbol in symbols)
    return [
        Entry(".symtab", SYMTAB, rows, 0, target.word, size, len(outputs) + 2, first_global),
        Entry(".strtab", STRTAB, bytes(names.data)),
        *([Entry(*target.elf.attributes)] if target.elf.attributes else []),
    ]
