"""A first-fit heap that merges free neighbours.

    | struct heap | block | block | ... | block | end |

A block's header holds its own size and that of the block before it, so both neighbours are one step away. The free
blocks form a doubly linked ring, whose links lie where a used block has its data. The heap's own header and the
end marker pass for used blocks, and the first is also the head of the ring, so no edge needs a test.

Blocks are named by their offset from the heap, which makes the layout the same on every target.
"""

import spasm
from spasm import Condition, Operand, bits, ptr, sig, struct, u32, usize, void

B = spasm.require()
GRAIN_LOG2 = 3
GRAIN = 1 << GRAIN_LOG2  # sizes and addresses are multiples of this
LARGEST_HEAP = GRAIN << 22  # as far as a boxed pointer reaches: 32 MiB

Block = struct("heap_block", size=u32, size_before=bits(u32, 31), used=bits(u32, 1), next=u32, previous=u32)
Heap = struct("heap", head=Block, end=u32, padding=u32)
HEADER = B.offsetof(Block, "next")
SMALLEST_BLOCK = B.sizeof(Block)
HEAD, FIRST = 0, B.sizeof(Heap)


def block(heap: Operand, offset: Operand | int) -> Operand:
    return B.at(Block, heap, offset)


def is_misaligned(address: Operand) -> Condition:
    return B.and_(B.var(usize), address, GRAIN - 1) != 0


def resize(heap: Operand, offset: Operand | int, size: Operand | int) -> None:
    B.mv(block(heap, offset).size, size)
    B.mv(block(heap, B.add(B.var(u32), offset, size)).size_before, size)


def make_free(heap: Operand, offset: Operand, size: Operand) -> None:
    """Makes a free block, at the front of the ring."""
    resize(heap, offset, size)
    new, second = block(heap, offset), B.var(u32, heap.head.next)
    B.mv(new.used, 0)
    B.mv(new.next, second)
    B.mv(new.previous, HEAD)
    B.mv(block(heap, second).previous, offset)
    B.mv(heap.head.next, offset)


def unlink(heap: Operand, offset: Operand) -> None:
    next_, previous = B.var(u32, block(heap, offset).next), B.var(u32, block(heap, offset).previous)
    B.mv(block(heap, previous).next, next_)
    B.mv(block(heap, next_).previous, previous)


# Makes a heap in the memory. NULL if that is misaligned, too small for one block, or over 32 MiB.
with B.fn("heap_init", sig(ptr(Heap), memory=ptr(void), size=usize)) as (memory, size):
    B.ret(0, when=is_misaligned(memory) | (size < FIRST + SMALLEST_BLOCK + HEADER) | (size > LARGEST_HEAP))
    heap, end = B.var(ptr(Heap), memory), B.sub(B.var(u32), size, HEADER)
    B.and_(end, -GRAIN)
    B.mv(heap.end, end)
    B.mv(heap.head.used, 1)
    B.mv(heap.head.next, HEAD)
    resize(heap, HEAD, FIRST)
    B.mv(block(heap, end).used, 1)
    make_free(heap, B.var(u32, FIRST), B.sub(B.var(u32), end, FIRST))
    B.ret(heap)

# At least `size` bytes, or NULL.
with B.fn("heap_alloc", sig(ptr(void), heap=ptr(Heap), size=usize)) as (heap, size):
    B.ret(0, when=size > LARGEST_HEAP)  # before rounding, which could wrap
    needed = B.add(B.var(u32), size, HEADER + GRAIN - 1)
    B.and_(needed, -GRAIN)
    B.max(needed, SMALLEST_BLOCK)

    offset = B.var(u32, HEAD)
    with B.loop():
        B.mv(offset, block(heap, offset).next)
        B.ret(0, when=offset == HEAD)
        B.break_(block(heap, offset).size >= needed)

    unlink(heap, offset)
    B.mv(block(heap, offset).used, 1)
    rest = B.sub(B.var(u32), block(heap, offset).size, needed)
    with B.if_(rest >= SMALLEST_BLOCK):
        resize(heap, offset, needed)
        make_free(heap, B.add(B.var(u32), offset, needed), rest)
    B.ret(B.addr(block(heap, offset).next))

# As with C's free, `data` must be NULL, or come from heap_alloc and not have been freed since.
with B.fn("heap_free", sig(void, heap=ptr(Heap), data=ptr(void))) as (heap, data):
    B.ret(when=data == 0)
    offset = B.sub(B.var(u32), data, heap)
    B.sub(offset, HEADER)
    size = B.var(u32, block(heap, offset).size)
    before, after = B.sub(B.var(u32), offset, block(heap, offset).size_before), B.add(B.var(u32), offset, size)
    with B.if_(block(heap, after).used == 0):
        unlink(heap, after)
        B.add(size, block(heap, after).size)
    with B.if_(block(heap, before).used == 0):
        unlink(heap, before)
        B.add(size, block(heap, before).size)
        B.mv(offset, before)
    make_free(heap, offset, size)
