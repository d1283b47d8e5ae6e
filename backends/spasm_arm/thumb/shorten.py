"""Gives finished code its 16-bit spellings.

Most of those set the flags, so this first finds where the flags are dead. A native instruction is
never changed, and is taken to read the flags unless it plainly replaces them all.
"""

from __future__ import annotations

import re
from functools import lru_cache

from spasm.ir.code import BRANCH, EXIT, JUMP, LABEL, REF, STOP, Ins

from ..common.conditions import CONDITIONS

SETS_FLAGS = re.compile(r"(cmp|cmn|adds|subs|rsbs)(\.[nw])? |vmrs APSR")
READS_FLAGS = re.compile(rf"(it[te]*|adcs?|sbcs?|rrxs?|mrs|b({'|'.join(CONDITIONS)}))(\.[nw])? ")
CBZ_REACH = 32  # so many instructions surely lie within the 128 bytes that cbz can jump

LOW, ANY, BYTE = r"(r[0-7])", r"(r\d+|lr)", r"(#(?:1?\d?\d|2[0-4]\d|25[0-5]))"
# Patterns and what they become, in the spellings that all assemblers give the same bytes. The first match wins.
ALWAYS = [
    (rf"(mov|it (\w\w); mov\2) {ANY}, (#0x\w+)", r"\1.w \3, \4"),  # some assemblers would choose movw
    (rf"add {ANY}, \1, {ANY}", r"add \1, \2"),
    (rf"add {ANY}, {ANY}, \1", r"add \1, \2"),
    (rf"(add|sub) sp, sp, {BYTE}", r"\1 sp, \2"),
    (rf"(adds|subs) {LOW}, \2, {BYTE}", r"\1 \2, \3"),
    (rf"(adcs|sbcs) {LOW}, \2, {LOW}", r"\1 \2, \3"),
    (rf"adcs {LOW}, {LOW}, \1", r"adcs \1, \2"),
]
IF_FLAGS_ARE_DEAD = [
    (rf"mov {LOW}, {BYTE}", r"movs \1, \2"),
    (rf"(add|sub) {LOW}, \2, {BYTE}", r"\1s \2, \3"),
    (rf"(add|sub) {LOW}, {LOW}, (r[0-7]|#[0-7])", r"\1s \2, \3, \4"),
    (rf"(and|orr|eor|bic|lsl|lsr|asr|ror) {LOW}, \2, {LOW}", r"\1s \2, \3"),
    (rf"(and|orr|eor) {LOW}, {LOW}, \2", r"\1s \2, \3"),
    (rf"(lsl|lsr|asr) {LOW}, {LOW}, (#\d+)", r"\1s \2, \3, \4"),
    (rf"mul {LOW}, (?:\1, {LOW}|{LOW}, \1)", r"muls \1, \2\3, \1"),
    (rf"mvn {LOW}, {LOW}", r"mvns \1, \2"),
    (rf"rsb {LOW}, {LOW}, #0", r"rsbs \1, \2, #0"),
    (rf"and {LOW}, {LOW}, #255", r"uxtb \1, \2"),
]


def shorten(code: list[Ins]) -> list[Ins]:
    places = {ins.labels[0]: index for index, ins in enumerate(code) if ins.flow == LABEL}
    successors = [[places[label] for label in ins.labels] if ins.flow != LABEL else [] for ins in code]
    result: list[Ins] = []
    for index, (ins, live) in enumerate(zip(code, _live_after(code, successors), strict=True)):
        if not ins.native:
            ins.text = _respelt(ins.text, live)
            if result and not result[-1].native:
                close = ins.flow == BRANCH and not live and _is_close(code, index, successors[index][0])
                if _joins_return(result[-1], ins) or (close and _joins_test(result[-1], ins)):
                    result.pop()
        result.append(ins)
    return result


def _live_after(code: list[Ins], successors: list[list[int]]) -> list[bool]:
    """For each instruction, whether something may read the flags that it leaves."""
    # A script with native instructions may mean the flags for a caller or a callee.
    escape = any(ins.native for ins in code)
    needs = [escape if ins.is_call or ins.flow in (EXIT, STOP) else _needs_flags(ins.text, ins.native) for ins in code]
    before = [False] * len(code) + [escape]
    after = [False] * len(code)
    changed = True
    while changed:
        changed = False
        for index in reversed(range(len(code))):
            falls_through = code[index].flow != JUMP and before[index + 1]
            after[index] = falls_through or any(before[to] for to in successors[index])
            if not before[index] and (after[index] if needs[index] is None else needs[index]):
                before[index] = changed = True
    return after


@lru_cache(4096)
def _needs_flags(text: str, native: bool) -> bool | None:
    """True if an instruction reads the flags, False if it replaces them first, and None if it does neither."""
    for part in text.split("; "):
        if SETS_FLAGS.match(part):
            return False
        if native or READS_FLAGS.match(part):
            return True
    return None


@lru_cache(4096)
def _respelt(text: str, flags_live: bool) -> str:
    for pattern, short in ALWAYS if flags_live else IF_FLAGS_ARE_DEAD + ALWAYS:
        if found := re.fullmatch(pattern, text):
            return found.expand(short)
    return text


def _is_close(code: list[Ins], branch: int, label: int) -> bool:
    """Whether cbz surely reaches the label. It goes only forwards, and past at least one instruction."""
    between = code[branch + 1 : min(label, branch + 2 * CBZ_REACH)]
    count = sum(ins.text.count(";") + 1 for ins in between if ins.text)
    return label < branch + 2 * CBZ_REACH and 0 < count <= CBZ_REACH


def _joins_return(last: Ins, ins: Ins) -> bool:
    """Pop the return address straight into pc."""
    if ins.flow == EXIT and ins.text == "bx lr" and re.fullmatch(r"pop \{.*lr\}", last.text):
        ins.text = last.text.replace("lr", "pc")
        return True
    return False


def _joins_test(last: Ins, ins: Ins) -> bool:
    """Turn a comparison with zero and its branch into cbz or cbnz."""
    found = re.fullmatch(rf"cmp {LOW}, #0; b(eq|ne) {REF}", f"{last.text}; {ins.text}")
    if found:
        zero, other = (f"{name} {found[1]}, {REF}" for name in ("cbz", "cbnz"))
        ins.text, ins.opposite = (zero, other) if found[2] == "eq" else (other, zero)
    return bool(found)
