"""Decimal arithmetic as bc does it. This file has bc's rules for the scale of a result, and is the one to build."""

# Importing a file records its functions.
import arena  # noqa: F401
import arithmetic  # noqa: F401
import divide  # noqa: F401
import multiply  # noqa: F401
import text  # noqa: F401
from layout import ConstNumber, Status
from public import check_scale, operation

import spasm
from spasm import i32, u32, u64

B = spasm.require()


def check_divisor(number):
    B.ret(Status.BN_DIVIDE_BY_ZERO, when=number.length == 0)


with operation("bn_add", a=ConstNumber, b=ConstNumber) as (make, finish, a, b):
    finish(make("sum", a, b, 0))

with operation("bn_sub", a=ConstNumber, b=ConstNumber) as (make, finish, a, b):
    finish(make("sum", a, b, 1))

with operation("bn_mul", a=ConstNumber, b=ConstNumber, scale=u32) as (make, finish, a, b, scale):
    check_scale(scale)
    exact = make("product", a, b)
    B.max(scale, a.scale)
    B.max(scale, b.scale)
    B.min(scale, exact.scale)
    finish(make("rescale", exact, scale))

with operation("bn_div", a=ConstNumber, b=ConstNumber, scale=u32) as (make, finish, a, b, scale):
    check_scale(scale)
    check_divisor(b)
    finish(make("quotient", a, b, scale))

# a - (a / b) * b, where only the quotient is cut off.
with operation("bn_mod", a=ConstNumber, b=ConstNumber, scale=u32) as (make, finish, a, b, scale):
    check_scale(B.add(B.var(u64), scale, b.scale))
    check_divisor(b)
    finish(make("sum", a, make("product", make("quotient", a, b, scale), b), 1))

with operation("bn_pow", a=ConstNumber, exponent=i32, scale=u32) as (make, finish, a, exponent, scale):
    check_scale(scale)
    times = B.var(u32, exponent)
    with B.if_(exponent < 0):
        check_divisor(a)
        B.neg(times)
    check_scale(B.mul(B.var(u64), a.scale, times))
    exact = make("power", a, times)
    with B.if_(exponent < 0):
        finish(make("quotient", make("ten_to", 0, 0), exact, scale))
    B.max(scale, a.scale)
    B.min(scale, exact.scale)
    finish(make("rescale", exact, scale))

with operation("bn_sqrt", a=ConstNumber, scale=u32) as (make, finish, a, scale):
    check_scale(scale)
    B.ret(Status.BN_NEGATIVE_ROOT, when=a.negative)
    B.max(scale, a.scale)
    finish(make("root", a, scale))
