"""What backends say of the flags, of memory, of the stack, and of the registers that a text names."""

import re

import pytest
import unicorn
from unicorn import arm64_const, arm_const, riscv_const, x86_const

import spasm
from listings import texts
from programs import build, generate
from spasm import array, f32, f64, i64, ptr, sig, u8, u16, u32, usize, vec, void
from spasm.ir.code import ALL_FLAGS, NO_FACTS, REF, Facts
from spasm.lower.templates import Template
from spasm.passes.assemble import Assembler
from spasm.plugins import find_target
from spasm.target.facts import UNKNOWN, in_sequence
from toolchain import ROOT, every_target

OTHER_CPUS = {"x86_64": "x86-64-v3", "i386": "haswell", "aarch64": "armv8.2-a+lse", "armv7": "armv8-a",
              "armv7m": "armv7e-m+fp.dp", "riscv64": "rv64gcv_zba_zbb_zicond", "riscv32": "rv32imafdc_zbb"}  # fmt: skip
EXAMPLES = """bignum/bignum constant_time/constant_time crc32/crc32 heaps/values isqrt/isqrt
    linked_list/linked_list memmove/memmove ring_buffer/ring_buffer simd/dot strlen/strlen"""


def rarities(B):
    """What neither the examples nor the random programs are sure to have."""
    target = B._target
    with B.fn("atomics", sig(void, p=ptr(void))) as (p,):
        for kind in (u8, u16, u32, usize):
            x, m = B.var(kind), B.at(kind, p)
            B.load_acquire(x, m), B.xchg(x, m, x), B.fetch_add(x, m, x), B.cas(x, m, x, 1), B.store_release(m, x)
        B.fence(), B.pause()
        B.mv(B.local(array(u8, 100_000))[90_000], x)
        B.trap()
    for kind in [{4: f32, 8: f64}[size] for size in target.float_sizes]:
        with B.fn(f"of_{kind}", sig(kind, p=ptr(kind), a=kind, n=u32)) as (p, a, n):
            b = B.var(kind, n)
            for operation in (B.add, B.sub, B.mul, B.div, B.min, B.max):
                operation(a, p[n]), operation(b, a)
            B.sqrt(a), B.neg(a), B.abs(b), B.select(a, a < b, a, b), B.eq(n, a, b)
            B.mv(p[n], B.var(f32, a)), B.mv(n, a), B.mv(p[0], n), B.mv(p[1], B.var(kind, 0.3))
            B.ret(b)
    if target.family == "x86" or target.name in ("aarch64", "armv7") or "gcv" in target.cpu:
        with B.fn("vectors", sig(void, p=ptr(vec(u32, 4)))) as (p,):
            values = [B.var(vec(u32, 4), p[n] if n else 0) for n in range(34)]
            for n, value in enumerate(values):
                B.mv(p[n + 1], value)
            if target.family == "x86":
                B.mv(B.at(vec(u32, 8), p), B.var(vec(u32, 8), 0))


def real_facts(target, text):
    """By the native effects of each instruction in a text."""
    parts = [re.sub(r"^1: |offset ", "", part) for part in text.split("; ") if not part.startswith(".word")]
    parts = [re.sub(r"#?:\w+:.*", "#0", re.sub(r"1f$|\.\+\d+$", REF, part)) for part in parts]
    if target.family == "x86":
        parts = [re.sub(rf"(?<=, ){REF}", "1", part.replace(f"[{REF}]", "[1]")) for part in parts]
    return in_sequence(target.native.effects(part).facts for part in parts)


@every_target
@pytest.mark.parametrize("other_cpu", [False, True])
def test_the_facts_of_selected_code_are_those_of_the_same_native_text(target, other_cpu, monkeypatch):
    cpu, selected, run = OTHER_CPUS[target] if other_cpu else None, set(), Assembler.run

    def noting(self, *arguments, **options):
        selected.update(ins.text for ins in self.code if ins.text and not ins.native)
        return run(self, *arguments, **options)

    monkeypatch.setattr(Assembler, "run", noting)
    for script in [*(ROOT / "examples" / f"{name}.py" for name in EXAMPLES.split()), rarities]:
        spasm.build(script, target, cpu=cpu, frame_pointers=other_cpu)
    build([generate(seed + 4 * other_cpu, target) for seed in range(4)], target, cpu)
    machine = find_target(target, cpu)
    # Texts that differ only in their numbers and registers are alike to both tables, and analysing each takes long.
    shapes = {
        (re.sub(r"(?<= |\[|\(|#|\{)-?\w*\d\w*", "", text), machine.facts(text)): text for text in sorted(selected)
    }
    assert len({text.split()[0] for text in shapes.values()}) > 40
    for (_, said), text in shapes.items():
        real = real_facts(machine, text)
        assert said != UNKNOWN and (said.loads, said.stores) == (real.loads, real.stores), text
        assert real.flags_written & ~said.flags_written == 0, text
        assert real.flags_written or not said.flags_written or re.search(r", (0|32)$", text), text
        # Portable code has no use for a flag that only passes through, as it does where a count is 0.
        passes = re.search(r"^(s[ah][lr]|ro[lr]) .*, cl$|^(ls[lr]|asr|ror)s .*, r\d+$", text)
        assert said.flags_read == (0 if passes else real.flags_read), text


@every_target
def test_no_text_has_no_facts_and_an_unknown_one_has_all(target):
    machine = find_target(target)
    assert machine.facts("") is NO_FACTS
    assert machine.facts(".byte 0x01")[2:] == (True, True)
    assert machine.family == "riscv" or machine.facts("novel {v1[n]}")[:2] == (ALL_FLAGS, ALL_FLAGS)


def test_a_unit_does_not_read_the_flags_that_it_has_written():
    facts = find_target("armv7").facts
    assert facts("cmp r0, r1; movlo r0, #1; str r0, [r1]") == Facts(0, ALL_FLAGS, False, True)
    assert facts("movlo r0, #1; cmp r0, r1").flags_read == facts("adc r0, r0, r1").flags_read != 0


# For each target: unicorn's names for it and for its stack pointer, the moves that are constant, and some that are not.
X86 = "push 1|push ax|pop cx|pushf|popf|sub SP, 24|sub SP, 40|add SP, 4096|add SP, -128|inc SP|dec SP|ret|ret 16|ret 24"
X86 += "|lea SP, [SP - 8]|lea SP, [SP - 16]|lea SP, [SP + 24]|lea SP, [SP]|call AX|push [AX]|pop [AX]"
X86_OTHERS = "enter 8, 0|leave|pop SP|and SP, -16|sub SP, AX|add SP, [AX]|lea SP, [AX - 8]|lea SP, [SP + AX]|add sp, 2"
A32 = """push {r4}|push {r0-r3, lr}|pop {r4, r5}|pop {r4, pc}|vpush {d8-d11}|vpop {s0-s2}|sub sp, #24|add sp, sp, #-8
    |adds sp, sp, #256|str r0, [sp, #-12]!|ldr r0, [sp], #20|ldrd r0, r1, [sp, #8]!|stmia sp!, {r0, r1}
    |ldmdb sp!, {r0, r1}"""
A32_OTHERS = "mov sp, r0|sub sp, sp, r0|ldr sp, [sp, #4]|subeq sp, sp, #8|popne {r4, r5}"
NEON = "vld1.8 {d0-d2}, [sp]!|vst2.16 {d0[1], d1[1]}, [sp]!|vld1.32 {d0[], d1[]}, [sp]!|stmda sp!, {r0}|ldmib sp!, {r0}"
RISCV = ("addi sp, sp, -24|addi x2, sp, 40|add sp, sp, 8|c.addi16sp sp, -64|c.addi sp, 4",
         "addi sp, a0, 8|add sp, sp, a0|li sp, 8|li sp, 0x12345|andi sp, sp, -16")  # fmt: skip
STACKS = {
    "x86_64": ("X86 64", x86_const.UC_X86_REG_RSP, X86, X86_OTHERS + "|add esp, 8"),
    "i386": ("X86 32", x86_const.UC_X86_REG_ESP, X86 + "|pusha|popa", X86_OTHERS),
    "aarch64": (
        "ARM64 ARM",
        arm64_const.UC_ARM64_REG_SP,
        """sub sp, sp, #32|add sp, sp, #1, lsl #12|add sp, sp, #-16|sub sp, sp, #8192|stp x0, x1, [sp, #-48]!
        |ldr x0, [sp], #16|ld1 {v0.4s, v1.4s}, [sp], #32""",
        "mov sp, x0|sub sp, sp, x0|add sp, x0, #16|add wsp, wsp, #16|ld1 {v0.4s}, [sp], x0|and sp, x0, #-16",
    ),
    "armv7": ("ARM ARM", arm_const.UC_ARM_REG_SP, f"{A32}|{NEON}", A32_OTHERS + "|ldr r0, [sp], r1|ldm r0!, {r1, sp}"),
    "armv7m": ("ARM THUMB", arm_const.UC_ARM_REG_SP, A32 + "|subw sp, sp, #996", A32_OTHERS),
    "riscv64": ("RISCV RISCV64", riscv_const.UC_RISCV_REG_SP, *RISCV),
    "riscv32": ("RISCV RISCV32", riscv_const.UC_RISCV_REG_SP, *RISCV),
}


@every_target
def test_the_stack_grows_as_it_does_in_unicorn(target):
    machine, (names, sp, *lists) = find_target(target), STACKS[target]
    arch, mode = names.split()
    prefix = "r" if machine.bits == 64 else "e"
    constant, others = (
        [re.sub("SP|AX", lambda x: prefix + x[0].lower(), text.strip()) for text in some.split("|")] for some in lists
    )
    for text in constant:
        uc = unicorn.Uc(getattr(unicorn, f"UC_ARCH_{arch}"), getattr(unicorn, f"UC_MODE_{mode}"))
        if arch == "ARM":
            uc.reg_write(arm_const.UC_ARM_REG_FPEXC, 1 << 30)
        uc.mem_map(0, 0x10000)
        uc.mem_write(0x1000, machine.native.encode(text))
        uc.reg_write(sp, 0x8000)
        uc.emu_start(0x1000 + (mode == "THUMB"), 0xFFF0, count=1)
        assert machine.native.effects(text).grows == 0x8000 - uc.reg_read(sp), text
    for text in others:
        effects = machine.native.effects(text)
        assert machine.sp in effects.writes and effects.grows is None, text


@pytest.mark.parametrize(
    ("target", "text", "register", "values"),
    [
        ("x86_64", "sub $r, $n", "RSP", (24, 40)),
        ("x86_64", "shl $r, $n", "EAX", (31, 32)),
        ("x86_64", "ds shl $r, $n", "EAX", (31, 32)),
        ("aarch64", "sub $r, $r, $n", "SP", (16, 32)),
        ("riscv64", "addi $r, $r, $n", "X2", (16, 32)),
    ],
)
def test_no_template_gives_a_literal_the_effects_of_another(target, text, register, values, monkeypatch):
    native, filled = find_target(target).native, Template.filled

    def checked(template, *arguments):
        ins = filled(template, *arguments)
        assert template.effects == native.effects(ins.text), ins.text
        return ins

    def script(B):
        with B.fn("f", naked=True):
            for n in values:
                B.asm(text, r=getattr(B, register), n=n)
            B.trap()

    monkeypatch.setattr(Template, "filled", checked)
    first, second = map(native.effects, texts(spasm.build(script, target))[:2])
    assert first != second


@pytest.mark.parametrize(
    ("target", "text", "names"),
    [
        ("armv7", "pop {{a1-a4, sb, fp - ip}}", "r0 r1 r2 r3 r9 r11 r12"),
        ("armv7", "vpush {{d8-d11}}", "d8 d9 d10 d11"),
        ("armv7", "vld3.8 {{d0[1]-d2[1]}}, [v1]", "d0 d1 d2 r4"),
        ("armv7", "vld1.32 {{d3[1]}}, [{v1[n]}]", "d3"),
        ("armv7", "vadd.s8 d0, d1, d2", "d0 d1 d2"),
        ("armv7", "strexd r0, r2, [lr]", "r0 r2 r3 lr"),
        ("armv7m", "LDRDEQ R5, [R0]", "r0 r5 r6"),
        ("aarch64", "ld1 {{v30.16b - v1.16b}}, [ip0]", "q30 q31 q0 q1 x16"),
        ("riscv64", "vlseg3e8.v v4, (fp)", "v4 v5 v6 s0"),
        ("riscv64", "vmv2r.v v2, v8", "v2 v3 v8 v9"),
        ("x86_64", "v4fmaddps zmm1, {{k1}}, zmm5, [rax]", "xmm1 k1 xmm4 xmm5 xmm6 xmm7 rax"),
        ("x86_64", "vp2intersectd k3, {v1[z]}, zmm2", "k2 k3 xmm2"),
    ],
)
def test_a_text_mentions_all_the_registers_that_it_stands_for(target, text, names):
    machine = find_target(target)
    found = {
        machine.registers[word].register.name for word in machine.native.mentions(text) if word in machine.registers
    }
    assert found == set(names.split())


@pytest.mark.parametrize(
    ("target", "text", "opposite"),
    [
        ("x86_64", "jz", "jne"),
        ("i386", "jnae", "jae"),
        ("armv7", "bcs", "blo"),
        ("armv7m", "bgt", "ble"),
        ("riscv64", "bgtu a0, a1,", "bleu a0, a1,"),
    ],
)
def test_a_branch_to_a_symbol_knows_its_opposite(target, text, opposite, monkeypatch):
    native, spellings = find_target(target).native, []
    spell = native.spell
    monkeypatch.setattr(native, "spell", lambda *arguments: spellings.append(spell(*arguments)) or spellings[-1])

    def script(B):
        with B.fn("f", naked=True):
            B.asm(f"{text} f")
            B.trap()

    spasm.build(script, target)
    assert {spelling.opposite for spelling in spellings} == {f"{opposite} {REF}"}


@pytest.mark.parametrize("target", ["armv7", "armv7m"])
def test_half_a_pair_cannot_be_a_variable(target):
    def script(B):
        with B.fn("f", sig(u32, p=ptr(i64))) as (p,):
            B.asm("ldrd $x, [$p]", x=(x := B.var(u32)), p=p)
            B.ret(x)

    with pytest.raises(spasm.Error, match="variable"):
        spasm.build(script, target)


@pytest.mark.parametrize(("target", "count"), [("x86_64", 16), ("i386", 8)])
def test_vzeroupper_keeps_the_low_bytes_of_the_registers_that_it_reaches(target, count):
    effects = find_target(target).native.effects("vzeroupper")
    assert {r.name: size for r, size in effects.partly_kept} == {f"xmm{n}": 16 for n in range(count)}
