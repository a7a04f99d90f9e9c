import hashlib
import os
import sys
from pathlib import Path

import pytest
import sharing
from archive import running_archive
from browsing import chromium
from cases import small_sea
from hypothesis import HealthCheck, settings

import dfgp
from dfgp.app import jobs
from dfgp.app.sources import sample_source
from dfgp.cli import main
from dfgp.io.fetch.samples import SAMPLES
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


def pytest_collection_finish():
    sharing.draw_faster()


@pytest.fixture(autouse=True)
def closed_pages():
    """Panel keeps all that it has drawn, which makes every later test slower."""
    yield
    if "panel" in sys.modules:
        sys.modules["panel"].state._views.clear()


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


@pytest.fixture
def shared_fits(monkeypatch):
    """Take estimates and maps from any test that has computed them. sharing.py says when not to."""
    sharing.start(monkeypatch.setattr)


@pytest.fixture
def rough_fits(monkeypatch):
    """Fit from few gaps and in few steps. Not for a test of how good the maps or errors are."""
    sharing.roughen(monkeypatch.setattr)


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


@pytest.fixture
def sample_server(monkeypatch, tmp_path):
    """A server with no files yet in place of the samples' home, and an empty cache."""
    sample_source.cache_clear()
    monkeypatch.setattr(jobs, "SHARED", type(jobs.SHARED)())
    with running_archive() as server:
        monkeypatch.setenv("DFGP_SAMPLE_URL", server.url)
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
        yield server
    sample_source.cache_clear()


@pytest.fixture
def stand_in(sample_server, monkeypatch, tmp_path):
    """A small simulated sea, served and pinned in place of the real sample."""
    small_sea()[1].to_netcdf(file := tmp_path / "stand-in.nc")
    sample = SAMPLES["alboran"]._replace(sha256=hashlib.sha256(file.read_bytes()).hexdigest())
    monkeypatch.setitem(SAMPLES, "alboran", sample)
    sample_server.files[f"/{sample.file}"] = file.read_bytes()
    return file


@pytest.fixture
def real_sample(sample_server, real_formats):
    name = SAMPLES["alboran"].file
    sample_server.files[f"/{name}"] = (real_formats / "copernicus_derived" / name).read_bytes()


@pytest.fixture(scope="session")
def scene():
    with pytest.MonkeyPatch.context() as patch:
        sharing.start(patch.setattr)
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
