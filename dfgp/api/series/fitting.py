"""The first step for a season: all that its days need, besides their data, to be mapped."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from dfgp._types import Array
from dfgp.api.series.seasons import Season
from dfgp.api.series.series import Series
from dfgp.estimation.models import estimate_day_by_day, resolve_model
from dfgp.estimation.options import Estimate
from dfgp.inference.kalman import Gaussian
from dfgp.inference.posterior import Posterior
from dfgp.linalg.executor import Executor
from dfgp.model.parameters import KalmanParameters
from dfgp.model.problem import Problem


class DayFit(NamedTuple):
    parameters: Any  #: None on the days of a filter before its first observation
    coefficients: Gaussian | None  #: in the models that have them
    biases: Gaussian
    converged: bool


class SeasonFit(NamedTuple):
    days: list[DayFit]
    counts: Array  #: of the observations, (own day, instrument)
    iterations: int
    stands_alone: bool  #: whether it took nothing from another season


def fit_season(
    series: Series, season: Season, lender: SeasonFit | None, problem: Problem, executor: Executor
) -> SeasonFit | None:
    """None if the season lacks the reference instrument, and so has to wait for a lender.

    The lender then gives the biases, which its own data could not tell from the sea; or all the
    parameters, where it has no data.
    """
    own = range(season.own.start - season.held.start, season.own.stop - season.held.start)
    known = problem.counts[: own.start] if series.refits_daily else problem.counts
    must_stand = len(series.seasons) == 1 or series.given is not None or not len(known)
    if lender is None and not must_stand and not known[:, 0].any():
        return None
    model, lent = series.model, None
    if lender is not None:
        last, seen = lender.days[-1], lender.counts.sum(axis=0)
        biases = zip(problem.instruments, last.biases.mean.tolist(), seen, strict=True)
        held = {name: bias for name, bias, count in list(biases)[1:] if count}
        model = replace(model, fixed={**model.fixed, "bias": held | model.fixed.get("bias", {})})
        lent = last.parameters

    def borrowed(days: Problem) -> Estimate | None:
        return lent and Estimate(lent.on_days(days.dates), converged=True)

    def day_by_day() -> Iterator[DayFit]:
        quiet, name = replace(executor, progress=False), resolve_model(model.model)
        estimates = estimate_day_by_day(
            problem, model.basis(problem.grid), name, model._options, quiet, own.start
        )
        with executor.track("Filtering", len(own)) as advance:
            for day, estimate in zip(own, estimates, strict=True):
                past = problem.until(day + 1)
                yield _day_fits(past, estimate or borrowed(past), False, quiet)[-1]
                advance()

    if series.refits_daily:
        return SeasonFit(list(day_by_day()), problem.counts[own], 0, lender is None)
    if known.any() or series.given is not None:
        found: Estimate | None = model._estimate(problem, executor, series.given)
    else:
        found = borrowed(problem)
    days = _day_fits(problem, found, not series.causal, executor)[own.start : own.stop]
    return SeasonFit(days, problem.counts[own], len(found.trace) if found else 0, lender is None)


def _day_fits(
    problem: Problem, estimate: Estimate | None, smooth: bool, executor: Executor
) -> list[DayFit]:
    days, count = problem.counts.shape
    if estimate is None:
        return [
            DayFit(None, None, Gaussian(np.zeros(count), np.zeros((count, count))), True)
        ] * days
    parameters, converged = estimate.parameters, estimate.converged
    if not isinstance(parameters, KalmanParameters):
        biases = Gaussian(parameters.bias, np.diag(parameters.bias_variance))
        return [DayFit(parameters, None, biases, converged)] * days
    posterior = Posterior(problem, parameters, executor, estimate.summaries)
    biases = posterior.biases()
    return [DayFit(parameters, each, biases, converged) for each in posterior.coefficients(smooth)]
