"""Running on this CPU: Machine's native engine, and spasm.load."""

import array as arrays
import ctypes
import gc
import os
import platform
import random
import select
import shutil
import signal
import subprocess
import sys
import threading
from pathlib import Path

import pytest

import spasm
from host_functions import common, native, with_syscalls
from spasm import array, const, f64, i32, ptr, sig, u8, u32, u64, usize, variadic, void
from toolchain import ROOT

pytestmark = [
    pytest.mark.skipif(platform.machine() != "x86_64", reason="this CPU lacks x86-64"),
    pytest.mark.skipif(sys.platform != "linux", reason="needs Linux"),
]


def here():
    return f"test_native_engine.py:{sys._getframe(1).f_lineno}"


@pytest.fixture(scope="module")
def obj():
    return spasm.build(common, "x86_64")


def gcc(folder, language, source):
    if not shutil.which("gcc"):
        pytest.skip("needs gcc")
    subprocess.run(["gcc", "-c", "-x", language, "-", "-o", folder / "f.o"], input=source, text=True, check=True)
    return folder / "f.o"


def caller(obj, way):
    if way == "native":
        return native(obj).call
    library = spasm.load(obj)
    return lambda name, *args: getattr(library, name)(*args)


both_ways = pytest.mark.parametrize("way", ["native", "load"])


@both_ways
def test_every_form_of_argument(obj, way):
    call = caller(obj, way)
    assert [call("bump"), call("bump")] == [6, 7]
    assert call("get", b"abc", 2) == 99
    assert call("total", {"value": 1, "next": {"value": -3, "next": None}}) == -2
    numbers = [*range(-4, 4), *(n / 4 for n in range(10))]
    assert call("many", *numbers) == sum(number * 2**n for n, number in enumerate(reversed(numbers)))
    assert call("mixed", {"x": 1.5, "low": 5, "high": 300}) == {"x": 2.5, "low": 5, "high": 301}
    assert call("big", {"words": [1, 2, 3, 4, 5]}) == {"words": [1, 2, 3, 4, -5]}
    assert call("second", 2, 9, 2.5) == 2.5
    assert call("apply", lambda x: 3 * x, -2) == -18
    assert call("in_registers", 10, 3) == 7
    for buffer in [0, 0, 0], bytearray(3), arrays.array("B", bytes(3)):
        call("put", buffer, 1)
        assert list(buffer) == [0, 7, 0]


@both_ways
def test_mistakes(obj, way):
    call = caller(obj, way)
    for args, words in [((b"a",), "'i' is missing"), ((b"a", 1 << 63), "'i'.*fit"), (("a", 0), "'p' must be")]:
        with pytest.raises(spasm.Error, match=words):
            call("get", *args)
    with pytest.raises(spasm.Error, match="did you mean 'bump'"):
        call("bumb")
    with pytest.raises(ZeroDivisionError):
        call("apply", lambda x: 1 // x, 0)
    assert call("apply", abs, -1) == 1
    with pytest.raises(spasm.Error, match="this CPU, which is x86_64, but the object is for aarch64"):
        caller(spasm.require("aarch64").finish(), way)


@both_ways
@pytest.mark.parametrize(("feature", "view", "lanes"), [("avx2", "ymm", 8), ("avx512f", "zmm", 16)])
def test_wide_vectors(way, feature, view, lanes):
    if feature not in Path("/proc/cpuinfo").read_text().split():
        pytest.skip(f"this CPU lacks {feature}")
    B = spasm.require("x86_64")
    with B.fn("add", sig(void, out=ptr(u32), a=ptr(const(u32)), b=ptr(const(u32)))) as pointers:
        kind = spasm.vec(u32, lanes)
        a, b, total = B.var(kind, B.at(kind, pointers[1])), B.var(kind, B.at(kind, pointers[2])), B.var(kind)
        B.op.vpaddd(total, a, b)
        B.mv(B.at(kind, pointers[0]), total)
    obj, rng = B.finish(), random.Random(lanes)
    assert f"vpaddd {view}" in obj.listing()
    a, b, out = ([rng.getrandbits(32) for _ in range(lanes)] for _ in range(3))
    caller(obj, way)("add", out, a, b)
    assert out == [(x + y) % 2**32 for x, y in zip(a, b, strict=True)]


# The native engine


def test_bad_accesses(obj):
    m = native(obj)
    for name, args, words in [
        ("get", (None, 0), "read .*null pointer"),
        ("get", (bytes(32), 32), "read .*past the end of get's parameter 'p'"),
        ("get", (1 << 63, 0), "not canonical"),
        ("put", (bytearray(32), 32), "write .*past the end"),
        ("put", (bytearray(5), 5), "write .*1 byte past the end"),
        ("put", (bytearray(5), -1), "write .*1 byte before the start"),
    ]:
        with pytest.raises(spasm.Fault, match=words):
            m.call(name, *args)
        assert m.call("get", b"abc", 1) == 98


@pytest.mark.parametrize(
    ("text", "words"),
    [("ud2", "trap"), ("int3", "breakpoint"), ("div rdi", "division"), ("mov byte ptr [rsi], 1", "write .*const")],
)
def test_a_crash_names_its_line_and_registers(text, words):
    B = spasm.require("x86_64")
    with B.fn("crash", sig(void, zero=u64, p=ptr(const(u8)))):
        B.asm("mov rax, 0x1234abcd\nxor edx, edx")
        line = B.asm(text) or here()
    with pytest.raises(spasm.Fault, match=f"(?s){line}.*{words}.*1234abcd"):
        native(B.finish()).call("crash", 0, b"const")


@pytest.mark.parametrize(("text", "words"), [("xor ebx, ebx", "rbx"), ("std", "direction"), ("fld1", "x87")])
def test_the_register_checks(text, words, tmp_path):
    file = gcc(tmp_path, "assembler", f".intel_syntax noprefix; .globl bad, good; bad: {text}; good: ret\n")
    m = native(file, signatures={"bad": sig(void), "good": sig(void)})
    with pytest.raises(spasm.Fault, match=words):
        m.call("bad")
    assert m.call("good") is None


def test_crowded_buffers(obj):
    node = None
    for value in range(4200):
        node = {"value": value, "next": node}
    assert native(obj).call("total", node) == sum(range(4200))


def test_an_endless_loop_and_an_endless_recursion(obj):
    m = native(obj)
    assert m.call("bump") == 6
    with pytest.raises(spasm.Fault, match=r"host_functions.py:\d+.*budget"):
        m.call("spin", 1, budget=1000)
    assert (m.call("spin", 4), m.call("bump")) == (7, 7)

    B = spasm.require("x86_64")
    with B.fn("deep", sig(void)):
        B.call("deep")
    with pytest.raises(spasm.Fault, match="overflows the stack"):
        native(B.finish()).call("deep")


def test_stubs_and_handles():
    B = spasm.require("x86_64")
    log = B.extern("log", sig(f64, text=ptr(const(u8)), x=f64))
    with B.fn("run", sig(f64)):
        B.ret(B.call(log, b"hello", 1.5))
    common(B)
    obj = B.finish()
    m = native(obj, stubs={"log": lambda text, x: x + m.read(text, 5).index(b"o")})
    assert m.call("run") == 5.5
    buffer = m.new(array(u8, 3), [1, 2, 3])
    m.call("put", buffer, 2)
    m.call("put", buffer, 0)
    assert list(buffer.value) == [7, 2, 7]
    with pytest.raises(spasm.Fault, match="'log', which has no stub"):
        native(obj).call("run")


GETPID, EXIT = 39, 231


def test_the_child_is_replaced_when_it_ends_and_ends_with_its_machine():
    m = native(with_syscalls)
    first = m.call("system", GETPID)
    assert first == m.call("system", GETPID) != os.getpid()
    with pytest.raises(spasm.Fault, match="ended its process"):
        m.call("system", EXIT)
    thread = threading.Thread(target=m.call, args=["bump"])
    thread.start()
    thread.join()
    assert m.call("bump") == 7
    last = m.call("system", GETPID)
    del m, thread
    gc.collect()  # a Fault's traceback holds it too
    assert not Path(f"/proc/{first}").exists() and not Path(f"/proc/{last}").exists()


def test_a_spinning_child_ends_with_a_killed_parent():
    code = """if True:
        from host_functions import native, with_syscalls
        m = native(with_syscalls)
        m.call("apply", lambda x: print(m._runner.cpu.child.pid, flush=True) or 0, 0)
        m.call("spin", 1, budget=10**9)"""
    support = ROOT / "tests/support"  # `python -c` imports from its working directory
    with subprocess.Popen([sys.executable, "-c", code], cwd=support, stdout=subprocess.PIPE) as parent:
        pid = int(parent.stdout.readline())
        while Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "R":
            pass
        parent.send_signal(signal.SIGKILL)
        while select.select([parent.stdout], [], [], 10)[0]:  # the pipe ends only when the child has closed it too
            if not parent.stdout.read1():
                return
        pytest.fail("the child lives on")


# load


def test_load_copies_no_buffer_and_changes_no_bytes(obj):
    library, buffer, text = spasm.load(obj), bytearray(8), bytes([1, 2, 3])
    address = ctypes.addressof(ctypes.c_char.from_buffer(buffer))
    assert library.same(buffer) == address
    assert library.same(memoryview(buffer)[3:]) == library.same(memoryview(buffer).toreadonly()[3:]) == address + 3
    assert library.same(text) == ctypes.cast(text, ctypes.c_void_p).value
    assert library.same(None) == 0
    library.put(text, 0)
    assert list(text) == [1, 2, 3]
    with pytest.raises(spasm.Error, match="gaps"):
        library.same(memoryview(buffer)[::2])


def test_load_reaches_data_and_outlives_its_library(obj):
    library = spasm.load(obj)
    library.counter.value = 41
    assert (library.bump(), library.counter.value, library.get(library.table, 3)) == (42, 42, 100)
    with pytest.raises(spasm.Error, match="read-only"):
        library.table.value = b"x"
    with pytest.raises(spasm.Error, match=r"\.value"):
        library.counter = 1
    bump = library.bump
    del library
    gc.collect()
    assert bump() == 43


def test_load_finds_libc_and_other_objects(obj, tmp_path):
    file = gcc(tmp_path, "c", "int twice(int x) { return 2 * x; } int thrice(int x) { return 3 * x; }")
    B = spasm.require("x86_64")
    snprintf = B.extern("snprintf", variadic(sig(i32, out=ptr(u8), size=usize, form=ptr(const(u8)))))
    twice, optind = B.extern("twice", sig(i32, x=i32)), B.extern("optind", i32)
    bump = B.extern("bump", sig(u32))
    with B.fn("show", sig(i32, out=ptr(u8), x=f64)) as (out, x):
        B.ret(B.call(snprintf, out, 32, b"%d %.1f %d", B.call(twice, B.call(bump)), x, optind))
    first, out = B.finish(), bytearray(32)
    library = spasm.load(first, obj, file, signatures={"thrice": sig(i32, x=i32)})
    assert out[: library.show(out, 2.5)] == b"12 2.5 %d" % ctypes.c_int.in_dll(ctypes.CDLL(None), "optind").value
    assert (library.twice(4), library.apply(library.thrice, 2)) == (8, 18)
    with pytest.raises(spasm.Error, match="'twice', which nothing defines"):
        spasm.load(first, obj)
    with pytest.raises(spasm.Error, match=r"cannot read .*missing\.o"):
        spasm.load(first, tmp_path / "missing.o")
