"""Pairs of instructions that ARM does in one. The two instruction sets differ only in their tables."""

from __future__ import annotations

import re
from typing import NamedTuple

from spasm.ir.code import NEXT, Ins, Reg

COMMUTING = {"add", "and", "orr", "eor"}
EXTENDED_BITS = {"uxtb": 8, "uxth": 16}
SHIFTS = ("lsl", "lsr", "asr", "ror")
FUSABLE_PREFIXES = (*SHIFTS, "mul", "mvn", "ldr", "str", "and", "add", "sub", "sxtw")
STEP = re.compile(r"(add|sub) \{(\w+)\[[xn]\]\}, \{\2\[[xn]\]\}, #(\d+)")
ACCESS = re.compile(r"(v?(?:ldr|str)s?[bhw]?) (\S+), \[(\{\w+\[n\]\})(?:, #(-?\d+))?\]")
LONGEST_STEP = 255  # the most bytes that a post-indexed access can add to its base on every target


class Fusions(NamedTuple):
    multiply: dict[str, str]  # what an addition or a subtraction of a product is called
    inverted: dict[str, str]  # what an operation is called when it inverts its last source
    rotating: set[str]  # the operations whose source may be rotated

    def fuse(self, first: Ins, second: Ins, reg: Reg) -> bool:
        """Rewrite `second` to do the work of `first` too, if it can. A register is a hole, so it starts with `{`."""
        producer, result, *sources = split(first.text)
        name, *operands = split(second.text)
        if name in COMMUTING and len(operands) == 3 and operands[1] == result:
            operands[1], operands[2] = operands[2], operands[1]
        *rest, last = operands or [""]
        if producer == "lsr" and last == result and sources[1][0] == "#":
            bits = _mask_width(rest[1]) if name == "and" and len(rest) == 2 else EXTENDED_BITS.get(name, 0)
            if bits and int(sources[1][1:]) + bits <= (64 if "[x]" in result else 32):
                return _replace_text(second, "ubfx", rest[0], *sources, f"#{bits}")
        if last != result or len(operands) != (2 if name == "cmp" else 3) or not all(x[0] == "{" for x in rest):
            return False
        if producer in SHIFTS and sources[1][0] == "#" and sources[1] != "#0":
            if name in (self.rotating if producer == "ror" else {*COMMUTING, "sub", "cmp"}):
                return _replace_text(second, name, *rest, sources[0], f"{producer} {sources[1]}")
        elif producer == "mul" and name in self.multiply:
            return _replace_text(second, self.multiply[name], rest[0], *sources, rest[1])
        elif producer == "mvn" and name in self.inverted and sources[0][0] == "{":
            return _replace_text(second, self.inverted[name], *rest, *sources)
        return False


def split(text: str) -> list[str]:
    name, _, rest = text.partition(" ")
    return [name, *filter(None, rest.split(", "))]


def add_float_product(first: Ins, second: Ins) -> bool:
    """A32's vmla rounds the product before it adds, so it gives the same bits as the two."""
    producer, result, *sources = split(first.text)
    name, *operands = split(second.text)
    if name != producer.replace("vmul", "vadd") or operands != [operands[0], operands[0], result]:
        return False
    return _replace_text(second, producer.replace("vmul", "vmla"), operands[0], *sources)


def fuse_post_increment(first: Ins, second: Ins) -> bool:
    """Make an access through a pointer, and the step of that pointer after it, one post-indexed access."""
    step = _step(second)
    return bool(step) and _take_step(first, second.defs[0], step, 0)


def sink_increments(code: list[Ins]) -> list[Ins]:
    """Join a step of a pointer to its next use in the block, if that is an access to where it pointed before."""
    stepped: dict[Reg, Ins] = {}
    for ins in code:
        if ins.flow != NEXT or ins.native or ins.is_call:
            stepped.clear()
            continue
        for reg in ins.uses + ins.defs:
            if (earlier := stepped.pop(reg, None)) and _take_step(ins, reg, _step(earlier), -_step(earlier)):
                ins.defs += (reg,)
                ins.pure = ins.optional = False
                earlier.erase()
        if ins.defs == ins.uses and _step(ins):
            stepped[ins.defs[0]] = ins
    return code


def _step(ins: Ins) -> int:
    """The constant that an instruction adds to a register in place, or 0 if it does something else."""
    step = STEP.fullmatch(ins.text)
    return int(step[3]) * (1 if step[1] == "add" else -1) if step else 0


def _take_step(ins: Ins, pointer: Reg, step: int, offset: int) -> bool:
    """Make an access at `offset` from a pointer into one at the pointer, which it then steps."""
    access = ACCESS.fullmatch(ins.text)
    if not access or (access[3], int(access[4] or 0)) != (f"{pointer}", offset) or abs(step) > LONGEST_STEP:
        return False
    if ins.uses.count(pointer) != 1 or pointer in ins.defs:
        return False
    name, value = access[1], access[2]
    if name[0] != "v":
        return _replace_text(ins, name, value, f"[{pointer}]", f"#{step}")
    fits = step == (ins.defs or ins.uses)[0].size  # A32's floats step only as lists do
    return fits and _replace_text(ins, f"{name[:3]}mia", f"{pointer}!", "{{" + value + "}}")


def _mask_width(operand: str) -> int:
    """n if the operand is a literal of n low ones, and otherwise 0."""
    mask = int(operand[1:], 0) if operand[0] == "#" else 0
    return mask.bit_length() if mask > 0 and not mask & mask + 1 else 0


def _replace_text(ins: Ins, name: str, *operands: str) -> bool:
    """Give an instruction a new text. It returns True so that a fusion can end with it."""
    ins.text = f"{name} {', '.join(operands)}"
    return True
