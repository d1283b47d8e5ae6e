"""The address space of the code under test: a few regions, each backed by memory of this process.

An engine maps the same bytes, so Python reads and writes them without going through it. The
`Buffer`s share one region: a call's arguments from its start, and those that last from its end.
Each has pages of its own between two unused ones, and ends as near a page's end as its alignment
allows, so that an engine can guard it with page protection.
"""

from __future__ import annotations

import gc
import mmap
import random
import sys
from bisect import bisect_right
from typing import NamedTuple

from ...base.errors import Error, mistake
from ...base.limits import MAX_BUFFERS, MAX_STACK, spelt
from ...base.numbers import round_up

PAGE = 0x1000
STACK_SIZE, ARGUMENTS_SIZE = MAX_STACK, MAX_BUFFERS
USUAL_IMAGE = 128 << 20
# The next two count a call's buffers and the lasting ones separately.
SPACIOUS = 4096  # how many buffers get pages of their own
UNWATCHED = 8  # how many buffers an engine may let the code reach without looking at each access
GAP = 256  # the bytes between buffers that share a page
WIDEST = 8  # the bytes of the widest access; an emulator makes a wider one as several
MAP_NORESERVE = 0x4000  # lets Linux map more than the computer has; Python names it only from 3.13

Span = tuple[int, int]  # the first address, and the one after the last

# No byte of it looks like an extension by zero or by sign, and no word of it is an address in use.
JUNK = bytes(random.Random(0).choices(range(0x81, 0xFF), k=3 * PAGE))


class Plan(NamedTuple):
    """Where things start. Externs lie just below the image."""

    image: int
    stack: int
    arguments: int

    @property
    def spans(self) -> list[Span]:
        """All that it may come to use."""
        image, arguments = self.image, self.arguments
        return [(image - (32 << 20), image + USUAL_IMAGE), (self.stack - PAGE, arguments + ARGUMENTS_SIZE + 2 * PAGE)]

    def with_room(self, size: int) -> Plan:
        """An image that would come near the stack goes above all else."""
        if self.image < self.stack < self.image + size + (32 << 20):
            return self._replace(image=self.arguments + ARGUMENTS_SIZE + (48 << 20))
        return self


# By a pointer's bits. Both keep clear of where boards have their ROM, RAM and devices. The second is
# above 4 GiB, so that a pointer cut to 32 bits faults.
PLANS = {32: Plan(0x6400_0000, 0x6E00_0000, 0x6F00_0000), 64: Plan(0x24_6400_0000, 0x2A_6E00_0000, 0x2C_6F00_0000)}


class Region(NamedTuple):
    address: int
    flags: str  # letters as in a section's flags: "a" to read, "w" to write, "x" to run
    data: mmap.mmap

    @property
    def end(self) -> int:
        return self.address + len(self.data)


class Buffer(NamedTuple):
    address: int
    size: int
    name: object  # its str() is how a message calls it
    const: bool = False

    def miss(self, address: int, size: int) -> int:
        """How many bytes an access reaches outside this buffer."""
        return max(self.address - address, address + size - self.address - self.size, 0)


class Memory:
    def __init__(self, bits: int, overread: int = 0, plan: Plan | None = None) -> None:
        self.plan, self.overread = plan or PLANS[bits], overread
        self.regions: list[Region] = []
        self.stack = self.map(self.plan.stack, STACK_SIZE, "aw")
        self.arguments = self.map(self.plan.arguments, ARGUMENTS_SIZE, "aw")
        self.frame = self.stack.end  # the stack from here up is the caller's
        self.buffers: list[Buffer] = []  # by address
        self.devices: list[Span] = []  # the pages that devices lie on
        self._lent = 0  # how many of `buffers`, from the first, belong to the current call

    def map(self, address: int, size: int, flags: str, data: bytes | bytearray = b"") -> Region:
        start, end = address - address % PAGE, round_up(address + size, PAGE)
        if any(start < region.end and region.address < end for region in self.regions):
            raise Error(f"Machine has no room for {size} bytes at {address:#x}")
        region = Region(start, flags, pages(end - start))
        self.regions.append(region)
        self.write(address, data)
        return region

    def _locate(self, address: int, size: int) -> tuple[mmap.mmap, slice]:
        for start, _, data in self.regions:
            if 0 <= address - start <= len(data) - size:
                return data, slice(address - start, address - start + size)
        raise mistake(f"the {amount(size)} at {address:#x} would be outside the machine's memory")

    def read(self, address: int, size: int) -> bytes:
        data, span = self._locate(address, size)
        return data[span]

    def write(self, address: int, value: bytes | bytearray) -> None:
        data, span = self._locate(address, len(value))
        data[span] = value

    def allocate(self, size: int, align: int, name: object, const: bool = False) -> int:
        """Room for an argument, until `release`."""
        floor, ceiling = self._free()
        if self._lent < SPACIOUS:
            start = round_up(round_up(floor, PAGE) + PAGE, align)
            address = (round_up(start + size, PAGE) - size) & -align
        else:
            address = round_up(floor + GAP, align)
        self._add(Buffer(address, size, name, const), address + size + 2 * PAGE <= ceiling)
        self._lent += 1
        return address

    def reserve(self, size: int, align: int, name: object, const: bool = False) -> int:
        """Room that lasts as long as the machine."""
        floor, ceiling = self._free()
        end = (ceiling & -PAGE) - PAGE if len(self.buffers) - self._lent < SPACIOUS else ceiling - GAP
        address = (end - size) & -align
        self._add(Buffer(address, size, name, const), floor + 2 * PAGE <= address)
        return address

    def _free(self) -> Span:
        buffers, lent = self.buffers, self._lent
        floor = buffers[lent - 1].address + buffers[lent - 1].size if lent else self.arguments.address
        return floor, buffers[lent].address if lent < len(buffers) else self.arguments.end

    def _add(self, buffer: Buffer, fits: bool) -> None:
        if not fits:
            raise no_room(buffer.name)
        self.buffers.insert(self._lent, buffer)
        if self.overread:  # what is read there must not depend on earlier calls
            start, end = buffer.address, buffer.address + buffer.size
            most = PAGE if len(self.buffers) <= SPACIOUS else GAP
            before = min(start % self.overread, most)
            self.write(start - before, JUNK[:before])
            self.write(end, JUNK[: min(-end % self.overread, most)])

    def release(self) -> None:
        del self.buffers[: self._lent]
        self._lent = 0

    def outline(self) -> tuple[int, list[tuple[int, int, bool]]]:
        """All that `suspect` depends on."""
        if not self.buffers:
            return self.frame, []
        lent = self._lent
        chosen = self.buffers[: min(lent, UNWATCHED)] + self.buffers[lent : lent + UNWATCHED]
        return self.frame, [(address, size, const) for address, size, _, const in chosen]

    def suspect(self, kind: str) -> list[Span]:
        """A few spans. An access of this kind that starts in none of them is no `trespass`."""
        spans, start = [], self.arguments.address
        for address, size, const in self.outline()[1]:
            if size >= WIDEST and not (const and kind == "write"):
                spans.append((start, address))
                start = address + size - WIDEST + 1
        spans.append((start, self.arguments.end))
        return [*spans, (self.frame, self.stack.end)] if kind == "write" and self.frame < self.stack.end else spans

    def trespass(self, address: int, size: int, kind: str = "look") -> str | None:
        """What is wrong with an access to mapped memory, if anything. Python's own is a "look"."""
        if kind == "write" and self.frame < address + size and address < self.stack.end:
            return f"reaching {amount(address + size - self.frame)} into the caller's frame"
        if not 0 <= address - self.arguments.address < ARGUMENTS_SIZE:
            return None
        if not self.buffers:
            return "in an argument of an earlier call"
        after = bisect_right(self.buffers, (address + 1,))
        start, length, name, const = self.buffers[after - 1]
        if start <= address <= start + length - size:
            return f"in {name} ({amount(length)}), which is const" if const and kind == "write" else None
        near = min(self.buffers[max(after - 1, 0) : after + 1], key=lambda buffer: buffer.miss(address, size))
        if kind == "read" and self.overread and near.size:
            first, last = near.address & -self.overread, round_up(near.address + near.size, self.overread)
            if first <= address <= last - size:
                return None
        side = "before the start" if address < near.address else "past the end"
        return f"reaching {amount(near.miss(address, size))} {side} of {near.name} ({amount(near.size)})"

    def forbids(self, address: int, size: int, kind: str) -> str | None:
        """What is wrong with an access to any address, mapped or not, if anything."""
        if problem := self.trespass(address, size, kind):
            return problem
        if any(start < address + size and address < end for start, end in self.devices):
            return "which no device there takes"
        for region in self.regions:
            if region.address <= address <= region.end - size:
                return "which is read-only" if kind == "write" and "w" not in region.flags else None
        return "through a null pointer" if 0 <= address < PAGE else "where there is no memory"


def pages(size: int, private: bool = False) -> mmap.mmap:
    """Zeros that cost nothing until they are touched. Unless they are private, a child process sees them too."""
    for _ in range(2):
        try:
            if sys.platform != "linux":
                return mmap.mmap(-1, size)
            return mmap.mmap(-1, size, (mmap.MAP_PRIVATE if private else mmap.MAP_SHARED) | MAP_NORESERVE)
        except (OSError, OverflowError):
            gc.collect()  # machines that are no longer in use hold theirs until then
    limit = "the size of the paging file" if sys.platform == "win32" else "`ulimit -v`"
    raise Error(f"this needs {spelt(size)} more of address space than the process may have; see {limit}")


def no_room(name: object) -> Error:
    return mistake(f"{name} does not fit the {spelt(MAX_BUFFERS)} that all buffers may take, which is the limit")


def amount(count: int, unit: str = "byte") -> str:
    return f"{count} {unit}{'s' * (count != 1)}"
