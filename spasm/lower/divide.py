"""Division by a literal, as a multiplication by its reciprocal (Granlund and Montgomery's method)."""

from __future__ import annotations

from collections.abc import Callable

from ..base.numbers import wrap
from ..ir.code import Reg
from ..target.primitives import Src, exponent

New = Callable[..., Reg]  # does an operation at the width of the division


def quotient(new: New, bits: int, a: Src, b: int, signed: bool) -> Src:
    """`b` is not zero."""
    if not signed:
        return _unsigned(new, bits, a, b % (1 << bits))
    result = _signed(new, bits, a, abs(b))
    return new("sub", 0, result) if b < 0 else result


def remainder(new: New, bits: int, a: Src, b: int, signed: bool) -> Src:
    if not signed and exponent(b % (1 << bits)) is not None:
        return new("and_", a, wrap(b - 1, bits, True))
    return new("sub", a, new("mul", quotient(new, bits, a, b, signed), b))


def _reciprocal(b: int, bits: int, precision: int) -> tuple[int, int]:
    """The smallest factor and shift that divide every number of `precision` bits exactly."""
    shift = 0
    while -(1 << bits + shift) % b > 1 << bits + shift - precision:
        shift += 1
    return -(-(1 << bits + shift) // b), shift


def _shifted(new: New, a: Src, count: int, signed: bool = False) -> Src:
    return new("shr", a, count, signed) if count else a


def _unsigned(new: New, bits: int, a: Src, b: int) -> Src:
    if (power := exponent(b)) is not None:
        return _shifted(new, a, power)
    factor, shift = _reciprocal(b, bits, bits)
    if factor >> bits and not b & 1:  # dividing out the twos first leaves room for the factor
        twos = (b & -b).bit_length() - 1
        a, (factor, shift) = new("shr", a, twos), _reciprocal(b >> twos, bits, bits - twos)
    if factor >> bits:  # the factor's top bit is one more `a`, added in a way that cannot overflow
        high = new("mulhi", a, wrap(factor, bits, True), False)
        return _shifted(new, new("add", new("shr", new("sub", a, high), 1), high), shift - 1)
    return new("mulhi", a, wrap(factor, bits, True), False, shift)


def _signed(new: New, bits: int, a: Src, b: int) -> Src:
    if b == 1:
        return a
    if b == 2:
        return new("shr", new("add", a, new("shr", a, bits - 1)), 1, True)
    sign = new("shr", a, bits - 1, True)
    if power := exponent(b):
        return new("shr", new("add", a, new("shr", sign, bits - power)), power, True)
    factor, shift = _reciprocal(b, bits, bits - 1)
    if not factor >> bits - 1:
        return new("sub", new("mulhi", a, factor, True, shift), sign)
    high = new("add", new("mulhi", a, wrap(factor, bits, True), True), a)
    return new("sub", _shifted(new, high, shift, True), sign)
