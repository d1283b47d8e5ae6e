"""Turns the value of `B.data` into bytes, and the addresses that the linker must fill in."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

from ..base.errors import Error
from ..base.layout import BitField, Layout, Scalar
from ..base.limits import MAX_DATA, beyond, shown
from ..base.numbers import float_bits
from ..base.types import Array, Pointer, Record, Signature, Type, Vector, bare, bool_
from .values import Address, Place, Value


@dataclass(frozen=True)
class Relative:
    """What `B.relative` gives."""

    to: tuple[str, int]  # a symbol and an addend
    _as_operand = "; only data can hold it"

    def __repr__(self) -> str:
        return "B.relative(...)"


Distance = tuple[int, int, tuple[str, int]]  # the offset and the size of a field, and what its `Relative` is to


class Data(NamedTuple):
    name: str
    align: int
    contents: bytes | bytearray  # the rest, up to the symbol's size, is zero
    pointers: list[tuple[int, str, int]]  # offset, symbol, addend
    distances: list[Distance]


def check_literal(value: float, scalar: Scalar, either_sign: bool) -> int:
    if isinstance(value, float):
        raise Error(f"{value} is a float, but {scalar} is needed here")
    lowest, highest = _limits(scalar, either_sign)
    if not lowest <= value <= highest:
        raise Error(f"{shown(value)} does not fit {scalar}, which holds {scalar.lowest} to {scalar.highest}")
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


def literal_bits(value: float, scalar: Scalar) -> int:
    if scalar.kind != "float":
        return check_literal(value, scalar, True) % (1 << scalar.bits)
    try:
        return float_bits(value, scalar.size)
    except OverflowError:
        raise Error(f"this number is too large for {scalar}") from None


class Initialiser:
    def __init__(self, layout: Layout, value_of: Callable[[object], Value], size: int, stored: int) -> None:
        """`size` is that of the type, and `stored` counts the bytes of the object's earlier data."""
        self.layout, self.value_of, self.stored = layout, value_of, stored
        self.contents = bytearray()
        self.pointers: list[tuple[int, str, int]] = []
        self.distances: list[Distance] = []
        self.end = size  # where the item ends, which is further if a flexible tail has values
        self.effects = 0  # how many values so far were not zero, or lengthened the item
        # The lists and dicts that had no such effect, so that [[0] * n] * n takes 2n steps.
        self.blank: dict[tuple[int, int], object] = {}

    def store(self) -> None:
        """Note a value that is not zero, so that the whole item takes room in the file."""
        self.effects += 1
        if self.stored + self.end > MAX_DATA:
            raise too_much_data(self.stored + self.end)

    def put(self, offset: int, data: bytes | bytearray) -> None:
        if data.count(0) < len(data):
            self.store()
            self.contents += bytes(max(0, offset - len(self.contents)))
            self.contents[offset : offset + len(data)] = data

    def fill(self, kind: Type, offset: int, value: object, path: str, bits: BitField | None = None) -> None:
        if value is None:
            return
        kind = self.layout.resolve(kind)
        if type(kind) is Vector and kind.of != bool_:  # it is given by its lanes; a mask is one number
            return self.fill_array(Array(kind.of, kind.lanes), offset, value or [], path)
        if not isinstance(kind, (Array, Record)):
            try:
                return self.fill_scalar(kind, offset, value, bits)
            except Error as error:
                raise Error(f"{path}: {error.message}") from None
        key, effects = (id(kind), id(value)), self.effects
        if key in self.blank or (type(value) is int and value == 0):
            return
        if isinstance(kind, Array):
            self.fill_array(kind, offset, value, path)
        else:
            self.fill_record(kind, offset, value, path)
        if effects == self.effects:
            self.blank[key] = value  # an id is its value's alone only while that lives

    def fill_array(self, array: Array, offset: int, value: object, path: str) -> None:
        step = self.layout.size(array.of)
        if isinstance(value, Mapping) and not value:
            return
        if not isinstance(value, Sequence) or isinstance(value, str):
            raise Error(f"{path} is {array}, so its value is a list or bytes, not {shown(value)}")
        if isinstance(value, range) and value[MAX_DATA:]:  # it may be too long even for len
            raise Error(f"{path} is given more than {MAX_DATA:,} values, which is the limit")
        if array.length and len(value) > array.length:
            raise Error(f"{path} is {array}, but is given {len(value)} values")
        if value and not array.length:
            self.end, self.effects = max(self.end, offset + step * len(value)), self.effects + 1
        if isinstance(value, bytes | bytearray):
            if step != 1:
                raise Error(f"{path} is {array}; bytes fill only an array of bytes, so give a list")
            return self.put(offset, value)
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
        if isinstance(given, (list, tuple, dict)):
            raise Error(f"{kind} takes one value, not {shown(given)}")
        scalar, value = self.layout.scalar(kind), given if isinstance(given, Relative) else self.value_of(given)
        if scalar is None:
            raise Error(f"SPASM cannot give {kind} a value")
        if isinstance(value, Address) and value.place.base is None and not value.place.terms:  # as a device's is
            value = value.place.offset
        if isinstance(value, Relative):
            if bits or scalar.kind != "int" or scalar.size < 4 or isinstance(bare(kind), Pointer):
                raise Error(f"{'a bit-field' if bits else kind} cannot hold a distance; use i32")
            self.store()
            return self.distances.append((offset, scalar.size, value.to))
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
        self.store()
        self.pointers.append((offset, value.place.base, value.place.offset))


def too_much_data(size: int) -> Error:
    return Error(
        f"with this, what the object stores takes {beyond(size, MAX_DATA)}; "
        "data that is all zeros and not const goes in .bss, which does not count"
    )


def decays(place: Place) -> bool:
    """As in C, an array or a function that is read stands for its address."""
    return isinstance(bare(place.type), (Array, Signature))
