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
from dfgp.data.problem import Day, Problem, each_pass
from dfgp.engines.multiscale.blocks import (
    BlockAverages,
    cell_supports,
    offset_design,
    to_observations,
)
from dfgp.engines.multiscale.covariance import Prior
from dfgp.engines.multiscale.moments import Moments
from dfgp.engines.multiscale.parameters import MultiscaleParameters
from dfgp.engines.multiscale.prediction import DayPredictor, Piece
from dfgp.engines.multiscale.screening import screened_weights
from dfgp.engines.multiscale.tree import tree_on


@dataclass(frozen=True, eq=False)
class Contrast:
    """An error, as a weighted sum of some days' true field less one of their observations."""

    field: Array  #: (day, cell)
    observations: list[Array]  #: by day

    @classmethod
    def zero(cls, problem: Problem) -> "Contrast":
        field = np.zeros((len(problem.days), problem.grid.size))
        return cls(field, [np.zeros(len(day)) for day in problem.days])

    def add(self, other: "Contrast", first_day: int) -> None:
        self.field[first_day : first_day + len(other.field)] += other.field
        for total, more in zip(self.observations[first_day:], other.observations, strict=False):
            total += more

    def variance(
        self, prior: Prior, parameters: MultiscaleParameters, days: Sequence[Day]
    ) -> float:
        """`days` begin with its first. White noise averages out, and the other errors hardly do."""
        days, total = days[: len(self.field)], 0.0
        moments, on_offsets = Moments.of(days, parameters.components), 0.0 * parameters.offsets
        on_sea = np.zeros((len(moments.days), self.field.shape[1]))
        on_sea[moments.of_maps] = self.field
        for day, weights, times in zip(days, self.observations, moments.of_passes, strict=True):
            white = parameters.noise_variance[0, day.instrument] * screened_weights(day)
            total += weights**2 @ white
            for (instrument, rows), moment in zip(each_pass(day), times, strict=True):
                design = offset_design(instrument, day.daylight[rows[0]], len(parameters.bias))
                on_offsets += weights[rows].sum() * design
                on_cells = weights[rows] @ day.footprints[rows]
                on_sea[moment] -= on_cells
                if (shared := parameters.pass_errors.shared[instrument]).any() and on_cells.any():
                    total += prior.shared_variance(shared, on_cells)
        total += prior.variance(moments.days, moments.phases, on_sea)
        return float(total + on_offsets**2 @ parameters.offset_variance)


def of_average(predictor: DayPredictor, weights: Array) -> tuple[float, Contrast]:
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
        day, slot, node = chosen.reshape(-1, 3).T
        np.add.at(on_nodes, ((day - days.start).clip(0), slot, node), amounts.ravel())

    targets = cell_supports(tree_on(averages.grid), cells)
    for part, target, scaled, chosen, amounts, levels in predictor.pieces(
        targets, digest, from_prior=True
    ):
        mean, on_levels = mean + float(part), on_levels + levels
        np.add.at(field[predictor.day - days.start], cells[target].ravel(), scaled.ravel())
        scatter(chosen, amounts)
    scatter(predictor.levels.chosen, on_levels @ predictor.levels.gain)

    observations = []
    for day, amounts in zip(days, on_nodes, strict=True):
        observations.append(np.zeros(sum(len(layer.rows) for layer in averages.layers[day])))
        for layer, on_own in zip(averages.layers[day], amounts, strict=True):
            observations[-1][layer.rows] = to_observations(averages.grid, layer, on_own)
    return mean, Contrast(field, observations)


def node_averages(averages: BlockAverages, draws: Sequence[Sequence[Array]]) -> Array:
    """Values given by draw, day and observation, as (day, slot, node, draw)."""
    means = np.zeros((*averages.pyramids.shape[:3], len(draws)), np.float32)
    for day, layers in enumerate(averages.layers):
        values = np.column_stack([draw[day] for draw in draws])
        for slot, layer in enumerate(layers):
            if len(layer.rows):
                means[day, slot] = averages.node_means(day, slot, values[layer.rows])
    return means


def draws(predictor: DayPredictor, truth: Array, means: Array) -> Array:
    """The day's map less the trend, plus its error on each simulated sea, (draw, cell)."""
    levels = predictor.levels.gain @ means[tuple(predictor.levels.chosen.T)]

    def digest(piece: Piece) -> tuple[Array, Array]:
        seen = means[tuple(np.moveaxis(piece.chosen, -1, 0))]
        error = truth.T[piece.target] - piece.weights @ seen - piece.level_weights @ levels
        drawn = piece.mean[..., None] + piece.error_scale[..., None] * error
        return piece.target.ravel(), (piece.blend[..., None] * drawn).reshape(-1, len(truth))

    total = np.zeros(truth.T.shape)
    targets = cell_supports(tree_on(predictor.averages.grid), np.arange(len(total)))
    for target, shares in predictor.pieces(targets, digest, from_prior=True):
        np.add.at(total, target, shares)
    return total.T
