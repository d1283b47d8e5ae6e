"""Random programs against a Python model, both linked with C and in `spasm.Machine`.

SPASM_PROGRAMS=2000 runs more of them, and SPASM_SEED starts elsewhere. A failure is shrunk, and
shown as a script.
"""

import os

import pytest

from programs import Setting, check, generate
from toolchain import clang, every_target, gcc

COUNT, SEED = int(os.environ.get("SPASM_PROGRAMS", 16)), int(os.environ.get("SPASM_SEED", 0))
BATCH = 8


@every_target
@pytest.mark.parametrize("first", range(SEED, SEED + COUNT, BATCH))
def test_random_programs_match_the_model(target, first):
    setting = Setting(target, clang if first // BATCH % 2 else gcc)  # clang trusts narrow values to arrive extended
    programs = [generate(seed, target) for seed in range(first, first + BATCH)]
    check(programs, setting)
    assert not any(program.out_of_registers for program in programs)
