"""Finds what may happen to each `for_`'s counter and bounds while it runs, from the graph of the recorded operations.

A loop's body is not only the text between its ends. It is whatever can get to the end of a turn without passing the
loop's start, and so takes in a cold path that jumps out and comes back.
"""

from __future__ import annotations

from collections import defaultdict

from ..ir.code import Label
from ..ir.graph import reach, reverse
from ..lang.native import Hole
from ..lang.values import OPERATIONS, Function, Op, Variable

ENDS_PATH = ("jump", "jump_to", "switch", "ret", "tail", "trap")


def study_loops(function: Function) -> None:
    ops = function.ops
    places = {operands[0]: at for at, (name, operands, _) in enumerate(ops) if name in ("label", "for_first")}
    edges, writers = [], defaultdict(set)
    # A return may come back to just after a call to a block.
    resumes = [at + 1 for at, op in enumerate(ops) if not function.taken.isdisjoint(_named_blocks(op))]
    for at, op in enumerate(ops):
        name, operands, _ = op
        labels = [label.same_as or label for label in _targets(op, function)]
        following = [places[label] for label in labels if label in places]  # lowering refuses another function's
        if name in ("native", "ret", "tail"):
            following += resumes
        if name == "for_next":
            following.append(places[operands[0]] + 1)
        if name not in ENDS_PATH and at + 1 < len(ops):
            following.append(at + 1)
        edges.append(following)
        for variable in _written(op):
            writers[variable].add(at)
    backwards = reverse(edges)
    for last, (name, operands, _) in enumerate(ops):
        if name == "for_next":
            loop = operands[0]
            first = places[loop]
            body = reach(backwards, [last], {first}) - {first, last}
            loop.entered = 0 in body or places[loop.end] in body
            written = bool(loop.counter.view) or not body.isdisjoint(writers[loop.counter])
            loop.counter_written = loop.entered or written
            if loop.entered:  # what comes before the jump into it does not count
                body &= reach(edges, [first + 1], {first})
            bounds = [x for x in (loop.stop, loop.step) if isinstance(x, Variable)]
            loop.bounds_written = any(x.view or x is loop.counter or not body.isdisjoint(writers[x]) for x in bounds)


def _targets(op: Op, function: Function) -> list[Label]:
    name, operands, _ = op
    if name in ("jump", "branch", "may_jump"):
        return [operands[-1]]
    if name == "switch":
        return [operands[0].otherwise, *(label for label, _ in operands[0].labels.values())]
    if name == "for_first":
        return [operands[0].end]
    if name == "native":  # only the backend knows which are jumps through a register
        computed = function.naked or function.taken
        return [*function.taken, *(function.addressed if computed else ()), *_named_blocks(op)]
    return [*function.taken, *function.addressed] if name == "jump_to" else []


def _named_blocks(op: Op) -> list[Label]:
    parts = op[1][1] if op[0] == "native" else ()
    return [part.value for part in parts if type(part) is Hole and isinstance(part.value, Label)]


def _written(op: Op) -> list[Variable]:
    name, operands, _ = op
    if name in ("for_first", "for_next"):
        return [operands[0].counter]
    if name == "native":  # only the backend knows which it writes
        return [part.value for part in operands[1] if type(part) is Hole and type(part.value) is Variable]
    return [operands[at] for at in OPERATIONS[name].writes if type(operands[at]) is Variable]
