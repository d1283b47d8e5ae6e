"""x86 native instructions: bytes against GNU as, effects against this CPU, and whole functions against C."""

import ctypes
import multiprocessing
import os
import platform
import random
import re
import subprocess
from contextlib import suppress
from pathlib import Path

import iced_x86 as iced
import pytest

import spasm
from spasm import (
    Error,
    array,
    bool_,
    const,
    f32,
    f64,
    i16,
    i64,
    isize,
    ptr,
    sig,
    struct,
    u8,
    u32,
    u64,
    usize,
    vec,
    void,
)
from spasm.plugins import find_target
from spasm_x86 import aliases
from spasm_x86.forms import all_forms, kinds_of, size_of
from spasm_x86.parse import REGISTERS, ROUNDINGS
from toolchain import C_PRELUDE, gcc, run, run_with_c, tool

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


# Effects. Each instruction runs twice on this CPU, from states that agree only in what it is said to read.

NOT_RUN = re.compile(
    r"f.*|e?mms|rd(tsc|rand|seed|pid|pmc|pru).*|wr.*|x(save|rstor|abort|end).*|v?ldmxcsr|std|l[fgs]s|[ls]ldt|s[gi]dt|str|"
    r"u?m(wait|onitor).*|tpause|cpuid|bt[src]?|.*tile.*|[rw].*ssp.*|enqcmds?|clzero|l(ar|sl)|senduipi|smsw"
)


def this_cpu_has(*features):
    info = Path("/proc/cpuinfo")
    return platform.machine() == "x86_64" and info.exists() and set(features) <= set(info.read_text().split())


def run_twice(lines, folder, pipe):
    registers = [
        r for r in dict.fromkeys(v.register for v in find_target("x86_64").registers.values()) if r.name != "rsp"
    ]
    library = ctypes.CDLL(str(folder / "run.so"))
    state, memory = ctypes.create_string_buffer(64 * len(registers) + 8), ctypes.create_string_buffer(1024)
    middle = (ctypes.addressof(memory) + 512 & -64).to_bytes(8, "little")
    rng, native, ran, faults = random.Random(3), find_target("x86_64").native, 0, []
    for line in lines:
        effects, ins = native.effects(line), native.decoded(line)
        used = iced.InstructionInfoFactory().info(ins).used_memory()
        fixed = {iced.RegisterExt.full_register(m.base): middle for m in used}
        fixed |= {iced.RegisterExt.full_register(m.index): bytes(64) for m in used if m.vsib_size}
        first = {
            r: fixed.get(getattr(iced.Register, r.names.get("z", r.name).upper())) or rng.randbytes(64)
            for r in registers
        }
        second, contents, results = {}, rng.randbytes(1024), []
        for r in registers:
            new = effects.writes.get(r, 64)
            second[r] = first[r] if r in effects.reads else rng.randbytes(new) + first[r][new:]
        for start in (first, second):
            state.raw, memory.raw = b"".join(start[r].ljust(64, b"\0") for r in registers), contents
            if library.attempt(native.encode(line), len(native.encode(line)), state):
                break
            raw = state.raw
            end = {r: raw[64 * n :][: 64 if r.bank == "float" else 8] for n, r in enumerate(registers)}
            faults += [
                f"{line} changes {r}" for r in registers if r not in effects.writes and not start[r].startswith(end[r])
            ]
            results.append(([end[r] for r in effects.writes if r in end], memory.raw, raw[-8:]))
        else:
            ran += 1
            faults += [f"{line} reads more"] * (results[0] != results[1])
    pipe.send((ran, faults))


RUNNER = r"""
#include <setjmp.h>
#include <signal.h>
#include <string.h>
#include <sys/mman.h>
static sigjmp_buf back;
static void fault(int number) { siglongjmp(back, number); }
static const char before[] = {%s}, after[] = {%s};
int attempt(const char *code, int size, void *state) {
    static char *page;
    if (!page) {
        page = mmap(0, 4096, 7, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
        for (int n = SIGILL; n <= SIGSEGV; n++) sigaction(n, &(struct sigaction){.sa_handler = fault}, 0);
    }
    if (sigsetjmp(back, 1)) return 1;
    memcpy(mempcpy(mempcpy(page, before, sizeof before), code, size), after, sizeof after);
    ((void (*)(void *))page)(state);
    return 0;
}
"""


@pytest.mark.skipif(not this_cpu_has("avx512bw", "avx512vl"), reason="this CPU lacks AVX-512")
def test_effects_are_what_this_cpu_does(tmp_path):
    rng, target = random.Random(int(os.environ.get("SEED", 4))), find_target("x86_64")
    registers = [r for r in dict.fromkeys(view.register for view in target.registers.values()) if r.name != "rsp"]
    moves = {"int": "mov", "float": "vmovups", "mask": "kmovq"}
    places = [(moves[r.bank], r.names.get("z", r.name), f"[rdi + {64 * n}]") for n, r in enumerate(registers)]
    places.sort(key=lambda place: place[1] == "rdi")
    saved = [r.name for r in target.callee_saved]
    before = [
        *(f"push {name}" for name in saved),
        "push rdi",
        *(f"{m} {r}, {at}" for m, r, at in places),
        "cmp esp, esp",
    ]
    after = ["xchg rdi, [rsp]", *(f"{m} {at}, {r}" for m, r, at in places[:-1]), f"pop {places[-1][2]}"]
    after += [f"set{flag} [rdi + {64 * len(registers) + n}]" for n, flag in enumerate("cz")]
    after += [*(f"pop {name}" for name in reversed(saved)), "emms", "vzeroupper", "ret"]
    source = RUNNER % tuple(",".join(map(str, b"".join(gnu("x86_64", part, tmp_path)))) for part in (before, after))
    run(*gcc("x86_64"), "-D_GNU_SOURCE", "-shared", "-fPIC", "-xc", "-", "-o", tmp_path / "run.so", input=source)

    def place(rng, kind, bits, evex):
        return f"[r9 + {pick(rng, kind[-1] + 'MM', 64, evex)}]" if "VSIB" in kind else "[r9]"

    lines = [
        example(rng, name, form, 64, place)
        for name, form in forms_of(64)
        if not (NOT_RUN.fullmatch(name) or form.is_privileged or form.is_stack_instruction)
    ]
    lines += [f"{name} ecx, ecx" for name in ("xor", "sub", "sbb", "and")] + ["vpternlogd zmm1, zmm2, zmm3, 255"]
    lines += [f"{name} xmm1, xmm1" for name in ("pxor", "pandn", "pcmpeqd", "pcmpgtb", "psubusb", "xorps", "subps")]
    lines += ["kxnorw k1, k2, k2", "vpcmpeqb k1{k2}, zmm1, zmm1", "vpxord zmm1{k1}, zmm1, zmm1", "cvtss2sd xmm1, xmm1"]
    lines = [
        line for line in lines if not re.search(r"\b([er]?spl?|[dfg]s|vzeroupper)\b", line) and ours("x86_64", line)
    ]
    lines = [line for line in lines if target.native.effects(line).flow == "next"]
    context = multiprocessing.get_context("fork")
    receiver, sender = context.Pipe(duplex=False)
    child = context.Process(target=run_twice, args=(lines, tmp_path, sender))
    child.start()
    sender.close()
    ran, faults = receiver.recv()
    child.join()
    assert faults == [] and ran > len(lines) / 2


@pytest.mark.parametrize(
    ("text", "reads", "writes", "flow"),
    [
        ("cpuid", "rax rcx", "rax rbx rcx rdx", "next"),
        ("syscall", "", "r11 rax rcx", "system"),
        ("int 0x80", "", "rax", "system"),
        ("rdtscp", "", "rax rcx rdx", "next"),
        ("wrmsr", "rax rcx rdx", "", "next"),
        ("rep stosb", "rax rcx rdi", "rcx rdi", "next"),
        ("pcmpeqd xmm1, xmm1", "", "xmm1", "next"),
        ("cvtsi2sd xmm1, eax", "rax", "xmm1", "next"),
        ("insertq xmm4, xmm6, 8, 0", "xmm4 xmm6", "xmm4", "next"),
        ("jmp rax", "rax", "", "jump"),
    ],
)
def test_effects_by_the_manual(text, reads, writes, flow):
    effects = find_target("x86_64").native.effects(text)
    names = [" ".join(sorted(register.name for register in found)) for found in effects[:2]]
    assert (*names, effects.flow) == (reads, writes, flow)


# Whole functions


def check(target, B, declarations, condition):
    """Run under qemu, and see that GNU as takes the text."""
    obj = B.finish()
    source = f"{C_PRELUDE}{declarations}; int main(void) {{ return !({condition}); }}"
    assert run_with_c(target, source, obj.elf()).returncode == 0
    run(tool(target, "as"), "-o", os.devnull, input=obj.assembly())
    return obj


@both
def test_fixed_registers_and_flags_under_spilling(target):
    B = spasm.require(target)
    row = struct("row", a=u32, rest=array(u32, 6))
    with B.fn("f", sig(u32, p=ptr(row), i=usize, n=u8)) as (p, i, n):
        kept = [B.var(u32, k) for k in range(20)]
        total, flag, wide = B.var(u32, -1), B.var(u8), B.local(vec(u32, 8))
        B.op.add(total, 1)
        B.asm("mov dword ptr $m, 0", m=wide)
        for value in kept:
            B.op.adc(total, value)  # 1 + 190
        B.op.stc()
        B.op.adc(total, p[i].a)  # + 1 + 8
        B.op.shl(total, n)
        B.op.stc()
        B.op.setc(flag)
        B.op.lock_xadd(p[0].a, kept[5])
        B.mv(B.EAX, 0x300)
        B.op.add(flag, B.AH)
        B.add(total, flag)
        B.add(total, kept[5])
        B.ret(total)
    check(target, B, "u32 f(u32 *, usize, u8), v[14] = {7, [7] = 8}", "f(v, 1, 2) == 800 + 4 + 7 && v[0] == 12")


@both
def test_blocks_and_symbols(target):
    B = spasm.require(target)
    counter, theirs = B.data("counter", u32, 5, export=False), B.extern("theirs", u32)
    bump = B.extern("bump", sig(void))
    with B.fn("f", sig(u32)):
        total, place = B.var(u32, 0), B.var(usize)
        B.mv(B.CX, 3)
        with B.blk() as again:
            B.op.add(total, counter)
            B.op.loop(again)
        with B.blk() as far:
            B.op.cmp(total, 15)
            B.op.jz(far.end)
            for _ in range(100):
                B.op.inc(total)
        with B.blk() as skipped:
            B.op.lea(place, skipped.end)
            B.op.jmp(place)
        B.op.add(counter, 0x1A2B3C4D)
        B.op.call(bump)
        B.op.add(total, theirs)
        B.op.lea(place, counter)
        B.asm("add $total, [$place]", total=total, place=place)
        B.ret(total)
    with B.fn("g", sig(void)):
        B.asm("jmp f")
    check(target, B, "u32 g(void), theirs; void bump(void) { theirs = 100; }", "g() == 15 + 100 + 5 + 0x1A2B3C4D")


@both
@pytest.mark.parametrize("lanes", [4, 8])
def test_vectors_survive_spills_calls_and_vzeroupper(target, lanes):
    B = spasm.require(target)
    V = vec(u32, lanes)
    with B.fn("other", regs="AX"):
        B.op.pxor(B.XMM3, B.XMM3)
        B.ret()
    with B.fn("f", sig(f32, p=ptr(u32), x=f32)) as (p, x):
        copies, total = [B.var(V, B.at(V, p)) for _ in range(20)], B.var(V, 0)
        B.call("other", 0)
        if lanes == 8:
            B.op.vzeroupper()
        for copy in copies:
            B.op.paddd(total, copy) if lanes == 4 else B.op.vpaddd(total, total, copy)
        if lanes == 4:
            ones = B.var(V)
            B.op.pcmpeqd(ones, ones)
            B.op.blendvps(copies[0], total, ones)
            B.mv(total, copies[0])
        else:
            B.mv(B.YMM1, total)
            B.mv(B.YMM2, B.YMM1)
            B.op.vpmaxud(total, B.YMM2, p[0])
        B.mv(B.at(V, p), total)
        B.sqrt(x)
        B.sub(x, 1.0)
        B.ret(x)
    declarations = "f32 f(u32 *, f32); u32 v[9] = {0, 1, 2, 3, 4, 5, 6, 7, 8}"
    obj = check(target, B, declarations, f"f(v + 1, 9) == 2 && v[1] == 20 && v[{lanes}] == {20 * lanes}")
    assert ("vsubss" in obj.listing()) == (lanes == 8)


@pytest.mark.skipif(not this_cpu_has("avx512bw", "avx512vl"), reason="this CPU lacks AVX-512")
def test_masks_and_all_32_vectors(tmp_path):
    B = spasm.require("x86_64")
    V, M = vec(u32, 16), vec(bool_, 16)
    with B.fn("f", sig(void, p=ptr(u32))) as (p,):
        copies, masks = [B.var(V, B.at(V, p)) for _ in range(40)], [B.var(M) for _ in range(12)]
        total, low, every, picked = B.var(V, 0), B.var(vec(u32, 8)), B.var(M, 0), B.var(V)
        for n, mask in enumerate(masks):
            B.op.vpcmpud(mask, copies[n], p[n], ["1to16"], 6)
        for n, copy in enumerate(copies):
            B.op.vpaddd(total, [masks[n % 12]], total, copy)
        B.asm("vpand $low, ${a:y}, ${a:y}", low=low, a=copies[0])  # which has no form for ymm16
        B.op.kxnorw(every, every, every)
        B.asm("vpgatherdd $d{$k}, [$p + $i*4]", d=picked, k=every, p=p, i=copies[1])
        B.op.vpaddd(total, total, picked)
        B.mv(B.at(V, p), total)
        B.mv(B.at(vec(u32, 8), p, 64), low)
    obj, values = B.finish(), (ctypes.c_uint32 * 24)(*range(16))
    (tmp_path / "f.o").write_bytes(obj.elf())
    run(*gcc("x86_64"), "-shared", "f.o", "-o", "f.so", cwd=tmp_path)
    ctypes.CDLL(str(tmp_path / "f.so")).f(values)
    assert [*values] == [x + x * sum(x > n % 12 for n in range(40)) for x in range(16)] + [*range(8)]
    assert "zmm31" in obj.listing()


@both
def test_the_selectors_own_text_is_encoded_rightly(target):
    """keystone takes it unchecked, so here the strict encoder checks it."""
    B = spasm.require(target)
    with B.fn("f", sig(void, p=ptr(u8), i=isize)) as (p, i):
        for T in (u8, i16, u32, i64, f32, f64):
            x = B.var(T, B.at(T, p, i))
            for offset in (0, -128, 128, (1 << 30) - 1, -(1 << 31)):
                for op in (B.add, B.mul, B.div, B.min, B.mv):
                    op(x, B.at(T, p, offset))
                    op(B.at(T, p, offset), x, 100) if op != B.mv else op(B.at(T, p, offset), -1 if u8 != T else 255)
    rows = re.findall(r"^  \w{4}  ((?:\w\w )+) +([a-z][^|\n]*)(?:.*\n {8}((?:\w\w )+))?", B.finish().listing(), re.M)
    lines = {text.strip(): bytes.fromhex(code + more) for code, text, more in rows if not text.startswith("j")}
    assert len(lines) > 200
    assert [text for text, code in lines.items() if spasm.encode(target, text) != code] == []


@pytest.mark.parametrize(
    ("write", "message"),
    [
        (lambda B, p: B.op.add(B.var(u64, 0), p[0]), "4 bytes of memory"),
        (lambda B, p: B.op.addsd(B.var(f64, 0), p[0]), "takes 8 bytes of memory here"),
        (lambda B, p: B.op.inc(p[0]), "const"),
        (lambda B, p: B.op.add(B.var(u32), 1), "before anything writes it"),
        (lambda B, p: B.asm("inc ${p:y}", p=p), "no view 'y'"),
        (lambda B, p: B.op.mov(p, 1.5), "put it in a variable"),
        (lambda B, p: B.var(vec(u8, 128), 0), "no register"),
        (lambda B, p: B.op.vp2intersectd(B.var(vec(bool_, 16)), B.ZMM0, B.ZMM1), "several registers"),
    ],
)
def test_mistakes_name_their_line(write, message):
    B = spasm.require("x86_64")
    with pytest.raises(Error, match=message) as caught:
        with B.fn("f", sig(void, p=ptr(const(u32)))) as (p,):
            write(B, p)
        B.finish()
    assert "lambda B, p" in str(caught.value)
