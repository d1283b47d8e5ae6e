"""Functions to run on this CPU, with every form of argument, and a `Machine` that runs them there."""

import spasm
from spasm import array, bits, const, f32, f64, i8, i32, i64, ptr, sig, struct, u8, u32, variadic, void

Node = struct("node", next=ptr("node"), value=i32)
Mixed = struct("mixed", x=f64, low=bits(u32, 3), high=bits(u32, 9))
Big = struct("big", words=array(i64, 5))


def common(B):
    B.data("table", const(array(u8, 4)), b"abcd")
    counter = B.data("counter", u32, 5)
    with B.fn("bump", sig(u32)):
        B.add(counter, 1)
        B.ret(counter)
    with B.fn("get", sig(u8, p=ptr(const(u8)), i=i64)) as (p, i):
        B.ret(p[i])
    with B.fn("put", sig(void, p=ptr(u8), i=i64)) as (p, i):
        B.mv(p[i], 7)
    with B.fn("same", sig(ptr(const(void)), p=ptr(const(void)))) as (p,):
        B.ret(p)
    with B.fn("total", sig(i64, node=ptr(const(Node)))) as (node,):
        total = B.var(i64, 0)
        with B.while_(node != 0):
            B.add(total, node.value)
            B.mv(node, node.next)
        B.ret(total)
    with B.fn("many", sig(f64, **{f"i{n}": i8 for n in range(8)}, **{f"f{n}": f32 for n in range(10)})) as params:
        total, each = B.var(f64, 0.0), B.var(f64)
        for param in params:
            B.mv(each, param)
            B.add(total, total)
            B.add(total, each)
        B.ret(total)
    with B.fn("mixed", sig(Mixed, m=Mixed)) as (m,):
        B.add(m.x, 1.0)
        B.add(m.high, 1)
        B.ret(m)
    with B.fn("big", sig(Big, b=Big)) as (b,):
        B.neg(b.words[4])
        B.ret(b)
    with B.fn("second", variadic(sig(f64, n=i32))):
        B.va_arg(i64)
        B.ret(B.va_arg(f64))
    with B.fn("apply", sig(i32, f=ptr(sig(i32, x=i32)), x=i32)) as (f, x):
        B.ret(B.call(f, B.call(f, x)))
    with B.fn("in_registers", regs="AX, const BX"):
        B.sub(B.AX, B.BX)
        B.ret()
    with B.fn("spin", sig(u32, n=u32)) as (n,):
        with B.while_(n != 0):
            B.sub(n, 2)
        B.ret(7)


def with_syscalls(B):
    common(B)
    with B.fn("system", sig(i64, number=i64)):
        B.asm("mov rax, rdi\nsyscall", clobbers=[B.RAX, B.RCX, B.R11])
        B.ret(B.RAX)


def native(script, **options):
    return spasm.Machine(spasm.build(script, "x86_64") if callable(script) else script, engine="native", **options)
