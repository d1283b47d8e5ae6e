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
    payload,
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
    shift, last = B.var(usize, CHUNK_BYTES.bit_length() - 1), B.sub(B.var(usize), length, 1)
    with B.while_(lambda: B.shr(B.var(usize), last, shift) >= FANOUT):
        B.add(shift, DIGIT_BITS)
    return shift


with B.fn("string_length", sig(usize, string=Value), export=False) as (string,):
    B.ret(view(Short, string).length, when=type_of(string) == Type.LUA_SHORT)
    B.ret(payload(untagged(Cell, view(String, string).tree)))

with B.fn("byte_address", sig(ptr(u8), string=Value, index=usize), export=False) as (string, index):
    B.ret(B.addr(view(Short, string).bytes[index]), when=type_of(string) == Type.LUA_SHORT)
    link = B.var(usize, view(String, string).tree)
    with B.while_(lambda: tag_of(link) == TO_NODE):
        node = untagged(Node, link)
        shift = child_shift(payload(node))
        child = B.shr(B.var(usize), index, shift)
        B.mv(link, node.links[child])
        B.sub(index, B.shl(B.var(usize), child, shift))
    B.ret(B.addr(view(Chunk, link).bytes[index]))

# A link to a tree with room for this many bytes, or 0.
with B.fn("blank_tree", sig(usize, L=State, length=usize), export=False) as (L, length):
    with B.if_(length <= CHUNK_BYTES):
        chunk = new_cell(L, Chunk, Type.LUA_CHUNK)
        add_payload(chunk, length)
        B.ret(chunk)
    node = new_cell(L, Node, Type.LUA_NODE)
    add_payload(node, length)
    full, child = B.shl(B.var(usize), 1, child_shift(length)), B.var(usize, 0)
    with B.while_(length != 0):
        part = B.min(B.var(usize), length, full)
        link = B.call("blank_tree", L, part)
        B.ret(0, when=link == 0)
        B.mv(node.links[child], link)
        B.add(child, 1)
        B.sub(length, part)
    B.ret(tagged(node, TO_NODE))

with B.fn("blank_string", sig(Value, L=State, length=usize), export=False) as (L, length):
    with B.if_(length <= SHORT_BYTES):
        short = new_cell(L, Short, Type.LUA_SHORT)
        B.mv(short.length, length)
        B.ret(short)
    B.ret(0, when=length > PAYLOAD_MASK)
    tree = B.call("blank_tree", L, length)
    B.ret(0, when=tree == 0)
    string = new_cell(L, String, Type.LUA_STRING)
    B.mv(string.tree, tree)
    B.ret(string)

# The low 24 bits of FNV-1a.
with B.fn("hash_bytes", sig(usize, string=Value), export=False) as (string,):
    state, index = B.var(u32, FNV_BASIS), B.var(usize)
    with B.for_(index, 0, length_of(string)):
        B.xor(state, byte_of(string, index))
        B.mul(state, FNV_PRIME)
    B.ret(B.and_(B.var(usize), state, PAYLOAD_MASK))

# Ends the making of a string. A short one has no room for its hash.
with B.fn("seal", sig(Value, string=Value), export=False) as (string,):
    with B.if_(type_of(string) == Type.LUA_STRING):
        add_payload(string, B.call("hash_bytes", string))
    B.ret(string)

with B.fn("same_bytes", sig(bool_, a=Value, b=Value), export=False) as (a, b):
    length, index = length_of(a), B.var(usize)
    B.ret(0, when=length != length_of(b))
    with B.for_(index, 0, length):
        B.ret(0, when=byte_of(a, index) != byte_of(b, index))
    B.ret(1)

with B.fn("lua_string", sig(Value, L=State, text=ptr(const(char)), length=usize)) as (L, text, length):
    string, index = B.call("blank_string", L, length), B.var(usize)
    B.ret(0, when=string == 0)
    with B.for_(index, 0, length):
        B.mv(byte_of(string, index), text[index])
    B.tail("seal", string)

with B.fn("lua_concat", sig(Value, L=State, a=Value, b=Value)) as (L, a, b):
    string = B.call("blank_string", L, B.add(B.var(usize), length_of(a), length_of(b)))
    B.ret(0, when=string == 0)
    written, index = B.var(usize, 0), B.var(usize)
    for part in a, b:
        with B.for_(index, 0, length_of(part)):
            B.mv(byte_of(string, written), byte_of(part, index))
            B.add(written, 1)
    B.tail("seal", string)

# The byte at an index that counts from 0, or -1 if there is none.
with B.fn("lua_byte", sig(i32, string=Value, index=usize)) as (string, index):
    B.ret(-1, when=index >= length_of(string))
    B.ret(byte_of(string, index))
