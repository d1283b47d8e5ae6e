"""A `for_` that reaches memory through cursors does what one with an index would."""

import random

import pytest

import spasm
from listings import in_loop, texts
from spasm import array, f32, f64, i8, i16, i32, i64, isize, ptr, sig, struct, u8, u16, u32, u64, usize, void
from toolchain import every_target

WALKERS = ["aarch64", "armv7", "armv7m", "riscv64", "riscv32"]
CELLS = 48
TWISTS = ["counter", "after", "break", "skip", "if", "address", "base", "term", "moving term"]


def random_loop(B, name, rng):
    """Define a function, and return its arguments and what Python makes of them."""
    counter, cell = rng.choice([u8, i8, u16, i32, u32, usize, isize, i64]), rng.choice([u8, u16, u32, u64])
    step, twists = rng.choice([1, 1, 1, -1, -1, 2, 3, -4]), rng.sample(TWISTS, rng.choice([0, 0, 1, 1, 2]))
    low = -8 if counter in (i8, i32, isize, i64) else 0
    start, stop = sorted([rng.randrange(low, 12), rng.randrange(low, 12)], reverse=(step < 0) != (rng.random() < 0.1))
    read, written, mask = rng.randrange(9, 14), rng.randrange(9, 14), (1 << 8 * B.sizeof(cell)) - 1
    with B.fn(name, sig(u64, p=ptr(cell), q=ptr(cell), a=counter, b=counter, k=counter)) as (p, q, a, b, k):
        i, total, x = B.var(counter), B.var(u64, 0), B.var(cell)
        with B.for_(i, rng.choice([a, start]), rng.choice([b, stop]), step):
            B.mv(x, p[i + k + read] if "term" in twists or "moving term" in twists else p[i + read])
            B.add(total, i if "counter" in twists else x)
            if "break" in twists:
                B.break_(x < 30)
            if "skip" in twists:
                B.continue_(x < 99)
            with B.if_(x > 128) if "if" in twists else B.blk():
                B.add(q[i + written], x)
            B.xor(B.var(ptr(cell), B.addr(q[i + 9]))[0] if "address" in twists else p[i + written], 5)
            if "base" in twists:
                B.add(q, B.sizeof(cell))
            if "moving term" in twists:
                B.add(k, 1)
        if "after" in twists:
            B.add(total, i)
        B.ret(total)
    given = [[rng.randrange(256) for _ in range(CELLS)] for _ in "pq"]
    p, q, k, moved, total, i = list(given[0]), list(given[1]), 2, 0, 0, start
    for i in range(start, stop, step):
        x = p[i + k + read] if "term" in twists or "moving term" in twists else p[i + read]
        total += i if "counter" in twists else x
        if "break" in twists and x < 30:
            break
        if "skip" in twists and x < 99:
            continue
        if "if" not in twists or x > 128:
            q[moved + i + written] = q[moved + i + written] + x & mask
        if "address" in twists:
            q[moved + i + 9] ^= 5
        else:
            p[i + written] ^= 5
        moved += "base" in twists
        k += "moving term" in twists
    else:
        if range(start, stop, step):
            i += step
        i = i % (1 << 8 * B.sizeof(counter)) if low == 0 else i
    return (*given, start, stop, 2), ((total + i * ("after" in twists)) % (1 << 64), p, q)


@every_target
def test_random_loops(target):
    B, rng = spasm.require(target), random.Random(target)
    cases = {f"f{n}": random_loop(B, f"f{n}", rng) for n in range(100)}
    m = spasm.Machine(B.finish())
    for name, (args, expected) in cases.items():
        assert (m.call(name, *args), *args[:2]) == expected, name


@pytest.mark.parametrize(("target", "length"), list(zip(WALKERS, [5, 5, 5, 7, 8], strict=True)))
def test_no_address_is_worked_out_in_the_loop(target, length):
    B = spasm.require(target)
    with B.fn("f", sig(i32, a=ptr(i16), b=ptr(i16), n=u32)) as (a, b, n):
        total, i = B.var(i32, 0), B.var(u32, 0)
        with B.for_(i, 0, n):
            B.add(total, B.mul(B.var(i32), a[i], b[i]))
        B.ret(total)
    obj = B.finish()
    assert len(in_loop(obj)) == length
    assert spasm.Machine(obj).call("f", [1, -2, 3], [4, 5, 6], 3) == 12


@every_target
@pytest.mark.parametrize("kind", [u32, usize])
def test_a_huge_stop_does_not_end_a_search_early(target, kind):
    """Its address wraps round to the second element."""
    B = spasm.require(target)
    stop = (1 << 8 * B.sizeof(kind) - 2) + 1
    for name in "fg":
        with B.fn(name, sig(u32, p=ptr(u32), n=kind)) as (p, n):
            total, i = B.var(u32, 0), B.var(kind)
            with B.for_(i, 0, n if name == "f" else stop):
                B.break_(p[i] == 0)
                B.add(total, p[i])
            B.ret(total)
    m = spasm.Machine(B.finish())
    assert [m.call(name, [1, 2, 3, 0], stop) for name in "fg"] == [6, 6]


@every_target
def test_a_jump_into_the_body_brings_its_own_counter(target):
    B = spasm.require(target)
    with B.fn("f", sig(void, p=ptr(u16), i=usize)) as (p, i):
        B.jnz(i, "body")
        with B.for_(i, 0, 4), B.blk("body"):
            B.mv(p[i], 7)
    spasm.Machine(B.finish()).call("f", cells := [0] * 4, 2)
    assert cells == [0, 0, 7, 7]


@every_target
def test_rows_of_locals_data_and_structs(target):
    B = spasm.require(target)
    table = B.data("table", array(struct("wide", pad=array(u8, 300), value=u16), 3), [{"value": v} for v in (3, 5, 9)])
    with B.fn("f", sig(u32, row=usize)) as (row,):
        grid, i, total = B.local(array(array(u16, 3), 2)), B.var(i32), B.var(u32, 0)
        with B.for_(i, 0, 3):
            B.mv(grid[row][i], table[i].value)
        with B.for_(i, 2, -1, -1):
            B.add(B.mul(total, 10), grid[row][i])
        B.ret(total)
    assert spasm.Machine(B.finish()).call("f", 1) == 953


@pytest.mark.parametrize(("target", "cpu"), [("armv7", None), ("armv7m", "armv7e-m+fp.dp"), ("aarch64", None)])
@pytest.mark.parametrize("kind", [f32, f64])
def test_floats_step_for_free(target, cpu, kind):
    B = spasm.require(target, cpu)
    with B.fn("f", sig(void, out=ptr(kind), x=ptr(kind), n=usize)) as (out, x, n), B.for_(i := B.var(usize), 0, n):
        B.neg(out[i], x[i])
    obj = B.finish()
    spasm.Machine(obj).call("f", results := [0.0] * 3, [1.5, -2.0, 3.0], 3)
    assert len(in_loop(obj)) == 5 and results == [-1.5, 2.0, -3.0]


def test_a_function_that_may_not_spill_takes_no_cursor():
    B = spasm.require("armv7")
    with B.fn("f", sig(void, p=ptr(u32), n=usize), spill=False) as (p, n), B.for_(i := B.var(usize), 0, n):
        B.mv(p[i], 0)
    assert any("lsl #2]" in text for text in texts(B.finish()))


@pytest.mark.parametrize("target", WALKERS)
def test_an_unwritten_pointer_is_blamed_where_it_is_used(target):
    B = spasm.require(target)
    with B.fn("f", sig(void, n=usize)) as (n,):
        p, i = B.var(ptr(u16)), B.var(usize)
        with B.for_(i, 0, n):
            B.mv(p[i], 0)
    with pytest.raises(spasm.Error, match=r"B\.mv\(p\[i\], 0\)"):
        B.finish()


@pytest.mark.parametrize(("start", "stop", "step"), [(0, 3, 1), (2, -1, -1), (-1, 2, 1), (1, -2, -1)])
def test_a_counter_is_extended_only_if_it_may_be_negative(start, stop, step):
    B = spasm.require("x86_64")
    with B.fn("f", sig(void, p=ptr(u16))) as (p,), B.for_(i := B.var(i32), start, stop, step):
        B.mv(p[i + 1], 7)
    obj, turns = B.finish(), range(start, stop, step)
    assert any(text.startswith("movsxd") for text in texts(obj)) == (-1 in turns)
    spasm.Machine(obj).call("f", cells := [0] * 4)
    assert cells == [7 * (n - 1 in turns) for n in range(4)]


@pytest.mark.parametrize("target", ["x86_64", "i386"])
@pytest.mark.parametrize("kind", [u8, i32, u32, isize, usize])
@pytest.mark.parametrize("step", [1, -1, 2])
def test_x86_steps_a_pointer_where_an_index_cannot_be_scaled(target, kind, step):
    B, strides = spasm.require(target), {"f": 3, "g": 8, "h": 48}
    for name, stride in strides.items():
        with B.fn(name, sig(void, p=ptr(u16), q=ptr(u16), a=kind, b=kind)) as (p, q, a, b):
            i = B.var(kind)
            with B.for_(i, a, b, step):
                B.mv(q[i + 2], p[stride * i + 2 * stride + 1])
    obj = B.finish()
    assert not any(text.startswith("lea") for text in in_loop(obj))
    m, p, low = spasm.Machine(obj), list(range(400)), -2 if kind in (i32, isize) else 0
    for name, stride in strides.items():
        for a, b in (low, 5), (5, low), (3, 3), (3, 4), (4, 3):
            m.call(name, p, q := [0] * 8, a, b)
            assert q == [(stride * n + 1) * (n - 2 in range(a, b, step)) for n in range(8)], (name, a, b)


@every_target
@pytest.mark.parametrize("kind", [u32, usize])
def test_a_stride_that_goes_round_memory_does_not_end_the_loop(target, kind):
    B = spasm.require(target)
    with B.fn("f", sig(u32, p=ptr(u32), n=kind)) as (p, n):
        total = B.var(u32, 0)
        with B.for_(i := B.var(kind), 0, n):
            B.add(total, B.ne(B.var(u32), B.var(ptr(u32), B.addr(p[(1 << B.target.bits - 4) * i])), p))
        B.ret(total)
    m = spasm.Machine(B.finish())
    assert [m.call("f", [0], n) for n in (0, 1, 4, 5, 9)] == [0, 0, 3, 3, 6]
