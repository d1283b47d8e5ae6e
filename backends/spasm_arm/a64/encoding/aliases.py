"""Brings the many spellings of an instruction to one, so that a text can be compared with a decoder's.

`canonical` rewrites aliases, and never changes which bytes are meant. `meaning` goes on to merge the few
encodings that do the same thing, since a decoder does not always tell those apart.
"""

from __future__ import annotations

import re

from spasm.base.errors import Error
from spasm.base.numbers import wrap

from ...common.conditions import CONDITIONS, opposite
from ...common.rewrite import Rewriter, Rule
from .parse import Token, tokens

R = r"[wx](?:\d+|zr)"
N = r"#(-?\d+)(?![.\de])"
LANE = r"v\d+\.[bhsd]\[\d+\]"
CONDITION = "|".join(CONDITIONS)
SYNONYMS = {"cs": "hs", "cc": "lo", "fp": "x29", "lr": "x30", "ip0": "x16", "ip1": "x17"}
# The instruction that each alias stands for, and for a comparison the condition with its operands swapped.
BASES = {
    **{"cmp": "subs", "cmn": "adds", "tst": "ands", "cmpp": "subps"},
    **{"neg": "sub", "negs": "subs", "ngc": "sbc", "ngcs": "sbcs", "mvn": "orn"},
    **{"mul": "madd", "mneg": "msub", "smull": "smaddl", "umull": "umaddl", "smnegl": "smsubl", "umnegl": "umsubl"},
    **{"cset": "csinc", "csetm": "csinv", "cinc": "csinc", "cinv": "csinv", "cneg": "csneg"},
    **{"bic": "and", "bics": "ands", "orn": "orr", "eon": "eor"},
    **{"le": "ge", "lt": "gt", "ls": "hs", "lo": "hi"},
}


def _bits(register: str) -> int:
    return 32 if register[0] == "w" else 64


def _zero(register: str) -> str:
    return "wzr" if register[0] == "w" else "xzr"


def _signed(register: str, number: str) -> int:
    """Either reading of a register's bits, as the signed one. What does not fit stays as it is."""
    value = int(number)
    return wrap(value, 32, True) if register[0] == "w" and 0 <= value < 1 << 32 else value


def _shift(name: str, d: str, a: str, count: str) -> str | None:
    bits, n = _bits(d), int(count)
    if not 0 <= n < bits:
        return None
    if name == "lsl":
        return f"ubfm {d}, {a}, #{-n % bits}, #{bits - 1 - n}"
    return f"{'s' if name == 'asr' else 'u'}bfm {d}, {a}, #{n}, #{bits - 1}"


def _field(sign: str, kind: str, d: str, a: str, lowest: str, count: str) -> str | None:
    bits, low, width = _bits(d), int(lowest), int(count)
    if not 0 <= low < low + width <= bits:
        return None
    first, second = (low, low + width - 1) if kind[0] == "x" else (-low % bits, width - 1)
    return f"{sign}bfm {d}, {a}, #{first}, #{second}"


def _arithmetic(name: str, flags: str, registers: str, number: str, shift: str) -> str:
    value = int(number)
    if value < 0:
        name, value = "sub" if name == "add" else "add", -value
    if not shift and value > 0xFFF and not value & 0xFFF:
        value, shift = value >> 12, ", lsl #12"
    return f"{name}{flags} {registers}, #{value}{shift}"


def _logic(name: str, d: str, a: str, number: str) -> str:
    value = _signed(d, number)
    return f"{BASES.get(name, name)} {d}, {a}, #{~value if name in BASES else value}"


def _wide_move(kind: str, d: str, number: str, shift: str) -> str | None:
    if not (0 <= int(number) <= 0xFFFF and int(shift or 0) in range(0, _bits(d), 16)):
        return None
    value = int(number) << int(shift or 0)
    return f"mov {d}, #{wrap(~value if kind == 'n' else value, _bits(d), True)}"


ALIASES: list[Rule] = [
    (rf"b\.?({CONDITION}|cs|cc|al|nv) (.*)", lambda code, to: f"b.{SYNONYMS.get(code, code)} {to}"),
    (r"(cmpp?|cmn|tst) (.*)", lambda name, rest: f"{BASES[name]} {_zero(rest)}, {rest}"),
    (
        rf"(negs?|ngcs?|mvn) ({R}), ({R}(?:, [la]s[lr] .*|, ror .*)?)",
        lambda n, d, a: f"{BASES[n]} {d}, {_zero(d)}, {a}",
    ),
    (rf"(mul|mneg|[su]mull|[su]mnegl) ({R}, {R}, {R})", lambda name, rest: f"{BASES[name]} {rest}, {_zero(rest)}"),
    (r"uxtw [wx](\d+|zr), (w\d+|wzr)", r"mov w\1, \2"),
    (rf"mov ({R}), ({R})", lambda d, a: f"orr {d}, {_zero(d)}, {a}"),
    (rf"mov ((?:{R}|w?sp), (?:{R}|w?sp))", r"add \1, #0"),
    (rf"mov ({R}|w?sp), {N}", lambda d, number: f"mov {d}, #{_signed(d, number)}"),
    (rf"(csetm?) ({R}), ({CONDITION})", lambda n, d, c: f"{BASES[n]} {d}, {_zero(d)}, {_zero(d)}, {opposite(c)}"),
    (rf"(cinc|cinv|cneg) ({R}), ({R}), ({CONDITION})", lambda n, d, a, c: f"{BASES[n]} {d}, {a}, {a}, {opposite(c)}"),
    (rf"(ls[lr]|asr|ror)v ({R}, {R}, {R})", r"\1 \2"),
    (rf"(ls[lr]|asr) ({R}), ({R}), {N}", _shift),
    (rf"ror ({R}), ({R}), {N}", r"extr \1, \2, \2, #\3"),
    (r"uxt([bh]) [wx](\d+|zr), (w\d+|wzr)", lambda size, d, a: f"ubfx w{d}, {a}, #0, #{8 << 'bh'.index(size)}"),
    (rf"sxt([bhw]) ({R}), w(\d+|zr)", lambda size, d, a: f"sbfx {d}, {d[0]}{a}, #0, #{8 << 'bhw'.index(size)}"),
    (rf"bfc ({R}), (#.*)", lambda d, rest: f"bfi {d}, {_zero(d)}, {rest}"),
    (rf"([su])bf(x|iz) ({R}), ({R}), {N}, {N}", _field),
    (rf"()bf(xil|i) ({R}), ({R}), {N}, {N}", _field),
    (r"rev64 (x.*)", r"rev \1"),
    (rf"(add|sub)(s?) (\w+, \w+), {N}(, lsl #\d+|)", _arithmetic),
    (rf"(ands?|orr|eor|bics?|orn|eon) ({R}|w?sp), ({R}), {N}", _logic),
    (r"(tbn?z) x(\w+, #(?:[12]?\d|3[01]), .*)", r"\1 w\2"),
    (r"ret", "ret x30"),
    (r"isb sy", "isb"),
    (r"(dcps\d) #0", r"\1"),
    (r"(irg \w+, \w+), xzr", r"\1"),
    (rf"st((?:add|clr|eor|set|[su]m(?:ax|in))l?[bh]?) ({R}), (\[.*)", lambda n, a, at: f"ld{n} {a}, {_zero(a)}, {at}"),
    (r"(.*\[\w+), #0\]", r"\1]"),
    (r"(ldra[ab] .*\[\w+)\]!", r"\1, #0]!"),
    (rf"prfm (\S+, \[\w+), {N}\]", lambda at, n: f"prfum {at}, #{n}]" if int(n) < 0 or int(n) % 8 else None),
    (r"mov (v\d+\.(?:8|16)b), (v\d+\.\w+)", r"orr \1, \2, \2"),
    (rf"(?:ins (?={LANE})|dup (?=[bhsd]\d)|umov (?=.*\.[sd]\[))(.*\[.*)", r"mov \1"),
    (r"not (v.*)", r"mvn \1"),
    (r"([su])xtl(2?) (.*)", r"\1shll\2 \3, #0"),
    (r"(f?cm|fac)(l[etso]) ([^,]+), ([^,]+), ([^#,]+)", lambda n, c, d, a, b: f"{n}{BASES[c]} {d}, {b}, {a}"),
    (
        rf"movi (v\d+\.\d+b), {N}(?:, lsl #0)?",
        lambda d, n: f"movi {d}, #{int(n) % 256}" if -128 <= int(n) < 256 else None,
    ),
    (rf"(fmov .*|fcm(?:pe?|eq|[gl][et]) .*), {N}", r"\1, #\2.0"),
    (r"fmov ([hsd]\d+), #0\.0", lambda d: f"fmov {d}, {'x' if d[0] == 'd' else 'w'}zr"),
]
EQUIVALENTS: list[Rule] = [
    (r"(ld|st)ur(\w*) (.*)", r"\1r\2 \3"),
    (r"((?:add|sub)s? (?:sp, \w+|x\w+, sp), x\w+), uxtx(.*)", lambda start, by: f"{start}, lsl{by or ' #0'}"),
    (r"((?:add|sub)s? (?:wsp, \w+|w\w+, wsp), w\w+), uxtw(.*)", lambda start, by: f"{start}, lsl{by or ' #0'}"),
    (r"(.*)(?:, lsl|(?<=xt[bhwx])) #0(\]?)", r"\1\2"),
    (rf"mov([zn]) ({R}), {N}(?:, lsl {N})?", _wide_move),
    (r"orr (\w+), [wx]zr, (#.*)", r"mov \1, \2"),
]


_without_aliases = Rewriter(ALIASES)
meaning = Rewriter(EQUIVALENTS)


def _spelt(before: Token, token: Token) -> str:
    """A token's canonical text, with the space or the `#` that it needs after the token before it."""
    if isinstance(token, str):
        after_word = str(before)[-1] not in ",[{-" and token[0] not in ",[]{}-!"
        if token == ",":
            return ", "
        return (" " if after_word else "") + SYNONYMS.get(token, token)
    if not -(1 << 63) <= token < 1 << 64:
        raise Error("a number in an instruction has at most 64 bits")
    number = wrap(token, 64, True) if isinstance(token, int) else token
    if before == "[":
        return f"{number}"
    return f"#{number}" if before == "," else f" #{number}"


def _listed(match: re.Match[str]) -> str:
    first, lanes, last = match.groups()
    count = (int(last) - int(first)) % 32 + 1
    return "{" + ", ".join(f"v{(int(first) + n) % 32}.{lanes}" for n in range(count)) + "}"


def canonical(text: str) -> str:
    """In lower case, evenly spaced, with decimal numbers, lists written out, and no aliases."""
    name, *rest = tokens(text) or [""]
    operands = "".join(map(_spelt, [",", *rest], rest))
    operands = re.sub(r"\{v([12]?\d|3[01])\.(\w+)-v([12]?\d|3[01])\.\2\}", _listed, operands)
    return _without_aliases(f"{name} {operands}".rstrip())
