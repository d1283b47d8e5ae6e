import random
import zlib
from pathlib import Path

import spasm


def test_agrees_with_zlib(target):
    m = spasm.Machine(spasm.build(Path(__file__).with_name("crc32.py"), target))
    assert m.call("crc32", 0, b"123456789", 9) == 0xCBF43926
    rng, crc = random.Random(1), 0
    for size in [0, 1, 2, 100, 2000]:
        data = rng.randbytes(size)
        crc, expected = m.call("crc32", crc, data, size), zlib.crc32(data, crc)
        assert crc == expected
