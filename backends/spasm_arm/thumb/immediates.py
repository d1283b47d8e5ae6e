"""Which numbers fit in a Thumb-2 instruction."""

from __future__ import annotations

from ..a32.immediates import MASK
from .encoding.operands import modified_immediate

IMM12 = range(4096)  # what addw and subw take
# The offsets that each load and store can add to its base.
OFFSETS = dict.fromkeys(
    ["ldr", "ldrb", "ldrh", "ldrsb", "ldrsh", "str", "strb", "strh", "pld", "pli"], range(-255, 4096)
)
OFFSETS |= dict.fromkeys(["ldrd", "strd", "vldr", "vstr"], range(-1020, 1024, 4))


def operand(value: int) -> str | None:
    """The last operand of arithmetic for this number, if it is a byte that is shifted, or repeated."""
    value &= MASK
    if value < 256:
        return f"#{value}"
    return None if modified_immediate(value) is None else f"#{value:#x}"
