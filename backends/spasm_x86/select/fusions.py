"""Pairs of instructions that are one on x86. Each rule rewrites the second to do the work of both, or declines."""

from __future__ import annotations

import re

from spasm.ir.code import Ins, Reg

from .. import relocations
from ..registers import POINTERS, SIZES

# The instructions whose first, or second, operand may be memory.
MEMORY_AT = (
    re.compile(r"(add|adc|sub|sbb|and|or|xor|cmp|test|neg|not|shl|shr|sar|rol|ror|mul|div|idiv|mov)$"),
    re.compile(r"(add|adc|sub|sbb|and|or|xor|cmp|imul|cmov\w+|movzx|movsxd?|popcnt|[lt]zcnt|bs[fr]|s[ah][lr]x|rorx)$"),
)
FLOAT_SOURCE = re.compile(r"(?:add|sub|mul|div|min|max|ucomi)s([sd])$")
FLOAT_SIZES = {"s": 4, "d": 8}
GOT_LOADS = (relocations.GOT_LOAD, relocations.GOT_ENTRY)  # a linker rewrites these, so they stay as it expects


def _size_of_hole(hole: str, word: int) -> int:
    """The size of an integer operand such as `{v1[d]}`, by the letter of its view."""
    return SIZES.get(hole[-3], word)


def with_memory(ins: Ins, reg: Reg, address: str, size: int, word: int) -> bool:
    """Put memory of `size` bytes in the place of a register, if the instruction can take it there."""
    name, _, rest = ins.text.partition(" ")
    operands = rest.split(", ")
    if name == "test" and operands[0] == operands[1]:
        name, operands = "cmp", [operands[0], "0"]
    places = [n for n, operand in enumerate(operands) if f"{{{reg.key}[" in operand]
    if len(places) != 1 or places[0] > 1 or " ptr " in rest:
        return False
    if reg.bank == "int" and MEMORY_AT[places[0]].match(name):
        viewed = _size_of_hole(operands[places[0]], word)
    elif places[0] == 1 and (scalar := FLOAT_SOURCE.match(name)):
        viewed = FLOAT_SIZES[scalar[1]]
    else:
        return False
    if viewed > size or (viewed < size and reg in ins.defs):  # it would read past the memory, or write only a part
        return False
    operands[places[0]] = f"{POINTERS[viewed]} {address}"
    ins.text = f"{name} {', '.join(operands)}"
    return True


def load_and_use(first: Ins, second: Ins, reg: Reg, word: int) -> bool:
    """Turn a load into its user's memory operand, of the same size. Only `cmp` may take a load from another line."""
    load = re.fullmatch(r"mov(?:s([sd]))? (\S+), \w+ ptr (.*)", first.text)
    if not load or reg in second.defs or second.optional:
        return False
    if not second.text.startswith("cmp ") and (
        (first.where.file, first.where.line) != (second.where.file, second.where.line)
        or (first.ref and first.ref.relocation in GOT_LOADS)
    ):
        return False
    float_kind, loaded, address = load.groups()
    if float_kind:
        size, same_size = FLOAT_SIZES[float_kind], second.text.partition(" ")[0].endswith(float_kind)
    else:
        size, same_size = _size_of_hole(loaded, word), loaded in second.text
    if not same_size or not with_memory(second, reg, address, size, word):
        return False
    second.frame, second.ref = first.frame, first.ref
    return True


def mask_and_test(first: Ins, second: Ins) -> bool:
    """`test` sets the flags of an `and` without its result, so its operand needs no copy and no load."""
    masked = re.fullmatch(r"and (\S+), (\S+)", first.text)
    if masked:
        tested = [masked[1]]
        if masked[2].isdigit():  # the upper half is then 0, so a test of all 64 bits means the same
            tested.append(masked[1].replace("[d]", "[q]"))
        if second.text in [f"test {operand}, {operand}" for operand in tested]:
            second.text = f"test {masked[1]}, {masked[2]}"
            return True
    return False


def copy_and_test(first: Ins, second: Ins, reg: Reg) -> bool:
    """Test the source of a copy in place of the copy."""
    views = re.findall(r"\[(\w)\]", second.text)
    if not (first.is_copy and " ptr " not in second.text):
        return False
    source = first.uses[0]
    if not source.virtual or {SIZES.get(view, 8) for view in views} - {4, min(reg.size, source.size)}:
        return False
    second.text = reg.renamed(second.text, source)
    return True
