"""Says why an instruction has no encoding. No table lists the operands of each, so this tries some that are usual."""

from __future__ import annotations

import re
from collections.abc import Callable
from functools import cache, partial

from spasm.base.errors import suggest
from spasm.target.native import no_instruction
from spasm.target.rehearsal import ahead

from ..registers import NAMED
from . import extensions
from .aliases import CONDITION
from .decode import MNEMONICS

ALIAS_NAMES = {"bfc", "cmpp", "lslv", "lsrv", "asrv", "rorv", "uxtw", *(f"b.{code}" for code in CONDITION.split("|"))}
TAKES_NAMES = re.compile(r"mrs|msr|sysl?|tlbi|[di]c|at|[dipt]sb|dmb|bti|prfu?m|[cd][fvp]p")
OPERAND_WORD = re.compile(rf"ls[lr]|asr|ror|msl|[su]xt[bhwx]|{CONDITION}|cs|cc|al|nv|fp|lr|ip[01]|wsp")
NUMBER = re.compile(r"(?<![\w.\[])#?-?\d[\w.]*")
SAMPLES = """
    | x0 | #1 | x0, x1 | w0, w1 | x0, w1 | x0, #1 | x0, eq | x0, x1, x2 | w0, w1, w2 | x0, w1, w2 | w0, w1, x2
    | x0, x1, #1 | x0, x1, #1, #2 | x0, x1, x2, x3 | x0, x1, x2, eq | x0, [x1] | w0, [x1] | x0, x1, [x2] | w0, w1, [x2]
    | d0, d1 | d0, x1 | x0, d1 | d0, d1, d2 | s0, s1, s2 | d0, d1, d2, d3 | s0, v1.4s | v0.4s, w1 | w0, v1.s[0]
    | v0.4s, v1.4s | v0.16b, v1.16b | v0.4s, v1.4s, v2.4s | v0.16b, v1.16b, v2.16b | v0.4s, v1.4h, v2.4h
    | v0.4s, v1.4s, #1 | {v0.4s}, [x1] | {v0.4s, v1.4s}, [x1]"""
LIMITS = {
    r"(add|sub)s?|cm[pn]": "from 0 to 4095, or that times 4096; B.mv gives a register any number",
    r"ands?|orr|eor|tst": "a run of ones, rotated and repeated; B.mv gives a register any number",
    r"mov": "16 bits among zeros or among ones, or a repeated run of ones; B.mv takes any number",
    r"mov[zkn]|svc|hvc|smc|brk|hlt|udf": "from 0 to 65535",
    r"ls[lr]|asr|ror": "from 0 to one less than the register's width",
    r"(ld|st)rs?[bhw]?": "from -256 to 255, or with no write-back up to 4095 times the size of the access",
    r"(ld|st)n?p": "from -64 to 63 times the size of a register",
}


def complaint(source: str, encodes: Callable[[str], bool]) -> str:
    name, _, operands = source.lower().partition(" ")
    known = {*MNEMONICS, *ALIAS_NAMES, *extensions.by_name()}
    if name not in known and not re.fullmatch(rf"b\.?({CONDITION}|cs|cc|al|nv)", name):
        return no_instruction("aarch64", name, known)
    return f"`{source}` cannot be encoded: {_reason(name, operands, encodes)}"


def _reason(name: str, operands: str, encodes: Callable[[str], bool]) -> str:
    if name in ("mrs", "msr") and not NUMBER.search(operands):
        return "it needs an x register, and a system register that allows this access"
    if not TAKES_NAMES.fullmatch(name):
        for word in re.findall(r"(?<![\w.])[a-z_]\w*", operands):
            if word.upper() not in NAMED and not OPERAND_WORD.fullmatch(word):
                hint = suggest(word, map(str.lower, NAMED)) or "; give a variable, a symbol or a block as $name"
                return f"aarch64 has no register {word!r}{hint}"
    numbers = list(NUMBER.finditer(operands))
    for found in reversed(numbers[-2:]):
        others = [f"{name} {operands[: found.start()]}#{n}{operands[found.end() :]}" for n in (0, 1, 8, 16)]
        with ahead(partial(encodes, text) for text in others):
            out_of_range = any(map(encodes, others))
        if out_of_range:
            limits = [text for names, text in LIMITS.items() if re.fullmatch(names, name)]
            limit_applies = limits and len(numbers) == 1 and not re.search(r"\bv\d|ls[lr]|asr|ror|xt", operands)
            return f"{found[0].lstrip('#')} is out of range" + (
                f"; it must be {limits[0]}" if limit_applies else " here"
            )
    return f"{name} does not take operands of this number, kind or size{_examples(name, encodes)}"


@cache
def _examples(name: str, encodes: Callable[[str], bool]) -> str:
    texts = {sample: f"{name} {sample}".strip() for sample in map(str.strip, SAMPLES.split("|"))}
    with ahead(partial(encodes, text) for text in texts.values()):
        taken = [sample for sample, text in texts.items() if encodes(text)]
    listed = " or ".join(f"`{sample}`" if sample else "none" for sample in taken)
    return f"; it takes, for example, {listed}" if taken else ""
