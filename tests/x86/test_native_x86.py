"""The bytes of x86 native instructions, against GNU as."""

import os
import random
import re

import pytest

import spasm
from spasm import Error
from spasm.plugins import find_target
from spasm_x86.encoding import aliases
from x86_samples import both, example, forms_of, gnu, ours

# Where we and GNU as 2.40 part. iced sets a REX.W that MPX ignores, and CPUs disagree on 16-bit jumps in 64-bit code.
# We refuse a pair of masks that starts at an odd one, a 64-bit montmul, and 3DNow! with r8 and up.
DIFFERENT = re.compile(
    r"bnd(mov|c[lnu]|mk) |(call|jmp) (d?word .*\br|d?word ptr ds|[a-d]x|[sb]p|[sd]i|r\d+w)|xchg ([er]ax), \4"
    r"|montmul|vp2intersect. k[1357]|(p[fi]|pswapd|pavgusb|pmulhrw).*\br\d"
)


@both
def test_every_form_matches_gnu_as(target, tmp_path, capfd):
    rng, bits = random.Random(1), find_target(target).bits
    lines = [example(rng, name, form, bits) for name, form in forms_of(bits)]
    judged = [(line, code) for line, code in zip(lines, gnu(target, lines, tmp_path), strict=True) if code]
    assert len(judged) > 0.95 * len(lines)
    assert [line for line, code in judged if ours(target, line) != code and not DIFFERENT.match(line)] == []
    assert capfd.readouterr() == ("", "")


SPELLINGS = """
    mov eax, DWORD PTR fs:0x28; mov ebx, dword ptr [0x1000]; mov eax, [0x1000]; lea eax, [4*ecx + eax - 8]
    mov eax, 8[eax]; mov eax, [eax + esp]; mov eax, ds:[eax]; mov eax, ds:[ebp]; mov eax, [ebp]; and eax, 0xfffffff0
    add ax, 0xffff; push 0x1000; push -1; push [eax]; call [eax]; sal eax; shld eax, ebx; imul eax, 5; test eax, [eax]
    xchg eax, [eax]; xchg ax, ax; rep movsb; repz cmpsb; rep ret; notrack jmp [eax]; pushf; popfw; xlat; fwait; fstsw
    fstcw [eax]; faddp; fxch; fadd st(2); fsubp st(2), st; fcompi st(1); fucom; lgdt [eax]; fldenv [eax]; int 3
    blendvps xmm1, xmm2, xmm0; {vex} vpdpbusd xmm0, xmm1, xmm2; {evex} vaddps xmm0, xmm1, xmm2
    xacquire lock inc byte ptr [eax]
    {vex3} vaddps xmm0, xmm1, xmm2; vaddps zmm0, zmm1, dword bcst [eax + 8]; vaddps zmm0 {k1} {z}, zmm1, zmm2{rn-sae}
    vpgatherdd xmm0, [eax + xmm1], xmm2; mov ds, ax; enter 8, 0; lock add word ptr fs:[eax], 1; lar eax, bx
"""


@both
def test_other_spellings_match_gnu_as(target, tmp_path):
    lines = [line.strip() for line in re.split("[;\n]", SPELLINGS) if line.strip()]
    operands = {"set": " al", "cmov": " eax, ecx"}
    lines += [stem + name + rest for stem, rest in operands.items() for name in aliases.SAME_CONDITION]
    shapes = [("cmp", "ps xmm0, xmm1"), ("vcmp", "sd xmm0, xmm1, xmm2"), ("vpcmp", "uw k1, zmm1, zmm2"),
              ("vpcom", "d xmm0, xmm1, xmm2"), ("pclmul", "qdq xmm0, xmm1")]  # fmt: skip
    for (start, end), names in zip(shapes, aliases.PREDICATES.values(), strict=True):
        lines += [start + name + end for name in names]
    if target == "x86_64":
        lines += ["movabs rax, 1", "mov rax, 0xffffffff", "movsx rax, ecx", "movd rax, xmm0", "retfq", "xchg eax, eax"]
        lines += [f"{name} [rax], ecx, edx" for name in aliases.RENAMED if name.endswith("xadd")]
        lines += ["pcmpestriq xmm0, xmm1, 0", "rep stos qword ptr es:[rdi], rax", "lea rax, [eip + 8]"]
    else:
        lines += ["ljmp 8:0x1000", "pusha", "popaw", "aam", "mov eax, [bx + si + 2]", "lcall [eax]", "iret"]
    expected = gnu(target, lines, tmp_path)
    assert [line for line, code in zip(lines, expected, strict=True) if not code or ours(target, line) != code] == []


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("vpadd xmm0, xmm1, xmm2", "did you mean .*'vpaddw'"),
        ("push 0x80000000", "does not fit in 32 bits with a sign"),
        ("mov al, 300", "does not fit in 8 bits"),
        ("shl eax, -1", "negative"),
        ("mov qword ptr [rsp + 0x100000008], 1", "does not fit"),
        ("mov eax, [rbx + rsp*2]", "no encoding"),
        ("mov eax, [rbx + ecx]", "of one size"),
        ("mov eax, [rbx - rcx]", "not an address"),
        ("mov ah, sil", "ah, bh, ch and dh"),
        ("inc [rax]", "how much memory"),
        ("add eax, rbx", "its forms are"),
        ("mov eax, 010", "write 10"),
        ("mov eax, count", "neither a register nor a number"),
        ("lock add eax, ebx", "would refuse"),
        ("lock mov [rax], eax", "prefix lock"),
        ("rep", "one line"),
        ("bswap ax", "does not take"),
        ("aaa", "64-bit code"),
        ("jmp 16", "block or a symbol"),
        ("vaddps zmm0{k0}, zmm1, zmm2", "cannot stand"),
        ("vaddps zmm0{z}, zmm1, zmm2", "needs a mask"),
        ("vaddps zmm0, zmm1, [rax]{1to8}", "8 lanes"),
        ("vaddps ymm0, ymm1, ymm2, {rn-sae}", "takes no"),
        ("vmovups [rax]{k1}{z}, zmm0", "would refuse"),
        ("vpgatherdd xmm0, [rax + xmm0], xmm2", "must differ"),
        ("vp2intersectd k1, zmm0, zmm1", "multiple of 2"),
    ],
)
def test_traps_are_refused(text, message):
    with pytest.raises(Error, match=message):
        spasm.encode("x86_64", text)


@both
def test_fuzzed_text_is_refused_or_means_what_gnu_as_says(target, tmp_path):
    rng, bits = random.Random(int(os.environ.get("SEED", 2))), find_target(target).bits
    seeds = [re.findall(r"\w+|.", example(rng, *form, bits)) for form in rng.choices(forms_of(bits), k=800)]
    seeds = [seed for seed in seeds if len(seed) > 2]
    tokens = [token for seed in seeds for token in seed] + [*"[]{}*-+:,()\\\0é", "9" * 30, "rep ", "ah", "xmm31"] * 20
    accepted = {}
    for _ in range(3000):
        line = list(rng.choice(seeds))
        at = rng.randrange(len(line)) if rng.random() < 0.02 else rng.randint(2, len(line) + 1)  # mostly in operands
        line[at : at + rng.randint(0, 2)] = rng.choices(tokens, k=rng.randint(0, 1))
        if code := ours(target, "".join(line)):
            accepted["".join(line)] = code
    judged = {line: code for line, code in zip(accepted, gnu(target, [*accepted], tmp_path), strict=True) if code}
    assert len(judged) > 0.9 * len(accepted) > 200
    assert [line for line, code in judged.items() if accepted[line] != code and not DIFFERENT.match(line)] == []
