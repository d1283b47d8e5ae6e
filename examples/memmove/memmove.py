"""C's memmove. It copies words where it can, in the direction that reads each byte before overwriting it."""

import spasm
from spasm import const, ptr, sig, u8, usize, void

B = spasm.require()
WORD = B.sizeof(usize)


def copy_up(unit, dest, src, count):
    """Copy units from the front while they fit, and move both pointers past them."""
    size = B.sizeof(unit)
    with B.while_(count >= size):
        B.mv(B.at(unit, dest), B.at(unit, src))
        B.add(dest, size)
        B.add(src, size)
        B.sub(count, size)


def copy_down(unit, dest, src, count):
    """Copy units from the back while they fit."""
    size = B.sizeof(unit)
    with B.while_(count >= size):
        B.sub(count, size)
        B.mv(B.at(unit, dest, count), B.at(unit, src, count))


with B.fn("memmove", sig(ptr(void), dest=ptr(void), src=ptr(const(void)), count=usize)) as (dest, src, count):
    result = B.var(ptr(void), dest)
    distance, misaligned = B.var(usize), B.var(usize)
    B.sub(distance, dest, src)  # wraps to a huge number if dest is the lower
    B.or_(misaligned, dest, src)
    B.and_(misaligned, WORD - 1)

    with B.if_(distance >= count):
        with B.if_(misaligned == 0):
            copy_up(usize, dest, src, count)
        copy_up(u8, dest, src, count)
    with B.else_():
        B.or_(misaligned, count)  # going down, the ends must be aligned too
        B.and_(misaligned, WORD - 1)
        with B.if_(misaligned == 0):
            copy_down(usize, dest, src, count)
        copy_down(u8, dest, src, count)
    B.ret(result)
