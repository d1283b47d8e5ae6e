"""The dot product of two arrays of floats, in SSE2, AVX2, NEON and RISC-V V."""

import spasm
from spasm import array, const, f32, ptr, sig, usize, vec

B = spasm.require()
DOT = sig(f32, a=ptr(const(f32)), b=ptr(const(f32)), count=usize)
SUMS = 4  # kept apart, so that one addition need not wait for the last


def sse2(total, a, b):
    product = B.var(vec(f32, 4), a)
    B.op.mulps(product, B.var(vec(f32, 4), b))
    B.op.addps(total, product)


def avx2(total, a, b):
    B.op.vfmadd231ps(total, B.var(vec(f32, 8), a), b)


def neon(total, a, b):
    multiply_add = B.op.fmla if B.target.bits == 64 else B.op.vfma_f32
    multiply_add(total, B.var(vec(f32, 4), a), B.var(vec(f32, 4), b))


def fixed_width(name, lanes, multiply_add, add, leave=lambda: None):
    vector = vec(f32, lanes)
    with B.fn(name, DOT) as (a, b, count):
        totals = [B.var(vector, 0) for _ in range(SUMS)]
        for group in (totals, totals[:1]):
            with B.while_(count >= lanes * len(group)):
                for n, total in enumerate(group):
                    multiply_add(total, B.at(vector, a, 4 * lanes * n), B.at(vector, b, 4 * lanes * n))
                B.add(a, 4 * lanes * len(group))
                B.add(b, 4 * lanes * len(group))
                B.sub(count, lanes * len(group))
        for total in totals[1:]:
            add(totals[0], total)
        parts = B.local(array(f32, lanes))
        B.mv(B.at(vector, parts), totals[0])
        leave()
        result, product, i = B.var(f32, parts[0]), B.var(f32), B.var(usize)
        for n in range(1, lanes):
            B.add(result, parts[n])
        with B.for_(i, 0, count):
            B.mul(product, a[i], b[i])
            B.add(result, product)
        B.ret(result)


def any_width(name):
    with B.fn(name, DOT) as (a, b, count):
        x, y, totals, first = B.var(vec(f32, 16)), B.var(vec(f32, 16)), B.var(vec(f32, 16)), B.var(vec(f32, 4))
        taken, result = B.var(usize), B.var(f32)
        B.asm("vsetvli $taken, zero, e32, m4, ta, ma \n vmv.v.i $totals, 0", taken=taken, totals=totals)
        with B.while_(count):
            B.op.vsetvli(taken, count, "e32", "m4", "tu", "ma")  # a short last turn leaves the other lanes alone
            B.op.vle32_v(x, a[0])
            B.op.vle32_v(y, b[0])
            B.op.vfmacc_vv(totals, x, y)
            B.mv(a, B.addr(a[taken]))
            B.mv(b, B.addr(b[taken]))
            B.sub(count, taken)
        B.asm(
            """
            vsetvli $taken, zero, e32, m4, ta, ma
            vmv.s.x $first, zero
            vfredusum.vs $first, $totals, $first
            vfmv.f.s $result, $first
            """,
            taken=taken, totals=totals, first=first, result=result,
        )  # fmt: skip
        B.ret(result)


if B.target.family == "x86":
    fixed_width("dot_sse2", 4, sse2, B.op.addps)
    fixed_width("dot_avx2", 8, avx2, lambda d, a: B.op.vaddps(d, d, a), B.op.vzeroupper)
elif B.target.name in ("aarch64", "armv7"):
    fixed_width("dot_neon", 4, neon, lambda d, a: (B.op.fadd if B.target.bits == 64 else B.op.vadd_f32)(d, d, a))
elif B.target.family == "riscv":
    any_width("dot_rvv")
