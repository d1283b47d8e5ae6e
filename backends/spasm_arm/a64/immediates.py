"""Which numbers fit in an instruction, and how the others are built."""

from __future__ import annotations


def arithmetic(value: int) -> str | None:
    """The operand of add, sub or cmp for this number, if there is one."""
    if 0 <= value < 1 << 12:
        return f"#{value}"
    return f"#{value >> 12}, lsl #12" if 0 < value < 1 << 24 and not value & 0xFFF else None


def is_bitmask(value: int, bits: int) -> bool:
    """Whether it is a repeated element that has one run of ones, perhaps rotated."""
    value &= (1 << bits) - 1
    while bits > 2 and value >> bits // 2 == value & (1 << bits // 2) - 1:
        bits //= 2
        value >>= bits
    rotated = value >> 1 | (value & 1) << bits - 1
    return (value ^ rotated).bit_count() == 2


def build(name: str, value: int, bits: int) -> list[str]:
    """The instructions that put a number in a register. All but the first read it too."""
    value &= (1 << bits) - 1
    halves = {shift: value >> shift & 0xFFFF for shift in range(0, bits, 16)}
    fill = max((0, 0xFFFF), key=list(halves.values()).count)  # what movz or movn leaves in the other halfwords
    (shift, half), *rest = [(shift, half) for shift, half in halves.items() if half != fill] or [(0, fill)]
    if rest and is_bitmask(value, bits):
        return [f"orr {name}, {'xzr' if bits == 64 else 'wzr'}, #{value:#x}"]
    first = f"mov{'n' if fill else 'z'} {name}, {_shifted(half ^ fill, shift)}"
    return [first, *(f"movk {name}, {_shifted(half, shift)}" for shift, half in rest)]


def _shifted(half: int, shift: int) -> str:
    return f"#{half:#x}, lsl #{shift}" if shift else f"#{half}"


def is_offset(offset: int, size: int) -> bool:
    """Whether a load or a store of `size` bytes can add it."""
    return -256 <= offset < 256 or (0 <= offset < size << 12 and offset % size == 0)
