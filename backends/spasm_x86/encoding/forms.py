"""Fits a parsed line to one form of an instruction. iced-x86 lists the forms, and the operands that each takes."""

from __future__ import annotations

import re
from bisect import bisect
from functools import cache
from types import ModuleType
from typing import Any

import iced_x86 as iced

from spasm.base.errors import Error

from .aliases import PADLOCK
from .parse import REGISTERS, ROUNDINGS, SEGMENTS, VECTORS, Line, Memory, Name, Operand


def constants(module: ModuleType) -> dict[str, Any]:
    return {name: value for name, value in vars(module).items() if name.isupper()}


KINDS = {number: name for name, number in constants(iced.OpCodeOperandKind).items()}
NAMED_BY_FORMS = {kind.lower() for kind in KINDS.values()} | {"st(0)"}
MNEMONICS = {number: name.lower() for name, number in constants(iced.Mnemonic).items()}
OP_KINDS = constants(iced.OpKind)
NUMBERS = {
    text: getattr(iced.Register, re.sub(r"(?<=\d)b", "l", text).upper().replace("(", "").rstrip(")"))
    for text in REGISTERS
    if text != "st"
}
# For each kind of immediate: what iced calls it, its bits, and the bits that it is extended to.
IMMEDIATES = {
    **{f"IMM{bits}": (f"IMMEDIATE{bits}", bits, bits) for bits in (8, 16, 32, 64)},
    **{f"IMM{a}SEX{b}": (f"IMMEDIATE{a}TO{b}", a, b) for a, b in ((8, 16), (8, 32), (8, 64), (32, 64))},
}
SMALL_IMMEDIATES = {"IMM8_CONST_1": range(1, 2), "IMM4_M2Z": range(16)}
# Where a new class of literals starts. Within a class, all fit the same forms and have the same effects.
EDGES = sorted(
    {-1, 0, 1, 2, 3, 4, 16, 255}  # for shifts by 1, int 3, selectors of four bits, and vpternlog's constants
    | {edge for _, stored, bits in IMMEDIATES.values() for half in [1 << stored - 1]
       for edge in (-half, half, (1 << bits) - half, 1 << bits)}
)  # fmt: skip
STRINGS = {"ES_RDI": ("MEMORY_ES", "di"), "SEG_RSI": ("MEMORY_SEG_", "si"), "SEG_RDI": ("MEMORY_SEG_", "di")}
STRING_STEMS = ("movs", "cmps", "stos", "lods", "scas", "ins", "outs")
GROUP = re.compile(r"P([13])_")
ADDRESS_BITS = {"R16": 16, "R32": 32, "R64": 64, "rip": 64, "eip": 32}
# Each prefix: whether a form takes it, and what it sets.
PREFIXES = {
    "lock": ("can_use_lock_prefix", "has_lock_prefix"),
    "rep": ("can_use_rep_prefix", "has_rep_prefix"),
    "repne": ("can_use_repne_prefix", "has_repne_prefix"),
    "bnd": ("can_use_bnd_prefix", "has_repne_prefix"),
    "xacquire": ("can_use_xacquire_prefix", "has_xacquire_prefix"),
    "xrelease": ("can_use_xrelease_prefix", "has_xrelease_prefix"),
}
ENCODINGS = {"{vex}": iced.EncodingKind.VEX, "{vex3}": iced.EncodingKind.VEX, "{evex}": iced.EncodingKind.EVEX}


class Misfit(Error):
    """The operands are of the right kinds for a form, but something about them is not."""


@cache
def all_forms() -> dict[str, list[iced.OpCodeInfo]]:
    """The forms of each mnemonic. Left out are those of CPUs long gone, which reuse other instructions' bytes."""
    found: dict[str, list[iced.OpCodeInfo]] = {}
    for code in constants(iced.Code).values():
        form = iced.OpCodeInfo(code)
        if form.is_instruction and form.decoder_option in (0, iced.DecoderOptions.MPX) and not form.is_reserved_nop:
            found.setdefault(MNEMONICS[form.mnemonic], []).append(form)
    for stem in STRING_STEMS:
        sized = [form for size in "bwdq" for form in found.get(stem + size, [])]
        found[stem] = [form for form in sized if not STRINGS.keys().isdisjoint(kinds_of(form))]
    found["retfq"] = [form for form in found["retf"] if form.operand_size == 64]
    found["nopw"] = [iced.OpCodeInfo(iced.Code.NOPW)]
    return found


def kinds_of(form: iced.OpCodeInfo) -> list[str]:
    return _kinds(form.code)


@cache
def _kinds(code: Any) -> list[str]:
    return [KINDS[kind] for kind in iced.OpCodeInfo(code).op_kinds()]


def size_of(memory_size: Any) -> int:
    return iced.MemorySizeExt.size(memory_size)


def literal_class(value: int) -> int:
    return bisect(EDGES, value)


def sort_of(x: Operand) -> Operand | None:
    """An operand that `may_fit` takes as it does this one. None stands for memory."""
    if isinstance(x, Name):
        return x if x.text in NAMED_BY_FORMS else Name("", x.kind)
    if isinstance(x, int):
        return x if 0 <= x < 16 else 16
    return None if isinstance(x, Memory) else x


def may_fit(form: iced.OpCodeInfo, sorts: tuple[Operand | None, ...]) -> bool:
    """A quick filter on the sorts of a line's operands. It is False only where `fit` would give None."""
    kinds = kinds_of(form)
    operands = [Memory() if x is None else x for x in sorts]
    return len(kinds) != len(operands) or all(map(_takes, kinds, operands))


def fit(line: Line, form: iced.OpCodeInfo, bits: int) -> iced.Instruction | None:
    """The instruction, or None where the form takes other kinds of operand."""
    kinds, operands = kinds_of(form), line.operands
    if kinds and kinds[0].startswith("FARBR"):
        if len(operands) != 2 or not isinstance(operands[0], int) or not isinstance(operands[1], int):
            return None
        ins = _blank(form, bits)
        ins.op0_kind = iced.OpKind.FAR_BRANCH32
        ins.far_branch_selector, ins.far_branch32 = wrapped(operands[0], 16), wrapped(operands[1], 32)
    else:
        if len(operands) < len(kinds):
            operands = _with_implied(operands, kinds, bits)
        if len(operands) != len(kinds) or not all(map(_takes, kinds, operands)):
            return None
        ins = _blank(form, bits)
        for at, (kind, x) in enumerate(zip(kinds, operands, strict=True)):
            if isinstance(x, Name):
                if (group := GROUP.search(kind)) and int(x.text.lstrip("kxzm")) & int(group[1]):
                    raise Misfit(f"{x.text} starts a group, so its number must be a multiple of {int(group[1]) + 1}")
                ins.set_op_register(at, NUMBERS[x.text])
            elif isinstance(x, Memory):
                _set_memory(ins, at, kind, x, form, bits)
            elif isinstance(x, int):
                set_immediate(ins, at, kind, x)
            else:
                ins.set_op_kind(at, OP_KINDS[f"NEAR_BRANCH{bits}"])
    _set_decorators(ins, line, form)
    _set_prefixes(ins, line, form)
    return ins


def _blank(form: iced.OpCodeInfo, bits: int) -> iced.Instruction:
    ins = iced.Instruction()
    ins.code, ins.code_size = form.code, iced.CodeSize.CODE64 if bits == 64 else iced.CodeSize.CODE32
    return ins


def _with_implied(operands: list[Operand], kinds: list[str], bits: int) -> list[Operand]:
    """Add the operands that can go unsaid."""
    size = "r" if bits == 64 else "e"
    implied: dict[str, Operand] = {"ST0": REGISTERS["st"], "IMM8_CONST_1": 1}
    implied |= {kind: Memory(base=REGISTERS[size + stem]) for kind, (_, stem) in STRINGS.items()}
    implied["SEG_RBX_AL"] = Memory(base=REGISTERS[size + "bx"])
    if not STRINGS.keys().isdisjoint(kinds):
        fixed = {kind: REGISTERS[kind.lower()] for kind in kinds if kind.lower() in REGISTERS}
        implied = {**fixed} if operands and fixed else implied | fixed
    if len(operands) != sum(kind not in implied for kind in kinds):
        return operands
    given = iter(operands)
    return [implied[kind] if kind in implied else next(given) for kind in kinds]


def _takes(kind: str, x: Operand) -> bool:
    if isinstance(x, Name):
        return _takes_register(kind, x)
    if isinstance(x, Memory):
        return kind in (*STRINGS, "SEG_RBX_AL", "SIBMEM") or kind.startswith("MEM") or "_OR_MEM" in kind
    if isinstance(x, int):
        return kind in IMMEDIATES or x in SMALL_IMMEDIATES.get(kind, ())
    return kind in ("BR32_1", "BR32_4", "BR64_1", "BR64_4", "XBEGIN_4")


@cache
def _takes_register(kind: str, x: Name) -> bool:
    stem, _, place = kind.partition("_")
    if not place:
        return x.text == ("st(0)" if kind == "ST0" else kind.lower())
    return re.sub("P[13]$", "", stem) == x.kind and (stem != "SEG" or place == "REG")


def wrapped(value: int, bits: int, stored: int = 0) -> int:
    """A number of this many bits, with or without a sign, that survives being kept in `stored` bits with one."""
    half = 1 << (stored or bits) - 1
    if not -(1 << bits - 1) <= value < 1 << bits or (value + half) % (1 << bits) >= 2 * half:
        raise Misfit(f"{value} does not fit in {stored or bits} bits{' with a sign' * (0 < stored < bits)}")
    return value % (1 << bits)


def set_immediate(ins: iced.Instruction, at: int, kind: str, value: int) -> None:
    name, stored, bits = IMMEDIATES.get(kind, IMMEDIATES["IMM8"])
    second = at and ins.op_kind(at - 1) in (iced.OpKind.IMMEDIATE8, iced.OpKind.IMMEDIATE16)
    ins.set_op_kind(at, OP_KINDS[f"{name}_2ND" if second else name])
    ins.set_immediate_u64(at, wrapped(value, bits, stored))


def _set_memory(ins: iced.Instruction, at: int, kind: str, x: Memory, form: iced.OpCodeInfo, bits: int) -> None:
    _check_size(x, kind, form)
    ins.is_broadcast = x.broadcast
    base = x.base.text if x.base else ""
    usual = "es" if kind == "ES_RDI" else "ss" if base[-2:] in ("sp", "bp") else "ds"
    if x.segment not in ("", usual):
        if kind == "ES_RDI":
            raise Misfit("this operand is always in the segment es")
        ins.segment_prefix = NUMBERS[x.segment]
    vector = x.index.kind if x.index and x.index.kind in VECTORS else ""
    if vector != (kind[-1] + "MM" if "VSIB" in kind else ""):
        raise Misfit("gathers and scatters, and only they, have a vector as index, of a size to match")
    names = [name for name in (x.base, None if vector else x.index) if name]
    widths = {ADDRESS_BITS.get(name.kind) or ADDRESS_BITS.get(name.text, 0) for name in names} or {bits}
    width = widths.pop()
    if widths or width not in (bits, bits // 2):
        raise Misfit(f"an address is made of integer registers of one size, usually {bits} bits")
    if kind in STRINGS or kind == "SEG_RBX_AL":
        start, stem = STRINGS.get(kind, ("", "bx"))
        if base[-2:] != stem or x.index or x.offset:
            raise Misfit(f"this operand is always [{'r' if bits == 64 else 'e'}{stem}]")
        if start:
            return ins.set_op_kind(at, OP_KINDS[start + base.upper()])
        ins.memory_index = iced.Register.AL
    ins.set_op_kind(at, iced.OpKind.MEMORY)
    if x.base:
        ins.memory_base = NUMBERS[base]
    if x.index:
        ins.memory_index, ins.memory_index_scale = NUMBERS[x.index.text], x.scale
    ins.memory_displacement = wrapped(x.offset, width, width if kind == "MEM_OFFS" else min(width, 32))
    # iced lengthens a displacement of one byte where it must.
    ins.memory_displ_size = width // 8 if not x.base or x.base.kind == "IP" else int(x.offset != 0)


def _check_size(x: Memory, kind: str, form: iced.OpCodeInfo) -> None:
    whole = size_of(form.memory_size)
    size = size_of(form.broadcast_memory_size) if x.broadcast else whole
    if x.broadcast and not form.can_broadcast:
        raise Misfit("it cannot broadcast")
    # LLVM gives a gather the size of its vector, and GNU that of an element.
    any_size = form.mnemonic == iced.Mnemonic.LEA or ("VSIB" in kind and x.size in (8, 16, 32, 64))
    if x.size not in (0, size or 1) and not any_size:
        raise Misfit(f"it does not take {x.size} bytes of memory with these operands")
    if x.lanes and x.lanes * size != whole:
        raise Misfit(f"it does not broadcast to {x.lanes} lanes with these operands")


def _set_decorators(ins: iced.Instruction, line: Line, form: iced.OpCodeInfo) -> None:
    if line.mask:
        if not (form.can_use_zeroing_masking if line.zeroing else form.can_use_op_mask_register):
            raise Misfit(f"it takes no {'{z}' if line.zeroing else 'mask'} with these operands")
        ins.op_mask, ins.zeroing_masking = NUMBERS[line.mask], line.zeroing
    elif form.require_op_mask_register:
        raise Misfit("it needs a mask, as {k1}")
    if line.rounding:
        able = form.can_suppress_all_exceptions if line.rounding == "sae" else form.can_use_rounding_control
        if not able or form.ignores_rounding_control or any(isinstance(x, Memory) for x in line.operands):
            raise Misfit(f"it takes no {{{line.rounding}}} with these operands")
        if line.rounding == "sae":
            ins.suppress_all_exceptions = True
        else:
            ins.rounding_control = ROUNDINGS.index(line.rounding) + 1  # type: ignore[assignment]


def _set_prefixes(ins: iced.Instruction, line: Line, form: iced.OpCodeInfo) -> None:
    for prefix in line.prefixes:
        if prefix in ENCODINGS:
            allowed = form.encoding == ENCODINGS[prefix]
        elif prefix in (*SEGMENTS, "notrack"):
            allowed = not ins.has_segment_prefix and (prefix != "notrack" or form.can_use_notrack_prefix)
            ins.segment_prefix = NUMBERS.get(prefix, iced.Register.DS)
        else:
            able, flag = PREFIXES[prefix]
            allowed = getattr(form, able) or bool(
                prefix == "rep" and (line.mnemonic == "ret" or PADLOCK.match(line.mnemonic))
            )
            if prefix[0] == "x":  # lock elision is for what is locked, or a store that ends it
                locked = "lock" in line.prefixes or line.mnemonic in ("xchg", "mov")
                allowed &= locked and bool(line.operands) and isinstance(line.operands[0], Memory)
            allowed &= not getattr(ins, flag) and (prefix == "lock" or not (ins.has_rep_prefix or ins.has_repne_prefix))
            setattr(ins, flag, True)
        if not allowed:
            raise Misfit(f"it cannot take the prefix {prefix} here")
