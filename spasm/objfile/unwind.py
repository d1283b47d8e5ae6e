"""Unwind tables, as .eh_frame. An instruction that changes the frame notes its state; these are the differences."""

from __future__ import annotations

import struct
from collections.abc import Iterator
from dataclasses import replace

from ..base.numbers import sleb, uleb
from ..ir.sections import Fixup, FrameState, Line, Section, start_of
from ..target.target import Target
from .contents import Contents

# The opcode of each rule, by its name in GNU as.
RULES = {"def_cfa_offset": 0x0E, "def_cfa_register": 0x0D, "offset": 0x05, "restore": 0x06,
         "undefined": 0x07, "negate_ra_state": 0x2D}  # fmt: skip
DEF_CFA, ADVANCE_LOC, ADVANCE_LOC4 = 0x0C, 0x40, 0x04  # DW_CFA_...
PC_RELATIVE_32 = 0x1B  # DW_EH_PE_pcrel | DW_EH_PE_sdata4
DATA_STEP = -4  # DWARF's data alignment factor: the unit of a saved register's offset

Rule = tuple[str, tuple[int, ...]]  # a name in RULES, and its operands


def with_rules(lines: list[Line], target: Target) -> Iterator[tuple[Line, list[Rule]]]:
    """Each line, with the rules that hold from its end on. One that moves the stack in its middle comes in parts."""
    old = FrameState(target.pushed, ())
    for whole in lines:
        for line in _parts(whole, old, target) if "; " in whole.text else (whole,):
            new = line.frame or old
            yield line, _differences(old, new, target) if new != old else []
            old = new


def _parts(line: Line, frame: FrameState, target: Target) -> Iterator[Line]:
    if frame.base is None and frame.depth is not None:
        for size, deeper in target.stack_moves(line):
            (text, _, texts), (template, _, templates) = line.text.partition("; "), line.template.partition("; ")
            moved = frame._replace(depth=frame.depth + deeper)
            yield replace(line, size=size, text=text, template=template, frame=moved)
            line = Line(line.offset + size, line.size - size, texts, line.where, templates, frame=line.frame or frame)
    yield line


def _differences(old: FrameState, new: FrameState, target: Target) -> list[Rule]:
    rules: list[Rule] = []
    if new.depth != old.depth and new.depth is not None and new.depth >= 0:
        rules.append(("def_cfa_offset", (new.depth,)))
    if new.base != old.base:
        rules.append(("def_cfa_register", (target.sp.number if new.base is None else new.base,)))
    if new.signed != old.signed:
        rules.append(("negate_ra_state", ()))
    before, after = _registers(old, target), _registers(new, target)
    rules += [rule for number, rule in after.items() if before.get(number) != rule]
    return rules + [("restore", (number,)) for number in before if number not in after]


def _registers(frame: FrameState, target: Target) -> dict[int, Rule]:
    """The rule of each register that does not hold the caller's value."""
    column = _return_column(target)
    pushed = [(column, -target.pushed)] if target.pushed else []
    rules: dict[int, Rule] = {saved[0]: ("offset", saved) for saved in (*pushed, *frame.saved)}
    if frame.depth is None or frame.depth < 0:  # with no return address, this passes for the outermost frame
        rules[column] = "undefined", (column,)
    return rules


def _return_column(target: Target) -> int:
    return target.link.number if target.link else target.return_column


def eh_frame(obj: Contents) -> Section:
    target = obj.target
    section = Section(".eh_frame", "a", target.word)

    def add(record: bytes) -> None:
        record += bytes(-(len(record) + 4) % target.word)
        section.data += struct.pack("<I", len(record)) + record

    column = _return_column(target)
    rules = bytes([DEF_CFA]) + uleb(target.sp.number) + uleb(target.pushed)
    if target.pushed:
        rules += _rule("offset", (column, -target.pushed))
    # The CIE: its id, version 1, the augmentation "zR", and a code alignment factor of 1. Each function's FDE follows.
    add(b"\0\0\0\0\x01zR\0\x01" + sleb(DATA_STEP) + bytes([column, 1, PC_RELATIVE_32]) + rules)
    for name, lines in obj.lines.items():
        symbol = obj.symbols[name]
        if symbol.naked or not symbol.section:  # a naked function's frame is its own affair
            continue
        start, at, rules = len(section.data), symbol.offset, b""
        for line, found in with_rules(lines, target):
            if not found:
                continue
            step, at = line.offset + line.size - at, line.offset + line.size
            rules += bytes([ADVANCE_LOC | step]) if step < 0x40 else struct.pack("<BI", ADVANCE_LOC4, step)
            rules += b"".join(_rule(*rule) for rule in found)
        section.fixups.append(Fixup(start + 8, target.offset_relocation, start_of(symbol.section), symbol.offset))
        add(struct.pack("<IIIB", start + 4, 0, symbol.size, 0) + rules)
    return section


def _rule(name: str, operands: tuple[int, ...]) -> bytes:
    numbers = [*operands[:1], *(offset // DATA_STEP for offset in operands[1:])]
    return bytes([RULES[name]]) + b"".join(map(uleb, numbers))
