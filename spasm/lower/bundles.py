"""Makes one `Ins` of a native instruction and those that it governs, so that nothing can come between them.

Each was lowered alone. What prepared its operands moves before the bundle, and what finished its results moves after.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from ..base.errors import Error
from ..ir.code import NEXT, Ins, Reg
from ..target.facts import in_sequence


class Member(NamedTuple):
    before: Sequence[Ins]
    ins: Ins
    after: Sequence[Ins]


def bundled(code: list[Ins], bundles: list[list[Member]]) -> list[Ins]:
    present = set(code) if bundles else set()
    moved: dict[Ins, list[Ins]] = {}
    for members in bundles:
        _check_order(members)
        parts = [
            *(ins for member in members for ins in member.before),
            _joined([member.ins for member in members]),
            *(ins for member in members for ins in member.after),
        ]
        moved |= {ins: [] for ins in (*parts, *(member.ins for member in members))}
        moved[members[0].ins] = [ins for ins in parts if ins in present]
    return [part for ins in code for part in moved.get(ins, (ins,))] if bundles else code


def _check_order(members: list[Member]) -> None:
    written: set[Reg] = set()
    unfinished: set[Reg] = set()  # the registers that have their value only after the bundle
    replaced: set[Reg] = set()  # the registers that a copy overwrites after the bundle
    for before, ins, after in members:
        too_early = any(not (written | unfinished).isdisjoint(step.uses) for step in before)
        if too_early or unfinished & (set(ins.uses) - set(ins.merges)) or replaced.intersection(ins.defs):
            raise Error(
                f"an operand here needs other instructions, which cannot go inside `{members[0].ins.text}`; "
                "use variables of a whole word, write addresses out, or split the block",
                ins.where,
            )
        if after and members[-1].ins.flow != NEXT:
            raise Error("a result here needs another instruction, which the jump would skip", ins.where)
        written.update(ins.defs)
        unfinished.update(reg for step in after for reg in step.defs)
        replaced.update(reg for step in after if step.is_copy for reg in step.defs)


def _joined(code: list[Ins]) -> Ins:
    """Only the last may jump, so it stands for them all."""
    defs: dict[Reg, None] = {}
    reads: dict[Reg, None] = {}
    for ins in code:
        reads |= dict.fromkeys(reg for reg in ins.uses if reg not in ins.merges and reg not in defs)
        defs |= dict.fromkeys(ins.defs)
    last, uses = code[-1], tuple(dict.fromkeys(reg for ins in code for reg in ins.uses))
    last.text, last.opposite, last.where = "; ".join(ins.text for ins in code), "", code[0].where
    last.defs, last.uses, last.merges = tuple(defs), uses, tuple(reg for reg in uses if reg not in reads)
    last.early_clobber, last.unspillable = True, any(ins.unspillable for ins in code)
    last.facts = in_sequence(ins.facts for ins in code)
    last.grows = 0 if all(ins.grows == 0 for ins in code) else None
    return last
