import os
import socket
import sys
from contextlib import contextmanager
from dataclasses import replace
from multiprocessing import forkserver

import dask
import psutil
import pytest
import sharing
import xarray as xr
from cases import small_sea
from distributed import Client, LocalCluster
from long_series import blanked, names_in, write_views

import dfgp
from dfgp.io.collection.archive import Archive
from dfgp.parallel import cluster
from dfgp.parallel.executor import Executor

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("rough_fits")]


@pytest.fixture(scope="module", autouse=True)
def imported_once():
    """Where it can be done, the workers are forked from one process that has imported dfgp."""
    method = "forkserver" if sys.platform == "linux" else "spawn"
    if method == "forkserver":
        engines = "dfgp.engines.multiscale.engine", "dfgp.engines.kalman.engine"
        forkserver.set_forkserver_preload(["distributed", "dfgp.model", *engines])
        forkserver.ensure_running()  # before Dask gives it a list of its own
    with dask.config.set({"distributed.worker.multiprocessing-method": method}):
        yield


@contextmanager
def running_cluster():
    """A scheduler, and two worker processes whose fits are as rough as those here."""
    here = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    here |= {"worker_dashboard_address": "127.0.0.1:0", "memory_limit": 0}
    here |= {"preload": [sharing.ROUGHEN]}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **here) as workers,
        Client(workers, set_as_default=False) as found,
    ):
        found.wait_for_workers(2, timeout=60)
        yield found


@pytest.fixture(scope="module")
def client():
    with running_cluster() as found:
        yield found


@pytest.fixture
def own_client():
    """Dask does not always replace a killed worker, so no other test may need this cluster."""
    with running_cluster() as found:
        yield found


@pytest.fixture(scope="module")
def week(tmp_path_factory):
    return write_views(tmp_path_factory.mktemp("week"), *small_sea(days=6)[1:])


def test_tasks_run_on_both_workers_and_keep_their_order(client):
    executor = Executor(1, "superlu", scheduler=client)
    results = executor.map(lambda n: (n, os.getpid()), [(n,) for n in range(20)])
    assert [n for n, _ in results] == list(range(20))
    assert {pid for _, pid in results} == set(client.run(os.getpid).values())


@pytest.mark.parametrize("model", ["default", "car"])
def test_the_command_gives_the_local_result(client, week, tmp_path, cli, monkeypatch, model):
    monkeypatch.chdir(week[0].parent)  # which is not the workers' folder
    small_sea(seed=1)[1][0].fillna(26).drop_vars("time").to_netcdf("raster.nc")
    arguments = "fuse", "sharp.nc", "coarse_*.nc", "--model", model, "--covariates", "raster.nc"
    assert cli(*arguments, "-o", tmp_path / "local.nc")[0] == 0
    monkeypatch.setattr(Archive, "read", None)  # so only the workers can read the days
    address = client.scheduler.address
    assert cli(*arguments, "-o", tmp_path / "far.nc", "--scheduler", address)[::2] == (0, "")
    xr.testing.assert_identical(*(dfgp.load_maps(tmp_path / n) for n in ("local.nc", "far.nc")))


@pytest.mark.parametrize("model", ["default", "car"])
def test_a_fit_in_memory_gives_the_local_result(client, week, model):
    near, far = (dfgp.DFGP(model=model, scheduler=each).fit(week) for each in (None, client))
    xr.testing.assert_identical(far.smooth(parts=True), near.smooth(parts=True))
    xr.testing.assert_identical(far.filter(), near.filter())
    assert client.status == "running"


def test_cross_validation_gives_the_local_scores(client, week):
    near, far = (
        dfgp.cross_validate(week, methods=["default", "fixed-rank"], scheduler=each).scores
        for each in (None, client)
    )
    assert far.drop(columns="seconds").equals(near.drop(columns="seconds"))


@pytest.mark.parametrize("model", ["default", "car"])
@pytest.mark.filterwarnings("ignore:The estimation had not converged")
def test_a_worker_killed_midway_changes_nothing(own_client, tmp_path, model):
    client = own_client
    _, sharp, coarse = small_sea(days=70, shape=(9, 12))
    inputs, killed = write_views(tmp_path, blanked(sharp, range(28, 70)), coarse), []

    def kill(label, done, total):
        if label == "Mapping the days" and done == 5:
            busy = max(client.processing().items(), key=lambda item: len(item[1]))[0]
            killed.append(psutil.Process(client.run(os.getpid)[busy]))
            killed[0].kill()

    method = dfgp.DFGP(1, model=model, max_iterations=1)
    method.fuse(inputs, tmp_path / "local.nc")
    replace(method, scheduler=client, progress=kill).fuse(inputs, tmp_path / "far.nc")
    assert not killed[0].is_running()
    xr.testing.assert_identical(*(dfgp.load_maps(tmp_path / n) for n in ("local.nc", "far.nc")))


def test_a_workers_refusal_reaches_the_user(client, week, tmp_path, monkeypatch):
    with pytest.raises(dfgp.InputError, match="has no parameter"):
        dfgp.DFGP(fixed={"colour": 1}, scheduler=client).fuse(week, tmp_path / "out.nc")
    monkeypatch.setattr(cluster, "__version__", "0.0")
    with pytest.raises(dfgp.InputError, match="install the same"):
        dfgp.DFGP(scheduler=client).fuse(week, tmp_path / "out.nc")
    assert not names_in(tmp_path)


def test_a_bad_scheduler_gets_advice(week, tmp_path, cli, monkeypatch):
    with pytest.raises(dfgp.InputError, match="give an address"):
        dfgp.DFGP(scheduler=8786)
    monkeypatch.setattr(cluster, "_CONNECT_SECONDS", 0.5)
    arguments = "fuse", *week, "-o", tmp_path / "out.nc", "--scheduler"
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        for address in (f"tcp://127.0.0.1:{deaf.getsockname()[1]}", "carrier-pigeon://127.0.0.1:1"):
            status, _, err = cli(*arguments, address)
            assert status == 1
            assert "Cannot reach a Dask scheduler" in err
        monkeypatch.setitem(sys.modules, "distributed", None)
        assert "[cluster]" in cli(*arguments, address)[2]
