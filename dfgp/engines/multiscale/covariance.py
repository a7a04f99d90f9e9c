"""The covariance components in time, and the prior that they make on a grid.

Between cells a distance d and τ days apart, the covariance is a sum over components of

    shape(d) × [lasting × exp(-(τ / memory)^p) + daily × max(1 - τ, 0)].

Six shapes are Gaussians, exp(-d² / 2ℓ²). A Matérn covariance is a mixture of Gaussians over ℓ, so
free variances at fixed lengths can follow one of any smoothness. Gaussians are used because their
averages over blocks have a closed form. The last two shapes are the basis, SS', and a constant.

The sea also moves between one day's passes. Each pass is placed at day + pace × (its hour - the
map's hour) / 24. The covariance is interpolated linearly between ticks, which keeps it positive
definite. With a pace of 1 time flows evenly, and with 0 each day stands still. Only the level
always keeps to whole days.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import expm

from dfgp._types import Array, Sparse
from dfgp.data.grid import Grid
from dfgp.data.problem import Day, each_pass
from dfgp.engines.basis import MEAN_SQUARE_SUM, Basis, basis_matrix
from dfgp.engines.linalg import covariance_root
from dfgp.engines.multiscale import tuning
from dfgp.engines.multiscale.tuning import CONTEXT_DAYS, LENGTHS, TICKS

COMPONENT_NAMES = (*(f"{length:.2g} cells" for length in LENGTHS), "basis", "level")
COMPONENT_COUNT = len(COMPONENT_NAMES)
GAUSSIANS = len(LENGTHS)
BASIS, LEVEL = range(GAUSSIANS, COMPONENT_COUNT)
GEOMETRY = 5  #: the terms that bend distances: ln κ twice, the gradient's power, the anisotropy
LAGS = TICKS * (2 * CONTEXT_DAYS + 2)  #: in ticks; the hours add up to one more day


@dataclass(frozen=True, eq=False)
class Components:
    """The parameters of the covariance. The module's docstring says how they enter it."""

    lasting: Array  #: variances by component, in °C²
    daily: Array
    memory: Array  #: in days
    shape: Array  #: p, from 1 for a Markov process to 2 for a smooth one
    constant: Array  #: one variance, of a level that never changes
    #: (a, b): east and north distances are multiplied by the exponential of [[a, b], [b, -a]]
    anisotropy: Array = field(default_factory=lambda: np.zeros(2))
    #: κ, in °C⁻², for the finer Gaussians and for the coarser: see `fronts`
    front_contrast: Array = field(default_factory=lambda: np.zeros(2))
    #: the power of the usual temperature's gradient in the finer components' amplitude
    front_power: Array = field(default_factory=lambda: np.array(0.0))
    pace: Array = field(default_factory=lambda: np.array(0.0))  #: of time within a day, 0 to 1
    hour: Array = field(default_factory=lambda: np.array(12.0))  #: UTC, for which a map stands

    def after_map(self, hours: Array) -> Array:
        """In days. What has no hour counts as taken at the map's."""
        return np.nan_to_num(hours - self.hour) / 24

    def between(self, days: Array, phases: Array) -> Iterator[Array]:
        """Each component's covariance matrix between these instants."""
        lags = np.arange(TICKS * (np.ptp(days) + 2)) / TICKS
        for component, by_lag in enumerate(self.by_lag(len(lags))):
            times = days + phases * (component != LEVEL)
            yield np.interp(abs(times[:, None] - times), lags, by_lag)

    @property
    def metric(self) -> Array:
        """The matrix that multiplies (east, north). It keeps areas as they are."""
        a, b = self.anisotropy
        return expm(np.array([[a, b], [b, -a]]))

    def by_lag(self, count: int) -> Array:
        """The covariances at 0, 1, … ticks apart, (component, lag)."""
        table = self.lasting[:, None] * np.exp(-self._decay(count)) + self._fading(count)
        table[LEVEL] += self.constant
        return table

    def slopes(self, count: int) -> Array:
        """Those of `by_lag` in ln lasting, ln daily, ln memory and shape, (4, component, lag)."""
        decay = self._decay(count)
        lags = np.arange(count).clip(1) / TICKS
        by_lasting = self.lasting[:, None] * np.exp(-decay)
        by_memory = by_lasting * decay * self.shape
        by_shape = -by_lasting * decay * np.log(lags / self.memory[:, None])
        return np.array([by_lasting, self._fading(count), by_memory, by_shape])

    def _decay(self, count: int) -> Array:
        return (np.arange(count) / TICKS / self.memory[:, None]) ** self.shape

    def _fading(self, count: int) -> Array:
        return self.daily[:, None] * (1 - np.arange(count) / TICKS).clip(0)


def detail_by_level(levels: int) -> Array:
    """The share of each Gaussian's variance that splitting a block shows, (level, Gaussian).

    A block of side s has the spread (s² - 1) / 12, so its mean keeps 1 / (1 + 2 spread / ℓ²) of the
    variance. The detail is what its children keep beyond that.
    """
    sides = 2.0 ** np.arange(levels).clip(1, GAUSSIANS)[:, None]
    block, children = (1 / (1 + (side**2 - 1) / 6 / LENGTHS**2) for side in (sides, sides / 2))
    return children - block


def geometry_of(components: Components) -> Array:
    """The `GEOMETRY` terms, as the estimation moves them."""
    contrast = np.log(components.front_contrast.clip(1e-12))
    return np.hstack([contrast, components.front_power, components.anisotropy])


def with_geometry(components: Components, terms: Array) -> Components:
    """The reverse of `geometry_of`."""
    return replace(
        components,
        front_contrast=np.exp(terms[:2]),
        front_power=np.array(terms[2]),
        anisotropy=terms[3:],
    )


def weight_variance(basis: Basis) -> float:
    """Each basis weight's variance, if the whole term is to have a variance near one."""
    return 1 / (MEAN_SQUARE_SUM * len(basis.spacing_km))


def hour_of(day: Day, rows: Array) -> float:
    """A pass counts as taken at one time, the mean of its pixels'. NaN if that is not known."""
    return float(day.hour[rows].mean(dtype=float)) if len(rows) else np.nan


class Instants(NamedTuple):
    """The distinct times at which a run of days is mapped or observed."""

    days: Array
    phases: Array  #: in days after that day's map, at the sea's pace
    of_maps: Array  #: which instant each day's map is
    of_passes: list[Array]  #: by day, which each of its passes is, in the order of `each_pass`

    @classmethod
    def of(cls, days: Sequence[Day], components: Components) -> "Instants":
        hours = [[np.nan, *(hour_of(day, rows) for _, rows in each_pass(day))] for day in days]
        counts = np.array([len(of_a_day) for of_a_day in hours])
        phases = components.pace * components.after_map(np.concatenate(hours)) + 0.0  # never -0
        times = np.column_stack([np.arange(len(days)).repeat(counts), phases])
        distinct, which = np.unique(times, axis=0, return_inverse=True)
        by_day = np.split(which.ravel(), counts.cumsum()[:-1])
        of_maps = np.array([instants[0] for instants in by_day])
        of_passes = [instants[1:] for instants in by_day]
        return cls(distinct[:, 0].astype(int), distinct[:, 1], of_maps, of_passes)


class _Root(NamedTuple):
    """A field R × (white noise), so that its covariance between cells is RR'."""

    shape: tuple[int, ...]  #: of the noise
    spread: Callable[[Array], Array]  #: R
    gather: Callable[[Array], Array]  #: R'


class Prior:
    """The components on a grid, as square roots, so that no matrix over pairs of cells is formed.

    A Gaussian component is white noise on a lattice, smoothed by a Gaussian kernel: a process
    convolution (Higdon 1998). The lattice is as coarse as the length allows. There are no fronts.
    """

    def __init__(self, grid: Grid, basis: Basis, components: Components) -> None:
        self._components = components
        functions = basis_matrix(basis, grid) * np.sqrt(weight_variance(basis))
        self._gaussians = gaussian_roots(grid, components.metric)
        self._roots = [
            *self._gaussians,
            _Root((len(basis),), lambda noise: functions @ noise, lambda cells: cells @ functions),
            _Root((1,), lambda noise: noise.repeat(grid.size), lambda cells: cells.sum()[None]),
        ]

    def sampler(
        self, days: Array, phases: Array
    ) -> Callable[[np.random.Generator], Iterator[Array]]:
        """What draws each component in turn at these instants, (instant, cell)."""
        in_time = list(map(covariance_root, self._components.between(days, phases)))

        def draw(rng: np.random.Generator) -> Iterator[Array]:
            for root, mixing in zip(self._roots, in_time, strict=True):
                noises = mixing @ rng.standard_normal((len(days), np.prod(root.shape)))
                yield np.array([root.spread(noise.reshape(root.shape)) for noise in noises])

        return draw

    def draw_shared(self, variances: Array, rng: np.random.Generator) -> Array:
        """One pass's shared error on the cells, from its variance at each length."""
        fields = [root.spread(rng.standard_normal(root.shape)) for root in self._gaussians]
        return np.sqrt(variances) @ fields

    def shared_variance(self, variances: Array, weights: Array) -> float:
        """Of the sum of one pass's shared error, with these weights on the cells."""
        return float(variances @ [np.sum(root.gather(weights) ** 2) for root in self._gaussians])

    def variance(self, days: Array, phases: Array, weights: Array) -> float:
        """Of the field's sum with these weights, (instant, cell)."""
        total = 0.0
        for root, in_time in zip(self._roots, self._components.between(days, phases), strict=True):
            gathered = np.array([root.gather(on_cells).ravel() for on_cells in weights])
            total += np.sum(in_time * (gathered @ gathered.T))
        return float(total)


def gaussian_roots(grid: Grid, metric: Array) -> list[_Root]:
    """The six Gaussians, each with a variance of one."""
    return [_blurred(grid, length, metric) for length in LENGTHS]


def _blurred(grid: Grid, length: float, metric: Array) -> _Root:
    """Blur down the columns, then along rows that the anisotropy has sheared."""
    degrees = grid.cell_size[1] * length
    along, shear = (metric @ metric)[0]
    rows, columns = np.nonzero(grid.sea)
    lat = grid.lat[: rows.max() + 1]
    cosine = np.cos(np.radians(lat)).clip(tuning.LEAST_COSINE)
    drift = np.cumsum(np.diff(lat, prepend=lat[0]) / cosine) * shear / along
    scale = np.sqrt(along) * cosine.max() / degrees
    east = (grid.lon[columns] + drift[rows]) * scale
    north = lat / (degrees * np.sqrt(along))
    across = _smoother(east, cosine[rows] / cosine.max(), 360 * scale * grid.periodic, rows)
    down = _smoother(north, np.ones(len(lat)), 0, np.zeros(len(lat), int))
    width = across.shape[1] // len(lat)
    return _Root(
        (down.shape[1], width),
        lambda noise: across @ (down @ noise).ravel(),
        lambda cells: down.T @ (cells @ across).reshape(-1, width),
    )


def _smoother(places: Array, narrowing: Array, turn: float, lines: Array) -> Sparse:
    """R with RR' = exp(-(narrowing × distance)² / 2) along lines, each with its own columns.

    The lines are circles if they have a `turn`.
    """
    in_a_turn = int(np.ceil(turn / tuning.LATTICE_SPACING))
    spacing = turn / in_a_turn if turn else tuning.LATTICE_SPACING
    places = places - places.min()
    reach = np.ceil(tuning.LATTICE_REACH / narrowing).astype(int)
    starts = np.append(0, np.cumsum(2 * reach + 1))
    row = np.arange(len(places)).repeat(2 * reach + 1)
    first = np.round(places / spacing).astype(int) - reach
    lattice = np.arange(starts[-1]) + (first - starts[:-1])[row]
    values = np.exp(-(((lattice * spacing - places[row]) * narrowing[row]) ** 2))
    width = in_a_turn or np.ptp(lattice) + 1
    columns = lines[row] * width + lattice % width
    matrix = sparse.csr_array((values, columns, starts), (len(places), (lines.max() + 1) * width))
    matrix.sum_duplicates()
    return sparse.diags_array(matrix.power(2).sum(axis=1) ** -0.5) @ matrix
