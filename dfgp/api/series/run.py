"""Taking a series through its steps, here or on a cluster, and leaving out those that are done."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from dfgp._types import PathName
from dfgp.api.inputs import Inputs, check_used
from dfgp.api.series.checkpoints import Checkpoints
from dfgp.api.series.fitting import DayFit, SeasonFit, fit_season
from dfgp.api.series.mapping import DayMap, days_needed, map_days
from dfgp.api.series.seasons import Season
from dfgp.api.series.series import Series
from dfgp.errors import InputError, warn
from dfgp.linalg.cholesky import choose_solver
from dfgp.linalg.executor import Executor, on_this_worker, one_thread
from dfgp.linalg.progress import track

# A task reads the days around its own too, which a longer task repays better.
_LEAST_TASKS, _MOST_DAYS_IN_A_TASK = 16, 8
_Lenders = Mapping[int, int | None]


def complete(series: Series, output: PathName) -> Checkpoints:
    """Fit every season and map every day, into the checkpoints beside `output`."""
    done = Checkpoints(output, series.key)
    left = sum(not done.has_map(day) for day in range(len(series.dates)))
    done.check_room(left, series.grid.size)
    if done.folder.exists():
        warn(
            f"Resuming: {len(series.dates) - left} of {len(series.dates)} days are already mapped."
        )
    elif done.others():
        warn(
            f"{done.folder.parent} holds an unfinished run with other inputs or settings, so this "
            "one starts afresh; delete the folder once you no longer want that run."
        )
    work = _here if series.model.scheduler is None else _on_cluster
    numbers = range(len(series.seasons))
    with one_thread(), track(series.model.progress, "Mapping the days", left) as advance:
        work(series, done, dict.fromkeys(numbers), advance)
        alone = [n for n in numbers if done.has_fit(n) and done.load_fit(n).stands_alone]
        if not alone:
            raise InputError(
                f"{series.archive.instruments[0].name} is the reference, and has no observations "
                f"on the sea cells in {series.grid.region}; name another instrument first, or "
                "choose a --bbox with data."
            )
        work(
            series, done, {n: _lender(series, alone, n) for n in numbers if n not in alone}, advance
        )
    return done


def _lender(series: Series, candidates: Sequence[int], number: int) -> int:
    allowed = [each for each in candidates if each < number or not series.causal]
    return min(allowed, key=lambda each: abs(each - number))


def _here(
    series: Series, done: Checkpoints, lenders: _Lenders, advance: Callable[[], object]
) -> None:
    for number, lender in lenders.items():
        if not done.has_fit(number) or _unmapped(series, done, number):
            _season_here(series, done, number, lender, advance)


def _season_here(
    series: Series,
    done: Checkpoints,
    number: int,
    lender: int | None,
    advance: Callable[[], object],
) -> None:
    season = series.seasons[number]
    inputs = _load(series, season)
    problem, executor = inputs.problem, series.model._executor(inputs)
    del inputs  # the observations are now on the cells
    if not done.has_fit(number):
        lent = None if lender is None else done.load_fit(lender)
        if not (fit := fit_season(series, season, lent, problem, executor)):
            return
        done.save_fit(number, fit)
    fits, quiet = _unmapped(series, done, number), replace(executor, progress=False)
    for day, found in zip(fits, map_days(series, fits, problem, quiet), strict=True):
        done.save_map(day, found)
        advance()


def _on_cluster(
    series: Series, done: Checkpoints, lenders: _Lenders, advance: Callable[[], object]
) -> None:
    cluster = Executor(1, choose_solver(), series.model.progress, series.model.scheduler)
    fitting = {
        number: (
            series.to_send(series.seasons[number].held),
            series.seasons[number],
            None if lender is None else done.load_fit(lender),
            cluster.solver,
        )
        for number, lender in lenders.items()
        if not done.has_fit(number)
    }
    with cluster.track("Fitting the seasons", len(fitting)) as fitted:
        for number, fit in zip(fitting, cluster.stream(_fit, list(fitting.values())), strict=True):
            if fit:
                done.save_fit(number, fit)
            fitted()

    size = int(np.clip(len(series.dates) // _LEAST_TASKS, 1, _MOST_DAYS_IN_A_TASK))
    mapping = []
    for number in filter(done.has_fit, lenders):
        days = list(_unmapped(series, done, number).items())
        for fits in (dict(days[start : start + size]) for start in range(0, len(days), size)):
            mapping.append((series.to_send(days_needed(series, fits)), fits, cluster.solver))
    for (_, fits, _), maps in zip(mapping, cluster.stream(_map, mapping), strict=True):
        for day, found in zip(fits, maps, strict=True):
            done.save_map(day, found)
            advance()


def _fit(series: Series, season: Season, lender: SeasonFit | None, solver: str) -> SeasonFit | None:
    problem = _load(series, season).problem
    return fit_season(series, season, lender, problem, on_this_worker(solver))


def _map(series: Series, fits: Mapping[int, DayFit], solver: str) -> list[DayMap]:
    problem = series.load(days_needed(series, fits)).problem
    return list(map_days(series, fits, problem, on_this_worker(solver)))


def _load(series: Series, season: Season) -> Inputs:
    inputs = series.load(season.held)
    if len(series.seasons) == 1:
        check_used(inputs.problem.counts, inputs.instruments, series.grid)
    return inputs


def _unmapped(series: Series, done: Checkpoints, number: int) -> dict[int, DayFit]:
    """Always as stored, so that a run gives the same maps whether or not it was interrupted."""
    fits = zip(series.seasons[number].own, done.load_fit(number).days, strict=True)
    return {day: fit for day, fit in fits if not done.has_map(day)}
