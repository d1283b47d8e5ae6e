"""The kinds of RISC-V operand: what each may be, which bits it fills, and whether it is read or written.

An operand's value is a number or a name. `8(sp)` is two values, `8` and `"(sp)"`, so that a base
register can never pass for a plain one.
"""

from __future__ import annotations

from collections.abc import Callable, Container, Mapping, Sequence
from typing import Any, NamedTuple

from .csrs import csrs

Value = int | str

IMM12 = range(-2048, 2048)  # what the signed 12-bit immediate of most instructions holds


class Field(NamedTuple):
    place: Callable[[Value], int | None]  # a value's bits, or None if it does not fit
    values: Sequence[Value]
    expects: str  # ends "it must be ..."
    access: str = ""  # of a register: "r", "w", "rw", or "p" if a write always keeps some lanes
    default: Value | None = None  # lets a last operand be left out
    shape: str = ""  # of a vector register: one of SHAPES


def _series(prefix: str, start: int, stop: int) -> list[str]:
    return [f"{prefix}{number}" for number in range(start, stop)]


INTEGERS = ["zero", "ra", "sp", "gp", "tp", "t0", "t1", "t2", "s0", "s1"]
INTEGERS += _series("a", 0, 8) + _series("s", 2, 12) + _series("t", 3, 7)
FLOATS = [*_series("ft", 0, 8), "fs0", "fs1", *_series("fa", 0, 8), *_series("fs", 2, 12), *_series("ft", 8, 12)]
BASES = [f"({name})" for name in INTEGERS]
VECTORS = _series("v", 0, 32)

# A vector operand is a group of LMUL registers, twice that, a part of that, or as many as its own element width
# needs; or else one register for a mask, one for a single element, or as many as the mnemonic says.
SHAPES = ["group", "wide", "part", "eew", "mask", "one", "whole"]
VTYPES: dict[Value, int] = {
    f"e{8 << sew}, {name}, t{'ua'[tail]}, m{'ua'[mask]}": mask << 7 | tail << 6 | sew << 3 | lmul
    for sew in range(4)
    for name, lmul in {"m1": 0, "m2": 1, "m4": 2, "m8": 3, "mf8": 5, "mf4": 6, "mf2": 7}.items()
    for tail in (0, 1)
    for mask in (0, 1)
}
VTYPES |= {code: code for code in VTYPES.values()}

# Other names of registers.
SYNONYMS = {"fp": "s0"} | dict(zip(_series("x", 0, 32) + _series("f", 0, 32), INTEGERS + FLOATS, strict=True))


def _choice(codes: Mapping[Any, int], shift: int, expects: str, access: str = "") -> Field:
    bits: dict[Value, int] = {value: code << shift for value, code in codes.items()}
    return Field(bits.get, list(bits), expects, access)


def _registers(names: list[str], shift: int, expects: str, access: str, but: Container[str] = ()) -> Field:
    return _choice({name: code for code, name in enumerate(names) if name not in but}, shift, expects, access)


def _number(layout: dict[int, str], signed: bool = True, nonzero: bool = False) -> Field:
    """`layout` is in the manual's notation: `{11: "4:1|11"}` lays bits 4 to 1, then bit 11, downward from bit 11."""
    runs = []  # the lowest bit of each in the value, its mask, and its lowest bit in the instruction
    for top, spans in layout.items():
        for span in spans.split("|"):
            ends = [int(end) for end in span.split(":")]
            width = ends[0] - ends[-1] + 1
            top -= width
            runs.append((ends[-1], (1 << width) - 1, top + 1))
    used = sum(mask << low for low, mask, _ in runs)
    step, size = used & -used, 1 << used.bit_length()
    values = range(-size // 2, size // 2, step) if signed else range(step if nonzero else 0, size, step)

    def place(value: Value) -> int | None:
        if isinstance(value, str) or value not in values or (nonzero and not value):
            return None
        bits = 0
        for low, mask, at in runs:
            bits |= (value >> low & mask) << at
        return bits

    kind = "a number" if step == 1 else f"a multiple of {step}"
    expects = f"{kind} from {values[0]} to {values[-1]}" + (", but not 0" if nonzero and signed else "")
    return Field(place, [value for value in values if value] if nonzero else values, expects)


def _csr(xlen: int) -> Field:
    names, numbers = _choice(csrs(xlen), 20, ""), _number({31: "11:0"}, signed=False)
    expects = f"the name of a CSR of RV{xlen}, or {numbers.expects}"
    return Field(lambda value: names.place(value) or numbers.place(value), [0, *names.values, 4095], expects)


_X, _F = "an integer register", "a floating-point register"
_X8, _F8 = "s0, s1 or one of a0 to a5", "fs0, fs1 or one of fa0 to fa5"
_NONZERO = "an integer register other than zero"
_ROUNDING = {"rne": 0, "rtz": 1, "rdn": 2, "rup": 3, "rmm": 4, "dyn": 7}
_ACCESSES = {"".join(c for bit, c in enumerate("iorw") if code & 8 >> bit): code for code in range(1, 16)}
_SMALL_UPPER = {value & 0xFFFFF: (value & 32) << 5 | value & 31 for value in range(-32, 32) if value}
_MASKING: dict[Value, int] = {"v0.t": 0, "<unmasked>": 1 << 25}
_ROLES = {"vd": (7, "w"), "vds": (7, "rw"), "vdp": (7, "p"), "vs3": (7, "r"), "vs1": (15, "r"), "vs2": (20, "r")}

_COMMON = {
    "rd": _registers(INTEGERS, 7, _X, "w"),
    "rs1": _registers(INTEGERS, 15, _X, "r"),
    "rs2": _registers(INTEGERS, 20, _X, "r"),
    "(rs1)": _registers(BASES, 15, f"{_X} in parentheses", "r"),
    "fd": _registers(FLOATS, 7, _F, "w"),
    "fs1": _registers(FLOATS, 15, _F, "r"),
    "fs2": _registers(FLOATS, 20, _F, "r"),
    "fs3": _registers(FLOATS, 27, _F, "r"),
    "imm": _number({31: "11:0"}),
    "store": _number({31: "11:5", 11: "4:0"}),
    "upper": _number({31: "19:0"}, signed=False),
    "branch": _number({31: "12|10:5", 11: "4:1|11"}),
    "jump": _number({31: "20|10:1|11|19:12"}),
    "shift5": _number({24: "4:0"}, signed=False),
    "0": _choice({0: 0}, 0, "0, as this instruction takes no offset"),
    "rounding": _choice(_ROUNDING, 12, f"a rounding mode ({', '.join(_ROUNDING)})")._replace(default="dyn"),
    "before": _choice(_ACCESSES, 24, "some of the letters iorw, in that order"),
    "after": _choice(_ACCESSES, 20, "some of the letters iorw, in that order"),
    "uimm5": _number({19: "4:0"}, signed=False),
    "simm5": _number({19: "4:0"}),
    "line": _number({31: "11:5"}),
    "vtype": _choice(VTYPES, 20, "a setting such as e32, m1, ta, ma"),
    "v0": _registers(["v0"], 0, "v0, or a mask variable", "r"),
    "vm": Field(_MASKING.get, ["v0.t"], "v0.t, or a mask variable", "r", default="<unmasked>"),
    # Compressed instructions. A prime marks the 3-bit register fields, and `rds` is both result and source.
    "c.rd": _registers(INTEGERS, 7, _NONZERO, "w", but=["zero"]),
    "c.rds": _registers(INTEGERS, 7, _NONZERO, "rw", but=["zero"]),
    "c.rs1": _registers(INTEGERS, 7, _NONZERO, "r", but=["zero"]),
    "c.rs2": _registers(INTEGERS, 2, _NONZERO, "r", but=["zero"]),
    "c.stored": _registers(INTEGERS, 2, _X, "r"),
    "c.lui_rd": _registers(INTEGERS, 7, f"{_NONZERO} and sp", "w", but=["zero", "sp"]),
    "c.fs2": _registers(FLOATS, 2, _F, "r"),
    "rd'": _registers(INTEGERS[8:16], 2, _X8, "w"),
    "rds'": _registers(INTEGERS[8:16], 7, _X8, "rw"),
    "rs1'": _registers(INTEGERS[8:16], 7, _X8, "r"),
    "rs2'": _registers(INTEGERS[8:16], 2, _X8, "r"),
    "(rs1')": _registers(BASES[8:16], 7, f"{_X8}, in parentheses", "r"),
    "fd'": _registers(FLOATS[8:16], 2, _F8, "w"),
    "fs2'": _registers(FLOATS[8:16], 2, _F8, "r"),
    "sp": _registers(["sp"], 0, "sp", "r"),
    "c.sp": _registers(["sp"], 0, "sp", "rw"),
    "(sp)": _registers(["(sp)"], 0, "(sp)", "r"),
    "c.imm": _number({12: "5", 6: "4:0"}),
    "c.nonzero": _number({12: "5", 6: "4:0"}, nonzero=True),
    "c.upper": _choice(_SMALL_UPPER, 2, "a number from 1 to 31 or from 0xfffe0 to 0xfffff"),
    "c.frame": _number({12: "9", 6: "4|6|8:7|5"}, nonzero=True),
    "c.slot": _number({12: "5:4|9:6|2|3"}, signed=False, nonzero=True),
    "c.word": _number({12: "5:3", 6: "2|6"}, signed=False),
    "c.double": _number({12: "5:3", 6: "7:6"}, signed=False),
    "c.load4": _number({12: "5", 6: "4:2|7:6"}, signed=False),
    "c.load8": _number({12: "5", 6: "4:3|8:6"}, signed=False),
    "c.store4": _number({12: "5:2|7:6"}, signed=False),
    "c.store8": _number({12: "5:3|8:6"}, signed=False),
    "c.branch": _number({12: "8|4:3", 6: "7:6|2:1|5"}),
    "c.jump": _number({12: "11|4|9:8|10|6|7|3:1|5"}),
}
for _role, (_shift, _access) in _ROLES.items():
    _field = _registers(VECTORS, _shift, "a vector register", _access)
    _COMMON |= {f"{_role}.{shape}".removesuffix(".group"): _field._replace(shape=shape) for shape in SHAPES}

# By XLEN, since a shift count is as wide as the registers need.
FIELDS = {
    32: _COMMON
    | {"csr": _csr(32), "shift": _COMMON["shift5"], "c.shift": _number({6: "4:0"}, signed=False, nonzero=True)},
    64: _COMMON
    | {
        "csr": _csr(64),
        "shift": _number({25: "5:0"}, signed=False),
        "c.shift": _number({12: "5", 6: "4:0"}, signed=False, nonzero=True),
    },
}
