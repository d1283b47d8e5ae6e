"""Writes linked sections as an ELF executable.

The file is its header, the program headers, the segments in the order of their load addresses, what only tools
read, and the table of sections. The first segment lies within 8 KiB of the start, where boot loaders look.
"""

from __future__ import annotations

import struct
from collections.abc import Sequence

from ..base.numbers import round_up
from ..ir.sections import Symbol
from ..objfile.elf.tables import ABSOLUTE_INDEX
from ..objfile.elf.write import (
    ARRAYS,
    FLAGS,
    HEADERS,
    NOBITS,
    PROGBITS,
    SECTION_ROWS,
    STRTAB,
    SYMTAB,
    Entry,
    Strings,
    symbol_row,
)
from ..target.target import Target
from .arrange import LARGEST_PAGE, SMALLEST_PAGE, Output
from .place import Parts

EXECUTABLE, LOAD, GNU_STACK = 2, 1, 0x6474E551
PERMISSIONS = {"x": 1, "w": 2, "a": 4}


def write_executable(
    parts: Parts, outputs: Sequence[Output], symbols: Sequence[Symbol], entry: int, hosted: bool
) -> bytes:
    """Each symbol has its output section, and its address for an offset."""
    target = parts.target
    header, row = HEADERS[target.bits], SECTION_ROWS[target.bits]
    outputs = [output for output in outputs if output.size]
    segments, page = _segments(outputs, hosted), LARGEST_PAGE if hosted else SMALLEST_PAGE
    stack = _program_header(target, GNU_STACK, "aw", 0, 0, 0, 0, 0, 16)
    end = header.size + len(stack) * (len(segments) + 1)

    pieces: list[tuple[int, bytes | bytearray]] = []  # each at its offset; nothing large is made until all are known
    offsets, programs = {}, {}
    for segment in sorted(segments, key=lambda segment: (not segment[0].stored, segment[0].load)):
        first, last = segment[0], segment[-1]
        start = end = end + (first.address - end) % page
        for output in segment:
            if output.stored:
                pieces.append((start + output.address - first.address, output.data))
                end = pieces[-1][0] + output.size
            offsets[output.name] = end - len(output.data)
        parts.check_stored(end, parts.sections)
        flags, sizes = "".join(o.flags for o in segment), (end - start, last.address + last.size - first.address)
        programs[first.address] = _program_header(target, LOAD, flags, start, first.address, first.load, *sizes, page)

    entries = [*map(_entry, outputs), *_tables(target, outputs, symbols)]
    names = Strings([*(e.name for e in entries), ".shstrtab"])
    entries.append(Entry(".shstrtab", STRTAB, bytes(names.data)))
    table = bytearray(row.size)
    for n, e in enumerate(entries):
        offset = offsets[e.name] if e.flags else round_up(end, e.align)
        if not e.flags:
            pieces.append((offset, e.data))
            end = offset + len(e.data)
        place = outputs[n].address if e.flags else 0, offset, len(e.data) + e.zeros
        table += row.pack(names.offsets[e.name], e.type, e.flags, *place, e.link, e.info, e.align, e.entry_size)
    pieces.append((round_up(end, target.word), table))
    identity = b"\x7fELF" + bytes([target.bits // 32, 1, 1])  # class, little-endian, version
    counts = header.size, len(stack), len(segments) + 1, row.size, len(entries) + 1, len(entries)
    places, elf_flags = (entry, header.size, pieces[-1][0]), target.elf.flags | target.elf.linked_flags
    head = header.pack(identity, EXECUTABLE, target.elf.machine, 1, *places, elf_flags, *counts)
    return joined([(0, b"".join([head, *(programs[address] for address in sorted(programs)), stack])), *pieces])


def joined(pieces: Sequence[tuple[int, bytes | bytearray]]) -> bytes:
    """These bytes at these offsets, which are in order, with zeros between them."""
    chunks: list[bytes | bytearray] = []
    end = 0
    for offset, data in pieces:
        chunks += [bytes(offset - end), data]
        end = offset + len(data)
    return b"".join(chunks)


def _segments(outputs: Sequence[Output], hosted: bool) -> list[list[Output]]:
    """Neighbours that are loaded as one. Only Linux keeps their permissions apart."""
    segments: list[list[Output]] = []
    previous = None
    for output in outputs:
        if not output.flags:
            continue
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
    indices = {output.name: n for n, output in enumerate(outputs, 1)}
    symbols = sorted(symbols, key=lambda symbol: symbol.binding != "local")
    names, size = Strings([symbol.name for symbol in symbols]), 8 + 2 * target.word
    rows = bytes(size) + b"".join(
        symbol_row(target, s, names.offsets[s.name], indices.get(s.section or "", ABSOLUTE_INDEX)) for s in symbols
    )
    first_global = 1 + sum(symbol.binding == "local" for symbol in symbols)
    return [
        Entry(".symtab", SYMTAB, rows, 0, target.word, size, len(outputs) + 2, first_global),
        Entry(".strtab", STRTAB, bytes(names.data)),
        *([Entry(*target.elf.attributes)] if target.elf.attributes else []),
    ]
