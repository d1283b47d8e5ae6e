"""Which numbers fit in a Thumb-2 instruction."""

from __future__ import annotations

from ..a32.immediates import MASK

PLAIN = range(4096)  # what addw and subw take
NEAR = range(-255, 4096)
OFFSETS = dict.fromkeys(["ldr", "ldrb", "ldrh", "ldrsb", "ldrsh", "str", "strb", "strh", "pld", "pli"], NEAR)
OFFSETS |= dict.fromkeys(["ldrd", "strd", "vldr", "vstr"], range(-1020, 1024, 4))


def operand(value: int) -> str | None:
    """The last operand of arithmetic for this number, if it is a byte that is shifted, or repeated."""
    value &= MASK
    if value < 256:
        return f"#{value}"
    low, second = value & 0xFF, value >> 8 & 0xFF
    repeated = value in (low * 0x00010001, low * 0x01010101, second * 0x01000100)
    return f"#{value:#x}" if repeated or value // (value & -value) < 256 else None
