from pathlib import Path

import spasm


def test_counts_up_to_the_first_nul(target):
    m = spasm.Machine(spasm.build(Path(__file__).with_name("strlen.py"), target))
    for text in [b"\0", b"a\0", b"two\0parts\0", b"\x80\xff\0", b"x" * 1000 + b"\0"]:
        assert m.call("strlen", text) == text.index(0)
