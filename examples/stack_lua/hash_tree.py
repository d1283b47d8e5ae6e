"""The shifted hash tree, which holds every key that is not an index.

The two lowest bits of a hash pick one of the table's roots, and each node reads the next three. A pair sits
as high as it can, and sinks when another key comes its way. No depth would part keys whose hashes are
identical, so those share a chain.

Both functions return the slot that holds a key's value.
"""

from layout import (
    DIGIT_BITS,
    TO_CHAIN,
    TO_NODE,
    TO_PAIR,
    USED,
    Chain,
    Node,
    Pair,
    State,
    Table,
    Type,
    Value,
    digit,
    tag_of,
    tagged,
    untagged,
    view,
)
from slabs import new_cell, new_pair

import spasm
from spasm import ptr, sig, usize

B = spasm.require()
ROOT_BITS = 2


def root(table, key_hash):
    """The first link on the way to a hash, and the shift of the next digit."""
    return table.hashed[B.and_(B.var(usize), key_hash, 2**ROOT_BITS - 1)], B.var(usize, ROOT_BITS)


def first_pair(link):
    """The pair of a link to a pair, or the first of a chain."""
    pair = untagged(Pair, link)
    with B.if_(tag_of(link) == TO_CHAIN):
        B.mv(pair, untagged(Pair, untagged(Chain, link).pair))
    return pair


# NULL if the key has no slot.
with B.fn("find_hashed", sig(ptr(usize), table=ptr(Table), key=Value), export=False) as (table, key):
    key_hash = B.call("lua_hash", key)
    first, shift = root(table, key_hash)
    link = B.var(usize, first)
    with B.while_(lambda: tag_of(link) == TO_NODE):
        B.mv(link, untagged(Node, link).links[digit(key_hash, shift)])
        B.add(shift, DIGIT_BITS)
    with B.while_(link != 0):
        pair = first_pair(link)
        B.ret(B.addr(pair.value), when=B.call("lua_equal", pair.key, key))
        B.break_(tag_of(link) == TO_PAIR)
        B.mv(link, untagged(Chain, link).rest)
    B.ret(0)

# For a key that has no slot. Each step leaves a sound tree, so running out of memory loses nothing.
with B.fn("add_hashed", sig(ptr(usize), L=State, table=ptr(Table), key=Value), export=False) as (L, table, key):
    pair, key_hash = new_pair(L, key), B.call("lua_hash", key)
    first, shift = root(table, key_hash)
    where = view(usize, B.addr(first))
    with B.loop():
        link = B.var(usize, where[0])
        with B.if_(link == 0):
            B.mv(where[0], tagged(pair, TO_PAIR))
            B.break_()
        with B.if_(tag_of(link) != TO_NODE):
            other_hash = B.call("lua_hash", first_pair(link).key)
            with B.if_(other_hash == key_hash):
                chain = new_cell(L, Chain)
                B.mv(chain.pair, tagged(pair, USED))
                B.mv(chain.rest, link)
                B.mv(where[0], tagged(chain, TO_CHAIN))
                B.break_()
            node = new_cell(L, Node, Type.LUA_NODE)
            B.mv(node.links[digit(other_hash, shift)], link)
            B.mv(where[0], tagged(node, TO_NODE))
        B.mv(where, B.addr(untagged(Node, where[0]).links[digit(key_hash, shift)]))
        B.add(shift, DIGIT_BITS)
    B.ret(B.addr(pair.value))
