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
from dfgp.engines.multiscale.blocks import BlockAverages, cell_supports, offset_design
from dfgp.engines.multiscale.covariance import Instants, Prior
from dfgp.engines.multiscale.parameters import MultiscaleParameters
from dfgp.engines.multiscale.prediction import DayPredictor, PatchPredictions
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
        """`days` are its own. White noise averages out, and the other errors hardly do."""
        instants = Instants.of(days, parameters.components)
        on_sea = np.zeros((len(instants.days), self.field.shape[1]))
        on_sea[instants.of_maps] = self.field
        on_offsets = 0.0 * parameters.offsets
        total = 0.0
        for day, weights, of_passes in zip(
            days, self.observations, instants.of_passes, strict=True
        ):
            white = parameters.noise_variance[0, day.instrument] * screened_weights(day)
            total += weights**2 @ white
            for (instrument, rows), instant in zip(each_pass(day), of_passes, strict=True):
                design = offset_design(instrument, day.daylight[rows[0]], len(parameters.bias))
                on_offsets += weights[rows].sum() * design
                on_cells = weights[rows] @ day.footprints[rows]
                on_sea[instant] -= on_cells
                if (shared := parameters.pass_errors.shared[instrument]).any() and on_cells.any():
                    total += prior.shared_variance(shared, on_cells)
        total += prior.variance(instants.days, instants.phases, on_sea)
        return float(total + on_offsets**2 @ parameters.offset_variance)


def of_average(predictor: DayPredictor, weights: Array) -> tuple[float, Contrast]:
    """The estimate of a weighted sum of the day's cells, less the trend, and its error."""
    averages, days = predictor.averages, predictor.days
    cells = np.flatnonzero(weights)
    mean = 0.0
    on_field = np.zeros((len(days), len(weights)))
    on_levels = np.zeros(len(days))
    on_nodes = np.zeros((len(days), *averages.pyramids.shape[1:3]))

    def add_to_nodes(chosen: Array, amounts: Array) -> None:
        day, slot, node = chosen.reshape(-1, 3).T
        np.add.at(on_nodes, ((day - days.start).clip(0), slot, node), amounts.ravel())

    def summed(patches: PatchPredictions) -> tuple[PatchPredictions, Array, Array]:
        """With each target's part of the sum, and of its error; and weights for whole patches."""
        share = weights[cells[patches.target]] * patches.blend
        scaled = share * patches.error_scale
        return patches._replace(weights=scaled[:, None] @ patches.weights), share, scaled

    targets = cell_supports(tree_on(averages.grid), cells)
    for patches, share, scaled in predictor.in_batches(targets, summed, from_prior=True):
        mean += float(np.sum(share * patches.mean))
        on_levels += np.tensordot(scaled, patches.level_weights)
        np.add.at(on_field[predictor.day - days.start], cells[patches.target], scaled)
        add_to_nodes(patches.chosen, patches.weights)
    add_to_nodes(predictor.levels.chosen, on_levels @ predictor.levels.gain)

    on_observations = []
    for day, by_slot in zip(days, on_nodes, strict=True):
        passes = averages.passes[day]
        on_observations.append(np.zeros(sum(len(overpass.rows) for overpass in passes)))
        for overpass, amounts in zip(passes, by_slot, strict=True):
            on_observations[-1][overpass.rows] = overpass.to_observations(amounts)
    return mean, Contrast(on_field, on_observations)


def node_averages(averages: BlockAverages, draws: Sequence[Sequence[Array]]) -> Array:
    """Values given by draw, day and observation, as (day, slot, node, draw)."""
    means = np.zeros((*averages.pyramids.shape[:3], len(draws)), np.float32)
    for day, passes in enumerate(averages.passes):
        values = np.column_stack([draw[day] for draw in draws])
        for slot, overpass in enumerate(passes):
            if len(overpass.rows):
                means[day, slot] = overpass.node_means(values[overpass.rows])[1]
    return means


def draws(predictor: DayPredictor, truth: Array, means: Array) -> Array:
    """The day's map less the trend, plus its error on each simulated sea, (draw, cell)."""
    levels = predictor.levels.gain @ means[tuple(predictor.levels.chosen.T)]

    def drawn(patches: PatchPredictions) -> tuple[Array, Array]:
        seen = means[tuple(np.moveaxis(patches.chosen, -1, 0))]
        error = truth.T[patches.target] - patches.weights @ seen - patches.level_weights @ levels
        values = patches.mean[..., None] + patches.error_scale[..., None] * error
        return patches.target.ravel(), (patches.blend[..., None] * values).reshape(-1, len(truth))

    total = np.zeros(truth.T.shape)
    targets = cell_supports(tree_on(predictor.averages.grid), np.arange(len(total)))
    for target, shares in predictor.in_batches(targets, drawn, from_prior=True):
        np.add.at(total, target, shares)
    return total.T
