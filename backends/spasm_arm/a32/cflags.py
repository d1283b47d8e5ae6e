"""From the C compiler's flags to SPASM's names for a 32-bit ARM CPU and its float ABI."""

from __future__ import annotations

import re

from spasm.base.errors import Error
from spasm.target.options import CFlags

# Each core's architecture, and what adds the FPU that -mfpu=auto gives it. ARMv8-M's mainline runs ARMv7-M's code.
CORES = {
    r"cortex-m3|cortex-m(33|35p|55|85)\+nodsp(\+nofp)?": ("armv7-m", ""),
    r"cortex-m4": ("armv7e-m", "+fp"),
    r"cortex-m7\+nofp\.dp|cortex-m(33|35p)": ("armv7e-m", "+fpv5"),
    r"cortex-m7|cortex-m[58]5(\+nomve(\.fp)?)?": ("armv7e-m", "+fp.dp"),
    r"cortex-m(4|7|33|35p|55|85)(\+nomve)?\+nofp": ("armv7e-m", ""),
    r"cortex-a(7|12|15|17)(\.cortex-a7)?": ("armv7ve", "+simd"),
    r"cortex-a(7|12|15|17)\+nofp": ("armv7ve", ""),
    r"cortex-a[357]\d(\.cortex-a\d\d)?(\+(crc|simd|crypto))*": ("armv8-a", "+simd"),
}
# What each -mfpu adds to an architecture. SPASM does without any other FPU. Every core that has both division and
# NEON has VFPv4.
FPUS = {
    r"fpv4-sp-d16": "+fp",
    r"fpv5-sp-d16": "+fpv5",
    r"fpv5-d16": "+fp.dp",
    r"neon(-vfpv[34]|-fp16)?|(crypto-)?neon-fp-armv8": "+simd",
}


def choose(flags: CFlags, cpu: str | None, usual_cpu: str, usual_abi: str) -> tuple[str | None, str | None]:
    """The usual CPU and ABI are for flags that name none. To name an FPU does not change the ABI."""
    if (abi := flags.value("-mabi")) and not abi.startswith("aapcs"):
        raise Error("SPASM follows AAPCS")
    last, triple = flags.last("-mfloat-abi=.*|-m(soft|hard)-float"), flags.triple()
    abi = last.partition("=")[2] or last[2:6] or None
    named, fpu = flags.value("-march") or flags.value("-mcpu"), flags.value("-mfpu")
    name, fpu = named or cpu, None if fpu == "auto" else fpu
    if triple and not abi:
        abi = "hard" if triple.endswith("hf") else "softfp" if usual_abi == "softfp" else "soft"
    core = next((found for pattern, found in CORES.items() if re.fullmatch(pattern, name or "")), None)
    general = bool(flags.every("-mgeneral-regs-only"))
    if not abi and (fpu or general or (core[1] if core else "+fp" in (named or ""))):
        abi = usual_abi
    lacks = abi == "soft" or general
    if not (core or fpu or lacks):
        return name, abi
    arch, floats = core or ((name or usual_cpu).partition("+")[0], "")
    if fpu:
        floats = next((added for pattern, added in FPUS.items() if re.fullmatch(pattern, fpu)), "")
    floats = "" if lacks else floats
    return arch + (floats or "+nofp" * bool(re.match(r"armv8.*-a", arch))), abi
