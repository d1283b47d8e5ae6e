from pathlib import Path

import spasm


def test_small_sums_give_zero():
    m = spasm.Machine(spasm.build(Path(__file__).with_name("registers.py")))
    for a, b in [(2, 7), (3, 7), (-20, 7), (50, -1)]:
        assert m.call("fnName", a, b) == (0 if a + b < 10 else b)
