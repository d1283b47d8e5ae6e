"""What the A32 and Thumb instructions of the selectors and the framers do to the flags and to memory.

Portable code promises nothing about the flags, so an instruction that changes one is said to write them all.
"""

from __future__ import annotations

from functools import cache

from spasm.ir.code import ALL_FLAGS, NO_FACTS, Facts
from spasm.target.facts import LOADS, SETS_FLAGS, STORES, UNKNOWN, by_mnemonic, in_sequence

from ..common.facts import TESTED, C

MAY_SET_FLAGS = "mov mvn add sub rsb and orr orn eor bic lsl lsr asr ror mul"  # they do, with an s at the end
PLAIN = by_mnemonic(
    (NO_FACTS, MAY_SET_FLAGS),
    (NO_FACTS, "movw movt addw subw mla mls smull umull smlal umlal sdiv udiv sxtb sxth uxtb uxth ubfx bfi clz"),
    (NO_FACTS, "rbit rev b bl bx blx cbz cbnz nop udf yield dmb pld .word"),
    (NO_FACTS, "vmov vadd vsub vmul vmla vdiv vneg vabs vsqrt vcvt vcmp"),
    (SETS_FLAGS, "cmp cmn tst vmrs " + " ".join(f"{name}s" for name in MAY_SET_FLAGS.split())),
    (Facts(C), "adc sbc"),
    (Facts(C, ALL_FLAGS), "adcs sbcs"),
    (LOADS, "ldr ldrb ldrh ldrsb ldrsh ldrd ldrex ldrexb ldrexh ldrexd pop vldr vld1 vldmia vpop"),
    (STORES, "str strb strh strd strex strexb strexh strexd push vstr vst1 vstmia vpush"),
    *[(Facts(flags), f"b{code} mov{code} vmov{code}") for code, flags in TESTED.items()],
) | {"": NO_FACTS}
BY_CONDITION = {code: Facts(flags) for code, flags in TESTED.items()}


def facts(text: str) -> Facts:
    if "; " in text:
        return in_sequence(map(facts, text.split("; ")))
    mnemonic, _, operands = text.partition(" ")
    return BY_CONDITION.get(operands, UNKNOWN) if mnemonic[:2] == "it" else _of_mnemonic(mnemonic)


@cache
def _of_mnemonic(mnemonic: str) -> Facts:
    """Neither a width nor a data type matters, and the only `.word` is one that the code steps over."""
    return PLAIN.get(mnemonic if mnemonic[:1] == "." else mnemonic.partition(".")[0], UNKNOWN)
