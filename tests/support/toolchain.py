"""The real compilers, assemblers and emulators that the tests hold SPASM against."""

import shutil
import subprocess
import tempfile
from pathlib import Path
from typing import NamedTuple

import pytest

SUPPORT = Path(__file__).parent
ROOT = SUPPORT.parent.parent


class Tools(NamedTuple):
    prefix: str  # of gcc and binutils
    flags: str  # for gcc and clang
    package: str
    qemu: str
    triple: str  # clang's
    libc: str | None  # Debian's name for the architecture, if it has a C library for it
    emulation: str  # ld's


def debian(triple, qemu, libc, emulation, flags="", gcc=None):
    gcc = gcc or triple
    return Tools(f"{gcc}-", flags, f"gcc-{gcc.replace('_', '-')}", f"qemu-{qemu}", triple, libc, emulation)


CORTEX_M = "-mcpu=cortex-m4 -mthumb -mfloat-abi=soft -fno-pie"
TOOLS = {
    "x86_64": debian("x86_64-linux-gnu", "x86_64", "amd64", "elf_x86_64")._replace(package="gcc"),
    "i386": debian("i686-linux-gnu", "i386", "i386", "elf_i386", "-msse2 -mfpmath=sse"),
    "aarch64": debian("aarch64-linux-gnu", "aarch64", "arm64", "aarch64linux"),
    # This gcc emits Thumb, and clang does not.
    "armv7": debian("arm-linux-gnueabihf", "arm", "armhf", "armelf_linux_eabi", "-march=armv7ve -mfpu=neon-vfpv4"),
    "armv7m": debian("thumbv7m-linux-gnueabi", "arm", None, "armelf_linux_eabi", CORTEX_M, gcc="arm-linux-gnueabihf"),
    "riscv64": debian("riscv64-linux-gnu", "riscv64", "riscv64", "elf64lriscv"),
    "riscv32": debian(
        "riscv32-linux-gnu", "riscv32", None, "elf32lriscv", "-march=rv32gc -mabi=ilp32d", gcc="riscv64-linux-gnu"
    ),
}
every_target = pytest.mark.parametrize("target", TOOLS)
with_libc = pytest.mark.parametrize("target", [name for name, tools in TOOLS.items() if tools.libc], scope="session")
POSITION_INDEPENDENT = [name for name in TOOLS if name != "armv7m"]
# Where the default CPU has no floats: one that has them, and the compilers' flags for it.
FPUS = {"armv7m": ("armv7e-m+fp.dp", "-mcpu=cortex-m7 -mfpu=fpv5-d16 -mfloat-abi=softfp")}
FREESTANDING = ["-static", "-nostdlib", "-ffreestanding", "-fno-stack-protector"]

RUNTIME = (SUPPORT / "runtime.c").read_text()

# SPASM's names for the scalar types, and what runtime.c offers to explain a failure.
C_PRELUDE = """
typedef __UINT8_TYPE__ u8; typedef __UINT16_TYPE__ u16; typedef __UINT32_TYPE__ u32; typedef __UINT64_TYPE__ u64;
typedef __INT8_TYPE__ i8; typedef __INT16_TYPE__ i16; typedef __INT32_TYPE__ i32; typedef __INT64_TYPE__ i64;
typedef __SIZE_TYPE__ usize; typedef __PTRDIFF_TYPE__ isize; typedef _Bool bool_; typedef float f32; typedef double f64;
void print_text(const char *text), print_hex(u64 number);
"""


def float_cpu(target):
    return FPUS[target][0] if target in FPUS else None


def float_flags(target):
    return FPUS[target][1].split() if target in FPUS else []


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


def ld(target):
    return [tool(target, "ld"), "-m", TOOLS[target].emulation]


def lld(target):
    return [need("ld.lld", "lld"), "-m", TOOLS[target].emulation]


def need_libc(target):
    """The folder that holds the C library and its dynamic loader."""
    found = run(*gcc(target), "-print-file-name=libc.a").strip()
    if found == "libc.a":
        pytest.skip(f"libc.a is missing: install the Debian package libc6-dev-{TOOLS[target].libc}-cross")
    return Path(found).resolve().parent


def run(*command, cwd=None, input=None):
    """What a command prints. It must succeed, and warn of nothing."""
    result = subprocess.run([*map(str, command)], cwd=cwd, input=input, capture_output=True, text=True, timeout=120)
    assert (result.returncode, result.stderr) == (0, ""), f"{command[0]} exited {result.returncode}\n{result.stderr}"
    return result.stdout


def assembled(target, assembler, text, folder):
    (folder / "a.s").write_text(text, encoding="utf-8")
    run(
        *assembler(target),
        *float_flags(target),
        "-Wno-unused-command-line-argument",
        "-c",
        "a.s",
        "-o",
        "a.o",
        cwd=folder,
    )
    return (folder / "a.o").read_bytes()


def run_with_c(target, source, *objects, compiler=gcc, libc=False, options=(), link=()):
    """Link objects (as bytes) with a C `main`, and run it. Without `libc` there is no libgcc either."""
    qemu = need(TOOLS[target].qemu, "qemu-user")
    if libc:
        need_libc(target)
    flags = ["-static"] if libc else FREESTANDING
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "main.c").write_text(source if libc else f"{source}\n{RUNTIME}")
        for index, data in enumerate(objects):
            Path(folder, f"{index}.o").write_bytes(data)
        run(*compiler(target), "-O1", "-Wno-psabi", *flags[2:], *options, "-c", "main.c", cwd=folder)
        inputs = ["main.o", *(f"{index}.o" for index in range(len(objects)))]
        run(*gcc(target), *flags, "-Wl,--fatal-warnings", *link, *inputs, "-o", "main", cwd=folder)
        return subprocess.run([qemu, "./main"], cwd=folder, capture_output=True, text=True, timeout=120)
