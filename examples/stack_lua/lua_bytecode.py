"""The instruction set, and an assembler for it. This file is plain Python.

An instruction is a 32-bit word: the opcode in its low byte, and an unsigned operand above.
"""

import shlex
import struct
from enum import IntEnum

# How many values each instruction needs on the stack. They are a, b and c, in the order of their pushing.
NEEDS = {
    "NIL": 0,
    "BOOLEAN": 0,  # false if the operand is 0
    "NUMBER": 0,  # the next word
    "STRING": 0,  # as many bytes as the operand says, from the next words
    "TABLE": 0,  # a new one
    "FUNCTION": 0,  # that starts at the operand
    "GLOBALS": 0,  # the table of them
    "LOAD": 0,  # the local that the operand counts to; the arguments are the first
    "STORE": 1,
    "DROP": 1,
    "LOCALS": 0,  # drop values or push nil until the function has this many
    "ADD": 2,
    "SUB": 2,
    "MUL": 2,
    "DIV": 2,  # rounds down
    "MOD": 2,  # has the sign of b
    "LESS": 2,
    "EQUAL": 2,
    "NOT": 1,
    "CONCAT": 2,
    "LENGTH": 1,
    "BYTE": 2,  # of the string a at b, counting from 1, or nil
    "GET": 2,  # a[b]
    "SET": 3,  # a[b] = c
    "JUMP": 0,
    "UNLESS": 1,  # jump if a is nil or false
    "CALL": 1,  # the function that lies under as many arguments as the operand says
    "RETURN": 1,
}
Op = IntEnum("Op", list(NEEDS), start=0)
OPERAND_SHIFT = 8


def encode(name, operand="0", *, labels):
    op = Op[name.upper()]
    if op == Op.NUMBER:
        return [op, *struct.unpack("<I", struct.pack("<i", int(operand)))]
    if op == Op.STRING:
        text = operand.encode()
        words = [int.from_bytes(text[at : at + 4], "little") for at in range(0, len(text), 4)]
        return [op | len(text) << OPERAND_SHIFT, *words]
    return [op | (int(operand) if operand.isdigit() else labels(operand)) << OPERAND_SHIFT]


def assemble(source):
    """The words of a program. A `;` or a new line ends an instruction, and `name:` is a label."""
    statements = [words for line in source.replace(";", "\n").splitlines() if (words := shlex.split(line))]
    places = {}
    for labels in (lambda name: 0), places.__getitem__:  # the first pass only finds the labels
        code = []
        for words in statements:
            if words[0].endswith(":"):
                places[words[0][:-1]] = len(code)
            else:
                code += map(int, encode(*words, labels=labels))
    return code
