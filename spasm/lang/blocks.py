"""Structured control flow, recorded as labels and jumps.

An opener records what comes before its body, and leaves with its `Block` what comes after.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from itertools import count
from typing import Any, Literal, NoReturn, cast

from ..base.errors import Error, NoSuchName, mistake, suggest
from ..base.source import Ending, Where, here
from ..base.types import need_alignment, need_name
from ..ir.code import Label
from ..target.target import Target
from .data import decays
from .operands import Operand, predicate
from .operations import Source, Test
from .recorder import Recorder
from .values import Address, Cases, Comparison, Counting, Negation, Place, Predicate, Variable

End = Literal["start", "end"]
Lazy = Callable[[], Test]
MAX_DEPTH = 1000
MAX_BLOCK_ALIGN = 1 << 16
UNPACK = "a function's parameters are unpacked, as `with B.fn(...) as (x,):`, and a counter is made by B.var(T)"


class Block:
    """An open or closed block: a label for its start and one for its end. A function's unpacks to its parameters."""

    _as_operand = f"; {UNPACK}"

    def __init__(self, blocks: Blocks, kind: str, name: str, where: Where) -> None:
        self.start, self.end = Label(name or kind.rstrip("_")), Label(f"end_{name or kind.rstrip('_')}")
        self._blocks, self._kind, self._name, self._where = blocks, kind, name, where
        self._function = blocks._function
        self._params: list[Operand] = []
        self._again: Label | None = None  # where `continue_` goes, in a loop
        self._cases: Cases | None = None
        self._before_end: Callable[[], None] | None = None
        self._after_end: list[tuple[str, Label]] = []
        self._entered = False

    def __enter__(self) -> Block:
        if self._blocks._awaited.get(self._name) is self:
            raise mistake(f"B.label only names a block; open it by `with {self}:`")
        self._entered = True
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        self._blocks._leave(self, failed=kind is not None)

    def __iter__(self) -> Iterator[Operand]:
        if self._kind != "fn":
            raise mistake(f"{self} is opened by `with {self}:`, and gives nothing to loop over or unpack")
        return iter(self._params)

    def __getitem__(self, key: int) -> Operand:
        if not isinstance(key, int) or not -len(self._params) <= key < len(self._params):
            raise mistake(f"{self} has {len(self._params)} parameters; unpack them, as `with B.fn(...) as (a, b):`")
        if any(f" as {name}:" in self._where.text for name, _ in self._function.signature.params):  # type: ignore[union-attr]
            self._misused()  # `p[0]` would be the pointer itself
        return self._params[key]

    def _misused(self, *_: object) -> NoReturn:
        raise mistake(f"{self} is not an operand; {UNPACK}")

    __lt__ = __le__ = __gt__ = __ge__ = __add__ = __sub__ = __and__ = _misused
    __hash__ = object.__hash__

    def __eq__(self, other: object) -> bool:
        if isinstance(other, int | float):  # `B.if_(x == 0)` would get a plain False
            self._misused()
        return self is other

    def __call__(self, *_: object) -> NoReturn:
        raise mistake(f"{self} is no Python function or decorator; open it by `with`, and call it by B.call(f, ...)")

    def __getattr__(self, name: str) -> NoReturn:
        if name.startswith("_"):
            raise AttributeError(name)
        raise NoSuchName(f"{self} has no {name!r}; {UNPACK}", here())

    def __repr__(self) -> str:
        return f"B.{self._kind}({self._name!r})" if self._name else f"B.{self._kind}(...)"


class Blocks(Recorder):
    def __init__(self, target: Target, defines: dict[str, Any] | None = None) -> None:
        super().__init__(target, defines)
        self._open: list[Block] = []
        self._named: dict[str, list[Block]] = {}
        self._awaited: dict[str, Block] = {}  # the handles that `label` has given out for blocks still to open
        self._block_numbers = count()
        self._by_name: list[tuple[Label, str, End, Where]] = []  # jumps that wait for a block's name
        self._to_next: list[tuple[Label, End, Where]] = []  # jumps that wait for the next block to open
        self._last_if: tuple[Block, int] | None = (
            None  # the `if_` that closed last, and how many operations came before
        )

    def blk(self, name: str = "", *, align: int | None = None) -> Block:
        """Open a plain block, to jump to its start or its end."""
        if not isinstance(name, str) or name in ("this", "next"):
            raise mistake(f'a block\'s name is a string other than "this" and "next", not {name!r}')
        return self._begin("blk", name, self._alignment(align))

    def label(self, name: str) -> Block:
        """The handle of this function's block of that name, whether it opens earlier or later."""
        self._inside()
        need_name(name, "a block's name")
        if around := [block for block in self._open if block._name == name]:
            return around[-1]
        self._by_name.append((Label(), name, "start", self._here()))  # so that just one block must have the name
        if name in self._named:
            return self._named[name][0]
        return self._awaited.setdefault(name, Block(self, "blk", name, self._here()))

    def done(self, name: str | None = None) -> None:
        """Close the innermost block or function. With a name, or a kind such as "loop", check that it is that one."""
        if not self._open:
            raise mistake("B.done() has nothing to close")
        block = self._open[-1]
        if block._entered:
            raise mistake(f"B.done() would close {block} from line {block._where.line}, which its `with` closes")
        if name and name != block._name and str(name).rstrip("_") != block._kind.rstrip("_"):
            raise mistake(f"this closes {block} from line {block._where.line}, not {name!r}")
        self._close()

    def jmp(self, block: Block | str | Operand, where: End = "start") -> None:
        """Jump to the start or the end of a block: a handle, a name, "this" or "next". A pointer holds its address."""
        if not isinstance(block, Operand):
            return self._record("jump", self._label(block, where))
        pointer = self._value(block)
        if where != "start" or isinstance(pointer, Address) or (isinstance(pointer, Place) and decays(pointer)):
            raise mistake("B.jmp takes a block, or a pointer to the start of one; for another function use B.tail")
        self._record("jump_to", pointer)

    def may_jump(self, block: Block | str, where: End = "start") -> None:
        """Say that the native instruction before may go to a block instead of completing, as after a fault."""
        if self._inside().ops[-1][0] not in ("native", "raw", "may_jump"):
            raise mistake("B.may_jump must come directly after a native instruction")
        self._record("may_jump", self._label(block, where))

    def jif(self, cond: Test, block: Block | str, where: End = "start") -> None:
        """Jump, as `jmp` does, if the condition holds: `B.jif(a < b, "this", "end")`."""
        self._record("branch", predicate(cond), self._label(block, where))

    def jfz(self, x: Operand, block: Block | str, where: End = "start") -> None:
        """Jump to the start or the end of a block, as `jmp` does, if `x` is zero."""
        self._record("branch", Comparison("eq", self._value(x), 0), self._label(block, where))

    def jnz(self, x: Operand, block: Block | str, where: End = "start") -> None:
        """Jump to the start or the end of a block, as `jmp` does, if `x` is not zero."""
        self._record("branch", Comparison("ne", self._value(x), 0), self._label(block, where))

    def if_(self, c: Test | Lazy) -> Block:
        """Open a block that runs if the condition holds: `with B.if_((a < b) & (p != 0)):`."""
        return self._alternative("if_", _evaluated(c), Label("endif"))

    def elif_(self, c: Test | Lazy) -> Block:
        """Follow an `if_` or `elif_`: open a block that runs if none of them did, and the condition holds."""
        chain_end = self._reopen_if("elif_")
        return self._alternative("elif_", _evaluated(c), chain_end)

    def else_(self) -> Block:
        """Follow an `if_` or `elif_`: open a block that runs if none of them did."""
        return self._alternative("else_", None, self._reopen_if("else_"))

    def loop(self, *, align: int | None = None) -> Block:
        """Open a block that repeats until a `break_`."""
        block = self._begin("loop", align=self._alignment(align))
        block._again = block.start
        block._before_end = lambda: self._add(block, "jump", block.start)
        return block

    def while_(self, c: Test | Lazy, *, align: int | None = None) -> Block:
        """Open a block that repeats as long as the condition holds. Give one that computes something as a lambda."""
        self._refuse_computed("while_")
        top = Label("while")
        top.align = self._alignment(align)
        block = self._begin("while_")
        block._again = Label("again")
        # The test is written twice, so that each turn takes one branch.
        self._add(block, "branch", Negation(_evaluated(c)), block.end)
        self._add(block, "label", top)

        def repeat() -> None:
            self._add(block, "label", block._again)
            self._add(block, "branch", _evaluated(c), top)

        block._before_end = repeat
        return block

    def for_(self, i: Operand, start: Source, stop: Source, step: Source = 1, *, align: int | None = None) -> Block:
        """Open a block that runs with the variable `i` at each value of `range(start, stop, step)`.

        Make the variable first: `i = B.var(usize)`, then `with B.for_(i, 0, n):`.
        """
        counter = self._destination(i)
        if not isinstance(counter, Variable):
            raise mistake("for_ counts in a variable or a register, not in memory")
        bounds = [self._value(x) for x in (start, stop, step)]
        if bounds[2] == 0:
            raise mistake("the step of for_ cannot be 0")
        top = Label("for")
        top.align = self._alignment(align)
        block = self._begin("for_")
        block._again = Label("again")
        counting = Counting(counter, bounds[0], bounds[1], bounds[2], top, block.end)
        self._add(block, "for_first", counting)

        def repeat() -> None:
            self._add(block, "label", block._again)
            self._add(block, "for_next", counting)

        block._before_end = repeat
        return block

    def break_(self, cond: Test | None = None) -> None:
        """Leave the innermost loop, if the condition holds. Unlike C's, it does so from a `switch` too."""
        self._record("branch", predicate(cond is None or cond), self._loop("break_").end)

    def continue_(self, cond: Test | None = None) -> None:
        """Go on to the next turn of the innermost loop, if the condition holds."""
        self._record("branch", predicate(cond is None or cond), self._loop("continue_")._again)

    def switch(self, x: Source) -> Block:
        """Open a block of `case` and `default` blocks, of which at most one runs."""
        value = self._value(x)
        block = self._begin("switch")
        block._cases = Cases(value, block.end)
        self._add(block, "switch", block._cases)
        self._ops = None
        return block

    def case(self, *values: int) -> Block:
        """Open the part of a `switch` that runs for these values."""
        if not values or not all(isinstance(value, int) for value in values):
            raise mistake(
                'B.case takes one or more Python ints, as B.case(1, 2), B.case(ord("a")) or B.case(*range(4))'
            )
        block, cases = self._begin_case("case")
        for value in values:
            if value in cases.labels:
                raise mistake(f"case {value} is already handled, at line {cases.labels[value][1].line}")
            cases.labels[int(value)] = (block.start, block._where)
        return block

    def default(self) -> Block:
        """Open the part of a `switch` that runs when no case does."""
        block, cases = self._begin_case("default")
        if cases.otherwise is not self._open[-2].end:
            raise mistake("this switch already has a default")
        cases.otherwise = block.start
        return block

    def _refuse_computed(self, kind: str) -> None:
        """Python works out a condition before it opens the block, so what that records would land outside it."""
        name, _, where = self._inside().ops[-1]
        if name in ("label", "branch", "jump", "for_first"):
            return
        now, step = self._here(), cast("Where | None", where)
        while step and (step.code is not now.code or step.line != now.line or step.offset >= now.offset):
            step = step.caller
        if step and kind != "else_" and now.text and ";" not in now.text:
            raise mistake(f"this condition would be computed once, before the block; write B.{kind}(lambda: ...)")

    def _add(self, block: Block, name: str, *operands: Any) -> None:
        """Record an operation at the line of the block's opener."""
        self._inside().ops.append((name, operands, block._where))

    def _alignment(self, align: int | None) -> int:
        if align is None:
            return 1
        if need_alignment(align) > MAX_BLOCK_ALIGN:
            raise mistake(f"a block's alignment is at most {MAX_BLOCK_ALIGN:,}; align a function further instead")
        self._inside().placed = True
        return align

    def _begin(self, kind: str, name: str = "", align: int = 1) -> Block:
        if len(self._open) > MAX_DEPTH:
            raise mistake(f"blocks nest more than {MAX_DEPTH} deep; is a B.done() missing?")
        block = self._awaited.pop(name, None) or Block(self, kind, name, self._here())
        block._where, block.start.align = self._here(), align
        self._record("label", block.start)
        self._inside().starts.add(block.start)
        self._open.append(block)
        if name:
            self._named.setdefault(name, []).append(block)
        for label, end, _ in self._to_next:
            label.same_as = getattr(block, end)
        self._to_next.clear()
        return block

    def _close(self) -> None:
        block, ops = self._open[-1], self._inside().ops
        block._where = Ending(block._where.code, block._where.offset, block._where.caller)
        try:
            if block._before_end:
                block._before_end()
        finally:
            self._open.pop()
        self._add(block, "label", block.end)
        for name, label in block._after_end:
            self._add(block, name, label)
        self._last_if = (block, len(ops)) if block._kind in ("if_", "elif_") else None
        self._ops = None if not self._open or self._open[-1]._cases else ops
        if not self._open:
            self._function = None
            try:
                self._settle_jumps()
            except Error:
                self._drop_function()
                raise

    def _drop_function(self) -> None:
        function = self._functions.pop()
        for name in function.name, *function.addressed.values():
            del self._symbols[name]
        self._open, self._function, self._ops = [], None, None
        self._named, self._awaited, self._by_name, self._to_next = {}, {}, [], []

    def _leave(self, block: Block, failed: bool) -> None:
        """End a `with`. One that failed leaves no half of a function behind."""
        if not failed and self._open and self._open[-1] is block:
            return self._close()
        if block not in self._open:
            return
        unclosed = self._open[-1]
        if block is self._open[0]:
            self._drop_function()
        while block in self._open:
            self._close()
        if not failed:
            raise never_closed(unclosed)

    def _alternative(self, kind: str, test: Predicate | None, chain_end: Label) -> Block:
        block, skip = self._begin(kind), Label("else")
        if test:
            self._add(block, "branch", Negation(test), skip)
        block._after_end = [("label", skip), ("label", chain_end)]
        return block

    def _reopen_if(self, kind: str) -> Label:
        """Take back the end of the `if_` that just closed, and return the label for the end of the whole chain."""
        ops = self._inside().ops
        if self._last_if is None or self._last_if[1] != len(ops):
            if self._open[-1]._kind not in ("if_", "elif_") or self._open[-1]._entered:
                hint = "; if its condition computes something, write B.elif_(lambda: ...)" * (kind == "elif_")
                raise mistake(f"B.{kind} must come directly after the block of a B.if_ or B.elif_{hint}")
            self._refuse_computed(kind)
            self._close()
        assert self._last_if
        block = self._last_if[0]
        (_, skip), (_, chain_end) = block._after_end
        del ops[-2:]
        self._add(block, "jump", chain_end)
        self._add(block, "label", skip)
        self._last_if = None
        return chain_end

    def _begin_case(self, kind: str) -> tuple[Block, Cases]:
        ops = self._inside().ops
        if self._open[-1]._kind in ("case", "default") and not self._open[-1]._entered:
            self._close()
        switch = self._open[-1]
        if switch._cases is None:
            raise mistake(f"B.{kind} must stand directly in a B.switch")
        self._ops = ops
        block = self._begin(kind)
        block._after_end = [("jump", switch.end)]
        return block, switch._cases

    def _loop(self, call: str) -> Block:
        for block in reversed(self._open):
            if block._again:
                return block
        in_switch = "a case never falls through, and " * any(block._cases is not None for block in self._open)
        raise mistake(f'B.{call} is not inside a loop; {in_switch}to leave another block use B.jmp(block, "end")')

    def _label(self, block: Block | str, end: End) -> Label:
        function = self._inside()
        if end not in ("start", "end"):
            raise mistake(f'a jump goes to "start" or "end", not {end!r}')
        if isinstance(block, str):
            name = block
            if name == "this":
                block = self._open[-1]
            else:
                block = next((around for around in reversed(self._open) if name and around._name == name), name)
        if isinstance(block, Block):
            if block._function is not function:
                raise mistake(f"{block} is in another function; use B.call or B.tail")
            return block.start if end == "start" else block.end
        if isinstance(block, Label):
            raise mistake('block.start and block.end are for native instructions; here write the block and "end"')
        if not isinstance(block, str):
            raise mistake(f'a jump goes to a block, its name, "this" or "next", not {block!r}')
        label = Label()
        if block == "next":
            self._to_next.append((label, end, self._here()))
        else:
            self._by_name.append((label, block, end, self._here()))
        return label

    def _settle_jumps(self) -> None:
        named, by_name, to_next = self._named, self._by_name, self._to_next
        self._named, self._awaited, self._by_name, self._to_next = {}, {}, [], []
        if to_next:
            raise Error('no block opens after this jump to "next"', to_next[0][2])
        for label, name, end, where in by_name:
            if name not in named:
                raise Error(f"this function has no block named {name!r}{suggest(name, named)}", where)
            if len(named[name]) > 1:
                raise Error(f"{len(named[name])} blocks are named {name!r}; jump to a handle, or rename them", where)
            label.same_as = getattr(named[name][0], end)


def _evaluated(c: Test | Lazy) -> Predicate:
    return predicate(c() if callable(c) and not isinstance(c, (Operand, Block)) else c)


def never_closed(block: Block) -> Error:
    return Error(f"{block} is never closed; use `with`, or end it with B.done()", block._where)
