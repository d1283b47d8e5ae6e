"""What the benchmarks share: a row of the table, and a fair way to time two things."""

import time
from collections.abc import Callable
from typing import NamedTuple


class Row(NamedTuple):
    what: str
    ratio: float  # ours over the peer's, so less is better
    most: float | None  # the largest ratio that is acceptable; None for a figure that is only reported
    detail: str = ""


def best_times(*runs: Callable[[], object], rounds: int = 7) -> list[float]:
    """The shortest time of each. They take turns, so that a busy machine slows them alike."""
    best = [float("inf")] * len(runs)
    for _ in range(rounds):
        for index, run in enumerate(runs):
            start = time.perf_counter()
            run()
            best[index] = min(best[index], time.perf_counter() - start)
    return best
