"""The first-fit heap against a model heap, and the boxed values against Python's numbers."""

import math
import operator
import random
import struct
from collections import Counter
from pathlib import Path

import pytest

import spasm
from spasm import array, u64

FLOAT, NULL, BOOL, INT, POINTER, ERROR = range(6)
OK, OUT_OF_MEMORY, OUT_OF_RANGE, WRONG_KIND, DIVIDE_BY_ZERO = range(5)
FIRST, HEADER, LARGEST = 24, 8, 32 << 20
INTS = range(-0x100000, 0x100000)


@pytest.fixture(scope="module")
def m(target):
    return spasm.Machine(spasm.build(Path(__file__).with_name("values.py"), target))


class Heap:
    """Does each operation in the machine and in Python, and compares them. It knows blocks by their offsets."""

    def __init__(self, m, size):
        self.m, self.size, self.end = m, size, size - HEADER
        self.base = m.new(array(u64, size // 8), [0xA5A5A5A5A5A5A5A5] * (size // 8)).address
        assert m.call("heap_init", self.base, size) == self.base
        self.sizes, self.ring, self.data = {FIRST: self.end - FIRST}, [FIRST], {}
        self.seen = Counter()
        self.check()

    def memory(self):
        return self.m.read(self.base, self.size)

    def check(self):
        memory, offset, size_before = self.memory(), FIRST, FIRST
        while offset != self.end:
            used = offset in self.data
            assert struct.unpack_from("<II", memory, offset) == (self.sizes[offset], used << 31 | size_before)
            assert used or offset - size_before not in self.ring
            assert memory[offset + HEADER :].startswith(self.data.get(offset, b""))
            size_before = self.sizes[offset]
            offset += size_before
        assert struct.unpack_from("<I", memory, self.end + 4) == (1 << 31 | size_before,)
        ring = [0, *self.ring]
        for i, offset in enumerate(ring):
            assert struct.unpack_from("<II", memory, offset + HEADER) == (ring[(i + 1) % len(ring)], ring[i - 1])

    def alloc(self, size, rng):
        needed = max(16, math.ceil(size / 8) * 8 + HEADER)
        offset = next((offset for offset in self.ring if self.sizes[offset] >= needed), None)
        before = self.memory()
        address = self.m.call("heap_alloc", self.base, size)
        if offset is None:
            assert (address, self.memory()) == (0, before)
            self.seen["no room"] += 1
            return 0
        assert address == self.base + offset + HEADER
        self.seen["passed over"] += offset != self.ring[0]
        self.ring.remove(offset)
        rest = self.sizes[offset] - needed
        self.seen["rest", min(rest, 24)] += 1
        if rest >= 16:
            self.sizes[offset], self.sizes[offset + needed] = needed, rest
            self.ring.insert(0, offset + needed)
        self.data[offset] = rng.randbytes(self.sizes[offset] - HEADER)
        self.m.write(address, self.data[offset])
        self.check()
        return address

    def free(self, offset):
        self.m.call("heap_free", self.base, self.base + offset + HEADER)
        del self.data[offset]
        before = [other for other in self.ring if other + self.sizes[other] == offset]
        after = [other for other in self.ring if other == offset + self.sizes[offset]]
        run = [*before, offset, *after]
        self.sizes[run[0]] = sum(self.sizes.pop(part) for part in run)
        self.ring = [run[0], *(other for other in self.ring if other not in run)]
        self.seen["merged", len(before), len(after)] += 1
        self.check()


def error(status):
    return 0x7FD00000 + status


def boxed(number):
    return 0x7FE00000 + number % 2**21 if number in INTS else error(OUT_OF_RANGE)


def test_random_operations_match_the_model(m):
    rng, seen = random.Random(1), Counter()
    for size in (48, 400, 2048):
        heap = Heap(m, size)
        for _ in range(size // 4):
            if heap.data and rng.random() < 0.45:
                heap.free(rng.choice(list(heap.data)))
                continue
            address = heap.alloc(rng.randrange(rng.choice([10, 40, 300])), rng)
            value = m.call("value_from_pointer", heap.base, address)
            assert value == (0xFFC00000 + (address - heap.base) // 8 if address else error(OUT_OF_MEMORY))
            assert m.call("value_to_pointer", heap.base, value) == address
        for offset in list(heap.data):
            heap.free(offset)
        assert heap.alloc(size - FIRST - 2 * HEADER, rng)  # it is one block again
        assert not heap.alloc(0, rng)
        seen += heap.seen
    merges = {("merged", before, after) for before in (0, 1) for after in (0, 1)}
    assert set(seen) == {"no room", "passed over", *merges, *(("rest", rest) for rest in (0, 8, 16, 24))}


def test_bad_arguments_change_nothing(m, target):
    heap, top = Heap(m, 128), 1 << spasm.require(target).target.bits
    before = heap.memory()
    for size in (89, LARGEST, top - 1, top - 15, top // 2, top // 2 + 8):
        assert m.call("heap_alloc", heap.base, size) == 0
    for offset, size in [(4, 120), (0, 0), (0, 47), (0, LARGEST + 1), (0, top // 2 + 128)]:
        assert m.call("heap_init", heap.base + offset, size) == 0
    for offset in (-8, 0, 24, 33, 36, 120, 128, top // 2 + 32):
        assert m.call("value_from_pointer", heap.base, (heap.base + offset) % top) == error(OUT_OF_RANGE)
    m.call("heap_free", heap.base, None)
    assert heap.memory() == before


def test_an_odd_size_is_rounded_down(m):
    heap = Heap(m, 128)
    assert m.call("heap_init", heap.base, 135) == heap.base
    heap.check()


def test_a_boxed_pointer_reaches_the_end_of_the_largest_heap(m):
    heap = m.call("heap_init", m.new(array(u64, LARGEST // 8)).address, LARGEST)
    assert m.call("heap_alloc", heap, LARGEST - FIRST - 2 * HEADER - 16)
    last = m.call("heap_alloc", heap, 8)
    assert last == heap + LARGEST - 16
    assert m.call("value_to_pointer", heap, m.call("value_from_pointer", heap, last)) == last


def test_every_float_stays_a_float(m):
    rng = random.Random(2)
    edges = [0, 1, 0x7F7FFFFF, 0x7F800000, 0x7F800001, 0x7FBFFFFF, 0x7FC00000, 0x7FC00001, 0x7FE00000, 0x7FFFFFFF]
    for bits in [*edges, *(edge | 1 << 31 for edge in edges), *(rng.getrandbits(32) for _ in range(50))]:
        is_nan = math.isnan(struct.unpack("<f", struct.pack("<I", bits))[0])
        value = m.call("value_from_float_bits", bits)
        assert m.call("value_kind_of", value) == FLOAT
        assert m.call("value_to_float_bits", value) == (0x7FC00000 if is_nan else bits)


def test_each_kind_unboxes_as_itself_alone(m):
    heap = Heap(m, 64)
    address = heap.alloc(1, random.Random(3))
    cases = [
        (m.call("value_null"), NULL, {}),
        (m.call("value_from_pointer", heap.base, address), POINTER, {"pointer": address}),
        *((m.call("value_from_bool", truth), BOOL, {"bool": truth}) for truth in (0, 1)),
        *((m.call("value_from_int", n), INT, {"int": n}) for n in (-0x100000, -1, 0, 1, 0xFFFFF)),
        *((m.call("value_from_int", n), ERROR, {"status": OUT_OF_RANGE}) for n in (-(2**31), -0x100001, 0x100000)),
    ]
    for value, kind, contents in cases:
        assert m.call("value_kind_of", value) == kind
        assert m.call("value_status", value) == contents.get("status", OK)
        assert m.call("value_to_int", value) == contents.get("int", 0)
        assert m.call("value_to_bool", value) == contents.get("bool", 0)
        assert m.call("value_to_pointer", heap.base, value) == contents.get("pointer", 0)
        assert math.isnan(struct.unpack("<f", struct.pack("<I", m.call("value_to_float_bits", value)))[0])


OPERATIONS = {"add": operator.add, "sub": operator.sub, "mul": operator.mul, "div": lambda a, b: int(a / b)}


@pytest.mark.parametrize("name", OPERATIONS)
def test_arithmetic(m, name):
    rng = random.Random(4)
    numbers = [-0x100000, -1, 0, 1, 0x10000, 0xFFFFF, *(rng.randrange(-n, n) for n in (9, 999, 999, 0x100000))]
    for a in numbers:
        for b in numbers:
            expected = error(DIVIDE_BY_ZERO) if (name, b) == ("div", 0) else boxed(OPERATIONS[name](a, b))
            assert m.call(f"value_{name}", boxed(a), boxed(b)) == expected
    others = dict.fromkeys([0x3F800000, 0x7FC00001, 0x7FC00003, 0xFFE00000], error(WRONG_KIND))
    for other, expected in {**others, error(OUT_OF_MEMORY): error(OUT_OF_MEMORY)}.items():
        assert m.call(f"value_{name}", other, boxed(1)) == m.call(f"value_{name}", boxed(1), other) == expected
