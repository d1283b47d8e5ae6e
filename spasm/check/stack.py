"""Follows the stack pointer: every way out leaves it as it was found, and the frame's slots lie apart."""

from __future__ import annotations

from itertools import pairwise

from ..ir.code import EXITS, Ins, Slot
from ..ir.graph import Edges
from .objection import objection

Depth = tuple[int, int | None]  # of SPASM's frame, and of what the script has pushed, or None if that is not known


def check_stack(code: list[Ins], blocks: list[range], successors: Edges) -> tuple[dict[Ins, int], set[int]]:
    """Returns the address of each access to the frame, from the stack pointer at entry, and the blocks that can run."""
    addresses: dict[Ins, int] = {}
    extents: dict[Slot, tuple[int, int, Ins]] = {}
    depths = _depths(code, blocks, successors)
    for number, (frame, pushed) in depths.items():
        for ins in code[blocks[number].start : blocks[number].stop]:
            if ins.frame:
                slot = ins.frame.slot
                start = slot.offset - frame
                addresses[ins] = start + ins.frame.offset - (pushed or 0)
                if slot.area != "incoming" and (slot.offset < 0 or start + slot.size > 0):
                    raise objection(ins, "reaches outside the frame")
                if slot.area != "incoming" and extents.setdefault(slot, (start, start + slot.size, ins))[0] != start:
                    raise objection(ins, "finds the stack pointer out of place")
            if ins.grows != 0:
                if pushed and not ins.meaning:
                    raise objection(ins, f"unmakes the frame under {pushed} bytes that the script has pushed")
                frame, pushed = _after(ins, frame, pushed)
        if ins.flow in EXITS and frame:
            raise objection(ins, f"leaves the function with the stack pointer {frame} bytes out")
    in_order = sorted((extent for extent in extents.values() if extent[0] < extent[1]), key=lambda extent: extent[0])
    for (_, end, _), (start, _, ins) in pairwise(in_order):
        if start < end:
            raise objection(ins, "shares its place in the frame with something else")
    return addresses, set(depths)


def _depths(code: list[Ins], blocks: list[range], successors: Edges) -> dict[int, Depth]:
    """At the start of each block that can run."""
    depths: dict[int, Depth] = {0: (0, 0)}
    pending = [0]
    while pending:
        number = pending.pop()
        frame, pushed = depths[number]
        for ins in code[blocks[number].start : blocks[number].stop]:
            if ins.grows != 0:
                frame, pushed = _after(ins, frame, pushed)
        for other in successors[number]:
            known = depths.get(other)
            if known and known[0] != frame:
                raise objection(ins, "leads to code that expects another frame")
            if not known or known[1] not in (pushed, None):
                depths[other] = frame, None if known else pushed
                pending.append(other)
    return depths


def _after(ins: Ins, frame: int, pushed: int | None) -> Depth:
    if not ins.meaning:
        return frame + (ins.grows or 0), pushed
    return frame, None if pushed is None or ins.grows is None else pushed + ins.grows
