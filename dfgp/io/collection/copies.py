"""Values that two instruments share, as a copy does with its original, or a blend with its source.

Two sensors never agree exactly, so their differences spread smoothly. Shared values make a spike
among the differences: at zero, or at an offset. Counted twice, they would pass for two sensors
that agree perfectly, and the errors of both for none.
"""

import itertools
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from dfgp._types import Array
from dfgp.data.cells import finest
from dfgp.data.grid import cell_of
from dfgp.data.instrument import Instrument, keep, quantity_of, takes_images
from dfgp.data.report import GIVEN_TWICE

_SPIKE, _FEWEST = 5, 10  # times as many differences as lie beside it; and at least so many
_SLACK = 2e-4  # of a quantity's `scale`; a few steps of single precision, in kelvin
_MOST_PAIRS = 4  # for each value; with more, values must also have the same hour
_SAMPLED = 4096


def once_each(instruments: Sequence[Instrument]) -> tuple[list[Instrument], list[str]]:
    """Without the values that repeat an earlier one's, and a note on each that lost any."""
    kept = list(instruments)
    if not kept:
        return [], []
    quantity = quantity_of(instruments)
    notes = []
    for first, second in itertools.combinations_with_replacement(range(len(kept)), 2):
        original, other = kept[first], kept[second]
        if not (len(original) and len(other)) or (first == second and not takes_images(other)):
            continue
        is_copy, offset = _copies(original, other, quantity.scale)
        if count := int(is_copy.sum()):
            source = "others of its own" if first == second else f"those of {original.name}"
            shifted = f" but for an offset of {quantity.error(offset * quantity.scale, '+')}"
            shifted *= abs(offset) >= 0.005
            note = f"{count:,} values are the same as {source}{shifted}, and count only once."
            notes.append(f"{other.name}: {note}")
            kept[second] = _without(other, is_copy, note)
    return kept, notes


def _without(instrument: Instrument, is_copy: Array, note: str) -> Instrument:
    count = int(is_copy.sum())
    report = instrument.report and replace(
        instrument.report,
        kept=instrument.report.kept - count,
        dropped=dict(Counter(instrument.report.dropped) + Counter({GIVEN_TWICE: count})),
        notes=(*instrument.report.notes, note),
    )
    return replace(keep(instrument, ~is_copy), report=report)


def _copies(original: Instrument, other: Instrument, scale: float) -> tuple[Array, float]:
    """Which of the other's values repeat the original's, and by what offset, in `scale`."""
    theirs, ours = _pairs(original, other)
    is_copy = np.zeros(len(other), bool)
    if len(ours) < _FEWEST:
        return is_copy, 0.0
    values = original.observations.sst[theirs] / scale
    repeats = other.observations.sst[ours] / scale
    differences = repeats - values
    reach = 0.499 * (_step(values) + _step(repeats)) + _SLACK  # what two roundings can add up to
    rows = np.array([theirs, ours])
    in_spike = _in_spike(differences, values, rows, reach)
    days = other.observations.day[ours]
    for day in np.unique(days):  # a blend may correct each day by another offset
        today = days == day
        in_spike[today] |= _in_spike(differences[today], values[today], rows[:, today], reach)
    is_copy[ours[in_spike]] = True
    return is_copy, float(np.median(differences[in_spike])) if in_spike.any() else 0.0


def _in_spike(differences: Array, values: Array, rows: Array, reach: float) -> Array:
    ordered = np.sort(differences)
    counts = np.searchsorted(ordered, ordered + 2 * reach, side="right") - np.arange(len(ordered))
    fullest = ordered[counts.argmax() :][: counts.max()]
    apart = abs(differences - np.median(fullest))
    is_inside = apart <= reach
    # A buoy's many readings all meet one pixel, and their agreeing with it is one event.
    count = min(len(np.unique(each[is_inside])) for each in rows)
    # Beside a very narrow spike there may be few by chance, so look further and scale down.
    widths = max(1.0, 0.02 / reach)
    beside = ((apart > reach) & (apart <= (1 + 2 * widths) * reach)).sum() / widths
    # Two sensors may well agree on water that is all alike, as it is at its freezing point.
    is_varied = count >= _FEWEST and np.diff(np.quantile(values[is_inside], [0.25, 0.75])) > reach
    return is_inside & bool(is_varied and count >= _SPIKE * max(beside, 1))


def _step(values: Array) -> float:
    """Of the packing, or next to nothing if there is none."""
    gaps = np.diff(np.unique(values[:: 1 + len(values) // _SAMPLED]))
    gaps = gaps[gaps > _SLACK]
    if not len(gaps):
        return 0.0
    steps = gaps / gaps.min()
    is_packed = (abs(steps - steps.round()) < 0.2)[steps < 10].all()
    return float(gaps.min()) if is_packed and (steps < 1.2).sum() > 2 else 0.0


def _pairs(original: Instrument, other: Instrument) -> tuple[Array, Array]:
    """The rows of each that are of the same day and place. Within one, each pair comes once."""
    is_self = original is other
    for by_hour in (False, True):
        theirs = _keys(original, (original, other), by_hour)
        if is_self and (np.diff(theirs) > 0).all():
            break
        ours = theirs if is_self else _keys(other, (original, other), by_hour)
        order = np.argsort(theirs, kind="stable")
        starts, stops = (np.searchsorted(theirs[order], ours, side) for side in ("left", "right"))
        counts = (stops - starts) * (ours >= 0)
        if counts.sum() <= _MOST_PAIRS * (len(theirs) + len(ours)):
            rows = np.arange(len(ours)).repeat(counts)
            partners = order[np.arange(len(rows)) + (stops - counts.cumsum()).repeat(counts)]
            is_pair = partners < rows if is_self else slice(None)
            return partners[is_pair], rows[is_pair]
    return np.arange(0), np.arange(0)


def _keys(instrument: Instrument, both: Sequence[Instrument], by_hour: bool) -> Array:
    """Equal on one day in one of the finer one's pixels, or within 100 m. -1 off those pixels."""
    seen = instrument.observations
    if (pixels := finest(both).pixels) is not None and not any(each.spacing for each in both):
        place = cell_of(pixels, seen.lon, seen.lat)
    else:  # the odd fraction keeps the usual positions away from the boundaries
        east, north = (np.floor(1000 * (x % 360) + 0.69).astype(int) for x in (seen.lon, seen.lat))
        place = north * 2**19 + east
    time = (seen.day - min(each.first_day for each in both)).astype(int) * 2**8
    if by_hour:
        time += np.nan_to_num(10 * seen.hour).astype(int)
    return np.where(place < 0, -1, time * 2**38 + place)
