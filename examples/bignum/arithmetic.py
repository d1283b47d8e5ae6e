"""Arithmetic on signed numbers with a scale. It is exact, or cut off at a scale that the caller gives.

A function that takes the arena returns a new number in it, or NULL if it is full. The caller frees what is left over.
"""

from layout import DIGITS, Arena, ConstNumber, Number, attempt

import spasm
from spasm import array, bool_, const, i32, ptr, sig, u32

B = spasm.require()
TENS = B.data("tens", array(const(u32), DIGITS + 1), [10**n for n in range(DIGITS + 1)], export=False)


def maker(name, **params):
    """Open a private function that makes a number."""
    return B.fn(name, sig(ptr(Number), arena=ptr(Arena), **params), export=False)


def limbs_and_factor(digits):
    """10^digits, as factor * BASE^limbs."""
    return B.div(B.var(u32), digits, DIGITS), B.var(u32, TENS[B.rem(B.var(u32), digits, DIGITS)])


# Of the integer in the limbs, which for zero is none.
with B.fn("count_digits", sig(u32, a=ConstNumber), export=False) as (a,):
    B.ret(0, when=a.length == 0)
    below, in_top = B.sub(B.var(u32), a.length, 1), B.var(u32, 1)
    with B.while_(a.limbs[below] >= TENS[in_top]):
        B.add(in_top, 1)
    B.ret(B.add(B.var(u32), B.mul(B.var(u32), below, DIGITS), in_top))

# Whether the integer in a's limbs is less than that in b's.
with B.fn("is_smaller", sig(bool_, a=ConstNumber, b=ConstNumber), export=False) as (a, b):
    i = B.var(u32, a.length)
    B.ret(B.lt(B.var(u32), i, b.length), when=i != b.length)
    with B.while_(i != 0):
        B.sub(i, 1)
        B.ret(B.lt(B.var(u32), a.limbs[i], b.limbs[i]), when=a.limbs[i] != b.limbs[i])
    B.ret(0)

# 10^digits in the limbs.
with maker("ten_to", digits=u32, scale=u32) as (arena, digits, scale):
    top, factor = limbs_and_factor(digits)
    result = attempt("blank", arena, B.add(B.var(u32), top, 1), scale)
    B.mv(result.limbs[top], factor)
    B.ret(result)

# a, with zeros added after its last digit, or with digits cut off.
with maker("rescale", a=ConstNumber, scale=u32) as (arena, a, scale):
    result = B.var(ptr(Number))
    with B.if_(scale >= a.scale):
        added, factor = limbs_and_factor(B.sub(B.var(u32), scale, a.scale))
        top = B.add(B.var(u32), a.length, added)
        B.mv(result, attempt("blank", arena, B.add(B.var(u32), top, 1), scale))
        B.mv(result.limbs[top], B.call("limbs_times", B.addr(result.limbs[added]), a.limbs, a.length, factor))
    with B.else_():
        dropped, factor = limbs_and_factor(B.sub(B.var(u32), a.scale, scale))
        B.min(dropped, a.length)
        B.mv(result, attempt("blank", arena, B.sub(B.var(u32), a.length, dropped), scale))
        B.call("limbs_over", result.limbs, B.addr(a.limbs[dropped]), result.length, factor)
    B.tail("trim", result, a.negative)

# a + b, or with `subtract` a - b.
with maker("sum", a=ConstNumber, b=ConstNumber, subtract=bool_) as (arena, a, b, subtract):
    scale = B.max(B.var(u32), a.scale, b.scale)
    x, y = attempt("rescale", arena, a, scale), attempt("rescale", arena, b, scale)
    B.xor(y.negative, subtract)
    large, small = B.var(ConstNumber, x), B.var(ConstNumber, y)
    with B.if_(B.call("is_smaller", x, y)):
        B.mv(large, y)
        B.mv(small, x)
    result = attempt("blank", arena, B.add(B.var(u32), large.length, 1), scale)
    B.call("limbs_copy", result.limbs, large.limbs, large.length)
    with B.if_(large.negative == small.negative):
        B.call("limbs_add", result.limbs, result.length, small.limbs, small.length)
    with B.else_():
        B.call("limbs_subtract", result.limbs, result.length, small.limbs, small.length)
    B.tail("trim", result, large.negative)

with maker("product", a=ConstNumber, b=ConstNumber) as (arena, a, b):
    result = attempt("blank", arena, B.add(B.var(u32), a.length, b.length), B.add(B.var(u32), a.scale, b.scale))
    attempt("multiply", arena, result.limbs, a.limbs, a.length, b.limbs, b.length)
    B.tail("trim", result, B.xor(B.var(u32), a.negative, b.negative))

# b is not zero. Scales subtract in a division, so a first gets b's on top of the result's.
with maker("quotient", a=ConstNumber, b=ConstNumber, scale=u32) as (arena, a, b, scale):
    dividend = attempt("rescale", arena, a, B.add(B.var(u32), scale, b.scale))
    with B.if_(dividend.length < b.length):
        B.tail("blank", arena, 0, scale)
    length = B.sub(B.var(u32), dividend.length, b.length)
    result = attempt("blank", arena, B.add(B.var(u32), length, 1), scale)
    attempt("divide", arena, result.limbs, dividend.limbs, dividend.length, b.limbs, b.length)
    B.tail("trim", result, B.xor(B.var(u32), a.negative, b.negative))

# By squaring, from the top bit of the exponent down.
with maker("power", a=ConstNumber, exponent=u32) as (arena, a, exponent):
    mark = B.var(u32, arena.used)
    result = attempt("ten_to", arena, 0, 0)
    zeros, bit = B.var(u32), B.var(i32)
    B.clz(zeros, exponent)
    with B.for_(bit, B.sub(B.var(i32), 31, zeros), -1, -1):
        B.mv(result, attempt("product", arena, result, result))
        with B.if_(B.and_(B.var(u32), B.shr(B.var(u32), exponent, bit), 1)):
            B.mv(result, attempt("product", arena, result, a))
        B.mv(result, B.call("keep", arena, mark, result))
    B.ret(result)

# Newton's method: x becomes the mean of x and a / x. From a start that is too large, x falls to the root, cut off
# at the scale, and then stops falling. a is not negative, and its scale is at most `scale`.
with maker("root", a=ConstNumber, scale=u32) as (arena, a, scale):
    with B.if_(a.length == 0):
        B.tail("blank", arena, 0, scale)
    mark = B.var(u32, arena.used)
    digits = B.sub(B.var(u32), B.add(B.var(u32), scale, scale), a.scale)
    B.add(digits, B.call("count_digits", a))  # as many as a would have at twice the scale
    x = attempt("ten_to", arena, B.shr(B.var(u32), B.add(B.var(u32), digits, 1), 1), scale)
    with B.loop():
        mean = attempt("sum", arena, x, attempt("quotient", arena, a, x, scale), 0)
        B.call("limbs_over", mean.limbs, mean.limbs, mean.length, 2)
        B.call("trim", mean, 0)
        B.break_(B.call("is_smaller", mean, x) == 0)
        B.mv(x, B.call("keep", arena, mark, mean))
    B.ret(x)
