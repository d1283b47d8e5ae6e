"""Routines for a Linux module on x86-64 or arm64. The structs and constants come from the kernel's own headers."""

import spasm
from spasm import array, bool_, char, const, i16, i32, ptr, sig, struct, u64, void

B = spasm.require()
c = B.include("census.h")
Task = ptr(c.task_struct)

with B.fn("count_children", sig(u64, parent=Task, counts=ptr(sig(bool_, task=Task)))) as (parent, counts):
    total, link = B.var(u64, 0), B.var(ptr(c.list_head), parent.children.next)
    with B.while_(link != B.addr(parent.children)):
        child = B.sub(B.var(Task), link, B.offsetof(c.task_struct, "sibling"))
        B.add(total, B.call(counts, child))
        B.mv(link, link.next)
    B.ret(total)

with B.fn("report", sig(void, name=ptr(const(char)), children=u64)) as (name, children):
    B.call(c._printk, c.KERN_INFO + b"census: %s has %lu kernel thread\n", name, children)

with B.fn("read_word", sig(i32, source=ptr(const(u64)), to=ptr(u64))) as (source, to):
    word = B.var(u64)
    with B.blk() as load:
        (B.op.mov if B.target.name == "x86_64" else B.op.ldr)(word, source[0])
        B.may_jump("fault")
    B.mv(to[0], word)
    B.ret(0)
    with B.blk("fault") as fault:
        B.ret(-c.EFAULT)

# The kernel looks a fault up in this table. On arm64 its handler also sets two registers, here both the zero register.
kind = [c.EX_TYPE_DEFAULT, 0] if B.target.name == "x86_64" else [c.EX_TYPE_KACCESS_ERR_ZERO, 31 << 5 | 31]
Entry = struct("fault_entry", instruction=i32, fixup=i32, kind=array(i16, 2))
B.data("load_entry", const(Entry), [B.relative(load), B.relative(fault), kind], section="__ex_table", export=False)
