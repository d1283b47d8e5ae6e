"""Relocations as data: a formula for a value, and the bits of an instruction or word that take it.

A backend describes each of its relocations once. The assembler uses the description for branches,
and `Machine` for loading. Where a target's files have no room for addends, each is kept in its
relocation's field, just as a value would be.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

from ..base.numbers import wrap

THREAD_LOCAL = "thread-local storage"


class Site(NamedTuple):
    """The terms of the ELF ABIs' formulas."""

    S: int  # the symbol's address
    A: int  # the addend
    P: int  # the address being patched
    G: int = 0  # the address of the symbol's entry in the global offset table
    GOT: int = 0  # the address of the global offset table
    V: int = 0  # what the patched bytes hold so far
    before: bytes = b""  # in code, the two bytes before the patched ones
    function: bool = False  # whether the symbol is known to be one
    onward: bytes = b""  # the first few bytes from the patched address on
    earlier: int = 0  # the value of an earlier relocation at the same address


class Field(NamedTuple):
    """Where a value goes in `size` little-endian bytes, and which values fit."""

    size: int
    runs: tuple[tuple[int, int, int], ...]  # (lowest bit in the value, bit count, lowest bit in the bytes)
    fits: range | None = None  # None: any value, cut to the runs
    adjust: Callable[[int], int] | None = None  # applied to a value that fits, before it is cut
    undo: Callable[[int], int] | None = None  # the inverse of `adjust`, for reading
    opcode: tuple[int, int] = (0, 0)  # a mask of other bits to change, and their new value

    def holds(self, value: int) -> bool:
        return self.fits is None or value in self.fits

    def write(self, data: bytearray, at: int, value: int) -> None:
        if self.adjust:
            value = self.adjust(value)
        word = int.from_bytes(data[at : at + self.size], "little") & ~self.opcode[0] | self.opcode[1]
        for low, count, to in self.runs:
            mask = (1 << count) - 1
            word = word & ~(mask << to) | (value >> low & mask) << to
        data[at : at + self.size] = word.to_bytes(self.size, "little")

    def read(self, data: bytes | bytearray, at: int) -> int:
        """The inverse of `write`. The highest bit that is kept gives the sign."""
        word = int.from_bytes(data[at : at + self.size], "little")
        value = sum((word >> to & (1 << count) - 1) << low for low, count, to in self.runs)
        value = wrap(value, max((low + count for low, count, _ in self.runs), default=1), True)
        return self.undo(value) if self.undo else value


class Veneer(NamedTuple):
    """A detour for a jump that cannot change the CPU's state, which the low bit of a function's address gives."""

    state: int  # the low address bit of the functions that need no detour
    code: bytes  # jumps to the address that follows it
    addend: int  # the addend of a jump to the very start of its symbol
    marker: str  # the mapping symbol of its code


class Relocation(NamedTuple):
    name: str
    number: int
    formula: Callable[[Site], int]
    field: Field
    spelling: str = "{}"  # how GNU as writes a symbol with it
    blank: str = "0"  # the operand that the encoder is given in the symbol's stead
    got: bool = False  # the symbol needs an entry in the global offset table
    follows: bool = False  # its symbol labels another relocation, and it takes that one's value
    jumps: bool = False  # it is a call or a jump, so a trap may stand in for a null that it cannot reach
    if_missing: Relocation | None = None  # the one to apply in its stead, if its symbol is weak and undefined
    refused: str = ""  # what it is for, if SPASM cannot apply it
    pads: bool = False  # its addend counts bytes of padding, to be cut to those that align what follows
    choose: Callable[[Site], Relocation] | None = None  # the one to apply in its stead
    veneer: Veneer | None = None


class Form(NamedTuple):
    """One encoding of an instruction that names an address. `at` is where the relocation applies."""

    code: bytes
    relocation: Relocation
    at: int = 0
    bias: int = 0  # added to the addend
    text: str | None = None  # the instruction's text, where this form is spelt differently
    more: tuple[tuple[Relocation, int, int], ...] = ()  # further relocations of the symbol, each with `at` and `bias`


def signed(bits: int, step: int = 1) -> range:
    return range(-(1 << bits - 1), 1 << bits - 1, step)


def whole(size: int, fits: range | None = None) -> Field:
    return Field(size, ((0, 8 * size, 0),), fits)


def either(bits: int) -> range:
    """What fits as signed or as unsigned."""
    return range(-(1 << bits - 1), 1 << bits)


def mark(name: str, number: int) -> Relocation:
    """One that patches nothing."""
    return Relocation(name, number, absolute, Field(0, ()))


def rewrite(size: int, bits: int, mask: int = -1) -> Relocation:
    """For `if_missing`: one that takes no value, and replaces an instruction, or the bits of it under a mask."""
    return Relocation("", 0, absolute, Field(size, (), opcode=(mask, bits)))


def refused(purpose: str, prefix: str, first: int, names: str) -> list[Relocation]:
    """Some that are known only so that an error can name them. They are numbered from `first` on."""
    return [mark(prefix + name, n)._replace(refused=purpose) for n, name in enumerate(names.split(), first)]


def absolute(site: Site) -> int:
    return site.S + site.A


def relative(site: Site) -> int:
    return site.S + site.A - site.P


def got_relative(site: Site) -> int:
    return site.G + site.A - site.P


def got_offset(site: Site) -> int:
    return site.G + site.A - site.GOT


def from_got(site: Site) -> int:
    return site.S + site.A - site.GOT


def to_got(site: Site) -> int:
    return site.GOT + site.A - site.P
