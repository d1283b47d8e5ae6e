"""Moves the bytes of arguments and results in and out of the registers and the stack, as a `Convention` says.

Bits that a convention leaves undefined get junk, so code that trusts them gives a wrong result.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

from ..base.errors import mistake
from ..base.layout import Layout
from ..base.limits import MAX_STACK_ARGUMENTS, beyond
from ..base.numbers import wrap
from ..ir.abi import Convention, Passing, Piece
from ..ir.code import Register
from ..target.target import Target
from .engines.engine import SLOT, Batch, Engine
from .values.marshal import Value
from .values.memory import JUNK, PAGE, Memory

CALLER_FRAME = PAGE  # bytes of stack above the arguments
JUNK_BITS = int.from_bytes(JUNK[:64], "little")


class Call(NamedTuple):
    stack: int
    result_address: int | None  # where an indirect result goes; the callee need not keep this in a register


class Entry(NamedTuple):
    """What is the same at every call of one convention."""

    convention: Convention
    stack: int
    memory: bytes  # from a page below `stack` to the top
    registers: Batch
    register_bytes: bytes
    slots: list[tuple[int, int]]  # the arguments that simply fill the start of a register, each with its place there
    others: list[int]  # the positions of the arguments that are passed in any other way


class Caller:
    """Plays both sides of a call. `stack` is always the stack pointer just before the call instruction."""

    def __init__(self, target: Target, layout: Layout, memory: Memory, cpu: Engine) -> None:
        self.target, self.layout, self.memory, self.cpu = target, layout, memory, cpu
        self.pushed = target.pushed

    # As the caller

    def entry(self, convention: Convention, back: int) -> Entry:
        target, top = self.target, self.memory.stack.end
        align = max([target.stack_align, *(passing.align for passing in convention.params)])
        stack = (top - CALLER_FRAME - convention.stack_size) & -align
        if (size := max(convention.stack_size, align)) > MAX_STACK_ARGUMENTS:
            raise mistake(f"on a Machine's stack this call takes {beyond(size, MAX_STACK_ARGUMENTS)}; pass a pointer")
        size = top - stack + PAGE
        memory = bytearray((JUNK * (size // len(JUNK) + 1))[:size])
        fixed = {target.sp: stack - self.pushed, **dict(convention.presets)}
        if target.link:
            fixed[target.link] = back
        else:
            memory[PAGE - self.pushed : PAGE] = back.to_bytes(self.pushed, "little")
        registers = self.cpu.batch(list(dict.fromkeys([*target.general_registers, *fixed])))
        places = {register: SLOT * n for n, register in enumerate(registers.registers)}
        contents = bytearray(JUNK[: SLOT * len(places)])
        for register, number in fixed.items():
            contents[places[register] : places[register] + SLOT] = number.to_bytes(SLOT, "little")
        homes = list(enumerate(map(self._plain_register, convention.params)))
        slots = [(n, places[home]) for n, home in homes if home]
        others = [n for n, home in homes if not home]
        return Entry(convention, stack, bytes(memory), registers, bytes(contents), slots, others)

    def _plain_register(self, passing: Passing) -> Register | None:
        """The integer register whose first bytes are all of an argument, with no rule for the rest."""
        size, register = self.layout.size(passing.type), passing.pieces[0].register if passing.pieces else None
        widened = size < self.target.word and (passing.extended or size < self.target.emulation.promoted)
        whole = len(passing.pieces) == 1 and passing.pieces[0].size == size and not passing.indirect
        return register if register and register.bank == "int" and whole and not widened else None

    def enter(self, entry: Entry, arguments: list[bytes], values: Sequence[Value]) -> Call:
        """Do what a call does, short of the jump."""
        convention, stack, contents = entry.convention, entry.stack, bytearray(entry.register_bytes)
        self.cpu.reset()
        self.memory.frame = stack + convention.stack_size
        self.memory.write(stack - PAGE, entry.memory)
        for n, at in entry.slots:
            contents[at : at + len(arguments[n])] = arguments[n]
        entry.registers.write(bytes(contents))
        for n in entry.others:
            if (passing := convention.params[n]).indirect:
                self.memory.write(self._lend(passing, values[n].name, stack), arguments[n])
            else:
                self._put(passing, arguments[n], stack, self.target.emulation.promoted)
        return Call(stack, self._lend(convention.result, "the result", stack) if convention.result.indirect else None)

    def result(self, passing: Passing, call: Call) -> bytes:
        if call.result_address is None:
            return self.take(passing, call.stack)
        return self.memory.read(call.result_address, self.layout.size(passing.type))

    def _lend(self, passing: Passing, name: str, stack: int) -> int:
        """Make room for an indirect value, and pass its address."""
        address = self.memory.allocate(self.layout.size(passing.type), self.layout.align(passing.type), name)
        self._scatter(passing.pieces, address.to_bytes(self.target.word, "little"), stack)
        return address

    # As the callee

    def return_address(self) -> int:
        """At a function's first instruction, where it will return to."""
        if self.target.link:
            return self.cpu.get(self.target.link)
        sp = self.cpu.get(self.target.sp)
        if self.memory.forbids(sp, self.pushed, "look"):  # any memory will do: a task has a stack of its own
            return 0
        return int.from_bytes(self.memory.read(sp, self.pushed), "little")

    def stack(self) -> int:
        """At a function's first instruction, what the stack pointer was just before the call."""
        return self.cpu.get(self.target.sp) + self.pushed

    def leave(self, convention: Convention, data: bytes, stack: int, spoil: Callable[[int], None]) -> None:
        """Do what a return of these bytes does, short of the jump."""
        address = self._pointer(convention.result, stack) if convention.result.indirect else None
        spoil(stack)
        if address is not None:
            self.memory.write(address, data)
            if convention.address_back:
                self.cpu.set(convention.address_back, address)
        else:
            self._put(convention.result, data, stack)
        self.cpu.set(self.target.sp, stack + convention.popped)

    # As the caller or the callee

    def take(self, passing: Passing, stack: int) -> bytes:
        size = self.layout.size(passing.type)
        if passing.indirect:
            return self.memory.read(self._pointer(passing, stack), size)
        return self._gather(passing.pieces, size, stack)

    def _pointer(self, passing: Passing, stack: int) -> int:
        return int.from_bytes(self._gather(passing.pieces, self.target.word, stack), "little")

    def _put(self, passing: Passing, data: bytes, stack: int, promoted: int = 0) -> None:
        pieces = passing.pieces
        word = self.target.word
        scalar = self.layout.scalar(passing.type) if len(data) < word else None
        if passing.extended and scalar:
            value = int.from_bytes(data, "little", signed=scalar.signed)
            value = wrap(value, passing.extended.bits, passing.extended.signed)
            data, pieces = wrap(value, 8 * word, False).to_bytes(word, "little"), (pieces[0]._replace(size=word),)
        elif scalar and scalar.size < promoted:
            value = int.from_bytes(data, "little", signed=scalar.signed)
            data = value.to_bytes(promoted, "little", signed=scalar.signed)
            pieces = (pieces[0]._replace(size=promoted),)
        self._scatter(pieces, data, stack)

    def _scatter(self, pieces: tuple[Piece, ...], data: bytes, stack: int) -> None:
        for offset, size, register, at in pieces:
            if register:
                width = max(register.size, size)
                bits = JUNK_BITS << 8 * size | int.from_bytes(data[offset : offset + size], "little")
                self.cpu.set(register, bits & (1 << 8 * width) - 1, size)
            else:
                self.memory.write(stack + at, data[offset : offset + size])

    def _gather(self, pieces: tuple[Piece, ...], total: int, stack: int) -> bytes:
        if len(pieces) == 1 and pieces[0].size == total and (register := pieces[0].register):  # as most results are
            return self.cpu.get(register, total).to_bytes(total, "little")
        data = bytearray(total)
        for offset, size, register, at in pieces:
            if register:
                data[offset : offset + size] = self.cpu.get(register, size).to_bytes(size, "little")
            else:
                data[offset : offset + size] = self.memory.read(stack + at, size)
        return bytes(data)
