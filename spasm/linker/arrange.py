"""Merges input sections into output sections, and gives those their addresses. It stands in for a linker script.

The order is fixed: the entry's section, code, constants, data, zeros. Each section follows the one before it,
unless the user places it. A placed section and those that follow it are a run, which moves as one.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import pairwise

from ..base.errors import Error, suggest
from ..base.limits import MAX_SECTIONS
from ..base.numbers import round_up
from ..objfile.elf.read import ABSOLUTE, original
from ..objfile.elf.write import ARRAYS
from .place import VENEERS, Key, Parts

Placements = Mapping[str, tuple[int, int | str]]  # an address, and a load address or the section to follow

# These always exist, so that their bounds do.
STANDARD = {".text": "ax", ".rodata": "a", **dict.fromkeys(ARRAYS, "a"), ".got": "a", ".data": "aw", ".bss": "aw"}
RELOCATED_CONSTANTS = ".data.rel.ro"
MERGED = {
    **{name: name for name in STANDARD},
    **dict.fromkeys([".srodata", ".lrodata", RELOCATED_CONSTANTS], ".rodata"),
    **dict.fromkeys([".sdata", ".ldata"], ".data"),
    **dict.fromkeys([".sbss", ".lbss", "COMMON"], ".bss"),
    VENEERS[1]: ".text",
}
WHOLE_WORDS = (".data", ".bss")  # start-up code copies and clears them a word at a time
LINUX_BASE = 0x401000
SMALLEST_PAGE, LARGEST_PAGE = 0x1000, 0x10000


@dataclass
class Output:
    name: str
    flags: str  # a debugger's section has none
    members: list[Key] = field(default_factory=list)
    stored: bool = False  # whether its bytes are in the file, and are not just zeros
    align: int = 1
    address: int = 0
    load: int = 0
    size: int = 0
    run: str = ""  # the section that starts its run
    data: bytearray = field(default_factory=bytearray)


class Arrangement:
    """`outputs` are the sections in order, and `addresses` says where each input section went."""

    def __init__(self, parts: Parts, first: Key, base: int | None, placed: Placements) -> None:
        self.parts, self.hosted = parts, base is None
        self.addresses = {key: 0 for key in parts.sections if key[1] == ABSOLUTE}
        merged = self._merge(first, placed)
        if len(merged) > MAX_SECTIONS:
            raise Error(
                f"this program has {len(merged):,} sections, and the limit is {MAX_SECTIONS:,}; rename some alike"
            )
        self.outputs = [output for output in merged if output.flags]
        self.debug = [output for output in merged if not output.flags]
        self._named = {output.name: output for output in self.outputs}
        for name in (*placed, *(load for _, load in placed.values() if isinstance(load, str))):
            if name not in self._named:
                hint = suggest(name, self._named) or f"; there are {', '.join(self._named)}"
                raise Error(f"there is no section {name!r}{hint}")
        head = self.outputs[0].name
        if base is not None and base not in placed.get(head, (base,)):
            raise Error(f"{head} comes first, so the base of {base:#x} places it already; drop the base or its place")
        self._assign_addresses(LINUX_BASE if base is None else base, placed)
        self._assign_loads(placed)
        self._check()
        for output in self.debug:
            self._fill(output, 0)
        stored = [output for output in merged if output.stored]
        parts.check_stored(sum(o.size for o in stored), [key for output in stored for key in output.members])

    def _merge(self, first: Key, placed: Placements) -> list[Output]:
        homes = MERGED | {name: name for name in placed}
        prefixes = sorted(homes, key=len, reverse=True)
        outputs = {name: Output(name, flags, stored=name != ".bss") for name, flags in STANDARD.items()}
        for key in sorted(self.parts.sections, key=lambda key: (key != first, _priority(key[1]))):
            if key[1] == ABSOLUTE:
                continue
            section, name = self.parts.sections[key], original(key[1])
            prefix = next((prefix for prefix in prefixes if f"{name}.".startswith(f"{prefix}.")), None)
            name = homes[prefix] if prefix and section.flags else name
            output = outputs.setdefault(name, Output(name, ""))
            constant = prefix == RELOCATED_CONSTANTS or prefix in ARRAYS  # only a dynamic loader would write to it
            flags = output.flags + ("a" if constant else section.flags)
            output.flags = "".join(letter for letter in "awx" if letter in flags)
            output.stored |= bool(section.data) or "w" not in output.flags
            output.align = max(output.align, section.align)
            output.members.append(key)
        for name in WHOLE_WORDS:
            outputs[name].align = max(outputs[name].align, self.parts.target.word)

        def rank(output: Output) -> tuple[bool, ...]:
            flags = STANDARD.get(output.name, output.flags)
            return first not in output.members, "w" in flags, "x" not in flags, not output.stored

        return sorted(outputs.values(), key=rank)

    def _assign_addresses(self, end: int, placed: Placements) -> None:
        run, flags = self.outputs[0].name, self.outputs[0].flags
        for output in self.outputs:
            if output.name in placed or (output is self.outputs[0] and not self.hosted):
                run, end, flags = output.name, placed.get(output.name, (end,))[0], output.flags
                self._check_start(output, end)
            else:
                if self.hosted and output.flags != flags and self._filled(output):
                    end, flags = end + LARGEST_PAGE, output.flags  # a page of its own, and no gap in the file
                end = round_up(end, output.align)
            output.run = run
            end = self._fill(output, end)

    def _filled(self, output: Output) -> list[Key]:
        return [key for key in output.members if self.parts.sections[key].size]

    def _check_start(self, output: Output, address: int) -> None:
        if filled := self._filled(output):
            align = max(
                self.parts.sections[filled[0]].align, self.parts.target.word if output.name in WHOLE_WORDS else 1
            )
            if address % align:
                raise Error(f"{self._describe(output, 0)} cannot start at {address:#x}; give a multiple of {align}")

    def _fill(self, output: Output, start: int) -> int:
        end = output.address = output.load = start
        for key in output.members:
            self.addresses[key] = round_up(end, self.parts.sections[key].align)
            end = self.addresses[key] + self.parts.sections[key].size
        output.size = round_up(end - start, self.parts.target.word if output.name in WHOLE_WORDS else 1)
        return start + output.size

    def _assign_loads(self, placed: Placements) -> None:
        """Store each run. One that follows a section goes after all that is stored in a row with that section."""
        rows: dict[str, list[Output]] = {}  # by run; those that are stored in a row share a list
        waiting = list(dict.fromkeys(output.run for output in self.outputs))
        loads = {run: placed[run][1] if run in placed else self._named[run].address for run in waiting}
        while waiting:
            ready = (run for run in waiting if isinstance(to := loads[run], int) or self._named[to].run in rows)
            if (run := next(ready, None)) is None:
                run = waiting[0]
                raise Error(f"{run} cannot be stored after {loads[run]}, which follows it; name an earlier section")
            waiting.remove(run)
            head, load, row = self._named[run], loads[run], list[Output]()
            if isinstance(load, str):
                row = rows[self._named[load].run]
                load = round_up(max(o.load + o.size if o.stored else o.load for o in row), head.align)
            for output in self.outputs:
                if output.run == run and (output.stored or output is head):
                    output.load = load + output.address - head.address if output.stored else output.address
                    row.append(output)
            rows[run] = row

    def _check(self) -> None:
        target, filled = self.parts.target, [output for output in self.outputs if output.size]
        for output in filled:
            start = max(output.address, output.load)
            if start + output.size > 1 << target.bits or output.size >> target.bits:
                what = self._describe(output, output.size - 1)
                raise Error(f"{what} does not fit the address space of {target.name} from {start:#x}; place it lower")
        by_address = sorted(filled, key=lambda output: output.address)
        by_load = sorted((output for output in filled if output.stored), key=lambda output: output.load)
        for a, b in (*pairwise(by_address), *pairwise(by_load)):  # if any two clash, then so do two neighbours
            places = [("", a.address, b.address)]
            if a.stored and b.stored:
                places.append((" where they are stored", a.load, b.load))
            for how, one, other in places:
                if (at := max(one, other)) < min(one + a.size, other + b.size):
                    spans = f"{one:#x} to {one + a.size:#x}, and {other:#x} to {other + b.size:#x}"
                    both = f"{self._describe(a, at - one)} and {self._describe(b, at - other)}"
                    raise Error(f"{both} overlap{how}: they take {spans}; place them further apart")
            low, high = sorted((a, b), key=lambda output: output.address)
            shared = (low.address + low.size - 1) // SMALLEST_PAGE == high.address // SMALLEST_PAGE
            if self.hosted and shared and (a.run, a.flags) != (b.run, b.flags):
                raise Error(f"{a.name} and {b.name} share a page, so Linux cannot map both; move one, or give a base")

    def _describe(self, output: Output, offset: int) -> str:
        """A section, with the symbol and the file that lie at an offset in it."""
        keys, address = self._filled(output), output.address + offset
        if not keys:
            return output.name
        key = next((key for key in reversed(keys) if self.addresses.get(key, address + 1) <= address), keys[0])
        n, inside = key[0], address - self.addresses.get(key, address)
        every = self.parts.files[n].symbols if n >= 0 else {}  # the linker's own sections come from no file
        symbols = [s for s in every.values() if s.section == key[1] and is_named(s.name, key[1])]
        symbol = min(symbols, key=lambda s: (s.offset > inside + 1, abs(inside - s.offset)), default=None)
        return f"{output.name} ({f'{original(symbol.name)!r} of ' if symbol else 'from '}{self.parts.file_of(n)})"

    def bounds(self) -> dict[str, int]:
        """The symbols that the linker defines, where no file does."""
        found: dict[str, int] = {}
        for output in sorted(self.outputs, key=lambda output: not output.name.startswith(".")):  # a C name wins
            name, end = output.name.removeprefix("."), output.address + output.size
            found |= {f"__start_{name}": output.address, f"__stop_{name}": end, f"__load_{name}": output.load}
            if output.name in ARRAYS:
                found |= {f"__{name}_start": output.address, f"__{name}_end": end}
        data, bss = self._named[".data"], self._named[".bss"]
        return found | {
            "_edata": max(o.address + o.size for o in self.outputs if o.run == data.run and o.stored),
            "__bss_start": bss.address,
            "_end": max(o.address + o.size for o in self.outputs if o.run == bss.run),
            "__global_pointer$": data.address + 0x800,
        }


def is_named(symbol: str, section: str | None) -> bool:
    """Whether a person named it: it is no section's symbol, assembler's label or mapping symbol."""
    return not symbol.startswith((".L", "$", ABSOLUTE)) and original(symbol) not in ("", original(section or ""))


def _priority(section: str) -> int:
    """Constructors with a number run before those with none."""
    array, _, number = original(section).rpartition(".")
    return int(number[:20]) if array in ARRAYS and number.isdecimal() else 1 << 16
