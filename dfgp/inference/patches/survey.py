"""The data of some days as pyramids, and the points that a batch of patches takes from them."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dfgp._types import Array
from dfgp.data.grid import Grid
from dfgp.inference.patches import krige, pyramid, texture
from dfgp.inference.patches.choose import choose
from dfgp.inference.patches.pyramid import Blobs, Layer
from dfgp.inference.patches.tree import tree_on
from dfgp.linalg.executor import Executor
from dfgp.model.multiscale import Regression
from dfgp.model.problem import Day
from dfgp.model.spectrum import LAGS, WINDOW_DAYS, Spectrum

AVERAGES = 128  #: from which each patch is predicted


class Batch(NamedTuple):
    """Patches that are ready for kriging, but for their noise levels."""

    chosen: Array  #: (patch, average, [day, instrument, node])
    points: Array  #: (patch, row, point); NOISE is for a σ of one
    sizes: Array
    targets: Array

    @property
    def used(self) -> Array:
        return np.arange(self.chosen.shape[1]) < self.sizes[:, None]

    @property
    def instrument(self) -> Array:
        return self.chosen[..., 1]

    def part(self, patches: slice) -> "Batch":
        return Batch(*(each[patches] for each in self))


@dataclass(frozen=True, eq=False)
class Survey:
    grid: Grid
    layers: Sequence[Sequence[Layer]]  #: by day and instrument
    pyramids: Array  #: (day, instrument, node, field), of the data less the trend

    @classmethod
    def of(
        cls,
        grid: Grid,
        days: Sequence[Day],
        instruments: int,
        trend: Regression,
        executor: Executor,
    ) -> "Survey":
        tree = tree_on(grid)
        pyramid.membership(grid)  # cached here, so that the threads do not each build it
        pyramids = np.zeros((len(days), instruments, len(tree.level), pyramid.FIELDS), np.float32)

        def fill(day: Day, out: Array) -> list[Layer]:
            ends = np.searchsorted(day.instrument, np.arange(instruments + 1))
            residuals, layers = day.values - day.footprints @ trend(day.covariates, grid), []
            for rows, own in zip(
                itertools.starmap(slice, itertools.pairwise(ends)), out, strict=True
            ):
                footprints = day.footprints[rows]
                layers.append(
                    Layer(footprints, pyramid.blobs_of(tree, footprints), 1 / day.weights[rows])
                )
                if footprints.shape[0]:
                    own[:] = pyramid.pyramid(grid, layers[-1], residuals[rows])
            return layers

        return cls(
            grid, list(executor.in_threads(fill, list(zip(days, pyramids, strict=True)))), pyramids
        )

    def spans(self, days: Array, causal: bool) -> Array:
        """The first, the own and the last day on which each of these days draws."""
        last = days if causal else (days + WINDOW_DAYS).clip(max=len(self.pyramids) - 1)
        return np.column_stack([(days - WINDOW_DAYS).clip(0), days, last]).astype(np.int64)

    def node_means(self, day: int, instrument: int, values: Array) -> Array:
        """Columns of values for a layer's observations, averaged over each node."""
        return pyramid.node_means(self.grid, self.layers[day][instrument], values)

    def gather(
        self,
        spectrum: Spectrum,
        sharpness: Array,
        patches: Array,
        spans: Array,
        targets: Blobs,
        hiding: tuple[Array, Array, Array] | None = None,
    ) -> Batch:
        """`targets` are (patch, target), with a cell of -1 after each patch's last."""
        tree, number = tree_on(self.grid), len(patches)
        if hiding is None:
            hiding = np.full(number, -1), np.zeros(number + 1, np.int64), np.empty(0, np.int32)
        chosen = np.zeros((number, AVERAGES, 3), np.int64)
        worth = np.asarray(sharpness, float), spectrum.persistence(tree.level[-1] + 1, LAGS) ** 0.5
        sizes = choose(tree, self.pyramids, worth, patches.astype(np.int32), spans, hiding, chosen)

        day, instrument, node = np.moveaxis(chosen, -1, 0)
        seen = np.moveaxis(self.pyramids[day, instrument, node], -1, 0)
        most = targets.x.shape[1]
        points = np.zeros((number, krige.ROWS, AVERAGES + most + 1))
        points[:, krige.LON, -1], points[:, krige.LAT, -1] = tree.x[patches], tree.y[patches]
        rows, places = np.arange(number)[:, None], sizes[:, None] + np.arange(most)
        for row, of_averages, of_targets in (
            (krige.LON, seen[pyramid.X], targets.x),
            (krige.LAT, seen[pyramid.Y], targets.y),
            (krige.BLUR, seen[pyramid.BLUR], targets.blur),
            (krige.LAG, (day - spans[:, 1:2]).clip(-WINDOW_DAYS, WINDOW_DAYS), 0),
            (krige.NOISE, 1 / seen[pyramid.PRECISION].clip(1e-30), 0),
            (krige.VALUE, seen[pyramid.VALUE], 0),
            (krige.GAIN, seen[pyramid.ROUGHNESS], 0),
        ):
            points[:, row, :AVERAGES] = of_averages
            points[rows, row, places] = of_targets
        east = points[:, krige.LON] - tree.x[patches, None]
        if tree.turn:
            east -= tree.turn * np.round(east / tree.turn)
        points[:, krige.EAST] = east * np.cos(tree.y[patches, None] * tree.radians).clip(0.05)
        points[:, krige.NORTH] = points[:, krige.LAT] - tree.y[patches, None]
        points[:, krige.LON :] *= tree.radians
        distance = np.hypot(points[:, krige.EAST], points[:, krige.NORTH])
        points[:, krige.GAIN] = texture.gain(points[:, krige.GAIN], distance)
        return Batch(chosen, points, sizes, (targets.cell >= 0).sum(axis=1))
