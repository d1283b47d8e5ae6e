"""Turns the value of `B.data` into bytes, and the addresses that the linker must fill in."""

from __future__ import annotations

import struct
from collections.abc import Callable, Mapping, Sequence
from functools import cache
from typing import NamedTuple

from ..errors import Error
from ..layout import BitField, Layout, Scalar
from ..types import Array, Record, Signature, Type, bare
from .values import Address, Place, Value


class Data(NamedTuple):
    name: str
    align: int
    contents: bytes  # the rest, up to the symbol's size, is zero
    pointers: list[tuple[int, str, int]]  # offset, symbol, addend


def check_literal(value: float, scalar: Scalar, either_sign: bool) -> int:
    if isinstance(value, float):
        raise Error(f"{value} is a float, but {scalar} is needed here")
    lowest, highest = _limits(scalar, either_sign)
    if not lowest <= value <= highest:
        shown = value if value.bit_length() < 200 else f"a number of {value.bit_length()} bits"
        raise Error(f"{shown} does not fit {scalar}, which holds {scalar.lowest} to {scalar.highest}")
    return value


@cache
def _limits(scalar: Scalar, either_sign: bool) -> tuple[int, int]:
    if either_sign and scalar.kind == "int":
        return -(1 << scalar.bits - 1), (1 << scalar.bits) - 1
    return scalar.lowest, scalar.highest


def check_bit_field(value: float, scalar: Scalar, width: int) -> int:
    if not -(1 << width - 1) <= (whole := check_literal(value, scalar, True)) < 1 << width:
        raise Error(f"{value} does not fit a bit-field of {width} bits")
    return whole


def float_bits(value: float, size: int) -> int:
    if isinstance(value, int) and size == 4 and (extra := value.bit_length() - 53) > 0:
        value = (value >> extra | bool(value % (1 << extra))) << extra  # so that it is rounded once, not twice
    return int.from_bytes(struct.pack("<f" if size == 4 else "<d", float(value)), "little")


def literal_bits(value: float, scalar: Scalar) -> int:
    if scalar.kind != "float":
        return check_literal(value, scalar, True) % (1 << scalar.bits)
    try:
        return float_bits(value, scalar.size)
    except OverflowError:
        raise Error(f"this number is too large for {scalar}") from None


class Initialiser:
    def __init__(self, layout: Layout, value_of: Callable[[object], Value]) -> None:
        self.layout, self.value_of = layout, value_of
        self.contents = bytearray()
        self.pointers: list[tuple[int, str, int]] = []
        self.end = 0  # beyond the type's size when a flexible tail has values

    def put(self, offset: int, data: bytes) -> None:
        self.end = max(self.end, offset + len(data))
        if any(data):
            self.contents += bytes(max(0, offset - len(self.contents)))
            self.contents[offset : offset + len(data)] = data

    def fill(self, kind: Type, offset: int, value: object, path: str, bits: BitField | None = None) -> None:
        if value is None:
            return
        kind = self.layout.resolve(kind)
        if isinstance(kind, Array):
            self.fill_array(kind, offset, value, path)
        elif isinstance(kind, Record):
            self.fill_record(kind, offset, value, path)
        else:
            try:
                self.fill_scalar(kind, offset, value, bits)
            except Error as error:
                raise Error(f"{path}: {error.message}") from None

    def fill_array(self, array: Array, offset: int, value: object, path: str) -> None:
        step = self.layout.size(array.of)
        if not isinstance(value, Sequence) or isinstance(value, str):
            raise Error(f"{path} is {array}, so its value is a list or bytes, not {value!r}")
        if array.length and len(value) > array.length:
            raise Error(f"{path} is {array}, but is given {len(value)} values")
        self.end = max(self.end, offset + step * len(value))
        if isinstance(value, bytes | bytearray):
            if step != 1:
                raise Error(f"{path} is {array}; bytes fill only an array of bytes, so give a list")
            return self.put(offset, bytes(value))
        for index, item in enumerate(value):
            self.fill(array.of, offset + index * step, item, f"{path}[{index}]")

    def fill_record(self, record: Record, offset: int, value: object, path: str) -> None:
        members = self.layout.shape(record).members
        if isinstance(value, list | tuple) and len(value) <= len(members):
            value = dict(zip(members, value, strict=False))
        if not isinstance(value, Mapping):
            raise Error(f"{path} is {record}, so its value is a dict, or a list of up to {len(members)} values")
        if record.kind == "union" and len(value.keys() & dict(record.fields)) > 1:
            raise Error(f"{path} is {record}, so only one of its fields can have a value")
        for name, item in value.items():
            member = self.layout.member(record, name)
            self.fill(member.type, offset + member.offset, item, f"{path}.{name}", member.bits)

    def fill_scalar(self, kind: Type, offset: int, given: object, bits: BitField | None) -> None:
        scalar, value = self.layout.scalar(kind), self.value_of(given)
        if scalar is None:
            raise Error(f"SPASM cannot give {kind} a value")
        if bits and isinstance(value, int | float):
            around = int.from_bytes(self.contents[offset : offset + bits.size], "little")
            field = check_bit_field(value, scalar, bits.width) % (1 << bits.width) << bits.shift
            return self.put(offset, (around | field).to_bytes(bits.size, "little"))
        if isinstance(value, int | float):
            return self.put(offset, literal_bits(value, scalar).to_bytes(scalar.size, "little"))
        if isinstance(value, Place) and decays(value):
            value = Address(value)
        if not isinstance(value, Address) or not isinstance(value.place.base, str) or value.place.terms:
            raise Error("data can hold only numbers, bytes and the addresses of functions and data")
        if bits or scalar.kind != "int" or scalar.size != self.layout.model.word:
            raise Error(f"{kind} cannot hold an address; use a pointer or usize")
        self.pointers.append((offset, value.place.base, value.place.offset))


def decays(place: Place) -> bool:
    """As in C, an array or a function that is read stands for its address."""
    return isinstance(bare(place.type), (Array, Signature))
