"""Two traces are equal when the calls ran the same instructions and touched the same addresses.

That rules out, for the secrets tried, a leak through a branch or through the cache. It does not see an
instruction whose own time depends on its operands, as a division's may.
"""

from itertools import pairwise
from pathlib import Path

import spasm

GUESS = b"open sesame, now"
# Wrong from the first byte on, then from the second, and so on. The last is right.
SECRETS = [GUESS[:right].ljust(len(GUESS), b"\xff") for right in range(len(GUESS) + 1)]


def traces_of(function, target):
    m = spasm.Machine(spasm.build(Path(__file__).with_name("constant_time.py"), target))
    traces = [m.trace(function, secret, GUESS, len(GUESS)) for secret in SECRETS]
    assert [trace.result for trace in traces] == [secret == GUESS for secret in SECRETS]
    return traces


def test_the_secret_does_not_show_in_the_trace(target):
    first, *others = traces_of("equal", target)
    assert all(trace == first for trace in others)


def test_the_leaky_twin_runs_longer_for_each_right_byte(target):
    traces = traces_of("leaky_equal", target)
    assert all(a != b for a, b in pairwise(traces))
    assert all(len(a) < len(b) for a, b in pairwise(traces[:-1]))
