"""A flag that a header or an object was compiled with is honoured, or refuses just what it changes."""

import pytest

import spasm
from declared import LAYOUTS, debug_information, include, refused
from layouts import differences
from spasm import i32, ptr, sig, u64
from toolchain import clang, every_target, run_with_c

pytest.importorskip("clang.cindex", reason="libclang is missing: install spasm-assembler[c]")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


CALLS = """
#define N 3
struct pair { int a, b; };
int none(void), words(int), dots(const char *, ...);
float floats(float);
struct pair small(void);
"""
EVERY_CALL = "none words dots floats small"
KERNEL = "-O2 -Wall -Werror -g -std=gnu11 -fno-PIE -fno-strict-aliasing -fshort-wchar -funsigned-char -pipe -D ABI_X"


@pytest.mark.parametrize(
    ("target", "flags", "names"),
    [
        ("i386", "-mregparm=3", "words floats small"),
        ("i386", "-freg-struct-return", "small"),
        ("i386", "-mrtd", "none words floats small"),
        ("i386", "-msoft-float", "floats"),
        ("i386", "-m32 -mno-sse -mregparm=0 -malign-double -march=i686", ""),
        ("i386", "-m64", f"pair {EVERY_CALL}"),
        ("x86_64", "-m32", f"pair {EVERY_CALL}"),
        ("x86_64", "-mx32", f"pair {EVERY_CALL}"),
        ("x86_64", "--target=x86_64-pc-windows-gnu", f"pair {EVERY_CALL}"),
        ("aarch64", "-target x86_64-linux-gnu", f"pair {EVERY_CALL}"),
        ("i386", "-fpcc-struct-return", ""),
        ("x86_64", f"{KERNEL} -m64 -mno-red-zone -mcmodel=kernel -mno-sse -mno-mmx -mno-avx -mno-80387", "floats"),
        ("x86_64", "-march=haswell -mavx2 -msse4.2 -mbmi2 -fstack-protector-strong --target=x86_64-linux-gnu", ""),
        ("x86_64", "-pthread -rdynamic --coverage -frecord-gcc-switches -fgcse -ffat-lto-objects -Xlinker -m32", ""),
        ("x86_64", "--target=x86_64-unknown-freebsd -fsanitize=kcfi -mstack-alignment=8", ""),
        ("i386", "--target=i386-unknown-freebsd", "small"),
        ("x86_64", "-mstack-alignment=32", EVERY_CALL),
        ("armv7", "-meabi gnu -mthread-model posix", ""),
        ("armv7m", "--specs=nano.specs -mcpu=cortex-m33 -mcmse", ""),
        ("armv7m", "-frwpi", EVERY_CALL),
        ("aarch64", "-mbig-endian", f"pair {EVERY_CALL}"),
        ("aarch64", f"{KERNEL} -mlittle-endian -mgeneral-regs-only -ffixed-x18 -mabi=aapcs", "floats"),
        ("aarch64", "-ffixed-x20", ""),
        ("aarch64", "-ffixed-x9", EVERY_CALL),
        ("armv7", "-mfloat-abi=softfp", "floats"),
        ("armv7", "-mabi=apcs-gnu", EVERY_CALL),
        ("armv7", "-mthumb -marm -mcpu=cortex-a7 -mfloat-abi=hard -mabi=aapcs-linux -mno-unaligned-access", ""),
        ("armv7m", "-mfloat-abi=hard -mcpu=cortex-m4", "floats"),
        ("armv7m", "-mthumb -mcpu=cortex-m4 -msoft-float -fshort-enums --target=thumbv7em-none-eabi", ""),
        ("riscv64", "-mabi=lp64", "floats"),
        ("riscv64", "-march=rv64gc -mabi=lp64d -mcmodel=medany -mno-relax", ""),
        ("riscv32", "-march=rv32e -mabi=ilp32e", EVERY_CALL),
    ],
)
def test_flags_refuse_just_what_they_change(target, flags, names):
    _, c = include(CALLS, target, flags)
    errors = {name: refused(c, name) for name in f"N pair {EVERY_CALL}".split()}
    assert [name for name, error in errors.items() if error] == names.split()
    assert all(any(flag in error for flag in flags.split()) or "stdcall" in error for error in errors.values() if error)


def test_regparm_0_undoes_the_flag_and_a_definition_is_held_to_it():
    B, c = include("__attribute__((regparm(0))) int stacked(int); int other(int);", "i386", "-mregparm=3")
    assert not refused(c, "stacked") and "-mregparm=3" in refused(c, "other")
    with pytest.raises(spasm.Error, match="-mregparm=3"):
        B.fn("other", sig(i32, x=i32))


@pytest.mark.parametrize(
    ("target", "flags", "names"),
    [
        ("i386", "-mregparm=3", "words floats small"),
        ("i386", "-mrtd", "words floats small"),
        ("i386", "-freg-struct-return", "small"),
        ("x86_64", "-mabi=ms", "words floats small"),
        ("armv7", "-mfloat-abi=softfp", "floats"),
        ("riscv64", "-mabi=lp64", "floats"),
        ("aarch64", "-O2", ""),
    ],
)
def test_flags_that_an_object_records(target, flags, names):
    bodies = "int words(int a) {} float floats(float a) {} struct pair small(void) {}"
    _, c = debug_information(CALLS + bodies, target, flags=flags)
    assert [name for name in ("pair", "words", "floats", "small") if refused(c, name)] == names.split()


@every_target
@pytest.mark.parametrize("flags", ["-fshort-enums -fshort-wchar -funsigned-char", "-fpack-struct=2", "-mms-bitfields"])
def test_flags_that_change_layouts(target, flags, folder):
    B, c = include(LAYOUTS, target, flags)
    assert not differences(B, {"struct s": c.s, "t": c.t}, LAYOUTS, [*clang(target), *flags.split()], folder)


def test_a_flag_in_a_pragma():
    _, c = include('#pragma GCC optimize ("pack-struct")\nstruct s { char c; int n; };')
    assert "pack-struct" in refused(c, "s")


def test_bit_fields_under_a_flag_that_clang_ignores():
    B, c = include(LAYOUTS, flags="-funsigned-bitfields")
    with B.fn("f", sig(i32, p=ptr(c.s))) as (p,), pytest.raises(spasm.Error, match="-funsigned-bitfields"):
        B.ret(p.b)


FIXED = {
    "x86_64": "r12",
    "i386": "esi",
    "aarch64": "x20",
    "armv7": "r9",
    "armv7m": "r9",
    "riscv64": "s2",
    "riscv32": "s2",
}


@every_target
@pytest.mark.parametrize("reader", ["header", "gcc"])
def test_a_fixed_register_is_left_to_c(target, reader):
    """U-Boot keeps a pointer in one."""
    flag, text = f"-ffixed-{FIXED[target]}", "long peek(void); long f(long);"
    source = f"""{text} register long held __asm__("{FIXED[target]}");
    __attribute__((noinline)) long peek(void) {{ return held; }}
    int main(void) {{ long old = held; held = 42; long sum = f(0); held = old; return sum - 780; }}"""
    B, c = include(text, target, flag) if reader == "header" else debug_information(source, target, flags=flag)
    with B.fn("f", sig(spasm.isize, x=spasm.isize)) as (x,):
        others = [B.add(B.var(spasm.isize), x, n) for n in range(40)]
        B.mv(x, B.call(c.peek))
        for each in others:
            B.add(x, each)
        B.ret(x)
    assert run_with_c(target, source, B.finish().elf(), options=[flag, "-w"]).returncode == 42


def test_an_operation_that_needs_a_fixed_register():
    B, _ = include("", "i386", "-ffixed-ebx")
    with B.fn("f", sig(u64, p=ptr(u64))) as (p,):
        B.ret(B.fetch_add(B.var(u64), p[0], 1))
    with pytest.raises(spasm.Error, match="needs ebx"):
        B.finish()
