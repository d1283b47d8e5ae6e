"""The pytest plug-in, as another project meets it."""

import re
import subprocess
import sys

import pytest

import spasm
from spasm.machine.coverage import Coverage
from spasm.machine.tracing import observers
from spasm.plugins import offers

pytest_plugins = ["pytester"]

NAMES = [offer.name for offer in offers()]
CHOOSERS = """
import pytest

def pytest_generate_tests(metafunc):
    if metafunc.function.__name__ == "test_hook":
        metafunc.parametrize("target", ["riscv32"])

@pytest.fixture(scope="session")
def built(target): return target

def test_fixture(target, built): assert built == target
def test_hook(target): pass
def test_plain(): pass

@pytest.mark.parametrize(("target", "n"), [("arm64", 1), ("i386", 2), (None, 3), ("moon", 4)])
def test_mark(target, n): pass

@pytest.mark.parametrize("target", ["armv7"], indirect=True)
def test_indirect(target): assert target == "armv7"

class TestOwn:
    @pytest.fixture
    def target(self): return 7
    def test_own(self, target): assert target == 7
"""
ALWAYS = {"test_plain", "test_mark[None-3]", "test_mark[moon-4]", "test_own"}
SCRIPT = """\
import spasm
from spasm import *
B = spasm.require()
def mark(p):
    B.mv(p[0], 1)
with B.fn("f", sig(void, x=i32, p=ptr(i32))) as (x, p):
    mark(p)
    with B.if_(x == 5):
        mark(p)
    B.mv(p[0], 2)
"""
CALLS = """
import pytest, spasm
@pytest.mark.parametrize("x", [0, 5])
def test_f(target, x):
    if x == 0 or target == "aarch64":
        spasm.Machine(spasm.build("s.py", target)).call("f", x, [0])
"""


@pytest.fixture
def run(pytester, monkeypatch):
    """Runs pytest in a process of its own, with no plug-in but SPASM's and those asked for."""
    monkeypatch.setenv("PYTEST_DISABLE_PLUGIN_AUTOLOAD", "1")
    return lambda *words: pytester.runpytest_subprocess("-p", "spasm", *words)


@pytest.mark.parametrize(
    ("options", "names", "others"),
    [
        ("", NAMES, ["test_hook[riscv32]", "test_mark[arm64-1]", "test_mark[i386-2]", "test_indirect[armv7]"]),
        ("--spasm-target=X86", ["x86_64", "i386"], ["test_mark[i386-2]"]),
        ("--spasm-target=rv64,aarch64 --spasm-target=amd64", ["riscv64", "aarch64", "x86_64"], ["test_mark[arm64-1]"]),
    ],
)
def test_which_tests_run(pytester, run, options, names, others):
    pytester.makepyfile(CHOOSERS)
    result = run("-v", *options.split())
    expected = [*ALWAYS, *others, *(f"test_fixture[{name}]" for name in names)]
    assert result.ret == 0 and sorted(re.findall(r"::([^:\s]+) PASSED", result.stdout.str())) == sorted(expected)


def test_a_misspelt_target(run):
    result = run("--spasm-target=x86,arch64")
    assert result.ret == pytest.ExitCode.USAGE_ERROR and "did you mean 'aarch64'" in result.stderr.str()


def test_unused_it_loads_no_backend_or_emulator(tmp_path):
    (tmp_path / "test_other.py").write_text("import sys\ndef test(): print(*sys.modules)\n")
    words = subprocess.check_output([sys.executable, "-m", "pytest", "-s"], cwd=tmp_path, text=True).split()
    assert "spasm.pytest_plugin" in words
    assert not [word for word in words if word.startswith(("spasm_", "spasm.machine", "unicorn"))]


@pytest.mark.parametrize("options", ["", "-p xdist -n 2 --dist=load --maxschedchunk=1"])
def test_coverage_adds_up_for_each_target(pytester, run, options):
    pytester.makepyfile(s=SCRIPT, test_s=CALLS)
    result = run("--spasm-cov", "--spasm-target=aarch64,riscv64", *options.split())
    result.assert_outcomes(passed=4)
    result.stdout.re_match_lines(
        [
            r"=+ SPASM coverage",
            r"aarch64: 6 of 6 lines, 2 of 2 branch directions",
            r"riscv64: 5 of 6 lines, 1 of 2 branch directions",
            r"  s.py:8: `bne .*` in f never fell through: with B.if_\(x == 5\):",
            r"  s.py:9: never reached: mark\(p\)",
        ],
        consecutive=True,
    )


@pytest.mark.parametrize(("x", "missed"), [(0, "fell through"), (5, "jumped")])
def test_branch_directions(target, x, missed, tmp_path):
    (tmp_path / "s.py").write_text(SCRIPT)
    m, coverage = spasm.Machine(spasm.build(tmp_path / "s.py", target)), Coverage()
    observers.append(coverage.observe)
    try:
        m.call("f", x, [0])
        assert [(goal.line, goal.direction) for goal in coverage.goals - coverage.reached if goal.direction] == [
            (8, missed)
        ]
        m.call("f", 5 - x, [0])
        assert coverage.goals == coverage.reached
    finally:
        observers.remove(coverage.observe)


MACROS = """\
import spasm
from spasm import *
B = spasm.require()
def leave(x):
    B.ret(1, when=x == 5)
def check(x):
    leave(x)
def define():
    with B.fn("f", sig(i32, x=i32, y=i32)) as (x, y):
        check(x)
        check(y)
        B.ret(0, when=x == 0)
        check(x)
        B.ret(2)
define()
"""


@pytest.mark.parametrize("options", ["", "-p xdist -n 1"])
def test_a_missed_branch_in_a_macro_names_its_call(pytester, run, options):
    test = """
    import spasm
    def test_f():
        m = spasm.Machine(spasm.build("s.py", "riscv64"))
        assert [m.call("f", x, 0) for x in (0, 5)] == [0, 1]
    """
    pytester.makepyfile(s=MACROS, test_s=test)
    result = run("--spasm-cov", *options.split())
    result.assert_outcomes(passed=1)
    result.stdout.re_match_lines(
        [
            r"riscv64: .* 4 of 8 branch directions",
            r"  s.py:5: `.*` in f never fell through: B.ret\(1, when=x == 5\)",
            r"    called from s.py:7: leave\(x\)",
            r"    called from s.py:11: check\(y\)",
            r"  s.py:12: `.*` in f never jumped: ",
            r"  s.py:13: never reached: check\(x\)",
        ],
        consecutive=True,
    )
