"""The maps' errors taken together: in sums over many cells, and in draws.

A map is a weighted sum of the data, so its error is a known sum over the true field and the noise.
Each patch's error is stretched to the standard error that the map shows.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dfgp._types import Array
from dfgp.inference.patches.day import DayPredictor, Piece
from dfgp.inference.patches.prior import Prior
from dfgp.inference.patches.pyramid import cell_blobs, to_observations
from dfgp.inference.patches.survey import Survey
from dfgp.inference.patches.tree import tree_on
from dfgp.linalg.executor import Executor
from dfgp.model.multiscale import MultiscaleParameters
from dfgp.model.problem import Problem


@dataclass(frozen=True, eq=False)
class Contrast:
    """An error, as weights on some days' true field, on their noise, and on the biases' errors."""

    field: Array  #: (day, cell)
    noise: list[list[Array]]  #: by day and instrument, for noise of variance σ²
    bias: Array

    @classmethod
    def zero(cls, problem: Problem, days: range) -> "Contrast":
        noise = [[np.zeros(count) for count in counts] for counts in problem.counts[days]]
        return cls(
            np.zeros((len(days), problem.grid.size)), noise, np.zeros(len(problem.instruments))
        )

    def add(self, other: "Contrast", first_day: int) -> None:
        self.field[first_day : first_day + len(other.field)] += other.field
        self.bias[:] += other.bias
        for own, theirs in zip(self.noise[first_day:], other.noise, strict=False):
            for total, more in zip(own, theirs, strict=True):
                total += more

    def variance(self, prior: Prior, parameters: MultiscaleParameters) -> float:
        squares = np.array([[each @ each for each in day] for day in self.noise]).sum(axis=0)
        others = squares @ parameters.noise_variance[0] + self.bias**2 @ parameters.bias_variance
        return prior.variance(self.field) + float(others)


def of_average(
    predictor: DayPredictor, weights: Array, executor: Executor
) -> tuple[float, Contrast]:
    """The estimate of a weighted sum of the day's cells, less the trend, and its error."""
    survey, days, cells = predictor.survey, predictor.days, np.flatnonzero(weights)

    def digest(piece: Piece) -> tuple[Array, ...]:
        share = weights[cells[piece.target]] * piece.blend
        stretched = share * piece.stretch
        on_averages = (stretched[:, None] @ piece.weights)[:, 0]
        on_levels = np.tensordot(stretched, piece.level_weights)
        return (
            np.sum(share * piece.mean),
            piece.target,
            stretched,
            piece.chosen,
            on_averages,
            on_levels,
        )

    mean, on_levels = 0.0, np.zeros(len(days))
    field, on_nodes = (
        np.zeros((len(days), len(weights))),
        np.zeros((len(days), *survey.pyramids.shape[1:3])),
    )

    def scatter(chosen: Array, amounts: Array) -> None:
        day, instrument, node = chosen.reshape(-1, 3).T
        np.add.at(on_nodes, ((day - days.start).clip(0), instrument, node), amounts.ravel())

    targets = cell_blobs(tree_on(survey.grid), cells)
    for part, target, stretched, chosen, amounts, levels in predictor.pieces(
        targets, executor, digest, from_prior=True
    ):
        mean, on_levels = mean + float(part), on_levels + levels
        np.add.at(field[predictor.day - days.start], cells[target].ravel(), stretched.ravel())
        scatter(chosen, amounts)
    scatter(predictor.levels.chosen, on_levels @ predictor.levels.gain)

    noise: list[list[Array]] = []
    for day, own, amounts in zip(days, field, on_nodes, strict=True):
        noise.append([])
        for layer, on_own in zip(survey.layers[day], amounts, strict=True):
            on_observations = to_observations(survey.grid, layer, on_own)
            own -= on_observations @ layer.footprints
            noise[-1].append(on_observations / np.sqrt(layer.precision))
    return mean, Contrast(field, noise, on_nodes.sum(axis=(0, 2)))


def node_averages(survey: Survey, draws: Sequence[Sequence[Array]]) -> Array:
    """Values given by draw, day and observation, as (day, instrument, node, draw)."""
    averages = np.zeros((*survey.pyramids.shape[:3], len(draws)), np.float32)
    for day, layers in enumerate(survey.layers):
        ends = np.cumsum([len(layer.precision) for layer in layers])
        values = np.column_stack([draw[day] for draw in draws])
        for instrument, own in enumerate(np.split(values, ends[:-1])):
            averages[day, instrument] = survey.node_means(day, instrument, own)
    return averages


def draws(predictor: DayPredictor, truth: Array, averages: Array, executor: Executor) -> Array:
    """The day's map less the trend, plus its error on each simulated sea, (draw, cell)."""
    levels = predictor.levels.gain @ averages[tuple(predictor.levels.chosen.T)]

    def digest(piece: Piece) -> tuple[Array, Array]:
        seen = averages[tuple(np.moveaxis(piece.chosen, -1, 0))]
        error = truth.T[piece.target] - piece.weights @ seen - piece.level_weights @ levels
        drawn = piece.mean[..., None] + piece.stretch[..., None] * error
        return piece.target.ravel(), (piece.blend[..., None] * drawn).reshape(-1, len(truth))

    total = np.zeros(truth.T.shape)
    targets = cell_blobs(tree_on(predictor.survey.grid), np.arange(len(total)))
    for target, shares in predictor.pieces(targets, executor, digest, from_prior=True):
        np.add.at(total, target, shares)
    return total.T
