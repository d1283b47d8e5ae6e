"""How unicorn runs 32-bit ARM. Its best CPU has ARMv8's additions, and floats start switched off."""

from __future__ import annotations

import functools
from typing import Any

from spasm.target.emulation import Emulation, disassembled

IT_STATE = 0x0600_FC00  # the bits of the status register that hold the state of an IT block


def _prepare(uc: Any) -> None:
    from unicorn.arm_const import UC_ARM_REG_FPEXC

    uc.reg_write(UC_ARM_REG_FPEXC, 1 << 30)  # switch the FPU on


def _settle(uc: Any) -> None:
    """Unicorn writes out the state of an IT block when it pauses in one, and would go on with it after the block."""
    from unicorn.arm_const import UC_ARM_REG_CPSR

    if (status := uc.reg_read(UC_ARM_REG_CPSR)) & IT_STATE:
        uc.reg_write(UC_ARM_REG_CPSR, status & ~IT_STATE)


@functools.cache
def decoders(thumb: bool) -> list[Any]:
    import capstone

    mode = capstone.CS_MODE_THUMB if thumb else capstone.CS_MODE_ARM
    return [capstone.Cs(capstone.CS_ARCH_ARM, mode | version) for version in (capstone.CS_MODE_V8, 0)]


def describe(code: bytes, address: int) -> tuple[str, int]:
    """An instruction's text and size. An odd address means Thumb."""
    thumb = address & 1
    size = 2 if thumb and code[1:2] < b"\xe8" else 4
    for decoder in decoders(thumb=bool(thumb)):
        if text := disassembled(decoder, code[:size], address - thumb):
            return text, size
    return f".inst {int.from_bytes(code[:size], 'little'):#x}", size


def distrusted(code: bytes, address: int) -> list[tuple[int, str]]:
    """vcmla by an element differs from qemu's. A match inside another instruction is harmless: it is never reached."""
    thumb = address & 1
    top = 1 if thumb else 3  # where an instruction's highest byte lies
    starts = (at for at in range(0, len(code) - 3, 2 if thumb else 4) if code[at + top] == 0xFE)
    named = ((at, describe(code[at : at + 4], address + at)[0].split()[0]) for at in starts)
    return [(address + at, mnemonic) for at, mnemonic in named if mnemonic.startswith("vcmla")]


def governed(code: bytes, address: int) -> list[int]:
    """The addresses of the instructions that an `it` governs. The lowest set bit of its mask gives their number."""
    if not address & 1 or code[1:2] != b"\xbf" or not (mask := code[0] & 15):
        return []
    offsets = [2]
    for _ in range(4 - (mask & -mask).bit_length()):
        at = offsets[-1]
        offsets.append(at + (2 if code[at + 1 : at + 2] < b"\xe8" else 4))
    return [address - 1 + offset for offset in offsets]


EMULATION = Emulation(
    "UC_ARCH_ARM",
    ("UC_MODE_ARM",),
    "unicorn.arm_const",
    "UC_ARM_REG_",
    "pc",
    _prepare,
    settle=_settle,
    model="UC_CPU_ARM_MAX",
    describe=describe,
    governed=governed,
    distrusted=distrusted,
    variants=("generic", "arm"),
    # yield and wfe, in A32 and in both widths of Thumb
    hints=tuple(map(bytes.fromhex, ["01f020e3", "02f020e3", "10bf", "20bf", "aff30180", "aff30280"])),
)
