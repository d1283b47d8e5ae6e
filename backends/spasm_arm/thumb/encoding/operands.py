"""The operands of `encodings.py`: the text that each matches, and the fields of bits that it fills.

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

MASK = 0xFFFFFFFF
SHIFTS = ("lsl", "lsr", "asr", "ror")
STATUS = {"apsr": 0, "iapsr": 1, "eapsr": 2, "xpsr": 3, "psr": 3}
SPECIAL = STATUS | {"ipsr": 5, "epsr": 6, "iepsr": 7, "msp": 8, "psp": 9}
SPECIAL |= {"primask": 16, "basepri": 17, "basepri_max": 18, "faultmask": 19, "control": 20}
PARTS = {"": 2, "nzcvq": 2, "g": 1, "nzcvqg": 3}
OPTIONS = {name: number for number, name in BARRIERS.items() if not name.endswith("ld")}
Fields = dict[str, int]


class Misfit(Exception):
    """An operand looks right for an encoding, but its value does not suit."""


class Piece(NamedTuple):
    """`fill` is given the text, the encoding's bits and the fields so far, and returns more fields."""

    pattern: str
    shown: str
    fill: Callable[[str, str, Fields], Fields]


def _within(text: str, low: int, high: int, step: int = 1) -> int:
    value = int(text.lstrip("#."))
    if value not in range(low, high + 1, step):
        steps = f", in steps of {step}" * (step > 1)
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


def _constant(change: Callable[[int], int], text: str, bits: str, fields: Fields) -> Fields:
    value = change(_within(text, -(1 << 31), MASK)) & MASK
    for kind, spread in enumerate((1, 0x00010001, 0x01000100, 0x01010101)):
        if value % spread == 0 and value // spread < 256:
            return {"i": kind << 8 | value // spread}
    shift = value.bit_length() - 8
    if value % (1 << shift):
        raise Misfit(f"{text[1:]} is not a byte that is shifted or repeated; B.mv gives a register any number")
    return {"i": (32 - shift) << 7 | value >> shift & 0x7F}


def _shift(text: str, bits: str, fields: Fields) -> Fields:
    if text in ("", ", rrx"):
        return {"y": 3 * bool(text)}
    _, name, count = text.split()
    return {"y": SHIFTS.index(name), "i": _within(count, int(name != "lsl"), 31 + name.endswith("sr")) % 32}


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
    listed = _list(None, text, bits, fields)
    if not listed["l"] >> fields["n"] & 1:
        raise Misfit("the base must be written back, with !")
    return listed


def _distance(text: str, width: int) -> int:
    """In halfwords, from where pc points."""
    return (_within(text, 4 - (1 << width), 2 + (1 << width), 2) - 4) // 2 % (1 << width)


def _further(text: str, bits: str, fields: Fields) -> Fields:
    value = _distance(text, 20)
    return {"i": value >> 19 << 17 | value & 0x1FFFF, "j": value >> 16 & 2 | value >> 18 & 1}


def _furthest(text: str, bits: str, fields: Fields) -> Fields:
    value = _distance(text, 24)
    return {"i": value >> 23 << 21 | value & 0x1FFFFF, "j": value >> 21 & 3 ^ (0 if value >> 23 else 3)}


def _written(text: str, bits: str, fields: Fields) -> Fields:
    name, _, part = (text, "", "") if text in SPECIAL else text.partition("_")
    return {"i": SPECIAL[name], "w": PARTS[part]}


N, TO, LIST = r"#-?\d+", r"\.[-+]\d+", r"\{r\d+(?:, r\d+)*\}"
TARGET, SPECIALS = ".+offset, a block or a symbol", "apsr|ipsr|xpsr|msp|psp|primask|basepri|faultmask|control|..."
NAMED = {
    "const": Piece(N, "#n", partial(_constant, lambda n: n)),
    "negated": Piece(N, "#n", partial(_constant, lambda n: -n)),
    "inverted": Piece(N, "#n", partial(_constant, lambda n: ~n)),
    "half": Piece(N, "#n", lambda text, *_: dict(zip("ji", divmod(_within(text, 0, 0xFFFF), 1 << 12), strict=True))),
    "left": Piece(N, "#n", lambda text, *_: {"i": _within(text, 1, 31)}),
    "right": Piece(N, "#n", lambda text, *_: {"i": _within(text, 1, 32) % 32}),
    "width": Piece(N, "#n", lambda text, _, fields: {"w": fields["i"] + _within(text, 1, 32 - fields["i"]) - 1}),
    "shift": Piece(rf"(?:, rrx|, (?:{'|'.join(SHIFTS)}) {N})?", "{, shift #n}", _shift),
    "!": Piece("!?", "{!}", lambda text, *_: {"w": len(text)}),
    "list": Piece(LIST, "{r, ...}", partial(_list, None)),
    "pushed": Piece(LIST, "{r, ...}", partial(_list, 14)),
    "popped": Piece(LIST, "{r, ...}", partial(_list, 15)),
    "reloaded": Piece(LIST, "{r, ...}", _reloaded),
    "to": Piece(TO, TARGET, lambda text, bits, _: {"i": _distance(text, bits.count("i"))}),
    "ahead": Piece(TO, TARGET, lambda text, *_: {"i": _within(text, 4, 130, 2) // 2 - 2}),
    "further": Piece(TO, TARGET, _further),
    "furthest": Piece(TO, TARGET, _furthest),
    "masks": Piece("i|f|if|fi", "i|f|if", lambda text, *_: {"i": 2 * ("i" in text) + ("f" in text)}),
    "special": Piece("|".join(SPECIAL), SPECIALS, lambda text, *_: {"i": SPECIAL[text]}),
    "written": Piece(rf"{'|'.join(SPECIAL)}|(?:{'|'.join(STATUS)})_(?:nzcvqg?|g)", SPECIALS, _written),
    "barrier": Piece(
        rf"{'|'.join(OPTIONS)}|{N}", "sy|...", lambda text, *_: {"i": OPTIONS.get(text) or _within(text, 0, 15)}
    ),
}
PIECE = re.compile(r"<([\w!]+)>|#([-+]?)([iw])(?:\*(\d)|\+(1))?|\b([dnmtaDNMT]\b\*?)")


class Shape(NamedTuple):
    pattern: str  # with a group for each piece
    shown: str
    pieces: tuple[Piece, ...]


@cache
def shape(operand: str) -> Shape:
    plain = operand.replace(",", ", ").replace("_", " ")
    pattern, shown, pieces, end = "", "", [], 0
    for found in PIECE.finditer(plain):
        name, sign, letter, step, bias, register = found.groups()
        if name:
            piece = NAMED[name]
        elif register:
            piece = Piece(r"r\d+", "r", partial(_register, register))
        else:
            piece = Piece(N, "#n", partial(_number, sign, letter, int(step or 1), int(bias or 0)))
        between, end = plain[end : found.start()], found.end()
        pattern += f"{re.escape(between)}({piece.pattern})"
        shown += between + piece.shown
        pieces.append(piece)
    return Shape(pattern + re.escape(plain[end:]), re.sub("r1[35]", "r", shown + plain[end:]), tuple(pieces))
