"""How unicorn runs x86, and which instructions it must not be left to run.

It ignores most of a VEX prefix, and takes some new instructions for the old ones whose bytes they reuse. So only
the extensions listed here are trusted, less the instructions whose results differ from a real CPU's.
"""

from __future__ import annotations

import functools
from typing import Any

from spasm.ir.code import Register
from spasm.target.emulation import Emulation, Rule

from . import x87
from .registers import ST0

TRUSTED = """
INTEL8086 INTEL186 INTEL286 INTEL386 INTEL486 X64 CMOV CX8 CMPXCHG16B CPUID TSC RDTSCP MSR SYSCALL SEP PAUSE
MULTIBYTENOP CET_IBT CLFSH PREFETCHW FXSR FPU FPU287 FPU387 MMX SSE SSE2 SSE3 SSSE3 SSE4_1 SSE4_2 AES PCLMULQDQ
POPCNT LZCNT MOVBE BMI1 BMI2 ADX
"""
# unicorn gets these wrong, and those of the last row can crash the process.
WRONG = """
bzhi bextr blsi pdep  rcpps rcpss rsqrtps rsqrtss  cvtpi2ps cvtpi2pd stmxcsr
f2xm1 fyl2x fyl2xp1 fptan fpatan fsin fcos fsincos fprem fprem1 fisttp fbstp
pcmpestri pcmpestrm pcmpestri64 pcmpestrm64
"""

FLAGS = Register("eflags", "state", 4, 49)
X87_TAGS = Register("fptag", "state", 2, -1)  # two bits for each register; both are set if it is empty
X87_STATUS = Register("fpsw", "state", 2, 66)
# What the ABI asks of the flags and the x87 stack at each call and return.
RULES = (
    Rule(FLAGS, 1 << 10, 0, "the direction flag set (clear it with cld)"),
    Rule(X87_TAGS, 0xFFFF, 0xFFFF, "values left on the x87 stack (pop them, or end MMX code with emms)"),
    Rule(X87_STATUS, 7 << 11, 0, "no result on the x87 stack, where a float must be returned", ST0),
)


@functools.cache
def _names(kind: str) -> dict[int, str]:
    import iced_x86

    return {number: name for name, number in vars(getattr(iced_x86, kind)).items() if name.isupper()}


def _decoder(bits: int, code: bytes, address: int) -> Any:
    import iced_x86

    return iced_x86.Decoder(bits, bytes(code), ip=address)


def _describe(bits: int, code: bytes, address: int) -> tuple[str, int]:
    instruction = _decoder(bits, code, address).decode()
    return ("(bad)", 1) if instruction.is_invalid else (f"{instruction:ixsG}".replace("short ", ""), instruction.len)


_verdicts: dict[int, str] = {}  # by iced's number for a form: its mnemonic, or nothing if it is trusted


def _verdict(instruction: Any) -> str:
    mnemonic = _names("Mnemonic")[instruction.mnemonic].lower()
    features = {_names("CpuidFeature")[feature] for feature in instruction.cpuid_features()}
    trusted = instruction.is_invalid or (features <= set(TRUSTED.split()) and mnemonic not in WRONG.split())
    return "" if trusted else mnemonic


def _distrusted(bits: int, code: bytes, address: int) -> list[tuple[int, str]]:
    found = []
    for instruction in _decoder(bits, code, address):
        if instruction.code not in _verdicts:
            _verdicts[instruction.code] = _verdict(instruction)
        if mnemonic := _verdicts[instruction.code]:
            found.append((instruction.ip, mnemonic))
    return found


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
        describe=functools.partial(_describe, bits),
        distrusted=functools.partial(_distrusted, bits),
        variants=("generic", "sse2", "sse2_unaligned", "ia32"),
        rules=RULES,
        promoted=4,
    )
