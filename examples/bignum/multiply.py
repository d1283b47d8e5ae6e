"""Products of limb arrays: long multiplication for short ones, and Karatsuba's method for the rest.

Each function fills a_length + b_length limbs of `out`, which must not overlap `a` or `b`.
"""

from layout import Arena, ConstLimbs, Limbs, attempt
from limbs import split

import spasm
from spasm import ptr, sig, u32, u64, usize, void

B = spasm.require()
KARATSUBA_LIMBS = 16  # at least 4, or the halves would be no shorter than the whole

FACTORS = {"a": ConstLimbs, "a_length": usize, "b": ConstLimbs, "b_length": usize}

with B.fn("bn_mul_long", sig(void, out=Limbs, **FACTORS)) as (out, a, a_length, b, b_length):
    i, j = B.var(usize), B.var(usize)
    with B.for_(j, 0, b_length):
        B.mv(out[j], 0)
    with B.for_(i, 0, a_length):
        row, factor, carry = B.var(Limbs, B.addr(out[i])), B.var(u32, a[i]), B.var(u32, 0)
        with B.for_(j, 0, b_length):
            wide = B.mul(B.var(u64), factor, b[j])
            B.add(wide, row[j])
            B.add(wide, carry)
            B.mv(row[j], split(wide, carry))
        B.mv(row[b_length], carry)


def lower_half(length):
    """Half of a length, rounded up."""
    return B.shr(B.var(u32), B.add(B.var(u32), length, 1), 1)


# These three return `out`, or NULL if the arena has no room for their work.
Multiply = sig(Limbs, arena=ptr(Arena), out=Limbs, **FACTORS)

with B.fn("multiply", Multiply, export=False) as (arena, out, a, a_length, b, b_length):
    with B.if_(a_length < b_length):
        B.tail("multiply", arena, out, b, b_length, a, a_length)
    mark, half = B.var(u32, arena.used), lower_half(a_length)
    with B.if_(b_length < KARATSUBA_LIMBS):
        B.call("bn_mul_long", out, b, b_length, a, a_length)
    with B.elif_(b_length <= half):
        attempt("lopsided", arena, out, a, a_length, b, b_length)
    with B.else_():
        attempt("karatsuba", arena, out, a, a_length, b, b_length)
    B.mv(arena.used, mark)
    B.ret(out)

# b would have no upper half, so only a is cut. With X = BASE^half, (a1 X + a0) b = a1 b X + a0 b.
with B.fn("lopsided", Multiply, export=False) as (arena, out, a, a_length, b, b_length):
    half = lower_half(a_length)
    a1_length = B.sub(B.var(u32), a_length, half)
    upper_length = B.add(B.var(u32), a1_length, b_length)
    upper = attempt("take", arena, upper_length)
    attempt("multiply", arena, out, a, half, b, b_length)
    attempt("multiply", arena, upper, B.addr(a[half]), a1_length, b, b_length)
    B.call("limbs_clear", B.addr(out[half + b_length]), a1_length)
    B.call("limbs_add", B.addr(out[half]), upper_length, upper, upper_length)
    B.ret(out)


def sum_of_halves(arena, limbs, half, upper_length):
    """New limbs, half + 1 of them."""
    length = B.add(B.var(u32), half, 1)
    total = attempt("take", arena, length)
    B.call("limbs_copy", total, limbs, half)
    B.mv(total[half], 0)
    B.call("limbs_add", total, length, B.addr(limbs[half]), upper_length)
    return total


# Three products do the work of four: (a1 X + a0)(b1 X + b0) = high X^2 + middle X + low,
# where high = a1 b1, low = a0 b0, and middle = (a1 + a0)(b1 + b0) - high - low.
with B.fn("karatsuba", Multiply, export=False) as (arena, out, a, a_length, b, b_length):
    half = lower_half(a_length)
    a1_length, b1_length = B.sub(B.var(u32), a_length, half), B.sub(B.var(u32), b_length, half)
    low_length, high_length = B.add(B.var(u32), half, half), B.add(B.var(u32), a1_length, b1_length)
    low = attempt("multiply", arena, out, a, half, b, half)
    high = attempt("multiply", arena, B.addr(out[low_length]), B.addr(a[half]), a1_length, B.addr(b[half]), b1_length)

    a_sum, b_sum = sum_of_halves(arena, a, half, a1_length), sum_of_halves(arena, b, half, b1_length)
    sum_length, middle_length = B.add(B.var(u32), half, 1), B.add(B.var(u32), low_length, 2)
    middle = attempt("take", arena, middle_length)
    attempt("multiply", arena, middle, a_sum, sum_length, b_sum, sum_length)
    B.call("limbs_subtract", middle, middle_length, low, low_length)
    B.call("limbs_subtract", middle, middle_length, high, high_length)

    room = B.add(B.var(u32), half, high_length)
    B.min(middle_length, room)  # the product fits, so any limbs beyond are 0
    B.call("limbs_add", B.addr(out[half]), room, middle, middle_length)
    B.ret(out)
