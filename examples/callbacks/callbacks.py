"""SPASM and C call each other. The types come from planets.h, which main.c includes too."""

from pathlib import Path

import spasm
from spasm import array, char, const, f64, i32, ptr, sig, usize, void

B = spasm.require()
c = B.include(Path(__file__).with_name("planets.h"))

# A table that C sorts in place.
planets = B.data(
    "planets",
    array(c.planet, c.PLANETS),
    [
        {"name": b"Earth", "radius": 6371.0, "moons": 1},
        {"name": b"Neptune", "radius": 24622.0, "moons": 16, "rings": 1},
        {"name": b"Mars", "radius": 3389.5, "moons": 2},
        {"name": b"Venus", "radius": 6051.8},
    ],
)

# A comparator for qsort.
with B.fn("by_radius", sig(i32, a=ptr(const(void)), b=ptr(const(void)))) as (a, b):
    left, right = B.at(c.planet, a), B.at(c.planet, b)
    above, below = B.var(i32), B.var(i32)
    B.gt(above, left.radius, right.radius)
    B.lt(below, left.radius, right.radius)
    B.sub(above, below)
    B.ret(above)

# A variadic call, whose arguments are promoted as in C.
with B.fn("print_planet", sig(void, planet=ptr(const(c.planet)))) as (planet,):
    note = B.var(ptr(const(char)))
    B.select(note, planet.rings, b", and rings", b"")
    B.call(c.printf, b"%-8s %7.1f km, moons: %d%s\n", planet.name, planet.radius, planet.moons, note)

# Hands each planet to a C function by value, and returns a struct.
with B.fn("measure", sig(c.range, property=ptr(sig(f64, planet=c.planet)))) as (property_,):
    found, i = B.local(c.range), B.var(usize)
    B.mv(found.least, float("inf"))
    B.mv(found.most, float("-inf"))
    with B.for_(i, 0, c.PLANETS):
        value = B.call(property_, planets[i])
        B.min(found.least, value)
        B.max(found.most, value)
    B.ret(found)
