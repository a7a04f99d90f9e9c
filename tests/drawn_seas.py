"""Small simulated seas, drawn from the multiscale model's dense Gaussian with known parameters."""

import functools
from dataclasses import dataclass, replace
from unittest import mock

import numpy as np
import oracle
from cases import FIRST_DAY, rows_of
from multiscale_oracle import MultiscaleOracle

import dfgp
from dfgp.data.instrument import Instrument, Observations
from dfgp.engines.basis import lay_basis
from dfgp.engines.multiscale import kriging, tuning
from dfgp.engines.multiscale.covariance import COMPONENT_COUNT, Components
from dfgp.engines.multiscale.parameters import (
    MultiscaleParameters,
    PassErrors,
    Regression,
    VarianceScaling,
)

#: The south-west corner and the cell's side, in degrees, and the rows and columns.
PLACES = {
    "date line": (177, -2, 0.25, (18, 24)),
    "north": (-30, 55, 0.25, (18, 24)),
    "globe": (0, -90, 12, (15, 30)),
}
ANISOTROPY = {"date line": (-0.15, 0.2)}
DAYS, EMPTY_DAY = 5, 2
COVARIATES = {"north": lambda lon, lat: lat}


def parameters_on(grid, days, instruments, anisotropy):
    """A power law, with longer memory at larger scales, and a sea that is alike everywhere."""
    sizes = np.append(0.03 * np.minimum(tuning.LENGTHS, 15), [0.1, 0.1])
    _, _, south, north = grid.region
    return MultiscaleParameters(
        model="multiscale",
        days=days,
        instruments=instruments,
        region=grid.region,
        cell_size=grid.cell_size,
        noise_variance=np.tile([0.02, 0.06], (len(days), 1)),
        bias=np.array([0, 0.3]),
        bias_variance=np.zeros(2),
        basis=lay_basis(grid, 2),
        trend=Regression(
            ("constant", "north"),
            np.array([0, (south + north) / 2]),
            np.array([1, north - south]),
            np.array([20.0, -2.0]),
        ),
        components=Components(
            0.8 * sizes,
            0.2 * sizes,
            np.geomspace(2, 9, COMPONENT_COUNT),
            np.array(1.3),
            np.array(1.0),
            np.array(anisotropy),
        ),
        scaling=VarianceScaling(np.full(4, 0.2), *map(np.array, (0.0, 1.0, 0.0, 0.1))),
        sharpness=np.array([0.0, -2.0]),
        pass_errors=PassErrors.none(2),
    )


@dataclass(repr=False, eq=False)
class Drawn:
    place: str
    grid: dfgp.Grid
    instruments: list
    parameters: MultiscaleParameters
    dense: MultiscaleOracle

    def fit(self):
        model = dfgp.DFGP(grid=self.grid, covariates=COVARIATES, screen=False)
        return model.fit(self.instruments, self.parameters)

    def on_cells(self, maps):
        return maps.values[..., self.grid.sea]

    @property
    def latitude(self):
        """Each cell's degrees from the equator."""
        return abs(self.grid.lat[np.nonzero(self.grid.sea)[0]])

    @functools.cache  # noqa: B019
    def posterior(self, last_day):
        """The field's mean and covariance given the days up to this one."""
        return self.dense.posterior(last_day)

    def moments(self, weights, smooth):
        """The means and standard errors of sums of each day's cells, each (day, sum)."""
        found = []
        for day in range(DAYS):
            mean, covariance = self.posterior(DAYS - 1 if smooth else day)
            own = slice(day * self.grid.size, (day + 1) * self.grid.size)
            variance = (weights @ covariance[own, own] * weights).sum(axis=1)
            found.append([weights @ mean[own], np.sqrt(variance)])
        return np.moveaxis(found, 1, 0)


def seen_in(place, rng):
    """A sharp view under clouds and a biased one in 3 × 3 blocks, with a coast and an empty day.

    Its values are only a pattern, and it has no dense Gaussian yet.
    """
    west, south, side, shape = PLACES[place]
    t, y, x = np.indices((DAYS, *shape))
    lon, lat = west + side * (x + 0.5), south + side * (y + 0.5)
    sea = x + y >= (0 if place == "globe" else 4)
    grid, days = dfgp.Grid(lon[0, 0], lat[0, :, 0], sea[0]), FIRST_DAY + np.arange(DAYS)
    phase = rng.uniform(0, 7, (2, DAYS, 1, 1))
    clear = np.sin(x / 3.5 + phase[0]) + np.sin(y / 3 + phase[1]) < 0.3
    swath = (x % 3 == 1) & (y % 3 == 1) & ((x + 6 * t) % 18 < 12)

    instruments = []
    for name, seen, size in (("sharp", clear, side), ("coarse", swath, 3 * side)):
        seen = seen & sea & (t != EMPTY_DAY)
        ones = np.ones(seen.sum())
        sst = (20 + np.sin(x / 4 + t / 3) + np.tanh(y - 8) + 0.2 * np.sin(x * y + t + size - side))[
            seen
        ]
        own = Observations(days[t[seen]], lon[seen], lat[seen], sst, ones, *[size * ones] * 2)
        instruments.append(Instrument(name, own, days[0], days[-1]))
    parameters = parameters_on(grid, days, ("sharp", "coarse"), ANISOTROPY.get(place, (0.0, 0.0)))
    return Drawn(place, grid, instruments, parameters, None)


@functools.cache
def cells_in(place):
    grid = seen_in(place, np.random.default_rng(0)).grid
    return oracle.Cells(grid.lon_edges, grid.lat_edges, grid.sea)


def dense_for(drawn, fronts=None):
    grid = drawn.grid
    covariates = np.column_stack([np.ones(grid.size), grid.lat[np.nonzero(grid.sea)[0]]])
    stored, rows = drawn.parameters.to_xarray(), rows_of(drawn.instruments)
    return MultiscaleOracle(cells_in(drawn.place), stored, covariates, rows, fronts)


def with_values_from(dense, drawn, rng):
    dense.draw_values(rng)
    values = np.split(dense.values, [len(drawn.instruments[0].observations)])
    instruments = [
        replace(each, observations=replace(each.observations, sst=sst))
        for each, sst in zip(drawn.instruments, values, strict=True)
    ]
    return replace(drawn, instruments=instruments, dense=dense)


@functools.cache
def drawn_in(place):
    rng = np.random.default_rng(list(PLACES).index(place))
    drawn = seen_in(place, rng)
    return with_values_from(dense_for(drawn), drawn, rng)


def paced(parameters, pace):
    components = replace(parameters.components, pace=np.array(pace), hour=np.array(5.0))
    return replace(parameters, components=components)


def seen_in_passes(*, fronts=False, pace=0.0):
    """The sharp instrument passes by day and by night, and each pass has errors of its own."""
    plain = seen_in("date line", np.random.default_rng(0))
    grid, (sharp, coarse) = plain.grid, plain.instruments
    seen = sharp.observations
    by_day = seen[np.sin(seen.lon * 2 + seen.day.astype(int)) > 0]
    by_day = replace(by_day, sst=by_day.sst + np.random.default_rng(0).normal(0, 0.03, len(by_day)))
    both = Observations.concatenate(
        [
            replace(
                each, hour=np.full(len(each), hour, "f4"), daylight=np.full(len(each), sign, "i1")
            )
            for each, hour, sign in ((seen, 13, -1), (by_day, 1, 1))
        ]
    )
    shared = np.array([[0, 0.02, 0.05, 0.05, 0.02, 0], [0, 0, 0.03, 0.05, 0.05, 0]]) + 1e-3
    own = plain.parameters
    components = paced(own, pace).components
    if fronts:
        bending = {"front_contrast": np.array([3, 0.3]), "front_power": np.array(0.6)}
        components = replace(components, **bending)
    errors = replace(own.pass_errors, shared=shared, day_night=np.array([0.5, 0]))
    parameters = replace(own, components=components, pass_errors=errors)
    instruments = [replace(sharp, observations=both, spacing=0.25), coarse]
    return Drawn("date line", grid, instruments, parameters, None)


@functools.cache
def with_passes(*, fronts=False, pace=0.0):
    drawn = seen_in_passes(fronts=fronts, pace=pace)
    dense, places = dense_with_passes(drawn)
    return with_values_from(dense, drawn, np.random.default_rng(5)), places


def dense_with_passes(drawn, fronts=None):
    dense = dense_for(drawn, fronts)
    rows = dense.rows
    daylight = np.concatenate([each.observations.daylight for each in drawn.instruments])
    labels = [(row[0], row[1], sign) for row, sign in zip(rows, daylight, strict=True)]
    dense.values = np.array([row[-1] for row in rows])
    places = dense.add_passes(labels, daylight)
    if drawn.parameters.components.pace:
        hours = np.concatenate([each.observations.hour for each in drawn.instruments])
        hours = np.nan_to_num(hours, nan=drawn.parameters.components.hour)
        dense.add_hours(places, dict(zip(labels, hours, strict=True)))
    return dense, places


def in_double_precision():
    return mock.patch.object(kriging, "LEAST_UNEXPLAINED", np.inf)
