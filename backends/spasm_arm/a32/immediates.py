"""Which numbers fit in an instruction, and how the others are built."""

from __future__ import annotations

MASK = 0xFFFFFFFF
# By the name of a load or a store. Only those that reach furthest can also shift an index.
WIDE = range(-4095, 4096)
OFFSETS = dict.fromkeys(["ldr", "str", "ldrb", "strb"], WIDE)
OFFSETS |= dict.fromkeys(["ldrh", "strh", "ldrsh", "ldrsb"], range(-255, 256))
OFFSETS |= dict.fromkeys(["vldr", "vstr"], range(-1020, 1024, 4))


def operand(value: int) -> str | None:
    """The last operand of arithmetic for this number, if it is a byte rotated by an even count."""
    value &= MASK
    if value < 256:
        return f"#{value}"
    return f"#{value:#x}" if any((value << by | value >> 32 - by) & MASK < 256 for by in range(2, 32, 2)) else None


def build(name: str, value: int) -> list[str]:
    """The instructions that put a number in a register. All but the first read it too."""
    for move, moved in (("mov", value), ("mvn", ~value)):
        if small := operand(moved):
            return [f"{move} {name}, {small}"]
    high, low = divmod(value & MASK, 1 << 16)
    return [f"movw {name}, #{low:#x}", *[f"movt {name}, #{high:#x}"] * bool(high)]


def steps(op: str, d: str, a: str, amount: int) -> list[str]:
    """Add or subtract any amount that is not negative, a byte at a time, with no other register."""
    shift = max(0, amount.bit_length() - 7) & ~1
    part = amount >> shift << shift
    return [f"{op} {d}, {a}, {operand(part)}", *(steps(op, d, d, amount - part) if amount > part else ())]
