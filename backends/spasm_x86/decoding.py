"""Reads machine code for the emulator, and finds the instructions that unicorn must not be left to run.

unicorn ignores most of a VEX prefix, and takes some new instructions for the old ones whose bytes they reuse. capstone
alone decides what is refused, so that it is the same on every host. iced-x86, where it is installed, only words it.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from functools import cache
from typing import Any

DISTRUSTED = re.compile(
    r"""
    # Extensions other than x87, MMX, SSE to SSE4.2, AES, PCLMULQDQ, POPCNT, LZCNT, MOVBE, BMI1, BMI2 and ADX:
      v(?!er[rw]).* | k.* | sha.* | gf2p8.* | rd(rand|seed|pid|pmc|pkru) | wrpkru | (rd|wr)[fg]sbase | movdir.*
    | x(save|rstor|[gs]etbv|abort|begin|end|test).* | cl(flushopt|wb|zero|demote) | prefetchwt1 | wbnoinvd | ptwrite
    | u?monitorx? | u?mwaitx? | tpause | (inc|rd|rstor|saveprev)ssp[dq]? | wru?ss[dq] | (set|clr)ssbsy
    | (cl|st)(ac|gi) | encl[suv] | getsec | pconfig | rsm | skinit | inv(ept|lpga|pcid|vpid)
    | extrq | insertq | movnts[sd] | femms | pf.* | pi2f[dw] | pavgusb | pmulhrw | pswapd  # AMD's SSE4a and 3DNow!
    | blc.* | blsfill | blsic | t1mskc | tzmsk | [ls]lwpcb | lwp.*  # AMD's TBM and LWP
    | montmul | xsha.* | xcrypt.* | xstore  # VIA's PadLock
    # unicorn gets these wrong, and the last two can crash the process:
    | bzhi | bextr | blsi | pdep | (rcp|rsqrt)[ps]s | cvtpi2p[sd] | stmxcsr
    | f2xm1 | fyl2x | fyl2xp1 | fp?a?tan | fsin | fcos | fsincos | fprem1? | fisttp | fbstp
    | pcmpestri | pcmpestrm
    """,
    re.VERBOSE,
)
# All that comes before the ModRM byte of an instruction that capstone does not know. `new` is where extensions are
# added, and `literal` those opcodes there that end in an 8-bit immediate. c4 and c5 start VEX, and 62 starts EVEX.
OPCODE = rb"""(?sx) [\x26\x2e\x36\x3e\x64-\x67\xf0\xf2\xf3%(rex)b]* (?:
    (?P<new>
        (?P<literal> \x0f\x3a. | \xc4[%(map3)b].. | \x62[%(map3)b]... | \x62[%(map1)b]..[\x70-\x73\xc2\xc4-\xc6] )
        | \x0f\x38. | \x0f[\x00\x01\xa6\xa7\xc7] | (?<=[\xf2\xf3])\x0f\xae | \xc5.. | \xc4... | \x62.... )
    | \x0f. | [\xd8-\xdf] )"""
PREFIXES, REPEATS = b"\x26\x2e\x36\x3e\x64\x65\x66\x67\xf0\xf2\xf3", b"\xf2\xf3"
LONGEST, WINDOW = 15, 256  # the bytes of an instruction, and how many capstone decodes in one call
MISMEASURED = ("ud0", "ud1")  # capstone leaves out their operands


@cache
def _capstone(bits: int) -> Any:
    import capstone

    return capstone.Cs(capstone.CS_ARCH_X86, getattr(capstone, f"CS_MODE_{bits}"))


@cache
def _opcode(bits: int) -> re.Pattern[bytes]:
    maps = {b"map%d" % number: re.escape(bytes(range(number, 256, 8))) for number in (1, 3)}  # the low three bits
    return re.compile(OPCODE % {b"rex": rb"\x40-\x4f" if bits == 64 else b"", **maps})


def _unknown(bits: int, code: bytes) -> tuple[int, bool]:
    """The size of an instruction that capstone does not know, and whether it belongs to an extension."""
    if not (found := _opcode(bits).match(code)):
        return 1, False
    modrm, sib = code[found.end() :].ljust(2, b"\0")[:2]
    mode, base = modrm >> 6, modrm & 7
    size = found.end() + 1 + bool(found["literal"])
    if mode != 3 and base == 4:
        size, base = size + 1, sib & 7
    return size + (4 * (base == 5), 1, 4, 0)[mode], bool(found["new"])


@cache
def _refusal(words: str) -> str:
    mnemonic = words.rpartition(" ")[2]  # after any prefix
    return mnemonic if DISTRUSTED.fullmatch(mnemonic) else ""


def _missed(bits: int, code: bytes) -> tuple[int, str]:
    """The size and the refusal of an instruction at which capstone stopped.

    It stops even at some that it knows, if their f2 or f3 is not the last prefix, or overrides a 66.
    """
    rest = code.lstrip(PREFIXES)
    usual = bytes(sorted(code[: len(code) - len(rest)], key=REPEATS.__contains__))
    if usual and usual[-1] in REPEATS:
        for prefixes in usual, usual.replace(b"\x66", b"\x3e"):  # 3e fills the place, and changes nothing
            for _, size, words, _ in _capstone(bits).disasm_lite(prefixes + rest, 0, 1):
                if words not in MISMEASURED:
                    return size, _refusal(words)
    size, new = _unknown(bits, usual + rest)
    name = describe(bits, code, 0)[0].partition(" ")[0] if new else ""
    return size, code[:size].hex(" ") if name == "(bad)" else name


def instructions(bits: int, code: bytes) -> Iterator[tuple[int, int, str]]:
    """The offset and size of each instruction, with its mnemonic if it is distrusted."""
    at = 0
    while at < len(code):
        start = at
        for _, size, words, _ in _capstone(bits).disasm_lite(code[at : at + LONGEST * WINDOW], 0, WINDOW):
            if words in MISMEASURED:
                break
            yield at, size, _refusal(words)
            at += size
        if at == start:
            size, name = _missed(bits, code[at : at + LONGEST])
            yield at, size, name
            at += size


def distrusted(bits: int, code: bytes, address: int) -> list[tuple[int, str]]:
    return [(address + at, mnemonic) for at, _, mnemonic in instructions(bits, bytes(code)) if mnemonic]


def describe(bits: int, code: bytes, address: int) -> tuple[str, int]:
    try:
        import iced_x86
    except ImportError:
        for _, size, mnemonic, operands in _capstone(bits).disasm_lite(bytes(code), address, 1):
            if mnemonic in MISMEASURED:
                size = _unknown(bits, bytes(code))[0]
            return f"{mnemonic} {operands}".strip(), size
        return "(bad)", _unknown(bits, bytes(code))[0]
    instruction = iced_x86.Decoder(bits, bytes(code), ip=address).decode()
    return ("(bad)", 1) if instruction.is_invalid else (f"{instruction:ixsG}".replace("short ", ""), instruction.len)
