"""Conditions become branches, and `for_` and `switch` become the tests that suit their operands."""

from __future__ import annotations

from contextlib import nullcontext
from typing import NamedTuple

from ..base.errors import Error, placed_at
from ..base.layout import Scalar
from ..base.limits import MAX_CASES, MAX_OPERATORS
from ..ir.code import STOP, Global, Label, Mem, Reg
from ..lang.data import check_literal
from ..lang.values import Cases, Comparison, Counting, Junction, Negation, Predicate, Value, Variable
from ..target.primitives import Src, Test, exponent
from .arithmetic import Arithmetic, check_operators
from .counting import study_loops
from .cursors import Cursors
from .operands import Operands, Part
from .units import literal, width

TABLE_CASES = 4  # the fewest cases that get a jump table
TABLE_SPARSENESS = 5  # the most entries that a table spends on each case


class Table(NamedTuple):
    """A jump table: the distance from its own start to each label."""

    name: str
    labels: list[Label]


class Turn(NamedTuple):
    """How a `for_` goes round. With a `cc`, it steps and then compares with `limit`. Without one it
    measures the room up to `limit`, the last value allowed, so that no step can wrap past it."""

    cc: str | None
    limit: Src
    step: Src
    flip: Src = 0  # all ones when counting down: xor with it reverses the order
    stride: Src = 0  # the size of the step


class Control(Part):
    def __init__(self, operands: Operands, arithmetic: Arithmetic) -> None:
        super().__init__(operands)
        self.arithmetic, self.cursors = arithmetic, Cursors(operands)
        self.tables: list[Table] = []
        self.turns: dict[Counting, Turn] = {}

    def jump(self, label: Label) -> None:
        self.out.jump(label.same_as or label)

    def trap(self) -> None:
        self.out.trap().flow = STOP

    def pause(self) -> None:
        self.out.pause()

    def branch(self, condition: Predicate, label: Label, when: bool = True) -> None:
        """Jump if the condition's truth equals `when`."""
        label = label.same_as or label
        while isinstance(condition, Negation):
            condition, when = condition.of, not when
        if isinstance(condition, Junction):
            self.short_circuit(condition, label, when)
        elif isinstance(test := self.arithmetic.test(condition), Test):
            self.operands.jump_if(test if when else test.opposite(), label)
        elif test == when:
            self.out.jump(label)

    def short_circuit(self, whole: Junction, to: Label, truth: bool) -> None:
        """It keeps a stack of its own, so that a deep condition does not use Python's."""
        check_operators(whole, MAX_OPERATORS)
        pending: list[tuple[Predicate | None, Label, bool]] = [(whole, to, truth)]
        while pending:
            condition, label, when = pending.pop()
            if condition is None:
                self.out.label(label)
            elif isinstance(condition, Negation):
                pending.append((condition.of, label, not when))
            elif isinstance(condition, Junction):
                both, short = condition.both, label
                if both == when:  # the left side can only rule the jump out
                    short = Label("skip")
                    pending.append((None, short, when))
                pending += [(condition.b, label, when), (condition.a, short, not both)]
            else:
                self.branch(condition, label, when)

    def check_conditions(self) -> None:
        """The study of loops walks every condition of the function, so none may be too large."""
        for name, operands, where in self.function.ops:
            if name in ("branch", "select") and type(condition := operands[name == "select"]) is not Comparison:
                with placed_at(where):
                    check_operators(condition, MAX_OPERATORS)

    def for_first(self, loop: Counting) -> None:
        if not self.turns:
            self.check_conditions()
            study_loops(self.function)
        out, to = self.out, self.operands.scalar(loop.counter)
        if to.kind != "int":
            raise Error(f"for_ counts in an integer or a pointer, not in {to}")
        size, unsigned = width(to), "" if to.signed else "u"
        start = self.operands.read(loop.start, to, either_sign=False)
        turn = self.read_bounds(loop, to)
        stop, down = turn.limit, _counts_down(loop)
        exact = to.size != 4 or isinstance(start, int) or self.same_type(loop.start, to)
        with out.optionally() if self.cursors.may_walk(loop) else nullcontext():
            self.operands.write(loop.counter, start, to, exact)
        if isinstance(start, Reg):
            start = self.operands.register(loop.counter, to)
        if isinstance(loop.start, int) and isinstance(loop.stop, int) and isinstance(loop.step, int):
            values = range(loop.start, loop.stop, loop.step)
            if not values:
                out.jump(loop.end)
            elif not loop.counter_written:
                turn = Turn("ne", literal(values[-1] + loop.step, to), turn.step)
        elif isinstance(turn.flip, Reg):
            self.operands.jump_if(
                Test("ge" + unsigned, size, *(self.flipped(x, turn, to) for x in (start, stop))), loop.end
            )
        elif not _to_edge(loop, to):
            test = Test(("le" if down else "ge") + unsigned, size, start, stop)
            self.operands.jump_if(test.swapped() if isinstance(start, int) else test, loop.end)
        if not turn.cc and not _reads_bounds_late(loop):
            turn = self.with_limit(loop, turn, start)
        self.turns[loop] = turn
        self.cursors.begin_turns(loop, start, turn.limit if turn.cc == "ne" else None)

    def read_bounds(self, loop: Counting, to: Scalar) -> Turn:
        """A turn whose limit is the loop's stop."""
        stop = literal(loop.stop, to) if _to_edge(loop, to) else self.bound(loop, loop.stop, to)  # type: ignore[arg-type]
        if not isinstance(loop.step, int):
            return self.variable_step(loop, stop, to)
        unsigned = to._replace(signed=False)
        check_literal(abs(loop.step), unsigned, False)
        return Turn(None, stop, literal(loop.step, to), -_counts_down(loop), literal(abs(loop.step), unsigned))

    def with_limit(self, loop: Counting, turn: Turn, start: Src) -> Turn:
        """The cheapest way round that is right, for a loop whose number of turns is not known."""
        to, stop, down = self.operands.scalar(loop.counter), turn.limit, _counts_down(loop)
        size, unsigned = width(to), "" if to.signed else "u"
        if turn.stride == 1 and not (loop.counter_written and _to_edge(loop, to)):
            return Turn(("gt" if down else "lt") + unsigned if loop.counter_written else "ne", stop, turn.step)
        if isinstance(turn.stride, int) and exponent(turn.stride) and not loop.counter_written:
            # The distance, rounded up to whole steps, gives the value that the counter ends on.
            distance = self.operands.new("sub", size, *((start, stop) if down else (stop, start)))
            distance = self.operands.new(
                "and_", size, self.operands.new("add", size, distance, turn.stride - 1), -turn.stride
            )
            return Turn(
                "ne", self.wrapped(self.operands.new("sub" if down else "add", size, start, distance), to), turn.step
            )
        return turn._replace(limit=self.wrapped(self.operands.new("add", size, self.flipped(stop, turn, to), -1), to))

    def for_next(self, loop: Counting) -> None:
        if self.cursors.end_turn(loop.top):
            return
        turn = self.turns[loop]
        reg, to = self.operands.destination(loop.counter)
        size = width(to)
        if _reads_bounds_late(loop):
            turn = self.with_limit(loop, self.read_bounds(loop, to), 0)
        if not turn.cc:
            at = self.flipped(self.operands.read(loop.counter, to), turn, to)
            if loop.counter_written:
                self.operands.jump_if(Test("gt" if to.signed else "gtu", size, at, turn.limit), loop.end)
            room = self.operands.new("sub", size, turn.limit, at)
        self.operands.selector_for(size).add(size, reg, self.operands.read(loop.counter, to, False), turn.step)
        self.operands.write(loop.counter, reg, to, to.size >= 4)
        if turn.cc:
            self.operands.jump_if(Test(turn.cc, size, self.operands.read(loop.counter, to), turn.limit), loop.top)
        else:
            self.operands.jump_if(Test("geu", size, room, turn.stride), loop.top)

    def same_type(self, x: Value, to: Scalar) -> bool:
        return isinstance(x, Variable) and not x.view and self.operands.scalar(x) == to

    def bound(self, loop: Counting, x: Value, to: Scalar) -> Src:
        """A loop's stop or step, as it is when the loop begins."""
        value = self.operands.read(x, to, either_sign=False)
        if isinstance(value, Reg) and (loop.bounds_written or not value.virtual):
            return self.operands.new("move", width(to), value)
        return value

    def variable_step(self, loop: Counting, stop: Src, to: Scalar) -> Turn:
        if isinstance(loop.step, int | float):
            raise Error(f"the step of for_ must be an integer, not {loop.step}")
        own = self.operands.scalar(loop.step)
        step = self.bound(loop, loop.step, to._replace(signed=own.signed))
        if not own.signed:
            return Turn(None, stop, step, 0, step)
        flip = self.operands.new("shr", width(to), step, 8 * width(to) - 1, True)
        return Turn(None, stop, step, flip, self.operands.new("abs", width(to), step))

    def flipped(self, x: Src, turn: Turn, to: Scalar) -> Src:
        return x if turn.flip == 0 else self.wrapped(self.operands.new("xor", width(to), x, turn.flip), to)

    def wrapped(self, reg: Reg, to: Scalar) -> Reg:
        return self.operands.new("extend", 4, reg, to.bits, to.signed) if to.size < 4 else reg

    def switch(self, cases: Cases) -> None:
        if isinstance(cases.value, float) or (
            not isinstance(cases.value, int) and self.operands.scalar(cases.value).kind == "float"
        ):
            raise Error("a switch needs an integer, not a float")
        if isinstance(cases.value, int):
            return self.out.jump(cases.labels[cases.value][0] if cases.value in cases.labels else cases.otherwise)
        if len(cases.labels) > MAX_CASES:
            raise Error(f"this switch has {len(cases.labels):,} values, and the limit is {MAX_CASES:,}; test ranges")
        scalar = self.operands.scalar(cases.value)
        for value, (_, where) in cases.labels.items():
            with placed_at(where):
                check_literal(value, scalar, False)
        labels = {value: label for value, (label, _) in sorted(cases.labels.items())}
        self.dispatch(self.operands.register(cases.value, scalar), scalar, list(labels.items()), cases.otherwise)

    def dispatch(self, x: Reg, scalar: Scalar, cases: list[tuple[int, Label]], otherwise: Label) -> None:
        """A table where the cases are dense, and a binary search down to such parts."""
        out, size = self.out, width(scalar)
        if len(cases) < TABLE_CASES:
            for value, label in cases:
                self.operands.jump_if(Test("eq", size, x, literal(value, scalar)), label)
            out.jump(otherwise)
        elif self.operands.options.jump_tables and cases[-1][0] - cases[0][0] < TABLE_SPARSENESS * len(cases):
            low = 0 if 0 < cases[0][0] < TABLE_SPARSENESS else cases[0][0]  # a few entries save a subtraction
            span, labels = cases[-1][0] - low, dict(cases)
            index = self.operands.new("sub", size, x, literal(low, scalar)) if low else x
            self.operands.jump_if(Test("gtu", size, index, span), otherwise)
            if not index.virtual:  # the rest of a machine register may hold anything
                index = self.operands.new("extend", size, index, 32, False)
            self.operands.exact.add(index)  # and it is not negative, so it is as good as a word
            self.jump_through(self.operands.low(index), [labels.get(low + step, otherwise) for step in range(span + 1)])
        else:
            middle, upper = len(cases) // 2, Label("upper")
            self.operands.jump_if(
                Test("ge" if scalar.signed else "geu", size, x, literal(cases[middle][0], scalar)), upper
            )
            self.dispatch(x, scalar, cases[:middle], otherwise)
            out.label(upper)
            self.dispatch(x, scalar, cases[middle:], otherwise)

    def jump_through(self, index: Reg, labels: list[Label]) -> None:
        out = self.out
        self.tables.append(Table(f".Ltable{len(self.tables)}.{self.function.name}", labels))
        table = out.new("lea", out.word, Mem(Global(self.tables[-1].name, True)))
        distance = out.new("load", out.word, Mem(table, 0, index, 4), Scalar("int", 4, True))
        out.jump_to(out.new("add", out.word, distance, table), tuple(dict.fromkeys(labels)))


def _counts_down(loop: Counting) -> bool:
    return isinstance(loop.step, int) and loop.step < 0


def _to_edge(loop: Counting, to: Scalar) -> bool:
    """range(0, 256) and range(n, -1, -1) reach the end of a type, so their stop is one beyond it."""
    return isinstance(loop.step, int) and loop.stop == (to.lowest - 1 if _counts_down(loop) else to.highest + 1)


def _reads_bounds_late(loop: Counting) -> bool:
    """A jump into a loop skips the work at its start. Bounds that cannot change may as well be read at each turn."""
    steady = all(isinstance(x, int) or (isinstance(x, Variable) and not x.view) for x in (loop.stop, loop.step))
    return loop.entered and steady and not loop.bounds_written
