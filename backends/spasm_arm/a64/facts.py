"""What the instructions of the selector and the framer do to the flags and to memory."""

from __future__ import annotations

from spasm.ir.code import ALL_FLAGS, NO_FACTS, Facts
from spasm.target.facts import LOADS, SETS_FLAGS, STORES, UNKNOWN, UPDATES, by_mnemonic

from ..common.facts import TESTED, C


def _sized(mnemonics: str) -> str:
    return " ".join(name + size for name in mnemonics.split() for size in ("", "b", "h"))


PLAIN = by_mnemonic(
    (NO_FACTS, "mov movk movn movz movi mvn adr adrp add sub neg and orr eor bic orn eon lsl lsr asr ror ubfx bfi"),
    (NO_FACTS, "mul madd msub smull umull smulh umulh sdiv udiv sxtb sxth sxtw uxtb uxth clz rbit rev"),
    (NO_FACTS, "fmov fadd fsub fmul fdiv fneg fabs fsqrt fminnm fmaxnm fcvt fcvtzs fcvtzu scvtf ucvtf"),
    (NO_FACTS, "b bl br blr ret cbz cbnz tbz tbnz nop udf yield bti dmb prfm"),
    (SETS_FLAGS, "cmp cmn tst adds subs ands fcmp"),
    (Facts(C, ALL_FLAGS), "adcs sbcs"),
    (LOADS, _sized("ldr ldar ldaxr") + " ldrsb ldrsh ldrsw ldp"),
    (STORES, _sized("str stlr stlxr") + " stp"),
    (UPDATES, _sized("swpal ldaddal casal")),
    *[(Facts(flags), f"b.{code}") for code, flags in TESTED.items()],
) | {"": NO_FACTS}
SELECTS = ("csel", "cset", "cneg", "fcsel")  # these end with their condition
BY_CONDITION = {code: Facts(flags) for code, flags in TESTED.items()}


def facts(text: str) -> Facts:
    mnemonic = text.partition(" ")[0]
    return PLAIN.get(mnemonic) or (BY_CONDITION.get(text[-2:], UNKNOWN) if mnemonic in SELECTS else UNKNOWN)
