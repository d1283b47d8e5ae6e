"""Looks ahead at what each innermost `for_` does with its counter, for `cursors`."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple

from ..base.source import Where
from ..ir.code import Label
from ..lang.values import OPERATIONS, Address, Cases, Counting, Op, Place, Variable
from .places import Row


class Use(NamedTuple):
    place: Place
    where: Where
    opening: bool  # whether it is a load or a store, and comes before the body's first label or jump


class Body:
    plain = True  # whether it only computes and jumps
    straight = True  # whether it has had no label and no jump so far
    only_counts = True  # whether nothing but its rows needs the counter, here or after the loop

    def __init__(self, loop: Counting, start: int) -> None:
        self.loop, self.start, self.end = loop, start, start
        self.written: set[object] = set()
        self.rows: dict[Row, list[Use]] = {}  # those that the counter indexes; once the body ends, only the steady ones

    def note(self, x: Variable | Place | Address, where: Where) -> None:
        counter, place = self.loop.counter, x.place if isinstance(x, Address) else x
        if not isinstance(place, Place):
            self.only_counts &= place is not counter
        elif place.base is counter:
            self.only_counts = False
        elif any(variable is counter for variable, _ in place.terms):
            use = Use(place, where, self.straight and x is place)
            self.rows.setdefault((place.base, place.terms), []).append(use)


def plain_bodies(ops: list[Op]) -> dict[Counting, Body]:
    """Those with no call and no other `for_` in them. There are none if the function jumps into a `for_`."""
    bodies: list[Body] = []
    around: dict[Variable, Body] = {}  # by counter, the innermost last
    owners: dict[Label, Body] = {}
    jumps: list[tuple[int, Label]] = []
    loose: set[object] = set()  # what is read outside of any loop that counts in it
    body = None
    for index, (name, operands, where) in enumerate(ops):
        kind, written = OPERATIONS[name]
        if name == "for_next":
            around.pop(operands[0].counter).end = index
            body = next(reversed(around.values()), None)
            continue
        if kind == "opaque" or (name == "for_first" and operands[0].counter in around):
            return {}
        if body:
            body.plain &= kind in ("computes", "jumps")
            body.straight &= kind != "jumps"
            body.written.update(operands[at] for at in written if isinstance(operands[at], Variable))
        sets_variable = name == "mv" and isinstance(operands[0], Variable)
        for x in _named(operands[sets_variable:]):
            if not isinstance(x, Label):
                loose.update(variable for variable in _variables(x) if variable not in around)
                if body:
                    body.note(x, where)
            elif name != "label":
                jumps.append((index, x.same_as or x))
            elif body:
                owners[x] = body
        if name == "for_first":
            bodies.append(body := Body(operands[0], index))
            around[body.loop.counter] = body
    if any(label in owners and not owners[label].start < at < owners[label].end for at, label in jumps):
        return {}
    for body in bodies:
        steady = {row: uses for row, uses in body.rows.items() if body.written.isdisjoint(_variables(uses[0].place))}
        body.only_counts &= len(steady) == len(body.rows) and body.loop.counter not in loose
        body.rows = steady
    return {body.loop: body for body in bodies if body.plain}


def _named(operands: tuple[Any, ...]) -> Iterator[Variable | Place | Address | Label]:
    """What an operation names, with a destination after its sources, as they are reached."""
    first = 2 if operands and isinstance(operands[0], str) else 1
    pending = [*operands[:first], *reversed(operands[first:])]
    while pending:
        x = pending.pop()
        if isinstance(x, Variable | Place | Address | Label):
            yield x
        elif isinstance(x, tuple | list):
            pending += reversed(x)
        elif isinstance(x, Counting):
            pending += x.start, x.stop, x.step
        elif isinstance(x, Cases):
            pending += x.value, x.otherwise, *(label for label, _ in x.labels.values())


def _variables(x: Variable | Place | Address) -> list[object]:
    place = x.place if isinstance(x, Address) else x
    return [place.base, *(variable for variable, _ in place.terms)] if isinstance(place, Place) else [place]
