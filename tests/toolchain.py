"""The real compilers, assemblers and emulators that the tests hold SPASM against."""

import shutil
import subprocess
import tempfile
from pathlib import Path
from typing import NamedTuple

import pytest


class Tools(NamedTuple):
    prefix: str  # of gcc and binutils
    flags: str
    package: str
    qemu: str
    triple: str  # clang's


TOOLS = {
    "x86_64": Tools("x86_64-linux-gnu-", "", "gcc", "qemu-x86_64", "x86_64-linux-gnu"),
    "aarch64": Tools("aarch64-linux-gnu-", "", "gcc-aarch64-linux-gnu", "qemu-aarch64", "aarch64-linux-gnu"),
    "riscv64": Tools("riscv64-linux-gnu-", "", "gcc-riscv64-linux-gnu", "qemu-riscv64", "riscv64-linux-gnu"),
}
every_target = pytest.mark.parametrize("target", TOOLS)
FREESTANDING = ["-static", "-nostdlib", "-ffreestanding", "-fno-stack-protector"]


def need(program, package):
    """The program's name. The test is skipped where it is not installed."""
    if shutil.which(program) is None:
        pytest.skip(f"{program} is missing: install the Debian package {package}")
    return program


def tool(target, name):
    """A target's `as`, `ld`, `objdump` or `readelf`."""
    return need(TOOLS[target].prefix + name, TOOLS[target].package)


def gcc(target):
    return [tool(target, "gcc"), *TOOLS[target].flags.split()]


def clang(target):
    return [need("clang", "clang"), f"--target={TOOLS[target].triple}", *TOOLS[target].flags.split()]


def run(*command, cwd=None, input=None):
    """What a command prints. It must succeed, and warn of nothing."""
    result = subprocess.run([*map(str, command)], cwd=cwd, input=input, capture_output=True, text=True, timeout=120)
    assert (result.returncode, result.stderr) == (0, ""), f"{command[0]} exited {result.returncode}\n{result.stderr}"
    return result.stdout


def run_with_c(target, source, *objects, compiler=gcc, libc=False):
    """Link objects (as bytes) with a C `main`, and run it. Without `libc` there is no libgcc either."""
    qemu = need(TOOLS[target].qemu, "qemu-user")
    flags = ["-static"] if libc else FREESTANDING
    with tempfile.TemporaryDirectory() as folder:
        runtime = "" if libc else Path(__file__).with_name("runtime.c").read_text()
        Path(folder, "main.c").write_text(f"{source}\n{runtime}")
        for index, data in enumerate(objects):
            Path(folder, f"{index}.o").write_bytes(data)
        run(*compiler(target), "-O1", "-Wno-psabi", *flags[2:], "-c", "main.c", cwd=folder)
        inputs = ["main.o", *(f"{index}.o" for index in range(len(objects)))]
        run(*gcc(target), *flags, "-Wl,--fatal-warnings", *inputs, "-o", "main", cwd=folder)
        return subprocess.run([qemu, "./main"], cwd=folder, capture_output=True, text=True, timeout=120)
