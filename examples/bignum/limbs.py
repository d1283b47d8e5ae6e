"""Schoolbook arithmetic on arrays of limbs, lowest first. Nothing here takes memory, or can fail."""

from layout import BASE, ConstLimbs, Limbs

import spasm
from spasm import i32, sig, u32, u64, usize, void

B = spasm.require()


def split(wide, carry):
    """A new variable that holds the low limb of a u64. The high limb goes to `carry`."""
    B.mv(carry, B.div(B.var(u64), wide, BASE))
    return B.sub(B.var(u32), wide, B.mul(B.var(u32), carry, BASE))


def join(high, low):
    """A new u64 that holds two limbs."""
    wide = B.mul(B.var(u64), high, BASE)
    B.add(wide, low)
    return wide


def add_limb(limb, amount, carry):
    """limb += amount + carry, which sets the carry."""
    total = B.add(B.var(u32), limb, amount)
    B.add(total, carry)
    B.ge(carry, total, BASE)
    B.select(limb, carry, B.sub(B.var(u32), total, BASE), total)


def subtract_limb(limb, amount, borrow):
    """limb -= amount + borrow, which sets the borrow."""
    rest = B.sub(B.var(i32), limb, amount)
    B.sub(rest, borrow)
    B.lt(borrow, rest, 0)
    B.select(limb, borrow, B.add(B.var(u32), rest, BASE), rest)


with B.fn("limbs_clear", sig(void, out=Limbs, length=usize), export=False) as (out, length):
    i = B.var(usize)
    with B.for_(i, 0, length):
        B.mv(out[i], 0)

# It copies upwards, so `out` may overlap `a` from below.
with B.fn("limbs_copy", sig(void, out=Limbs, a=ConstLimbs, length=usize), export=False) as (out, a, length):
    i = B.var(usize)
    with B.for_(i, 0, length):
        B.mv(out[i], a[i])

# a += b and a -= b, where b is no longer than a. A carry out of the top is dropped.
InPlace = sig(void, a=Limbs, a_length=usize, b=ConstLimbs, b_length=usize)
for name, step in [("limbs_add", add_limb), ("limbs_subtract", subtract_limb)]:
    with B.fn(name, InPlace, export=False) as (a, a_length, b, b_length):
        i, carry = B.var(usize), B.var(u32, 0)
        with B.for_(i, 0, b_length):
            step(a[i], b[i], carry)
        with B.for_(i, b_length, a_length):
            B.break_(carry == 0)
            step(a[i], 0, carry)

# `out` may be `a` in these two.
ByLimb = sig(u32, out=Limbs, a=ConstLimbs, length=usize, limb=u32)

# out = a * limb. Returns the carry.
with B.fn("limbs_times", ByLimb, export=False) as (out, a, length, limb):
    i, carry = B.var(usize), B.var(u32, 0)
    with B.for_(i, 0, length):
        wide = B.mul(B.var(u64), a[i], limb)
        B.add(wide, carry)
        B.mv(out[i], split(wide, carry))
    B.ret(carry)

# out = a / limb. Returns the remainder.
with B.fn("limbs_over", ByLimb, export=False) as (out, a, i, limb):
    rest = B.var(u32, 0)
    with B.while_(i != 0):
        B.sub(i, 1)
        wide = join(rest, a[i])
        digit = B.div(B.var(u64), wide, limb)
        B.mv(out[i], digit)
        B.sub(rest, wide, B.mul(B.var(u32), digit, limb))
    B.ret(rest)
