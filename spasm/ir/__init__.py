"""The plain data that stages hand on: instructions, relocations, calling conventions and sections."""
