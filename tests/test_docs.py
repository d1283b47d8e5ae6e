"""Runs every code sample in the README and the manual. A page's samples run in order, in one new folder.

| fence | what happens to it |
|---|---|
| `LANGUAGE file=NAME` | saved under that name, for a later sample to use |
| `python` | run; a page's samples share their variables |
| `console` | each `$ command` is run, and must print what follows it, in which `...` is anything |
| `sh` | run, and must succeed |
| `sh ci` | too slow or too circular for here, so each command must be one that `.ci/` runs |
| `text` | nothing: it is no code |
"""

import os
import platform
import re
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

import pytest

import spasm
from toolchain import ROOT, need

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
PACKAGES = {
    "gcc": "gcc",
    "make": "make",
    "cmake": "cmake",
    "meson": "meson",
    "gdb": "gdb",
    "aarch64-linux-gnu-gcc": "gcc-aarch64-linux-gnu",
    "qemu-aarch64": "qemu-user",
}


class Sample(NamedTuple):
    kind: str
    file: str | None
    text: str
    line: int


def samples(page):
    text = page.read_text(encoding="utf-8")
    for found in re.finditer(r"(?ms)^( *)```([^\n]*?)(?: file=(\S+))?\n(.*?)^\1```$", text):
        body = re.sub(f"(?m)^{found[1]}", "", found[4])
        yield Sample(found[2], found[3], body, text.count("\n", 0, found.start(4)))


def shell(commands):
    for program in PACKAGES.keys() & set(commands.split()):
        need(program, PACKAGES[program])
    env = {name: value for name, value in os.environ.items() if not name.startswith(("PYTEST_", "MAKE", "MFLAGS"))}
    env["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{env['PATH']}"
    return subprocess.run(
        ["sh", "-ec", commands], env=env, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, timeout=120
    )


def matches(expected, printed):
    return re.fullmatch(".*".join(map(re.escape, re.split(r"\n?\.\.\.\n?", expected.strip()))), printed.strip(), re.S)


def run(sample, page, variables):
    place = f"{page.name}:{sample.line}"
    if sample.file:
        Path(sample.file).parent.mkdir(parents=True, exist_ok=True)
        Path(sample.file).write_text(sample.text, encoding="utf-8")
    elif sample.kind == "python":
        exec(compile("\n" * sample.line + sample.text, str(page), "exec"), variables)
    elif sample.kind == "console":
        assert sample.text.startswith("$ "), place
        for command, expected in re.findall(r"(?m)^\$ (.*)\n((?:(?!\$ ).*\n)*)", sample.text):
            result = shell(command)
            assert matches(expected, result.stdout), f"{place}: {command} printed\n{result.stdout}"
            assert bool(result.returncode) == bool(re.search("error:|failed", expected)), place
    elif sample.kind == "sh":
        result = shell(sample.text)
        assert not result.returncode, f"{place}\n{result.stdout}"
    elif sample.kind == "sh ci":
        scripts = "".join(file.read_text() for file in (ROOT / ".ci").iterdir() if file.is_file())
        assert all(line.partition("#")[0].strip() in scripts for line in sample.text.splitlines()), place
    else:
        assert sample.kind == "text", f"{place}: say what this fence holds"


@pytest.mark.parametrize("page", [page for page in PAGES if any(samples(page))], ids=lambda page: page.name)
def test_the_samples_run(page, tmp_path, monkeypatch):
    if page.name == "native-engine.md" and platform.machine() != "x86_64":
        pytest.skip("this CPU lacks x86-64")
    monkeypatch.chdir(tmp_path)
    Path("examples").symlink_to(ROOT / "examples")
    variables, own = {"__name__": "sample"}, list(samples(page))
    for sample in [*(sample for sample in samples(PAGES[0]) if sample.file), *own]:  # any page may use the README's
        run(sample, page, variables)
    for sample in own:
        used = any(Path(sample.file or "").stem in other.text for other in own if other is not sample)
        assert used or sample.file is None or sample.file in ("Makefile", "CMakeLists.txt", "meson.build"), sample.file


def test_output_is_compared():
    assert matches("a\n...\nd", "a\nb\nc\nd\n") and matches("took ...s", "took 1s")
    assert not matches("a\n...\nd", "a\nb\n") and not matches("", "a")


@pytest.mark.parametrize("page", [*PAGES, *sorted(ROOT.glob("examples/*/README.md"))], ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    prose = re.sub(r"(?s)```.*?```|`[^`]*`", "", page.read_text(encoding="utf-8"))
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose):
        linked = page.parent / path if path else page
        assert linked.exists(), path
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", linked.read_text(encoding="utf-8"))
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


def test_the_readme_lists_every_page_and_example():
    text = PAGES[0].read_text(encoding="utf-8")
    folders = [folder for folder in ROOT.glob("examples/*") if any(folder.rglob("*.py"))]
    assert not [path for path in [*PAGES[1:], *folders] if f"({path.relative_to(ROOT)}" not in text]


def test_the_readmes_listing_is_the_real_one(tmp_path):
    script, table = list(samples(PAGES[0]))[:2]
    (tmp_path / "list.py").write_text(script.text)
    sources, *columns = zip(
        *([cell.strip() for cell in row.split("|")] for row in table.text.splitlines()), strict=True
    )
    assert len(columns) == 3
    for target, *cells in columns:
        rows = re.findall(
            r"(?m)^  \w{4}  (?:\w\w )+ +(.*?) +\|[ \d]*(.*)", spasm.build(tmp_path / "list.py", target).listing()
        )
        assert rows == [(cell, source) for cell, source in zip(cells, sources[1:], strict=True) if cell]
