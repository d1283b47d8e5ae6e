from itertools import product
from pathlib import Path

import spasm
from spasm import array, u8


def test_any_overlap_and_alignment(target):
    m = spasm.Machine(spasm.build(Path(__file__).with_name("memmove.py"), target))
    buffer = m.new(array(u8, 48))
    places = [0, 1, 8, 11, 16]
    for dest, src, count in product(places, places, [0, 1, 7, 8, 19, 32]):
        buffer.value = expected = list(range(48))
        expected[dest : dest + count] = expected[src : src + count]
        assert m.call("memmove", buffer.address + dest, buffer.address + src, count) == buffer.address + dest
        assert list(buffer.value) == expected
