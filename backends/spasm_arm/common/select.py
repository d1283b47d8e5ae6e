"""What the selectors of all ARM's instruction sets do alike."""

from __future__ import annotations

from spasm.ir.code import REF, Ins, Reg
from spasm.target.carry import CarryFlagSelector
from spasm.target.primitives import Src

from .fusions import FUSABLE_PREFIXES, sink_increments

NAMES = {"and": "and", "or": "orr", "xor": "eor", "shl": "lsl", "shr": "lsr", "sar": "asr", "ror": "ror"}


class ArmSelector(CarryFlagSelector):
    fusable_prefixes: tuple[str, ...] = FUSABLE_PREFIXES
    steps_for_free = True
    jump_text, trap_text, pause_text = f"b {REF}", "udf #0", "yield"

    def ror(self, size: int, d: Reg, a: Src, b: Src) -> None:
        self.shift(size, d, a, b, "ror")

    def before_allocation(self, code: list[Ins]) -> list[Ins]:
        return sink_increments(code)
