"""Where control may go after native instructions, as far as that can be told only from the whole function."""

from __future__ import annotations

from ..ir.code import BRANCH, EXIT, EXITS, FALLS_THROUGH, JUMP, LABEL, MAY_EXIT, Ins, Label, label_at
from ..ir.graph import reach, reverse, stack_depths, successors
from .operands import Operands, Part


class NativeFlow(Part):
    def __init__(self, operands: Operands) -> None:
        super().__init__(operands)
        self.indirect: list[Ins] = []  # the jumps through a register or memory
        self.computed: list[Ins] = []  # the jumps by a distance from themselves
        self.block_calls: list[Ins] = []
        self.reservations: dict[str, list[Ins]] = {"open": [], "close": []}

    def settle(self, code: list[Ins]) -> list[Ins]:
        """`code` is the whole function."""
        taken = list(dict.fromkeys([ins.takes for ins in code if ins.takes and ins not in self.block_calls]))
        self.function.taken.update(taken)
        for jump in self.indirect + self.computed:
            jump.labels = tuple(taken)
        if self.block_calls:
            code = self.with_returns(code)
        for jump in self.computed:
            code = _with_cases(code, jump)
        if self.indirect:
            self.leave_by_indirect_jumps(code)
        elif taken:
            code = _with_escapes(code)
        for jump in self.indirect + self.computed:
            if jump.flow not in EXITS:  # it may yet go to other code, which may read any named register
                jump.uses += tuple(sorted(self.function.registers, key=lambda register: register.number))
        if all(self.reservations.values()):
            self.guard_reservations(code)
        return code

    def with_returns(self, code: list[Ins]) -> list[Ins]:
        """A call to a block goes there, and any way out that it can get to may come back to just after it."""
        edges, pushes = successors(code), bool(self.target.pushed)  # so far, each call just goes on
        places = {ins.labels[0]: index for index, ins in enumerate(code) if ins.flow == LABEL}
        comebacks = {call: label_at(Label("back"), call.where) for call in self.block_calls}
        for call, back in comebacks.items():
            assert call.takes
            for ins in map(code.__getitem__, reach(edges, [places[call.takes]])):
                returns = ins.flow in EXITS and (ins.native or pushes or self.function.naked)
                if returns or ins in self.indirect:
                    ins.labels += back.labels
                    if returns and not ins.native:
                        ins.grows = -self.target.pushed
        for call in comebacks:  # one that pushes nothing may be conditional
            assert call.takes
            call.flow, call.labels = JUMP if pushes else BRANCH, (call.takes,)
        return [each for ins in code for each in ((ins, comebacks[ins]) if ins in comebacks else (ins,))]

    def leave_by_indirect_jumps(self, code: list[Ins]) -> None:
        """A jump with no block to go to leaves the function.

        It gets no epilogue where it cannot be a tail call: where the function never returns, or the script has chosen
        the return address or the stack itself.
        """
        link, depths = self.target.link, stack_depths(code)
        if self.function.noreturn or any(link in ins.defs and not (ins.is_call or ins.optional) for ins in code):
            depths = {}
        for index, ins in enumerate(code):
            if ins in self.indirect and not ins.labels and (self.function.naked or depths.get(index) is not None):
                ins.flow = EXIT if ins.flow == JUMP else MAY_EXIT

    def guard_reservations(self, code: list[Ins]) -> None:
        """A store between the two halves of an atomic pair can make it fail for ever."""
        opens, closes = ({i for i, ins in enumerate(code) if ins in some} for some in self.reservations.values())
        edges = successors(code)
        for index in reach(edges, opens, opens | closes) & reach(reverse(edges), closes, opens | closes):
            code[index].unspillable = True


def _with_cases(code: list[Ins], jump: Ins) -> list[Ins]:
    """A computed jump may land on any later code that nothing falls into."""
    start = code.index(jump) + 1
    result = code[:start]
    for index in range(start, len(code)):
        if (
            index == start or code[index - 1].flow not in FALLS_THROUGH or code[index - 1].code
        ):  # raw bytes may be its table
            first = next(ins for ins in code[index:] if ins.flow != LABEL)
            if not (first.optional and first.flow not in FALLS_THROUGH):  # the end of a block or of the function
                result.append(label_at(Label("case"), first.where))
                jump.labels += result[-1].labels
        result.append(code[index])
    return result


def _with_escapes(code: list[Ins]) -> list[Ins]:
    """Other code may go to a block whose address it is given. If nothing here does, it follows from the taking."""
    reached = {code[index].labels[0] for index in reach(successors(code), [0]) if code[index].flow == LABEL}
    result = []
    for ins in code:
        result.append(ins)
        if ins.takes and ins.takes not in reached:
            result.append(Ins("", (), (), ins.where, flow=BRANCH, labels=(ins.takes,), native=True))
    return result
