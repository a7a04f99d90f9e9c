import os
from pathlib import Path

import pytest
from browsing import chromium
from hypothesis import HealthCheck, settings

import dfgp
from dfgp.cli import main
from dfgp.parallel.libraries import cholmod

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

HAS_CHOLMOD = cholmod() is not None
if not HAS_CHOLMOD:
    os.environ.setdefault("DFGP_SOLVER", "superlu")  # naming it keeps the advice out of the tests


NO_REAL_DATA = "DFGP_TEST_DATA does not name a folder of real data"


def pytest_sessionfinish(session):
    """With DFGP_FORBID_SKIPS set, a skip fails the run, unless no real data were given."""
    reporter = session.config.pluginmanager.get_plugin("terminalreporter")
    skipped = reporter.stats.get("skipped", []) if reporter else []
    if os.environ.get("DFGP_FORBID_SKIPS") and any(
        NO_REAL_DATA not in str(report.longrepr) for report in skipped
    ):
        reporter.write_line("\nTests were skipped, which DFGP_FORBID_SKIPS forbids.", red=True)
        session.exitstatus = pytest.ExitCode.TESTS_FAILED


@pytest.fixture(scope="session", autouse=True)
def private_cache(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("XDG_CACHE_HOME", str(tmp_path_factory.mktemp("cache")))
        yield


@pytest.fixture(params=["cholmod", "superlu"])
def solver(request, monkeypatch):
    if request.param == "cholmod" and not HAS_CHOLMOD:
        pytest.skip("scikit-sparse is not installed")
    monkeypatch.setenv("DFGP_SOLVER", request.param)
    return request.param


@pytest.fixture(scope="session")
def real_cases():
    if not os.environ.get("DFGP_TEST_DATA"):
        pytest.skip(NO_REAL_DATA)
    return Path(os.environ["DFGP_TEST_DATA"]) / "cases"


@pytest.fixture(scope="session")
def real_formats(real_cases):
    return real_cases.parent / "formats"


@pytest.fixture(scope="session")
def scene():
    return dfgp.simulate()


@pytest.fixture(scope="module")
def browser():
    with chromium() as found:
        if not found:
            pytest.skip("Chromium is not installed")
        yield found


@pytest.fixture
def cli(capsys):
    """Run the command line in this process, and give its status and what it printed."""

    def run(*arguments):
        try:
            status = main([str(argument) for argument in arguments])
        except SystemExit as stop:
            status = stop.code
        return status, *capsys.readouterr()

    return run
