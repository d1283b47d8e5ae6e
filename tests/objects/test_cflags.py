"""`cflags=` makes code that fits beside what a C compiler makes of the same flags."""

import io
import re
import subprocess
import sys

import pytest
from elftools.elf.elffile import ELFFile

import spasm
from spasm import aligned, array, char, const, enum, i32, isize, ptr, sig, struct, u8, u32, u64, usize, void
from toolchain import assembled, every_target, gcc, need, run, run_with_c, tool

THUNKS = "-mfunction-return=thunk-extern -mindirect-branch=thunk-extern"
CORTEX_M = "-mcpu=cortex-m3 -mthumb -Os -ffunction-sections -fdata-sections -fshort-enums"


def program(B):
    """f(g, x) is g(x) + outside + x * x, for x below 8, by way of a switch, a table and a tail call."""
    step = sig(isize, x=isize)
    outside = B.extern("outside", isize)
    B.data("names", const(array(ptr(const(char)), 1)), [b"text"])
    with B.fn("square", step) as (x,):
        with B.switch(x):
            for n in range(8):
                with B.case(n):
                    B.ret(n * n)
        B.ret(0)
    with B.fn("through", sig(isize, g=ptr(step), x=isize)) as (g, x):
        B.tail(g, x)
    with B.fn("f", sig(isize, g=ptr(step), x=isize)) as (g, x):
        room = B.local(array(isize, 20000))
        B.mv(room[19999], B.call(g, x))
        B.ret(B.add(B.add(B.call("through", B.addr("square"), x), outside), room[19999]))


MAIN = """long outside = 3, f(long (*)(long), long);
long g(long x) { return 2 * x; }
int main(void) { return f(g, 5); }
"""


def sections(elf):
    return {section.name for section in ELFFile(io.BytesIO(elf)).iter_sections()}


def dump(target, obj, tmp_path, *flags):
    (tmp_path / "d.o").write_bytes(obj.elf())
    return run(tool(target, "objdump"), *flags, tmp_path / "d.o")


def both(target, obj, tmp_path):
    return obj.elf(), assembled(target, gcc, obj.assembly(), tmp_path)


@every_target
@pytest.mark.parametrize(
    "flags",
    [
        "-fno-pic",
        "-fvisibility=hidden -fno-jump-tables -fno-omit-frame-pointer -g -fno-asynchronous-unwind-tables",
        "-fno-PIE -ffunction-sections -fdata-sections -fno-stack-clash-protection -O2 -Wall -pg -MD -MF x.d",
    ],
)
def test_it_runs_with_no_got(target, flags, tmp_path):
    obj = spasm.build(program, target, cflags=flags)
    if target != "i386" or "hidden" not in flags:  # which finds even its own data from the GOT's address
        assert "GOT" not in dump(target, obj, tmp_path, "-r")
    for elf in both(target, obj, tmp_path):
        assert run_with_c(target, MAIN, elf, link=["-Wl,-z,noexecstack"]).returncode == 38
    machine = spasm.Machine(obj, spasm.build(lambda B: B.data("outside", isize, 3), target))
    assert machine.call("f", lambda x: x, 5) == 33


@pytest.mark.parametrize(
    "flags", ["-O2", "-fPIC -fvisibility=hidden", "-fno-pic -fPIE", "-fPIC -fno-PIE -mcmodel=small"]
)
def test_position_independence_stays(flags, tmp_path):
    assert re.search(
        r"GOTPCREL\w* +outside", dump("x86_64", spasm.build(program, "x86_64", cflags=flags), tmp_path, "-r")
    )


@every_target
def test_a_missing_weak_symbol_is_still_null(target):
    B = spasm.require(target, cflags="-fno-pic")
    with B.fn("f", sig(usize)):
        B.ret(B.addr(B.extern("absent", i32, weak=True)))
    main = "long f(void); int main(void) { return f() == 0; }"
    assert run_with_c(target, main, B.finish().elf(), link=["-Wl,-z,noexecstack"]).returncode == 1


def test_what_each_switch_leaves_out(tmp_path):
    usual = spasm.build(program, "x86_64", cflags="-O2")
    flags = "-fno-jump-tables -fno-asynchronous-unwind-tables -fno-stack-clash-protection -fvisibility=hidden"
    plain = spasm.build(program, "x86_64", cflags=flags)
    assert usual.elf() == spasm.build(program, "x86_64").elf()
    for mark in ".Ltable", ".cfi_", "mov dword ptr [rsp], 0", "@GOTPCREL":
        assert mark in usual.assembly() and mark not in plain.assembly()
    assert ".eh_frame" in sections(usual.elf()) - sections(plain.elf())
    assert ".hidden f" in dump("x86_64", plain, tmp_path, "-t")


@pytest.mark.parametrize(
    ("flags", "same"),
    [
        ("-g", {"debug": True}),
        ("-g -g0 -fno-omit-frame-pointer -fomit-frame-pointer -fcf-protection -fcf-protection=none", {}),
        ("-fno-omit-frame-pointer -fcf-protection=full", {"frame_pointers": True, "landing_pads": True}),
        ("-D -g -include -fno-pic -Xlinker -fcf-protection", {}),
    ],
)
def test_flags_that_are_options(flags, same):
    assert spasm.build(program, "x86_64", cflags=flags).elf() == spasm.build(program, "x86_64", **same).elf()


@pytest.mark.parametrize("target", ["x86_64", "i386"])
def test_thunks(target, tmp_path):
    obj = spasm.build(program, target, cflags=f"-fno-pic {THUNKS} -mharden-sls=all")
    text = dump(target, obj, tmp_path, "-d")
    assert not re.search(r"\tret|(call|jmp) +\*", text) and text.count("int3") == 1
    names = "rax rcx rdx rsi rdi r8 r9 r10 r11 rbx" if target == "x86_64" else "eax ecx edx ebx esi edi ebp"
    thunks = {"return_thunk": "ret"} | {f"indirect_thunk_{name}": f"jmp *%{name}" for name in names.split()}
    main = MAIN + "".join(f'__asm__(".text; .globl __x86_{n}; __x86_{n}: {code}");' for n, code in thunks.items())
    assert [run_with_c(target, main, elf).returncode for elf in both(target, obj, tmp_path)] == [38, 38]


def test_traps_follow_returns_and_indirect_jumps(tmp_path):
    text = dump("x86_64", spasm.build(program, "x86_64", cflags="-mharden-sls=all"), tmp_path, "-d")
    following = re.findall(r"\t(?:ret|jmp +\*).*\n(.*)", text)
    assert len(following) > 3 and all("int3" in line for line in following)


def test_signed_returns_unwind_on_a_cpu_that_checks_them(tmp_path):
    B = spasm.require("aarch64", cflags="-mbranch-protection=pac-ret+leaf+bti")
    with B.fn("f", sig(isize, g=ptr(sig(isize)), early=isize)) as (g, early):
        B.ret(7, when=early)
        B.ret(B.add(B.call(g), 1))
    obj = B.finish()
    text = dump("aarch64", obj, tmp_path, "-d")
    assert (text.count("paciasp"), text.count("autiasp")) == (1, text.count("\tret"))
    main = """#include <execinfo.h>
    long f(long (*)(void), long);
    long g(void) { void *frames[9]; return backtrace(frames, 9); }
    int main(void) { return f(g, 0) == g() + 2 && f(g, 1) == 7; }"""
    for elf in both("aarch64", obj, tmp_path):
        assert run_with_c("aarch64", main, elf, libc=True, options=["-fno-inline"]).returncode == 1
    assert spasm.Machine(obj).call("f", lambda: 4, 0) == 5


@pytest.mark.parametrize(("target", "boundary"), [("x86_64", 3), ("i386", 2)])
def test_an_aligned_local_on_a_less_aligned_stack(target, boundary):
    B = spasm.require(target, cflags=f"-fno-pic -mpreferred-stack-boundary={boundary}")
    with B.fn("f", sig(usize)):
        B.ret(B.and_(B.var(usize), B.addr(B.local(aligned(array(u8, 16), 16))), 15))
    skews = range(0, 16, 1 << boundary)
    for skew in skews:
        with B.fn(f"from{skew}", sig(usize), naked=True):
            B.sub(B.SP, skew)
            B.op.call("f")
            B.add(B.SP, skew)
            B.op.ret()
    machine = spasm.Machine(B.finish())
    assert [machine.call(f"from{skew}") for skew in skews] == [0] * len(skews)


def test_an_argument_may_not_need_more_alignment_than_the_stack_has():
    def script(B):
        wide = struct("wide", a=aligned(array(u64, 4), 16))
        with B.fn("f", sig(void, p=ptr(wide))) as (p,):
            B.call(B.extern("g", sig(void, s=wide)), p[0])

    spasm.build(script, "x86_64", cflags="-mpreferred-stack-boundary=3 -mno-sse")
    with pytest.raises(spasm.Error, match="more aligned than cflags leave the stack") as caught:
        spasm.build(script, "x86_64", cflags="-mpreferred-stack-boundary=3")
    assert caught.value.where.file == __file__


@every_target
@pytest.mark.parametrize("sign", ["-fsigned-char", "-funsigned-char"])
def test_short_enums_and_the_sign_of_char(target, sign):
    B = spasm.require(target, cflags=["-fshort-enums", sign])
    kinds = {f"e{n}": enum(f"e{n}", **{f"V{n}": value}) for n, value in enumerate([255, -128, 256, -129, 65536])}
    row = struct("row", c=char, **kinds)
    with B.fn("f", sig(i32, p=ptr(row))) as (p,):
        total = B.var(i32, p.c)
        for name in kinds:
            B.add(total, p[name])
        B.ret(total)
    obj = B.finish()
    main = obj.header() + "int main(void) { struct row r = {-1, V0, V1, V2, V3, V4};"
    main += "return f(&r) == r.c + r.e0 + r.e1 + r.e2 + r.e3 + r.e4; }"
    options, link = ["-fshort-enums", sign], ["-Wl,-z,noexecstack"]
    assert run_with_c(target, main, obj.elf(), options=options, link=link).returncode == 1


def test_strict_alignment():
    B = spasm.require("aarch64", cflags="-mstrict-align")
    with B.fn("f", sig(u32, p=ptr(spasm.packed(struct("loose", a=u8, b=u32))))) as (p,):
        B.ret(p.b)
    obj = B.finish()
    assert obj.assembly().count("ldrb") == 4 and spasm.Machine(obj).call("f", {"b": 0x1020304}) == 0x1020304


def test_cortex_m_firmware_links_cleanly_and_keeps_only_what_it_uses(tmp_path):
    def script(B):
        program(B)
        with B.fn("text", sig(ptr(const(char)))):
            B.ret(b"kept")

    (tmp_path / "s.o").write_bytes(spasm.build(script, "armv7m", cflags=CORTEX_M).elf())
    (tmp_path / "m.c").write_text("const char *text(void); void _start(void) { text(); }")
    command = [need("arm-none-eabi-gcc", "gcc-arm-none-eabi"), *CORTEX_M.split(), "-nostdlib", "m.c", "s.o"]
    run(*command, "-Wl,--gc-sections,--fatal-warnings", cwd=tmp_path)
    elf = ELFFile(io.BytesIO((tmp_path / "a.out").read_bytes()))
    loaded = {s.name: s.data() for s in elf.iter_sections() if s["sh_flags"] & 2 and s["sh_size"]}
    assert loaded.keys() - {".persistent"} == {".text", ".rodata"}  # the linker's script pads that one
    assert loaded[".rodata"] == b"kept\0" and len(loaded[".text"]) < 24


@pytest.mark.parametrize(
    "flags",
    [
        "-mcpu=cortex-m33 -mfpu=fpv5-sp-d16 -mfloat-abi=hard",
        "-mcpu=cortex-m33+nodsp",
        "-mcpu=cortex-m55 -mfloat-abi=hard",
    ],
)
def test_it_links_with_armv8m_firmware(flags, tmp_path):
    B = spasm.require("armv7m", cflags=f"{flags} -fshort-enums")
    with B.fn("same", sig(i32, x=i32)) as (x,):
        B.ret(x)
    (tmp_path / "s.o").write_bytes(B.finish().elf())
    (tmp_path / "m.c").write_text("int same(int); void _start(void) { same(1); }")
    command = [need("arm-none-eabi-gcc", "gcc-arm-none-eabi"), *flags.split(), "-nostdlib", "m.c", "s.o"]
    run(*command, "-Wl,--fatal-warnings", cwd=tmp_path)
    assert "-M.mainline" in run(tool("armv7m", "readelf"), "-A", tmp_path / "a.out")


def test_a_naked_function_still_falls_into_the_next():
    B = spasm.require("x86_64", cflags="-ffunction-sections")
    with B.fn("first", sig(u64), naked=True):
        B.op.nop()
    for name, value in ("second", 2), ("third", 3):
        with B.fn(name, sig(u64)):
            B.ret(value)
    obj = B.finish()
    assert {".text.first", ".text.third"} <= sections(obj.elf()) and spasm.Machine(obj).call("first") == 2


@pytest.mark.parametrize(
    ("target", "flags", "cpu", "abi"),
    [
        ("x86_64", "-m64 -march=haswell -mtune=generic", "haswell", "sysv"),
        ("x86_64", "-march=haswell -mno-bmi2", "x86-64", "sysv"),
        ("x86_64", "-march=native -mno-sse -mno-mmx -mno-80387 -mno-fp-ret-in-387", "x86-64+nofp", "sysv"),
        ("x86_64", "-mno-sse -mno-sse2 -msoft-float -mno-80387 -msse -msse2", "x86-64", "sysv"),
        ("i386", "-m32 -march=i686 -mgeneral-regs-only", "i686+nofp", "sysv"),
        ("aarch64", "-mlittle-endian -mgeneral-regs-only -mabi=lp64 -ffixed-x18", "armv8-a+nofp", "lp64"),
        ("aarch64", "-mcpu=cortex-a55+nofp --target=aarch64-none-elf", "armv8-a+nofp", "lp64"),
        ("aarch64", "-march=armv8.2-a+crc -mcpu=cortex-a53", "armv8.2-a+crc", "lp64"),
        ("armv7", "-mcpu=cortex-a7 -mfpu=neon-vfpv4 -mfloat-abi=softfp", "armv7ve+simd", "softfp"),
        ("armv7", "-march=armv7ve -mfpu=vfp -msoft-float -mabi=aapcs-linux", "armv7ve", "soft"),
        ("armv7", "-mcpu=cortex-a53", "armv8-a+simd", "hard"),
        ("armv7", "-mcpu=cortex-a7 -mfpu=neon -mfloat-abi=hard", "armv7ve+simd", "hard"),
        ("armv7", "-mcpu=cortex-a72.cortex-a53+crypto", "armv8-a+simd", "hard"),
        ("armv7", "--target=arm-linux-gnueabi -mcpu=cortex-a7", "armv7ve", "soft"),
        ("armv7m", "-target thumbv7em-none-eabihf", "armv7e-m+fp", "hard"),
        ("armv7m", "-mcpu=cortex-m4 -mfpu=fpv4-sp-d16", "armv7e-m", "soft"),
        ("armv7m", "-march=armv7e-m+fp", "armv7e-m", "soft"),
        ("i386", "-march=atom -msoft-float", "bonnell+nofp", "sysv"),
        ("x86_64", "-fpack-struct -fno-pack-struct -fsanitize=kcfi -fno-sanitize=all", "x86-64", "sysv"),
        ("armv7m", "-mcpu=cortex-m4 -mthumb", "armv7e-m", "soft"),
        ("armv7m", "-mcpu=cortex-m4 -mfpu=fpv4-sp-d16 -mfloat-abi=hard", "armv7e-m+fp", "hard"),
        ("armv7m", "-mcpu=cortex-m7 -mfloat-abi=hard", "armv7e-m+fp.dp", "hard"),
        ("armv7m", "-mcpu=cortex-m7 -mfpu=fpv5-sp-d16 -mfloat-abi=softfp", "armv7e-m+fpv5", "softfp"),
        (
            "riscv64",
            "-march=rv64imac_zicsr_zifencei_zacas -mabi=lp64 -mcmodel=medany",
            "rv64imac_zicsr_zifencei",
            "lp64",
        ),
        ("riscv32", "-march=rv32i2p1_m2p0_c2p0_xtheadba", "rv32imc", "ilp32"),
    ],
)
def test_the_cpu_and_the_abi(target, flags, cpu, abi):
    chosen = spasm.require(target, cflags=flags).target
    assert (chosen.cpu, chosen.abi) == (cpu, abi)
    assert spasm.require(target, cpu, abi, cflags=flags).target == chosen


REFUSED = {
    "x86_64": "-m32 -mx32 -mabi=ms -fpack-struct -fpcc-struct-return -fsanitize=kcfi -mfunction-return=thunk @more "
    "-mretpoline -ffixed-rax -ffixed-x18 -mpreferred-stack-boundary=5 -mstack-alignment=x --target=aarch64 "
    "-mincoming-stack-boundary=3 -mlong-double-64 -fsso-struct=big-endian",
    "i386": "-mregparm=3 -mrtd -freg-struct-return -march=i486 -mno-80387 -miamcu",
    "aarch64": "-mbig-endian -mabi=ilp32 -mbranch-protection=pac-ret+b-key",
    "armv7": "-march=armv7-a -mabi=apcs-gnu -frwpi -mbranch-protection=bti -mfpu=vfpv4-d16 "
    "-mgeneral-regs-only -mstructure-size-boundary=32",
    "armv7m": "-mcpu=cortex-m0 -fPIC -mpure-code",
    "riscv32": "-march=rv32ec -march=rv64gc -mabi=ilp32e -mcpu=sifive-e31",
}


@pytest.mark.parametrize(
    ("target", "flag"), [(name, flag) for name, flags in REFUSED.items() for flag in flags.split()]
)
def test_what_cannot_be_honoured_is_named(target, flag):
    with pytest.raises(spasm.Error) as caught:
        spasm.require(target, cflags=["-O2", flag])
    assert flag in caught.value.message and caught.value.where.file == __file__


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"cpu": "haswell", "cflags": "-march=x86-64"}, "contradicts -march=x86-64"),
        ({"target": "armv7", "abi": "hard", "cflags": "-mfloat-abi=softfp"}, "contradicts -mfloat-abi=softfp"),
        ({"cflags": "-DX='"}, "cannot be split"),
        ({"cflags": [1]}, "a list of strings"),
        ({"cflags": "-O2 -I"}, "-I lacks its argument"),
    ],
)
def test_mistakes(options, words):
    with pytest.raises(spasm.Error, match=words):
        spasm.build(program, **{"target": "x86_64", **options})


def test_a_script_adds_flags_until_it_records_something():
    def script(B, more):
        for _ in range(2):
            spasm.require(cflags="-march=haswell -fno-pic")
            B.extern("x", i32)
        assert B.target.cpu == "haswell+nofp"
        spasm.require(cflags=more)

    spasm.build(lambda B: script(B, "-fno-pic"), "x86_64", cflags="-mno-sse")
    for more, words in ("-g", "too late"), ("-march=k8", "this build has -march=haswell"):
        with pytest.raises(spasm.Error, match=words):
            spasm.build(lambda B: script(B, more), "x86_64", cflags="-mno-sse")  # noqa: B023


@pytest.mark.parametrize(
    "words",
    [
        ["--cflags", "-o", "no.o", "-I", "inc", "-DN=6"],
        ["--cflags=-Iinc -D N=6"],
        ["--cflags", "-O2 -Iinc", "", "-DN=7 -1"],
        ["--cflags", "-DN=6 -O2", "-I inc "],
    ],
)
def test_the_command_gives_them_to_each_header(words, tmp_path):
    pytest.importorskip("clang.cindex", reason="libclang is missing: install spasm-assembler[c]")
    (tmp_path / "inc").mkdir()
    (tmp_path / "inc" / "h.h").write_text("#define M (N + 1)\n")
    (tmp_path / "a.py").write_text("import spasm\nB = spasm.require()\nB.data('d', spasm.u8, B.include('h.h').M)\n")
    subprocess.run([sys.executable, "-m", "spasm", "build", "a.py", "-S", *words], cwd=tmp_path, check=True)
    assert "d:\n\t.byte 7\n" in (tmp_path / "a.s").read_text()


@pytest.mark.parametrize("target", ["x86_64", "i386"])
def test_a_native_instruction_names_data_with_no_got(target, tmp_path):
    B = spasm.require(target, cflags="-fno-pic")
    mine, theirs = B.data("mine", u32, 5), B.extern("theirs", u32)
    with B.fn("f", sig(u32)):
        total, place = B.var(u32, 0), B.var(ptr(u32))
        B.op.add(mine, 2)
        B.op.add(total, theirs)
        B.op.lea(place, mine)
        B.ret(B.add(total, place[0]))
    main = "int theirs = 3, f(void); int main(void) { return f(); }"
    assert [run_with_c(target, main, elf).returncode for elf in both(target, B.finish(), tmp_path)] == [10, 10]
