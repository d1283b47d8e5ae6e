"""Native instructions on armv7: bytes against GNU as, and effects against unicorn."""

import random
import re

import pytest

import spasm
from arm_effects import check_effects
from arm_samples import instance, mutate
from assemblers import gnu_as
from spasm.plugins import find_target
from spasm_arm.a32.encoding.forms import FORMS
from spasm_arm.a32.registers import R

NATIVE = find_target("armv7").native


def ours(text):
    try:
        return spasm.encode("armv7", text)
    except spasm.Error:
        return None


@pytest.fixture(scope="module")
def samples():
    """For each form, one text that is accepted, after any that were refused."""
    rng, found = random.Random(1), {}
    for name, forms in FORMS.items():
        for form in forms:
            for _ in range(60):
                text = instance(rng, name, form)
                found[text] = ours(text)
                if found[text]:
                    break
            else:
                pytest.fail(f"nothing like `{text}` is accepted")
    return found


def test_every_form_matches_gnu_as(samples):
    accepted = {text: code for text, code in samples.items() if code}
    assert len(accepted) >= 2 * len(FORMS)
    assert gnu_as("armv7", accepted) == accepted


SPELLINGS = """
    ADD R0, SL, FP; add r0, #1; add r0, r1; mul r0, r1; add r0, r1, 4; add a1, v1, ip, asl #2; add r0, r1, #-1
    mov r0, #-1; mov r0, #0xffffff00; mov r0, #0x1234; movs r0, #-2; and r0, r1, #-256; cmp r0, #-1; adcs r0, r1, #-1
    mov r0, r1, lsl #2; movs r0, r1, asr r2; mov r0, r1, rrx; lsl r0, r1, #0; mov r0, r1, lsl #0; lsl r0, #3; neg r0, r1
    mov r0, #4, #2; mov r0, #1, #2; add r0, pc, #8; movs pc, lr; subs pc, lr, #4; pkhtb r0, r1, r2; uxtb r0, r1, ror #0
    push {r4}; pop {pc}; push {sp}; push {r4-r7, lr}; popeq {r4, pc}; stmfd sp!, {r0}; ldmfd sp!, {r0}; ldmea r0, {r1}
    ldm r0, {r0, sp, lr, pc}; stm r0!, {r0, sp, pc}; ldmia sp!, {r0-r3, pc}^; srsdb #19!; rfefd sp!; swi 0; bkpt; b .
    ldr r0, [r1, #0]; ldr r0, [r1, #-0]; ldr r0, [r1, #0]!; ldr r0, [r1], #-0; ldr r0, [pc, #-8]; ldrt r0, [r1]
    ldrd r0, [r2]; strexd r0, r2, [r4]; ldr r0, [r1, +r2, lsl #0]; dmb; isb; dsb #11; udf; setend be; cpsid if, #19
    mrs r0, CPSR; msr CPSR_c, #0xd3; msr cpsr, r0; msr APSR_nzcvq, r0; msr spsr_cxsf, r0; fmstat
    mcr p15, 0, r0, c7, c10, 5; mcr p15, 0, r0, c7, c5, 4; mrc 15, 0, r0, cr13, cr0, 3; mrc p14, 0, r15, c0, c1
    vpush {d8-d15}; vpop {s0}; vpush.64 {q4}; vldm r0, {q0-q1}; vldr.64 d0, [r0]; vldr s0, [r0, #-0]; vmov s0, s1
    vmov d0, d1; vmov.f64 d0, d1; vmov q0, q1; vmov.i32 q0, q1; vmov r0, d0[1]; vmov.u32 r0, d0[1]; vmov.f32 s0, #2
    vmov.f64 d0, #1.000000e+00; vmov.f32 q0, #0.0; vcmp.f32 s0, #0.0; vadd.u8 q0, q1; vand.u32 d0, d1, d2
    vmov.i32 q0, #-1; vmov.i32 q0, #0xffffff00; vmov.i16 d0, #0x1212; vmov.u8 q0, #200; vmvn.i32 d0, #0x01010101
    vmov.i32 d0, #0xabff; vand.i32 q0, #0xffffff00; vorr.i32 d0, #0x00120012; vmov.i64 q0, #0xff00ff0000ffff00
    vcle.s8 d0, d1, d2; vaclt.f32 q0, q1, q2; vclt.f32 q0, q1, #0; vzip.32 d0, d1; vext.32 q0, q1, q2, #3
    vld1.f32 {q0}, [r0:128]!; vld1.8 {d0-d3}, [r0, :256]; vst1.32 {d0[1]}, [r0 :32], r1; vld1.16 {d0[], d1[]}, [r0]
    vshll.s8 q0, d0, #8; vshl.u32 q0, q1, #3; vdup.f32 q0, r0; vrinta.f32.f32 s0, s1; vmovn.u16 d0, q0
"""
REFUSED = """
    ldrd r1, r2, [r3]; ldrd r0, r2, [r3]; ldrd lr, pc, [r0]; ldrd r0, r1, [r2, r1]; ldrexd r1, r2, [r3]
    ldr r0, [r0], #4; str r0, [r0, #4]!; ldm r0!, {r0, r1}; stm r1!, {r0, r1}; strex r0, r0, [r1]; strex r1, r0, [r1]
    umull r0, r0, r1, r2; vmov r0, r0, d0; vmov r0, r1, s0, s2; vswp d0, d0; mul pc, r0, r1; add r0, pc, r1, lsl r2
    ldr r0, [r1, #4096]; ldrh r0, [r1, #256]; vldr d0, [r0, #2]; mov r0, #0x12345; mov r0, #0x100000000; movw r0, #65536
    lsl r0, r1, #32; ubfx r0, r1, #16, #17; svc #0x1000000; vshr.u8 d0, d1, #9; vmov.i8 d0, #256; vmov.f32 s0, #0.1
    vmov.32 d0[2], r0; vmul.i16 d0, d1, d8[0]; vext.8 d0, d1, d2, #8; vld1.8 {d0}, [r0:128]; vld1.8 {d0, d2}, [r0]
    push {r1, r0}; push {r0, r0}; push {}; vpush {d0-d16}; vpush {d0, d2}; vaddeq.i8 d0, d1, d2; dmbeq; b .+2; b #8
    mcr p10, 7, r0, c1, c0, 0; mov r16, r0; mov r0, #010; mov r0, #1+1; mov r0, r1 r2; nop nop; ldr r0, =1; b main
    vadd d0, d1, d2; add.w r0, r1, r2; vadd. d0, d1, d2; it eq; .word 1; mov r0, #1e999; ldrb pc, [r0]
"""


def listed(texts):
    return [text.strip() for text in re.split("[;\n]", texts) if text.strip()]


def test_other_spellings_match_gnu_as(capfd):
    assert {text: spasm.encode("armv7", text) for text in listed(SPELLINGS)} == gnu_as("armv7", listed(SPELLINGS))
    assert capfd.readouterr().err == ""  # keystone may crash where it warns


def test_bad_instructions_are_refused():
    assert [text for text in listed(REFUSED) if ours(text)] == []


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("vaddd.i8 d0, d1, d2", "did you mean .*'vadd'"),
        ("ldrh r0, [r1, #256]", "from -255 to 255"),
        ("vcnt.16 d0, d1", r"types \.8"),
        ("clz r0", "takes `r, r`"),
    ],
)
def test_a_refusal_says_what_would_serve(text, message):
    with pytest.raises(spasm.Error, match=message):
        spasm.encode("armv7", text)


def test_fuzzed_text_gives_the_bytes_of_gnu_as_or_an_error(samples, capfd):
    rng, texts = random.Random(2), [*samples, *listed(SPELLINGS) * 10]
    fuzzed = {text: ours(text) for text in (mutate(rng, *rng.sample(texts, 2)) for _ in range(9000))}
    accepted = {text: code for text, code in fuzzed.items() if code}
    known = gnu_as("armv7", accepted)
    assert known == {text: accepted[text] for text in known}
    assert len(known) > max(200, 0.95 * len(accepted))  # the rest are spellings that only LLVM takes
    assert capfd.readouterr().err == ""


def test_effects_are_what_the_cpu_does(samples):
    texts = [text for text, code in samples.items() if code]
    random.Random(3).shuffle(texts)
    shapes = {re.sub(r"\.\S+|(?<=[ {\[rsdq#])-?\d+", "", text): text for text in texts}
    check_effects("armv7", [*shapes.values(), "eor r0, r1, r1", "veor q0, q1, q1", "vsub.i8 d0, d1, d1"])


def test_flags_are_what_the_cpu_does():
    texts = """movs r0, #255; movs r0, #256; movs r0, #-1; tst r0, #0x80000000; movs r0, #4, #2; ands r0, r1, r2
        lsls r0, r1, #0; lsls r0, r1, #1; lsrs r0, r1, #32; teq r0, r1, asr r2; rrx r0, r1; rrxs r0, r1; muls r0, r1, r2
        add r0, r1, r2, rrx; eors r0, r1, r2, rrx; rsc r0, r1, r2; umlals r0, r1, r2, r3; mls r0, r1, r2, r3
        cmpne r0, r1; movsgt r0, r1; vselge.f32 s0, s1, s2; vselvs.f32 s0, s1, s2; vcmp.f32 s0, s1; fmstat
        mrs r0, apsr; msr apsr_nzcvq, r0; msr apsr_g, r0"""
    check_effects("armv7", listed(texts) * 8, skip=r"$")


def test_flow_and_implicit_registers():
    flows = {
        "bx lr": "return",
        "pop {r4, pc}": "return",
        "bxeq lr": "may return",
        "mov pc, r0": "jump",
        "blx r3": "call",
    }
    flows |= {"svc 0": "system", "udf #0": "stop", "ldr pc, [r0]": "jump", "popne {pc}": "may return"}
    flows |= {"add pc, pc, r0, lsl #2": "table", "ldr pc, [pc, r0, lsl #2]": "table", "bxeq r0": "branch"}
    assert {text: NATIVE.effects(text).flow for text in flows} == flows
    assert NATIVE.effects("svc 0").writes == {R[0]: 4}
    assert NATIVE.effects("ldreq r0, [r1], #4").writes == {R[0]: 0, R[1]: 0}
    assert NATIVE.effects("mrrc p15, 0, r2, r3, c14").writes == {R[2]: 4, R[3]: 4}
