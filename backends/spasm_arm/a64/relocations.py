"""The relocations of "ELF for the Arm 64-bit Architecture"."""

from spasm.objfile.relocation import Field, Relocation, absolute, relative, signed, whole

PAGE = Field(4, ((12, 2, 29), (14, 19, 5)), signed(33))


def page(address: int) -> int:
    return address & ~0xFFF


def low_12(shift: int) -> Field:
    return Field(4, ((shift, 12 - shift, 10),))


def branch(bits: int, at: int) -> Field:
    return Field(4, ((2, bits, at),), signed(bits + 2, 4))


ABS64 = Relocation("R_AARCH64_ABS64", 257, absolute, whole(8))
PREL32 = Relocation("R_AARCH64_PREL32", 261, relative, whole(4, signed(32)))
ADR = Relocation("R_AARCH64_ADR_PREL_LO21", 274, relative, Field(4, ((0, 2, 29), (2, 19, 5)), signed(21)))
ADRP = Relocation("R_AARCH64_ADR_PREL_PG_HI21", 275, lambda s: page(s.S + s.A) - page(s.P), PAGE)
ADD_LOW = Relocation("R_AARCH64_ADD_ABS_LO12_NC", 277, absolute, low_12(0), ":lo12:{}", "#0")
TEST_BRANCH = Relocation("R_AARCH64_TSTBR14", 279, relative, branch(14, 5))
CONDITIONAL = Relocation("R_AARCH64_CONDBR19", 280, relative, branch(19, 5))
JUMP = Relocation("R_AARCH64_JUMP26", 282, relative, branch(26, 0))
CALL = Relocation("R_AARCH64_CALL26", 283, relative, branch(26, 0))
GOT_PAGE = Relocation("R_AARCH64_ADR_GOT_PAGE", 311, lambda s: page(s.G) - page(s.P), PAGE, ":got:{}", got=True)
GOT_LOW = Relocation("R_AARCH64_LD64_GOT_LO12_NC", 312, lambda s: s.G, low_12(3), ":got_lo12:{}", "#0", got=True)

ALL = [ABS64, PREL32, ADR, ADRP, ADD_LOW, TEST_BRANCH, CONDITIONAL, JUMP, CALL, GOT_PAGE, GOT_LOW]
BY_MNEMONIC = {"b": JUMP, "bl": CALL, "tbz": TEST_BRANCH, "tbnz": TEST_BRANCH, "adr": ADR, "adrp": ADRP}


def of_instruction(text: str) -> Relocation:
    """What patches a branch, or another instruction whose last operand is an address."""
    return BY_MNEMONIC.get(text.partition(" ")[0], CONDITIONAL)
