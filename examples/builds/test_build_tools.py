"""Each tool rebuilds when a helper module or a header changes, and only then."""

import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import pytest

pytest.importorskip("clang", reason="B.include needs spasm-assembler[c]")
PACKAGES = {"make": "make", "cmake": "cmake", "meson": "meson", "ninja": "ninja-build", "cc": "gcc"}
# The programs that it needs, how to set it up, and how to build.
TOOLS = {
    "make": ("make cc", "true", "make"),
    "cmake-make": ("cmake make cc", "cmake -B build", "cmake --build build"),
    "cmake-ninja": ("cmake ninja cc", "cmake -B build -G Ninja", "cmake --build build"),
    "meson": ("meson ninja cc", "meson setup build", "ninja -C build"),
}


def run(*command):
    result = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert (result.returncode, result.stderr) == (0, "")
    return result.stdout


@pytest.mark.parametrize("tool", TOOLS)
def test_rebuilds(tool, tmp_path, monkeypatch):
    programs, setup, build = TOOLS[tool]
    for program in programs.split():
        if not shutil.which(program):
            pytest.skip(f"{program} is missing: install the Debian package {PACKAGES[program]}")
    project = shutil.copytree(Path(__file__).parent, tmp_path / "café prices", ignore=shutil.ignore_patterns("build"))
    monkeypatch.chdir(project)
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    monkeypatch.delenv("MAKEFLAGS", raising=False)

    def price():
        run(*build.split())
        return int(run("build/main"))

    def made():
        return [os.stat(f"build/{name}").st_mtime_ns for name in ("price.o", "main")]

    def edit(name, old, new):
        path = Path(name)
        path.write_text(path.read_text().replace(old, new))
        while path.stat().st_mtime_ns <= max(made()):  # a file system's clock may be coarse
            time.sleep(0.01)
            path.touch()

    run(*setup.split())
    assert price() == 1200
    before = made()
    assert (price(), made()) == (1200, before)
    edit("tax.py", "PERCENT = 20", "PERCENT = 10")
    assert price() == 1100
    edit("order.h", "POSTAGE 400", "POSTAGE 900")
    assert price() == 1650
    os.rename("tax.py", "duty.py")
    edit("price.py", "tax", "duty")
    assert price() == 1650
    if tool != "cmake-make":  # CMake's Makefiles never forget a dependency, so they go on missing tax.py
        before = made()
        assert (price(), made()) == (1650, before)
