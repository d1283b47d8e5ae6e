"""Watches a call one instruction at a time: for `trace`, for `count`, and for coverage."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

from ..base.source import Where
from ..objfile.contents import Contents
from .code import Code
from .engines.engine import Observable

Spot = tuple[str, int]  # a section, and an offset in it
Edge = tuple[Spot, Spot | None]  # two instructions that ran one after the other; None is outside the object

# After each emulated call, each of these is given every SPASM object of the machine, and its edges.
observers: list[Callable[[Contents, set[Edge]], None]] = []


@dataclass(frozen=True)
class Step:
    """One instruction that ran. Two are equal if they are at one address and touch the same memory."""

    address: int
    text: str = field(compare=False)
    where: Where | None = field(compare=False)
    accesses: tuple[tuple[str, int, int], ...]  # "read" or "write", address, size
    changes: dict[str, int] = field(compare=False)  # new values, by register


class Trace(tuple[Step, ...]):
    """The steps of a call, and its `result`."""

    result: Any = None


@contextmanager
def recording(cpu: Observable, code: Code, steps: list[Step]) -> Iterator[None]:
    target = code.program.target
    registers = cpu.batch(list(dict.fromkeys(filter(None, [*target.general_registers, target.link, target.sp]))))
    accesses: list[tuple[str, int, int]] = []
    last, before = None, b""
    governed: list[int] = []

    def add_step(address: int, touched: Iterable[tuple[str, int, int]], changes: dict[str, int]) -> None:
        found = code.at(address)
        text, where = (found.text, found.where) if found else ("", None)
        steps.append(Step(address, text, where, tuple(touched), changes))

    def on_step(address: int | None) -> None:
        nonlocal last, before
        now = registers.read()
        if last is not None:
            add_step(last, accesses, {r.name: value for r, value in registers.changes(before, now)})
        # The emulator is silent about an instruction whose condition fails, but a CPU runs it.
        while governed and (idle := governed.pop(0)) != address:
            add_step(idle, (), {})
        if address is not None:
            governed.extend(code.governed(address))
        accesses.clear()
        last, before = address, now

    with cpu.observed(code.span, on_step, lambda *access: accesses.append(access)):
        yield
    on_step(None)


@contextmanager
def covering(cpu: Observable, code: Code) -> Iterator[None]:
    pairs: set[tuple[int, int]] = set()
    last = 0

    def on_step(address: int) -> None:
        nonlocal last
        pairs.add((last, address))
        last = address

    try:
        with cpu.observed(code.span, on_step):
            yield
    finally:
        on_step(0)
        _report(code, pairs)


def _report(code: Code, pairs: Iterable[tuple[int, int]]) -> None:
    def spot(address: int, file: int) -> Spot | None:
        routine = code.routine(address)
        if routine is None or routine.file != file:
            return None
        return routine.section, address - code.image.sections[file, routine.section]

    for file, obj in code.program.objects.items():
        edges = {(start, spot(second, file)) for first, second in pairs if (start := spot(first, file))}
        for observer in list(observers):
            observer(obj, edges)
