"""One Python number as the bits of a scalar or of a bit-field, and back."""

from __future__ import annotations

import math
import operator
import reprlib
import struct
from typing import Any

from ...base.errors import mistake
from ...base.layout import BitField, Scalar
from ...base.numbers import wrap

FLOATS = {4: struct.Struct("<f"), 8: struct.Struct("<d")}
INTS = {Scalar("int", struct.calcsize(f"<{code}"), code.islower()): struct.Struct(f"<{code}") for code in "bBhHiIqQ"}


def plain_int(scalar: Scalar | None, value: Any) -> bytes | None:
    """The bytes of the usual argument, an int that fits. Any other is left to `store_number`, which explains."""
    try:
        return INTS[scalar].pack(value) if scalar and type(value) is int else None
    except (KeyError, struct.error):
        return None


def load_number(data: bytes | bytearray, offset: int, scalar: Scalar, bits: BitField | None = None) -> Any:
    if scalar.kind == "float":
        return FLOATS[scalar.size].unpack_from(data, offset)[0]
    if not bits:
        return int.from_bytes(data[offset : offset + scalar.size], "little", signed=scalar.signed)
    shift, width, size = bits
    return wrap(int.from_bytes(data[offset : offset + size], "little") >> shift, width, scalar.signed)


def store_number(data: bytearray, offset: int, scalar: Scalar, bits: BitField | None, value: Any, name: object) -> None:
    """The str() of `name` is how a message calls the value."""
    if scalar.kind == "float":
        return _store_float(data, offset, scalar, value, name)
    try:
        number = operator.index(value)
    except TypeError:
        raise mistake(f"{name} must be an int, not {reprlib.repr(value)}") from None
    shift, width, size = bits or (0, scalar.bits, scalar.size)
    lowest, highest = scalar.lowest >> scalar.bits - width, min(scalar.highest, (1 << width - scalar.signed) - 1)
    if not lowest <= number <= highest:
        kind = f"bits({scalar}, {width})" if bits else scalar
        raise mistake(f"{name} is {_shown(number)}, which does not fit {kind} ({lowest} to {highest})")
    mask, span = (1 << width) - 1 << shift, slice(offset, offset + size)
    data[span] = (int.from_bytes(data[span], "little") & ~mask | number << shift & mask).to_bytes(size, "little")


def _store_float(data: bytearray, offset: int, scalar: Scalar, value: Any, name: object) -> None:
    try:
        # A NaN may lose bits in Python, so it does not replace one that another member of a union has put here.
        if not (math.isnan(value) and math.isnan(load_number(data, offset, scalar))):
            FLOATS[scalar.size].pack_into(data, offset, float(value))
    except TypeError:
        raise mistake(f"{name} must be a float, not {reprlib.repr(value)}") from None
    except OverflowError:
        raise mistake(f"{name} is {_shown(value)}, which does not fit {scalar}") from None


def _shown(number: object) -> object:
    if isinstance(number, int) and number.bit_length() > 128:
        return f"a number of {number.bit_length()} bits"
    return number
