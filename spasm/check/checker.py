"""The way in to the checks: one call before allocation, and one after the last pass."""

from __future__ import annotations

from collections.abc import Mapping

from ..ir.code import Ins, Register
from ..ir.graph import basic_blocks
from .flags import check_flags
from .stack import check_stack
from .values import Values


def note_meanings(code: list[Ins]) -> None:
    """Remember what each instruction reads and writes while that is still the script's variables."""
    for ins in code:
        ins.meaning = ins.meaning or (ins.defs, ins.uses, ins.is_copy)


def check(code: list[Ins], kept: Mapping[Register, int], widths: Mapping[Register, int], takes_flags: bool) -> None:
    """Raise an `Error` unless the code is right.

    `kept` has the bytes of each register that must be as the caller left them. `widths` has the registers that the
    script names at more than their usual size. If `takes_flags`, a caller may pass the function something in the flags.
    """
    blocks, successors = basic_blocks(code)
    addresses, reached = check_stack(code, blocks, successors)
    Values(code, addresses, kept, widths).check(blocks, successors, reached)
    check_flags(code, blocks, successors, takes_flags)
