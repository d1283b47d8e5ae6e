"""A routine with two more inputs: a helper module, and a header that main.c includes too."""

import tax

import spasm
from spasm import const, ptr, sig, u32

B = spasm.require()
c = B.include("order.h")

with B.fn("price", sig(u32, order=ptr(const(c.order)))) as (order,):
    cents = B.var(u32, order.cents)
    B.mul(cents, order.count)
    B.add(cents, c.POSTAGE)
    tax.add_to(cents)
    B.ret(cents)
