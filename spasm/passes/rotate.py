"""Moves the exit of a `loop` to its bottom, so that each turn takes one branch and no jump.

    top: head; if c: goto end; rest; goto top; end:
    goto top; turn: rest; top: head; if not c: goto turn; end:

Instructions run in the same order. It comes after allocation, since earlier passes expect to enter a loop at its top.
"""

from __future__ import annotations

from ..ir.code import BRANCH, JUMP, LABEL, Ins, Label, label_at
from ..ir.graph import labels_at


def rotate_loops(code: list[Ins]) -> list[Ins]:
    behind: set[Label] = set()
    jumps_back = []
    for index, ins in enumerate(code):
        if ins.native and (ins.labels or ins.takes):  # it may reach only a short way, or only forwards
            return code
        if ins.labels:
            if ins.flow == LABEL:
                behind.add(ins.labels[0])
            elif ins.flow == JUMP and ins.optional and ins.labels[0] in behind:
                jumps_back.append(index)
    added = 0
    for index in jumps_back:
        added += _rotate(code, index + added)
    return code


def _rotate(code: list[Ins], last: int) -> bool:
    jump, ends, way_out = code[last], labels_at(code, last + 1), None
    for at in reversed(range(last)):
        ins = code[at]
        if way_out is None and ins.flow == BRANCH and ins.opposite and ins.labels[0] in ends:
            way_out = at
        elif ins.flow == LABEL and ins.labels == jump.labels:
            break
        elif jump.labels[0] in ins.labels:  # this way round, as through a switch, would take one branch more
            return False
    if way_out is None:
        return False
    branch, turn = code[way_out], label_at(Label("turn"), jump.where)
    branch.text, branch.opposite, branch.labels = branch.opposite, branch.text, turn.labels
    code[at : last + 1] = [jump, turn, *code[way_out + 1 : last], *code[at : way_out + 1]]
    return True
