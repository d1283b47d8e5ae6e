"""Headers, as gcc and clang judge them in both languages."""

import random
import subprocess

import pytest

import spasm
from layouts import differences
from spasm import (
    aligned,
    array,
    bits,
    bool_,
    char,
    const,
    enum,
    f32,
    f64,
    i8,
    i16,
    i32,
    i64,
    isize,
    packed,
    ptr,
    sig,
    struct,
    u8,
    u16,
    u32,
    u64,
    union,
    usize,
    variadic,
    void,
)
from toolchain import TOOLS, clang, every_target, float_cpu, gcc, need, run, run_with_c

STRICT = ["-Wall", "-Wextra", "-pedantic", "-Werror", "-fsyntax-only"]
Node = struct("node", next=ptr("node"), value=i32)


def compile_everywhere(source, target=None):
    quiet = ["-ffreestanding", "-Wno-packed-bitfield-compat"]  # a note about gcc 4.4, which no pragma silences
    compilers = [[*gcc(target), *quiet], [*clang(target), "-ffreestanding"]] if target else [[need("gcc", "gcc")]]
    for compiler in compilers:
        run(*compiler, *STRICT, "-Wstrict-prototypes", "-std=c11", "-xc", "-", input=source)
    compiler = [*clang(target), "-ffreestanding"] if target else [need("g++", "g++")]
    run(*compiler, *STRICT, "-std=c++11", "-xc++", "-", input=source)


def header(record, target=None):
    return spasm.build(record, target, cpu=float_cpu(target)).header()


def function(B, name, signature, **options):
    with B.fn(name, signature, **options):
        B.trap()


def awkward(B):
    color = enum("color", LEAST=-(2**31), RED=0, MOST=2**31 - 1)
    union("late", byte=u8, color=color)  # known only by its tag
    callback = ptr(sig(const(i32), first=ptr("opaque"), second=ptr("late")))
    tail = struct("tail", size=u8, items=array(i64, 0))
    every = struct(
        "every",
        flag=bool_,
        fixed=const(i16),
        grid=array(array(Node, 2), 3),
        rows=ptr(array(struct("cell", c=char), 4)),
        names=const(array(ptr(const(char)), 2)),
        table=array(callback, 2),
        tail=tail,
        every=isize,
    )
    B.data("shared", every)
    B.data("nowhere", ptr(struct("empty", items=array(u8, 0))))
    B.data("limits", const(array(i8, 2)), [1, 2])
    function(B, "choose", sig(callback, every=ptr(const(every)), color=color, rest=ptr(array(u8, 0))))
    function(B, "nothing", sig(void))
    function(B, "strlen", sig(u8, text=ptr(u8)))
    function(B, "main", sig(i32))


@pytest.mark.parametrize("target", [None, *TOOLS])
def test_awkward_types_mean_what_c_means(target):
    checks = """
        typedef int32_t (*callback)(struct opaque *, union late *);
        callback (*chooser)(const struct every *, enum color, uint8_t (*)[1]);
        callback *table = shared.table;
        const char *const *names = shared.names;
        struct node (*grid)[2] = shared.grid;
        struct cell (**rows)[4] = &shared.rows;
        const int8_t (*both)[2] = &limits;
        char late[sizeof(union late) == 4 && LEAST < 0 && MOST == 0x7fffffff ? 1 : -1];
    """
    compile_everywhere(header(awkward, target) + checks + "\n", target)


def random_records(rng, count):
    integers = [u8, i8, u16, i16, u32, i32, u64, i64, usize, char, bool_]
    kinds, names = [], (f"f{n}" for n in range(10**6))

    def field(depth):
        roll = rng.random()
        if roll < 0.45:
            base = rng.choice([*integers, enum("small", A=1, B=3), enum("negative", C=-2)])
            most = 1 if base == bool_ else 8 * (vars(base).get("size") or 4)
            return (
                ("", bits(base, rng.choice([0, rng.randint(0, most)])))
                if roll < 0.12
                else (next(names), bits(base, rng.randint(1, most)))
            )
        if roll < 0.52 and depth < 2:
            inner = record(f"inner_{next(names)}", depth + 1)
            return "", rng.choice([inner, inner, aligned(inner, 16)])
        kind = rng.choice([*integers, f32, f64, ptr(void), *kinds[-4:]])
        forms = [kind] * 5 + [ptr(const(kind)), array(kind, rng.randint(1, 3))]
        forms += [aligned(rng.choice(forms), 1 << rng.randrange(6))] * 2
        return next(names), rng.choice(forms)

    def record(tag, depth):
        fields = [field(depth) for _ in range(rng.randint(0, 6))]
        fields.insert(rng.randint(0, len(fields)), (next(names), rng.choice([u8, bits(u32, 3)])))
        made = rng.choice([struct, struct, union])(tag, fields)
        return packed(made) if rng.random() < 0.3 else made

    for n in range(count):
        kinds.append(record(f"t{n}", 0))
    return kinds


@every_target
def test_random_structs_have_the_compilers_layout(target, tmp_path):
    kinds = random_records(random.Random(1), 150)
    B = spasm.require(target)
    B.data("all", struct("all", [(kind.tag, ptr(kind)) for kind in kinds]))
    text = B.finish().header()
    compile_everywhere(text, target)
    for compiler in gcc(target), clang(target):
        assert not differences(B, {str(kind): kind for kind in kinds}, text, [*compiler, "-ffreestanding"], tmp_path)


@every_target
def test_floats_variadics_and_a_struct_both_plain_and_aligned(target):
    def record(B):
        line = aligned(struct("line", next=ptr("line"), x=f32), 64)
        B.data("lines", array(line, 2))
        B.data("both", struct("both", plain=Node, wide=aligned(Node, 32), after=u8))
        B.data("fixed", struct("fixed", [("", const(union("u", a=u8, b=f64)))]))
        function(B, "report", variadic(sig(f64, scale=f32, line=ptr(line))))

    checks = """
        double (*reporter)(float, struct line *, ...) = report;
        char sizes[sizeof lines == 128 && sizeof both.wide == 32 && sizeof both.plain < 32 ? 1 : -1];
        int32_t *value = &both.wide.value;
        struct node *plain = &both.plain;
        const double *b = &fixed.b;
    """
    compile_everywhere(header(record, target) + checks + "\n", target)
    with pytest.raises(spasm.Error, match="needs a parameter before"):
        header(lambda B: B.data("f", ptr(variadic(sig(void)))), target)


TASK = """#include <stdarg.h>
enum state { IDLE, RUNNING };
typedef struct task { struct task *next; union opaque *other; long double weight; } task;
typedef struct { int x, y; } point;
typedef struct { int secret; } *handle;
long count(const task *first);
"""


@every_target
def test_imported_types_that_are_only_pointed_to_need_no_header(target, tmp_path):
    (tmp_path / "task.h").write_text(TASK)

    def record(B):
        c = B.include(tmp_path / "task.h")
        function(B, "run", sig(c.state, t=ptr(c.task), h=c.handle))

    text = header(record, target)
    use = "long use(task *t) { return run(t, (handle)0); }\n"
    for source in text, text + TASK + use, TASK + text + use:
        compile_everywhere(source, target)


@every_target
@pytest.mark.parametrize("guard", ["#pragma once\n", "#define TASKS 4\n"])
def test_imported_types_that_are_held_bring_their_header(target, guard, tmp_path):
    (tmp_path / "task.h").write_text(guard + TASK)

    def record(B):
        c = B.include(tmp_path / "task.h")
        B.data("queue", struct("queue", head=c.task, at=array(c.point, 2), far=aligned(c.point, 32), rest=c.va_list))
        function(B, "count", sig(isize, first=ptr(c.task)))

    text, theirs = header(record, target), f'#include "{tmp_path}/task.h"\n'
    for source in text, theirs + text:
        compile_everywhere(source + "long use(void) { return count(&queue.head) + queue.far.value.y; }\n", target)


def test_another_layout_stops_the_compiler():
    text = header(lambda B: B.data("d", struct("s", a=u8, b=i32)))
    command = [need("gcc", "gcc"), "-fpack-struct", "-fsyntax-only", "-xc", "-"]
    assert "offsetof(struct s, b) == 4" in subprocess.run(command, input=text, capture_output=True, text=True).stderr


def test_headers_that_share_a_struct_go_together():
    one, other = (header(lambda B, name=name: B.data(name, Node)) for name in ("one", "other"))
    compile_everywhere(one + other + one + "struct node *both[] = {&one, &other};\n")
    clash = header(lambda B: B.data("third", struct("node", next=ptr("node"), other=i32)))
    command = [need("gcc", "gcc"), "-fsyntax-only", "-xc", "-"]
    assert "redefinition" in subprocess.run(command, input=one + clash, capture_output=True, text=True).stderr


@every_target
def test_c_reaches_exports_only(target):
    def record(B):
        B.extern("elsewhere", sig(void))
        B.data("hidden.data", u8, export=False)
        B.data("head", Node, {"value": 40})
        function(B, "hidden", sig(void), export=False)
        with B.fn("value", sig(i32, node=ptr(Node))) as (node,):
            B.ret(node.value)

    obj = spasm.build(record, target)
    assert "hidden" not in obj.header() and "elsewhere" not in obj.header()
    assert obj.header() == obj.header() == header(record, target)
    assert run_with_c(target, obj.header() + "int main(void) { return value(&head) + 2; }", obj.elf()).returncode == 42


@pytest.mark.parametrize("name", ["plain", "a */ oops /* b", "a *\\\n/ oops", "??/\n#error", "\u202e\x1b"])
def test_a_register_function_is_only_a_comment(name):
    def record(B):
        with B.fn(name, regs="AX, const BX"):
            B.ret()

    text = header(record, "x86_64")
    assert "C cannot call it" in text
    compile_everywhere(text + "int plain;\n")


PLACES = {
    "function": lambda B, name: B.fn(name, sig(void)) and B.done(),
    "parameter": lambda B, name: B.fn("f", sig(void, [(name, u8)])) and B.done(),
    "data": lambda B, name: B.data(name, u8),
    "tag": lambda B, name: B.data("d", struct(name, a=u8)),
    "opaque tag": lambda B, name: B.data("d", ptr(name)),
    "field": lambda B, name: B.data("d", struct("s", [(name, u8)])),
    "constant": lambda B, name: B.data("d", enum("e", [(name, 1)])),
}


@pytest.mark.parametrize("place", PLACES)
def test_a_name_that_c_cannot_spell(place, monkeypatch):
    monkeypatch.setitem(globals(), "__spasm_tags__", {})  # or the tags of one case would resolve in the next
    line = PLACES[place].__code__.co_firstlineno
    for name in ["int", "class", "a.b", "1st", "a\n", 'a"); int x', "NULL", "uint8_t", "INT32_MAX", "SPASM_ASSERT"]:
        obj = spasm.build(lambda B, name=name: PLACES[place](B, name))
        assert obj.elf()
        with pytest.raises(spasm.Error, match=f"test_header.py:{line}: error: .*cannot go in a header"):
            obj.header()


def test_constants_share_a_namespace():
    with pytest.raises(spasm.Error, match="'A' cannot be both"):
        header(lambda B: B.data("d", struct("s", x=enum("one", A=1), y=enum("other", A=2))))
    with pytest.raises(spasm.Error, match="'A' cannot be both"):
        header(lambda B: B.data("A", enum("one", A=1)))


def test_an_enum_that_is_used_only_through_its_constants():
    Status, Unused = spasm.enum("status", FINE=0, BUSY=7), spasm.enum("unused", NEVER=1)

    def script(B):
        with B.fn("poll_it", spasm.sig(spasm.i32)):
            B.ret(Status.BUSY)

    assert Unused.NEVER == 1
    obj = spasm.build(script, "x86_64")
    main = "int main(void) { return poll_it() == BUSY ? 42 : FINE; }"
    assert "NEVER" not in obj.header() and run_with_c("x86_64", obj.header() + main, obj.elf()).returncode == 42
