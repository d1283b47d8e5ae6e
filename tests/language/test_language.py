"""What the language promises, where a random program would seldom look."""

import pytest

import spasm
from spasm import array, const, enum, i32, i64, ptr, sig, struct, u8, u32, union, usize, void
from toolchain import every_target, run_with_c

Node = struct("node", next=ptr("node"), value=i32, pair=array(u8, 2))


def texts(obj, function):
    return [line.text for line in obj._contents.lines[function] if line.size]


def test_the_register_program_is_what_was_written():
    B = spasm.require("x86")
    with B.fn("f", regs="AX, const BX"):
        B.add(B.AX, B.BX)
    assert texts(B.finish(), "f") == ["add rax, rbx", "ret"]


@every_target
@pytest.mark.parametrize("closed", [True, False])
def test_flat_alternatives_with_or_without_a_done_between(target, closed):
    B = spasm.require(target)
    between = B.done if closed else lambda: None
    (x,) = B.fn("f", sig(i32, x=i32))
    B.if_(x == 1)
    B.mv(x, 10)
    between()
    B.elif_(x == 2)
    B.mv(x, 20)
    between()
    B.else_()
    B.switch(x)
    B.case(3, 4)
    B.mv(x, 30)
    between()
    B.default()
    B.neg(x)
    B.done()
    B.done("switch")
    B.done("else")
    B.ret(x)
    B.done("f")
    m = spasm.Machine(B.finish())
    assert [m.call("f", x) for x in range(1, 6)] == [10, 20, 30, 30, -5]


@every_target
@pytest.mark.parametrize(("kind", "lowest"), [(i32, -(2**31)), (i64, -(2**63))])
def test_the_one_quotient_that_overflows_wraps(target, kind, lowest):
    B = spasm.require(target)
    for op in ("div", "rem"):
        with B.fn(op, sig(kind, a=kind, b=kind)) as (a, b):
            getattr(B, op)(a, b)
            B.ret(a)
    m = spasm.Machine(B.finish())
    assert [m.call(op, a, -1) for a in (lowest, 7) for op in ("div", "rem")] == [lowest, 0, -7, 0]


@every_target
def test_a_result_may_be_used_before_its_function_is_defined(target):
    B = spasm.require(target)
    with B.fn("first", sig(i64, x=i32)) as (x,):
        B.ret(B.call("later", x))
    with B.fn("later", sig(spasm.i8, x=i32), export=False) as (x,):
        B.ret(x)
    assert spasm.Machine(B.finish()).call("first", 0x1FE) == -2


@every_target
def test_data_enums_and_unions_reach_c(target):
    B = spasm.require(target)
    Color = enum("color", RED=1, GREEN=-7)
    last = B.data("last", Node, {"value": 5, "pair": b"hi"}, export=False)
    B.data("head", const(Node), [B.addr(last), Color.GREEN])
    word = B.data("word", union("word", whole=u32, bytes=array(u8, 4)))
    with B.fn("poke", sig(Color, i=usize)) as (i,):
        B.mv(word.bytes[i + 1], last.pair[1])
        B.ret(Color.RED)
    obj = B.finish()
    main = "int main(void) { return poke(1) != RED || word.whole != 'i' << 16 || head.value + head.next->value != -2; }"
    assert run_with_c(target, obj.header() + main, obj.elf()).returncode == 0


@every_target
def test_branches_at_every_distance(target):
    """Padded with `pause` to both sides of each form's reach."""
    B = spasm.require(target)
    counts = [*range(56, 68), *range(506, 516), *range(1018, 1028), 8200]
    for count in counts:
        with B.fn(f"f{count}", sig(i32, x=i32)) as (x,):
            with B.blk():
                B.jif(x < 0, "this", "end")
                with B.while_(x != 0):
                    B.sub(x, 1)
                    B.continue_(x != 12345)
                    for _ in range(count):
                        B.pause()
            B.ret(x)
    m = spasm.Machine(B.finish())
    assert {(m.call(f"f{count}", 2), m.call(f"f{count}", -3)) for count in counts} == {(0, -3)}


def test_a_jump_beyond_a_megabyte():
    B = spasm.require("riscv64")
    with B.fn("f", sig(i32, x=i32)) as (x,):
        with B.if_(x):
            B.raw(spasm.encode("riscv64", "nop") * (1 << 19))
        B.ret(7)
    obj = B.finish()
    assert obj._contents.symbols["f"].size > 1 << 20
    assert spasm.Machine(obj).call("f", 0) == 7


def test_a_branch_is_short_exactly_when_it_reaches():
    def size(count):
        B = spasm.require("x86_64")
        with B.fn("f", sig(void, x=i32)) as (x,), B.if_(x):
            for _ in range(count):
                B.pause()
        return next(line.size for line in B.finish()._contents.lines["f"] if line.text.startswith("j"))

    assert (size(63), size(64)) == (2, 6)


@every_target
def test_what_a_loop_uses_is_not_spilled(target):
    B = spasm.require(target)
    with B.fn("f", sig(u32, n=u32)) as (n,):
        cold = [B.var(u32, value) for value in range(60)]
        total, i = B.var(u32, 0), B.var(u32)
        with B.for_(i, 0, n):
            B.add(total, i)
        for value in cold:
            B.add(total, value)
        B.ret(total)
    obj = B.finish()
    in_loop = [
        line.text for line in obj._contents.lines["f"] if line.where.text.startswith(("with B.for_", "B.add(total, i)"))
    ]
    assert in_loop and not any("sp" in text for text in in_loop)
    assert spasm.Machine(obj).call("f", 4) == 6 + sum(range(60))


def test_a_variable_step_counts_as_range_does():
    B = spasm.require("aarch64")
    with B.fn("f", sig(i32, start=spasm.i8, stop=spasm.i8, step=spasm.i8)) as (start, stop, step):
        total, i = B.var(i32, 0), B.var(spasm.i8)
        with B.for_(i, start, stop, step):
            B.add(total, i)
        B.ret(total)
    m = spasm.Machine(B.finish())
    for case in [(0, 127, 100), (127, -128, -128), (5, 5, 1), (5, 0, 1), (0, 5, -1), (-128, 127, 3), (9, -9, -4)]:
        assert m.call("f", *case) == sum(range(*case))


@every_target
def test_a_condition_that_computes_is_given_as_a_function(target):
    B = spasm.require(target)
    with B.fn("f", sig(u32, n=u32)) as (n,):
        with B.while_(lambda: B.and_(B.var(u32), n, 7)):
            B.add(n, 1)
        with B.if_(n == 0):
            B.mv(n, 100)
        with B.elif_(lambda: B.shr(B.var(u32), n, 4) == 1):
            B.mv(n, 200)
        B.ret(n, when=n > 50)
        B.ret(B.add(n, 1))
    m = spasm.Machine(B.finish())
    assert [m.call("f", n) for n in (0, 3, 9, 60)] == [100, 9, 200, 64]


def clash(B, p, x):
    a, b = B.var(i32, 1, reg="CX"), B.var(i32, 2, reg=B.CX)
    B.add(a, b)


def augmented(B, p, x):
    x += 1


def assigned(B, p, x):
    p.value = 1


def on_one_path(B, p, x):
    y = B.var(u8)
    with B.if_(x):
        B.mv(y, 1)
    B.add(x, y)


def unclosed(B, p, x):
    B.loop()


MISTAKES = [
    (lambda B, p, x: B.mv(x, p.vlaue), "no field 'vlaue'; did you mean 'value'"),
    (lambda B, p, x: B.mv(x, p.next.value), "load the pointer"),
    (lambda B, p, x: B.mv(p.pair[2], 0), "one past the end"),
    (lambda B, p, x: B.mv(p.pair[3], 0), "index 3 is outside"),
    (lambda B, p, x: B.mv(B.at(const(u8), p), 0), "const"),
    (lambda B, p, x: B.mv(B.var(const(u8), 1), 0), "const"),
    (lambda B, p, x: B.mv(3, x), "destination comes first"),
    (lambda B, p, x: B.div(x, -1), "-1 does not fit u8"),
    (lambda B, p, x: B.mv(x, x + 1), "only in an index"),
    (lambda B, p, x: B.mv(x, None), "NULL is 0"),
    (lambda B, p, x: B.mv(x, "a"), "is not an operand"),
    (lambda B, p, x: B.add(x), r"B.add\(d, a, \[b\]\)"),
    (lambda B, p, x: B.mov(x, 1), "did you mean 'mv'"),
    (lambda B, p, x: B.mv(B.RAXX, 1), "did you mean 'RAX'"),
    (lambda B, p, x: B.if_(x & 1), "for bits use B.and_"),
    (lambda B, p, x: B.if_(0 < x < 3), "join conditions"),
    (lambda B, p, x: range(x), "B.for_"),
    (lambda B, p, x: B.jif(x < p.value, "this"), "signed against unsigned"),
    (lambda B, p, x: B.jmp("next"), "no block opens"),
    (lambda B, p, x: B.else_(), "directly after"),
    (lambda B, p, x: B.case(1), "directly in a B.switch"),
    (lambda B, p, x: B.done(), "its `with` closes"),
    (lambda B, p, x: B.call("ff", p, x), "did you mean 'f'"),
    (lambda B, p, x: B.call("f", p, 300), "argument x: 300 does not fit"),
    (lambda B, p, x: B.call(p), "not a function"),
    (lambda B, p, x: B.tail(B.extern("g", sig(u8))), "cannot turn u8 into i64"),
    (lambda B, p, x: B.mv(x, B.call(B.extern("g", sig(void)))), "returns nothing"),
    (lambda B, p, x: B.ret(), "needs a value"),
    (lambda B, p, x: B.addr(x), "needs one use B.local"),
    (lambda B, p, x: B.var(Node), r"use B.local\(struct node\)"),
    (lambda B, p, x: B.data("f", u8), "already defined"),
    (lambda B, p, x: B.data("d", array(u8, 2), [1, 2, 3]), "given 3 values"),
    (lambda B, p, x: B.data("d", Node, {"pair": [1, 256]}), r"d.pair\[1\]: 256"),
    (lambda B, p, x: B.data("d", ptr(u8), B.addr("nothing")), "no function or data named"),
    (lambda B, p, x: B.local(struct("node", other=u8)), "two different types"),
    (lambda B, p, x: B.while_(B.call("f", p, x) != 0), "computed once"),
    (clash, "all need rcx"),
    (augmented, "use B.add"),
    (assigned, "use B.mv"),
    (on_one_path, "y is read here before"),
    (unclosed, "never closed"),
]


@pytest.mark.parametrize(("mistake", "message"), MISTAKES, ids=[message for _, message in MISTAKES])
def test_a_mistake_names_its_line_and_its_fix(mistake, message):
    def record(B):
        with B.fn("f", sig(i64, p=ptr(Node), x=u8)) as (p, x):
            mistake(B, p, x)
            B.ret(x)

    with pytest.raises(spasm.Error, match=message) as caught:
        spasm.build(record, "x86_64")
    assert caught.value.where.code is mistake.__code__
    assert caught.value.where.text in str(caught.value)


def test_mistakes_of_a_whole_function():
    def no_result(B):
        with B.fn("f", sig(u8, x=u8)) as (x,), B.if_(x):
            B.ret(x)

    def const_register(B):
        with B.fn("f", regs="AX, const BX"):
            B.mv(B.BL, 1)

    def no_spill(B):
        with B.fn("f", sig(u8), spill=False):
            values = [B.var(u8, 1, name=f"v{n}") for n in range(20)]
            for value in values:
                B.add(values[0], value)
            B.ret(values[0])

    def stranger(B):
        with B.fn("f", sig(void, x=u8)) as (x,):
            pass
        with B.fn("g", sig(u8)):
            B.ret(x)

    expected = {no_result: "no value", const_register: "BL is const", no_spill: "v0, v1, .* live", stranger: "belongs"}
    for record, message in expected.items():
        with pytest.raises(spasm.Error, match=message):
            spasm.build(record, "x86_64")


@every_target
def test_vector_data_is_given_by_its_lanes(target):
    B = spasm.require(target)
    B.data("lanes", spasm.vec(spasm.u32, 4), [1, 2, 3])
    source = "extern unsigned lanes[4]; int main(void) { return lanes[0] + 2 * lanes[1] + 4 * lanes[2] + lanes[3]; }"
    assert run_with_c(target, source, B.finish().elf()).returncode == 17
    with pytest.raises(spasm.Error, match="its value is a list"):
        B.data("one", spasm.vec(spasm.u32, 4), 5)


@every_target
def test_a_trap_is_not_blamed_on_the_emulator(target):
    B = spasm.require(target)
    with B.fn("f", sig(spasm.void)):
        B.trap()
    with pytest.raises(spasm.Fault, match="a trap or a CPU exception, at"):
        spasm.Machine(B.finish()).call("f")
