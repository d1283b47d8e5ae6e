"""The types that C sees, and the macros that every other file uses."""

import spasm
from spasm import array, bool_, const, enum, ptr, struct, u32

B = spasm.require()

DIGITS = 9  # in a limb
BASE = 10**DIGITS

# With these limits, the sum of a few scales or lengths always fits a u32.
MAX_SCALE = 10**8
MAX_LIMBS = 10**8

# Its value is the integer in `limbs`, lowest first, over 10^scale. The top limb is never 0, so zero has no limbs.
Number = struct("bn", length=u32, scale=u32, negative=bool_, limbs=array(u32, 0))
Arena = struct("bn_arena", words=ptr(u32), capacity=u32, used=u32)
Status = enum("bn_status", BN_OK=0, BN_NO_MEMORY=1, BN_DIVIDE_BY_ZERO=2, BN_NEGATIVE_ROOT=3, BN_SYNTAX=4, BN_RANGE=5)

Limbs, ConstLimbs = ptr(u32), ptr(const(u32))
ConstNumber = ptr(const(Number))


def attempt(function, *args, failure=0):
    """Call a function that gives NULL when memory runs out. If it does, return `failure` at once."""
    result = B.call(function, *args)
    B.ret(failure, when=result == 0)
    return result
