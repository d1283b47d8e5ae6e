import shutil
import struct
import subprocess
import sys
from pathlib import Path

import pytest

import spasm

pytest.importorskip("clang", reason="B.include needs spasm-assembler[c]")
HERE = Path(__file__).parent
OUTPUT = """\
Mars      3389.5 km, moons: 2
Venus     6051.8 km, moons: 0
Earth     6371.0 km, moons: 1
Neptune  24622.0 km, moons: 16, and rings
Diameters run from 6779 to 49244 km.
"""


def test_the_comparator_needs_no_toolchain(target):
    cpu = "armv7e-m+fp.dp" if target == "armv7m" else None  # it compares doubles
    m = spasm.Machine(spasm.build(HERE / "callbacks.py", target, cpu=cpu), stubs={"printf": lambda *_: 0})
    B = spasm.require(target)
    before = bytes(B.offsetof(B.include(HERE / "planets.h").planet, "radius"))
    small, large = (before + struct.pack("<d", radius) for radius in (1.5, 2.5))
    assert [m.call("by_radius", *pair) for pair in [(small, large), (large, large), (large, small)]] == [-1, 0, 1]


@pytest.mark.skipif(not shutil.which("make"), reason="make is missing: install the Debian package make")
@pytest.mark.parametrize("target", ["x86_64", "i386", "aarch64", "armv7", "riscv64"], scope="module")
def test_the_c_program(target, tmp_path):
    variables = [f"TARGET={target}", f"OUT={tmp_path}", f"SPASM={Path(sys.executable).with_name('spasm')}"]
    make = ["env", "-u", "MAKEFLAGS", "make", "-s", *variables]
    result = subprocess.run(make, cwd=HERE, capture_output=True, text=True, timeout=120)
    if "Install the Debian packages" in result.stderr:
        pytest.skip(result.stderr)
    assert (result.returncode, result.stderr, result.stdout) == (0, "", OUTPUT)
