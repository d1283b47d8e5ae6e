import math
from pathlib import Path

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import spasm

# A root goes wrong next to a square, where a number picked at random almost never falls.
near_a_square = st.builds(lambda root, step: root * root + step, st.integers(1, 2**32 - 1), st.integers(-1, 1))


@pytest.fixture(scope="module")
def machine(target):
    """Built once for each target, and not once for each of Hypothesis's examples."""
    return spasm.Machine(spasm.build(Path(__file__).with_name("isqrt.py"), target))


@settings(derandomize=True, deadline=None, max_examples=60)
@given(n=st.integers(0, 2**64 - 1) | near_a_square)
@example(n=2**64 - 1)
def test_agrees_with_python(machine, n):
    assert machine.call("isqrt", n) == math.isqrt(n)
