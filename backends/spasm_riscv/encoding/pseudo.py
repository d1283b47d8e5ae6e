"""Pseudo-instructions that no row can describe: those that are several instructions, or that change a number.

They become what they would with GNU as.
"""

from __future__ import annotations

from spasm.base.errors import Error
from spasm.base.numbers import wrap

from .encode import parse
from .fields import IMM12

# Comparisons that V lacks, each with the one that does the work.
COMPARISONS = {"vmsge.vx": "vmslt.vx", "vmsgeu.vx": "vmsltu.vx", "vmslt.vi": "vmsle.vi", "vmsltu.vi": "vmsleu.vi",
               "vmsge.vi": "vmsgt.vi", "vmsgeu.vi": "vmsgtu.vi"}  # fmt: skip
# No unsigned number is below 0, so these compare the source with itself, to give all zeros or all ones.
AGAINST_ZERO = {"vmsltu.vi": "vmsne.vv", "vmsgeu.vi": "vmseq.vv"}
# The pseudo-instructions that reach far, as auipc and one more.
# By mnemonic and number of operands: the register that takes the upper bits of a distance, and what follows auipc.
FAR = {("call", 1): ("ra", "jalr ra, 0(ra)"), ("call", 2): ("t1", "jalr {0}, 0(t1)"),
       ("tail", 1): ("t1", "jr 0(t1)"), ("jump", 2): ("{1}", "jr 0({1})"),
       ("la", 2): ("{0}", "addi {0}, {0}, 0"), ("lla", 2): ("{0}", "addi {0}, {0}, 0")}  # fmt: skip
FAR_MNEMONICS = frozenset(mnemonic for mnemonic, _ in FAR)


def far_steps(text: str) -> list[str]:
    """The two instructions of a call, tail, jump or lla."""
    mnemonic, values = parse(text)
    if (mnemonic, len(values)) not in FAR:
        raise Error(f"{mnemonic} does not take {len(values)} operands")
    through, second = FAR[mnemonic, len(values)]
    if through.format(*values) == "zero":
        raise Error(f"{mnemonic} needs a register other than zero")
    return [f"auipc {through.format(*values)}, 0", second.format(*values)]


def expand(text: str, xlen: int) -> list[str]:
    """The real instructions that a line stands for."""
    mnemonic, values = parse(text)
    match values:
        case [str(d), int(value)] if mnemonic == "li" and value not in IMM12:
            if not -(1 << xlen - 1) <= value < 1 << xlen:
                raise Error(f"cannot encode {text!r}: the number does not fit {xlen} bits")
            value = wrap(value, xlen, True)
            if value in IMM12:  # GNU as compresses 0xff...f only on RV64
                return [f"li {d}, {value}" if xlen == 64 else f"add {d}, zero, {value}"]
            return _load(d, value, xlen)
        case [d, a, b, *mask] if mnemonic in COMPARISONS and mask in ([], ["v0.t"]):
            real, end = COMPARISONS[mnemonic], ", v0.t" * len(mask)
            if mnemonic.endswith("x"):
                if mask and d == "v0":
                    raise Error(f"cannot encode {text!r}: the result cannot go to v0, which holds the mask")
                return [f"{real} {d}, {a}, {b}{end}", f"vmxor.mm {d}, {d}, v0" if mask else f"vmnot.m {d}, {d}"]
            if not isinstance(b, int) or not -15 <= b <= 16:
                raise Error(f"cannot encode {text!r}: {b!r} must be a number from -15 to 16")
            if b == 0 and mnemonic in AGAINST_ZERO:
                return [f"{AGAINST_ZERO[mnemonic]} {d}, {a}, {a}{end}"]
            return [f"{real} {d}, {a}, {b - 1}{end}"]
    if mnemonic in COMPARISONS:
        raise Error(f"cannot encode {text!r}: {mnemonic} takes a result, two sources and perhaps v0.t")
    return [text]


def _load(d: str, value: int, xlen: int) -> list[str]:
    low = wrap(value, 12, True)
    upper, add = wrap(value - low, 64, True), "addiw" if xlen == 64 else "addi"
    if not upper:
        return [f"{add} {d}, zero, {low}"]
    if value == wrap(value, 32, True):
        steps = [f"lui {d}, {upper >> 12 & 0xFFFFF}"]
        return [*steps, f"{add} {d}, {d}, {low}"] if low else steps
    zeros = (upper & -upper).bit_length() - 1
    steps = [*_load(d, upper >> zeros, xlen), f"slli {d}, {d}, {zeros}"]
    return [*steps, f"addi {d}, {d}, {low}"] if low else steps
