"""Lets the backend make one instruction of two: a shift and the addition that uses it, say.

This finds the pairs for which that is safe. Both are in one block, and nothing between them cares.
Loads and stores keep their number and their order, and native instructions are left alone.
"""

from __future__ import annotations

from ..ir.code import NEXT, Ins, Reg
from ..target.selector import Selector

WINDOW = 6  # the most instructions from the first of a pair to the second


def fuse(code: list[Ins], out: Selector) -> list[Ins]:
    if not out.fusable_prefixes:
        return code
    crossing = _crossing(code)
    needed: dict[Reg, bool] = {}  # whether the rest of the block reads it before writing it, if it does either
    for index in reversed(range(len(code))):
        second = code[index]
        if second.flow != NEXT:
            needed = {}
        again = not second.native
        while again:
            again = False
            for reg in second.uses:
                dies = reg in second.defs or not needed.get(reg, reg in crossing)
                if reg.virtual and _join(code, index, reg, dies, out):
                    again = out.fuses_again
                    break
        for reg in second.defs:
            needed[reg] = False
        for reg in second.uses:
            needed[reg] = True
    return code


def _crossing(code: list[Ins]) -> set[Reg]:
    """The registers that some block reads before it writes them."""
    found: set[Reg] = set()
    defined: set[Reg] = set()
    for ins in code:
        for reg in ins.uses:
            if reg not in defined:
                found.add(reg)
        for reg in ins.defs:
            defined.add(reg)
        if ins.flow != NEXT:
            defined = set()
    return found


def _join(code: list[Ins], index: int, reg: Reg, dies: bool, out: Selector) -> bool:
    """Try an instruction with the last one to mention a register that it reads."""
    second, at, adjacent = code[index], index, True
    overwritten: tuple[Reg, ...] = ()  # between the two
    while True:
        at -= 1
        first = code[at]
        if at < 0 or index - at > WINDOW or first.flow != NEXT or first.native or first.is_call:
            return False
        if reg in first.defs or reg in first.uses:
            break
        if first.text:
            adjacent, overwritten = False, overwritten + first.defs
    if not first.text.startswith(out.fusable_prefixes):
        return False
    movable = dies and first.defs == (reg,) and second.uses.count(reg) == 1
    if movable and not adjacent:
        for source in first.uses:
            movable &= source.virtual and source not in overwritten
    if movable and out.fuse(first, second, reg, adjacent):
        once = second.uses.index(reg)
        second.uses = second.uses[:once] + second.uses[once + 1 :] + first.uses
        second.pure, second.is_copy = second.pure and first.pure, False
        second.facts = out.target.facts(second.text)
        first.erase()
        return True
    following = code[index + 1].text if adjacent and index + 1 < len(code) else ""
    if second.uses[0] is reg and out.absorb(first, second, following):
        first.defs += second.defs
        first.pure = first.optional = False
        first.facts = out.target.facts(first.text)
        second.erase()
        return True
    return False
