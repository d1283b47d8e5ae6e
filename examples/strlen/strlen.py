"""C's strlen, a byte at a time, so that it never reads past the NUL."""

import spasm
from spasm import char, const, ptr, sig, usize

B = spasm.require()

with B.fn("strlen", sig(usize, text=ptr(const(char)))) as (text,):
    length = B.var(usize, 0)
    with B.while_(text[length] != 0):
        B.add(length, 1)
    B.ret(length)
