"""What an instruction does to memory, by its mnemonic. RISC-V has no flags."""

from __future__ import annotations

import re
from functools import cache

from spasm.ir.code import NO_FACTS, Facts
from spasm.target.facts import LOADS, STORES, UPDATES

ACCESSES = [
    (LOADS, r"(c\.)?f?l[bhwd](u|sp)?|(lr|hlvx?)\..*|vl(m|\d+r(e\d+)?|(s|[ou]x)?(seg\d)?ei?\d+(ff)?)\.v"),
    (STORES, r"(c\.)?f?s[bhwd](sp)?|(sc|hsv)\..*|cbo\.zero|vs(m|\d+r|(s|[ou]x)?(seg\d)?ei?\d+)\.v"),
    (UPDATES, r"amo.*|\..*"),  # a directive may stand for anything
]


def facts(text: str) -> Facts:
    return of_mnemonic(text.partition(" ")[0])


@cache
def of_mnemonic(mnemonic: str) -> Facts:
    return next((found for found, pattern in ACCESSES if re.fullmatch(pattern, mnemonic)), NO_FACTS)
