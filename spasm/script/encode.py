"""`spasm.encode`: instructions to bytes, with no function around them."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

from ..base.errors import Error, placed_at
from ..base.source import here
from ..plugins import find_target
from ..target.native import InstructionSet, cut_short, statements
from ..target.rehearsal import ahead


def encode(target: str, text: str, *, cpu: str | None = None) -> bytes:
    """The bytes of plain instructions, one to a line."""
    with placed_at(here()):
        native = find_target(target, cpu).native
        lines = statements(text, native.comment)
        if not lines:
            raise Error("there is no instruction to encode")
        code = bytearray()
        with ahead(partial(native.encode, "; ".join(group)) for group, _ in _groups(lines, native)):
            for group, missing in _groups(lines, native):
                if missing:
                    raise cut_short(group[0], missing)
                code += native.encode("; ".join(group))
        return bytes(code)


def _groups(lines: list[str], native: InstructionSet) -> Iterator[tuple[list[str], int]]:
    """Each instruction with those that it governs, and how many of them are missing."""
    at = 0
    while at < len(lines):
        end = at + 1 + native.governs(lines[at].partition(" ")[0].lower())
        yield lines[at:end], max(end - len(lines), 0)
        at = end
