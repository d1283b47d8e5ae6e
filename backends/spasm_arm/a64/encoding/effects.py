"""What an instruction reads and writes. By default it writes its first register and reads the rest.

The rules work on `canonical` text, in which `cmp` is `subs xzr` and `bfi` is `bfm`. capstone's own lists
of registers are not used; the tests run every kind of instruction to check these.
"""

from __future__ import annotations

import re

from spasm.ir.code import ALL_FLAGS, Facts, Register
from spasm.target.native import Effects

from ...common.facts import TESTED, C, N, Z
from ...common.facts import V as OVERFLOW
from ..registers import SP, ZERO, V, X
from .extensions import REGISTER

KEY = r"(?:a[ab]z?)?"  # the suffix of a branch that authenticates its address
FLOWS = {
    r"b\.\w+|[ct]bn?z": "branch",
    rf"b|br{KEY}": "jump",
    rf"bl|blr{KEY}": "call",
    rf"e?ret{KEY}|drps": "return",
    r"udf": "stop",
    r"svc|hvc|smc|hlt|brk": "system",
}
# Which registers are results, by their order in the text. The first match counts.
RESULTS = {
    r"stl?x[rp][bh]?": slice(1),
    r"st.*|prfu?m|f?ccm[pn]e?|fcmpe?|rmif|setf\d+|wf[ei]t|msr|sys|at|[di]c|tlbi|[cd][fvp]p": slice(0),
    r"ld(n?p|psw|a?xp)|casp.*|setg?[pme].*": slice(2),
    r"cpy.*": slice(3),
    r"(swp|ld(add|clr|eor|set|[su]m(ax|in)))a?l?[bh]?": slice(1, 2),
}
# The instructions whose results are sources too.
UPDATES = re.compile(
    r"movk|bfm|ldg|cas.*|cpy.*|set.*|(pac|aut)[id]z?[ab]|xpac[id]"
    r"|bsl|bi[tf]|tbx|s[lr]i|[su]r?sra|suqadd|usqadd|[su]aba(l2?)?|[su]adalp"
    r"|(f|fc|[su]|sqd|sqrd|bf)?ml[as](h|l[2bt]?)?|\w+dot|\w+mmla"
    r"|aes[ed]|sha1([cpm]|su.)|sha(256|512).*|sm3(tt|partw).*|sm4e"
)
STORES = re.compile(r"st.*|cas.*|swp.*|ld(add|clr|eor|set|[su]m).*|cpy.*|setg?[pme].*")
LOADS = re.compile(r"ld.*|cas.*|swp.*|cpy.*")
NZCV = r"(?:nzcv|s3_3_c4_c2_0)"
# By how a text starts: the flags that it reads, besides those of a condition, and those that it writes.
FLAGS = {
    r"(adds|subs|ands|bics|subps|fcmpe?|f?ccm[pn]e?|fjcvtzs|eret\w*|drps)\b": (0, ALL_FLAGS),
    rf"msr {NZCV},|mrs \w+, (rndr|s3_3_c2_c4_[01])|(cpyf?|setg?)p": (0, ALL_FLAGS),
    rf"mrs \w+, {NZCV}|(cpyf?|setg?)e": (ALL_FLAGS, 0),
    r"(svc|hvc|smc|hlt|brk|axflag|xaflag)\b|(cpyf?|setg?)m": (ALL_FLAGS, ALL_FLAGS),
    r"(adc|sbc) ": (C, 0),
    r"(adcs|sbcs) ": (C, ALL_FLAGS),
    r"cfinv": (C, C),
    r"setf": (0, N | Z | OVERFLOW),
}
# Registers that the text does not name: those read, and those written.
IMPLICIT: dict[str, tuple[tuple[Register, ...], tuple[Register, ...]]] = {
    rf"bl|blr{KEY}": ((), (X[30],)),
    r"reta[ab]": ((X[30], SP), ()),
    r"ereta[ab]": ((SP,), ()),
    r"(pac|aut)i[ab]sp": ((X[30], SP), (X[30],)),
    r"(pac|aut)i[ab]z|xpaclri": ((X[30],), (X[30],)),
    r"(pac|aut)i[ab]1716": ((X[16], X[17]), (X[17],)),
    r"svc|hvc|smc|hlt": ((), (X[0],)),
    r"hint #0x28": ((X[16],), (X[16],)),  # chkfeat, which the decoder has no name for
}
RESERVATIONS = {r"lda?x[rp]": "open", r"stl?x[rp]": "close"}
CONSTANT = re.compile(r"(?:eor|sub|cmeq) ([^,]+), \1, \1")  # the result does not depend on the register


def _register(match: re.Match[str]) -> Register:
    view, number = match.groups()
    if number is None:
        return SP if match[0].endswith("sp") else ZERO
    return (X if view in "wx" else V)[int(number)]


def effects(text: str) -> Effects:
    """The text must be one that can be encoded."""
    name = text.partition(" ")[0]
    registers = [_register(match) for match in REGISTER.finditer(text)]
    flow = next((flow for pattern, flow in FLOWS.items() if re.fullmatch(pattern, name)), "next")
    loads_list = re.fullmatch(r"ld\dr?", name)  # it writes its whole list, in which each register has one dot
    default = slice(text.count(".") if loads_list else 1 if flow == "next" else 0)
    at = next((at for pattern, at in RESULTS.items() if re.fullmatch(pattern, name)), default)
    reads = registers.copy()
    if not (UPDATES.fullmatch(name) or re.match(r"(orr|bic) v[^,]*, #", text)):
        del reads[at]
    # It keeps the other lanes when it names one, or narrows into the upper half.
    partial = re.match(r"\w+ (\{.*\}|v\d+\.\w)\[|(?!trn2)\w+n2 ", text)
    writes = {register: 0 if partial else register.size for register in registers[at]}
    if moved := re.search(r" \[(?:x(\d+)|sp)[^\]]*\](?:!|, )", text):
        writes[X[int(moved[1])] if moved[1] else SP] = 8
    for pattern, (sources, results) in IMPLICIT.items():
        if re.fullmatch(pattern, text if name == "hint" else name):
            reads += sources
            writes |= dict.fromkeys(results, 8)
    writes.pop(ZERO, None)
    reservation = next((kind for pattern, kind in RESERVATIONS.items() if re.match(pattern, name)), "")
    reads = [] if CONSTANT.fullmatch(text) else [register for register in dict.fromkeys(reads) if register is not ZERO]
    return Effects(
        reads,
        writes,
        flow,
        early_clobber=reservation == "close",
        stores=bool(STORES.fullmatch(name)),
        reservation=reservation,
        facts=_facts(name, text),
        grows=_growth(text),
    )


def _facts(name: str, text: str) -> Facts:
    read, written = next((flags for pattern, flags in FLAGS.items() if re.match(pattern, text)), (0, 0))
    if name == "rmif":
        mask = int(text.rpartition("#")[2])
        written = sum(flag for bit, flag in enumerate((OVERFLOW, C, Z, N)) if mask >> bit & 1)
    read |= TESTED.get(name[2:] if name.startswith("b.") else text.rpartition(", ")[2], 0)
    stores = STORES.fullmatch(name) or re.match(r"dc (g?zva|gva)", text)
    return Facts(read, written, bool(LOADS.fullmatch(name)), bool(stores))


def _growth(text: str) -> int | None:
    if step := re.fullmatch(r"(add|sub) sp, sp, #(\d+)(?:, lsl #(\d+))?", text):
        return (int(step[2]) << int(step[3] or 0)) * (1 if step[1] == "sub" else -1)
    moved = re.search(r"\[sp(?:, #(-?\d+)\]!|\], #(-?\d+))$", text)
    return -int(moved[1] or moved[2]) if moved else None
