"""A job that cannot fit is refused early, with settings that would fit."""

import re
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from cases import problem_of, small_sea

import dfgp
from dfgp.data.instrument import Observations
from dfgp.data.region import Region
from dfgp.engines import engine_named
from dfgp.pipeline import memory
from dfgp.pipeline.memory import Workload, memory_limit, workers_that_fit

VIEWS = small_sea()[1:]
CAR = engine_named("car").day_cost


@pytest.fixture
def small_machine(monkeypatch):
    monkeypatch.setattr(memory, "memory_limit", lambda: 10**9)


def refusal(method):
    with pytest.raises(dfgp.InputError, match=r"GB of memory, over the limit of 1\.0 GB") as caught:
        problem_of(method, VIEWS)
    return str(caught.value)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:coarse has no observations")
@pytest.mark.parametrize(("model", "resolution"), [("car", 0.02), ("default", 0.005)])
def test_the_suggested_resolution_and_box_each_pass(small_machine, model, resolution):
    message = refusal(dfgp.DFGP(model=model, resolution=resolution))
    coarser = float(re.search(r"--resolution ([\d.]+)", message)[1])
    box = [float(edge) for edge in re.search(r"--bbox (.*)\.\nIn Python", message)[1].split()]
    assert resolution < coarser < 0.1
    for cells in {"resolution": coarser}, {"resolution": resolution, "region": box}:
        assert problem_of(dfgp.DFGP(model=model, **cells), VIEWS).counts.any()


@pytest.mark.parametrize(
    "cells", [{"resolution": 0.001}, {"grid": dfgp.Grid.from_region((175, 184, 15, 21), 0.001)}]
)
def test_a_huge_grid_is_refused_before_its_land_mask_is_made(small_machine, cells):
    tracemalloc.start()
    try:
        refusal(dfgp.DFGP(**cells))
        assert tracemalloc.get_traced_memory()[1] < 9000 * 6000  # a byte for each cell
    finally:
        tracemalloc.stop()


def test_a_cheaper_method_is_allowed_more_cells(small_machine):
    refusal(dfgp.DFGP(model="car", resolution=0.02))
    assert problem_of(dfgp.LocalKriging(resolution=0.02), VIEWS).counts.any()


def test_land_costs_little():
    instruments = dfgp.open_instruments(VIEWS)
    sea, mostly_land = (
        Workload.on(dfgp.Grid.from_region(box, 0.05), instruments, CAR).memory()
        for box in [(200, 240, -40, -10), (-5, 35, 3, 33)]
    )
    assert mostly_land < sea / 2


@pytest.fixture(scope="module")
def paper_size():
    """1.3 million cells on 8 days; 3.5 million pixels of one cell, and 0.3 million of 5 × 5."""
    size = np.repeat([0.08, 0.4], [3500, 300])
    ones = np.ones(len(size))
    days = np.datetime64("2010-01-01") + np.arange(len(size)) % 8
    sample = Observations(days, 200 * ones, 0 * ones, ones, ones, size, size)
    region = Region(120, 260, -30, 30)
    sketch = dfgp.Grid([150, 230], [-15, 15], np.ones((2, 2)))
    job = Workload.on(sketch, dfgp.open_instruments(VIEWS), CAR)
    return replace(job, region=region, cell_size=(0.08, 0.08), days=8, sample=sample, stride=1000)


def test_the_estimate_is_near_the_measured_peak_at_the_papers_size(paper_size):
    assert paper_size.memory(workers=2) == pytest.approx(7e9, rel=0.15)


@pytest.mark.parametrize(("limit", "workers"), [(6e9, 1), (8e9, 2), (1e12, 8)])
def test_only_as_many_workers_start_as_fit(monkeypatch, paper_size, limit, workers):
    monkeypatch.setattr(memory, "memory_limit", lambda: limit)
    assert workers_that_fit(paper_size, 8) == workers


@pytest.mark.parametrize(
    ("membership", "limits"),
    [
        ("0::/job/step", {"job/step/memory.max": "max", "job/memory.max": "5000\n"}),
        ("4:memory:/unseen\n1:cpu:/", {"memory/memory.limit_in_bytes": "5000\n"}),
    ],
)
def test_a_cgroup_limit_is_respected(tmp_path, membership, limits):
    assert memory_limit(tmp_path) > 5000
    files = {f"sys/fs/cgroup/{name}": text for name, text in limits.items()}
    for name, text in (files | {"proc/self/cgroup": membership}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert memory_limit(tmp_path) == 5000
