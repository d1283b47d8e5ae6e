"""From an instruction's text to its bytes: refuse what is unpredictable, ask keystone, and read the answer back."""

from __future__ import annotations

import re
from collections.abc import Iterator
from functools import lru_cache
from itertools import chain, pairwise
from typing import Any, NamedTuple

from spasm.base.errors import Error
from spasm.base.numbers import wrap
from spasm.target.emulation import disassembled

from ...common.floats import FLOAT_IMMEDIATES
from ..emulation import decoders
from .assemblers import KEYSTONE_V7, KEYSTONE_V8
from .by_hand import by_hand
from .parse import Instruction, Operand, parse

PAIRED = ("ldrd", "strd", "ldrexd", "strexd", "ldaexd", "stlexd")  # they take an even register and the next


class Encoded(NamedTuple):
    instruction: Instruction
    code: bytes


def _numbers(*operands: Operand) -> list[int]:
    return [int(name[1:]) for operand in operands for name in operand.registers]


def register_rules(ins: Instruction) -> Iterator[str]:
    """What is wrong with an instruction's choice of registers, in any mode."""
    name, operands = ins.name, ins.operands
    data = [operand for operand in operands if not operand.is_address]
    results = [register for operand in data if operand.mark for register in operand.registers]
    if len(set(results)) < len(results):
        yield "its results need different registers"
    if name.startswith(("strex", "stlex")) and _numbers(operands[0])[0] in _numbers(*operands[1:]):
        yield "the status needs a register of its own"
    if name.startswith("swp") and _numbers(operands[2])[0] in _numbers(*data):
        yield "the address needs a register of its own"
    transferred = [register for operand in data for register in operand.registers]
    if name.startswith("stm"):  # it stores its first register before it moves the base
        transferred = transferred[1:]
    if any(operand.writes_back and operand.registers[0] in transferred for operand in operands):
        yield "a base that is written back cannot also be loaded or stored"
    if name == "vcvt" and operands[0].mark == "+" and operands[0].text != operands[1].text:
        yield "it converts in place, so both registers must be the same"
    singles = _numbers(*(operand for operand in data if operand.kind == "s"))
    if name == "vmov" and len(operands) == 4 and singles[1] != singles[0] + 1:
        yield "the s registers must be consecutive"


def list_rules(ins: Instruction) -> Iterator[str]:
    """What is wrong with an instruction's list of registers, in any mode."""
    name = ins.name
    for operand in ins.operands:
        if operand.text[0] != "{":
            continue
        numbers = _numbers(operand)
        steps, count = {b - a for a, b in pairwise(numbers)}, len(numbers)
        if operand.kind.startswith("rlist"):
            if min(steps, default=1) < 1:
                yield "the registers of a list must ascend"
            if operand.kind == "rlist^" and ins.operands[0].writes_back and not (operand.mark and 15 in numbers):
                yield "the base cannot be written back with the user's registers"
            continue
        interleaves = name[-1] in "234"  # as vld2 and vst4 do
        spaced = interleaves and steps == {2} and count == int(name[-1])
        if not steps <= {1} and not spaced:
            yield "the registers of a list must be consecutive" + (", or every second one" if interleaves else "")
        doubled = (name[-1], operand.kind, count) in (("2", "rows", 4), ("1", "every", 2))
        if operand.kind in ("rows", "xlist", "every") and count != int(name[-1]) and not doubled:
            yield f"{name} needs a list of {name[-1]}"
        if len(set(re.findall(r"\[\d\]", operand.text))) > 1:
            yield "the registers of a list must name the same lane"
        if name in ("vldmdb", "vstmdb") and not ins.operands[0].writes_back:
            yield "the base must be written back, with !"


def _number_rules(ins: Instruction) -> Iterator[str]:
    texts = [operand.text for operand in ins.operands]
    if ins.name in ("bfc", "bfi", "sbfx", "ubfx") and int(texts[-2][1:]) + int(texts[-1][1:]) > 32:
        yield "the field must end within 32 bits"
    if ins.name == "vext" and texts[0][0] == "d" and int(texts[-1][1:]) > 7:
        yield "the position must be within the register"
    for operand in ins.operands:
        if operand.kind == "float" and abs(float(operand.text[1:])) not in FLOAT_IMMEDIATES:
            yield "the number must be from 0.125 to 31, with five bits at most; B.mv takes any"
        if (lane := re.search(r"\[(\d)\]", operand.text)) and int(lane[1]) * ins.bits >= 64:
            yield f"a d register has lanes 0 to {64 // ins.bits - 1}"
        if operand.kind == "scalar" and _numbers(operand)[0] >= ins.bits // 2:
            yield f"the scalar must be in d0 to d{ins.bits // 2 - 1}"
        if operand.kind == "[c]" and (option := re.search(r"\{(\d+)", operand.text)) and int(option[1]) > 255:
            yield "the option must be from 0 to 255"


def _a32_rules(ins: Instruction) -> Iterator[str]:
    if ins.name in PAIRED:
        first, second = _numbers(*ins.operands[-3:-1])
        if first % 2 or second != first + 1:
            yield "it needs an even register and the next one"
        if ins.name == "ldrd" and {first, second} & {*_numbers(ins.operands[-1])[1:]}:
            yield "the index cannot also be loaded"
    if ins.name == "pldw" and _numbers(*ins.operands)[0] == 15:
        yield "its base cannot be pc"


def _candidates(ins: Instruction) -> Iterator[bytes]:
    if code := by_hand(ins):
        yield code
        return
    for assembler in (KEYSTONE_V8, KEYSTONE_V7):
        if code := assembler.propose(re.sub(r" \.\+?", " #", str(ins))):  # a branch is at address 0
            yield code


@lru_cache(maxsize=1 << 14)
def encode(text: str) -> Encoded:
    ins = parse(text)
    if problem := next(chain(register_rules(ins), list_rules(ins), _number_rules(ins), _a32_rules(ins)), None):
        raise Error(f"`{text}` cannot be encoded: {problem}")
    for code in _candidates(ins):
        if any(_decode(decoder, code) == ins for decoder in decoders(thumb=False)):
            return Encoded(ins, code)
    hint = "; check its alignment" if ":" in str(ins) else ""
    raise Error(f"`{text}` cannot be encoded: no encoding has these operands{hint}")


def _decode(decoder: Any, code: bytes) -> Instruction | None:
    mnemonic, _, operands = disassembled(decoder, code, 0).partition(" ")
    if mnemonic[:1] == "b" and mnemonic != "bkpt" and operands[0] == "#":
        operands = f".{wrap(int(operands[1:], 0), 32, True):+}"
    try:
        return parse(f"{mnemonic} {operands}") if mnemonic and len(code) == 4 else None
    except Error:
        return None
