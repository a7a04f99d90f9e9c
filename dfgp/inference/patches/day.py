"""One day's prediction, as a linear map from the averages of the data to the cells."""

import functools
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

import numpy as np

from dfgp._types import Array
from dfgp.data.grid import Grid
from dfgp.inference.patches import pyramid
from dfgp.inference.patches.levels import daily_levels
from dfgp.inference.patches.pyramid import Blobs
from dfgp.inference.patches.solve import covariance, solve, under_the_prior
from dfgp.inference.patches.survey import Survey
from dfgp.inference.patches.tree import PATCH_LEVEL, tree_on, windows
from dfgp.linalg.executor import Executor
from dfgp.model.multiscale import MultiscaleParameters
from dfgp.model.spectrum import WINDOW_DAYS

Result = TypeVar("Result")

_SIDE = 8  # each cell is blended from the four patches whose windows hold it
_BATCH = 128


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
    stretch: Array  #: multiplies that standard error, for how lively the sea is here
    chosen: Array  #: (patch, average, [day, instrument, node])
    weights: Array  #: on those averages
    level_weights: Array  #: on the days' levels
    bias_weights: Array  #: how much of each instrument's bias is taken off


@functools.lru_cache(maxsize=2)
def tiling(grid: Grid) -> Tiling:
    tree = tree_on(grid)
    patches = np.flatnonzero(tree.level == PATCH_LEVEL).astype(np.int32)
    cells, tent = windows(tree, patches, _SIDE)
    total = np.bincount(cells.clip(0).ravel(), tent.ravel(), grid.size)
    return Tiling(patches, cells, tent / total[cells])


@dataclass(eq=False)
class DayPredictor:
    survey: Survey
    parameters: MultiscaleParameters
    day: int  #: in the survey
    causal: bool

    def __post_init__(self) -> None:
        own, survey = self.parameters, self.survey
        (self.span,) = survey.spans(np.array([self.day]), self.causal)
        model = covariance(survey.grid, own.basis, own.spectrum)
        noise = own.noise_variance[0]
        found = daily_levels(tree_on(survey.grid), survey.pyramids, model, noise, self.span)
        lags = slice(*(self.span[[0, 2]] - self.day + WINDOW_DAYS + (0, 1)))
        self.levels = found._replace(gain=found.gain[lags], covariance=found.covariance[lags, lags])
        seen = survey.pyramids[tuple(found.chosen.T)][:, pyramid.VALUE]
        self.level_means = self.levels.gain @ (seen - own.bias[found.chosen[:, 1]])
        self._metric = own.spectrum.metric
        # The patches take the levels as known, and their uncertainty is added afterwards.
        self._model = model._replace(levels=np.full_like(model.levels, own.spectrum.constant))

    @property
    def days(self) -> range:
        return range(self.span[0], self.span[2] + 1)

    def pieces(
        self,
        targets: Blobs,
        executor: Executor,
        digest: Callable[[Piece], Result],
        from_prior: bool = False,
    ) -> Iterator[Result]:
        """What `digest` makes of each batch. No two of the targets may share a cell.

        With `from_prior`, the stretch is for errors on a sea drawn from the prior.
        """
        patches, cells, blend = tiling(self.survey.grid)
        number = np.full(self.survey.grid.size + 1, -1)
        number[targets.cell] = np.arange(len(targets.cell))
        needed = np.flatnonzero((number[cells] >= 0).any(axis=1))

        def work(rows: Array) -> Result:
            target = number[cells[rows]]
            order = np.argsort(target < 0, axis=1, kind="stable")[:, : (target >= 0).sum(1).max()]
            target = np.take_along_axis(target, order, 1)
            shares = np.take_along_axis(blend[rows], order, 1) * (target >= 0)
            own = Blobs(*(each[target] for each in targets))
            own = own._replace(cell=np.where(target < 0, -1, own.cell))
            return digest(self._piece(patches[rows], own, target.clip(0), shares, from_prior))

        batches = [(needed[start : start + _BATCH],) for start in range(0, len(needed), _BATCH)]
        return executor.in_threads(work, batches)

    def _piece(
        self, patches: Array, targets: Blobs, target: Array, blend: Array, from_prior: bool
    ) -> Piece:
        own, spans = self.parameters, np.tile(self.span, (len(patches), 1))
        batch = self.survey.gather(own.spectrum, own.sharpness, patches, spans, targets)
        day = (batch.chosen[..., 0] - self.span[0]).clip(0)
        shift = own.bias[batch.instrument] + self.level_means[day]
        solved = solve(self._model, batch, self._metric, own.noise_variance[0], shift)
        weights, today = solved.weights[:, :-1], self.day - self.span[0]

        days, instruments = np.eye(len(self.days)), np.eye(len(own.instruments))
        level_weights = days[today] - weights @ days[day]
        bias_weights = weights @ instruments[batch.instrument]
        bias_weights += level_weights @ (self.levels.gain @ instruments[self.levels.chosen[:, 1]])
        rest = solved.from_noise + bias_weights**2 @ own.bias_variance
        rest += ((level_weights @ self.levels.covariance) * level_weights).sum(axis=-1).clip(0)
        from_field = (
            under_the_prior(self._model, batch, solved) if from_prior else solved.from_field
        )
        variance = (from_field + rest).clip(1e-30)
        stretch = np.sqrt((own.liveliness(*solved.surprises, solved.from_field) + rest) / variance)
        mean = solved.mean + self.level_means[today]
        return Piece(
            target,
            blend,
            mean,
            variance,
            stretch,
            batch.chosen,
            weights,
            level_weights,
            bias_weights,
        )
