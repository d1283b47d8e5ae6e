"""The relocations of the x86-64 and i386 psABIs."""

from spasm.objfile.relocation import Relocation, absolute, got_relative, relative, signed, whole

WORD32 = whole(4, signed(32))
BLANK = 0x1A2B3C4D  # a displacement that is easy to find again in the bytes

ABS64 = Relocation("R_X86_64_64", 1, absolute, whole(8))
PC32 = Relocation("R_X86_64_PC32", 2, relative, WORD32)
PLT32 = Relocation("R_X86_64_PLT32", 4, relative, WORD32)
PC8 = Relocation("R_X86_64_PC8", 15, relative, whole(1, signed(8)))
GOT_LOAD = Relocation("R_X86_64_REX_GOTPCRELX", 42, got_relative, WORD32, "{}@GOTPCREL", got=True)

X86_64 = [ABS64, PC32, PLT32, PC8, GOT_LOAD]

ABS32 = Relocation("R_386_32", 1, absolute, whole(4))
PC32_386 = Relocation("R_386_PC32", 2, relative, whole(4))
GOT_OFFSET = Relocation("R_386_GOTOFF", 9, lambda s: s.S + s.A - s.GOT, whole(4), "{}@GOTOFF")
GOT_DISTANCE = Relocation("R_386_GOTPC", 10, lambda s: s.GOT + s.A - s.P, whole(4))
GOT_ENTRY = Relocation("R_386_GOT32X", 43, lambda s: s.G + s.A - s.GOT, whole(4), "{}@GOT", got=True)

I386 = [ABS32, PC32_386, GOT_OFFSET, GOT_DISTANCE, GOT_ENTRY]
