"""Objects and archives from gcc, clang and GNU as load and run, and damaged ones are refused by name."""

import contextlib
import random

import pytest

import spasm
from spasm import const, i32, ptr, sig, u8, u32, usize, void
from spasm.linker.place import place
from spasm.linker.program import load_program
from toolchain import clang, every_target, float_flags, gcc, need_libc, run, tool

MAIN = """
extern int other(int), shared[4], absent __attribute__((weak));
void missing(void) __attribute__((weak));
int common[2];
static volatile char c = 1; static volatile short s = 2; static volatile long long q = 3; static volatile double d = 4;
__attribute__((weak)) int chosen(void) { return 1000; }
static int twice(int x) { return 2 * x; }
int (*volatile pointer)(int) = twice;
int tail(int x) { return other(x + 1); }
int pick(int x) {
    if (missing) missing();
    switch (x) {
    case 0: return c + s + (int)q + (int)(d * 2.5);
    case 1: return shared[2];
    case 2: common[1] = 9; return other(0) + 1;
    case 3: return chosen();
    case 4: return pointer(21);
    case 5: return "hello"[c];
    case 6: s = 7; return s + (&absent != 0);
    }
    return -1;
}
"""
OTHER = (
    "int shared[4] = {1, 2, 33}, common[8]; int chosen(void) { return 5; } int other(int x) { return x + common[1]; }"
)
ONE = {"f": sig(u32, x=u32)}


def compiled(path, compiler, source, *options, language="c"):
    run(*compiler, *options, "-c", "-x", language, "-", "-o", path, input=source + "\n")
    return path


def assembled(path, target, text):
    return compiled(path, gcc(target), f".globl f; .type f, %function; f: {text}", "-g", language="assembler")


@every_target
@pytest.mark.parametrize("options", ["-O0 -fno-pic", "-O2 -fno-pic", "-O0 -fPIC", "-O2 -fpic"])
@pytest.mark.parametrize("compilers", [(gcc, clang), (clang, gcc)], ids=["gcc", "clang"])
def test_compiled_code_runs_with_the_types_of_its_dwarf(target, options, compilers, tmp_path):
    flags = [*options.split(), "-g", "-fcommon", "-ffreestanding", *float_flags(target)]
    sources = zip(["a.o", "b.o"], compilers, [MAIN, OTHER], strict=True)
    m = spasm.Machine(*(compiled(tmp_path / name, cc(target), text, *flags) for name, cc, text in sources))
    assert [m.call("pick", x) for x in range(8)] == [16, 33, 10, 5, 42, ord("e"), 7, -1]
    assert m.call("tail", 4) == 14


WIDE = "movz x1, #:abs_g2_s:v; movk x1, #:abs_g1_nc:v; movk x1, #:abs_g0_nc:v; ldr w0, [x1]; ret; .data; v: .word 7"
ALIGNED = "lla a1, 2f; c.nop; .balign 16; 2: andi a0, a1, 15; addi a0, a0, 7; ret"
COMDAT = '; .section .text.g, "axG", %progbits, g, comdat; .globl g; g: mov $7, %eax; ret'


@pytest.mark.parametrize(
    ("target", "first", "second"),
    [
        ("aarch64", WIDE, ""),
        ("aarch64", "movz x0, #:abs_g0_s:n; neg w0, w0; ret", ".globl n; n = -7"),
        ("riscv64", ALIGNED, ""),
        ("riscv32", ALIGNED, ""),
        ("x86_64", "mov $n, %eax; ret", ".globl n; n = 7"),
        ("x86_64", "mov n + 64(%rip), %eax; ret", ".data; v: .long 7; .globl n; n = v - 64"),
        ("x86_64", "jmp g" + COMDAT, COMDAT),
        ("i386", "mov v@GOT, %eax; mov (%eax), %eax; ret", ".data; .globl v; v: .long 7"),
    ],
)
def test_what_only_assemblers_write(target, first, second, tmp_path):
    other = compiled(tmp_path / "b.o", gcc(target), second, language="assembler")
    assert spasm.Machine(assembled(tmp_path / "a.o", target, first), other, signatures=ONE).call("f", 0) == 7


def test_an_assembler_s_dwarf_gives_no_signature(tmp_path):
    assert load_program([assembled(tmp_path / "a.o", "x86_64", "ret; .size f, 1")]).type_of("f") is None


@every_target
def test_an_archive_gives_only_what_is_wanted(target, tmp_path):
    sources = {"a_name_too_long_for_a_header.o": MAIN, "b.o": OTHER, "c.o": "int spare(void) { return 8; }"}
    members = [compiled(tmp_path / name, gcc(target), text, "-g", "-fcommon") for name, text in sources.items()]
    run(tool(target, "ar"), "rcs", library := tmp_path / "lib.a", *members)
    program = load_program([library], {"tail": None})
    assert [file.name for file in program.files] == [f"{library}({name})" for name in list(sources)[:2]]
    assert program.type_of("tail") == sig(i32, x=i32)
    assert spasm.Machine(library).call("spare") == 8


@pytest.mark.parametrize("target", ["aarch64", "riscv64"])
def test_glibc_agrees_with_python(target):
    text = ptr(const(u8))
    signatures = {
        "strlen": sig(usize, s=text),
        "strcmp": sig(i32, a=text, b=text),
        "memcpy": sig(ptr(void), to=ptr(u8), source=text, n=usize),
    }
    m, rng = spasm.Machine(need_libc(target) / "libc.a", signatures=signatures, overread=64), random.Random(1)
    for size in [*range(40), 127, 128, 129, 1000]:
        a, copy = bytes(rng.choices(range(1, 256), k=size)), bytearray(size)
        b = a[: rng.randint(0, size)] + rng.choice([b"", b"\x80"])
        assert m.call("strlen", a + b"\0") == size
        order = m.call("strcmp", a + b"\0", b + b"\0")
        assert (order < 0, order > 0) == (a < b, a > b)
        m.call("memcpy", copy, a, size)
        assert copy == a


@pytest.mark.parametrize("target", ["x86_64", "armv7", "riscv64"])
def test_damage_is_an_error_that_names_the_file(target, tmp_path):
    whole = compiled(tmp_path / "a.o", gcc(target), OTHER, "-g", "-O2")
    run(tool(target, "ar"), "rcs", tmp_path / "a.a", whole)
    rng, bad = random.Random(2), tmp_path / "bad.o"
    for good in (whole.read_bytes(), (tmp_path / "a.a").read_bytes()):
        for _ in range(40):
            data = bytearray(good)
            for at in rng.sample(range(len(data)), 6):
                data[at] = rng.choice([0, 1, 0x80, 0xFF])
            bad.write_bytes(data)
            with contextlib.suppress(spasm.Error):
                program = load_program([bad])
                place(program.files, program.target, 0x10000, 0x1000, {})
                program.type_of("other")
            bad.write_bytes(good[: rng.randrange(len(good) - 1)])
            with pytest.raises(spasm.Error, match=r"bad\.o"):
                load_program([bad])


def test_a_refusal_says_what_is_wrong_with_the_file(tmp_path):
    good = compiled(tmp_path / "a.o", gcc("x86_64"), OTHER).read_bytes()
    rows = int.from_bytes(good[40:48], "little")
    for at, value, message in [
        (4, b"\3", "neither 32 nor 64 bits"),
        (58, b"\x28", "have 40 bytes, not 64"),
        (60, b"\xff", "its table of sections runs past its end"),
        (62, b"\1", "section 1 should hold names"),
        (62, b"\x63", "it refers to section 99"),
        (rows + 64, b"\xff\xff", "a name runs past the end"),
        (rows + 64 + 32, b"\xff\xff", "section 1 runs past its end"),
        (rows + 64 + 32, (len(good) - 64).to_bytes(2, "little"), "its sections overlap"),
        (rows + 64 + 48, b"\3", "'.text' in input 1 asks for an alignment of 3"),
    ]:
        with pytest.raises(spasm.Error, match=message):
            load_program([good[:at] + value + good[at + len(value) :]])


def test_an_incomplete_struct_cannot_be_passed(tmp_path):
    source = "struct unknown; void (*take)(struct unknown);"
    B = spasm.require("riscv64")
    take = B.include_dwarf(compiled(tmp_path / "a.o", gcc("riscv64"), source, "-g")).take
    with B.fn("f", sig(void)):
        B.call(take, 0)
    with pytest.raises(spasm.Error, match="cannot pass or return 'unknown'"):
        B.finish()


def test_another_target_or_abi_is_refused(tmp_path):
    soft = compiled(tmp_path / "soft.o", gcc("riscv64"), OTHER, "-mabi=lp64")
    assert load_program([soft]).target.abi == "lp64"
    for target, message in [("riscv64", "ABI lp64, not for lp64d"), ("riscv32", "not for riscv32")]:
        with pytest.raises(spasm.Error, match=rf"soft\.o .*{message}"):
            load_program([spasm.require(target).finish(), soft])


@pytest.mark.parametrize(
    ("target", "text", "mnemonic"),
    [
        ("x86_64", "bzhi %edi, %edi, %eax", "bzhi"),
        ("i386", "rcpps %xmm0, %xmm1", "rcpps"),
        ("aarch64", ".arch armv8-a+sve; cntb x0", "cntb"),
        ("armv7", ".arch armv8.3-a; .fpu neon-fp-armv8; vcmla.f32 d3, d0, d3[0], #180", "vcmla"),
        ("riscv64", ".option arch, +zbb; clz a0, a0", "clz"),
        ("riscv32", ".option arch, +v; vadd.vv v1, v2, v3", "vadd.vv"),
    ],
)
def test_what_unicorn_cannot_run_is_refused_by_name(target, text, mnemonic, tmp_path):
    m = spasm.Machine(assembled(tmp_path / "a.o", target, f"nop; {text}; nop"), signatures=ONE)
    with pytest.raises(spasm.Error, match=f"to run {mnemonic}"):
        m.call("f", 1)
