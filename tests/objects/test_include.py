"""Declarations from headers and from debug information, held against the compilers."""

import re
from pathlib import Path

import pytest

import spasm
from layouts import differences
from spasm import array, char, const, f64, i32, i64, ptr, sig, u8, u32, u64, usize
from spasm.base.types import Record, bare
from spasm.cli.main import main
from spasm.script.run import Build
from toolchain import clang, every_target, gcc, need_libc, run, run_with_c, with_libc

pytest.importorskip("clang.cindex", reason="libclang is missing: install spasm-assembler[c]")

GLIBC = "".join(f"#include <{name}.h>\n" for name in ("sys/stat", "signal", "pthread", "netinet/ip", "elf"))
AWKWARD = """
#include <stdarg.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
struct later;
enum state { IDLE, RUNNING = 5 };
enum wide { TOP = 0x80000000 };
enum { BELOW = -3 };
typedef struct task {
    char id;
    union { uint64_t ticks; struct { short lo, hi; }; };
    unsigned low : 3, : 2, nice : 9;
    enum state state : 3;
    bool on : 1;
    struct task *next;
    void (*visit)(struct task, struct later *);
    struct inner { const char grid[2][3]; } inner;
} task;
struct later { task first; max_align_t most; va_list rest; int tail[]; };
struct odd { char c; long double real; char d; _Complex float z; _Atomic int n; };
struct __attribute__((packed)) wire { char kind; uint32_t size; uint64_t low : 7, high : 60; };
struct line { char c; _Alignas(32) int x; };
typedef struct { int x[3]; } loose __attribute__((aligned(16)));
typedef int compare(const void *, const void *);
typedef long double real;
extern const int limits[2];
extern _Thread_local int mine;
int renamed(int x) __asm__("actual");
size_t total(const char *format, ...);
real precise(real);
static inline int quick(void) { return 1; }
"""
DEFINITIONS = """
const int limits[2] = {3, 4};
_Thread_local int mine;
int renamed(int x) { return x + mine + quick(); }
size_t total(const char *format, ...) { return *format; }
real precise(real x) { return x; }
"""
DEBUG = ["-c", "-w", "-Wno-packed-bitfield-compat", "-fno-eliminate-unused-debug-types", "-xc", "-"]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


def include(text, target="aarch64", flags=()):
    Path("it.h").write_text(text)
    B = spasm.require(target)
    return B, B.include("it.h", flags)


def debug_information(text, target, compiler=gcc, flags=("-g",)):
    run(*compiler(target), *flags, *DEBUG, "-o", "it.o", input=text)
    B = spasm.require(target)
    return B, B.include_dwarf("it.o")


def records(c):
    """Every struct and union that C can name, but for the compiler's own."""
    reader = c._spasm_reader
    names = [name for name in c if " " in name or name in reader.own or name in getattr(reader, "in_system", ())]
    kinds = {name: bare(c[name]) for name in names if not re.search("__va_list|max_align_t", name)}
    return {name: kind for name, kind in kinds.items() if isinstance(kind, Record)}


@with_libc
def test_glibc_has_gccs_layout(target, folder):
    need_libc(target)
    B, c = include(GLIBC, target, ["-D_GNU_SOURCE"])
    found = records(c)
    text = run(*gcc(target), "-D_GNU_SOURCE", "-E", "-P", "it.h")
    assert set(re.findall(r"\b(?:struct|union) \w+(?=\s*{)", text)) <= set(found)
    assert {"struct stat", "siginfo_t", "pthread_mutex_t", "struct iphdr", "Elf64_Sym"} <= set(found)
    assert not differences(B, found, GLIBC, [*gcc(target), "-D_GNU_SOURCE"], folder)
    assert (c.S_IFDIR, c.SIGKILL, c.SHF_EXCLUDE, c.PTHREAD_MUTEX_RECURSIVE) == (0o40000, 9, 2**31, 1)


@with_libc
@pytest.mark.parametrize("compiler", [gcc, clang])
@pytest.mark.parametrize("version", [4, 5])
def test_glibc_through_dwarf(target, compiler, version, folder):
    need_libc(target)
    source = run(*gcc(target), "-E", "-P", "-xc", "-", input=GLIBC)
    B, c = debug_information(source, target, compiler, [f"-gdwarf-{version}"])
    found = records(c)
    assert {"struct stat", "siginfo_t", "pthread_mutex_t", "struct iphdr", "Elf64_Sym"} <= set(found)
    wrong = differences(B, found, source, gcc(target), folder)
    if (compiler, version) == (clang, 4):  # which does not record the alignment of a typedef
        wrong = [fact for fact in wrong if "_Alignof(__pthread_unwind_buf_t)" not in fact]
    assert not wrong


READERS = {
    "header": lambda target: include(AWKWARD, target),
    "gcc": lambda target: debug_information(AWKWARD + DEFINITIONS, target, gcc, ["-gdwarf-4", "-ffreestanding"]),
    "clang": lambda target: debug_information(AWKWARD + DEFINITIONS, target, clang, ["-gdwarf-5", "-ffreestanding"]),
}


@every_target
@pytest.mark.parametrize("reader", READERS)
def test_awkward_declarations(target, reader, folder):
    B, c = READERS[reader](target)
    names = ["task", "struct inner", "struct later", "struct odd", "struct wire", "struct line", "loose"]
    compiler = [*(clang if reader == "clang" else gcc)(target), "-ffreestanding"]
    assert not differences(B, {name: c[name] for name in names}, AWKWARD, compiler, folder)
    assert (c.RUNNING, c.state.RUNNING, c.TOP, c.BELOW, c.wide) == (5, 5, 2**31, -3, u32)
    assert c.task == c["struct task"] and c.wire.packed and not c.task.packed
    assert [kind for _, kind in c.compare.params] == [ptr(const(spasm.void))] * 2
    for name, why in (
        ("mine", "_Thread_local"),
        ("quick", "static"),
        ("precise", "long double"),
        ("real", "long double"),
    ):
        with pytest.raises(spasm.Error, match=rf"test_include.py:\d+: error: cannot use '{name}'.*{why}"):
            c[name]
    with pytest.raises(spasm.Error, match="did you mean 'renamed'"):
        c.renamd  # noqa: B018
    assert "actual" not in B._symbols
    assert c.renamed is not None and c.total is not None and c.limits is not None
    assert B._symbols["actual"].type == sig(i32, x=i32)
    assert B._symbols["total"].type == spasm.variadic(sig(usize, format=ptr(const(char))))
    assert B._symbols["limits"].type == array(const(i32), 2)


@every_target
def test_calls_and_fields_reach_c(target):
    text = AWKWARD.replace("_Thread_local", "")
    B, c = include(text, target)
    with B.fn("score", sig(i64, t=ptr(c.task))) as (t,):
        total = B.var(i64, t.nice)
        for field in B.var(ptr(c.task), t.next).hi, t.state, c.limits[1]:
            B.add(total, field)
        B.add(total, B.call(c.renamed, c.RUNNING))
        B.ret(total)
    obj = B.finish()
    main = """const int limits[2] = {3, 4}; int renamed(int x) { return 2 * x; }
    task b = {.hi = 30}, a = {.nice = 11, .state = RUNNING, .next = &b};
    int main(void) { return score(&a); }"""
    assert run_with_c(target, text + obj.header() + main, obj.elf()).returncode == 11 + 30 + 5 + 4 + 10


def test_a_machine_takes_imported_types():
    B, c = include(AWKWARD)
    with B.fn("second", sig(i32, t=ptr(c.task))) as (t,):
        B.ret(B.call(c.renamed, B.var(ptr(c.task), t.next).nice))
    assert spasm.Machine(B.finish(), stubs={"actual": lambda x: x + 1}).call("second", {"next": {"nice": 300}}) == 301


def test_macros():
    _, c = include("""#include <stdint.h>
        #include <limits.h>
        #define OPEN {
        #define SHIFT(n) (1ull << (n))
        #define TOP SHIFT(63)
        #define ALL (~0u)
        #define LESS -1
        #define SIZE sizeof(struct pair)
        #define LETTER 'a'
        #define LIST 1, 2
        #define HALF 0.5
        #define TEXT "x"
        #define HUGE ((__int128)1 << 70)
        #define GONE 1
        #undef GONE
        #define byte uint8_t
        #define LOOP POOL
        #define POOL LOOP
        struct pair { int a, b; };
        enum { SELF = 7 };
        #define SELF SELF
        int twice(int);
        #define twice(x) (2 * (x))
    """)
    assert (c.TOP, c.ALL, c.LESS, c.SIZE, c.LETTER, c.SELF) == (2**63, 2**32 - 1, -1, 8, 97, 7)
    assert (c.byte, c.UINT64_MAX, c.INT64_MIN, c.CHAR_MAX) == (u8, 2**64 - 1, -(2**63), 255)
    assert "sig(i32" in repr(c.twice)
    assert (c.SHIFT(4), c.HALF, c.TEXT) == (16, 0.5, b"x")
    for name in "OPEN", "LIST", "HUGE", "GONE", "LOOP":
        with pytest.raises(spasm.Error, match=r"not an integer constant|undefines"):
            c[name]


@every_target
def test_our_standard_headers_agree_with_gccs(target):
    text = "".join(f"#include <std{name}.h>\n" for name in ("int", "def", "bool", "arg", "atomic"))
    B, c = include(text + "#include <limits.h>\n#include <float.h>\n", target, ["-nostdinc"])
    facts = [f"{name} == {c[name] % 2**64}ull" for name in c if re.fullmatch(r"(?!FLT|L?DBL)[A-Z]\w+_(MIN|MAX)", name)]
    facts += [f"sizeof({name}) == {B.sizeof(c[name])}" for name in c if re.fullmatch(r"\w+_t|va_list", name)]
    assert len(facts) > 80
    checks = "".join(f'_Static_assert({fact}, "");\n' for fact in facts)
    limits = "#define _LIBC_LIMITS_H_\n#include <limits.h>\n"
    run(*gcc(target), "-ffreestanding", "-fsyntax-only", "-xc", "-", input=text + limits + checks)


def test_where_a_header_is_found_and_that_it_counts_as_an_input(folder, capsys):
    for name in "src/beside.h", "here.h", "far/flagged.h":
        Path(name).parent.mkdir(exist_ok=True)
        Path(name).write_text("#define N 1\n")
    lines = ["import spasm", "B = spasm.require()", "for h in 'beside.h', 'here.h', 'flagged.h':"]
    Path("src/s.py").write_text("\n".join([*lines, "    assert B.include(h, ['-Ifar']).N == 1"]))
    files = Build("src/s.py", "aarch64", None, None, None).run().loader.files
    assert files == [str(folder / name) for name in ("src/s.py", "src/beside.h", "here.h", "far/flagged.h")]
    assert main(["build", "src/s.py", "--header", "here.h"]) == 1 and "is an input" in capsys.readouterr().err


def test_an_include_fixes_the_target_and_adds_nothing_to_the_object():
    Path("it.h").write_text(AWKWARD)
    with pytest.raises(spasm.Error, match="too late"):
        spasm.build(lambda B: (B.include("it.h"), spasm.require(abi="lp64")), "riscv64")
    obj = spasm.build(lambda B: (B.include("it.h"), B.data("d", u64, 7)))
    assert obj.elf() == spasm.build(lambda B: B.data("d", u64, 7)).elf()


@pytest.mark.parametrize(
    ("text", "flags", "message"),
    [
        ("int a;\nwhat b;\n", [], r"it.h:2:1: error: unknown type name 'what'\n    what b;"),
        ("struct s {\nint a;\n", [], r"it.h:2: error: expected '}'"),
        ('#include "lost.h"\n', [], r"it.h:1:10: error: 'lost.h' file not found"),
        ("", ["--nonsense"], "--nonsense"),
        ("", "-Iinclude", "list of strings"),
    ],
)
def test_a_bad_header(text, flags, message):
    with pytest.raises(spasm.Error, match=message):
        include(text, flags=flags)


def test_bad_files():
    B, _ = debug_information("struct s { int a; };", "aarch64")
    data = Path("it.o").read_bytes()
    Path("cut.o").write_bytes(data[:200])
    Path("text.o").write_text("int a;")
    Path("bare.o").write_bytes(B.finish().elf())
    for name, message in {"cut": "damaged", "text": "not an ELF", "bare": "with -g", "lost": "cannot read"}.items():
        with pytest.raises(spasm.Error, match=message):
            B.include_dwarf(f"{name}.o")
    with pytest.raises(spasm.Error, match="another target"):
        spasm.require("riscv64").include_dwarf("it.o")
    with pytest.raises(spasm.Error, match="there is no header 'lost"):
        B.include("lost.h")


def test_a_linked_file_whose_sources_disagree():
    Path("a.c").write_text("struct same { double x; } a; struct s { int x; } b;")
    Path("b.c").write_text("\nstruct same { double x; } c; struct s { char x; } d;")
    run(*gcc("aarch64"), "-g", "-gz", "-shared", "-nostdlib", "a.c", "b.c", "-o", "both.so")
    c = spasm.require("aarch64").include_dwarf("both.so")
    assert c.same.fields == (("x", f64),)
    with pytest.raises(spasm.Error, match="in different ways"):
        c["struct s"]


@pytest.mark.parametrize("file", ["it.h", "it.o"])
def test_the_layout_command(file, capsys):
    text = "#include <stdint.h>\ntypedef struct { uint8_t a; unsigned b : 3, c : 9; long d; } flags;\n"
    include(text)
    debug_information(text, "armv7", flags=["-g", "-ffreestanding"])
    assert main(["layout", file, *(["-t", "armv7"] if file == "it.h" else [])]) == 0
    assert [line.split() for line in capsys.readouterr().out.splitlines()] == [
        ["struct", "flags", "armv7"],
        ["offset", "size"],
        ["a", "u8", "0", "1"],
        ["b", "bits(u32,", "3)", "1", "0:3"],
        ["c", "bits(u32,", "9)", "1:3", "1:1"],
        ["(hole)", "2:4", "1:4"],
        ["d", "i32", "4", "4"],
        ["size", "8"],
        ["alignment", "4"],
    ]
    assert main(["layout", file, "flag"]) == 1 and "did you mean 'flags'" in capsys.readouterr().err


def test_layout_passes_over_targets_that_lack_a_header(capsys):
    need_libc("aarch64")
    assert main(["layout", "sys/stat.h", "struct stat", "-t", "all"]) == 0
    assert "aarch64" in capsys.readouterr().out.splitlines()[0]
    assert main(["layout", "lost.h", "-t", "all"]) == 1
    assert capsys.readouterr().err.startswith("spasm: error: there is no header 'lost.h'")
