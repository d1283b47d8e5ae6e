"""The operands of `forms.py`: the text that each matches, and the fields of bits that it fills.

A letter is a register, in the field of that name. It cannot be sp unless it is a capital, nor pc unless `*`
follows. `#i` is a number, `#-i` a negative one and `#+i` either, with its sign in `u`; `*4` and `+1` say how it is
made from its field. A word in angle brackets is one of `NAMED`, `_` is a space, and all else stands for itself.
"""

from __future__ import annotations

import re
from collections.abc import Callable
from functools import cache, partial
from typing import NamedTuple

from ...a32.encoding.aliases import BARRIERS
from ...a32.immediates import MASK

SHIFTS = ("lsl", "lsr", "asr", "ror")
# The special registers, by their numbers in mrs and msr.
STATUS = {"apsr": 0, "iapsr": 1, "eapsr": 2, "xpsr": 3, "psr": 3}
SPECIAL = STATUS | {"ipsr": 5, "epsr": 6, "iepsr": 7, "msp": 8, "psp": 9}
SPECIAL |= {"primask": 16, "basepri": 17, "basepri_max": 18, "faultmask": 19, "control": 20}
STATUS_FIELDS = {"": 2, "nzcvq": 2, "g": 1, "nzcvqg": 3}  # the mask of msr, by the suffix of a status register
OPTIONS = {name: number for number, name in BARRIERS.items() if not name.endswith("ld")}
Fields = dict[str, int]  # by their letters in a row's bits


class Misfit(Exception):
    """An operand looks right for an encoding, but its value does not suit."""


class OperandPart(NamedTuple):
    """A register, a number or one of `NAMED` within an operand."""

    regex: str
    shown: str  # how an error message writes it
    fill: Callable[[str, str, Fields], Fields]  # from its text, the encoding's bits and the fields so far, more fields


def _within(text: str, low: int, high: int, step: int = 1) -> int:
    value = int(text.lstrip("#."))
    if value not in range(low, high + 1, step):
        steps = f", in steps of {step}" if step > 1 else ""
        raise Misfit(f"{value} is out of range; it must be from {low} to {high}{steps}")
    return value


def _register(word: str, text: str, bits: str, fields: Fields) -> Fields:
    letter, number = word[0].lower(), int(text[1:])
    if number > 7 and bits.count(letter) == 3:
        raise Misfit("its registers must be among r0 to r7")
    if (number == 13 and word.islower()) or (number == 15 and "*" not in word):
        raise Misfit(f"{'sp' if number == 13 else 'pc'} cannot stand there")
    if fields.get(letter, number) != number:
        raise Misfit("its result must also be a source")
    return {letter: number}


def _number(sign: str, letter: str, step: int, bias: int, text: str, bits: str, fields: Fields) -> Fields:
    most = ((1 << bits.count(letter)) - 1) * step + bias
    value = _within(text, -most if sign else bias, -step if sign == "-" else most, step)
    return {letter: (abs(value) - bias) // step} | ({"u": value >= 0} if sign == "+" else {})


def modified_immediate(value: int) -> int | None:
    """The 12 bits that stand for a word, if it is a byte that is repeated or shifted."""
    for kind, spread in enumerate((1, 0x00010001, 0x01000100, 0x01010101)):
        if value % spread == 0 and value // spread < 256:
            return kind << 8 | value // spread
    shift = value.bit_length() - 8
    if value % (1 << shift):
        return None
    return (32 - shift) << 7 | value >> shift & 0x7F  # a rotation to the right, and the byte without its top bit


def _constant(change: Callable[[int], int], text: str, bits: str, fields: Fields) -> Fields:
    field = modified_immediate(change(_within(text, -(1 << 31), MASK)) & MASK)
    if field is None:
        raise Misfit(f"{text[1:]} is not a byte that is shifted or repeated; B.mv gives a register any number")
    return {"i": field}


def _shift(text: str, bits: str, fields: Fields) -> Fields:
    """`y` is the kind of shift and `i` its count. rrx is encoded as a rotation by 0, and a count of 32 as 0."""
    if not text:
        return {"y": 0}
    if text == ", rrx":
        return {"y": SHIFTS.index("ror")}
    _, name, count = text.split()
    least, most = 0 if name == "lsl" else 1, 32 if name in ("lsr", "asr") else 31
    return {"y": SHIFTS.index(name), "i": _within(count, least, most) % 32}


def _list(extra: int | None, text: str, bits: str, fields: Fields) -> Fields:
    """`extra` is the register that the ninth bit stands for."""
    numbers = {int(number) for number in re.findall(r"\d+", text)}
    room = 8 if extra else bits.count("l")
    for number in numbers - {extra}:
        if number == 13 or number >= room:
            raise Misfit(f"r{number} cannot be in its list")
    if numbers >= {14, 15}:
        raise Misfit("it cannot load both lr and pc")
    if room > 8 and len(numbers) == 1:
        raise Misfit(f"{text[1:-1]} cannot be in its list")
    return {"l": sum(1 << (8 if number == extra else number) for number in numbers)}


def _reloaded(text: str, bits: str, fields: Fields) -> Fields:
    """The list of a 16-bit ldm with no `!`, which must load its own base."""
    listed = _list(None, text, bits, fields)
    if not listed["l"] >> fields["n"] & 1:
        raise Misfit("the base must be written back, with !")
    return listed


def _distance(text: str, width: int) -> int:
    """The field for a branch to `.+n`: `width` bits that count halfwords from where pc points."""
    return (_within(text, 4 - (1 << width), 2 + (1 << width), 2) - 4) // 2 % (1 << width)


def _branch20(text: str, bits: str, fields: Fields) -> Fields:
    """The distance of a wide conditional branch. `j` is the architecture's J1 and J2."""
    value = _distance(text, 20)
    return {"i": value >> 19 << 17 | value & 0x1FFFF, "j": value >> 16 & 2 | value >> 18 & 1}


def _branch24(text: str, bits: str, fields: Fields) -> Fields:
    """The distance of bl, or of a wide b. J1 and J2 are inverted unless it goes backwards."""
    value = _distance(text, 24)
    return {"i": value >> 23 << 21 | value & 0x1FFFFF, "j": value >> 21 & 3 ^ (0 if value >> 23 else 3)}


def _written(text: str, bits: str, fields: Fields) -> Fields:
    """The special register that msr writes, and the mask of its fields."""
    name, _, part = (text, "", "") if text in SPECIAL else text.partition("_")
    return {"i": SPECIAL[name], "w": STATUS_FIELDS[part]}


N, TO, LIST = r"#-?\d+", r"\.[-+]\d+", r"\{r\d+(?:, r\d+)*\}"
TARGET, SPECIALS = ".+offset, a block or a symbol", "apsr|ipsr|xpsr|msp|psp|primask|basepri|faultmask|control|..."
NAMED = {
    "const": OperandPart(N, "#n", partial(_constant, lambda n: n)),
    "negated": OperandPart(N, "#n", partial(_constant, lambda n: -n)),
    "inverted": OperandPart(N, "#n", partial(_constant, lambda n: ~n)),
    "half": OperandPart(
        N, "#n", lambda text, *_: dict(zip("ji", divmod(_within(text, 0, 0xFFFF), 1 << 12), strict=True))
    ),
    "left": OperandPart(N, "#n", lambda text, *_: {"i": _within(text, 1, 31)}),
    "right": OperandPart(N, "#n", lambda text, *_: {"i": _within(text, 1, 32) % 32}),
    "width": OperandPart(N, "#n", lambda text, _, fields: {"w": fields["i"] + _within(text, 1, 32 - fields["i"]) - 1}),
    "shift": OperandPart(rf"(?:, rrx|, (?:{'|'.join(SHIFTS)}) {N})?", "{, shift #n}", _shift),
    "!": OperandPart("!?", "{!}", lambda text, *_: {"w": len(text)}),
    "list": OperandPart(LIST, "{r, ...}", partial(_list, None)),
    "pushed": OperandPart(LIST, "{r, ...}", partial(_list, 14)),
    "popped": OperandPart(LIST, "{r, ...}", partial(_list, 15)),
    "reloaded": OperandPart(LIST, "{r, ...}", _reloaded),
    "to": OperandPart(TO, TARGET, lambda text, bits, _: {"i": _distance(text, bits.count("i"))}),
    "ahead": OperandPart(TO, TARGET, lambda text, *_: {"i": _within(text, 4, 130, 2) // 2 - 2}),
    "further": OperandPart(TO, TARGET, _branch20),
    "furthest": OperandPart(TO, TARGET, _branch24),
    "masks": OperandPart("i|f|if|fi", "i|f|if", lambda text, *_: {"i": 2 * ("i" in text) + ("f" in text)}),
    "special": OperandPart("|".join(SPECIAL), SPECIALS, lambda text, *_: {"i": SPECIAL[text]}),
    "written": OperandPart(rf"{'|'.join(SPECIAL)}|(?:{'|'.join(STATUS)})_(?:nzcvqg?|g)", SPECIALS, _written),
    "barrier": OperandPart(
        rf"{'|'.join(OPTIONS)}|{N}", "sy|...", lambda text, *_: {"i": OPTIONS.get(text) or _within(text, 0, 15)}
    ),
}
PART = re.compile(r"<([\w!]+)>|#([-+]?)([iw])(?:\*(\d)|\+(1))?|\b([dnmtaDNMT]\b\*?)")


class OperandPattern(NamedTuple):
    """A whole operand of a row, ready for matching."""

    regex: str  # with a group for each part
    shown: str  # how an error message writes it
    parts: tuple[OperandPart, ...]


@cache
def operand_pattern(operand: str) -> OperandPattern:
    plain = operand.replace(",", ", ").replace("_", " ")
    regex, shown, parts, end = "", "", [], 0
    for found in PART.finditer(plain):
        name, sign, letter, step, bias, register = found.groups()
        if name:
            part = NAMED[name]
        elif register:
            part = OperandPart(r"r\d+", "r", partial(_register, register))
        else:
            part = OperandPart(N, "#n", partial(_number, sign, letter, int(step or 1), int(bias or 0)))
        between, end = plain[end : found.start()], found.end()
        regex += f"{re.escape(between)}({part.regex})"
        shown += between + part.shown
        parts.append(part)
    return OperandPattern(regex + re.escape(plain[end:]), re.sub("r1[35]", "r", shown + plain[end:]), tuple(parts))
