"""Native AArch64: bytes against GNU as, effects against unicorn, and whole functions under qemu."""

import functools
import random
import re
import struct
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest
import unicorn
from unicorn import arm64_const

import spasm
from spasm import array, const, f32, ptr, sig, u8, u16, u32, u64, vec, void
from spasm_arm.a64.assembly import SYNTAX
from spasm_arm.a64.encoding import aliases, extensions
from spasm_arm.a64.encoding.decode import SYSTEM_REGISTERS, decode
from spasm_arm.a64.native import A64Instructions
from spasm_arm.a64.registers import SP, V, X
from spasm_arm.common import facts as flags
from toolchain import C_PRELUDE, clang, gcc, run, run_with_c, tool

MARCH = "-march=armv8.8-a+crypto+sha3+sm4+fp16+fp16fml+memtag+rng+profile+ras+ssbs+predres+tme+sme"
NOT_COVERED = re.compile(
    r"\b([zp]\d|za|zt0|sm(start|stop)|bc\.|(ld|st)64b|t(start|commit|cancel|test)|\w+nxs|brb|stgp|\w+papa|s[01]_)"
)
SVE_ON_INTEGERS = re.compile(r"(rds?vl|adds?[vp]l|(cnt|(sq|uq)?(inc|dec))[bhwd]|cterm..|setffr)\b")


def ours(text):
    try:
        return int.from_bytes(spasm.encode("aarch64", text), "little")
    except spasm.Error:
        return None


def gnu(texts):
    """The word of each text, or None where GNU as rejects it or warns."""
    with tempfile.TemporaryDirectory() as folder:

        def assemble(lines):
            command = [tool("aarch64", "as"), MARCH, "-o", "a.o"]
            return subprocess.run(command, input="\n".join(lines) + "\n", cwd=folder, capture_output=True, text=True)

        messages = re.findall(r":(\d+): (?:Error|Warning): (.*)", assemble(texts).stderr)
        bad = {int(line) - 1 for line, why in messages if not re.search("sequence|should|preceding|previous", why)}
        assert assemble("nop" if n in bad else text for n, text in enumerate(texts)).returncode == 0
        run(tool("aarch64", "objcopy"), "-Obinary", "-j.text", "a.o", cwd=folder)
        words = struct.unpack(f"<{len(texts)}I", Path(folder, "a.o").read_bytes())
    return [None if n in bad else word for n, word in enumerate(words)]


def objdump(words, *options):
    with tempfile.NamedTemporaryFile() as file:
        file.write(struct.pack(f"<{len(words)}I", *words))
        file.flush()
        listing = run(tool("aarch64", "objdump"), "-Dz", "-bbinary", "-maarch64", *options, file.name)
    texts = [" ".join(text.split("//")[0].split()) for text in re.findall(r":\t[0-9a-f]{8} \t(.*)", listing)]
    return [text for text in texts if not re.match(r"\.|(bl?|bc?\.\w+|[ct]bn?z|adrp?) |(ldr|prfm)[^\[]*$", text)]


def covered(texts):
    return [
        text for text in dict.fromkeys(texts) if text and not (NOT_COVERED.search(text) or SVE_ON_INTEGERS.match(text))
    ]


def disagreements(texts):
    return [(text, ours(text), word) for text, word in zip(texts, gnu(texts), strict=True) if ours(text) != word]


def row_words(rng, row, count):
    free = sum(row.field(letter, -1) for letter in row.places if letter not in "01")
    words = (row.field("1", -1) | rng.getrandbits(32) & free for _ in range(40 * count))
    return [word for word in words if decode(word)][:count]


@functools.cache
def sample(tries=40000, each=1, seed=1):
    """Words of as many shapes as chance finds, with some from every row of the table of extensions."""
    rng, shapes = random.Random(seed), {}
    words = [word for row in extensions.ROWS for word in row_words(rng, row, 8 * each)]
    for _ in range(tries):
        word = rng.getrandbits(32) | rng.choice([0, 0, 31, 31 << 5, 31 << 16, 31 << 10])
        word = word & rng.choice([-1, ~0x1F0000, ~0xFC00]) | rng.choice([0, 7 << 25, 1 << 27, 1 << 28])
        if covered([text := decode(word)]):
            shapes.setdefault(re.sub(r"-?(0x\w+|\d+)|(?<=\.)\w+", "", text) + text.split()[0], []).append(word)
    return words + [word for alike in shapes.values() for word in alike[:each]]


def mutated(rng, text):
    pieces = re.findall(r"[\w.]+|.", text)
    at = rng.randrange(len(pieces))
    number = rng.choice([0, 1, 2, 3, 4, 8, 12, 16, 31, 32, 33, 63, 64, 255, 256, 4095, 4096, 1 << 16, 1 << 32, 1 << 64])
    other = rng.choice(
        ["sp", "wsp", "xzr", "wzr", "x31", "w1", "x1", "v16.8h", "d1", "lsl", "eq", "foo", "1.5", "!", "["]
    )
    signed = str(rng.choice([number, number, -number, number + 1, (1 << 32) + number]))
    choices = [signed] * 6 if pieces[at][0].isdigit() else [re.sub(r"\d+", str(number), pieces[at], count=1)]
    pieces[at] = rng.choice([*choices, other, rng.choice(pieces), "", f"{pieces[at]}, lsl #{number}"])
    return "".join(pieces)


# Bytes


def test_every_row_of_the_extensions_agrees_with_gnu_as():
    rng = random.Random(2)
    groups = [row_words(rng, row, 8) for row in extensions.ROWS]
    assert all(groups)
    assert disagreements(covered(objdump([word for group in groups for word in group]))) == []


def test_random_instructions_agree_with_gnu_as():
    texts = covered(objdump(sample()) + objdump(sample()[::4], "-Mno-aliases"))
    assert len({text.split()[0] for text in texts}) > 500
    assert disagreements(texts) == []


SPELLINGS = """
    bne 8; B.CS #-4; cmpp x1, sp; cmp wsp, #4; negs w1, w2, asr #3; ngc x1, x2; mvn w1, w2, ror #1; umnegl x1, w2, w3
    uxtw x1, w2; uxtb x1, w2; sxth x1, w2; mov fp, lr; mov ip0, sp; mov w1, #0xffffffff; mov x1, #-0x10001
    mov sp, #0xff; csetm w1, cc; cneg x1, x2, lt; lslv x1, x2, x3; lsl w1, w2, #0; ror x1, x2, #9; bfc w1, #3, #4
    sbfiz x1, x2, #0, #64; bfxil w1, w2, #31, #1; rev64 x1, x2; add x1, x2, #-4096; cmp w1, #-1; add x1, x2, 010
    bic w1, w2, #1; tbz x1, #3, 8; ret; isb sy; dcps1 #0; irg x1, x2, xzr; staddlh w1, [sp]; ldxr x1, [x2, #0]
    prfm pldl2strm, [x1, #-8]; prfm #6, [x1]; mov v1.8b, v2.8b; ins v1.s[1], w2; dup s1, v2.s[3]; umov x1, v2.d[1]
    not v1.8b, v2.8b; uxtl2 v1.8h, v2.16b; movi v1.16b, #-1; movi v1.2d, #0xff00; fmov d1, #2; fmov h1, #-0.125
    fcmp s1, #0; ldr x1, [x2, #-8]; ldur x1, [x2, #8]; ldrb w1, [x2, x3, lsl #0]; ldr w1, [x2, w3, uxtw #0]
    add x1, sp, x2, uxtx #2; add wsp, w1, w2, uxtw; movz x1, #0, lsl #16; movn w1, #1; orr x1, xzr, #1
    ld1 {v1.4s-v3.4s}, [x1], #48; ld2 { v31.h, v0.h }[7], [sp], x2; hint #34; hint #127; dsb #0; dmb #12; clrex #3
    sys #3, c7, c4, #1, x1; sys #0, c8, c7, #0; sysl x1, #1, c2, c3, #4; mrs x1, S3_0_C15_C2_0; msr s2_0_c0_c2_2, xzr
    msr daifset, #2; msr spsel, #1; tlbi vmalle1; tlbi vae1is, x1; dc civac, x1; at s1e1r, x1; ic iallu; eret
    dc cgvadp, x1; dc cgdvadp, x1; ldraa x1, [x2]!; ldtr x1, [x1, #8]; sttrb w30, [x30]
    clearbhb; dc cvadp, x1; cfp rctx, x1; dvp rctx, x1; cpp rctx, x1; msr allint, #1
    bti c; paciasp; retab; udf #0; adr x1, #-3; ldr x1, 16; stg x1, [x1], #16; str xzr, [sp, #-16]!
"""
REFUSED = """
    ldp x0, x0, [x1]; ldxp w1, w1, [x2]; ldr x0, [x0], #8; stp x0, x1, [x1, #16]!; stxr w1, x1, [x2]; stxr w2, x1, [x2]
    ldraa x1, [x1, #8]!; cpyp [x1]!, [x1]!, x2!; casp x1, x2, x4, x5, [x6]; casp x0, x2, x4, x5, [x6]
    add x0, x1, #4097; add w0, w1, #0x100000001; lsl w0, w1, #32; ubfx w0, w1, #30, #3; tbz w0, #32, 8; and w0, w1, #0
    mov w0, #0x100000001; movz w0, #1, lsl #32; movk x0, #0x10000; ldr x0, [x1, #32768]; ldp x0, x1, [x2, #4]
    ldxr x0, [x1, #8]; ld1 {v0.4s}, [x1, #16]; ld1 {v0.4s}, [x1], #8; ld2 {v0.4s, v2.4s}, [x1]; dup v0.4s, v1.s[4]
    mul v0.8h, v1.8h, v16.h[0]; fmla v0.8h, v1.8h, v16.h[0]; fmov d0, #0.1; fmov h0, #1e9; movi v0.16b, #256
    svc #65536; hint #128; dmb #16; msr spsel, #4; bti c, lsl #0; st1{v0.4s}, [x0]
    msr daifset, #16; msr midr_el1, x0; mrs w0, nzcv; mrs x0, s3_8_c0_c0_0
    tlbi vmalle1, x0; tlbi vae1; dc zva; cset x0, al; add x0, xzr, #1; ldr x0, [xzr]; mov x31, x0; b 2; nop x0
    mov w1, #0x100000003; b.ne #0x100000000; prfm #0x100000008, [x1]; ld2 {v0.b, v1.b}[0], [x18], xzr; sxth x1, x1
    add x0, x1, x2 x3; add x0, x1, x2,; ldadd w0, x1, [x2]; addg x0, x1, #8, #0; aese v0.8b, v1.8b; add x0, x1, #1.0
"""


def listed(texts):
    return [text.strip() for text in re.split("[;\n]", texts.strip())]


def test_every_alias_agrees_with_gnu_as():
    texts = listed(SPELLINGS)
    assert None not in map(ours, texts)
    assert disagreements(texts) == []


def test_what_gnu_as_rejects_is_refused():
    texts = listed(REFUSED)
    assert [text for text, word in zip(texts, gnu(texts), strict=True) if (word, ours(text)) != (None, None)] == []


LLVM_ONLY = {"cmlt v1.4s, v2.4s, v3.4s": "cmgt v1.4s, v3.4s, v2.4s", "fmov s1, #0.0": "fmov s1, wzr"}
LLVM_ONLY |= {"eon x1, x2, #1": "eor x1, x2, #-2", "movi d1, #0000000000000000": "movi d1, #0"}


def test_llvm_spellings():
    assert [*map(ours, LLVM_ONLY)] == gnu([*LLVM_ONLY.values()])


@pytest.mark.parametrize("assembler", [gcc, clang])
def test_text_that_goes_into_assembly_is_read_by_both(assembler, tmp_path):
    texts = [*filter(SYNTAX.understood, [*covered(objdump(sample())), *listed(SPELLINGS), *LLVM_ONLY])]
    texts = [text for text in texts if ours(text) is not None]
    assert len(texts) > 1000
    source = "\n".join([*SYNTAX.preamble, *texts, ""])
    run(*assembler("aarch64"), "-c", "-xassembler", "-", "-o", tmp_path / "a.o", input=source)


def test_system_registers_have_gnu_numbers():
    texts = [text for name in SYSTEM_REGISTERS for text in (f"mrs x3, {name}", f"msr {name}, x3")]
    pairs = [(ours(text), word) for text, word in zip(texts, gnu(texts), strict=True) if word]
    assert sum(word == right for word, right in pairs) > 1400
    assert all(word in (right, None) for word, right in pairs)


def test_fuzzed_text_gives_the_right_bytes_or_an_error(monkeypatch):
    monkeypatch.setattr(
        "spasm_arm.a64.encoding.encode.complaint", lambda *_: ""
    )  # finding the reason takes many more tries
    rng, seeds = random.Random(3), objdump(sample()) + listed(SPELLINGS) * 5
    accepted = [text for text in (mutated(rng, rng.choice(seeds)) for _ in range(3000)) if ours(text) is not None]
    assert len(accepted) > 200
    # Where only LLVM has the spelling, GNU as is asked about the plain one.
    for text, word, plain in zip(accepted, gnu(accepted), gnu([*map(aliases.canonical, accepted)]), strict=True):
        assert ours(text) == (plain if word is None else word), text


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("ldadal x0, x1, [x2]", "did you mean 'ldaddal'"),
        ("mrs x0, tpidr_e0", "did you mean 'tpidr_el0'"),
        ("add z0.s, z1.s, z2.s", "SVE"),
        ("ldr x0, =1", "cannot read"),
        ("add x0, x0, #1/0", "not an expression"),
        ("b elsewhere", "cannot be encoded"),
        ("cbz x0, 0x4000", "give a distance"),
        ("fmov d0, #0x70", "in decimal"),
    ],
)
def test_errors_explain(text, message):
    with pytest.raises(spasm.Error, match=message):
        spasm.encode("aarch64", text)


# Effects

CODE, DATA = 0x1000, 0x100000
NUMBERS = {r: getattr(arm64_const, f"UC_ARM64_REG_{r.name.upper()}") for r in (*X, SP, *V)}


def in_nzcv(some):
    return sum(1 << 31 - n for n, flag in enumerate((flags.N, flags.Z, flags.C, flags.V)) if some & flag)


def check_effects(words):
    """Run each twice, changing all that it claims not to read. Returns the names that ran."""
    rng, ran, native = random.Random(4), set(), A64Instructions()
    cpu = unicorn.Uc(unicorn.UC_ARCH_ARM64, unicorn.UC_MODE_ARM)
    cpu.ctl_set_cpu_model(arm64_const.UC_CPU_ARM64_MAX)
    cpu.mem_map(CODE, 0xFF000)
    cpu.mem_map(DATA, 0x12000)
    cpu.mem_write(CODE, struct.pack(f"<{len(words)}I", *words))
    memory, other_memory, clean = rng.randbytes(0x12000), rng.randbytes(0x12000), cpu.context_save()

    def outcome(at, state, nzcv, contents):
        cpu.context_restore(clean)
        cpu.mem_write(DATA, contents)
        cpu.reg_write(arm64_const.UC_ARM64_REG_NZCV, nzcv)
        cpu.reg_write_batch([(NUMBERS[r], value) for r, value in state.items()])
        cpu.emu_start(at, at + 4, count=1)
        after = dict(zip(NUMBERS, cpu.reg_read_batch(list(NUMBERS.values())), strict=True))
        return after, cpu.reg_read(arm64_const.UC_ARM64_REG_NZCV), cpu.mem_read(DATA, len(memory))

    for n, word in enumerate(words):
        try:
            effects = native.effects(text := decode(word))
        except spasm.Error:
            continue
        if effects.flow != "next" or re.match(r"m(rs|sr)(?!.*nzcv)|sys|wf|at |[di]c |tlbi|ldr\w* [^\[]*$", text):
            continue
        state = {r: rng.getrandbits(8 * r.size) for r in NUMBERS} | {SP: DATA + 0x800}
        if address := re.search(r" \[(?:x(\d+)|sp)(?:, [wx](\d+))?", text):
            state |= {X[int(r)]: value for r, value in zip(address.groups(), (DATA + 0x800, 16), strict=True) if r}
        kept = {*effects.reads, *(r for r, size in effects.writes.items() if not size)}
        other = {r: value if r in kept else rng.getrandbits(8 * r.size) for r, value in state.items()}
        facts, nzcv = effects.facts, rng.getrandbits(4) << 28
        read, written = in_nzcv(facts.flags_read), in_nzcv(facts.flags_written)
        contents = memory if facts.loads or facts.stores else other_memory
        try:
            first, first_flags, stored = outcome(CODE + 4 * n, state, nzcv, memory)
            second, second_flags, other_stored = outcome(CODE + 4 * n, other, nzcv ^ 15 << 28 & ~read, contents)
        except unicorn.UcError:  # an extension that it lacks
            continue
        assert {r for r in NUMBERS if first[r] != state[r]} <= set(effects.writes), text
        assert all(first[r] == second[r] for r in effects.writes), text
        assert stored == (other_stored if effects.stores and facts.stores else memory), text
        assert not (first_flags ^ nzcv) & ~written and not (first_flags ^ second_flags) & written, text
        assert effects.grows in (None, state[SP] - first[SP]), text
        ran.add(text.split()[0])
    return ran


def test_effects_are_what_a_cpu_does():
    assert len(check_effects(sample()[::2])) > 350


def test_flags_are_what_a_cpu_does():
    texts = """adc x1, x2, x3; ngcs x1, x2; bics w1, w2, w3; tst x1, #1; cmn x1, #1; fcmpe d1, #0.0; fjcvtzs w1, d2
        cfinv; axflag; xaflag; setf8 w1; setf16 w1; rmif x1, #3, #5; rmif x1, #3, #10; mrs x1, nzcv; msr nzcv, x1"""
    texts = listed(texts)
    for code in flags.TESTED:
        texts += [f"cset w1, {code}", f"ccmp x1, x2, #5, {code}", f"fcsel d1, d2, d3, {code}"]
    assert len(check_effects([ours(text) for text in texts] * 8)) == len({text.split()[0] for text in texts})


@pytest.mark.parametrize(
    ("text", "reads", "writes", "flow"),
    [
        ("hint #25", "x30 sp", "x30", "next"),
        ("autib1716", "x16 x17", "x17", "next"),
        ("hint #40", "x16", "x16", "next"),
        ("pacia x1, sp", "x1 sp", "x1", "next"),
        ("ldg x1, [x2]", "x1 x2", "x1", "next"),
        ("stxp w1, x2, x3, [x4]", "x2 x3 x4", "x1", "next"),
        ("setp [x1]!, x2!, x3", "x1 x2 x3", "x1 x2", "next"),
        ("cpyfm [x1]!, [x2]!, x3!", "x1 x2 x3", "x1 x2 x3", "next"),
        ("eor v1.16b, v1.16b, v1.16b", "", "q1", "next"),
        ("mrs x1, s3_0_c15_c2_0", "", "x1", "next"),
        ("msr tpidr_el0, x1", "x1", "", "next"),
        ("dc zva, x1", "x1", "", "next"),
        ("svc #0", "", "x0", "system"),
        ("blraa x1, x2", "x1 x2", "x30", "call"),
        ("ret", "x30", "", "return"),
    ],
)
def test_effects_that_unicorn_cannot_show(text, reads, writes, flow):
    effects = A64Instructions().effects(text)
    assert [{r.name for r in found} for found in effects[:2]] == [set(reads.split()), set(writes.split())]
    assert effects.flow == flow


# Whole functions


def passes(B, declarations, body):
    source = f"{C_PRELUDE}{declarations}\nint main(void) {{ {body} }}"
    return run_with_c("aarch64", source, B.finish().elf()).returncode == 0


def test_vectors_spill_cross_calls_and_form_lists():
    B, lanes = spasm.require("aarch64"), vec(u32, 4)
    wreck = B.extern("wreck", sig(void))
    with B.fn("mix", sig(u32, p=ptr(u32), i=u64)) as (p, i):
        copies = [B.var(lanes, B.at(lanes, p, 4)) for _ in range(40)]
        even, odd, total, result = B.var(lanes), B.var(lanes), B.var(lanes, 0), B.var(u32)
        half = B.var(vec(u16, 4))
        B.op.ld2([even, odd], p[i + 1])
        B.op.movi(half, 3)
        B.call(wreck)
        for copy in copies:
            B.op.add(total, total, copy)
        B.op.eor(total, total, even)
        B.op.eor(total, total, even)
        B.op.mla(total, even, odd)
        B.asm("umlal $total, $half, $half.h[$n]\nmov $result, $total[3]", total=total, half=half, n=2, result=result)
        B.op.movi(B.V8, 0)
        B.op.st2([odd, even], p[0])
        B.ret(result)
    clobbers = ", ".join(f'"v{n}"' for n in range(32))
    wrecking = "".join(f"movi v{n}.16b, #7;" for n in range(32))
    declarations = f'u32 mix(u32 *, u64); void wreck(void) {{ __asm__ volatile("{wrecking}" ::: {clobbers}); }}'
    body = """u32 v[12]; for (int i = 0; i < 12; i++) v[i] = i;
        register double kept __asm__("d8") = 1.5; __asm__ volatile("" : "+w"(kept));
        u32 got = mix(v, 1); __asm__ volatile("" : "+w"(kept));
        return !(got == 40 * 4 + 8 * 9 + 9 && v[0] == 3 && v[7] == 8 && kept == 1.5);"""
    assert passes(B, declarations, body)


def test_atomics_flags_and_memory_under_spilling():
    B = spasm.require("aarch64")
    counter = B.data("counter", array(u64, 4), [0, 5, 6, 7])
    with B.fn("work", sig(u64, p=ptr(u64), n=u64)) as (p, n):
        crowd = [B.var(u64, n) for _ in range(40)]
        far, old, failed = B.local(array(u64, 9000)), B.var(u64), B.var(u32)
        with B.blk() as retry:
            B.op.ldxr(old, p[1])
            B.op.add(old, old, n)
            B.op.stxr(failed, old, p[1])
            B.op.cbnz(failed, retry)
        B.op.ldaddal(n, old, counter[n])
        B.op.str(old, far[8000])
        B.op.stp(n, n, far[8001])
        low, high = B.var(u64, 10), B.var(u64, 22)
        B.op.casp(low, high, crowd[0], old, p[0])
        B.op.cmp(n, 2)
        for value in crowd:
            B.op.cinc(value, value, "eq")
        B.op.ldr(old, far[8000])
        for value in [*crowd, far[8002], high]:
            B.add(old, value)
        B.ret(old)
    body = """_Alignas(16) u64 v[2] = {10, 20};
        return !(work(v, 2) == 6 + 120 + 2 + 22 && v[0] == 2 && v[1] == 6 && counter[2] == 8);"""
    assert passes(B, "u64 work(u64 *, u64); extern u64 counter[4];", body)


def test_branches_symbols_and_system_calls():
    B = spasm.require("aarch64")
    B.data("seven", u32, 7, export=False)
    B.extern("twice", sig(u64, x=u64))
    with B.fn("route", sig(u64, n=u64)) as (n,):
        address, total = B.var(ptr(u32)), B.var(u64, 0)
        with B.blk() as long:
            B.op.tbnz(n, 0, long.end)
            B.op.cmp(n, 2)
            B.asm("BEQ $end", end=long.end)
            B.raw(bytes.fromhex("1f2003d5") * 9000)
            B.add(total, 100)
        with B.blk() as skipped:
            B.op.adr(address, skipped.end)
            B.op.br(address)
        B.asm("adrp $a, $s\nadd $a, $a, :lo12:$s", a=address, s=B.addr("seven"))
        B.add(total, address[0])
        B.op.mov(address, B.addr("seven"))
        B.mv(B.X0, address[0])
        B.op.bl("twice")
        B.add(total, B.X0)
        B.mv(B.X8, 57)  # close
        B.mv(B.X0, -1)
        B.op.svc(0)
        B.add(total, B.X0)
        B.ret(total)
    declarations = "u64 route(u64); u64 twice(u64 x) { return 2 * x; }"
    assert passes(B, declarations, "return !(route(1) == 12 && route(2) == 12 && route(4) == 112);")


def test_lists_cost_no_copies():
    B = spasm.require("aarch64")
    with B.fn("f", sig(void, p=ptr(u8))) as (p,):
        a, b, c, d = (B.var(vec(u8, 16), 0) for _ in range(4))
        B.op.ld2([a, b], p[0])
        B.op.tbl(c, [a, b], a)
        B.op.tbl(d, [a, b], b)
        B.op.add(B.V31, a, b)
        B.op.st2([c, d], p[0])
    assert not re.search(r"\bmov |\bsp\b", B.finish().listing())


def test_lists_in_any_order():
    B, rng, lanes = spasm.require("aarch64"), random.Random(5), vec(u32, 4)
    orders = [rng.sample(range(24), rng.randint(2, 4)) for _ in range(60)]
    with B.fn("shuffle", sig(void, p=ptr(lanes), to=ptr(lanes))) as (p, to):
        values = [B.var(lanes) for _ in range(24)]
        for at in range(0, 24, 3):
            B.op.ld1(values[at : at + 3], p[at])
        for n, order in enumerate(orders):
            B.op.st1([values[at] for at in order], to[4 * n])
    checks = " && ".join(f"to[{16 * n + 4 * k}] == {4 * at}" for n, o in enumerate(orders) for k, at in enumerate(o))
    body = f"static u32 p[96], to[960]; for (int i = 0; i < 96; i++) p[i] = i; shuffle(p, to); return !({checks});"
    assert passes(B, "void shuffle(u32 *, u32 *);", body)


def test_views():
    B = spasm.require("aarch64")
    with B.fn("f", sig(void, p=ptr(u8), n=u32, x=f32)) as (p, n, x):
        v = B.var(vec(u16, 8), 0)
        B.op.fmov(x, 1.5)
        B.op.ldr(v, p[16])
        B.op.orr(v, 1)
        B.op.fmov(B.D3, B.X5)
        B.op.fcvt(B.H3, x)
        B.asm("addv ${v:b}, $v.16b\nsxtw ${n:x}, $n\ncnt ${v:8b}, $x.8b", v=v, n=n, x=x)
    listing = re.sub(r"\b([a-z])\d+", r"\1", B.finish().listing())
    for text in listed("fmov s, #1.5; ldr q, [x, #16]; orr v.8h, #1; fmov d, x; fcvt h, s; addv b, v.16b; sxtw x, w"):
        assert text in listing


@pytest.mark.parametrize(
    ("write", "message"),
    [
        (lambda B, p, n, v: B.op.str(n, p[0]), "const"),
        (lambda B, p, n, v: B.op.ldr(n, p[0], 8), "nothing may follow"),
        (lambda B, p, n, v: B.op.ld2([v, v], p[0]), "twice"),
        (lambda B, p, n, v: B.op.ld3([B.V0, v, B.V5], p[0]), "consecutive"),
        (lambda B, p, n, v: B.op.b(8), "needs a block"),
        (lambda B, p, n, v: B.asm("mov ${n}0, #1", n=n), "runs into"),
        (lambda B, p, n, v: B.asm("mov ${n:q}, #1", n=n), "no view"),
        (lambda B, p, n, v: B.var(vec(u8, 32), 0), "8 or 16"),
    ],
)
def test_mistakes(write, message):
    B = spasm.require("aarch64")
    with pytest.raises(spasm.Error, match=message):
        with B.fn("f", sig(void, p=ptr(const(u64)), n=u64)) as (p, n):
            write(B, p, n, B.var(vec(u8, 16), 0))
        B.finish()


def test_portable_code_needs_no_decoder():
    script = "import spasm, sys; B = spasm.require('aarch64'); B.fn('f', regs='X0'); B.ret(); B.done(); B.finish()"
    assert run(sys.executable, "-c", f"{script}; print('capstone' in sys.modules)") == "False\n"
