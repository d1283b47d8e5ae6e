"""Varied kernels, written as a user would write them. kernels.c has the same algorithms in C."""
# ruff: noqa: SIM117

import spasm
from spasm import array, const, i16, i32, isize, ptr, sig, struct, u8, u32, usize, void

B = spasm.require()
Bytes, Words = ptr(const(u8)), ptr(const(u32))

with B.fn("fnv1a", sig(u32, data=Bytes, n=usize)) as (data, n):
    h, i = B.var(u32, 2166136261), B.var(usize)
    with B.for_(i, 0, n):
        B.xor(h, data[i])
        B.mul(h, 16777619)
    B.ret(h)

with B.fn("murmur3", sig(u32, words=Words, n=usize, h=u32)) as (words, n, h):
    i, k = B.var(usize), B.var(u32)
    with B.for_(i, 0, n):
        B.mul(k, words[i], 0xCC9E2D51)
        B.rol(k, 15)
        B.mul(k, 0x1B873593)
        B.xor(h, k)
        B.rol(h, 13)
        B.mul(h, 5)
        B.add(h, 0xE6546B64)
    for shift, factor in (16, 0x85EBCA6B), (13, 0xC2B2AE35):
        B.xor(h, B.shr(k, h, shift))
        B.mul(h, factor)
    B.ret(B.xor(h, B.shr(k, h, 16)))

with B.fn("crc32", sig(u32, table=Words, data=Bytes, n=usize)) as (table, data, n):
    crc, i, index = B.var(u32, 0xFFFFFFFF), B.var(usize), B.var(u32)
    with B.for_(i, 0, n):
        B.xor(index, crc, data[i])
        B.and_(index, 0xFF)
        B.shr(crc, 8)
        B.xor(crc, table[index])
    B.ret(B.not_(crc))

with B.fn("insertion_sort", sig(void, a=ptr(i32), n=usize)) as (a, n):
    i = B.var(usize)
    with B.for_(i, 1, n):
        key, j = B.var(i32, a[i]), B.var(usize, i)
        with B.while_(j > 0):
            before = B.var(i32, a[j - 1])
            B.break_(before <= key)
            B.mv(a[j], before)
            B.sub(j, 1)
        B.mv(a[j], key)

with B.fn("quicksort", sig(void, a=ptr(i32), low=isize, high=isize)) as (a, low, high), B.while_(low < high):
    pivot, i, j = B.var(i32, a[high]), B.var(isize, low), B.var(isize)
    with B.for_(j, low, high):
        value = B.var(i32, a[j])
        with B.if_(value < pivot):
            B.mv(a[j], a[i])
            B.mv(a[i], value)
            B.add(i, 1)
    B.mv(a[high], a[i])
    B.mv(a[i], pivot)
    B.call("quicksort", a, low, B.sub(j, i, 1))
    B.add(low, i, 1)

with B.fn("search", sig(usize, a=Words, n=usize, keys=Words, count=usize)) as (a, n, keys, count):
    total, k = B.var(usize, 0), B.var(usize)
    with B.for_(k, 0, count):
        key, low, high = B.var(u32, keys[k]), B.var(usize, 0), B.var(usize, n)
        with B.while_(low < high):
            middle = B.shr(B.add(B.var(usize), low, high), 1)
            with B.if_(a[middle] < key):
                B.add(low, middle, 1)
            with B.else_():
                B.mv(high, middle)
        B.add(total, low)
    B.ret(total)

with B.fn("matmul", sig(void, c=ptr(u32), a=Words, b=Words, n=usize)) as (c, a, b, n):
    i, j, k = B.var(usize), B.var(usize), B.var(usize)
    with B.for_(i, 0, n):
        with B.for_(j, 0, n):
            total, at = B.var(u32, 0), B.var(usize, j)
            with B.for_(k, 0, n):
                B.add(total, B.mul(B.var(u32), a[k], b[at]))
                B.add(at, n)
            B.mv(c[j], total)
        B.mv(a, B.addr(a[n]))
        B.mv(c, B.addr(c[n]))


def quarter_round(a, b, c, d):
    for x, y, z, count in (a, b, d, 16), (c, d, b, 12), (a, b, d, 8), (c, d, b, 7):
        B.add(x, y)
        B.xor(z, x)
        B.rol(z, count)


with B.fn("chacha20", sig(void, out=ptr(u32), state=Words, blocks=usize)) as (out, state, blocks):
    with B.while_(blocks != 0):
        x = [B.var(u32, state[n]) for n in range(16)]
        with B.for_(B.var(u32), 0, 10):
            for step in 0, 1:  # columns, then diagonals
                for n in range(4):
                    quarter_round(*(x[4 * row + (n + step * row) % 4] for row in range(4)))
        for n in range(16):
            B.mv(out[n], B.add(x[n], state[n]))
        B.mv(state, out)
        B.add(out, 64)
        B.sub(blocks, 1)

with B.fn("base64", sig(void, out=ptr(u8), data=Bytes, groups=usize, digits=Bytes)) as (out, data, groups, digits):
    with B.while_(groups != 0):
        bits, part = B.var(u32), B.var(u32)
        B.shl(bits, data[0], 16)
        B.or_(bits, B.shl(part, data[1], 8))
        B.or_(bits, data[2])
        B.mv(out[0], digits[B.shr(part, bits, 18)])
        B.mv(out[1], digits[B.and_(B.shr(part, bits, 12), 63)])
        B.mv(out[2], digits[B.and_(B.shr(part, bits, 6), 63)])
        B.mv(out[3], digits[B.and_(part, bits, 63)])
        B.add(data, 3)
        B.add(out, 4)
        B.sub(groups, 1)

with B.fn("histogram", sig(void, counts=ptr(u32), data=Bytes, n=usize)) as (counts, data, n):
    i = B.var(usize)
    with B.for_(i, 0, n):
        B.add(counts[B.var(usize, data[i])], 1)

PUSH, ADD, MUL, XOR, DUP, SWAP, LOAD, STORE, JUMP_IF, HALT = range(10)

with B.fn("interpret", sig(u32, code=Bytes, slots=ptr(u32))) as (code, slots):
    stack = B.local(array(u32, 16))
    pc, depth, top = B.var(usize, 0), B.var(usize, 0), B.var(u32, 0)

    def fetch():
        byte = B.var(usize, code[pc])
        B.add(pc, 1)
        return byte

    def push():
        B.mv(stack[depth], top)
        B.add(depth, 1)

    def pop():
        return stack[B.sub(depth, 1)]

    with B.loop(), B.switch(fetch()):
        with B.case(PUSH):
            push()
            B.mv(top, fetch())
        for opcode, operation in (ADD, B.add), (MUL, B.mul), (XOR, B.xor):
            with B.case(opcode):
                operation(top, pop())
        with B.case(DUP):
            push()
        with B.case(SWAP):
            under = B.var(u32, stack[depth - 1])
            B.mv(stack[depth - 1], top)
            B.mv(top, under)
        with B.case(LOAD):
            push()
            B.mv(top, slots[fetch()])
        with B.case(STORE):
            B.mv(slots[fetch()], top)
            B.mv(top, pop())
        with B.case(JUMP_IF):
            to = fetch()
            with B.if_(top != 0):
                B.mv(pc, to)
            B.mv(top, pop())
        with B.default():
            B.ret(top)

with B.fn("fir", sig(void, out=ptr(i16), x=ptr(const(i16)), n=usize, taps=ptr(const(i16)))) as (out, x, n, taps):
    i, k = B.var(usize), B.var(usize)
    with B.for_(i, 0, n):
        total, window = B.var(i32, 0), B.var(ptr(const(i16)), B.addr(x[i]))
        with B.for_(k, 0, 24):
            B.add(total, B.mul(B.var(i32), window[k], taps[k]))
        B.shr(total, 12)
        B.min(total, 32767)
        B.mv(out[i], B.max(total, -32768))

with B.fn("decimal", sig(usize, out=ptr(u8), values=Words, n=usize)) as (out, values, n):
    i, length = B.var(usize), B.var(usize, 0)
    with B.for_(i, 0, n):
        value = B.var(u32, values[i])
        with B.loop():
            rest = B.div(B.var(u32), value, 10)
            B.sub(value, B.mul(B.var(u32), rest, 10))
            B.mv(out[length], B.add(value, ord("0")))
            B.add(length, 1)
            B.mv(value, rest)
            B.break_(value == 0)
    B.ret(length)

Body = struct("body", x=i32, speed=i32, flags=u32)

with B.fn("advance", sig(u32, body=ptr(Body), n=usize, dt=i32)) as (body, n, dt):
    moved = B.var(u32, 0)
    with B.while_(n != 0):
        with B.if_(B.and_(B.var(u32), body.flags, 4)):
            B.add(body.x, B.mul(B.var(i32), body.speed, dt))
            B.add(moved, 1)
        B.add(body, B.sizeof(Body))
        B.sub(n, 1)
    B.ret(moved)
