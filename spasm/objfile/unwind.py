"""Unwind tables, as .eh_frame. An instruction that changes the frame notes its state; these are the differences."""

from __future__ import annotations

import struct
from collections.abc import Iterator

from ..base.numbers import sleb, uleb
from ..ir.sections import Fixup, FrameState, Line, Section, start_of
from ..target.target import Target
from .contents import Contents

# The opcode of each rule, by its name in GNU as.
RULES = {"def_cfa_offset": 0x0E, "def_cfa_register": 0x0D, "offset": 0x05, "restore": 0x06}
DEF_CFA, ADVANCE_LOC, ADVANCE_LOC4 = 0x0C, 0x40, 0x04  # DW_CFA_...
PC_RELATIVE_32 = 0x1B  # DW_EH_PE_pcrel | DW_EH_PE_sdata4
DATA_STEP = -4  # DWARF's data alignment factor: the unit of a saved register's offset


def changes(lines: list[Line], target: Target) -> Iterator[tuple[Line, list[tuple[str, tuple[int, ...]]]]]:
    """Each line after which the frame differs, with the rules that say how."""
    old = FrameState(target.pushed, ())
    for line in lines:
        if (new := line.frame) is not None and new != old:
            rules: list[tuple[str, tuple[int, ...]]] = []
            if new.depth != old.depth:
                rules.append(("def_cfa_offset", (new.depth,)))
            if new.base != old.base:
                rules.append(("def_cfa_register", (target.sp.number if new.base is None else new.base,)))
            rules += [("offset", saved) for saved in new.saved if saved not in old.saved]
            rules += [("restore", saved[:1]) for saved in old.saved if saved not in new.saved]
            yield line, rules
            old = new


def eh_frame(obj: Contents) -> Section:
    target = obj.target
    section = Section(".eh_frame", "a", target.word)

    def add(record: bytes) -> None:
        record += bytes(-(len(record) + 4) % target.word)
        section.data += struct.pack("<I", len(record)) + record

    column = target.link.number if target.link else target.return_column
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
        for line, found in changes(lines, target):
            step, at = line.offset + line.size - at, line.offset + line.size
            rules += bytes([ADVANCE_LOC | step]) if step < 0x40 else struct.pack("<BI", ADVANCE_LOC4, step)
            rules += b"".join(_rule(*rule) for rule in found)
        section.fixups.append(Fixup(start + 8, target.offset_relocation, start_of(symbol.section), symbol.offset))
        add(struct.pack("<IIIB", start + 4, 0, symbol.size, 0) + rules)
    return section


def _rule(name: str, operands: tuple[int, ...]) -> bytes:
    first, *offsets = operands
    return bytes([RULES[name]]) + uleb(first) + b"".join(uleb(offset // DATA_STEP) for offset in offsets)
