"""Tables: a key goes to the index tree if it is a number that is not negative, and else to the hash tree.

Storing nil only empties a slot. The collector takes out the pairs and nodes that this leaves idle.
"""

import hash_tree  # noqa: F401
import index_tree  # noqa: F401
from layout import (
    PAYLOAD_MASK,
    SLOT,
    TAG_BITS,
    Cell,
    State,
    Status,
    Table,
    Type,
    Value,
    add_payload,
    bit_field,
    is_number,
    is_string,
    type_of,
    untagged,
    view,
)
from slabs import new_cell
from strings import length_of
from values import integer

import spasm
from spasm import i32, ptr, sig, usize

B = spasm.require()


def index_of(key):
    """Negative for a key that belongs in the hash tree."""
    index = B.var(i32, -1)
    with B.if_(is_number(type_of(key))):
        B.mv(index, integer(key))
    return index


def value_in(slot):
    """What a slot holds, or nil if there is no slot."""
    value = B.var(Value, 0)
    with B.if_(slot != 0):
        B.mv(value, untagged(Cell, slot[0]))
    return value


def find(table, key, index):
    slot = B.var(ptr(usize))
    with B.if_(index >= 0):
        B.mv(slot, B.call("find_index", table, index))
    with B.else_():
        B.mv(slot, B.call("find_hashed", table, key))
    return slot


with B.fn("lua_table", sig(Value, L=State)) as (L,):
    table = new_cell(L, Table, Type.LUA_TABLE)
    add_payload(table, bit_field(table, SLOT.bit_length() - 1, PAYLOAD_MASK))  # cells never move, so this is a hash
    B.ret(table)

with B.fn("lua_get", sig(Value, table=Value, key=Value)) as (table, key):
    B.ret(value_in(find(table, key, index_of(key))))

with B.fn("lua_set", sig(Status, L=State, table=Value, key=Value, value=Value)) as (L, table, key, value):
    B.ret(Status.LUA_WRONG_TYPE, when=(type_of(table) != Type.LUA_TABLE) | (key == 0))
    index = index_of(key)
    slot = find(table, key, index)
    with B.if_(slot == 0):
        B.ret(Status.LUA_OK, when=value == 0)
        with B.if_(index >= 0):
            B.mv(slot, B.call("add_index", L, table, key))
        with B.else_():
            B.mv(slot, B.call("add_hashed", L, table, key))
        B.ret(Status.LUA_NO_MEMORY, when=slot == 0)
    B.or_(slot[0], B.and_(B.var(usize), slot[0], TAG_BITS), value)  # a pair keeps its USED bit here
    with B.if_((value == 0) & (index > 0)):
        B.min(view(Table, table).length, B.sub(B.var(usize), index, 1))
    B.ret(Status.LUA_OK)

# The bytes in a string, or how many of a table's keys 1, 2, 3... are present before the first gap. Else -1.
with B.fn("lua_length", sig(i32, value=Value)) as (value,):
    kind = type_of(value)
    with B.if_(is_string(kind)):
        B.ret(length_of(value))
    B.ret(-1, when=kind != Type.LUA_TABLE)
    table = view(Table, value)
    with B.loop():
        following = B.add(B.var(usize), table.length, 1)
        B.break_(value_in(B.call("find_index", table, following)) == 0)
        B.mv(table.length, following)
    B.ret(table.length)
