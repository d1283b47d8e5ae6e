"""`spasm build -MD`, held against make and ninja."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import spasm
from spasm.cli.dependencies import write_dependencies
from spasm.cli.main import main
from toolchain import ROOT, gcc, need, run

START = "import spasm\nB = spasm.require('riscv')\n"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    (tmp_path / "mon café").mkdir()
    monkeypatch.chdir(tmp_path / "mon café")
    monkeypatch.delenv("MAKEFLAGS", raising=False)


def write(name, text="", time=None):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    Path(name).write_text(text)
    if time:
        os.utime(name, (time, time))


def rule(name):
    """The targets and the prerequisites of a file's first rule."""
    return [side.split() for side in Path(name).read_text().replace("\\\n", "").splitlines()[0].split(":")]


def test_every_kind_of_input_is_listed(tmp_path, monkeypatch):
    pytest.importorskip("clang", reason="libclang is missing: install spasm-assembler[c]")
    script = "import helper, kit.part, on_the_path, pytest, json\nB.include('top.h')\nB.include_dwarf('c.o')\n"
    write("src/a.py", START + script)
    for name in "src/helper.py", "src/kit/__init__.py", "src/kit/part.py", "real/nested.h", "../lib/on_the_path.py":
        write(name)
    write("src/top.h", '#include "link/first.h"\n')
    write("real/inner/first.h", '#include "../nested.h"\n')
    os.symlink("../real/inner", "src/link")
    run(*gcc("riscv64"), "-g", "-c", "-xc", "-", "-o", "c.o", input="int n;")
    monkeypatch.syspath_prepend(tmp_path / "lib")
    assert main(["build", "src/a.py", "-MD", "--header", "a.h"]) == 0
    del sys.modules["on_the_path"]
    inputs = "src/a.py src/helper.py src/kit/__init__.py src/kit/part.py src/top.h src/link/first.h real/nested.h c.o"
    assert rule("a.d") == [["a.o", "a.h"], [*inputs.split(), str(tmp_path / "lib/on_the_path.py")]]


@pytest.mark.parametrize(
    ("options", "targets"),
    [
        ("-S", {"a.d": "a.s"}),
        ("-o b.c.obj", {"b.c.d": "b.c.obj"}),
        ("-o /dev/null --header b.h", {"b.d": "b.h"}),
        ("-t all", {"a.riscv32.d": "a.riscv32.o", "a.riscv64.d": "a.riscv64.o"}),
        ("-t all -o b", {"b.riscv32.d": "b.riscv32", "b.riscv64.d": "b.riscv64"}),
        ("-t all -o {target}.o", {"riscv32.d": "riscv32.o", "riscv64.d": "riscv64.o"}),
    ],
)
def test_it_is_named_after_the_output(options, targets):
    write("a.py", START)
    assert main(["build", "a.py", "-MD", *options.split()]) == 0
    assert {file.name: rule(file) for file in Path().glob("*.d")} == {d: [[o], ["a.py"]] for d, o in targets.items()}


def test_a_project_is_named_from_the_folder_of_the_build():
    write("src/a.py", START + "import helper\n")
    write("src/helper.py")
    os.mkdir("build")
    os.chdir("build")
    assert main(["build", "../src/a.py", "-MD"]) == 0
    assert rule("a.d") == [["a.o"], ["../src/a.py", "../src/helper.py"]]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["a.py", "-o", "/dev/null"], "is no file"),
        (["a.py", "-o", "a.d"], "two outputs"),
        (["a.py", "-o", "folder.o"], "not of a folder"),
        (["a.py", "--header", "missing/a.h"], "cannot write"),
        (["a\n.py", "-o", "a.o"], "make cannot read the '\\n'"),
    ],
)
def test_a_refusal_leaves_every_output_as_it_was(words, message, capsys):
    for name in "a.py", "a\n.py", "a.o", "a.d", "folder.d/file":
        write(name, START)
    before = sorted(os.listdir())
    assert main(["build", "-MD", *words]) == 1 and message in capsys.readouterr().err
    assert sorted(os.listdir()) == before and Path("a.o").read_text() == Path("a.d").read_text() == START


FOR_BOTH = [*(f"a{c}b" for c in " #$:%]()~!{,@é\udce9\\"), "a\\ b", "a  b", "$(a) b", "#", "(a", "-a", "include"]
FOR_MAKE = [
    *(f"a{c}b" for c in "*?[|=&'\"<`"),
    "a[X]b",
    "a\\#b",
    "a\\:b",
    "a\\%b",
    "a\\|b",
    "=",
    "a:=b",
    "~",
    "%",
    " a",
]


def dependencies(name):
    """`name` is an input of `out`, and the start of the name of its second output."""
    Path("rules").write_bytes(write_dependencies(["out", f"{name}.o"], [os.path.abspath(name)], "a.py"))
    write(name, time=100)
    write("aXb", time=2**31)  # what a wildcard would match


@pytest.mark.parametrize("name", FOR_BOTH + FOR_MAKE, ids=ascii)
def test_make_reads_the_name(name):
    def stale(goal):
        command = [need("make", "make"), "-rq", "--", os.path.abspath(goal) if goal[0] == "~" else goal]
        result = subprocess.run(command, capture_output=True)
        assert not result.stderr
        return result.returncode

    dependencies(name)
    write("Makefile", "include rules\n%.o: ; true\nout: ; true\n")
    goals = ["out"] if "=" in name else ["out", f"{name}.o"]  # which a command line would take for a variable
    for goal in goals:
        write(goal, time=200)
    assert set(map(stale, goals)) == {0}
    write(name, time=300)
    assert set(map(stale, goals)) == {1}
    os.remove(name)
    assert stale("out") == 1


@pytest.mark.parametrize("name", FOR_BOTH + FOR_MAKE, ids=ascii)
def test_ninja_reads_the_name_or_else_always_rebuilds(name):
    def rebuilt():
        return "no work to do" not in run(need("ninja", "ninja-build"))

    dependencies(name)
    write("build.ninja", "rule r\n command = cp rules d && touch out\n depfile = d\n deps = gcc\nbuild out: r\n")
    assert rebuilt()
    assert name in FOR_MAKE or not rebuilt()
    write(name, time=2**31)
    assert rebuilt()


@pytest.mark.parametrize("name", ["a\tb", "a\rb", "a;b", "a\\", "a ", "lib(a)", "a&", "a\\b*", "*\\b"], ids=ascii)
def test_what_make_cannot_read_is_refused(name):
    with pytest.raises(spasm.Error, match="make cannot read"):
        write_dependencies(["out"], [os.path.abspath(name)], "a.py")


def test_the_examples_shared_makefile_follows_a_helper():
    shutil.copy(ROOT / "examples/program.mk", ".")
    write("Makefile", f"SPASM = {Path(sys.executable).with_name('spasm')}\nSCRIPTS = a.py\ninclude program.mk\n")
    write("a.py", START + "import helper\n", time=100)
    write("helper.py", time=100)
    make = [need("make", "make"), "build/native/a.o"]
    assert "a.py" in run(*make)
    write("unrelated.py", time=2**31)
    assert "a.py" not in run(*make)
    os.utime("build/native/a.o", (200, 200))
    write("helper.py", time=300)
    assert "a.py" in run(*make)
