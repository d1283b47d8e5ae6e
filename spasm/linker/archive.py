"""Reads a static library: its members, and the index that says which one defines each name.

An archive is a row of members, each behind a 60-byte header of text. The one named "/" is the index, and "//"
holds the names that are too long for a header. No member is parsed here, so a large library costs little.
"""

from __future__ import annotations

from typing import NamedTuple

from ..base.errors import Error
from ..base.limits import MAX_MEMBERS
from ..objfile.elf.tables import check_rows, damaged

MAGIC, THIN = b"!<arch>\n", b"!<thin>\n"
HEADER_SIZE = 60
LONGEST_NAME = 1024  # a member's name is only for messages, so a longer one is cut
INDEXES = {b"/": 4, b"/SYM64/": 8}  # by the name of an index, the size of its numbers


class Member(NamedTuple):
    name: str  # for messages, as "libc.a(strlen.o)"
    data: bytes


class Archive(NamedTuple):
    members: list[Member]
    definers: dict[str, Member]  # by a symbol's name, the first member that defines it


def is_archive(data: bytes) -> bool:
    return data.startswith((MAGIC, THIN))


def read_archive(data: bytes, name: str) -> Archive:
    if data.startswith(THIN):
        raise Error(f"{name} is a thin archive; give its members, or make it again without ar's T")
    members, tables = _members(data, name)
    kind = next((kind for kind in INDEXES if kind in tables), None)
    if kind is None and members:
        raise Error(f"{name} has no index in GNU's format; run GNU ranlib on it")
    return Archive(list(members.values()), _index(tables[kind], INDEXES[kind], members, name) if kind else {})


def _members(data: bytes, name: str) -> tuple[dict[int, Member], dict[bytes, bytes]]:
    """The files by their offsets, and the archive's own tables."""
    members: dict[int, Member] = {}
    tables: dict[bytes, bytes] = {}
    at = len(MAGIC)
    while at < len(data):
        start = at + HEADER_SIZE
        title, size, end = data[at : at + 16].rstrip(), data[at + 48 : at + 58].rstrip(), data[at + 58 : start]
        if end != b"`\n" or not size.isdigit() or start + int(size) > len(data):
            raise damaged(name, f"there is no whole member at {at:#x}")
        body = data[start : start + int(size)]
        if title in (*INDEXES, b"//") and title not in tables:
            tables[title] = body
        elif len(members) == MAX_MEMBERS:
            raise Error(f"{name} has more than {MAX_MEMBERS:,} members, which is the limit; split it")
        else:
            if title.startswith(b"/") and title[1:].isdigit():
                title = tables.get(b"//", b"")[int(title[1:]) : int(title[1:]) + LONGEST_NAME].partition(b"\n")[0]
            members[at] = Member(f"{name}({title.rstrip(b'/').decode(errors='replace')})", body)
        at = start + len(body) + len(body) % 2
    return members, tables


def _index(table: bytes, word: int, members: dict[int, Member], name: str) -> dict[str, Member]:
    count = int.from_bytes(table[:word], "big")
    if table.count(0, min(word * (count + 1), len(table))) < count:
        raise damaged(name, "its index lacks names")
    check_rows(count, "symbols", name)
    index: dict[str, Member] = {}
    for n, symbol in enumerate(table[word * (count + 1) :].split(b"\0", count)[:count], 1):
        member = members.get(int.from_bytes(table[word * n : word * (n + 1)], "big"))
        if member is None:
            raise damaged(name, "its index names a member that is not there")
        index.setdefault(symbol.decode(errors="replace"), member)
    return index
