"""Unicorn has neither AVX nor RISC-V V, so these run linked with C, under qemu."""

from pathlib import Path

import pytest

import spasm
from toolchain import run_with_c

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
CPUS = {"x86_64": "max", "i386": "max", "riscv64": "rv64,v=true,vlen=256", "riscv32": "rv32,v=true,vlen=128"}


@pytest.mark.parametrize(("target", "routine"), ROUTINES)
def test_against_c(target, routine, monkeypatch):
    name = routine.partition("_")[0]
    monkeypatch.setenv("QEMU_CPU", CPUS.get(target, "max"))
    source = f"#define {name.upper()} {routine}\n" + (HERE / "main.c").read_text()
    assert run_with_c(target, source, spasm.build(HERE / f"{name}.py", target).elf()).returncode == 0
