"""The distinct times at which a run of days is mapped or observed."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dfgp._types import Array
from dfgp.data.problem import Day, each_pass
from dfgp.engines.multiscale.covariance import Components


class Moments(NamedTuple):
    days: Array
    phases: Array  #: in days after that day's map, at the sea's pace
    of_maps: Array  #: which moment each day's map is
    of_passes: list[Array]  #: by day, which each of its passes is, in the order of `each_pass`

    @classmethod
    def of(cls, days: Sequence[Day], components: Components) -> "Moments":
        hours = [[np.nan, *(hour_of(day, rows) for _, rows in each_pass(day))] for day in days]
        counts = np.array([len(each) for each in hours])
        phases = components.pace * components.after_map(np.concatenate(hours)) + 0.0
        times = np.arange(len(days)).repeat(counts), phases
        distinct, which = np.unique(np.column_stack(times), axis=0, return_inverse=True)
        by_day = np.split(which.ravel(), counts.cumsum()[:-1])
        return cls(
            distinct[:, 0].astype(int),
            distinct[:, 1],
            np.array([each[0] for each in by_day]),
            [each[1:] for each in by_day],
        )


def hour_of(day: Day, rows: Array) -> float:
    """A pass counts as taken at one time, the mean of its pixels'. NaN if that is not known."""
    return float(day.hour[rows].mean(dtype=float)) if len(rows) else np.nan
