"""The core knows no instruction set, backends are plug-ins, and imports run one way."""

import ast
import graphlib
import os
import re
import subprocess
import sys
from importlib.metadata import entry_points

import pytest

from spasm.plugins import offers
from toolchain import ROOT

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


@pytest.mark.parametrize("backend", sorted(path.name for path in (ROOT / "backends").glob("spasm_*")))
def test_a_backend_has_an_entry_point_and_imports_no_other(backend):
    assert backend in {point.module for point in entry_points(group="spasm.backends")}
    imported = set()
    for file in (ROOT / "backends" / backend).rglob("*.py"):
        for node in ast.walk(ast.parse(file.read_text())):
            if isinstance(node, ast.Import):
                imported.update(alias.name.partition(".")[0] for alias in node.names)
            elif isinstance(node, ast.ImportFrom) and not node.level:
                imported.add(node.module.partition(".")[0])
    assert not {name for name in imported if name.startswith(("spasm_", "backends"))} - {backend}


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


# From the bottom up. A name may import those before it.
LAYERS = """source errors limits collector types layout relocation contents ir abi emulation target plugins native
keystone lang passes objfile loader c objects builder script linker machine coverage pytest_plugin cli
__main__""".split()  # noqa: SIM905


def imports(file, root):
    """The modules of its own package that a file imports as it runs, at its top or in a function."""
    package, tree = file.relative_to(root).parts[:-1], ast.parse(file.read_text())
    guards = [node for node in ast.walk(tree) if isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING"]
    annotations_only = {inner for guard in guards for inner in ast.walk(guard)}
    for node in ast.walk(tree):
        if isinstance(node, ast.ImportFrom) and node.level and node not in annotations_only:
            home = root.joinpath(*package[: len(package) + 1 - node.level], *(node.module or "").split("."))
            for alias in node.names:
                choices = home.with_suffix(".py"), home / f"{alias.name}.py", home / "__init__.py"
                yield next(choice for choice in choices if choice.exists())


def test_each_layer_imports_only_those_below_it():
    def layer(file):
        return LAYERS.index(file.relative_to(ROOT / "spasm").parts[0].removesuffix(".py"))

    files = [file for file in (ROOT / "spasm").rglob("*.py") if file != ROOT / "spasm/__init__.py"]
    edges = [(file, other) for file in files for other in imports(file, ROOT)]
    assert edges and not [(file, other) for file, other in edges if layer(other) > layer(file)]


@pytest.mark.parametrize(
    "package", [ROOT / "spasm", *sorted(ROOT.glob("backends/spasm_*"))], ids=lambda path: path.name
)
def test_no_two_files_import_each_other(package):
    graph = {file: set(imports(file, package.parent)) for file in package.rglob("*.py")}
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) == len(graph) > 1
