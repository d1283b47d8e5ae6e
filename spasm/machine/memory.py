"""The address space of the code under test: a few regions, each backed by memory of this process.

An engine maps the same bytes, so Python reads and writes them without going through it. The
arguments of a call share one region, in which each has a `Buffer` with a gap on both sides.
"""

from __future__ import annotations

import mmap
from bisect import bisect_right
from typing import NamedTuple

from ..errors import Error, mistake
from ..lang.layout import round_up

PAGE = 0x1000
STACK_SIZE = 8 << 20
ARGUMENTS_SIZE = 256 << 20
GAP = 256  # around each buffer, so that a near miss does not land in its neighbour
BUFFER_ALIGN = 16  # as malloc's


class Plan(NamedTuple):
    """Where things start. Externs lie just below the image."""

    image: int
    stack: int
    arguments: int


# By a pointer's bits. Both keep clear of where boards have their ROM, RAM and devices. The second is
# above 4 GiB, so that a pointer cut to 32 bits faults.
PLANS = {32: Plan(0x6400_0000, 0x6E00_0000, 0x6F00_0000), 64: Plan(0x24_6400_0000, 0x2A_6E00_0000, 0x2C_6F00_0000)}


class Region(NamedTuple):
    address: int
    flags: str  # as a section's
    data: mmap.mmap

    @property
    def end(self) -> int:
        return self.address + len(self.data)


class Buffer(NamedTuple):
    address: int
    size: int
    name: object  # its str() is how a message calls it

    def miss(self, address: int, size: int) -> int:
        """How many bytes an access reaches outside this buffer."""
        return max(self.address - address, address + size - self.address - self.size, 0)


class Memory:
    def __init__(self, bits: int) -> None:
        self.plan = PLANS[bits]
        self.regions: list[Region] = []
        self.stack = self.map(self.plan.stack, STACK_SIZE, "aw")
        self.arguments = self.map(self.plan.arguments, ARGUMENTS_SIZE, "aw")
        self.buffers: list[Buffer] = []
        self._starts: list[int] = []

    def map(self, address: int, size: int, flags: str, data: bytes | bytearray = b"") -> Region:
        start, end = address - address % PAGE, round_up(address + size, PAGE)
        if any(start < region.end and region.address < end for region in self.regions):
            raise Error(f"Machine has no room for {size} bytes at {address:#x}")
        try:
            region = Region(start, flags, mmap.mmap(-1, end - start))
        except (OSError, OverflowError):
            raise Error(f"this computer has no room for the {size} bytes that Machine needs") from None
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

    def allocate(self, size: int, align: int, name: object) -> int:
        """Room for an argument, until `release`."""
        used = self.buffers[-1].address + self.buffers[-1].size if self.buffers else self.arguments.address
        address = round_up(used + GAP, max(align, BUFFER_ALIGN))
        if address + size + GAP > self.arguments.end:
            raise mistake(f"{name} does not fit the {ARGUMENTS_SIZE >> 20} MiB that one call's arguments may take")
        self.buffers.append(Buffer(address, size, name))
        self._starts.append(address)
        return address

    def release(self) -> None:
        self.buffers.clear()
        self._starts.clear()

    def trespass(self, address: int, size: int) -> str | None:
        """What is wrong with an access among the arguments, or None if one buffer holds all of it."""
        if not self.buffers:
            return "in an argument of an earlier call"
        after = bisect_right(self._starts, address)
        start, length, _ = self.buffers[after - 1]
        if start <= address <= start + length - size:
            return None
        near = min(self.buffers[max(after - 1, 0) : after + 1], key=lambda buffer: buffer.miss(address, size))
        side = "before the start" if address < near.address else "past the end"
        return f"reaching {amount(near.miss(address, size))} {side} of {near.name} ({amount(near.size)})"


def amount(count: int, unit: str = "byte") -> str:
    return f"{count} {unit}{'s' * (count != 1)}"
