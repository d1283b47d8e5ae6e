"""Three slab allocators, which draw sectors from one pool.

A free cell holds the address of the next, so its USED bit is clear at no cost. Allocating never collects: a
function that gets NULL gives up, and what it had built is garbage.
"""

from contextlib import contextmanager

from layout import SLAB_SLOTS, SLOT, USED, Pair, Sector, Slab, State, metadata, view

import spasm
from spasm import ptr, sig, usize, void

B = spasm.require()


@contextmanager
def each_cell(sector, slab):
    """A loop of our own, over the cells of a sector."""
    cell, end = view(usize, B.addr(sector.slots)), view(usize, B.addr(sector[1]))
    with B.while_(cell != end):
        yield cell
        B.add(cell, slab.cell_bytes)


def free_cell(slab, cell):
    B.mv(cell[0], slab.free)
    B.mv(slab.free, cell)


def free_sector(L, sector):
    B.mv(sector.slab, 0)
    B.mv(sector.next_spare, L.spare)
    B.mv(L.spare, sector)


def new_cell(L, T, kind=None):
    """A cell of zeros from the smallest slab that holds a T. If there is none, the calling function returns NULL."""
    slab = next(index for index, slots in enumerate(SLAB_SLOTS) if B.sizeof(T) <= slots * SLOT)
    cell = view(T, B.call("allocate", L, B.addr(L.slabs[slab])))
    B.ret(0, when=cell == 0)
    if kind is not None:
        B.mv(cell.meta, metadata(kind))
    return cell


def new_pair(L, key):
    pair = new_cell(L, Pair)
    B.mv(pair.value, USED)
    B.mv(pair.key, key)
    return pair


with B.fn("open_slabs", sig(void, L=State, sectors=ptr(Sector), count=usize), export=False) as (L, sector, count):
    for index, slots in enumerate(SLAB_SLOTS):
        B.mv(L.slabs[index].free, 0)
        B.mv(L.slabs[index].cell_bytes, slots * SLOT)
    B.mv(L.spare, 0)
    B.mv(L.sectors, sector)
    B.mv(L.sectors_end, B.addr(sector[count]))
    with B.while_(sector != L.sectors_end):
        free_sector(L, sector)
        B.add(sector, B.sizeof(Sector))

with B.fn("allocate", sig(ptr(usize), L=State, slab=ptr(Slab)), export=False) as (L, slab):
    with B.if_(slab.free == 0):
        sector = view(Sector, L.spare)
        B.ret(0, when=sector == 0)
        B.mv(L.spare, sector.next_spare)
        B.mv(sector.slab, slab)
        with each_cell(sector, slab) as cell:
            free_cell(slab, cell)
    cell, offset = view(usize, slab.free), B.var(usize)
    B.mv(slab.free, cell[0])
    with B.for_(offset, 0, slab.cell_bytes, SLOT):
        B.mv(B.at(usize, cell, offset), 0)
    B.ret(cell)
