"""A small kernel: two tasks count together under a lock, while the timer switches between them.

This file, tasks.py, lock.py and console.py are the same on every machine. machines/ has the rest.
"""

from console import say
from lock import Lock
from machines import machine
from tasks import WORKERS, Entry, current

import spasm
from spasm import array, const, ptr, sig, u8, u32, usize, void

B = spasm.require()
ROUNDS = 3

lock = B.data("count_lock", Lock, export=False)
count = B.data("count", u32, export=False)
finished = B.data("finished", u32, export=False)
rounds = B.data("rounds", u32, ROUNDS, export=False)  # in .data, which boot may have to copy

# From checksum.c. A weak symbol that nothing defines has the address 0.
checksum = B.extern("checksum", sig(u32, text=ptr(const(u8))), weak=True)


def linker_symbol(name):
    """A new variable that holds an address which the linker defines."""
    return B.var(ptr(u8), B.addr(B.extern(name, array(u8, 0), hidden=True)))


# The machine comes here with a stack, and with interrupts off. No variable has its value yet.
with B.fn("boot", sig(void), export=False, noreturn=True):
    to, end, source = map(linker_symbol, ["__start_data", "__stop_data", "__load_data"])
    with B.while_(to != end):  # from flash to RAM; on a machine with no flash, onto itself
        B.mv(to[0], source[0])
        B.add(to, 1)
        B.add(source, 1)
    to, end = map(linker_symbol, ["__start_bss", "__stop_bss"])
    with B.while_(to != end):
        B.mv(to[0], 0)
        B.add(to, 1)
    B.tail("main")

with B.fn("worker", Entry, export=False, noreturn=True):
    done = B.var(u32)
    with B.for_(done, 0, rounds):
        B.call("acquire", B.addr(lock))
        seen = B.var(u32, count)
        B.call("sleep")  # the worst moment: without the lock, the other task would read the same count
        B.add(count, seen, 1)
        say("count ", count)
        B.call("release", B.addr(lock))
    B.fetch_add(B.var(u32), finished, 1)
    with B.loop():
        machine.wait_for_interrupt()

with B.fn("main", sig(void), export=False, noreturn=True):
    machine.start_machine()
    say(f"SPASM kernel on {B.target.name}")

    with B.if_(B.var(usize, B.addr(checksum))):
        say("checksum from C: ", B.call(checksum, b"Wikipedia"))
    with B.else_():
        say("built without C")

    for task in WORKERS:
        B.call("spawn", task, B.addr("worker"))
    machine.start_timer()
    so_far = B.var(u32)
    with B.loop():
        B.load_acquire(so_far, finished)
        B.break_(so_far == len(WORKERS))
        machine.wait_for_interrupt()
    say(so_far, " tasks counted to ", count)
    B.tail("halt")

# Any exception but the timer's.
with B.fn("panic", sig(void), export=False, noreturn=True):
    say("panic in task ", current)
    B.tail("halt")

with B.fn("halt", sig(void), export=False, noreturn=True):
    say("power off")
    machine.power_off()
    with B.loop():
        machine.wait_for_interrupt()
