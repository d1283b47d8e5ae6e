"""What values and operations mean, with no machine under them."""

import operator
from typing import NamedTuple


class Undefined(Exception):
    """The program has no one right result, or takes too long to reach it."""


def wrap(kind, value):
    if not isinstance(value, int):  # an address
        return value
    bits = 8 * kind.size
    value %= 1 << bits
    return value - (1 << bits) if kind.signed and value >> bits - 1 else value


def divide(a, b, bits):
    if b == 0 or (bits >= 32 and (a, b) == (-1 << bits - 1, -1)):
        raise Undefined("the CPU decides this division")
    return -(-a // b) if (a < 0) != (b < 0) else a // b


def digits(a, bits):
    return f"{a % (1 << bits):0{bits}b}"


def turn(a, count, bits):
    return int((digits(a, bits) * 2)[count % bits :][:bits], 2)


def plainly(function):
    return lambda *values: function(*values[:-1])


# Each takes its sources, then the destination's width.
BINARY = {name: plainly(getattr(operator, name)) for name in ["add", "sub", "mul", "and_", "or_", "xor"]} | {
    "min": plainly(min),
    "max": plainly(max),
    "mulhi": lambda a, b, bits: a * b >> bits,
    "div": divide,
    "rem": lambda a, b, bits: a - divide(a, b, bits) * b,
    "shl": lambda a, b, bits: a << b % bits,
    "shr": lambda a, b, bits: a >> b % bits,
    "rol": turn,
    "ror": lambda a, b, bits: turn(a, -b, bits),
}
UNARY = {
    "mv": lambda a, bits: a,
    "neg": plainly(operator.neg),
    "not_": plainly(operator.invert),
    "abs": plainly(abs),
    "clz": lambda a, bits: (digits(a, bits) + "1").index("1"),
    "ctz": lambda a, bits: (digits(a, bits)[::-1] + "1").index("1"),
    "popcnt": lambda a, bits: digits(a, bits).count("1"),
    "bswap": lambda a, bits: int.from_bytes(int(digits(a, bits), 2).to_bytes(bits // 8, "little"), "big"),
}
TESTS = {"eq": "==", "ne": "!=", "lt": "<", "le": "<=", "gt": ">", "ge": ">="}


def read(operand):
    return operand.read() if isinstance(operand, Value) else operand


class Value:
    """Something that is worked out when the program runs: a condition, an index or an address."""

    def __init__(self, read):
        self.read = read

    def __and__(self, other):
        return Value(lambda: read(self) and read(other))

    def __or__(self, other):
        return Value(lambda: read(self) or read(other))

    def __invert__(self):
        return Value(lambda: not read(self))


def lazily(function):
    return lambda a, b: Value(lambda: function(read(a), read(b)))


for _name in [*TESTS, "add", "sub"]:
    setattr(Value, f"__{_name}__", lazily(getattr(operator, _name)))


class Bits(NamedTuple):
    """The type of an address or a vector. A float, too, is only ever moved as its bits."""

    size: int
    signed: bool = False


def size_of(kind):
    if hasattr(kind, "of"):
        return size_of(kind.of) * (kind.lanes if hasattr(kind, "lanes") else kind.length)
    return getattr(kind, "size", 4)  # a pointer is never stored, so any size will do


class Place(Value):
    """A variable or memory. `find` gives the dict of bytes that holds it and its first key, which is its address."""

    def __init__(self, kind, find=None):
        cells = {}
        self.type, self.find = kind, find or (lambda: (cells, 0))
        self.kind = kind if hasattr(kind, "signed") else Bits(size_of(kind))

    def read(self):
        cells, key = self.find()
        found = [cells.get(key + at) for at in range(self.kind.size)]
        if None in found:
            raise Undefined("read before it is written")
        return wrap(self.kind, int.from_bytes(bytes(found), "little")) if isinstance(found[0], int) else found[0]

    def write(self, value):
        """An address has no bytes to show, so each byte holds all of it."""
        (cells, key), size = self.find(), self.kind.size
        found = (value % (1 << 8 * size)).to_bytes(size, "little") if isinstance(value, int) else [value] * size
        cells.update(enumerate(found, key))

    def fill(self, value):
        """Give it a first value, which nests as its type does."""
        if not isinstance(value, list):
            return self.write(value)
        for index, item in enumerate(value):
            self[index].fill(item)

    def __getitem__(self, index):
        is_array = hasattr(self.type, "length")
        element = self.type.of if is_array else self.type.to

        def find():
            cells, key = self.find() if is_array else self.read()
            if is_array and not 0 <= read(index) < self.type.length:
                raise Undefined("outside its array")
            return cells, key + read(index) * size_of(element)

        return Place(element, find)
