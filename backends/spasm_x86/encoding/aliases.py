"""The other names that assemblers have for instructions, turned into the ones that iced-x86 knows."""

from __future__ import annotations

import re

from .parse import REGISTERS, Line, Memory, Name

SAME_CONDITION = {"c": "b", "nae": "b", "nb": "ae", "nc": "ae", "z": "e", "nz": "ne", "na": "be", "nbe": "a",
                  "pe": "p", "po": "np", "nge": "l", "nl": "ge", "ng": "le", "nle": "g"}  # fmt: skip
RENAMED = {
    **{stem + a: stem + b for stem in ("j", "set", "cmov") for a, b in SAME_CONDITION.items()},
    **{f"cmp{a}xadd": f"cmp{b}xadd" for a, b in {"ae": "nb", "e": "z", "ne": "nz", "a": "nbe", "ge": "nl"}.items()},
    **{"cmpgxadd": "cmpnlexadd", "loopz": "loope", "loopnz": "loopne", "sal": "shl", "fwait": "wait", "xlat": "xlatb"},
    **{"fcompi": "fcomip", "fucompi": "fucomip", "iret": "iretd", "ud2a": "ud2", "ud2b": "ud1", "retn": "ret"},
    **{"movabs": "mov", "ljmp": "jmp", "lcall": "call", "sysretd": "sysret", "sysexitd": "sysexit"},
    **{f"{name}w": name for name in ("pushf", "popf", "pusha", "popa", "iret")},
    **{f"{v}pcmpestr{end}q": f"{v}pcmpestr{end}64" for v in ("", "v") for end in "im"},
    **{"pusha": "pushad", "popa": "popad", "pushal": "pushad", "popal": "popad"},
}
WORD_SIZED = ("pushf", "popf")

# Comparisons and carry-less products can have their last operand in their name.
FLOAT_TESTS = (
    "eq_oq lt_os le_os unord_q neq_uq nlt_us nle_us ord_q eq_uq nge_us ngt_us false_oq neq_oq ge_os gt_os true_uq "
    "eq_os lt_oq le_oq unord_s neq_us nlt_uq nle_uq ord_s eq_us nge_uq ngt_uq false_os neq_os ge_oq gt_oq true_us"
)
_FULL = {name: n for n, name in enumerate(FLOAT_TESTS.split())}
_SHORT = {name.partition("_")[0]: n for name, n in reversed(_FULL.items())}
PREDICATES = {
    r"(cmp)(\w+)([ps][sd])": {name: n for name, n in _SHORT.items() if n < 8},
    r"(vcmp)(\w+)([ps][sdh])": _FULL | _SHORT,
    r"(vpcmp)(\w+?)(u?[bwdq])": {"eq": 0, "lt": 1, "le": 2, "neq": 4, "nlt": 5, "nle": 6},
    r"(vpcom)(\w+?)(u?[bwdq])": {"lt": 0, "le": 1, "gt": 2, "ge": 3, "eq": 4, "neq": 5, "false": 6, "true": 7},
    r"(v?pclmul)(\w+)(qdq)": {"lql": 0, "hql": 1, "lqh": 16, "hqh": 17},
}
IMPLIES_XMM0 = ("pblendvb", "blendvps", "blendvpd", "sha256rnds2")
IMPLIES_ST1 = re.compile(r"f(add|mul|subr?|divr?)p|fxch|fu?comi?p?")
# These do the same with a 32-bit register as with the wider or narrower one, in fewer bytes.
PREFERS_32 = re.compile(r"v?(pmovmskb|movmskp[sd]|pextr[bw]|pinsr[bw]|extractps)|vmovw|tpause|umwait")
TAKES_SELECTOR = re.compile(r"lldt|ltr|ver[rw]|lmsw|lkgs|arpl")
PADLOCK = re.compile(r"montmul|xsha\d+|xcrypt\w+|ccs_\w+")  # VIA's PadLock, whose opcodes include rep


def spell_out(line: Line) -> None:
    """Move a predicate from the mnemonic to the operands."""
    for pattern, values in PREDICATES.items():
        if (found := re.fullmatch(pattern, line.mnemonic)) and found[2] in values:
            line.mnemonic = found[1] + found[3]
            line.operands.append(values[found[2]])


def normalize(line: Line, bits: int) -> None:
    name, operands = RENAMED.get(line.mnemonic, line.mnemonic), line.operands
    kinds = [x.kind if isinstance(x, Name) else "MEM" if isinstance(x, Memory) else "IMM" for x in operands]
    if line.mnemonic in WORD_SIZED:
        name += "q" if bits == 64 else "d"
    elif name == "movsx" and kinds[:1] == ["R64"] and (kinds[-1] == "R32" or getattr(operands[-1], "size", 0) == 4):
        name = "movsxd"
    elif name in ("movd", "vmovd") and "R64" in kinds:
        name = name[:-1] + "q"
    elif name in ("test", "xchg") and kinds[1:] == ["MEM"] and kinds[0] != "IMM":
        operands.reverse()
    elif name == "xchg" and operands == [REGISTERS["ax"]] * 2:
        name, line.operands = "nopw", []
    elif name == "xchg" and operands == [REGISTERS["rax" if bits == 64 else "eax"]] * 2:
        name, line.operands = "nop", []
    elif name == "xchg" and any(operands[:1] == [REGISTERS[accumulator]] for accumulator in ("ax", "eax", "rax")):
        operands.reverse()
    elif PADLOCK.fullmatch(name) and not line.prefixes:
        line.prefixes.append("rep")
    elif name == "int" and operands == [3]:
        name, line.operands = "int3", []
    elif name == "imul" and kinds[1:] == ["IMM"]:
        operands.insert(0, operands[0])
    elif name in ("shld", "shrd") and len(operands) == 2:
        operands.append(REGISTERS["cl"])
    elif name in IMPLIES_XMM0 and operands[2:] == [REGISTERS["xmm0"]]:
        operands.pop()
    elif not operands and IMPLIES_ST1.fullmatch(name):
        operands.append(REGISTERS["st(1)"])
    elif not operands and name in ("aam", "aad"):
        operands.append(10)
    elif not operands and name in ("fnstsw", "fstsw"):
        operands.append(REGISTERS["ax"])
    elif name == "mov" and kinds == ["SEG", "R16"]:
        operands[1] = _as_32(operands[1])
    elif bits == 64 and (PREFERS_32.fullmatch(name) or name in ("sldt", "str") or (name == "mov" and "SEG" in kinds)):
        line.operands = [_as_32(x) if kind == "R64" else x for x, kind in zip(operands, kinds, strict=True)]
    elif TAKES_SELECTOR.fullmatch(name):
        line.operands = [_as_32(x) if kind == "R16" else x for x, kind in zip(operands, kinds, strict=True)]
    elif name in ("lar", "lsl") and kinds[1:] in (["R16"], ["R32"]) and kinds[0] in ("R32", "R64"):
        operands[1] = _resized(operands[1], kinds[0])
    line.mnemonic = name


def _resized(register: object, kind: str) -> Name:
    assert isinstance(register, Name)
    old, new = ([name for name in REGISTERS.values() if name.kind == which] for which in (register.kind, kind))
    return new[old.index(register)]


def _as_32(register: object) -> Name:
    return _resized(register, "R32")
