"""The core knows no instruction set, backends are plug-ins, and imports run one way."""

import ast
import graphlib
import os
import re
import subprocess
import sys
from importlib.metadata import entry_points
from importlib.util import resolve_name

import pytest

import spasm
from spasm.plugins import offers
from toolchain import ROOT, SUPPORT

INSTRUCTION_SETS = re.compile(
    r"(?<![a-z0-9])(x86|x64|i[3-6]86|amd64|aarch(32|64)|arm(64|v\d\w*)?|thumb|cortex|risc-?v(32|64)?|rv(32|64)\w*)"
    r"(?![a-z0-9])",
    re.IGNORECASE,
)


def python(code, **env):
    result = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, env=os.environ | env)
    assert result.returncode == 0, result.stderr
    return result.stdout


def test_the_pattern_knows_every_target():
    names = [name for offer in offers() for name in (offer.name, offer.family, f"R_{offer.name.upper()}_32")]
    assert names and all(INSTRUCTION_SETS.search(name) for name in names)
    assert not INSTRUCTION_SETS.search("a harmless alarm")


def test_the_core_names_no_instruction_set():
    files = sorted((ROOT / "spasm").rglob("*.py"))
    found = [
        f"{file.relative_to(ROOT)}:{number}: {line}"
        for file in files
        for number, line in enumerate([file.name, *file.read_text().splitlines()])
        if INSTRUCTION_SETS.search(line)
    ]
    assert files and not found


def test_a_backend_in_another_package_is_found(tmp_path):
    (tmp_path / "toy.py").write_text(
        "from spasm.plugins import Offer, find_target\n"
        "TARGETS = [Offer('toy64', 'toy', (), 'toy:Toy')]\n"
        "class Toy(type(find_target('riscv64'))):\n"
        "    def __init__(self, cpu, abi):\n"
        "        super().__init__(cpu, abi)\n"
        "        self.name, self.family = 'toy64', 'toy'\n"
    )
    info = tmp_path / "toy-1.dist-info"
    info.mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: toy\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[spasm.backends]\ntoy = toy:TARGETS\n")
    script = str(ROOT / "examples/strlen/strlen.py")
    code = f"from spasm.cli.main import main; raise SystemExit(main(['list', {script!r}, '-t', 'toy']))"
    assert "bytes of toy64" in python(code, PYTHONPATH=str(tmp_path))


def test_a_build_imports_only_what_it_needs():
    script = str(ROOT / "examples/strlen/strlen.py")
    code = f"from spasm.cli.main import main; main(['build', {script!r}, '-t', 'riscv64', '-o', {os.devnull!r}])"
    modules = python(f"import sys; {code}; print(*sys.modules)").split()
    assert "spasm.objfile.elf.write" in modules
    unwanted = ("unicorn", "elftools", "keystone", "spasm.machine", "spasm_x86.", "spasm_arm.")
    assert not [name for name in modules if name.startswith(unwanted)]


# From the bottom up. Each may import those before it.
LAYERS = ["base", "ir", "target", "plugins", "lang", "objfile", "c", "lower", "check", "passes", "script", "linker",
          "machine", "cli", "pytest_plugin", "__main__"]  # fmt: skip
BACKENDS = sorted(ROOT.glob("backends/spasm_*"))


def imported(file, package=""):
    """Each dotted name that a file imports, wherever the statement stands, with the packages on the way to it."""
    names = set()
    for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            names.update(alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            home = resolve_name("." * node.level + (node.module or ""), package)
            names.update(f"{home}.{alias.name}" for alias in node.names)
    names.update([f"spasm.{home}" for name, home in spasm._NAMES.items() if f"spasm.{name}" in names])
    return {name.rsplit(".", cut)[0] for name in names for cut in range(name.count(".") + 1)}


def imports_of(package):
    """What each module in this folder imports. The names that `spasm` offers lazily count where they are used."""
    graph = {}
    for file in package.rglob("*.py"):
        parts = file.relative_to(package.parent).with_suffix("").parts
        module = ".".join(parts).removesuffix(".__init__")
        graph[module] = set() if module == "spasm" else imported(file, ".".join(parts[:-1])) - {module}
    return graph


def circle(package):
    """Some modules that import each other in a circle, or none."""
    try:
        graphlib.TopologicalSorter(imports_of(package)).prepare()
    except graphlib.CycleError as error:
        return set(error.args[1])
    return set()


def layers(names):
    return {name.split(".")[1] for name in names if name.startswith("spasm.")} & set(LAYERS)


def test_each_layer_imports_only_those_below_it():
    graph = imports_of(ROOT / "spasm")
    del graph["spasm"]
    upward = {
        module: layers(names) - set(LAYERS[: LAYERS.index(module.split(".")[1]) + 1]) for module, names in graph.items()
    }
    assert layers(graph) == set(LAYERS) and "base" in layers(graph["spasm.ir.code"])
    assert not {module: above for module, above in upward.items() if above}


@pytest.mark.parametrize("package", [ROOT / "spasm", *BACKENDS], ids=lambda path: path.name)
def test_no_import_runs_in_a_circle(package):
    assert not circle(package)


@pytest.mark.parametrize(
    ("statement", "other"),
    [
        ("from .b import thing", "toy.b"),
        ("from . import b", "toy.b"),
        ("import toy.b", "toy.b"),
        ("from toy.b import thing", "toy.b"),
        ("if TYPE_CHECKING: from .b import thing", "toy.b"),
        ("def later(): from .b import thing", "toy.b"),
        ("from .inner.leaf import thing", "toy.inner"),
    ],
)
def test_a_circle_is_found(statement, other, tmp_path):
    package = tmp_path / "toy"
    (package / "inner").mkdir(parents=True)
    files = {"__init__": "", "a": "", "b": "from . import a", "inner/__init__": "from .. import a", "inner/leaf": ""}
    for name, text in files.items():
        (package / f"{name}.py").write_text(text)
    assert not circle(package)
    (package / "a.py").write_text(statement)
    assert circle(package) == {"toy.a", other}


@pytest.mark.parametrize("backend", BACKENDS, ids=lambda path: path.name)
def test_a_backend_has_an_entry_point_and_imports_only_the_interface(backend):
    assert backend.name in {point.module for point in entry_points(group="spasm.backends")}
    names = set().union(*imports_of(backend).values())
    assert {"target", "plugins"} <= layers(names) <= {"base", "ir", "target", "plugins"}
    assert not names & {"backends", *(other.name for other in BACKENDS if other != backend)}


def test_few_modules_lie_loose():
    assert len(list(ROOT.glob("spasm/*.py"))) <= 5


def test_no_test_file_imports_another():
    tests = [*ROOT.glob("tests/**/test_*.py"), *ROOT.glob("examples/**/test_*.py")]
    stems = {file.stem for file in tests}
    taken = {
        file.name: {name for name in imported(file) if name.split(".")[-1] in stems}
        for file in [*tests, *SUPPORT.glob("*.py")]
    }
    assert tests and not {file: names for file, names in taken.items() if names}


@pytest.mark.parametrize(
    "example", sorted({file.parent for file in ROOT.glob("examples/*/*.py")}), ids=lambda path: path.name
)
def test_an_example_imports_nothing_else_from_the_checkout(example):
    """.ci/wheel also copies each one out, and runs its tests there."""
    own = {path.stem for path in example.iterdir()}
    allowed = {"spasm", "pytest", "hypothesis", *own, *sys.stdlib_module_names}
    names = set().union(*(imported(file, file.parent.name) for file in example.rglob("*.py")))
    assert "spasm" in names and not {name.split(".")[0] for name in names} - allowed


def test_the_examples_makefiles_are_copies_of_program_mk():
    heads = (file.read_text().partition("\n\n") for file in ROOT.glob("examples/*/Makefile"))
    assert {rules for head, _, rules in heads if head.startswith("SCRIPTS")} == {
        (ROOT / "examples/program.mk").read_text()
    }
