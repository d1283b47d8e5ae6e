"""The shifted index tree, which holds the keys from 0 to 2**31 - 1.

A key's lowest bit picks one of the table's two roots. The rest is read in octal, highest digit first, and a
node's payload is the shift of its digit. Nodes with shift 0 hold values, as an array would. Two things keep
a sparse tree small: a key that is alone under a link is a pair, and leading zeros get no nodes.

Both functions return the slot that holds a key's value.
"""

from layout import (
    DIGIT_BITS,
    FANOUT,
    TO_NODE,
    TO_PAIR,
    Cell,
    Node,
    Pair,
    State,
    Table,
    Type,
    Value,
    add_payload,
    bit_field,
    digit,
    payload,
    tag_of,
    tagged,
    untagged,
    view,
)
from slabs import new_cell, new_pair
from values import integer

import spasm
from spasm import ptr, sig, u32, usize

B = spasm.require()


def root(table, index):
    """The address of the first link on the way to an index, and the digits that are still to be read."""
    return view(usize, B.addr(table.indexed[B.and_(B.var(usize), index, 1)])), B.shr(B.var(usize), index, 1)


def reaches(shift, digits):
    return B.shr(B.var(usize), digits, shift) < FANOUT


def descend(where, digits, node, shift):
    """Move `where` to one of a node's links, and take the digit that chose it off `digits`."""
    first = B.shr(B.var(usize), digits, shift)
    B.mv(where, B.addr(node.links[first]))
    B.sub(digits, B.shl(B.var(usize), first, shift))


def new_node(L, digits):
    """The lowest node that reaches these digits."""
    node, shift = new_cell(L, Node, Type.LUA_NODE), B.var(usize, 0)
    with B.while_(lambda: ~reaches(shift, digits)):
        B.add(shift, DIGIT_BITS)
    add_payload(node, shift)
    return node


# NULL if the key has no slot.
with B.fn("find_index", sig(ptr(usize), table=ptr(Table), index=u32), export=False) as (table, index):
    where, digits = root(table, index)
    with B.loop():
        link = B.var(usize, where[0])
        B.ret(0, when=link == 0)
        with B.if_(tag_of(link) == TO_PAIR):
            pair = untagged(Pair, link)
            B.ret(0, when=B.var(u32, integer(pair.key)) != index)
            B.ret(B.addr(pair.value))
        node = untagged(Node, link)
        shift = payload(node)
        B.ret(0, when=~reaches(shift, digits))
        descend(where, digits, node, shift)
        B.ret(where, when=shift == 0)

# For a key that has no slot. Each step leaves a sound tree, so running out of memory loses nothing.
with B.fn("add_index", sig(ptr(usize), L=State, table=ptr(Table), key=Value), export=False) as (L, table, key):
    where, digits = root(table, integer(key))
    unread = B.var(usize, 2**30 - 1)  # a mask of the digits that no node above has read
    with B.loop():
        link = B.var(usize, where[0])
        with B.if_(link == 0):
            pair = new_pair(L, key)
            B.mv(where[0], tagged(pair, TO_PAIR))
            B.ret(B.addr(pair.value))
        with B.if_(tag_of(link) == TO_PAIR):  # the other key is alone no longer: move it into a node
            other = untagged(Pair, link)
            other_digits = bit_field(integer(other.key), 1, unread)
            node = new_node(L, B.max(B.var(usize), digits, other_digits))
            with B.if_(payload(node) == 0):
                B.mv(link, untagged(Cell, other.value))
            B.mv(node.links[digit(other_digits, payload(node))], link)
            B.mv(where[0], tagged(node, TO_NODE))
        with B.elif_(lambda: ~reaches(payload(untagged(Node, link)), digits)):  # put a higher node above this one
            node = new_node(L, digits)
            B.mv(node.links[0], link)
            B.mv(where[0], tagged(node, TO_NODE))
        node = untagged(Node, where[0])
        shift = payload(node)
        descend(where, digits, node, shift)
        B.ret(where, when=shift == 0)
        B.sub(unread, B.shl(B.var(usize), 1, shift), 1)
