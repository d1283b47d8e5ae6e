"""Guards buffers where no emulator watches each access.

Only the pages that hold a buffer can be reached, and those of a const one only to read. The rest of
a page that can be written is filled with a canary, which must still be there when the call returns.
"""

from __future__ import annotations

from mmap import PROT_READ, PROT_WRITE

from ...base.numbers import round_up
from ..values.memory import JUNK, PAGE, Buffer, Memory

Protection = tuple[int, int, int]  # an address, a size and mprotect's rights


class Guards:
    def __init__(self, memory: Memory) -> None:
        self.memory = memory
        self.buffers: list[Buffer] = []
        self.open: set[Protection] = set()
        self.canaries: dict[int, bytes] = {}  # by address

    def update(self, afresh: bool = False) -> list[Protection]:
        """Guard the buffers that there are now, and return how the pages' rights must change for that."""
        memory = self.memory
        if not afresh and self.buffers == memory.buffers:
            return []
        was_open, laid = self.open, {} if afresh else self.canaries
        self.buffers, self.open, self.canaries = list(memory.buffers), set(), {}
        for start, end, buffers in _clusters(self.buffers):
            writable = not all(buffer.const for buffer in buffers)
            self.open.add((start, end - start, PROT_READ | PROT_WRITE if writable else PROT_READ))
            edges = [start, *(edge for b in buffers for edge in (b.address, b.address + b.size)), end]
            for first, last in zip(edges[::2], edges[1::2], strict=True):
                canary = JUNK[: last - first]
                if laid.get(first) != canary:  # laying one again would hide a write to it
                    memory.write(first, canary)
                if writable and canary:
                    self.canaries[first] = canary
            for address, size, _, const in buffers:
                if const and writable:
                    self.canaries[address] = laid.get(address) or memory.read(address, size)
        return [*((address, size, 0) for address, size, _ in was_open - self.open), *(self.open - was_open)]

    def breach(self) -> int | None:
        """The address of a byte that should not have changed: the one that is furthest out."""
        for address, canary in self.canaries.items():
            if (found := self.memory.read(address, len(canary))) != canary:
                changed = (address + n for n, byte in enumerate(canary) if found[n] != byte)
                near = sorted(self.buffers, key=lambda buffer: buffer.miss(address, 1))[:3]
                return max(changed, key=lambda at: min(buffer.miss(at, 1) for buffer in near))
        return None


def _clusters(buffers: list[Buffer]) -> list[tuple[int, int, list[Buffer]]]:
    """Spans of whole pages, and the buffers on each. Buffers share pages only when there are very many."""
    clusters: list[tuple[int, int, list[Buffer]]] = []
    for buffer in buffers:
        if not buffer.size:
            continue
        start, end = buffer.address & -PAGE, round_up(buffer.address + buffer.size, PAGE)
        members: list[Buffer] = []
        if clusters and start < clusters[-1][1]:
            start, _, members = clusters.pop()
        members.append(buffer)
        clusters.append((start, end, members))
    return clusters
