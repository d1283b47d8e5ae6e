"""The top of the x87 stack in unicorn, which holds it as an 80-bit float. i386 returns floats there."""

from __future__ import annotations

import math
import struct
from typing import Any

FORMATS = {4: "<f", 8: "<d"}
BIAS = 16383
SPECIAL = 0x7FFF  # the exponent of infinities and NaNs


def prepare(uc: Any) -> None:
    from unicorn import x86_const

    uc.reg_write(x86_const.UC_X86_REG_FPCW, 0x37F)
    uc.reg_write(x86_const.UC_X86_REG_FPTAG, 0xFFFF)


def _move_top(uc: Any, step: int) -> int:
    """Push (-1) or pop (1), and return unicorn's number for the register that this fills or empties."""
    from unicorn.x86_const import UC_X86_REG_FP0, UC_X86_REG_FPSW, UC_X86_REG_FPTAG

    status = uc.reg_read(UC_X86_REG_FPSW)
    old = status >> 11 & 7
    new = (old + step) % 8
    uc.reg_write(UC_X86_REG_FPSW, status & ~0x3800 | new << 11)
    tags = uc.reg_read(UC_X86_REG_FPTAG)
    uc.reg_write(UC_X86_REG_FPTAG, tags | 3 << 2 * old if step > 0 else tags & ~(3 << 2 * new))
    return int(UC_X86_REG_FP0 + (old if step > 0 else new))


def pop(uc: Any, size: int) -> int:
    mantissa, high = uc.reg_read(_move_top(uc, 1))
    sign, exponent = -1.0 if high >> 15 else 1.0, high & SPECIAL
    try:
        if exponent == SPECIAL:
            value = math.nan if mantissa % (1 << 63) else math.inf
        else:
            shift = exponent - BIAS - 63
            value = float(mantissa << shift) if shift >= 0 else mantissa / (1 << -shift)
        packed = struct.pack(FORMATS[size], math.copysign(value, sign))
    except OverflowError:
        packed = struct.pack(FORMATS[size], sign * math.inf)
    return int.from_bytes(packed, "little")


def push(uc: Any, size: int, bits: int) -> None:
    (value,) = struct.unpack(FORMATS[size], (bits % (1 << 8 * size)).to_bytes(size, "little"))
    if math.isfinite(value):
        fraction, exponent = math.frexp(abs(value))
        mantissa, exponent = int(math.ldexp(fraction, 64)), exponent - 1 + BIAS if value else 0
    else:
        mantissa, exponent = 3 << 62 if math.isnan(value) else 1 << 63, SPECIAL
    uc.reg_write(_move_top(uc, -1), (mantissa, (math.copysign(1, value) < 0) << 15 | exponent))
