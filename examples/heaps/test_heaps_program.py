"""main.c, built by the Makefile with gcc."""

import sys
from pathlib import Path

from toolchain import need, run

OUTPUT = """\
shared: 1 4 9 16 25 (count 2, sorted)
changed: 1 4 -9 16 25 (count 1)
original: 1 4 9 16 25 (count 1, sorted)
out of memory at 126 items in 512 bytes
40200000 2.5
7FC00001 null
7FC00003 true
7FFFFFD6 -42
7FD00002 out of range
7FD00004 divide by zero
FFC00004 left
FFC00006 right
7FD00001 out of memory
FFC00004 this fits once its neighbours have merged
"""


def test_the_c_program(tmp_path):
    variables = [f"OUT={tmp_path}", f"CC={need('gcc', 'gcc')}", f"SPASM={Path(sys.executable).with_name('spasm')}"]
    make = ["env", "-u", "MAKEFLAGS", "-u", "TARGET", need("make", "make"), "-s", *variables]
    assert run(*make, cwd=Path(__file__).parent) == OUTPUT
