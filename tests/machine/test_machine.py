"""Machine takes Python values, gives back the changes, and puts each failure on its line."""

import array as arrays
import math
import sys

import pytest

import spasm
from spasm import (
    aligned,
    array,
    bits,
    const,
    f32,
    f64,
    i8,
    i16,
    i32,
    i64,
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
from spasm.cli.arguments import call_with_words
from spasm.objfile.listing import plain
from toolchain import every_target, float_cpu

Node = struct("node", next=ptr("node"), value=i32)


def here():
    return rf"test_machine\.py:{sys._getframe(1).f_lineno}: "


def lists(target):
    B = spasm.require(target)
    with B.fn("total", sig(i64, node=ptr(const(Node)))) as (node,):
        total = B.var(i64, 0)
        with B.while_(node != 0):
            B.add(total, node.value)
            B.mv(node, node.next)
        B.ret(total)
    with B.fn("reverse", sig(ptr(Node), node=ptr("node"))) as (node,):
        done = B.var(ptr(Node), 0)
        with B.while_(node != 0):
            rest = B.var(ptr(Node), node.next)
            B.mv(node.next, done)
            B.mv(done, node)
            B.mv(node, rest)
        B.ret(done)
    with B.fn("bump", sig(void, a=ptr(Node), b=ptr(Node))) as (a, b):
        B.add(a.value, 1)
        B.add(b.value, 10)
    with B.fn("copy", sig(void, to=ptr(u8), source=ptr(const(u8)), count=usize)) as (to, source, count):
        i = B.var(usize)
        with B.for_(i, 0, count):
            B.mv(to[i], source[i])
    return spasm.Machine(B.finish())


@every_target
def test_integers_in_registers_and_on_the_stack(target):
    kinds = [i8, u8, i16, u16, i32, u32, i64, u64] * 2
    values = [-128, 255, -32768, 65535, -(2**31), 2**32 - 1, -(2**63), 2**64 - 1, -1, 2, -3, 4, -5, 6, -7, 8]
    params = [(f"p{n}", kind) for n, kind in enumerate(kinds)]
    B, seen = spasm.require(target), []
    B.extern("spy", sig(i8, params))
    for n, kind in enumerate(kinds):
        with B.fn(f"pick{n}", sig(kind, params)) as args:
            B.ret(args[n])
        with B.fn(f"widen{n}", sig(u64, params)) as args:
            B.ret(args[n])
    with B.fn("relay", sig(i64, params)) as args:
        B.ret(B.call("spy", *args))
    m = spasm.Machine(B.finish(), stubs={"spy": lambda *args: seen.extend(args) or -9})
    assert [m.call(f"pick{n}", *values) for n in range(16)] == values
    assert [m.call(f"widen{n}", *values) for n in range(16)] == [value % 2**64 for value in values]
    assert (m.call("relay", *values), seen) == (-9, values)


@pytest.mark.parametrize(
    ("target", "a", "b"), [("x86_64", "AX", "BX"), ("aarch64", "X3", "X20"), ("riscv64", "T1", "S2")]
)
def test_register_functions(target, a, b):
    B = spasm.require(target)
    with B.fn("f", regs=f"{a}, const {b}"):
        B.sub(getattr(B, a), getattr(B, b))
        B.ret()
    assert spasm.Machine(B.finish()).call("f", 2, 7) == -5


@every_target
def test_dicts_keep_their_identity(target):
    m = lists(target)
    c = {"value": 3}
    b = {"value": 2, "next": c}
    a = {"value": 1, "next": b}
    head = m.call("reverse", a)
    assert c["next"] is b and b["next"] is a and a["next"] is None
    assert m.read(head + spasm.require(target).offsetof(Node, "value"), 4) == b"\3\0\0\0"
    a["next"] = a
    assert m.call("bump", a, a) is None
    assert a["value"] == 12 and a["next"] is a
    assert m.call("total", None) == 0


def test_a_long_list_needs_no_recursion():
    m, head = lists("riscv64"), None
    for value in range(5000):
        head = {"value": value, "next": head}
    assert m.call("total", head) == sum(range(5000))
    with pytest.raises(spasm.Error, match=r"'node' at \.\(4996 more\)\.next"):
        last = head
        while last["next"]:
            last = last["next"]
        last["next"] = {"value": "x"}
        m.call("total", {"next": head})


def test_a_dict_inside_another_value_is_pointed_at_there():
    B = spasm.require("aarch64")
    Owner = struct("owner", tag=u64, link=Node)
    with B.fn("gap", sig(i64, link=ptr(Node), owner=ptr(Owner))) as (link, owner):
        B.mv(link.value, 7)
        B.mv(link.next, link)
        B.sub(link, owner)
        B.ret(link)
    with B.fn("chain", sig(void, nodes=ptr(Node))) as (nodes,):
        B.mv(nodes[0].next, B.addr(nodes[1]))
        B.mv(nodes[1].next, nodes)
        B.mv(nodes[1].value, 4)
    m, link = spasm.Machine(B.finish()), {}
    owner = {"link": link}
    assert m.call("gap", link, owner) == 8
    assert owner["link"] is link is link["next"] and link["value"] == 7
    nodes = [{}] * 2
    m.call("chain", nodes)
    assert [node["value"] for node in nodes] == [0, 4]
    nodes = [{}, {}]
    m.call("chain", nodes)
    assert nodes[0]["next"] is nodes[1] and nodes[1]["next"] is nodes[0]


def test_arrays_unions_and_tails_in_a_struct():
    B = spasm.require("x86_64")
    Box = struct("box", u=union("word", n=u32, b=array(u8, 4)), name=array(u8, 4), at=ptr(u8), tail=array(u16, 0))
    with B.fn("f", sig(void, box=ptr(Box))) as (box,):
        B.mv(box.u.b[1], 1)
        B.mv(box.name[2], 33)
        B.add(box.tail[2], box.tail[0])
        at = B.var(ptr(u8), box.at)
        B.mv(at[0], 9)
    out = bytearray(1)
    box = {"u": {"n": 2}, "name": b"hi", "at": out, "tail": [5, 6, 7]}
    spasm.Machine(B.finish()).call("f", box)
    assert box == {"u": {"n": 258}, "name": b"hi!\0", "at": b"\x09", "tail": [5, 6, 12]} and box["at"] is out


@every_target
def test_lists_and_buffers_get_the_changes(target):
    m = lists(target)
    for to in [[0, 0, 0], bytearray(3), arrays.array("B", [0, 0, 0]), memoryview(bytearray(5))[1:4]]:
        m.call("copy", to, b"abc", 2)
        assert list(to) == [97, 98, 0]
    shared = bytearray(b"abcde")
    m.call("copy", memoryview(shared)[1:], shared, 4)
    assert shared == b"aaaaa"
    m.call("copy", bytearray(), b"", 0)


@every_target
def test_data_lasts_and_stubs_read_memory(target):
    B, said = spasm.require(target), []
    B.extern("say", sig(void, text=ptr(const(u8)), size=usize))
    B.extern("name", sig(ptr(const(u8))))
    count, zeros = B.data("count", u32, 40), B.data("zeros", array(u32, 5000))
    with B.fn("tick", sig(u32, scale=ptr(sig(u32, x=u32)))) as (scale,):
        B.call("say", b"tick", 4)
        B.call("say", B.call("name"), 2)
        B.add(zeros[4999], 1)
        B.add(count, zeros[4999])
        B.tail(scale, count)
    stubs = {"say": lambda text, size: said.append(m.read(text, size)), "name": lambda: b"me"}
    m = spasm.Machine(B.finish(), stubs=stubs)
    assert [m.call("tick", lambda x: 2 * x), m.call("tick", lambda x: x)] == [82, 43]
    assert said == [b"tick", b"me"] * 2


FAULTS = {
    "read of 4 bytes at 0x0, through a null pointer": (lambda B, p, x: B.mv(x, B.at(u32, 0)), here()),
    "write of 4 bytes at 0x10000000, where there is no": (lambda B, p, x: B.mv(B.at(u32, 0x10000000), x), here()),
    "read of 4 bytes at 0x40000000": (lambda B, p, x: B.mv(x, B.at(u32, 0x40000000)), here()),
    "read of 4 bytes at 0xe0000000": (lambda B, p, x: B.mv(x, B.at(u32, 0xE0000000)), here()),
    "1 byte past the end of f's parameter 'p'": (lambda B, p, x: B.mv(x, B.at(u32, p, 2)), here()),
    "1 byte before the start of f's parameter 'p'": (lambda B, p, x: B.mv(p[-1], 0), here()),
    "read-only": (lambda B, p, x: B.mv(B.at(u32, B.var(ptr(u32), B.addr("fixed"))), x), here()),
    "'elsewhere', which is defined elsewhere": (lambda B, p, x: B.mv(x, B.extern("elsewhere", u32)), here()),
    "'absent', which has no stub": (lambda B, p, x: B.call(B.extern("absent", sig(void))), here()),
    "jump to 0x0": (lambda B, p, x: B.call(B.var(ptr(sig(void)), 0)), here()),
    "trap": (lambda B, p, x: B.trap(), here()),
    "budget": (lambda B, p, x: (B.loop(), B.done()), here()),
}


@every_target
@pytest.mark.parametrize("message", FAULTS)
def test_a_fault_names_its_line_and_the_machine_lives_on(target, message):
    record, line = FAULTS[message]
    B = spasm.require(target)
    B.data("fixed", const(u32), 1)
    with B.fn("f", sig(u32, p=ptr(u8), x=u32)) as (p, x):
        with B.if_(x == 0):
            B.add(x, p[4])
            record(B, p, x)
            B.add(x, 1)
        B.ret(x)
    m = spasm.Machine(B.finish())
    for _ in range(4):
        with pytest.raises(spasm.Fault, match=f"^[^\n]*{line}.*{message}"):
            m.call("f", bytearray(5), 0, budget=1000)
        assert m.call("f", None, 7) == 7


def test_division_by_zero_faults_every_time():
    B = spasm.require("x86_64")
    with B.fn("f", sig(u32, a=u32, b=u32)) as (a, b):
        _, line = B.div(a, b), here()
        B.ret(a)
    m = spasm.Machine(B.finish())
    for _ in range(4):
        with pytest.raises(spasm.Fault, match=f"{line}.*CPU exception"):
            m.call("f", 1, 0)
    assert m.call("f", 9, 2) == 4


@every_target
def test_an_unaligned_read_across_pages_is_not_an_overrun(target):
    B = spasm.require(target)
    with B.fn("f", sig(usize, p=ptr(u8), at=usize)) as (p, at):
        B.add(B.at(u64, p, at), 1)
        B.ret(p)
    m = spasm.Machine(B.finish())
    at, data = 5, bytearray(4096 + 8)  # a buffer ends where a page does
    m.call("f", data, at)
    assert data[at] == 1


@every_target
def test_endless_recursion_and_endless_stub_calls(target):
    B = spasm.require(target)
    B.extern("poll", sig(void))
    with B.fn("deep", sig(void)):
        B.mv(B.local(array(u8, 10_000))[0], 1)
        B.call("deep")
    with B.fn("wait", sig(void)), B.loop():
        B.call("poll")
    m = spasm.Machine(B.finish(), stubs={"poll": lambda: None})
    with pytest.raises(spasm.Fault, match="overflows the stack"):
        m.call("deep")
    for budget in range(100, 104):
        with pytest.raises(spasm.Fault, match="budget"):
            m.call("wait", budget=budget)


@every_target
def test_what_goes_wrong_in_a_stub(target):
    B = spasm.require(target)
    B.extern("get", sig(u8))
    with B.fn("f", sig(u8)):
        B.ret(B.call("get"))
    obj, answers = B.finish(), iter([lambda: 1 // 0, lambda: 256, lambda: m.call("f"), lambda: 3])
    m = spasm.Machine(obj, stubs={"get": lambda: next(answers)()})
    for kind, message in [(ZeroDivisionError, "zero"), (spasm.Error, "'get' is 256"), (spasm.Error, "second Machine")]:
        with pytest.raises(kind, match=message):
            m.call("f")
    assert m.call("f") == 3
    with pytest.raises(spasm.Error, match="did you mean 'get'"):
        spasm.Machine(obj, stubs={"gett": print})


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (("totl",), "did you mean 'total'"),
        (("copy", None, None), "'count' is missing"),
        (("total", None, 1), r"total\(node\) takes 1 argument, not 2"),
        (("copy", None, None, -1), "'count' is -1, which does not fit u64"),
        (("copy", None, None, 1.0), "'count' must be an int"),
        (("copy", None, "text", 1), "'source' must be a list, bytes.*write text as bytes"),
        (("copy", {}, None, 1), "'to' must be a list"),
        (("copy", [0, 256], None, 1), r"'to' at \[1\] is 256"),
        (("copy", memoryview(bytearray(4))[::2], None, 1), "'to' is a buffer with gaps"),
        (("total", {"next": {"vlaue": 1}}), r"'node' at \.next: .*did you mean 'value'"),
        (("total", [1]), r"'node' at \[0\] must be a dict"),
    ],
)
def test_a_wrong_argument_names_its_parameter(call, message):
    with pytest.raises(spasm.Error, match=rf"test_machine\.py.*{message}") as caught:
        lists("riscv64").call(*call)
    assert not isinstance(caught.value, spasm.Fault)


def test_a_wrong_budget_or_address_is_refused():
    m = lists("riscv64")
    with pytest.raises(spasm.Error, match="budget must be"):
        m.call("total", None, budget=0)
    with pytest.raises(spasm.Error, match="outside the machine's memory"):
        m.read(0, 4)


@pytest.mark.parametrize("target", ["x86_64", "aarch64", "riscv64"])
@pytest.mark.parametrize("bit", [47, 52, 56, 63])
def test_a_pointer_with_wild_high_bits_faults(target, bit):
    B = spasm.require(target)
    with B.fn("f", sig(u8, p=ptr(u8), wild=usize)) as (p, wild):
        B.ret(B.at(u8, p, wild))
    m = spasm.Machine(B.finish())
    assert m.call("f", b"\7", 0) == 7
    with pytest.raises(spasm.Fault, match="where there is no memory"):
        m.call("f", b"\7", 1 << bit)


@every_target
def test_floats_are_computed_with(target):
    B = spasm.require(target, cpu=float_cpu(target))
    B.extern("half", sig(f32, x=f64))
    with B.fn("f", sig(f64, a=f32, b=f64, out=ptr(f32))) as (a, b, out):
        B.add(a, B.call("half", b))
        B.mul(out[1], out[0], a)
        B.ret(a)
    m, out = spasm.Machine(B.finish(), stubs={"half": lambda x: x / 2}), [0.5, 0]
    for _ in range(10):  # more than a stack of float registers holds
        assert (m.call("f", 1.25, 3, out), out) == (2.75, [0.5, 1.375])
    assert m.call("f", -math.inf, 0, out) == -math.inf and math.isnan(m.call("f", 0, math.nan, out))
    for bad, message in [(1e39, r"'a' is 1e\+39, which does not fit f32"), ("1", "'a' must be a float")]:
        with pytest.raises(spasm.Error, match=message):
            m.call("f", bad, 0, out)


Flags = struct("flags", low=bits(u8, 3), mid=bits(i32, 9), wide=bits(u64, 40))
BY_VALUE = {
    "f32": (f32, -1.5),
    "f64": (f64, 1e300),
    "i64": (i64, -(2**40) - 1),
    "odd": (struct("odd", b=array(u8, 3)), {"b": [1, 2, 255]}),
    "floats": (struct("floats", x=f32, y=f32), {"x": 1.5, "y": -2.0}),
    "mixed": (struct("mixed", n=i16, x=f64), {"n": -2, "x": 0.1}),
    "big": (struct("big", p=ptr(u8), n=array(i64, 5)), {"p": 0x1234, "n": [1, -2, 3, -4, 2**62]}),
    "flags": (Flags, {"low": 7, "mid": -256, "wide": 2**40 - 2}),
    "tight": (packed(struct("tight", a=u8, b=u32, x=f32)), {"a": 1, "b": 2**32 - 2, "x": 0.25}),
    "spaced": (struct("spaced", a=u8, b=aligned(u8, 16)), {"a": 1, "b": 2}),
    "either": (union("either", n=u32, x=f32), {"n": 0x3FC00000, "x": 1.5}),
}


@every_target
@pytest.mark.parametrize("name", BY_VALUE)
def test_values_travel_both_ways(target, name):
    kind, value = BY_VALUE[name]
    params = [(f"p{n}", i8 if n % 4 == 0 else kind) for n in range(14)]
    values = [-n if n % 4 == 0 else value for n in range(14)]
    B, seen = spasm.require(target, cpu=float_cpu(target)), []
    B.extern("spy", sig(kind, params))
    with B.fn("relay", sig(kind, [*params, ("out", ptr(kind))])) as (*args, out):
        B.mv(out[0], args[1])
        B.mv(out[1], B.call("spy", *args))
        B.ret(args[-1])
    m = spasm.Machine(B.finish(), stubs={"spy": lambda *args: seen.extend(args) or value})
    out = [{}, {}] if isinstance(value, dict) else [0, 0]
    assert (m.call("relay", *values, out), seen) == (value, values)
    assert out == [value] * 2


def test_a_union_keeps_the_bits_of_a_nan():
    B, Either = spasm.require("riscv64"), BY_VALUE["either"][0]
    with B.fn("same", sig(Either, u=Either)) as (u,):
        B.ret(u)
    m = spasm.Machine(B.finish())
    assert m.call("same", m.call("same", {"n": 0x7F800001}))["n"] == 0x7F800001


@every_target
def test_bit_fields_and_anonymous_members(target):
    B = spasm.require(target)
    Reg = struct("reg", [("id", u8), (None, bits(u8, 2)), ("on", bits(i8, 2)), (None, union("u", all=u16, low=u8))])
    with B.fn("f", sig(u32, r=ptr(Reg))) as (r,):
        B.sub(r.on, 1)
        B.add(r.low, 1)
        B.ret(B.at(u32, r))
    m, reg = spasm.Machine(B.finish()), {"on": -1, "all": 0x1200}
    assert (m.call("f", reg), reg) == (0x1201_08_00, {"id": 0, "on": -2, "all": 0x1201})
    with pytest.raises(spasm.Error, match=r"\.on is 2, which does not fit bits\(i8, 2\) \(-2 to 1\)"):
        m.call("f", {"on": 2})


def test_what_a_pointer_leads_to_is_aligned_as_promised():
    B, Line = spasm.require("riscv32"), aligned(struct("line", n=u32), 1024)
    with B.fn("f", sig(ptr(Line), p=ptr(Line))) as (p,):
        B.mv(p[1].n, 5)
        B.ret(p)
    m, lines = spasm.Machine(B.finish()), [{}, {}]
    assert [m.call("f", each) % 1024 for each in (lines, bytearray(2048))] == [0, 0]
    assert lines == [{"n": 0}, {"n": 5}]


@every_target
def test_variadic_functions_and_stubs(target):
    B, seen = spasm.require(target, cpu=float_cpu(target)), []
    B.extern("report", variadic(sig(void, total=f64)))
    with B.fn("total", variadic(sig(f64, rounds=i32))) as (rounds,):
        total, i = B.var(f64, 0), B.var(i32)
        with B.for_(i, 0, rounds):
            for kind in (i32, f64, i64, i64, i32, f64):
                B.add(total, B.var(f64, B.va_arg(kind)))
            B.mv(B.va_arg(ptr(u8))[0], i)
        B.call("report", total, rounds, total)
        B.ret(total)
    m, outs = spasm.Machine(B.finish(), stubs={"report": seen.append}), [bytearray(1) for _ in range(6)]
    extra = [arg for out in outs for arg in (-3, 0.5, 2**40, (i64, -1), (i8, -2), (f32, 0.25), out)]
    assert [m.call("total", 6, *extra)] == seen == [6 * (2**40 - 5.25)]
    assert b"".join(outs) == bytes(range(6))
    for args, message in [((), "at least 1 argument"), ((0, [1]), "with its type"), ((0, (i8, 128)), "2 is 128")]:
        with pytest.raises(spasm.Error, match=message):
            m.call("total", *args)


def test_words_of_a_command_line_become_floats():
    B = spasm.require("riscv64")
    with B.fn("f", variadic(sig(f64, x=f64))) as (x,):
        B.mv(B.va_arg(ptr(u8))[0], 33)
        B.neg(x)
        B.ret(x)
    shown = plain(call_with_words(B.finish(), "f", ["inf", "hi"]))
    assert shown.splitlines() == ["-inf", r"argument 2 = b'!i\x00'"]
