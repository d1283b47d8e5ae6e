"""Turns object files into an image of memory: the part of linking that any loader needs.

`Parts` gathers the files' sections, and adds veneers and a global offset table. Once the sections have
addresses, so has each symbol, and each relocation is applied by the target's own description of it. The
linker chooses those addresses by name, and `place` by permissions. The files are left as they were.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from ..base.errors import Error, suggest
from ..base.limits import MAX_IMAGE, beyond
from ..base.numbers import round_up, wrap
from ..ir.relocation import Site
from ..ir.sections import Fixup, Section, Symbol
from ..objfile.elf.read import ABSOLUTE, ObjectFile
from ..target.target import Target

Key = tuple[int, str]  # a file's position in the list, and a name in that file
Definition = tuple[int, Symbol]  # a file's position in the list, and a symbol that the file defines
GOT: Key = (-1, ".got")
GOT_SYMBOL = "_GLOBAL_OFFSET_TABLE_"  # the linker defines it
VENEERS: Key = (-1, ".veneers")
STRENGTH = {"weak": 0, "common": 1, "global": 2}
ONWARD = 16  # no field has more bytes


class Segment(NamedTuple):
    """`size` bytes at an address: `data`, then zeros."""

    address: int
    size: int
    flags: str
    data: bytearray


class Placed(NamedTuple):
    segments: list[Segment]
    sections: dict[Key, int]  # each section's address
    symbols: dict[Key, int]  # each symbol's address


def undefined(files: Sequence[ObjectFile]) -> list[str]:
    """The names that these files use and none of them defines, but for the weak ones, which may be null."""
    known = {GOT_SYMBOL, *exports(files)}
    wanted = (s.name for file in files for s in file.symbols.values() if s.section is None and s.binding != "weak")
    return [name for name in dict.fromkeys(wanted) if name not in known]


class Parts:
    """All the sections that need an address."""

    def __init__(self, files: Sequence[ObjectFile], target: Target) -> None:
        self.files, self.target = files, target
        self.sections = {(n, name): s for n, file in enumerate(files) for name, s in file.sections.items()}
        self.definitions = _definitions(files)
        _add_veneers(self.sections, self.definitions, target)
        wanted = ((n, f.symbol) for (n, _), s in self.sections.items() for f in s.fixups if f.relocation.got)
        self.slots = {key: index * target.word for index, key in enumerate(dict.fromkeys(wanted))}
        self.sections[GOT] = Section(".got", "a", target.word, bytearray(len(self.slots) * target.word))

    def file_of(self, n: int) -> str:
        return self.files[n].name if n >= 0 else "the linker"

    def check_stored(self, size: int, keys: Iterable[Key]) -> None:
        """`size` is what these sections would take in a file, with their padding."""
        if size > MAX_IMAGE:
            n, name = max(keys, key=lambda key: self.sections[key].size + self.sections[key].align)
            raise Error(
                f"what this program stores takes {beyond(size, MAX_IMAGE)}; the most is for {name!r} of "
                f"{self.file_of(n)}, and only writable zeros that follow all data take no room"
            )

    def resolve(self, sections: Mapping[Key, int], outside: Mapping[str, int]) -> dict[Key, int]:
        """The address of each symbol, given those of the sections and of what the files lack."""
        addresses = {}
        for (n, name), (home, symbol) in self.definitions.items():
            if symbol.kind == "indirect" and symbol.section is not None:
                raise Error(f"{name!r} in {self.file_of(home)} is an IFUNC, which only a C library can resolve")
            if symbol.section is not None:
                addresses[n, name] = wrap(sections[home, symbol.section] + symbol.offset, self.target.bits, False)
            elif name == GOT_SYMBOL:
                addresses[n, name] = sections[GOT]
            elif name in outside or symbol.binding == "weak":
                addresses[n, name] = outside.get(name, 0)
            else:
                fix = suggest(name, [*exports(self.files), *outside]) or "; add the object or library that has it"
                raise Error(f"{self.file_of(n)} uses {name!r}, which nothing defines{fix}")
        return addresses

    def contents(self, keys: Sequence[Key], start: int, image: Placed) -> bytearray:
        """These sections' final bytes, as they lie from `start` on, without the zeros at the end."""
        data = bytearray()
        for key in keys:
            if self.sections[key].data:
                data += bytes(image.sections[key] - start - len(data))
                data += self._table(image) if key == GOT else self._relocated(key, image)
        return data

    def _table(self, image: Placed) -> bytes:
        bits, word = self.target.bits, self.target.word
        return b"".join(wrap(image.symbols[key], bits, False).to_bytes(word, "little") for key in self.slots)

    def _relocated(self, key: Key, image: Placed) -> bytearray:
        section = self.sections[key]
        data, table = bytearray(section.data), image.sections[GOT]
        values: dict[int, int] = {}  # by address, for the relocations that follow another
        for offset, relocation, name, addend in sorted(section.fixups, key=lambda fixup: fixup.relocation.follows):
            symbol, (home, found) = (key[0], name), self.definitions[key[0], name]
            address, patched = image.symbols[symbol], image.sections[key] + offset
            if found.section is None and not address:  # it is weak, and nothing defines it
                relocation = relocation.if_missing or relocation
                if relocation.jumps and not relocation.field.holds(relocation.formula(Site(0, addend, patched))):
                    address = table  # the GOT is near, and can no more be run than null
            site = Site(
                address,
                addend,
                patched,
                table + self.slots.get(symbol, 0),
                table,
                int.from_bytes(data[offset : offset + relocation.field.size], "little"),
                bytes(data[max(offset - 2, 0) : offset]) if "x" in section.flags else b"",
                found.kind == "function" and found.section is not None,
                bytes(data[offset : offset + ONWARD]),
                values.get(patched, 0),
            )
            relocation = relocation.choose(site) if relocation.choose else relocation
            value = values.get(site.S) if relocation.follows else relocation.formula(site)
            if value is not None and not relocation.field.holds(value):
                value = wrap(value, self.target.bits, True)  # addresses wrap around, so the other way may be shorter
            if value is None or not relocation.field.holds(value):
                problem = "finds no relocation at" if value is None else "cannot reach"
                what = f"the {relocation.name} at {section.name}+{offset:#x} ({site.P:#x}) {problem} {name!r}"
                owner = "" if found.section is None else f" of {self.file_of(home)}"
                fix = "" if value is None else "; place them nearer, or use a code model that reaches"
                raise Error(f"in {self.file_of(key[0])}, {what}{owner} ({site.S:#x}){fix}")
            values.setdefault(site.P, value)
            relocation.field.write(data, offset, value)
        return data


def place(files: Sequence[ObjectFile], target: Target, base: int, page: int, outside: Mapping[str, int]) -> Placed:
    """Lay files out from `base`, each segment on a new `page`. `outside` has the addresses of what they lack."""
    parts = Parts(files, target)
    sections = parts.sections
    addresses, groups = _arrange(sections, base, page)
    if max(addresses[key] + section.size for key, section in sections.items()) >> target.bits:
        largest = parts.file_of(max(sections, key=lambda key: sections[key].size)[0])
        raise Error(f"the sections of {largest} do not fit the address space of {target.name} from {base:#x}")
    ends = {key: addresses[key] + len(section.data) for key, section in sections.items() if section.data}
    stored = (max(ends.get(key, addresses[keys[0]]) for key in keys) - addresses[keys[0]] for keys in groups.values())
    parts.check_stored(sum(stored), ends)
    image = Placed([], addresses, parts.resolve(addresses, outside))
    for flags, keys in groups.items():
        start = addresses[keys[0]]
        if size := addresses[keys[-1]] + sections[keys[-1]].size - start:
            image.segments.append(Segment(start, size, flags, parts.contents(keys, start, image)))
    return image


def extent(files: Sequence[ObjectFile], target: Target, page: int) -> int:
    """The bytes that `place` needs, at most, wherever it starts."""
    sections = [section for file in files for section in file.sections.values()]
    made = sum(len(section.fixups) for section in sections) * 4 * target.word  # a veneer or a slot for each
    return sum(section.size + section.align - 1 for section in sections) + made + 5 * page


def _arrange(sections: dict[Key, Section], base: int, page: int) -> tuple[dict[Key, int], dict[str, list[Key]]]:
    """Each section's address, and the sections of each segment: code, constants, then data with its zeros last."""

    def rank(key: Key) -> tuple[bool, bool, bool]:
        section = sections[key]
        return "x" not in section.flags, "w" in section.flags, section.zeros is not None

    groups: dict[str, list[Key]] = {}
    addresses, end = {key: 0 for key in sections if key[1] == ABSOLUTE}, base
    for key in sorted((key for key in sections if key not in addresses), key=rank):
        groups.setdefault(sections[key].flags, []).append(key)
    for keys in groups.values():
        for key in keys:
            addresses[key] = round_up(end, sections[key].align)
            end = addresses[key] + sections[key].size
        end = round_up(end, page)
    return addresses, groups


def exports(files: Sequence[ObjectFile]) -> dict[str, Definition]:
    """The definition that each global name stands for: the strongest, and of common ones the largest."""

    def strength(symbol: Symbol) -> tuple[int, int]:
        return STRENGTH[symbol.binding], symbol.size if symbol.binding == "common" else 0

    found: dict[str, Definition] = {}
    for n, file in enumerate(files):
        for name, symbol in file.symbols.items():
            if symbol.section is None or symbol.binding == "local":
                continue
            first, earlier = found.setdefault(name, (n, symbol))
            same_number = symbol.section == earlier.section == ABSOLUTE and symbol.offset == earlier.offset
            if first != n and symbol.binding == earlier.binding == "global" and not same_number:
                raise Error(f"{name!r} is defined in both {files[first].name} and {file.name}; rename one")
            if strength(symbol) > strength(earlier):
                found[name] = n, symbol
    return found


def _definitions(files: Sequence[ObjectFile]) -> dict[Key, Definition]:
    """What each file means by each of its names."""
    shared = exports(files)
    return {
        (n, name): (n, symbol) if symbol.binding == "local" else shared.get(name, (n, symbol))
        for n, file in enumerate(files)
        for name, symbol in file.symbols.items()
    }


def _add_veneers(sections: dict[Key, Section], definitions: dict[Key, Definition], target: Target) -> None:
    """Send each jump that must change the CPU's state through a veneer, in a copy of its section."""
    veneers = Section(VENEERS[1], "ax", target.word)

    def diverted(n: int, fixup: Fixup) -> Fixup:
        veneer, (_, symbol) = fixup.relocation.veneer, definitions[n, fixup.symbol]
        if not veneer or symbol.kind != "function" or symbol.section is None or symbol.offset % 2 == veneer.state:
            return fixup
        start, name = len(veneers.data), f"{fixup.symbol}#veneer{len(veneers.fixups)}"
        definitions[n, name] = VENEERS[0], Symbol(name, "label", veneers.name, start)
        definitions[VENEERS[0], name] = definitions[n, fixup.symbol]
        for marker, at in ((veneer.marker, start), (target.elf.data_marker, start + len(veneer.code))):
            label = Symbol(f"{marker}#{at}", "label", veneers.name, at, binding="local")
            definitions[VENEERS[0], label.name] = VENEERS[0], label
        veneers.data += veneer.code + bytes(target.word)
        end = Fixup(start + len(veneer.code), target.pointer_relocation, name, fixup.addend - veneer.addend)
        veneers.fixups.append(end)
        return fixup._replace(symbol=name, addend=veneer.addend)

    for key, section in sections.items():
        sections[key] = replace(section, fixups=[diverted(key[0], fixup) for fixup in section.fixups])
    if veneers.data:
        sections[VENEERS] = veneers
