"""Native instructions for A32."""

from __future__ import annotations

import re

from spasm.base.errors import Error
from spasm.ir.code import REF, SLOT
from spasm.target.native import Effects, InstructionSet, Spelling, Statement
from spasm.target.selector import Selector

from .encoding.effects import effects
from .encoding.encode import encode
from .encoding.parse import split_mnemonic
from .select import A32Selector
from .spell import BRANCHES, Speller, mentioned


class A32Instructions(InstructionSet):
    comment = r"//|@(?! ?\d+ ?\])"  # LLVM once wrote an alignment as [r0@128]
    literal_ranges = dict.fromkeys(["movw", "movt"], range(1 << 16))

    def encode(self, text: str) -> bytes:
        return encode(text).code

    def effects(self, text: str) -> Effects:
        if text.startswith("movw") and REF in text:  # the address of a block
            text = text.partition(",")[0] + ", #0"
        instruction, _ = encode(text.replace(REF, ".").replace(SLOT, "#0"))
        if instruction.name in ("b", "bl") and REF not in text:
            raise Error("SPASM places the code, so a distance means nothing; name a block or a symbol")
        return effects(instruction)

    def mentions(self, text: str) -> list[str]:
        return mentioned(text)

    def spell(self, statement: Statement, out: Selector) -> Spelling:
        assert isinstance(out, A32Selector)
        return Speller(statement, out).spell()

    def popping_link(self, text: str) -> str:
        return popping_link(text)

    def takes_target(self, mnemonic: str) -> bool:
        return mnemonic == "adr" or split_mnemonic(mnemonic)[0] in BRANCHES


def popping_link(text: str) -> str:
    """A list that has lr already, or that returns from an exception, cannot be split."""
    if re.search(r"(?i)\b(lr|r14)\b|\^|; ", text):
        return ""
    popping, count = re.subn(r"(?i)\b(pc|r15)\b", "lr", text)
    return popping if count else ""
