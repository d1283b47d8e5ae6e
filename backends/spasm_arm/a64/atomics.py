"""Atomics: exclusive pairs, or one LSE instruction where the CPU has them."""

from __future__ import annotations

import re

from spasm.base.layout import Scalar
from spasm.ir.code import Reg
from spasm.target.atomics import Atomics
from spasm.target.primitives import Src

SUFFIXES = {1: "b", 2: "h", 4: "", 8: ""}


def _named(size: int, reg: Reg) -> str:
    return f"{reg:x}" if size == 8 else f"{reg:w}"


class A64Atomics(Atomics):
    @property
    def has_lse(self) -> bool:
        said = re.findall(r"^armv(?:8\.[1-9]|9)|\+(?:no)?lse", self.out.target.cpu)
        return bool(said) and said[-1] != "+nolse"

    def fence(self, kind: str) -> None:
        self.out.emit("dmb ish")

    def read(self, name: str, size: int, address: Reg) -> Reg:
        d = self.out.temp(max(size, 4))
        self.out.emit(f"{name}{SUFFIXES[size]} {_named(size, d)}, [{address}]", d, address)
        return d

    def load(self, scalar: Scalar, address: Reg) -> Reg:
        return self.read("ldar", scalar.size, address)

    def store(self, scalar: Scalar, address: Reg, a: Src) -> None:
        a = self.out.reg(max(scalar.size, 4), a)
        self.out.emit(f"stlr{SUFFIXES[scalar.size]} {_named(scalar.size, a)}, [{address}]", None, a, address)

    def load_reserved(self, size: int, address: Reg) -> Reg:
        return self.read("ldaxr", size, address)

    def store_conditional(self, size: int, address: Reg, a: Reg) -> Reg:
        failed = self.out.temp(4)
        text = f"stlxr{SUFFIXES[size]} {failed:w}, {_named(size, a)}, [{address}]"
        self.out.emit(text, failed, a, address).early_clobber = True
        return failed

    def update(self, op: str, scalar: Scalar, address: Reg, a: Reg) -> Reg:
        if not self.has_lse:
            return super().update(op, scalar, address, a)
        size, old = scalar.size, self.out.temp(max(scalar.size, 4))
        name = ("swpal" if op == "xchg" else "ldaddal") + SUFFIXES[size]
        # keystone is older than LSE, so the encoder for native instructions must take this.
        self.out.emit(f"{name} {_named(size, a)}, {_named(size, old)}, [{address}]", old, a, address).native = True
        return old

    def cas(self, scalar: Scalar, address: Reg, expected: Reg, new: Reg) -> Reg:
        if not self.has_lse:
            return super().cas(scalar, address, expected, new)
        size, old = scalar.size, self.out.new("move", max(scalar.size, 4), expected)
        text = f"casal{SUFFIXES[size]} {_named(size, old)}, {_named(size, new)}, [{address}]"
        self.out.emit(text, old, old, new, address).native = True  # keystone is older than LSE
        return old
