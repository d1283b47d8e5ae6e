"""Which of N, Z, C and V an instruction reads and writes, in A32 and in Thumb."""

from __future__ import annotations

import re

from spasm.ir.code import ALL_FLAGS
from spasm.target.facts import TRAPS

from ...common.facts import TESTED, C, N, Z
from ..immediates import MASK
from .parse import Instruction

APSR = r"(?:[ie]?a|x)?psr"  # with the registers of Cortex-M that include it
# By how a text starts, with no condition: the flags that it reads, and those that it writes.
FLAGS = {
    rf"(cmp|cmn|adds|subs|rsbs) |msr (cpsr_f\w*|{APSR}(_nzcvqg?)?),|.*apsr_nzcv\b": (0, ALL_FLAGS),
    r"(adcs|sbcs|rscs) ": (C, ALL_FLAGS),
    r"(adc|sbc|rsc) ": (C, 0),
    r"(mul|mla|[su]mull|[su]mlal)s ": (0, N | Z),
    rf"mrs \w+, {APSR}$": (ALL_FLAGS, 0),
    **{f"vsel{code}": (TESTED[code], 0) for code in ("eq", "vs", "ge", "gt")},
}
LOGICAL = re.compile(r"tst|teq|(and|eor|orr|orn|bic|mov|mvn|lsl|lsr|asr|ror|rrx)s")  # their C is the shifter's carry
RETURNS_FROM_EXCEPTION = re.compile(r"eret|rfe|(?!mls)\w\w\ws r15,|ldm.*r15\}\^")


def flags_of(ins: Instruction, flow: str) -> tuple[int, int]:
    """The flags that it reads, with those that it writes only sometimes; and the flags that it writes."""
    text = str(ins._replace(condition=""))
    if flow == "system":
        read, written = TRAPS.flags_read, TRAPS.flags_written
    elif LOGICAL.fullmatch(ins.name):
        read, written = _shifter_carry(ins)
        written |= N | Z
    else:
        read, written = next((flags for pattern, flags in FLAGS.items() if re.match(pattern, text)), (0, 0))
    if RETURNS_FROM_EXCEPTION.match(text):
        written = ALL_FLAGS
    if "rrx" in text:
        read |= C
    return read | (TESTED[ins.condition] | written if ins.condition else 0), written


def _shifter_carry(ins: Instruction) -> tuple[int, int]:
    """Whether C is read and written. A shift by 0 keeps it, and so does a literal that needs no rotation."""
    last = ins.operands[-1].text
    if ins.name.startswith(("ls", "asr", "ror")):
        last = f"lsl {last}"
    if shift := re.search(r"(?:ls[lr]|asr|ror) (\S+)$|^#\d+, (#\d+)$", last):
        count = shift[1] or shift[2]
        return C if count[0] == "r" else 0, 0 if count == "#0" else C
    if last[0] == "#":
        value = int(last[1:]) & MASK  # Thumb may encode its inverse, or a byte that repeats
        return 0, 0 if min(value, MASK - value) < 256 or value >> 16 == value & 0xFFFF else C
    return 0, C if "rrx" in str(ins) else 0
