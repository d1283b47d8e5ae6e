"""The relocations of the x86-64 and i386 psABIs."""

from spasm.ir.relocation import (
    THREAD_LOCAL,
    Relocation,
    Site,
    absolute,
    either,
    from_got,
    got_offset,
    got_relative,
    mark,
    refused,
    relative,
    signed,
    to_got,
    whole,
)

WORD32 = whole(4, signed(32))
BLANK = 0x1A2B3C4D  # a displacement that is easy to find again in the bytes
LEA = 0x8D

ABS64 = Relocation("R_X86_64_64", 1, absolute, whole(8))
PC64 = Relocation("R_X86_64_PC64", 24, relative, whole(8))
PC32 = Relocation("R_X86_64_PC32", 2, relative, WORD32)
PLT32 = Relocation("R_X86_64_PLT32", 4, relative, WORD32, jumps=True)
PC8 = Relocation("R_X86_64_PC8", 15, relative, whole(1, signed(8)))
GOT_LOAD = Relocation("R_X86_64_REX_GOTPCRELX", 42, got_relative, WORD32, "{}@GOTPCREL", got=True)

X86_64 = [ABS64, PC32, PLT32, PC8, GOT_LOAD]
X86_64 += [  # relocations that SPASM links but never writes
    mark("R_X86_64_NONE", 0),
    Relocation("R_X86_64_GOT32", 3, got_offset, WORD32, got=True),
    Relocation("R_X86_64_GOTPCREL", 9, got_relative, WORD32, got=True),
    Relocation("R_X86_64_32", 10, absolute, whole(4, range(1 << 32))),
    Relocation("R_X86_64_32S", 11, absolute, WORD32),
    Relocation("R_X86_64_16", 12, absolute, whole(2, either(16))),
    Relocation("R_X86_64_PC16", 13, relative, whole(2, signed(16))),
    Relocation("R_X86_64_8", 14, absolute, whole(1, either(8))),
    PC64,
    Relocation("R_X86_64_GOTOFF64", 25, from_got, whole(8)),
    Relocation("R_X86_64_GOTPC32", 26, to_got, WORD32),
    Relocation("R_X86_64_GOT64", 27, got_offset, whole(8), got=True),
    Relocation("R_X86_64_GOTPCREL64", 28, got_relative, whole(8), got=True),
    Relocation("R_X86_64_GOTPC64", 29, to_got, whole(8)),
    Relocation("R_X86_64_GOTPLT64", 30, got_offset, whole(8), got=True),
    Relocation("R_X86_64_PLTOFF64", 31, from_got, whole(8)),
    Relocation("R_X86_64_GOTPCRELX", 41, got_relative, WORD32, got=True),
    Relocation("R_X86_64_CODE_4_GOTPCRELX", 43, got_relative, WORD32, got=True),
    *refused(THREAD_LOCAL, "R_X86_64_", 16, "DTPMOD64 DTPOFF64 TPOFF64 TLSGD TLSLD DTPOFF32 GOTTPOFF TPOFF32"),
    *refused(THREAD_LOCAL, "R_X86_64_", 34, "GOTPC32_TLSDESC TLSDESC_CALL"),
    *refused("the size of a symbol", "R_X86_64_", 32, "SIZE32 SIZE64"),
]


def got_operand(site: Site) -> int:
    """An operand with no base register, as its ModRM byte tells, takes the entry's whole address.

    As in GNU ld, lea is the exception: it reads no memory, and so is taken to want the entry's offset.
    """
    opcode, modrm = site.before.rjust(2, b"\0")
    return site.G + site.A if modrm & 0xC7 == 5 and opcode != LEA else got_offset(site)


ABS32 = Relocation("R_386_32", 1, absolute, whole(4))
PC32_386 = Relocation("R_386_PC32", 2, relative, whole(4))
GOT_OFFSET = Relocation("R_386_GOTOFF", 9, from_got, whole(4), "{}@GOTOFF")
GOT_DISTANCE = Relocation("R_386_GOTPC", 10, to_got, whole(4))
GOT_ENTRY = Relocation("R_386_GOT32X", 43, got_operand, whole(4), "{}@GOT", got=True)

I386 = [ABS32, PC32_386, GOT_OFFSET, GOT_DISTANCE, GOT_ENTRY]
I386 += [
    mark("R_386_NONE", 0),
    Relocation("R_386_GOT32", 3, got_operand, whole(4), got=True),
    Relocation("R_386_PLT32", 4, relative, whole(4)),
    Relocation("R_386_16", 20, absolute, whole(2, either(16))),
    Relocation("R_386_PC16", 21, relative, whole(2, signed(16))),
    Relocation("R_386_8", 22, absolute, whole(1, either(8))),
    Relocation("R_386_PC8", 23, relative, whole(1, signed(8))),
    *refused(THREAD_LOCAL, "R_386_TLS_", 14, "TPOFF IE GOTIE LE GD LDM"),
    *refused(THREAD_LOCAL, "R_386_TLS_", 32, "LDO_32 IE_32 LE_32"),
    *refused(THREAD_LOCAL, "R_386_TLS_", 39, "GOTDESC DESC_CALL"),
    *refused("the size of a symbol", "R_386_", 38, "SIZE32"),
]
