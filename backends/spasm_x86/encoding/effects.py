"""What an instruction reads and writes: iced-x86's lists, sharpened where they say too much or too little."""

from __future__ import annotations

import re
from collections.abc import Mapping

import iced_x86 as iced
from iced_x86 import FlowControl, OpAccess, OpKind

from spasm.base.numbers import wrap
from spasm.ir.code import ALL_FLAGS, Facts, Register, View
from spasm.target.facts import TRAPS
from spasm.target.native import Effects

from ..facts import AF, OF
from .forms import MNEMONICS, NUMBERS

NAMES = {number: name.upper() for name, number in NUMBERS.items()}
READS = (OpAccess.READ, OpAccess.COND_READ, OpAccess.READ_WRITE, OpAccess.READ_COND_WRITE)
# Each kind of write, and whether it is sure to happen.
WRITES = {OpAccess.WRITE: True, OpAccess.READ_WRITE: True, OpAccess.COND_WRITE: False, OpAccess.READ_COND_WRITE: False}
FLOWS = {
    FlowControl.UNCONDITIONAL_BRANCH: "jump",
    FlowControl.INDIRECT_BRANCH: "jump",
    FlowControl.CONDITIONAL_BRANCH: "branch",
    FlowControl.RETURN: "return",
    FlowControl.CALL: "system",
    FlowControl.INDIRECT_CALL: "call",
    FlowControl.INTERRUPT: "system",
    FlowControl.EXCEPTION: "stop",
}
OWN_FLOWS = {"call": "call", "xbegin": "branch", "int3": "next", "int1": "next", "into": "next"}
# With one register as both sources, the result does not depend on it.
IDIOMS = re.compile(r"sbb|xor|sub|v?(pxor[dq]?|xorp[sd]|pandn[dq]?|andnp[sd]|psub\w+|pcmp(eq|gt)[bwdq])|kxn?or[bwdq]")
# These keep a part of their result's register without looking at it. How many low bytes are surely new:
PARTIAL = {
    r"(cvtsi2|cvtsd2|r?sqrt|rcp|round|mov)ss": 4,
    r"(cvtsi2|cvtss2|sqrt|round|mov)sd|movlp[sd]|movhlps|cvtpi2ps": 8,
    r"movhp[sd]|movlhps|pinsr[bwdq]|insertps|vp?gather[dq](p?[sdq])": 0,
}

SHIFTS = re.compile(r"s[ah][lr]d?|r[oc][lr]")
STEPS = {"add": -1, "sub": 1, "inc": -1, "dec": 1}  # which way each moves the stack, with its pointer as the result


def literal_matters(mnemonic: str, value: int) -> bool:
    """Whether a last operand may give other effects than the rest of its class, whatever the other operands are."""
    return mnemonic.startswith(("rc", "ret", "enter")) or (value % 32 == 0 and bool(SHIFTS.fullmatch(mnemonic)))


def effects_of(ins: iced.Instruction, views: Mapping[str, View]) -> Effects:
    name, form = MNEMONICS[ins.mnemonic], ins.op_code()
    flow = OWN_FLOWS.get(name) or FLOWS.get(ins.flow_control, "next")
    operands = [ins.op_register(at) if ins.op_kind(at) == OpKind.REGISTER else None for at in range(ins.op_count)]
    info = iced.InstructionInfoFactory().info(ins)
    used = [(x.register, x.access) for x in info.used_registers() if NAMES.get(x.register) in views]

    def whole(number: iced.Register_ | None) -> Register | None:
        return views[NAMES[number]].register if number and NAMES[number] in views else None

    reads = [views[NAMES[number]].register for number, access in used if access in READS]
    writes: dict[Register, int] = {}
    for number, access in used:
        if access in WRITES:
            view = views[NAMES[number]]
            size = iced.RegisterExt.size(number) if WRITES[access] and not view.shift else 0
            writes[view.register] = max(size, writes.get(view.register, 0))

    result = whole(operands[0]) if operands else None
    if result and result in writes:
        merging = ins.has_op_mask and ins.merging_masking and result.bank == "float" and not ins.is_vsib
        partial = next((size for pattern, size in PARTIAL.items() if re.fullmatch(pattern, name)), None)
        is_source = result in map(whole, [*operands[1:], ins.memory_index])
        if merging:
            unmasked = ins.copy()
            unmasked.op_mask = iced.Register.NONE
            reads, writes[result] = [*effects_of(unmasked, views).reads, views[NAMES[ins.op_mask]].register], 0
        elif partial is not None and result in reads and not is_source:
            reads, writes[result] = [register for register in reads if register is not result], partial
        elif name == "insertq":  # in the form with immediates, iced overlooks that the result is read
            reads.append(result)
        elif name.startswith("rdssp"):  # it does nothing where there is no shadow stack
            writes[result] = 0
        elif _is_constant(name, ins, operands):
            reads = [register for register in reads if register is whole(ins.op_mask)]

    facts, partly_kept = _facts(name, ins, info), []
    if name == "vzeroupper":
        partly_kept, reads, writes = [(register, 16) for register in writes], [], {}
    elif ins.is_save_restore_instruction and re.match("f?x(save|rstor)", name):
        flow = "system"  # so that it sees every register that the script has filled
        if "rstor" in name:
            writes |= {view.register: 64 for view in views.values() if view.register.bank != "int"}
    elif flow == "system":
        writes[views["AX"].register] = views["AX"].size
        writes.pop(views["SP"].register, None)
    stores = any(ins.op_kind(at) == OpKind.MEMORY and info.op_access(at) in WRITES for at in range(ins.op_count))
    early_clobber = form.requires_unique_reg_nums or form.requires_unique_dest_reg_num
    grows = _growth(name, ins, views["SP"].register) if views["SP"].register in writes else None
    return Effects([*dict.fromkeys(reads)], writes, flow, early_clobber, stores, "", facts, grows, tuple(partly_kept))


def _facts(name: str, ins: iced.Instruction, info: iced.InstructionInfo) -> Facts:
    read, written = (_status_flags(bits) for bits in (ins.rflags_read, ins.rflags_modified))
    repeats = ins.is_string_instruction and (ins.has_rep_prefix or ins.has_repne_prefix)
    if repeats or (SHIFTS.fullmatch(name) and ins.op_kind(ins.op_count - 1) == OpKind.REGISTER):
        read |= written  # a count of 0 leaves them as they were
    elif name in ("rcl", "rcr") and ins.immediate8 % 32:
        written |= OF  # iced overlooks this where the count comes full circle
    elif name != "call" and ins.flow_control in (FlowControl.CALL, FlowControl.INTERRUPT):
        read, written = TRAPS.flags_read, TRAPS.flags_written
    accesses = [OpAccess.WRITE] if name == "clzero" else [memory.access for memory in info.used_memory()]
    return Facts(read, written, any(x in READS for x in accesses), any(x in WRITES for x in accesses))


def _status_flags(bits: int) -> int:
    return bits & ALL_FLAGS & ~AF | (AF if bits & iced.RflagsBits.AF else 0)


def _growth(name: str, ins: iced.Instruction, sp: Register) -> int | None:
    """For an instruction that writes the stack pointer."""
    whole = NUMBERS[sp.name]
    first = ins.op0_register if ins.op_count and ins.op0_kind == OpKind.REGISTER else iced.Register.NONE
    if ins.is_stack_instruction:
        loads_it = name == "pop" and iced.RegisterExt.full_register(first) == iced.Register.RSP
        unknown = loads_it or name.startswith(("enter", "leave", "iret", "uiret"))
        return None if unknown else -ins.stack_pointer_increment or None
    if first != whole:
        return None
    if name == "lea" and (ins.memory_base, ins.memory_index) == (whole, iced.Register.NONE):
        return -wrap(ins.memory_displacement, 32, True)
    if name not in STEPS or (ins.op_count == 2 and ins.op1_kind in (OpKind.REGISTER, OpKind.MEMORY)):
        return None
    return STEPS[name] * (wrap(ins.immediate(1), 32, True) if ins.op_count == 2 else 1)


def _is_constant(name: str, ins: iced.Instruction, operands: list[iced.Register_ | None]) -> bool:
    if name.startswith("vpternlog"):
        return None not in operands[:3] and ins.immediate8 in (0, 0xFF)
    return bool(IDIOMS.fullmatch(name)) and operands[-1] is not None and operands[-1] == operands[-2]
