"""Tasks, each with a stack of its own, and the scheduler that gives them a tick each in turn.

A task loses the CPU only in the timer interrupt. The machine's handler saves the registers that a C function
may change, and calls `tick`. That calls `switch`, which saves the rest and returns as another task: into that
task's own `tick`, and so out of the interrupt that once stopped it.
"""

from machines import machine

import spasm
from spasm import aligned, array, ptr, sig, struct, u8, u32, usize, void

B = spasm.require()
TASKS = 3
WORKERS = range(1, TASKS)  # task 0 is main, which stays on the boot stack
STACK_SIZE = 2048

Entry = sig(void)
Context = struct("context", registers=array(usize, len(machine.KEPT)))
Task = struct("task", context=Context, entry=ptr(Entry), stack=aligned(array(u8, STACK_SIZE), 16))

tasks = B.data("tasks", array(Task, TASKS), export=False)
current = B.data("current", u32, export=False)
ticks = B.data("ticks", u32, export=False)

# Naked, because a prologue and an epilogue would put back the very registers that it is here to change.
with B.fn("switch", sig(void, old=ptr(Context), new=ptr(Context)), naked=True, hidden=True) as (old, new):
    for slot, register in enumerate(machine.KEPT):
        B.mv(old.registers[slot], register)
    for slot, register in enumerate(machine.KEPT):
        B.mv(register, new.registers[slot])
    B.ret()

# Make a context that `switch` can go to. It then runs `start` on the stack that ends at `top`.
Prepare = sig(void, context=ptr(Context), top=ptr(usize), start=ptr(Entry))
with B.fn("prepare", Prepare, hidden=True) as (context, top, start):
    machine.fake_call(context.registers, top, start)

with B.fn("spawn", sig(void, number=u32, entry=ptr(Entry)), export=False) as (number, entry):
    task = B.var(ptr(Task), B.addr(tasks[number]))
    B.mv(task.entry, entry)
    B.call("prepare", B.addr(task.context), B.addr(task.stack[STACK_SIZE]), B.addr("launch"))

# A new task has no interrupt of its own to return from. The machine's `launch` ends the present one, and comes here.
with B.fn("run_task", Entry, export=False, noreturn=True):
    B.call(B.var(ptr(Entry), tasks[B.var(u32, current)].entry))
    B.tail("panic")

with B.fn("tick", sig(void), export=False):
    machine.acknowledge_timer()
    B.add(ticks, 1)
    old, new = B.var(u32, current), B.var(u32)
    B.add(new, old, 1)
    B.rem(new, TASKS)
    B.mv(current, new)
    B.call("switch", B.addr(tasks[old].context), B.addr(tasks[new].context))

# Wait until every other task has had a turn. SPASM never drops a load, so `ticks` needs no `volatile`.
with B.fn("sleep", sig(void), export=False):
    then = B.var(u32, ticks)
    with B.while_(ticks == then):
        machine.wait_for_interrupt()
