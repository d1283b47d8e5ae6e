from itertools import product
from pathlib import Path

import spasm


def test_any_overlap_and_alignment(target):
    m = spasm.Machine(spasm.build(Path(__file__).with_name("memmove.py"), target))
    places = [0, 1, 8, 11, 16]
    for dest, src, count in product(places, places, [0, 1, 7, 8, 19, 32]):
        buffer, expected = memoryview(bytearray(range(48))), list(range(48))
        expected[dest : dest + count] = expected[src : src + count]
        m.call("memmove", buffer[dest:], buffer[src:], count)
        assert list(buffer) == expected
