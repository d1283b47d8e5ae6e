"""Random programs that mix named registers, native instructions and jumps with portable code, against a Python model.

They run in `spasm.Machine`, and linked with C. SPASM_PROGRAMS=2000 runs more of them, and SPASM_SEED starts elsewhere.
A failure is shrunk, and shown as a script.
"""

import os

import pytest

from mixed_generator import MixedProgram
from programs import Setting, check, generate
from toolchain import clang, every_target, gcc

COUNT, SEED = int(os.environ.get("SPASM_PROGRAMS", 12)), int(os.environ.get("SPASM_SEED", 0))
BATCH = 6
MAY_RUN_OUT = {"i386": 3, "armv7": 2, "armv7m": 2}  # how many of a batch may run out of registers; elsewhere one


@every_target
@pytest.mark.parametrize("first", range(SEED, SEED + COUNT, BATCH))
def test_mixed_programs_match_the_model(target, first):
    turn = first // BATCH
    setting = Setting(target, clang if turn // 2 % 2 else gcc, frame_pointers=turn % 2 == 1, floats=True)
    programs = [generate(seed, target, MixedProgram, setting.frame_pointers) for seed in range(first, first + BATCH)]
    check(programs, setting)
    assert sum(program.out_of_registers for program in programs) <= MAY_RUN_OUT.get(target, 1)
