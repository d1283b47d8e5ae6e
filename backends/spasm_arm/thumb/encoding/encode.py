"""From the text of a Thumb instruction, or of an IT block, to its bytes.

Integer instructions come from the table in `forms.py`, whether the script or the selector wrote them. Those of the
FPU and of coprocessors have the bits that they have in A32, so they are encoded as A32.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from functools import cache, lru_cache
from itertools import chain
from typing import NamedTuple

from spasm.base.errors import Error
from spasm.target.native import no_instruction

from ...a32.encoding import parse as a32
from ...a32.encoding.aliases import COPROCESSOR, canonical_operands, with_second_register
from ...a32.encoding.assemblers import KEYSTONE_V8
from ...a32.encoding.encode import Encoded, list_rules, register_rules
from ...a32.encoding.encode import encode as as_a32
from ...a32.encoding.parse import SUFFIXES, Instruction, Operand, with_suffix
from ...common.conditions import CONDITIONS, opposite
from ...common.rewrite import Rewriter, Rule
from .forms import ENCODINGS, Encoding
from .operands import Fields, Misfit, operand_pattern

IT = re.compile("it[te]{0,3}")
BORROWED = re.compile(rf"v.*|fmstat|{COPROCESSOR}")  # the mnemonics whose bits are the same in A32
MNEMONICS = {
    word: name
    for word, name in (a32.MNEMONICS | {name: name for name in ENCODINGS}).items()
    if name in ENCODINGS or name in ("neg", "negs") or BORROWED.fullmatch(name)
}
NEVER_IN_BLOCK = ("cbz", "cbnz", "cpsie", "cpsid", "bkpt", "csdb", "ssbb", "pssbb")
JUMPS = ("b", "bl", "bx", "blx", "tbb", "tbh")
# `canonical_operands` gives the fields of apsr their A32 names, as cpsr_f. This turns them back.
APSR_FIELDS = {"f": "nzcvq", "s": "g", "fs": "nzcvqg"}
ALIASES: list[Rule] = [
    (r"neg(s?) (r\d+, r\d+)", r"rsb\1 \2, #0"),
    (r"(muls?) (r\d+), (r\d+)", r"\1 \2, \3, \2"),
    (r"mov(s?) (r\d+, r\d+), (lsl|lsr|asr|ror) (\S+)", r"\3\1 \2, \4"),
    (r"((?:ldrd|strd) r(\d+)), (\[.*)", with_second_register),
    (r"((?!...ex[bh]).*\[r\d+)\]", r"\1, #0]"),
    (r"(udf|bkpt)", r"\1 #0"),
    (r"(dmb|dsb|isb)", r"\1 sy"),
    (r"msr cpsr_(\w+)(.*)", lambda fields, rest: f"msr apsr_{APSR_FIELDS[fields]}{rest}"),
]
_without_aliases = Rewriter(ALIASES)


class Mnemonic(NamedTuple):
    name: str
    condition: str
    width: str  # "n", "w" or ""
    types: str  # as "s32.f64", or ""


@lru_cache(maxsize=1 << 10)
def split_mnemonic(mnemonic: str) -> Mnemonic:
    word, *suffixes = mnemonic.split(".")
    width = suffixes.pop(0) if suffixes[:1] in (["n"], ["w"]) else ""
    if IT.fullmatch(mnemonic):
        return Mnemonic(word, "", "", "")
    name, suffix = (word, "al") if word in MNEMONICS else (word[:-2], word[-2:])
    if name in MNEMONICS and suffix in SUFFIXES and all(suffixes) and (not suffixes or name[0] == "v"):
        return Mnemonic(MNEMONICS[name], SUFFIXES[suffix], width, ".".join(suffixes))
    only_in_a32 = word in a32.MNEMONICS and word not in MNEMONICS  # then it is no misspelling, so suggest nothing
    raise Error(no_instruction("Cortex-M", mnemonic, () if only_in_a32 else MNEMONICS))


def halfwords(word: int, bits: int) -> bytes:
    """An instruction's bytes. The high halfword comes first, and each is little-endian."""
    return b"".join((word >> at & 0xFFFF).to_bytes(2, "little") for at in range(bits - 16, -1, -16))


def block(text: str) -> tuple[bytes, list[str]]:
    """The bytes of an `it`, and the conditions of the instructions that it governs."""
    name, _, rest = text.lower().partition(" ")
    if not (first := SUFFIXES.get(rest.strip())):
        raise Error(f"`{text}` cannot be encoded: {name} takes a condition, one of {' '.join(CONDITIONS)}")
    conditions = [first if letter == "t" else opposite(first) for letter in name[1:]]
    mask = "".join(str(CONDITIONS.index(condition) & 1) for condition in conditions[1:]) + "1"
    return halfwords(0xBF00 | CONDITIONS.index(first) << 4 | int(mask.ljust(4, "0"), 2), 16), conditions


def jumps(ins: Instruction) -> bool:
    return ins.name in JUMPS or any(operand.mark and "r15" in operand.registers for operand in ins.operands)


def encode_selected(text: str) -> bytes:
    """The bytes of a text from the selector or the framer, in which "; " parts the instructions."""
    code = b""
    for instruction in text.split("; "):
        word, _, operands = instruction.partition(" ")
        name, condition, _, types = split_mnemonic(word)
        if IT.fullmatch(name):
            code += block(instruction)[0]
        elif name[0] == "v":  # `encode_one` would check it with capstone, which takes long to import
            bits = int.from_bytes(KEYSTONE_V8.encode(_unconditional(name, types, operands)), "little")
            if bits >> 26 & 3 != 3:  # only the FPU's instructions have the same bits in Thumb
                raise Error(f"`{instruction}` needs NEON, which Cortex-M lacks")
            code += halfwords(bits, 32)
        else:
            code += encode_one(instruction, bool(condition)).code
    return code


def _unconditional(name: str, types: str, operands: str) -> str:
    """The A32 text that has an instruction's bits. In Thumb the condition is in the `it`, not in these bits."""
    return f"{with_suffix(name, types)} {operands}".strip()


@lru_cache(maxsize=1 << 14)
def encode_one(text: str, in_block: bool) -> Encoded:
    """Encode one instruction other than `it`. `in_block` says whether it is in an IT block."""
    word, _, rest = text.lower().strip().partition(" ")
    mnemonic = name, condition, width, types = split_mnemonic(word)
    try:
        if condition and not in_block and name != "b":
            raise Misfit(f"a conditional instruction must be in an IT block; put `it {condition}` before it")
        if in_block and (name in NEVER_IN_BLOCK or IT.fullmatch(name)):
            raise Misfit("it cannot be in an IT block")
        if "=" in rest:
            raise Misfit("there is no pool of literals; B.mv gives a register any number or address")
        if re.search(r"\b[cs]psr", rest):
            raise Misfit("Cortex-M has no cpsr or spsr; it has apsr, primask, basepri and control")
        if BORROWED.fullmatch(name):
            instruction, code = as_a32(_unconditional(name, types, rest))
            word32 = int.from_bytes(code, "little")
            if problem := next(_borrowed_rules(instruction, word32, width, in_block), None):
                raise Misfit(problem)
            return Encoded(instruction._replace(condition=condition), halfwords(word32, 32))
        return _from_table(mnemonic, canonical_operands(rest), in_block)
    except Misfit as problem:
        raise Error(f"`{text}` cannot be encoded: {problem}") from None


def _from_table(mnemonic: Mnemonic, operands: str, in_block: bool) -> Encoded:
    """Use the first of the mnemonic's encodings that suits the operands."""
    name, _, operands = _without_aliases(f"{mnemonic.name} {operands}".strip()).partition(" ")
    condition, problems = mnemonic.condition, []
    holds_condition = bool(condition) and not in_block  # only a branch has a field for one
    for encoding in ENCODINGS.get(name, ()):
        if ("c" in encoding.bits) != holds_condition or mnemonic.width not in ("", encoding.width):
            continue
        if not (found := _match(encoding, operands)):
            continue
        if encoding.in_block not in (None, in_block):
            problems.append("in 16 bits it sets the flags outside an IT block, and only there")
            continue
        texts = found.groupdict().values()
        instruction = Instruction(name, condition, "", tuple(map(_operand, encoding.operands, encoding.marks, texts)))
        try:
            fields = _fields(encoding, found) | {"c": CONDITIONS.index(condition or "eq")}
            thumb_rules = _rules(instruction, fields, encoding.bits, mnemonic.width)
            if problem := next(chain(register_rules(instruction), list_rules(instruction), thumb_rules), None):
                raise Misfit(problem)
            return Encoded(instruction, _packed(encoding.bits, fields))
        except Misfit as misfit:
            problems.append(str(misfit))
    raise Misfit(_likeliest(problems) if problems else a32.misspelt(name, operands) or _usage(name, mnemonic.width))


@cache
def _pattern(operands: tuple[str, ...]) -> re.Pattern[str]:
    """It has a named group for each operand, and within that a group for each of the operand's parts."""
    return re.compile(", ".join(f"(?P<o{n}>{operand_pattern(operand).regex})" for n, operand in enumerate(operands)))


def _match(encoding: Encoding, operands: str) -> re.Match[str] | None:
    pattern = _pattern(encoding.operands)
    found = pattern.fullmatch(operands)
    if not found and encoding.optional_result and re.fullmatch(r"r\d+, [^,]+", operands):
        return pattern.fullmatch(f"{operands.partition(', ')[0]}, {operands}")
    return found


def _operand(word: str, mark: str, text: str) -> Operand:
    """An operand with the kind that A32's rules and effects know it by."""
    if text[0] == "{":
        return Operand("rlist", mark, text)
    return Operand("base" if text[0] == "r" and text[-1] == "!" else word, mark, text)


def _fields(encoding: Encoding, found: re.Match[str]) -> Fields:
    fields, groups = dict(encoding.fields), iter(found.groups())
    for operand in encoding.operands:
        next(groups)  # the whole operand, which comes before its parts
        for part in operand_pattern(operand).parts:
            fields |= part.fill(next(groups), encoding.bits, fields)
    return fields


@cache
def _bit_places(bits: str) -> tuple[int, dict[str, list[int]]]:
    """A row's fixed bits, and the places of each field's bits from the lowest up."""
    places: dict[str, list[int]] = {}
    for place, letter in enumerate(reversed(bits)):
        places.setdefault(letter, []).append(place)
    return sum(1 << place for place in places.get("1", ())), places


def _packed(bits: str, fields: Fields) -> bytes:
    word, places = _bit_places(bits)
    for letter, value in fields.items():
        if letter == "m":  # clz and the wide rev hold this register twice
            value |= value << 4
        for bit, place in enumerate(places.get(letter, ())):
            word |= (value >> bit & 1) << place
    return halfwords(word, len(bits))


def _rules(ins: Instruction, fields: Fields, bits: str, width: str) -> Iterator[str]:
    """What the architecture calls unpredictable, and no one operand shows."""
    name, texts, wide = ins.name, [operand.text for operand in ins.operands], len(bits) == 32
    is_addw = name in ("add", "sub") and bits.startswith("11110i10")  # or subw
    if is_addw and ins.condition and not width and max(fields["d"], fields["n"]) < 8:  # GNU as refuses it too
        yield f"in an IT block, this number needs {name}w"
    if any("#-0" in text for text in texts):
        yield "write 0 without a sign"
    if name.startswith(("add", "sub")) and wide and texts[0] == "r13":
        if texts[1] != "r13":
            yield "only sp can be the first source of a result in sp"
        if "y" in fields and (fields["y"] or fields.get("i", 0) > 3):
            yield "with a result in sp, the shift must be from lsl #0 to lsl #3"
    if name == "lsl" and ins.condition and texts[-1] == "#0":  # GNU as makes an unpredictable one of it
        yield "in an IT block, write a plain mov"
    if name == "add" and texts == ["r15"] * 3:
        yield "pc cannot be added to itself"
    if name in ("sbfx", "ubfx") and fields["i"] + fields["w"] > 31:
        yield "the field must end within 32 bits"
    if name.startswith("stm") and wide and texts[0][:-1] in ins.operands[1].registers and texts[0][-1] == "!":
        yield "a base that is written back cannot also be stored"
    if name == "ldr" and texts[0] == "r15" and texts[1].startswith("[r15") and fields["i"] % 4:
        yield "the offset must be a multiple of 4"


def _borrowed_rules(ins: Instruction, word: int, width: str, in_block: bool) -> Iterator[str]:
    """What A32 allows of the FPU and of coprocessors, and Cortex-M does not."""
    data = [register for operand in ins.operands if not operand.is_address for register in operand.registers]
    if ins.name[0] == "v":
        by_lane = any(operand.kind == "x" for operand in ins.operands) and ins.types != "32"
        if word >> 26 & 3 != 3 or ins.name == "vdup" or by_lane:
            yield "Cortex-M has no NEON"
        if any(register[0] == "d" and int(register[1:]) > 15 for register in data):
            yield "the last d register of Cortex-M is d15"
        if ins.name in ("vmrs", "vmsr") and "fpscr" not in str(ins):
            yield "Cortex-M has only fpscr; the FPU's other registers are in memory"
        if in_block and word >> 28 == 0xF:
            yield "it cannot be in an IT block"
    if width == "n":
        yield "it has no encoding in 16 bits"
    if "r13" in data:
        yield "sp cannot stand there"
    if ins.name.startswith(("vst", "stc")) and "[r15" in str(ins):
        yield "pc cannot stand there"


def _likeliest(problems: list[str]) -> str:
    """Choose one of the encodings' complaints. The widest encoding comes last, and allows most.

    A complaint of a range, or of the limits of 16 bits, says least, since another encoding may allow more.
    """
    telling = [problem for problem in problems if not re.search("out of range|r0 to r7|also be a s|16 bits", problem)]
    ranges = [found for problem in problems if (found := re.match(r"(\S+) is out.* from (\S+) to (-?\d+)$", problem))]
    if not telling and len({found[1] for found in ranges}) == 1:  # all are about one number, so join their ranges
        number = ranges[0][1]
        low, high = min(int(found[2]) for found in ranges), max(int(found[3]) for found in ranges)
        if not low <= int(number) <= high:
            return f"{number} is out of range; it must be from {low} to {high}"
    return (telling or problems)[-1]


def _usage(name: str, width: str) -> str:
    if name not in ENCODINGS:  # neg and negs, which are only aliases
        return f"{name} takes `r, r`"
    encodings = [each for each in ENCODINGS[name] if width in ("", each.width)]
    if not encodings:
        return f"it has no encoding in {16 if width == 'n' else 32} bits"
    shown = dict.fromkeys(", ".join(operand_pattern(operand).shown for operand in each.operands) for each in encodings)
    choices = " or ".join(f"`{operands}`" if operands else "no operands" for operands in shown)
    return f"{with_suffix(name, width)} takes {choices}"
