"""`require`, `build`, and how scripts and their helpers load."""

import gzip
import importlib
import os
import runpy
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

import spasm
from toolchain import every_target

START = "import spasm\nB = spasm.require()\n"


def returning(value, name="f"):
    return f"with B.fn({name!r}, spasm.sig(spasm.i32)):\n    B.ret({value})\n"


def result(obj, name="f"):
    return spasm.Machine(obj).call(name)


@pytest.fixture
def write(tmp_path):
    def write(text, name="script.py"):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(text if isinstance(text, bytes) else text.encode())
        return path

    return write


def test_outside_a_build_each_builder_is_new():
    assert spasm.require("arm") is not spasm.require("arm")
    assert [spasm.require(name).target.name for name in ("x86", "ARM64", "riscv")] == ["x86_64", "aarch64", "riscv64"]
    with pytest.raises(spasm.Error, match=r"test_script.py:\d+: error: .*did you mean 'riscv64'"):
        spasm.require("ricsv64")


@every_target
def test_inside_a_build_there_is_one(target):
    def record(B):
        assert B is spasm.require() is spasm.require(target) is spasm.require(B.target.family)
        assert spasm.build(lambda inner: None, "riscv64").target.name == "riscv64"
        assert B is spasm.require()
        B.defines["N"] += 1

    defines = {"N": 1}
    assert spasm.build(record, target, defines=defines).target.name == target
    assert defines == {"N": 1}


def test_the_name_must_cover_the_target(write):
    with pytest.raises(spasm.Error, match=r"script.py:2: error: .*requires arm.* riscv64"):
        spasm.build(write("import spasm\nspasm.require('arm')\n"), "riscv64")
    with pytest.raises(spasm.Error, match=r"script.py:3: error: .*requires riscv"):
        spasm.build(write("import spasm\nspasm.require('arm')\nspasm.require('riscv')\n"))


def test_the_script_chooses_what_the_build_leaves_open(write):
    obj = spasm.build(write(START + "assert B is spasm.require('riscv', cpu='rv64g')\n" + returning(7)))
    assert obj.target == spasm.require("riscv64", cpu="rv64g").target
    assert obj.target.cpu != spasm.require("riscv64").target.cpu
    assert result(obj) == 7


def test_a_cpu_may_be_repeated_but_not_contradicted(write):
    script = write("import spasm\nB = spasm.require(cpu='rv64g')\n" + returning(1) + "spasm.require(cpu='rv64g')\n")
    assert result(spasm.build(script, "riscv64", cpu="rv64g")) == 1
    with pytest.raises(spasm.Error, match=r"script.py:2: error: .*'rv64g'.*'rv64gc'"):
        spasm.build(script, "riscv64", cpu="rv64gc")


@pytest.mark.parametrize(
    "recorded",
    [returning(1), "B.fn('f', spasm.sig(spasm.void))\n", "B.data('d', spasm.u8)\n", "B.extern('e', spasm.u8)\n"],
)
def test_it_is_too_late_to_choose_after_recording(write, recorded):
    with pytest.raises(spasm.Error, match="too late"):
        spasm.build(write(START + recorded + "spasm.require(cpu='rv64g')\n"), "riscv64")


def test_helpers_load_afresh_and_leave_no_trace(write, tmp_path):
    script = write(START + "import helper, kit.part, bare.part\n")
    write("", "kit/__init__.py")
    write(START + returning(0, "h"), "bare/part.py")
    path, finders = sys.path[:], sys.meta_path[:]
    for value, target in enumerate(["x86_64", "riscv64", "riscv64"]):
        for name, function in [("helper.py", "f"), ("kit/part.py", "g")]:
            os.utime(write(START + returning(value, function), name), (1, 1))  # the same size and time
        obj = spasm.build(script, target)
        assert [result(obj, name) for name in "fgh"] == [value, value, 0]
        assert f"B.ret({value})" in obj.listing("f")
    assert not {"helper", "kit", "kit.part", "bare", "bare.part"} & set(sys.modules)
    assert (sys.path, sys.meta_path) == (path, finders)
    assert not list(tmp_path.rglob("__pycache__"))


def test_a_module_of_the_same_name_is_set_aside_even_by_a_failed_build(write, monkeypatch):
    monkeypatch.setitem(sys.modules, "helper", os)
    main = sys.modules["__main__"]
    write("VALUE = 5\n", "helper.py")
    assert result(spasm.build(write(START + "import helper\n" + returning("helper.VALUE")))) == 5
    with pytest.raises(ZeroDivisionError):
        spasm.build(write(START + "import helper\n1 / 0\n"))
    assert sys.modules["helper"] is os and sys.modules["__main__"] is main
    assert spasm.require() is not spasm.require()


def test_helpers_elsewhere_that_record_load_afresh_too(write, tmp_path, monkeypatch):
    write("", "site/library/__init__.py")
    write(START + returning(1), "site/library/routines.py")
    write(START + returning(2, "g"), "added/extra.py")
    monkeypatch.syspath_prepend(tmp_path / "site")
    importlib.invalidate_caches()
    added = f"import sys\nsys.path.append({str(tmp_path / 'added')!r})\n"
    script = write(added + "from library import routines\nimport extra\n", "own/script.py")
    assert [list(spasm.build(script)._contents.lines) for _ in range(2)] == [["f", "g"]] * 2
    del sys.modules["library"]


def test_files_beside_the_script_do_not_replace_pythons(write, monkeypatch):
    monkeypatch.delitem(sys.modules, "difflib", raising=False)
    write("raise SystemExit('the wrong difflib')\n", "difflib.py")
    with pytest.raises(spasm.Error, match="did you mean"):
        spasm.build(write("import spasm\nspasm.require('ricsv64')\n", "spasm.py"))


def test_builds_in_threads_keep_apart(write):
    for n in range(6):
        write(f"import time\ntime.sleep(0.002)\nVALUE = {n}\n", f"{n}/helper.py")
    scripts = [write(START + "import helper\n" + returning("helper.VALUE"), f"{n}/script.py") for n in range(6)]
    with ThreadPoolExecutor(3) as pool:
        objects = list(pool.map(lambda script: spasm.build(script, "riscv64"), scripts))
    assert [result(obj) for obj in objects] == list(range(6))


def test_a_script_is_the_main_module(write):
    ending = "assert __name__ == '__main__' and __file__.endswith('script.py')\nraise SystemExit(0)\n"
    assert result(spasm.build(write(START + returning(1) + ending))) == 1


def test_files_that_a_script_leaves_open_are_written(write, tmp_path):
    opening = "class Log:\n    file = open('log', 'a')\n    def say(self): pass\nLog.file.write(B.target.name + ' ')\n"
    write(START + opening, "helper.py")
    packing = "import gzip, helper\npacked = gzip.open(f'{B.target.name}.gz', 'wt')\npacked.write('all')\n"
    write(START + "spasm.require('riscv')\n" + packing + "def in_a_cycle(): pass\n")
    subprocess.run([sys.executable, "-m", "spasm", "build", "script.py", "-t", "all"], cwd=tmp_path, check=True)
    assert (tmp_path / "log").read_text() == "riscv64 riscv32 "
    assert gzip.decompress((tmp_path / "riscv64.gz").read_bytes()) == b"all"


def test_an_object_quotes_the_text_that_it_was_built_from(write):
    def build(word):
        write(START + f"def leave():\n    B.ret(1)  # {word} helper\n", "helper.py")
        body = f"import helper\nwith B.fn('f', spasm.sig(spasm.i32)) as _:  # {word} script\n    helper.leave()\n"
        return spasm.build(write(START + body + returning(f"2 + len({word!r})", "g")), "riscv64")

    for word, obj in {word: build(word) for word in ("old", "new")}.items():
        for text in obj.listing(), obj.assembly():
            assert f"# {word} helper" in text and f"len({word!r})" in text


def test_so_does_one_from_a_function_that_is_edited_and_loaded_again(write):
    def build(word):
        text = f"import spasm\ndef f(B):\n    with B.fn('f', spasm.sig(spasm.i32)):\n        B.ret(1)  # {word}\n"
        return spasm.build(runpy.run_path(str(write(text)))["f"], "riscv64")

    for word, obj in {word: build(word) for word in ("first", "second")}.items():
        assert f"B.ret(1)  # {word}" in obj.assembly()


PLAIN = START + returning("ord('é')")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (PLAIN.encode("utf-16"), "UTF-8"),
        (PLAIN.encode("latin-1"), "cannot decode .*line 4 has the byte 0xe9"),
        ("# coding: klingon\n", "unknown encoding: klingon"),
        ("# coding: hex\n", "cannot decode"),
        ("x = 1\n", "spasm.require"),
        (START + "raise SystemExit('no good')\n", "script.py:3: error: .*no good"),
        (START + "raise spasm.Error('my own')\n", "script.py:3: error: my own"),
    ],
)
def test_bad_scripts(write, text, message):
    with pytest.raises(spasm.Error, match=message):
        spasm.build(write(text))


def test_bad_arguments(tmp_path):
    for script in [tmp_path / "missing.py", tmp_path, 3]:
        with pytest.raises(spasm.Error):
            spasm.build(script)


def test_a_file_with_no_end_is_no_script():
    with pytest.raises(spasm.Error, match="not a Python script"):
        spasm.build("/dev/zero")


def test_a_script_sees_only_its_own_name_in_argv(write):
    before = sys.argv[:]
    spasm.build(write(START + "import sys\nassert sys.argv == [__file__], sys.argv\n"))
    assert sys.argv == before


@pytest.mark.parametrize(("name", "problem"), [("a.h", "B.include"), ("a.o", "B.include"), ("a\0.py", "no NUL")])
def test_what_is_no_script_says_so(name, problem, tmp_path):
    (tmp_path / "a.h").write_text("int f(void);")
    (tmp_path / "a.o").write_bytes(spasm.require().finish().elf())
    with pytest.raises(spasm.Error, match=problem):
        spasm.build(tmp_path / name)
