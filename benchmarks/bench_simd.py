"""The native examples on this CPU, beside C from gcc -O3 -march=native and beside glibc.

As gcc is told of this CPU, the examples are built for x86-64-v3.
A loop in C calls each routine through a pointer, so Python's own time is no part of a figure. The
calls start at each offset in a cache line in turn, since callers seldom align their buffers.
"""

import ctypes
import platform
import random
import struct
import subprocess
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

from measure import Row, best_times

import spasm

EXAMPLES = Path(__file__).parent.parent / "examples"
SIZES = {"100 B": 100, "1 kB": 1000, "16 kB": 16_000, "400 kB": 400_000}  # the sizes of the buffers
WORK = 500_000  # bytes in one timing, or 16 calls if that is more

C = """
#include <nmmintrin.h>
#include <stdint.h>
#include <string.h>

const void *c_memchr(const unsigned char *data, int byte, size_t size) {
    for (size_t i = 0; i < size; i++)
        if (data[i] == (unsigned char)byte) return data + i;
    return NULL;
}

float c_dot(const float *a, const float *b, size_t count) {
    float sum = 0;
    for (size_t i = 0; i < count; i++) sum += a[i] * b[i];
    return sum;
}

uint32_t c_crc32c(uint32_t start, const unsigned char *data, size_t size) {
    uint64_t crc = ~start, word;
    for (; size >= 8; data += 8, size -= 8) memcpy(&word, data, 8), crc = _mm_crc32_u64(crc, word);
    for (; size; data++, size--) crc = _mm_crc32_u8(crc, *data);
    return ~crc;
}

#define REPEAT(name, result) \\
    uint64_t repeat_##name(typeof(c_##name) *f, const void *a, const void *b, size_t size, size_t calls) { \\
        uint64_t sum = 0; \\
        for (size_t i = 0; i < calls; i++) sum += (uint64_t)result; \\
        return sum; \\
    }
REPEAT(memchr, f(a + i % 64, 0xFF, size))
REPEAT(dot, f(a + i % 16 * 4, b + i % 16 * 4, size / 4))
REPEAT(crc32c, f(0, a + i % 64, size))
"""


def compile_c(*flags: str) -> ctypes.CDLL:
    with tempfile.TemporaryDirectory() as folder:
        command = ["gcc", "-O3", "-march=native", *flags, "-fPIC", "-c", "-xc", "-", "-o", f"{folder}/peer.o"]
        subprocess.run(command, input=C, text=True, check=True)
        subprocess.run(["gcc", "-shared", "peer.o", "-o", "peer.so"], cwd=folder, check=True)
        return ctypes.CDLL(f"{folder}/peer.so")


def buffers(name: str, size: int) -> tuple[bytearray, bytearray]:
    rng = random.Random(size)
    if name == "dot":  # whole numbers add exactly in any order
        count = size // 4 + 16
        a, b = (bytearray(struct.pack(f"{count}f", *rng.choices(range(4), k=count))) for _ in range(2))
        return a, b
    data = bytearray(rng.randbytes(size + 64).replace(b"\xff", b"\0"))
    data[size - 1] = 0xFF  # what memchr looks for
    return data, data


def repeater(name: str, routine: Any) -> Any:
    """A new copy of the C loop for this routine. Where one call has several targets, the CPU favours one by chance."""
    repeat = compile_c()[f"repeat_{name}"]
    repeat.argtypes, repeat.restype = [ctypes.c_void_p] * 3 + [ctypes.c_size_t] * 2, ctypes.c_uint64
    return partial(repeat, routine)


def compare(name: str, ours: Any, peers: list[tuple[str, Any, float | None]]) -> Iterator[Row]:
    """A row for each peer, with the ratio at the size where our routine does worst."""
    repeats, times = [repeater(name, routine) for routine in [ours.address, *(peer[1] for peer in peers)]], {}
    for label, size in SIZES.items():
        a, b = ((ctypes.c_char * len(data)).from_buffer(data) for data in buffers(name, size))
        runs = [partial(repeat, a, b, size, max(WORK // size, 16)) for repeat in repeats]
        assert len({run() for run in runs}) == 1, f"{ours.__name__} and its peers disagree"
        times[label] = best_times(*runs, rounds=100)
    for n, (peer, _, most) in enumerate(peers, 1):
        ratios = {label: each[0] / each[n] for label, each in times.items()}
        detail = ", ".join(f"{label}: {ratio:.2f}" for label, ratio in ratios.items())
        yield Row(f"{ours.__name__} / {peer}", max(ratios.values()), most, detail)


def rows() -> Iterator[Row]:
    if platform.machine() != "x86_64" or not {"avx2", "fma"} <= set(Path("/proc/cpuinfo").read_text().split()):
        print("  skipped: these need an x86-64 CPU with AVX2 and FMA")
        return
    memchr, dot, crc = (
        spasm.load(spasm.build(EXAMPLES / f"{path}.py", "x86_64", cpu="x86-64-v3"))
        for path in ("simd/memchr", "simd/dot", "crc32c/crc32c")
    )
    c, loose, glibc = compile_c(), compile_c("-ffast-math"), ctypes.CDLL(None)
    # glibc takes the widest vectors that it can, so it sets a bar only for the widest of ours.
    yield from compare("memchr", memchr.memchr_avx2, [("gcc", c.c_memchr, 1), ("glibc", glibc.memchr, 1.2)])
    yield from compare("memchr", memchr.memchr_sse2, [("gcc", c.c_memchr, 1), ("glibc", glibc.memchr, None)])
    # gcc may reorder a sum of floats, as ours do, only with -ffast-math.
    yield from compare("dot", dot.dot_avx2, [("gcc", c.c_dot, 1), ("gcc -ffast-math", loose.c_dot, None)])
    yield from compare("dot", dot.dot_sse2, [("gcc", c.c_dot, 1)])
    yield from compare("crc32c", crc.crc32c, [("gcc with intrinsics", c.c_crc32c, 1)])
