"""Follows vtype through a function, since a vector instruction's text does not say all that it touches.

vtype decides how many registers an operand covers, and whether the lanes that are not written are
kept. Where it is known, variables are checked against it. Where it is not, they are trusted to be
large enough, and a machine register stands for the largest group that can start with it.
"""

from __future__ import annotations

from collections.abc import Iterator

from spasm.base.errors import Error
from spasm.ir.code import FALLS_THROUGH, LABEL, Ins, Reg, Register, parts_of

from ..cpus import RiscVProcessor
from ..encoding.encode import parse, rows_of
from ..encoding.fields import VTYPES, Field
from ..encoding.pseudo import COMPARISONS
from ..encoding.vector_opcodes import segments, span
from ..registers import VECTOR_SIZE

# These stand for a vtype whose value is not known.
ANY = -1  # it may even be illegal, with vill set
LEGAL = -2  # vill is clear
TAIL_AGNOSTIC, MASK_AGNOSTIC = 0x40, 0x80


def follow_vtype(code: list[Ins], target: RiscVProcessor) -> set[Ins]:
    """Settle what each native instruction reads and writes. Returns the copies that may find vtype illegal."""
    risky = set()
    for ins, vtypes in zip(code, _reaching(code), strict=True):
        if _is_vector_copy(ins):
            ins.optional |= bool(ins.merges)  # it only fills lanes that may turn out not to be kept
            if ANY in vtypes:
                risky.add(ins)
        elif _is_system_call(ins):  # Linux keeps no vector state
            ins.clobbers += target.register_file.groups[1]
        elif ins.native and ins.text.startswith("v") and vtypes:
            _settle(ins, vtypes, target)
    return risky


def _is_vector_copy(ins: Ins) -> bool:
    return ins.is_copy and ins.defs[0].bank == "vector"


def _is_system_call(ins: Ins) -> bool:
    return ins.text in ("ecall", "scall")


def _reaching(code: list[Ins]) -> list[set[int]]:
    """The values that vtype may have before each instruction."""
    places = {ins.labels[0]: index for index, ins in enumerate(code) if ins.flow == LABEL}
    found: list[set[int]] = [set() for _ in code]
    pending = [(0, ANY)]
    while pending:
        index, vtype = pending.pop()
        if index == len(code) or vtype in found[index]:
            continue
        found[index].add(vtype)
        ins = code[index]
        if ins.native and ins.text.startswith("vset"):
            vtype = VTYPES.get(parse(ins.text)[1][-1], LEGAL)
        elif ins.is_call or ins.code or _is_system_call(ins):
            vtype = ANY
        elif vtype == ANY and _is_vector_copy(ins):
            vtype = LEGAL
        pending += [(places[label], vtype) for label in ins.labels]
        if ins.flow in FALLS_THROUGH:
            pending.append((index + 1, vtype))
    return found


def _vector_operands(ins: Ins, target: RiscVProcessor) -> Iterator[tuple[int, Field, Reg, int]]:
    """Each vector operand's position, field and register, and where in that register's group it starts."""
    mnemonic, values = parse(ins.text)
    named: dict[object, tuple[Reg, int]] = {name: (register, 0) for name, register in target.register_file.items()}
    for reg in ins.uses + ins.defs:
        if reg.virtual:
            named |= {f"{reg}": (reg, 0)} | {f"{reg:r{n}}": (reg, n) for n in range(8)}
    rows = rows_of(COMPARISONS.get(mnemonic, mnemonic), target.bits, False)
    for at, field in next(row.fields for row in rows if row.arity == len(values)):
        if field.shape and values[at] in named:
            yield at, field, *named[values[at]]


def _settle(ins: Ins, vtypes: set[int], target: RiscVProcessor) -> None:
    """Widen a vector instruction's effects to the groups that it covers, and drop its read of lanes not kept."""
    mnemonic, known = parse(ins.text)[0], {vtype for vtype in vtypes if vtype >= 0}
    agnostic = TAIL_AGNOSTIC | MASK_AGNOSTIC if ins.text.endswith(".t") else TAIL_AGNOSTIC
    for at, field, reg, start in list(_vector_operands(ins, target)):
        counts = {span(mnemonic, at, field.shape, vtype) for vtype in known}
        if isinstance(reg, Register):
            number = target.register_file.groups[1].index(reg)
            if known != vtypes and field.shape not in ("mask", "one", "whole"):
                largest_group = number & -number or 8  # a group starts at a multiple of its size
                counts.add(min(8, largest_group * (segments(mnemonic) if at == 0 else 1)))
            covered = target.register_file.run(reg, max(counts, default=1))
            ins.uses += tuple(register for register in covered if register not in ins.uses)
            ins.defs += tuple(register for register in covered if register not in ins.defs and field.access != "r")
            continue
        listed = at == 0 and len(reg.choices) == 1
        room = segments(mnemonic) if listed else reg.size // VECTOR_SIZE - start
        if max(counts, default=0) > room:
            raise Error(
                f"under a vsetvli before it, this uses {max(counts)} registers for {reg.variable or 'an operand'}, "
                f"which has {room}; give its type {VECTOR_SIZE} bytes for each, or use a smaller LMUL",
                ins.where,
            )
        free = TAIL_AGNOSTIC if field.shape == "mask" else 0  # the tail of a mask is never kept
        overwritten = known == vtypes and all((vtype | free) & agnostic == agnostic for vtype in known)
        if field.access == "w" and overwritten and min(counts) == room and not start:
            dropped = [merge for merge in ins.merges if merge.virtual]
            ins.uses = tuple(use for use in ins.uses if use not in dropped)


def pin_only_mask(code: list[Ins], v0: Register) -> None:
    """Where one variable does all the masking, it lives in v0, and is not copied there each time."""
    copies = [ins for ins in code if ins.is_copy and ins.defs[0].choices == (v0,)]
    masks = {ins.uses[0] for ins in copies}
    if len(masks) != 1 or v0 in parts_of(r for ins in code for r in ins.defs + ins.uses if isinstance(r, Register)):
        return
    (mask,), stand_ins = masks, {ins.defs[0] for ins in copies}
    mask.choices = (v0,)
    for ins in code:
        for stand_in in stand_ins.intersection(ins.defs + ins.uses):
            ins.text = stand_in.renamed(ins.text, mask)
        ins.defs, ins.uses = (tuple(mask if r in stand_ins else r for r in regs) for regs in (ins.defs, ins.uses))
