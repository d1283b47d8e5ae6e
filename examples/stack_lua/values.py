"""Numbers, and what all values share: a type, a hash and equality.

A value has one form only. A number that fits the payload is always a UINT, and a string that fits 2 slots is
always SHORT, so values whose metadata differs are never equal.
"""

from layout import (
    PAYLOAD_MASK,
    Cell,
    Number,
    State,
    Type,
    Value,
    add_payload,
    is_string,
    payload,
    type_of,
    view,
)
from slabs import new_cell

import spasm
from spasm import bool_, i32, sig, u32, usize

B = spasm.require()


def boolean(L, truth):
    """The value for 0 or 1. The two live in the state, so a comparison needs no memory."""
    return B.addr(L.booleans[truth])


def integer(number):
    return B.call("lua_integer", number)


with B.fn("lua_type_of", sig(Type, value=Value)) as (value,):
    B.ret(type_of(value))

with B.fn("lua_boolean", sig(Value, L=State, truth=bool_)) as (L, truth):
    B.ret(boolean(L, B.var(usize, truth)))

with B.fn("lua_number", sig(Value, L=State, n=i32)) as (L, n):
    with B.if_(B.var(u32, n) <= PAYLOAD_MASK):
        small = new_cell(L, Cell, Type.LUA_UINT)
        add_payload(small, n)
        B.ret(small)
    number = new_cell(L, Number, Type.LUA_NUMBER)
    add_payload(number, B.and_(B.var(usize), n, PAYLOAD_MASK))  # its hash
    B.mv(number.value, n)
    B.ret(number)

with B.fn("lua_integer", sig(i32, number=Value)) as (number,):
    B.ret(payload(number), when=type_of(number) == Type.LUA_UINT)
    B.ret(view(Number, number).value)

# A function is the place in the code where it starts.
with B.fn("new_function", sig(Value, L=State, start=u32), export=False) as (L, start):
    function = new_cell(L, Cell, Type.LUA_FUNCTION)
    add_payload(function, start)
    B.ret(function)

with B.fn("lua_hash", sig(usize, value=Value)) as (value,):
    B.ret(0, when=value == 0)
    with B.if_(type_of(value) == Type.LUA_SHORT):
        B.tail("hash_bytes", value)
    B.ret(payload(value))

with B.fn("lua_equal", sig(bool_, a=Value, b=Value)) as (a, b):
    B.ret(1, when=a == b)
    B.ret(0, when=(a == 0) | (b == 0))
    B.ret(0, when=a.meta != b.meta)
    kind = type_of(a)
    with B.if_(is_string(kind)):
        B.tail("same_bytes", a, b)
    with B.if_(kind == Type.LUA_NUMBER):
        B.ret(B.eq(B.var(bool_), view(Number, a).value, view(Number, b).value))
    B.ret(B.ne(B.var(bool_), kind, Type.LUA_TABLE))  # a table equals only itself; the rest is all metadata
