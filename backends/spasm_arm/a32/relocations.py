"""The relocations of "ELF for the Arm Architecture". A Thumb function's address has its low bit set already."""

from spasm.ir.code import REF
from spasm.ir.relocation import (
    THREAD_LOCAL,
    Field,
    Relocation,
    Site,
    Veneer,
    absolute,
    either,
    from_got,
    got_offset,
    got_relative,
    mark,
    refused,
    relative,
    rewrite,
    signed,
    to_got,
    whole,
)

BRANCH = Field(4, ((2, 24, 0),), signed(26, 4))
HALF = Field(4, ((0, 12, 0), (12, 4, 16)))  # for movt the formula shifts, since the addend kept here is not shifted
THUMB_HALF = Field(4, ((0, 8, 16), (8, 3, 28), (11, 1, 10), (12, 4, 0)))
THUMB_CONDITIONAL = Field(4, ((1, 11, 16), (12, 6, 0), (18, 1, 29), (19, 1, 27), (20, 1, 10)), signed(21, 2))


def flip_j(value: int) -> int:
    """A Thumb branch holds bits 22 and 23 inverted, unless it goes backwards."""
    return value if value < 0 else value ^ 3 << 22


THUMB_BRANCH = Field(
    4, ((1, 11, 16), (12, 10, 0), (22, 1, 27), (23, 1, 29), (24, 1, 10)), signed(25, 2), flip_j, flip_j
)
BLX = Field(4, ((2, 24, 0), (1, 1, 24)), signed(26, 2), opcode=(0xFE << 24, 0xFA << 24))
FROM_ARM = Veneer(0, bytes.fromhex("04f01fe5"), -8, "$a")  # ldr pc, [pc, #-4]
FROM_THUMB = Veneer(1, bytes.fromhex("dff800f0"), -4, "$t")  # ldr.w pc, [pc]
# What a call or a jump to a missing weak function becomes.
NOP, WIDE_NOP, NARROW_NOP = rewrite(4, 0xE320F000), rewrite(4, 0x8000F3AF), rewrite(2, 0xBF00)


def to_code(site: Site) -> int:
    """The distance to a function, without the bit that marks it as Thumb."""
    return (site.S & ~1) + site.A - site.P


def call(site: Site) -> Relocation:
    """bl or blx, as the function's state asks. For a symbol that is no function, the instruction stays as it is."""
    was_blx = site.V >> 28 == 0xF
    to_thumb = site.S & 1 if site.function else was_blx
    if to_thumb:
        return CALL._replace(formula=to_code, field=BLX)
    return CALL._replace(field=BRANCH._replace(opcode=(0xFF << 24, 0xEB << 24))) if was_blx else CALL


def thumb_call(site: Site) -> Relocation:
    """As `call`, from Thumb code. blx counts from an address that is rounded down to a word."""
    was_bl = site.V >> 28 & 1
    to_thumb = site.S & 1 if site.function else was_bl
    if to_thumb:
        return THUMB_CALL._replace(field=THUMB_BRANCH._replace(opcode=(1 << 28, 1 << 28)))
    blx = THUMB_BRANCH._replace(fits=signed(25, 4), opcode=(1 << 28, 0))
    return THUMB_CALL._replace(formula=lambda s: s.S + s.A - (s.P & ~3), field=blx)


def short_jump(name: str, number: int, bits: int) -> Relocation:
    """It is too short for a veneer, so an ARM function is out of its reach."""
    field = Field(2, ((1, bits, 0),), signed(bits + 1, 2))
    return Relocation(name, number, lambda s: to_code(s) | (s.function and not s.S & 1), field, if_missing=NARROW_NOP)


def address_byte(name: str, n: int) -> Relocation:
    """One byte of an address, for the movs or adds of a CPU that has no movw."""
    return Relocation(f"R_ARM_THM_ALU_ABS_{name}", 132 + n, lambda s: s.S + s.V % 256 >> 8 * n, Field(2, ((0, 8, 0),)))


ABS32 = Relocation("R_ARM_ABS32", 2, absolute, whole(4))
REL32 = Relocation("R_ARM_REL32", 3, relative, whole(4), "{} - .")
CALL = Relocation("R_ARM_CALL", 28, relative, BRANCH, if_missing=NOP, choose=call)
THUMB_CALL = Relocation("R_ARM_THM_CALL", 10, to_code, THUMB_BRANCH, if_missing=WIDE_NOP, choose=thumb_call)
JUMP = Relocation("R_ARM_JUMP24", 29, relative, BRANCH, if_missing=NOP, veneer=FROM_ARM)
GOT_PREL = Relocation("R_ARM_GOT_PREL", 96, got_relative, whole(4), "{}(GOT_PREL)", got=True)
MOVW_PREL = Relocation("R_ARM_MOVW_PREL_NC", 45, relative, HALF)
MOVT_PREL = Relocation("R_ARM_MOVT_PREL", 46, lambda s: relative(s) >> 16, HALF)
# Both halves of a distance, in the movw and the movt of `near_address`. No file has it: it serves labels.
HALVES = Relocation("", 0, relative, Field(8, ((0, 12, 0), (12, 4, 16), (16, 12, 32), (28, 4, 48))))

PREL31 = Relocation("R_ARM_PREL31", 42, relative, Field(4, ((0, 31, 0),), signed(31)))

STATIC_BASE = "data that is found from a static base register"
NEAR_LABEL = "a short offset from pc to an exported symbol or another section"

ALL = [ABS32, REL32, PREL31, CALL, JUMP, GOT_PREL, MOVW_PREL, MOVT_PREL]
ALL += [  # for the linker and `Machine`, and for the Thumb target
    Relocation("R_ARM_BASE_PREL", 25, to_got, whole(4)),
    Relocation("R_ARM_GOT_BREL", 26, got_offset, whole(4), got=True),
    Relocation("R_ARM_MOVW_ABS_NC", 43, absolute, HALF),
    Relocation("R_ARM_MOVT_ABS", 44, lambda s: absolute(s) >> 16, HALF),
    mark("R_ARM_NONE", 0),
    mark("R_ARM_V4BX", 40),
    JUMP._replace(name="R_ARM_PC24", number=1),
    JUMP._replace(name="R_ARM_PLT32", number=27),
    ABS32._replace(name="R_ARM_TARGET1", number=38),
    GOT_PREL._replace(name="R_ARM_TARGET2", number=41),
    Relocation("R_ARM_ABS16", 5, absolute, whole(2, either(16))),
    Relocation("R_ARM_ABS8", 8, absolute, whole(1, either(8))),
    Relocation("R_ARM_GOTOFF32", 24, from_got, whole(4)),
    THUMB_CALL,
    Relocation("R_ARM_THM_JUMP24", 30, to_code, THUMB_BRANCH, if_missing=WIDE_NOP, veneer=FROM_THUMB),
    Relocation("R_ARM_THM_JUMP19", 51, to_code, THUMB_CONDITIONAL, if_missing=WIDE_NOP, veneer=FROM_THUMB),
    short_jump("R_ARM_THM_JUMP11", 102, 11),
    short_jump("R_ARM_THM_JUMP8", 103, 8),
    Relocation("R_ARM_THM_MOVW_ABS_NC", 47, absolute, THUMB_HALF),
    Relocation("R_ARM_THM_MOVT_ABS", 48, lambda s: absolute(s) >> 16, THUMB_HALF),
    Relocation("R_ARM_THM_MOVW_PREL_NC", 49, relative, THUMB_HALF),
    Relocation("R_ARM_THM_MOVT_PREL", 50, lambda s: relative(s) >> 16, THUMB_HALF),
    *(address_byte(name, n) for n, name in enumerate(["G0_NC", "G1_NC", "G2_NC", "G3"])),
    *refused(THREAD_LOCAL, "R_ARM_", 90, "TLS_GOTDESC TLS_CALL TLS_DESCSEQ THM_TLS_CALL"),
    *refused(THREAD_LOCAL, "R_ARM_TLS_", 104, "GD32 LDM32 LDO32 IE32 LE32"),
    *refused(STATIC_BASE, "R_ARM_", 9, "SBREL32"),
    *refused(
        STATIC_BASE, "R_ARM_", 84, "MOVW_BREL_NC MOVT_BREL MOVW_BREL THM_MOVW_BREL_NC THM_MOVT_BREL THM_MOVW_BREL"
    ),
    *refused(NEAR_LABEL, "R_ARM_", 4, "LDR_PC_G0"),
    *refused(NEAR_LABEL, "R_ARM_THM_", 11, "PC8"),
    *refused(NEAR_LABEL, "R_ARM_THM_", 52, "JUMP6 ALU_PREL_11_0 PC12"),
    *refused(NEAR_LABEL, "R_ARM_ALU_PC_", 57, "G0_NC G0 G1_NC G1 G2"),
    *refused(NEAR_LABEL, "R_ARM_", 62, "LDR_PC_G1 LDR_PC_G2 LDRS_PC_G0 LDRS_PC_G1 LDRS_PC_G2 LDC_PC_G0"),
]


def near_address(name: str) -> str:
    """Put an address in this module in a register. The add reads pc as 16 bytes past the movw."""
    low, high = f"#:lower16:({REF} - (. + 16))", f"#:upper16:({REF} - (. + 12))"
    return f"movw {name}, {low}; movt {name}, {high}; add {name}, pc, {name}"
