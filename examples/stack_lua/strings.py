"""Strings, which never change once they are made.

A short one lies in its own 2 slots. A longer one holds its hash and a tree, whose leaves are chunks of bytes.
Each piece of the tree has its length as payload. All but the last child of a node are full, and their size
is a power of two, so a shift finds the child that holds a byte.
"""

from layout import (
    CHUNK_BYTES,
    DIGIT_BITS,
    FANOUT,
    PAYLOAD_MASK,
    SHORT_BYTES,
    TO_NODE,
    Cell,
    Chunk,
    Node,
    Short,
    State,
    String,
    Type,
    Value,
    add_payload,
    computed,
    payload,
    return_if,
    tag_of,
    tagged,
    type_of,
    untagged,
    view,
)
from slabs import new_cell

import spasm
from spasm import bool_, char, const, i32, ptr, sig, u8, u32, usize

B = spasm.require()
FNV_BASIS, FNV_PRIME = 0x811C9DC5, 0x01000193


def length_of(string):
    return B.call("string_length", string)


def byte_of(string, index):
    """The memory of one byte."""
    return B.call("byte_address", string, index)[0]


def child_shift(length):
    """The base-2 logarithm of the size of a full child, in a node of this length."""
    shift, last = B.var(usize, CHUNK_BYTES.bit_length() - 1), computed(B.sub, length, 1)
    with B.loop():
        B.break_(computed(B.shr, last, shift) < FANOUT)
        B.add(shift, DIGIT_BITS)
    return shift


with B.fn("string_length", sig(usize, string=Value), export=False) as (string,):
    return_if(type_of(string) == Type.LUA_SHORT, view(Short, string).length)
    B.ret(payload(untagged(Cell, view(String, string).tree)))

with B.fn("byte_address", sig(ptr(u8), string=Value, index=usize), export=False) as (string, index):
    return_if(type_of(string) == Type.LUA_SHORT, B.addr(view(Short, string).bytes[index]))
    link = B.var(usize, view(String, string).tree)
    with B.loop():
        B.break_(tag_of(link) != TO_NODE)
        node = untagged(Node, link)
        shift = child_shift(payload(node))
        child = computed(B.shr, index, shift)
        B.mv(link, node.links[child])
        B.sub(index, computed(B.shl, child, shift))
    B.ret(B.addr(view(Chunk, link).bytes[index]))

# A link to a tree with room for this many bytes, or 0.
with B.fn("blank_tree", sig(usize, L=State, length=usize), export=False) as (L, length):
    with B.if_(length <= CHUNK_BYTES):
        chunk = new_cell(L, Chunk, Type.LUA_CHUNK)
        add_payload(chunk, length)
        B.ret(chunk)
    node = new_cell(L, Node, Type.LUA_NODE)
    add_payload(node, length)
    full, child = computed(B.shl, 1, child_shift(length)), B.var(usize, 0)
    with B.while_(length != 0):
        part = computed(B.min, length, full)
        link = B.call("blank_tree", L, part)
        return_if(link == 0, 0)
        B.mv(node.links[child], link)
        B.add(child, 1)
        B.sub(length, part)
    B.ret(tagged(node, TO_NODE))

with B.fn("blank_string", sig(Value, L=State, length=usize), export=False) as (L, length):
    with B.if_(length <= SHORT_BYTES):
        short = new_cell(L, Short, Type.LUA_SHORT)
        B.mv(short.length, length)
        B.ret(short)
    return_if(length > PAYLOAD_MASK, 0)
    tree = B.call("blank_tree", L, length)
    return_if(tree == 0, 0)
    string = new_cell(L, String, Type.LUA_STRING)
    B.mv(string.tree, tree)
    B.ret(string)

# The low 24 bits of FNV-1a.
with B.fn("hash_bytes", sig(usize, string=Value), export=False) as (string,):
    state, index = B.var(u32, FNV_BASIS), B.var(usize)
    with B.for_(index, 0, length_of(string)):
        B.xor(state, byte_of(string, index))
        B.mul(state, FNV_PRIME)
    B.ret(computed(B.and_, state, PAYLOAD_MASK))

# Ends the making of a string. A short one has no room for its hash.
with B.fn("seal", sig(Value, string=Value), export=False) as (string,):
    with B.if_(type_of(string) == Type.LUA_STRING):
        add_payload(string, B.call("hash_bytes", string))
    B.ret(string)

with B.fn("same_bytes", sig(bool_, a=Value, b=Value), export=False) as (a, b):
    length, index = length_of(a), B.var(usize)
    return_if(length != length_of(b), 0)
    with B.for_(index, 0, length):
        return_if(byte_of(a, index) != byte_of(b, index), 0)
    B.ret(1)

with B.fn("lua_string", sig(Value, L=State, text=ptr(const(char)), length=usize)) as (L, text, length):
    string, index = B.call("blank_string", L, length), B.var(usize)
    return_if(string == 0, 0)
    with B.for_(index, 0, length):
        B.mv(byte_of(string, index), text[index])
    B.tail("seal", string)

with B.fn("lua_concat", sig(Value, L=State, a=Value, b=Value)) as (L, a, b):
    string = B.call("blank_string", L, computed(B.add, length_of(a), length_of(b)))
    return_if(string == 0, 0)
    written, index = B.var(usize, 0), B.var(usize)
    for part in a, b:
        with B.for_(index, 0, length_of(part)):
            B.mv(byte_of(string, written), byte_of(part, index))
            B.add(written, 1)
    B.tail("seal", string)

# The byte at an index that counts from 0, or -1 if there is none.
with B.fn("lua_byte", sig(i32, string=Value, index=usize)) as (string, index):
    return_if(index >= length_of(string), -1)
    B.ret(byte_of(string, index))
