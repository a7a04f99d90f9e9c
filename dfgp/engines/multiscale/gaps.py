"""Artificial gaps, and the score of the predictions made across them.

A likelihood is ruled by next-door pixels, so a model that is slightly wrong fits those at the
expense of the distances that matter under cloud. The objective here is the log predictive density
of observations whose surroundings are hidden: block cross-validation, used as a composite
likelihood. The targets are predicted just as a map's cells are, approximation included.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from dfgp._types import Array
from dfgp.data.problem import Day
from dfgp.engines.multiscale import blocks
from dfgp.engines.multiscale.blocks import BlockAverages, Supports
from dfgp.engines.multiscale.covariance import (
    GEOMETRY,
    SHAPE_RANGE,
)
from dfgp.engines.multiscale.fronts import Fronts
from dfgp.engines.multiscale.kriging import Solved, solve
from dfgp.engines.multiscale.neighbours import conditioning_sets, place_on_fronts
from dfgp.engines.multiscale.parameters import MultiscaleParameters, Regression
from dfgp.engines.multiscale.patches import NOISE, Batch, Covariance, patch_covariance
from dfgp.engines.multiscale.screening import SCREENED_WEIGHT
from dfgp.engines.multiscale.slopes import TARGETS, slopes
from dfgp.engines.multiscale.tree import Tree, patch_cells, patch_of, tree_on
from dfgp.parallel.executor import Executor

#: Each kind of gap's share, and its least and greatest radius in cells. With a radius of zero only
#: the targets are hidden, which shows the noise. The last two kinds show the largest scales.
KINDS = np.array([[0.2, 0, 0], [0.6, 1.5, 25], [0.1, 25, 120], [0.1, np.inf, np.inf]])
_WHOLE_PASSES = 0.2  # more measures the shared errors better, and the filling of gaps worse
_TARGET_SIDE, _HIDDEN_SIDE = 6, 12  # cells
_NODES_PER_RADIUS = 2.5  # at least; a gap is made of whole nodes, and more make it rounder

_BATCH = 50
_HUBER = 3.0  # standard deviations, beyond which an error counts in proportion and not squared
_IN_A_GAP = 0.8  # targets in one gap tell less than scattered ones


class Gaps(NamedTuple):
    day: Array
    slot: Array
    radius: Array
    patches: Array
    cells: Array  #: of the targets, (gap, target), with -1 after the last
    hidden_start: Array
    hidden: Array  #: nodes
    is_cloud: Array  #: whether they are hidden from every like pass of the day, or from one alone

    def seen(self, averages: BlockAverages) -> Array:
        """What the targets really were, (field, gap, target)."""
        own = averages.pyramids[self.day[:, None], self.slot[:, None], self.cells]
        return np.moveaxis(own, -1, 0).astype(float)

    def conditioning_sets(
        self, averages: BlockAverages, parameters: MultiscaleParameters, executor: Executor
    ) -> Batch:
        """Each target is predicted as its own pass would see it."""
        targets = Supports(self.cells, *self.seen(averages)[[blocks.X, blocks.Y, blocks.SPREAD]])
        shares = np.eye(len(averages.instrument))[self.slot]
        view = averages.instrument[self.slot], shares, averages.hours[self.day, self.slot]
        sharpness = parameters.sharpness[averages.instrument]
        alike = (sharpness == sharpness[self.slot, None]) & self.is_cloud[:, None]
        hiding = alike | (shares > 0), self.hidden_start, self.hidden
        spans = averages.spans(self.day, False)
        return conditioning_sets(
            averages, parameters, self.patches, spans, targets, view, hiding, executor
        )


def make_gaps(
    averages: BlockAverages, count: int, rng: np.random.Generator, overlap: bool = False
) -> Gaps:
    """Gaps centred on observations, with thin days and instruments given more than their share.

    Where passes `overlap`, more gaps hide a whole pass, which the others then have to predict.
    """
    grid, tree = averages.grid, tree_on(averages.grid)
    precision = averages.pyramids[:, :, : grid.size, blocks.PRECISION]
    seen = precision > precision.max(axis=(0, 2), keepdims=True) * (2 / SCREENED_WEIGHT)
    sizes = seen.sum(axis=2)
    count = min(count, int(sizes.sum()))
    alike = averages.instrument[:, None] == averages.instrument
    chance = (
        sizes**0.7 / ((sizes**0.7).sum(axis=0) @ alike).clip(1) * np.sqrt(sizes.sum(axis=0) @ alike)
    )
    shares = rng.multinomial(count, chance.ravel() / chance.sum()).reshape(sizes.shape)
    middles = [rng.choice(np.flatnonzero(seen[at]), n) for at, n in np.ndenumerate(shares) if n]
    order = rng.permutation(count)
    middle = np.concatenate(middles)[order]
    day, slot = (each.repeat(shares.ravel())[order] for each in np.indices(sizes.shape))
    radius = _radii(count, max(grid.shape), int(sizes.any(axis=1).sum()), rng)
    is_cloud = radius > 0
    if overlap:
        whole = rng.random(count) < _WHOLE_PASSES
        radius[whole], is_cloud[whole] = np.inf, False

    patches = patch_of(tree, middle)
    (near, _), (wide, _) = (
        patch_cells(tree, patches, side) for side in (_TARGET_SIDE, _HIDDEN_SIDE)
    )
    levels = np.log2(radius.clip(1) / _NODES_PER_RADIUS).clip(0, tree.level[-1]).astype(int)
    finders = {level: _finder(tree, level) for level in np.unique(levels[levels > 0])}
    cells, hidden = np.full((count, TARGETS), -1), []
    for gap, level in enumerate(levels):
        centre = tree.column[middle[gap]], tree.row[middle[gap]]
        own = near[gap][near[gap] >= 0]
        above = own = rng.permutation(own[seen[day[gap], slot[gap], own]])
        if level:
            nodes, finder = finders[level]
            hidden.append(nodes[finder.query_ball_point(centre, radius[gap])])
            for _ in range(level):
                above = tree.parent[above]
        elif radius[gap]:
            nodes = wide[gap][wide[gap] >= 0]
            apart = np.hypot(tree.column[nodes] - centre[0], tree.row[nodes] - centre[1])
            hidden.append(nodes[apart <= radius[gap]])
        else:
            hidden.append(own[: min(-(-len(own) // 4), TARGETS)])
        own = own[(above[:, None] == hidden[-1]).any(axis=1)][:TARGETS]
        cells[gap, : len(own)] = own
    starts = np.cumsum([0, *map(len, hidden)])
    nodes = np.concatenate(hidden).astype(np.int32)
    return Gaps(day, slot, radius, patches, cells, starts, nodes, is_cloud)


def _radii(count: int, extent: int, days: int, rng: np.random.Generator) -> Array:
    """Evenly spread in the logarithm. A whole day is hidden only where others could stand in."""
    _, least, most = KINDS[rng.choice(len(KINDS), count, p=KINDS[:, 0])].T
    share = rng.random(count).clip(1e-9)
    radius = least ** (1 - share) * most**share
    is_whole_day = np.isinf(radius) & (days > 2)
    return np.where(is_whole_day, np.inf, np.minimum(radius, extent / (2 if days > 1 else 4)))


def _finder(tree: Tree, level: int) -> tuple[Array, KDTree]:
    nodes = np.flatnonzero(tree.level == level)
    places = np.column_stack([tree.column[nodes], tree.row[nodes]])
    return nodes, KDTree((places + 0.5) * 2**level - 0.5)


class Errors(NamedTuple):
    """Each array starts with (gap, target), but the two sums over the innovations."""

    error: Array
    from_field: Array  #: the field's share of the variance, where the sea is alike everywhere
    from_noise: Array  #: the rest, with the target's own noise
    weight: Array  #: in the score; zero where there is no target
    squares: Array
    counts: Array
    #: in the packed parameters, (gap, target, [mean, from_field, from_noise], parameter)
    slopes: Array

    def loss(self, variance: Array, tails: float = _HUBER) -> float:
        """Minus the log-density, with Huber's tails."""
        size = np.abs(self.error) / np.sqrt(variance)
        square = np.where(size < tails, size**2, tails * (2 * size - tails))
        return float(np.sum(self.weight * (np.log(2 * np.pi * variance) + square)) / 2)

    def quadratic(self, ratio: Array) -> tuple[Array, Array]:
        """The log-density's gradient and Fisher information, with the field's share scaled.

        For a normal with mean m and variance v, the information is ∂m ∂m' / v + ∂v ∂v' / 2v².
        Errors in Huber's tails are weighted down, as in iteratively reweighted least squares.
        """
        slopes, ratio = self.slopes.reshape(-1, *self.slopes.shape[2:]), ratio[:, None]
        variance = (ratio * self.from_field + self.from_noise).ravel()
        of_mean = slopes[:, 0]
        of_variance = ratio.repeat(self.error.shape[1], 0) * slopes[:, 1] + slopes[:, 2]
        error, weight = self.error.ravel(), self.weight.ravel() / variance
        trust = np.minimum(1, _HUBER * np.sqrt(variance) / np.abs(error).clip(1e-12))
        gradient = (weight * trust * error) @ of_mean
        gradient += (weight * (trust * error**2 / variance - 1) / 2) @ of_variance
        information = (of_mean.T * (weight * trust)) @ of_mean
        return gradient, information + (of_variance.T * (weight / variance / 2)) @ of_variance


@dataclass(frozen=True, eq=False)
class Trial:
    """The gaps, with the averages from which each is predicted."""

    averages: BlockAverages
    gaps: Gaps
    batch: Batch
    trend: Regression  #: which was taken off the averages' values
    at_averages: Array  #: what multiplies the offsets and then the slopes, (gap, average, term)
    at_targets: Array

    @classmethod
    def of(
        cls,
        averages: BlockAverages,
        days: list[Day],
        trend: Regression,
        gaps: Gaps,
        parameters: MultiscaleParameters,
        free_slopes: bool,
        executor: Executor,
    ) -> "Trial":
        batch, count = gaps.conditioning_sets(averages, parameters, executor), len(trend.names) - 1

        def place(day: int) -> None:
            (span,), own = averages.spans(np.array([day]), False), np.flatnonzero(gaps.day == day)
            on_cells = trend(days[day].covariates, averages.grid)
            if fronts := Fronts.of(
                averages, span, on_cells, parameters.sharpness, replace(executor, workers=1)
            ):
                at_cells = fronts.on_nodes[
                    day - fronts.first, gaps.slot[own, None], gaps.cells[own]
                ]
                place_on_fronts(batch, own, fronts.on_nodes, fronts.first, at_cells.astype(float))

        list(executor.in_threads(place, [(day,) for day in np.unique(gaps.day)]))
        at_averages, at_targets = (
            np.zeros((*each.shape, count)) for each in (batch.chosen[..., 0], gaps.cells)
        )
        for day, slot in np.ndindex(averages.pyramids.shape[:2] if free_slopes else (0, 0)):
            on_cells = trend.standardise(days[day].covariates)[:, 1:]
            means = averages.node_means(day, slot, averages.layers[day][slot].footprints @ on_cells)
            taken = (batch.chosen[..., :2] == (day, slot)).all(axis=-1)
            at_averages[taken] = means[batch.chosen[taken, 2]]
            own = (gaps.day == day) & (gaps.slot == slot)
            at_targets[own] = means[gaps.cells[own]]
        of_averages = averages.design[batch.chosen[..., 0], batch.chosen[..., 1]]
        of_targets = averages.design[gaps.day, gaps.slot, None].repeat(TARGETS, axis=1)
        designs = (of_averages, at_averages), (of_targets, at_targets)
        return cls(
            averages, gaps, batch, trend, *(np.concatenate(each, axis=-1) for each in designs)
        )

    def errors(
        self,
        parameters: MultiscaleParameters,
        count: int,
        with_slopes: bool,
        executor: Executor,
        with_geometry: bool = True,
    ) -> Errors:
        """In the first `count` gaps."""
        model = patch_covariance(self.averages.grid, parameters)
        seen, noise = self.gaps.seen(self.averages), parameters.noise_variance[0]
        linear = np.append(
            parameters.offsets, (parameters.trend.coefficients - self.trend.coefficients)[1:]
        )
        passes = self.averages.hours.size

        def work(rows: slice) -> Errors:
            batch, whose = (
                self.batch.part(rows),
                self.averages.instrument[self.gaps.slot[rows, None]],
            )
            shift = self.at_averages[rows] @ linear
            solved = solve(model, batch, parameters, shift, passes, with_slopes)
            real = self.gaps.cells[rows] >= 0
            own_noise = noise[whose] / np.where(real, seen[blocks.PRECISION, rows], 1)
            expected = solved.mean + self.at_targets[rows] @ linear
            weight = real / np.sqrt(real.sum(axis=1, keepdims=True).clip(1))
            return Errors(
                (seen[blocks.VALUE, rows] - expected) * real,
                solved.from_field,
                solved.from_noise + own_noise,
                weight * np.where(self.gaps.radius[rows, None] > 0, _IN_A_GAP, 1),
                solved.squares,
                solved.counts,
                self._slopes(parameters, model, rows, solved, own_noise, with_geometry)
                if with_slopes
                else np.empty((len(real), 0)),
            )

        stop = min(count, len(self.gaps.day))
        tasks = [(slice(start, min(start + _BATCH, stop)),) for start in range(0, stop, _BATCH)]
        return Errors(*map(np.concatenate, zip(*executor.in_threads(work, tasks), strict=True)))

    def _slopes(
        self,
        parameters: MultiscaleParameters,
        model: Covariance,
        rows: slice,
        solved: Solved,
        own_noise: Array,
        with_geometry: bool,
    ) -> Array:
        """In `starting.pack`'s order."""
        batch, shape = self.batch.part(rows), parameters.components.shape - 1
        found = slopes(model, batch, solved, parameters, with_geometry)
        of_mean, of_field = np.concatenate(
            [
                found.in_time[..., :3, :].reshape(*found.pace.shape, -1),
                found.in_time[..., 3:, :].sum(-1) * shape * (1 - shape / SHAPE_RANGE),
                found.pace[..., None] * model.pace * (1 - model.pace),
                found.shared.reshape(*found.pace.shape, -1),
            ],
            -1,
        )

        weights, one_hot = solved.weights.transpose(0, 2, 1), np.eye(len(parameters.instruments))
        whose = (one_hot * model.noise)[self.averages.instrument[batch.chosen[..., 1]]]
        own = one_hot[self.averages.instrument[self.gaps.slot[rows, None]]]
        noises = batch.points[:, NOISE, : batch.room, None] * whose
        linear = self.at_targets[rows] - weights @ self.at_averages[rows]
        by_noise = -weights @ (noises * solved.dual[..., None])
        of_mean = np.concatenate([of_mean, by_noise, linear, found.geometry[0]], -1)
        packed = np.zeros((*own_noise.shape, 3, of_mean.shape[-1]))
        packed[:, :, 0], count = of_mean, of_field.shape[-1]
        packed[:, :, 1, :count], packed[:, :, 1, -GEOMETRY:] = of_field, found.geometry[1]
        packed[:, :, 2, count : count + len(one_hot)] = (
            weights**2 @ noises + own * own_noise[..., None]
        )
        return packed
