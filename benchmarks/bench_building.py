"""How long a build takes: beside PeachPy, beside itself at a tenth of the size, and beside gcc with qemu.

Every build is a new process. Times are the CPU's, children included, and the least of a few rounds.
"""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from measure import Row

SPASM = str(Path(sys.executable).with_name("spasm"))
PEACHPY = ["/usr/bin/python3", "-m", "peachpy.x86_64", "-mabi=sysv", "-mimage-format=elf", "-o", "peer.o"]
CROSS = ["x86_64", "aarch64", "riscv64"]

# A row is one statement as a portable operation, as a native instruction, and in PeachPy. No literal `k` repeats.
INSTRUCTIONS = [
    ("B.add(a, k)", "B.op.add(a, k)", "ADD(a, k)"),
    ("B.xor(a, b)", "B.op.xor(a, b)", "XOR(a, b)"),
    ("B.xor(b, k)", "B.op.xor(b, k)", "XOR(b, k)"),
    ("B.mul(a, b)", "B.op.imul(a, b)", "IMUL(a, b)"),
    ("B.or_(a, k)", "B.op.or_(a, k)", "OR(a, k)"),
    ("B.add(b, p[n % 16])", "B.op.add(b, p[n % 16])", "ADD(b, [p + n % 16 * 8])"),
    ("B.sub(b, k)", "B.op.sub(b, k)", "SUB(b, k)"),
    ("B.rol(a, n % 63 + 1)", "B.op.rol(a, n % 63 + 1)", "ROL(a, n % 63 + 1)"),
    ("B.and_(a, k)", "B.op.and_(a, k)", "AND(a, k)"),
    ("B.mv(p[n % 16], a)", "B.op.mov(p[n % 16], a)", "MOV([p + n % 16 * 8], a)"),
]
PORTABLE, NATIVE, PEER = (("\n" + " " * 12).join(column) for column in zip(*INSTRUCTIONS, strict=True))

OUR_FUNCTIONS = """
import spasm
from spasm import ptr, sig, u64
B = spasm.require()
for f in range({functions}):
    with B.fn(f"f{{f}}", sig(u64, p=ptr(u64))) as (p,):
        a, b = B.var(u64, 1), B.var(u64, 2)
        for n in range({turns}):
            k = 1000 + f * {turns} + n
            {body}
        B.ret(a)
"""
PEER_FUNCTIONS = """
from peachpy import *
from peachpy.x86_64 import *
for f in range({functions}):
    argument = Argument(ptr(uint64_t), name="p")
    with Function(f"f{{f}}", (argument,), uint64_t):
        p, a, b = (GeneralPurposeRegister64() for _ in range(3))
        LOAD.ARGUMENT(p, argument)
        MOV(a, 1)
        MOV(b, 2)
        for n in range({turns}):
            k = 1000 + f * {turns} + n
            {body}
        RETURN(a)
"""
BLOCKS = """
import spasm
from spasm import ptr, sig, u64
B = spasm.require()
with B.fn("f", sig(u64, p=ptr(u64))) as (p,):
    values = [B.var(u64, p[n % 16]) for n in range({size})]  # all live at once
    total = B.var(u64, 0)
    for n, value in enumerate(values):
        with B.if_(value > n):
            B.add(total, value)
    B.ret(total)
"""
OUR_ROUTINE = """
import spasm
from spasm import sig, u64
B = spasm.require()
with B.fn("squares", sig(u64, n=u64)) as (n,):
    total, i, square = B.var(u64, 0), B.var(u64), B.var(u64)
    with B.for_(i, 0, n):
        B.mul(square, i, i)
        B.add(total, square)
    B.ret(total)
"""
OUR_RUN = """
import sys, spasm
for target in sys.argv[2:]:
    print(spasm.Machine(spasm.build(sys.argv[1], target)).call("squares", 100))
"""
C_ROUTINE = """
#include <stdio.h>
#include <stdlib.h>
unsigned long squares(unsigned long n) {
    unsigned long total = 0;
    for (unsigned long i = 0; i < n; i++) total += i * i;
    return total;
}
int main(int argc, char **argv) { printf("%lu\\n", squares(atol(argv[1]))); }
"""


class Cost(NamedTuple):
    seconds: float
    megabytes: float


def cost(folder: Path, commands: list[list[str]], answer: str) -> Cost:
    """The cost of running these commands one after another. Each run of a routine must print `answer`."""
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONDONTWRITEBYTECODE"}
    seconds, kilobytes, printed = 0.0, 0, ""
    for command in commands:
        with subprocess.Popen(command, cwd=folder, env=environment, stdout=subprocess.PIPE, text=True) as process:
            printed += process.stdout.read()
            _, status, usage = os.wait4(process.pid, 0)
        if status:
            raise SystemExit(f"{' '.join(command)} failed")
        seconds, kilobytes = seconds + usage.ru_utime + usage.ru_stime, max(kilobytes, usage.ru_maxrss)
    if answer and printed.count(answer) != len(CROSS):
        raise SystemExit(f"expected {answer} from each target, not {printed!r}")
    return Cost(seconds, kilobytes / 1024)


def least(folder: Path, *jobs: list[list[str]], rounds: int, answer: str = "") -> list[Cost]:
    """The least cost of each job. The jobs take turns, so that a busy machine slows them alike."""
    turns = [[cost(folder, job, answer) for job in jobs] for _ in range(rounds)]
    return [min(costs) for costs in zip(*turns, strict=True)]


def written(folder: Path, name: str, text: str) -> str:
    (folder / name).write_text(text)
    return name


def build(script: str) -> list[list[str]]:
    return [[SPASM, "build", script, "-t", "x86_64", "-o", "ours.o"]]


def functions(template: str, body: str, count: int, instructions: int) -> str:
    body = body.replace(", k)", ", (k := k + 100_003))")
    return template.format(functions=count, turns=instructions // len(INSTRUCTIONS), body=body)


def compared(what: str, ours: Cost, peer: Cost, most: float) -> Row:
    return Row(what, ours.seconds / peer.seconds, most, f"{ours.seconds * 1e3:.0f} ms, {peer.seconds * 1e3:.0f} ms")


def beside_peachpy(folder: Path, what: str, count: int, instructions: int, most: float, rounds: int) -> Iterator[Row]:
    portable = written(folder, "portable.py", functions(OUR_FUNCTIONS, PORTABLE, count, instructions))
    native = written(folder, "native.py", functions(OUR_FUNCTIONS, NATIVE, count, instructions))
    peer = written(folder, "peer.py", functions(PEER_FUNCTIONS, PEER, count, instructions))
    costs = least(folder, build(portable), build(native), [[*PEACHPY, peer]], rounds=rounds)
    yield compared(f"{what}, portable / PeachPy", costs[0], costs[2], most)
    yield compared(f"{what}, native / PeachPy", costs[1], costs[2], most)


def scaling(folder: Path, what: str, whole: str, tenth: str) -> Iterator[Row]:
    (big,) = least(folder, build(written(folder, "big.py", whole)), rounds=1)
    (small,) = least(folder, build(written(folder, "small.py", tenth)), rounds=3)  # a slow run would flatter the ratio
    yield compared(f"{what} / a tenth, time", big, small, 12)
    sizes = f"{big.megabytes:.0f} MB, {small.megabytes:.0f} MB"
    yield Row(f"{what} / a tenth, memory", big.megabytes / small.megabytes, 12, sizes)
    yield Row(f"{what} / 500 MB", big.megabytes / 500, 1)


def build_and_run(folder: Path) -> Row:
    script, source = written(folder, "routine.py", OUR_ROUTINE), written(folder, "routine.c", C_ROUTINE)
    ours = [[sys.executable, "-c", OUR_RUN, script, *CROSS]]
    peer = []
    for name in CROSS:
        peer += [[f"{name}-linux-gnu-gcc", "-O2", "-static", source, "-o", name], [f"qemu-{name}", name, "100"]]
    costs = least(folder, ours, peer, rounds=3, answer=str(sum(i * i for i in range(100))))
    return compared("build and run on three targets / gcc and qemu", *costs, 2)


def rows() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        yield from beside_peachpy(folder, "100 functions of 100", 100, 100, most=0.2, rounds=3)
        yield from beside_peachpy(folder, "a small file", 1, 20, most=2, rounds=5)
        yield build_and_run(folder)
        straight = (functions(OUR_FUNCTIONS, PORTABLE, 1, size) for size in (100_000, 10_000))
        yield from scaling(folder, "100,000 instructions", *straight)
        yield from scaling(folder, "10,000 blocks and variables", BLOCKS.format(size=10_000), BLOCKS.format(size=1_000))
