"""Native instructions on armv7: bytes against GNU as, effects against unicorn, and programs under qemu."""

import random
import re
import subprocess

import pytest

import spasm
from spasm import array, const, f32, ptr, sig, u8, u32, vec, void
from spasm.plugins import find_target
from spasm_arm.a32.forms import FORMS
from spasm_arm.a32.parse import lane_bits
from spasm_arm.a32.registers import D, Q, R, S
from toolchain import clang, run, run_with_c, tool

NATIVE = find_target("armv7").native
# ARMv8 dropped some instructions, so GNU as is asked about each version.
VERSIONS = [
    ".arch armv7ve; .fpu neon-vfpv4",
    ".arch armv8-a; .arch_extension crc; .fpu crypto-neon-fp-armv8",
]


def gnu(texts, folder):
    """The bytes of each text, or None."""
    found = dict.fromkeys(texts)

    def assemble(version, lines):
        source = "\n".join([f".syntax unified; .arm; {version}", *lines, ""])
        command = [tool("armv7", "as"), "-W", "-o", folder / "a.o"]
        errors = subprocess.run(command, input=source, text=True, capture_output=True).stderr
        return {int(n) - 2 for n in re.findall(r":(\d+): (?:Error|Internal)", errors)}

    for version in VERSIONS:
        rest = [text for text, code in found.items() if code is None]
        while bad := assemble(version, rest):
            rest = [text for n, text in enumerate(rest) if n not in bad]
        run(tool("armv7", "objcopy"), "-Obinary", "-j.text", folder / "a.o", folder / "a.bin")
        code = (folder / "a.bin").read_bytes()
        assert len(code) == 4 * len(rest)
        found |= {text: code[4 * n : 4 * n + 4] for n, text in enumerate(rest)}
    return found


def ours(text):
    try:
        return spasm.encode("armv7", text)
    except spasm.Error:
        return None


def operand(rng, kind, name, bits):
    """A random operand of a kind. It may break a rule that spans operands."""
    pick, n = rng.choice, rng.randrange

    def r():
        return f"r{n(15)}"

    def edge(low, high):
        return pick([low, high, rng.randint(low, high), rng.randint(low, high)])

    def shift():
        return pick([f"lsl #{edge(1, 31)}", f"ror #{edge(1, 31)}", f"lsr #{edge(1, 32)}", f"asr #{edge(1, 32)}", "rrx"])

    def step(reach):
        return pick([f"#{edge(-reach, reach)}", pick("+- ") + r() + f", {shift()}" * (reach > 255 and n(2))])

    def indexed(offset):
        return pick(["[{}, {}]", "[{}, {}]!", "[{}], {}", "[{}]"]).format(r(), offset)

    def run_of(letter, count, stride=1, lane=""):
        first = n(32 - (count - 1) * stride)
        return "{" + ", ".join(f"{letter}{first + k * stride}{lane}" for k in range(count)) + "}"

    def rows(lane=""):
        return run_of("d", int(name[-1]) * (pick([1, 2]) if name[-1] < "3" else 1), pick([1, 2]), lane)

    def some(among):
        return "{" + ", ".join(f"r{k}" for k in sorted(rng.sample(range(among), n(1, 9)))) + "}"

    if ".." in kind:
        return f"#{edge(*map(int, kind.split('..')))}"
    makers = {
        "r": r,
        "a": lambda: f"r{n(16)}",
        "s": lambda: f"s{n(32)}",
        "d": lambda: f"d{n(32)}",
        "q": lambda: f"q{n(16)}",
        "x": lambda: f"d{n(32)}[{n(64 // bits)}]",
        "scalar": lambda: f"d{n(bits // 2)}[{n(64 // bits)}]",
        "base": lambda: r() + pick(["", "!"]),
        "stack": lambda: pick(["sp", "sp!"]),
        "shifted": lambda: pick([r(), f"{r()}, {shift()}"]),
        "by": lambda: f"{pick(['lsl', 'lsr', 'asr', 'ror'])} {r()}",
        "lsl": lambda: f"lsl #{edge(1, 31)}",
        "asr": lambda: f"asr #{edge(1, 32)}",
        "bytes": lambda: f"ror #{pick([8, 16, 24])}",
        "const": lambda: f"#{(n(256) * 0x100000001 >> 2 * n(16)) % 2**32:#x}",
        "rotated": lambda: f"#{n(256)}, #{2 * n(16)}",
        "float": lambda: f"#{pick([1, -1]) * n(16, 32) / 2 ** n(8)}",
        "lanes": lambda: (
            f"#{sum(pick([0, 255]) << 8 * k for k in range(8)) if bits == 64 else n(256) << 8 * n(bits // 8)}"
        ),
        "left": lambda: f"#{edge(0, bits - 1)}",
        "right": lambda: f"#{edge(1, bits)}",
        "half": lambda: f"#{edge(1, bits // 2)}",
        "inner": lambda: f"#{edge(1, bits - 1)}",
        "whole": lambda: f"#{bits}",
        "to": lambda: f".{4 * edge(2 - 2**23, 2**23 + 1):+}",
        "[r]": lambda: f"[{r()}]",
        "[12]": lambda: indexed(step(4095)),
        "[8]": lambda: indexed(step(255)),
        "[12t]": lambda: f"[{r()}], {step(4095)}",
        "[8t]": lambda: f"[{r()}], {step(255)}",
        "[p]": lambda: f"[{r()}, {step(4095)}]",
        "[v]": lambda: f"[{r()}, #{4 * edge(-255, 255)}]",
        "[c]": lambda: pick([indexed(f"#{4 * edge(-255, 255)}"), f"[{r()}], {{{n(256)}}}"]),
        "[n]": lambda: f"[{r()}{pick(['', f':{16 << n(5)}'])}]{pick(['', '!', f', r{n(13)}'])}",
        "rlist": lambda: some(16),
        "rlist^": lambda: some(16) + "^",
        "slist": lambda: run_of("s", edge(1, 32)),
        "dlist": lambda: run_of("d", edge(1, 16)),
        "table": lambda: run_of("d", n(1, 5)),
        "rows": rows,
        "xlist": lambda: rows(f"[{n(64 // bits)}]"),
        "every": lambda: rows("[]"),
        "p": lambda: f"p{pick([*range(9), 12, 13, 14, 15])}",
        "c": lambda: f"c{n(16)}",
        "psr": lambda: pick(["apsr", "cpsr", "spsr"]),
        "fields": lambda: pick(["cpsr_", "spsr_"]) + "".join(rng.sample("fsxc", n(1, 5))),
        "banked": lambda: pick(["r8_usr", "r12_fiq", "sp_usr", "lr_irq", "sp_svc", "spsr_abt", "lr_mon", "elr_hyp"]),
        "control": lambda: pick(["fpscr", "fpexc", "fpsid", "fpinst", "fpinst2"]),
        "feature": lambda: f"mvfr{n(3)}",
        "barrier": lambda: pick(["sy", "st", "ld", "ish", "ishst", "ishld", "nsh", "nshst", "osh", "oshst"]),
        "aif": lambda: "".join(rng.sample("aif", n(1, 4))),
        "apsr_nzcv": lambda: "APSR_nzcv",
    }
    return makers[kind]() if kind in makers else kind


def instance(rng, name, form):
    operands = [operand(rng, kind, name, lane_bits(form.types)) for kind in form.kinds]
    if re.fullmatch(r"(ld|st)(r|.ex)d", name):
        first = 2 * rng.randrange(6)
        operands[-3:-1] = f"r{first}", f"r{first + 1}"
    if name == "vcvt" and form.marks[0] == "+":
        operands[1] = operands[0]
    if name == "vmov" and len(operands) == 4:
        first, at = rng.randrange(31), form.kinds.index("s")
        operands[at : at + 2] = f"s{first}", f"s{first + 1}"
    condition = rng.choice(["eq", "ne", "cs", "lo", "mi", "vs", "hi", "ge", "le"])
    if not form.conditional or rng.random() < 0.75 or (name == "vmov" and form.types[:1] in ("s", "u")):
        condition = ""  # GNU as takes the last of these for an instruction of MVE, which has no condition
    if name == "mrc2":
        operands[2] = operands[2].replace("APSR_nzcv", "r15")  # the only way that GNU as takes it
    return f"{name}{condition}{'.' * bool(form.types)}{form.types} {', '.join(operands)}".strip()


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


def test_every_form_matches_gnu_as(samples, tmp_path):
    accepted = {text: code for text, code in samples.items() if code}
    assert len(accepted) >= 2 * len(FORMS)
    assert gnu(accepted, tmp_path) == accepted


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


def test_other_spellings_match_gnu_as(tmp_path, capfd):
    assert {text: spasm.encode("armv7", text) for text in listed(SPELLINGS)} == gnu(listed(SPELLINGS), tmp_path)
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


def mutate(rng, text, others):
    pieces = re.findall(r"\w+|.", text)
    at = rng.randrange(len(pieces))
    odd = re.findall(r"\S*", "0 1 8 31 32 64 255 256 -1 4096 4294967296 0.5 pc sp lr d31 q15 s31 ! ^ - , # [ ] { } : .")
    pieces[at] = rng.choice([rng.choice(odd), pieces[at] + rng.choice(odd), rng.choice(re.findall(r"\w+", others))])
    return "".join(pieces)


def test_fuzzed_text_gives_the_bytes_of_gnu_as_or_an_error(samples, tmp_path, capfd):
    rng, texts = random.Random(2), [*samples, *listed(SPELLINGS) * 10]
    fuzzed = {text: ours(text) for text in (mutate(rng, *rng.sample(texts, 2)) for _ in range(9000))}
    accepted = {text: code for text, code in fuzzed.items() if code}
    known = {text: code for text, code in gnu(accepted, tmp_path).items() if code}
    assert known == {text: accepted[text] for text in known}
    assert len(known) > max(200, 0.95 * len(accepted))  # the rest are spellings that only LLVM takes
    assert capfd.readouterr().err == ""


class Cpu:
    """Runs one instruction. Its state is a word for each of r0 to r14 and for each half of d0 to d31."""

    CODE, SIZE = 0x100000, 0x20000

    def __init__(self, rng):
        import unicorn
        from unicorn import arm_const as names

        self.uc, self.names = unicorn.Uc(unicorn.UC_ARCH_ARM, unicorn.UC_MODE_ARM), names
        self.uc.ctl_set_cpu_model(names.UC_CPU_ARM_MAX)
        self.uc.reg_write(names.UC_ARM_REG_FPEXC, 1 << 30)
        self.uc.mem_map(0, self.SIZE)
        self.uc.mem_map(self.CODE, 0x10000)
        self.memory, self.at = rng.randbytes(self.SIZE), self.CODE
        self.ints = [getattr(names, f"UC_ARM_REG_R{n}") for n in range(15)]
        self.doubles = [getattr(names, f"UC_ARM_REG_D{n}") for n in range(32)]

    def load(self, code):
        self.at += 8  # unicorn may have translated the next word already
        self.uc.mem_write(self.at, code)

    def step(self, words, flags):
        """The words afterwards, and all else that may change."""
        uc, names = self.uc, self.names
        doubles = [low | high << 32 for low, high in zip(words[15::2], words[16::2], strict=True)]
        uc.reg_write_batch([*zip(self.ints + self.doubles, words[:15] + doubles, strict=True)])
        uc.reg_write(names.UC_ARM_REG_APSR, flags)
        uc.reg_write(names.UC_ARM_REG_FPSCR, 0)
        uc.mem_write(0, self.memory)
        uc.emu_start(self.at, 0, count=1)
        after = uc.reg_read_batch([*self.ints, *self.doubles, names.UC_ARM_REG_APSR, names.UC_ARM_REG_FPSCR])
        halves = [half for double in after[15:47] for half in (double & 0xFFFFFFFF, double >> 32)]
        return [*after[:15], *halves], after[47:], uc.mem_read(0, self.SIZE)


WORDS = {register: [n] for n, register in enumerate(R)}
WORDS |= {r: [15 + n * r.size // 4 + k for k in range(r.size // 4)] for bank in (S, D, Q) for n, r in enumerate(bank)}
SYSTEM = r"msr|mrs|vm(sr|rs)|cps|setend|srs|wf|yield|m[cr]+2?(..)? |cdp|[ls][dt]c|swp|.*\^|.*\b(r15|pc)\b"


def test_effects_are_what_the_cpu_does(samples):
    """Nothing changes but what is said to be written, and nothing matters but what is said to be read."""
    import unicorn

    rng, ran = random.Random(3), set()
    cpu = Cpu(rng)
    texts = [text for text, code in samples.items() if code and not re.match(SYSTEM, text)]
    rng.shuffle(texts)
    shapes = {re.sub(r"\.\S+|(?<=[ {\[rsdq#])-?\d+", "", text): text for text in texts}
    for text in [*shapes.values(), "eor r0, r1, r1", "veor q0, q1, q1", "vsub.i8 d0, d1, d1"]:
        if text.startswith(("b", "rfe")) and not text.startswith(("bf", "bic")):
            continue
        effects = NATIVE.effects(text)
        if effects.flow != "next":
            continue
        read = {word for register in effects.reads for word in WORDS[register]}
        written = {word for register in effects.writes for word in WORDS[register]}
        whole = {word for register, size in effects.writes.items() if size for word in WORDS[register]}
        first, second = ([rng.getrandbits(32) for _ in range(79)] for _ in range(2))
        if "[" in text or text.startswith(("ldm", "stm", "vldm", "vstm")):
            first[:15] = [0x4000 + 32 * rng.randrange(256) for _ in range(15)]
        second = [first[n] if n in read or n in written - whole else word for n, word in enumerate(second)]
        cpu.load(ours(text))
        flags = rng.getrandbits(4) << 28
        try:
            (a, *rest_a), (b, *rest_b) = cpu.step(first, flags), cpu.step(second, flags)
        except unicorn.UcError:  # an index took it outside memory
            continue
        ran.add(text)
        assert {n for n in range(79) if a[n] != first[n] or b[n] != second[n]} <= written, text
        assert [a[n] for n in written] == [b[n] for n in written] and rest_a == rest_b, text
        assert effects.stores or rest_a[1] == cpu.memory, text
    assert len(ran) > 0.9 * len(shapes)


def test_flow_and_implicit_registers():
    flows = {"bx lr": "return", "pop {r4, pc}": "return", "bxeq lr": "branch", "mov pc, r0": "jump", "blx r3": "call"}
    flows |= {"svc 0": "system", "udf #0": "stop", "ldr pc, [r0]": "jump"}
    assert {text: NATIVE.effects(text).flow for text in flows} == flows
    assert NATIVE.effects("svc 0").writes == {R[0]: 4}
    assert NATIVE.effects("ldreq r0, [r1], #4").writes == {R[0]: 0, R[1]: 0}
    assert NATIVE.effects("mrrc p15, 0, r2, r3, c14").writes == {R[2]: 4, R[3]: 4}


WORDS4, WORDS2, FLOATS4 = vec(u32, 4), vec(u32, 2), vec(f32, 4)


def program(B):
    table = B.data("table", array(u32, 4), [10, 20, 30, 40], export=False)
    B.data("padding", array(u8, 70000), bytes([1]) * 70000, export=False)
    B.data("far", u32, 7, export=False)
    shared = B.data("shared", u32, 5)

    for name, kind, count in (("spill_q", WORDS4, 40), ("spill_d", WORDS2, 40), ("spill_far", WORDS4, 80)):
        with B.fn(name, sig(void, p=ptr(kind))) as (p,):
            copies = [B.var(kind, p[0]) for _ in range(count)]
            total, local = B.var(kind, 0), B.local(kind)
            B.op.cmp(p, 0)
            for copy in copies:
                B.op.vadd_i32(total, total, copy)
            B.mv(local, total)
            B.op.moveq(p, 0)  # the flags have outlived the spills
            B.mv(p[0], local)

    with B.fn("lanes", sig(u32, p=ptr(FLOATS4), by=f32)) as (p, by):
        a, b, word = B.var(FLOATS4), B.var(FLOATS4), B.var(u32)
        B.op.vld2_32([a, b], p[0])
        B.op.vmul_f32(a, a, by)
        B.asm("vmla.f32 $a, $b, $b[3]\n vst1.32 {$a}, [$p]!\n vcvt.u32.f32 $a, $a", a=a, b=b, p=p)
        B.asm("vpadd.i32 ${a:lo}, ${a:lo}, ${a:hi}\n vmov.32 $word, $a[$n]", a=a, word=word, n=1)
        B.ret(word)

    with B.fn("memory", sig(u32, i=u32)) as (i,):
        kept = [B.var(u32, i) for _ in range(16)]
        a, b, c, local = B.var(u32), B.var(u32), B.var(u32, 1), B.local(array(u32, 1200))
        B.op.ldrd(a, b, table[i])
        B.op.str(a, local[1100])
        B.op.cmp(i, 2)
        B.op.ldreq(c, local[1100])
        B.op.movne(b, 0)
        B.op.mla(c, c, b, c)
        B.op.adr(a, B.addr(table))
        B.op.ldm(a, [b, a])
        for value in (a, b, *kept):
            B.add(c, value)
        B.op.ldr(a, shared)
        B.op.adr(b, "far")
        B.op.ldr(b, B.at(u32, b))
        B.op.mla(c, a, b, c)
        B.ret(c)

    with B.fn("swap64", sig(u32, p=ptr(u32), x=u32)) as (p, x):
        low, high, failed = B.var(u32), B.var(u32), B.var(u32)
        with B.blk() as retry:
            B.op.ldrexd(low, high, p[0])
            B.op.strexd(failed, high, x, p[0])
            B.op.cmp(failed, 0)
            B.op.bne(retry)
        B.ret(low)

    with B.fn("control", sig(u32, x=u32)) as (x,):
        to = B.var(u32)
        with B.blk() as skipped:
            B.op.adr(to, skipped.end)
            B.op.bx(to)
            B.mv(x, 0)
        B.mv(B.R7, 20)
        B.op.svc(0)  # getpid
        B.op.cmp(B.R0, 0)
        B.op.addgt(x, x, 1)
        B.mv(B.R0, x)
        B.op.blx("twice")
        B.op.veor(B.Q4, B.Q4, B.Q4)
        B.ret(B.R0)

    B.extern("twice", sig(u32, x=u32))


MAIN = """
typedef unsigned u32;
void spill_q(void *), spill_d(void *), spill_far(void *);
u32 lanes(float *, float), memory(u32), swap64(void *, u32), control(u32);
u32 twice(u32 x) { return 2 * x; }
static struct __attribute__((packed, aligned(8))) { char odd; u32 v[4]; } s = {0, {1, 2, 3, 4}};
static float f[8] = {1, 2, 3, 4, 5, 6, 7, 8};
static unsigned long long pair = 0x200000001;
int main(void) {
    spill_q((char *)&s + 1), spill_d((char *)&s + 1), spill_far((char *)&s + 1);
    if (s.v[0] != 128000 || s.v[1] != 256000 || s.v[2] != 9600 || s.v[3] != 12800) return 1;
    if (lanes(f, 2) != 58 + 78 || f[0] != 18 || f[3] != 78) return 2;
    if (memory(2) != 30 * 41 + 30 + 32 + 35 || memory(0) != 1 + 30 + 35) return 3;
    if (swap64(&pair, 9) != 1 || pair != 0x900000002) return 4;
    register double kept __asm__("d8") = 1.5;
    __asm__ volatile("" : "+w"(kept));
    if (control(20) != 42) return 5;
    __asm__ volatile("" : "+w"(kept));
    return kept == 1.5 ? 0 : 6;
}
"""


@pytest.fixture(scope="module")
def built():
    return spasm.build(program, "armv7")


def test_natives_run_among_portable_code(built):
    assert run_with_c("armv7", MAIN, built.elf()).returncode == 0


@pytest.mark.parametrize("assembler", ["gnu", "clang"])
def test_their_assembly_runs_too(built, assembler, tmp_path):
    (tmp_path / "a.s").write_text(built.assembly())
    run(*([tool("armv7", "as")] if assembler == "gnu" else [*clang("armv7"), "-c"]), "a.s", "-o", "a.o", cwd=tmp_path)
    assert run_with_c("armv7", MAIN, (tmp_path / "a.o").read_bytes()).returncode == 0


def test_the_selector_writes_only_what_the_strict_encoder_agrees_with(built):
    code = built._contents.sections[".text"].data
    for line in (line for lines in built._contents.lines.values() for line in lines):
        if line.size == 4 and not line.text.startswith("b"):
            assert NATIVE.encode(line.text) == code[line.offset : line.offset + 4]


@pytest.mark.parametrize("offset", [-32768, -32752, 0, 32767, 32768])
def test_a_near_address_may_have_any_offset(offset):
    B = spasm.require("armv7")
    start = B.data("start", u8, 1, export=False)
    with B.fn("distance", sig(u32)):
        to = B.var(u32, B.addr(B.at(u8, B.addr(start), offset)))
        B.sub(to, B.addr(start))
        B.ret(to)
    main = f"int distance(void); int main(void) {{ return distance() != {offset}; }}"
    assert run_with_c("armv7", main, B.finish().elf()).returncode == 0


def test_only_an_address_from_the_got_needs_a_word_and_it_is_marked(built, tmp_path):
    (tmp_path / "a.o").write_bytes(built.elf())
    shown = run(tool("armv7", "objdump"), "-dr", tmp_path / "a.o")
    assert len(re.findall(r"\.word.*\n.*R_ARM_GOT_PREL\s+shared\n.*\tldr\t", shown)) == shown.count(".word") == 1
    assert shown.count("R_ARM_MOVW_PREL_NC") == shown.count("R_ARM_MOVT_PREL") == 3
    assert spasm.Machine(built, stubs={"twice": lambda x: 2 * x}).call("memory", 0) == 66


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("ldrd $x, [$p]", "neighbours"),
        ("ldrd $x, r3, [$p]", "neighbours"),
        ("ldm $p, {$x, $x}", "neighbours"),
        ("ldm $p, {$x-r9}", "neighbours"),
        ("mov ${x:lo}, $p", "no view"),
        ("ldr $x, $m, #4", "last operand"),
        ("str $x, $m", "const"),
        ("vmov.32 $x, $v[4]", "lanes 0 to"),
        ("b .+8", "name a block"),
        ("bxeq lr", "epilogue"),
    ],
)
def test_bad_operands_are_refused_at_their_line(text, message):
    B = spasm.require("armv7")
    with B.fn("f", sig(void, x=u32, p=ptr(const(u32)))) as (x, p):
        given = {"x": x, "p": p, "m": p[0], "v": B.var(WORDS4, 0)}
        B.asm(text, **{name: given[name] for name in re.findall(r"\$\{?(\w)", text)})
    with pytest.raises(spasm.Error, match=message) as caught:
        B.finish()
    assert "B.asm(text" in str(caught.value)
