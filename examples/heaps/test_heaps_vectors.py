"""The vectors against a model pool, which predicts every address, preamble, item and free list."""

import random
import struct
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import pytest

import spasm
from spasm import array, u64, usize

OK, OUT_OF_MEMORY, OUT_OF_RANGE = range(3)
BUCKETS, FORMATS = 26, "bhiq"


@dataclass
class Vector:
    address: int
    bucket: int
    type: int
    items: list
    sorted: bool = True
    count: int = 1

    def holds(self, item):
        limit = 1 << (8 << self.type) - 1
        return -limit <= item < limit

    def __bytes__(self):
        preamble = self.bucket, self.type, self.sorted, self.count, len(self.items)
        return struct.pack(f"<4BI{len(self.items)}{FORMATS[self.type]}", *preamble, *self.items)


class Pool:
    """Does each operation in the machine and in Python, and compares them."""

    def __init__(self, m, size):
        self.m, self.size = m, size
        self.pool, self.ref = m.new(array(usize, BUCKETS)), m.new(usize)
        self.base = m.new(array(u64, size // 8), [0xA5A5A5A5A5A5A5A5] * (size // 8)).address
        assert m.call("pool_init", self.pool.address, self.base, size)
        self.free = [[self.base + (size % (64 << n) & -64)] if size & 64 << n else [] for n in range(BUCKETS)]
        self.references, self.seen = [], Counter()
        self.check()

    def memory(self):
        return self.m.read(self.base, self.size), self.pool.value

    def check(self):
        memory, heads = self.memory()
        blocks = []
        for bucket, (link, addresses) in enumerate(zip(heads, self.free, strict=True)):
            for address in reversed(addresses):
                assert link == address
                link = int.from_bytes(memory[address - self.base :][: self.m.word], "little")
                blocks.append((address, 64 << bucket))
            assert link == 0
        for vector in {vector.address: vector for vector in self.references}.values():
            assert memory[vector.address - self.base :].startswith(bytes(vector))
            assert not vector.sorted or vector.items == sorted(vector.items)
            blocks.append((vector.address, 64 << vector.bucket))
        end = self.base
        for address, size in sorted(blocks):  # no gap and no overlap
            assert address == end
            end += size
        assert end == self.base + (self.size & -64)

    def call(self, name, *args, expect, fails=False):
        before = self.memory()
        assert self.m.call(f"vector_{name}", self.pool.address, *args) == expect
        assert not fails or self.memory() == before
        self.check()

    def allocate(self, type_, items, room, is_sorted=True):
        bucket = next(n for n in range(64) if 64 << n >= 8 + (room << type_))
        found = next((n for n in range(bucket, BUCKETS) if self.free[n]), None)
        if found is None:
            return None
        address = self.free[found].pop()
        for n in range(bucket, found):
            self.free[n].append(address + (64 << n))
        return Vector(address, bucket, type_, list(items), is_sorted)

    def drop(self, vector):
        vector.count -= 1
        if not vector.count:
            self.free[vector.bucket].append(vector.address)

    def gain(self, vector, name, *args):
        self.references += [vector] if vector else []
        self.call(name, *args, expect=vector.address if vector else 0, fails=not vector)
        self.seen[name, "made" if vector else "no room"] += 1
        return vector

    def new(self, type_, length):
        return self.gain(self.allocate(type_, [0] * length, length), "new", type_, length)

    def share(self, which):
        vector = self.references[which]
        if vector.count == 255:
            copy = self.allocate(vector.type, vector.items, len(vector.items), vector.sorted)
            return self.gain(copy, "share", vector.address)
        vector.count += 1
        return self.gain(vector, "share", vector.address)

    def release(self, which):
        vector = self.references.pop(which)
        self.drop(vector)
        self.call("release", vector.address, expect=None)

    def change(self, which, item, index=None):
        """Sets an item, or appends it if there is no index."""
        old = new = self.references[which]
        name, args = ("append", [item]) if index is None else ("set", [index, item])
        room = len(old.items) + (index is None)
        way = "shared" if old.count > 1 else "full" if 8 + (room << old.type) > 64 << old.bucket else "in place"
        status = OK if old.holds(item) and (index is None or index < room) else OUT_OF_RANGE
        if status == OK and way != "in place":
            if new := self.allocate(old.type, old.items, room, old.sorted):
                self.drop(old)
                self.references[which] = new
            else:
                status = OUT_OF_MEMORY
        if status == OK and index is None:
            new.items.append(item)
            new.sorted &= new.items[-2:] == sorted(new.items[-2:])
        elif status == OK:
            new.items[index], new.sorted = item, False
        self.ref.value = old.address
        self.call(name, self.ref.address, *args, expect=status, fails=status != OK)
        assert self.ref.value == self.references[which].address
        self.seen[name, way, status] += 1
        return status

    def get(self, which, index):
        vector, item = self.references[which], [77]
        expected = (OK, [vector.items[index]]) if index < len(vector.items) else (OUT_OF_RANGE, [77])
        assert (self.m.call("vector_get", vector.address, index, item), item) == expected


@pytest.fixture(scope="module")
def m(target):
    machine = spasm.Machine(spasm.build(Path(__file__).with_name("vectors.py"), target))
    machine.word = spasm.require(target).sizeof(usize)
    return machine


def random_item(rng, type_):
    limit = 1 << (8 << type_) - 1
    edges = [-limit, limit - 1] + ([-limit - 1, limit, 1 << 32] if type_ < 3 else [])
    return rng.choice(edges) if rng.random() < 0.3 else rng.randrange(-limit, limit)


def test_random_operations_match_the_model(m):
    rng, seen = random.Random(1), Counter()
    for size in (456, 1024, 1984):
        pool = Pool(m, size)
        for _ in range(300):
            action = rng.choices(["new", "share", "release", "append", "set", "get"], [3, 2, 4, 7, 3, 2])[0]
            if action == "new" or not pool.references:
                type_, bucket = rng.randrange(4), rng.choice([0, 0, 1, 2])
                brimful = ((64 << bucket) - 8) >> type_
                pool.new(type_, rng.choice([0, 1, brimful - 1, brimful, brimful, brimful + 1]))
                continue
            which = rng.randrange(len(pool.references))
            vector = pool.references[which]
            index, item = rng.randrange(len(vector.items) + 2), random_item(rng, vector.type)
            arguments = {"append": [item], "set": [item, index], "get": [index]}.get(action, [])
            getattr(pool, "change" if action in ("append", "set") else action)(which, *arguments)
        while pool.references:
            pool.release(0)
        seen += pool.seen
    copies = [("append", "shared"), ("append", "full"), ("set", "shared")]
    assert set(seen) >= {(*way, status) for way in copies for status in (OK, OUT_OF_MEMORY, OUT_OF_RANGE)}
    assert set(seen) >= {("new", "no room"), ("append", "in place", OK), ("set", "in place", OK)}


def test_append_moves_a_vector_only_when_its_block_is_full(m):
    pool = Pool(m, 1024)
    pool.new(3, 0)
    while pool.change(0, len(pool.references[0].items) // 2) == OK:
        pass
    vector = pool.references[0]
    assert (len(vector.items), vector.sorted, pool.seen["append", "full", OK]) == (63, True, 3)


def test_a_full_count_makes_a_copy(m):
    pool = Pool(m, 128)
    vector = pool.new(1, 3)
    pool.change(0, -5)
    assert all(pool.share(0) is vector for _ in range(254))
    assert pool.share(0).address != vector.address
    assert pool.share(0) is None


def test_bad_arguments_change_nothing(m):
    pool = Pool(m, 256)
    wrapping = [(type_, (2**32 - less) >> type_) for type_ in range(4) for less in (1, 8)]
    for type_, length in [*wrapping, (3, 2**29), (3, 2**32 - 1), (0, 2**31 - 8), (0, 2**31 - 7), (4, 0), (-1, 0)]:
        pool.call("new", type_, length, expect=0, fails=True)
    pool.call("release", None, expect=None, fails=True)
    assert not m.call("pool_init", pool.pool.address, pool.base + 4, 128)
    pool.new(0, 1)
    assert pool.change(0, 1, index=2**32 - 1) == OUT_OF_RANGE
    assert Pool(m, 56).new(0, 0) is None
