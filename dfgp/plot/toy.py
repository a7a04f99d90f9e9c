"""The model along one line of cells, where everything can be seen at once."""

import numpy as np
import xarray as xr

from dfgp._types import Array
from dfgp.data.grid import Grid
from dfgp.data.quantity import SST
from dfgp.data.sphere import KM_PER_DEGREE
from dfgp.io.collection.instruments import open_instrument
from dfgp.model import DFGP
from dfgp.pipeline.settings import check_count
from dfgp.plot.figure import Figure, caption, charts, legend_below
from dfgp.plot.style import SERIES, UNSEEN, with_band

_CELLS = 96
_STEP = 0.1  # degrees
_DAYS = np.arange("2010-01-01", "2010-01-04", dtype="datetime64[D]")
_NOISE_SD = {"sharp": 0.1, "coarse": 0.15}
_BIAS = 0.3
_CLOUD = 33, 66  # the cells that the sharp instrument misses on the middle day


def transect(
    functions: int = 16, correlation: float = 0.95, dependence: float = 0.95, footprint: int = 8
) -> Figure:
    """Fuse a simulated line of sea, with a cloud on the middle one of three days.

    Parameters
    ----------
    functions : int
        How many basis functions lie along the line.
    correlation : float
        Their weights' correlation from day to day.
    dependence : float
        γ, which ties each cell's fine scale to its neighbours'.
    footprint : int
        The width in cells of a coarse instrument that sees through the cloud; 0 leaves it out.

    Returns
    -------
    matplotlib.figure.Figure
        The truth, the observations and the estimate along the line.
    """
    check_count("functions", functions)
    check_count("footprint", footprint, least=0)
    rng = np.random.default_rng(1)
    x = np.arange(_CELLS) + 0.5
    day = np.arange(len(_DAYS))[:, None]
    eddy, warming = (np.exp(-(((x - at) / size) ** 2)) for at, size in ((43, 5), (57, 5)))
    truth = 26 + 0.7 * np.sin(x / 15) + 1.4 * eddy + 0.9 * (day == 1) * warming
    truth = truth + 0.1 * np.sin(x / 1.7 + 2 * day)
    sharp = truth + rng.normal(0, _NOISE_SD["sharp"], truth.shape)
    sharp[1, slice(*_CLOUD)] = np.nan
    views = {"sharp": (x, sharp, 1)}
    if footprint := min(footprint, _CELLS):
        blocks = truth[:, : _CELLS // footprint * footprint].reshape(len(_DAYS), -1, footprint)
        coarse = blocks.mean(axis=2) + rng.normal(_BIAS, _NOISE_SD["coarse"], blocks.shape[:2])
        views["coarse"] = footprint * (np.arange(coarse.shape[1]) + 0.5), coarse, footprint

    fixed = {
        "noise_sd": {name: _NOISE_SD[name] for name in views},
        "basis_variance": 0.4,
        "basis_correlation": correlation,
        "fine_variance": 0.03,
        "fine_dependence": dependence,
    }
    grid = Grid(_STEP * x, [0.0], np.ones((1, _CELLS)))
    spacing = KM_PER_DEGREE * _STEP * _CELLS / functions
    model = DFGP([spacing], model="car", grid=grid, covariates={}, fixed=fixed, progress=False)
    maps = model.fit([_instrument(name, *view) for name, view in views.items()]).smooth(parts=True)
    return _draw(x, truth, views, maps.isel(lat=0))


def _instrument(name: str, x: Array, values: Array, width: int) -> object:
    places = {"lon": ("point", _STEP * x), "lat": ("point", 0 * x), "time": _DAYS}
    field = xr.DataArray(values, places, ("time", "point"), "sst", {"units": "degree_C"})
    return open_instrument(field, name=name, footprint_km=KM_PER_DEGREE * _STEP * width)


def _draw(x: Array, truth: Array, views: dict[str, tuple], maps: xr.Dataset) -> Figure:
    """`views` has each instrument's places, its values by day, and its footprint's width."""
    figure, panels = charts(2, "One line of cells", simulated=True, height=3.9)
    for day, (axes, words) in enumerate(zip(panels, ("clear", "with a cloud"), strict=True)):
        today = maps.isel(time=day)
        mean, low, high = with_band(today, SST)
        axes.plot(x, truth[day], "k:", label="Truth")
        axes.plot(x, mean, color=SERIES[0], label="Estimate, with its 95% band")
        axes.fill_between(x, low, high, color=SERIES[0], alpha=0.18, lw=0)
        axes.plot(x, mean - today["sst_fine"], color=SERIES[3], lw=1, label="Trend + basis")
        axes.plot(x, views["sharp"][1][day], ".", color=SERIES[2], ms=4, label="Sharp")
        if "coarse" in views:
            at, values, width = views["coarse"]
            ends = at - width / 2, at + width / 2
            axes.hlines(values[day], *ends, color=SERIES[1], lw=2.5, label="Coarse, 0.3 °C warm")
        axes.set(xlim=(0, _CELLS), ylim=(24.7, 28.6), xlabel="Cell", ylabel="SST, °C")
        caption(axes, f"Day {day + 1}, {words}")
    hidden = slice(*_CLOUD)
    error = np.sqrt(np.mean((mean - truth[1])[hidden] ** 2))
    held = ((low <= truth[1]) & (truth[1] <= high))[hidden]
    axes.axvspan(*_CLOUD, color=UNSEEN, zorder=0)
    verdict = f"RMS error {error:.2f} °C, {held.sum()} of {len(held)} cells in the band"
    axes.text(sum(_CLOUD) / 2, 28.25, verdict, ha="center")
    legend_below(figure, axes, 5)
    return figure
