"""The paper's local kriging baseline."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import xarray as xr

from dfgp._types import Array
from dfgp.api.inputs import Inputs
from dfgp.api.method import Method, Wanted, knowing_nothing
from dfgp.api.results import DayResult, assemble_maps
from dfgp.api.settings import check_count
from dfgp.data.grid import cell_centres
from dfgp.data.sphere import KM_PER_DEGREE, to_cartesian
from dfgp.errors import InputError
from dfgp.inference.expand import Expansion, Targets
from dfgp.inference.kalman import Gaussian
from dfgp.linalg.executor import Executor, one_thread
from dfgp.model.problem import Problem
from dfgp.validation.kriging import Points, fit_locally
from dfgp.validation.neighbourhoods import Finder, pilot_parameters, survey

_GROUPS_PER_TASK = 16


@dataclass(frozen=True, eq=False, kw_only=True)
class LocalKriging(Method):
    """Kriging from each target's nearest observations, with a covariance fitted to them.

    The covariance is exponential in space and time. Observations count as points, after one offset
    for each day and one bias for each instrument have been taken off.

    Parameters
    ----------
    neighbours
        How many observations make a neighbourhood.
    sharing
        Targets within this share of a neighbourhood's radius from its centre all use it. With 0,
        each target has its own.
    grid, region, resolution, workers, scheduler, progress
        As for `DFGP`.
    """

    neighbours: int = 500
    sharing: float = 0.5

    def __post_init__(self) -> None:
        super().__post_init__()
        check_count("neighbours", self.neighbours, least=2)
        if not 0 <= self.sharing <= 1:
            raise InputError(f"sharing is {self.sharing}; give a number from 0 to 1.")

    def smooth(self, instruments: object) -> xr.Dataset:
        """Each day's map from the nearest observations of any day."""
        return self._maps(instruments, causal=False)

    def filter(self, instruments: object) -> xr.Dataset:
        """Each day's map from the days up to it alone."""
        return self._maps(instruments, causal=True)

    def _maps(self, instruments: object, causal: bool) -> xr.Dataset:
        inputs, executor = self._prepare(instruments)
        wanted = dict.fromkeys(range(len(inputs.problem.days)))
        made_by = {
            "model": "local-kriging",
            "parameters": "estimated from " + ("each day's past" if causal else "all days"),
            "settings": self._settings(),
        }
        days = list(self._predict(inputs, executor, wanted, causal))
        return assemble_maps(inputs, days, causal, made_by)

    def _predict(
        self, inputs: Inputs, executor: Executor, wanted: Wanted, causal: bool
    ) -> Iterator[DayResult]:
        problem, kriger = inputs.problem, None
        for day, targets in wanted.items():
            known = problem.until(day + 1) if causal else problem
            if not known.counts.any():
                yield knowing_nothing(problem, day, targets)
                continue
            with one_thread():
                if causal or kriger is None:
                    kriger = _Kriger(known, self.neighbours)
                result = kriger.predict(day, targets, self.sharing, executor)
            yield result


class _Kriger:
    def __init__(self, problem: Problem, neighbours: int) -> None:
        self._problem, self._survey = problem, survey(problem)
        points, cell_km = self._survey.points, KM_PER_DEGREE * problem.grid.cell_size[1]
        self._pilot = pilot_parameters(points, len(problem.instruments), cell_km, neighbours)
        self._finder = Finder(points, np.exp(self._pilot[1] - self._pilot[2]), neighbours)

    def predict(
        self, day: int, targets: Targets | None, sharing: float, executor: Executor
    ) -> DayResult:
        _, offsets, biases = self._survey
        places = to_cartesian(*cell_centres(self._problem.grid))
        instrument = np.zeros(len(places), int)
        if targets is not None:
            places, instrument = targets.footprints @ places, targets.instrument
        rows, nearby = zip(*self._finder.share_out(places, day, sharing), strict=True)
        groups = [(places[own], points) for own, points in zip(rows, nearby, strict=True)]
        tasks = [
            (groups[start : start + _GROUPS_PER_TASK], day, self._pilot)
            for start in range(0, len(groups), _GROUPS_PER_TASK)
        ]
        table = np.empty((len(places), 2 + len(biases)))
        label = f"Kriging {self._problem.dates[day]}"
        table[np.concatenate(rows)] = np.vstack(executor.map(_krige, tasks, label))
        nuggets = table[:, 2:]
        return DayResult(
            Expansion(table[:, 0] + offsets[day] + biases[instrument], table[:, 1]),
            np.median(nuggets, axis=0),
            Gaussian(biases, np.diag(np.where(np.arange(len(biases)), np.nan, 0))),
            local_noise=nuggets[np.arange(len(places)), instrument],
        )


def _krige(groups: list[tuple[Array, Points]], day: int, pilot: Array) -> Array:
    """A row for each target: its mean, its variance and each instrument's nugget."""
    rows = []
    for places, points in groups:
        model = fit_locally(points, pilot)
        nuggets = np.tile(np.exp(model.logs[3:]), (len(places), 1))
        rows.append(np.column_stack([*model.predict(places, day), nuggets]))
    return np.vstack(rows)
