"""A queue of bytes for one thread. Its counters run freely and wrap, so that every slot can be used.

Build it with -D CAPACITY=N for another size.
"""

import spasm
from spasm import array, bool_, const, i32, ptr, sig, struct, u8, u32

B = spasm.require()
CAPACITY = B.defines.get("CAPACITY", 16)
if CAPACITY.bit_count() != 1:
    raise spasm.Error(f"CAPACITY must be a power of two, not {CAPACITY}")

Ring = struct("ring", written=u32, taken=u32, slots=array(u8, CAPACITY))


def waiting(ring):
    """A new variable that holds the number of bytes in the ring."""
    count = B.var(u32)
    B.sub(count, ring.written, ring.taken)
    return count


def slot(ring, counter):
    """The memory that a counter stands for."""
    index = B.var(u32)
    B.and_(index, counter, CAPACITY - 1)
    return ring.slots[index]


with B.fn("ring_count", sig(u32, ring=ptr(const(Ring)))) as (ring,):
    B.ret(waiting(ring))

# False if the ring is full.
with B.fn("ring_put", sig(bool_, ring=ptr(Ring), byte=u8)) as (ring, byte):
    with B.if_(waiting(ring) == CAPACITY):
        B.ret(0)
    B.mv(slot(ring, ring.written), byte)
    B.add(ring.written, 1)
    B.ret(1)

# The oldest byte, or -1 if the ring is empty.
with B.fn("ring_take", sig(i32, ring=ptr(Ring))) as (ring,):
    with B.if_(ring.written == ring.taken):
        B.ret(-1)
    byte = B.var(i32, slot(ring, ring.taken))
    B.add(ring.taken, 1)
    B.ret(byte)
