"""Finds where each register holds a value that is still needed.

Instruction `i` reads at position `2i` and writes at `2i + 1`. A register's life is a list of spans
of those positions. Only registers that cross a block's edge take part in the data-flow analysis,
as bits of an integer.
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import accumulate

from ..base.errors import Error
from ..ir.code import LABEL, Ins, Reg, Register, Regs
from ..ir.graph import basic_blocks

SKIPPED = (
    "a jump gets here past the line that works out a value for this one, as a for_ does for a bound in memory; "
    "keep that value in a variable, and set it before the jump"
)


class Life:
    __slots__ = ("choices", "hints", "home", "mentions", "regs", "size", "spans", "weight")

    def __init__(self, reg: Reg) -> None:
        self.regs, self.size, self.choices = [reg], reg.size, reg.choices
        self.spans: list[tuple[int, int]] = []  # half open, in order
        self.mentions: list[int] = []  # the instructions that name it
        self.hints: list[Life] = []  # those that it is copied to or from
        self.home: Register | None = reg if isinstance(reg, Register) else None
        self.weight = 0.0  # how much it would cost to spill


class Lives(dict[Reg, Life]):
    def __missing__(self, reg: Reg) -> Life:
        life = self[reg] = Life(reg)
        return life


def find_lives(code: list[Ins]) -> Lives:
    """Also empties the optional instructions whose results nothing reads."""
    blocks, successors = basic_blocks(code)
    written, read = [ins.defs for ins in code], [ins.uses for ins in code]
    if any(isinstance(reg, Register) and reg.composite for reg in set().union(*written, *read)):
        written, read = [*map(_in_parts, written)], [*map(_in_parts, read)]
    bits, live_in, live_out = _flow(written, read, blocks, successors)
    crossing = list(bits)
    lives = Lives()
    ends: dict[Reg, int] = {}  # for each register that is live here, where its span ends
    after = 0
    for number in reversed(range(len(blocks))):
        block = blocks[number]
        # Spans run on through the edge between two blocks, so only the difference costs anything.
        for reg in _members(after & ~live_out[number], crossing):
            lives[reg].spans.append((2 * block.stop, ends.pop(reg)))
        for reg in _members(live_out[number] & ~after, crossing):
            ends[reg] = 2 * block.stop
        unread: list[Reg] = []
        for index in reversed(block):
            ins = code[index]
            defs, uses = written[index], read[index]
            if ins.optional and defs and ends.keys().isdisjoint(defs):
                unread += uses
                ins.erase()
                continue
            for reg in defs:
                life = lives[reg]
                life.mentions.append(index)
                if reg in uses:
                    ends.setdefault(reg, 2 * index + 2)
                else:
                    life.spans.append((2 * index + 1 - ins.early_clobber, ends.pop(reg, 2 * index + 2)))
            for reg in uses:
                lives[reg].mentions.append(index)
                if reg not in ends:
                    ends[reg] = 2 * index + 1
        after = live_in[number]
        for reg in unread:  # the analysis took it for live, but only a dropped instruction read it
            if reg not in ends and reg in bits:
                after &= ~(1 << bits[reg])
    for reg, end in ends.items():
        if reg.virtual and reg.bank != "claim":
            _refuse_unwritten(code, blocks, successors, reg)
        lives[reg].spans.append((0, end))
    for life in lives.values():
        life.spans.reverse()
    return lives


def loops(code: list[Ins]) -> list[range]:
    """From each label that is jumped back to, as far as the last such jump."""
    places, last_jumps = {}, {}
    for index, ins in enumerate(code):
        if ins.flow == LABEL:
            places[ins.labels[0]] = index
        elif ins.labels:
            last_jumps.update({places[label]: index for label in ins.labels if label in places})
    return [range(start, end + 1) for start, end in last_jumps.items()]


def loop_depths(code: list[Ins]) -> list[int]:
    steps = [0] * (len(code) + 1)
    for loop in loops(code):
        steps[loop.start] += 1
        steps[loop.stop] -= 1
    return list(accumulate(steps))


def _in_parts(regs: Regs) -> Regs:
    """Machine registers may overlap, so each is followed by its parts."""
    return tuple([part for reg in regs for part in (reg.parts if isinstance(reg, Register) else (reg,))])


def _flow(
    defs: list[Regs], uses: list[Regs], blocks: list[range], successors: list[list[int]]
) -> tuple[dict[Reg, int], list[int], list[int]]:
    """The bit of each register that crosses an edge, and which are live into and out of each block."""
    if len(blocks) == 1 and not successors[0]:
        return {}, [0], [0]
    bits: dict[Reg, int] = {}
    live_in, written = [], []
    for block in blocks:
        defined: set[Reg] = set()
        read = 0
        for index in block:
            for reg in uses[index]:
                if reg not in defined:
                    read |= 1 << bits.setdefault(reg, len(bits))
            defined.update(defs[index])
        live_in.append(read)
        written.append(defined)
    killed = [sum(1 << bits[reg] for reg in defined if reg in bits) for defined in written]
    live_out = [0] * len(blocks)
    changed = True
    while changed:
        changed = False
        for number in reversed(range(len(blocks))):
            out = 0
            for successor in successors[number]:
                out |= live_in[successor]
            if out != live_out[number]:
                live_out[number], changed = out, True
                live_in[number] |= out & ~killed[number]
    return bits, live_in, live_out


def _members(bits: int, regs: list[Reg]) -> Iterator[Reg]:
    while bits:
        top = bits.bit_length() - 1
        yield regs[top]
        bits ^= 1 << top


def _refuse_unwritten(code: list[Ins], blocks: list[range], successors: list[list[int]], reg: Reg) -> None:
    """Find a read that a path from the entry gets to with no write."""
    pending, seen = [0], {0}
    for number in pending:
        for ins in code[blocks[number].start : blocks[number].stop]:
            if reg in ins.uses and reg not in ins.merges:
                unwritten = (
                    f"{reg.variable} is read here before anything writes it, on some path; give it a value first"
                )
                raise Error(SKIPPED if reg.variable is None else unwritten, ins.where)
            if reg in ins.defs or reg in ins.merges:
                break
        else:
            fresh = [successor for successor in successors[number] if successor not in seen]
            seen.update(fresh)
            pending += fresh
