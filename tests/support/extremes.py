"""Programs at SPASM's limits and beyond them. `python extremes.py NAME ...` runs those under test_limits.py's caps."""

import functools
import os
import re
import struct as packing
import sys
import tempfile
import zlib
from contextlib import ExitStack, contextmanager
from pathlib import Path

import spasm
from spasm import aligned, array, const, f32, ptr, sig, struct, u8, u32, u64, union, void
from spasm.base import limits
from spasm.lang.blocks import MAX_DEPTH
from spasm.objfile.elf.tables import Tables

MIB, GIB = 1 << 20, 1 << 30
TARGETS = ["x86_64", "i386", "aarch64", "armv7", "armv7m", "riscv64", "riscv32"]


@contextmanager
def refused(pattern):
    try:
        yield
    except spasm.Error as error:
        assert re.search(pattern, error.message), error.message
        assert error.where and error.where.file == __file__, error
    else:
        raise AssertionError(f"nothing was refused with {pattern!r}")


def times(count, step, start):
    return functools.reduce(step, range(count), start)


def started(B):
    with B.fn("_start", sig(void)):
        pass
    return B.finish()


def every_output(obj):
    return [obj.elf(), obj.header(), obj.listing(), obj.assembly()]


# Nesting


def _else(B, x):
    with B.if_(x == 0):
        B.ret(0)
    return [B.else_()]


def _elif(B, x):
    with B.if_(x == 0):
        B.ret(0)
    return [B.elif_(x < 5000)]


OPENERS = {
    "blk": lambda B, x: [B.blk()],
    "if": lambda B, x: [B.if_(x > 0)],
    "else": _else,
    "elif": _elif,
    "loop": lambda B, x: [B.loop()],
    "for": lambda B, x: [B.for_(B.var(u32), 0, x)],
    "while": lambda B, x: [B.while_(x < 5000)],
    "case": lambda B, x: [B.switch(x), B.case(7, 9)],
    "default": lambda B, x: [B.switch(x), B.default()],
}


def blocks():
    for n, (name, opener) in enumerate(OPENERS.items()):
        B = spasm.require(TARGETS[n % len(TARGETS)])
        with B.fn("f", sig(u32, x=u32)) as (x,):
            total = B.var(u32, 0)
            with ExitStack() as stack:
                depth = 0
                while depth < MAX_DEPTH:
                    B.add(total, 1)
                    depth += len([*map(stack.enter_context, opener(B, x))])
                with refused(f"{MAX_DEPTH}"):
                    B.blk()
                B.ret(total, when=x == 7)
                B.add(x, 1)
            B.ret(0)
        assert spasm.Machine(B.finish()).call("f", 7) == MAX_DEPTH // (1 + (name in ("case", "default"))), name


STEPS = {
    "struct": lambda kind, n: struct(f"s{n}", a=kind),
    "anonymous": lambda kind, n: struct(f"a{n}", [("" if n else "a", kind)]),
    "array": lambda kind, n: array(kind, 1),
    "ptr": lambda kind, n: ptr(kind),
    "qualifiers": lambda kind, n: aligned(kind, 4) if n % 2 else const(kind),
    "sig": lambda kind, n: ptr(kind) if n % 2 else sig(kind, x=u8),
}


def types():
    for name, step in STEPS.items():
        kind, twin = (times(limits.MAX_NESTING, step, u32) for _ in range(2))
        assert kind == twin and hash(kind) == hash(twin) and repr(kind) == repr(twin)
        with refused("nests more than 100 deep"):
            step(kind, limits.MAX_NESTING)
        wrap = {"struct": lambda value, n: {"a": value}, "array": lambda value, n: [value]}.get(name)
        value = times(limits.MAX_NESTING, wrap, 7) if wrap else {"a": 7} if name == "anonymous" else 7
        B = spasm.require("riscv32")
        B.addr(B.data("it", kind, value))
        every_output(obj := B.finish())
        assert spasm.Machine(obj).data("it").value == value, name
    deep = times(limits.MAX_NESTING - 1, STEPS["struct"], f32)
    value = times(limits.MAX_NESTING - 1, lambda value, n: {"a": value}, 1.5)
    for target in TARGETS:
        B = spasm.require(target)
        with B.fn("same", sig(deep, x=deep)) as (x,):
            B.ret(x)
        assert spasm.Machine(B.finish()).call("same", value) == value


def shared_types():
    def graph(last):
        return times(1500, lambda kind, n: struct(f"g{n}", a=ptr(kind), b=ptr(const(kind))), last)

    kind, twin = graph(u8), graph(u8)
    assert kind == twin != graph(u32) and hash(kind) == hash(twin)
    B = spasm.require("riscv64")
    B.data("one", kind), B.data("other", twin)
    assert B.finish().header().count("struct g") > 1500

    with refused("limit is 50,000"):
        times(60, lambda kind, n: ptr(sig(kind, x=kind)), u8)
    with refused("limit is 50,000"):
        times(60, lambda kind, n: union(f"p{n}", [("", kind), ("", kind)]), struct("pad", [("", spasm.bits(u8, 1))]))
    doubled = times(60, lambda kind, n: union(f"u{n}", a=kind, b=kind), f32)
    B = spasm.require("riscv64")
    B.data("it", doubled)
    every_output(obj := B.finish())
    with refused("limit is 20,000,000"):
        spasm.Machine(obj).data("it").value  # noqa: B018
    with B.fn("f", sig(void, x=doubled)):
        pass
    with refused("more than 50,000 fields"):
        B.finish()


def conditions():
    def function(join, count, select=False):
        B = spasm.require("riscv64")
        with B.fn("f", sig(u32, x=u32)) as (x,):
            test, result = times(count, lambda test, n: join(test, x, n), x != 9), B.var(u32, 0)
            with B.for_(B.var(u32), 0, 2):
                pass
            if select:
                B.select(result, test, 1, 0)
            else:
                with B.if_(test):
                    B.mv(result, 1)
            B.ret(result)
        return B.finish()

    def zigzag(test, x, n):
        return (x == n) | test if n % 2 else test & (x != n // 3)

    for count, select in [(limits.MAX_OPERATORS, False), (limits.MAX_SELECT_OPERATORS, True)]:
        tried = min(count, 1500)  # which is deeper than Python's stack
        m = spasm.Machine(function(zigzag, tried, select))
        for x in (0, 1, 8, 9, 10, 65, tried - 2, tried - 1, 1 << 20):
            assert m.call("f", x) == times(tried, lambda test, n, x=x: zigzag(test, x, n), x != 9)
        for join, too_many in [(zigzag, count + 1), (lambda test, x, n: test & test, 60)]:
            with refused(f"more than {count:,} of" if join is zigzag else "which is the limit"):
                function(join, too_many, select)


def values():
    loop, ring = [], {}
    loop.append(loop)
    ring["next"] = ring
    deep, node = times(100_000, lambda value, n: [value], 1), struct("node", next=ptr("node"))
    B = spasm.require("riscv64")
    for kind, value in [(array(array(u8, 1), 1), loop), (array(u8, 1), deep), (node, ring), (array(u8, 1), {1: deep})]:
        with refused("takes one value|a list or bytes"):
            B.data("it", kind, value)
    for use in (spasm.Machine, spasm.link, ptr, lambda value: array(u8, value)):
        with refused(r"not \[\[\["):
            use(deep)
    there, back = struct("there", x=struct("t", x=ptr("there"))), struct("back", x=struct("b", x=ptr("back")))
    with B.fn("f", sig(void, a=ptr(there), b=ptr(back), c=ptr(array(u8, 1)))):
        pass
    m, a = spasm.Machine(B.finish()), {}
    a["x"] = {"x": a}
    with refused("pass a copy"):
        m.call("f", a, a["x"], None)
    for value in (loop, deep):
        with refused("must be an int"):
            m.call("f", None, None, value)


# Sizes


def zeros():
    for target, size in [("x86_64", 6 * GIB), ("armv7m", GIB + 256 * MIB)]:
        rows = array(array(u8, 1 << 16), size >> 16)
        for value in (None, 0, [], {}, [[0] * (1 << 16)] * (size >> 16)):
            B = spasm.require(target)
            big = B.data("big", rows, value)
            with B.fn("last", sig(u8, x=u8)) as (x,):
                B.add(big[(size >> 16) - 1][65535], x)
                B.ret(big[(size >> 16) - 1][65535])
            obj = started(B)
        image = spasm.link(obj)
        assert max(map(len, [*every_output(obj), image.elf(), image.binary(), image.map()])) < 100_000
        m = spasm.Machine(obj)
        assert [m.call("last", 3), m.call("last", 4), m.read(m.data("big").address + size - 1, 1)] == [3, 7, b"\7"]
        with refused("limit is 20,000,000"):
            m.data("big").value  # noqa: B018
        with refused("256 MiB"):
            m.data("big").value = []
        del m


def too_much_data():
    late = struct("late", gap=array(u8, 1 << 40), x=u8)
    for kind, value in [(late, {"x": 1}), (array(u8, 512 * MIB + 1), [1]), (array(u64, 0), range(1 << 27))]:
        with refused("limit is 512 MiB"):
            spasm.require("riscv64").data("it", kind, value)
    with refused("which is the limit"):
        spasm.require("riscv64").data("it", array(u8, 0), range(1 << 70))
    for kind, section, count in [
        (const(array(u8, 1 << 40)), None, 1),
        (array(u8, 200 * MIB), ".data", 3),
        (aligned(u8, 16 * MIB), ".data", 33),
    ]:
        B = spasm.require("riscv64")
        for n in range(count):
            B.data(f"d{n}", kind, section=section)
        with refused("limit is 512 MiB"):
            B.finish()
    B = spasm.require("riscv64")
    for n in range(33):
        with B.fn(f"f{n}", sig(void), align=16 * MIB):
            pass
    with refused("limit is 512 MiB"):
        B.finish()
    with refused("up to 16 MiB"):
        aligned(u8, 32 * MIB)
    with refused(r"2\*\*63"):
        array(u8, 10**5000)
    B = spasm.require("riscv32")
    with refused("limit is 2,147,483,647 bytes"):
        B.data("it", array(u8, 2 * GIB))
    for n in range(3):
        B.data(f"d{n}", array(u8, 3 * GIB // 2))
    with refused("address space of riscv32"):
        B.finish()


def too_large_a_frame():
    for target in TARGETS:
        B = spasm.require(target)
        with B.fn("f", sig(void)):
            with refused("limit is 2,147,418,112 bytes"):
                B.local(array(u8, limits.MAX_FRAME + 1))
            for _ in range(5):
                B.mv(B.local(array(u8, GIB))[GIB - 1], 1)
        with refused("limit is 2,147,418,112 bytes"):
            B.finish()
        huge, large = (struct(f"s{size}", a=array(u8, size)) for size in (256 * MIB + 1, 256 * MIB))
        for signature in (sig(huge), sig(void, x=huge)):
            B = spasm.require(target)
            with B.fn("f", signature):
                B.trap()
            with refused("limit is 256 MiB"):
                B.finish()
        B = spasm.require(target)
        callee = B.extern("g", sig(void, [(f"x{n}", large) for n in range(17)]))
        with B.fn("f", sig(void, p=ptr(large))) as (p,):
            B.call(callee, *[p[0]] * 17)
        with refused("limit is 2,147,418,112 bytes"):
            B.finish()


def too_many_cases():
    B = spasm.require("riscv64")
    with B.fn("f", sig(void, x=u32)) as (x,), B.switch(x), B.case(*range(limits.MAX_CASES + 1)):
        pass
    with refused("limit is 1,000,000"):
        B.finish()


def too_much_for_a_machine():
    for target, size, limit in [("riscv32", 1537 * MIB, "1536 MiB"), ("riscv64", 1 << 50, "16 GiB")]:
        B = spasm.require(target)
        B.data("big", array(u8, size))
        with refused(f"limit is {limit}"):
            spasm.Machine(B.finish())
    B, huge = spasm.require("x86_64"), struct("huge", a=array(u8, 1 << 40))
    for name, kind in [("f", ptr(huge)), ("g", struct("five", a=array(u8, 5 * MIB)))]:
        with B.fn(name, sig(void, x=kind)):
            pass
    m = spasm.Machine(B.finish())
    for use, limit in [(lambda: m.call("f", {}), 256), (lambda: m.new(huge), 256), (lambda: m.call("g", {}), 4)]:
        with refused(f" {limit} MiB"):
            use()
    with refused("address space"):  # where unicorn would end the process
        [spasm.Machine(B.finish()) for _ in range(20)]


# Files


def rewritten(elf, name, **changes):
    """A 64-bit object with other numbers in the row of one section."""
    number = [section.name for section in Tables(elf, "").sections].index(name)
    data, row = bytearray(elf), packing.unpack_from("<Q", elf, 40)[0] + 64 * number
    for field, value in changes.items():
        packing.pack_into("<Q", data, row + {"flags": 8, "offset": 24, "size": 32}[field], value)
    return bytes(data)


def too_large_a_file():
    readers = [spasm.Machine, spasm.link, spasm.load, spasm.require("riscv64").include_dwarf]
    with tempfile.TemporaryDirectory() as folder:
        sparse, pipe, bomb = (Path(folder, name) for name in ("sparse.o", "pipe.o", "bomb.o"))
        sparse.touch(), os.truncate(sparse, GIB + 1), os.mkfifo(pipe)
        for path, message in [(sparse, "limit is 1 GiB"), (pipe, "not a file"), ("/dev/zero", "not a file")]:
            for reader in readers:
                with refused(message):
                    reader(path)
        B = spasm.require("riscv64")
        started(B)
        elf = B.finish(debug=True).elf()
        for claim, message in [(GIB + 1, "limit is 1 GiB"), (100, "does not unpack")]:
            packed = packing.pack("<I4xQQ", 1, claim, 1) + zlib.compress(bytes(MIB))
            bomb.write_bytes(rewritten(elf, ".debug_info", flags=0x800, offset=len(elf), size=len(packed)) + packed)
            with refused(message):
                readers[-1](bomb)
    with refused("more than 100,000 members"):
        spasm.link(b"!<arch>\n" + b"%-48s%-10d`\n" % (b"a.o/", 0) * (limits.MAX_MEMBERS + 1))
    index = (limits.MAX_ROWS + 1).to_bytes(4, "big") + bytes(5 * limits.MAX_ROWS + 6)
    with refused("limit is 5,000,000"):
        spasm.link(b"!<arch>\n" + b"%-48s%-10d`\n" % (b"/", len(index)) + index)


def deep_debug_information():
    """The test has compiled the C, in the working directory."""
    B = spasm.require("x86_64")
    for c in (B.include_dwarf("deep.o"), B.include("deep.h")):
        assert B.sizeof(c.s99) == 4
        for name in ("s100", "s400", "stars"):
            with refused("nests more than 100 deep"):
                c[name]
    with refused("limit is 50,000"):
        B.include_dwarf("shared.o").it  # noqa: B018


def too_large_an_image():
    B = spasm.require("riscv64")
    B.data("big", array(u8, 1 << 40), section=".noinit")
    with refused("limit is 1 GiB"):  # zeros that cannot be written are stored
        spasm.link(rewritten(started(B).elf(), ".noinit", flags=2))
    padded = []
    for n in range(70):
        B = spasm.require("riscv64")
        B.data(f"d{n}", aligned(u8, 16 * MIB), 1, section=f".d{n}")
        padded.append(B.finish())
    padded.append(started(spasm.require("riscv64")))
    image = spasm.link(*padded, base=0)
    for use in (image.elf, image.binary, lambda: spasm.Machine(*padded)):
        with refused("limit is 1 GiB"):
            use()


if __name__ == "__main__":
    for name in sys.argv[1:]:
        globals()[name]()
    # The peak in megabytes. getrusage would give the parent's, if that is higher.
    print(int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) >> 10)
