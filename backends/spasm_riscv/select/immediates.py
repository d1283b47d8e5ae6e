"""How a number that fits no instruction is built."""

from __future__ import annotations

from spasm.base.numbers import wrap

from ..encoding.fields import IMM12


def build(name: str, value: int, bits: int) -> list[str]:
    """The instructions that put a signed number in a register. All but the first read it too."""
    if value in IMM12:
        return [f"li {name}, {value}"]
    low = wrap(value, 12, True)
    if -(1 << 31) <= value < 1 << 31:
        add = "addiw" if bits == 64 else "addi"
        steps = [f"lui {name}, {value - low >> 12 & 0xFFFFF:#x}"]
        return [*steps, f"{add} {name}, {name}, {low}"] if low else steps
    upper = wrap(value - low, 64, True)
    zeros = (upper & -upper).bit_length() - 1
    steps = [*build(name, upper >> zeros, bits), f"slli {name}, {name}, {zeros}"]
    ways = [[*steps, f"addi {name}, {name}, {low}"] if low else steps]
    if value > 0 and value & value + 1 == 0:  # a mask of low bits
        ways.append([f"li {name}, -1", f"srli {name}, {name}, {64 - value.bit_length()}"])
    return min(ways, key=len)
