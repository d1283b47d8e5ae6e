"""The floats that fit in an instruction: a sign, three bits of exponent and four of fraction."""

from __future__ import annotations

import struct

FLOAT_IMMEDIATES = {n / 16 * 2.0**power for n in range(16, 32) for power in range(-3, 5)}


def float_immediate(size: int, bits: int) -> str | None:
    """The operand that moves the float with these bits, if there is one."""
    (value,) = struct.unpack("<f" if size == 4 else "<d", (bits % (1 << 8 * size)).to_bytes(size, "little"))
    return f"#{value}" if abs(value) in FLOAT_IMMEDIATES else None
