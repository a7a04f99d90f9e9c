"""Cutting a long series into seasons, each with parameters of its own."""

import itertools
from typing import NamedTuple

import numpy as np

from dfgp.model.spectrum import WINDOW_DAYS

MOST_DAYS = 60  #: held at a time; a series no longer than this is one season
_OWN_DAYS = MOST_DAYS - 2 * WINDOW_DAYS


class Season(NamedTuple):
    """Days by their number in the series."""

    own: range  #: mapped
    held: range  #: read for that, with a margin


def split(days: int, causal: bool) -> list[Season]:
    """A filter's seasons have their margins behind them, and do not move when days are added."""
    if days <= MOST_DAYS:
        return [Season(range(days), range(days))]
    if causal:
        edges, before, after = [0, *range(MOST_DAYS, days, _OWN_DAYS), days], 2 * WINDOW_DAYS, 0
    else:
        edges = np.linspace(0, days, -(-days // _OWN_DAYS) + 1).round().astype(int).tolist()
        before = after = WINDOW_DAYS
    return [
        Season(range(start, stop), range(max(start - before, 0), min(stop + after, days)))
        for start, stop in itertools.pairwise(edges)
    ]
