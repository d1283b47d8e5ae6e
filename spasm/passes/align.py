"""Keeps each short loop inside one of the blocks in which the CPU fetches code. One that straddles two is slower.

No-operations go before the loop, and only where it would straddle. They are ordinary instructions, and
are never taken out again, so another assembler that is given the text picks the same branch sizes.
"""

from __future__ import annotations

from bisect import bisect
from collections.abc import Iterator, Mapping

from ..ir.code import JUMP, LABEL, Ins, Label


def hot_runs(code: list[Ins], offsets: list[int], block: int) -> dict[Label, int]:
    """The bytes to keep together after a label: an innermost loop, or the start of a long one or of a table's case."""
    loops: dict[Label, int] = {}
    cases: list[Label] = []
    jump_ends = []
    for ins, start, end in zip(code, offsets, offsets[1:], strict=False):
        if ins.labels and ins.flow != LABEL and not ins.native:
            if len(ins.labels) > 1:
                cases += ins.labels
            elif ins.labels[0].offset <= start:
                loops[ins.labels[0]] = end - ins.labels[0].offset
            if ins.flow == JUMP:
                jump_ends.append(end)
    if not loops:
        return {}
    jump_ends.append(offsets[-1] + 1)
    runs = {case: min(jump_ends[bisect(jump_ends, case.offset)] - case.offset, block // 2) for case in cases}
    heads = sorted(loops, key=lambda label: label.offset)
    for head, limit in zip(heads, [*(label.offset for label in heads[1:]), offsets[-1]], strict=True):
        if head.offset + loops[head] <= limit:
            runs[head] = loops[head] if loops[head] <= block else block // 2
    return runs


def pad(code: list[Ins], runs: Mapping[Label, int], block: int, nops: Mapping[int, str]) -> list[Ins]:
    padded: list[Ins] = []
    added = 0
    for ins in code:
        if ins.flow == LABEL and ins.labels[0] in runs:
            room = -(ins.labels[0].offset + added) % block
            if 0 < room < runs[ins.labels[0]]:
                at = len(padded)
                while not padded[at - 1].text:  # before the other labels here, so that no jump runs the padding
                    at -= 1
                padded[at:at] = [Ins(text, (), (), padded[at - 1].where) for text in _filling(room, nops)]
                added += room
        padded.append(ins)
    return padded


def _filling(room: int, nops: Mapping[int, str]) -> Iterator[str]:
    while room:
        size = max(size for size in nops if size <= room)
        yield nops[size]
        room -= size
