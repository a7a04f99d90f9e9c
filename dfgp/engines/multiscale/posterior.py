"""The multiscale model's maps, averages and draws, for given data and parameters."""

import functools
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from dfgp._types import Array
from dfgp.engines.base import Posterior, Prediction, Wanted
from dfgp.engines.basis import basis_matrix
from dfgp.engines.multiscale import errors
from dfgp.engines.multiscale.blocks import BlockAverages, Supports, cell_supports, supports_of
from dfgp.engines.multiscale.covariance import CONTEXT_DAYS, Prior
from dfgp.engines.multiscale.parameters import MultiscaleParameters, components_with
from dfgp.engines.multiscale.prediction import DayPredictor, Piece
from dfgp.engines.multiscale.screening import screened_weights
from dfgp.engines.multiscale.tree import tree_on

_DAYS_AT_ONCE = 16  # share one set of block averages; more repeats less work, in more memory
_DRAWN_VALUES = 100_000_000  # held at once, over days, instruments and nodes
# A blend is nearly as good as its best part, so its variance is a power mean that leans to the
# least. A plain mean would show the patches' thinly informed rims as a lattice.
_LEANING = 4
_RIDGE = 0.02  # of a basis function's sum of squares, when a map is split into its parts


class MultiscalePosterior(Posterior):
    parameters: MultiscaleParameters

    @functools.cached_property
    def prior(self) -> Prior:
        return Prior(self.problem.grid, self.parameters.basis, self.parameters.components)

    def predict(self, smooth: bool, wanted: Wanted, parts: bool = False) -> Iterator[Prediction]:
        tree, noise = tree_on(self.problem.grid), self.parameters.noise_variance[0]
        for day, _, predictor in self._predictors(list(wanted), smooth):
            trend, targets = self._trend(day), wanted[day]
            if targets is None:
                mean, variance = self._moments(
                    predictor, cell_supports(tree, np.arange(len(trend)))
                )
                terms = self._parts(trend, mean) if parts else None
                yield Prediction(mean + trend, variance, noise, terms)
            else:
                mean, variance = self._moments(predictor, supports_of(tree, targets.footprints))
                mean += targets.footprints @ trend + self.parameters.bias[targets.instrument]
                yield Prediction(mean, variance, noise)
            del predictor  # so that its block averages can go before the next are made

    def average(
        self, weights: Array, smooth: bool, first: int = 0
    ) -> tuple[Array, Array, float | None]:
        own, days = self.parameters, range(first, len(self.problem.days))
        moments, total = [], errors.Contrast.zero(self.problem, range(len(self.problem.days)))
        for day, start, predictor in self._tracked(days, smooth, "Averaging the days"):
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
            seas = [self._simulate_errors(stream) for stream in streams[draws]]
            averaged: tuple[BlockAverages, Array] | None = None
            for day, start, predictor in self._tracked(days, True, "Drawing the days"):
                if averaged is None or averaged[0] is not predictor.averages:
                    seen = [sea[1][start:] for sea in seas]
                    averaged = predictor.averages, errors.node_averages(predictor.averages, seen)
                truth = np.array([sea[0][day] for sea in seas])
                drawn = errors.draws(predictor, truth, averaged[1], self.executor)
                fields[draws, day - first] = drawn + self._trend(day)
        return fields

    def draw_observations(self, rng: np.random.Generator) -> list[Array]:
        days, own = self.problem.days, self.parameters
        sea = self._draw_sea(rng) + [self._trend(day) for day in range(len(days))]
        return self._observe(sea, own.bias, [day.weights for day in days], rng)

    def draw_prior(self, rng: np.random.Generator, values: Mapping[str, Any]) -> Array:
        own, prior = self.parameters, self.prior
        if values:
            prior = Prior(self.problem.grid, own.basis, components_with(own, values))
        *fine, basis, level = prior.draw(len(self.problem.days), rng)
        trend = [self._trend(day) for day in range(len(level))]
        return np.array([level + trend, basis, np.sum(fine, axis=0)])

    def _draw_sea(self, rng: np.random.Generator) -> Array:
        return functools.reduce(np.add, self.prior.draw(len(self.problem.days), rng))

    def _simulate_errors(self, rng: np.random.Generator) -> tuple[Array, list[Array]]:
        """A sea less its trend, and its observations less the estimated biases."""
        sea, weights = self._draw_sea(rng), list(map(screened_weights, self.problem.days))
        bias = rng.normal(0, np.sqrt(self.parameters.bias_variance))
        return sea, self._observe(sea, bias, weights, rng)

    def _observe(
        self, sea: Array, bias: Array, weights: Sequence[Array], rng: np.random.Generator
    ) -> list[Array]:
        noise = self.parameters.noise_variance[0]
        return [
            day.footprints @ field
            + rng.normal(bias[day.instrument], np.sqrt(noise[day.instrument] * weight))
            for day, field, weight in zip(self.problem.days, sea, weights, strict=True)
        ]

    def _trend(self, day: int) -> Array:
        return self.parameters.trend(self.problem.days[day].covariates, self.problem.grid)

    def _predictors(
        self, days: Sequence[int], smooth: bool
    ) -> Iterator[tuple[int, int, DayPredictor]]:
        """Each day, the day on which its block averages start, and its predictor."""
        problem, own = self.problem, self.parameters
        averages, stop = None, 0
        for day in days:
            if averages is None or day >= stop:
                averages, start = None, max(day - CONTEXT_DAYS, 0)
                stop = min(day + _DAYS_AT_ONCE, days[-1] + 1)
                held = problem.days[start : stop + CONTEXT_DAYS * smooth]
                averages = BlockAverages.of(
                    problem.grid, held, len(own.instruments), own.trend, self.executor
                )
            yield day, start, DayPredictor(averages, own, day - start, causal=not smooth)

    def _tracked(
        self, days: Sequence[int], smooth: bool, label: str
    ) -> Iterator[tuple[int, int, DayPredictor]]:
        return self.executor.tracked(self._predictors(days, smooth), label, len(days))

    def _moments(self, predictor: DayPredictor, targets: Supports) -> Array:
        """The means and variances. Targets that share a cell take turns."""

        def digest(piece: Piece) -> tuple[Array, Array]:
            blended = piece.mean, piece.error_scale**2, piece.variance**-_LEANING
            return piece.target, piece.blend * np.array(blended)

        sums, alike = np.zeros((3, len(targets.cell))), np.arange(len(targets.cell))
        if np.bincount(targets.cell).max(initial=0) > 1:
            _, first, same = np.unique(np.column_stack(targets), True, True, axis=0)
            alike = first[same]
        waiting = np.unique(alike)
        while len(waiting):
            now = np.unique(targets.cell[waiting], return_index=True)[1]
            turn, waiting = waiting[now], np.delete(waiting, now)
            own = Supports(*(each[turn] for each in targets))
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
