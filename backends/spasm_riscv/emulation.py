"""How unicorn runs RISC-V: floats start switched off, and a 4-byte one must have ones above it."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from spasm.target import Emulation

from .registers import FLOAT_NAMES

FLOATS_ON = 3 << 13  # the FS field of mstatus
BOX = 0xFFFFFFFF << 32


def _number(name: str) -> int:
    from unicorn import riscv_const

    return int(getattr(riscv_const, f"UC_RISCV_REG_{name.upper()}"))


def _prepare(uc: Any) -> None:
    uc.reg_write(_number("mstatus"), uc.reg_read(_number("mstatus")) | FLOATS_ON)


def _boxed(name: str) -> tuple[Callable[[Any, int], int], Callable[[Any, int, int], None]]:
    return (
        lambda uc, size: uc.reg_read(_number(name)),
        lambda uc, size, bits: uc.reg_write(_number(name), bits | BOX if size == 4 else bits),
    )


def emulation(bits: int) -> Emulation:
    modes, special = (f"UC_MODE_RISCV{bits}",), {name: _boxed(name) for name in FLOAT_NAMES.split()}
    return Emulation("UC_ARCH_RISCV", modes, "unicorn.riscv_const", "UC_RISCV_REG_", "pc", _prepare, special)
