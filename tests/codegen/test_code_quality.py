"""The choices that make a listing short, and that each stays right."""

import random

import pytest

import spasm
from listings import in_loop, texts
from spasm import array, const, f64, i32, i64, ptr, sig, u8, u32, u64, usize
from toolchain import every_target


@every_target
@pytest.mark.parametrize(("kind", "bits", "signed"), [(u32, 32, 0), (i32, 32, 1), (u64, 64, 0), (i64, 64, 1)])
def test_division_by_a_literal(target, kind, bits, signed):
    rng, low, high = random.Random(bits), -signed << bits - 1, (1 << bits - signed) - 1
    divisors = [1, 2, 3, 7, 10, 14, 64, 641, 10**9, high // 2, high // 2 + 1, high - 1, high, rng.randrange(1, high)]
    divisors += [-1, -2, -7, low, low + 1] * signed
    B = spasm.require(target)
    with B.fn("f", sig(spasm.void, x=kind, out=ptr(kind))) as (x, out):
        for n, divisor in enumerate(divisors):
            B.div(out[2 * n], x, divisor)
            B.rem(out[2 * n + 1], x, divisor)
    m = spasm.Machine(B.finish())
    edges = [high // d * d - step for d in divisors for step in (0, 1) if 0 < d < high]
    for x in [0, 1, low, low + 1, high, *edges, *(-x for x in edges * signed), rng.randrange(low, high)]:
        quotients = [abs(x) // abs(d) * (1 if (x < 0) == (d < 0) else -1) for d in divisors]
        expected = [v for q, d in zip(quotients, divisors, strict=True) for v in (q if q <= high else low, x - q * d)]
        m.call("f", x, out := [0] * len(expected))
        assert out == expected, x


@every_target
def test_a_loop_does_not_prepare_its_literals_and_addresses_again(target):
    B = spasm.require(target)
    table = B.data("table", const(array(u8, 4)), [1, 2, 3, 4])
    with B.fn("f", sig(u32, n=usize)) as (n,):
        total, i = B.var(u32, 0), B.var(usize)
        with B.for_(i, 0, n):
            B.add(total, table[i])
            B.xor(total, 0x12345678)
        B.ret(total)
    obj = B.finish()
    assert len(in_loop(obj)) <= 7 and not any("table" in text for text in in_loop(obj))
    assert spasm.Machine(obj).call("f", 2) == ((1 ^ 0x12345678) + 2) ^ 0x12345678


@pytest.mark.parametrize("target", ["aarch64", "armv7"])
def test_arm_takes_a_shift_a_product_and_a_step_for_free(target):
    B = spasm.require(target)
    with B.fn("f", sig(u32, p=ptr(u32), n=u32)) as (p, n):
        total, t = B.var(u32, 1), B.var(u32)
        with B.while_(n):
            B.shl(t, total, 3)
            B.xor(total, t)
            B.mul(t, p[0], n)
            B.add(total, t)
            B.add(p, 4)
            B.sub(n, 1)
        B.ret(total)
    obj = B.finish()
    assert len(in_loop(obj)) == 5
    assert spasm.Machine(obj).call("f", [5, 7], 2) == (19 ^ 19 << 3) + 7


def test_a_value_that_is_needed_again_is_not_fused_away():
    B = spasm.require("aarch64")
    with B.fn("f", sig(u32, x=u32)) as (x,):
        t, last = B.var(u32, 0), B.var(u32, 0)
        with B.while_(x < 100):
            B.add(last, t)
            B.shl(t, x, 2)
            B.add(x, t)
        B.ret(last)
    assert spasm.Machine(B.finish()).call("f", 1) == 4 + 20


def test_x86_does_not_test_what_it_just_computed():
    B = spasm.require("x86_64")
    with B.fn("f", sig(spasm.void, n=u32)) as (n,), B.while_(n):
        B.sub(n, 1)
    assert [text.split()[0] for text in in_loop(B.finish())] == ["sub", "jne"]


@pytest.mark.parametrize(("op", "by", "extends"), [("and_", 3, False), ("shr", 30, False), ("and_", -4, True)])
def test_riscv_extends_an_index_only_if_it_may_be_big(op, by, extends):
    B = spasm.require("riscv64")
    with B.fn("f", sig(u64, x=u32)) as (x,):
        B.ret(getattr(B, op)(x, by))
    obj = B.finish()
    assert any(text.startswith("slli") for text in texts(obj)) == extends
    assert spasm.Machine(obj).call("f", 0xFFFFFFFF) == (0xFFFFFFFC if extends else 3)


def test_a_double_leaves_a_loop_though_it_is_made_in_memory():
    B = spasm.require("riscv32")
    with B.fn("f", sig(f64, x=f64, n=u32)) as (x, n):
        with B.for_(B.var(u32), 0, n):
            B.add(B.mul(x, 0.3), 0.7)
        B.ret(x)
    obj = B.finish()
    assert len(in_loop(obj)) == 4
    assert spasm.Machine(obj).call("f", 5.0, 2) == (5.0 * 0.3 + 0.7) * 0.3 + 0.7


def test_arm_rounds_a_product_that_it_adds():
    B = spasm.require("armv7")
    with B.fn("f", sig(f64, total=f64, x=f64)) as (total, x):
        B.ret(B.add(total, B.mul(x, x)))
    obj, x = B.finish(), 1 + 2**-30
    assert any(text.startswith("vmla") for text in texts(obj))
    assert spasm.Machine(obj).call("f", -1.0, x) == x * x - 1 == 2**-29


@pytest.mark.parametrize("target", ["armv7", "armv7m"])
def test_arm_takes_a_minimum_in_place(target):
    B = spasm.require(target)
    with B.fn("f", sig(i32, a=i32, b=i32)) as (a, b):
        B.ret(B.min(a, b))
    obj = B.finish()
    assert " ".join(texts(obj)).count("mov") == 1
    assert [spasm.Machine(obj).call("f", *pair) for pair in [(-1, 2), (2, -1)]] == [-1, -1]


@pytest.mark.parametrize("target", ["armv7", "armv7m"])
@pytest.mark.parametrize(("word", "wide"), [(i32, i64), (u32, u64)])
@pytest.mark.parametrize("between", ["nothing", "factor", "product", "kept"])
def test_arm_adds_a_long_product_as_it_makes_it(target, word, wide, between):
    B = spasm.require(target)
    with B.fn("f", sig(wide, total=wide, a=word, b=word)) as (total, a, b):
        product = B.mul(B.var(wide), a, b)
        if between in ("factor", "product"):
            B.xor(a if between == "factor" else product, 1)
        B.add(total, product)
        B.ret(B.sub(total, product) if between == "kept" else total)
    obj, a, b = B.finish(), -(2**31) + 1 if word is i32 else 2**32 - 1, 2**31 - 1
    if between == "nothing":
        assert [text[1:5] for text in texts(obj) if text[1:3] in ("ml", "mu")] == ["mlal"]
    expected = {"product": a * b ^ 1, "kept": 0}.get(between, a * b)
    assert spasm.Machine(obj).call("f", 2**32 - 1, a, b) == 2**32 - 1 + expected


@pytest.mark.parametrize("target", ["i386", "armv7", "armv7m", "riscv32"])
@pytest.mark.parametrize("kind", [i64, u64])
def test_pairs_of_words_are_compared_and_chosen(target, kind):
    halves = [0, 1, 2**31, 2**32 - 1]
    values = [(high << 32 | low) - (2**63 if kind is i64 else 0) for high in halves for low in halves]
    B = spasm.require(target)
    with B.fn("f", sig(spasm.void, a=kind, b=kind, out=ptr(kind))) as (a, b, out):
        for n, other in enumerate([b, *values]):
            B.le(out[3 * n], a, other)
            B.min(out[3 * n + 1], other, a)
            with B.if_(a >= other):
                B.mv(out[3 * n + 2], 1)
    m = spasm.Machine(B.finish())
    for a in values:
        for b in values:
            m.call("f", a, b, out := [0] * 51)
            assert out == [x for other in [b, *values] for x in (a <= other, min(a, other), a >= other)], (a, b)


def test_i386_shifts_a_pair_in_two_instructions():
    B = spasm.require("i386")
    with B.fn("f", sig(u64, x=u64)) as (x,):
        B.ret(B.shr(B.shl(x, 5), 9))
    obj = B.finish()
    assert [text.split()[0] for text in texts(obj) if text.startswith("sh")] == ["shld", "shl", "shrd", "shr"]
    assert spasm.Machine(obj).call("f", 0xFEDCBA9876543210) == 0x06DCBA9876543210 >> 4


@pytest.mark.parametrize("target", ["riscv64", "riscv32"])
@pytest.mark.parametrize("op", [min, max])
def test_riscv_clamps_at_zero_with_a_mask(target, op):
    B = spasm.require(target)
    with B.fn("f", sig(i32, x=i32)) as (x,):
        B.ret(getattr(B, op.__name__)(x, 0))
    obj, values = B.finish(), [-(2**31), -1, 0, 1, 2**31 - 1]
    assert not any(text.startswith(("xor", "li")) for text in texts(obj))
    assert [spasm.Machine(obj).call("f", x) for x in values] == [op(x, 0) for x in values]


@every_target
def test_a_loop_with_a_break_takes_one_branch_a_turn(target):
    def script(B):
        with B.fn("f", sig(usize, p=ptr(const(u8)))) as (p,):
            n = B.var(usize, 0)
            with B.loop():
                B.break_(p[n] == 0)
                B.add(n, 1)
            B.ret(n)
        with B.fn("g", sig(usize, p=ptr(const(u8)))) as (p,):
            n = B.var(usize, 0)
            with B.while_(p[n] != 0):
                B.add(n, 1)
            B.ret(n)

    m, short, long = spasm.Machine(spasm.build(script, target)), b"\0", b"x" * 50 + b"\0"
    assert [m.call("f", text) for text in (short, long)] == [0, 50]
    assert m.count("f", long) - m.count("f", short) <= m.count("g", long) - m.count("g", short)


@pytest.mark.parametrize(("target", "length"), [("aarch64", 2), ("riscv64", 4), ("riscv32", 4)])
def test_a_loop_adds_the_offset_of_a_row_once(target, length):
    B = spasm.require(target)
    with B.fn("f", sig(spasm.void, rows=ptr(array(u32, 256)), at=usize)) as (rows, at), B.while_(at != 0):
        B.mv(at, rows[3][at])
    assert len(in_loop(B.finish())) == length


@pytest.mark.parametrize("target", ["aarch64", "riscv64", "riscv32"])
def test_offsets_beside_an_index(target):
    offsets = [-6145, -2049, -2048, 255, 256, 2047, 2048, 4095, 4096, 6143, 6144]
    B, data = spasm.require(target), random.Random(0).randbytes(12400)
    with B.fn("f", sig(spasm.void, p=ptr(u8), out=ptr(u8), n=usize)) as (p, out, n):
        B.add(p, 6200)
        with B.while_(n != 0):
            B.sub(n, 1)
            for at, offset in enumerate(offsets):
                B.mv(out[len(offsets) * n + at], p[n + offset])
                if at == 6:  # what was added to the old base is of no more use
                    B.add(p, 3)
    spasm.Machine(B.finish()).call("f", data, out := [0] * 2 * len(offsets), 2)
    assert out == [data[6200 + n + x + 3 * (1 - n + (at > 6))] for n in (0, 1) for at, x in enumerate(offsets)]


@pytest.mark.parametrize("target", ["armv7", "armv7m", "riscv32"])
def test_a_pair_is_rotated_and_added_to_in_place(target):
    B, mask = spasm.require(target), 2**64 - 1
    counts = {"f": 13, **{f"f{count}": count for count in (0, 1, 31, 32, 33, 63)}}
    for name, count in counts.items():
        with B.fn(name, sig(u64, x=u64, y=u64, n=u32)) as (x, y, n):
            with B.for_(B.var(u32), 0, n):
                B.add(x, y)
                B.ror(x, count)
                B.rol(y, count)
            B.ret(x)
    obj = B.finish()
    assert not any(text.startswith(("mov", "mv")) for text in in_loop(obj))
    m = spasm.Machine(obj)
    for name, count in counts.items():
        for start in (mask, 1), (1, mask), (2**32 - 1, 2**32 - 1), (0, 2**31), (0x0123456789ABCDEF, 2**63 + 2**31):
            x, y = start
            for _ in range(2):
                x = ((x + y & mask) * (2**64 + 1) >> count) & mask
                y = (y * (2**64 + 1) >> 64 - count) & mask
            assert m.call(name, *start, 2) == x, (name, start)


@pytest.mark.parametrize("target", ["armv7", "armv7m"])
@pytest.mark.parametrize("op", ["shl", "shr"])
@pytest.mark.parametrize("count", [0, 1, 31, None])
def test_a_shift_tells_whether_its_result_is_zero(target, op, count):
    B = spasm.require(target)
    with B.fn("f", sig(u32, x=u32, by=u32)) as (x, by):
        with B.if_(getattr(B, op)(x, by if count is None else count) == 0):
            B.ret(7)
        B.ret(x)
    obj = B.finish()
    assert count == 0 or not any(text.startswith("cmp") for text in texts(obj))
    m = spasm.Machine(obj)
    for x in 0, 1, 2, 2**31, 2**32 - 1:
        for by in (0, 1, 31, 32) if count is None else (count,):
            assert m.call("f", x, by) == (((x << by % 32) % 2**32 if op == "shl" else x >> by % 32) or 7)
