"""How a number that fits no instruction is built."""

from __future__ import annotations

from spasm.base.numbers import wrap

SMALL = range(-2048, 2048)


def build(name: str, value: int, bits: int) -> list[str]:
    """The instructions that put a signed number in a register. All but the first read it too."""
    if value in SMALL:
        return [f"li {name}, {value}"]
    low = wrap(value, 12, True)
    if -(1 << 31) <= value < 1 << 31:
        add = "addiw" if bits == 64 else "addi"
        return [f"lui {name}, {value - low >> 12 & 0xFFFFF:#x}", *[f"{add} {name}, {name}, {low}"] * bool(low)]
    upper = wrap(value - low, 64, True)
    zeros = (upper & -upper).bit_length() - 1
    ways = [
        [
            *build(name, upper >> zeros, bits),
            f"slli {name}, {name}, {zeros}",
            *[f"addi {name}, {name}, {low}"] * bool(low),
        ]
    ]
    if value > 0 and value & value + 1 == 0:  # a mask of low bits
        ways.append([f"li {name}, -1", f"srli {name}, {name}, {64 - value.bit_length()}"])
    return min(ways, key=len)
