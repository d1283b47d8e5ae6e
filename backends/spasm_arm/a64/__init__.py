"""The 64-bit instruction set, A64."""
