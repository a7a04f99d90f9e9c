"""More data make a truer map with smaller standard errors, on simulated seas."""

import numpy as np
import pytest
import xarray as xr
from cases import clouds, gridded, pattern
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import dfgp
from dfgp.validation.scores import gaussian_crps

pytestmark = pytest.mark.slow

SHAPE = 6, 54, 54
LON, LAT = 200.05 + 0.1 * np.arange(54), 10.05 + 0.1 * np.arange(54)
#: A pixel's side in cells, its noise in °C, and the share of the sea that it misses.
IMAGER, NOISY_IMAGER, RADIOMETER, FINE_RADIOMETER = KINDS = (
    (1, 0.15, 0.65),
    (1, 0.35, 0.6),
    (3, 0.3, 0.3),
    (2, 0.25, 0.5),
)


def sea_seen_by(kinds, memory, seed):
    """The truth, and each instrument's biased view of it."""
    rng = np.random.default_rng(seed)
    month = 30, *SHAPE[1:]
    parts = (size * pattern(rng, month, (memory, n, n)) for size, n in ((0.6, 3), (0.3, 1.2)))
    truth = 20 + sum(parts)[: SHAPE[0]]
    views = []
    for number, (side, noise, missed) in enumerate(kinds):
        pixels = truth.reshape(SHAPE[0], -1, side, SHAPE[2] // side, side).mean(axis=(2, 4))
        pixels = rng.normal(pixels + 0.2 * number, noise)
        pixels[clouds(rng, SHAPE, missed)[:, ::side, ::side]] = np.nan
        centres = (axis.reshape(-1, side).mean(axis=1) for axis in (LON, LAT))
        views.append(gridded(pixels, *centres, f"sensor {number}"))
    return truth, views


def error_and_standard_error(maps, truth):
    return np.sqrt(np.mean((maps["sst"].values - truth) ** 2)), float(maps["sst_se"].mean())


def assert_falls(steps):
    """A step that has next to nothing to add leaves the error to chance, within 1%."""
    steps = np.array(steps)
    assert (steps[1:] < steps[:-1] * [1.01, 1.002]).all(), steps
    assert (steps[-1] < steps[0]).all(), steps


@pytest.mark.parametrize("memory", [0.7, 6], ids=["short memory", "long memory"])
@settings(max_examples=2, phases=[Phase.generate])
@given(seed=st.integers(0, 2**16), added=st.lists(st.sampled_from(KINDS), min_size=1, max_size=4))
def test_an_instrument_or_a_day_of_hindsight_raises_neither_error_nor_doubt(memory, seed, added):
    truth, views = sea_seen_by([IMAGER, *added], memory, seed)
    model = dfgp.DFGP(1, grid=dfgp.Grid(LON, LAT, np.ones(SHAPE[1:], bool)))
    parameters = model.fit(views).parameters

    by_instruments = [
        error_and_standard_error(model.fit(views[:count], parameters).smooth(), truth)
        for count in range(1, len(views) + 1)
    ]
    assert_falls(by_instruments)

    # Each of the first four days, with no days of hindsight, then one, then two.
    up_to = [model.fit([view[: last + 1] for view in views], parameters) for last in range(6)]
    maps = [fit.smooth() for fit in up_to]
    by_days = np.array(
        [
            error_and_standard_error(
                xr.concat([maps[day + later].isel(time=day) for day in range(4)], "time"), truth[:4]
            )
            for later in range(3)
        ]
    )
    assert_falls(by_days)


@pytest.mark.usefixtures("shared_fits")
def test_the_microwave_pays_on_the_built_in_scene(scene):
    """Each is fitted afresh, as when the microwave is unticked in the dashboard."""
    truth = scene.truth["sst"].values
    days_seen = scene.infrared["sst"].count("time").values
    seen = scene.infrared["sst"].notnull().values
    gaps = np.isfinite(truth) & ~seen
    fused, alone = (dfgp.DFGP().fit(scene.instruments[:count]).smooth() for count in (2, 1))
    with_it, without = (
        gaussian_crps(maps["sst"].values - truth, maps["sst_se"].values) for maps in (fused, alone)
    )
    in_gaps = with_it[gaps].mean() / without[gaps].mean()
    in_belts = gaps & (days_seen == 0)
    assert with_it[in_belts].mean() / without[in_belts].mean() < in_gaps < 0.85
    assert with_it[seen].mean() < without[seen].mean()
    rise = (alone["sst_se"] - fused["sst_se"]).values
    assert rise[in_belts].mean() > 2 * rise[gaps & ~in_belts].mean() > 0


@pytest.mark.usefixtures("shared_fits")
def test_the_standard_errors_show_no_lattice(scene):
    """Neither their level nor their steps may depend on the place within a patch."""
    logarithm = np.log(dfgp.DFGP().fit(scene.instruments).smooth()["sst_se"].values)
    for field in logarithm, logarithm.swapaxes(1, 2):
        levels = [np.nanmean(field[..., phase::8]) for phase in range(8)]
        steps = [np.nanmean(abs(np.diff(field)[..., phase::8])) for phase in range(8)]
        assert np.ptp(levels) < 0.04
        assert max(steps) < 1.25 * min(steps)
