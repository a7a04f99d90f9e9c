"""What parameters fitted by earlier releases need, to give the maps that they gave.

No new fit comes here. Formats 1 and 2 had patches of 4 × 4 cells, whose sets took no account of
noise. They also discounted rough data: where the mean square step between neighbours was R > 2
times the usual one, the amplified components had √(R/2) times their amplitude, as seen from 8 cells
away or more.
"""

import functools

import numpy as np
from scipy import ndimage

from dfgp._types import Array
from dfgp.data.grid import to_map
from dfgp.engines.multiscale import blocks
from dfgp.engines.multiscale.batches import AMPLITUDE, EAST, NORTH, Batch
from dfgp.engines.multiscale.blocks import BlockAverages, Overpass
from dfgp.engines.multiscale.neighbours import PatchRules

SMALL_PATCHES = PatchRules(
    level=2,
    target_side=8,
    blend_margin=0.0,
    square=0.0,
    radius=2.0,
    least_distance=2.0,
    admit_early=2.6,
    other_days=1.1,
    other_days_reach=16.0,
    other_days_power=0.5,
    seen_today=0.5,
    seen_another_day=0.5,
    seen_before=0.0,
    seen_nearer=0.7,
    seen_nearer_reach=4.0,
    least_need=0.1,
    noise_weight=0.0,
    counts_shared=False,
)
NEAR_SQUARED = 100.0  #: for the local variance scaling, which was one for a whole patch
_ORDINARY_ROUGHNESS = 2.0
_TRUSTED_DISTANCE = 4.0  # cells; nearer data count in full
_WINDOW = 5  # cells
_USUAL_STEPS = 4.0  # given to each window, so that a few pixels prove little
_LEAST_PRECISION = 1e-4  # of the median; screened pixels have less


def roughness_of(averages: BlockAverages) -> Array:
    """R for every average, (day, slot, node)."""
    by_node = np.zeros(averages.pyramids.shape[:3], np.float32)
    for day, slot in np.ndindex(by_node.shape[:2]):
        overpass = averages.passes[day][slot]
        if len(overpass.rows):
            by_row = _of_observations(overpass, averages.pyramids[day, slot])
            by_node[day, slot] = overpass.node_means(by_row[:, None])[1][:, 0]
    return by_node


def discount_rough_data(batch: Batch, roughness: Array) -> None:
    """Raise the amplitude of a batch's rough averages, which lowers their weight."""
    points = batch.points[..., : batch.room]
    excess = (roughness[tuple(np.moveaxis(batch.chosen, -1, 0))] / _ORDINARY_ROUGHNESS).clip(1)
    remoteness = (np.hypot(points[:, EAST], points[:, NORTH]) / _TRUSTED_DISTANCE - 1).clip(0, 1)
    points[:, AMPLITUDE] *= 1 + (np.sqrt(excess, dtype=float) - 1) * remoteness


def _of_observations(overpass: Overpass, pyramid: Array) -> Array:
    """The mean square step between neighbours around each observation, over the usual one."""
    grid = overpass.grid
    cell = overpass.supports.cell
    on_cells = pyramid[: grid.size]
    is_seen = on_cells[:, blocks.PRECISION] >= _LEAST_PRECISION * np.median(overpass.precision)
    image = to_map(grid, np.where(is_seen, on_cells[:, blocks.VALUE], np.float32(np.nan)))
    squares, steps = np.zeros((2, *grid.shape), "f4")
    for one, other in (np.s_[1:], np.s_[:-1]), (np.s_[:, 1:], np.s_[:, :-1]):
        square = (image[one] - image[other]) ** 2
        for side in (one, other):
            squares[side] += np.nan_to_num(square)
            steps[side] += np.isfinite(square)
    around = functools.partial(ndimage.uniform_filter, size=_WINDOW, mode="constant")
    squares = around(squares)[grid.sea][cell].clip(0) * _WINDOW**2 / 2
    steps = around(steps)[grid.sea][cell].clip(0) * _WINDOW**2 / 2
    enough = steps > _USUAL_STEPS + 0.25  # they come in halves, which rounding must not sway
    usual = np.median(squares[enough] / steps[enough]) if enough.any() else 0
    if usual < 1e-8:
        return np.ones(len(cell))
    return (squares / usual + _USUAL_STEPS) / (steps + _USUAL_STEPS)
