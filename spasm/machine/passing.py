"""Moves the bytes of arguments and results in and out of the registers and the stack, as a `Convention` says."""

from __future__ import annotations

from typing import TYPE_CHECKING

from ..abi import Convention, Passing
from ..lang.layout import Layout, wrap
from .emulator import Emulator
from .memory import Memory

if TYPE_CHECKING:
    from ..target import Target

CALLER_FRAME = 256  # bytes of stack above the arguments


class Caller:
    """Plays both sides of a call. `stack` is always the stack pointer just before the call instruction."""

    def __init__(self, target: Target, layout: Layout, memory: Memory, cpu: Emulator) -> None:
        self.target, self.layout, self.memory, self.cpu = target, layout, memory, cpu
        self.pushed = 0 if target.link else target.word

    def enter(self, convention: Convention, arguments: list[bytes], back: int) -> int:
        """Do what a call does, short of the jump. Returns `stack`."""
        stack = (self.memory.stack.end - CALLER_FRAME - convention.stack_size) & -self.target.stack_align
        for passing, data in zip(convention.params, arguments, strict=True):
            self.put(passing, data, stack)
        self.cpu.set(self.target.sp, stack - self.pushed)
        if self.target.link:
            self.cpu.set(self.target.link, back)
        else:
            self.memory.write(stack - self.pushed, back.to_bytes(self.pushed, "little"))
        return stack

    def return_address(self) -> int:
        """At a function's first instruction, where it will return to."""
        if self.target.link:
            return self.cpu.get(self.target.link)
        sp = self.cpu.get(self.target.sp)
        inside = self.memory.stack.address <= sp <= self.memory.stack.end - self.pushed
        return int.from_bytes(self.memory.read(sp, self.pushed), "little") if inside else 0

    def leave(self) -> int:
        """Do what a return does, short of the jump. Returns `stack`."""
        stack = self.cpu.get(self.target.sp) + self.pushed
        if self.pushed:
            self.cpu.set(self.target.sp, stack)
        return stack

    def put(self, passing: Passing, data: bytes, stack: int) -> None:
        pieces = passing.pieces
        scalar, word = self.layout.scalar(passing.type), self.target.word
        if passing.extended and scalar and scalar.size < word:
            value = int.from_bytes(data, "little", signed=scalar.signed)
            value = wrap(value, passing.extended.bits, passing.extended.signed)
            data, pieces = wrap(value, 8 * word, False).to_bytes(word, "little"), (pieces[0]._replace(size=word),)
        for offset, size, register, at in pieces:
            if register:
                self.cpu.set(register, int.from_bytes(data[offset : offset + size], "little"))
            else:
                self.memory.write(stack + at, data[offset : offset + size])

    def take(self, passing: Passing, stack: int) -> bytes:
        data = bytearray(self.layout.size(passing.type))
        for offset, size, register, at in passing.pieces:
            if register:
                data[offset : offset + size] = wrap(self.cpu.get(register), 8 * size, False).to_bytes(size, "little")
            else:
                data[offset : offset + size] = self.memory.read(stack + at, size)
        return bytes(data)
