"""The paper's baseline: kriging from the nearest observations, with a covariance fitted to them.

C(h, u) = sill · exp(-√(h²/range² + u²/memory²)) for a chordal distance h in km and a lag u in days,
plus a nugget for each instrument. Parameters are kept as the logarithms of
[sill, range, memory, nuggets...].
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np
from scipy import sparse
from scipy.linalg import cho_solve, cholesky, lapack, solve_triangular
from scipy.sparse.linalg import lsqr
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from dfgp._types import Array
from dfgp.data.grid import cell_centres
from dfgp.data.problem import Problem
from dfgp.data.sphere import KM_PER_DEGREE, bin_numbers, to_cartesian
from dfgp.engines import base
from dfgp.engines.base import Estimate, Gaussian, Options, Posterior, Prediction, Targets, Wanted
from dfgp.engines.basis import Basis
from dfgp.engines.parameters import (
    Layout,
    Parameters,
    Stored,
    common_fields,
    read_common,
    read_record,
)
from dfgp.parallel.executor import Executor

if TYPE_CHECKING:
    import xarray as xr

# These trade time against how closely each neighbourhood is fitted, and are set by judgement.
_TIE_SD = 2.0  # a neighbourhood from one day says nothing of memory, so tie it loosely to the pilot
_REACH = 8.0  # of the logarithms, from the pilot's
_TOLERANCE = 0.2  # of log-likelihood
_MAX_STEPS = 12
_PILOT_SITES = 12
_OFFSET_BIN_CELLS = 6  # within which the sea counts as one place, when days are levelled
_GROUPS_PER_TASK = 16
_STORED: Layout = {
    "offsets": ("daily_offset", ("time",), "taken off each day, in °C"),
    "pilot": ("pilot", ("term",), "typical ln sill, range, memory and nuggets"),
    "neighbours": ("neighbours", (), "observations in a neighbourhood"),
    "sharing": ("sharing", (), "share of its radius within which targets share it"),
}


class _Sites(NamedTuple):
    place: Array  #: (point, 3), in km from the Earth's centre
    day: Array
    value: Array
    weight: Array
    instrument: Array

    def take(self, rows: Array) -> "_Sites":
        return _Sites(*(column[rows] for column in self))

    def levelled(self, offsets: Array, biases: Array) -> "_Sites":
        return self._replace(value=self.value - offsets[self.day] - biases[self.instrument])


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class PilotParameters(Parameters):
    """What all the neighbourhoods share. Each then fits its own covariance."""

    offsets: Array
    pilot: Array
    neighbours: int
    sharing: float

    def on_days(self, days: Array) -> Self:
        nearest = (days - self.days[0]).astype(int).clip(0, len(self.days) - 1)
        return replace(super().on_days(days), offsets=self.offsets[nearest])

    def _stored(self) -> Stored:
        return Stored([(self, _STORED)], {}, "none")


class LocalKrigingEngine(base.Engine):
    context_days = np.inf
    settings = ("neighbours", "sharing")
    keeps_parameters = False
    day_cost = base.DayCost(100, 0)

    def estimate(
        self, problem: Problem, options: Options, executor: Executor, earlier: Any = None
    ) -> Estimate:
        """Only what the neighbourhoods share: daily offsets, biases and the pilot covariance."""
        points = as_points(problem)
        cell_km = KM_PER_DEGREE * problem.grid.cell_size[1]
        days, count = problem.counts.shape
        offsets, biases = _levels(points, _OFFSET_BIN_CELLS * cell_km, days, count)
        levelled = points.levelled(offsets, biases)
        pilot = pilot_parameters(levelled, count, cell_km, options.neighbours)
        parameters = PilotParameters(
            **common_fields(self.name, problem),
            noise_variance=np.tile(np.exp(pilot[3:]), (days, 1)),
            bias=biases,
            bias_variance=np.zeros(count),
            basis=Basis(*np.empty((4, 0), int)),
            offsets=offsets,
            pilot=pilot,
            neighbours=options.neighbours,
            sharing=options.sharing,
        )
        return Estimate(parameters)

    def load(self, dataset: "xr.Dataset") -> PilotParameters:
        return PilotParameters(**read_common(dataset), **read_record(dataset, _STORED))

    def posterior(self, problem: Problem, estimate: Estimate, executor: Executor) -> Posterior:
        return LocalPosterior(problem, estimate.parameters, executor)

    def record(
        self, parameters: Parameters, settings: Mapping[str, Any], solver: str
    ) -> dict[str, Any]:
        return {"settings": settings}


class LocalPosterior(Posterior):
    def biases(self) -> Gaussian:
        """Least squares gives them no standard error."""
        bias = self.parameters.bias
        return Gaussian(bias, np.diag(np.where(np.arange(len(bias)), np.nan, 0)))

    def predict(self, smooth: bool, wanted: Wanted, parts: bool = False) -> Iterator[Prediction]:
        shared = self.parameters
        finder = None
        for day, targets in wanted.items():
            if finder is None or not smooth:
                points = as_points(self.problem if smooth else self.problem.until(day + 1))
                km_per_day = np.exp(shared.pilot[1] - shared.pilot[2])
                levelled = points.levelled(shared.offsets, shared.bias)
                finder = Finder(levelled, km_per_day, int(shared.neighbours))
            yield self._predict_day(finder, day, targets)

    def _predict_day(self, finder: "Finder", day: int, targets: Targets | None) -> Prediction:
        """Krige each group of targets from its neighbourhood, and put back the levels."""
        shared = self.parameters
        places = to_cartesian(*cell_centres(self.problem.grid))
        instrument = np.zeros(len(places), int)
        if targets is not None:
            places = targets.footprints @ places
            instrument = targets.instrument
        rows, nearby = zip(*finder.share_out(places, day, shared.sharing), strict=True)
        groups = [(places[each], points) for each, points in zip(rows, nearby, strict=True)]
        starts = range(0, len(groups), _GROUPS_PER_TASK)
        tasks = [(groups[start : start + _GROUPS_PER_TASK], day, shared.pilot) for start in starts]
        kriged = np.vstack(self.executor.map(_krige, tasks, f"Kriging {shared.days[day]}"))
        mean, variance, *nuggets = kriged[np.argsort(np.concatenate(rows))].T
        mean = mean + shared.offsets[day] + shared.bias[instrument]
        noise = np.array(nuggets)[instrument, np.arange(len(places))]
        return Prediction(mean, variance, np.median(nuggets, axis=1), local_noise=noise)


class LocalModel:
    """The likelihood of a neighbourhood at given parameters, at its best constant mean."""

    def __init__(self, points: _Sites, logs: Array, lags: tuple[Array, ...] = ()) -> None:
        self.points = points
        self.logs = logs
        self.lags = lags or _squared_lags(points, points.place, points.day)
        self.distance = self._scaled(self.lags)
        self.signal = np.exp(logs[0] - self.distance)
        self.noise = np.exp(logs[3:])[points.instrument] * points.weight
        covariance = self.signal.copy()
        covariance.flat[:: len(covariance) + 1] += self.noise + 1e-10 * self.signal[0, 0]
        self.root = cholesky(covariance.T, lower=True, overwrite_a=True, check_finite=False)
        columns = np.column_stack([np.ones(len(self.noise)), points.value])
        self.ones, values = self._whiten(columns).T
        self.mean = self.ones @ values / (self.ones @ self.ones)
        self.residual = values - self.mean * self.ones
        half_logdet = np.log(self.root.diagonal()).sum()
        self.log_likelihood = -half_logdet - self.residual @ self.residual / 2

    def predict(self, place: Array, day: float) -> tuple[Array, Array]:
        """The ordinary kriging mean and variance of the field, without the nugget."""
        lags = _squared_lags(self.points, place, np.full(len(place), day))
        cross = self._whiten(np.exp(self.logs[0] - self._scaled(lags)))
        unknown_mean = (1 - self.ones @ cross) ** 2 / (self.ones @ self.ones)
        variance = np.exp(self.logs[0]) * (1 + 1e-10) - (cross**2).sum(axis=0) + unknown_mean
        return self.mean + self.residual @ cross, variance

    def score(self) -> tuple[Array, Array]:
        """The gradient of the log-likelihood, and the average information."""
        weights = solve_triangular(self.root, self.residual, trans="T", lower=True)
        half_inverse = lapack.dpotri(self.root, lower=True)[0].T  # one triangle; zeros elsewhere
        inverse_diagonal = half_inverse.diagonal()
        slope = self.signal / np.maximum(self.distance, 1e-30)
        changes = [self.signal, *(slope * lag for lag in self.lags)]
        scales = np.append(1, np.exp(-2 * self.logs[1:3]))
        noises = self.noise * (self.points.instrument == np.arange(len(self.logs) - 3)[:, None])
        traces = [2 * np.vdot(half_inverse, C) - inverse_diagonal @ C.diagonal() for C in changes]
        moved = np.vstack([scales[:, None] * [C @ weights for C in changes], noises * weights])
        gradient = (moved @ weights - np.append(scales * traces, noises @ inverse_diagonal)) / 2
        return gradient, moved @ cho_solve((self.root, True), moved.T, check_finite=False) / 2

    def _scaled(self, lags: tuple[Array, ...]) -> Array:
        per_km2, per_day2 = np.exp(-2 * self.logs[1:3])
        return np.sqrt(per_km2 * lags[0] + per_day2 * lags[1])

    def _whiten(self, columns: Array) -> Array:
        return solve_triangular(self.root, columns, lower=True, check_finite=False)


def fit_locally(points: _Sites, pilot: Array) -> LocalModel:
    """Maximum likelihood by Fisher scoring, from the pilot values."""

    def objective(model: LocalModel) -> float:
        return model.log_likelihood - ((model.logs - pilot) ** 2).sum() / (2 * _TIE_SD**2)

    best = LocalModel(points, pilot)
    for _ in range(_MAX_STEPS):
        gradient, information = best.score()
        gradient -= (best.logs - pilot) / _TIE_SD**2
        step = np.linalg.solve(information + np.eye(len(pilot)) / _TIE_SD**2, gradient)
        if gradient @ step / 2 < _TOLERANCE:
            break
        for length in np.array([1, 0.3, 0.1]) / max(1, np.abs(step).max() / 1.5):
            logs = np.clip(best.logs + length * step, pilot - _REACH, pilot + _REACH)
            trial = LocalModel(points, logs, best.lags)
            if objective(trial) > objective(best):
                best = trial
                break
        else:
            break
    return best


def _squared_lags(points: _Sites, place: Array, day: Array) -> tuple[Array, Array]:
    return cdist(points.place, place, "sqeuclidean"), (points.day[:, None] - day) ** 2


def as_points(problem: Problem) -> _Sites:
    """Each observation at its footprint's centroid."""
    cells = to_cartesian(*cell_centres(problem.grid))
    by_day = [
        (day.footprints @ cells, np.full(len(day), t), day.values, day.weights, day.instrument)
        for t, day in enumerate(problem.days)
    ]
    return _Sites(*map(np.concatenate, zip(*by_day, strict=True)))


class Finder:
    """Nearest observations, where a day counts as `km_per_day` of distance."""

    def __init__(self, points: _Sites, km_per_day: float, count: int) -> None:
        self._points = points
        self._km_per_day = km_per_day
        self._count = min(count, len(points.day))
        self._tree = KDTree(np.column_stack([points.place, km_per_day * points.day]))

    def nearest(self, place: Array, day: float) -> tuple[_Sites, float]:
        """The neighbourhood of a place, and its radius in km."""
        here = [*place, self._km_per_day * day]
        distance, rows = self._tree.query(here, range(1, self._count + 1))
        return self._points.take(np.sort(rows)), distance[-1]

    def share_out(self, places: Array, day: int, sharing: float) -> Iterator[tuple[Array, _Sites]]:
        """Groups of targets, each within `sharing` of the radius of its common neighbourhood."""
        pending = [np.arange(len(places))]
        while pending:
            rows = pending.pop()
            low, high = places[rows].min(axis=0), places[rows].max(axis=0)
            centre = (low + high) / 2
            points, radius = self.nearest(centre, day)
            if np.linalg.norm(places[rows] - centre, axis=1).max() <= sharing * radius + 1e-6:
                yield rows, points
            else:
                axis = (high - low).argmax()
                lower = places[rows, axis] <= centre[axis]
                pending += [rows[lower], rows[~lower]]


def pilot_parameters(points: _Sites, instruments: int, cell_km: float, count: int) -> Array:
    """Typical parameters, from a few neighbourhoods. They also say how far away a day is."""
    variance = points.value.var() + 1e-4
    logs = np.log([variance / 2, 20 * cell_km, 4, *[variance / 20] * instruments])
    sites = np.linspace(0, len(points.day), _PILOT_SITES + 2)[1:-1].astype(int)
    for _ in range(2):
        finder = Finder(points, np.exp(logs[1] - logs[2]), count)
        nearby = (finder.nearest(points.place[site], int(points.day[site]))[0] for site in sites)
        logs = np.median([fit_locally(each, logs).logs for each in nearby], axis=0)
    return logs


def _levels(points: _Sites, bin_km: float, days: int, instruments: int) -> tuple[Array, Array]:
    """Least squares for value = place + day + instrument, with places in small bins."""
    factors = [bin_numbers(points.place, bin_km), points.day, points.instrument]
    sizes = [factors[0].max() + 1, days, instruments]
    indicators = [sparse.eye_array(n, format="csr")[f] for f, n in zip(factors, sizes, strict=True)]
    design = sparse.hstack(indicators, format="csr")
    scale = 1 / np.sqrt(np.maximum(design.sum(axis=0), 1))
    centred = points.value - points.value.mean()
    effects = scale * lsqr(design @ sparse.diags_array(scale), centred, atol=1e-8, btol=1e-8)[0]
    _, offsets, biases = np.split(effects, np.cumsum(sizes[:2]))
    observed = np.unique(points.day)
    present = np.unique(points.instrument)
    biases[present] -= biases[present[0]]
    return np.interp(np.arange(days), observed, offsets[observed]), biases


def _krige(groups: list[tuple[Array, _Sites]], day: int, pilot: Array) -> Array:
    """A row for each target: its mean, its variance and each instrument's nugget."""
    rows = []
    for places, points in groups:
        model = fit_locally(points, pilot)
        nuggets = np.tile(np.exp(model.logs[3:]), (len(places), 1))
        rows.append(np.column_stack([*model.predict(places, day), nuggets]))
    return np.vstack(rows)
