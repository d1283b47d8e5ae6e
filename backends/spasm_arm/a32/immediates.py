"""Which numbers fit in an instruction, and how the others are built."""

from __future__ import annotations

from collections.abc import Callable

MASK = 0xFFFFFFFF
# The offsets that each load and store can add to its base. Only those with `WIDE` ones can also shift an index.
WIDE = range(-4095, 4096)
OFFSETS = dict.fromkeys(["ldr", "str", "ldrb", "strb", "pld", "pldw", "pli"], WIDE)
OFFSETS |= dict.fromkeys(["ldrh", "strh", "ldrsh", "ldrsb", "ldrd", "strd"], range(-255, 256))
OFFSETS |= dict.fromkeys(["vldr", "vstr"], range(-1020, 1024, 4))


def operand(value: int) -> str | None:
    """The last operand of arithmetic for this number, if it is a byte rotated by an even count."""
    value &= MASK
    if value < 256:
        return f"#{value}"
    return f"#{value:#x}" if rotation(value) else None


def build(name: str, value: int, operand: Callable[[int], str | None] = operand) -> list[str]:
    """The instructions that put a number in a register. All but the first read it too."""
    for move, moved in (("mov", value), ("mvn", ~value)):
        if small := operand(moved):
            return [f"{move} {name}, {small}"]
    high, low = divmod(value & MASK, 1 << 16)
    movw = f"movw {name}, #{low:#x}"
    return [movw, f"movt {name}, #{high:#x}"] if high else [movw]


def add_in_steps(op: str, d: str, a: str, amount: int) -> list[str]:
    """Add or subtract any amount that is not negative, a byte at a time, with no other register."""
    shift = max(0, amount.bit_length() - 7) & ~1
    part = amount >> shift << shift
    return [f"{op} {d}, {a}, {operand(part)}", *(add_in_steps(op, d, d, amount - part) if amount > part else ())]


def rotation(value: int) -> int | None:
    """The least rotation to the right by which a byte makes this word."""
    return next((by for by in range(0, 32, 2) if (value << by | value >> 32 - by) & MASK < 256), None)


def fills_lanes(value: int, bits: int, with_ones: bool = True) -> bool:
    """Whether NEON can put this number in each lane. Only a move can have ones below the byte."""
    if not 0 <= value < 1 << bits:
        return False
    if bits == 64:
        return set(value.to_bytes(8, "little")) <= {0, 0xFF}
    among_zeros = any(not value & ~(0xFF << shift) for shift in range(0, bits, 8))
    return among_zeros or (with_ones and bits == 32 and (value & ~0xFF00 == 0xFF or value & ~0xFF0000 == 0xFFFF))
