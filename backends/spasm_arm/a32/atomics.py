"""Atomics: exclusive pairs between barriers."""

from __future__ import annotations

from spasm.ir.code import Label, Reg
from spasm.target.atomics import Atomics
from spasm.target.primitives import Test

from .registers import R

SUFFIXES = {1: "b", 2: "h", 4: ""}


class WordAtomics(Atomics):
    def fence(self, kind: str) -> None:
        self.out.emit("dmb ish")

    def around_pair(self) -> None:
        self.fence("full")

    def load_reserved(self, size: int, address: Reg) -> Reg:
        d = self.out.temp(4)
        self.out.emit(f"ldrex{SUFFIXES[size]} {d}, [{address}]", d, address)
        return d

    def store_conditional(self, size: int, address: Reg, a: Reg) -> Reg:
        failed = self.out.temp(4)
        self.out.emit(f"strex{SUFFIXES[size]} {failed}, {a}, [{address}]", failed, a, address).early_clobber = True
        return failed


class A32Atomics(WordAtomics):
    """Adds atomics on two words. Those must sit in an even register and the next, so r0 to r3 are borrowed."""

    def reserve_pair(self, address: Reg) -> None:
        self.out.borrowed.update(R[:2])
        self.out.emit(f"ldrexd r0, r1, [{address}]", None, address).defs = R[:2]

    def load_pair(self, address: Reg) -> list[Reg]:
        self.reserve_pair(address)
        return [self.out.new("move", 4, register) for register in R[:2]]

    def cas_pair(self, address: Reg, expected: list[Reg], new: list[Reg]) -> list[Reg]:
        out, again, done, failed = self.out, Label("retry"), Label("done"), self.out.temp(4)
        out.borrowed.update(R[2:4])
        for register, value in zip(R[2:4], new, strict=True):
            out.copy(register, value)
        self.around_pair()
        out.label(again)
        start = len(out.code)
        self.reserve_pair(address)
        for register, value in zip(R[:2], expected, strict=True):
            out.branch(Test("ne", 4, register, value), done)
        out.emit(f"strexd {failed}, r2, r3, [{address}]", failed, *R[2:4], address).early_clobber = True
        for ins in out.code[start:]:
            ins.unspillable = True
        out.branch(Test("ne", 4, failed, 0), again)
        out.label(done)
        self.around_pair()
        return [out.new("move", 4, register) for register in R[:2]]
