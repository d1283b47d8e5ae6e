"""Memory-mapped devices: plain pages, on which each access first goes through Python.

A read stores the device's answer just before the CPU loads it. So an access arrives with the
address and size that the code gave it, and a device may start and end anywhere in a page.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

from ..base.errors import mistake
from ..base.numbers import round_up
from .engines.engine import Observable
from .values.memory import PAGE, Memory, Span


class Device(NamedTuple):
    address: int
    size: int
    read: Callable[[int, int], int] | None
    write: Callable[[int, int, int], object] | None

    def overlaps(self, span: Span) -> bool:
        return self.address < span[1] and span[0] < self.address + self.size


class Bus:
    def __init__(self, memory: Memory, cpu: Observable) -> None:
        self.memory, self.cpu = memory, cpu
        self.devices: list[Device] = []

    def attach(self, device: Device) -> None:
        start, end = device.address & -PAGE, round_up(device.address + device.size, PAGE)
        for other in self.devices:  # another device may have mapped the first or the last page
            if other.overlaps((start, start + PAGE)):
                start += PAGE
            if other.overlaps((end - PAGE, end)):
                end -= PAGE
        if start < end:
            self.cpu.map(self.memory.map(start, end - start, "aw"))
            self.cpu.intercept((start, end), self._access)
            self.memory.devices.append((start, end))
        self.devices.append(device)

    def _access(self, kind: str, address: int, size: int, value: int) -> bool:
        for start, length, read, write in self.devices:
            if not start <= address <= start + length - size:
                continue
            if kind == "write" and write:
                write(address - start, size, value)
                return True
            if kind == "read" and read:
                value = read(address - start, size)
                if not isinstance(value, int) or not -(1 << 8 * size - 1) <= value < 1 << 8 * size:
                    raise mistake(f"the device at {start:#x} must answer with an int of {8 * size} bits, not {value!r}")
                self.memory.write(address, value.to_bytes(size, "little", signed=value < 0))
                return True
        return False
