"""The relocations of "ELF for the Arm 64-bit Architecture"."""

from spasm.ir.relocation import (
    THREAD_LOCAL,
    Field,
    Relocation,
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
    whole,
)

PAGE = Field(4, ((12, 2, 29), (14, 19, 5)), signed(33))
GOT_INDEX = Field(4, ((3, 12, 10),), range(0, 1 << 15, 8))
NOP = rewrite(4, 0xD503201F)  # what a call or a jump to a missing weak function becomes


def page(address: int) -> int:
    return address & ~0xFFF


def low_12(shift: int) -> Field:
    return Field(4, ((shift, 12 - shift, 10),), range(-(1 << 63), 1 << 64, 1 << shift))


def branch(bits: int, at: int) -> Field:
    return Field(4, ((2, bits, at),), signed(bits + 2, 4))


def wide(name: str, number: int, group: int, fits: range | None = None) -> Relocation:
    """Sixteen bits for a movz or a movk."""
    formula = relative if name.startswith("PREL") else absolute
    field = Field(4, ((16 * group, 16, 5),), fits)
    return Relocation(f"R_AARCH64_MOVW_{name}", number, formula, field)


def signed_wide(name: str, number: int, group: int) -> Relocation:
    """Sixteen bits of a value whose sign makes the instruction a movz or a movn."""
    plain = wide(name, number, group, signed(16 * group + 17))
    movz = plain._replace(field=plain.field._replace(opcode=(3 << 29, 2 << 29)))
    movn = plain._replace(field=plain.field._replace(opcode=(3 << 29, 0), adjust=lambda value: ~value))
    return plain._replace(choose=lambda s: movn if plain.formula(s) >> 63 & 1 else movz)


ABS64 = Relocation("R_AARCH64_ABS64", 257, absolute, whole(8))
PREL64 = Relocation("R_AARCH64_PREL64", 260, relative, whole(8))
PREL32 = Relocation("R_AARCH64_PREL32", 261, relative, whole(4, signed(32)))
ADR = Relocation("R_AARCH64_ADR_PREL_LO21", 274, relative, Field(4, ((0, 2, 29), (2, 19, 5)), signed(21)))
ADRP = Relocation("R_AARCH64_ADR_PREL_PG_HI21", 275, lambda s: page(s.S + s.A) - page(s.P), PAGE)
ADD_LOW = Relocation("R_AARCH64_ADD_ABS_LO12_NC", 277, absolute, low_12(0), ":lo12:{}", "#0")
TEST_BRANCH = Relocation("R_AARCH64_TSTBR14", 279, relative, branch(14, 5), if_missing=NOP)
CONDITIONAL = Relocation("R_AARCH64_CONDBR19", 280, relative, branch(19, 5), if_missing=NOP)
JUMP = Relocation("R_AARCH64_JUMP26", 282, relative, branch(26, 0), if_missing=NOP)
CALL = Relocation("R_AARCH64_CALL26", 283, relative, branch(26, 0), if_missing=NOP)
GOT_PAGE = Relocation("R_AARCH64_ADR_GOT_PAGE", 311, lambda s: page(s.G) - page(s.P), PAGE, ":got:{}", got=True)
GOT_LOW = Relocation("R_AARCH64_LD64_GOT_LO12_NC", 312, lambda s: s.G, low_12(3), ":got_lo12:{}", "#0", got=True)

ALL = [ABS64, PREL64, PREL32, ADR, ADRP, ADD_LOW, TEST_BRANCH, CONDITIONAL, JUMP, CALL, GOT_PAGE, GOT_LOW]
ALL += [  # those that only other tools write
    mark("R_AARCH64_NONE", 0),
    Relocation("R_AARCH64_ABS32", 258, absolute, whole(4, either(32))),
    Relocation("R_AARCH64_ABS16", 259, absolute, whole(2, either(16))),
    Relocation("R_AARCH64_PREL16", 262, relative, whole(2, signed(16))),
    *(wide(f"UABS_G{n}", 263 + 2 * n, n, range(1 << 16 * n + 16)) for n in range(4)),
    *(wide(f"UABS_G{n}_NC", 264 + 2 * n, n) for n in range(3)),
    *(signed_wide(f"SABS_G{n}", 270 + n, n) for n in range(3)),
    *(signed_wide(f"PREL_G{n}", 287 + 2 * n, n) for n in range(4)),
    *(wide(f"PREL_G{n}_NC", 288 + 2 * n, n) for n in range(3)),
    Relocation("R_AARCH64_LD_PREL_LO19", 273, relative, branch(19, 5)),
    Relocation("R_AARCH64_ADR_PREL_PG_HI21_NC", 276, ADRP.formula, PAGE._replace(fits=None)),
    *(
        Relocation(f"R_AARCH64_LDST{8 << shift}_ABS_LO12_NC", number, absolute, low_12(shift))
        for shift, number in enumerate([278, 284, 285, 286, 299])
    ),
    Relocation("R_AARCH64_GOTREL64", 307, from_got, whole(8)),
    Relocation("R_AARCH64_GOTREL32", 308, from_got, whole(4, signed(32))),
    Relocation("R_AARCH64_LD64_GOTOFF_LO15", 310, got_offset, GOT_INDEX, got=True),
    Relocation("R_AARCH64_GOT_LD_PREL19", 309, got_relative, branch(19, 5), got=True),
    Relocation("R_AARCH64_LD64_GOTPAGE_LO15", 313, lambda s: s.G - page(s.GOT), GOT_INDEX, got=True),
    PREL32._replace(name="R_AARCH64_PLT32", number=314),
    Relocation("R_AARCH64_GOTPCREL32", 315, got_relative, whole(4, signed(32)), got=True),
    *refused("a large GOT", "R_AARCH64_MOVW_GOTOFF_", 300, "G0 G0_NC G1 G1_NC G2 G2_NC G3"),
    *refused(THREAD_LOCAL, "R_AARCH64_TLSGD_", 512, "ADR_PREL21 ADR_PAGE21 ADD_LO12_NC MOVW_G1 MOVW_G0_NC"),
    *refused(THREAD_LOCAL, "R_AARCH64_TLSLD_", 517, "ADR_PREL21 ADR_PAGE21 ADD_LO12_NC"),
    *refused(THREAD_LOCAL, "R_AARCH64_TLSLD_ADD_DTPREL_", 528, "HI12 LO12 LO12_NC"),
    *refused(THREAD_LOCAL, "R_AARCH64_TLSIE_MOVW_GOTTPREL_", 539, "G1 G0_NC"),
    *refused(THREAD_LOCAL, "R_AARCH64_TLSIE_", 541, "ADR_GOTTPREL_PAGE21 LD64_GOTTPREL_LO12_NC LD_GOTTPREL_PREL19"),
    *refused(THREAD_LOCAL, "R_AARCH64_TLSLE_MOVW_TPREL_", 544, "G2 G1 G1_NC G0 G0_NC"),
    *refused(THREAD_LOCAL, "R_AARCH64_TLSLE_ADD_TPREL_", 549, "HI12 LO12 LO12_NC"),
    *refused(THREAD_LOCAL, "R_AARCH64_TLSDESC_", 560, "LD_PREL19 ADR_PREL21 ADR_PAGE21 LD64_LO12 ADD_LO12"),
    *refused(THREAD_LOCAL, "R_AARCH64_TLSDESC_", 565, "OFF_G1 OFF_G0_NC LDR ADD CALL"),
]
BY_MNEMONIC = {"b": JUMP, "bl": CALL, "tbz": TEST_BRANCH, "tbnz": TEST_BRANCH, "adr": ADR, "adrp": ADRP}


def of_instruction(text: str) -> Relocation:
    """What patches a branch, or another instruction whose last operand is an address."""
    return BY_MNEMONIC.get(text.partition(" ")[0], CONDITIONAL)
