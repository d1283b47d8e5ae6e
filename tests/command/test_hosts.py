"""Other hosts, imitated: what pip installs there, x86 with no iced-x86, and the ways of Windows and macOS."""

import errno
import ntpath
import os
import subprocess
import sys
from contextlib import suppress
from types import SimpleNamespace

import pytest
from packaging.requirements import Requirement

import spasm
from spasm.cli import dependencies
from spasm.plugins import find_target
from spasm_x86.decoding import instructions
from spasm_x86.select.vectors import AVX_MNEMONICS
from spasm_x86.without_iced import WithoutIced
from toolchain import ROOT, need

if sys.version_info >= (3, 11):
    import tomllib
else:
    import tomli as tomllib  # pytest brings it

both = pytest.mark.parametrize("target", ["x86_64", "i386"])


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def python(code, *words, hidden=()):
    start = f"import sys; sys.modules.update(dict.fromkeys({hidden!r}))\n"
    return subprocess.run([sys.executable, "-c", start + code, *words], capture_output=True, text=True, timeout=120)


def command(*words, hidden=()):
    return python("from spasm.cli.main import main; sys.exit(main())", *words, hidden=hidden)


@pytest.mark.parametrize(
    ("system", "machine", "has_wheels"),
    [
        ("linux", "x86_64", True),
        ("linux", "i686", True),
        ("linux", "aarch64", False),
        ("darwin", "x86_64", True),
        ("darwin", "arm64", False),
        ("win32", "AMD64", True),
        ("win32", "ARM64", True),  # a Python for x86-64 may give the real CPU's name
    ],
)
def test_the_encoders_are_required_where_they_have_wheels(system, machine, has_wheels):
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    host, extras = {"sys_platform": system, "platform_machine": machine}, project["optional-dependencies"]

    def names(lines):
        return {each.name for each in map(Requirement, lines) if not each.marker or each.marker.evaluate(host)}

    encoders = {"iced-x86", "keystone-engine"}
    assert names(project["dependencies"]) == {"capstone", "pyelftools", "unicorn", *(encoders if has_wheels else ())}
    assert names(extras["x86"]) == {"iced-x86"} and names(extras["llvm"]) == {"ziglang"}
    assert not names(extras["c"] + extras["dev"]) & encoders


# x86 with no iced-x86

PORTABLE = """
import spasm
from spasm import bool_, f32, f64, i32, ptr, sig, u8, u32, vec, void
B = spasm.require()
calls = B.data("calls", u32)
with B.fn("pick", sig(u32, n=u32)) as (n,):
    with B.switch(n):
        for value in range(8):
            with B.case(value):
                for _ in range(30):  # too far for a short branch
                    B.add(calls, value)
    B.raw(b"\\x90")
    B.ret(calls)
for size in 32, 64:
    with B.fn(f"wide{size}", sig(f64, p=ptr(vec(u8, size)), mask=ptr(vec(bool_, 16)), x=f32)) as (p, mask, x):
        held = [B.var(vec(u8, size), p[n]) for n in range(12)]
        B.mv(mask[1], B.var(vec(bool_, 16), mask[0]))
        B.mv(p[20], B.var(vec(u8, size), 0))
        total = B.var(f64, x)
        B.mul(total, B.var(f64, B.var(i32, calls)))
        for n, lanes in enumerate(held):
            B.mv(p[11 - n], B.var(vec(u8, size), lanes))
        B.ret(total)
"""
OUTPUTS = """
import hashlib, spasm
obj = spasm.build("s.py", sys.argv[1], landing_pads=True)
print(hashlib.sha256(obj.elf()).hexdigest(), obj.listing(), obj.assembly(), obj.header())
m = spasm.Machine(obj)
print("picked", m.call("pick", 7))
try:
    m.call("wide32", bytearray(2048), bytearray(4), 1.0)
except spasm.Fault as fault:
    print(fault.message)
"""


@both
def test_portable_code_is_the_same_without_iced(target, tmp_path):
    need("clang", "clang")
    (tmp_path / "s.py").write_text(PORTABLE)
    usual, bare = python(OUTPUTS, target), python(OUTPUTS, target, hidden=("iced_x86", "keystone"))
    assert not usual.stderr and not bare.stderr and bare.stdout == usual.stdout
    assert all(word in bare.stdout for word in ("endbr", "kmovw", "zmm", "picked 210", "trusted to run v"))


@both
def test_llvm_encodes_the_selectors_avx_as_iced_does(target):
    need("clang", "clang")
    wide = target == "x86_64"
    numbers, base = ((0, 9, 17), "r9") if wide else ((0, 7), "ecx")
    vectors = [[f"{view}mm{n}" for n in numbers] for view in "xyz"]
    shapes = [f"{a}, {b}" for names in vectors for a in names for b in names]
    shapes += [f"{shape.partition(',')[0]}, {shape}" for shape in shapes] + [f"{shape}, 1" for shape in shapes]
    for name in *vectors[0], vectors[1][1], vectors[2][-1], "k1":
        sizes = ("byte", "word", "dword", "qword", "xmmword", "ymmword", "zmmword")
        for other in "eax", base, "k2", *(f"{size} ptr [{base} + {offset}]" for size in sizes for offset in (8, 128)):
            shapes += [f"{name}, {other}", f"{other}, {name}", f"{name}, {name}, {other}"]
    expected = {}
    for text in (f"{mnemonic} {shape}" for mnemonic in sorted(AVX_MNEMONICS) for shape in shapes):
        if not (text.startswith("vmovq") and "ptr" in text):  # the selector moves 8 bytes of memory with vmovsd
            with suppress(spasm.Error):
                expected[text] = find_target(target).native.encode(text)
    assert {text.partition(" ")[0] for text in expected} == AVX_MNEMONICS
    codes = WithoutIced(find_target(target).keystone.stand_in).avx.encode_all(list(expected))
    assert not [text for text, code in zip(expected, codes, strict=True) if code != expected[text]]


@pytest.mark.parametrize("line", ["B.op.bswap(x)", "B.asm('endbr64')", "B.op.call('g')", "spasm.encode('x86', 'nop')"])
def test_native_instructions_say_how_to_get_iced(line, tmp_path):
    start = "import spasm\nB = spasm.require('x86')\nwith B.fn('f', spasm.sig(spasm.void, x=spasm.u32)) as (x,):\n"
    (tmp_path / "s.py").write_text(f"{start}    {line}\n")
    message = command("build", "s.py", hidden=("iced_x86",)).stderr
    assert message.startswith("s.py:4: error: ") and "pip install iced-x86" in message and line in message


def test_portable_avx_with_no_encoder_names_the_one_that_serves(tmp_path, monkeypatch):
    (tmp_path / "s.py").write_text(PORTABLE)
    monkeypatch.setenv("PATH", str(tmp_path))
    message = command("build", "s.py", "-t", "x86_64", hidden=("iced_x86", "ziglang")).stderr
    assert message.startswith("s.py:") and "pip install ziglang" in message and "pip install iced-x86" in message
    assert "keystone" not in message


@pytest.mark.parametrize(
    ("bits", "code", "refusal"),
    [
        (32, "f3670f53c1", "rcpss"),
        (32, "f2670f2b4110", "movntsd"),
        (32, "f2670f38f1c1", ""),  # crc32
        (32, "f3670f70c110", ""),  # pshufhw, whose last byte would start another instruction
        (32, "f3670faee0", "ptwrite"),
        (64, "f3660faec0", "rdfsbase"),
        (64, "66f3410faed0", "wrfsbase"),
    ],
)
def test_the_order_of_prefixes_does_not_decide_what_the_emulator_refuses(bits, code, refusal):
    code = bytes.fromhex(code)
    assert [*instructions(bits, code + b"\x90")] == [(0, len(code), refusal), (len(code), 1, "")]


# Windows and macOS


@pytest.mark.parametrize(("system", "name"), [("win32", "Windows"), ("darwin", "macOS")])
@pytest.mark.parametrize("use", ["spasm.load(obj)", "spasm.Machine(obj, engine='native')"])
def test_what_only_linux_has_is_refused(use, system, name):
    code = f"""if 1:
        import ctypes, mmap, signal, spasm
        B = spasm.require("x86_64")
        with B.fn("f", spasm.sig(spasm.void)): pass
        obj = B.finish()
        del signal.SIGALRM, signal.SIGBUS, signal.SIGTRAP, mmap.PROT_READ
        sys.platform = {system!r}
        try: {use}
        except spasm.Error as error: print(error.message)"""
    assert f"needs Linux, and this is {name}; spasm.Machine(obj) emulates" in python(code).stdout


@pytest.mark.parametrize(("system", "stays"), [("win32", False), ("linux", True)])
def test_faulthandler_is_kept_from_unicorns_own_faults(system, stays):
    code = f"""if 1:
        import ctypes, faulthandler, spasm, unicorn
        obj = spasm.build({str(ROOT / "examples/strlen/strlen.py")!r}, "riscv64")
        spasm.Machine(obj)
        faulthandler.enable()
        sys.platform = {system!r}
        spasm.Machine(obj)
        print(faulthandler.is_enabled())"""
    assert python(code).stdout == f"{stays}\n"


@pytest.mark.parametrize("script", [r"src\a.py", r"C:\My work\src\a.py", "D:a.py"])
def test_a_rule_for_make_on_windows(script, monkeypatch):
    def absolute(name):
        return ntpath.normpath(ntpath.join(r"C:\My work", name))

    path = SimpleNamespace(**vars(ntpath))
    path.abspath, path.relpath = absolute, lambda name: ntpath.relpath(name, r"C:\My work")
    monkeypatch.setattr(
        dependencies, "os", SimpleNamespace(path=path, getcwd=lambda: absolute("."), fsencode=os.fsencode)
    )
    rules = dependencies.write_dependencies([r"out\a.o"], [r"c:\my work\src\a.py", r"D:\C headers\a.h"], script)
    assert rules == b"out/a.o: \\\n  src/a.py \\\n  D:/C\\ headers/a.h\n\nsrc/a.py:\nD:/C\\ headers/a.h:\n"


def test_a_closed_pipe_on_windows_is_quiet_but_a_scripts_own_error_is_not(tmp_path):
    code = """if 1:
        import functools, os, signal, spasm.cli.main, types
        sys.platform = "win32"
        invalid = functools.partial(signal.siginterrupt, signal.SIGKILL, True)  # EINVAL, with no frame of ours
        sys.stdout = types.SimpleNamespace(flush=invalid, fileno=lambda: 1)
        os._exit(spasm.cli.main.main())"""
    (tmp_path / "good.py").write_text("import spasm\nspasm.require('riscv')\n")
    (tmp_path / "bad.py").write_text(f"raise OSError({errno.EINVAL}, 'no such name')\n")
    closed, mistaken = python(code, "build", "good.py"), python(code, "build", "bad.py")
    assert (closed.returncode, closed.stderr) == (1, "") and "no such name" in mistaken.stderr


@pytest.mark.parametrize("found_by", ["SDKROOT", "xcrun"])
def test_a_header_is_looked_for_in_the_sdk_on_macos(found_by, tmp_path, monkeypatch):
    pytest.importorskip("clang", reason="libclang is missing: install spasm-assembler[c]")
    sdk = tmp_path / "My SDK"
    (sdk / "usr/include").mkdir(parents=True)
    (sdk / "usr/include/apple.h").write_text("#ifndef __arm64__\n#error Unknown CPU\n#endif\n#define PIPS 5\n")
    if found_by == "SDKROOT":
        monkeypatch.setenv("SDKROOT", str(sdk))
    else:
        (tmp_path / "xcrun").write_text(f"#!/bin/sh\necho '{sdk}'\n")
        (tmp_path / "xcrun").chmod(0o755)
        monkeypatch.setenv("PATH", str(tmp_path))
        monkeypatch.delenv("SDKROOT", raising=False)
    code = """if 1:
        import os, spasm, spasm.c.include, spasm.c.parse, types
        spasm.require("aarch64").include("stddef.h")  # loads this host's libclang
        sys.platform, os.uname = "darwin", lambda: types.SimpleNamespace(machine="arm64")
        print(spasm.require().include("apple.h").PIPS)
        spasm.require("riscv64").include("apple.h")"""
    result = python(code)
    assert result.stdout == "5\n" and "there is no header 'apple.h'" in result.stderr
