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
from dfgp.engines.multiscale import blocks
from dfgp.engines.multiscale import patches as rows
from dfgp.engines.multiscale.blocks import BlockAverages, Supports
from dfgp.engines.multiscale.covariance import CONTEXT_DAYS
from dfgp.engines.multiscale.fronts import Fronts
from dfgp.engines.multiscale.kriging import solve, under_the_prior
from dfgp.engines.multiscale.neighbours import conditioning_sets, place_on_fronts
from dfgp.engines.multiscale.parameters import MultiscaleParameters
from dfgp.engines.multiscale.patches import Covariance, covariance_matrix, patch_covariance
from dfgp.engines.multiscale.tree import PATCH_LEVEL, Tree, patch_cells, tree_on
from dfgp.parallel.executor import Executor

Result = TypeVar("Result")

_SIDE = 8  # of a patch's targets; twice its own side, so each cell is blended from four patches
_BATCH = 128  # patches; fixed, so that the order of sums does not depend on the threads

_MOST_AVERAGES = 48  # for the levels, of one pass; they all make one dense system
_NEAR_DAYS = 4  # days further off give a quarter as many


class Tiling(NamedTuple):
    patches: Array
    cells: Array  #: (patch, place), with -1 after the last
    blend: Array  #: adds up to one over the patches of a cell


class Piece(NamedTuple):
    """A batch of patches. Each array starts with (patch, target), but `chosen`."""

    target: Array  #: which of the day's targets
    blend: Array  #: zero for padding
    mean: Array  #: less the trend
    variance: Array  #: the model's own
    error_scale: Array  #: multiplies that standard error: the local variance scaling
    chosen: Array  #: (patch, average, [day, slot, node])
    weights: Array  #: on those averages, for errors under the prior
    level_weights: Array  #: on the days' levels


class View(NamedTuple):
    """What the targets hold besides the true field."""

    instrument: int
    shares: Array  #: of each slot's shared error on the day
    design: Array  #: of each of `parameters.offsets`
    hour: float = np.nan  #: if not the map's


@functools.lru_cache(maxsize=2)
def tiling(grid: Grid) -> Tiling:
    tree = tree_on(grid)
    patches = np.flatnonzero(tree.level == PATCH_LEVEL).astype(np.int32)
    cells, tent = patch_cells(tree, patches, _SIDE)
    total = np.bincount(cells.clip(0).ravel(), tent.ravel(), grid.size)
    return Tiling(patches, cells, tent / total[cells])


@dataclass(eq=False)
class DayPredictor:
    averages: BlockAverages
    parameters: MultiscaleParameters
    day: int  #: counted among the days of `averages`
    causal: bool
    trend: Array  #: the day's, on the cells
    executor: Executor

    def __post_init__(self) -> None:
        own, averages = self.parameters, self.averages
        (self.span,) = averages.spans(np.array([self.day]), self.causal)
        model = patch_covariance(averages.grid, own)
        found = daily_levels(averages, model, own, self.span)
        lags = slice(*(self.span[[0, 2]] - self.day + CONTEXT_DAYS + (0, 1)))
        self.levels = found._replace(gain=found.gain[lags], covariance=found.covariance[lags, lags])
        seen = averages.pyramids[tuple(found.chosen.T)][:, blocks.VALUE]
        self._level_design = (
            self.levels.gain @ averages.design[found.chosen[:, 0], found.chosen[:, 1]]
        )
        self.level_means = self.levels.gain @ seen - self._level_design @ own.offsets
        has_fronts = own.components.front_contrast.any() or own.components.front_power
        self.fronts = (
            Fronts.of(averages, self.span, self.trend, own.sharpness, self.executor)
            if has_fronts
            else None
        )
        self.true_field = View(0, np.zeros(len(averages.instrument)), np.zeros(len(own.offsets)))
        # The patches take the levels as known, and their uncertainty is added afterwards.
        self._model = model._replace(levels=np.full_like(model.levels, own.components.constant))

    @property
    def days(self) -> range:
        return range(self.span[0], self.span[2] + 1)

    def view_of(self, instrument: int, shares: Array) -> View:
        """Of these shares of the day's passes, or if they are all zero, of the mean bias alone."""
        design = shares @ self.averages.design[self.day]
        design[instrument] = 1
        hour = shares[shares > 0] @ self.averages.hours[self.day, shares > 0]
        return View(instrument, shares, design, float(hour) if shares.any() else np.nan)

    def pieces(
        self,
        targets: Supports,
        digest: Callable[[Piece], Result],
        from_prior: bool = False,
        view: View | None = None,
    ) -> Iterator[Result]:
        """What `digest` makes of each batch. No two of the targets may share a cell.

        With `from_prior`, `error_scale` is for errors on a sea drawn from the prior.
        """
        patches, cells, blend = tiling(self.averages.grid)
        number = np.full(self.averages.grid.size + 1, -1)
        number[targets.cell] = np.arange(len(targets.cell))
        needed = np.flatnonzero((number[cells] >= 0).any(axis=1))

        def work(batch: Array) -> Result:
            target = number[cells[batch]]
            order = np.argsort(target < 0, axis=1, kind="stable")[:, : (target >= 0).sum(1).max()]
            target = np.take_along_axis(target, order, 1)
            shares = np.take_along_axis(blend[batch], order, 1) * (target >= 0)
            own = Supports(*(each[target] for each in targets))
            own = own._replace(cell=np.where(target < 0, -1, own.cell))
            return digest(
                self._piece(
                    patches[batch], own, target.clip(0), shares, from_prior, view or self.true_field
                )
            )

        batches = [(needed[start : start + _BATCH],) for start in range(0, len(needed), _BATCH)]
        return self.executor.in_threads(work, batches)

    def _piece(
        self,
        patches: Array,
        targets: Supports,
        target: Array,
        blend: Array,
        from_prior: bool,
        view: View,
    ) -> Piece:
        own, spans = self.parameters, np.tile(self.span, (len(patches), 1))
        each = np.ones(len(patches), int)
        views = each * view.instrument, np.outer(each, view.shares), each * view.hour
        batch = conditioning_sets(self.averages, own, patches, spans, targets, views)
        if fronts := self.fronts:
            every, at_targets = np.arange(len(patches)), fronts.on_cells[targets.cell]
            place_on_fronts(batch, every, fronts.on_nodes, fronts.first, at_targets)
        design, today = self.averages.design[self.days], self.day - self.span[0]
        shifts = (design @ own.offsets + self.level_means[:, None]).ravel()
        shift = shifts[batch.points[:, rows.PASS, : batch.room].astype(int)]
        solved = solve(self._model, batch, own, shift, len(shifts), from_prior)

        days, on_passes = np.eye(len(self.days)), solved.on_passes.transpose(0, 2, 1)
        level_weights = days[today] - on_passes @ days.repeat(design.shape[1], axis=0)
        offset_weights = on_passes @ design.reshape(len(shifts), -1) - view.design
        offset_weights += level_weights @ self._level_design
        rest = solved.from_noise + offset_weights**2 @ own.offset_variance
        rest += ((level_weights @ self.levels.covariance) * level_weights).sum(axis=-1).clip(0)
        from_field = (
            under_the_prior(self._model, batch, solved) if from_prior else solved.from_field
        )
        variance = (from_field + rest).clip(1e-30)
        error_scale = np.sqrt(
            (own.scaling(solved.squares, solved.counts, solved.from_field) + rest) / variance
        )
        mean = solved.mean + self.level_means[today] + view.design @ own.offsets
        return Piece(
            target,
            blend,
            mean,
            variance,
            error_scale,
            batch.chosen,
            solved.weights.transpose(0, 2, 1),
            level_weights,
        )


class Levels(NamedTuple):
    """By lag, from -CONTEXT_DAYS to CONTEXT_DAYS."""

    chosen: Array  #: the averages that they rest on, (average, [day, slot, node])
    gain: Array  #: (lag, average)
    covariance: Array  #: given those averages


def daily_levels(
    averages: BlockAverages,
    model: Covariance,
    parameters: MultiscaleParameters,
    days: Array,
) -> Levels:
    """`days` are the first, the own and the last day in `averages`."""
    tree, pyramids = tree_on(averages.grid), averages.pyramids
    chosen = _large_averages(tree, pyramids, days)
    seen, size = pyramids[tuple(chosen.T)].T.astype(float), len(chosen)
    points = np.zeros((rows.ROWS, size + 1))
    points[rows.EAST, :size] = seen[blocks.X] * np.cos(tree.y[-1] * tree.radians)
    points[rows.NORTH, :size] = seen[blocks.Y]
    points[rows.SPREAD, :size], points[rows.GAIN] = seen[blocks.SPREAD], 1
    points[rows.LAG, :size] = chosen[:, 0] - days[1]
    hours = averages.hours[chosen[:, 0], chosen[:, 1]]
    points[rows.HOUR, :size] = parameters.components.after_map(hours)
    points[rows.PASS, :size] = (chosen[:, 0] - days[0]) * len(averages.instrument) + chosen[:, 1]
    points[rows.WHOSE, :size] = averages.instrument[chosen[:, 1]]
    points[rows.NOISE, :size] = 1 / seen[blocks.PRECISION]
    points[rows.LON :, :size] = seen[[blocks.X, blocks.Y]] * tree.radians
    matrix = covariance_matrix(model._replace(reach=np.inf, metric=np.eye(2)), points)

    across = model.levels[chosen[:, 0] - days[1] + CONTEXT_DAYS]
    root = cholesky(matrix.T, lower=True, overwrite_a=True, check_finite=False)
    gain = cho_solve((root, True), across, check_finite=False).T if size else across.T
    return Levels(chosen, gain, model.levels - gain @ across)


def _large_averages(tree: Tree, pyramids: Array, days: Array) -> Array:
    ends = np.searchsorted(tree.level, np.arange(tree.level[-1] + 2))
    cells = (np.ptp(tree.row[: ends[1]]) + 1.0) * tree.columns
    near = int(np.clip(np.ceil(np.log2(cells / _MOST_AVERAGES) / 2), 0, tree.level[-1] - 1))
    chosen = [np.empty((0, 3), int)]
    for day in range(days[0], days[2] + 1):
        level = near + (abs(day - days[1]) > _NEAR_DAYS)
        for slot, own in enumerate(pyramids[day, :, ends[level] : ends[level + 1]]):
            best = np.argsort(-own[:, blocks.PRECISION], kind="stable")[:_MOST_AVERAGES]
            nodes = ends[level] + best[own[best, blocks.PRECISION] > 0]
            chosen.append(np.column_stack(np.broadcast_arrays(day, slot, nodes)))
    return np.vstack(chosen)
