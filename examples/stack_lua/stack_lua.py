"""The kernel of a tiny Lua. Importing a part records its functions, so building this file builds them all."""

import collector  # noqa: F401
import interpreter  # noqa: F401
import tables  # noqa: F401
from layout import Sector, State, Status, Type, metadata

import spasm
from spasm import ptr, sig, usize

B = spasm.require()

# Starts a Lua whose heap is the caller's sectors. Neither they nor the state need be cleared, and neither may move.
with B.fn("lua_open", sig(Status, L=State, sectors=ptr(Sector), count=usize)) as (L, sectors, count):
    B.call("open_slabs", L, sectors, count)
    B.mv(L.booleans[0].meta, metadata(Type.LUA_FALSE))
    B.mv(L.booleans[1].meta, metadata(Type.LUA_TRUE))
    for field in L.result, L.height, L.collections:
        B.mv(field, 0)
    B.mv(L.globals, B.call("lua_table", L))
    B.ret(Status.LUA_NO_MEMORY, when=L.globals == 0)
    B.ret(Status.LUA_OK)
