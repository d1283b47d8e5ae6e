"""More kernels, with floats, narrow data and indices that are not words. kernels_more.c has them in C."""

import spasm
from spasm import const, f32, f64, i32, ptr, sig, struct, u8, u16, u32, usize, void

B = spasm.require()
Bytes, Floats = ptr(const(u8)), ptr(const(f32))

with B.fn("sift", sig(void, heap=ptr(u32), n=i32)) as (heap, n):
    start = B.var(i32)
    with B.for_(start, B.shr(B.var(i32), n, 1), -1, -1):
        at, value = B.var(i32, start), B.var(u32, heap[start])
        with B.loop():
            child = B.add(B.mul(B.var(i32), at, 2), 1)
            B.break_(child >= n)
            right = B.add(B.var(i32), child, 1)
            with B.if_((right < n) & (heap[right] > heap[child])):
                B.mv(child, right)
            larger = B.var(u32, heap[child])
            B.break_(larger <= value)
            B.mv(heap[at], larger)
            B.mv(at, child)
        B.mv(heap[at], value)

with B.fn("distance", sig(u32, a=Bytes, n=u32, b=Bytes, m=u32, row=ptr(u16))) as (a, n, b, m, row):
    i, j = B.var(u32), B.var(u32)
    with B.for_(j, 0, m):
        B.add(row[j], j, 1)
    left = B.var(u32, m)
    with B.for_(i, 0, n):
        corner, letter = B.var(u32, i), B.var(u8, a[i])
        B.add(left, i, 1)
        with B.for_(j, 0, m):
            above = B.var(u32, row[j])
            B.add(corner, B.ne(B.var(u32), letter, b[j]))
            B.add(B.min(left, above), 1)
            B.mv(row[j], B.min(left, corner))
            B.mv(corner, above)
    B.ret(left)


def sigma(x, first, second, third):
    mixed = B.ror(B.var(u32), x, first)
    B.xor(mixed, B.ror(B.var(u32), x, second))
    return B.xor(mixed, B.shr(B.var(u32), x, third))


with B.fn("schedule", sig(void, w=ptr(u32), n=i32)) as (w, n):
    t = B.var(i32)
    with B.for_(t, 16, n):
        total = sigma(B.var(u32, w[t - 15]), 7, 18, 3)
        B.add(total, sigma(B.var(u32, w[t - 2]), 17, 19, 10))
        B.add(total, w[t - 7])
        B.add(w[t], total, w[t - 16])

with B.fn("words", sig(u32, text=ptr(u8), n=usize)) as (text, n):
    count, inside, i = B.var(u32, 0), B.var(u32, 0), B.var(usize)
    with B.for_(i, 0, n):
        c = B.var(u8, text[i])
        with B.if_((c == ord(" ")) | (c == ord("\n"))):
            B.mv(inside, 0)
        with B.elif_(inside == 0):
            B.mv(inside, 1)
            B.add(count, 1)
            with B.if_((c >= ord("a")) & (c <= ord("z"))):
                B.sub(text[i], c, 32)
    B.ret(count)

if B.target.name != "armv7m":  # armv7m has no FPU
    with B.fn("dot", sig(f32, x=Floats, y=Floats, n=i32)) as (x, y, n):
        total, i = B.var(f32, 0), B.var(i32)
        with B.for_(i, 0, n):
            B.add(total, B.mul(B.var(f32), x[i], y[i]))
        B.ret(total)

    with B.fn("smooth", sig(void, out=ptr(f32), x=Floats, n=u32)) as (out, x, n):
        i = B.var(u32)
        with B.for_(i, 1, n):
            sides = B.mul(B.add(B.var(f32), x[i - 1], x[i + 1]), 0.25)
            B.add(out[i], sides, B.mul(B.var(f32), x[i], 0.5))

    Star = struct("star", x=f64, y=f64, vx=f64, vy=f64, mass=f64)

    with B.fn("attract", sig(void, stars=ptr(Star), n=usize, dt=f64)) as (stars, n, dt):
        i, j = B.var(usize), B.var(usize)
        with B.for_(i, 0, n):
            x, y, ax, ay = B.var(f64, stars[i].x), B.var(f64, stars[i].y), B.var(f64, 0), B.var(f64, 0)
            with B.for_(j, 0, n):
                dx, dy = B.sub(B.var(f64), stars[j].x, x), B.sub(B.var(f64), stars[j].y, y)
                square = B.add(B.mul(B.var(f64), dx, dx), B.mul(B.var(f64), dy, dy))
                B.add(square, 0.01)
                pull = B.div(B.var(f64), stars[j].mass, B.mul(square, B.sqrt(B.var(f64), square)))
                B.add(ax, B.mul(dx, pull))
                B.add(ay, B.mul(dy, pull))
            B.add(stars[i].vx, B.mul(ax, dt))
            B.add(stars[i].vy, B.mul(ay, dt))
