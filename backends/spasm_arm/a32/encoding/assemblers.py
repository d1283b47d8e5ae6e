"""keystone in its two modes for A32. Portable code, native code and Cortex-M's FPU all share these."""

import re

from spasm.target.keystone import Keystone
from spasm.target.llvm import Llvm

BRANCH = re.compile(r"(b(?:lx?)?(?:[a-z]{2})?) #?(-?\d+)")


def _from_pc(text: str) -> str:
    """To keystone a branch's number is an address, and to LLVM a distance from pc, which is 8 ahead."""
    branch = BRANCH.fullmatch(text)
    return f"{branch[1]} #{int(branch[2]) - 8}" if branch and branch[1] != "bkpt" else text


def _is_branch(text: str) -> bool:
    """Of the selector's instructions, only a branch has bytes that may depend on its address."""
    return text.startswith("b") and not text.startswith(("bi", "bf"))


LLVM_V8 = Llvm("armv8a-linux-gnueabihf", ".syntax unified\n.arm\n.fpu crypto-neon-fp-armv8", _from_pc)
LLVM_V7 = Llvm("armv7a-linux-gnueabihf", ".syntax unified\n.arm\n.fpu neon", _from_pc)
# Only the mode for ARMv8 knows division, and only the older one knows most coprocessors.
KEYSTONE_V8 = Keystone("KS_ARCH_ARM", "KS_MODE_ARM", "KS_MODE_V8", stand_in=LLVM_V8, alone=_is_branch)
KEYSTONE_V7 = Keystone("KS_ARCH_ARM", "KS_MODE_ARM", stand_in=LLVM_V7, alone=_is_branch)
# A load from the GOT ends in a branch over a word, and keystone must see neither `.` nor a directive.
KEYSTONE_V8.known |= {"b .+8": bytes.fromhex("000000ea"), ".word 0": bytes(4)}
