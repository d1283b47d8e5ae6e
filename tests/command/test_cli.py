"""The `spasm` command, and the example that a Makefile links with C."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import spasm
from spasm.cli.main import main
from spasm.plugins import offers
from toolchain import ROOT, TOOLS, gcc, need, run

EXAMPLES = ROOT / "examples"
SCRIPT = """\
import spasm
from spasm import *
B = spasm.require()
Pair = struct("pair", tag=u8, value=i64, last=i16)
with B.fn("add", sig(i64, a=i64, b=i64)) as (a, b):
    B.add(a, b)
    B.add(a, B.defines.get("EXTRA", 0))
    B.ret(a)
for name, kind in [("poke", u8), ("poke32", i32)]:
    with B.fn(name, sig(void, p=ptr(kind), value=kind)) as (p, value):
        B.mv(p[1], value)
with B.fn("bump", sig(void, pair=ptr(Pair))) as (pair,):
    B.add(pair.value, 1)
"""
NAMES = [offer.name for offer in offers()]


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Runs in a folder that has s.py. Returns the output, or with `fails` the message."""
    monkeypatch.chdir(tmp_path)
    Path("s.py").write_text(SCRIPT)

    def command(*words, fails=False):
        status = main([*map(str, words)])
        out, err = capsys.readouterr()
        assert status == fails, err
        return err if fails else out

    return command


def files():
    return {path.name: path.read_bytes() for path in Path().iterdir() if path.is_file()}


def test_build(command):
    assert command("build", "s.py", "--header", "s.h", "-t", "rv64", "--cpu", "rv64g", "-DEXTRA=0x10") == ""
    obj = spasm.build("s.py", "riscv64", cpu="rv64g", defines={"EXTRA": 16})
    assert files() == {"s.py": SCRIPT.encode(), "s.o": obj.elf(), "s.h": obj.header().encode()}
    assert os.stat("s.o").st_mode == os.stat("s.py").st_mode


def test_all_is_what_the_script_covers(command):
    command("build", "s.py", "-t", "all", "--header", "{target}.h")
    assert set(files()) == {"s.py", *(f"s.{name}.o" for name in NAMES), *(f"{name}.h" for name in NAMES)}
    command("build", EXAMPLES / "registers/registers.py", "-t", "all")
    expected = {f"registers.{offer.name}.o" for offer in offers() if offer.family == "x86"}
    assert {name for name in files() if name.startswith("registers")} == expected


def test_defines(command):
    Path("d.py").write_text("import spasm\nprint(spasm.require().defines)\n")
    output = command("list", "d.py", "-D", "A", "-DB=-3", "-DC=x=y", "-DD=")
    assert output == "{'A': 1, 'B': -3, 'C': 'x=y', 'D': ''}\n"


@pytest.mark.parametrize(
    "words",
    [
        "-o s.py",
        "-o link.py",
        "-o helper.py",
        "-o s.o --header ./s.o",
        "-o s.o --header missing/s.h",
        "-o s.o --header .",
        "-o s.o -t vax",
        "-o s.o --cpu nonesuch",
        "-o s.o --header s.h -D NAME=class",
        "-t all -D NAME=fails_on_riscv",
    ],
)
def test_a_failed_build_changes_nothing(command, words):
    Path("s.py").write_text(SCRIPT + "import helper\n")
    Path("helper.py").write_text(
        "import spasm\nB = spasm.require()\nname = B.defines.get('NAME', 'fine')\n"
        "B.data(name, spasm.u8, 256 if B.target.family in name else 0)\n"
    )
    Path("link.py").symlink_to("s.py")
    Path("s.o").write_text("old")
    before = files()
    message = command("build", "s.py", *words.split(), fails=True)
    assert "error: " in message and "Traceback" not in message
    assert files() == before


@pytest.mark.parametrize("old", [True, False])
def test_a_failed_rename_undoes_the_others(command, monkeypatch, old):
    def replace(source, place, real=os.replace):
        if place.endswith("s.h"):
            raise PermissionError(13, "Permission denied")
        real(source, place)

    if old:
        Path("s.o").write_text("old")
    before = files()
    monkeypatch.setattr(os, "replace", replace)
    assert "cannot write s.h: Permission denied" in command("build", "s.py", "--header", "s.h", fails=True)
    assert files() == before


def test_links_and_pipes_are_written_through(command):
    Path("link.o").symlink_to("real.o")
    os.mkfifo("pipe")
    with open(os.open("pipe", os.O_RDONLY | os.O_NONBLOCK)) as pipe:
        command("build", "s.py", "-o", "link.o", "--header", "pipe")
        assert "struct pair" in pipe.read()
    assert Path("link.o").is_symlink() and Path("real.o").read_bytes().startswith(b"\x7fELF")


@pytest.mark.parametrize(
    ("words", "output"),
    [
        (["add", "-5", "-0x10"], "-21\n"),
        (["add", "1", "-t", "arm", "-DEXTRA=-1", "1_000"], "1000\n"),
        (["poke", "cat", "117"], "p = b'cut\\x00'\n"),
        (["poke", "'-12'", "50"], "p = b'-22\\x00'\n"),
        (["poke", "b'ab'", "0"], "p = b'a\\x00'\n"),
        (["poke", "cat", "97"], ""),
        (["poke32", "[1, 2, 3]", "-2"], "p = [1, -2, 3]\n"),
        (["bump", "{'tag': 1, 'value': -1, 'last': 2}"], "pair = {'tag': 1, 'value': 0, 'last': 2}\n"),
    ],
)
def test_run(command, words, output):
    assert command("run", "s.py", *words) == output


def test_trace(command, target):
    Path("t.py").write_text(
        "import spasm\nfrom spasm import *\nB = spasm.require()\n"
        "def grow(x):\n"
        "    B.add(x, 0x10)\n"
        "with B.fn('f', sig(u32, x=u32, p=ptr(u8))) as (x, p):\n"
        "    with B.while_(x < 0x50):\n"
        "        grow(x)\n"
        "    B.mv(p[0], x)  # \x1b[2J\n"
        "    B.ret(x)\n"
    )
    output = command("run", "t.py", "f", "0x31", "[0]", "--trace", "-t", target)
    turns = re.findall(r"^t.py:8  grow\(x\)\nt.py:5  B.add\(x, 0x10\)\n .* = (0x\w+)", output, re.MULTILINE)
    assert turns == ["0x41", "0x51"] and "write 1 at 0x" in output and "\x1b" not in output
    steps = spasm.Machine(spasm.build("t.py", target)).trace("f", 0x31, [0])
    assert [int(line.split()[0], 16) for line in output.splitlines() if line[0] == " "] == [s.address for s in steps]
    assert output.endswith("\n81\np = [81]\n")


def test_debug_lines_only_when_asked(command):
    command("build", "s.py", "-g")
    assert files()["s.o"] == spasm.build("s.py", debug=True).elf()
    assert b".debug_line" in files()["s.o"] and b".debug_line" not in spasm.build("s.py").elf()


def test_run_on_all(command):
    lines = command("run", "s.py", "add", 40, 2, "-t", "all").splitlines()
    assert [line.split() for line in lines] == [[f"{name}:", "42"] for name in NAMES]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("run s.py ad", "did you mean 'add'"),
        ("run s.py add 1", "add"),
        ("run s.py add 1 two", "s.py:5: error: add's parameter 'b' must be an int, not 'two'"),
        ("run s.py poke [1, 0", "not a Python literal"),
        ("run s.py poke None 0", "s.py:11"),
        ("list s.py pok", "did you mean 'poke'"),
        ("layout s.py pear", "did you mean 'pair'"),
        ("build missing.py", "cannot read missing.py"),
        ("build s.py -D =1", "NAME=VALUE"),
    ],
)
def test_refusals(command, words, message):
    text = command(*words.split(), fails=True)
    assert message in text and "Traceback" not in text


def test_list(command):
    assert command("list", "s.py", "add", "-t", "all") == "\n".join(
        spasm.build("s.py", n).listing("add") for n in NAMES
    )


def test_layout(command):
    assert [line.split() for line in command("layout", "s.py", "pair", "-t", "aarch64").splitlines()] == [
        ["struct", "pair", "aarch64"],
        ["offset", "size"],
        ["tag", "u8", "0", "1"],
        ["(hole)", "1", "7"],
        ["value", "i64", "8", "8"],
        ["last", "i16", "16", "2"],
        ["(padding)", "18", "6"],
        ["size", "24"],
        ["alignment", "8"],
    ]
    Path("types_only.py").write_text("from spasm import *\nU = union('u', a=array(u8, 3), b=u16)\n")
    lines = command("layout", "types_only.py", "-t", "all").splitlines()
    assert lines[0].split() == ["union", "u", "every", "target"]
    assert lines[4].split() == ["(padding)", "3", "1"]


def test_targets_that_agree_share_a_column(command):
    lines = command("layout", "s.py", "pair", "-t", "all").splitlines()
    assert lines[0].split() == ["struct", "pair", "aarch64", "i386"]  # i386 alone aligns an i64 to 4
    assert {line.strip() for line in lines[1:6]} == set(NAMES) - {"aarch64", "i386"}
    assert lines[-2].split() == ["size", "24", "16"] and max(map(len, lines)) < 80


def test_targets_and_version(command):
    assert [line.split()[0] for line in command("targets").splitlines()] == ["target", *NAMES]
    assert run(sys.executable, "-m", "spasm", "--version").startswith("spasm 0.")


@pytest.mark.parametrize(
    ("line", "ending"),
    [
        ("1 / 0", "ZeroDivisionError"),
        ("spasm.ptr()", "TypeError"),
        ("def (", "SyntaxError"),
        ("import broken", "SyntaxError"),
        ("import nonesuch", "ModuleNotFoundError"),
        ("try: ptr(3)\nexcept spasm.Error: raise KeyError(1)", "KeyError"),
    ],
)
def test_a_python_error_shows_only_the_scripts_frames(command, line, ending):
    Path("s.py").write_text(f"{SCRIPT}{line}\n")
    Path("broken.py").write_text("def (\n")
    text = command("build", "s.py", fails=True)
    assert 'File "s.py", line 14' in text and text.splitlines()[-1].startswith(ending)
    assert os.path.dirname(spasm.__file__) not in text and "importlib" not in text


def test_a_closed_pipe_is_quiet(command):
    read, write = os.pipe()
    os.close(read)
    result = subprocess.run([sys.executable, "-m", "spasm", "list", "s.py"], stdout=write, stderr=subprocess.PIPE)
    os.close(write)
    assert (result.returncode, result.stderr) == (1, b"")


@pytest.mark.parametrize("target", ["", "x86_64", "aarch64", "riscv64"])
def test_the_example_links_with_c(target, tmp_path):
    if target:
        need(TOOLS[target].qemu, "qemu-user")
        if run(*gcc(target), "-print-file-name=libc.a").strip() == "libc.a":
            debian = {"x86_64": "amd64", "aarch64": "arm64"}.get(target, target)
            pytest.skip(f"libc.a is missing: install the Debian package libc6-dev-{debian}-cross")
    else:
        need("cc", "gcc")
    shutil.copy(EXAMPLES / "program.mk", tmp_path)
    folder = shutil.copytree(EXAMPLES / "linked_list", tmp_path / "example", ignore=shutil.ignore_patterns("build"))
    make = ["env", "-u", "MAKEFLAGS", need("make", "make"), "-s", "--no-print-directory", f"TARGET={target}"]
    assert run(*make, f"SPASM={Path(sys.executable).with_name('spasm')}", cwd=folder) == "30 + 8 + 7 + -3 = 42\n"


def test_a_dash_is_standard_output(tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "s.py").write_text("import spasm\nspasm.require().data('table', spasm.u8, 1)\n")
    assert main(["build", "s.py", "-S", "-o", "-"]) == 0
    assert capfd.readouterr().out == spasm.build("s.py").assembly() and not (tmp_path / "-").exists()
