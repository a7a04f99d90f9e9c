"""Small simulated problems for the tests."""

import functools
from dataclasses import dataclass

import numpy as np
import oracle
import xarray as xr
from scipy import ndimage
from scipy.linalg import solve_triangular

import dfgp
from dfgp.data.instrument import Instrument, Observations
from dfgp.engines.basis import lay_basis
from dfgp.engines.kalman.parameters import (
    KalmanParameters,
    MatrixDynamics,
    ResolutionDynamics,
    Trend,
)
from dfgp.model import settings_of
from dfgp.pipeline.series import SeriesPlan

FIRST_DAY = np.datetime64("2020-02-27")
PLACES = {
    "atlantic": (-40, 3, 30, 2),
    "date line": (172, 4, -6, 3),
    "polar": (10, 8, 66, 3),
    "globe": (0, None, -90, None),
}


@dataclass
class Case:
    grid: dfgp.Grid
    instruments: list
    parameters: KalmanParameters

    def fit(self, **settings):
        return dfgp.DFGP(grid=self.grid, **settings).fit(self.instruments, self.parameters)

    def oracle(self, parameters=None):
        cells = oracle.Cells(self.grid.lon_edges, self.grid.lat_edges, self.grid.sea)
        stored = (parameters or self.parameters).to_xarray()
        return oracle.Oracle(cells, stored, rows_of(self.instruments))


def rows_of(instruments):
    rows = []
    for number, instrument in enumerate(instruments):
        o = instrument.observations
        day = (o.day - FIRST_DAY).astype(int)
        owner = np.full(len(o), number)
        rows += zip(day, owner, o.lon, o.lat, o.width, o.height, o.weight, o.sst, strict=True)
    return rows


def random_case(
    seed,
    place="date line",
    shape=(5, 6),
    land=0.25,
    footprints=(1, 2.5, 0),
    empty=(False, False, True, False),
    free_matrices=False,
    fine_scale="car",
    per_day=12,
):
    """Random cells, observations and parameters. `footprints` are sizes in cells; 0 is a point."""
    rng = np.random.default_rng(seed)
    west, width, south, height = PLACES[place]
    width, height = width or 360 / shape[1], height or 180 / shape[0]
    sea = rng.random(shape) >= land
    sea[shape[0] // 2, shape[1] // 2] = True
    lon, lat = (
        west + width * (np.arange(shape[1]) + 0.5),
        south + height * (np.arange(shape[0]) + 0.5),
    )
    grid = dfgp.Grid(lon, lat, sea)
    days = FIRST_DAY + np.arange(len(empty))
    busy = days[~np.array(empty)]

    instruments = []
    for number, size in enumerate(footprints):
        count = per_day * len(busy)
        # Centres lie on odd sixteenths of a cell, so no overlap is a sliver; some are off the grid.
        x, y = ((2 * rng.integers(-3, 8 * n + 3, count) + 1) / 16 for n in shape[::-1])
        x[0], y[0] = shape[1] // 2 + 0.5, shape[0] // 2 + 0.5
        x[-1], y[-1] = x[-2], y[-2]
        seen = Observations(
            rng.choice(busy, count),
            west + width * x + 360 * rng.integers(-1, 2, count),
            south + height * y,
            rng.normal(20, 1.5, count),
            rng.uniform(0.5, 2, count),
            np.full(count, size * width),
            np.full(count, size * height),
        )
        instruments.append(Instrument(f"sensor {number}", seen, days[0], days[-1]))
    parameters = random_parameters(rng, grid, days, instruments, free_matrices, fine_scale)
    return Case(grid, instruments, parameters)


def random_parameters(rng, grid, days, instruments, free_matrices, fine_scale):
    basis = lay_basis(grid, 2, density=0.2)
    size, count = len(basis), len(instruments)

    def covariance():
        root = rng.normal(size=(size, size + 3))
        return root @ root.T / size

    dynamics = ResolutionDynamics(rng.uniform(0.1, 2, 2), rng.uniform(0, 0.99, 2))
    if free_matrices:
        starts = days[::2]
        dynamics = MatrixDynamics(
            covariance(),
            rng.normal(0, 0.8 / np.sqrt(size), (len(starts), size, size)),
            np.array([covariance() for _ in starts]),
            starts,
        )
    random_trend = np.full(3, 0.0 if free_matrices else 1.0)
    return KalmanParameters(
        model="paper" if free_matrices else "car",
        days=days,
        instruments=tuple(instrument.name for instrument in instruments),
        region=grid.region,
        cell_size=grid.cell_size,
        noise_variance=rng.uniform(0.02, 0.5, (len(days), count)),
        bias=rng.normal(0, 0.3, count) * (np.arange(count) > 0),
        bias_variance=rng.choice([0, 0.3, 1], count) * (np.arange(count) > 0),
        fine_scale=fine_scale,
        fine_variance=rng.uniform(0.05, 1, len(days)),
        fine_dependence=1 - 10 ** rng.uniform(-3, 0, len(days)),
        trend=Trend(
            ("constant", "latitude", "latitude_squared"),
            np.array([0, 0.1, 0.3]),
            np.array([1, 0.6, 0.3]),
            rng.normal([20, 0, 0], 0.5, (len(days), 3)),
            random_trend * rng.uniform(1, 20, 3),
            random_trend * rng.uniform(0.01, 0.3, 3),
            rng.uniform(0, 0.95, 3),
        ),
        basis=basis,
        dynamics=dynamics,
    )


def gridded(values, lon, lat, sensor=None, first_day=FIRST_DAY):
    attrs = {"units": "degree_C"} | ({"sensor": sensor} if sensor else {})
    time = (first_day + np.arange(len(values))).astype("datetime64[ns]")
    coords = {"time": time, "lat": lat, "lon": lon}
    return xr.DataArray(values, coords, ("time", "lat", "lon"), "sst", attrs)


def pattern(rng, shape, widths):
    """Smooth noise of unit variance; `widths` are in days and cells."""
    noise = ndimage.gaussian_filter(rng.standard_normal(shape), widths, mode="wrap")
    return (noise - noise.mean()) / noise.std()


def clouds(rng, shape, share=0.5):
    thickness = pattern(rng, shape, (0, 4, 4))
    return thickness > np.quantile(thickness, 1 - share)


def small_sea(seed=0, days=4, shape=(12, 18), west=175.0):
    """A smooth field in open water across the date line, and two instruments' views of it."""
    rng = np.random.default_rng(seed)
    lon, lat = west + 0.25 + 0.5 * np.arange(shape[1]), 15.25 + 0.5 * np.arange(shape[0])
    t, y, x = np.indices((days, *shape))
    truth = 27 - 0.15 * y + np.sin(x / 3 + t / 4) * np.cos(y / 4) + rng.normal(0, 0.1, t.shape)
    return two_views(rng, truth, lon, lat, (0.1, 0.2), 0.3)


def two_views(rng, truth, lon, lat, noise, bias):
    """The truth, a sharp view under clouds, and a biased view in 3 × 3 blocks along swaths."""
    days, rows, columns = truth.shape
    t, y, x = np.indices(truth.shape)
    phase = rng.uniform(0, 7, (2, days, 1, 1))
    cloudy = np.sin(x / 3.5 + phase[0]) + np.sin(y / 3 + phase[1]) > 0.5
    sharp = np.where(cloudy, np.nan, truth + rng.normal(0, noise[0], truth.shape))
    area = np.cos(np.radians(lat))[y].reshape(days, rows // 3, 3, columns // 3, 3)
    blocks = (truth.reshape(area.shape) * area).sum((2, 4)) / area.sum((2, 4))
    blocks += rng.normal(bias, noise[1], blocks.shape)
    blocks[(x + 4 * t)[:, ::3, ::3] % 18 >= 12] = np.nan
    return (
        gridded(truth, lon, lat),
        gridded(sharp, lon, lat, "sharp"),
        gridded(blocks, lon[1::3], lat[1::3], "coarse"),
    )


def oracle_basis(cells, functions):
    layout = {f"basis_{name}": xr.DataArray(value) for name, value in vars(functions).items()}
    return oracle.basis(cells, layout)


@functools.lru_cache(maxsize=2)
def _dense_model(side, dependence, resolutions=3, density=1):
    """The cells, the basis with its matrix, and the root of the fine scale's precision."""
    lon, lat = 200.05 + 0.1 * np.arange(side), -39.95 + 0.1 * np.arange(side)
    grid = dfgp.Grid(lon, lat, np.ones((side, side)))
    cells = oracle.Cells(grid.lon_edges, grid.lat_edges, grid.sea)
    functions = lay_basis(grid, resolutions, density)
    root = np.linalg.cholesky(oracle.car_precision(cells, dependence) / 0.08)
    return lon, lat, functions, oracle_basis(cells, functions), root


def drawn_from_model(seed, days=8, side=48, noise=(0.2, 0.3), bias=0.3, dependence=0.98, **basis):
    """Data from the `car` model, drawn with the oracle's matrices rather than the engine's."""
    rng = np.random.default_rng(seed)
    lon, lat, functions, S, root = _dense_model(side, dependence, **basis)
    sd, memory = (
        np.sqrt([0.2, 0.1, 0.05])[functions.level],
        np.array([0.9, 0.8, 0.6])[functions.level],
    )
    weights = [sd * rng.standard_normal(len(sd))]
    for _ in range(days - 1):
        weights.append(
            memory * weights[-1] + sd * np.sqrt(1 - memory**2) * rng.normal(size=len(sd))
        )
    fine = solve_triangular(root.T, rng.standard_normal((side * side, days))).T
    trend = 15 + 0.6 * (lat[:, None] + 38) + rng.normal(0, 0.2, (days, 1, 1))
    truth = trend + (weights @ S.T + fine).reshape(days, side, side)
    return two_views(rng, truth, lon, lat, noise, bias)


def loaded(method, instruments, causal=False):
    """A method's series, and its one window on the cells."""
    series = SeriesPlan.in_memory(settings_of(method), instruments, causal)
    return series, series.load(series.windows[0])


def problem_of(method, instruments):
    return loaded(method, instruments)[1].problem
