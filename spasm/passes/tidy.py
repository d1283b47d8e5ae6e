"""Straightens the jumps that blocks leave behind. The script's own instructions all stay, reachable or not."""

from __future__ import annotations

from ..base.errors import Error
from ..ir.code import BRANCH, EXIT, FALLS_THROUGH, JUMP, LABEL, NEXT, STOP, Ins, Label
from ..ir.graph import labels_at


def tidy(code: list[Ins]) -> list[Ins]:
    places = {ins.labels[0]: index for index, ins in enumerate(code) if ins.flow == LABEL}
    if not places:
        return _drop_unreached_jumps(code, places)
    for ins in code:
        if (ins.flow == BRANCH and not ins.native) or (ins.flow == JUMP and ins.optional):
            ins.labels = (_final_label(code, places, ins.labels[0]),)
    code = _drop_unused_labels(_drop_unreached_jumps(code, places))
    result: list[Ins] = []
    for index, ins in enumerate(code):
        if ins.flow == JUMP and ins.optional:
            following = labels_at(code, index + 1)
            if ins.labels[0] in following:
                continue
            last = result[-1] if result else ins
            if last.opposite and not last.native and last.labels[0] in following:  # a branch over this jump
                last.text, last.opposite, last.labels = last.opposite, last.text, ins.labels
                continue
        result.append(ins)
    return _drop_unused_labels(result)


def _final_label(code: list[Ins], places: dict[Label, int], label: Label) -> Label:
    """Where a jump ends up, through other jumps. A few steps are enough, and end a cycle.

    It does not skip a block with a symbol, whose own jump must stay for other code that enters there.
    """
    for _ in range(4):
        index = places[label]
        while code[index].flow == LABEL and not code[index].labels[0].symbol:
            index += 1
        if code[index].flow != JUMP or not code[index].optional:
            break
        label = code[index].labels[0]
    return label


def _drop_unreached_jumps(code: list[Ins], places: dict[Label, int]) -> list[Ins]:
    reached = bytearray(len(code))
    pending = [0]
    while pending:
        for index in range(pending.pop(), len(code)):
            if reached[index]:
                break
            reached[index] = True
            ins = code[index]
            if ins.flow != NEXT and ins.flow != LABEL:
                pending += [places[label] for label in ins.labels]
                if ins.flow not in FALLS_THROUGH:
                    break
    if code[-1].flow == STOP and reached[-1] and code[-1].optional and not code[-1].text:
        raise Error(
            "control can reach the end of this function with no value to return; add B.ret(...)", code[-1].where
        )
    ends = (JUMP, EXIT, STOP)
    return [ins for ins, live in zip(code, reached, strict=True) if live or not (ins.optional and ins.flow in ends)]


def _drop_unused_labels(code: list[Ins]) -> list[Ins]:
    used = {label for ins in code if ins.labels and ins.flow != LABEL for label in ins.labels}
    used.update([ins.takes for ins in code if ins.takes])
    return [ins for ins in code if ins.flow != LABEL or ins.labels[0] in used or _is_placed(ins.labels[0])]


def _is_placed(label: Label) -> bool:
    return bool(label.symbol) or label.align > 1
