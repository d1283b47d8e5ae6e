"""The relocations of "ELF for the Arm Architecture". A Thumb function's address has its low bit set already."""

from spasm.ir import REF
from spasm.objfile.relocation import Field, Relocation, absolute, got_relative, relative, signed, whole

BRANCH = Field(4, ((2, 24, 0),), signed(26, 4))
HALF = Field(4, ((0, 12, 0), (12, 4, 16)))  # for movt the formula shifts, since the addend kept here is not shifted

ABS32 = Relocation("R_ARM_ABS32", 2, absolute, whole(4))
REL32 = Relocation("R_ARM_REL32", 3, relative, whole(4), "{} - .")
CALL = Relocation("R_ARM_CALL", 28, relative, BRANCH)
JUMP = Relocation("R_ARM_JUMP24", 29, relative, BRANCH)
GOT_PREL = Relocation("R_ARM_GOT_PREL", 96, got_relative, whole(4), "{}(GOT_PREL)", got=True)
MOVW_PREL = Relocation("R_ARM_MOVW_PREL_NC", 45, relative, HALF)
MOVT_PREL = Relocation("R_ARM_MOVT_PREL", 46, lambda s: relative(s) >> 16, HALF)
# Both halves of a distance, in the movw and the movt of `near_address`. No file has it: it serves labels.
HALVES = Relocation("", 0, relative, Field(8, ((0, 12, 0), (12, 4, 16), (16, 12, 32), (28, 4, 48))))

ALL = [ABS32, REL32, CALL, JUMP, GOT_PREL, MOVW_PREL, MOVT_PREL]
ALL += [  # those that only C compilers write
    Relocation("R_ARM_BASE_PREL", 25, lambda s: s.GOT + s.A - s.P, whole(4)),
    Relocation("R_ARM_GOT_BREL", 26, lambda s: s.G + s.A - s.GOT, whole(4), got=True),
    Relocation("R_ARM_PREL31", 42, relative, Field(4, ((0, 31, 0),), signed(31))),
    Relocation("R_ARM_MOVW_ABS_NC", 43, absolute, HALF),
    Relocation("R_ARM_MOVT_ABS", 44, lambda s: absolute(s) >> 16, HALF),
]


def near_address(name: str) -> str:
    """Put an address in this module in a register. The add reads pc as 16 bytes past the movw."""
    low, high = f"#:lower16:({REF} - (. + 16))", f"#:upper16:({REF} - (. + 12))"
    return f"movw {name}, {low}; movt {name}, {high}; add {name}, pc, {name}"
