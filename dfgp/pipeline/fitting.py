"""The first step for a window: all that its days need, besides their data, to be mapped."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from dfgp._types import Array
from dfgp.data.problem import Problem
from dfgp.data.quantity import Quantity
from dfgp.engines.base import DayFit, Estimate, Gaussian, Posterior
from dfgp.engines.parameters import transfer
from dfgp.errors import warn
from dfgp.parallel.executor import Executor
from dfgp.parallel.libraries import one_thread
from dfgp.pipeline.series import Loaded, SeriesPlan

_MEASURED_BIAS_SD = 0.7  # °C; with no data at all, a bias keeps its prior of 1


class WindowFit(NamedTuple):
    days: list[DayFit]
    counts: Array  #: of the observations that it accounts for, by instrument
    iterations: int
    stands_alone: bool = True  #: whether it took nothing from another window


def estimate(
    series: SeriesPlan, problem: Problem, executor: Executor, earlier: Any = None
) -> Estimate:
    """The given parameters, or else the engine's estimate; labelled if the data are simulated."""
    settings = series.settings
    if settings.given is not None:
        found = Estimate(transfer(settings.given, problem))
    else:
        options = replace(settings.options, basis=earlier.basis) if earlier else settings.options
        with one_thread():
            found = settings.engine.estimate(problem, options, executor, earlier)
    simulated = found.parameters.simulated or series.simulated
    return found._replace(parameters=replace(found.parameters, simulated=simulated))


def estimate_day_by_day(series: SeriesPlan, loaded: Loaded) -> Iterator[Estimate | None]:
    """For each of the window's own days, an estimate from its past alone; None before any data."""
    problem, mapped, executor = loaded
    latest = None
    used = 0
    for day in executor.tracked(mapped, "Filtering", len(mapped)):
        past = problem.until(day + 1)
        is_due = len(past.days[-1]) and series.settings.engine.is_due(past, used)
        if is_due or (latest is None and past.counts.any()):
            used = past.counts.sum()
            earlier = latest and latest.parameters
            latest = estimate(series, past, executor.quiet, earlier)
        elif latest:
            parameters = latest.parameters.on_days(past.dates)
            latest = latest._replace(parameters=parameters, summaries=None)
        yield latest


def day_fits(
    posterior: Posterior, converged: bool, smooth: bool, days: Sequence[int]
) -> list[DayFit]:
    with one_thread():
        biases = posterior.biases()
        coefficients = posterior.coefficients(smooth, days)
    return [DayFit(posterior.parameters, each, biases, converged) for each in coefficients]


def filtered_day(series: SeriesPlan, loaded: Loaded, day: int, found: Estimate | None) -> DayFit:
    """The fit of one day, from what `estimate_day_by_day` gave for it."""
    past = loaded.problem.until(day + 1)
    if found is None:
        count = len(past.instruments)
        return DayFit(None, None, Gaussian(np.zeros(count), np.zeros((count, count))))
    posterior = series.settings.engine.posterior(past, found, loaded.executor.quiet)
    return day_fits(posterior, found.converged, False, [day])[0]


def fit_window(
    series: SeriesPlan, loaded: Loaded, lender: WindowFit | None = None
) -> WindowFit | None:
    """None if the window lacks the reference instrument, and so has to wait for a lender.

    The lender then gives the biases, which its own data could not tell from the sea; or all the
    parameters, where it has no data.
    """
    problem, mapped, executor = loaded
    is_whole = len(series.windows) == 1
    known = problem.counts[: mapped.start] if series.refits_daily else problem.counts
    must_stand = is_whole or series.settings.given is not None or not len(known)
    if lender is None and not must_stand and not known[:, 0].any():
        return None
    counts = (problem.counts if is_whole else problem.counts[mapped]).sum(axis=0)
    user_fixed = series.settings.options.fixed.get("bias", {})
    if lender is not None:
        series = _with_biases_of(lender, series)

    def borrowed(days: int) -> Estimate | None:
        return lender and Estimate(lender.days[-1].parameters.on_days(problem.dates[:days]))

    def doubted(found: Any) -> Any:
        return _with_doubt_of(lender, found, user_fixed) if lender and found else found

    if series.refits_daily:
        estimates = zip(mapped, map(doubted, estimate_day_by_day(series, loaded)), strict=True)
        days = [
            filtered_day(series, loaded, day, each or borrowed(day + 1)) for day, each in estimates
        ]
        return WindowFit(days, counts, 0, lender is None)
    found = (not known.any() and borrowed(len(problem.days))) or estimate(series, problem, executor)
    found = doubted(found)
    posterior = series.settings.engine.posterior(problem, found, executor)
    days = day_fits(posterior, found.converged, not series.causal, mapped)
    return WindowFit(days, counts, len(found.trace), lender is None)


def warn_of_estimates(
    quantity: Quantity, dates: Array, days: Sequence[DayFit], iterations: int = 0
) -> None:
    """Of days that had no past, and of estimations that stopped short."""
    if blind := [date for date, day in zip(dates, days, strict=True) if day.parameters is None]:
        mean, sd = quantity.any_sea
        warn(
            f"There are no observations up to {blind[-1]}, so its filtered map is only "
            f"{mean:.3g} ± {quantity.error(sd, more=-2)}."
        )
    if count := sum(not day.converged for day in days):
        warn_unconverged(f"by iteration {iterations}" if iterations else f"on {count} of the days")


def warn_unconverged(when: str) -> None:
    warn(
        f"The estimation had not converged {when}; its last values are used, and "
        "--max-iterations allows more."
    )


def _with_doubt_of(lender: WindowFit, found: Estimate, user_fixed: Collection[str]) -> Estimate:
    """A borrowed bias is held while the rest is fitted, and is then as unsure as it was there."""
    parameters = found.parameters
    is_borrowed = (parameters.bias_variance == 0) & ~np.isin(
        parameters.instruments, list(user_fixed)
    )
    doubt = lender.days[-1].biases.covariance.diagonal()
    variance = np.where(is_borrowed, doubt, parameters.bias_variance)
    return found._replace(parameters=replace(parameters, bias_variance=variance), summaries=None)


def _with_biases_of(lender: WindowFit, series: SeriesPlan) -> SeriesPlan:
    """The series with the lender's biases held fixed, unless the user has fixed them."""
    names = series.names
    options = series.settings.options
    mean, covariance = lender.days[-1].biases
    # The lender may have measured a bias in its margins, where it counts no observations.
    is_measured = (lender.counts > 0) | (covariance.diagonal() < _MEASURED_BIAS_SD**2)
    held = {names[n]: float(mean[n]) for n in np.flatnonzero(is_measured) if n}
    biases_held = held | options.fixed.get("bias", {})
    options = replace(options, fixed={**options.fixed, "bias": biases_held})
    return replace(series, settings=replace(series.settings, options=options))
