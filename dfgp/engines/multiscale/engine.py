"""The multiscale model as an engine. The package's docstring describes the method."""

from typing import TYPE_CHECKING, Any

import numpy as np

from dfgp.data.problem import Problem
from dfgp.engines.base import DayCost, Engine, ErrorBudget, Estimate, Options, Posterior
from dfgp.engines.multiscale.covariance import CONTEXT_DAYS, LENGTHS
from dfgp.engines.multiscale.estimation import fit_across_gaps
from dfgp.engines.multiscale.parameters import SOURCES, MultiscaleParameters
from dfgp.engines.multiscale.posterior import MultiscalePosterior
from dfgp.engines.multiscale.screening import screen
from dfgp.errors import InputError
from dfgp.parallel.executor import Executor

if TYPE_CHECKING:
    import xarray as xr

# A filter estimates again when its data have grown by this factor. No parameter is daily, so one
# more day moves them little, and estimating on each would cost more than all the maps.
_GROWTH = 1.2


class Multiscale(Engine):
    context_days = CONTEXT_DAYS
    keeps_state = shares_errors = maps_one_day = True
    scales = tuple(LENGTHS.tolist())
    settings = (*Engine.settings, "dynamic_scales")
    day_cost = DayCost(300, 0)

    def screen(self, problem: Problem, options: Options) -> Problem:
        return screen(problem) if options.screen else problem

    def estimate(
        self, problem: Problem, options: Options, executor: Executor, earlier: Any = None
    ) -> Estimate:
        if (options.dynamic_scales or 0) > len(LENGTHS):
            raise InputError(
                f"dynamic_scales is {options.dynamic_scales}; the model has {len(LENGTHS)} "
                f"scales, so give 1 to {len(LENGTHS)}."
            )
        return fit_across_gaps(problem, options, executor)

    def is_due(self, past: Problem, used: int) -> bool:
        counts = past.counts
        has_doubled = counts[-1] > counts[:-1].sum(axis=0)  # as when an instrument first appears
        return bool(counts.sum() >= _GROWTH * used or has_doubled.any())

    def describe_errors(self, parameters: MultiscaleParameters) -> ErrorBudget:
        own = parameters.pass_errors
        sources = tuple(SOURCES[int(each)] for each in own.source)
        return ErrorBudget(np.sqrt(own.variance), sources, own.day_night)

    def load(self, dataset: "xr.Dataset") -> MultiscaleParameters:
        return MultiscaleParameters.load(dataset)

    def posterior(self, problem: Problem, estimate: Estimate, executor: Executor) -> Posterior:
        return MultiscalePosterior(problem, estimate.parameters, executor)
