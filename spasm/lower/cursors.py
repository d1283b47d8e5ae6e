"""In a `for_`, reaches `p[i]` through a cursor: a pointer that steps along with `i`.

The same addresses are accessed in the same order, and no longer worked out afresh at each turn.
If nothing else needs the counter, the loop counts what is left down to zero, or runs until a cursor
gets to its end. A function that names registers, or may not spill, gets no more than it asked for.
"""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

from ..base.layout import Scalar
from ..base.numbers import wrap
from ..ir.code import Label, Reg
from ..lang.values import Counting, Place
from ..target.primitives import Src, Test
from .loop_bodies import Body, Use, plain_bodies
from .operands import Part
from .places import Cursor
from .units import literal

REGISTERS_PER_CURSOR = 3  # cursors take no more than one register in this many
CHANCE_AFTER_JUMP = 0.75  # a guess at how often a turn gets to what follows a jump


class LoopExit(NamedTuple):
    """A loop goes on until `reg` equals `end`. Unless that is a cursor, each turn takes `step` from it."""

    reg: Reg
    end: Src
    step: int = 0


class Cursors(Part):
    exit: LoopExit | None = None  # of the loop that is being lowered, if that does without its counter

    @cached_property
    def bodies(self) -> dict[Counting, Body]:
        function = self.function
        return plain_bodies(function.ops) if function.may_spill and not (function.naked or function.registers) else {}

    def may_walk(self, loop: Counting) -> bool:
        body, free = self.bodies.get(loop), self.out.free_scales
        if body and free:  # one counter then serves all the rows, unless a stride is out of the ordinary
            return any(_scale(uses[0].place, loop) not in free for uses in body.rows.values())
        return body is not None

    def needs_no_sign(self, loop: Counting, to: Scalar) -> bool:
        """Whether a counter that would be extended by its sign to be an index is never negative in the body."""
        if not (to.signed and to.size == 4 < self.out.word) or self.target.extends_by_sign or loop.counter_written:
            return False
        if not isinstance(loop.step, int):
            return False
        bound, least = (loop.start, 0) if loop.step > 0 else (loop.stop, -1)
        return isinstance(bound, int) and bound >= least and loop in self.bodies

    def begin_turns(self, loop: Counting, start: Src, last: Src | None) -> None:
        """Set up a loop that is sure to turn. `last` is the value that its counter ends on, if that is known."""
        out, to = self.out, self.operands.scalar(loop.counter)
        self.operands.natural = loop.counter if self.needs_no_sign(loop, to) else None
        if not self.may_walk(loop) or loop.counter_written or not isinstance(loop.step, int) or to.size > out.word:
            return out.label(loop.top)
        body, step, most = self.bodies[loop], loop.step, len(out.choices["int"]) // REGISTERS_PER_CURSOR
        gains = {row: self.gain(uses, _scale(uses[0].place, loop), step, to) for row, uses in body.rows.items()}
        uncounted = last is not None and body.only_counts and to.size >= 4 and len(gains) <= most
        uncounted = uncounted and sum(gains.values()) + 1 > 0
        rows = [row for row, gain in gains.items() if uncounted or gain > 0][:most]
        cursors = {row: self.cursor(body.rows[row][0], loop, step) for row in rows}
        if uncounted and last is not None:
            self.exit = self.without_counter(loop, step, start, last, [*cursors.values()])
        self.operands.cursors = cursors
        out.label(loop.top)
        if out.steps_for_free:
            self.step_cursors()

    def end_turn(self, top: Label) -> bool:
        """Step the cursors, and go round again too if the counter has no part in that."""
        out, loop_exit = self.out, self.exit
        if not out.steps_for_free:
            self.step_cursors()
        self.operands.cursors, self.operands.natural, self.exit = {}, None, None
        if loop_exit:
            reg, end, step = loop_exit
            if step:
                out.sub(reg.size, reg, reg, step)
            out.branch(Test("ne", reg.size, reg, end), top)
        return loop_exit is not None

    def step_cursors(self) -> None:
        for reg, _, stride in self.operands.cursors.values():
            self.out.add(reg.size, reg, reg, stride)

    def gain(self, uses: list[Use], scale: int, step: int, counter: Scalar) -> float:
        """Roughly how many instructions of a turn a cursor saves."""
        out, first = self.out, uses[0]
        scalar = self.layout.scalar(first.place.type)
        direct = scalar and not any(use.place.offset for use in uses) and out.indexes(scalar, scale)
        cost = 0 if direct else out.index_cost(scale)
        extends = (
            counter.size < out.word and counter.signed != self.target.extends_by_sign and not self.operands.natural
        )
        cost += len(first.place.terms) - 1 + extends
        free = first.opening and scalar and out.steps_for_free and out.steps(scalar, scale * step)
        return cost * (1 if first.opening else CHANCE_AFTER_JUMP) - (not free)

    def cursor(self, first: Use, loop: Counting, step: int) -> Cursor:
        """It starts at its first use, whose line is to blame for any mistake in the address."""
        out, place, scale = self.out, first.place, _scale(first.place, loop)
        if isinstance(loop.start, int):
            others = tuple(term for term in place.terms if term[0] is not loop.counter)
            place = place._replace(offset=place.offset + loop.start * scale, terms=others)
        reg, where, out.where = out.temp(out.word), out.where, first.where
        out.lea(out.word, reg, self.operands.address(place))
        out.where, stride = where, wrap(scale * step, self.target.bits, True)
        return Cursor(reg, first.place.offset + stride * out.steps_for_free, stride)

    def without_counter(self, loop: Counting, step: int, start: Src, last: Src, cursors: list[Cursor]) -> LoopExit:
        out, to = self.out, self.operands.scalar(loop.counter)
        ends = (last, start) if step > 0 else (start, last)
        if isinstance(ends[0], int) and isinstance(ends[1], int):
            left: Src = literal(ends[0] - ends[1], to)
        else:
            left = ends[0] if ends[1] == 0 else out.new("sub", to.size, *ends)
        if not out.steps_for_free and (by_cursor := self.exit_by_cursor(loop, step, left, cursors)):
            return by_cursor
        return LoopExit(out.new("move", to.size, left), 0, literal(abs(step), to))

    def exit_by_cursor(self, loop: Counting, step: int, left: Src, cursors: list[Cursor]) -> LoopExit | None:
        """A cursor can only tell the end if it does not get there sooner, by going all the way round memory."""
        out, to = self.out, self.operands.scalar(loop.counter)
        for reg, _, stride in cursors:
            if isinstance(loop.start, int) and isinstance(loop.stop, int):
                span = -((loop.start - loop.stop) // step) * stride
                if 0 < abs(span) < 1 << self.target.bits - 1:
                    return LoopExit(reg, out.new("add", out.word, reg, span))
            elif abs(step) == 1 and isinstance(left, Reg):
                at_edge = isinstance(loop.stop, int) and not to.lowest <= loop.stop <= to.highest
                if stride & 1 if to.size == out.word else not at_edge and 0 < abs(stride) < 1 << 31:
                    turns = left if to.size == out.word else out.new("extend", out.word, left, 32, False)
                    return LoopExit(reg, out.new("add_scaled", out.word, reg, turns, stride))
        return None


def _scale(place: Place, loop: Counting) -> int:
    return sum(scale for variable, scale in place.terms if variable is loop.counter)
