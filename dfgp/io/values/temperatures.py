"""From a field's stored values to temperatures, and which of them are no measurements.

Besides declared fills, those are constants that stand for cloud or land without saying so.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from dfgp._types import Array
from dfgp.data.report import OUT_OF_RANGE
from dfgp.errors import InputError
from dfgp.io import cf
from dfgp.io.options import ReadingOptions
from dfgp.io.values import packing, units

_IMPOSSIBLE = "with an impossible temperature"
_FINEST_UNPACKED = 0.2  # a smaller scale factor is for counts, and never for degrees
_SAMPLED = 8191  # values in which to look for one that is too common; a prime, against aliasing
_SPIKE = 10  # times as common as the values next to it, and at least that many
_FEWEST_DISTINCT = 10  # other values, to judge by
_WITHIN_A_SEA = 4.0  # °C from the nearest other value, as a shallow bay may be
_COMMON = 0.05  # of the values
_FREEZING = (-2.2, 0.3)  # °C at which real water lies still, fresh or salt


class Measured(NamedTuple):
    fitted: Array
    unit: float  #: the size of the file's unit, in the quantity's
    faults: list[tuple[str, Array]]  #: each reason, with the values that it applies to
    cautions: list[str]
    acted: set[str]  #: the names of the options that acted


def read_temperatures(
    field: xr.Variable,
    sample: packing.Sample,
    unflagged: Array,
    options: ReadingOptions,
    source: str,
) -> Measured:
    """Flagged values may be cloud tops, which say nothing of the units."""
    values = sample.values
    stated = options.units or cf.attributes(field).get("units")
    faults = marked_missing(values, options)
    cautions = []
    acted = set()
    judged = unflagged.copy() if stated else np.ones(len(values), bool)
    for _, is_marked in faults:
        judged &= ~is_marked
    low, high = packing.valid_range(field)
    if (rescaled := _rescaled(field.attrs, values, judged, stated, options, source)) is not None:
        values = rescaled
        low = -np.inf
        high = np.inf
        acted.add("scale_factor")
    outside = (values < low) | (values > high)
    if options.valid_range is not None:
        outside[:] = False
    elif outside.any() and is_stale(low, high, values[judged], stated):
        outside[:] = False
        cautions.append(
            f"The valid range, {low:.4g} to {high:.4g}, is of other units than the values, so it "
            "is ignored; --valid-range gives one in °C."
        )
    is_hidden = 2 * outside.sum() > len(outside) and packing.scaling(field.attrs)[0] == 1
    if is_hidden and units.are_counts(values[judged & outside]):
        units.temperature_scale(stated, values[judged], source)  # names the real cause
    judged &= ~outside
    if options.missing != "none":
        searched = judged & unflagged
        suspects = find_stand_ins(values[searched], stated, sample.uses_declared_fill)
        for constant in suspects.constants:
            is_constant = values == constant
            is_constant[searched] &= suspects.missing
            reason, caution = stand_in(constant)
            faults.append((reason, is_constant))
            cautions.append(caution)
        for constant in suspects.doubtful:
            cautions.append(
                f"Many values are exactly {constant:g}, and are kept as water; if they stand for "
                f"cloud or land, give --missing {constant:g}."
            )
        for _, marks in faults:
            judged &= ~marks
    scale = units.temperature_scale(stated, values[judged], source)
    if not stated and scale == units.KELVIN and _are_whole(values[judged][:999]):
        cautions.append(
            "Its whole numbers have no units, and are taken for kelvin; --units K confirms that, "
            "and --scale-factor 0.1 takes them for tenths of a degree."
        )
    celsius = scale.to_celsius(values)
    if options.valid_range is not None:
        outside = (celsius < options.valid_range[0]) | (celsius > options.valid_range[1])
    faults += [(OUT_OF_RANGE, outside), (_IMPOSSIBLE, ~units.possible(celsius))]
    return Measured(celsius, scale.degree, faults, cautions, acted)


def marked_missing(values: Array, options: ReadingOptions) -> list[tuple[str, Array]]:
    """The fault of the values that the user has called missing, if any."""
    if options.missing in (None, "none"):
        return []
    is_marked = np.isclose(values, options.missing, rtol=1e-6, atol=0)
    return [(stand_in(float(options.missing))[0], is_marked)]


def stand_in(constant: float) -> tuple[str, str]:
    """The reason for which its values are left out, and a caution."""
    return (
        f"equal to {constant:.6g}, which marks missing data",
        f"Values of exactly {constant:.6g} are taken for missing, as no water beside them is like "
        "them; --missing none keeps them.",
    )


def _rescaled(
    attrs: Mapping[str, Any],
    values: Array,
    judged: Array,
    stated: str | None,
    options: ReadingOptions,
    source: str,
) -> Array | None:
    """By the user's scale factor, if the file has lost its own, or has had it applied already."""
    scale, offset = packing.scaling(attrs)
    some = values[judged][:: max(1, len(values) // 1000)]
    stored = (some - offset) / scale
    if scale == 1:
        is_needed = options.scale_factor and not (
            _are_temperatures(stored, stated) and not _are_whole(stored)
        )
    else:
        is_needed = abs(scale) <= _FINEST_UNPACKED and not _are_whole(stored)
        is_needed = is_needed and _are_temperatures(stored, stated)
        if is_needed and options.scale_factor is None:
            raise InputError(
                f"{source} holds temperatures near {np.median(stored):.1f}, and yet has a "
                f"scale_factor of {scale:g}, which seems to have been applied already; if so, give "
                "--scale-factor 1, or remove that attribute."
            )
    if not is_needed or options.scale_factor is None:
        return None
    return (values - offset) / scale * options.scale_factor + (options.add_offset or 0)


def _are_whole(numbers: Array) -> bool:
    return bool((np.abs(numbers - np.round(numbers)) < 1e-3).all())


def _are_temperatures(numbers: Array, stated: str | None) -> bool:
    try:
        scale = units.temperature_scale(stated, numbers, "")
    except InputError:
        return False
    return bool(units.is_like_sea(scale.to_celsius(numbers)).mean() > 0.5) if len(numbers) else True


class Suspects(NamedTuple):
    missing: Array  #: which values stand for no measurement
    constants: list[float]  #: what they are
    doubtful: list[float]  #: constants that may do so, and are kept


def find_stand_ins(values: Array, stated_units: str | None, has_fill: bool = False) -> Suspects:
    """Constants that stand for cloud or land, among values in the order of their pixels.

    Real water reaches a constant, such as its freezing point, by small steps. A stand-in lies a
    jump away from the pixels beside it. In a file that `has_fill` of its own, a constant that could
    be that sea's temperature is believed.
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
        celsius = scale.to_celsius(constant)
        here = values == constant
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
            nearest = abs(values[is_other] - constant).min() * scale.degree
            if has_fill and constant and nearest < _WITHIN_A_SEA and units.is_like_sea(celsius):
                is_doubtful = is_missing and here.mean() > _COMMON
                is_missing = False
        if is_missing:
            found.missing[here & ~_at_home(here, is_other, steps, usual_step)] = True
            found.constants.append(constant)
        elif is_doubtful and here.sum() >= _SPIKE:
            found.doubtful.append(constant)
    return found


def _candidates(values: Array) -> list[float]:
    """Values that are too common, and zero if it stands alone."""
    if len(values) < _SPIKE:
        return []
    sample = _sample_of(values)
    if sample.min() == sample.max():
        return sample[:1].tolist()
    found = set(too_common(values))
    if not ((sample != 0) & (np.abs(sample) < 1)).any() and (values == 0).any():
        found.add(0.0)
    return sorted(found)


def too_common(values: Array) -> list[float]:
    """Those that are far commoner than their neighbours."""
    distinct, counts = np.unique(_sample_of(values), return_counts=True)
    if len(distinct) <= _FEWEST_DISTINCT:
        return []
    # The second commonest neighbour, since two stand-ins may lie side by side.
    near = np.lib.stride_tricks.sliding_window_view(np.pad(counts, 3), 7)[:, [0, 1, 2, 4, 5, 6]]
    return distinct[counts >= _SPIKE * np.sort(near)[:, -2].clip(1)].tolist()


def _sample_of(values: Array) -> Array:
    return values[np.linspace(0, len(values) - 1, min(len(values), _SAMPLED)).astype(int)]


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
