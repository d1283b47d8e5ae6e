"""The tables of an ELF file that someone else wrote, as plain rows, and the reading of such a file from disk.

Nothing in the file is trusted. Every offset, size and count is checked against the file before it is used, so
reading costs time and memory in proportion to the file, and a refusal says what is wrong with it.
"""

from __future__ import annotations

import os
import struct
import zlib
from collections.abc import Iterator
from typing import Any, NamedTuple

from ...base.errors import Error
from ...base.limits import MAX_FILE, MAX_ROWS, beyond
from .write import HEADERS, NOBITS, REL, RELA, SECTION_ROWS, STRTAB, SYMBOL_ROWS

ELF_MAGIC = b"\x7fELF"
RELOCATABLE = 1
COMPRESSED, ZLIB = 0x800, 1
UNDEFINED, ABSOLUTE_INDEX, COMMON_INDEX, EXTENDED = 0, 0xFFF1, 0xFFF2, 0xFFFF
NAME_SHARING = 16  # names may overlap, but do not add up to more than this many times the file


class SectionRow(NamedTuple):
    name: str
    type: int
    flags: int
    offset: int
    size: int
    link: int
    info: int
    align: int


class SymbolRow(NamedTuple):
    name: str
    value: int
    size: int
    type: int
    binding: int
    section: int


class RelocationRow(NamedTuple):
    offset: int
    symbol: int
    type: int
    addend: int | None  # None: it is in the bytes that are patched


def read_file(path: str, name: str) -> bytes:
    """Only a plain file will do: a device may have no end, and a pipe no writer."""
    if not os.path.isfile(path):
        raise Error(f"cannot read {name}: {'it is not a file' if os.path.exists(path) else 'there is no such file'}")
    try:
        with open(path, "rb") as file:
            check_size(size := os.fstat(file.fileno()).st_size, name)
            return file.read(size)
    except OSError as error:
        raise Error(f"cannot read {name}: {error.strerror}") from None


def check_size(size: int, name: str) -> None:
    if size > MAX_FILE:
        raise Error(f"{name} takes {beyond(size, MAX_FILE)} for an input; strip it, or split it")


def check_rows(count: int, what: str, name: str) -> None:
    if count > MAX_ROWS:
        raise Error(f"{name} has {count:,} {what}, and the limit is {MAX_ROWS:,}; split it")


def damaged(name: str, how: str) -> Error:
    return Error(f"{name} is damaged or cut short: {how}")


def _identity(data: bytes, name: str) -> tuple[int, int]:
    """The machine and the bits that an ELF file is for."""
    if not data.startswith(ELF_MAGIC):
        raise Error(f"{name} is not an ELF file")
    if len(data) < 64:
        raise damaged(name, "it ends within its header")
    if data[5] != 1:
        raise Error(f"{name} is not little-endian, as all of SPASM's targets are")
    if 32 * data[4] not in HEADERS:
        raise damaged(name, "it is for neither 32 nor 64 bits")
    return int.from_bytes(data[18:20], "little"), 32 * data[4]


class Tables:
    def __init__(self, data: bytes, name: str) -> None:
        self.data, self.name = data, name
        self.machine, self.bits = _identity(data, name)
        self._name_bytes = self._unpacked = 0
        _, self.type, _, _, _, _, start, _, _, _, _, row_size, count, names = HEADERS[self.bits].unpack_from(data)
        form = SECTION_ROWS[self.bits]
        if not start:
            raise damaged(name, "it has no table of sections")
        if row_size != form.size:
            raise damaged(name, f"the rows of its table of sections have {row_size} bytes, not {form.size}")
        first = form.unpack(self._span(start, form.size, "its table of sections"))
        # Where the header's 16 bits are too few for these two, the first row holds them as its size and its link.
        _, _, _, _, _, first_size, first_link, *_ = first
        count = count or first_size
        if names == EXTENDED:
            names = first_link
        check_rows(count, "sections", name)
        rows = list(form.iter_unpack(self._span(start, count * form.size, "its table of sections")))
        self.sections = [SectionRow("", kind, flags, *rest) for _, kind, flags, _, *rest, _ in rows]
        stored = {n: row for n, row in enumerate(self.sections) if row.type not in (0, NOBITS)}
        for n, row in stored.items():
            self._span(row.offset, row.size, f"section {n}")
        if sum(row.size for row in stored.values()) > len(data):
            raise damaged(name, "its sections overlap")
        self.sections = [s._replace(name=self._string(names, r[0])) for s, r in zip(self.sections, rows, strict=True)]

    def _span(self, start: int, size: int, what: str) -> memoryview:
        if start + size > len(self.data):
            raise damaged(self.name, f"{what} runs past its end")
        return memoryview(self.data)[start : start + size]

    def section(self, number: int) -> SectionRow:
        if number >= len(self.sections):
            raise damaged(self.name, f"it refers to section {number}, and has {len(self.sections)}")
        return self.sections[number]

    def _string(self, number: int, at: int) -> str:
        table = self.section(number)
        if table.type != STRTAB:
            raise damaged(self.name, f"section {number} should hold names, and does not")
        start = table.offset + min(at, table.size)
        if (end := self.data.find(0, start, table.offset + table.size)) < 0:
            raise damaged(self.name, f"a name runs past the end of section {number}")
        self._name_bytes += end - start
        if self._name_bytes > min(NAME_SHARING * len(self.data), MAX_FILE):
            raise damaged(self.name, "its names overlap")
        return self.data[start:end].decode(errors="replace")

    def contents(self, row: SectionRow) -> bytes | memoryview:
        """A section's bytes, unpacked if they are compressed. One that takes no room in the file has none."""
        if row.type in (0, NOBITS):
            return b""
        data = self._span(row.offset, row.size, row.name)
        if not row.flags & COMPRESSED:
            return data
        header = struct.Struct("<III" if self.bits == 32 else "<I4xQQ")
        if len(data) < header.size:
            raise damaged(self.name, f"section {row.name!r} is too short to be compressed")
        method, size, _ = header.unpack_from(data)
        if method != ZLIB:
            raise Error(f"{self.name} has {row.name!r} compressed, and not by zlib; compile it with -gz=zlib")
        self._unpacked += size
        check_size(self._unpacked, f"once unpacked, {self.name}")
        try:
            unpacked = zlib.decompressobj().decompress(data[header.size :], size + 1)
        except zlib.error as cause:
            raise damaged(self.name, f"section {row.name!r} cannot be unpacked: {cause}") from None
        if len(unpacked) != size:
            raise damaged(self.name, f"section {row.name!r} does not unpack to the {size} bytes that it claims")
        return unpacked

    def rows(self, table: SectionRow, form: str) -> Iterator[tuple[Any, ...]]:
        if table.size % struct.calcsize(form) or table.flags & COMPRESSED:
            raise damaged(self.name, f"section {table.name!r} does not hold whole rows")
        return struct.iter_unpack(form, self.contents(table))

    def symbols(self, kind: int) -> list[SymbolRow]:
        """The rows of the symbol table of this type. A file has at most one of each."""
        table, form = next((row for row in self.sections if row.type == kind), None), SYMBOL_ROWS[self.bits]
        if table is None:
            return []
        check_rows(table.size // form.size, "symbols", self.name)
        rows = self.rows(table, form.format)
        if self.bits == 64:
            rows = ((name, value, size, info, other, home) for name, info, other, home, value, size in rows)
        return [
            SymbolRow(self._string(table.link, name), value, size, info & 15, info >> 4, home)
            for name, value, size, info, _, home in rows
        ]

    def relocation_tables(self) -> Iterator[tuple[int, SectionRow]]:
        """Each table of relocations, with the number of the section that it patches."""
        for table in self.sections:
            if table.type in (REL, RELA):
                self.section(table.info)
                yield table.info, table

    def relocations(self, table: SectionRow) -> Iterator[RelocationRow]:
        form, shift = ("<IIi", 8) if self.bits == 32 else ("<QQq", 32)
        for offset, info, *addend in self.rows(table, form if table.type == RELA else form[:-1]):
            yield RelocationRow(offset, info >> shift, info & (1 << shift) - 1, addend[0] if addend else None)
