"""What the emulator refuses on x86, which capstone decides, held against the extensions that iced-x86 gives."""

import random
import sys

import iced_x86 as iced
import pytest

from spasm_x86.decoding import describe, distrusted, instructions
from spasm_x86.encoding.forms import MNEMONICS, constants
from x86_samples import example, forms_of, ours

TRUSTED = """
INTEL8086 INTEL186 INTEL286 INTEL386 INTEL486 X64 CMOV CX8 CMPXCHG16B CPUID TSC RDTSCP MSR SYSCALL SEP PAUSE
MULTIBYTENOP CET_IBT CLFSH PREFETCHW PREFETCHITI FXSR FPU FPU287 FPU387 MMX SSE SSE2 SSE3 SSSE3 SSE4_1 SSE4_2 AES
PCLMULQDQ POPCNT LZCNT MOVBE BMI1 BMI2 ADX
"""
WRONG = """
bzhi bextr blsi pdep  rcpps rcpss rsqrtps rsqrtss  cvtpi2ps cvtpi2pd stmxcsr
f2xm1 fyl2x fyl2xp1 fptan fpatan fsin fcos fsincos fprem fprem1 fisttp fbstp
pcmpestri pcmpestrm pcmpestri64 pcmpestrm64
"""
FEATURES = {constants(iced.CpuidFeature)[name] for name in TRUSTED.split()}


def is_refused(ins):
    return not FEATURES.issuperset(ins.cpuid_features()) or MNEMONICS[ins.mnemonic] in WRONG.split()


@pytest.mark.parametrize(("target", "bits"), [("x86_64", 64), ("i386", 32)])
def test_every_form_is_measured_and_judged_rightly(target, bits):
    rng = random.Random(bits)
    code = b"".join(ours(target, example(rng, name, form, bits)) or b"" for name, form in forms_of(bits))
    expected = [(ins.ip, ins.len, is_refused(ins)) for ins in iced.Decoder(bits, code, ip=0)]
    found = [(at, size, bool(mnemonic)) for at, size, mnemonic in instructions(bits, code)]
    assert len(expected) > 3000 and found == expected


@pytest.mark.parametrize("hidden", [False, True])
def test_only_the_words_depend_on_iced(hidden, monkeypatch):
    code = b"".join(ours("x86_64", text) for text in ("ud1 eax, [rax + 2]", "serialize", "nop", "vzeroupper"))
    if hidden:
        monkeypatch.setitem(sys.modules, "iced_x86", None)
    assert distrusted(64, code, 100) == [(104, "0f 01 e8" if hidden else "serialize"), (108, "vzeroupper")]
    assert [describe(64, code[at:], 0)[1] for at in (0, 4, 7, 8)] == [4, 3, 1, 3]
    assert describe(64, code[7:], 0)[0] == "nop"
