"""How unicorn runs RISC-V: floats start switched off, and a 4-byte one must have ones above it."""

from __future__ import annotations

import functools
import operator
from collections.abc import Callable, Sequence
from typing import Any

from spasm.target.emulation import Emulation, disassembled

from .encoding.encode import table, vector_table
from .registers import FLOAT_NAMES

FLOATS_ON = 3 << 13  # the FS field of mstatus
BOX = 0xFFFFFFFF << 32  # the NaN-boxing above a 4-byte float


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


@functools.cache
def _decoder(bits: int) -> Any:
    import capstone

    return capstone.Cs(capstone.CS_ARCH_RISCV, getattr(capstone, f"CS_MODE_RISCV{bits}") | capstone.CS_MODE_RISCVC)


@functools.cache
def _patterns(bits: int) -> list[tuple[str, int, int]]:
    """From the encoder's tables, for what capstone lacks: mnemonic, mask and fixed bits, the strictest first."""
    found = []
    for mnemonic, rows in (table(bits, False) | vector_table()).items():
        for row in rows:
            placed = (field.place(value) or 0 for _, field in row.fields for value in _sample(field.values))
            mask = ~functools.reduce(operator.or_, placed, 0) & 0xFFFFFFFF
            found.append((mnemonic, mask, row.bits & mask))
    return sorted(found, key=lambda pattern: -pattern[1].bit_count())


def _sample(values: Sequence[Any]) -> Sequence[Any]:
    """Enough of a field's values to set each of its bits."""
    return values if len(values) <= 64 else [*values[:32], *values[-32:], values[len(values) // 2 - 1]]


def _size(code: bytes) -> int:
    return 4 if code and code[0] & 3 == 3 else 2


def _describe(bits: int, code: bytes, address: int) -> tuple[str, int]:
    size = _size(code)
    if text := disassembled(_decoder(bits), code[:size], address):
        return text, size
    word = int.from_bytes(code[:size], "little")
    mnemonics = (name for name, mask, fixed in _patterns(bits) if size == 4 and word & mask == fixed)
    return f"{next(mnemonics, '.insn')} {word:#x}", size


def _distrusted(bits: int, code: bytes, address: int) -> list[tuple[int, str]]:
    """unicorn and capstone both know G and C, and no more."""
    found: list[tuple[int, str]] = []
    at = 0
    while True:
        at += sum(size for _, size, _, _ in _decoder(bits).disasm_lite(bytes(code[at:]), address + at))
        if at + _size(code[at : at + 1]) > len(code):
            return found
        text, size = _describe(bits, code[at : at + 4], address + at)
        found.append((address + at, text.split()[0]))
        at += size


def _abi_of(bits: int, elf: bytes) -> str:
    flags = elf[48 if bits == 64 else 36]  # the low byte of e_flags
    return ("lp64" if bits == 64 else "ilp32") + ("e" if flags & 8 else ["", "f", "d", "q"][flags >> 1 & 3])


def emulation(bits: int) -> Emulation:
    modes, special = (f"UC_MODE_RISCV{bits}",), {name: _boxed(name) for name in FLOAT_NAMES.split()}
    return Emulation(
        "UC_ARCH_RISCV",
        modes,
        "unicorn.riscv_const",
        "UC_RISCV_REG_",
        "pc",
        _prepare,
        special,
        describe=functools.partial(_describe, bits),
        distrusted=functools.partial(_distrusted, bits),
        abi_of=functools.partial(_abi_of, bits),
    )
