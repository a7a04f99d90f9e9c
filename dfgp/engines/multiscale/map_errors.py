"""The error of the satellites' map as a random field, and its kriging from the stations.

The error has four parts, each a sum of the model's six Gaussians with a memory of its own: what
kriging leaves, whose variance the map gives; weather that no satellite saw; the satellites' error
that lasts a few days; and their smooth field of bias. A station's daily mean less the map is that
error plus the station's own. So the stations correct the map as in optimal interpolation (Gandin
1965), with the map as the first guess.
"""

import functools
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import cholesky, solve_triangular
from scipy.spatial.distance import cdist

from dfgp._types import Array
from dfgp.data.grid import Grid, cell_centres
from dfgp.data.platforms import error_variance, is_by_shore
from dfgp.data.sphere import KM_PER_DEGREE, to_cartesian
from dfgp.engines.multiscale import tuning
from dfgp.engines.multiscale.covariance import GAUSSIANS, gaussian_roots
from dfgp.engines.multiscale.parameters import Anchoring, MultiscaleParameters
from dfgp.engines.multiscale.stations import StationDays
from dfgp.engines.multiscale.tree import ancestors_of, tree_on

_AT_ONCE = 2048  # cells
_PARTS = len(tuning.ERROR_MEMORY)


class MappedCells(NamedTuple):
    """Cells of one day's map from the satellites."""

    day: int
    cells: Array
    variance: Array
    unseen: Array  #: as `Cloudiness` gives it
    is_field: Array  #: false for a satellite's own view, which has only the error of kriging


class Corrected(NamedTuple):
    """What the stations give at some cells."""

    estimates: Array  #: of the error, (cell, column of the values)
    variance: Array  #: of the error that is left
    scale: Array  #: as `MapErrors.local_scale` gives it
    on_stations: Array  #: the weight of each in a weighted sum of the estimates


@dataclass(frozen=True, eq=False)
class MapErrors:
    grid: Grid
    parameters: MultiscaleParameters
    anchoring: Anchoring

    @property
    def level_variance(self) -> float:
        """The doubt about the bias that all the satellites have in common."""
        is_satellite = ~self.anchoring.is_in_situ
        return float(min(self.parameters.bias_variance[is_satellite], default=0))

    def amplitudes(self, variance: Array, unseen: Array, scale: Array | float = 1.0) -> Array:
        """The standard deviations at cells with this variance in the map, (part, Gaussian, cell).

        Where a satellite has just looked, kriging leaves the error of its pass. Deeper in a gap,
        ever larger scales are lost too, each up to what it changes in a few days.
        """
        by_lag = self.parameters.components.by_lag(tuning.TICKS * tuning.GAP_DAYS + 1)[:GAUSSIANS]
        change = by_lag[:, 0] - by_lag[:, -1] ** 2 / by_lag[:, 0]
        shared = self.parameters.pass_errors.shared[~self.anchoring.is_in_situ].mean(axis=0)
        room = np.cumsum([0, shared.sum(), *change[:-1], np.inf])[:, None]
        of_pass, *of_sea = np.diff(-variance * np.expm1(-room / variance.clip(1e-12)), axis=0)
        left = shared[:, None] / max(shared.sum(), 1e-30) * of_pass + of_sea
        weather, passing, bias_field = self.anchoring.lasting[..., None]
        passes = (scale * part for part in (left.clip(0), weather * unseen, passing))
        return np.sqrt(np.broadcast_arrays(*passes, bias_field))

    def local_scale(self, stations: StationDays, days: Array, cells: Array) -> Array:
        """A factor on the variance of the parts that pass, from the surprise at stations nearby.

        A storm or a moving front puts the map wrong by far more than is usual. Without this factor,
        the stations that saw it would be taken to show a bias, and would spoil the calm days.
        """
        sites, site = np.unique(stations.cell, return_inverse=True)
        km = tuning.SURPRISE_KM / (self.grid.cell_size[1] * KM_PER_DEGREE)
        in_space = np.exp(-np.sqrt(self._squares(cells, sites)) / max(km, tuning.SURPRISE_CELLS))
        scale = np.ones(len(cells))
        for day in np.unique(days):
            in_time = _memory(stations.day - day)[0]
            sums = [
                np.bincount(site, in_time * each, len(sites)) for each in (stations.surprise, 1)
            ]
            here = np.broadcast_to(days == day, cells.shape)
            scale[here] = np.divide(*(1 + sums @ in_space[here].T))
        return scale.clip(tuning.LEAST_SCALE)

    def with_surprise(self, stations: StationDays, departure: Array) -> StationDays:
        squares = (departure / self.spread(stations)) ** 2
        return stations._replace(surprise=squares.clip(max=tuning.LARGEST_INNOVATION))

    def beyond_kriging(self, unseen: Array) -> Array:
        """The variance of all that the map's own leaves out."""
        weather, *others = self.anchoring.lasting.sum(axis=1)
        return weather * unseen + sum(others) + self.level_variance

    def shapes(self, cells: Array, others: Array) -> Iterator[Array]:
        """Each Gaussian's correlation between cells."""
        squares = self._squares(cells, others)
        for length in tuning.LENGTHS:
            yield np.exp(np.maximum(squares / (-2 * length**2), -50))

    def _squares(self, cells: Array, others: Array) -> Array:
        """Of the distances. Waters that do not join are infinitely far apart."""
        places, water = _places(self.grid)
        squares = cdist(places[cells], places[others], "sqeuclidean")
        return np.where(water[cells, None] == water[others], squares, np.inf)

    def _at_stations(self, stations: StationDays) -> Array:
        scale = self.local_scale(stations, stations.day, stations.cell)
        return self.amplitudes(stations.variance, stations.unseen, scale)

    def own_variances(self, stations: StationDays) -> tuple[Array, Array, Array]:
        """The stations' errors: the platform's offset, its error of the day, and the row's own."""
        whole = error_variance(self.grid, stations.kind, stations.cell)
        offset = self.anchoring.offset_factor[stations.instrument] * whole / 2
        daily = self.anchoring.daily_factor[stations.instrument] * whole / 2 * stations.weight
        share = np.where(is_by_shore(self.grid)[stations.cell], *tuning.LOCAL_SHARES)
        local = share * stations.variance * stations.surprise.clip(1)
        return (
            offset,
            daily,
            local + stations.within_cell + tuning.READING_SD**2 / stations.readings,
        )

    def spread(self, stations: StationDays) -> Array:
        """The standard deviation of each row's residual, before any surprise."""
        stations = stations._replace(surprise=0 * stations.surprise)
        of_map = (self.amplitudes(stations.variance, stations.unseen) ** 2).sum(axis=(0, 1))
        return np.sqrt(of_map + self.level_variance + sum(self.own_variances(stations)))

    def terms(self, stations: StationDays) -> Iterator[Array]:
        """Of the residuals' covariance, but for the biases: the parts, then `own_variances`."""
        amplitudes = self._at_stations(stations)
        in_space = np.zeros((_PARTS, len(stations.day), len(stations.day)))
        cells, which = np.unique(stations.cell, return_inverse=True)
        for k, shape in enumerate(self.shapes(cells, cells)):
            in_space += (
                amplitudes[:, k, None] * amplitudes[:, k, :, None] * shape[np.ix_(which, which)]
            )
        yield from in_space * _memory(stations.day[:, None] - stations.day)
        for variance, group in zip(self.own_variances(stations), _groups(stations), strict=True):
            yield np.sqrt(np.outer(variance, variance)) * (group[:, None] == group)

    def correct(
        self, stations: StationDays, values: Array, at: MappedCells, weights: Array | None = None
    ) -> Corrected:
        """Krige the error at some cells, from `values` of it by (station, column)."""
        estimates = np.zeros((len(at.cells), values.shape[1]))
        variance, scale = np.zeros((2, len(at.cells)))
        on_stations = np.zeros(len(values))
        for targets, shares, near in self._tiles(stations, at.day, at.cells):
            used = stations.select(near)
            same_instrument = used.instrument[:, None] == used.instrument
            biases = same_instrument * self.parameters.bias_variance[used.instrument]
            root = cholesky(sum(self.terms(used), biases + self.level_variance), lower=True)
            whitening = solve_triangular(root, np.eye(len(root)), lower=True)
            innovations = whitening @ values[near]
            sites, site = np.unique(used.cell, return_inverse=True)
            theirs = self._at_stations(used) * _memory(used.day - at.day)[:, None]
            for start in range(0, len(targets), _AT_ONCE):
                rows, share = targets[start : start + _AT_ONCE], shares[start : start + _AT_ONCE]
                factor = self.local_scale(used, np.array(at.day), at.cells[rows])
                scale[rows] += share * factor
                amplitudes = self.amplitudes(at.variance[rows], at.unseen[rows], factor)
                amplitudes[1:] *= at.is_field[rows]
                of_level = self.level_variance * at.is_field[rows]
                across = np.tile(of_level[:, None], len(near))
                for k, shape in enumerate(self.shapes(at.cells[rows], sites)):
                    across += shape[:, site] * (amplitudes[:, k].T @ theirs[:, k])
                whitened = across @ whitening.T
                estimates[rows] += share[:, None] * (whitened @ innovations)
                before = (amplitudes**2).sum(axis=(0, 1)) + of_level
                variance[rows] += share * (before - np.einsum("ij,ij->i", whitened, whitened))
                if weights is not None:
                    on_stations[near] += (share * weights[rows]) @ whitened @ whitening
        return Corrected(estimates, variance.clip(1e-12), scale, on_stations)

    def _tiles(
        self, stations: StationDays, day: int, cells: Array
    ) -> Iterator[tuple[Array, Array, Array]]:
        """Targets, their shares in a blend, and the stations that they are kriged from.

        Too many stations for one system are shared out among overlapping tiles.
        """
        count = len(stations.day)
        if count <= tuning.MOST_STATION_DAYS:
            yield np.arange(len(cells)), np.ones(len(cells)), np.arange(count)
            return
        tree = tree_on(self.grid)
        side = np.sqrt(self.grid.size * tuning.TILE_STATION_DAYS / count / 4).clip(
            *tuning.TILE_SIDE
        )
        here = np.array([tree.row[cells], tree.column[cells]]) / side
        theirs = np.array([tree.row[stations.cell], tree.column[stations.cell]]) / side
        corners = np.floor(here).astype(int)
        tiles = np.hstack([corners + np.array(step)[:, None] for step in np.ndindex(2, 2)])
        numbers = tiles[0] * (tiles[1].max() + 1) + tiles[1]
        order = np.argsort(numbers, kind="stable")
        for members in np.split(order, np.flatnonzero(np.diff(numbers[order])) + 1):
            centre, targets = tiles[:, members[:1]], members % len(cells)
            shares = (1 - abs(here[:, targets] - centre)).prod(axis=0)
            beyond = (abs(theirs - centre) - 1).clip(0)
            remoteness = (beyond**2).sum(axis=0) + ((stations.day - day) / tuning.GAP_DAYS) ** 2
            remoteness += tuning.TILE_CENTRING * ((theirs - centre) ** 2).sum(axis=0)
            yield targets, shares, np.argsort(remoteness, kind="stable")[: tuning.TILE_STATION_DAYS]

    def of_sum(self, weights: Array, state: Array) -> float:
        """The variance of a sum of the errors with these weights, (day, cell).

        `state` holds the arguments of `amplitudes`, each of that shape.
        """
        days = np.flatnonzero(weights.any(axis=1))
        roots = _roots(self.grid)
        gathered: dict[tuple[int, int], dict[int, Array]] = defaultdict(dict)
        for day in days:
            cells = np.flatnonzero(weights[day])
            amplitudes = self.amplitudes(*state[:, day, cells])
            for part, k in np.argwhere(amplitudes.any(axis=2)):
                scaled = np.bincount(
                    cells, weights[day, cells] * amplitudes[part, k], self.grid.size
                )
                gathered[part, k][int(day)] = roots[k].gather(scaled).ravel()
        total = self.level_variance * weights.sum() ** 2
        for (part, _), by_day in gathered.items():
            days, on_noise = np.array(list(by_day)), np.array(list(by_day.values()))
            total += np.sum(_memory(days[:, None] - days)[part] * (on_noise @ on_noise.T))
        return float(total)

    def of_own_sum(self, stations: StationDays, weights: Array) -> float:
        """The variance of a weighted sum of the stations' own errors."""
        total = np.bincount(stations.instrument, weights, len(self.parameters.bias)) ** 2
        total = total @ self.parameters.bias_variance
        for variance, group in zip(self.own_variances(stations), _groups(stations), strict=True):
            total += np.sum(np.bincount(group, weights * np.sqrt(variance)) ** 2)
        return float(total)

    def draws(self, streams: Sequence[np.random.Generator], state: Array) -> Array:
        """The errors, (draw, day, cell). `state` is as for `of_sum`.

        Each part is an autoregression from day to day.
        """
        errors = np.zeros((len(streams), *state.shape[1:]))
        errors += np.array([rng.normal(0, self.level_variance**0.5) for rng in streams])[
            :, None, None
        ]
        roots, kept = _roots(self.grid), _memory(np.array(1))
        noises = [
            [rng.standard_normal((_PARTS, *root.shape), "f4") for root in roots] for rng in streams
        ]
        for day in range(state.shape[1]):
            amplitudes = self.amplitudes(*state[:, day])
            is_used = amplitudes.any(axis=2)
            for error, of_draw, rng in zip(errors[:, day], noises, streams, strict=True):
                for part, k in np.argwhere(is_used):
                    noise = of_draw[k][part]
                    noise *= kept[part]
                    noise += np.sqrt(1 - kept[part] ** 2) * rng.standard_normal(noise.shape)
                    error += amplitudes[part, k] * roots[k].spread(noise)
        return errors

    def draw_own(self, stations: StationDays, rng: np.random.Generator) -> Array:
        """The stations' own errors, without their instruments' biases."""
        errors = np.zeros(len(stations.day))
        for variance, group in zip(self.own_variances(stations), _groups(stations), strict=True):
            errors += np.sqrt(variance) * rng.standard_normal(group.max() + 1)[group]
        return errors


def places_of(grid: Grid, cells: Array) -> Array:
    """Cartesian, in cell heights."""
    return _places(grid)[0][cells]


@functools.lru_cache(maxsize=2)
def _places(grid: Grid) -> tuple[Array, Array]:
    """Where each cell is, and which connected water it is in."""
    tree = tree_on(grid)
    places = to_cartesian(*cell_centres(grid)) / (grid.cell_size[1] * KM_PER_DEGREE)
    return places, ancestors_of(tree, np.arange(grid.size), tree.level[-1])


@functools.lru_cache(maxsize=1)
def _roots(grid: Grid) -> list:
    return gaussian_roots(grid, np.eye(2))


def _memory(days_apart: Array) -> Array:
    """Each part's correlation, on a new first axis."""
    return np.exp(-np.multiply.outer(1 / np.array(tuning.ERROR_MEMORY), abs(days_apart)))


def _groups(stations: StationDays) -> tuple[Array, Array, Array]:
    """Numbers the rows that share each of `MapErrors.own_variances`."""
    station = stations.station
    of_day = np.unique(station * (stations.day.max() + 1) + stations.day, return_inverse=True)[1]
    return station, of_day, np.arange(len(station))
