"""For CPUs with a carry flag: a run of additions passes the carry in the flag, and not through a register."""

from __future__ import annotations

from abc import abstractmethod

from ..ir.code import NEXT, Ins, Reg
from .primitives import Src, Test
from .selector import Selector
from .wide import halves


class CarryFlagSelector(Selector):
    # The register that the carry flag last equalled, whether it was a borrow, and the instruction after which it did.
    flag: tuple[Reg, bool, Ins] | None = None

    @abstractmethod
    def carry_operands(self, size: int, a: Src, b: Src) -> tuple[Src, Src]:
        """The sources in a form that `flag_add` can take, so that it need not disturb the flags."""

    @abstractmethod
    def flag_add(self, size: int, d: Reg, a: Src, b: Src, with_carry: bool, subtract: bool) -> None:
        """Add or subtract, and set the carry flag."""

    @abstractmethod
    def flag_from(self, carry: Reg, subtract: bool) -> None: ...

    @abstractmethod
    def flag_to(self, d: Reg, subtract: bool) -> None:
        """The carry or borrow as 0 or 1. The flags stay as they are."""

    @abstractmethod
    def compare(self, test: Test) -> str:
        """Set the flags, and return the condition code that then means the test."""

    def subtract_pairs(self, test: Test) -> None:
        """Set the flags for a "less" test of two words, or for its opposite."""
        (a0, a1), (b0, b1) = halves(test.a), halves(test.b)
        high = self.carry_operands(4, a1, b1)
        self.compare(Test("ltu", 4, a0, b0))
        self.flag_add(4, self.temp(4), *high, True, True)

    def add_carry(self, size: int, d: Reg, a: Src, b: Src, carry: Reg | None, out: Reg | None, subtract: bool) -> None:
        a, b = self.carry_operands(size, a, b)
        if carry and not self.flag_holds(carry, subtract):
            self.flag_from(carry, subtract)
        self.flag_add(size, d, a, b, carry is not None, subtract)
        if out:
            with self.optionally():
                self.flag_to(out, subtract)
            self.flag = out, subtract, self.code[-1]

    def flag_holds(self, carry: Reg, subtract: bool) -> bool:
        if self.flag is None or self.flag[:2] != (carry, subtract):
            return False
        for ins in reversed(self.code):
            if ins is self.flag[2]:
                return True
            if ins.flow != NEXT or carry in ins.defs or ins.facts.flags_written or ins.is_call:
                break
        return False
