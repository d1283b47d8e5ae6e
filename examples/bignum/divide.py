"""Long division of limb arrays, by algorithm D of Knuth's The Art of Computer Programming, section 4.3.1.

The divisor v has n limbs. A window of n + 1 limbs slides down the dividend u, and gives one limb of the quotient
at each place. The steps have Knuth's numbers.
"""

from layout import BASE, Arena, ConstLimbs, Limbs, attempt
from limbs import join, split, subtract_limb

import spasm
from spasm import isize, ptr, sig, u32, u64, usize

B = spasm.require()

# D3: window / v, judged by three limbs of one and two of the other. It is right, or one too large.
with B.fn("estimate", sig(u32, window=ConstLimbs, v=ConstLimbs, n=usize), export=False) as (window, v, n):
    top = join(window[n], window[n - 1])
    guess = B.var(u32, B.div(B.var(u64), top, v[n - 1]))
    rest = B.sub(B.var(u32), top, B.mul(B.var(u32), guess, v[n - 1]))
    with B.while_(rest < BASE):
        B.break_((guess < BASE) & (B.mul(B.var(u64), guess, v[n - 2]) <= join(rest, window[n - 2])))
        B.sub(guess, 1)
        B.add(rest, v[n - 1])
    B.ret(guess)

# D4: window -= guess * v. Returns 1 if that went below zero.
with B.fn("take_away", sig(u32, window=Limbs, v=ConstLimbs, n=usize, guess=u32), export=False) as (window, v, n, guess):
    i, carry, borrow = B.var(usize), B.var(u32, 0), B.var(u32, 0)
    with B.for_(i, 0, n):
        wide = B.mul(B.var(u64), guess, v[i])
        B.add(wide, carry)
        subtract_limb(window[i], split(wide, carry), borrow)
    subtract_limb(window[n], carry, borrow)
    B.ret(borrow)


def multiplied(arena, limbs, length, factor):
    """New limbs, length + 1 of them."""
    copy = attempt("take", arena, B.add(B.var(u32), length, 1))
    B.mv(copy[length], B.call("limbs_times", copy, limbs, length, factor))
    return copy


# Fills a_length - n + 1 limbs of `out` with a / b. a is no shorter than b, whose top limb is not 0.
# Returns `out`, or NULL if the arena has no room for the work.
Divide = sig(Limbs, arena=ptr(Arena), out=Limbs, a=ConstLimbs, a_length=usize, b=ConstLimbs, n=usize)
with B.fn("divide", Divide, export=False) as (arena, out, a, a_length, b, n):
    with B.if_(n == 1):
        B.call("limbs_over", out, a, a_length, b[0])
        B.ret(out)

    # D1: the estimates are close only if the top limb of v is at least BASE / 2.
    mark = B.var(u32, arena.used)
    factor = B.div(B.var(u32), BASE, B.add(B.var(u32), b[n - 1], 1))
    u, v = multiplied(arena, a, a_length, factor), multiplied(arena, b, n, factor)

    place = B.var(isize)
    with B.for_(place, B.sub(B.var(isize), a_length, n), -1, -1):
        window = B.var(Limbs, B.addr(u[place]))
        guess = B.call("estimate", window, v, n)
        with B.if_(B.call("take_away", window, v, n, guess)):
            # D6: add back. Random limbs come here about twice in BASE times.
            B.call("limbs_add", window, B.add(B.var(u32), n, 1), v, n)
            B.sub(guess, 1)
        B.mv(out[place], guess)
    B.mv(arena.used, mark)
    B.ret(out)
