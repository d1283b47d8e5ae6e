"""Values of 32 bits: a float stands for itself, and everything else hides in the quiet NaNs.

    7FC00000              the one NaN that is a float; boxing turns every other into it
    7FC00001              null
    7FC00002, 7FC00003    false, true
    7FD00000 + status     an error
    7FE00000 + 21 bits    an integer, from -0x100000 to 0xFFFFF
    FFC00000 + 22 bits    a pointer into a first-fit heap, as its offset in units of 8 bytes

Floats come and go as their bits, and only integer operations touch them, so this needs no FPU.
"""

from first_fit import FIRST, GRAIN_LOG2, HEADER, Heap, is_misaligned
from status import Status

import spasm
from spasm import Condition, Operand, bool_, const, enum, i32, i64, ptr, sig, u32, usize, void

B = spasm.require()
Value = u32
Kind = enum("value_kind", KIND_FLOAT=0, KIND_NULL=1, KIND_BOOL=2, KIND_INT=3, KIND_POINTER=4, KIND_ERROR=5)

SIGN, INFINITY = 0x80000000, 0x7F800000
NAN, NULL, FALSE, TRUE = 0x7FC00000, 0x7FC00001, 0x7FC00002, 0x7FC00003
ERROR, INT, POINTER = 0x7FD00000, 0x7FE00000, 0xFFC00000
INT_BITS, POINTER_BITS = 21, 22
LEAST_INT, MOST_INT = -0x100000, 0xFFFFF

# The first and last value of each kind. All that is left is a float.
RANGES = {
    Kind.KIND_INT: (INT, INT + 2**INT_BITS - 1),
    Kind.KIND_POINTER: (POINTER, POINTER + 2**POINTER_BITS - 1),
    Kind.KIND_BOOL: (FALSE, TRUE),
    Kind.KIND_NULL: (NULL, NULL),
    Kind.KIND_ERROR: (ERROR, INT - 1),
}


def payload(value: Operand, kind: int) -> Operand:
    """How far a value is past the first of a kind."""
    return B.sub(B.var(u32), value, RANGES[kind][0])


def is_a(value: Operand, kind: int) -> Condition:
    first, last = RANGES[kind]
    within: Condition = payload(value, kind) <= last - first  # a value below the first wraps to a large distance
    return within


def unbox_int(value: Operand) -> Operand:
    number = B.shl(B.var(i32), value, 32 - INT_BITS)
    B.shr(number, 32 - INT_BITS)  # a signed shift, which spreads the sign over the tag
    return number


def return_int(number: Operand) -> None:
    B.ret(ERROR + Status.OUT_OF_RANGE, when=(number < LEAST_INT) | (number > MOST_INT))
    value = B.and_(B.var(Value), number, 2**INT_BITS - 1)
    B.or_(value, INT)
    B.ret(value)


with B.fn("value_kind_of", sig(Kind, value=Value)) as (value,):
    for kind in RANGES:
        B.ret(kind, when=is_a(value, kind))
    B.ret(Kind.KIND_FLOAT)

# The status in an error, and OK for any other value.
with B.fn("value_status", sig(Status, value=Value)) as (value,):
    with B.if_(is_a(value, Kind.KIND_ERROR)):
        B.ret(payload(value, Kind.KIND_ERROR))
    B.ret(Status.OK)

with B.fn("value_null", sig(Value)):
    B.ret(NULL)

with B.fn("value_from_bool", sig(Value, truth=bool_)) as (truth,):
    B.ret(B.add(B.var(Value), truth, FALSE))

# False for all but true.
with B.fn("value_to_bool", sig(bool_, value=Value)) as (value,):
    B.ret(B.eq(B.var(bool_), value, TRUE))

with B.fn("value_from_float_bits", sig(Value, bits=u32)) as (bits,):
    magnitude = B.and_(B.var(u32), bits, SIGN - 1)
    B.select(bits, magnitude > INFINITY, NAN, bits)
    B.ret(bits)

# Read as a float, a value of any other kind is a NaN already.
with B.fn("value_to_float_bits", sig(u32, value=Value)) as (value,):
    B.ret(value)

with B.fn("value_from_int", sig(Value, number=i32)) as (number,):
    return_int(number)

# 0 for any other kind.
with B.fn("value_to_int", sig(i32, value=Value)) as (value,):
    with B.if_(is_a(value, Kind.KIND_INT)):
        B.ret(unbox_int(value))
    B.ret(0)

# Boxes what heap_alloc returned, so NULL becomes OUT_OF_MEMORY.
with B.fn("value_from_pointer", sig(Value, heap=ptr(const(Heap)), data=ptr(const(void)))) as (heap, data):
    B.ret(ERROR + Status.OUT_OF_MEMORY, when=data == 0)
    offset = B.sub(B.var(usize), data, heap)
    B.ret(ERROR + Status.OUT_OF_RANGE, when=is_misaligned(offset) | (offset < FIRST + HEADER) | (offset >= heap.end))
    value = B.shr(B.var(Value), offset, GRAIN_LOG2)
    B.or_(value, POINTER)
    B.ret(value)

# NULL for any other kind.
with B.fn("value_to_pointer", sig(ptr(void), heap=ptr(Heap), value=Value)) as (heap, value):
    B.ret(0, when=~is_a(value, Kind.KIND_POINTER))
    offset = payload(value, Kind.KIND_POINTER)
    B.shl(offset, GRAIN_LOG2)
    B.add(heap, offset)
    B.ret(heap)

# Arithmetic on integers, each in a type that cannot overflow. An error in an operand is passed on.
for name, operation, T in [("add", B.add, i32), ("sub", B.sub, i32), ("mul", B.mul, i64), ("div", B.div, i32)]:
    with B.fn(f"value_{name}", sig(Value, a=Value, b=Value)) as (a, b):
        with B.if_(~(is_a(a, Kind.KIND_INT) & is_a(b, Kind.KIND_INT))):
            for operand in (a, b):
                B.ret(operand, when=is_a(operand, Kind.KIND_ERROR))
            B.ret(ERROR + Status.WRONG_KIND)
        left, right, result = unbox_int(a), unbox_int(b), B.var(T)
        if name == "div":
            B.ret(ERROR + Status.DIVIDE_BY_ZERO, when=right == 0)
        operation(result, left, right)
        return_int(result)
