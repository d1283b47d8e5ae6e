"""Reads an instruction's text, and finds the form that it has. What has none never reaches an encoder."""

from __future__ import annotations

import re
from collections.abc import Iterator
from functools import cache, lru_cache
from typing import NamedTuple

from spasm.base.errors import Error, suggest
from spasm.target.native import no_instruction

from ...common.conditions import CONDITIONS
from ..registers import NAMED
from .aliases import ONLY_ALIASES, RENAMED, WORDS, canonical_operands, without_aliases
from .forms import FORMS, Form, kind

# The condition that each suffix means, and the canonical name of each mnemonic.
SUFFIXES = {code: code for code in CONDITIONS} | {"cs": "hs", "cc": "lo", "al": ""}
MNEMONICS = {name: name for name in (*FORMS, *ONLY_ALIASES)} | RENAMED
TAKES_NAMES = re.compile("v?m(rs|sr)|mrc|d[ms]b|isb|cps|setend")  # their operands may be words other than registers


@lru_cache(maxsize=1 << 12)
def _registers(operand: str) -> tuple[str, ...]:
    return tuple(re.findall(r"\b[rsdq]\d+\b", operand))


class Operand(NamedTuple):
    kind: str  # as `forms.py` names it
    mark: str  # "=" if it is written, "+" if it is read too, "~" if it is written in part, and otherwise ""
    text: str

    @property
    def registers(self) -> tuple[str, ...]:
        return _registers(self.text)

    @property
    def is_address(self) -> bool:
        return self.kind[0] == "[" or self.kind in ("base", "stack")

    @property
    def writes_back(self) -> bool:
        return self.is_address and (self.text.endswith("!") or bool(re.search(r"\], [^{]", self.text)))


class Instruction(NamedTuple):
    name: str
    condition: str
    types: str
    operands: tuple[Operand, ...]

    @property
    def bits(self) -> int:
        return lane_bits(self.types)

    def __str__(self) -> str:
        mnemonic = with_suffix(self.name + self.condition, self.types)
        return f"{mnemonic} {', '.join(operand.text for operand in self.operands)}".strip()


def with_suffix(name: str, suffix: str) -> str:
    return f"{name}.{suffix}" if suffix else name


def lane_bits(types: str) -> int:
    found = re.search(r"\d+", types)
    return int(found[0]) if found else 0


def split_mnemonic(mnemonic: str) -> tuple[str, str, str]:
    """The name, the condition and the types."""
    word, dot, types = mnemonic.partition(".")
    name, suffix = (word, "al") if word in MNEMONICS else (word[:-2], word[-2:])
    if name not in MNEMONICS or suffix not in SUFFIXES or (dot and not types):
        raise Error(no_instruction("32-bit ARM", mnemonic, MNEMONICS))
    return MNEMONICS[name], SUFFIXES[suffix], types


def parse(text: str) -> Instruction:
    mnemonic, _, rest = text.lower().strip().partition(" ")
    name, condition, types = split_mnemonic(mnemonic)
    if "=" in rest:
        raise Error("there is no pool of literals; B.mv gives a register any number or address")
    head, operands = with_suffix(name, types), canonical_operands(rest)
    problems: list[str] = []
    readings = [(False, operands)]
    if ", " in operands and not name.startswith("mov"):  # the result may be left out; but `mov r0, lsl #1` is no shift
        readings.append((True, f"{operands.partition(', ')[0]}, {operands}"))
    for result_left_out, written in readings:
        canonical, _, tail = without_aliases(f"{head} {written}".strip()).partition(" ")
        for found, form in _matches(canonical, tail, result_left_out):
            problem = _out_of_range(found)
            if not problem and condition and not form.conditional:
                problem = "it cannot have a condition"
            if not problem:
                return found._replace(condition=condition)
            problems.append(problem)
    raise Error(
        f"`{text}` cannot be encoded: {problems[0] if problems else misspelt(name, rest) or _usage(name, types)}"
    )


def _matches(mnemonic: str, operands: str, result_left_out: bool) -> Iterator[tuple[Instruction, Form]]:
    name, _, types = mnemonic.partition(".")
    for form in _typed(name, types):
        if (form.optional_result or not result_left_out) and (found := _pattern(form.kinds).fullmatch(operands)):
            yield Instruction(name, "", form.types, tuple(map(Operand, form.kinds, form.marks, found.groups()))), form


def _typed(name: str, types: str) -> list[Form]:
    """A type may say more than the instruction needs: s32 serves for i32, for 32, and where none is wanted."""
    serves = [types]
    if name[0] == "v" and (found := re.fullmatch(r"([isufp]?)(8|16|32|64)", types)):
        letter, bits = found.groups()
        if letter in ("s", "u"):
            serves.append(f"i{bits}")
        serves += [bits, ""]
    return [form for each in dict.fromkeys(serves) for form in FORMS.get(name, ()) if form.types == each]


@cache
def _pattern(kinds: tuple[str, ...]) -> re.Pattern[str]:
    return re.compile(", ".join(f"({kind(name).pattern})" for name in kinds))


def _out_of_range(instruction: Instruction) -> str:
    for operand in instruction.operands:
        _, _, holds, limits = kind(operand.kind)
        number = re.search(r"[#.]([-+]?\d+)", operand.text)
        if holds and number and not holds(int(number[1]), instruction.bits):
            return f"{int(number[1])} is out of range; it must be {limits}"
    return ""


def misspelt(name: str, operands: str) -> str:
    """A complaint of the first word that can only have been meant as a register, or nothing."""
    if TAKES_NAMES.match(name):
        return ""
    for word in re.findall(r"(?<![\w.])[a-z_]\w*", operands):
        if word not in WORDS and not re.fullmatch(r"[rsdqpc]\d+|ls[lr]|asr|ror|rrx", word):
            hint = suggest(word, map(str.lower, NAMED)) or "; give a variable, a symbol or a block as $name"
            return f"32-bit ARM has no register {word!r}{hint}"
    return ""


def _usage(name: str, types: str) -> str:
    if name not in FORMS:
        return f"these are not the operands of {name}"
    if not (forms := _typed(name, types)):
        known = " ".join(dict.fromkeys(f".{form.types}" for form in FORMS[name] if form.types))
        return f"{name} takes one of the types {known}" if known else f"{name} takes no type"
    shown = dict.fromkeys(", ".join(kind(each).shown for each in form.kinds) for form in forms)
    return f"{name} takes {' or '.join(f'`{operands}`' if operands else 'no operands' for operands in shown)}"
