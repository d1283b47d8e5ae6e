"""capstone, the decoder that has the last word on every native instruction."""

from __future__ import annotations

import re

import capstone
from capstone import arm64_const

from spasm.target.emulation import disassembled

DECODER = capstone.Cs(capstone.CS_ARCH_ARM64, capstone.CS_MODE_ARM)


def _constants(prefix: str) -> dict[str, int]:
    names = [name for name in vars(arm64_const) if name.startswith(prefix) and not name.endswith(("INVALID", "ENDING"))]
    return {name.removeprefix(prefix).lower(): getattr(arm64_const, name) for name in names}


MNEMONICS = _constants("ARM64_INS_")
SYSTEM_REGISTERS = _constants("ARM64_SYSREG_")


def decode(word: int) -> str:
    """The text of an instruction at address 0, or "" if the word is none."""
    # capstone takes ldtr and sttr for instructions that move their base, so it rejects `ldtr x1, [x1]`.
    if word & 0x3F200C00 == 0x38000800 and word & 31 == word >> 5 & 31 != 31:
        return re.sub(r"\[sp", f"[x{word & 31}", decode(word | 31 << 5))
    return disassembled(DECODER, word.to_bytes(4, "little"), 0)
