"""The bytes of an instruction's text, from tables of opcodes and operand fields."""
