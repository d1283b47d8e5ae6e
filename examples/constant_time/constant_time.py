"""Two ways to compare a guess with a secret. They give the same answers, but one also gives the secret away."""

import spasm
from spasm import bool_, const, ptr, sig, u8, usize

B = spasm.require()
Compare = sig(bool_, secret=ptr(const(u8)), guess=ptr(const(u8)), size=usize)

# Only the size steers this one: it reads every byte, and gathers the differences with arithmetic.
with B.fn("equal", Compare) as (secret, guess, size):
    i, difference, differences, same = B.var(usize), B.var(u8), B.var(u8, 0), B.var(bool_)
    with B.for_(i, 0, size):
        B.xor(difference, secret[i], guess[i])
        B.or_(differences, difference)
    B.eq(same, differences, 0)
    B.ret(same)

# This one stops at the first difference, so its time tells how much of the guess was right.
with B.fn("leaky_equal", Compare) as (secret, guess, size):
    i = B.var(usize)
    with B.for_(i, 0, size), B.if_(secret[i] != guess[i]):
        B.ret(0)
    B.ret(1)
