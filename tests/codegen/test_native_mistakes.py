"""Wrong native code on every target: only `spasm.Error` comes of it, and the message leads to the fix."""

import json
import os
import sys

import pytest

import spasm
from assemblers import gnu_as, llvm_mc
from spasm import sig, u32, usize, vec, void
from toolchain import SUPPORT, every_target, run


@every_target
def test_damaged_code_is_refused_or_has_the_bytes_of_an_assembler(target):
    """In a child, so that a crash or a hang shows, and so does anything that keystone prints."""
    seed, count = os.environ.get("SEED", 1), os.environ.get("COUNT", 500)
    result = json.loads(run(sys.executable, SUPPORT / "fuzz_native.py", target, seed, count))
    ours = {text: bytes.fromhex(code) for text, code in result["codes"].items()}
    assert len(ours) > 20 and result["functions"] > 5
    gnu = gnu_as(target, ours)
    llvm = llvm_mc(target, [text for text in ours if gnu.get(text) != ours[text]])
    assert [text for text, code in ours.items() if code not in (gnu.get(text), llvm.get(text))] == []


@pytest.mark.parametrize(
    ("target", "texts"),
    [
        ("x86_64", "xchg rax, rax|xchg eax, eax"),
        ("i386", "xchg eax, eax"),
        ("armv7", "ldr r0, [r1, -0]|vldr s0, [r0, -0]|ldr r0, [r1], +r2|add r0, r1, r2, lsl #0"),
    ],
)
def test_corners_match_gnu_as(target, texts):
    assert {text: spasm.encode(target, text) for text in texts.split("|")} == gnu_as(target, texts.split("|"))


GUESSES = {
    "x86_64": "mov [rax], 0xffffffff|movs|stos|test 1, [rax]|vcvtudq2pd zmm0, ymm1, {rz-sae}",
    "i386": "add [eax], 0xffff|bts [eax], 15",
    "aarch64": "fmov d0, #-0",
    "armv7": "mov r0, lsl #1|neg r0|vmov d0|add r0, +r1, r2|rbit r0, r1, lsl #0",
    "armv7m": "add r0, +r1|mov r0, r1, +rrx",
    "riscv64": "vsetvli a0, a1, -e8, m2|vsetvli a0, a1, e16 e8",
}


@pytest.mark.parametrize("target", GUESSES)
def test_what_both_assemblers_refuse_is_not_guessed_at(target):
    texts = GUESSES[target].split("|")
    assert gnu_as(target, texts) == llvm_mc(target, texts) == {}
    for text in texts:
        with pytest.raises(spasm.Error):
            spasm.encode(target, text)


@pytest.mark.parametrize(
    ("target", "text", "message"),
    [
        ("x86_64", "movl $1, %eax", "AT&T syntax; write Intel's"),
        ("x86_64", "addq rax, 1", "did you mean 'add'. Intel syntax has no suffix"),
        ("x86_64", "ldr x0, [x1]", "x86 has no instruction 'ldr'"),
        ("x86_64", "mov eax, 8(rbx)", r"memory is written as dword ptr \["),
        ("x86_64", "mov eax, dword [rbx]", "put ptr after"),
        ("x86_64", "add eax, rbx", r"32 bits \(eax\) with 64 bits \(rbx\)"),
        ("x86_64", "add eax", "does not take 1 operand;"),
        ("x86_64", "mov rax, [rxb]", "did you mean .*'rbx'"),
        ("i386", "mov rax, 1", "no 64-bit registers"),
        ("aarch64", "add x0, x1, xx2", "no register 'xx2'; did you mean 'x2'"),
        ("aarch64", "add x0, x1, #5000", "5000 is out of range; it must be from 0 to 4095"),
        ("aarch64", "ubfx w0, w1, #3, #40", "40 is out of range"),
        ("aarch64", "add x0, x1, w2", "for example, `x0, x1, x2` or `w0, w1, w2`"),
        ("aarch64", "ld a0, 0(a1)", r"written as \[x1, #8\]"),
        ("armv7", "mov r0, rr1", "no register 'rr1'; did you mean 'r1'"),
        ("armv7m", "mov x0, r1", "no register 'x0'"),
        ("armv7m", "ldp r0, r1, [r2]", "Cortex-M has no instruction 'ldp'"),
        ("riscv64", "addi a0, a1, #1", "'#' starts a comment"),
        ("riscv64", "add a0, a1, zer0", "did you mean 'zero'"),
    ],
)
def test_a_usual_mistake_leads_to_its_fix(target, text, message):
    with pytest.raises(spasm.Error, match=message):
        spasm.encode(target, text)


@pytest.mark.parametrize(
    ("target", "mistake", "message"),
    [
        ("x86_64", lambda B, x: B.asm("add $1, $x", x=x), "AT&T"),
        ("x86_64", lambda B, x: B.asm("inc ${x}d", x=x), "runs into the text"),
        ("x86_64", lambda B, x: B.op.inc([[x]]), "another list"),
        ("x86_64", lambda B, x: B.var(vec(u32, 4), B.var(vec(u32, 4), 0), reg="k1"), "hold masks"),
        ("riscv64", lambda B, x: B.asm("c.sw ${v:r1}, 0($x)", v=B.var(vec(u32, 8), 0), x=x), "must be s0"),
        ("aarch64", lambda B, x: B.op.ld2([x, B.var(usize, 0)], "[x0]"), "consecutive"),
        ("aarch64", lambda B, x: B.asm("dmb{ #16"), "not a mnemonic"),
        ("aarch64", lambda B, x: B.asm("{vex} nop"), "mnemonic"),
    ],
)
def test_operands_are_checked(target, mistake, message):
    def record(B):
        with B.fn("f", sig(void, x=usize)) as (x,):
            mistake(B, x)

    with pytest.raises(spasm.Error, match=message):
        spasm.build(record, target)


@pytest.mark.parametrize(
    ("target", "text"), [("x86_64", "nop $x\nxor $d, $d"), ("armv7", "eor $d, $x, $x"), ("riscv64", "xor $d, $x, $x")]
)
def test_an_operand_whose_value_is_ignored_still_gets_a_register(target, text):
    B = spasm.require(target)
    with B.fn("f", sig(u32, x=u32)) as (x,):
        d = B.var(u32)
        B.asm(text, d=d, x=x)
        B.ret(d)
    assert spasm.Machine(B.finish()).call("f", 5) == 0


@pytest.mark.parametrize(
    ("target", "cpu", "message"),
    [("aarch64", "armv8-a+nofpp", "did you mean 'nofp'"), ("riscv64", "rv64i" + "z" * 99 + "!", "has no CPU")],
    ids=["misspelt", "long"],
)
def test_a_wrong_cpu_is_refused(target, cpu, message):
    with pytest.raises(spasm.Error, match=message):
        spasm.require(target, cpu=cpu)
