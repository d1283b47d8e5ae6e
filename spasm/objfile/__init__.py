"""One object as a file: ELF in and out, DWARF, the listing and assembly text."""
