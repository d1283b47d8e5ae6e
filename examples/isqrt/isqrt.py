"""The integer square root, one bit a turn. Its test lets Hypothesis look for an input that it gets wrong."""

import spasm
from spasm import sig, u32, u64

B = spasm.require()

with B.fn("isqrt", sig(u32, n=u64)) as (n,):
    root, bit, trial = B.var(u64, 0), B.var(u64, 1 << 62), B.var(u64)
    with B.while_(bit != 0):
        B.add(trial, root, bit)
        B.shr(root, 1)
        with B.if_(n >= trial):
            B.sub(n, trial)
            B.add(root, bit)
        B.shr(bit, 2)
    B.ret(root)
