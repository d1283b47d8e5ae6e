"""The relocations of the x86-64 psABI."""

from spasm.objfile.relocation import Relocation, absolute, got_relative, relative, signed, whole

WORD32 = whole(4, signed(32))
BLANK = 0x1A2B3C4D  # a displacement that is easy to find again in the bytes

ABS64 = Relocation("R_X86_64_64", 1, absolute, whole(8))
PC32 = Relocation("R_X86_64_PC32", 2, relative, WORD32)
PLT32 = Relocation("R_X86_64_PLT32", 4, relative, WORD32)
PC8 = Relocation("R_X86_64_PC8", 15, relative, whole(1, signed(8)))
GOT_LOAD = Relocation("R_X86_64_REX_GOTPCRELX", 42, got_relative, WORD32, "{}@GOTPCREL", got=True)

X86_64 = [ABS64, PC32, PLT32, PC8, GOT_LOAD]
