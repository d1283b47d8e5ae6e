"""One object, linked by GNU ld and by lld into each kind of program, and run.

The programs have no C library, but those that are not static use its dynamic loader.
"""

import re
import subprocess

import pytest

import spasm
from spasm import array, const, f64, i32, ptr, sig, struct, u8, void
from toolchain import (
    FREESTANDING,
    POSITION_INDEPENDENT,
    RUNTIME,
    TOOLS,
    every_target,
    float_cpu,
    float_flags,
    gcc,
    ld,
    lld,
    need,
    need_libc,
    run,
    tool,
    with_libc,
)

Unary = sig(i32, x=i32)
both_linkers = pytest.mark.parametrize("linker", [ld, lld])

# It exits with the line of the first check that fails.
MAIN = """\
#define CHECK(truth) if (!(truth)) return __LINE__
typedef int Unary(int);
extern int counter, zeros[1000], *const counter_at;
extern const int primes[4];
extern Unary *const handlers[3];
extern const char *greeting;
Unary twice, bump, pick, call_c, tail_c, aligned_far;
int through(Unary *, int), tail_through(Unary *, int), dispatch(int, int);
Unary *address_of_twice(void), *address_of_c_triple(void);
int *address_of_counter(void);
double scale(double);

int c_offset = 100;
int c_triple(int x) { return 3 * x; }
__attribute__((noinline, optimize("O2"))) int c_tail(int x) { return twice(x + 1); }

int main(void) {
    CHECK(counter == 5 && primes[3] == 7 && zeros[999] == 0 && greeting[1] == 'i');
    counter = 20, c_offset++;
    CHECK(bump(2) == 123 && counter == 22 && zeros[999] == 7);
    CHECK(address_of_counter() == &counter && counter_at == &counter);
    CHECK(address_of_twice() == twice && handlers[0] == twice);
    CHECK(address_of_c_triple() == c_triple && handlers[1] == c_triple);
    CHECK(dispatch(0, 7) == 14 && dispatch(1, 7) == 21 && dispatch(2, 7) == -7 && handlers[2](4) == -4);
    for (int i = -1; i < 10; i++) CHECK(pick(i) == (i >= 0 && i < 8 ? 3 * i * i : -1));
    CHECK(call_c(5) == 16 && tail_c(5) == 15 && c_tail(5) == 12);
    CHECK(through(c_triple, 2) == 7 && tail_through(c_triple, 2) == 6 && tail_through(twice, 2) == 4);
    CHECK(scale(4) == 0.4);
    CHECK(aligned_far(1) == 6);
    return 0;
}
"""


def library(B):
    B.extern("c_triple", Unary)
    c_offset = B.extern("c_offset", i32)
    counter = B.data("counter", i32, 5)
    zeros = B.data("zeros", array(i32, 1000))
    primes = B.data("primes", const(array(i32, 4)), [2, 3, 5, 7])
    B.data("counter_at", const(ptr(i32)), B.addr(counter))
    B.data("greeting", ptr(const(u8)), b"hi")
    handlers = B.data("handlers", const(array(ptr(Unary), 3)), [B.addr(f) for f in ("twice", "c_triple", "negate")])
    private = B.data("private", i32, 1, export=False)

    with B.fn("negate", Unary, export=False) as (x,):
        B.neg(x)
        B.ret(x)
    with B.fn("twice", Unary) as (x,):
        B.add(x, x)
        B.ret(x)
    with B.fn("bump", Unary) as (x,):
        B.add(counter, x)
        B.mul(zeros[999], primes[3], private)
        B.add(x, counter, c_offset)
        B.ret(x)
    for name, kind in [("twice", Unary), ("c_triple", Unary), ("counter", i32)]:
        with B.fn(f"address_of_{name}", sig(ptr(kind))):
            B.ret(B.addr(name))
    with B.fn("dispatch", sig(i32, which=i32, x=i32)) as (which, x):
        B.ret(B.call(B.var(ptr(Unary), handlers[which]), x))
    with B.fn("pick", Unary) as (x,):  # calls lie between the table's targets, where a linker may shorten them
        with B.switch(x):
            for value in range(8):
                with B.case(value):
                    B.ret(B.call("c_triple", value * value))
        B.ret(-1)
    with B.fn("call_c", Unary) as (x,):
        B.add(x, B.call("c_triple", x), 1)
        B.ret(x)
    with B.fn("tail_c", Unary) as (x,):
        B.tail("c_triple", x)
    with B.fn("through", sig(i32, f=ptr(Unary), x=i32)) as (f, x):
        B.add(x, B.call(f, x), 1)
        B.ret(x)
    with B.fn("tail_through", sig(i32, f=ptr(Unary), x=i32)) as (f, x):
        B.tail(f, x)
    with B.fn("scale", sig(f64, x=f64)) as (x,):
        B.mul(x, 0.1)
        B.ret(x)
    with B.fn("aligned_far", Unary, section=".text.far", align=64) as (x,):
        B.tail("tail_c", B.call("twice", x))


@pytest.fixture
def prepare(target, tmp_path, monkeypatch):
    """Makes library.o and main.o in the working folder."""

    def prepare(linker, *options):
        if linker is lld and "riscv" in target:
            options += ("-mno-relax",)  # lld before 15 refuses what gcc leaves for relaxation
        (tmp_path / "library.o").write_bytes(spasm.build(library, target, cpu=float_cpu(target)).elf())
        options += (*float_flags(target),)
        run(*gcc(target), "-O1", *FREESTANDING[2:], *options, "-c", "-xc", "-", "-o", "main.o", input=MAIN + RUNTIME)

    monkeypatch.chdir(tmp_path)
    return prepare


def link(target, linker, *arguments):
    run(*linker(target), "--fatal-warnings", "-z", "text", *arguments)


def check_runs(target):
    qemu = need(TOOLS[target].qemu, "qemu-user")
    result = subprocess.run([qemu, "./main"], capture_output=True, text=True, timeout=60)
    assert result.returncode == 0, result.stderr or MAIN.splitlines()[max(result.returncode - 1, 0)]


def loader(target):
    return ["-dynamic-linker", next(need_libc(target).glob("ld-linux*.so*"))]


@every_target
def test_data_lands_in_the_section_that_gcc_would_choose(target, tmp_path):
    B = spasm.require(target)
    Holder = struct("holder", count=i32, at=ptr(void))
    kinds = {
        "constant": (const(i32), 1, ".rodata"),
        "constant_zeros": (const(array(i32, 9)), None, ".rodata"),
        "constant_null": (const(Holder), [1], ".rodata"),
        "constant_address": (const(Holder), [1, B.addr("variable")], ".data.rel.ro"),
        "constant_addresses": (array(const(ptr(void)), 2), [B.addr("zeros")], ".data.rel.ro"),
        "variable": (i32, 1, ".data"),
        "address": (ptr(const(i32)), B.addr("constant"), ".data"),
        "negative_zero": (f64, -0.0, ".data"),
        "zeros": (array(i32, 9), None, ".bss"),
        "given_zeros": (Holder, [0, 0], ".bss"),
    }
    for name, (kind, value, _) in kinds.items():
        B.data(name, kind, value)
    (tmp_path / "a.o").write_bytes(B.finish().elf())
    table = run(tool(target, "objdump"), "-t", tmp_path / "a.o")
    found = {name: section for section, name in re.findall(r" g +O (\S+)\s+\w+ (\w+)", table)}
    assert found == {name: section for name, (_, _, section) in kinds.items()}


@every_target
@both_linkers
def test_static_programs(target, linker, prepare):
    prepare(linker, "-fno-pie")
    link(target, linker, "-static", "--gc-sections", "main.o", "library.o", "-o", "main")
    check_runs(target)


@with_libc
@both_linkers
def test_position_independent_programs(target, linker, prepare):
    prepare(linker, "-fPIE")
    link(target, linker, "-pie", *loader(target), "main.o", "library.o", "-o", "main")
    check_runs(target)


@with_libc
@both_linkers
@pytest.mark.parametrize("program", ["-no-pie", "-pie"])
def test_shared_libraries(target, linker, program, prepare):
    """A fixed program takes its own copy of the library's data, and its own address for the library's functions."""
    prepare(linker, "-fPIE" if program == "-pie" else "-fno-pie")
    link(target, linker, "-shared", "library.o", "-o", "library.so")
    link(target, linker, program, *loader(target), "main.o", "./library.so", "-o", "main")
    if program == "-no-pie":
        assert re.search(r"_COPY .* counter\b", run(tool(target, "readelf"), "-rW", "main"))
    check_runs(target)


@pytest.mark.parametrize("target", [name for name in POSITION_INDEPENDENT if not TOOLS[name].libc])
@both_linkers
def test_with_no_loader_to_run_them_they_still_link(target, linker, prepare):
    prepare(linker, "-fPIE")
    for arguments in [("-shared", "library.o"), ("-pie", "main.o", "library.o")]:
        link(target, linker, *arguments, "-o", "out")
        assert "TEXTREL" not in run(tool(target, "readelf"), "-d", "out")


@pytest.mark.parametrize("target", ["riscv64", "riscv32"])
def test_linker_relaxation(target, prepare):
    prepare(ld, "-fno-pie", "-mrelax")
    sizes = []
    for option in ("--no-relax", "--relax"):
        link(target, ld, option, "-static", "main.o", "library.o", "-o", "main")
        check_runs(target)
        symbols = run(tool(target, "nm"), "-S", "main")
        assert int(re.search(r"(\w+) \w+ T aligned_far", symbols)[1], 16) % 64 == 0
        sizes.append(int(re.search(r"(\w+) T main", symbols)[1], 16))
    assert sizes[1] < sizes[0]  # so code did move


@pytest.mark.parametrize("target", ["armv7"])
@both_linkers
@pytest.mark.parametrize("mode", ["-marm", "-mthumb"])
@pytest.mark.parametrize("apart", [0x10000, 0x4000000], ids=["near", "beyond a branch's reach"])
def test_interworking(target, linker, mode, apart, prepare, tmp_path):
    prepare(linker, "-fno-pie", mode)
    (tmp_path / "script").write_text(
        f"SECTIONS {{ .ours 0x100000 : {{ library.o(.text*) }} .text {0x100000 + apart} : {{ *(.text*) }}"
        " .rodata ALIGN(0x10000) : { *(.rodata*) } .ARM.exidx : { *(.ARM.exidx*) }"
        " .data ALIGN(0x10000) : { *(.data*) } }"
    )
    link(target, linker, "-static", "-z", "norelro", "-T", "script", "main.o", "library.o", "-o", "main")
    symbols = run(tool(target, "readelf"), "-sW", "main")
    assert int(re.search(r": (\w+) .* c_triple\n", symbols)[1], 16) % 2 == (mode == "-mthumb")
    assert re.search(r"<c_tail>:\n.*\n.*\tb(\.w|\.n)?\t", run(tool(target, "objdump"), "-d", "main"))
    check_runs(target)
