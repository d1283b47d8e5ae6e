"""From the C compiler's flags to SPASM's names for a 32-bit ARM CPU and its float ABI."""

from __future__ import annotations

import re

from spasm.base.errors import Error
from spasm.target.options import CFlags

# Each core's architecture, and what adds the FPU that -mfpu=auto gives it.
CORES = {
    r"cortex-m3": ("armv7-m", ""),
    r"cortex-m4": ("armv7e-m", "+fp"),
    r"cortex-m7\+nofp\.dp": ("armv7e-m", "+fpv5"),
    r"cortex-m7": ("armv7e-m", "+fp.dp"),
    r"cortex-m[47]\+nofp": ("armv7e-m", ""),
    r"cortex-a(7|12|15|17)": ("armv7ve", "+simd"),
    r"cortex-a[357]\d": ("armv8-a", "+simd"),
}
# What each -mfpu adds to an architecture. SPASM does without any other FPU.
FPUS = {
    r"fpv4-sp-d16": "+fp",
    r"fpv5-sp-d16": "+fpv5",
    r"fpv5-d16": "+fp.dp",
    r"neon-vfpv4|(crypto-)?neon-fp-armv8": "+simd",
}


def choose(flags: CFlags, cpu: str | None, usual: str) -> tuple[str | None, str | None]:
    """`usual` is the CPU for flags that name none."""
    if (abi := flags.value("-mabi")) and not abi.startswith("aapcs"):
        raise Error("SPASM follows AAPCS")
    last = flags.last("-mfloat-abi=.*|-m(soft|hard)-float")
    abi = last.partition("=")[2] or last[2:6] or None
    name, fpu = flags.value("-march") or flags.value("-mcpu") or cpu, flags.value("-mfpu")
    fpu = None if fpu == "auto" else fpu
    lacks = abi == "soft" or bool(flags.every("-mgeneral-regs-only"))
    core = next((found for pattern, found in CORES.items() if re.fullmatch(pattern, name or "")), None)
    if not (core or fpu or lacks):
        return name, abi
    arch, floats = core or ((name or usual).partition("+")[0], "")
    if fpu:
        floats = next((added for pattern, added in FPUS.items() if re.fullmatch(pattern, fpu)), "")
    if lacks or (core and not (abi or fpu) and "-m" in arch):  # a microcontroller's compiler assumes soft
        floats = ""
    return arch + (floats or "+nofp" * arch.startswith("armv8")), abi
