"""The multiscale model's maps, averages and draws, for given data and parameters."""

import functools
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace

import numpy as np
from scipy import sparse

from dfgp._types import Array
from dfgp.errors import InputError
from dfgp.inference.expand import Expansion, Targets
from dfgp.inference.kalman import Gaussian
from dfgp.inference.patches import errors
from dfgp.inference.patches.day import DayPredictor, Piece
from dfgp.inference.patches.prior import Prior
from dfgp.inference.patches.pyramid import Blobs, blobs_of, cell_blobs
from dfgp.inference.patches.survey import Survey
from dfgp.inference.patches.tree import tree_on
from dfgp.linalg.executor import Executor, on_this_worker
from dfgp.model.basis import basis_matrix
from dfgp.model.multiscale import MultiscaleParameters
from dfgp.model.problem import Problem
from dfgp.model.spectrum import WINDOW_DAYS

_DAYS_AT_ONCE = 16  # mapped from one survey, which also holds the window on either side
_DRAWN_VALUES = 100_000_000  # held at once, over days, instruments and nodes
# A blend is nearly as good as its best part, so its variance is a power mean that leans to the
# least. A plain mean would show the patches' thinly informed rims as a lattice.
_LEANING = 4
_RIDGE = 0.02  # of a basis function's sum of squares, when a map is split into its parts


class PatchPosterior:
    def __init__(
        self, problem: Problem, parameters: MultiscaleParameters, executor: Executor
    ) -> None:
        self.problem, self.parameters, self.executor = problem, parameters, executor

    @property
    def log_likelihood(self) -> float:
        raise InputError(
            "The multiscale model is fitted to predict across gaps, and has no likelihood here; "
            "compare models with cross_validate, or use model='car'."
        )

    @functools.cached_property
    def prior(self) -> Prior:
        return Prior(self.problem.grid, self.parameters.basis, self.parameters.spectrum)

    def biases(self) -> Gaussian:
        return Gaussian(self.parameters.bias, np.diag(self.parameters.bias_variance))

    def expand(
        self, smooth: bool, wanted: Mapping[int, Targets | None], parts: bool = False
    ) -> list[Expansion]:
        """Means and variances on the wanted days: at their targets, or for None on every cell."""
        if self.executor.scheduler is None:
            return list(self.expansions(smooth, wanted, parts))
        tasks = []
        for day, targets in wanted.items():
            start, stop = max(day - WINDOW_DAYS, 0), day + 1 + WINDOW_DAYS * smooth
            near = replace(self.problem, days=self.problem.days[start:stop])
            tasks.append((near, self.parameters, smooth, {day - start: targets}, parts))
        return self.executor.map(_expand_on_a_worker, tasks, "Mapping the days")

    def expansions(
        self, smooth: bool, wanted: Mapping[int, Targets | None], parts: bool = False
    ) -> Iterator[Expansion]:
        """As `expand`, one day at a time and in this process."""
        tree = tree_on(self.problem.grid)
        for day, _, predictor in self._predictors(wanted, smooth, "Mapping the days"):
            trend, targets = self._trend(day), wanted[day]
            if targets is None:
                mean, variance = self._moments(predictor, cell_blobs(tree, np.arange(len(trend))))
                yield Expansion(mean + trend, variance, self._parts(trend, mean) if parts else None)
            else:
                mean, variance = self._moments(predictor, blobs_of(tree, targets.footprints))
                mean += targets.footprints @ trend + self.parameters.bias[targets.instrument]
                yield Expansion(mean, variance)
            del predictor  # so that its survey can go before the next is made

    def average(
        self, weights: Array, smooth: bool, first: int = 0
    ) -> tuple[Array, Array, float | None]:
        """Each day's mean and variance of a weighted sum; if smoothed, their total's variance."""
        own, days = self.parameters, range(first, len(self.problem.days))
        moments, total = [], errors.Contrast.zero(self.problem, range(len(self.problem.days)))
        for day, start, predictor in self._predictors(days, smooth, "Averaging the days"):
            mean, contrast = errors.of_average(predictor, weights, self.executor)
            moments.append((mean + weights @ self._trend(day), contrast.variance(self.prior, own)))
            total.add(contrast, start + predictor.days.start)
        means, variances = np.array(moments).T
        return means, variances, total.variance(self.prior, own) if smooth else None

    def draw_fields(self, count: int, rng: np.random.Generator, first: int = 0) -> Array:
        """Joint draws of the field given all the days, (draw, day, cell).

        Each is the map, plus the error that the same weights make on a sea drawn from the prior.
        """
        problem, days = self.problem, range(first, len(self.problem.days))
        each_draw = problem.counts.size * len(tree_on(problem.grid).level)
        fields, step = (
            np.empty((count, len(days), problem.grid.size)),
            max(1, _DRAWN_VALUES // each_draw),
        )
        streams = rng.spawn(count)
        for draws in (slice(begin, begin + step) for begin in range(0, count, step)):
            seas = [self.simulate(stream, about_estimates=True) for stream in streams[draws]]
            averaged: tuple[Survey, Array] | None = None
            for day, start, predictor in self._predictors(days, True, "Drawing the days"):
                if averaged is None or averaged[0] is not predictor.survey:
                    seen = [sea[1][start:] for sea in seas]
                    averaged = predictor.survey, errors.node_averages(predictor.survey, seen)
                truth = np.array([sea[0][day] for sea in seas])
                drawn = errors.draws(predictor, truth, averaged[1], self.executor)
                fields[draws, day - first] = drawn + self._trend(day)
        return fields

    def simulate(
        self, rng: np.random.Generator, about_estimates: bool = False
    ) -> tuple[Array, list[Array]]:
        """A sea from the prior, and each day's observations of it; both less the trend.

        The biases are the estimates; or if `about_estimates`, the errors that those could have.
        """
        own, days = self.parameters, self.problem.days
        sea = functools.reduce(np.add, self.prior.draw(len(days), rng))
        bias = rng.normal(0, np.sqrt(own.bias_variance)) if about_estimates else own.bias
        return sea, [
            day.footprints @ field
            + rng.normal(bias[day.instrument], np.sqrt(noise[day.instrument] * day.weights))
            for day, field, noise in zip(days, sea, own.noise_variance, strict=True)
        ]

    def prior_parts(self, rng: np.random.Generator) -> Array:
        """The trend, basis and fine-scale terms of one field, (term, day, cell)."""
        *fine, basis, level = self.prior.draw(len(self.problem.days), rng)
        trend = [self._trend(day) for day in range(len(level))]
        return np.array([level + trend, basis, np.sum(fine, axis=0)])

    def _trend(self, day: int) -> Array:
        return self.parameters.trend(self.problem.days[day].covariates, self.problem.grid)

    def _predictors(
        self, days: Iterable[int], smooth: bool, label: str
    ) -> Iterator[tuple[int, int, DayPredictor]]:
        """Each day, the day on which its survey starts, and its predictor."""
        problem, own, wanted = self.problem, self.parameters, list(days)
        survey, begin = None, 0
        with self.executor.track(label, len(wanted)) as advance:
            for day in wanted:
                if survey is None or not begin <= day < begin + _DAYS_AT_ONCE:
                    survey, begin, start = None, day, max(day - WINDOW_DAYS, 0)
                    held = problem.days[start : day + _DAYS_AT_ONCE + WINDOW_DAYS * smooth]
                    survey = Survey.of(
                        problem.grid, held, len(own.instruments), own.trend, self.executor
                    )
                yield day, start, DayPredictor(survey, own, day - start, causal=not smooth)
                advance()

    def _moments(self, predictor: DayPredictor, targets: Blobs) -> Array:
        """The means and variances. Targets that share a cell take turns."""

        def digest(piece: Piece) -> tuple[Array, Array]:
            blended = piece.mean, piece.stretch**2, piece.variance**-_LEANING
            return piece.target, piece.blend * np.array(blended)

        sums, alike = np.zeros((3, len(targets.cell))), np.arange(len(targets.cell))
        if np.bincount(targets.cell).max(initial=0) > 1:
            _, first, same = np.unique(np.column_stack(targets), True, True, axis=0)
            alike = first[same]
        waiting = np.unique(alike)
        while len(waiting):
            now = np.unique(targets.cell[waiting], return_index=True)[1]
            turn, waiting = waiting[now], np.delete(waiting, now)
            own = Blobs(*(each[turn] for each in targets))
            for target, shares in predictor.pieces(own, self.executor, digest):
                for total, share in zip(sums, shares, strict=True):
                    np.add.at(total, turn[target].ravel(), share.ravel())
        return np.array([sums[0], sums[1] * sums[2].clip(1e-300) ** (-1 / _LEANING)])[:, alike]

    def _parts(self, trend: Array, rest: Array) -> Array:
        """The day's level goes to the trend, and the basis takes what it can hold of the rest."""
        functions, normal = self._basis
        basis = functions @ np.linalg.solve(normal, (rest - rest.mean()) @ functions)
        return np.array([trend + rest.mean(), basis, rest - rest.mean() - basis])

    @functools.cached_property
    def _basis(self) -> tuple[sparse.csr_array, Array]:
        functions = basis_matrix(self.parameters.basis, self.problem.grid)
        normal = (functions.T @ functions).toarray()
        return functions, normal + _RIDGE * normal.diagonal().mean() * np.eye(len(normal))


def _expand_on_a_worker(
    problem: Problem,
    parameters: MultiscaleParameters,
    smooth: bool,
    wanted: Mapping[int, Targets | None],
    parts: bool,
) -> Expansion:
    posterior = PatchPosterior(problem, parameters, on_this_worker(""))  # it needs no solver
    return posterior.expand(smooth, wanted, parts)[0]
