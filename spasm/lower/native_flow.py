"""Where control may go after native instructions, as far as that can be told only from the whole function."""

from __future__ import annotations

from itertools import takewhile

from ..base.types import Signature, void
from ..ir.code import BRANCH, EXIT, EXITS, FALLS_THROUGH, JUMP, LABEL, MAY_EXIT, NEXT, Ins, Label, label_at
from ..ir.graph import labels_at, reach, reverse, stack_depths, successors
from .calls import add_call_effects
from .operands import Operands, Part

RETURNS_FROM_BLOCK = (
    "this may return from a native call to a block, but it would get the whole function's epilogue; "
    "make the block a function with regs=, or make this function naked"
)
GOES_TO_BLOCK = (
    "this may go to a block whose address the function has taken, but the epilogue would come first; "
    "jump to the block, or make this function naked"
)
MAY_SWITCH_STACKS = (
    "the script has saved and set the stack pointer, so SPASM cannot tell whether this jump needs the epilogue; "
    "use B.tail if it does, and make the function noreturn or naked if it does not"
)


class NativeFlow(Part):
    def __init__(self, operands: Operands) -> None:
        super().__init__(operands)
        self.indirect: list[Ins] = []  # the jumps through a register or memory
        self.computed: list[Ins] = []  # the jumps by a distance from themselves
        self.entries: tuple[Label, ...] = ()  # the blocks that `B.addr` gives a way into
        self.block_calls: list[Ins] = []
        self.indirect_calls: list[Ins] = []
        self.unknown_calls: list[Ins] = []  # those whose callee has no signature
        self.opaque: set[Ins] = set()  # what runs other code and comes back, which may read any named register
        self.reservations: dict[str, list[Ins]] = {"open": [], "close": []}

    def settle(self, code: list[Ins]) -> list[Ins]:
        """`code` is the whole function."""
        self.function.taken.update([ins.takes for ins in code if ins.takes])
        taken = tuple(dict.fromkeys([ins.takes for ins in code if ins.takes and ins not in self.block_calls]))
        for jump in self.indirect + self.computed:
            jump.labels = taken + self.entries
        if self.unknown_calls:
            for index, depth in stack_depths(code).items():
                if depth and code[index] in self.unknown_calls:  # the callee may pop what the script has pushed
                    code[index].grows = None
        if self.block_calls:
            code = self.with_returns(code)
        for jump in self.computed:
            code = _with_cases(code, jump)
        if self.indirect:
            self.leave_by_indirect_jumps(code)
        elif taken:
            code = self.with_escapes(code)
        self.opaque.update(jump for jump in self.indirect + self.computed if jump.flow not in EXITS)
        if all(self.reservations.values()):
            self.guard_reservations(code)
        return code

    def add_opaque_reads(self) -> None:
        named = tuple(sorted(self.function.registers, key=lambda register: (register.number, register.size)))
        for ins in self.opaque:
            ins.uses += named

    def with_returns(self, code: list[Ins]) -> list[Ins]:
        """A call to a block goes there, and a way out that it can get to may come back to just after it."""
        pushed, places = self.target.pushed, _places(code)
        for call in self.block_calls:  # for now, each just goes on
            call.grows = 0
        bodies = {call: stack_depths(code, places[call.takes]) for call in self.block_calls if call.takes}
        calls_out = any(self.may_call_out(code[index]) for body in bodies.values() for index in body)
        after: dict[Ins, list[Ins]] = {}
        for call, body in bodies.items():
            back = label_at(Label("back"), call.where)
            after[call] = [back, self.as_if_called(call)] if calls_out else [back]
            finds_pc = not self.function.naked and call.takes in labels_at(code, code.index(call) + 1)
            for ins, depth in ((code[index], depth) for index, depth in body.items()):
                spent = depth is not None and depth < 0 if pushed else finds_pc  # the return address is used up
                if ins in self.indirect:
                    ins.labels += back.labels
                elif ins.flow in EXITS and not spent and (ins.native or pushed or self.function.naked):
                    ins.labels, ins.bars_epilogue = ins.labels + back.labels, RETURNS_FROM_BLOCK
                    ins.grows = ins.grows or -pushed
        for call in after:  # one that pushes nothing may be conditional
            assert call.takes
            call.flow, call.labels, call.grows = JUMP if pushed else BRANCH, (call.takes,), pushed
        return [each for ins in code for each in (ins, *after.get(ins, ()))]

    def as_if_called(self, call: Ins) -> Ins:
        """An instruction with no text, that overwrites all that a C function may."""
        ins, plain = Ins("", (), (), call.where), self.target.convention(Signature(void, ()), self.layout)
        add_call_effects(ins, plain, self.target, self.function)
        return ins

    def may_call_out(self, ins: Ins) -> bool:
        """Whether a block that has this may go to other code, and have that return for it, as a retpoline does."""
        sp = self.target.sp
        return (ins.flow in EXITS and bool(ins.ref)) or (ins.facts.stores and sp in ins.uses and sp not in ins.defs)

    def leave_by_indirect_jumps(self, code: list[Ins]) -> None:
        """A jump with no block to go to leaves the function.

        It gets no epilogue where it cannot be a tail call: where the function never returns, the script has just set
        the return address, or it has loaded another stack and not saved its own.
        """
        function, link, sp, depths = self.function, self.target.link, self.target.sp, stack_depths(code)
        saves_stack = any(
            sp in ins.uses and (ins.is_copy or (ins.native and ins.defs and not ins.grows)) for ins in code
        )
        for index, ins in enumerate(code):
            if ins not in self.indirect or ins.labels:
                continue
            last = next((other for other in reversed(code[:index]) if other.text), ins)
            calls = link in last.defs and last.native and not last.is_call and link not in ins.uses
            switches = depths.get(index, 0) is None
            if function.naked or not (function.noreturn or calls or (switches and not saves_stack)):
                ins.flow = EXIT if ins.flow == JUMP else MAY_EXIT
                ins.bars_epilogue = MAY_SWITCH_STACKS if switches else ""

    def with_escapes(self, code: list[Ins]) -> list[Ins]:
        """Other code may go to a block whose address it is given, even if nothing here does.

        It does so from any native way out or indirect call that follows the taking. With none, it follows at once.
        """
        edges, places = successors(code), _places(code)
        reached = reach(edges, [0])
        before: dict[Ins, list[Ins]] = {}
        for index, taking in enumerate(code):
            block = taking.takes
            if (
                not block
                or taking in self.block_calls
                or (places[block] in reached and self.target.link not in taking.defs)
            ):
                continue
            later = [code[at] for at in sorted(reach(edges, [index]))]
            exits = [ins for ins in later if ins.native and ins.flow in EXITS]
            calls = [ins for ins in later if ins in self.indirect_calls]
            for ins in exits:
                ins.labels, ins.bars_epilogue = (*ins.labels, block), GOES_TO_BLOCK
            for ins in calls or ([] if exits else [code[index + 1]]):
                before.setdefault(ins, []).append(Ins("", (), (), ins.where, flow=BRANCH, labels=(block,), native=True))
            if calls:
                for ins in map(code.__getitem__, reach(edges, [places[block]])):
                    if ins.native and ins.flow in EXITS:
                        ins.bars_epilogue = RETURNS_FROM_BLOCK
        return [each for ins in code for each in (*before.get(ins, ()), ins)]

    def guard_reservations(self, code: list[Ins]) -> None:
        """A store between the two halves of an atomic pair can make it fail for ever."""
        opens, closes = ({i for i, ins in enumerate(code) if ins in some} for some in self.reservations.values())
        edges = successors(code)
        for index in reach(edges, opens, opens | closes) & reach(reverse(edges), closes, opens | closes):
            code[index].unspillable = True


def _places(code: list[Ins]) -> dict[Label, int]:
    return {ins.labels[0]: index for index, ins in enumerate(code) if ins.flow == LABEL}


def _with_cases(code: list[Ins], jump: Ins) -> list[Ins]:
    """A computed jump may land on any later code that nothing falls into."""
    start = code.index(jump) + 1
    for ins in takewhile(lambda ins: ins.flow == JUMP or (ins.native and ins.flow == NEXT), code[start:]):
        ins.optional = False  # it is an entry of the table
    result = code[:start]
    for index in range(start, len(code)):
        before = code[index - 1]
        if index == start or before.flow not in FALLS_THROUGH or before.code:  # raw bytes may be its table
            first = next(ins for ins in code[index:] if ins.flow != LABEL)
            if not (first.optional and first.flow not in FALLS_THROUGH):  # the end of a block or of the function
                result.append(label_at(Label("case"), first.where))
                jump.labels += result[-1].labels
        result.append(code[index])
    return result
