"""Blocks as addresses: `B.addr(block)`, `B.jmp(pointer)` and `B.may_jump`.

Such a block has a local symbol. If control may come in by that address, the symbol is at the block's start. If not, and
the block starts with a native instruction, the symbol is at that instruction, after whatever prepares its operands:
tables of faults and of patches name the very instruction.
"""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property
from itertools import islice

from ..base.errors import Error
from ..ir.code import BRANCH, EXITS, JUMP, LABEL, NEXT, STOP, Ins, Label, Reg, Register
from ..ir.graph import reach, successors
from ..ir.sections import BLOCK, Symbol
from ..lang.values import Function, Value
from .native import Natives
from .operands import Operands, Part

UNREACHED = (
    "this block's address is taken, but nothing in its function leads to it, so SPASM cannot tell what the registers "
    "hold there; write B.may_jump(block) after the instruction that may go there"
)
NOWHERE = "this goes to a block whose address is taken, but this function has none; to leave it, use B.tail"
MAY_GO_TO_INSTRUCTION = (
    "this may go to a block that starts with an instruction that has a B.may_jump, and so has that instruction's "
    "address; give B.addr another block around it, and name the instruction by B.relative"
)
STAYS_OR_LEAVES = (
    "this function takes the address of a block, so SPASM cannot tell whether this jump leaves it; "
    "write B.jmp(pointer) or B.tail(pointer)"
)


class AddressedBlocks(Part):
    def __init__(self, operands: Operands, natives: Natives) -> None:
        super().__init__(operands)
        self.natives, function = natives, self.function
        self.at_instruction = _instruction_blocks(function)
        # A label of its own, after any padding, for each block that has its symbol at its start.
        self.entries = {
            block: Label(symbol=name) for block, name in function.addressed.items() if block not in self.at_instruction
        }
        natives.flow.entries = tuple(self.entries.values())

    def label(self, label: Label) -> None:
        self.out.label(label)
        if label in self.entries:
            self.out.label(self.entries[label])

    @cached_property
    def destinations(self) -> tuple[Label, ...]:
        """Where any jump through a pointer may go."""
        labels = (operands[0] for name, operands, _ in self.function.ops if name == "label")
        return *self.entries.values(), *(label for label in labels if label in self.function.taken)

    def jump_to(self, pointer: Value) -> None:
        if not self.function.pointed_at.isdisjoint(self.at_instruction):
            raise Error(MAY_GO_TO_INSTRUCTION)
        self.out.jump_to(self.operands.register(pointer, self.word), self.destinations)

    def may_jump(self, block: Label) -> None:
        """The instruction has not completed when it goes there, so what it would overwrite must last until it runs."""
        block = block.same_as or block
        natives, code, to = self.natives, self.out.code, (self.entries.get(block, block),)
        start, ins = natives.last
        assert ins
        in_bundle = natives.bundles and natives.bundles[-1][-1].ins is ins
        if block in self.at_instruction:
            raise Error("this block's address is that of its first instruction; go to another block around it")
        if (
            in_bundle
            or ins.is_call
            or ins.takes
            or ins.flow in EXITS
            or (ins.flow in (BRANCH, JUMP) and not ins.labels)
        ):
            raise Error("B.may_jump cannot follow a call, a way out, an indirect jump or an instruction in a bundle")
        if ins.flow != NEXT:
            if ins.defs:
                raise Error("B.may_jump cannot follow a jump that writes a register")
            if ins.flow == STOP:  # as a jump, a trap would pass for an indirect one and get landing pads
                ins.flow = NEXT
                code.append(ins := Ins("", (), (), ins.where, flow=JUMP, native=True))
                natives.last = start, ins
            ins.labels += to
            return
        written = [reg for step in code[start:] for reg in step.defs if _is_the_scripts(reg) and reg not in ins.uses]
        ins.merges += tuple(dict.fromkeys(written))
        ins.uses += tuple(dict.fromkeys(written))
        before, after = (Ins("", (), (), ins.where, flow=BRANCH, labels=to, native=True) for _ in range(2))
        leave = [after]
        if ins.grows:  # a push that has not completed has not moved the stack pointer
            undo, redo = (Ins("", (), (), ins.where, grows=sign * ins.grows, native=True) for sign in (-1, 1))
            leave = [undo, after, redo]
        code[start:] = [before, *code[start:], *leave]

    def settle(self, code: list[Ins]) -> list[Ins]:
        """`code` is the whole function."""
        function = self.function
        if not function.addressed:
            return code
        if (jumps := self.natives.flow.indirect) and not (function.naked or function.taken):
            raise Error(STAYS_OR_LEAVES, jumps[0].where)
        places = {ins.labels[0]: index for index, ins in enumerate(code) if ins.flow == LABEL}
        for block in self.at_instruction:
            ins = next(ins for ins in islice(code, places[block], None) if ins.native and ins.text)
            anchor = Label(symbol=function.addressed[block])
            anchor.align, anchor.same_as, ins.anchor = block.align, ins.anchor, anchor
        edges = successors(code)
        reached = reach(edges, [0])
        starts = [self.entries.get(block, block) for block in function.addressed]
        unreached = tuple(label for label in starts if places[label] not in reached)
        if unreached and function.naked:  # each is one more way in
            return [Ins("", (), (), function.where, flow=BRANCH, labels=unreached, native=True), *code]
        for label in unreached:
            if any(code[at].text and not code[at].optional for at in reach(edges, [places[label]])):
                raise Error(UNREACHED, code[places[label]].where)
        return code


def check_jumps(code: list[Ins], function: Function, symbols: Mapping[str, Symbol]) -> None:
    """To call a block's symbol, or to leave for it, would skip a prologue or run an epilogue too early."""
    for ins in code:
        if ins.flow == JUMP and not (ins.native or ins.labels):
            raise Error(NOWHERE, ins.where)
        to = str(ins.ref.to) if ins.ref and (ins.is_call or ins.flow in EXITS) else ""
        if to.startswith(BLOCK) and (not symbols[to].naked or to in function.addressed.values()):
            raise Error("this goes to a block by its address; give the block itself, in its function", ins.where)


def _is_the_scripts(reg: Reg) -> bool:
    return isinstance(reg, Register) or reg.variable is not None


def _instruction_blocks(function: Function) -> list[Label]:
    if not function.addressed:
        return []
    ops = [op for op in function.ops if op[0] != "claim"]
    names = [name for name, _, _ in ops] + ["", ""]
    computed = function.naked or bool(function.taken) or "jump_to" in names
    entered = {operands[0].same_as or operands[0] for name, operands, _ in ops if name == "may_jump"}
    found = []
    for at, (name, operands, _) in enumerate(ops):
        if name == "label" and operands[0] in function.addressed:
            first = at + 1
            while names[first] == "label" and ops[first][1][0] in function.starts:  # a block at the start of this one
                first += 1
            faults = first == at + 1 and names[first + 1] == "may_jump"
            if names[first] in ("native", "raw") and (faults or not (computed or operands[0] in entered)):
                found.append(operands[0])
    return found
