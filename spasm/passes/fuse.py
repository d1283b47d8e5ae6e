"""Lets the backend make one instruction of two: a shift and the addition that uses it, say.

This finds the pairs for which that is safe. Both are in one block, and nothing between them cares.
Loads and stores keep their number and their order, and native instructions are left alone.
"""

from __future__ import annotations

from ..ir import NEXT, Ins, Reg
from .select import Selector

WINDOW = 6


def fuse(code: list[Ins], out: Selector) -> list[Ins]:
    if not out.producers:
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
                at = _last_mention(code, index, reg)
                if at is not None and code[at].text.startswith(out.producers):
                    dies = reg in second.defs or not needed.get(reg, reg in crossing)
                    if _join(code, at, index, reg, dies, out):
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
        defined.update(ins.defs)
        if ins.flow != NEXT:
            defined = set()
    return found


def _last_mention(code: list[Ins], index: int, reg: Reg) -> int | None:
    at = index
    while reg.virtual and at and index - at < WINDOW:
        at -= 1
        ins = code[at]
        if ins.flow != NEXT or ins.native or ins.is_call:
            break
        if reg in ins.defs or reg in ins.uses:
            return at
    return None


def _join(code: list[Ins], at: int, index: int, reg: Reg, dies: bool, out: Selector) -> bool:
    first, second = code[at], code[index]
    adjacent, movable = True, dies and first.defs == (reg,) and second.uses.count(reg) == 1
    for ins in code[at + 1 : index]:
        if ins.text:
            adjacent = False
            for source in first.uses:
                movable = movable and source.virtual and source not in ins.defs
    if movable and out.fuse(first, second, reg, adjacent):
        once = second.uses.index(reg)
        second.uses = second.uses[:once] + second.uses[once + 1 :] + first.uses
        second.pure, second.is_copy = second.pure and first.pure, False
        first.erase()
        return True
    following = code[index + 1].text if adjacent and index + 1 < len(code) else ""
    if second.uses[0] is reg and out.absorb(first, second, following):
        first.defs += second.defs
        first.pure = first.optional = False
        second.erase()
        return True
    return False
