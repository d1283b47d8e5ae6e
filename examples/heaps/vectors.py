"""Reference-counted vectors of integers, each in one block of a pool.

A vector behaves as a value: a change through one reference never shows through another. The only owner changes
it in place, and appends in place until its block is full. Anyone else gets a copy first. So the functions that
change a vector take the address of the reference, which they may point elsewhere.
"""

from collections.abc import Iterator

from buckets import LARGEST, Pool, block_size, bucket_for, give_back
from status import Status

import spasm
from spasm import Operand, Type, array, bits, const, enum, i8, i16, i32, i64, ptr, sig, struct, u8, u32, usize, void

B = spasm.require()
ItemType = enum("vector_type", VECTOR_I8=0, VECTOR_I16=1, VECTOR_I32=2, VECTOR_I64=3)  # of 1 << type bytes
ITEMS = {ItemType.VECTOR_I8: i8, ItemType.VECTOR_I16: i16, ItemType.VECTOR_I32: i32, ItemType.VECTOR_I64: i64}
Attribute = enum("vector_attribute", VECTOR_SORTED=1)  # set only if no item is less than the one before

Vector = struct("vector", bucket=u8, type=u8, attributes=bits(Attribute, 8), count=u8, length=u32, items=array(u8, 0))
Reference = ptr(Vector)
PREAMBLE = B.sizeof(Vector)
MOST_REFERENCES = 255


def size_of(type_: Operand, length: Operand) -> Operand:
    """The bytes that a preamble and `length` items take."""
    size = B.shl(B.var(u32), length, type_)
    B.add(size, PREAMBLE)
    return size


def each_type(vector: Operand) -> Iterator[Type]:
    """Records the body of a Python `for` once for each type of item, as the cases of a switch."""
    *others, last = ITEMS
    with B.switch(vector.type):
        for type_ in others:
            with B.case(type_):
                yield ITEMS[type_]
        with B.default():
            yield ITEMS[last]


def item_at(vector: Operand, T: Type, index: Operand) -> Operand:
    return B.at(array(T, 0), vector, PREAMBLE)[index]


def load(vector: Operand, index: Operand) -> Operand:
    item = B.var(i64)
    for T in each_type(vector):
        B.mv(item, item_at(vector, T, index))
    return item


def store(vector: Operand, index: Operand, item: Operand) -> None:
    for T in each_type(vector):
        B.mv(item_at(vector, T, index), item)


def each_word(start: int, size: Operand) -> Iterator[Operand]:
    """Records the body of a Python `for` as a loop over the offsets of words. Blocks end on a whole word."""
    offset = B.var(usize)
    with B.for_(offset, start, size, B.sizeof(usize)):
        yield offset


def check_fits(vector: Operand, item: Operand) -> None:
    """Returns from the function if the vector's type cannot hold the item."""
    narrowed = B.var(i64)
    for T in each_type(vector):
        B.mv(narrowed, B.var(T, item))
    B.ret(Status.OUT_OF_RANGE, when=narrowed != item)


def pass_on_failure(vector: Operand) -> None:
    """Returns NULL from the function if an allocation gave NULL."""
    B.ret(0, when=vector == 0)


# A block with room for `length` items, or NULL. Only its bucket, type and count are filled in.
with B.fn("allocate", sig(Reference, pool=ptr(Pool), type=u32, length=u32), export=False) as (pool, type_, length):
    longest = B.shr(B.var(u32), LARGEST - PREAMBLE, type_)
    B.ret(0, when=length > longest)  # before the size is worked out, which could wrap
    bucket = bucket_for(size_of(type_, length))
    vector = B.var(Reference, B.call("pool_take", pool, bucket))
    pass_on_failure(vector)
    B.mv(vector.bucket, bucket)
    B.mv(vector.type, type_)
    B.mv(vector.count, 1)
    B.ret(vector)

# A copy with room for `room` items, or NULL.
with B.fn("copy", sig(Reference, pool=ptr(Pool), old=Reference, room=u32), export=False) as (pool, old, room):
    new = B.call("allocate", pool, old.type, room)
    pass_on_failure(new)
    B.mv(new.attributes, old.attributes)
    B.mv(new.length, old.length)
    for offset in each_word(PREAMBLE, size_of(old.type, old.length)):
        B.mv(B.at(usize, new, offset), B.at(usize, old, offset))
    B.ret(new)

# Points the reference at a vector that it alone owns, with room for `room` items. Returns that, or NULL.
with B.fn("own", sig(Reference, pool=ptr(Pool), ref=ptr(Reference), room=u32), export=False) as (pool, ref, room):
    old = B.var(Reference, ref[0])
    B.ret(old, when=(old.count == 1) & (size_of(old.type, room) <= block_size(old.bucket)))
    new = B.call("copy", pool, old, room)
    pass_on_failure(new)
    B.call("vector_release", pool, old)
    B.mv(ref[0], new)
    B.ret(new)

# A vector of zeros. NULL if there is no room, or no such type.
with B.fn("vector_new", sig(Reference, pool=ptr(Pool), type=ItemType, length=u32)) as (pool, type_, length):
    B.ret(0, when=B.var(u32, type_) >= len(ITEMS))
    vector = B.call("allocate", pool, type_, length)
    pass_on_failure(vector)
    B.mv(vector.attributes, Attribute.VECTOR_SORTED)
    B.mv(vector.length, length)
    for offset in each_word(PREAMBLE, size_of(type_, length)):
        B.mv(B.at(usize, vector, offset), 0)
    B.ret(vector)

# Another reference. When the count is full it is to a copy, or NULL if there is no room for one.
with B.fn("vector_share", sig(Reference, pool=ptr(Pool), vector=Reference)) as (pool, vector):
    with B.if_(vector.count == MOST_REFERENCES):
        B.ret(B.call("copy", pool, vector, vector.length))
    B.add(vector.count, 1)
    B.ret(vector)

# Gives up a reference, which may be NULL.
with B.fn("vector_release", sig(void, pool=ptr(Pool), vector=Reference)) as (pool, vector):
    B.ret(when=vector == 0)
    B.sub(vector.count, 1)
    with B.if_(vector.count == 0):
        give_back(pool, vector, B.var(u32, vector.bucket))

with B.fn("vector_get", sig(Status, vector=ptr(const(Vector)), index=u32, item=ptr(i64))) as (vector, index, item):
    B.ret(Status.OUT_OF_RANGE, when=index >= vector.length)
    B.mv(item[0], load(vector, index))
    B.ret(Status.OK)

with B.fn("vector_set", sig(Status, pool=ptr(Pool), ref=ptr(Reference), index=u32, item=i64)) as parameters:
    pool, ref, index, item = parameters
    vector = B.var(Reference, ref[0])
    B.ret(Status.OUT_OF_RANGE, when=index >= vector.length)
    check_fits(vector, item)
    B.mv(vector, B.call("own", pool, ref, vector.length))
    B.ret(Status.OUT_OF_MEMORY, when=vector == 0)
    store(vector, index, item)
    B.and_(vector.attributes, ~Attribute.VECTOR_SORTED)
    B.ret(Status.OK)

with B.fn("vector_append", sig(Status, pool=ptr(Pool), ref=ptr(Reference), item=i64)) as (pool, ref, item):
    vector = B.var(Reference, ref[0])
    check_fits(vector, item)
    end = B.var(u32, vector.length)
    longer = B.add(B.var(u32), end, 1)
    B.mv(vector, B.call("own", pool, ref, longer))
    B.ret(Status.OUT_OF_MEMORY, when=vector == 0)
    store(vector, end, item)
    B.mv(vector.length, longer)
    with B.if_(end > 0):
        B.sub(end, 1)
        with B.if_(item < load(vector, end)):
            B.and_(vector.attributes, ~Attribute.VECTOR_SORTED)
    B.ret(Status.OK)
