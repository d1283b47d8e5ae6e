"""Loop alignment and x86's shorter sequences: that they happen, and that each stays right."""

import io

import pytest
from elftools.elf.elffile import ELFFile

import spasm
from spasm import const, f32, f64, i32, i64, ptr, sig, u32, u64
from toolchain import clang, gcc, run

both = pytest.mark.parametrize("target", ["x86_64", "i386"])


def texts(obj):
    return [line.text for line in obj._contents.lines["f"] if line.size]


def loops_at_every_offset():
    B = spasm.require("x86_64")
    for shift in range(64):
        with B.fn(f"f{shift}", sig(u32, n=u32)) as (n,):
            total = B.var(u32, 0)
            with B.if_(n != 99):  # a branch that the padding may push out of its short form
                for _ in range(shift + 50):
                    B.op.nop()
                with B.for_(i := B.var(u32), 0, n):
                    B.add(total, i)
                    for _ in range(20):
                        B.pause()
            B.ret(total)
    return B.finish()


def test_a_short_loop_stays_in_one_block():
    obj = loops_at_every_offset()
    m = spasm.Machine(obj)
    for name, lines in obj._contents.lines.items():
        head = next(line for line in lines if line.text.startswith(".Lfor"))
        back = next(line for line in lines if line.text.endswith(head.text[:-1]))
        assert head.offset // 64 == (back.offset + back.size - 1) // 64
        assert (m.call(name, 5), m.call(name, 99)) == (10, 0)
    assert obj._contents.sections[".text"].align == 64


@pytest.mark.parametrize("assembler", [gcc, clang])
def test_other_assemblers_agree_about_padding(assembler, tmp_path):
    obj = loops_at_every_offset()
    run(*assembler("x86_64"), "-c", "-x", "assembler", "-", "-o", tmp_path / "a.o", input=obj.assembly())
    theirs = ELFFile(io.BytesIO((tmp_path / "a.o").read_bytes())).get_section_by_name(".text").data()
    for symbol in map(obj._contents.symbols.get, obj._contents.lines):
        span = slice(symbol.offset, symbol.offset + symbol.size)
        assert theirs[span] == obj._contents.sections[".text"].data[span]


@both
@pytest.mark.parametrize(("kind", "bits"), [(u32, 32), (u64, 64)])
def test_products_by_literals(target, kind, bits):
    factors = [*range(132), 2**31 - 1, 2**30 + 1, 9 << 27]
    B = spasm.require(target)
    with B.fn("f", sig(spasm.void, x=kind, out=ptr(kind))) as (x, out):
        for n, factor in enumerate(factors):
            B.mul(out[2 * n], x, factor)
            B.mv(out[2 * n + 1], B.mul(B.var(kind, x), factor))
    x = 0xFEDCBA9876543211 % 2**bits
    spasm.Machine(B.finish()).call("f", x, out := [0] * 2 * len(factors))
    assert out[::2] == out[1::2] == [x * factor % 2**bits for factor in factors]


@both
@pytest.mark.parametrize("kind", [i32, i64])
@pytest.mark.parametrize("mask", [4, -8, 0x7FFFFFFF])
def test_a_mask_is_tested_in_place(target, kind, mask):
    B = spasm.require(target)
    with B.fn("f", sig(i32, p=ptr(const(kind)), x=kind)) as (p, x):
        B.ret(1, when=B.and_(B.var(kind), p[0], mask) == 0)
        B.ret(2, when=B.and_(B.var(kind), x, mask) < 0)
        B.ret(x)
    obj = B.finish()
    m = spasm.Machine(obj)
    for a in 0, 3, 4, -1, -(2**31):
        for x in 7, -1:
            assert m.call("f", [a], x) == (1 if not a & mask else 2 if x & mask < 0 else x)
    if kind is i32:
        assert any(text.startswith("test dword ptr") for text in texts(obj))
        assert not any(text.startswith("and") for text in texts(obj))


@both
@pytest.mark.parametrize("kind", [f32, f64])
def test_floats_come_from_memory(target, kind):
    B = spasm.require(target)
    with B.fn("f", sig(kind, p=ptr(const(kind)), x=kind)) as (p, x):
        B.sub(x, p[0])
        B.div(x, p[1])
        B.ret(B.sqrt(x))
    obj = B.finish()
    assert spasm.Machine(obj).call("f", [2.0, 8.0], 20.0) == 1.5
    assert sum(text.startswith(("subs", "divs")) and "ptr" in text for text in texts(obj)) == 2


@both
@pytest.mark.parametrize("kind", [f32, f64])
def test_a_float_from_memory_is_an_operand_beside_one_that_lives_on(target, kind):
    B = spasm.require(target)
    with B.fn("f", sig(kind, p=ptr(kind), x=kind)) as (p, x):
        y = B.sub(B.var(kind), x, p[0])
        B.div(p[1], y, p[1])
        B.mul(p[2], p[2], p[2])
        B.sub(x, p[0], x)
        B.ret(B.add(y, x, y))
    obj = B.finish()
    assert sum(text.startswith(("subs", "divs")) and " ptr " in text for text in texts(obj)) >= 2
    assert spasm.Machine(obj).call("f", cells := [1.5, 4.0, -3.0], 7.5) == 0
    assert cells == [1.5, 1.5, 9.0]
