"""The relocations of "ELF for the Arm Architecture". A Thumb function's address has its low bit set already."""

from spasm.objfile.relocation import Field, Relocation, absolute, got_relative, relative, signed, whole

BRANCH = Field(4, ((2, 24, 0),), signed(26, 4))
LOW_HALF = Field(4, ((0, 12, 0), (12, 4, 16)))
HIGH_HALF = LOW_HALF._replace(adjust=lambda value: value >> 16)  # with no `undo`, as its addend is not shifted

ABS32 = Relocation("R_ARM_ABS32", 2, absolute, whole(4))
REL32 = Relocation("R_ARM_REL32", 3, relative, whole(4), "{} - .")
CALL = Relocation("R_ARM_CALL", 28, relative, BRANCH)
JUMP = Relocation("R_ARM_JUMP24", 29, relative, BRANCH)
GOT_PREL = Relocation("R_ARM_GOT_PREL", 96, got_relative, whole(4), "{}(GOT_PREL)", got=True)

ALL = [ABS32, REL32, CALL, JUMP, GOT_PREL]
ALL += [  # those that only C compilers write
    Relocation("R_ARM_BASE_PREL", 25, lambda s: s.GOT + s.A - s.P, whole(4)),
    Relocation("R_ARM_GOT_BREL", 26, lambda s: s.G + s.A - s.GOT, whole(4), got=True),
    Relocation("R_ARM_PREL31", 42, relative, Field(4, ((0, 31, 0),), signed(31))),
    Relocation("R_ARM_MOVW_ABS_NC", 43, absolute, LOW_HALF),
    Relocation("R_ARM_MOVT_ABS", 44, absolute, HIGH_HALF),
]
