"""Native A64 instructions, as the rest of SPASM sees them."""

from __future__ import annotations

import re

from spasm.base.errors import Error
from spasm.ir.code import REF, SLOT
from spasm.target.native import Effects, InstructionSet, Spelling, Statement
from spasm.target.selector import Selector

from .encoding.aliases import canonical
from .encoding.decode import decode
from .encoding.effects import effects
from .encoding.encode import encode
from .select import A64Selector
from .spell import TAKES_TARGET, Speller

LITERAL_RANGES = {
    **dict.fromkeys(["add", "adds", "sub", "subs", "cmp", "cmn"], range(1 << 12)),
    **dict.fromkeys(["movz", "movn", "movk"], range(1 << 16)),
}


class A64Instructions(InstructionSet):
    comment = "//"
    literal_ranges = LITERAL_RANGES

    def encode(self, text: str) -> bytes:
        return encode(text).to_bytes(4, "little")

    def effects(self, text: str) -> Effects:
        filled = text.replace(REF, "0").replace(SLOT, "0")
        word, canonical_text = encode(filled), canonical(filled)
        name = canonical_text.partition(" ")[0]
        if self.takes_target(name) and not name.startswith("adr") and REF not in text:
            raise Error(f"{name} needs a block or a function to go to, since SPASM decides the distances")
        found = effects(decode(word) if name == "hint" else canonical_text)  # a hint's number may stand for paciasp
        return found._replace(grows=None) if REF in text else found

    def mentions(self, text: str) -> list[str]:
        words = super().mentions(text)
        for first, last in re.findall(r"\bV(\d+)\.\w+ *- *V(\d+)", text.upper()):
            words += [f"V{(int(first) + n) % 32}" for n in range((int(last) - int(first)) % 32)]
        return words

    def spell(self, statement: Statement, out: Selector) -> Spelling:
        assert isinstance(out, A64Selector)
        return Speller(statement, out).spell()

    def takes_target(self, mnemonic: str) -> bool:
        return bool(TAKES_TARGET.fullmatch(mnemonic))
