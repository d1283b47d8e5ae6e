"""Whole functions with x86 native instructions, run with C."""

import ctypes
import os
import re

import pytest

import spasm
from spasm import (
    Error,
    array,
    bool_,
    const,
    f32,
    f64,
    i16,
    i64,
    isize,
    ptr,
    sig,
    struct,
    u8,
    u32,
    u64,
    usize,
    vec,
    void,
)
from toolchain import C_PRELUDE, gcc, run, run_with_c, tool
from x86_host import this_cpu_has
from x86_samples import both


def check(target, B, declarations, condition):
    """Run under qemu, and see that GNU as takes the text."""
    obj = B.finish()
    source = f"{C_PRELUDE}{declarations}; int main(void) {{ return !({condition}); }}"
    assert run_with_c(target, source, obj.elf()).returncode == 0
    run(tool(target, "as"), "-o", os.devnull, input=obj.assembly())
    return obj


@both
def test_fixed_registers_and_flags_under_spilling(target):
    B = spasm.require(target)
    row = struct("row", a=u32, rest=array(u32, 6))
    with B.fn("f", sig(u32, p=ptr(row), i=usize, n=u8)) as (p, i, n):
        kept = [B.var(u32, k) for k in range(20)]
        total, flag, wide = B.var(u32, -1), B.var(u8), B.local(vec(u32, 8))
        B.op.add(total, 1)
        B.asm("mov dword ptr $m, 0", m=wide)
        for value in kept:
            B.op.adc(total, value)  # 1 + 190
        B.op.stc()
        B.op.adc(total, p[i].a)  # + 1 + 8
        B.op.shl(total, n)
        B.op.stc()
        B.op.setc(flag)
        B.op.lock_xadd(p[0].a, kept[5])
        B.mv(B.EAX, 0x300)
        B.op.add(flag, B.AH)
        B.add(total, flag)
        B.add(total, kept[5])
        B.ret(total)
    check(target, B, "u32 f(u32 *, usize, u8), v[14] = {7, [7] = 8}", "f(v, 1, 2) == 800 + 4 + 7 && v[0] == 12")


@both
def test_blocks_and_symbols(target):
    B = spasm.require(target)
    counter, theirs = B.data("counter", u32, 5, export=False), B.extern("theirs", u32)
    bump = B.extern("bump", sig(void))
    with B.fn("f", sig(u32)):
        total, place = B.var(u32, 0), B.var(usize)
        B.mv(B.CX, 3)
        with B.blk() as again:
            B.op.add(total, counter)
            B.op.loop(again)
        with B.blk() as far:
            B.op.cmp(total, 15)
            B.op.jz(far.end)
            for _ in range(100):
                B.op.inc(total)
        with B.blk() as skipped:
            B.op.lea(place, skipped.end)
            B.op.jmp(place)
        B.op.add(counter, 0x1A2B3C4D)
        B.op.call(bump)
        B.op.add(total, theirs)
        B.op.lea(place, counter)
        B.asm("add $total, [$place]", total=total, place=place)
        B.ret(total)
    with B.fn("g", sig(void)):
        B.asm("jmp f")
    check(target, B, "u32 g(void), theirs; void bump(void) { theirs = 100; }", "g() == 15 + 100 + 5 + 0x1A2B3C4D")


@both
@pytest.mark.parametrize("lanes", [4, 8])
def test_vectors_survive_spills_calls_and_vzeroupper(target, lanes):
    B = spasm.require(target)
    V = vec(u32, lanes)
    with B.fn("other", regs="AX"):
        B.op.pxor(B.XMM3, B.XMM3)
        B.ret()
    with B.fn("f", sig(f32, p=ptr(u32), x=f32)) as (p, x):
        copies, total = [B.var(V, B.at(V, p)) for _ in range(20)], B.var(V, 0)
        B.call("other", 0)
        if lanes == 8:
            B.op.vzeroupper()
        for copy in copies:
            B.op.paddd(total, copy) if lanes == 4 else B.op.vpaddd(total, total, copy)
        if lanes == 4:
            ones = B.var(V)
            B.op.pcmpeqd(ones, ones)
            B.op.blendvps(copies[0], total, ones)
            B.mv(total, copies[0])
        else:
            B.mv(B.YMM1, total)
            B.mv(B.YMM2, B.YMM1)
            B.op.vpmaxud(total, B.YMM2, p[0])
        B.mv(B.at(V, p), total)
        B.sqrt(x)
        B.sub(x, 1.0)
        B.ret(x)
    declarations = "f32 f(u32 *, f32); u32 v[9] = {0, 1, 2, 3, 4, 5, 6, 7, 8}"
    obj = check(target, B, declarations, f"f(v + 1, 9) == 2 && v[1] == 20 && v[{lanes}] == {20 * lanes}")
    assert ("vsubss" in obj.listing()) == (lanes == 8)


@pytest.mark.skipif(not this_cpu_has("avx512bw", "avx512vl"), reason="this CPU lacks AVX-512")
def test_masks_and_all_32_vectors(tmp_path):
    B = spasm.require("x86_64")
    V, M = vec(u32, 16), vec(bool_, 16)
    with B.fn("f", sig(void, p=ptr(u32))) as (p,):
        copies, masks = [B.var(V, B.at(V, p)) for _ in range(40)], [B.var(M) for _ in range(12)]
        total, low, every, picked = B.var(V, 0), B.var(vec(u32, 8)), B.var(M, 0), B.var(V)
        for n, mask in enumerate(masks):
            B.op.vpcmpud(mask, copies[n], p[n], ["1to16"], 6)
        for n, copy in enumerate(copies):
            B.op.vpaddd(total, [masks[n % 12]], total, copy)
        B.asm("vpand $low, ${a:y}, ${a:y}", low=low, a=copies[0])  # which has no form for ymm16
        B.op.kxnorw(every, every, every)
        B.asm("vpgatherdd $d{$k}, [$p + $i*4]", d=picked, k=every, p=p, i=copies[1])
        B.op.vpaddd(total, total, picked)
        B.mv(B.at(V, p), total)
        B.mv(B.at(vec(u32, 8), p, 64), low)
    obj, values = B.finish(), (ctypes.c_uint32 * 24)(*range(16))
    (tmp_path / "f.o").write_bytes(obj.elf())
    run(*gcc("x86_64"), "-shared", "f.o", "-o", "f.so", cwd=tmp_path)
    ctypes.CDLL(str(tmp_path / "f.so")).f(values)
    assert [*values] == [x + x * sum(x > n % 12 for n in range(40)) for x in range(16)] + [*range(8)]
    assert "zmm31" in obj.listing()


@both
def test_the_selectors_own_text_is_encoded_rightly(target):
    """keystone takes it unchecked, so here the strict encoder checks it."""
    B = spasm.require(target)
    with B.fn("f", sig(void, p=ptr(u8), i=isize)) as (p, i):
        for T in (u8, i16, u32, i64, f32, f64):
            x = B.var(T, B.at(T, p, i))
            for offset in (0, -128, 128, (1 << 30) - 1, -(1 << 31)):
                for op in (B.add, B.mul, B.div, B.min, B.mv):
                    op(x, B.at(T, p, offset))
                    op(B.at(T, p, offset), x, 100) if op != B.mv else op(B.at(T, p, offset), -1 if u8 != T else 255)
    rows = re.findall(r"^  \w{4}  ((?:\w\w )+) +([a-z][^|\n]*)(?:.*\n {8}((?:\w\w )+))?", B.finish().listing(), re.M)
    lines = {text.strip(): bytes.fromhex(code + more) for code, text, more in rows if not text.startswith("j")}
    assert len(lines) > 200
    assert [text for text, code in lines.items() if spasm.encode(target, text) != code] == []


@both
def test_no_sse_is_left_in_a_function_that_uses_avx(target):
    """The selector lists its SSE mnemonics, and one that is missing from the list would stay as it is."""
    B = spasm.require(target)
    with B.fn("f", sig(void, p=ptr(u8))) as (p,):
        B.op.vpxor(B.XMM1, B.XMM1, B.XMM1)
        for T in (f32, f64):
            x, y = B.var(T, B.at(T, p)), B.var(T, 0)
            for op in (B.add, B.sub, B.mul, B.div, B.min, B.max):
                op(y, y, x)
            for op in (B.neg, B.abs, B.sqrt):
                op(y)
            for other in (u32, i64, f32, f64):
                B.mv(B.at(other, p), y)
                B.mv(y, B.at(other, p))
            with B.if_(x == y), B.if_(x < y):
                B.mv(B.at(T, p), y)
    mnemonics = set(re.findall(r"^\s+(\w+)\s.*xmm", B.finish().assembly(), re.M))
    assert len(mnemonics) > 25
    assert [mnemonic for mnemonic in mnemonics if not mnemonic.startswith("v")] == []


@pytest.mark.parametrize(
    ("write", "message"),
    [
        (lambda B, p: B.op.add(B.var(u64, 0), p[0]), "4 bytes of memory"),
        (lambda B, p: B.op.addsd(B.var(f64, 0), p[0]), "takes 8 bytes of memory here"),
        (lambda B, p: B.op.inc(p[0]), "const"),
        (lambda B, p: B.op.add(B.var(u32), 1), "before anything writes it"),
        (lambda B, p: B.asm("inc ${p:y}", p=p), "no view 'y'"),
        (lambda B, p: B.op.mov(p, 1.5), "put it in a variable"),
        (lambda B, p: B.var(vec(u8, 128), 0), "no register"),
        (lambda B, p: B.op.vp2intersectd(B.var(vec(bool_, 16)), B.ZMM0, B.ZMM1), "several registers"),
    ],
)
def test_mistakes_name_their_line(write, message):
    B = spasm.require("x86_64")
    with pytest.raises(Error, match=message) as caught:
        with B.fn("f", sig(void, p=ptr(const(u32)))) as (p,):
            write(B, p)
        B.finish()
    assert "lambda B, p" in str(caught.value)
