"""Lays out the stack frame, and adds the code that makes and unmakes it.

    incoming arguments
    the top: the return address and saved registers, in the backend's own order
    the body: locals and spills, smallest first, so that most of them are near
    outgoing arguments                                       <- the stack pointer

SPASM moves the stack pointer only in the prologue and the epilogue, and keeps nothing below it. The script may push
more, and the frame is still found as long as the amount is the same along every path.
"""

from __future__ import annotations

from collections.abc import Mapping

from ..base.errors import Error
from ..base.limits import MAX_FRAME, beyond
from ..base.numbers import round_up
from ..base.source import Where
from ..ir.code import BRANCH, EXIT, EXITS, JUMP, MAY_EXIT, STOP, Ins, Label, Register, Slot, label_at, parts_of
from ..ir.graph import stack_depths
from ..ir.sections import FrameState
from ..target.framer import PAGE, Framer
from ..target.options import Options
from ..target.target import Target
from .prologue import Prologue, frame_code

SHORT_EPILOGUE = 3  # an epilogue of up to this many instructions is repeated at each return
Depths = Mapping[Ins, int | None]  # what the script has pushed, before each instruction where that is not 0


def add_frame(
    code: list[Ins],
    target: Target,
    kept: dict[Register, int],
    scratch: Register | None,
    outgoing: int,
    options: Options,
    where: Where,
) -> list[Ins]:
    saved, chained = _to_save(code, kept, scratch), options.frame_pointers
    framer = target.framer(target, saved, scratch, chained)
    framer.keeps_flags = any(ins.native and (ins.facts.flags_read or ins.flow in EXITS) for ins in code)
    calls = any(ins.is_call for ins in code)
    prologue = Prologue(framer, _lay_out(code, framer, outgoing, calls, where))
    prober = framer
    if not scratch and prologue.body > PAGE:
        prober = target.framer(target, saved, _idle(code, target, kept), chained)
        prober.keeps_flags = framer.keeps_flags
    result = prologue.make(prober, calls, where) if options.stack_probes else prologue.make_at_once(where)

    epilogue = sum(len(step.undo) for step in prologue.steps)
    depths = _depths(code)
    _check_stack_use([ins for ins in code if ins.frame or ins.flow in EXITS], code, depths, bool(epilogue))
    if epilogue:
        code = _with_plain_exits(code, target, depths)
    if epilogue > SHORT_EPILOGUE:
        code = _with_one_return(code, target, depths)
    names_pointer = chained and any(ins.text and target.frame_pointer in ins.defs for ins in code)
    last, unmade = None, False  # the instruction before, and whether the unwind state is an epilogue's
    pushed: int | None = 0  # what the unwind state says that the script has pushed
    for ins in code:
        if last and (not _follows_tail(ins, target) if unmade else depths and depths.get(ins, 0) != pushed):
            unmade, pushed = False, depths.get(ins, 0)
            last.frame_after = _state(prologue, pushed, chained and not names_pointer)
        if ins.frame:
            result += _reach(ins, framer, ins.frame.slot.offset, depths)
        elif ins.flow == EXIT:
            result += prologue.unmake(ins.where)
            unmade = True
        result.append(ins)
        if ins.text:
            last = ins
    return result


def without_frame(code: list[Ins], target: Target) -> list[Ins]:
    """For a naked function, which may only read its arguments, and only while it can tell where they are."""
    framer, depths, result = target.framer(target, {}, None, False), _depths(code), []
    for ins in code:
        if ins.frame:
            if ins.frame.slot.area != "incoming" or not _finds_frame(ins, depths):
                raise Error("this needs the stack, and a naked function has no frame; use registers or data", ins.where)
            ins.frame.slot.offset = target.pushed
            result += _reach(ins, framer, target.pushed, depths)
        result.append(ins)
    return result


def check_fixed(code: list[Ins], fixed: frozenset[Register]) -> None:
    """Variables keep out of these, but a few operations work only with certain registers."""
    for ins in code:
        if not ins.native and (needed := fixed & parts_of(reg for reg in ins.defs if isinstance(reg, Register))):
            raise Error(f"this needs {min(register.name for register in needed)}, which -ffixed- sets aside", ins.where)


def _to_save(code: list[Ins], kept: dict[Register, int], scratch: Register | None) -> dict[Register, int]:
    changed = {reg for regs in {ins.defs + ins.clobbers for ins in code if ins.text} for reg in regs}
    changed |= {reg for ins in code if ins.partly_kept for reg, size in ins.partly_kept if size < kept.get(reg, 0)}
    written = parts_of(reg for reg in (*changed, scratch) if isinstance(reg, Register))
    return {register: size for register, size in kept.items() if register in written}


def _lay_out(code: list[Ins], framer: Framer, outgoing: int, calls: bool, where: Where) -> int:
    """Give each slot its offset, and return the size of the body."""
    slots = list(dict.fromkeys([ins.frame.slot for ins in code if ins.frame]))
    top = framer.top_size()
    body = _place([slot for slot in slots if slot.area == "local"], outgoing)
    if body or calls:
        body = round_up(top + body, framer.target.stack_align) - top
    incoming = [slot for slot in slots if slot.area == "incoming"]
    reach = body + max((slot.start + slot.size for slot in incoming), default=0)
    if reach > MAX_FRAME:
        raise Error(f"with its arguments this function's frame takes {beyond(reach, MAX_FRAME)}; use B.data", where)
    for slot in incoming:
        slot.offset = top + body + slot.start
    return body


def _place(slots: list[Slot], start: int) -> int:
    for slot in sorted(slots, key=lambda slot: slot.size):
        slot.offset = round_up(start, slot.align)
        start = slot.offset + slot.size
    return start


def _reach(ins: Ins, framer: Framer, start: int, depths: Depths) -> list[Ins]:
    """Fill an instruction's `SLOT`, and return what must go before it."""
    assert ins.frame
    if pushed := depths.get(ins):
        ins.frame = ins.frame._replace(offset=ins.frame.offset + pushed)
    if not ins.text:
        return []
    *before, ins.text = framer.access(ins.text, start + ins.frame.offset, ins.frame.size)
    return frame_code(framer, before, ins.where)


def _idle(code: list[Ins], target: Target, kept: dict[Register, int]) -> Register | None:
    """A register that holds nothing at the entry. The prologue can borrow it, and the function need not be remade."""
    read = parts_of(reg for ins in code if ins.meaning for reg in ins.meaning[1] if isinstance(reg, Register))
    return next((register for register in target.scratch if register not in kept and register not in read), None)


# The script's own use of the stack


def _depths(code: list[Ins]) -> dict[Ins, int | None]:
    if all(ins.grows == 0 or (ins.flow == EXIT and not ins.labels) for ins in code):
        return {}
    return {code[index]: depth for index, depth in stack_depths(code).items() if depth != 0}


def _finds_frame(ins: Ins, depths: Depths) -> bool:
    """One that pops may work out its address before it does so or after."""
    depth = depths.get(ins, 0)
    return depth is not None and depth >= 0 and ins.grows is not None and ins.grows >= 0


def _check_stack_use(users: list[Ins], code: list[Ins], depths: Depths, has_epilogue: bool) -> None:
    has_locals = any(ins.frame and ins.frame.slot.area == "local" for ins in users)
    for ins in users:
        if ins.bars_epilogue and has_epilogue:
            raise Error(ins.bars_epilogue, ins.where)
        lost = not _finds_frame(ins, depths) if ins.frame else has_locals and depths.get(ins, 0) is None
        if lost:
            mover = next(other for other in code if other.grows != 0)
            raise Error(
                f"this moves the stack pointer, from which the function's locals and spills are found, and at line "
                f"{ins.where.line} SPASM cannot tell where they are; push and pop alike on every path",
                mover.where,
            )
        if not (depth := depths.get(ins)):
            continue
        moved = f"the script has moved the stack pointer {'down' if depth > 0 else 'up'} by {abs(depth)} bytes here"
        if ins.flow in EXITS and (has_epilogue or not (ins.native or ins.labels)):
            raise Error(f"{moved}; put it back before leaving, or make the function naked", ins.where)
        if ins.frame and ins.frame.slot.area == "outgoing":
            raise Error(f"{moved}, so this call's arguments would be out of place; put it back first", ins.where)


def _state(prologue: Prologue, pushed: int | None, has_pointer: bool) -> FrameState:
    """The unwind state in the function's body. The frame pointer stands in for a stack pointer that is not known."""
    whole, framer, target = prologue.whole, prologue.framer, prologue.target
    if pushed is not None:
        return whole._replace(depth=(whole.depth or 0) + pushed)
    if not has_pointer:
        return whole._replace(depth=None)
    record = target.pushed + sum(step.grows for step in framer.record())
    return FrameState(record - framer.record_offset, whole.saved, target.frame_pointer.number)


# Ways out


def _follows_tail(ins: Ins, target: Target) -> bool:
    """Whether it is the return after a jump to a weak function, which runs with the frame already unmade."""
    return ins.flow == STOP and ins.text == target.selector.return_text


def _with_plain_exits(code: list[Ins], target: Target, depths: dict[Ins, int | None]) -> list[Ins]:
    """Make each conditional way out a branch to an unconditional one, which can have the epilogue before it."""
    result = []
    for ins in code:
        result.append(ins)
        if ins.flow != MAY_EXIT:
            continue
        jump = ins.when_taken
        assert jump
        jump.meaning = (), jump.uses, False
        stay, leave = label_at(Label("stay"), ins.where), label_at(Label("leave"), ins.where)
        ins.flow, ins.ref = BRANCH, None
        if ins.opposite:
            ins.text, ins.opposite, ins.labels = ins.opposite, ins.text, stay.labels
            detour = [jump, stay]
        else:
            ins.labels = leave.labels
            detour = [_jump(target, stay.labels[0], ins.where), leave, jump, stay]
        result += detour
        if ins in depths:
            depths.update(dict.fromkeys(detour, depths[ins]))
    return result


def _with_one_return(code: list[Ins], target: Target, depths: Depths) -> list[Ins]:
    """Make every return but the last a jump to that one."""
    returns = [ins for ins in code if ins.is_return and ins not in depths]
    if len(returns) < 2:
        return code
    leave = Label("return")
    jumps = {ins: _jump(target, leave, ins.where) for ins in returns[:-1]}
    at = code.index(returns[-1])
    return [*(jumps.get(ins, ins) for ins in code[:at]), label_at(leave, returns[-1].where), *code[at:]]


def _jump(target: Target, label: Label, where: Where) -> Ins:
    return Ins(target.selector.jump_text, (), (), where, flow=JUMP, labels=(label,))
