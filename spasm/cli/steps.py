"""`spasm run --trace`: a call's steps as text.

A source line heads the instructions that ran for it, each time that control comes to it. Beside an
instruction stand the registers that it changed and the memory that it touched.
"""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING

from ..objfile.listing import printable
from ..source import Where

if TYPE_CHECKING:
    from ..machine import Step

INSTRUCTION_WIDTH = 36


def write_steps(steps: Iterable[Step]) -> Iterator[str]:
    shown: list[str] = []
    headings: dict[Where | None, list[str]] = {None: ["(no source)"]}
    for step in steps:
        if step.where not in headings:
            headings[step.where] = _headings(step.where)
        calls = headings[step.where]
        yield from (call for depth, call in enumerate(calls, 1) if calls[:depth] != shown[:depth])
        if calls != shown and calls == shown[: len(calls)]:  # back from a Python function, on the line that called it
            yield calls[-1]
        shown = calls
        effects = [f"{name} = {_number(value)}" for name, value in step.changes.items()]
        effects += [f"{kind} {size} at {address:#x}" for kind, address, size in step.accesses]
        text = printable(step.text.expandtabs(1))
        yield f"    {step.address:08x}  {text:{INSTRUCTION_WIDTH}}  {', '.join(effects)}".rstrip()


def _headings(where: Where | None) -> list[str]:
    """A source line, after the Python calls that led to it."""
    if where is None:
        return []
    heading = f"{os.path.basename(where.file)}:{where.line}  {where.text.expandtabs(1)}"
    return [*_headings(where.caller), printable(heading)]


def _number(value: int) -> str:
    return str(value) if value < 10 else hex(value)
