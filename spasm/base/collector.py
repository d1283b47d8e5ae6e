"""A build makes a great many objects and little garbage, so Python's collector would search them again and again."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager

PATIENCE = 1_000_000  # how many new objects may be made between two collections


@contextmanager
def seldom_collecting() -> Iterator[None]:
    before = gc.get_threshold()
    if not 0 < before[0] < PATIENCE:  # it is off or seldom already, and whoever made it so will restore it
        yield
        return
    gc.set_threshold(PATIENCE)
    try:
        yield
    finally:
        gc.set_threshold(*before)
