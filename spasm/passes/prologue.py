"""The instructions that make and unmake a frame, from a backend's steps, with the unwind state after each."""

from __future__ import annotations

import re
from collections.abc import Sequence

from ..base.source import Where
from ..ir.code import BRANCH, IN_FRAME, FrameRef, Ins, Label, Register, Slot, label_at
from ..ir.sections import FrameState
from ..target.framer import PAGE, Framer, Step

UNROLLED_PROBES = 8  # the most pages that are probed without a loop
# Where a call pushes nothing: how far the stack pointer may then be below the last byte touched. gcc allows the same.
UNTOUCHED_AT_CALL = 1024
PADDING = 16  # the most that may lie untouched below the saved registers


class Prologue:
    """`body` is the bytes below the saved registers."""

    def __init__(self, framer: Framer, body: int) -> None:
        self.framer, self.target, self.body = framer, framer.target, body
        self.steps = framer.steps(body)
        self.empty = self.state = FrameState(self.target.pushed, ())
        self.depth = self.target.pushed
        self.undone: list[tuple[Step, FrameState]] = []  # each step, and the state once it is undone
        for step in self.steps:
            self.undone.append((step, self.state))
            self.advance(step)
        self.whole = self.state
        self.slots: dict[Register, Slot] = {}

    def advance(self, step: Step) -> None:
        self.depth += step.grows
        saved = tuple((register.number, offset - self.depth) for register, offset in step.saves)
        self.state = FrameState(self.depth, self.state.saved + saved)

    def make_at_once(self, where: Where) -> list[Ins]:
        self.state, self.depth = self.empty, self.target.pushed
        return self.do(self.steps, where)

    def make(self, prober: Framer, calls: bool, where: Where) -> list[Ins]:
        """No two touches of the stack are more than a page apart, even across a call, so none steps over a guard."""
        pushed = self.target.pushed
        self.state, self.depth = self.empty, pushed
        touch = Step([prober.probe()], [])
        if self.body + (pushed or UNTOUCHED_AT_CALL + PADDING) <= PAGE:
            must_touch = calls and not pushed and self.body + PADDING > UNTOUCHED_AT_CALL
            return self.do([*self.steps, touch] if must_touch else self.steps, where)
        first = min(self.body, prober.probe_step, PAGE if pushed else PAGE // 2)
        count, rest = divmod(self.body - first, prober.probe_step)
        page = [*prober.grow(prober.probe_step), touch]
        code = self.do([*self.framer.steps(0), *prober.grow(first), touch], where)
        if count < UNROLLED_PROBES:
            code += self.do(page * count, where)
        else:
            code += self.probe_loop(prober, page, count * prober.probe_step, where)
        return code + self.do([*prober.grow(rest), touch], where) if rest else code

    def probe_loop(self, prober: Framer, page: list[Step], size: int, where: Where) -> list[Ins]:
        (limit, test), again = prober.probe_loop(size), Label("probe")
        self.advance(Step([], [], size))
        code = frame_code(prober, limit, where)
        code[-1].grows, code[-1].frame_after = size, self.state._replace(base=prober.scratch.number)
        code += [
            label_at(again, where),
            *frame_code(self.framer, [*(t for step in page for t in step.do), *test], where),
        ]
        code[-1].flow, code[-1].labels, code[-1].frame_after = BRANCH, (again,), self.state
        return code

    def do(self, steps: Sequence[Step], where: Where) -> list[Ins]:
        code, pointer = [], self.target.frame_pointer
        for step in steps:
            self.advance(step)
            code += frame_code(self.framer, step.do, where, step.saves)
            code[-1].grows, code[-1].frame_after = step.grows, self.state
            if self.framer.chained and step == self.framer.record()[-1]:
                code[-1].defs, code[-1].meaning = (pointer,), ((pointer,), (), False)
            code += self.transfers(step, where, restoring=False)
        return code

    def unmake(self, where: Where) -> list[Ins]:
        code = []
        for step, state in reversed(self.undone):
            if step.undo:
                code += self.transfers(step, where, restoring=True)
                code += frame_code(self.framer, step.undo, where, step.saves)
                code[-1].grows, code[-1].frame_after = -step.grows, state
        return code

    def transfers(self, step: Step, where: Where, restoring: bool) -> list[Ins]:
        """For the checker, each register that a step saves or restores is a move of its own, with no text."""
        code = []
        for register, offset in step.saves:
            slot = self.slots.setdefault(register, Slot(self.framer.saved.get(register, register.size), 1, "saved"))
            slot.offset = offset
            ins = Ins("", (register,), (IN_FRAME,), where) if restoring else Ins("", (IN_FRAME,), (register,), where)
            ins.frame = FrameRef(slot, 0, slot.size)
            code.append(ins)
        return code


def frame_code(framer: Framer, texts: Sequence[str], where: Where, saves: Sequence[object] = ()) -> list[Ins]:
    """The instructions of a framer's texts. Unless they save registers, one that names the scratch overwrites it."""
    code = [Ins(text, (), (), where, framer.target.facts(text), added=True) for text in texts]
    scratch = None if saves else framer.spare
    for ins in code:
        if scratch and scratch.name in re.findall(r"\w+", ins.text):
            ins.clobbers = (scratch,)
    return code
