"""Atomic operations. A backend gives C11's usual mapping for its CPU, so that they pair with C's own.

The defaults are those of a CPU with barriers, and with a load-reserved and a store-conditional.
Each takes its address in a register; a result is extended as a load's is.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable

from ..base.errors import Error
from ..base.layout import Scalar
from ..ir.code import Label, Mem, Reg
from .primitives import Src, Test
from .selector import Selector


class Atomics(ABC):
    def __init__(self, out: Selector) -> None:
        self.out = out

    @abstractmethod
    def fence(self, kind: str) -> None:
        """`kind` is "full", "acquire" (after a load) or "release" (before a store)."""

    def load(self, scalar: Scalar, address: Reg) -> Reg:
        value = self.out.new("load", max(scalar.size, 4), Mem(address), scalar)
        self.fence("acquire")
        return value

    def store(self, scalar: Scalar, address: Reg, a: Src) -> None:
        self.fence("release")
        self.out.store(scalar.size, Mem(address), a)

    def update(self, op: str, scalar: Scalar, address: Reg, a: Reg) -> Reg:
        """`op` is "xchg" or "add". This and `cas` return the old value; they are given unsigned types."""
        size = max(scalar.size, 4)
        return self.retry(scalar.size, address, lambda old, _: a if op == "xchg" else self.out.new("add", size, old, a))

    def cas(self, scalar: Scalar, address: Reg, expected: Reg, new: Reg) -> Reg:
        def change(old: Reg, give_up: Label) -> Reg:
            self.out.branch(Test("ne", max(scalar.size, 4), old, expected), give_up)
            return new

        return self.retry(scalar.size, address, change)

    def retry(self, size: int, address: Reg, change: Callable[[Reg, Label], Reg]) -> Reg:
        """Load, change and store, until nobody else has stored in between."""
        out, again, done = self.out, Label("retry"), Label("done")
        self.around_pair()
        out.label(again)
        start = len(out.code)
        old = self.load_reserved(size, address)
        failed = self.store_conditional(size, address, change(old, done))
        for ins in out.code[start:]:
            ins.unspillable = True
        out.branch(Test("ne", 4, failed, 0), again)
        out.label(done)
        self.around_pair()
        return old

    def load_reserved(self, size: int, address: Reg) -> Reg:
        raise NotImplementedError

    def store_conditional(self, size: int, address: Reg, a: Reg) -> Reg:
        """Returns 0 if it stored."""
        raise NotImplementedError

    def around_pair(self) -> None:
        """Any barrier that makes the pair sequentially consistent."""
        return None

    def load_pair(self, address: Reg) -> list[Reg]:
        """This and `cas_pair` are for two words at once, the low one first."""
        raise Error(f"{self.out.target.name} has no atomic operations on {16 * self.out.word} bits")

    def cas_pair(self, address: Reg, expected: list[Reg], new: list[Reg]) -> list[Reg]:
        return self.load_pair(address)
