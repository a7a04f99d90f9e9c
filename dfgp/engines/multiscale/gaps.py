"""Artificial gaps, and the score of the predictions made across them.

A likelihood is ruled by next-door pixels, so a model that is slightly wrong fits those at the
expense of the distances that matter under cloud. The objective here is the log predictive density
of observations whose surroundings are hidden: block cross-validation, used as a composite
likelihood. The targets are predicted as a map's cells are, but from a smaller patch.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from dfgp._types import Array
from dfgp.data.problem import LATITUDE_NAMES, Day
from dfgp.engines.multiscale import blocks, tuning
from dfgp.engines.multiscale.batches import NOISE, Batch, Patches, place_on_fronts
from dfgp.engines.multiscale.blocks import BlockAverages, Supports
from dfgp.engines.multiscale.derivatives import TARGETS, differentiate
from dfgp.engines.multiscale.fronts import Fronts
from dfgp.engines.multiscale.kriging import Solved, solve
from dfgp.engines.multiscale.neighbours import Hiding, PatchRules, conditioning_sets
from dfgp.engines.multiscale.parameters import MultiscaleParameters, Regression
from dfgp.engines.multiscale.patches import PatchModel
from dfgp.engines.multiscale.screening import SCREENED_WEIGHT
from dfgp.engines.multiscale.starting import Packing
from dfgp.engines.multiscale.tree import Tree, ancestors_of, patch_cells, tree_on
from dfgp.parallel.executor import Executor

_IN_A_TASK = 50  # gaps
_RULES = PatchRules(square=(2**tuning.GAP_PATCH_LEVEL + tuning.PATCH_MARGIN) / 2)


class Gaps(NamedTuple):
    """Each array is by gap, but `hidden`."""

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
        targets = averages.pyramids[self.day[:, None], self.slot[:, None], self.cells]
        return np.moveaxis(targets, -1, 0).astype(float)

    def conditioning_sets(
        self, averages: BlockAverages, parameters: MultiscaleParameters, executor: Executor
    ) -> Batch:
        """Each target is predicted as its own pass would see it."""
        patches = Patches(
            self.patches,
            averages.spans(self.day, False),
            Supports(self.cells, *self.seen(averages)[[blocks.X, blocks.Y, blocks.SPREAD]]),
            averages.instrument[self.slot],
            np.eye(len(averages.instrument))[self.slot],
            averages.hours[self.day, self.slot],
        )
        sharpness = parameters.sharpness[averages.instrument]
        is_clouded = (sharpness == sharpness[self.slot, None]) & self.is_cloud[:, None]
        hiding = Hiding(is_clouded | (patches.shares > 0), self.hidden_start, self.hidden)
        sizes = tuning.GAP_SET_SIZES if parameters.has_later_set else (sum(tuning.GAP_SET_SIZES), 0)
        parameters = replace(parameters, set_sizes=np.array(sizes))
        return conditioning_sets(averages, parameters, patches, _RULES, hiding, executor)


def make_gaps(
    averages: BlockAverages, count: int, rng: np.random.Generator, overlap: bool = False
) -> Gaps:
    """Gaps centred on observations. Each hides whole nodes, of a level that suits its radius.

    Where passes `overlap`, more gaps hide a whole pass, which the others then have to predict.
    """
    grid = averages.grid
    tree = tree_on(grid)
    precision = averages.pyramids[:, :, : grid.size, blocks.PRECISION]
    is_seen = precision > precision.max(axis=(0, 2), keepdims=True) * (2 / SCREENED_WEIGHT)
    day, slot, middle = _centres(is_seen, averages.instrument, count, rng)
    radius = _radii(len(day), max(grid.shape), int(is_seen.any(axis=(1, 2)).sum()), rng)
    is_cloud = radius > 0
    if overlap:
        is_whole_pass = rng.random(len(day)) < tuning.WHOLE_PASSES
        radius[is_whole_pass] = np.inf
        is_cloud[is_whole_pass] = False

    patches = ancestors_of(tree, middle, tuning.GAP_PATCH_LEVEL)
    near = patch_cells(tree, patches, tuning.GAP_TARGET_SIDE)[0]
    around = patch_cells(tree, patches, tuning.SMALL_GAP_SIDE)[0]
    levels = np.log2(radius.clip(1) / tuning.NODES_PER_RADIUS).clip(0, tree.level[-1]).astype(int)
    finders = {level: _finder(tree, level) for level in np.unique(levels[levels > 0])}
    cells = np.full((len(day), TARGETS), -1)
    hidden = []
    for gap, level in enumerate(levels):
        column, row = tree.column[middle[gap]], tree.row[middle[gap]]
        targets = near[gap][near[gap] >= 0]
        targets = rng.permutation(targets[is_seen[day[gap], slot[gap], targets]])
        if level:
            nodes, finder = finders[level]
            hidden.append(nodes[finder.query_ball_point((column, row), radius[gap])])
        elif radius[gap]:
            nodes = around[gap][around[gap] >= 0]
            apart = np.hypot(tree.column[nodes] - column, tree.row[nodes] - row)
            hidden.append(nodes[apart <= radius[gap]])
        else:  # a quarter of the pixels, so that each keeps its neighbours
            hidden.append(targets[: min(-(-len(targets) // 4), TARGETS)])
        is_hidden = (ancestors_of(tree, targets, level)[:, None] == hidden[-1]).any(axis=1)
        targets = targets[is_hidden][:TARGETS]
        cells[gap, : len(targets)] = targets
    starts = np.cumsum([0, *map(len, hidden)])
    nodes = np.concatenate(hidden).astype(np.int32)
    return Gaps(day, slot, radius, patches, cells, starts, nodes, is_cloud)


def _centres(
    is_seen: Array, instrument: Array, count: int, rng: np.random.Generator
) -> tuple[Array, Array, Array]:
    """Each gap's day, slot and cell. Thin days and instruments get more than their share."""
    sizes = is_seen.sum(axis=2)
    count = min(count, int(sizes.sum()))
    same_instrument = instrument[:, None] == instrument
    claims = sizes**tuning.GAP_POWER
    chance = claims / (claims.sum(axis=0) @ same_instrument).clip(1)
    chance *= np.sqrt(sizes.sum(axis=0) @ same_instrument)
    by_pass = rng.multinomial(count, chance.ravel() / chance.sum()).reshape(sizes.shape)
    cells = [rng.choice(np.flatnonzero(is_seen[at]), n) for at, n in np.ndenumerate(by_pass) if n]
    order = rng.permutation(count)
    day, slot = (numbers.repeat(by_pass.ravel())[order] for numbers in np.indices(sizes.shape))
    return day, slot, np.concatenate(cells)[order]


def _radii(count: int, extent: int, days: int, rng: np.random.Generator) -> Array:
    """Evenly spread in the logarithm. A whole day is hidden only where others could stand in."""
    kinds = tuning.GAP_KINDS
    _, least, most = kinds[rng.choice(len(kinds), count, p=kinds[:, 0])].T
    share = rng.random(count).clip(1e-9)
    radius = least ** (1 - share) * most**share
    is_whole_day = np.isinf(radius) & (days > 2)
    return np.where(is_whole_day, np.inf, np.minimum(radius, extent / (2 if days > 1 else 4)))


def _finder(tree: Tree, level: int) -> tuple[Array, KDTree]:
    """The nodes of a level, and an index of their blocks' centres in columns and rows."""
    nodes = np.flatnonzero(tree.level == level)
    places = np.column_stack([tree.column[nodes], tree.row[nodes]])
    return nodes, KDTree((places + 0.5) * 2**level - 0.5)


class GapErrors(NamedTuple):
    """Each array starts with (gap, target)."""

    error: Array
    from_field: Array  #: the field's share of the variance, before the local scaling
    from_noise: Array  #: the rest, with the target's own noise
    weight: Array  #: in the score; zero where there is no target
    squares: Array
    counts: Array
    #: in the packed parameters, (gap, target, [mean, from_field, from_noise], parameter)
    slopes: Array

    def loss(self, variance: Array, tails: float) -> float:
        """Minus the log-density, with Huber's tails beyond that many standard deviations."""
        size = np.abs(self.error) / np.sqrt(variance)
        square = np.where(size < tails, size**2, tails * (2 * size - tails))
        return float(np.sum(self.weight * (np.log(2 * np.pi * variance) + square)) / 2)

    def quadratic(self, ratio: Array) -> tuple[Array, Array]:
        """The log-density's gradient and Fisher information, with the field's share scaled.

        For a normal with mean m and variance v, the information is ∂m ∂m' / v + ∂v ∂v' / 2v².
        Errors in Huber's tails are weighted down, as in iteratively reweighted least squares.
        """
        ratio = ratio.ravel()
        error = self.error.ravel()
        variance = ratio * self.from_field.ravel() + self.from_noise.ravel()
        of_mean, of_field, of_noise = self.slopes.reshape(len(error), 3, -1).swapaxes(0, 1)
        of_variance = ratio[:, None] * of_field + of_noise
        weight = self.weight.ravel() / variance
        trust = np.minimum(1, tuning.HUBER * np.sqrt(variance) / np.abs(error).clip(1e-12))
        gradient = (weight * trust * error) @ of_mean
        gradient += (weight * (trust * error**2 / variance - 1) / 2) @ of_variance
        information = (of_mean.T * (weight * trust)) @ of_mean
        information += (of_variance.T * (weight / variance / 2)) @ of_variance
        return gradient, information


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
        days: Sequence[Day],
        trend: Regression,
        gaps: Gaps,
        parameters: MultiscaleParameters,
        executor: Executor,
    ) -> "Trial":
        batch = gaps.conditioning_sets(averages, parameters, executor)
        one_thread = replace(executor, workers=1)

        def place(day: int) -> None:
            (span,) = averages.spans(np.array([day]), False)
            on_cells = trend(days[day].covariates, averages.grid)
            if fronts := Fronts.of(averages, span, on_cells, parameters.sharpness, one_thread):
                today = np.flatnonzero(gaps.day == day)
                seen = fronts.on_nodes[
                    day - fronts.first, gaps.slot[today, None], gaps.cells[today]
                ]
                place_on_fronts(batch, today, fronts.on_nodes, fronts.first, seen.astype(float))

        list(executor.in_threads(place, [(day,) for day in np.unique(gaps.day)]))

        def design_at(day: Array, slot: Array, node: Array) -> Array:
            day, slot, node = np.broadcast_arrays(day, slot, node)
            covariates = np.zeros((*node.shape, len(trend.names) - 1))
            if trend.names[1:] not in (LATITUDE_NAMES, ()):  # whose slopes are held
                for at in np.ndindex(averages.hours.shape):
                    overpass = averages.passes[at[0]][at[1]]
                    on_cells = trend.standardise(days[at[0]].covariates)[:, 1:]
                    means = overpass.node_means(overpass.footprints @ on_cells)[1]
                    of_pass = (day == at[0]) & (slot == at[1])
                    covariates[of_pass] = means[node[of_pass]]
            return np.concatenate([averages.design[day, slot], covariates], axis=-1)

        targets = np.stack(np.broadcast_arrays(gaps.day[:, None], gaps.slot[:, None], gaps.cells))
        design = design_at(*np.dstack([np.moveaxis(batch.chosen, -1, 0), targets]))
        at_averages, at_targets = map(np.ascontiguousarray, np.split(design, [batch.room], axis=1))
        return cls(averages, gaps, batch, trend, at_averages, at_targets)

    def errors(
        self,
        parameters: MultiscaleParameters,
        count: int,
        with_slopes: bool,
        executor: Executor,
        with_geometry: bool = True,
    ) -> GapErrors:
        """In the first `count` gaps."""
        averages, gaps = self.averages, self.gaps
        model = PatchModel.of(averages.grid, parameters)
        seen = gaps.seen(averages)
        new_slopes = (parameters.trend.coefficients - self.trend.coefficients)[1:]
        linear = np.append(parameters.offsets, new_slopes)

        def work(part: slice) -> GapErrors:
            shift = self.at_averages[part] @ linear
            batch = self.batch.part(part)
            solved = solve(model, batch, parameters, shift, averages.hours.size, with_slopes)
            is_target = gaps.cells[part] >= 0
            expected = solved.mean + self.at_targets[part] @ linear
            error = (seen[blocks.VALUE, part] - expected) * is_target
            noise = model.noise[averages.instrument[gaps.slot[part, None]]]
            noise = noise / np.where(is_target, seen[blocks.PRECISION, part], 1)
            weight = is_target / np.sqrt(is_target.sum(axis=1, keepdims=True).clip(1))
            weight *= np.where(gaps.radius[part, None] > 0, tuning.IN_A_GAP, 1)
            slopes = np.empty((len(error), 0))
            if with_slopes:
                slopes = self._slopes(parameters, model, part, solved, noise, with_geometry)
            variances = solved.from_field, solved.from_noise + noise
            return GapErrors(error, *variances, weight, solved.squares, solved.counts, slopes)

        stop = min(count, len(gaps.day))
        tasks = [(slice(at, min(at + _IN_A_TASK, stop)),) for at in range(0, stop, _IN_A_TASK)]
        return GapErrors(*map(np.concatenate, zip(*executor.in_threads(work, tasks), strict=True)))

    def _slopes(
        self,
        parameters: MultiscaleParameters,
        model: PatchModel,
        part: slice,
        solved: Solved,
        target_noise: Array,
        with_geometry: bool,
    ) -> Array:
        """`GapErrors.slopes`. The kernels give the covariance's, and the others are simple."""
        batch = self.batch.part(part)
        at = Packing.of(parameters)
        slopes = np.zeros((3, *target_noise.shape, at.geometry.stop))
        of_mean, _, of_noise = slopes

        found = differentiate(model, batch, solved, parameters, with_geometry)
        lasting, daily, memory, shape = np.moveaxis(found.in_time, -2, 0)
        excess = parameters.components.shape - 1
        slopes[:2, ..., at.lasting] = lasting
        slopes[:2, ..., at.daily] = daily
        slopes[:2, ..., at.memory] = memory
        slopes[:2, ..., at.shape.start] = shape.sum(-1) * excess * (1 - excess / tuning.SHAPE_RANGE)
        slopes[:2, ..., at.pace.start] = found.pace * model.pace * (1 - model.pace)
        slopes[:2, ..., at.shared] = found.shared.reshape(*found.pace.shape, -1)
        slopes[:2, ..., at.geometry] = found.geometry

        weights = solved.weights.transpose(0, 2, 1)
        one_hot = np.eye(len(model.noise))[self.averages.instrument]  # by slot
        noises = batch.points[:, NOISE, : batch.room, None] * model.noise
        noises *= one_hot[batch.chosen[..., 1]]
        of_target = one_hot[self.gaps.slot[part, None]] * target_noise[..., None]
        of_mean[..., at.noise] = -weights @ (noises * solved.dual[..., None])
        of_noise[..., at.noise] = weights**2 @ noises + of_target
        linear = slice(at.offsets.start, at.slopes.stop)
        of_mean[..., linear] = self.at_targets[part] - weights @ self.at_averages[part]
        return np.moveaxis(slopes, 0, 2)
