"""A batch of patches: each one's averages and targets, laid out as arrays for the kernels.

A batch holds what `reference.Points` does, as rows of one array. It has no parameters in it, so the
estimation tries many on one batch.
"""

from typing import NamedTuple

import numpy as np

from dfgp._types import Array
from dfgp.engines.compiling import kernel
from dfgp.engines.multiscale import blocks, tuning
from dfgp.engines.multiscale.blocks import BlockAverages, Supports
from dfgp.engines.multiscale.covariance import Components
from dfgp.engines.multiscale.tree import Tree, tree_on

#: EAST and NORTH are in cell heights from the patch, on the plane that touches the sphere there.
#: LAG is in days after the patch's own. NOISE is the variance for a σ of one. AMPLITUDE multiplies
#: the amplified components, and is 1 but in `earlier_formats`.
EAST, NORTH, SPREAD, LAG, NOISE, VALUE, AMPLITUDE = range(7)
#: Averages with one PASS share the errors of their INSTRUMENT. An average's SHARE is how much of
#: its shared error the targets hold, and a target's is how much of one pass's variance it holds.
PASS, INSTRUMENT, SHARE = range(7, 10)
USUAL, USUAL_SPREAD, STEEPNESS = range(10, 13)  #: the columns of `Fronts`
HOUR, LON, LAT, ROWS = range(13, 17)  #: HOUR is in days after the map's; the others are in radians


class Batch(NamedTuple):
    """Each array starts with the patch."""

    chosen: Array  #: (patch, average, [day, slot, node])
    points: Array  #: (patch, row, point): the averages, then the targets, and last the centre
    sizes: Array  #: how many averages each has
    targets: Array  #: and how many targets

    @property
    def room(self) -> int:
        """For averages, and so where the targets start."""
        return self.chosen.shape[1]

    @property
    def most_targets(self) -> int:
        return self.points.shape[2] - self.room - 1

    def part(self, patches: slice | Array) -> "Batch":
        return Batch(*(array[patches] for array in self))


class Patches(NamedTuple):
    """What is asked of each patch."""

    nodes: Array
    spans: Array  #: the first day that it draws on, its own, and the last
    targets: Supports  #: (patch, target), with a cell of -1 after the last
    instrument: Array  #: whose shared error its targets hold
    shares: Array  #: (patch, slot): how much of each of the day's passes' they hold
    hour: Array  #: of its targets, or NaN for the map's


def lay_out(
    averages: BlockAverages, components: Components, patches: Patches, chosen: Array, sizes: Array
) -> Batch:
    """The batch of these patches, with the averages that `neighbours` has chosen for them."""
    targets = patches.targets
    points = np.zeros((len(chosen), ROWS, chosen.shape[1] + targets.x.shape[1] + 1))
    batch = Batch(chosen, points, sizes, (targets.cell >= 0).sum(axis=1))
    patches = patches._replace(  # of one type whoever asks, so that the kernel is compiled once
        nodes=patches.nodes.astype(np.int32),
        targets=Supports(*np.array(targets, float, order="C")),
        instrument=patches.instrument.astype(np.int64),
        hour=components.after_map(patches.hour),
    )
    hours = components.after_map(averages.hours)
    _fill(tree_on(averages.grid), averages.pyramids, averages.instrument, hours, patches, batch)
    return batch


@kernel
def _fill(
    tree: Tree, pyramids: Array, instruments: Array, hours: Array, patches: Patches, batch: Batch
) -> None:
    """PASS counts the slots from the first day of the patch's span."""
    room = batch.chosen.shape[1]
    targets = patches.targets
    for index, node in enumerate(patches.nodes):
        points = batch.points[index]
        first_day = patches.spans[index, 0]
        today = patches.spans[index, 1]
        points[LON, -1] = tree.x[node] * tree.radians
        points[LAT, -1] = tree.y[node] * tree.radians
        cosine = max(np.cos(points[LAT, -1]), tuning.LEAST_COSINE)
        held = 0.0
        for slot in range(len(instruments)):
            held += patches.shares[index, slot] ** 2

        for place in range(batch.sizes[index] + targets.x.shape[1]):
            if place < batch.sizes[index]:
                at = place
                day, slot = batch.chosen[index, at, 0], batch.chosen[index, at, 1]
                average = pyramids[day, slot, batch.chosen[index, at, 2]]
                x, y = average[blocks.X], average[blocks.Y]
                points[SPREAD, at] = average[blocks.SPREAD]
                points[NOISE, at] = 1 / average[blocks.PRECISION]
                points[VALUE, at] = average[blocks.VALUE]
                points[LAG, at] = day - today
                points[HOUR, at] = hours[day, slot]
                points[PASS, at] = (day - first_day) * len(instruments) + slot
                points[INSTRUMENT, at] = instruments[slot]
                points[SHARE, at] = patches.shares[index, slot] * (day == today)
            else:
                target = place - batch.sizes[index]
                at = room + target
                x, y = targets.x[index, target], targets.y[index, target]
                points[SPREAD, at] = targets.spread[index, target]
                points[HOUR, at] = patches.hour[index]
                points[INSTRUMENT, at] = patches.instrument[index]
                points[SHARE, at] = held
            east = x - tree.x[node]
            if tree.turn:
                east -= tree.turn * np.rint(east / tree.turn)
            points[EAST, at] = east * cosine
            points[NORTH, at] = y - tree.y[node]
            points[LON, at] = x * tree.radians
            points[LAT, at] = y * tree.radians
            points[AMPLITUDE, at] = 1


@kernel
def place_on_fronts(
    batch: Batch, patches: Array, on_nodes: Array, first_day: int, at_targets: Array
) -> None:
    """Fill these patches' rows from `Fronts`. `at_targets` is (patch, target, column)."""
    room = batch.chosen.shape[1]
    for index, patch in enumerate(patches):
        points, chosen = batch.points[patch], batch.chosen[patch]
        for at in range(batch.sizes[patch]):
            day, slot, node = chosen[at, 0], chosen[at, 1], chosen[at, 2]
            for column in range(3):
                points[USUAL + column, at] = on_nodes[day - first_day, slot, node, column]
        for target in range(at_targets.shape[1]):
            for column in range(3):
                points[USUAL + column, room + target] = at_targets[index, target, column]
