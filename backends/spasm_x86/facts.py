"""What the instructions of the selector and the framer do to the flags and to memory.

Portable code promises nothing about the flags, so an instruction that may change one is said to write them all.
"""

from __future__ import annotations

from functools import cache

from spasm.ir.code import ALL_FLAGS, NO_FACTS, Facts
from spasm.target.facts import LOADS, SETS_FLAGS, STORES, UNKNOWN, by_mnemonic, in_sequence

# iced-x86's bits. AF also takes the two that are left over, so that the six flags together are ALL_FLAGS.
OF, SF, ZF, CF, PF, AF = 0x01, 0x02, 0x04, 0x10, 0x20, 0xC8
# The flags that each condition and its opposite test.
TESTED = {"o no": OF, "b ae": CF, "e ne": ZF, "be a": CF | ZF, "s ns": SF, "p np": PF, "l ge": SF | OF,
          "le g": SF | OF | ZF}  # fmt: skip
SCALAR_STEMS = "add sub mul div min max sqrt cmpeq cmpunord cvtsi2 mov"
OTHER_SSE = "movaps movups movd movq andps andnps orps xorps pshufd punpckldq cvtss2sd cvtsd2ss cvttss2si cvttsd2si"
SSE = [stem + kind for stem in SCALAR_STEMS.split() for kind in ("ss", "sd")] + OTHER_SSE.split()

# Each instruction, leaving aside any memory operand.
PLAIN = by_mnemonic(
    (NO_FACTS, "mov movabs movzx movsx movsxd lea not bswap xchg cdq cqo shlx shrx sarx rorx jmp nop ud2 pause fld"),
    (NO_FACTS, "fstp mfence endbr32 endbr64 prefetcht0 prefetcht1 prefetcht2 prefetchnta prefetchw"),
    (NO_FACTS, "vpxord vzeroupper kxorw kmovb kmovw kmovd kmovq " + " ".join(f"{name} v{name}" for name in SSE)),
    (SETS_FLAGS, "add sub and or xor neg cmp test bt mul imul div idiv shl shr sar rol ror shld shrd bsf bsr popcnt"),
    (SETS_FLAGS, "lzcnt tzcnt xadd cmpxchg cmpxchg8b ucomiss ucomisd vucomiss vucomisd"),
    (Facts(CF, ALL_FLAGS), "adc sbb"),
    (LOADS, "pop ret"),
    (STORES, "push call"),
    *[(Facts(flags), f"j{cc} set{cc} cmov{cc}") for pair, flags in TESTED.items() for cc in pair.split()],
) | {"": NO_FACTS}
# Most instructions update a first operand that is in memory. These do not.
ONLY_READ_FIRST = ("cmp", "test", "bt", "mul", "imul", "div", "idiv", "fld", "push", "call", "jmp")
ONLY_WRITE_FIRST = ("mov", "vmov", "kmov", "set", "fstp", "pop")  # by how they start
ONLY_NAME_MEMORY = ("lea", "nop", "prefetch")


def facts(text: str) -> Facts:
    if "; " in text:
        return in_sequence(facts(part.removeprefix("1: ")) for part in text.split("; "))
    mnemonic, _, operands = text.removeprefix("lock ").partition(" ")
    if " ptr " in operands:
        return _with_memory(mnemonic, " ptr " in operands.partition(",")[0])
    return PLAIN.get(mnemonic, UNKNOWN)


@cache
def _with_memory(mnemonic: str, is_first: bool) -> Facts:
    plain = PLAIN.get(mnemonic, UNKNOWN)
    if mnemonic.startswith(ONLY_NAME_MEMORY):
        return plain
    loads = not (is_first and mnemonic.startswith(ONLY_WRITE_FIRST))
    stores = (is_first and mnemonic not in ONLY_READ_FIRST) or mnemonic == "xchg"
    return plain._replace(loads=plain.loads or loads, stores=plain.stores or stores)
