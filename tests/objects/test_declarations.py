"""What a C declaration says besides its type is honoured, or else refused by name when it is used."""

import io
import re

import pytest
from elftools.elf.elffile import ELFFile

import spasm
from declared import LAYOUTS, compiled, debug_information, include, refused
from spasm import f32, i32, ptr, sig, struct, u8, u32, u64, variadic, void
from spasm.c.dwarf import is_for
from spasm.plugins import find_target
from toolchain import clang, every_target, gcc, need_libc, run_with_c, with_libc

pytest.importorskip("clang.cindex", reason="libclang is missing: install spasm-assembler[c]")
both_compilers = pytest.mark.parametrize("compiler", [gcc, clang])


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


def symbols(elf):
    table = ELFFile(io.BytesIO(elf)).get_section_by_name(".symtab")
    unseen = ("STV_HIDDEN", "STV_INTERNAL")
    return {s.name: (s["st_info"]["bind"], s["st_other"]["visibility"] in unseen) for s in table.iter_symbols()}


SYMBOLS = """
#define WEAK __attribute__((__weak__))
#define PRAGMA(words) _Pragma(#words)
int plain(void) __attribute__((nothrow)), first(void) WEAK; int first(void);
int second(void); int second(void) WEAK;
#pragma weak before
int before(void), after(void), by_macro(void);
#pragma weak after
PRAGMA(weak by_macro)
extern int datum WEAK, weak __attribute__((aligned(4)));
#pragma GCC visibility push(hidden)
extern int pushed; int both(void) WEAK;
extern int shown __attribute__((visibility("default")));
#pragma GCC visibility pop
extern int internal __attribute__((visibility("internal"))); extern int internal;
extern int protected __attribute__((visibility("protected")));
"""
NAMES = "plain first second before after by_macro datum weak pushed both shown internal protected".split()  # noqa: SIM905


@every_target
@pytest.mark.parametrize("reader", ["header", "dwarf"])
def test_symbols_are_as_gcc_makes_them(target, reader):
    source = SYMBOLS + f"void *all[] = {{{', '.join(f'&{name}' for name in NAMES)}}};"
    theirs = symbols(compiled(source, target, flags="-fvisibility=hidden"))
    B, c = include(SYMBOLS, target, "-fvisibility=hidden") if reader == "header" else debug_information(source, target)
    B.data("all", spasm.array(ptr(void), len(NAMES)), [B.addr(c[name]) for name in NAMES])
    ours = symbols(B.finish().elf())
    assert {name: ours[name] for name in NAMES} == {name: theirs[name] for name in NAMES}


@pytest.mark.parametrize(
    ("text", "returns"),
    [
        ("_Noreturn void f(void); void f(void);", False),
        ("void f(void); void f(void) __attribute__((__noreturn__));", False),
        ("#include <stdnoreturn.h>\nnoreturn void f(void);", False),
        ("[[noreturn]] void f(void);", False),
        ("[[gnu::noreturn]] void f(void);", False),
        ("typedef void fatal(void) __attribute__((noreturn)); fatal f;", False),
        ("typedef void fatal(void) __attribute__((noreturn)); fatal *f(void);", True),
        ('void f(void) __attribute__((deprecated("_Noreturn")));', True),
    ],
)
def test_noreturn(text, returns):
    B, c = include(text)
    with B.fn("g", sig(i32)):
        B.call(c.f)
    if returns:
        with pytest.raises(spasm.Error, match="ret"):
            B.finish()
    else:
        assert "ret" not in B.finish().listing().split()


@both_compilers
def test_noreturn_in_debug_information(compiler):
    B, c = debug_information("_Noreturn void f(void) { for (;;); } void g(void) {}", compiler=compiler)
    assert c.f is not None and c.g is not None
    assert (B._symbols["f"].noreturn, B._symbols["g"].noreturn) == (True, False)


@pytest.mark.parametrize("marked", [0, 1])
@pytest.mark.parametrize("order", ["extern extern", "extern data", "data extern"])
@pytest.mark.parametrize(("mark", "wanted"), [("weak", ("STB_WEAK", False)), ("hidden", ("STB_GLOBAL", True))])
def test_every_declaration_counts(marked, order, mark, wanted):
    B = spasm.require("x86_64")
    for index, how in enumerate(order.split()):
        getattr(B, how)("x", u32, **{mark: index == marked})
    B.data("p", ptr(u32), B.addr("x"))
    strong = (mark, order, marked) == ("weak", "extern data", 0)  # a weak reference to a strong definition
    assert symbols(B.finish().elf())["x"] == (("STB_GLOBAL", False) if strong else wanted)


@pytest.mark.parametrize("extern_first", [True, False])
@pytest.mark.parametrize("export", [True, False])
@pytest.mark.parametrize("source", ["header", "extern"])
def test_a_definition_says_for_itself_whether_it_returns_and_is_exported(extern_first, export, source):
    B, c = include("_Noreturn int f(void) __attribute__((weak));")

    def declare():
        return c.f if source == "header" else B.extern("f", sig(i32), weak=not export, noreturn=True)

    def define():
        with B.fn("f", sig(i32), export=export):
            B.ret(41)

    for step in (declare, define) if extern_first else (define, declare):
        step()
    with B.fn("g", sig(i32)):
        n = B.var(i32, B.call("f"))
        B.add(n, 1)
        B.ret(n)
    obj = B.finish()
    assert symbols(obj.elf())["f"] == ("STB_GLOBAL" if export else "STB_LOCAL", False)
    assert spasm.Machine(obj).call("g") == 42


@with_libc
@pytest.mark.parametrize(("count", "imported"), [(2, True), (40, True), (40, False)])
def test_variables_last_until_setjmp_returns_again(target, count, imported):
    need_libc(target)
    B, c = include("#include <setjmp.h>\nextern jmp_buf back; void spoil(int);", target)
    setjmp = c._setjmp if imported else B.extern("_setjmp", sig(i32, buffer=ptr(void)))
    with B.fn("f", sig(i32, x=i32)) as (x,):
        kept = [B.var(i32, x) for _ in range(count)]
        for n, each in enumerate(kept):
            B.add(each, n)
        with B.if_(B.call(setjmp, B.addr(c.back)) == 0):
            copies = [B.var(i32, each) for each in kept]
            for _ in range(2):
                for each in copies:
                    B.add(each, 100)
                    B.call(c.spoil, each)
            B.call(c.longjmp, B.addr(c.back), 1)
        total = B.var(i32, 0)
        for each in kept:
            B.add(total, each)
        B.ret(total)
    main = "#include <setjmp.h>\njmp_buf back; int f(int); void spoil(int n) {}\n"
    main += f"int main(void) {{ return f(1) == {sum(range(1, count + 1))}; }}"
    assert run_with_c(target, main, B.finish().elf(), libc=True).returncode == 1


@pytest.mark.parametrize(
    ("target", "text", "why"),
    [
        ("x86_64", "void f(void *) __attribute__((interrupt));", "interrupt"),
        ("armv7", 'void f(int) __attribute__((isr("IRQ")));', "isr"),
        ("riscv64", "void f(void) __attribute__((interrupt));", "interrupt"),
        ("x86_64", "__attribute__((preserve_none)) void f(int);", "preserve_none"),
        ("i386", "#define SSE __attribute__((sseregparm))\nSSE void f(float);", "sseregparm"),
        ("i386", '#pragma GCC diagnostic ignored "-Wattributes"\nvoid f(int) __attribute__((strub));', "strub"),
        ("x86_64", "void f(char *const p __attribute__((pass_object_size(0))));", "pass_object_size"),
    ],
)
@pytest.mark.parametrize("how", [None, "call", "tail"])
def test_a_function_that_cannot_be_called_still_has_an_address(target, text, why, how):
    B, c = include(text, target)
    B.data("vector", ptr(void), B.addr(c.f))
    if how is None:
        assert symbols(B.finish().elf())["f"] == ("STB_GLOBAL", False)
        return
    with pytest.raises(spasm.Error, match=f"cannot call 'f'.*{why}"):
        with B.fn("g", sig(void, a=u32)):
            getattr(B, how)(c.f, *[0] * ("f(void)" not in text))
        B.finish()


def test_attributes_that_no_compiler_acts_on_are_passed_over():
    _, c = include("#define A __attribute__((novel))\nA int f(int); struct A s { int a A; }; extern int v A;")
    assert not any(refused(c, name) for name in "fsv")


@pytest.mark.parametrize(
    ("target", "text", "why"),
    [
        ("x86_64", 'static int f(void) __attribute__((weakref("g")));', "weakref"),
        ("x86_64", "void f(int) __attribute__((ms_abi));", "ms_abi"),
        ("x86_64", "void f(int) __attribute__((preserve_most));", "preserve_most"),
        ("aarch64", "void f(int) __attribute__((aarch64_vector_pcs));", "vector_pcs"),
        ("aarch64", "void f(int) __arm_streaming;", "streaming"),
        ("armv7", 'void f(float) __attribute__((pcs("aapcs")));', "pcs"),
        ("i386", "void f(int) __attribute__((fastcall));", "fastcall"),
        ("i386", "void f(int) __attribute__((regparm(1)));", "regparm"),
        ("i386", "typedef void t(float) __attribute__((sseregparm)); t f;", "sseregparm"),
        ("i386", "enum f { A } __attribute__((hardbool));", "hardbool"),
        ("i386", "struct f { char a __attribute__((hardbool)); };", "hardbool"),
        ("x86_64", "#define O __attribute__((overloadable))\nO void f(int); O void f(float);", "overloadable"),
        ("x86_64", 'register long f __asm__("rsp");', "register"),
        ("x86_64", "extern int __seg_gs f;", "address space"),
        ("x86_64", "enum __attribute__((aligned(8))) f { A };", "aligned"),
        ("x86_64", "struct s { _Float16 h; }; void f(struct s);", "_Float16"),
        ("x86_64", "typedef int v __attribute__((vector_size(8))); v f(void);", "vector"),
        (
            "x86_64",
            "union __attribute__((transparent_union)) u { struct { float a, b; } s; long n; };\nvoid f(union u);",
            "transparent",
        ),
    ],
)
def test_what_cannot_be_honoured_is_refused_only_where_it_is_used(target, text, why):
    _, c = include(f"int earlier(int);\n{text}\nint later(void (*)(int));\nstruct near {{ int a; }};", target)
    assert why in refused(c, "f")
    assert not any(refused(c, name) for name in ("earlier", "later", "near"))


BYTE_ORDER = """
#define BIG __attribute__((scalar_storage_order("big-endian")))
struct BIG front { unsigned n; unsigned char byte; struct inside { unsigned n; } in; };
struct plain { unsigned n; };
typedef struct back { unsigned n : 9; } BIG back_t;
struct outer { unsigned n; struct BIG nested { short n[2]; } in; };
struct __attribute__((scalar_storage_order("little-endian"))) little { unsigned n; };
#pragma scalar_storage_order big-endian
struct under { float n; };
#pragma scalar_storage_order default
struct past { unsigned n; };
"""


@pytest.mark.parametrize("reader", ["header", "dwarf"])
def test_big_endian_fields_are_refused(reader):
    flags = "-fno-eliminate-unused-debug-types"
    B, c = include(BYTE_ORDER) if reader == "header" else debug_information(BYTE_ORDER, flags=flags)
    with B.fn("f", sig(u8, p=ptr(c.front))) as (p,):
        for name in "front", "back", "back_t", "nested", "under":
            with pytest.raises(spasm.Error, match="scalar_storage_order"):
                B.local(c[name]).n  # noqa: B018
        for name in "inside", "plain", "outer", "little", "past":
            B.mv(B.local(c[name]).n, 1)
        B.ret(p.byte)
    assert B.offsetof(c.nested, "n") == 0
    assert spasm.Machine(B.finish()).call("f", bytes(range(12))) == 4


def test_a_machine_has_stubs_for_weak_and_hidden_functions():
    B, c = include(SYMBOLS + 'int unseen(void) __attribute__((visibility("hidden")));')
    with B.fn("f", sig(i32)):
        total = B.var(i32, B.call(c.first))
        B.add(total, B.call(c.unseen))
        B.ret(total)
    assert spasm.Machine(B.finish(), stubs={"first": lambda: 40, "unseen": lambda: 2}).call("f") == 42


@both_compilers
def test_a_typedef_that_lowers_an_alignment_keeps_the_header_true(compiler):
    B, c = include(LAYOUTS)
    holder = struct("holder", c=u8, n=c.loose)
    B.data("held", holder, {"n": 7})
    B.extern("alone", c.loose)
    B.data("alone", u64, 35)
    assert (B.alignof(c.loose), B.offsetof(holder, "n")) == (2, 2)
    obj = B.finish()
    main = obj.header() + "int main(void) { return held.n + alone; }"
    assert run_with_c("x86_64", main, obj.elf(), compiler=compiler).returncode == 42


@every_target
def test_memory_whose_typedef_lowers_its_alignment(target):
    text = """#define LOOSE __attribute__((aligned(1)))
    typedef unsigned long long word LOOSE; typedef unsigned long long row[2] LOOSE; typedef struct { int n; } box LOOSE;
    int f(word *p, const word *q, row *r, box *b);"""
    B, c = include(text, target)
    with B.fn("f", sig(i32, p=ptr(c.word), q=ptr(spasm.const(c.word)), r=ptr(c.row), b=ptr(c.box))) as (p, q, r, b):
        B.add(p[0], q[1])
        B.add(r[0][1], p[0])
        B.ret(b.n)
    obj = B.finish()
    main = """char s[64] __attribute__((aligned(8))) = {0, 1, [9] = 2, [25] = 4, [33] = 8};
    int main(void) { return f((word *)(s + 1), (word *)(s + 1), (row *)(s + 17), (box *)(s + 33)) + s[1] + s[25]; }"""
    assert run_with_c(target, text + main, obj.elf()).returncode == 8 + 3 + 7
    if target.startswith("riscv"):  # qemu lets pass what a CPU may trap
        assert not re.search(r"\b[ls][hwd]u? .*\((?!sp)", obj.assembly())


def test_a_cortex_m_handler_is_an_ordinary_function():
    B, c = include("void tick(void) __attribute__((interrupt));", "armv7m")
    with B.fn("f", sig(void)):
        B.call(c.tick)
    ticks = []
    spasm.Machine(B.finish(), stubs={"tick": lambda: ticks.append(1)}).call("f")
    assert ticks == [1]


@every_target
@both_compilers
@pytest.mark.parametrize("first", ["signed char", "unsigned short", "int", "unsigned", "long long", "char *"])
def test_a_transparent_union_arrives_or_is_refused(target, compiler, first):
    text = f"typedef union {{ {first} v; {first} w; }} T __attribute__((transparent_union));\n"
    text += "int take(int, T), give(int, T);\n"
    B, c = include(text, target)
    with B.fn("give", sig(i32, n=i32, t=c.T)) as (_, t):
        B.ret(B.var(u8, t.v))
    sends = not refused(c, "take")
    assert sends or (first in ("signed char", "int", "unsigned") and "transparent" in refused(c, "take"))
    with B.fn("send", sig(i32)):
        t = B.local(c.T)
        B.mv(t.v, B.var(i32, -5))
        B.ret(B.call(c.take, 1, t) if sends else 1)
    text += f"""int send(void); int take(int n, T t) {{ return t.v == ({first})-5; }}
    int main(void) {{ return send() + give(1, ({first})41); }}"""
    assert run_with_c(target, text, B.finish().elf(), compiler=compiler, options=["-w"]).returncode == 42


@every_target
@pytest.mark.parametrize("reader", ["header", "gcc", "clang"])
@pytest.mark.parametrize(
    "text",
    [
        "struct none {}; struct s { float a; struct none n[2]; float b; };",
        "struct __attribute__((aligned(16))) s { int a __attribute__((aligned(4))); int b; };",
        "struct __attribute__((aligned(16))) s { int a __attribute__((aligned(4 * sizeof(int)))); int b; };",
        "#pragma pack(4)\nstruct __attribute__((aligned(16))) s { int a; long long b; };",
    ],
)
def test_a_struct_by_value(target, reader, text):
    text += "\nint get(int i, struct s v, int j);"
    source = text + "int get(int i, struct s v, int j) { return i == 1 && j == 4 && *(int *)&v.b == 3; }"
    compiler = clang if reader == "clang" else gcc
    B, c = include(text, target) if reader == "header" else debug_information(source, target, compiler)
    with B.fn("main", sig(i32)):
        v = B.local(c.s)
        B.mv(B.at(i32, B.addr(v.b)), 3)
        B.ret(B.call(c.get, 1, v, 4))
    assert run_with_c(target, "int main(void);\n" + source, B.finish().elf(), options=["-O0"]).returncode == 1


@pytest.mark.parametrize("reader", ["header", "dwarf"])
def test_a_definition_with_no_prototype_takes_promoted_arguments(reader):
    source = "int old(x, c) float x; char c; { return x + c; }"
    compiled(source, "x86_64")
    B, c = include(source) if reader == "header" else debug_information(source)
    with B.fn("f", sig(i32)):
        B.ret(B.call(c.old, 40.0, 2))
    assert spasm.Machine(B.finish(), "it.o").call("f") == 42


@pytest.mark.parametrize(
    ("text", "why"),
    [
        ("typedef struct { float a; int : 8; float b; } T;", "leaves out members"),
        ("typedef struct { int a; int : 8; int b; } T;", ""),
        ("typedef union u { int *a; long *b; } T __attribute__((transparent_union));", "leaves out members"),
    ],
)
def test_members_that_debug_information_leaves_out(text, why):
    _, c = debug_information(text + "void f(T t) {}")
    assert why in refused(c, "f") and bool(why) == bool(refused(c, "f"))


@with_libc
def test_the_c_library_stays_usable(target):
    need_libc(target)
    names = "stdio stdlib string unistd pthread signal time sys/socket sys/wait setjmp".split()  # noqa: SIM905
    _, c = include("".join(f"#include <{name}.h>\n" for name in names), target, "-D_GNU_SOURCE -O2")
    errors = {name: refused(c, name) for name in c._spasm_reader.declarations}
    expected = ("static", "long double", "_Float", "float128", "macro", "regparm", "was declared as")
    assert len(errors) > 600
    assert not {name: error for name, error in errors.items() if error and not any(why in error for why in expected)}


def test_an_object_for_a_microcontroller_is_told_apart():
    for target in "armv7", "armv7m":
        elf = compiled("int x;", target)
        assert [name for name in ("armv7", "armv7m") if is_for(elf, find_target(name))] == [target]


@pytest.mark.parametrize(("target", "cpu"), [("aarch64", "armv8-a+nofp"), ("x86_64", "x86-64+nofp")])
def test_with_no_float_registers_no_argument_travels_in_one(target, cpu):
    def script(B):
        with B.fn("f", variadic(sig(void, n=i32))):
            B.va_arg(struct("pair", a=f32, b=f32))

    with pytest.raises(spasm.Error, match="float registers"):
        spasm.build(script, target, cpu=cpu)
