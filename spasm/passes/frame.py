"""Lays out the stack frame, and adds the code that makes and unmakes it.

    incoming arguments
    the top: the return address and saved registers, in the backend's own order
    the body: locals and spills, smallest first, so that most of them are near
    outgoing arguments                                       <- the stack pointer

The stack pointer moves only in the prologue and the epilogue, and nothing is kept below it.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

from ..errors import Error
from ..ir import EXIT, Ins, OutOfReach, Register, Slot, parts_of
from ..lang.layout import round_up
from ..objfile.model import FrameState
from ..source import Where

if TYPE_CHECKING:
    from ..target import Target

MAX_FRAME = (1 << 31) - (1 << 16)


class Step(NamedTuple):
    """A part of the prologue, and what undoes it in the epilogue. Each takes effect at its last instruction."""

    do: Sequence[str]
    undo: Sequence[str]
    grows: int = 0
    saves: Sequence[tuple[Register, int]] = ()  # at these offsets from the new stack pointer


class Framer(ABC):
    """A backend's part. `saved` holds the registers to preserve, with the bytes of each."""

    def __init__(self, target: Target, saved: dict[Register, int], scratch: Register | None) -> None:
        self.target, self.saved, self._scratch = target, saved, scratch

    @property
    def scratch(self) -> Register:
        if self._scratch is None:
            raise OutOfReach
        return self._scratch

    def top_size(self) -> int:
        return self.target.pushed + sum(step.grows for step in self.pushes())

    def steps(self, body: int) -> list[Step]:
        return self.pushes() + self.grow(body)

    @abstractmethod
    def pushes(self) -> list[Step]:
        """Save the registers."""

    @abstractmethod
    def grow(self, size: int) -> list[Step]:
        """Move the stack pointer down."""

    @abstractmethod
    def access(self, text: str, offset: int, size: int) -> list[str]:
        """Fill an instruction's `SLOT` with this offset from the stack pointer."""


def add_frame(
    code: list[Ins], target: Target, kept: dict[Register, int], scratch: Register | None, outgoing: int, where: Where
) -> list[Ins]:
    written = {reg for ins in code for reg in ins.defs + ins.clobbers if isinstance(reg, Register)}
    written |= {register for ins in code for register, size in ins.trims if size < kept.get(register, 0)}
    written = parts_of([*written, *([scratch] if scratch else [])])
    kept = {**({target.link: target.word} if target.link else {}), **kept}
    framer = target.framer(target, {register: size for register, size in kept.items() if register in written}, scratch)
    slots = list(dict.fromkeys(ins.frame.slot for ins in code if ins.frame))
    for mover in (ins for ins in code if slots and target.sp in ins.defs and ins.flow != EXIT and not ins.is_call):
        raise Error("this moves the stack pointer, from which the function's locals and spills are found", mover.where)
    top = framer.top_size()
    body = _place([slot for slot in slots if slot.area == "local"], outgoing)
    if body or any(ins.is_call for ins in code):
        body = round_up(top + body, target.stack_align) - top
    if body > MAX_FRAME:
        raise Error(f"this function's frame takes {body} bytes, and the most is {MAX_FRAME}; use B.data", where)
    for slot in slots:
        if slot.area == "incoming":
            slot.offset = top + body
    steps, states = framer.steps(body), [FrameState(target.pushed, ())]
    for step in steps:
        depth = states[-1].depth + step.grows
        saved = tuple((register.number, offset - depth) for register, offset in step.saves)
        states.append(FrameState(depth, states[-1].saved + saved))
    result = [ins for step, state in zip(steps, states[1:], strict=True) for ins in _noted(step.do, state, where)]
    for ins in code:
        if ins.frame:
            *before, ins.text = framer.access(ins.text, ins.frame.slot.offset + ins.frame.offset, ins.frame.size)
            result += [Ins(text, (), (), ins.where) for text in before]
        elif ins.flow == EXIT:
            for step, state in reversed([*zip(steps, states, strict=False)]):
                result += _noted(step.undo, state, ins.where)
            ins.leaves = states[-1]  # for the code that follows
        result.append(ins)
    return result


def _noted(texts: Sequence[str], state: FrameState, where: Where) -> list[Ins]:
    code = [Ins(text, (), (), where) for text in texts]
    for last in code[-1:]:
        last.leaves = state
    return code


def _place(slots: list[Slot], start: int) -> int:
    for slot in sorted(slots, key=lambda slot: slot.size):
        slot.offset = round_up(start, slot.align)
        start = slot.offset + slot.size
    return start
