"""The relocations of the RISC-V psABI."""

from spasm.ir.relocation import (
    THREAD_LOCAL,
    Field,
    Relocation,
    Site,
    absolute,
    got_relative,
    mark,
    refused,
    relative,
    rewrite,
    signed,
    whole,
)


def rounded(value: int) -> int:
    """Raise the upper 20 bits to make up for the sign of the lower 12."""
    return value + 0x800 & ~0xFFF | value & 0xFFF


def uleb_difference(site: Site) -> Relocation:
    """The second of a pair. The number keeps as many bytes as the assembler gave it."""
    size = next((n for n, byte in enumerate(site.onward, 1) if byte < 0x80), len(site.onward))
    field = Field(size, tuple((7 * n, 7, 8 * n) for n in range(size)), range(1 << 7 * size))
    return Relocation("R_RISCV_SUB_ULEB128", 61, lambda s: s.earlier - absolute(s), field)


REACH = range(-(1 << 31) - 0x800, (1 << 31) - 0x800)
UPPER = Field(4, ((12, 20, 12),), REACH, rounded)
I_TYPE = Field(4, ((0, 12, 20),))
S_TYPE = Field(4, ((0, 5, 7), (5, 7, 25)))
SIX_BITS = Field(1, ((0, 6, 0),))
B_TYPE = Field(4, ((1, 4, 8), (5, 6, 25), (11, 1, 7), (12, 1, 31)), signed(13, 2))
J_TYPE = Field(4, ((1, 10, 21), (11, 1, 20), (12, 8, 12), (20, 1, 31)), signed(21, 2))
CB_TYPE = Field(2, ((1, 2, 3), (3, 2, 10), (5, 1, 2), (6, 2, 5), (8, 1, 12)), signed(9, 2))
CJ_TYPE = Field(
    2, ((1, 3, 3), (4, 1, 11), (5, 1, 2), (6, 1, 7), (7, 1, 6), (8, 2, 9), (10, 1, 8), (11, 1, 12)), signed(12, 2)
)
PAIR = Field(8, ((12, 20, 12), (0, 12, 52)), REACH, rounded)  # auipc and jalr
# Null may be out of reach of the program counter. So a call counts from the register zero, and auipc becomes lui.
CALL_NULL = rewrite(8, 0, 0xFFFF8000_FFFFF000)
NULL_HIGH = Relocation("R_RISCV_PCREL_HI20", 23, absolute, UPPER._replace(opcode=(0x7F, 0x37)))

ABS32 = Relocation("R_RISCV_32", 1, absolute, whole(4, range(-(1 << 31), 1 << 32)))
ABS64 = Relocation("R_RISCV_64", 2, absolute, whole(8))
BRANCH = Relocation("R_RISCV_BRANCH", 16, relative, B_TYPE, jumps=True)
JAL = Relocation("R_RISCV_JAL", 17, relative, J_TYPE, jumps=True)
CALL = Relocation("R_RISCV_CALL_PLT", 19, relative, PAIR, if_missing=CALL_NULL)
GOT_HIGH = Relocation("R_RISCV_GOT_HI20", 20, got_relative, UPPER, "%got_pcrel_hi({})", got=True)
PC_HIGH = Relocation("R_RISCV_PCREL_HI20", 23, relative, UPPER, "%pcrel_hi({})", if_missing=NULL_HIGH)
PC_LOW = Relocation("R_RISCV_PCREL_LO12_I", 24, absolute, I_TYPE, "%pcrel_lo({})", follows=True)
SHORT_BRANCH = Relocation("R_RISCV_RVC_BRANCH", 44, relative, CB_TYPE, jumps=True)
SHORT_JUMP = Relocation("R_RISCV_RVC_JUMP", 45, relative, CJ_TYPE, jumps=True)
PC32 = Relocation("R_RISCV_32_PCREL", 57, relative, whole(4, signed(32)))

ALL = [ABS32, ABS64, BRANCH, JAL, CALL, GOT_HIGH, PC_HIGH, PC_LOW, SHORT_BRANCH, SHORT_JUMP, PC32]
ALL += [  # relocations that SPASM links but never writes
    mark("R_RISCV_NONE", 0),
    CALL._replace(name="R_RISCV_CALL", number=18),
    Relocation("R_RISCV_PCREL_LO12_S", 25, absolute, S_TYPE, follows=True),
    Relocation("R_RISCV_HI20", 26, absolute, UPPER),
    Relocation("R_RISCV_LO12_I", 27, absolute, I_TYPE),
    Relocation("R_RISCV_LO12_S", 28, absolute, S_TYPE),
    # A difference of two labels is a pair: one sets or adds, and the other subtracts.
    *(Relocation(f"R_RISCV_ADD{8 << n}", 33 + n, lambda s: s.V + absolute(s), whole(1 << n)) for n in range(4)),
    *(Relocation(f"R_RISCV_SUB{8 << n}", 37 + n, lambda s: s.V - absolute(s), whole(1 << n)) for n in range(4)),
    *(Relocation(f"R_RISCV_SET{8 << n}", 54 + n, absolute, whole(1 << n)) for n in range(3)),
    Relocation("R_RISCV_SUB6", 52, lambda s: s.V - absolute(s), SIX_BITS),
    Relocation("R_RISCV_SET6", 53, absolute, SIX_BITS),
    Relocation("R_RISCV_SET_ULEB128", 60, absolute, Field(1, ())),
    Relocation("R_RISCV_SUB_ULEB128", 61, absolute, Field(1, ()), choose=uleb_difference),
    Relocation("R_RISCV_GOT32_PCREL", 41, got_relative, whole(4, signed(32)), got=True),
    PC32._replace(name="R_RISCV_PLT32", number=59),
    mark("R_RISCV_ALIGN", 43)._replace(pads=True),
    mark("R_RISCV_RELAX", 51),  # code may be shortened here, but need not be
    *refused(THREAD_LOCAL, "R_RISCV_TLS_", 8, "DTPREL32 DTPREL64"),
    *refused(THREAD_LOCAL, "R_RISCV_TLS_", 21, "GOT_HI20 GD_HI20"),
    *refused(THREAD_LOCAL, "R_RISCV_TPREL_", 29, "HI20 LO12_I LO12_S ADD"),
    *refused(THREAD_LOCAL, "R_RISCV_TLSDESC_", 62, "HI20 LOAD_LO12 ADD_LO12 CALL"),
]


def branch_relocation(text: str) -> Relocation:
    """The relocation of a jump or branch that is one instruction."""
    if text.startswith("c."):
        return SHORT_JUMP if text.startswith("c.j") else SHORT_BRANCH
    return JAL if text.startswith("j") else BRANCH
