"""Headers, as gcc and clang judge them in both languages."""

import random
import subprocess

import pytest

import spasm
from spasm import (
    array,
    bool_,
    char,
    const,
    enum,
    i8,
    i16,
    i32,
    i64,
    isize,
    ptr,
    sig,
    struct,
    u8,
    u64,
    union,
    usize,
    void,
)
from toolchain import clang, every_target, gcc, need, run, run_with_c

STRICT = ["-Wall", "-Wextra", "-pedantic", "-Werror", "-fsyntax-only"]
Node = struct("node", next=ptr("node"), value=i32)


def compile_everywhere(source, target=None):
    compilers = [gcc(target), [*clang(target), "-ffreestanding"]] if target else [[need("gcc", "gcc")]]
    for compiler in compilers:
        run(*compiler, *STRICT, "-Wstrict-prototypes", "-std=c11", "-xc", "-", input=source)
    compiler = [*clang(target), "-ffreestanding"] if target else [need("g++", "g++")]
    run(*compiler, *STRICT, "-std=c++11", "-xc++", "-", input=source)


def header(record, target=None):
    return spasm.build(record, target).header()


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


@pytest.mark.parametrize("target", [None, "x86_64", "aarch64", "riscv64"])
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


@every_target
def test_random_structs_have_the_compilers_layout(target):
    rng = random.Random(1)
    kinds = [u8, i16, i32, u64, usize, char, bool_, ptr(void)]

    def pick():
        kind = rng.choice(kinds)
        return rng.choice([kind, kind, ptr(kind), ptr(const(kind)), array(kind, rng.randint(1, 3))])

    def record(B):
        for n in range(40):
            kinds.append(rng.choice([struct, union])(f"t{n}", [(f"f{i}", pick()) for i in range(rng.randint(1, 5))]))
        function(B, "f", sig(void, p=ptr(struct("all", [(kind.tag, ptr(kind)) for kind in kinds[:7:-1]]))))

    text = header(record, target)
    assert text.count("SPASM_ASSERT(sizeof") == 41
    compile_everywhere(text, target)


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
