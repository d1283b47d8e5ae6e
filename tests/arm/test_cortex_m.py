"""What is special to Thumb-2, and the float ABIs of both 32-bit ARM targets."""

import io
import random
import re
import subprocess

import pytest
from elftools.elf.elffile import ELFFile

import programs
import signatures
import spasm
from spasm import array, f32, f64, i32, ptr, sig, u8, u32, usize, void
from spasm_arm.thumb.immediates import operand
from toolchain import clang, gcc, ld, run, run_with_c, tool

UNARY = sig(u32, x=u32)
NOP, M4, M7 = bytes.fromhex("00bf"), "-mcpu=cortex-m4 -mfpu=fpv4-sp-d16", "-mcpu=cortex-m7 -mfpu=fpv5-d16"
assemblers = pytest.mark.parametrize("assembler", [gcc, clang])


def texts(obj, name="f"):
    return [line.text for line in obj._contents.lines[name] if line.size]


def assert_assembles_alike(obj, assembler, folder):
    """Once linked, the text gives the object's own bytes. An assembler also refuses what is unpredictable."""
    (folder / "a.s").write_text(obj.assembly())
    (folder / "ours.o").write_bytes(obj.elf())
    run(*assembler("armv7m"), "-Wno-unused-command-line-argument", "-c", "a.s", "-o", "theirs.o", cwd=folder)
    externs = [
        f"--defsym={name}={next(iter(obj._contents.lines))}"
        for name, s in obj._contents.symbols.items()
        if s.section is None
    ]
    places = ["-e0", "-Ttext=0x1000", "--section-start=.rodata=0x4000000", "-Tdata=0x5000000", "-Tbss=0x6000000"]
    code = []
    for name in ("ours", "theirs"):
        run(*ld("armv7m"), *places, f"{name}.o", *externs, "-o", name, cwd=folder)
        text = ELFFile(io.BytesIO((folder / name).read_bytes())).get_section_by_name(".text")
        code.append(text.data())
    lines = sorted(
        (line for lines in obj._contents.lines.values() for line in lines), key=lambda line: ".L" in line.text
    )
    for line in lines:  # branches last, since any other difference moves their labels
        ours, theirs = (each[line.offset : line.offset + line.size].hex() for each in code)
        assert ours == theirs, line.text


@assemblers
def test_random_programs_have_the_assemblers_bytes(assembler, tmp_path):
    generated = [programs.generate(seed, "armv7m") for seed in range(100, 104)]
    assert_assembles_alike(programs.build(generated, "armv7m"), assembler, tmp_path)


@assemblers
def test_literals(assembler, tmp_path):
    rng = random.Random(1)
    values = [0, 1, 7, 8, 255, 256, 257, 508, 4095, 4096, 0xFFFF, 0x120012, 0x12001200, 0x12121212, 0xF000000F]
    values += [rng.getrandbits(9) << shift & 0xFFFFFFFF for shift in range(32)]
    values += [-value % 2**32 for value in values] + [value ^ 0xFFFFFFFF for value in values]
    meanings = {"add": int.__add__, "sub": int.__sub__, "and_": int.__and__, "or_": int.__or__, "ltu": int.__lt__}
    cases = [(name, value) for name in meanings for value in values]
    B = spasm.require("armv7m")
    with B.fn("f", sig(void, x=u32, out=ptr(u32))) as (x, out):
        for index, (name, value) in enumerate(cases):
            getattr(B, name.replace("ltu", "lt"))(out[index], x, value)
    obj, got = B.finish(), [0] * len(cases)
    assert_assembles_alike(obj, assembler, tmp_path)
    spasm.Machine(obj).call("f", 0x89ABCDEF, got)
    assert got == [meanings[name](0x89ABCDEF, value) % 2**32 for name, value in cases]
    assert operand(0xF000000F) is None  # A32 has it


def test_a_loop_is_all_in_short_forms():
    B = spasm.require("cortex-m")
    with B.fn("f", sig(u32, p=ptr(u8), n=u32)) as (p, n):
        total = B.var(u32, 0)
        with B.while_(n != 0):
            B.sub(n, 1)
            B.xor(total, p[n])
            B.shl(total, 1)
        B.ret(B.call("g", total))
    B.extern("g", UNARY)
    obj = B.finish()
    assert [line.text for line in obj._contents.lines["f"] if line.size > 2] == ["bl g"], obj.listing()
    assert texts(obj)[-1].endswith("pc}") and any(text.startswith("cbz") for text in texts(obj))
    assert spasm.Machine(obj, stubs={"g": lambda x: x}).call("f", b"\1\2", 2) == 10


@pytest.mark.parametrize("gap", [0, 2, 60, 126, 128, 130, 252, 254, 256, 258, 2044, 2046, 2048, 2050, 1 << 20])
def test_branches_reach_any_distance(gap):
    B = spasm.require("armv7m")
    with B.fn("f", UNARY) as (x,):
        total = B.var(u32, 0)
        with B.while_(x < 5):
            B.add(x, 1)
            B.add(total, 3)
            with B.if_(total == 0):
                B.pause()
                if gap:
                    B.raw(NOP * (gap // 2))
        B.ret(total)
    assert run_with_c("armv7m", "int f(int); int main(void) { return f(1) + f(9); }", B.finish().elf()).returncode == 12


def test_the_flags_last_from_one_native_instruction_to_the_next():
    B = spasm.require("armv7m")
    with B.fn("f", UNARY) as (x,):
        with B.blk("over") as over:
            B.op.cmp(x, 5)
            many = [B.var(u32, n) for n in range(20)]  # so that some are spilled
            for value in many:
                B.add(x, value)
            B.op.beq(over.end)
            B.mv(x, 0)
        B.ret(x)
    m = spasm.Machine(B.finish())
    assert [m.call("f", 5), m.call("f", 6)] == [195, 0]


def test_a_carry_lasts_through_other_work():
    B = spasm.require("armv7m")
    with B.fn("f", sig(u32, a=u32, b=u32)) as (a, b):
        carry = B.var(u32, 0)
        B.addc(a, a, b, carry)
        B.shl(b, 1)
        B.mv(a, 7)
        B.addc(a, a, b, carry)
        B.ret(a)
    m = spasm.Machine(B.finish())
    assert [m.call("f", 0xFFFFFFFF, 1), m.call("f", 0, 0x80000000)] == [10, 7]


@assemblers
def test_the_stack_pointer_takes_part_in_anything(assembler, tmp_path):
    B = spasm.require("armv7m")
    with B.fn("f", UNARY) as (x,):
        old = B.var(usize, B.SP)
        B.sub(B.SP, 5000)
        B.and_(B.SP, -64)
        B.and_(x, B.SP, 63)
        B.add(x, x, B.SP)
        B.sub(x, x, B.SP)
        B.add(B.SP, old, 0x10)
        B.mv(B.SP, old)
        B.ret(x)
    with B.fn("start", sig(void)):
        B.mv(B.SP, 0x20001238)
        B.mv(B.SP, B.addr(B.data("stack", array(u8, 64))))
        B.trap()
    obj = B.finish()
    assert_assembles_alike(obj, assembler, tmp_path)
    assert spasm.Machine(obj).call("f", 1) == 0


def test_the_exception_index_undoes_the_prologue(tmp_path):
    B = spasm.require("armv7m")
    with B.fn("f", UNARY) as (x,):
        B.add(x, B.call("f", B.local(array(u32, 4))[x]))
        B.ret(x)
    obj = B.finish()
    (tmp_path / "a.o").write_bytes(obj.elf())
    assert texts(obj)[:2] == ["push {r4, lr}", "sub sp, #16"]
    assert re.search(r"<f>.*vsp \+ 16.*pop \{r4, r14\}", run(tool("armv7m", "readelf"), "-u", tmp_path / "a.o"), re.S)


def test_a_trace_has_all_of_an_it_block():
    B = spasm.require("armv7m")
    with B.fn("f", UNARY) as (x,):
        B.mv(B.R0, x)
        B.asm("cmp r0, #0\n itete eq\n moveq.w r0, #256\n movne r0, #2\n addeq r0, #1\n addne.w r0, r0, #256")
        B.ret(B.R0)
    m = spasm.Machine(B.finish())
    zero, other = m.trace("f", 0), m.trace("f", 1)
    assert zero == other and len(zero) == 7 and (zero.result, other.result) == (257, 258)


def test_symbols_say_thumb():
    B = spasm.require("thumbv7m")
    for name in "fg":
        with B.fn(name, sig(void)):
            pass
    symbols = ELFFile(io.BytesIO(B.finish().elf())).get_section_by_name(".symtab")
    assert [symbols.get_symbol_by_name(name)[0]["st_value"] for name in ("$t", "f", "g")] == [0, 1, 3]


@pytest.mark.parametrize(
    ("target", "choices", "kind"),
    [("armv7m", {}, f32), ("armv7m", {"cpu": "armv7e-m+fp"}, f64), ("armv7", {"abi": "soft"}, f32)],
)
def test_floats_need_an_fpu(target, choices, kind):
    B = spasm.require(target, **choices)
    with pytest.raises(spasm.Error, match=f"hardware for {kind}.*cpu="):
        with B.fn("f", sig(i32)):
            B.ret(B.var(i32, B.var(kind, 1.5)))
        B.finish()


@pytest.mark.parametrize(
    ("choices", "message"),
    [
        ({"cpu": "cortex-m0"}, "no CPU 'cortex-m0'; it has armv7-m"),
        ({"abi": "eabi"}, "no ABI 'eabi'; it has soft"),
        ({"cpu": "armv7-m", "abi": "hard"}, "registers that the CPU armv7-m lacks"),
    ],
)
def test_wrong_choices(choices, message):
    with pytest.raises(spasm.Error, match=message):
        spasm.require("armv7m", **choices)


VARIANTS = [
    ("armv7m", None, None, "-mcpu=cortex-m3 -mfloat-abi=soft"),
    ("armv7m", "armv7e-m+fp", None, f"{M4} -mfloat-abi=softfp"),
    ("armv7m", None, "hard", f"{M4} -mfloat-abi=hard"),
    ("armv7m", "armv7e-m+fp.dp", "hard", f"{M7} -mfloat-abi=hard"),
    ("armv7", None, "soft", "-mfloat-abi=soft"),
    ("armv7", None, "softfp", "-mfloat-abi=softfp"),
    ("armv7", None, "hard", "-mfloat-abi=hard"),
]


@pytest.mark.parametrize(("target", "cpu", "abi", "flags"), VARIANTS)
def test_attributes_are_those_of_gcc(target, cpu, abi, flags, tmp_path):
    B = spasm.require(target, cpu=cpu, abi=abi)
    with B.fn("f", UNARY) as (x,):
        B.ret(x)
    obj = B.finish()
    (tmp_path / "ours.o").write_bytes(obj.elf())
    source = "int f(int); int g(int x) { return f(x) + 1; }"
    run(*gcc(target), *flags.split(), "-g", "-c", "-xc", "-", "-o", "theirs.o", input=source, cwd=tmp_path)
    wanted = re.compile(r"(?:Flags|Tag_(?:CPU_arch\w*|FP_arch|ABI_VFP_args|ABI_HardFP_use|\w+_ISA_use)):.*")
    ours, theirs = (run(tool(target, "readelf"), "-hA", tmp_path / name) for name in ("ours.o", "theirs.o"))
    assert wanted.findall(ours) == wanted.findall(theirs)
    run(*ld(target), "--fatal-warnings", "-eg", "ours.o", "theirs.o", cwd=tmp_path)
    images = (tmp_path / "a.out").read_bytes(), spasm.link(obj, tmp_path / "theirs.o", entry="g").elf()
    assert len({ELFFile(io.BytesIO(image)).header.e_flags for image in images}) == 1
    for assembler in (gcc, clang):
        (tmp_path / "a.s").write_text(obj.assembly())
        run(*assembler(target), "-Wno-unused-command-line-argument", "-c", "a.s", "-o", "text.o", cwd=tmp_path)
        run(*ld(target), "--fatal-warnings", "-eg", "text.o", "theirs.o", cwd=tmp_path)
    assert spasm.Machine(obj, tmp_path / "theirs.o").call("g", 4) == 5


@pytest.mark.parametrize(
    ("target", "cpu", "abi", "flags"),
    [("armv7m", "armv7e-m+fp.dp", "hard", f"{M7} -mfloat-abi=hard"), ("armv7", None, "softfp", "-mfloat-abi=softfp")],
)
def test_random_signatures_in_the_other_abis(target, cpu, abi, flags):
    cases = [signatures.generate(seed) for seed in range(500, 518)]
    assert not signatures.fault(cases, target, gcc, flags.split(), cpu=cpu, abi=abi)


@pytest.mark.parametrize("target", ["armv7", "armv7m"])
def test_calls_with_no_fpu_on_either_side(target):
    cases = (signatures.generate(seed) for seed in range(600, 700))
    cases = [case for case in cases if not any(slot.kind.name in ("f32", "f64") for slot in case.slots)][:18]
    assert len(cases) == 18 and not signatures.fault(cases, target, gcc, ["-mfloat-abi=soft"], abi="soft")


def test_a_single_precision_fpu():
    B = spasm.require("armv7m", abi="hard")
    with B.fn("f", sig(i32, a=f32, b=f32)) as (a, b):
        B.max(a, b)
        B.mul(a, 2.5)
        B.ret(B.var(i32, a))
    obj, main = B.finish(), "int f(float, float); int main(void) { return f(1, 4); }"
    assert run_with_c("armv7m", main, obj.elf(), options=[*M4.split(), "-mfloat-abi=hard"]).returncode == 10
    assert spasm.Machine(obj).call("f", 4.0, 1.0) == 10


def test_mixed_abis_are_refused(tmp_path):
    B = spasm.require("armv7m")
    with B.fn("f", sig(void)):
        pass
    obj = B.finish()
    (tmp_path / "a.o").write_bytes(obj.elf())
    flags = [*M4.split(), "-mfloat-abi=hard", "-c", "-xc", "-", "-o", "hard.o"]
    run(*gcc("armv7m"), *flags, input="void g(void) {}", cwd=tmp_path)
    linked = subprocess.run([*ld("armv7m"), "-ef", "a.o", "hard.o"], cwd=tmp_path, capture_output=True, text=True)
    assert linked.returncode and "VFP register arguments" in linked.stderr
    with pytest.raises(spasm.Error, match=r"hard\.o is for the ABI hard, not for soft"):
        spasm.Machine(obj, tmp_path / "hard.o")


@pytest.mark.parametrize("abi", ["soft", "hard"])
def test_a_foreign_object_runs_on_a_cortex_m(abi, tmp_path):
    source = 'int f(int x) { __asm__("msr basepri, %0; mrs %0, basepri" : "+r"(x)); return x; }'
    flags = [*M4.split(), f"-mfloat-abi={abi}", "-g", "-c", "-xc", "-", "-o", tmp_path / "a.o"]
    run(*gcc("armv7m"), *flags, input=source)
    assert spasm.Machine(tmp_path / "a.o").call("f", 0x1C0) == 0xC0


@pytest.mark.parametrize("access", ["ldrne $a, [$p]", "strne $a, [$p]", "strdne r2, r3, [$p]"])
@pytest.mark.parametrize("memory", ["end of a buffer", "start of a buffer", "device"])
def test_an_it_block_ends_though_it_touches_memory(access, memory):
    B = spasm.require("armv7m")
    with B.fn("f", sig(u32, p=ptr(u32), c=u32)) as (p, c):
        total, a = B.var(u32, 0), B.var(u32, 0)
        B.mv(B.R2, 0)
        B.mv(B.R3, 0)
        B.asm(f"cmp $c, #0\nitt ne\n{access}\naddne $a, $a, #1", p=p, c=c, a=a)
        for value in (1, 7):
            with B.if_(c == value):
                B.add(total, 100 * value)
        B.ret(B.add(total, a))
    m = spasm.Machine(B.finish())
    m.mmio(0x4000_0000, 8, read=lambda offset, size: 0, write=lambda offset, size, value: None)
    p = {"end of a buffer": lambda: [0] * 2, "start of a buffer": lambda: [0] * 16, "device": lambda: 0x4000_0000}[
        memory
    ]
    for c, expected in [(0, 0), (1, 101), (7, 701)]:
        assert m.call("f", p(), c) == m.trace("f", p(), c).result == expected


@pytest.mark.parametrize(("target", "default"), [("armv7", "hard"), ("armv7m", "soft")])
def test_gccs_mabi_means_the_default(target, default):
    assert [spasm.require(target, abi=abi).target.abi for abi in ("aapcs", "aapcs-linux")] == [default] * 2


def test_a_named_double_is_stored_without_neon():
    B = spasm.require("armv7m", cpu="armv7e-m+fp.dp")
    with B.fn("f", spasm.sig(spasm.f64, x=spasm.f64)) as (x,):
        cell = B.data("cell", spasm.f64)
        B.mv(cell, B.mv(B.D1, x))
        B.ret(cell)
    obj = B.finish()
    assert "vstr d1" in obj.listing() and spasm.Machine(obj).call("f", 1.5) == 1.5
