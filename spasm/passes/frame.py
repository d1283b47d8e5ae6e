"""Lays out the stack frame, and adds the code that makes and unmakes it.

    incoming arguments
    the top: the return address and saved registers, in the backend's own order
    the body: locals and spills, smallest first, so that most of them are near
    outgoing arguments                                       <- the stack pointer

The stack pointer moves only in the prologue and the epilogue, and nothing is kept below it.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from ..base.errors import Error
from ..base.limits import MAX_FRAME, beyond
from ..base.numbers import round_up
from ..base.source import Where
from ..ir.code import BRANCH, EXIT, JUMP, Ins, Label, Register, Slot, label_at, parts_of
from ..ir.sections import FrameState
from ..target.framer import PAGE, Framer, Step

if TYPE_CHECKING:
    from ..target.target import Target

SHORT_EPILOGUE = 3  # an epilogue of up to this many instructions is repeated at each return
UNROLLED_PROBES = 8  # the most pages that are probed without a loop


def add_frame(
    code: list[Ins],
    target: Target,
    kept: dict[Register, int],
    scratch: Register | None,
    outgoing: int,
    chained: bool,
    where: Where,
) -> list[Ins]:
    changed = {reg for regs in {ins.defs + ins.clobbers for ins in code} for reg in regs}
    written = {reg for reg in changed if isinstance(reg, Register)}
    written |= {reg for ins in code if ins.partly_kept for reg, size in ins.partly_kept if size < kept.get(reg, 0)}
    written = parts_of([*written, *([scratch] if scratch else [])])
    kept = {**({target.link: target.word} if target.link else {}), **kept}
    saved = {register: size for register, size in kept.items() if register in written}
    framer = target.framer(target, saved, scratch, chained)
    slots = list(dict.fromkeys(ins.frame.slot for ins in code if ins.frame))
    movers = [ins for ins in code if target.sp in ins.defs and ins.flow != EXIT and not ins.is_call]
    if slots and movers:
        message = "this moves the stack pointer, from which the function's locals and spills are found"
        raise Error(message, movers[0].where)
    top = framer.top_size()
    body = _place([slot for slot in slots if slot.area == "local"], outgoing)
    if body or any(ins.is_call for ins in code):
        body = round_up(top + body, target.stack_align) - top
    reach = body + max((slot.start + slot.size for slot in slots if slot.area == "incoming"), default=0)
    if reach > MAX_FRAME:
        raise Error(f"with its arguments this function's frame takes {beyond(reach, MAX_FRAME)}; use B.data", where)
    for slot in slots:
        if slot.area == "incoming":
            slot.offset = top + body + slot.start
    steps = framer.steps(body)
    states = _states(steps, FrameState(target.pushed, ()))
    if body <= PAGE:
        result = _performed(steps, states[0], where)
    else:
        result = _performed(framer.steps(0), states[0], where)
        prober = target.framer(target, saved, scratch or _idle(code, target, kept), chained)
        result += _probed(prober, body, states[-1]._replace(depth=top), where)
    if sum(len(step.undo) for step in steps) > SHORT_EPILOGUE:
        code = _with_one_return(code, target)
    for ins in code:
        if ins.frame:
            *before, ins.text = framer.access(ins.text, ins.frame.slot.offset + ins.frame.offset, ins.frame.size)
            result += [Ins(text, (), (), ins.where) for text in before]
        elif ins.flow == EXIT:
            for step, state in reversed([*zip(steps, states, strict=False)]):
                result += _noted(step.undo, state, ins.where)
            ins.frame_after = states[-1]  # for the code that follows
        result.append(ins)
    return result


def _idle(code: list[Ins], target: Target, kept: dict[Register, int]) -> Register | None:
    """A register that holds nothing at the entry. The prologue can borrow it, and the function need not be remade."""
    read = parts_of(reg for ins in code for reg in ins.uses if isinstance(reg, Register))
    return next((register for register in target.scratch if register not in kept and register not in read), None)


def _with_one_return(code: list[Ins], target: Target) -> list[Ins]:
    """Make every return but the last a jump to that one."""
    returns = [ins for ins in code if ins.is_return]
    if len(returns) < 2:
        return code
    leave = Label("return")
    for ins in returns[:-1]:
        ins.text, ins.flow, ins.labels = target.selector.jump_text, JUMP, (leave,)
    at = code.index(returns[-1])
    return [*code[:at], label_at(leave, returns[-1].where), *code[at:]]


def without_frame(code: list[Ins], target: Target) -> list[Ins]:
    """For a naked function, which may only read its arguments, and only while the stack is as it found it."""
    framer, moved, result = target.framer(target, {}, None, False), False, []
    for ins in code:
        if ins.frame:
            if moved or ins.frame.slot.area != "incoming":
                raise Error("this needs the stack, and a naked function has no frame; use registers or data", ins.where)
            (ins.text,) = framer.access(ins.text, target.pushed + ins.frame.offset, ins.frame.size)
        moved |= target.sp in ins.defs
        result.append(ins)
    return result


def _states(steps: list[Step], first: FrameState) -> list[FrameState]:
    """Before each step, and after the last."""
    states = [first]
    for step in steps:
        depth = (states[-1].depth or 0) + step.grows
        saved = tuple((register.number, offset - depth) for register, offset in step.saves)
        states.append(FrameState(depth, states[-1].saved + saved))
    return states


def _performed(steps: list[Step], first: FrameState, where: Where) -> list[Ins]:
    after = _states(steps, first)[1:]
    return [ins for step, state in zip(steps, after, strict=True) for ins in _noted(step.do, state, where)]


def _probed(framer: Framer, body: int, state: FrameState, where: Where) -> list[Ins]:
    """Make a large body a page at a time, touching each, so that it cannot step over the stack's guard."""
    count, rest = divmod(body, framer.probe_step)
    touch = Step([framer.probe()], [])
    page, last = [*framer.grow(framer.probe_step), touch], [*framer.grow(rest), touch] * bool(rest)
    if count <= UNROLLED_PROBES:
        return _performed(page * count + last, state, where)
    (limit, test), again = framer.probe_loop(body - rest), Label("probe")
    state = state._replace(depth=(state.depth or 0) + body - rest)
    code = [*_noted(limit, state._replace(base=framer.scratch.number), where), label_at(again, where)]
    code += _noted([*(text for step in page for text in step.do), *test], state, where)
    code[-1].flow, code[-1].labels = BRANCH, (again,)
    return code + _performed(last, state, where)


def _noted(texts: Sequence[str], state: FrameState, where: Where) -> list[Ins]:
    code = [Ins(text, (), (), where) for text in texts]
    if code:
        code[-1].frame_after = state
    return code


def _place(slots: list[Slot], start: int) -> int:
    for slot in sorted(slots, key=lambda slot: slot.size):
        slot.offset = round_up(start, slot.align)
        start = slot.offset + slot.size
    return start
