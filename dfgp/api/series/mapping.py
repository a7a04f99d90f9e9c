"""The second step for a season: the maps of its days."""

import itertools
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dfgp._types import Array
from dfgp.api.method import any_sea
from dfgp.api.series.fitting import DayFit
from dfgp.api.series.series import Series
from dfgp.inference.day import day_models
from dfgp.inference.expand import Expansion, expand_day
from dfgp.inference.patches.posterior import PatchPosterior
from dfgp.inference.screening import screen
from dfgp.linalg.executor import Executor
from dfgp.model.multiscale import MultiscaleParameters
from dfgp.model.problem import Problem
from dfgp.model.spectrum import WINDOW_DAYS


class DayMap(NamedTuple):
    """On the sea cells, in the precision of the file."""

    sst: Array
    sst_se: Array
    n_obs: Array
    n_screened: Array  #: by instrument; empty if outliers were not looked for


def days_needed(series: Series, fits: Mapping[int, DayFit]) -> range:
    """The coefficients carry all that other days say. The multiscale model looks at their data."""
    reach = WINDOW_DAYS * _is_multiscale(fits)
    stop = max(fits) + 1 + reach * (not series.causal)
    return range(max(min(fits) - reach, 0), min(stop, len(series.dates)))


def map_days(
    series: Series, fits: Mapping[int, DayFit], problem: Problem, executor: Executor
) -> Iterator[DayMap]:
    """`fits` are by the day's number in the series, and `problem` holds the days that they need."""
    start = int((problem.dates[0] - series.dates[0]).astype(int))
    fits = {day - start: fit for day, fit in fits.items()}
    screened = np.zeros((len(problem.days), 0), np.int32)
    if series.model.screen and _is_multiscale(fits):
        problem, screened = screen(problem)
    for day, field in zip(fits, _fields(problem, fits, series.causal, executor), strict=True):
        covered = np.bincount(problem.days[day].footprints.indices, minlength=problem.grid.size)
        error = np.sqrt(field.variance)
        yield DayMap(
            field.mean.astype("f4"), error.astype("f4"), covered.astype("i4"), screened[day]
        )


def _fields(
    problem: Problem, fits: Mapping[int, DayFit], causal: bool, executor: Executor
) -> Iterator[Expansion]:
    def kind(day: int) -> object:
        return "kalman" if fits[day].coefficients else id(fits[day].parameters)

    for _, run in itertools.groupby(fits, kind):
        days = list(run)
        parameters = fits[days[0]].parameters
        if parameters is None:
            yield from (any_sea(problem.grid.size) for _ in days)
        elif isinstance(parameters, MultiscaleParameters):
            posterior = PatchPosterior(problem, parameters, executor)
            yield from posterior.expansions(not causal, dict.fromkeys(days))
        else:
            tasks = []
            for day in days:
                alone = replace(problem, days=problem.days[day : day + 1])
                own = fits[day].parameters.on_days(alone.dates)
                tasks.append((*day_models(alone, own, executor.solver), fits[day].coefficients))
            yield from executor.stream(expand_day, tasks)


def _is_multiscale(fits: Mapping[int, DayFit]) -> bool:
    return any(isinstance(fit.parameters, MultiscaleParameters) for fit in fits.values())
