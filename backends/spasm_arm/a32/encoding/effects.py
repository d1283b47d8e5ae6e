"""What an instruction reads and writes. The marks of its form say most of it."""

from __future__ import annotations

import re

from spasm.base.numbers import wrap
from spasm.ir.code import Facts, Register
from spasm.target.native import Effects

from ..registers import LR, SP, D, Q, R, S
from .flags import flags_of
from .parse import Instruction, Operand

BANKS = {"r": R, "s": S, "d": D, "q": Q}
FLOWS = {"b": "jump", "bx": "jump", "bxj": "jump", "bl": "call", "blx": "call", "udf": "stop", "eret": "return"}
FLOWS |= dict.fromkeys(["svc", "hvc", "smc", "bkpt", "hlt"], "system")
FLOWS |= {"cbz": "branch", "cbnz": "branch", "tbb": "table", "tbh": "table"}
CONDITIONAL_FLOWS = {"jump": "branch", "return": "may return", "stop": "next"}
RESERVATIONS = {"ldrex": "open", "ldaex": "open", "strex": "close", "stlex": "close"}  # by how a mnemonic starts
LOADS, STORES = ("ld", "vld", "swp", "rfe", "tb"), ("st", "vst", "swp", "srs")
ZERO_IDIOMS = r"(eor|sub|rsb|bic)s? |v(eor|bic) |vsub\.i"  # of a register with itself, these give 0


def effects(ins: Instruction) -> Effects:
    name, flow = ins.name, _flow(ins)
    reads: list[Register] = [LR] if name.startswith(("eret", "srs")) else []
    writes: dict[Register, int] = {}
    if flow == "call":
        writes[LR] = 4
    elif flow == "system":
        writes[R[0]] = 4
    zero_idiom = (
        len(ins.operands) == 3 and ins.operands[1].text == ins.operands[2].text and re.match(ZERO_IDIOMS, str(ins))
    )
    for operand in ins.operands:
        for register, whole in _registers(operand, ins.bits):
            if operand.mark in ("", "+") and not zero_idiom:
                reads.append(register)
            if operand.mark:
                writes[register] = register.size if whole and operand.mark != "~" else 0
        if operand.writes_back:
            writes[R[int(operand.registers[0][1:])]] = 4
    writes |= {Q[n]: 16 for n in range(16) if writes.get(D[2 * n]) and writes.get(D[2 * n + 1])}
    loads, stores = (name.startswith(starts) for starts in (LOADS, STORES))
    return Effects(
        reads,
        dict.fromkeys(writes, 0) if ins.condition else writes,
        CONDITIONAL_FLOWS.get(flow, flow) if ins.condition else flow,
        early_clobber=name.startswith(("strex", "stlex", "swp"))
        or (name == "ldrd" and len(ins.operands[-1].registers) > 1),
        stores=stores,
        reservation=RESERVATIONS.get(name[:5], ""),
        facts=Facts(*flags_of(ins, flow), loads, stores),
        grows=_growth(ins) if SP in writes and not ins.condition else None,
    )


def _flow(ins: Instruction) -> str:
    texts = [operand.text for operand in ins.operands]
    sets_pc = any(operand.mark and "r15" in operand.registers for operand in ins.operands)
    from_link = "r14" in texts and ins.name in ("bx", "mov", "movs", "subs")
    from_stack = any(operand.writes_back and operand.registers[0] == "r13" for operand in ins.operands)
    if ins.name.startswith("rfe") or ((sets_pc or ins.name == "bx") and (from_link or from_stack or "^" in str(ins))):
        return "return"
    if sets_pc:
        return "table" if any(not x.mark and "r15" in x.registers for x in ins.operands) else "jump"
    return FLOWS.get(ins.name, "next")


def _growth(ins: Instruction) -> int | None:
    """For an instruction that surely writes the stack pointer."""
    name, operands = ins.name, ins.operands
    if step := re.fullmatch(r"(add|sub)[sw]? r13, r13, #(-?\d+)", str(ins)):
        return wrap(int(step[2]), 32, True) * (1 if step[1] == "sub" else -1)
    if name.startswith("srs") or any(x.mark and "r13" in x.registers for x in operands):  # srs moves another mode's
        return None
    if operands[0].kind == "base":
        size = 8 if name.startswith("rfe") else sum(8 if x[0] == "d" else 4 for x in operands[1].registers)
        return size if name.endswith(("da", "db")) else -size
    if operands[-1].kind == "[n]" and operands[-1].text.endswith("!"):
        by_lane = operands[0].kind in ("xlist", "every")
        return -(int(name[-1]) * ins.bits // 8 if by_lane else 8 * len(operands[0].registers))
    moved = re.fullmatch(r"\[r13\]?, #(-?\d+)(\]!)?", operands[-1].text)
    return -int(moved[1]) if moved else None


def _registers(operand: Operand, bits: int) -> list[tuple[Register, bool]]:
    """Each register but pc, and whether all of it is meant. A lane of a word in d0 to d15 is an s register."""
    found = []
    for letter, number, lane in re.findall(r"\b([rsdq])(\d+)\b(?:\[(\d)\])?", operand.text):
        if lane and int(number) < 16:
            found.append((S[2 * int(number) + int(lane) * bits // 32], bits == 32))
        elif letter + number != "r15":
            found.append((BANKS[letter][int(number)], not lane))
    return found
