"""The maps' errors taken together: in sums over many cells, and in draws.

A map is a weighted sum of the data, so its error is a known sum over the true field and the noise.
Its variance follows from the prior exactly, however approximate the weights are. A draw is the map
plus the error that the same weights make on a simulated sea, which is conditioning by kriging
(Journel and Huijbregts 1978). Each patch's error is scaled to the map's own standard error.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dfgp._types import Array
from dfgp.data.problem import Problem
from dfgp.engines.multiscale.blocks import BlockAverages, cell_supports, to_observations
from dfgp.engines.multiscale.covariance import Prior
from dfgp.engines.multiscale.parameters import MultiscaleParameters
from dfgp.engines.multiscale.prediction import DayPredictor, Piece
from dfgp.engines.multiscale.tree import tree_on
from dfgp.parallel.executor import Executor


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
    averages, days, cells = predictor.averages, predictor.days, np.flatnonzero(weights)

    def digest(piece: Piece) -> tuple[Array, ...]:
        share = weights[cells[piece.target]] * piece.blend
        scaled = share * piece.error_scale
        on_averages = (scaled[:, None] @ piece.weights)[:, 0]
        on_levels = np.tensordot(scaled, piece.level_weights)
        return (
            np.sum(share * piece.mean),
            piece.target,
            scaled,
            piece.chosen,
            on_averages,
            on_levels,
        )

    mean, on_levels = 0.0, np.zeros(len(days))
    field, on_nodes = (
        np.zeros((len(days), len(weights))),
        np.zeros((len(days), *averages.pyramids.shape[1:3])),
    )

    def scatter(chosen: Array, amounts: Array) -> None:
        day, instrument, node = chosen.reshape(-1, 3).T
        np.add.at(on_nodes, ((day - days.start).clip(0), instrument, node), amounts.ravel())

    targets = cell_supports(tree_on(averages.grid), cells)
    for part, target, scaled, chosen, amounts, levels in predictor.pieces(
        targets, executor, digest, from_prior=True
    ):
        mean, on_levels = mean + float(part), on_levels + levels
        np.add.at(field[predictor.day - days.start], cells[target].ravel(), scaled.ravel())
        scatter(chosen, amounts)
    scatter(predictor.levels.chosen, on_levels @ predictor.levels.gain)

    noise: list[list[Array]] = []
    for day, own, amounts in zip(days, field, on_nodes, strict=True):
        noise.append([])
        for layer, on_own in zip(averages.layers[day], amounts, strict=True):
            on_observations = to_observations(averages.grid, layer, on_own)
            own -= on_observations @ layer.footprints
            noise[-1].append(on_observations / np.sqrt(layer.precision))
    return mean, Contrast(field, noise, on_nodes.sum(axis=(0, 2)))


def node_averages(averages: BlockAverages, draws: Sequence[Sequence[Array]]) -> Array:
    """Values given by draw, day and observation, as (day, instrument, node, draw)."""
    means = np.zeros((*averages.pyramids.shape[:3], len(draws)), np.float32)
    for day, layers in enumerate(averages.layers):
        ends = np.cumsum([len(layer.precision) for layer in layers])
        values = np.column_stack([draw[day] for draw in draws])
        for instrument, own in enumerate(np.split(values, ends[:-1])):
            means[day, instrument] = averages.node_means(day, instrument, own)
    return means


def draws(predictor: DayPredictor, truth: Array, means: Array, executor: Executor) -> Array:
    """The day's map less the trend, plus its error on each simulated sea, (draw, cell)."""
    levels = predictor.levels.gain @ means[tuple(predictor.levels.chosen.T)]

    def digest(piece: Piece) -> tuple[Array, Array]:
        seen = means[tuple(np.moveaxis(piece.chosen, -1, 0))]
        error = truth.T[piece.target] - piece.weights @ seen - piece.level_weights @ levels
        drawn = piece.mean[..., None] + piece.error_scale[..., None] * error
        return piece.target.ravel(), (piece.blend[..., None] * drawn).reshape(-1, len(truth))

    total = np.zeros(truth.T.shape)
    targets = cell_supports(tree_on(predictor.averages.grid), np.arange(len(total)))
    for target, shares in predictor.pieces(targets, executor, digest, from_prior=True):
        np.add.at(total, target, shares)
    return total.T
