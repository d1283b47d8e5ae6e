"""Scripts, helpers and headers as people save them give what clean ones give."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

import spasm
from spasm.cli.main import main
from toolchain import need, run, tool

pytest.importorskip("clang.cindex", reason="libclang is missing: install spasm-assembler[c]")

# The first two lines of each are spare, and none may be taken for the declaration of an encoding.
FILES = {
    "main.py": """\
#
#
import spasm, helper
B = spasm.require()
c = B.include("outer.h")
with B.fn("f", spasm.sig(spasm.i32, p=spasm.ptr(c.pair))) as (p,):  # not an encoding: ebcdic
    x = B.var(spasm.i32, p.inner.second)
    helper.add(B, x)
    B.add(x, c.LIMIT)  # déjà vu
    B.ret(x)
""",
    "helper.py": '''\
#
#
def add(B, x):
    B.add(x, sum(map(ord, """é
""")))
''',
    "outer.h": """\
//
//
#pragma once
#include "inner.h" // café
struct pair { char first; struct { int second; } inner; };
#define NAME "café" /* é */ "s"
""",
    "inner.h": "//\n//\n#define LIMIT \\\n    (1000 /* é */ + 1)\n",
}


def declaring(encoding, line):
    return lambda text: re.sub(r"\A#\n#", line, text).encode(encoding)


WAYS = {
    "mark": lambda text: text.encode("utf-8-sig"),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "tabs, and no last newline": lambda text: text.replace("    ", "\t").rstrip().encode(),
    "form feed": lambda text: re.sub(r"\A(.+)\n.+", "\\1 \u2028 \x1c \x85\n\f", text).encode(),
    "latin-1": declaring("latin-1", "#!/usr/bin/env python3\n# -*- coding: latin-1 -*-"),
    "cp1252 from the first line": declaring("cp1252", "# © € coding: cp1252\n#"),
    "latin-1 and cr": lambda text: declaring("latin-1", "#\n# coding: latin-1")(text).replace(b"\n", b"\r"),
}


def save(folder, way=str.encode):
    folder.mkdir(exist_ok=True)
    for name, text in FILES.items():
        (folder / name).write_bytes(way(text))
    return folder / "main.py"


def products(script):
    obj = spasm.build(script, "riscv64")
    return obj.elf(), obj.header(), obj.listing(), obj.assembly()


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_the_clean_files_are_right():
    obj = spasm.build(save(Path("clean")), "riscv64")
    assert spasm.Machine(obj).call("f", {"inner": {"second": 5}}) == 5 + 0xE9 + 10 + 1001
    assert re.search(r" 9 +B.add\(x, c.LIMIT\)  # déjà vu", obj.listing())


@pytest.mark.parametrize("way", WAYS)
def test_the_same_code_and_lines(way):
    def everything(way):
        script = save(Path("src"), way)
        assert main(["build", str(script), "-t", "riscv64", "-g", "-MD"]) == 0
        return *products(script), Path("main.o").read_bytes(), Path("main.d").read_bytes()

    assert everything(WAYS[way]) == everything(str.encode)


@pytest.mark.parametrize("way", WAYS)
def test_a_mistake_in_a_header_is_quoted(way):
    Path("bad.h").write_bytes(WAYS[way]('//\n//\nint wrong wrong;\n#error café\n#define NAME "é"\n'))
    with pytest.raises(spasm.Error, match=r"bad.h:3:\d+: error: .*\n    int wrong wrong;\n.*bad.h:4"):
        spasm.build(lambda B: B.include("bad.h"))


def test_a_macro_that_is_not_utf8_keeps_its_bytes():
    save(Path(), WAYS["latin-1"])
    assert spasm.require("x86_64").include("outer.h").NAME == b"caf\xe9s"


@pytest.mark.parametrize("encoding", ["utf-16", "utf-16-le", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("name", FILES)
def test_wide_text_is_refused(name, encoding):
    script = save(Path("src"))
    Path("src", name).write_bytes(FILES[name].encode(encoding))
    with pytest.raises(spasm.Error, match=f"{name} .*save it as UTF-8"):
        spasm.build(script)


@pytest.mark.parametrize("name", ["mes fichiers/été 日本", os.fsdecode(b"caf\xe9 \xff")], ids=["accents", "not utf-8"])
@pytest.mark.parametrize("utf8", ["1", "0"], ids=["utf-8", "ascii"])
def test_any_path_in_any_locale(name, utf8):
    def command(*words):
        env = os.environ | {"LC_ALL": "C", "PYTHONUTF8": utf8}
        done = subprocess.run([sys.executable, "-m", "spasm", *words, "-t", "riscv64"], env=env, capture_output=True)
        assert (done.returncode, done.stderr) == (0, b"")
        return done.stdout

    os.makedirs(name)
    script, (elf, header, listing, _) = save(Path(name)), products(save(Path("clean")))
    assert command("list", script) == listing.encode("utf-8" if utf8 == "1" else "ascii", "backslashreplace")
    assert products(script)[0] == elf
    command("build", script, "-g", "-S", "-MD", "--header", "main.h")
    assert Path("main.h").read_text() == header
    run(tool("riscv64", "as"), "main.s", "-o", "main.o")
    place = subprocess.check_output([tool("riscv64", "addr2line"), "-e", "main.o", "0"])
    assert place == os.fsencode(f"{script.resolve()}:7\n")

    Path("Makefile").write_text("main.s: ; true\ninclude main.d\n")
    make = ["env", "-u", "MAKEFLAGS", need("make", "make"), "-q"]
    assert subprocess.call(make) == 0
    os.utime(Path(name, "inner.h"), (2**31, 2**31))
    assert subprocess.call(make) == 1
