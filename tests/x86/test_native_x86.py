"""The bytes of x86 native instructions, against GNU as."""

import os
import random
import re
import subprocess
from contextlib import suppress

import iced_x86 as iced
import pytest

import spasm
from spasm import (
    Error,
)
from spasm.plugins import find_target
from spasm_x86.encoding import aliases
from spasm_x86.encoding.forms import all_forms, kinds_of, size_of
from spasm_x86.encoding.parse import REGISTERS, ROUNDINGS
from toolchain import tool

both = pytest.mark.parametrize("target", ["x86_64", "i386"])
SIZES = {
    1: "byte",
    2: "word",
    4: "dword",
    6: "fword",
    8: "qword",
    10: "tbyte",
    16: "xmmword",
    32: "ymmword",
    64: "zmmword",
}


def gnu(target, lines, folder):
    """What GNU as makes of each line: its bytes, or None for an error or a warning."""
    (folder / "a.s").write_text(".intel_syntax noprefix\n" + "".join(f"{line}\n" for line in lines))
    command = [tool(target, "as"), "-aln", "--listing-lhs-width=5", "a.s"]
    result = subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=60)
    faulted = {int(n) for n in re.findall(r"a\.s:(\d+): ", result.stderr)}
    codes = {int(n): code for n, code in re.findall(r"^ *(\d+) \S{4,} ([0-9A-F ]+)\t", result.stdout, re.M)}
    return [None if n in faulted or n not in codes else bytes.fromhex(codes[n]) for n in range(2, len(lines) + 2)]


def ours(target, text):
    with suppress(Error):
        return spasm.encode(target, text)


def pick(rng, kind, bits, evex=False):
    names = [name for name, register in REGISTERS.items() if register.kind == kind and name != "st"]
    if kind == "R8":
        return rng.choice(names[:8] if bits == 32 else names[:4] + names[8:])
    return rng.choice(
        {"CR": ["cr0", "cr3"], "DR": names[:8], "SEG": ["ds", "fs"]}.get(
            kind, names[: 8 if bits == 32 else 32 if evex else 16]
        )
    )


def address(rng, kind, bits, evex):
    word = f"R{bits}"
    base, index = pick(rng, word, bits), pick(rng, kind[-1] + "MM" if "VSIB" in kind else word, bits, evex)
    offset = rng.choice([0, 1, -128, 127, 128, 256, -4096, 8128, 8192, (1 << 31) - 1, -(1 << 31)])
    shapes = [f"{base} + {index}*{rng.choice('1248')}", f"{index}*8", base, base, "rip" if bits == 64 else "64"]
    shape = shapes[0] if "SIB" in kind or "MIB" in kind else shapes[2] if index[1:] == "sp" else rng.choice(shapes)
    return f"{rng.choice(['', '', '', 'fs:'])}[{shape} + {offset}]" if shape != "64" else "ds:0x1234"


def example(rng, name, form, bits, place=address):
    """A line for a form, with random operands."""
    evex, operands, in_memory = form.encoding == iced.EncodingKind.EVEX, [], False
    for kind in kinds_of(form):
        stem = re.sub("P[13]$", "", kind.partition("_")[0])
        pointer = f"{SIZES[size]} ptr " if (size := size_of(form.memory_size)) in SIZES else ""
        if kind in ("ES_RDI", "SEG_RSI", "SEG_RBX_AL", "SEG_RDI"):
            if kind != "SEG_RDI":
                operands.append(f"{pointer}[{'r' if bits == 64 else 'e'}{kind.split('_')[1][1:].lower()}]")
        elif kind == "MEM_OFFS":
            operands.append(f"{pointer}ds:{0x123456789A if bits == 64 else 0x1234}")
        elif "MEM" in stem or ("_OR_MEM" in kind and rng.random() < 0.5):
            text, in_memory = place(rng, kind, bits, evex), True
            if form.can_broadcast and rng.random() < 0.5:
                lane = size_of(form.broadcast_memory_size)
                pointer, text = f"{SIZES[lane]} ptr ", f"{text}{{1to{size // lane}}}"
            operands.append(pointer + text)
        elif kind.startswith("IMM"):
            top = 1 << int(re.match(r"IMM(\d+)", kind)[1]) - ("SEX" in kind)
            low = -top if "SEX" in kind and not name.startswith("push") else 0
            operands.append("1" if "CONST" in kind else str(rng.choice([low, top - 1, rng.randrange(low, top)])))
        elif kind.startswith("FAR"):
            operands.append("8:0x1234")
        else:
            operands.append(pick(rng, stem, bits, evex) if "_" in kind else kind.lower().replace("st0", "st"))
    if form.require_op_mask_register or (form.can_use_op_mask_register and rng.random() < 0.5):
        zeroing = form.can_use_zeroing_masking and "[" not in operands[0] and ":" not in operands[0]
        operands[0] += f"{{k{rng.randint(1, 7)}}}" + "{z}" * (zeroing and rng.random() < 0.5)
    if not in_memory and (form.can_use_rounding_control or form.can_suppress_all_exceptions) and rng.random() < 0.5:
        mark = rng.choice(ROUNDINGS) if form.can_use_rounding_control else "sae"
        operands.insert(len(operands) - operands[-1].isdigit(), f"{{{mark}}}")
    lock = "lock " * (form.can_use_lock_prefix and "ptr" in "".join(operands[:1]) and rng.random() < 0.5)
    return f"{lock}{name} {', '.join(operands)}".strip()


def forms_of(bits):
    return [
        (name, form)
        for name, forms in all_forms().items()
        for form in forms
        if form.is_available_in_mode(bits) and not any(k.startswith(("BR", "XBEGIN")) for k in kinds_of(form))
    ]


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
