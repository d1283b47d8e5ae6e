"""Reads A64 assembly text into plain data, so that two spellings of one thing compare equal."""

from __future__ import annotations

import re

from spasm.base.errors import Error

Token = str | int | float

INTEGER = r"0x[0-9a-f]+|0b[01]+|0[0-7]*|[1-9]\d*"
FLOAT = r"\d+\.\d*(?:e[-+]?\d{1,3})?|\d+e[-+]?\d{1,3}"
TOKEN = re.compile(rf" *(?:(?:# *)?(?:([-+]) *)?(?:({FLOAT})|({INTEGER}))(?![\w.])|([a-z_][\w.]*|[-+,!^:\[\]{{}}]))")
HINTS = {"=": "B.mv gives a register any number or address", "@": "a comment starts with //"}
HINTS |= {"(": "an address is written as [x1, #8]", "%": "a register has no %, and a variable is given as $name"}


def tokens(text: str) -> list[Token]:
    """Words in lower case, marks, and numbers without their `#`. As in GNU as, a leading 0 means octal."""
    found: list[Token] = []
    lower, at = text.lower().rstrip(" "), 0
    while at < len(lower):
        if not (match := TOKEN.match(lower, at)):
            rest = text[at:].strip()
            hint = HINTS.get(rest[0], "a number is one literal, not an expression")
            raise Error(f"cannot read {rest!r} in `{text}`; {hint}")
        sign, real, whole, word = match.groups("")
        if whole:
            found.append(int(sign + whole, 8 if whole.isdigit() and whole[0] == "0" else 0))
        else:
            found.append(word or float(sign + real))
        at = match.end()
    return found
