"""A mark-and-sweep collector, which needs no memory of its own.

Marking recurses within one tree, whose depth is bounded. Tables can nest without bound, so one that is met
waits on a list that runs through the tables themselves.
"""

from layout import (
    FANOUT,
    MARKED,
    SLAB_SLOTS,
    TO_CHAIN,
    TO_NODE,
    TO_PAIR,
    TO_VALUE,
    Cell,
    Chain,
    Node,
    Pair,
    Sector,
    Slab,
    State,
    String,
    Table,
    Type,
    Value,
    tag_of,
    type_of,
    untagged,
    view,
)
from slabs import each_cell, free_cell, free_sector

import spasm
from spasm import bool_, ptr, sig, usize, void

B = spasm.require()

with B.fn("mark_value", sig(void, L=State, value=Value), export=False) as (L, value):
    kind = type_of(value)
    B.ret(when=kind <= Type.LUA_TRUE)  # nil and the booleans are in no slab
    B.ret(when=B.and_(B.var(usize), value.meta, MARKED))
    B.or_(value.meta, MARKED)
    with B.if_(kind == Type.LUA_STRING):
        B.call("mark_links", L, B.addr(view(String, value).tree), 1)
    with B.elif_(kind == Type.LUA_TABLE):
        B.mv(view(Table, value).pending, L.pending)
        B.mv(L.pending, value)

# False, with nothing marked, if the pair's value is nil.
with B.fn("mark_pair", sig(bool_, L=State, pair=ptr(Pair)), export=False) as (L, pair):
    value = untagged(Cell, pair.value)
    B.ret(0, when=value == 0)
    B.or_(pair.value, MARKED)
    B.call("mark_value", L, value)
    B.call("mark_value", L, pair.key)
    B.ret(1)

# Marks what a link leads to, and cuts out whatever holds no value.
with B.fn("mark_link", sig(void, L=State, where=ptr(usize)), export=False) as (L, where), B.loop():
    link = B.var(usize, where[0])
    with B.switch(tag_of(link)):
        with B.case(TO_VALUE):
            B.call("mark_value", L, link)
        with B.case(TO_PAIR), B.if_(B.call("mark_pair", L, untagged(Pair, link)) == 0):
            B.mv(where[0], 0)
        with B.case(TO_NODE):
            node = untagged(Node, link)
            with B.if_(B.call("mark_links", L, node.links, FANOUT)):
                B.or_(node.meta, MARKED)
            with B.else_():
                B.mv(where[0], 0)
        with B.case(TO_CHAIN):
            chain = untagged(Chain, link)
            with B.if_(B.call("mark_pair", L, untagged(Pair, chain.pair))):
                B.or_(chain.pair, MARKED)
                B.mv(where, B.addr(chain.rest))
            with B.else_():
                B.mv(where[0], chain.rest)
            B.continue_()
    B.ret()

# False if all the links end up empty.
with B.fn("mark_links", sig(bool_, L=State, links=ptr(usize), count=usize), export=False) as (L, links, count):
    kept, index = B.var(usize, 0), B.var(usize)
    with B.for_(index, 0, count), B.if_(links[index] != 0):
        B.call("mark_link", L, B.addr(links[index]))
        B.or_(kept, links[index])
    B.ret(kept)

# Frees the cells that have no mark, or the whole sector if none has. Returns the bytes that stay in use.
with B.fn("sweep", sig(usize, L=State, sector=ptr(Sector)), export=False) as (L, sector):
    slab = view(Slab, sector.slab)
    B.ret(0, when=slab == 0)
    free_before, live = view(usize, slab.free), B.var(usize, 0)
    with each_cell(sector, slab) as cell:
        with B.if_(B.and_(B.var(usize), cell[0], MARKED)):
            B.xor(cell[0], MARKED)
            B.add(live, slab.cell_bytes)
        with B.else_():
            free_cell(slab, cell)
    with B.if_(live == 0):
        B.mv(slab.free, free_before)
        free_sector(L, sector)
    B.ret(live)

# Keeps what the globals, the result and the stack lead to, and returns its size in bytes.
with B.fn("lua_collect", sig(usize, L=State)) as (L,):
    B.add(L.collections, 1)
    B.mv(L.pending, 0)
    B.call("mark_value", L, L.globals)
    B.call("mark_value", L, L.result)
    B.call("mark_links", L, L.stack, L.height)
    with B.while_(L.pending != 0):
        table = view(Table, L.pending)
        B.mv(L.pending, table.pending)
        B.call("mark_links", L, table.indexed, 2)
        B.call("mark_links", L, table.hashed, 4)

    for index in range(len(SLAB_SLOTS)):
        B.mv(L.slabs[index].free, 0)
    sector, live = view(Sector, L.sectors), B.var(usize, 0)
    with B.while_(sector != L.sectors_end):
        B.add(live, B.call("sweep", L, sector))
        B.add(sector, B.sizeof(Sector))
    B.ret(live)
