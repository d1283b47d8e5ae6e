"""`Machine`, with all its checks, beside the same bytes on a bare unicorn.

The bare one has no hooks and no instruction count, so it would never stop an endless loop. What it
takes when given `count=`, as `Machine` is for its budget, is shown beside each figure.
"""

import importlib
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import unicorn
from measure import Row, best_times

import spasm
from spasm import array, const, ptr, sig, u32, u64, usize

# Unicorn's names for the CPU and its mode, and for the result, the link and the arguments.
CPUS = {
    "x86_64": ("X86", "64", "RAX", None, ["RDI", "RSI", "RDX"]),
    "aarch64": ("ARM64", "ARM", "X0", "LR", ["X0", "X1", "X2"]),
    "riscv64": ("RISCV", "RISCV64", "A0", "RA", ["A0", "A1", "A2"]),
}
CODE, EXIT, STACK, SOURCE, SUMS = 0x10000, 0x20000, 0x30800, 0x100000, 0x200000
BUDGET = 10_000_000
CALLS = 20
WORDS = 50_000


def small(B: Any) -> None:
    with B.fn("f", sig(u64, a=u64, b=u64)) as (a, b):
        B.add(a, b)
        B.xor(a, 5)
        B.ret(a)


def summing(stores: bool, B: Any) -> None:
    with B.fn("f", sig(u32, sums=ptr(u32), source=ptr(const(u32)), count=usize)) as (sums, source, count):
        total, i = B.var(u32, 0), B.var(usize)
        with B.for_(i, 0, count):
            B.add(total, source[i])
            if stores:
                B.mv(sums[i], total)
        B.ret(total)


def bare(obj: Any, target: str, count: int, source: bytes = b"") -> Callable[..., int]:
    arch, mode, result_name, link_name, param_names = CPUS[target]
    constants = importlib.import_module(f"unicorn.{arch.lower()}_const")

    def number(name: str) -> int:
        return int(getattr(constants, f"UC_{arch}_REG_{name}"))

    result, params = number(result_name), [number(name) for name in param_names]
    sp, link = number("SP" if link_name else "RSP"), link_name and number(link_name)
    uc = unicorn.Uc(getattr(unicorn, f"UC_ARCH_{arch}"), getattr(unicorn, f"UC_MODE_{mode}"))
    for address, size in [(CODE, 0x1000), (EXIT, 0x1000), (STACK & -0x1000, 0x1000), (SOURCE, 0x200000)]:
        uc.mem_map(address, size)
    uc.mem_write(CODE, spasm.link(obj, entry="f", base=CODE).binary())
    uc.mem_write(STACK, EXIT.to_bytes(8, "little"))
    uc.mem_write(SOURCE, source)

    def call(*args: int) -> int:
        for register, value in zip(params, args):  # noqa: B905, since strict= is slow
            uc.reg_write(register, value)
        uc.reg_write(sp, STACK)
        if link:
            uc.reg_write(link, EXIT)
        uc.emu_start(CODE, EXIT, count=count)
        return int(uc.reg_read(result))

    return call


def compare(what: str, most: float, runs: list[Callable[[], int]], expected: int, calls: int) -> Row:
    """`runs` make the same call in `Machine`, in a bare unicorn, and in a bare unicorn that counts instructions."""
    assert [run() & 0xFFFFFFFF for run in runs] == [expected] * 3

    def repeat(run: Callable[[], int]) -> None:
        for _ in range(calls):
            run()

    times = best_times(*(partial(repeat, run) for run in runs), rounds=40 if calls == 1 else 1500)
    ours, peer, counted = (1e6 * time / calls for time in times)
    detail = f"{ours:.1f} µs, bare {peer:.1f}; {ours / counted:.2f} times bare with count=, {counted:.1f}"
    return Row(what, ours / peer, most, detail)


def small_call(target: str) -> Row:
    obj = spasm.build(small, target)
    calls = [partial(spasm.Machine(obj).call, "f"), bare(obj, target, 0), bare(obj, target, BUDGET)]
    return compare(f"a small call, {target}", 4, [partial(call, 30, 12) for call in calls], 42 ^ 5, CALLS)


def memory_loop(target: str, stores: bool) -> Row:
    """Unicorn's stores are so slow that they hide the cost of the checks, so loads alone are measured too."""
    obj = spasm.build(partial(summing, stores), target)
    machine, source = spasm.Machine(obj), b"".join(n.to_bytes(4, "little") for n in range(WORDS))
    runs: list[Callable[[], int]] = [partial(machine.call, "f", machine.new(array(u32, WORDS)), source, WORDS)]
    runs += [partial(bare(obj, target, count, source), SUMS, SOURCE, WORDS) for count in (0, BUDGET)]
    return compare(f"a loop of loads{' and stores' * stores}, {target}", 3, runs, sum(range(WORDS)), 1)


def rows() -> Iterator[Row]:
    yield from map(small_call, CPUS)
    yield from (memory_loop(target, stores) for stores in (True, False) for target in CPUS)
