"""Where a call's arguments and result travel.

A backend turns a signature into a `Convention`. Function entry, calls and `Machine` all read that
one description.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from ..base.layout import Scalar
from ..base.numbers import round_up
from ..base.types import Type
from .code import Register


class Piece(NamedTuple):
    """`size` bytes of a value, from `offset`: in the low end of a register, or on the stack."""

    offset: int
    size: int
    register: Register | None = None
    stack: int = 0  # from the stack pointer as it is just before the call


class Passing(NamedTuple):
    """How one argument or result travels."""

    type: Type
    pieces: tuple[Piece, ...]
    extended: Scalar | None = None  # a narrow integer is promised to arrive converted to this, then to its slot
    indirect: bool = False  # the pieces are those of a pointer to the caller's copy, or to room for the result
    align: int = 1  # what it is aligned to on the stack


class VarArgs(NamedTuple):
    """Where the arguments after a variadic function's named ones are found."""

    registers: dict[str, tuple[Register, ...]]  # those that the named ones left, by bank
    # "words": the integer registers and then the stack are one row of words, and a value may straddle the two.
    # "whole": a value is all in registers or all on the stack, and a later one may still use a register.
    # "in order": likewise, but a bank closes once a value misses it, and an aligned value starts at an even register.
    rule: str


class Convention(NamedTuple):
    params: tuple[Passing, ...]
    result: Passing  # with no pieces for void
    stack_size: int  # the bytes of the arguments that are on the stack
    kept: dict[Register, int]  # the registers that the callee preserves, and how many low bytes of each
    varargs: VarArgs | None = None
    presets: tuple[tuple[Register, int], ...] = ()  # numbers that the caller also passes
    address_back: Register | None = None  # where the callee returns the pointer to an indirect result
    popped: int = 0  # bytes of arguments that the callee removes


class Arguments:
    """Hands out a call's registers and stack space, in order."""

    def __init__(self, word: int, **banks: Sequence[Register]) -> None:
        self.word, self.stack = word, 0
        self.free = {bank: list(registers) for bank, registers in banks.items()}

    def in_register(self, bank: str, offset: int, size: int) -> Piece:
        return Piece(offset, size, self.free[bank].pop(0))

    def on_stack(self, offset: int, size: int, align: int = 1) -> Piece:
        start = round_up(self.stack, max(align, self.word))
        self.stack = start + round_up(size, self.word)
        return Piece(offset, size, None, start)

    def anywhere(self, bank: str, offset: int, size: int) -> Piece:
        return self.in_register(bank, offset, size) if self.free[bank] else self.on_stack(offset, size)
