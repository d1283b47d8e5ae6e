"""Unicorn has neither AVX nor RISC-V V, so these run linked with C, under qemu."""

import shutil
import subprocess
from pathlib import Path

import pytest

import spasm

HERE = Path(__file__).parent
ROUTINES = [
    *(
        (target, f"{name}_{kind}")
        for target in ("x86_64", "i386")
        for name in ("memchr", "dot")
        for kind in ("sse2", "avx2")
    ),
    *((target, f"{name}_rvv") for target in ("riscv64", "riscv32") for name in ("memchr", "dot")),
    ("aarch64", "memchr_neon"),
    ("aarch64", "dot_neon"),
    ("armv7", "dot_neon"),
]
# Debian has no C library for riscv32, so each program brings its own start, which exits with what main returns.
RISCV_START = "call main; li a7, 93; ecall"
# The triple of gcc, its flags, the command that runs the program, and the start.
TOOLS = {
    "x86_64": ("x86_64-linux-gnu", "", "qemu-x86_64 -cpu max", "call main; mov %eax, %edi; mov $60, %eax; syscall"),
    "i386": ("i686-linux-gnu", "-msse2 -mfpmath=sse",
             "qemu-i386 -cpu max", "call main; mov %eax, %ebx; mov $1, %eax; int $0x80"),
    "aarch64": ("aarch64-linux-gnu", "", "qemu-aarch64 -cpu max", "bl main; mov x8, 93; svc 0"),
    "armv7": ("arm-linux-gnueabihf", "-march=armv7ve -mfpu=neon-vfpv4",
              "qemu-arm -cpu max", "bl main; mov r7, #1; svc 0"),
    "riscv64": ("riscv64-linux-gnu", "-mno-relax", "qemu-riscv64 -cpu rv64,v=true,vlen=256", RISCV_START),
    "riscv32": ("riscv64-linux-gnu", "-mno-relax -march=rv32gc -mabi=ilp32d",
                "qemu-riscv32 -cpu rv32,v=true,vlen=128", RISCV_START),
}  # fmt: skip
FLAGS = "-O1 -static -nostdlib -ffreestanding -fno-stack-protector -Wa,--noexecstack -Wl,--fatal-warnings"


@pytest.mark.parametrize(("target", "routine"), ROUTINES)
def test_against_c(target, routine, tmp_path):
    triple, flags, qemu, start = TOOLS[target]
    for program, package in (f"{triple}-gcc", f"gcc-{triple.replace('_', '-')}"), (qemu.split()[0], "qemu-user"):
        if not shutil.which(program):
            pytest.skip(f"{program} is missing: install the Debian package {package}")
    name = routine.partition("_")[0]
    (tmp_path / "routine.o").write_bytes(spasm.build(HERE / f"{name}.py", target).elf())
    (tmp_path / "start.s").write_text(f".globl _start; _start: {start}\n")
    gcc = f"{triple}-gcc {FLAGS} {flags} -Werror -D{name.upper()}={routine} start.s routine.o -o main"
    subprocess.run([*gcc.split(), HERE / "main.c"], cwd=tmp_path, check=True, timeout=120)
    assert subprocess.run([*qemu.split(), "./main"], cwd=tmp_path, timeout=120).returncode == 0
