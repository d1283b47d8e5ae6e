"""How unicorn runs x86."""

from __future__ import annotations

import functools

from spasm.ir.code import Register
from spasm.target.emulation import Emulation, Rule

from . import decoding, x87
from .registers import ST0

FLAGS = Register("eflags", "state", 4, 49)
X87_TAGS = Register("fptag", "state", 2, -1)  # two bits for each register; both are set if it is empty
X87_STATUS = Register("fpsw", "state", 2, 66)
# What the ABI asks of the flags and the x87 stack at each call and return.
RULES = (
    Rule(FLAGS, 1 << 10, 0, "the direction flag set (clear it with cld)"),
    Rule(X87_TAGS, 0xFFFF, 0xFFFF, "values left on the x87 stack (pop them, or end MMX code with emms)"),
    Rule(X87_STATUS, 7 << 11, 0, "no result on the x87 stack, where a float must be returned", ST0),
)


def emulation(bits: int) -> Emulation:
    return Emulation(
        "UC_ARCH_X86",
        (f"UC_MODE_{bits}",),
        "unicorn.x86_const",
        "UC_X86_REG_",
        "rip" if bits == 64 else "eip",
        x87.prepare,
        {"st0": (x87.pop, x87.push)} if bits == 32 else None,
        model="UC_CPU_X86_ICELAKE_SERVER",
        describe=functools.partial(decoding.describe, bits),
        distrusted=functools.partial(decoding.distrusted, bits),
        variants=("generic", "sse2", "sse2_unaligned", "ia32"),
        rules=RULES,
        promoted=4,
    )
