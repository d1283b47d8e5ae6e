"""A spin lock. A task that waits for it spins until the timer lets the holder run again."""

import spasm
from spasm import ptr, sig, struct, u32, void

B = spasm.require()
Lock = struct("lock", held=u32)

with B.fn("acquire", sig(void, lock=ptr(Lock)), hidden=True) as (lock,):
    was_held = B.var(u32)
    with B.loop():
        B.cas(was_held, lock.held, 0, 1)
        B.break_(was_held == 0)
        B.pause()

with B.fn("release", sig(void, lock=ptr(Lock)), hidden=True) as (lock,):
    B.store_release(lock.held, 0)
