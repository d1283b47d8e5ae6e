"""Turns object files into an image of memory: the part of linking that any loader needs.

Sections with the same permissions are gathered into a segment and given addresses. Then each
symbol has an address, the global offset table can be filled, and each relocation is applied by
the target's own description of it. The files themselves are left as they were.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

from ..errors import Error
from ..lang.layout import round_up, wrap
from .model import Section, Symbol
from .read import ObjectFile
from .relocation import Site

if TYPE_CHECKING:
    from ..target import Target

Key = tuple[int, str]  # a file's position in the list, and a name in that file
GOT: Key = (-1, ".got")
GOT_SYMBOL = "_GLOBAL_OFFSET_TABLE_"  # the linker defines it


class Segment(NamedTuple):
    """`size` bytes at an address: `data`, then zeros."""

    address: int
    size: int
    flags: str
    data: bytearray


class Image(NamedTuple):
    segments: list[Segment]
    sections: dict[Key, int]  # addresses
    symbols: dict[Key, int]


def undefined(files: Sequence[ObjectFile]) -> list[str]:
    """The names that these files use and none of them defines."""
    known = {GOT_SYMBOL, *_exports(files)}
    wanted = (name for file in files for name, symbol in file.symbols.items() if symbol.section is None)
    return [name for name in dict.fromkeys(wanted) if name not in known]


def place(files: Sequence[ObjectFile], target: Target, base: int, page: int, outside: Mapping[str, int]) -> Image:
    """Lay files out from `base`, each segment on a new `page`. `outside` has the addresses of what they lack."""
    sections = {(n, name): section for n, file in enumerate(files) for name, section in file.sections.items()}
    wanted = ((n, f.symbol) for (n, _), section in sections.items() for f in section.fixups if f.relocation.got)
    slots = {key: index * target.word for index, key in enumerate(dict.fromkeys(wanted))}
    sections[GOT] = Section(".got", "a", target.word, bytearray(len(slots) * target.word))

    addresses, groups = _arrange(sections, base, page)
    if max(addresses[key] + section.size for key, section in sections.items()) > 1 << target.bits:
        raise Error(f"the sections do not fit the address space of {target.name} from {base:#x}")
    symbols = _resolve(files, addresses, outside)
    sections[GOT].data = bytearray().join(symbols[key].to_bytes(target.word, "little") for key in slots)
    image = Image([], addresses, symbols)
    for flags, keys in groups.items():
        start, data = addresses[keys[0]], bytearray()
        for key in keys:
            if sections[key].data:
                data += bytes(addresses[key] - start - len(data))
                data += _relocated(files[key[0]].name, key, sections[key], image, slots, target.bits)
        if size := addresses[keys[-1]] + sections[keys[-1]].size - start:
            image.segments.append(Segment(start, size, flags, data))
    return image


def _arrange(sections: dict[Key, Section], base: int, page: int) -> tuple[dict[Key, int], dict[str, list[Key]]]:
    """Each section's address, and the sections of each segment: code, constants, then data with its zeros last."""

    def rank(key: Key) -> tuple[bool, bool, bool]:
        section = sections[key]
        return "x" not in section.flags, "w" in section.flags, section.zeros is not None

    groups: dict[str, list[Key]] = {}
    for key in sorted(sections, key=rank):
        groups.setdefault(sections[key].flags, []).append(key)
    addresses, end = {}, base
    for keys in groups.values():
        for key in keys:
            addresses[key] = round_up(end, sections[key].align)
            end = addresses[key] + sections[key].size
        end = round_up(end, page)
    return addresses, groups


def _exports(files: Sequence[ObjectFile]) -> dict[str, tuple[int, Symbol]]:
    """The definition that each global name stands for, and its file."""
    exports: dict[str, tuple[int, Symbol]] = {}
    for n, file in enumerate(files):
        for name, symbol in file.symbols.items():
            if symbol.section is None or symbol.binding == "local":
                continue
            first, earlier = exports.setdefault(name, (n, symbol))
            if first != n and symbol.binding == "global":
                if earlier.binding == "global":
                    raise Error(f"{name!r} is defined in both {files[first].name} and {file.name}; rename one")
                exports[name] = n, symbol
    return exports


def _resolve(files: Sequence[ObjectFile], sections: dict[Key, int], outside: Mapping[str, int]) -> dict[Key, int]:
    exports, addresses = _exports(files), {}
    for n, file in enumerate(files):
        for name, symbol in file.symbols.items():
            home, found = (n, symbol) if symbol.binding == "local" else exports.get(name, (n, symbol))
            if found.section is not None:
                addresses[n, name] = sections[home, found.section] + found.offset
            elif name == GOT_SYMBOL:
                addresses[n, name] = sections[GOT]
            elif name in outside or symbol.binding == "weak":
                addresses[n, name] = outside.get(name, 0)
            else:
                raise Error(f"{file.name} uses {name!r}, which nothing defines")
    return addresses


def _relocated(file: str, key: Key, section: Section, image: Image, slots: dict[Key, int], bits: int) -> bytearray:
    data, table = bytearray(section.data), image.sections[GOT]
    values: dict[int, int] = {}  # by address, for the relocations that follow another
    for offset, relocation, name, addend in sorted(section.fixups, key=lambda fixup: fixup.relocation.follows):
        symbol = key[0], name
        site = Site(image.symbols[symbol], addend, image.sections[key] + offset, table + slots.get(symbol, 0), table)
        value = values.get(site.S) if relocation.follows else relocation.formula(site)
        if value is not None and not relocation.field.holds(value):
            value = wrap(value, bits, True)  # addresses wrap around, so the other way may be shorter
        if value is None or not relocation.field.holds(value):
            problem = "finds no relocation at" if value is None else "cannot reach"
            raise Error(f"in {file}, the {relocation.name} at {section.name}+{offset:#x} {problem} {name!r}")
        values.setdefault(site.P, value)
        relocation.field.write(data, offset, value)
    return data
