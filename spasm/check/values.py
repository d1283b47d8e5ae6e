"""Proves that each read finds the bytes that the script last wrote, and that each way out restores the kept registers.

A *name* is a register as an instruction's `meaning` has it: a variable, a temporary, or a machine register. A *place*
is where the final instruction has it: a machine register, or bytes of the frame. Each block is run once, on symbols, to
find what every name should then hold and what every place does hold. A read needs the two to agree.

Where a read depends on what the block started with, it becomes a *demand* on the blocks before: that this place holds
so many low bytes of that name. Demands travel back along every edge until a write meets them, or the entry does. This
is the method of Rideau and Leroy's "Validating register allocation and spilling". Most demands pass most blocks
untouched, so a set of them is the bits of an integer.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from itertools import count, product, zip_longest

from ..base.errors import Error
from ..ir.code import EXITS, LABEL, Ins, Meaning, Reg, Register, Regs
from ..ir.graph import Edges, reverse
from .cells import Cells
from .objection import objection

# So many low bytes: of the write with this number, or of what this name or place held as the block began.
Value = tuple[int | Reg, int]
State = dict[Reg, Value]
Pairs = Iterable[tuple[Reg, Reg]]  # names, each with its place
WHOLE = 1 << 20
CLOBBERED, LOST = (-1, WHOLE), (-2, WHOLE)  # junk that the script knows of, and junk that it does not
NO_MEANING: Meaning = ((), (), True)
# A name, a place that must hold the name's low bytes, how many (or all that it has), and how many of those the code on
# the way to the reader leaves intact.
Demand = tuple[Reg, Reg | None, int, int]


class Values:
    def __init__(
        self, code: list[Ins], addresses: dict[Ins, int], kept: Mapping[Register, int], widths: Mapping[Register, int]
    ) -> None:
        self.code, self.cells, self.writes = code, Cells(code, addresses), count()
        self.widths: dict[Reg, int] = dict(widths.items())
        # A name for what the caller left in each kept register. Nothing ever writes it.
        self.kept = {
            Reg(f"the caller's {register}", register.bank, min(size, lane.size), ()): lane
            for register, size in kept.items()
            for lane in self.cells.lanes(register)
        }
        self.bits: dict[Demand, int] = {}
        self.demands: list[tuple[Demand, Ins]] = []  # by bit, each with the first read that made it
        self.about_name: dict[Reg, int] = {}  # the demands that mention each name
        self.about_place: dict[Reg | None, int] = {}

    def check(self, blocks: list[range], successors: Edges, reached: set[int]) -> None:
        ends: dict[int, tuple[State, State]] = {number: ({}, {}) for number in sorted(reached)}
        wanted = [0] * len(blocks)  # the demands at each block's start
        for number, (meant, held) in ends.items():
            wanted[number] = self.run(self.code[blocks[number].start : blocks[number].stop], meant, held)
        predecessors, passed = reverse(successors), [0] * len(blocks)
        waiting = bytearray([number in reached for number in range(len(blocks))])
        while (number := waiting.rfind(1)) >= 0:  # the last block first, since most edges run forwards
            waiting[number] = new = 0
            for other in successors[number]:
                new |= wanted[other]
            if new := new ^ passed[number]:  # demands are only ever added
                passed[number] |= new
                if (every := wanted[number] | self.pass_back(new, *ends[number])) != wanted[number]:
                    wanted[number] = every
                    for other in predecessors[number]:
                        waiting[other] = other in reached
        for (name, place, size, intact), reader in self.members(wanted[0]):
            home = self.kept.get(name, name)  # a variable has no bytes yet, so any place will do for it
            if not home.virtual and (place is not home or intact < size):
                raise self.complaint(name, reader)

    def run(self, block: list[Ins], meant: State, held: State) -> int:
        """Leave the block's effect in `meant` and `held`, and return its demands."""
        demands, widths, writes, in_lanes = 0, self.widths, self.writes, self.cells.lane
        for ins in block:
            if ins.flow == LABEL:
                continue
            written, read, is_copy = ins.meaning or NO_MEANING
            defs, uses = ins.defs, ins.uses
            if ins.frame or in_lanes:
                written, read, defs, uses = self.cells.operands(ins, written, read, is_copy)
                for place in self.cells.overwritten(ins):
                    held[place] = LOST
            if is_copy:
                if defs or written or ins.clobbers:
                    self.copy(ins, written, read, defs, uses, meant, held)
                continue
            if ins.clobbers and ins.flow in EXITS:  # the code that it goes to does the reading, and so comes later
                held.update(dict.fromkeys(self.cells.all_lanes(ins.clobbers), LOST))
            for name, place in zip(read, uses):  # noqa: B905
                if meant.get(name, name) is not held.get(place):
                    size = widths.get(name, name.size)
                    demands |= self.need((name, place, size, size), ins, meant, held)
            if ins.clobbers or ins.partly_kept or ins.early_clobber:
                self.side_effects(ins, zip(written, defs, strict=False), zip(read, uses, strict=False), meant, held)
            for name, place in zip_longest(written, defs):  # an instruction that was dropped has no places
                meant[name] = held[place] = next(writes), widths.get(name, name.size)
        if ins.flow in EXITS:
            for name, place in self.kept.items():
                demands |= self.need((name, place, name.size, name.size), ins, meant, held)
        return demands

    def copy(self, ins: Ins, written: Regs, read: Regs, defs: Regs, uses: Regs, meant: State, held: State) -> None:
        """A copy of the script's moves names. Spill code moves places, and a copy that is still there moves both."""
        size = WHOLE
        for d, a in zip(written, read, strict=True):
            size = min(self.widths.get(d, d.size), self.widths.get(a, a.size))
            meant[d] = _low(meant.get(a) or (a, WHOLE), size)
        if ins.frame:
            size = min(size, ins.frame.size)
        for d, a in zip(defs, uses, strict=True):
            if d is not a:
                held[d] = _low(held.get(a) or (a, WHOLE), size)
        if ins.clobbers:
            held.update(dict.fromkeys(self.cells.all_lanes(ins.clobbers), LOST))

    def side_effects(self, ins: Ins, results: Pairs, sources: Pairs, meant: State, held: State) -> None:
        """The script can see these, and lowering says by copies of names where it must not."""
        if ins.early_clobber:
            for (name, place), (source, origin) in product(results, sources):
                if place is origin and name is not source:
                    raise objection(ins, f"writes {place!r} before it has read all that it needs from there")
        junk = dict.fromkeys(self.cells.all_lanes(ins.clobbers), CLOBBERED)
        for state in meant, held:
            state.update(junk)
            state.update({reg: _low(state.get(reg) or (reg, WHOLE), size) for reg, size in ins.partly_kept})

    def pass_back(self, demands: int, meant: State, held: State) -> int:
        """The demands at a block's start that these at its end come to."""
        touched = 0
        for name in meant:
            touched |= self.about_name.get(name, 0)
        for place in held:
            touched |= self.about_place.get(place, 0)
        touched &= demands
        before = demands ^ touched
        for demand, reader in self.members(touched):
            before |= self.need(demand, reader, meant, held)
        return before

    def need(self, demand: Demand, reader: Ins, meant: State, held: State) -> int:
        """Hold a demand to what a block has done so far. Returns the one on the block's start that remains, or 0."""
        name, place, size, intact = demand
        source, meant_size = meant.get(name) or (name, WHOLE)
        origin, held_size = (held.get(place) or (place, WHOLE)) if place else LOST
        size = min(size, meant_size)
        intact = min(intact, size, held_size)
        if not size or (source == origin and isinstance(source, int) and intact == size):
            return 0
        if isinstance(source, int):
            raise self.complaint(name, reader)
        earlier = (source, None, size, 0) if isinstance(origin, int) else (source, origin, size, intact)
        bit = 1 << (number := self.bits.setdefault(earlier, len(self.demands)))
        if number == len(self.demands):
            self.demands.append((earlier, reader))
            self.about_name[source] = self.about_name.get(source, 0) | bit
            self.about_place[earlier[1]] = self.about_place.get(earlier[1], 0) | bit
        return bit

    def members(self, bits: int) -> list[tuple[Demand, Ins]]:
        found = []
        while bits:
            top = bits.bit_length() - 1
            found.append(self.demands[top])
            bits ^= 1 << top
        return found

    def complaint(self, name: Reg, reader: Ins) -> Error:
        if name in self.kept:
            return objection(reader, f"leaves the function without {name!r}")
        return objection(reader, f"would not find the value of {name.variable or repr(name)}")


def _low(value: Value, size: int) -> Value:
    return value if value[1] <= size else (value[0], size)
