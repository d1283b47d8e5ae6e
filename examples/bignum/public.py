"""What the exported operations share: each either leaves one new number in the arena, or changes nothing."""

from contextlib import contextmanager

from layout import MAX_SCALE, Arena, ConstNumber, Status, attempt

import spasm
from spasm import ptr, sig

B = spasm.require()


@contextmanager
def operation(name, **params):
    """Open `enum bn_status name(arena, result, params...)`. It unpacks to `make`, `finish` and the parameters.

    `make(function, args...)` gives a number, or returns BN_NO_MEMORY. `finish(number)` returns it to C.
    The work is done with a copy of the arena's struct, so an early return has nothing to undo.
    """
    with B.fn(name, sig(Status, arena=ptr(Arena), result=ptr(ConstNumber), **params)) as (arena, result, *args):
        work = B.local(Arena)
        B.mv(work, arena[0])

        def make(function, *args):
            return attempt(function, B.addr(work), *args, failure=Status.BN_NO_MEMORY)

        def finish(number):
            B.mv(result[0], B.call("keep", arena, arena.used, number))
            B.ret(Status.BN_OK)

        yield make, finish, *args


def check_scale(scale):
    B.ret(Status.BN_RANGE, when=scale > MAX_SCALE)
