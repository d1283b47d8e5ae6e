"""`spasm run --trace`: a call's steps as rows of spans.

A source line heads the instructions that ran for it, each time that control comes to it. Beside an
instruction stand the registers that it changed and the memory that it touched.
"""

from __future__ import annotations

import os
from collections.abc import Iterator, Sequence

from ..base.source import Where
from ..machine.tracing import Step
from ..objfile.listing import Call, Span, calls, columns, padded, printable, usual_width


def step_rows(steps: Sequence[Step], room: int | None) -> Iterator[list[Span]]:
    """Effects that do not fit in `room` columns go on in further rows."""
    texts = {step.text: printable(step.text.expandtabs(1)) for step in steps}
    width = usual_width(texts.values())
    shown: list[Call] | None = None
    paths: dict[Where | None, list[Call]] = {}
    for step in steps:
        if step.where not in paths:
            paths[step.where] = calls(step.where)
        path = paths[step.where]
        if path != shown:
            news = [call for depth, call in enumerate(path, 1) if path[:depth] != (shown or [])[:depth]]
            for file, line, source in news or path[-1:]:  # none is new on the way back from a Python function
                yield [("faint", printable(f"{os.path.basename(file)}:{line}  ")), ("source", source.lstrip())]
            if not path:
                yield [("faint", "(no source)")]
        shown = path
        effects = [f"{name} = {value if value < 10 else hex(value)}" for name, value in step.changes.items()]
        effects += [f"{kind} {size} at {address:#x}" for kind, address, size in step.accesses]
        address, text = f"    {step.address:08x}  ", padded(texts[step.text], width)
        for index, effect in enumerate(effects):
            separator = ", " if index else "  "
            if room and columns(address + text + separator + effect) > room:
                yield [("faint", address), ("", text)]
                address, text, separator = " " * len(address), " " * width, "  "
            text += separator + effect
        yield [("faint", address), ("", text)]
