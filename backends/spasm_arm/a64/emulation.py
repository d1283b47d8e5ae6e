"""How unicorn runs AArch64. Its best CPU has most of ARMv8.3, and traps on what it lacks."""

from __future__ import annotations

import struct

from spasm.target.emulation import Emulation, disassembled

# (mask, bits) for each class of instructions that unicorn lacks
LACKING = [
    (0x1E000000, 0x04000000),  # SVE
    (0x9E000000, 0x80000000),  # SME
]


def describe(code: bytes, address: int) -> tuple[str, int]:
    from .encoding.decode import DECODER

    return disassembled(DECODER, code[:4], address) or f".inst {int.from_bytes(code[:4], 'little'):#010x}", 4


def distrusted(code: bytes, address: int) -> list[tuple[int, str]]:
    words = struct.unpack_from(f"<{len(code) // 4}I", code)
    found = sorted({4 * n for mask, bits in LACKING for n, word in enumerate(words) if word & mask == bits})
    return [(address + at, describe(code[at : at + 4], address + at)[0].split()[0]) for at in found]


EMULATION = Emulation(
    "UC_ARCH_ARM64",
    ("UC_MODE_ARM",),
    "unicorn.arm64_const",
    "UC_ARM64_REG_",
    "pc",
    model="UC_CPU_ARM64_MAX",
    describe=describe,
    distrusted=distrusted,
    variants=("generic", "asimd"),
)
