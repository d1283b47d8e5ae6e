"""Cuts an instruction's operands into cells that never overlap, for the check of values.

A cell is a register, or the slot at one address. Where a function has registers that are made of others, each float
and vector is cut into lanes as small as those.
"""

from __future__ import annotations

from ..ir.code import IN_FRAME, Ins, Reg, Register, Regs


class Cells:
    def __init__(self, code: list[Ins], addresses: dict[Ins, int]) -> None:
        self.addresses = addresses
        used = set().union(*{ins.defs for ins in code}, *{ins.uses for ins in code})
        composites = [reg for reg in used if isinstance(reg, Register) and reg.composite]
        self.lane = min([reg.parts[0].size for reg in composites], default=0)  # its size, or 0 if there are none
        self.known: dict[Reg, Regs] = {}
        self.slots: dict[tuple[int, int], Reg] = {}
        # An argument may serve as a variable's slot, and a tail call may store another there.
        self.arguments = {
            at: ins.frame.size for ins, at in addresses.items() if ins.frame and IN_FRAME in ins.defs and at >= 0
        }

    def lanes(self, reg: Reg) -> Regs:
        if not self.lane or reg.bank == "int" or reg.size <= self.lane:
            return (reg,)
        if reg not in self.known:
            if isinstance(reg, Register) and reg.composite:
                self.known[reg] = self.all_lanes(reg.parts)
            else:
                self.known[reg] = tuple(Reg(reg.key, reg.bank, self.lane, ()) for _ in range(reg.size // self.lane))
                for lane in self.known[reg]:
                    lane.virtual, lane.variable = reg.virtual, reg.variable
        return self.known[reg]

    def all_lanes(self, regs: Regs) -> Regs:
        return tuple([lane for reg in regs for lane in self.lanes(reg)]) if self.lane else regs

    def slot(self, address: int, lane: int) -> Reg:
        if (address, lane) not in self.slots:
            self.slots[address, lane] = Reg(f"the slot at {address}", "frame", 0, ())
        return self.slots[address, lane]

    def operands(self, ins: Ins, written: Regs, read: Regs, is_copy: bool) -> tuple[Regs, Regs, Regs, Regs]:
        """The names that it writes and reads, and their places, cell for cell."""
        if not self.lane:  # each operand is one cell, and only a slot needs finding
            slot = {IN_FRAME: self.slot(self.addresses[ins], 0)}.get
            return written, read, tuple(map(slot, ins.defs, ins.defs)), tuple(map(slot, ins.uses, ins.uses))
        if is_copy:
            (written, read), (defs, uses) = self.paired(ins, written, read), self.paired(ins, ins.defs, ins.uses)
        elif ins.defs or ins.uses:
            (written, defs), (read, uses) = self.paired(ins, written, ins.defs), self.paired(ins, read, ins.uses)
        else:
            written, defs, uses = self.all_lanes(written), (), ()
        return written, read, defs, uses

    def paired(self, ins: Ins, these: Regs, those: Regs) -> tuple[Regs, Regs]:
        first: Regs = ()
        second: Regs = ()
        for a, b in zip(these, those, strict=False):
            count = min([len(self.lanes(reg)) for reg in (a, b) if reg is not IN_FRAME])
            first, second = first + self.cells(ins, a, count), second + self.cells(ins, b, count)
        return first, second

    def cells(self, ins: Ins, reg: Reg, count: int) -> Regs:
        if reg is IN_FRAME:
            return tuple([self.slot(self.addresses[ins], lane) for lane in range(count)])
        return self.lanes(reg)[:count]

    def overwritten(self, ins: Ins) -> list[Reg]:
        """The slots that an instruction's store spoils. Only arguments can be, since all other slots lie apart."""
        if not (ins.frame and ins.facts.stores and ins.frame.slot.area == "incoming") or IN_FRAME in ins.defs:
            return []
        start, end = self.addresses[ins], self.addresses[ins] + ins.frame.size
        return [self.slot(at, 0) for at, size in self.arguments.items() if start < at + size and at < end]
