"""Which lines of a script, and which directions of its branches, the emulated calls have reached.

Each is a `Goal`, named by its place in the source and not by an address. So the goals of many builds
of one script, in any number of processes, add up as plain sets.
"""

from __future__ import annotations

import json
import os
import weakref
from collections import Counter
from collections.abc import Iterator, Set
from itertools import groupby, takewhile
from pathlib import Path
from typing import Any, NamedTuple

from ..base.source import Where
from ..ir.sections import Line
from ..objfile.contents import Contents
from ..objfile.listing import printable
from .tracing import Edge, Spot


class Goal(NamedTuple):
    """A line of a script or, with the fields after `source`, one direction of a branch that it made."""

    target: str
    file: str
    line: int
    source: str
    function: str = ""
    nth: int = 0  # among the branches of this line in this function, by way of the same calls
    instruction: str = ""
    direction: str = ""
    calls: tuple[Goal, ...] = ()  # the lines that led to a macro's branch, out to the function's own body


class _Instruction(NamedTuple):
    start: int
    end: int
    lines: list[Goal]  # its own, then those of the Python calls that led to it
    directions: list[Goal]  # a branch has two: jumping, and falling through


class Coverage:
    def __init__(self) -> None:
        self.goals: set[Goal] = set()
        self.reached: set[Goal] = set()
        # By an object's id: its instructions, and the edges that are already counted.
        self._objects: dict[int, tuple[dict[Spot, _Instruction], set[Edge]]] = {}

    def observe(self, obj: Contents, edges: Set[Edge]) -> None:
        if id(obj) not in self._objects:
            self._objects[id(obj)] = self._survey(obj), set()
            weakref.finalize(obj, self._objects.pop, id(obj))
        instructions, counted = self._objects[id(obj)]
        for spot, after in edges - counted:
            if found := instructions.get(spot):
                self.reached.update(found.lines)
                onward = after[1] if after and after[0] == spot[0] else -1
                # Where a branch takes several instructions, a step between them decides nothing.
                if found.directions and not found.start < onward < found.end:
                    self.reached.add(found.directions[onward == found.end])
        counted.update(edges)

    def _survey(self, obj: Contents) -> dict[Spot, _Instruction]:
        """Note an object's goals, and return them by each byte of its code."""
        instructions = {}
        for function, lines in obj.lines.items():
            section, branches = obj.symbols[function].section or "", Counter[Goal]()
            labels = {(line.offset, line.text[:-1]) for line in lines if not line.size}
            for line in lines:
                if not line.size:
                    continue
                found = _Instruction(line.offset, line.offset + line.size, list(_lines(obj, line.where)), [])
                # A branch to the next instruction has only one direction.
                if line.branch and (found.end, _destination(line)) not in labels:
                    calls = found.lines[1 : 1 + _depth(line.where, obj.symbols[function].where)]
                    own = found.lines[0]._replace(calls=tuple(calls))
                    branches[own] += 1
                    branch = own._replace(function=function, nth=branches[own], instruction=line.text)
                    found.directions.extend(branch._replace(direction=way) for way in ("jumped", "fell through"))
                self.goals.update(found.lines, found.directions)
                instructions.update({(section, offset): found for offset in range(found.start, found.end)})
        return instructions

    def dump(self) -> str:
        return json.dumps([list(self.goals), list(self.reached)])

    def merge(self, dump: str) -> None:
        for mine, theirs in zip((self.goals, self.reached), json.loads(dump), strict=True):
            mine.update(map(_from_json, theirs))

    def report(self, folder: Path) -> Iterator[str]:
        """For each target its totals, then what was missed. Files are named from `folder`."""
        if not self.goals:
            yield "no test called a script's function in the emulator"
        for target, group in groupby(sorted(self.goals), lambda goal: goal.target):
            goals = list(group)
            lines = [goal in self.reached for goal in goals if not goal.direction]
            ways = [goal in self.reached for goal in goals if goal.direction]
            yield f"{target}: {sum(lines)} of {len(lines)} lines, {sum(ways)} of {len(ways)} branch directions"
            for goal in goals:
                if miss := self._miss(goal):
                    yield printable(f"  {_place(goal, folder)}: {miss}: {goal.source.expandtabs(1)}")
                    for call in goal.calls:
                        yield printable(f"    called from {_place(call, folder)}: {call.source.expandtabs(1)}")

    def _miss(self, goal: Goal) -> str | None:
        if goal in self.reached:
            return None
        if not goal.direction:
            return "never reached"
        if not self.reached.issuperset([Goal(*goal[:4]), *goal.calls]):
            return None  # its whole line is reported, or the call that made it
        return f"`{goal.instruction.expandtabs(1)}` in {goal.function} never {goal.direction}"


def _chain(where: Where | None) -> Iterator[Where]:
    while where:
        yield where
        where = where.caller


def _lines(obj: Contents, where: Where | None) -> Iterator[Goal]:
    return (Goal(obj.target.name, os.path.abspath(at.file), at.line, at.text) for at in _chain(where))


def _depth(where: Where | None, opened: Where | None) -> int:
    """How many Python calls lie between a place and the body: the code that was running when its function opened."""
    running = {at.code for at in _chain(opened)}
    return len(list(takewhile(lambda at: at.code not in running, _chain(where))))


def _from_json(fields: list[Any]) -> Goal:
    return Goal._make([*fields[:-1], tuple(map(_from_json, fields[-1]))])


def _place(goal: Goal, folder: Path) -> str:
    file = Path(goal.file)
    return f"{file.relative_to(folder) if file.is_relative_to(folder) else file}:{goal.line}"


def _destination(branch: Line) -> str:
    return branch.text.replace(",", " ").split()[-1]
