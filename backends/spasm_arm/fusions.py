"""Pairs of instructions that ARM does in one. The two instruction sets differ only in their tables."""

from __future__ import annotations

import re
from typing import NamedTuple

from spasm.ir import Ins, Reg

COMMUTING = {"add", "and", "orr", "eor"}
BYTES = {"uxtb": 8, "uxth": 16}
SHIFTS = ("lsl", "lsr", "asr", "ror")
PRODUCERS = (*SHIFTS, "mul", "mvn", "ldr", "str", "and", "add", "sub", "sxtw")


class Fusions(NamedTuple):
    multiply: dict[str, str]  # what an addition or a subtraction of a product is called
    inverted: dict[str, str]  # and an operation with an inverted source
    rotating: set[str]  # the operations whose source may be rotated

    def fuse(self, first: Ins, second: Ins, reg: Reg) -> bool:
        made, result, *sources = split(first.text)
        name, *operands = split(second.text)
        if name in COMMUTING and len(operands) == 3 and operands[1] == result:
            operands[1:] = operands[:0:-1]
        *rest, last = operands or [""]
        if made == "lsr" and last == result and sources[1][0] == "#":
            bits = _mask_width(rest[1]) if name == "and" and len(rest) == 2 else BYTES.get(name, 0)
            if bits and int(sources[1][1:]) + bits <= (64 if "[x]" in result else 32):
                return _become(second, "ubfx", rest[0], *sources, f"#{bits}")
        if last != result or len(operands) != (2 if name == "cmp" else 3) or not all(x[0] == "{" for x in rest):
            return False
        if made in SHIFTS and sources[1][0] == "#" and sources[1] != "#0":
            if name in (self.rotating if made == "ror" else {*COMMUTING, "sub", "cmp"}):
                return _become(second, name, *rest, sources[0], f"{made} {sources[1]}")
        elif made == "mul" and name in self.multiply:
            return _become(second, self.multiply[name], rest[0], *sources, rest[1])
        elif made == "mvn" and name in self.inverted and sources[0][0] == "{":
            return _become(second, self.inverted[name], *rest, *sources)
        return False


def split(text: str) -> list[str]:
    name, _, rest = text.partition(" ")
    return [name, *filter(None, rest.split(", "))]


def step_after(first: Ins, second: Ins) -> bool:
    """An access through a pointer, and then a step of that pointer."""
    step = re.fullmatch(r"(add|sub) \{(\w+)\[[xn]\]\}, \{\2\[[xn]\]\}, #(\d+)", second.text)
    if not step or int(step[3]) > 255 or first.uses.count(second.defs[0]) != 1 or second.defs[0] in first.defs:
        return False
    if not re.fullmatch(rf"(ldr|str)s?[bhw]? \S+, \[\{{{step[2]}\[n\]\}}\]", first.text):
        return False
    first.text += f", #{'-' * (step[1] == 'sub')}{step[3]}"
    return True


def _mask_width(operand: str) -> int:
    mask = int(operand[1:], 0) if operand[0] == "#" else 0
    return mask.bit_length() if mask > 0 and not mask & mask + 1 else 0


def _become(ins: Ins, name: str, *operands: str) -> bool:
    ins.text = f"{name} {', '.join(operands)}"
    return True
