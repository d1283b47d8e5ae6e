"""The atomic operations. The memory's type decides the width, and the result is converted as by `mv`."""

from __future__ import annotations

from collections.abc import Callable

from ..base.errors import Error
from ..base.layout import Scalar
from ..ir.code import Label, Reg
from ..lang.values import Place, Value, Variable
from ..target.primitives import Test
from .operands import Operands, Part
from .units import unsigned, width


class AtomicOperations(Part):
    def __init__(self, operands: Operands) -> None:
        super().__init__(operands)
        self.atomics = self.target.atomics(self.out)

    def fence(self) -> None:
        self.atomics.fence("full")

    def shared(self, m: Value) -> tuple[Reg, Scalar]:
        """The address and the type of an atomic operation's memory."""
        if (
            not isinstance(m, Place)
            or m.bits
            or m.unaligned
            or self.operands.written_scalar(m).kind not in ("int", "bool")
        ):
            raise Error("an atomic operation needs memory that is an integer or a pointer, aligned and not a bit-field")
        return self.out.new("lea", self.out.word, self.operands.memory(m)), self.operands.scalar(m)

    def given(self, x: Value, scalar: Scalar) -> Reg:
        """A source, with no sign extended above it. It is a copy, as it cannot be spilled while the operation lasts."""
        value = self.operands.convert(self.operands.register(x, scalar), scalar, unsigned(scalar.size), True)
        return self.operands.new("move", width(scalar), value)

    def deliver(self, d: Variable | Place, old: Reg, scalar: Scalar, held: Scalar) -> None:
        to = self.operands.destination(d)[1]
        if to.kind == "float":
            raise Error(f"this mixes {scalar} with {to}; convert with B.mv afterwards")
        self.operands.write(
            d, self.operands.convert(self.operands.convert(old, held, scalar, True), scalar, to, True), to, to.size != 4
        )

    def load_acquire(self, d: Variable | Place, m: Value) -> None:
        address, scalar = self.shared(m)
        if scalar.size > self.word.size:
            old = self.operands.from_words(self.atomics.load_pair(address), scalar)
            self.atomics.fence("acquire")
        else:
            old = self.atomics.load(unsigned(scalar.size), address)
        self.deliver(d, old, scalar, unsigned(scalar.size))

    def store_release(self, m: Value, a: Value) -> None:
        address, scalar = self.shared(m)
        if scalar.size > self.word.size:
            value = self.given(a, scalar)
            self.change_pair(address, scalar, lambda _: value)
        else:
            self.atomics.store(scalar, address, self.operands.read(a, scalar, False))

    def exchange(self, op: str, d: Variable | Place, m: Value, a: Value) -> None:
        address, scalar = self.shared(m)
        if op == "add" and scalar.kind == "bool":
            raise Error("fetch_add has no meaning on bool_")
        value, plain = self.given(a, scalar), unsigned(scalar.size)
        if scalar.size > self.word.size:
            old = self.change_pair(
                address, scalar, lambda x: self.operands.new("add", 8, x, value) if op == "add" else value
            )
        else:
            old = self.atomics.update(op, plain, address, value)
        self.deliver(d, old, scalar, plain)

    def cas(self, d: Variable | Place, m: Value, expected: Value, new: Value) -> None:
        address, scalar = self.shared(m)
        swap = self.cas_pair if scalar.size > self.word.size else self.atomics.cas
        plain = unsigned(scalar.size)
        self.deliver(d, swap(plain, address, self.given(expected, scalar), self.given(new, scalar)), scalar, plain)

    def cas_pair(self, scalar: Scalar, address: Reg, expected: Reg, new: Reg) -> Reg:
        return self.operands.from_words(
            self.atomics.cas_pair(address, self.operands.wide.regs(expected), self.operands.wide.regs(new)), scalar
        )

    def change_pair(self, address: Reg, scalar: Scalar, change: Callable[[Reg], Reg]) -> Reg:
        again = Label("again")
        self.out.label(again)
        guess = self.operands.from_words(self.atomics.load_pair(address), scalar)
        self.operands.jump_if(Test("ne", 8, self.cas_pair(scalar, address, guess, change(guess)), guess), again)
        return guess
