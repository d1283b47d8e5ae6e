"""Reads a static library: its members, and the index that says which one defines each name.

An archive is a row of members, each behind a 60-byte header of text. The one named "/" is the index, and "//"
holds the names that are too long for a header. No member is parsed here, so a large library costs little.
"""

from __future__ import annotations

from typing import NamedTuple

from ..errors import Error

MAGIC, THIN = b"!<arch>\n", b"!<thin>\n"
HEADER_SIZE = 60
INDEXES = {b"/": 4, b"/SYM64/": 8}  # and the size of their numbers


class Member(NamedTuple):
    name: str  # for messages, as "libc.a(strlen.o)"
    data: bytes


class Archive(NamedTuple):
    members: list[Member]
    definers: dict[str, Member]  # the first to define each name


def is_archive(data: bytes) -> bool:
    return data.startswith((MAGIC, THIN))


def read_archive(data: bytes, name: str) -> Archive:
    if data.startswith(THIN):
        raise Error(f"{name} is a thin archive; give its members, or make it again without ar's T")
    try:
        members, tables = _members(data, name)
        kind = next((kind for kind in INDEXES if kind in tables), None)
        if kind is None and members:
            raise Error(f"{name} has no index in GNU's format; run GNU ranlib on it")
        return Archive(list(members.values()), _index(tables[kind], INDEXES[kind], members) if kind else {})
    except ValueError as cause:
        raise Error(f"{name} is damaged or cut short: {cause}") from None


def _members(data: bytes, name: str) -> tuple[dict[int, Member], dict[bytes, bytes]]:
    """The files by their offsets, and the archive's own tables."""
    members: dict[int, Member] = {}
    tables: dict[bytes, bytes] = {}
    at = len(MAGIC)
    while at < len(data):
        start = at + HEADER_SIZE
        title, size, end = data[at : at + 16].rstrip(), data[at + 48 : at + 58].rstrip(), data[at + 58 : start]
        if end != b"`\n" or not size.isdigit() or start + int(size) > len(data):
            raise ValueError(f"there is no whole member at {at:#x}")
        body = data[start : start + int(size)]
        if title in (*INDEXES, b"//"):
            tables[title] = body
        else:
            if title.startswith(b"/"):
                title = tables.get(b"//", b"")[int(title[1:]) :].partition(b"\n")[0]
            members[at] = Member(f"{name}({title.rstrip(b'/').decode(errors='replace')})", body)
        at = start + len(body) + len(body) % 2
    return members, tables


def _index(table: bytes, word: int, members: dict[int, Member]) -> dict[str, Member]:
    count = int.from_bytes(table[:word], "big")
    names = table[word * (count + 1) :].split(b"\0")
    if len(names) <= count:
        raise ValueError("its index lacks names")
    index: dict[str, Member] = {}
    for n, name in enumerate(names[:count], 1):
        member = members.get(int.from_bytes(table[word * n : word * (n + 1)], "big"))
        if member is None:
            raise ValueError("its index names a member that is not there")
        index.setdefault(name.decode(errors="replace"), member)
    return index
