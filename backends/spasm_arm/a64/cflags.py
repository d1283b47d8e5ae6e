"""The C compiler's flags that only AArch64 has: those that choose a CPU, and signed return addresses."""

from __future__ import annotations

from itertools import permutations

from spasm.ir.code import EXIT, Ins
from spasm.ir.sections import FrameState
from spasm.target.options import LANDING_PADS, CFlags

from .registers import X

SIGNED_RETURNS = "signed returns"
_PARTS = {"bti": LANDING_PADS, "pac-ret": SIGNED_RETURNS, "pac-ret+leaf": SIGNED_RETURNS}
HARDENINGS = {
    **{
        f"-mbranch-protection={'+'.join(parts)}": tuple(_PARTS[part] for part in parts)
        for count in (1, 2)
        for parts in permutations(_PARTS, count)
    },
    "-mbranch-protection=standard": (LANDING_PADS, SIGNED_RETURNS),
    "-msign-return-address=non-leaf": (SIGNED_RETURNS,),
    "-msign-return-address=all": (SIGNED_RETURNS,),
}
SIGN, AUTHENTICATE = "hint #25", "hint #29"  # paciasp and autiasp, which a CPU that lacks them passes over


def choose_cpu(flags: CFlags, cpu: str | None) -> str:
    """Every core runs armv8-a's code, so that serves for any -mcpu."""
    named = flags.value("-march")
    if not named and (core := flags.value("-mcpu")):
        named = "armv8-a" + "".join(core.partition("+")[1:])
    named = (named or cpu or "armv8-a").replace("native", "armv8-a")
    return named + "+nofp" * (bool(flags.every("-mgeneral-regs-only")) and "nofp" not in named.split("+"))


def with_signed_returns(code: list[Ins]) -> list[Ins]:
    """Sign the return address of a function that saves it, and check it at each way out."""
    if not any(ins.frame and ins.frame.slot.area == "saved" and X[30] in ins.uses for ins in code):
        return code
    at = int(code[0].text.startswith("bti"))
    empty = FrameState(0, ())
    result = [*code[:at], Ins(SIGN, (), (), code[0].where, frame_after=empty._replace(signed=True))]
    for ins in code[at:]:
        if ins.flow == EXIT:
            result.append(Ins(AUTHENTICATE, (), (), ins.where, frame_after=empty))
        if ins.frame_after:
            ins.frame_after = ins.frame_after._replace(signed=True)
        result.append(ins)
    return result
