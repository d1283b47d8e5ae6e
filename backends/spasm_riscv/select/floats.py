"""The instructions of the F and D extensions, on top of the integer ones."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

from spasm.base.layout import Scalar
from spasm.ir.code import Label, Mem, Reg, Slot
from spasm.target.primitives import Src, Test

from .integers import SUFFIXES, IntegerSelector

FORMATS = {4: "s", 8: "d"}
INTEGERS = {4: "w", 8: "l"}


def is_float(test: Test) -> bool:
    return test.cc.startswith("f")


def is_negated(test: Test) -> bool:
    return test.cc.startswith("fn")


class FloatSelector(IntegerSelector):
    @cached_property
    def transfer_slot(self) -> Slot:
        """No instruction moves a double to or from a pair of registers, so it goes through this stack slot."""
        return Slot(8, 8)

    def float_op(self, size: int, d: Reg, op: str, *sources: Reg) -> None:
        self.instruction(size, d, f"f{op}.{FORMATS[size]}", *sources)

    def float_extreme(self, size: int, d: Reg, op: str, a: Reg, b: Reg) -> None:
        self.float_op(size, d, op, a, b)

    def float_resize(self, size: int, d: Reg, a: Reg) -> None:
        self.instruction(size, d, "fcvt.d.s" if size == 8 else "fcvt.s.d", a)

    def float_from_int(self, size: int, d: Reg, a: Reg, scalar: Scalar) -> None:
        self.instruction(size, d, f"fcvt.{FORMATS[size]}.{INTEGERS[scalar.size]}{'u' * (not scalar.signed)}", a)

    def int_from_float(self, size: int, d: Reg, a: Reg, float_size: int, signed: bool) -> None:
        self.emit(f"fcvt.{INTEGERS[size]}{'u' * (not signed)}.{FORMATS[float_size]} {d}, {a}, rtz", d, a)

    def float_from_bits(self, size: int, d: Reg, words: Sequence[Src]) -> None:
        if size <= self.word:
            self.instruction(size, d, f"fmv.{SUFFIXES[size]}.x", *words)
        elif all(word == 0 for word in words):
            self.instruction(4, d, "fcvt.d.w", 0)
        else:
            for offset, word in zip((0, 4), [self.or_zero(4, word) for word in words], strict=True):
                self.store(4, Mem(self.transfer_slot, offset), word)
            self.load(8, d, Mem(self.transfer_slot), Scalar("float", 8, True))
            # All three count as steps in making `d`, so that a literal can leave a loop as a whole.
            for step, ins in enumerate(self.code[-3:]):
                ins.defs, ins.uses = (d,), (*ins.uses, d) if step else ins.uses

    def float_to_bits(self, size: int, a: Reg) -> list[Reg]:
        if size <= self.word:
            return [self.new("instruction", size, f"fmv.x.{SUFFIXES[size]}", a)]
        self.store(8, Mem(self.transfer_slot), a)
        return [self.new("load", 4, Mem(self.transfer_slot, offset), Scalar("int", 4, True)) for offset in (0, 4)]

    def set(self, size: int, d: Reg, test: Test) -> None:
        if not is_float(test):
            super().set(size, d, test)
        elif is_negated(test):
            self.xor(size, d, self.new("set", size, test.opposite()), 1)
        elif test.cc in ("fgt", "fge"):
            self.set(size, d, test.swapped())
        else:
            self.instruction(test.size, d, f"{test.cc}.{FORMATS[test.size]}", test.a, test.b)

    def branch(self, test: Test, label: Label) -> None:
        if is_float(test):
            cc, plain = ("eq", test.opposite()) if is_negated(test) else ("ne", test)
            test = Test(cc, self.word, self.new("set", self.word, plain), 0)
        super().branch(test, label)

    def select(self, size: int, d: Reg, test: Test, a: Src, b: Src) -> None:
        if is_negated(test):
            test, a, b = test.opposite(), b, a
        super().select(size, d, test, a, b)
