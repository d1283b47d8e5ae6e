"""The A32 instructions that keystone must not be given.

It lacks csdb. It warns of some forms of setend, mcr, ldm and stm, and printing a warning can crash it.
"""

from __future__ import annotations

import re

from ...common.conditions import CONDITIONS
from .parse import Instruction

ALWAYS = 14  # the condition field of an instruction that has no condition
FIXED = {"csdb": 0x0320F014, "setend le": 0xF1010000, "setend be": 0xF1010200}
DIRECTIONS = {"da": 0, "": 1, "db": 2, "ib": 3}  # bits 23 and 24 of ldm and stm, by suffix
MCR_FIELDS = (8, 21, 12, 16, 0, 5)  # the lowest bit of each operand of mcr


def by_hand(ins: Instruction) -> bytes | None:
    numbers = [int(n) for operand in ins.operands for n in re.findall(r"\d+", operand.text)]
    word = FIXED.get(str(ins._replace(condition="")))
    if ins.name == "mcr":
        word = 0x0E000010 | sum(number << at for number, at in zip(numbers, MCR_FIELDS, strict=True))
    elif ins.name.startswith(("ldm", "stm")):
        base, listed = ins.operands
        word = 0x08000000 | DIRECTIONS[ins.name[3:]] << 23 | ("^" in listed.text) << 22 | base.writes_back << 21
        word |= (ins.name[0] == "l") << 20 | numbers[0] << 16 | sum(1 << n for n in numbers[1:])
    if word is None:
        return None
    return (word | (CONDITIONS.index(ins.condition) if ins.condition else ALWAYS) << 28).to_bytes(4, "little")
