"""Portable code against gcc's: time on x86-64, and instructions executed on the other targets.

`python benchmarks/bench_code.py TARGET [KERNEL...]` runs one target. With kernels named, it also shows
SPASM's code and gcc's.
"""

import copy
import random
import subprocess
import sys
import tempfile
import time
from array import array
from collections.abc import Callable, Iterator
from math import isqrt
from pathlib import Path
from statistics import geometric_mean
from typing import Any

from measure import Row

import spasm

HERE = Path(__file__).parent
SCRIPTS = [HERE / "kernels.py", HERE / "kernels_more.py", HERE.parent / "examples/bignum/bignum.py"]
# Each gcc is given the CPU that SPASM builds for, and makes position-independent code where SPASM does.
GCC = {
    "x86_64": "x86_64-linux-gnu-gcc",
    "i386": "i686-linux-gnu-gcc -msse2 -mfpmath=sse",
    "aarch64": "aarch64-linux-gnu-gcc",
    "armv7": "arm-linux-gnueabihf-gcc -marm -march=armv7ve -mfpu=neon-vfpv4",
    "armv7m": "arm-linux-gnueabihf-gcc -mcpu=cortex-m4 -mthumb -mfloat-abi=soft -fno-pie",
    "riscv64": "riscv64-linux-gnu-gcc",
    "riscv32": "riscv64-linux-gnu-gcc -march=rv32gc -mabi=ilp32d",
}
# To do the same work as SPASM's code, the C must round each product, and set no errno in a square root.
FLAGS = "-O2 -fno-tree-vectorize -fno-stack-protector -ffreestanding -ffp-contract=off -fno-math-errno"
TIMED, COUNTED = 200_000, 600  # roughly how often an inner loop turns, when it is timed and when it is counted
ROUNDS = 60  # how often each kernel is timed
# while (slots[0] += slots[2]) slots[1] = (slots[1] * slots[1] + 7) ^ slots[0], with a swap on the way
BYTECODE = bytes([6, 1, 4, 2, 0, 7, 1, 6, 0, 5, 3, 7, 1, 6, 0, 6, 2, 1, 4, 7, 0, 8, 0, 6, 1, 9])


def numbers(code: str, count: int, low: int = 0, high: int = 1 << 32) -> "array[int]":
    return array(code, random.choices(range(low, high), k=count))


def zeros(code: str, count: int) -> "array[int]":
    return array(code, [0]) * count


def letters(count: int) -> bytes:
    return bytes(random.choices(b"etaoinshrdluETA,.   \n", k=count))


ARGUMENTS: dict[str, Callable[[int], tuple[Any, ...]]] = {
    "fnv1a": lambda n: (random.randbytes(n), n),
    "murmur3": lambda n: (numbers("I", n), n, 1),
    "crc32": lambda n: (numbers("I", 256), random.randbytes(n), n),
    "insertion_sort": lambda n: (numbers("i", isqrt(4 * n), -9999, 9999), isqrt(4 * n)),
    "quicksort": lambda n: (numbers("i", n // 8, -(1 << 30), 1 << 30), 0, n // 8 - 1),
    "search": lambda n: (array("I", sorted(numbers("I", 1000))), 1000, numbers("I", n // 10), n // 10),
    "matmul": lambda n: (zeros("I", (m := round(n ** (1 / 3))) ** 2), numbers("I", m * m), numbers("I", m * m), m),
    "chacha20": lambda n: (zeros("I", n // 200 * 16), numbers("I", 16), n // 200),
    "base64": lambda n: (bytearray(n // 4 * 4), random.randbytes(n // 4 * 3), n // 4, random.randbytes(64)),
    "histogram": lambda n: (zeros("I", 256), random.randbytes(n), n),
    "interpret": lambda n: (BYTECODE, array("I", [n // 16, 3, 0xFFFFFFFF])),
    "fir": lambda n: (
        zeros("h", n // 24),
        numbers("h", n // 24 + 24, -30000, 30000),
        n // 24,
        numbers("h", 24, -999, 999),
    ),
    "decimal": lambda n: (bytearray(n), numbers("I", n // 10), n // 10),
    "advance": lambda n: (bytearray(numbers("i", n // 2 * 3, -999, 999)), n // 2, 3),
    "bn_mul_long": lambda n: (
        zeros("I", 2 * (m := isqrt(n // 2))),
        numbers("I", m, 0, 10**9),
        m,
        numbers("I", m, 0, 10**9),
        m,
    ),
    "sift": lambda n: (numbers("I", n // 2 + 1), n // 2),
    "distance": lambda n: (letters(m := isqrt(n)), m, letters(m), m, zeros("H", m)),
    "schedule": lambda n: (numbers("I", n), n),
    "words": lambda n: (bytearray(letters(n)), n),
    "dot": lambda n: (numbers("f", n, -99, 99), numbers("f", n, -99, 99), n),
    "smooth": lambda n: (zeros("f", n), numbers("f", n + 1, -99, 99), n),
    "attract": lambda n: (bytearray(numbers("d", 5 * (m := isqrt(n // 2)), 1, 999)), m, 0.125),
}


def arguments(name: str, size: int) -> tuple[Any, ...]:
    random.seed(name)
    return ARGUMENTS[name](size)


def output(*command: object) -> str:
    return subprocess.run([*map(str, command)], check=True, stdout=subprocess.PIPE, text=True).stdout


def same(name: str, outcomes: list[Any]) -> None:
    if outcomes[0] != outcomes[1]:
        raise SystemExit(f"{name} differs from its C twin")


def times(name: str, libraries: list[Any]) -> list[float]:
    """The kernel's shortest time in each library. The two take turns on the same buffers, refilled off the clock."""
    fresh, args = arguments(name, TIMED), arguments(name, TIMED)
    best, outcomes = [float("inf")] * 2, []
    for turn in range(2 * ROUNDS):
        function = getattr(libraries[turn % 2], name)
        for buffer, contents in zip(args, fresh, strict=True):
            if isinstance(buffer, array | bytearray):
                buffer[:] = contents
        start = time.perf_counter()
        result = function(*args)
        best[turn % 2] = min(best[turn % 2], time.perf_counter() - start)
        if turn < 2:
            outcomes.append((result, copy.deepcopy(args)))
    same(name, outcomes)
    return best


def counts(name: str, machines: list[Any]) -> list[float]:
    twins = [arguments(name, COUNTED) for _ in machines]
    same(name, [(machine.call(name, *args), args) for machine, args in zip(machines, twins, strict=True)])
    return [machine.count(name, *arguments(name, COUNTED)) for machine in machines]


def part(target: str, shown: tuple[str, ...] = ()) -> Iterator[Row]:
    """A row for each kernel, and then their means."""
    objects = [spasm.build(script, target) for script in SCRIPTS]
    homes = {name: obj for obj in objects for name in ARGUMENTS if name in obj._contents.lines}
    signatures: dict[str, Any] = {name: obj._contents.symbols[name].type for name, obj in homes.items()}
    gcc, timed = [*GCC[target].split(), *FLAGS.split()], target == "x86_64"
    with tempfile.TemporaryDirectory() as folder:
        peer = Path(folder, "kernels.o")
        output(*gcc, "-c", HERE / "kernels.c", "-o", peer)
        table = [line.split() for line in output(gcc[0].removesuffix("gcc") + "nm", "-S", peer).splitlines()]
        sizes = {line[3]: int(line[1], 16) for line in table if len(line) == 4}
        for name in shown:
            print(homes[name].listing(name))
            print(output(gcc[0].removesuffix("gcc") + "objdump", "--no-show-raw-insn", f"--disassemble={name}", peer))
        if timed:
            pair = [spasm.load(*objects), spasm.load(peer, signatures=signatures)]
        else:
            pair = [spasm.Machine(*objects), spasm.Machine(peer, signatures=signatures, target=target)]
    speeds, bulks = [], []
    for name in shown or filter(homes.get, ARGUMENTS):  # a CPU without floats lacks some kernels
        ours, theirs = times(name, pair) if timed else counts(name, pair)
        size = homes[name]._contents.symbols[name].size
        speeds.append(ours / theirs)
        bulks.append(size / sizes[name])
        cost = f"{ours * 1e6:.0f} / {theirs * 1e6:.0f} µs" if timed else f"{ours} / {theirs} instructions"
        yield Row(f"{target} {name}", speeds[-1], 1.25 if timed else None, f"{cost}, {size} / {sizes[name]} bytes")
    what, most = ("time", 1.05) if timed else ("instructions", 1.10)
    yield Row(f"{target} {what}, geometric mean", geometric_mean(speeds), most)
    yield Row(f"{target} code size, geometric mean", geometric_mean(bulks), None)


def rows() -> Iterator[Row]:
    for target in GCC:
        yield from part(target)


if __name__ == "__main__":
    chosen = part(sys.argv[1], tuple(sys.argv[2:])) if sys.argv[1:] else rows()
    for row in chosen:
        print(f"{row.what:<40} {row.ratio:6.2f}  {row.detail}".rstrip(), flush=True)
