"""Brings the many ways to write an instruction to one, so that two texts are equal when they mean the same.

That canonical text has r0 to r15, decimal numbers, lists in full, and no alias. Where an assembler may choose
an encoding, as for `mov r0, #-1`, the choice is that of GNU as.
"""

from __future__ import annotations

import re
from functools import lru_cache

from spasm.base.errors import Error

from ...common.rewrite import Rewriter, Rule
from .. import immediates
from ..immediates import MASK

REGISTER_NUMBERS = {"sb": 9, "sl": 10, "fp": 11, "ip": 12, "sp": 13, "lr": 14, "pc": 15}
REGISTER_NUMBERS |= {f"a{n + 1}": n for n in range(4)} | {f"v{n + 1}": n + 4 for n in range(8)}
# The canonical spelling of each token that has another.
WORDS = (
    {name: f"r{n}" for name, n in REGISTER_NUMBERS.items()} | {f"cr{n}": f"c{n}" for n in range(16)} | {"asl": "lsl"}
)
WORDS |= {"apsr_nzcvq": "cpsr_f", "apsr_g": "cpsr_s", "apsr_nzcvqg": "cpsr_fs", "@": ":", ".": ".+0"}
REGISTER_COUNTS = {"r": 16, "s": 32, "d": 32, "q": 16}
TOKEN = re.compile(r"\. ?[-+] ?\w+|(?:# ?)?(?:[-+] ?)?\d[\w.]*(?:(?<=e)[-+]\d+)?|\w+|\S")

# Other names for the same instruction.
RENAMED = {"swi": "svc", "cpy": "mov", "vldm": "vldmia", "vstm": "vstmia", "rfe": "rfeia", "srs": "srsia"}
RENAMED |= {"ldmia": "ldm", "ldmfd": "ldm", "ldmed": "ldmib", "ldmfa": "ldmda", "ldmea": "ldmdb"}
RENAMED |= {"stmia": "stm", "stmea": "stm", "stmfa": "stmib", "stmed": "stmda", "stmfd": "stmdb"}
RENAMED |= {"rfefd": "rfeia", "rfeed": "rfeib", "rfefa": "rfeda", "rfeea": "rfedb"}
RENAMED |= {"srsea": "srsia", "srsfa": "srsib", "srsed": "srsda", "srsfd": "srsdb"}
# The mnemonics that have no row in `forms.py`, since `ALIASES` always replaces them.
ONLY_ALIASES = ("push", "pop", "vpush", "vpop", "neg", "negs", "vacle", "vaclt", "fmstat")
BARRIERS = {15: "sy", 14: "st", 13: "ld", 11: "ish", 10: "ishst", 9: "ishld", 7: "nsh", 6: "nshst", 5: "nshld"}
BARRIERS |= {3: "osh", 2: "oshst", 1: "oshld"}
# The instruction that does the same with the number inverted, or negated if it is one of `NEGATED`.
COMPLEMENTS = {"add": "sub", "cmp": "cmn", "mov": "mvn", "and": "bic", "adc": "sbc", "vmov": "vmvn"}
COMPLEMENTS |= {b: a for a, b in COMPLEMENTS.items()}
NEGATED = ("add", "sub", "cmp", "cmn")


def canonical_operands(text: str) -> str:
    result = ""
    for written in TOKEN.findall(text):
        last = result[-1:]
        token = WORDS.get(written) or _token(written.replace(" ", ""), bare=last in ("[", ":", "{"))
        if last == "," or (last.isalnum() and (token[0].isalnum() or token[0] in "_#.")):
            result += " "
        result += token
    result = re.sub(r"(\[r\d+\]?, )\+(?=r\d)", r"\1", result).replace(", :", ":")
    return re.sub(r"(?<=\{)[rsdq].*?(?=\})", lambda found: ", ".join(_listed(found[0])), result)


@lru_cache(maxsize=1 << 12)
def _token(token: str, bare: bool) -> str:
    """Check a register's number, and write a number in decimal: after a `#`, unless it is `bare`."""
    if (register := re.fullmatch(r"([rsdq])(\d+)", token)) and register[2] not in map(
        str, range(REGISTER_COUNTS[token[0]])
    ):
        raise Error(f"there is no {token}; the last is {token[0]}{REGISTER_COUNTS[token[0]] - 1}")
    if not re.match(r"[#.]?[-+]?\d", token):
        return token
    number = token.lstrip("#.")
    if re.fullmatch(r"[-+]?(0x[\da-f]+|0b[01]+|[1-9]\d*|0)", number):
        value = int(number, 0)
        if token[0] == ".":
            return f".{value:+}"
        decimal = "-0" if number[0] == "-" and not value else str(value)  # -0 has its own encoding
        return decimal if bare else f"#{decimal}"
    if token[0] != "." and re.fullmatch(r"[-+]?\d+(\.\d*)?(e[-+]?\d+)?", number) and not number.lstrip("+-").isdigit():
        return f"#{float(number)}"
    raise Error(f"{token} is not a number; write it in decimal with no leading 0, or after 0x or 0b")


def _listed(items: str) -> list[str]:
    """The registers of a list, with each range written out, and each q register as two d registers."""
    found = []
    for item in items.split(", "):
        if not (run := re.fullmatch(r"([rsdq])(\d+)(\[\d?\]|)(?:-\1(\d+)\3)?", item)):
            return [items]
        letter, first, last, lane = run[1], int(run[2]), int(run[4] or run[2]), run[3]
        if first > last:
            raise Error(f"the range {item} must ascend")
        if letter == "q" and lane in ("", "[]"):
            letter, first, last = "d", 2 * first, 2 * last + 1
        found += [f"{letter}{n}{lane}" for n in range(first, last + 1)]
    return found


def _constant(name: str, flags: str, registers: str, number: str) -> str | None:
    """A number that does not fit may fit the complementary instruction, or movw."""
    value = int(number)
    if not -(1 << 31) <= value <= MASK:
        return None
    complement = (-value if name in NEGATED else ~value) & MASK
    if not immediates.operand(value) and name in COMPLEMENTS and immediates.operand(complement):
        name, value = COMPLEMENTS[name], complement
    elif not immediates.operand(value) and name + flags == "mov" and 0 <= value < 1 << 16:
        name = "movw"
    return f"{name}{flags} {registers}, #{value & MASK}"


def _rotated(start: str, number: str, rotation: str) -> str | None:
    """`#byte, #rotation` becomes one number, if that number would be given the same encoding."""
    byte, by = int(number), int(rotation)
    if byte >= 256 or by >= 32:
        return None
    value = (byte >> by | byte << 32 - by) & MASK
    return f"{start}, #{value}" if immediates.rotation(value) == by else None


def _lanes(mnemonic: str, lane_bits: str, register: str, literal: str) -> str:
    """A number that repeats may fit in narrower lanes, and its inverse may fit the opposite instruction."""
    width, value = int(lane_bits), int(literal)
    refusal = f"{mnemonic} cannot put {literal} in lanes of {width} bits; use vdup from a register"
    if not -(1 << width - 1) <= value < 1 << width:
        raise Error(refusal)
    moves = mnemonic in COMPLEMENTS
    choices = {"vand": [("vbic", ~value)], "vorn": [("vorr", ~value)]}.get(mnemonic, [(mnemonic, value)])
    if moves:
        choices.append((COMPLEMENTS[mnemonic], ~value))
    for name, number in choices:
        bits, number = width, number % (1 << width)
        if not moves and bits == 8:
            bits, number = 16, number * 0x101
        while bits >= (8 if name == "vmov" else 16):
            if immediates.fills_lanes(number, bits, moves) and (bits < 64 or name == "vmov"):
                return f"{name}.i{bits} {register}, #{number}"
            bits //= 2
            high, number = divmod(number, 1 << bits)
            if high != number:
                break
    raise Error(refusal)


def with_second_register(start: str, first: str, address: str) -> str:
    """Write out the second register of a pair, which may be left out: `ldrd r0, [r2]` is `ldrd r0, r1, [r2]`."""
    return f"{start}, r{int(first) + 1}, {address}"


def _sorted(letters: str, order: str) -> str:
    return "".join(sorted(letters, key=order.index))


DATA = "and|eor|sub|rsb|add|adc|sbc|rsc|orr|bic|mov|mvn|tst|teq|cmp|cmn"
COPROCESSOR = r"(?:mcr|mrc|mcrr|mrrc|cdp|ldc|stc)2?l?"
TYPE = r"(?:\.[isufp]?(?:8|16|32|64))?"
# The rules see an instruction without its condition.
ALIASES: list[Rule] = [
    (r"push \{(r(?!13)\d+)\}", r"str \1, [r13, #-4]!"),
    (r"pop \{(r\d+)\}", r"ldr \1, [r13], #4"),
    (r"push (.*)", r"stmdb r13!, \1"),
    (r"pop (.*)", r"ldm r13!, \1"),
    (rf"vpush{TYPE} (.*)", r"vstmdb r13!, \1"),
    (rf"vpop{TYPE} (.*)", r"vldmia r13!, \1"),
    (r"neg(s?) (r\d+, r\d+)", r"rsb\1 \2, #0"),
    (r"(muls?) (r\d+), (r\d+)", r"\1 \2, \3, \2"),
    (r"pkhtb (r\d+), (r\d+), (r\d+)", r"pkhbt \1, \3, \2"),
    (rf"((?:(?:{DATA})s?|(?:ldr|str)b?t?|pl[di]w?|[su]sat|pkhbt) .* -?r\d+), lsl #0(\]?!?)", r"\1\2"),
    (r"([su]xt.*), ror #0", r"\1"),
    (r"(?:lsl|lsr|asr|ror)(s?) (r\d+, r\d+), #0", r"mov\1 \2"),
    (r"mov(s?) (r\d+, r\d+), (lsl|lsr|asr|ror) (\S+)", r"\3\1 \2, \4"),
    (r"mov(s?) (r\d+, r\d+), rrx", r"rrx\1 \2"),
    (rf"((?:{DATA})s? r\d+(?:, r\d+)?), #(\d+), #(\d+)", _rotated),
    (rf"({DATA}|msr)(s?) (\w+(?:, r\d+)?), #(-?\d+)", _constant),
    (r"((?:ldrd|strd|ldrexd|ldaexd|st[rl]exd r\d+,) r(\d+)), (\[.*)", with_second_register),
    (r"(.*\[r\d+), #0\]", r"\1]"),
    (r"((?:ldr|str)(?:|b|h|sb|sh)t r\d+, \[r\d+\])", r"\1, #0"),
    (r"(udf|bkpt|hlt)", r"\1 #0"),
    (r"(dmb|dsb|isb)", r"\1 sy"),
    (r"(dmb|dsb|isb) #(\d+)", lambda name, option: f"{name} {BARRIERS.get(int(option), option)}"),
    (r"(srs..) (#\d+)(!?)", r"\1 r13\3, \2"),
    (r"(cpsi[de]) ([aif]+)(, .*|)", lambda name, masks, mode: f"{name} {_sorted(masks, 'aif')}{mode}"),
    (r"mrs (r\d+), cpsr", r"mrs \1, apsr"),
    (r"msr apsr, (.*)", r"msr cpsr_f, \1"),
    (r"msr ([cs]psr), (.*)", r"msr \1_fc, \2"),
    (r"(msr [cs]psr_)([fsxc]+)(, .*)", lambda start, fields, rest: start + _sorted(fields, "fsxc") + rest),
    (rf"({COPROCESSOR}) #(\d+, .*)", r"\1 p\2"),
    (r"((?:mcr|mrc|cdp)2? .*, c\d+)", r"\1, #0"),
    (r"((?:mcr|mrc|cdp)2? .*, c\d+), \{(\d)\}", r"\1, #\2"),
    (r"(mrc2? \w+, #\d+), r15(, .*)", r"\1, apsr_nzcv\2"),
    (r"fmstat", "vmrs apsr_nzcv, fpscr"),
    (r"vmov (s\d+, s\d+)", r"vmov.f32 \1"),
    (rf"vmov(?!\.f64 d){TYPE} ([dq]\d+), ([dq]\d+)", r"vorr \1, \2, \2"),
    (r"vmov (d\d+\[\d\], r\d+|r\d+, d\d+\[\d\])", r"vmov.32 \1"),
    (r"(vmov\.f(?:32|64) \w+, #-?\d+)", r"\1.0"),
    (r"vmov\.f32 ([dq]\d+), #0\.0", r"vmov.i32 \1, #0"),
    (r"(vc(?:mpe?|eq|ge|gt|le|lt)\.f.*, #0)\.0", r"\1"),
    (r"(vmov|vmvn|vorr|vbic|vand|vorn)\.[isu](8|16|32|64) ([dq]\d+), #(-?\d+)", _lanes),
    (r"(va?c)l([et]\S*) (\w+), (\w+), ([dq]\d+)", r"\1g\2 \3, \5, \4"),
    (r"v(?:zip|uzp)(\.[isuf]?32 d.*)", r"vtrn\1"),
    (r"vext\.[isufp]?(16|32|64) (.*), #(\d+)", lambda bits, regs, at: f"vext.8 {regs}, #{int(at) * int(bits) // 8}"),
    (r"(vrint.\.(f32|f64))\.\2( .*)", r"\1\3"),
]
without_aliases = Rewriter(ALIASES)
