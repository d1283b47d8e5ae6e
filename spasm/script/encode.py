"""`spasm.encode`: instructions to bytes, with no function around them."""

from __future__ import annotations

from ..base.errors import Error, placed_at
from ..base.source import here
from ..plugins import find_target
from ..target.native import cut_short, statements


def encode(target: str, text: str, *, cpu: str | None = None) -> bytes:
    """The bytes of plain instructions, one to a line."""
    with placed_at(here()):
        native = find_target(target, cpu).native
        lines = statements(text, native.comment)
        if not lines:
            raise Error("there is no instruction to encode")
        code, at = bytearray(), 0
        while at < len(lines):
            end = at + 1 + native.governs(lines[at].partition(" ")[0].lower())
            if end > len(lines):
                raise cut_short(lines[at], end - len(lines))
            code += native.encode("; ".join(lines[at:end]))
            at = end
        return bytes(code)
