"""Telling one instrument's passes of a day apart. The pixels of a pass share their errors."""

import numpy as np

from dfgp._types import Array

_PAUSE = 0.5  # hours; a pass's granules are minutes apart, and orbits over an hour and a half
#: By day, and again by night. Each costs the memory of an instrument, so more are joined. The
#: number is set by judgement.
_MOST_PASSES = 3


def number_passes(hour: Array, daylight: Array) -> Array:
    """Each observation's pass, from 0. Those with no hour make one pass by day and one by night."""
    numbers = np.zeros(len(hour), np.int8)
    count = 0
    for state in np.unique(daylight):
        rows = np.flatnonzero(daylight == state)
        hours = np.nan_to_num(hour[rows], nan=-1)
        distinct = np.unique(hours)
        starts = distinct[1:][np.diff(distinct) > _PAUSE]
        kept = min(len(starts) + 1, _MOST_PASSES)
        numbers[rows] = count + np.searchsorted(starts, hours, "right") * kept // (len(starts) + 1)
        count += kept
    return numbers


def match_passes(hour: Array, daylight: Array, known: tuple[Array, Array, Array]) -> Array:
    """Which of the `known` (hour, daylight, pass) each other observation belongs to, or -1."""
    known_hour, known_daylight, known_pass = known
    numbers = np.full(len(hour), -1, np.int8)
    for state in np.intersect1d(daylight, known_daylight):
        rows = np.flatnonzero(daylight == state)
        alike = known_daylight == state
        hours, first = np.unique(np.nan_to_num(known_hour[alike], nan=-1), return_index=True)
        wanted = np.nan_to_num(hour[rows], nan=-1) if hours[-1] >= 0 else np.full(len(rows), -1)
        nearest = np.searchsorted((hours[1:] + hours[:-1]) / 2, wanted)
        is_near = abs(hours[nearest] - wanted) <= _PAUSE
        numbers[rows] = np.where(is_near, known_pass[alike][first][nearest], -1)
    return numbers
