"""Gives every virtual register a machine register, or a place on the stack.

Registers that are copied to each other and never overlap become one. Then the longest lives choose
first. One that finds no room evicts others that are cheaper to spill, and failing that is spilled:
it lives in a slot, and each run of nearby instructions that name it gets a short life of its own.
A run that finds no room is cut shorter, down to single instructions, which can evict anything. A
use in a loop weighs more than one outside, so what loops need stays in registers.
"""

from __future__ import annotations

import heapq
from bisect import bisect_left, insort
from functools import cached_property
from itertools import accumulate, count
from typing import NamedTuple

from ..base.errors import Error
from ..ir.code import EXITS, IN_FRAME, NEXT, FrameRef, Ins, Reg, Register, Slot
from ..target.selector import Selector
from .liveness import Life, Lives, loop_depths

LOOP_WEIGHT = 8
GAPS = (12, 4, 0)  # the most instructions between two in a run, at each cut
SLACK = 50  # added to a life's length, so that being short does not count for too much
BRIEF = 1e12  # multiplies the weight of a life that is too short to gain from spilling
UNSPILLABLE = 1e30


class SpillRun(NamedTuple):
    """A part of a spilled life, which has a register for a while."""

    slot: Slot
    whole: list[tuple[int, int]]  # the spans of the life that it is from
    cuts: int  # how many of GAPS have been used on it


class Timeline:
    """Who holds one machine register at each position. The bytes make the search for a clash fast."""

    def __init__(self, length: int) -> None:
        self.busy, self.starts = bytearray(length), bytearray(length)
        self.holders: dict[int, Life | None] = {}  # by the start of a span; None if the register itself is in use

    def fill(self, spans: list[tuple[int, int]], holder: Life | None, busy: bytes = b"\1") -> None:
        for start, end in spans:
            if start < end:
                self.busy[start:end] = busy * (end - start)
                self.starts[start], self.holders[start] = busy[0], holder

    def holder(self, position: int) -> Life | None:
        return self.holders[self.starts.rfind(1, 0, position + 1)]


class Allocator:
    def __init__(self, code: list[Ins], lives: Lives, out: Selector, ban: str) -> None:
        """`ban` says why nothing may be spilled, if that is so."""
        self.code, self.lives, self.out, self.ban = code, lives, out, ban
        depths = loop_depths(code)
        by_depth = {depth: float(LOOP_WEIGHT ** min(depth, 10)) for depth in set(depths)}
        self.costs = [by_depth[depth] for depth in depths]
        self.timelines: dict[Register, Timeline] = {}
        self.clobbers: dict[tuple[Register, ...], list[tuple[int, int]]] = {}
        self.queue: list[tuple[int, int, int, Life]] = []
        self.order = count()
        self.spill_runs: dict[Life, SpillRun] = {}

    def run(self, coalesce: bool = True) -> list[Ins]:
        """The code with machine registers in its text and its lists. What was dropped stays, with no text."""
        for index, ins in enumerate(self.code):
            if ins.clobbers:
                self.clobbers.setdefault(ins.clobbers, []).append((2 * index + 1, 2 * index + 2))
        guarded = {index for index, ins in enumerate(self.code) if ins.unspillable}
        if coalesce:  # a variable then shares its spill slot with its copies, which a second return would show
            self.coalesce(guarded)
        self.avoid_partly_kept()
        for life in dict.fromkeys(self.lives.values()):
            if life.home is None:
                length = sum([end - start for start, end in life.spans])
                life.weight = sum([self.costs[index] for index in life.mentions]) / (length + SLACK)
                if length <= 4:  # spilling would only replace it with lives as short
                    life.weight *= BRIEF
                if guarded and not guarded.isdisjoint(life.mentions):
                    life.weight = UNSPILLABLE
                self.enqueue(life)
        while self.queue:
            self.place(heapq.heappop(self.queue)[-1])
        return self.rewrite()

    def coalesce(self, guarded: set[int]) -> None:
        """A life that a `guarded` instruction names can never be spilled, so it is not made any longer."""
        lives = self.lives
        pinned = {reg for index in guarded for reg in self.code[index].defs + self.code[index].uses}
        copies = [index for index, ins in enumerate(self.code) if ins.is_copy]
        apart = []
        for index in sorted(copies, key=self.costs.__getitem__, reverse=True):
            d, a = self.code[index].defs[0], self.code[index].uses[0]
            big, small = lives[d], lives[a]
            if len(big.spans) < len(small.spans):
                big, small = small, big
            if big is small:
                continue
            unlike = big.home or small.home or big.choices is not small.choices
            if unlike or (index not in guarded and (d in pinned or a in pinned)) or _overlap(big.spans, small.spans):
                apart.append((d, a))
                continue
            for span in small.spans:
                insort(big.spans, span)
            big.regs += small.regs
            big.mentions += small.mentions
            big.size = max(big.size, small.size)
            lives.update(dict.fromkeys(small.regs, big))
        for d, a in apart:
            lives[d].hints.append(lives[a])
            lives[a].hints.append(lives[d])

    def avoid_partly_kept(self) -> None:
        """Keep a value out of a register of which a call during its life would keep too little."""
        calls: dict[tuple[tuple[Register, int], ...], list[tuple[int, int]]] = {}
        for index, ins in enumerate(self.code):
            if ins.partly_kept:
                calls.setdefault(ins.partly_kept, []).append((2 * index + 1, 2 * index + 2))
        for partly_kept, spans in calls.items():
            least = min(size for _, size in partly_kept)
            for life in dict.fromkeys(self.lives.values()):
                if life.size > least and life.home is None and _overlap(spans, life.spans):
                    lost = {register for register, size in partly_kept if size < life.size}
                    life.choices = tuple(register for register in life.choices if register not in lost)

    def enqueue(self, life: Life) -> None:
        hinted = any(not hint.regs[0].virtual for hint in life.hints)
        turn = 0 if len(life.choices) == 1 else 2 - hinted  # one with no choice leads, and its copies can follow it
        heapq.heappush(self.queue, (turn, life.spans[0][0] - life.spans[-1][1], next(self.order), life))

    def timeline(self, part: Register) -> Timeline:
        timeline = self.timelines.get(part)
        if timeline is None:
            timeline = self.timelines[part] = Timeline(2 * len(self.code))
            if part in self.lives:
                timeline.fill(self.lives[part].spans, None)
            for registers, spans in self.clobbers.items():
                if part in registers:
                    timeline.fill(spans, None)
        return timeline

    def is_free(self, register: Register, life: Life) -> bool:
        for part in register.parts:
            find = self.timeline(part).busy.find
            for start, end in life.spans:
                if find(1, start, end) >= 0:
                    return False
        return True

    def place(self, life: Life) -> None:
        hinted = [hint.home for hint in life.hints if hint.home and hint.home in life.choices]
        for register in [*dict.fromkeys(hinted), *life.choices] if hinted else life.choices:
            if self.is_free(register, life):
                return self.assign(life, register)
        best, limit = None, life.weight
        for register in life.choices:
            if evicted := self.cheaper_holders(register, life, limit):
                best, limit = (register, evicted), max(holder.weight for holder in evicted)
        if best is None:
            return self.spill(life)
        for holder in best[1]:
            assert holder.home
            for part in holder.home.parts:
                self.timeline(part).fill(holder.spans, None, b"\0")
            holder.home = None
            self.enqueue(holder)
        self.assign(life, best[0])

    def assign(self, life: Life, register: Register) -> None:
        life.home = register
        for part in register.parts:
            self.timeline(part).fill(life.spans, life)

    def cheaper_holders(self, register: Register, life: Life, limit: float) -> list[Life]:
        """Those in the way of `life`, if all of them weigh less than `limit`."""
        found: dict[Life, None] = {}
        for part in register.parts:
            timeline = self.timeline(part)
            for start, end in life.spans:
                while (start := timeline.busy.find(1, start, end)) >= 0:
                    holder = timeline.holder(start)
                    if holder is None or holder.weight >= limit:
                        return []
                    found[holder] = None
                    start = holder.spans[bisect_left(holder.spans, (start + 1,)) - 1][1]
        return list(found)

    def spill(self, life: Life) -> None:
        if self.ban or life.weight >= UNSPILLABLE or life.regs[0].bank == "claim":
            raise self.shortage(life)
        members, mentions = set(life.regs), sorted(set(life.mentions))
        slot, whole, cuts = (
            self.spill_runs.pop(life) if life in self.spill_runs else (self.slot_for(life, mentions), life.spans, 0)
        )
        for run in self.runs(mentions, GAPS[cuts]):
            first = self.code[run[0]]
            reads, writes = not members.isdisjoint(first.uses), not members.isdisjoint(self.code[run[-1]].defs)
            if len(run) == 1 and first.is_copy:
                self.code[run[0]] = self.copy_through(first, slot, reads, writes)
                continue
            temp = self.out.temp(life.size, life.regs[0].bank)
            temp.choices, temp.variable = life.choices or life.regs[0].choices, life.regs[0].variable
            for ins in map(self.code.__getitem__, run):
                for reg in members.intersection(ins.defs + ins.uses):
                    ins.rename(reg, temp)
                if temp in ins.defs and ins.flow != NEXT:
                    raise self.shortage(life)
            if len(run) == 1 and not first.native and self.out.fold(first, temp, slot):
                first.rename(temp, IN_FRAME)
                first.facts = self.out.target.facts(first.text)
                continue
            short = self.lives[temp]
            short.spans = [(2 * run[0] + (not reads and not first.early_clobber), 2 * run[-1] + 1 + writes)]
            short.mentions, short.hints = run, life.hints if len(run) > 1 else []
            if len(run) == 1:  # one with fewer choices goes first
                short.weight = UNSPILLABLE * (1 + 1 / max(1, len(life.choices)))
            else:  # it is worth the loads and stores that it saves
                short.weight = self.costs[run[0]] * (len(run) - 1) / (2 * (run[-1] - run[0]) + SLACK)
            self.spill_runs[short] = SpillRun(slot, whole, cuts + 1)
            self.enqueue(short)

    def slot_for(self, life: Life, mentions: list[int]) -> Slot:
        """An argument that came on the stack stays there, unless a tail call needs the place."""
        first = self.code[mentions[0]]
        frame = first.frame if first.optional and life.size == self.out.word else None
        if frame and frame.slot.area == "incoming" and frame.size == life.size and not self.rewrites_arguments:
            slot = Slot(life.size, 1, "incoming", frame.offset)
            mentions.pop(0)
            first.erase()
            first.defs, first.frame = (IN_FRAME,), FrameRef(slot, 0, life.size)
            return slot
        return self.out.spill_slot(life.regs[0].bank, life.size)

    @cached_property
    def rewrites_arguments(self) -> bool:
        return any(ins.flow in EXITS and not ins.is_return for ins in self.code)

    def runs(self, mentions: list[int], gap: int) -> list[list[int]]:
        """Group instructions that are near each other, with no jump, label or call between them."""
        runs: list[list[int]] = []
        for index in mentions:
            between = self.code[runs[-1][-1] : index] if runs and index - runs[-1][-1] <= gap else None
            if between and not any(_parts_runs(ins) for ins in between):
                runs[-1].append(index)
            else:
                runs.append([index])
        if self.out.memory_sources:  # two instructions may as well name the slot
            return [part for run in runs for part in ([run] if len(run) > 2 else [[index] for index in run])]
        return runs

    def with_transfers(self) -> list[Ins]:
        """The code with a load before each run that needs its value, and a store after its last write."""
        reloads: dict[int, list[Ins]] = {}
        stores: dict[int, list[Ins]] = {}
        for life, (slot, whole, _) in self.spill_runs.items():
            (temp,), first, after = life.regs, life.mentions[0], 2 * life.mentions[-1] + 2
            if temp in self.code[first].uses:
                reloads.setdefault(first, []).append(self.transfer(self.code[first], temp, slot, True))
            writes = [index for index in life.mentions if temp in self.code[index].defs]
            if writes and (self.code[life.mentions[-1]].flow != NEXT or _overlap(whole, [(after, after + 1)])):
                stores.setdefault(writes[-1], []).append(self.transfer(self.code[writes[-1]], temp, slot, False))
        return [ins for at, own in enumerate(self.code) for ins in (*reloads.get(at, ()), own, *stores.get(at, ()))]

    def copy_through(self, copy: Ins, slot: Slot, reads: bool, writes: bool) -> Ins:
        """A copy from a spilled register is a load, and one to it is a store."""
        if reads and writes:
            ins = Ins("", (), (), copy.where)
        else:
            ins = self.transfer(copy, copy.defs[0] if reads else copy.uses[0], slot, reads)
        ins.meaning, ins.grows = copy.meaning, copy.grows
        return ins

    def transfer(self, at: Ins, reg: Reg, slot: Slot, load: bool) -> Ins:
        with self.out.aside(at.where) as code:
            (self.out.reload if load else self.out.save)(reg, slot)
        (ins,) = code
        ins.defs, ins.uses = ((reg,), (IN_FRAME,)) if load else ((IN_FRAME,), (reg,))
        ins.added = True
        return ins

    def shortage(self, life: Life) -> Error:
        """Name what is live at the most crowded point of a life that found no room."""
        bank, choices = life.regs[0].bank, set(life.choices)
        rivals = [other for other in dict.fromkeys(self.lives.values()) if not choices.isdisjoint(other.choices)]
        steps = [0] * (2 * len(self.code) + 1)
        for start, end in (span for rival in rivals for span in rival.spans):
            steps[start] += 1
            steps[end] -= 1
        crowd = list(accumulate(steps))
        worst = max((at for start, end in life.spans for at in range(start, end)), key=crowd.__getitem__)
        live = [rival for rival in rivals if any(start <= worst < end for start, end in rival.spans)]
        names = ", ".join(sorted({str(reg.variable) for rival in live for reg in rival.regs if reg.variable}))
        if bank == "claim":
            message = f"{names} all need {life.choices[0]} here, which can hold only one of them"
        else:
            why = self.ban or "name fewer machine registers"
            if life.weight == UNSPILLABLE and not self.ban:
                why = "nothing may be spilled between a load-reserved and its store-conditional"
            message = f"out of registers here, with {names or 'no variable'} live; {why}"
        return Error(message, self.code[worst // 2].where)

    def rewrite(self) -> list[Ins]:
        homes = {reg: life.home for reg, life in self.lives.items() if life.home}
        names = {reg.key: home.names for reg, home in homes.items()}
        code = self.with_transfers() if self.spill_runs else self.code
        lists = {ins.defs for ins in code} | {ins.uses for ins in code}
        placed = {regs: tuple(map(homes.get, regs, regs)) for regs in lists}
        for ins in code:
            ins.defs, ins.uses = placed[ins.defs], placed[ins.uses]
            ins.text = "" if ins.is_copy and ins.defs == ins.uses else ins.text.format_map(names)
            if ins.opposite:
                ins.opposite = ins.opposite.format_map(names)
        return code


def _parts_runs(ins: Ins) -> bool:
    return ins.flow != NEXT or ins.unspillable or bool(ins.clobbers or ins.partly_kept)


def _overlap(many: list[tuple[int, int]], few: list[tuple[int, int]]) -> bool:
    for start, end in few:
        index = bisect_left(many, (end,))
        if index and many[index - 1][1] > start:
            return True
    return False
