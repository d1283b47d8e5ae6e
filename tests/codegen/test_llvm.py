"""Where keystone is missing, LLVM must give the same bytes and the same errors, from few processes."""

import json
import os
import random
import shlex
import shutil
import subprocess
import sys

import pytest

import spasm
from arm_samples import mutate
from keystones import IN_USE, fresh_llvm, native_texts
from spasm.target import llvm
from spasm.target.rehearsal import ahead
from toolchain import ROOT, need

HIDE = "import sys; sys.modules['keystone'] = None\n"
COMMAND = "import sys; from spasm.cli.main import main; sys.exit(main(sys.argv[1:]))"
CRC32 = ROOT / "examples/crc32/crc32.py"


def program(path, text):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(f"#!/bin/sh\n{text}\n")
    path.chmod(0o755)


class Host:
    """A computer whose PATH holds only a clang that counts its runs."""

    def __init__(self, folder):
        self.folder, self.log, self.clang = folder, folder / "runs", folder / "bin/clang"
        self.log.touch()
        self.counting = f'echo >>{shlex.quote(str(self.log))}; exec {shutil.which(need("clang", "clang"))} "$@"'
        program(self.clang, self.counting)
        (folder / "ziglang.py").touch()  # so that a real one is not found

    @property
    def runs(self):
        return len(self.log.read_text())

    def python(self, code, *words, text=""):
        modules = os.pathsep.join(filter(None, [str(self.folder), os.environ.get("PYTHONPATH")]))
        env = os.environ | {"PATH": str(self.clang.parent), "PYTHONPATH": modules}
        command = [sys.executable, "-c", code, *map(str, words)]
        return subprocess.run(command, input=text.encode(), capture_output=True, env=env, timeout=300)

    def build(self, script, target, *flags, first=HIDE):
        done = self.python(first + COMMAND, "build", script, "-t", target, "-o", "-", *flags)
        return done.stdout, done.stderr.decode()

    def script(self, *lines):
        """One function with this body, whose first line is the script's fourth."""
        head = ["import spasm", "B = spasm.require()", "with B.fn('f', spasm.sig(spasm.void)):"]
        (self.folder / "a.py").write_text("\n".join([*head, *(f"    {line}" for line in lines), ""]))
        return self.folder / "a.py"


@pytest.fixture
def host(tmp_path):
    return Host(tmp_path)


@pytest.mark.parametrize(
    ("script", "target", "runs"),
    [
        ("stack_lua/stack_lua.py", "x86_64", 2),
        ("bignum/bignum.py", "i386", 3),
        ("bignum/bignum.py", "aarch64", 2),
        ("stack_lua/stack_lua.py", "armv7", 2),
        ("crc32c/crc32c.py", "aarch64", 4),
        ("kernel/kernel.py", "aarch64", 4),
        ("simd/dot.py", "armv7", 4),
        ("callbacks/callbacks.py", "armv7m --cpu armv7e-m+fp.dp", 2),
        ("bignum/bignum.py", "armv7m", 0),
        ("bignum/bignum.py", "riscv64", 0),
    ],
)
def test_an_example_has_the_same_bytes_from_few_runs(script, target, runs, host):
    usual, _ = host.build(ROOT / "examples" / script, *target.split(), first="")
    assert usual.startswith(b"\x7fELF") and host.runs == 0
    assert host.build(ROOT / "examples" / script, *target.split()) == (usual, "")
    assert host.runs <= runs


def test_runs_do_not_grow_with_functions_or_native_instructions(host):
    script = host.folder / "a.py"
    script.write_text(
        "import spasm\nB = spasm.require()\nfor n in range(30):\n"
        "    with B.fn(f'f{n}', spasm.sig(spasm.u32, x=spasm.u32)) as (x,):\n"
        "        for k in range(1, 9):\n"
        "            with B.if_(x > 8 * n + k):\n"
        "                B.asm(f'ubfx $x, $x, #{k}, #{n % 20 + 1}', x=x)\n"
        "            B.asm(f'mrc p{n % 8}, {k - 1}, $x, c{n % 16}, c0, 0', x=x)\n"
        "        B.ret(x)\n"
    )
    usual = host.build(script, "armv7", first="")
    assert usual[0] and host.build(script, "armv7") == usual
    assert host.runs <= 14


def test_a_function_that_needs_a_scratch_register_is_rehearsed_with_one(host):
    script = host.script(
        "B.mv(B.local(spasm.array(spasm.u8, 70_000))[69_999], 1)",
        "x, y = B.var(spasm.u32, 1), B.var(spasm.u32, 2)",
        *(f"B.asm('add $x, $x, $y, lsl #{n}', x=x, y=y)" for n in range(1, 20)),
    )
    usual = host.build(script, "armv7", first="")
    assert usual[0] and host.build(script, "armv7") == usual
    assert host.runs <= 7


OUTCOMES = """
import functools, json, sys, spasm
from spasm.target.rehearsal import ahead
def outcome(text):
    try:
        return spasm.encode(sys.argv[1], text, cpu=sys.argv[2] or None).hex()
    except spasm.Error as error:
        return str(error)
texts = json.load(sys.stdin)
with ahead(functools.partial(outcome, text) for text in texts):
    json.dump({text: outcome(text) for text in texts}, sys.stdout)
"""
RARE = {
    "aarch64": "crc32cx w0, w1, x2; aese v0.16b, v1.16b; sha256h q0, q1, v2.4s; pmull v0.1q, v1.1d, v2.1d; b #-8"
    "; adr x0, #12; adrp x0, #4096; ldr x0, #16; tbz x0, #63, #32; add x0, x1, #-1; ldr x0, [x1, #3]; mov x0, #-65537",
    "armv7": "b .+8; bl .-4; blx .+10; beq .; bkpt #3; add r0, r1, #-1; mov r0, #0xffffff00; mov r0, #0x1234",
    "armv7m": "vadd.f64 d0, d1, d2; vmov.f32 s0, #1.5; mrc p7, 0, r0, c1, c2, 3",
}


@pytest.mark.parametrize(("target", "cpu"), [("aarch64", ""), ("armv7", ""), ("armv7m", "armv7e-m+fp.dp")])
def test_native_instructions_are_encoded_and_refused_alike(target, cpu, host):
    rng = random.Random(15)
    texts = native_texts(target, rng, words=2000)
    texts += [mutate(rng, text, rng.choice(texts)) for text in rng.sample(texts, 100)] + RARE[target].split("; ")
    usual, bare = (
        json.loads(host.python(first + OUTCOMES, target, cpu, text=json.dumps(texts)).stdout) for first in ("\n", HIDE)
    )
    assert bare == usual
    assert sum(map(str.isalnum, usual.values())) > 200 and any("cannot be encoded" in text for text in usual.values())
    assert 0 < host.runs < 60  # a word that LLVM takes for a symbol is found by halving the batch


@pytest.mark.parametrize("target", ["aarch64", "armv7"])
def test_many_lines_are_encoded_together(target, host):
    text = "\n".join(f"add {'xr'[target == 'armv7']}{n % 8}, sp, #{n}" for n in range(200))
    code = f"import spasm; print(spasm.encode({target!r}, sys.stdin.read()).hex(), end='')"
    assert host.python(HIDE + code, text=text).stdout.decode() == spasm.encode(target, text).hex()
    assert host.runs == 2


@pytest.mark.parametrize(
    ("target", "text", "message", "runs"),
    [
        ("aarch64", "add x0, x1, #5000", "5000 is out of range", 5),
        ("aarch64", "madd x0, x1", "it takes, for example, `x0, x1, x2, x3`", 5),
        ("aarch64", "ldr x0, x1", "it takes, for example, ", 15),  # LLVM takes x1 for a symbol
        ("armv7", "vld1.8 {d0}, [r0:256]", "check its alignment", 5),
    ],
)
def test_a_mistake_gets_its_usual_message_from_few_runs(target, text, message, runs, host):
    script = host.script("B.asm('nop')", f"B.asm({text!r})")
    usual = host.build(script, target, first="")
    assert "a.py:5" in usual[1] and message in usual[1]
    assert host.build(script, target) == usual
    assert host.runs <= runs


@pytest.mark.parametrize("module", ["", "import warnings; warnings.warn('old'); raise OSError"], ids=["other", "noisy"])
def test_a_package_that_is_no_sound_keystone_gives_way_in_silence(module, host):
    usual = host.build(CRC32, "aarch64", first="")
    (host.folder / "keystone.py").write_text(module)
    assert host.build(CRC32, "aarch64", first="") == usual
    assert host.runs == 2


def test_what_another_thread_prints_while_keystone_loads_is_kept(host):
    (host.folder / "keystone.py").write_text(
        "import threading\nother = threading.Thread(target=print, args=['kept'])\nother.start()\nother.join()\n"
    )
    assert host.python("import spasm; spasm.encode('aarch64', 'add x0, x1, x2')").stdout == b"kept\n"


NO_LIBRARY = """
import ctypes, os
ctypes.cdll.LoadLibrary = lambda name: ctypes.CDLL(os.devnull if "keystone" in name else name)
"""


def test_a_library_that_does_not_load_gives_way_in_silence(host):
    assert host.build(CRC32, "aarch64", first=NO_LIBRARY) == host.build(CRC32, "aarch64", first="")
    assert host.runs == 2


@pytest.mark.parametrize("clang", ["missing", "lacks the target", "makes nothing"])
@pytest.mark.parametrize(
    ("target", "line"), [("i386", "B.trap()"), ("aarch64", "B.op.clz(B.X0, B.X1)"), ("armv7", "B.op.clz(B.R0, B.R1)")]
)
def test_with_no_encoder_the_error_says_what_to_install(clang, target, line, host):
    program(host.clang, "exit 1" if clang == "lacks the target" else "exit 0")
    if clang == "missing":
        host.clang.unlink()
    made, message = host.build(host.script(line), target)
    assert not made and "a.py:4: error: " in message and "pip install ziglang" in message and "clang" in message


def test_ziglang_serves_where_clang_does_not(host):
    program(host.clang, "exit 1")
    program(host.folder / "ziglang/zig", f'[ "$1" = clang ] || exit 1; shift; {host.counting}')
    (host.folder / "ziglang/__init__.py").touch()
    assert host.build(CRC32, "armv7") == host.build(CRC32, "armv7", first="")
    assert host.runs == 2


@pytest.mark.parametrize("bad", ["nonsense rax", "mov eax, [symbol]", ".code16", "nop; nop", "a: nop", "nop\n.code16"])
def test_a_bad_text_spoils_no_other(bad):
    assembler = fresh_llvm(IN_USE["x86_64"][0])
    with pytest.raises(spasm.Error, match="cannot be encoded"):
        assembler.encode_all(["push 1", bad, "add eax, 25"])
    assert assembler.known == {"push 1": b"\x6a\x01", bad: b"", "add eax, 25": b"\x83\xc0\x19"}


def test_a_clang_that_hangs_is_not_blamed_on_the_instruction(monkeypatch):
    assembler = fresh_llvm(IN_USE["x86_64"][0])
    assembler.command = [sys.executable, "-c", "import time; time.sleep(60)"]
    monkeypatch.setattr(llvm, "TIMEOUT", 0.1)
    with pytest.raises(spasm.Error, match="could not be run"):
        assembler.encode_all(["push 1"])
    assert not assembler.known


def test_nothing_is_rehearsed_while_the_answers_are_known():
    assembler, done = fresh_llvm(IN_USE["x86_64"][0]), []
    assembler.encode_all(["push 1"])
    with ahead([lambda: 1 / 0, lambda: done.append(assembler.encode_all(["push 3"]))]):
        assembler.encode_all(["push 1"])
        assert not done
        assembler.encode_all(["push 2"])
        assert done == [[b"\x6a\x03"]]
