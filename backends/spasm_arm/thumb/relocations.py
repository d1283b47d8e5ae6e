"""The relocations that Thumb code is written with, and the forms of its branches."""

from __future__ import annotations

from spasm.ir.code import REF
from spasm.ir.relocation import Field, Relocation, relative

from ..a32.relocations import ALL, THUMB_HALF

PC_AHEAD = 4  # an instruction reads pc as its own address plus this

_NAMED = {relocation.name.removeprefix("R_ARM_THM_"): relocation for relocation in ALL}
CALL, JUMP, JUMP19, JUMP11, JUMP8 = (_NAMED[name] for name in ("CALL", "JUMP24", "JUMP19", "JUMP11", "JUMP8"))
MOVW, MOVT = _NAMED["MOVW_ABS_NC"], _NAMED["MOVT_ABS"]
# The distance of cbz or cbnz. It serves only labels, so no file has it.
JUMP6 = Relocation("", 0, relative, Field(2, ((1, 5, 3), (6, 1, 9)), range(0, 128, 2)))
# Both halves of a distance, in a movw and the movt after it. It serves only labels, so no file has it.
_UPPER = tuple((low + 16, count, to + 32) for low, count, to in THUMB_HALF.runs)
HALVES = Relocation("", 0, relative, Field(8, THUMB_HALF.runs + _UPPER))


def absolute_address(name: str) -> str:
    """Put a symbol's address in a register."""
    return f"movw {name}, #:lower16:{REF}; movt {name}, #:upper16:{REF}"


def distance(name: str, past: int) -> str:
    """Put in a register how far a label is from the address that is `past` bytes after the movw."""
    return f"movw {name}, #:lower16:({REF} - (. + {past})); movt {name}, #:upper16:({REF} - (. + {past - 4}))"


def near_address(name: str) -> str:
    """Put a label's address in a register, with the low bit that bx needs."""
    return f"{distance(name, 11)}; add {name}, pc"
