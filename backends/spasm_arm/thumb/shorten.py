"""Gives finished code its 16-bit spellings.

Most of those set the flags, so this first finds where the flags are dead. A native instruction is
never changed. One that is joined to the next keeps its place in the list, with no text.
"""

from __future__ import annotations

import re
from functools import lru_cache

from spasm.ir.code import ALL_FLAGS, BRANCH, EXIT, EXITS, NO_FACTS, REF, Ins
from spasm.ir.graph import Edges, successors
from spasm.target.processor import Processor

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


def shorten(code: list[Ins], target: Processor) -> list[Ins]:
    edges, last = successors(code), None
    for index, (ins, live) in enumerate(zip(code, _live_after(code, edges), strict=True)):
        if ins.text and not ins.native:
            ins.text = _respelt(ins.text, bool(live))
            if last and not last.native:
                close = ins.flow == BRANCH and not live and _is_close(code, index, edges[index][-1])
                if _joins_return(last, ins) or (close and _joins_test(last, ins)):
                    last.text, last.facts = "", NO_FACTS
            ins.facts = target.facts(ins.text)
        if ins.text or ins.labels:
            last = ins
    return code


def _live_after(code: list[Ins], edges: Edges) -> list[int]:
    """For each instruction, the flags that something may read after it."""
    # A script with native instructions may mean the flags for a caller or a callee.
    escaping = ALL_FLAGS if any(ins.native for ins in code) else 0
    before, after = [0] * len(code), [0] * len(code)
    changed = True
    while changed:
        changed = False
        for index in reversed(range(len(code))):
            ins = code[index]
            for following in edges[index]:
                after[index] |= before[following]
            passes_on = ins.is_call or ins.flow in EXITS or not edges[index]
            live = after[index] & ~ins.facts.flags_written | ins.facts.flags_read | (escaping if passes_on else 0)
            if live != before[index]:
                before[index], changed = live, True
    return after


@lru_cache(4096)
def _respelt(text: str, flags_live: bool) -> str:
    for pattern, short in ALWAYS if flags_live else IF_FLAGS_ARE_DEAD + ALWAYS:
        if found := re.fullmatch(pattern, text):
            return found.expand(short)
    return text


def _is_close(code: list[Ins], branch: int, label: int) -> bool:
    """Whether cbz surely reaches the label. It goes only forwards, and past at least one instruction."""
    between = code[branch + 1 : min(label, branch + 4 * CBZ_REACH)]
    count = sum(ins.text.count(";") + 1 for ins in between if ins.text)
    return label < branch + 4 * CBZ_REACH and 0 < count <= CBZ_REACH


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
