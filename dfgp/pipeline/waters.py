"""What no model can see in the values: water that lies under ice, and water never observed.

Both are put right after the model has made its map, in the same way for every model.
"""

import functools
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from dfgp._types import Array
from dfgp.data import land
from dfgp.data.grid import Grid, cell_centres, cell_numbers, neighbour_pairs
from dfgp.data.problem import Problem
from dfgp.data.quantity import Quantity
from dfgp.data.region import format_lat, format_lon
from dfgp.engines.base import Prediction, Targets
from dfgp.io.values.quality import ICE_EDGE

#: In °C: where sea water and fresh water freeze, and how far water under ice may be from that.
_SALT, _FRESH, _UNDER_ICE_SD = -1.8, 0.0, 0.25
#: Ice counts from the first fraction, the usual edge of the pack, and wholly from the second.
_ICE_RAMP = ICE_EDGE, 0.8
#: In a quantity's `scale`, by judgement: how far a sea or a lake may be from the waters that were
#: seen, and how far a pocket of fewer than these cells may, which is mostly a cut-off bay.
_APART_SD, _POCKET_SD, _POCKET = 4.0, 1.0, 9


class Beyond(NamedTuple):
    """One day's cells."""

    icy: Array  #: from 0 to 1: how far the ice sets the temperature
    freezing: Array
    apart_sd: Array  #: zero in water that was seen

    @classmethod
    def on(cls, problem: Problem, day: int, drawn_on: range, pockets: bool) -> "Beyond | None":
        """None if there is nothing to put right. The day's map draws on these days' data."""
        ice = problem.days[day].ice
        waters = _waters(problem.grid)
        unseen = unseen_waters(problem, drawn_on)
        sd = unseen * np.where(np.bincount(waters) < _POCKET, _POCKET_SD * pockets, _APART_SD)
        if not sd.any() and (ice is None or ice.max() <= _ICE_RAMP[0]):
            return None
        if ice is None:
            return cls(0.0 * waters, 0.0 * waters, sd[waters])
        return cls(np.interp(ice, _ICE_RAMP, (0, 1)), _freezing(problem.grid), sd[waters])

    def moved(self, field: Array) -> tuple[Array, Array]:
        """The field's new values, and the variance that is new in them.

        Under scattered ice the water may be near either its freezing point or the open sea's.
        """
        above = (field - self.freezing).clip(0)
        variance = (self.icy * _UNDER_ICE_SD) ** 2 + self.icy * (1 - self.icy) * above**2
        return field - self.icy * above, variance + ((1 - self.icy) * self.apart_sd) ** 2

    def applied(self, found: Prediction, targets: Targets | None) -> Prediction:
        here = self if targets is None else Beyond(*(targets.footprints @ each for each in self))
        mean, added = here.moved(found.mean)
        if found.parts is not None:
            found.parts[2] += mean - found.mean
        return found._replace(mean=mean, variance=(1 - here.icy) ** 2 * found.variance + added)


def unseen_waters(problem: Problem, days: range) -> Array:
    """By connected water, whether these days have no image of it, though they have of another."""
    waters = _waters(problem.grid)
    is_seen = np.zeros(waters.max() + 1, bool)
    for day in problem.days[days.start : days.stop] if len(is_seen) > 1 else ():
        starts = day.footprints.indptr
        of_images = np.repeat(day.platform < 0, np.diff(starts))
        is_seen[waters[day.footprints.indices[of_images]]] = True
        if is_seen.all():
            break
    return ~is_seen & is_seen.any()


def describe_unseen(grid: Grid, unseen: Array, quantity: Quantity) -> str:
    """A note on the larger of these waters, which is empty if there are none."""
    waters = _waters(grid)
    sizes = np.bincount(waters) * unseen
    sizes[sizes < _POCKET] = 0
    if not sizes.any():
        return ""
    lon, lat = (float(np.median(each[waters == sizes.argmax()])) for each in cell_centres(grid))
    least = quantity.error(_APART_SD * quantity.scale, more=-2 + (quantity.scale != 1))
    return (
        f"{sizes.sum():,} cells lie in water that was never observed from above, the largest "
        f"around {format_lon(round(lon, 2))} {format_lat(round(lat, 2))}. Land parts it from the "
        f"rest, so its values are guesses, with standard errors of {least} or more; add "
        "days or instruments that see it."
    )


@functools.lru_cache(maxsize=2)
def _waters(grid: Grid) -> Array:
    """Numbers each cell's connected water. Cells that touch at a corner are joined."""
    numbers = cell_numbers(grid)
    corners = (numbers[:-1, :-1], numbers[1:, 1:]), (numbers[:-1, 1:], numbers[1:, :-1])
    across = np.hstack([[one.ravel(), other.ravel()] for one, other in corners])
    pairs = np.hstack([neighbour_pairs(grid), across[:, (across >= 0).all(axis=0)]])
    links = sparse.coo_array((np.ones(pairs.shape[1], bool), tuple(pairs)), (grid.size, grid.size))
    return connected_components(links, directed=False)[1]


@functools.lru_cache(maxsize=2)
def _freezing(grid: Grid) -> Array:
    return np.where(land.lake_mask(grid.lon_edges, grid.lat_edges)[grid.sea], _FRESH, _SALT)
