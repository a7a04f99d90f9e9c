"""One day's prediction, as a linear map from the block averages to the cells.

It has two stages. Each day's overall level is first kriged from large averages over the whole
region, since patches that each found their own would disagree deep in a gap. Each patch then
kriges what is left, and adds the uncertainty of the levels and the biases through its weights.
"""

import functools
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

import numpy as np
from scipy.linalg import cho_solve, cholesky

from dfgp._types import Array
from dfgp.data.grid import Grid
from dfgp.engines.multiscale import batches as row
from dfgp.engines.multiscale import blocks, tuning
from dfgp.engines.multiscale.batches import Batch, Patches, place_on_fronts
from dfgp.engines.multiscale.blocks import BlockAverages, Supports
from dfgp.engines.multiscale.earlier_formats import SMALL_PATCHES, discount_rough_data
from dfgp.engines.multiscale.fronts import Fronts
from dfgp.engines.multiscale.kriging import solve, under_the_prior
from dfgp.engines.multiscale.neighbours import PatchRules, conditioning_sets
from dfgp.engines.multiscale.parameters import MultiscaleParameters
from dfgp.engines.multiscale.patches import PatchModel, covariance_matrix
from dfgp.engines.multiscale.tree import Tree, patch_cells, tree_on
from dfgp.parallel.executor import Executor

Result = TypeVar("Result")

_IN_A_BATCH = 2048  # cells; fixed, so that the order of sums does not depend on the threads


class PatchPredictions(NamedTuple):
    """Those of a batch of patches. Each array starts with (patch, target), but `chosen`."""

    target: Array  #: which of the day's targets
    blend: Array  #: zero for padding
    mean: Array  #: less the trend
    variance: Array  #: the model's own
    error_scale: Array  #: multiplies that standard error: the local variance scaling
    chosen: Array  #: (patch, average, [day, slot, node])
    weights: Array  #: on those averages, for errors under the prior
    level_weights: Array  #: on the days' levels


class SeenBy(NamedTuple):
    """What the targets hold besides the true field."""

    instrument: int
    shares: Array  #: of each slot's shared error on the day
    design: Array  #: of each of `parameters.offsets`
    hour: float = np.nan  #: if not the map's


@functools.lru_cache(maxsize=2)
def _tiling(grid: Grid, rules: PatchRules) -> tuple[Array, Array, Array]:
    """The patches; the cells of each, with -1 after the last; weights that add to one in a cell.

    A weight falls to zero across the rim where two squares overlap, so that there is no seam.
    """
    tree = tree_on(grid)
    patches = np.flatnonzero(tree.level == rules.level).astype(np.int32)
    cells, inside = patch_cells(tree, patches, rules.target_side)
    rim = rules.target_side - 2**rules.level
    ramps = np.minimum(inside + rules.blend_margin, rim + 2 * rules.blend_margin)
    tent = ramps.prod(axis=0) * (cells >= 0)
    total = np.bincount(cells.clip(0).ravel(), tent.ravel(), grid.size)
    return patches, cells, tent / total[cells]


@dataclass(eq=False)
class DayPredictor:
    """Finds a day's levels and fronts once, and then predicts any targets on that day."""

    averages: BlockAverages
    parameters: MultiscaleParameters
    day: int  #: counted among the days of `averages`
    causal: bool
    trend: Array  #: the day's, on the cells
    executor: Executor
    roughness: Array | None = None  #: for `earlier_formats`
    at_jumps: Array | None = None  #: by cell, as `Jumps.factor` gives it

    def __post_init__(self) -> None:
        parameters, averages = self.parameters, self.averages
        components = parameters.components
        self.rules = SMALL_PATCHES if parameters.has_small_patches else PatchRules.on(averages.grid)
        (self.span,) = averages.spans(np.array([self.day]), self.causal)
        self.days = range(self.span[0], self.span[2] + 1)
        model = PatchModel.of(averages.grid, parameters)

        self.levels = _daily_levels(averages, model, parameters, self.span)
        days, slots, nodes = self.levels.chosen.T
        self._level_design = self.levels.gain @ averages.design[days, slots]
        values = averages.pyramids[days, slots, nodes, blocks.VALUE]
        self.level_means = self.levels.gain @ values - self._level_design @ parameters.offsets
        # The patches take the levels as known, and their uncertainty is added afterwards.
        self.model = model._replace(levels=np.full_like(model.levels, components.constant))

        self.fronts = None
        if components.front_contrast.any() or components.front_power:
            sharpness = parameters.sharpness
            self.fronts = Fronts.of(averages, self.span, self.trend, sharpness, self.executor)
        self.true_field = SeenBy(0, np.zeros(len(averages.instrument)), 0 * parameters.offsets)

    def image_of(self, instrument: int, shares: Array) -> SeenBy:
        """With these shares of the day's passes, or if they are all zero, the mean bias alone."""
        design = shares @ self.averages.design[self.day]
        design[instrument] = 1
        hour = shares[shares > 0] @ self.averages.hours[self.day, shares > 0]
        return SeenBy(instrument, shares, design, float(hour) if shares.any() else np.nan)

    def in_batches(
        self,
        targets: Supports,
        digest: Callable[[PatchPredictions], Result],
        from_prior: bool = False,
        seen_by: SeenBy | None = None,
    ) -> Iterator[Result]:
        """What `digest` makes of each batch's predictions. No two targets may share a cell.

        With `from_prior`, `error_scale` is for errors on a sea drawn from the prior.
        """
        seen_by = seen_by or self.true_field
        patches, cells, blend = _tiling(self.averages.grid, self.rules)
        target_in = np.full(self.averages.grid.size + 1, -1)
        target_in[targets.cell] = np.arange(len(targets.cell))
        needed = np.flatnonzero((target_in[cells] >= 0).any(axis=1))

        def work(part: Array) -> Result:
            target = target_in[cells[part]]
            most = (target >= 0).sum(axis=1).max()
            real_first = np.argsort(target < 0, axis=1, kind="stable")[:, :most]
            target = np.take_along_axis(target, real_first, 1)
            shares = np.take_along_axis(blend[part], real_first, 1) * (target >= 0)
            supports = targets.select(target)
            supports.cell[target < 0] = -1
            batch = self.batch_of(patches[part], supports, seen_by)
            found = PatchPredictions(
                target.clip(0), shares, *self._predict(batch, supports.cell, from_prior, seen_by)
            )
            if self.at_jumps is not None:
                found.error_scale[:] *= np.sqrt(self.at_jumps[supports.cell])
            return digest(found)

        count = _IN_A_BATCH // 4**self.rules.level
        starts = range(0, len(needed), count)
        return self.executor.in_threads(work, [(needed[at : at + count],) for at in starts])

    def batch_of(self, nodes: Array, targets: Supports, seen_by: SeenBy) -> Batch:
        """These patches with their conditioning sets. `targets` are (patch, target)."""
        count = len(nodes)
        patches = Patches(
            nodes,
            np.tile(self.span, (count, 1)),
            targets,
            np.full(count, seen_by.instrument),
            np.tile(seen_by.shares, (count, 1)),
            np.full(count, seen_by.hour),
        )
        batch = conditioning_sets(self.averages, self.parameters, patches, self.rules)
        if self.roughness is not None:
            discount_rough_data(batch, self.roughness)
        if fronts := self.fronts:
            at_targets = fronts.on_cells[targets.cell]
            place_on_fronts(batch, np.arange(count), fronts.on_nodes, fronts.first, at_targets)
        return batch

    def _predict(
        self, batch: Batch, cells: Array, from_prior: bool, seen_by: SeenBy
    ) -> tuple[Array, ...]:
        """The fields of `PatchPredictions` from `mean` on."""
        parameters = self.parameters
        design = self.averages.design[self.days]
        today = self.day - self.days.start
        expected = (design @ parameters.offsets + self.level_means[:, None]).ravel()  # by pass
        shift = expected[batch.points[:, row.PASS, : batch.room].astype(int)]
        solved = solve(self.model, batch, parameters, shift, len(expected), from_prior)
        mean = solved.mean + self.level_means[today] + seen_by.design @ parameters.offsets

        # How much of each level's error, and of each offset's, is left in the prediction.
        on_passes = solved.on_passes.transpose(0, 2, 1)
        one_hot = np.eye(len(self.days))
        level_weights = one_hot[today] - on_passes @ one_hot.repeat(design.shape[1], axis=0)
        offset_weights = on_passes @ design.reshape(len(expected), -1) - seen_by.design
        offset_weights += level_weights @ self._level_design
        from_levels = ((level_weights @ self.levels.covariance) * level_weights).sum(axis=-1)
        from_offsets = offset_weights**2 @ parameters.offset_variance
        unscaled = solved.from_noise + from_offsets + from_levels.clip(0)

        from_field = under_the_prior(self.model, batch, solved) if from_prior else solved.from_field
        variance = (from_field + unscaled).clip(1e-30)
        scaled = parameters.scaling(solved.squares, solved.counts, solved.from_field)
        if parameters.quantity.blooms:
            scaled = self._among_blooms(scaled, solved.from_field, cells)
        error_scale = np.sqrt((scaled + unscaled) / variance)
        weights = solved.weights.transpose(0, 2, 1)
        return mean, variance, error_scale, batch.chosen, weights, level_weights

    def _among_blooms(self, scaled: Array, unscaled: Array, cells: Array) -> Array:
        """The proportional effect of geostatistics: rich water varies more, even in logarithms."""
        if self.fronts:
            usual = self.fronts.on_cells[cells, 0].clip(*tuning.BLOOM_RANGE)
            scaled = scaled * np.exp(2 * tuning.BLOOM_SLOPE * usual)
        return np.minimum(scaled, np.maximum(unscaled, tuning.BLOOM_MOST_SD**2))


class Levels(NamedTuple):
    """The overall level of each day that a map draws on."""

    chosen: Array  #: the averages that they rest on, (average, [day, slot, node])
    gain: Array  #: (day, average)
    covariance: Array  #: given those averages


def _daily_levels(
    averages: BlockAverages, model: PatchModel, parameters: MultiscaleParameters, span: Array
) -> Levels:
    first, _, last = span
    chosen, root = region_as_a_patch(averages, model, parameters, span)
    prior = model.levels[: last + 1 - first, : last + 1 - first]
    across = prior[chosen[:, 0] - first]
    gain = cho_solve((root, True), across, check_finite=False).T if len(chosen) else across.T
    return Levels(chosen, gain, prior - gain @ across)


def region_as_a_patch(
    averages: BlockAverages, model: PatchModel, parameters: MultiscaleParameters, span: Array
) -> tuple[Array, Array]:
    """Large averages, and their covariance's Cholesky factor, with no fronts and no anisotropy."""
    tree = tree_on(averages.grid)
    first, today, _ = span
    chosen = _large_averages(tree, averages.pyramids, span)
    days, slots, nodes = chosen.T
    seen = averages.pyramids[days, slots, nodes].T.astype(float)
    with_centre = np.zeros((row.ROWS, len(chosen) + 1))
    points = with_centre[:, :-1]
    points[row.EAST] = seen[blocks.X] * np.cos(tree.y[-1] * tree.radians)
    points[row.NORTH] = seen[blocks.Y]
    points[row.SPREAD] = seen[blocks.SPREAD]
    points[row.LAG] = days - today
    points[row.NOISE] = 1 / seen[blocks.PRECISION]
    points[row.AMPLITUDE] = 1
    points[row.PASS] = (days - first) * len(averages.instrument) + slots
    points[row.INSTRUMENT] = averages.instrument[slots]
    points[row.HOUR] = parameters.components.after_map(averages.hours[days, slots])
    points[[row.LON, row.LAT]] = seen[[blocks.X, blocks.Y]] * tree.radians
    among = covariance_matrix(model._replace(reach=np.inf, metric=np.eye(2)), with_centre)
    return chosen, cholesky(among.T, lower=True, overwrite_a=True, check_finite=False)


def _large_averages(tree: Tree, pyramids: Array, span: Array) -> Array:
    """Each pass's fullest nodes, at the level where a few dozen cover the grid."""
    first, today, last = span
    starts = np.searchsorted(tree.level, np.arange(tree.level[-1] + 2))
    cells = (np.ptp(tree.row[: starts[1]]) + 1.0) * tree.columns
    near_level = np.clip(np.ceil(np.log2(cells / tuning.LEVEL_AVERAGES) / 2), 0, tree.level[-1] - 1)
    chosen = [np.empty((0, 3), int)]
    for day in range(first, last + 1):
        level = int(near_level) + (abs(day - today) > tuning.LEVEL_NEAR_DAYS)
        by_slot = pyramids[day, :, starts[level] : starts[level + 1], blocks.PRECISION]
        for slot, precision in enumerate(by_slot):
            fullest = np.argsort(-precision, kind="stable")[: tuning.LEVEL_AVERAGES]
            nodes = starts[level] + fullest[precision[fullest] > 0]
            chosen.append(np.column_stack(np.broadcast_arrays(day, slot, nodes)))
    return np.vstack(chosen)
