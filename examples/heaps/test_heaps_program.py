"""main.c, built by the Makefile with gcc."""

import shutil
import subprocess
import sys
from pathlib import Path

import pytest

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
    for program in "make", "gcc":
        if not shutil.which(program):
            pytest.skip(f"{program} is missing: install the Debian package {program}")
    variables = [f"OUT={tmp_path}", "CC=gcc", f"SPASM={Path(sys.executable).with_name('spasm')}"]
    make = ["env", "-u", "MAKEFLAGS", "-u", "TARGET", "make", "-s", *variables]
    result = subprocess.run(make, cwd=Path(__file__).parent, capture_output=True, text=True, timeout=120)
    assert (result.returncode, result.stderr, result.stdout) == (0, "", OUTPUT)
