import random
from pathlib import Path

import spasm


def test_both_give_the_published_check_value_and_agree(target):
    m = spasm.Machine(spasm.build(Path(__file__).with_name("crc32c.py"), target))
    assert m.call("crc32c", 0, b"123456789", 9) == m.call("crc32c_portable", 0, b"123456789", 9) == 0xE3069283
    data = random.Random(1).randbytes(2000)
    for size in [*range(40), 383, 384, 385, 767, 768, 2000]:
        assert m.call("crc32c", 7, data[:size], size) == m.call("crc32c_portable", 7, data[:size], size)
