"""From an address in a loaded program to its function, its instruction and its line of the script."""

from __future__ import annotations

import re
from bisect import bisect_right
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

from ..base.source import Where
from ..linker.place import Placed
from ..linker.program import Program
from .values.memory import Memory

LONGEST = 16  # no instruction has more bytes


class Routine(NamedTuple):
    """Code from one symbol to the next."""

    address: int
    end: int
    name: str
    file: int
    section: str
    mode: int  # the low bit of its symbol, where that chooses how to decode it


class Instruction(NamedTuple):
    address: int
    text: str
    routine: Routine
    where: Where | None

    @property
    def place(self) -> str:
        return self.routine.name if self.where else f"{self.routine.name}+{self.address - self.routine.address:#x}"


class _Line(NamedTuple):
    """An instruction of a script's object, at the address where it is loaded."""

    address: int
    size: int
    text: str
    where: Where


class Code:
    def __init__(self, program: Program, image: Placed, memory: Memory) -> None:
        self.program, self.image, self.memory = program, image, memory
        self.emulation = program.target.emulation
        # Where instructions are aligned, the low bit of a code address is free to choose how they are decoded.
        self._mode_bit = int(program.target.instruction_unit > 1)
        self.routines = sorted(self._routines())
        self.span = (self.routines[0].address, self.routines[-1].end) if self.routines else (0, 1)
        self._known: dict[int, Instruction] = {}

    def _routines(self) -> Iterator[Routine]:
        for n, file in enumerate(self.program.files):
            starts = {name: {0: (name, 0)} for name, s in file.sections.items() if "x" in s.flags and s.data}
            # Of several names for one address, the last wins.
            for s in sorted(file.symbols.values(), key=lambda s: (s.kind == "function", s.binding != "local")):
                inside = s.section and s.section in starts and 0 <= s.offset < file.sections[s.section].size
                if s.section and inside and (s.kind == "function" or s.binding != "local"):
                    starts[s.section][s.offset & ~self._mode_bit] = s.name, s.offset & self._mode_bit
            for section, names in starts.items():
                base, offsets = self.image.sections[n, section], sorted(names)
                for start, end in zip(offsets, [*offsets[1:], file.sections[section].size], strict=True):
                    if start < end:
                        name, mode = names[start]
                        yield Routine(base + start, base + end, name, n, section, mode)

    def routine(self, address: int) -> Routine | None:
        index = bisect_right(self.routines, (address + 1,)) - 1
        return self.routines[index] if index >= 0 and address < self.routines[index].end else None

    @cached_property
    def _lines(self) -> list[_Line]:
        rows = []
        for n, obj in self.program.objects.items():
            for name, lines in obj.lines.items():
                base = self.image.sections.get((n, obj.symbols[name].section or ""), 0)
                rows += [_Line(base + line.offset, line.size, line.text, line.where) for line in lines if line.size]
        return sorted(rows, key=lambda row: row.address)

    def _decode(self, routine: Routine, address: int) -> tuple[str, int]:
        data = self.memory.read(address, min(LONGEST, routine.end - address))
        return self.emulation.describe(data, address | routine.mode)

    def at(self, address: int) -> Instruction | None:
        """The instruction that starts at an address."""
        if address not in self._known:
            routine = self.routine(address)
            if routine is None:
                return None
            line = self._line(address)
            text = line.text if line and line.address == address else self._decode(routine, address)[0]
            self._known[address] = Instruction(address, text, routine, line.where if line else None)
        return self._known[address]

    def _line(self, address: int) -> _Line | None:
        """The script's instruction that holds the byte at an address."""
        index = bisect_right(self._lines, (address + 1,)) - 1
        if index < 0:
            return None
        line = self._lines[index]
        return line if address < line.address + line.size else None

    def before(self, address: int) -> Instruction | None:
        """The instruction that a return address follows."""
        address &= ~self._mode_bit
        routine = self.routine(address - 1)
        if routine is None:
            return None
        if line := self._line(address - 1):
            return self.at(line.address)
        return max((each for each in self.within(routine) if each.address < address), key=lambda each: each.address)

    def within(self, routine: Routine) -> Iterator[Instruction]:
        address = routine.address
        while address < routine.end and (found := self.at(address)):
            yield found
            line = self._line(address)
            address = line.address + line.size if line else address + max(self._decode(routine, address)[1], 1)

    def governed(self, address: int) -> list[int]:
        """The addresses of the instructions that the one at an address makes conditional."""
        if not self.emulation.governed or not (routine := self.routine(address)):
            return []
        data = self.memory.read(address, min(LONGEST, routine.end - address))
        return self.emulation.governed(data, address | routine.mode)

    def hints(self) -> Iterator[tuple[int, int]]:
        """The address and length of all that looks like one of the emulation's hints."""
        for hint in self.emulation.hints:
            for address, end, _, _, _, mode in self.routines:
                for match in re.finditer(re.escape(hint), self.memory.read(address, end - address)):
                    if match.start() % 2 == 0:
                        yield address + match.start() | mode, len(hint)

    def distrusted(self) -> Iterator[dict[int, str]]:
        """For each routine that has any, the instructions that unicorn gets wrong."""
        for address, end, _, _, _, mode in self.routines:
            if found := self.emulation.distrusted(self.memory.read(address, end - address), address | mode):
                yield {at & ~mode: mnemonic for at, mnemonic in found}
