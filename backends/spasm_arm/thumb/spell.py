"""Where a statement is spelt differently in Thumb: its branches, and the instructions that need r0 to r7."""

from __future__ import annotations

import re

from spasm.base.errors import Error
from spasm.ir.code import REF, Label, Ref
from spasm.target.native import AtSymbol, Spelling, escaped

from ..a32.encoding.aliases import WORDS
from ..a32.encoding.parse import with_suffix
from ..a32.registers import R
from ..a32.spell import TWO_PLACES, Speller
from ..common.conditions import opposite
from . import relocations
from .encoding.encode import split_mnemonic

ZERO_TESTS = {"cbz": "cbnz", "cbnz": "cbz"}  # each with its opposite


class ThumbSpeller(Speller):
    branches = (*Speller.branches, *ZERO_TESTS)
    paired = ()
    near_address = staticmethod(relocations.near_address)

    def split(self) -> tuple[str, str, str]:
        name, condition, self.width, types = split_mnemonic(self.mnemonic)
        return name, condition, types

    def spell(self) -> Spelling:
        result = super().spell()
        if self.mnemonic != "adr" and (self.width == "n" or self.name in ("muls", *ZERO_TESTS)):
            for reg in result.regs:
                if reg.bank == "int":
                    result.confine(reg, R[:8], TWO_PLACES)
        return result

    def branch(self) -> Spelling:
        if self.name in ZERO_TESTS:
            return self.compare_and_branch()
        *before, to = self.parts
        if any(not isinstance(part, str) or part.strip() for part in before):
            raise Error(f"{self.mnemonic} takes one operand, where it goes")
        if self.name == "blx":
            raise Error("on Cortex-M blx takes only a register; use bl")
        width = self.width
        if isinstance(to, AtSymbol):
            if width == "n":
                raise Error("a symbol may be too far for a branch of 16 bits; leave out the .n")
            jump = relocations.JUMP19 if self.condition else relocations.JUMP
            self.result.ref = Ref(jump if self.name == "b" else relocations.CALL, to.symbol.name, to.offset)
            width = "w" if self.name == "b" else ""
        if self.name == "b" and self.condition and (not width or isinstance(to, AtSymbol)):
            self.result.opposite = f"b{opposite(self.condition)} {REF}"
        self.result.text = f"{with_suffix(self.name + self.condition, width)} {REF}"
        return self.result

    def compare_and_branch(self) -> Spelling:
        """cbz and cbnz reach only a little way ahead. Beyond that, the opposite one steps over a jump."""
        *before, to = self.parts
        tested = "".join(escaped(part) if isinstance(part, str) else self.operand(part, "") for part in before)
        found = re.fullmatch(r" *(\{v\d+\[n\]\}|\w+) *, *", tested)
        if not found or not isinstance(to, Label) or self.condition or self.width == "w":
            raise Error(f"{self.name} takes a register and a block, and has no condition and no .w")
        register = found[1].lower()
        register = WORDS.get(register, register)
        self.result.text, self.result.opposite = (
            f"{name} {register}, {REF}" for name in (self.name, ZERO_TESTS[self.name])
        )
        return self.result
