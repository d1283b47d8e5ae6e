"""The C compiler's flags that only x86 has: those that choose a CPU, and Linux's defences against speculation."""

from __future__ import annotations

import re
from collections.abc import Collection

from spasm.base.errors import Error
from spasm.ir.code import REF, STOP, Ins, Ref
from spasm.ir.relocation import Relocation
from spasm.target.options import LANDING_PADS, CFlags

RETURN_THUNK, INDIRECT_THUNK, TRAP_AFTER_RETURN, TRAP_AFTER_JUMP = "return thunk", "thunk", "ret; int3", "jmp; int3"
HARDENINGS = {
    "-mfunction-return=thunk-extern": (RETURN_THUNK,),
    "-mindirect-branch=thunk-extern": (INDIRECT_THUNK,),
    "-mretpoline-external-thunk": (INDIRECT_THUNK,),
    "-mharden-sls=all": (TRAP_AFTER_RETURN, TRAP_AFTER_JUMP),
    "-mharden-sls=return": (TRAP_AFTER_RETURN,),
    "-mharden-sls=indirect-jmp": (TRAP_AFTER_JUMP,),
    **{f"-fcf-protection{value}": (LANDING_PADS,) for value in ("", "=full", "=branch")},
    "-fcf-protection=return": (),  # a shadow stack asks nothing of the code
    "-fcf-protection=check": (),  # only for link-time optimisation
}
OLD_NAMES = {"atom": "bonnell", "slm": "silvermont", "corei7": "nehalem", "pentiumpro": "i686"}
INDIRECT = re.compile(r"(call|jmp) ([^;<]+)(;.*)?")


def choose_cpu(flags: CFlags, cpu: str | None, known: Collection[str], bits: int) -> str:
    """Every 64-bit CPU runs the first one's code, so that serves for an unknown one, or one that lacks a part."""
    first = next(iter(known))
    model = flags.value("-march") or (cpu or first).removesuffix("+nofp")
    model = OLD_NAMES.get(model, model)
    if model == "native" or (model not in known and bits == 64) or flags.every("-mno-(popcnt|lzcnt|bmi2?)"):
        model = first
    floats = flags.last("-m(no-)?sse2?|-mgeneral-regs-only|-msse[34].*|-mssse3|-mavx.*")
    lacks = re.match("-m(no-|general)", floats) or (cpu or "").endswith("+nofp")
    if bits == 32 and flags.last("-m(soft|hard)-float|-m80387") == "-msoft-float":  # floats are returned as integers
        lacks = True
    return f"{model}+nofp" if lacks else model


def harden(code: list[Ins], hardening: Collection[str], call: Relocation) -> list[Ins]:
    """Native instructions stay as they are written."""
    result = []
    for ins in code:
        result.append(ins)
        trap = ""
        if ins.native:
            continue
        if ins.text.partition(" ")[0] == "ret" and RETURN_THUNK in hardening:
            if ins.text != "ret":
                raise Error("this function pops its result's address, which a return thunk cannot do", ins.where)
            ins.text, ins.ref = f"jmp {REF}", Ref(call, "__x86_return_thunk")
        elif ins.text.partition(" ")[0] == "ret":
            trap = TRAP_AFTER_RETURN
        elif found := INDIRECT.fullmatch(ins.text):
            if found[2] == "1f":  # i386 finds its own address
                continue
            trap = TRAP_AFTER_JUMP if found[1] == "jmp" else ""
            if INDIRECT_THUNK in hardening:
                assert found[2].isalnum(), "the selector goes through registers only"
                ins.text, ins.ref = f"{found[1]} {REF}{found[3] or ''}", Ref(call, f"__x86_indirect_thunk_{found[2]}")
        if trap in hardening:
            result.append(Ins("int3", (), (), ins.where, flow=STOP, frame_after=ins.frame_after))
            ins.frame_after = None
    return result
