"""Finding the days on which a station sticks, lies on deck, or has jumped or drifted.

A storm under cloud also parts a buoy from the satellites' map, and that reading is the most
valuable of all. So a departure alone convicts no station. A satellite must have seen the same water
and disagreed, or the record must do what no sea does. Nearby stations that depart alike clear it.
"""

from itertools import pairwise

import numpy as np

from dfgp._types import Array
from dfgp.data.quantity import Quantity
from dfgp.engines.multiscale import tuning
from dfgp.engines.multiscale.stations import StationDays

#: What a station did, by the number that `faults` gives.
FAULTS = ("", "stuck at one value", "read the air", "disagreed with the other data")
_STUCK, _ON_DECK, _DISAGREES = range(1, len(FAULTS))


def faults(
    stations: StationDays, departure: Array, sd: Array, places: Array, quantity: Quantity
) -> Array:
    """Each row's fault, or 0.

    `departure` is from the map, after the biases, and `sd` is what it should be. `places` are
    Cartesian.
    """
    found = np.zeros(len(sd), int)
    floor = quantity.to_fitted(quantity.floor) / quantity.scale
    station = stations.station
    order = np.lexsort([stations.day, station])
    for rows in np.split(order, np.flatnonzero(np.diff(station[order])) + 1):
        if len(rows) > 1:
            found[rows[_is_stuck(stations.select(rows), floor)]] = _STUCK

    # A front may swing a mooring too, but seldom day after day, and the map is unsure near one.
    swing = stations.high - stations.low
    could_be_sea = tuning.DECK_SWING_SD * np.sqrt(stations.variance + 4 * stations.within_cell)
    swings = np.flatnonzero(
        (swing > np.maximum(tuning.DECK_SWING, could_be_sea)) & quantity.warms_by_day
    )
    when = station[swings] * (stations.day.max() + 2) + stations.day[swings]
    found[swings[np.isin(when - 1, when) | np.isin(when + 1, when)]] = _ON_DECK

    is_off = (abs(departure) > np.maximum(tuning.SUSPECT_SD * sd, tuning.SUSPECT)) & (found == 0)
    is_sound = found == 0
    for suspect in np.unique(station[is_off]):
        rows = order[(station[order] == suspect) & is_sound[order]]
        for start, stop in _runs(np.sign(departure[rows]) * is_off[rows]):
            spell = rows[start:stop]
            if not is_off[spell[0]]:
                continue
            before = rows[start - 1] if start else None
            others = np.flatnonzero((station != suspect) & is_sound)
            if _is_wrong(stations, departure, sd, spell, before) and not _is_confirmed(
                stations.day, departure, places, spell, others
            ):
                found[spell] = _DISAGREES
    return found


def _runs(values: Array) -> list[tuple[int, int]]:
    """Where each run of equal values starts and stops."""
    edges = [0, *(np.flatnonzero(values[1:] != values[:-1]) + 1), len(values)]
    return list(pairwise(edges))


def _is_stuck(record: StationDays, floor: float) -> Array:
    """Of one station's rows, in the order of the days. Water at its floor does keep one value."""
    is_stuck = np.zeros(len(record.day), bool)
    is_flat = (record.low == record.high) & (record.low > floor + 0.5)
    for start, stop in _runs(np.where(is_flat, record.low, np.nan)):
        days = len(np.unique(record.day[start:stop]))
        readings = record.readings[start:stop].sum()
        is_stuck[start:stop] = any(days >= d and readings >= n for d, n in tuning.STUCK)
    return is_stuck


def _is_wrong(
    stations: StationDays, departure: Array, sd: Array, spell: Array, before: int | None
) -> bool:
    """Whether a spell of departures is the station's doing. `before` is its last good row."""
    is_contradicted = stations.is_seen[spell] & (
        abs(departure[spell]) > tuning.WRONG_SD * sd[spell]
    )
    contradicted = spell[is_contradicted]
    if len(np.unique(stations.day[contradicted])) > 1:
        return True
    if before is None:
        return bool(len(contradicted)) and abs(departure[contradicted]).max() > tuning.JUMP
    # One pass may itself be spoiled by cloud, so it must be the station that has moved.
    moved = (stations.value[spell] - stations.value[before]) / departure[spell]
    if (moved[is_contradicted] > 0.5).any():
        return True
    is_sudden = stations.day[spell] <= stations.day[before] + 2
    is_huge = abs(departure[spell]) > np.maximum(tuning.JUMP, tuning.WRONG_SD * sd[spell])
    return bool((is_sudden & is_huge & (moved > 0.5)).any())


def _is_confirmed(day: Array, departure: Array, places: Array, spell: Array, others: Array) -> bool:
    """Whether, on most days of the spell, one of the nearest other stations departed alike."""
    votes = []
    for row in spell:
        today = others[day[others] == day[row]]
        apart = ((places[today] - places[row]) ** 2).sum(axis=1)
        nearest = today[np.argsort(apart, kind="stable")[: tuning.BUDDIES]]
        votes.append((departure[nearest] / departure[row] > 0.5).any())
    return bool(np.mean(votes) > 0.5)
