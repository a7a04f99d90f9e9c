"""Missing values in disguise, and good ones that a stale valid range would hide."""

from typing import NamedTuple

import numpy as np

from dfgp._types import Array
from dfgp.errors import InputError
from dfgp.io.values import units

_SAMPLED = 8191  # values in which to look for one that is too common; a prime, against aliasing
_SPIKE = 10  # times as common as the values next to it, and at least that many
_FEWEST_DISTINCT = 10  # other values, to judge by
_FREEZING = (-2.2, 0.3)  # °C at which real water lies still, fresh or salt


class Suspects(NamedTuple):
    missing: Array  #: which values stand for no measurement
    constants: list[float]  #: what they are
    doubtful: list[float]  #: constants that may do so, and are kept


def find_stand_ins(values: Array, stated_units: str | None) -> Suspects:
    """Constants that stand for cloud or land, among values in the order of their pixels.

    Real water reaches a constant, such as its freezing point, by small steps. A stand-in lies a
    jump away from the pixels beside it.
    """
    found = Suspects(np.zeros(len(values), bool), [], [])
    candidates = _candidates(values)
    if not candidates:
        return found
    is_other = ~np.isin(values, candidates)
    try:
        scale = units.temperature_scale(stated_units, values[is_other], "")
    except InputError:
        return found  # the units are refused in their turn
    steps = np.abs(np.diff(values)) * scale.degree
    usual = steps[is_other[1:] & is_other[:-1] & (steps > 0)]
    usual_step = float(np.median(usual)) if len(usual) else 0.0
    for constant in candidates:
        celsius, here = scale.to_celsius(constant), values == constant
        if not units.possible(celsius):
            continue  # which is left out as such
        jumps = steps[(here[1:] & is_other[:-1]) | (here[:-1] & is_other[1:])]
        if not len(jumps):
            is_missing = not is_other.any() and (constant == 0 or not units.is_like_sea(celsius))
            is_doubtful = False
        else:
            is_amid = values[is_other].min() < constant < values[is_other].max()
            jump = float(np.median(jumps))
            is_missing = jump > _least_jump(celsius, is_amid, usual_step)
            is_doubtful = constant == 0 and jump > max(0.5, 4 * usual_step)
        if is_missing:
            found.missing[here & ~_at_home(here, is_other, steps, usual_step)] = True
            found.constants.append(constant)
        elif is_doubtful and here.sum() >= _SPIKE:
            found.doubtful.append(constant)
    return found


def _candidates(values: Array) -> list[float]:
    """Values that are far commoner than their neighbours, and zero if it stands alone."""
    if len(values) < _SPIKE:
        return []
    sample = values[np.linspace(0, len(values) - 1, min(len(values), _SAMPLED)).astype(int)]
    distinct, counts = np.unique(sample, return_counts=True)
    if len(distinct) == 1:
        return distinct.tolist()
    found = set()
    if len(distinct) > _FEWEST_DISTINCT:
        # The second commonest neighbour, since two stand-ins may lie side by side.
        near = np.lib.stride_tricks.sliding_window_view(np.pad(counts, 3), 7)[:, [0, 1, 2, 4, 5, 6]]
        found = set(distinct[counts >= _SPIKE * np.sort(near)[:, -2].clip(1)].tolist())
    if not ((distinct != 0) & (np.abs(distinct) < 1)).any() and (values == 0).any():
        found.add(0.0)
    return sorted(found)


def _least_jump(celsius: float, is_amid: bool, usual_step: float) -> float:
    if _FREEZING[0] <= celsius <= _FREEZING[1]:
        # An ice edge is a real jump, but only to salt water's freezing point.
        return max(1.0 if celsius > -1 else 8.0, 6 * usual_step)
    # The ends of a range are where a retrieval saturates.
    return 3 * usual_step if is_amid else max(2.0, 6 * usual_step)


def _at_home(here: Array, is_other: Array, steps: Array, usual_step: float) -> Array:
    """Real water that happens to have the constant's value: between two pixels just like it."""
    home = np.zeros(len(here), bool)
    is_small = steps <= 3 * usual_step
    home[1:-1] = is_other[:-2] & is_other[2:] & is_small[:-1] & is_small[1:]
    return home


def is_stale(low: float, high: float, values: Array, stated_units: str | None) -> bool:
    """Whether a valid range is of other units than these values, some of which lie outside it."""
    distinct = np.unique(values[:: max(1, len(values) // _SAMPLED)])
    try:
        scale = units.temperature_scale(stated_units, distinct, "")
    except InputError:
        return False
    sea = distinct[units.is_like_sea(scale.to_celsius(distinct))]
    outside = (sea < low) | (sea > high)
    suits_celsius = -10 <= low <= 0 and 30 <= high <= 60
    if suits_celsius and scale != units.CELSIUS:
        return bool(outside.any())
    holds_little_sea = scale.to_celsius(high) < 5 or scale.to_celsius(low) > 32
    return bool(outside.any() and outside.mean() > 0.5 and holds_little_sea)
