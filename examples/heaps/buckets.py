"""A pool of blocks whose sizes are powers of two, with a free list for each size.

A block of bucket n has 64 << n bytes. When a bucket's list is empty, a larger block is halved until it fits.
Halves are never joined again, so giving a block back is only a push.
"""

import spasm
from spasm import Operand, array, bool_, ptr, sig, struct, u32, usize, void

B = spasm.require()
SMALLEST_LOG2 = 6
SMALLEST = 1 << SMALLEST_LOG2
BUCKETS = 32 - SMALLEST_LOG2  # the largest has 2 GiB
LARGEST = SMALLEST << (BUCKETS - 1)

Spare = struct("spare", next=ptr("spare"))
Pool = struct("pool", free=array(ptr(Spare), BUCKETS))


def block_size(bucket: Operand) -> Operand:
    return B.shl(B.var(u32), SMALLEST, bucket)


def bucket_for(size: Operand) -> Operand:
    """The smallest bucket that holds `size` bytes, from 1 to LARGEST."""
    bucket = B.max(B.var(u32), size, SMALLEST)
    B.sub(bucket, 1)
    B.clz(bucket)
    B.sub(bucket, BUCKETS, bucket)
    return bucket


def give_back(pool: Operand, block: Operand, bucket: Operand) -> None:
    B.mv(B.at(Spare, block).next, pool.free[bucket])
    B.mv(pool.free[bucket], block)


# Cuts the memory into the largest blocks that fit. False if it is not aligned to 8 bytes.
with B.fn("pool_init", sig(bool_, pool=ptr(Pool), memory=ptr(void), size=u32)) as (pool, memory, size):
    B.ret(0, when=B.and_(B.var(usize), memory, 7))  # misaligned
    bucket = B.var(u32)
    with B.for_(bucket, 0, BUCKETS):
        B.mv(pool.free[bucket], 0)
        piece = block_size(bucket)
        B.and_(piece, size)  # each bit of the size stands for one block
        with B.if_(piece):
            give_back(pool, memory, bucket)
            B.add(memory, piece)
    B.ret(1)

# A block of that bucket, or NULL.
with B.fn("pool_take", sig(ptr(void), pool=ptr(Pool), bucket=u32), export=False) as (pool, bucket):
    found = B.var(u32, bucket)
    with B.while_(pool.free[found] == 0):
        B.add(found, 1)
        B.ret(0, when=found == BUCKETS)
    block = B.var(ptr(Spare), pool.free[found])
    B.mv(pool.free[found], block.next)
    with B.while_(found > bucket):
        B.sub(found, 1)
        upper_half = B.add(B.var(ptr(Spare)), block, block_size(found))
        give_back(pool, upper_half, found)
    B.ret(block)
