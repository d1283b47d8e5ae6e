"""keystone is not trusted: its radix may be 16, and some texts hang it or change it for good."""

import random
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import keystone
import pytest

import spasm
from assemblers import gnu_as
from keystones import IN_USE, fresh, misread, native_texts, spoil
from spasm.target import keystone as wrapper

NUMBERS = {
    "x86_64": "add r10, 25; add r11d, -25; mov eax, 010; lea r12, [r13 + r14*8 - 100]; shl r15, 33; fld st(1); ret 16"
    "; pshufd xmm10, xmm11, 27; movabs rax, 18446744073709551615; movabs rax, -9223372036854775808; add eax, 0x1e+10",
    "i386": "mov dword ptr [esp + ecx*4 + 1000], 4000000000; imul eax, ebx, 11",
    "aarch64": "add x10, x11, #25, lsl #12; ldr x10, [x11, #-16]!; mov v10.16b, v11.16b; umov w0, v1.b[15]; b #16"
    "; fmov d10, #1.0; fmov s0, #1.25e+01; fmov d0, #-0.125; fmov d0, #10.0; fcmp d0, #0.0; tbz x0, #63, #32",
    "armv7": "add r10, r11, #25; ldr r0, [r1, -r2, lsl #10]; vmov.i32 q10, #16; mrc p15, 0, r0, c13, c0, 3; b #16"
    "; vld1.16 {d16, d17}, [r10:128]; vmov.f32 s10, #1.25e+01; vmov.f64 d0, #-0.5; ldc p14, c10, [r0], {25}",
}


@pytest.mark.parametrize("target", NUMBERS)
def test_each_kind_of_number_is_read_rightly_in_the_wrong_radix(target):
    texts, assembler = NUMBERS[target].split("; "), fresh(IN_USE[target][-1])
    spoil(assembler.engine)
    distances = [text.replace(" #16", " .+16") if text == "b #16" else text for text in texts]
    assert assembler.encode_all(texts) == [*map(gnu_as(target, distances).get, distances)]


@pytest.mark.parametrize("target", ["aarch64", "armv7"])
def test_native_instructions_do_not_depend_on_the_radix(target):
    for text in native_texts(target, random.Random(14)):
        with suppress(spasm.Error):
            spasm.encode(target, text)
    assert len(IN_USE[target][0].known) > 1000
    assert [text for assembler in IN_USE[target] for text in misread(assembler)] == []


@pytest.mark.parametrize("target", IN_USE)
def test_an_engine_that_still_misreads_gives_way_to_llvm(target, monkeypatch):
    make = keystone.Ks
    monkeypatch.setattr(keystone, "Ks", lambda *arguments: spoil(make(*arguments)))
    text, sound = NUMBERS[target].partition(";")[0], fresh(IN_USE[target][0])
    assert sound.engine
    code = sound.encode(text)
    monkeypatch.setattr(wrapper, "in_hex", str)
    spoilt = fresh(sound)
    assert spoilt.encode(text) == code and not spoilt.engine


REFUSALS = r"""
import spasm
from spasm_x86.target import X86_64
assembler = X86_64.keystone
for text in ["\\", "\\nop", ".code16", "nop; .code16", "nop\n.att_syntax", "a: .code16", "push 1/0", "push 10h",
             "jmp 1f", "push 25U", "push é", "nop\0"]:
    try:
        print(text, assembler.encode_all(["push 1", text, "push 2"]))
    except spasm.Error:
        pass
print(assembler.encode("add eax, 25").hex())
"""


def test_what_could_hang_or_change_an_engine_is_refused():
    assert subprocess.check_output([sys.executable, "-c", REFUSALS], text=True, timeout=60) == "83c019\n"


def test_threads_can_share_an_engine():
    assembler, values = fresh(IN_USE["i386"][0]), range(1000, 3000)
    with ThreadPoolExecutor(4) as pool:
        codes = list(pool.map(assembler.encode, [f"mov eax, {value}" for value in values]))
    assert codes == [b"\xb8" + value.to_bytes(4, "little") for value in values]
