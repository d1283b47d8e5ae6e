"""A build makes a great many objects and little garbage, so Python's collector would search them again and again."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager

PATIENCE = 1_000_000  # new objects between searches


@contextmanager
def seldom_collecting() -> Iterator[None]:
    before = gc.get_threshold()
    if not 0 < before[0] < PATIENCE:  # it is so already, perhaps by another thread, which will undo it
        yield
        return
    gc.set_threshold(PATIENCE)
    try:
        yield
    finally:
        gc.set_threshold(*before)
