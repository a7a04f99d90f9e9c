"""The covariance components, and the prior that they make on a grid.

Between cells a distance d and τ days apart, the covariance is a sum over components of

    shape(d) × [lasting × exp(-(τ / memory)^p) + daily × (τ = 0)].

Six shapes are Gaussians, exp(-d² / 2ℓ²). A Matérn covariance is a mixture of Gaussians over ℓ, so
free variances at fixed lengths can follow one of any smoothness. Gaussians are used because their
averages over blocks have a closed form. The last two shapes are the basis, SS', and a constant.

The sea also moves between one day's passes. Each pass is placed at day + pace × (its hour - the
map's hour) / 24, and the daily part fades evenly over one day. The covariance is interpolated
linearly between ticks, which keeps it positive definite. With a pace of 1 time flows evenly, and
with 0 each day stands still. Only the level always keeps to whole days.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import sparse
from scipy.linalg import expm

from dfgp._types import Array, Sparse
from dfgp.data.grid import Grid
from dfgp.engines.basis import MEAN_SQUARE_SUM, Basis, basis_matrix
from dfgp.engines.linalg import covariance_root

#: The Gaussians' lengths ℓ, in cell heights. A smaller ratio would follow a power law more closely,
#: but each length costs a pass over every patch's matrix. Stored parameters depend on these.
LENGTHS = 0.6 * 2.5 ** np.arange(6)
COMPONENT_NAMES = (*(f"{length:.2g} cells" for length in LENGTHS), "basis", "level")
COMPONENT_COUNT = len(COMPONENT_NAMES)
#: A map draws on the days this near to it. More would bridge longer spells of cloud, and a
#: saved state and each window of a long series would hold that many more days.
CONTEXT_DAYS = 14
TICKS = 4  #: in a day; with fewer, a smooth sea would seem rough, and hide the passes' errors
LAGS = TICKS * (2 * CONTEXT_DAYS + 2)  #: in ticks; the hours add up to one more day
SHAPE_RANGE = 0.9  #: of p above 1; at 2 the covariance in time is all but singular

_SPACING = 0.85  # of the white noise, in lengths; its lattice then shows by 0.2%
_REACH = 2.6  # lattice points on either side, where distances are not narrowed


@dataclass(frozen=True, eq=False)
class Components:
    """Component k has the covariance lasting × exp(-(lag / memory)^shape) + daily × [lag = 0]."""

    lasting: Array  #: variances by component, in °C²
    daily: Array
    memory: Array  #: in days
    shape: Array  #: one number, from 1 for a Markov process to 2 for a smooth one
    constant: Array  #: one variance, of a level that never changes
    #: (a, b): east and north distances are multiplied by the exponential of [[a, b], [b, -a]]
    anisotropy: Array = field(default_factory=lambda: np.zeros(2))
    #: κ, in °C⁻², for the three finer Gaussians and the three coarser: see `fronts`
    front_contrast: Array = field(default_factory=lambda: np.zeros(2))
    #: the power of the usual temperature's gradient in the finer components' amplitude
    front_power: Array = field(default_factory=lambda: np.array(0.0))
    pace: Array = field(default_factory=lambda: np.array(0.0))  #: of time within a day, 0 to 1
    hour: Array = field(default_factory=lambda: np.array(12.0))  #: UTC, for which a map stands

    def after_map(self, hours: Array) -> Array:
        """In days. What has no hour counts as taken at the map's."""
        return np.nan_to_num(hours - self.hour) / 24

    def between(self, days: Array, phases: Array) -> Iterator[Array]:
        """Each component's covariance between these moments."""
        lags = np.arange(TICKS * (np.ptp(days) + 2)) / TICKS
        for number, by_lag in enumerate(self.by_lag(len(lags)), 1):
            times = days + phases * (number < COMPONENT_COUNT)
            yield np.interp(abs(times[:, None] - times), lags, by_lag)

    @property
    def metric(self) -> Array:
        a, b = self.anisotropy
        return expm(np.array([[a, b], [b, -a]]))

    def by_lag(self, count: int) -> Array:
        """The covariances at 0, 1, … ticks apart, (component, lag)."""
        table = self.lasting[:, None] * np.exp(-self._decay(count)) + self._fading(count)
        table[-1] += self.constant
        return table

    def slopes(self, count: int) -> Array:
        """Those of `by_lag` in ln lasting, ln daily, ln memory and shape, (4, component, lag)."""
        decay, lags = self._decay(count), np.arange(count).clip(1) / TICKS
        lasting = self.lasting[:, None] * np.exp(-decay)
        by_shape = -lasting * decay * np.log(lags / self.memory[:, None])
        return np.array([lasting, self._fading(count), lasting * decay * self.shape, by_shape])

    def persistence(self, levels: int, count: int) -> Array:
        """The correlation in time of the detail that splitting a block shows, (level, day).

        A block of side s has the spread (s² - 1) / 12, so its mean keeps 1 / (1 + 2 spread / ℓ²)
        of a component's variance. The detail is what its children keep beyond that.
        """
        sides = 2.0 ** np.arange(levels).clip(1, 6)[:, None]
        coarse, fine = (1 / (1 + (side**2 - 1) / 6 / LENGTHS**2) for side in (sides, sides / 2))
        covariance = (fine - coarse) @ self.by_lag(TICKS * count)[: len(LENGTHS), ::TICKS]
        return (covariance / covariance[:, :1]).clip(1e-6)

    def _decay(self, count: int) -> Array:
        return (np.arange(count) / TICKS / self.memory[:, None]) ** self.shape

    def _fading(self, count: int) -> Array:
        return self.daily[:, None] * (1 - np.arange(count) / TICKS).clip(0)


GEOMETRY = 5  #: the terms that bend distances: ln κ twice, the gradient's power, the anisotropy


def geometry_of(components: Components) -> Array:
    contrast = np.log(components.front_contrast.clip(1e-12))
    return np.hstack([contrast, components.front_power, components.anisotropy])


def with_geometry_of(components: Components, terms: Array) -> Components:
    return replace(
        components,
        front_contrast=np.exp(terms[:2]),
        front_power=np.array(terms[2]),
        anisotropy=terms[3:],
    )


def weight_variance(basis: Basis) -> float:
    """Each basis weight's variance, if the whole term is to have a variance near one."""
    return 1 / (MEAN_SQUARE_SUM * len(basis.spacing_km))


@dataclass(frozen=True, eq=False)
class _Root:
    """A field R × (white noise), so that its covariance between cells is RR'."""

    shape: tuple[int, ...]  #: of the noise
    spread: Callable[[Array], Array]  #: R
    gather: Callable[[Array], Array]  #: R'


class Prior:
    """The components on a grid, as square roots, so that no matrix over pairs of cells is formed.

    A Gaussian component is white noise on a lattice, smoothed by a Gaussian kernel: a process
    convolution (Higdon 1998). The lattice is as coarse as the length allows.
    """

    def __init__(self, grid: Grid, basis: Basis, components: Components) -> None:
        self._components = components
        functions = basis_matrix(basis, grid) * np.sqrt(weight_variance(basis))
        self._roots = [
            *(_blurred(grid, length, components.metric) for length in LENGTHS),
            _Root((len(basis),), lambda noise: functions @ noise, lambda field: field @ functions),
            _Root(
                (1,), lambda noise: noise.repeat(grid.size), lambda field: field.sum(keepdims=True)
            ),
        ]

    def sampler(
        self, days: Array, phases: Array
    ) -> Callable[[np.random.Generator], Iterator[Array]]:
        """What draws each component in turn at these moments, (moment, cell)."""
        in_time = list(map(covariance_root, self._components.between(days, phases)))

        def draw(rng: np.random.Generator) -> Iterator[Array]:
            for root, mixing in zip(self._roots, in_time, strict=True):
                noise = mixing @ rng.standard_normal((len(days), np.prod(root.shape)))
                yield np.array([root.spread(each.reshape(root.shape)) for each in noise])

        return draw

    def draw_shared(self, variances: Array, rng: np.random.Generator) -> Array:
        """One pass's shared error on the cells, from its variance at each length."""
        pairs = zip(self._roots, variances, strict=False)
        drawn = [
            np.sqrt(each) * root.spread(rng.standard_normal(root.shape)) for root, each in pairs
        ]
        return np.sum(drawn, axis=0)

    def shared_variance(self, variances: Array, weights: Array) -> float:
        """Of that error's sum with these weights on the cells."""
        pairs = zip(self._roots, variances, strict=False)
        return float(sum(each * np.sum(root.gather(weights) ** 2) for root, each in pairs))

    def variance(self, days: Array, phases: Array, weights: Array) -> float:
        """Of the field's sum with these weights, (moment, cell)."""
        total = 0.0
        for root, in_time in zip(self._roots, self._components.between(days, phases), strict=True):
            gathered = np.array([root.gather(each).ravel() for each in weights])
            total += np.sum(in_time * (gathered @ gathered.T))
        return float(total)


def _blurred(grid: Grid, length: float, metric: Array) -> _Root:
    """Blur down the columns, then along rows that the anisotropy has sheared."""
    unit, ((along, shear), _) = grid.cell_size[1] * length, metric @ metric
    rows, columns = np.nonzero(grid.sea)
    lat = grid.lat[: rows.max() + 1]
    squeeze = np.cos(np.radians(lat)).clip(0.05)
    drift = np.cumsum(np.diff(lat, prepend=lat[0]) / squeeze) * shear / along
    scale = np.sqrt(along) * squeeze.max() / unit
    east, narrowing = (grid.lon[columns] + drift[rows]) * scale, squeeze[rows] / squeeze.max()
    across = _smoother(east, narrowing, 360 * scale * grid.periodic, rows)
    down = _smoother(lat / (unit * np.sqrt(along)), np.ones(len(lat)), 0, np.zeros(len(lat), int))
    width = across.shape[1] // len(lat)
    return _Root(
        (down.shape[1], width),
        lambda noise: across @ (down @ noise).ravel(),
        lambda field: down.T @ (field @ across).reshape(-1, width),
    )


def _smoother(places: Array, narrowing: Array, turn: float, lines: Array) -> Sparse:
    """R with RR' = exp(-(narrowing × distance)² / 2) along lines, each with its own columns.

    The lines are circles if they have a `turn`.
    """
    count = int(np.ceil(turn / _SPACING))
    spacing, places = turn / count if turn else _SPACING, places - places.min()
    reach = np.ceil(_REACH / narrowing).astype(int)
    starts = np.append(0, np.cumsum(2 * reach + 1))
    owner = np.arange(len(places)).repeat(2 * reach + 1)
    first = np.round(places / spacing).astype(int) - reach
    lattice = np.arange(starts[-1]) + (first - starts[:-1])[owner]
    values = np.exp(-(((lattice * spacing - places[owner]) * narrowing[owner]) ** 2))
    width = count or np.ptp(lattice) + 1
    columns, shape = (
        lines[owner] * width + lattice % width,
        (len(places), (lines.max() + 1) * width),
    )
    matrix = sparse.csr_array((values, columns, starts), shape)
    matrix.sum_duplicates()
    return sparse.diags_array(matrix.power(2).sum(axis=1) ** -0.5) @ matrix
