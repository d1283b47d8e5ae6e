"""Follows the flags: nothing that SPASM added may change one between where it is set and where it is read.

The state is two masks, of the flags that somebody has left and of those among them that were then spoiled. Each mask
has a byte for each of three origins, since each has its own readers.
"""

from __future__ import annotations

from ..base.errors import Error
from ..ir.code import ALL_FLAGS, EXITS, Ins
from ..ir.graph import Edges
from .objection import objection

NATIVE, CALLER, PORTABLE = 1, 1 << 8, 1 << 16  # a mask of flags times one of these is in that origin's byte
ANYONE = NATIVE | CALLER | PORTABLE


def check_flags(code: list[Ins], blocks: list[range], successors: Edges, takes_flags: bool) -> None:
    if not any(ins.added and ins.facts.flags_written for ins in code):
        return
    states: dict[int, tuple[int, int, Ins | None]] = {0: (ALL_FLAGS * CALLER if takes_flags else 0, 0, None)}
    pending = [0]
    while pending:
        number = pending.pop()
        left, spoiled, culprit = states[number]
        for ins in code[blocks[number].start : blocks[number].stop]:
            written = ALL_FLAGS if ins.is_call else ins.facts.flags_written
            if culprit and spoiled & _read(ins):
                raise _complaint(culprit, ins, spoiled & _read(ins))
            if not written:
                continue
            if ins.added:
                if left & written * ANYONE:
                    spoiled, culprit = spoiled | left & written * ANYONE, ins
            elif ins.native:
                left, spoiled = left & ~(written * ANYONE) | written * NATIVE, spoiled & ~(written * ANYONE)
            else:  # a portable operation promises nothing about the flags that it found
                left, spoiled, culprit = ALL_FLAGS * PORTABLE, 0, None
        for other in successors[number]:
            known = states.get(other)
            if not known:
                states[other] = left, spoiled, culprit
            elif left & ~known[0] or spoiled & ~known[1]:
                states[other] = left | known[0], spoiled | known[1], culprit if spoiled & ~known[1] else known[2]
            else:
                continue
            pending.append(other)


def _read(ins: Ins) -> int:
    if not ins.native:
        return 0 if ins.added else ins.facts.flags_read * PORTABLE
    passes_on = ins.is_call or ins.flow in EXITS  # to code that may read any of them
    read = ins.facts.flags_read
    if passes_on:
        return ALL_FLAGS * NATIVE | read * CALLER
    # A trap, or a shift by a register, only hands the flags through, which is no sign that a caller passes any.
    return read * (NATIVE if read == ins.facts.flags_written else NATIVE | CALLER)


def _complaint(culprit: Ins, reader: Ins, flags: int) -> Error:
    if not culprit.meaning and flags & ALL_FLAGS * CALLER:  # as the loop that probes a large frame must
        return Error("this reads the caller's flags, which making so large a frame changes; use B.data", reader.where)
    if culprit.meaning and reader.native:  # no pass is at fault: the CPU has no other way to work out the operand
        return Error(
            f"working out this address would change the flags, which line {reader.where.line} needs; "
            "take its B.addr into a variable earlier",
            culprit.where,
        )
    return objection(reader, f"needs the flags, which `{culprit.text}` has changed")
