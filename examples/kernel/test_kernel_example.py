"""The kernel boots under QEMU on every machine. Its lock and its context switch also run alone, in `Machine`."""

import functools
import shutil
import subprocess
import zlib
from pathlib import Path

import pytest
from boot import BOARDS, build, qemu

import spasm
from spasm import aligned, array, ptr, sig, u8, u32, usize, void

HERE = Path(__file__).parent
PACKAGES = {
    "riscv64": ("qemu-system-misc", "gcc-riscv64-linux-gnu"),
    "aarch64": ("qemu-system-arm", "gcc-aarch64-linux-gnu"),
    "armv7m": ("qemu-system-arm", "gcc-arm-linux-gnueabihf"),
    "i386": ("qemu-system-x86", "gcc-i686-linux-gnu"),
}
CALLEE_SAVED = {
    "riscv64": [f"S{n}" for n in range(12)],
    "aarch64": [f"X{n}" for n in range(19, 29)],
    "armv7m": [f"R{n}" for n in range(4, 12)],
    "i386": ["BX", "SI", "DI", "BP"],
}
COUNTING = [*(f"count {n}" for n in range(1, 7)), "2 tasks counted to 6", "power off"]
# Time is counted in instructions, so that each tick comes at the same place in every run.
VIRTUAL_TIME = ["-icount", "shift=4,sleep=off"]

pytestmark = pytest.mark.parametrize("target", BOARDS)


def need(program, package):
    if not shutil.which(program):
        pytest.skip(f"{program} is missing: install the Debian package {package}")


def boot(target, image, folder, *flags):
    """The lines that an image prints before it powers off. QEMU's RAM would start as zeros, so .bss gets junk."""
    binary, junk = folder / "kernel.bin", b"\xa5" * 0x4000
    command = qemu(target, binary)
    need(command[0], PACKAGES[target][0])
    if target == "armv7m":
        binary.write_bytes(image.binary())
        (folder / "junk").write_bytes(junk)
        command += ["-device", "loader,file=junk,addr=0x20000000"]
    else:
        binary.write_bytes(image.binary() + junk)
    result = subprocess.run([*command, *flags], cwd=folder, stdin=subprocess.DEVNULL, capture_output=True, timeout=60)
    assert result.returncode == 0, result.stderr
    return result.stdout.decode().splitlines()


def edited(target, folder, old, new):
    """The image of a kernel.py with one change."""
    copy = shutil.copytree(HERE, folder / "source", ignore=shutil.ignore_patterns("build", "__pycache__"))
    text = (copy / "kernel.py").read_text()
    assert text.count(old) == 1
    (copy / "kernel.py").write_text(text.replace(old, new))
    return build(target, folder, with_c=False, script=copy / "kernel.py")


def test_it_boots_with_no_compiler(target, tmp_path):
    lines = boot(target, build(target, tmp_path, with_c=False), tmp_path)
    assert lines == [f"SPASM kernel on {target}", "built without C", *COUNTING]


def test_it_calls_c(target, tmp_path):
    need(BOARDS[target].gcc, PACKAGES[target][1])
    lines = boot(target, build(target, tmp_path, with_c=True), tmp_path, *VIRTUAL_TIME)
    assert lines == [f"SPASM kernel on {target}", f"checksum from C: {zlib.adler32(b'Wikipedia')}", *COUNTING]


def test_without_the_lock_half_the_counts_are_lost(target, tmp_path):
    image = edited(target, tmp_path, 'B.call("acquire", B.addr(lock))', "pass")
    assert boot(target, image, tmp_path, *VIRTUAL_TIME)[-2:] == ["2 tasks counted to 3", "power off"]


def test_an_exception_is_a_panic(target, tmp_path):
    image = edited(target, tmp_path, 'B.call("sleep")', "with B.if_(seen == 0): B.trap()")
    assert boot(target, image, tmp_path, *VIRTUAL_TIME)[2:] == ["panic in task 1", "power off"]


# Each worker waits for a tick with values of its own, in more variables than the CPU has registers.
FILL_THE_REGISTERS = """from tasks import ticks
    values, then = [B.var(usize) for _ in range(32)], B.var(u32, ticks)
    for n, value in enumerate(values):
        B.add(value, current, 16 * n)
    with B.while_(ticks == then):
        B.pause()
    for n, value in enumerate(values):
        B.sub(value, current)
        with B.if_(value != 16 * n):
            B.trap()
    """


def test_an_interrupt_changes_no_register(target, tmp_path):
    first_line = "done = B.var(u32)"
    image = edited(target, tmp_path, first_line, FILL_THE_REGISTERS + first_line)
    assert boot(target, image, tmp_path, *VIRTUAL_TIME)[2:] == COUNTING


@functools.cache
def kernel(target):
    return spasm.build(HERE / "kernel.py", target, **BOARDS[target].options)


def test_the_lock_admits_one_at_a_time(target):
    m, lock = spasm.Machine(kernel(target)), {"held": 0}
    for _ in range(2):
        m.call("acquire", lock)
        assert lock == {"held": 1}
        with pytest.raises(spasm.Fault, match="budget"):
            m.call("acquire", lock, budget=1000)
        m.call("release", lock)
        assert lock == {"held": 0}


def coroutines(B):
    """`take_turns(n)` switches to `other` and back n times. Each side logs what its registers then hold."""
    names = CALLEE_SAVED[B.target.name]
    first, second = (B.addr(B.data(name, array(usize, 16))) for name in ["first", "second"])
    stack = B.data("stack", aligned(array(u8, 1024), 16))
    switch = B.extern("switch", sig(void, old=ptr(void), new=ptr(void)))
    prepare = B.extern("prepare", sig(void, context=ptr(void), top=ptr(void), start=ptr(void)))
    log = B.extern("log", sig(void, value=usize))

    def take_a_turn(mark, old, new):
        for n, name in enumerate(names):
            B.mv(getattr(B, name), mark + n)
        B.call(switch, old, new)
        for name in names:
            B.call(log, getattr(B, name))

    with B.fn("other", sig(void)), B.loop():
        take_a_turn(200, second, first)
    with B.fn("take_turns", sig(void, n=u32)) as (n,):
        B.call(prepare, second, B.addr(stack[1024]), B.addr("other"))
        with B.for_(B.var(u32), 0, n):
            take_a_turn(100, first, second)


def test_each_context_keeps_its_registers(target):
    log = []
    harness = spasm.build(coroutines, target, **BOARDS[target].options)
    spasm.Machine(kernel(target), harness, stubs={"log": log.append}).call("take_turns", 3)
    ours, theirs = ([mark + n for n in range(len(CALLEE_SAVED[target]))] for mark in (100, 200))
    assert log == ours + theirs + ours + theirs + ours
