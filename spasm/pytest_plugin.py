"""SPASM in pytest: the `target` fixture, `--spasm-target` and `--spasm-cov`.

Every pytest run loads this file, whatever its project. So it looks for no backend and imports no
emulator until a test or an option asks, and it leaves another project's `target` alone.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import pytest

from .base.errors import Error
from .plugins import matching, offers

if TYPE_CHECKING:
    from .machine.coverage import Coverage

_CHOSEN = pytest.StashKey[set[str]]()


@pytest.fixture(scope="session")
def target(request: pytest.FixtureRequest, _spasm_target: None) -> str:
    """The name of a SPASM target. A test that takes this runs once for each."""
    if not hasattr(request, "param"):
        pytest.fail("name `target` as an argument of the test or of a fixture, so that it runs for each", pytrace=False)
    return str(request.param)


@pytest.fixture(scope="session")
def _spasm_target() -> None:
    """A marker: it is among a test's fixtures only if the test's `target` is SPASM's, and not another project's."""


def pytest_addoption(parser: pytest.Parser) -> None:
    add = parser.getgroup("spasm").addoption
    add("--spasm-target", action="append", default=[], metavar="NAMES", help="only these targets or families")
    add("--spasm-cov", action="store_true", help="show the script lines and branch directions that no test reached")


def pytest_configure(config: pytest.Config) -> None:
    words = [word.strip() for names in config.getoption("spasm_target") for word in names.split(",")]
    try:
        chosen = {offer.name for word in words for offer in (offers() if word.lower() == "all" else matching(word))}
    except Error as error:
        raise pytest.UsageError(f"--spasm-target: {error}") from None
    config.stash[_CHOSEN] = chosen
    if config.getoption("spasm_cov"):
        from .machine.coverage import Coverage
        from .machine.tracing import observers

        coverage = Coverage()
        observers.append(coverage.observe)
        config.add_cleanup(lambda: observers.remove(coverage.observe))
        config.pluginmanager.register(_Reporter(coverage))


@pytest.hookimpl(trylast=True)  # after the marks and hooks by which a test may choose its own targets
def pytest_generate_tests(metafunc: pytest.Metafunc) -> None:
    if "_spasm_target" in metafunc.fixturenames and not any("target" in call.params for call in metafunc._calls):
        metafunc.parametrize("target", [offer.name for offer in offers()], indirect=True, scope="session")


def pytest_collection_modifyitems(config: pytest.Config, items: list[pytest.Item]) -> None:
    if chosen := config.stash[_CHOSEN]:
        kept = {None, *chosen}
        config.hook.pytest_deselected(items=[item for item in items if _target_of(item) not in kept])
        items[:] = [item for item in items if _target_of(item) in kept]


def _target_of(item: pytest.Item) -> str | None:
    """What `spasm.build` would make of a test's `target` parameter, if that names one."""
    value = item.callspec.params.get("target") if hasattr(item, "callspec") else None
    try:
        return matching(value)[0].name if isinstance(value, str) else None
    except Error:
        return None


class _Reporter:
    """The hooks of --spasm-cov. Under pytest-xdist each worker sends what it saw to the controller."""

    def __init__(self, coverage: Coverage) -> None:
        self.coverage, self.lost_workers = coverage, 0

    def pytest_sessionfinish(self, session: pytest.Session) -> None:
        if hasattr(session.config, "workeroutput"):
            session.config.workeroutput["spasm_cov"] = self.coverage.dump()

    @pytest.hookimpl(optionalhook=True)
    def pytest_testnodedown(self, node: Any) -> None:
        if dump := getattr(node, "workeroutput", {}).get("spasm_cov"):
            self.coverage.merge(dump)
        else:
            self.lost_workers += 1

    def pytest_terminal_summary(self, terminalreporter: Any, config: pytest.Config) -> None:
        terminalreporter.section("SPASM coverage")
        for line in self.coverage.report(config.invocation_params.dir):
            terminalreporter.line(line)
        if self.lost_workers:
            terminalreporter.line("a worker crashed, and what its tests reached is not counted")
