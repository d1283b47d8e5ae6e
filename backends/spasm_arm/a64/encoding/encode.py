"""Native instructions to bytes. keystone and a table of extensions propose; the decoder decides.

A word is accepted only if it decodes to the text that was asked for. So an operand that an encoder
cuts short or overlooks gives an error, never another instruction.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import suppress
from functools import lru_cache

from spasm.base.errors import Error, suggest

from . import extensions
from .aliases import CONDITION, canonical, meaning
from .assembler import KEYSTONE
from .complaints import complaint
from .decode import SYSTEM_REGISTERS, decode
from .extensions import REGISTER

# All that keystone may see. Any other word would be a symbol to it.
INDEX = r"(?:[12]?\d|3[01])"
INTEGER = r"(?:[wx](?:[12]?\d|30|zr)|w?sp)"
VECTOR = rf"v{INDEX}\.(?:8b|16b|[248]h|[24]s|[12]d|[bhsd])"
SHIFT = r"(?:(?:ls[lr]|asr|ror|msl) #[1-6]?\d|[su]xt[bhwx](?: #[0-4])?)"
OPERAND = "|".join(
    [
        rf"{INTEGER}|[bhsdq]{INDEX}|#-?\d+(?:\.\d+)?|{SHIFT}|{CONDITION}|al|nv",
        rf"(?:{VECTOR}|\{{{VECTOR}(?:, {VECTOR}){{0,3}}\}})(?:\[1?\d\])?",
        rf"\[{INTEGER}(?:, #-?\d+|, {INTEGER}(?:, {SHIFT})?)?\]!?",
        r"p(?:ld|li|st)l[123](?:keep|strm)",
    ]
)
WELL_FORMED = re.compile(rf"[a-z][a-z\d]*(?:\.[a-z]{{2}})?(?: (?:{OPERAND})(?:, (?:{OPERAND})){{0,4}})?")

# Instructions that the decoder has no name for, or that are given by number where it would give a name.
X = r"x(?:(?P<t>[12]?\d|30)|zr)"
OPERATION = r"#(?P<op1>\d+), c(?P<n>\d+), c(?P<m>\d+), #(?P<op2>\d+)"
BY_NUMBER = r"s(?P<op0>[23])_(?P<op1>\d+)_c(?P<n>\d+)_c(?P<m>\d+)_(?P<op2>\d+)"
# The lowest bit and the width of each field.
FIELDS = {"op0": (19, 2), "op1": (16, 3), "n": (12, 4), "m": (8, 4), "op2": (5, 3), "hint": (5, 7), "t": (0, 5)}
NUMBERED = {
    rf"mrs {X}, {BY_NUMBER}": 0xD5200000,
    rf"msr {BY_NUMBER}, {X}": 0xD5000000,
    rf"sys {OPERATION}(?:, {X})?": 0xD5080000,
    rf"sysl {X}, {OPERATION}": 0xD5280000,
    r"hint #(?P<hint>\d+)": 0xD503201F,
    r"clearbhb": 0xD50322DF,
    rf"dc cvadp, {X}": 0xD50B7D20,
    rf"dc cgvadp, {X}": 0xD50B7D60,
    rf"dc cgdvadp, {X}": 0xD50B7DA0,
    rf"cfp rctx, {X}": 0xD50B7380,
    rf"dvp rctx, {X}": 0xD50B73A0,
    rf"cpp rctx, {X}": 0xD50B73E0,
    r"msr allint, #(?P<m>[01])": 0xD501401F,
    r"clrex #(?P<m>\d+)": 0xD503305F,
    r"dsb #(?P<m>\d+)": 0xD503309F,
    r"dmb #(?P<m>\d+)": 0xD50330BF,
    r"isb #(?P<m>\d+)": 0xD50330DF,
}
NAMED = {rf"mrs {X}, (?P<name>\w+)": 0xD5200000, rf"msr (?P<name>\w+), {X}": 0xD5000000}
RELATIVE = re.compile(r"(bl?|b\.\w+|[ct]bn?z|adrp?|ldr|ldrsw|prfm) [^\[]*")


@lru_cache(maxsize=1 << 14)
def encode(source: str) -> int:
    if (word := _search(source)) is None:
        raise Error(complaint(source, _encodes))
    return word


def _encodes(source: str) -> bool:
    try:
        return _search(source) is not None
    except Error:
        return False


def _search(source: str) -> int | None:
    text = canonical(source)
    if not re.match(r"[\w.]+( |$)", source):
        raise Error(f"`{source}` must start with a mnemonic, and then a space")
    if re.search(r"[ {][zp]\d+\b", text):
        raise Error(f"`{source}` is SVE or SME, which SPASM does not encode; use B.raw")
    if re.match(r"fmov .*((?<!e)[ #,+-]0[xb\d]|(?<!e)- *0$)", source.lower()):  # GNU as and LLVM read these differently
        raise Error(f"give the float in `{source}` in decimal, as #1.5")
    if RELATIVE.fullmatch(text) and re.search(r"[^# ] *0x\w+$", source.lower()):  # as a disassembler writes it
        raise Error(f"`{source}` seems to name an address; give a distance from the instruction, as #8")
    if reason := _unpredictable(text):
        raise Error(f"`{source}` is unpredictable, since {reason}; use different registers")
    if (word := _by_number(text)) is not None:
        return word
    if WELL_FORMED.fullmatch(text) and (code := KEYSTONE.propose(text)):
        with suppress(Error):
            word = int.from_bytes(code[:4], "little")
            if meaning(canonical(decode(word))) == meaning(text):
                return word
    for word in _candidates(text):
        if canonical(decode(word)) == text:
            return word
    return None


def _by_number(text: str) -> int | None:
    if match := re.fullmatch(rf"(prfu?m) #({INDEX})(, .*)", text):
        return encode(f"{match[1]} pldl1keep{match[3]}") | int(match[2])
    for pattern, word in NUMBERED.items():
        if match := re.fullmatch(pattern, text):
            fields = [(int(value or 31), *FIELDS[name]) for name, value in match.groupdict().items()]
            if not any(value >> size for value, _, size in fields):
                return word | sum(value << place for value, place, _ in fields)
    return None


def _candidates(text: str) -> Iterator[int]:
    for pattern, word in NAMED.items():
        if match := re.fullmatch(pattern, text):
            if match["name"] not in SYSTEM_REGISTERS:
                hint = suggest(match["name"], SYSTEM_REGISTERS) or "; give it by number, as s3_0_c4_c2_2"
                raise Error(f"there is no system register {match['name']!r}{hint}")
            yield word | SYSTEM_REGISTERS[match["name"]] << 5 | int(match["t"] or 31)
            return
    if not re.match(r"msr (?!daif)\w+, #(?![01]$)", text):  # the other fields of the processor state have one bit
        yield from extensions.candidates(text)


def _unpredictable(text: str) -> str:
    name = text.partition(" ")[0]
    data, _, address = text.partition(", [")
    values, base = ([_identity(match) for match in REGISTER.finditer(f" {part}")] for part in (data, address))
    if re.fullmatch(r"ld(n?p|psw|a?xp)", name) and len(set(values)) < len(values):
        return "it loads one register twice"
    if re.fullmatch(r"stl?x[rp][bh]?", name) and values and values[0] in values[1:] + base:
        return "its status register is also a source"
    if re.search(r"\](!|, )", address) and not re.fullmatch(r"stz?2?g", name) and set(base[:1]) & set(values):
        return "it moves the base register that it also transfers"
    if re.match(r"cpy|setg?[pme]", name) and len(set(values + base)) < len(values + base):
        return "its registers overlap"
    return ""


def _identity(register: re.Match[str]) -> str:
    """One name for all the views of a register."""
    view, number = register.groups()
    return register[0][-2:] if number is None else ("x" if view in "wx" else "v") + number
