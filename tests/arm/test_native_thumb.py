"""Native instructions on armv7m: bytes against GNU as, and programs in `Machine`."""

import random
import re
from contextlib import suppress

import pytest

import spasm
from arm_effects import check_effects
from arm_samples import instance, mutate
from assemblers import gnu_as
from spasm import array, const, ptr, sig, u8, u32, void
from spasm.plugins import find_target
from spasm_arm.a32.encoding.forms import FORMS
from spasm_arm.a32.registers import SP, R
from spasm_arm.thumb.encoding.encode import BORROWED, NEVER_IN_BLOCK
from spasm_arm.thumb.encoding.forms import ENCODINGS
from spasm_arm.thumb.encoding.operands import OPTIONS, PART, SPECIAL
from toolchain import run, tool

NATIVE = find_target("armv7m").native


def gnu(texts):
    """The bytes of each text, or None. "; " parts the instructions of one."""
    return dict.fromkeys(texts) | gnu_as("armv7m", texts)


def ours(text):
    try:
        return spasm.encode("armv7m", text.replace("; ", "\n"))
    except spasm.Error:
        return None


def operands(rng, encoding):
    """Random operands for a row. They favour its limits, and may go beyond them."""
    pick, n, chosen = rng.choice, rng.randrange, {}

    def edge(low, high):
        return pick([low, high, high + 1, rng.randint(low, high), rng.randint(low, high), min(high, low + n(9))])

    def constant():
        return pick([n(256), n(256) << n(25), n(256) * pick([0x10001, 0x1000100, 0x1010101])])

    def some(among):
        return "{" + ", ".join(f"r{k}" for k in sorted(rng.sample(among, n(1, 6)))) + "}"

    def to(bits):
        return f".{4 + 2 * edge(-(1 << bits - 1), (1 << bits - 1) - 1):+}"

    named = {
        "const": lambda: f"#{constant():#x}",
        "negated": lambda: f"#{-constant()}",
        "inverted": lambda: f"#{~constant() % 2**32}",
        "half": lambda: f"#{edge(0, 65535)}",
        "left": lambda: f"#{edge(1, 31)}",
        "right": lambda: f"#{edge(1, 32)}",
        "width": lambda: f"#{edge(1, 32)}",
        "shift": lambda: pick(["", ", rrx", *(f", {name} #{edge(0, 31)}" for name in ("lsl", "lsr", "asr", "ror"))]),
        "!": lambda: pick(["", "!"]),
        "list": lambda: some(range(8 if len(encoding.bits) == 16 else 16)),
        "reloaded": lambda: some(range(8)),
        "pushed": lambda: some([*range(8), 14]),
        "popped": lambda: some([*range(8), 15]),
        "to": lambda: to(encoding.bits.count("i")),
        "ahead": lambda: f".+{2 * edge(2, 65)}",
        "further": lambda: to(20),
        "furthest": lambda: to(24),
        "masks": lambda: pick(["i", "f", "if"]),
        "special": lambda: pick([*SPECIAL]),
        "written": lambda: pick([*SPECIAL, "apsr_nzcvq", "APSR_g", "apsr_nzcvqg", "xpsr_nzcvq", "iapsr_g"]),
        "barrier": lambda: pick([*OPTIONS, f"#{n(16)}"]),
    }

    def part(found):
        name, sign, letter, step, bias, register = found.groups()
        if name:
            return named[name]()
        if register:
            field = register[0].lower()
            among = 8 if encoding.bits.count(field) == 3 else pick([8, 16, 16])
            return chosen.setdefault(field, f"r{n(among)}")
        value = edge(0, (1 << encoding.bits.count(letter)) - 1) * int(step or 1) + int(bias or 0)
        return f"#{value * pick({'': [1], '-': [-1], '+': [1, -1]}[sign])}"

    return ", ".join(PART.sub(part, word.replace(",", ", ").replace("_", " ")) for word in encoding.operands)


def written(rng, name, encoding):
    condition = rng.choice(["eq", "ne", "cs", "lo", "mi", "vs", "hi", "ge", "le"])
    in_block = rng.random() < 0.3 and name not in NEVER_IN_BLOCK if encoding.in_block is None else encoding.in_block
    rest = rng.choice(["", "", ".n" if len(encoding.bits) == 16 else ".w"]) + " " + operands(rng, encoding)
    if "c" in encoding.bits:
        return f"{name}{condition}{rest}"
    return (f"it {condition}; {name}{condition}{rest}" if in_block else name + rest).strip()


@pytest.fixture(scope="module")
def samples():
    """Some accepted texts for each row of the table, and for each form of the FPU and the coprocessors."""
    rng, found = random.Random(1), {}
    for name, encodings in ENCODINGS.items():
        for encoding in encodings:
            texts = (written(rng, name, encoding) for _ in range(200))
            accepted = ((text, code) for text in texts if (code := ours(text)))
            some = dict(pair for _, pair in zip(range(3), accepted, strict=False))
            assert some, (name, encoding)
            found |= some
    for name in filter(BORROWED.fullmatch, FORMS):
        for form in FORMS[name]:
            for _ in range(0 if "q" in form.kinds else 8 if form.conditional or form.types[-3:-2] == "f" else 1):
                text = instance(rng, name, form)
                condition = text.split()[0].partition(".")[0][len(name) :]
                text = f"it {condition}; {text}" if condition else text
                if code := ours(text):
                    found[text] = code
    return found


def differences(codes):
    theirs = gnu(codes)
    return {
        text: (code.hex(), theirs[text] and theirs[text].hex()) for text, code in codes.items() if code != theirs[text]
    }


def test_every_form_matches_gnu_as(samples):
    assert {"vfma.f32", "vcvtb.f16.f32", "vsqrt.f64", "vmrs", "mcr2"} <= {text.split()[0] for text in samples}
    assert differences(samples) == {}


def listed(texts):
    return [text.strip() for text in re.split("[|\n]", texts) if text.strip()]


SPELLINGS = listed("""
    ADD R0, SL, FP | add r0, #1 | adds r0, #1 | adds r0, r0, #7 | adds r0, r1 | add r0, r1 | add r0, sp | add sp, #8
    add r0, sp, r0 | add sp, r0 | add r0, pc | sub sp, #512 | sub sp, sp, r0 | add r0, r1, #-1 | adds r0, #-2
    add r0, r1, #4095 | add r0, r1, #-4095 | add r8, pc, #8 | sub r0, pc, #8 | mov r0, #-1 | mov r0, #0x1234
    mov sp, r0 | ldrexb r0, [r1]
    movs r0, r1 | movs r8, r1 | mov r0, r1, lsl #2 | movs r0, r0, asr r2 | mov r0, r1, rrx | lsls r0, #3 | negs r0, r1
    neg r0, r1 | muls r0, r1 | mul r0, r1 | ands r0, r1, r0 | orr r0, #-256 | cmp r0, #-2 | cmp r8, r0 | cpy r0, r1
    push {r4} | push {r8} | pop {pc} | push {r4-r7, lr} | push.w {r4, lr} | stmfd sp!, {r0, r1} | ldmfd sp!, {r0, pc}
    ldmia r0, {r0, r1} | ldmia r0, {r1, r2} | stmia r0!, {r0, r1} | ldr r0, [r1] | ldr.w r0, [r1] | ldr r0, [pc, #-8]
    ldrd r0, [r2] | ldrd r1, r7, [r2] | ldrex r0, [r1] | ldr r0, [r1, r2, lsl #0] | tbb [pc, r0] | tbh [pc, r0, lsl #1]
    dmb | isb | dsb #15 | udf | bkpt | bkpt 0xab | svc 0 | b . | beq . | bal . | cpsid i | mrs r0, PSP | msr CONTROL, r0
    vpush {s16-s31} | vpop {d8} | vldmia r0!, {s16-s31} | vmov s0, s1 | vmov.f32 s0, #2 | vmrs APSR_nzcv, fpscr
    vldr.32 s0, [r0, #-4] | vmov r0, r1, d0 | vmov.32 d0[1], r0 | vcmp.f32 s0, #0.0 | vmsr fpscr, r0 | it eq; bxeq lr
    ite eq; moveq r0, #1; movne r0, #0 | itete hi; addhi r0, r1; addsls r0, r1; vmovhi.f32 s0, s1; popls {r4, pc}
    ittt cc; ldrlo r0, [r1]; cmpcc r0, #1; blcc .+64 | itee gt; movgt r0, r1; lslle r0, r1, #1; ble .-2048
""")
REFUSED = listed("""
    addeq r0, r1, r2 | bleq .+8 | vaddeq.f32 s0, s1, s2 | it eq | it eq; add r0, r1 | it eq; addne r0, r1 | it al; nop
    itt eq; beq .+8; nopeq | itt eq; popeq {pc}; nopeq | it eq; it eq | it eq; cbzeq r0, .+8 | it eq; cpsideq i
    it eq; vseleqeq.f32 s0, s1, s2 | it eq; mulseq r0, r1, r0 | it eq; addseq.n r0, #1 | add.n r0, #1
    movs.n r8, #1 | it eq; lsleq r0, r1, #0 | ldm r0, {sp}
    mrs r0, cpsr | msr cpsr_f, r0 | msr spsr, r0 | mrs sp, msp | mrs r0, msplim | cpsid a | cps #19 | setend be | eret
    rsc r0, r1, r2 | swp r0, r1, [r2] | ldrexd r0, r1, [r2] | ldmib r0, {r1, r2} | ldm r0, {r1, r2}^ | smc #0
    pldw [r0]
    lda r0, [r1] | crc32b r0, r1, r2 | blx .+8 | subs pc, lr, #4 | movs pc, lr | add r0, r1, r2, lsl r3 | dmb ishld
    vadd.i32 d0, d1, d2 | vadd.f32 q0, q1, q2 | vadd.f64 d16, d0, d0 | vld1.8 {d0}, [r0] | vdup.32 d0, r0
    vmov.8 d0[0], r0 | vmrs r0, fpexc | vmov s0, sp | vstr s0, [pc] | ldr r0, [r1, -r2] | ldr r0, [r1], r2
    ldr r0, [r1, #-256] | ldr r0, [r0], #4 | ldrb pc, [r0] | str r0, [pc] | ldrd r0, r0, [r1] | strex r0, r0, [r1]
    push {sp} | push {r0, pc} | pop {lr, pc} | ldm r0!, {r0, r1} | stm.w r0!, {r0, r1} | and r0, sp, #1
    add sp, r0, #1 | ldrexb r0, [r1, #4]
    cbz r8, .+8 | cbz r0, .+2 | cbz r0, .+132 | b.n .+4096 | svc #256 | mov r0, #0x12345 | ldr r0, =1 | muls r0, r1, r2
    umull r0, r0, r1, r2 | ubfx r0, r1, #16, #17 | tbb [r0, sp] | add.x r0, r1 | add. r0, r1 | bx.w lr
""")


def test_other_spellings_match_gnu_as():
    assert differences({text: spasm.encode("armv7m", text.replace("; ", "\n")) for text in SPELLINGS}) == {}


def test_bad_instructions_are_refused():
    assert [text for text in REFUSED if ours(text)] == []


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("addeq r0, r1", "put `it eq` before it"),
        ("ite eq\n moveq r0, #1", "1 more native instruction"),
        ("ldrh r0, [r1, #4096]", "from -255 to 4095"),
        ("rsc r0, r1, r2", "Cortex-M has no"),
        ("clz r0", "takes `r, r`"),
    ],
)
def test_a_refusal_says_what_would_serve(text, message):
    with pytest.raises(spasm.Error, match=message):
        spasm.encode("armv7m", text)


def test_fuzzed_text_gives_the_bytes_of_gnu_as_or_an_error(samples, capfd):
    rng, texts = random.Random(2), [*samples, *SPELLINGS * 20]
    fuzzed = {text: ours(text) for text in (mutate(rng, *rng.sample(texts, 2)) for _ in range(4000))}
    accepted = {text: code for text, code in fuzzed.items() if code}
    different = differences(accepted)
    assert {text: codes for text, codes in different.items() if codes[1]} == {}
    assert len(different) < 0.05 * len(accepted) > 10  # spellings that only LLVM takes
    assert capfd.readouterr().err == ""


def test_effects_are_those_of_the_same_text_in_a32(samples):
    """A32's are held against an emulator. Its ldrt and strt differ: they write their base back."""
    a32, compared = find_target("armv7").native, set()
    for text in (text for text in samples if not re.search(r"; |\.[nw]\b| \.|^v|^(ld|st)r\w*t ", text)):
        with suppress(spasm.Error):
            theirs, mine = a32.effects(text), NATIVE.effects(text)
            assert (set(mine.reads), *mine[1:]) == (set(theirs.reads), *theirs[1:]), text
            compared.add(text.split()[0])
    assert len(compared) > 0.8 * len(ENCODINGS)


def test_effects_are_what_the_cpu_does(samples):
    literals = [f"{name} r0, #{n:#x}" for name in ("tst", "ands") for n in (0xFF, 0x100, 0x10001, 0xFF00FF00)]
    check_effects("armv7m", [text for text in samples if not re.search(r"\bv\w", text)] + literals * 8)


def test_flow_and_implicit_registers():
    flows = {"bx lr": "return", "pop {r4, pc}": "return", "pop.w {pc}": "return", "bxeq lr": "may return"}
    flows |= {"mov pc, r0": "jump", "blx r3": "call", "svc 0": "system", "udf #0": "stop", "tbb [pc, r0]": "table"}
    flows |= {"popne {r4, pc}": "may return", "add pc, r0": "table", "udfeq #0": "next"}
    assert {text: NATIVE.effects(text).flow for text in flows} == flows
    assert NATIVE.effects("push {r4}")[:2] == ([SP, R[4]], {SP: 4})
    assert NATIVE.effects("ldreq r0, [r1], #4").writes == {R[0]: 0, R[1]: 0}
    assert NATIVE.effects("stmia r0!, {r1, r2}").writes == {R[0]: 4}


def program(B):
    table = B.data("table", array(u32, 4), [10, 20, 30, 40])

    with B.fn("crowded", sig(u32, i=u32)) as (i,):
        kept = [B.var(u32, i) for _ in range(20)]
        small, local = B.var(u8, 255), B.local(u32)
        B.mv(local, 7)
        B.op.cmp(i, 2)
        B.op.itete("eq")
        B.op.ldreq(kept[0], table[i])
        B.op.ldrne(kept[1], local)
        B.op.addeq(small, small, 3)
        B.op.mlane(kept[2], kept[3], kept[4], kept[1])
        total = B.var(u32, small)
        for value in kept * 3:
            B.add(total, value)
        B.ret(total)

    with B.fn("count", sig(u32, n=u32)) as (n,):
        total, a, b = B.var(u32, 0), B.var(u32), B.var(u32)
        with B.blk() as loop:
            B.op.cbz(n, loop.end)
            B.op.adr(a, "table")
            B.op.ldm(a, [b, a])
            B.op.muls(a, b, a)
            B.asm("add $total, $a\n subs.n $n, #1", total=total, a=a, n=n)
            for _ in range(70):  # beyond the reach of cbz
                B.op.nop()
            B.asm("itt ne\n addne $total, #1\n bne $loop", total=total, loop=loop)
        B.ret(total)

    with B.fn("twice", naked=True):
        B.asm("cmp r0, #100\n it hi\n bxhi lr\n push {r4, lr}\n adds r4, r0, r0\n mov r0, r4\n pop {r4, pc}")

    with B.fn("control", sig(u32, x=u32)) as (x,):
        to = B.var(u32)
        with B.blk() as skipped:
            B.op.adr(to, skipped.end)
            B.op.bx(to)
            B.mv(x, 0)
        B.asm("cmp $x, #5\n itte ne\n movne r0, $x\n addne r0, #1\n moveq r0, #0\n it ne\n blne twice", x=x)
        B.ret(B.R0)


def test_natives_run_among_portable_code():
    m = spasm.Machine(spasm.build(program, "armv7m"))
    assert [m.call("crowded", i) for i in (2, 3)] == [2 + 3 * (30 + 38), 255 + 3 * (7 + 16 + 54)]
    assert [m.call("count", n) for n in (0, 1, 3)] == [0, 200, 602]
    assert [m.call("control", x) for x in (5, 20, 200)] == [0, 42, 201]


def test_gnu_as_makes_the_same_code_of_the_assembly(tmp_path):
    built = spasm.build(program, "armv7m")
    (tmp_path / "a.s").write_text(built.assembly())
    run(tool("armv7", "as"), "a.s", "-o", "a.o", cwd=tmp_path)
    run(tool("armv7", "objcopy"), "-Obinary", "-j.text", "a.o", "a.bin", cwd=tmp_path)
    code = bytes(built._contents.sections[".text"].data)
    assert (tmp_path / "a.bin").read_bytes()[: len(code)] == code


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("moveq $x, #1", "IT block"),
        ("bleq f", "IT block"),
        ("itt eq\n moveq $x, #1", "1 more native"),
        ("it eq\n movne $x, #1", "needs the condition eq"),
        ("it eq\n adr $x, $end", "IT block"),
        ("itt eq\n addeq $p, #4\n ldreq $x, $m", "cannot go inside"),
        ("itt eq\n addeq $b, #4\n moveq $x, $b", "cannot go inside"),
        ("it eq\n bxeq lr\n mov r4, #0", "epilogue"),
        ("b .+8", "name a block"),
        ("cbz $x, f", "a block"),
        ("str $x, $m", "const"),
    ],
)
def test_bad_statements_are_refused_at_their_line(text, message):
    B = spasm.require("armv7m")
    with B.fn("f", sig(void, x=u32, b=u8, p=ptr(const(u32)))) as (x, b, p), B.blk() as block:
        given = {"end": block.end, "x": x, "p": p, "m": p[5000], "b": b}
        B.asm(text, **{name: given[name] for name in re.findall(r"\$(\w+)", text)})
        B.add(x, 1)
    with pytest.raises(spasm.Error, match=message) as caught:
        B.finish()
    assert "B.asm(text" in str(caught.value)
