"""The multiscale model as an engine. The package's docstring describes the method."""

from typing import TYPE_CHECKING, Any

from dfgp.data.problem import Problem
from dfgp.engines.base import DayCost, Engine, Estimate, Options, Posterior
from dfgp.engines.multiscale.covariance import CONTEXT_DAYS
from dfgp.engines.multiscale.estimation import fit_across_gaps
from dfgp.engines.multiscale.parameters import MultiscaleParameters
from dfgp.engines.multiscale.posterior import MultiscalePosterior
from dfgp.engines.multiscale.screening import screen
from dfgp.parallel.executor import Executor

if TYPE_CHECKING:
    import xarray as xr

# A filter estimates again when its data have grown by this factor. No parameter is daily, so one
# more day moves them little, and estimating on each would cost more than all the maps.
_GROWTH = 1.2


class Multiscale(Engine):
    context_days = CONTEXT_DAYS
    keeps_state = True
    day_cost = DayCost(300, 0)

    def screen(self, problem: Problem, options: Options) -> Problem:
        return screen(problem) if options.screen else problem

    def estimate(
        self, problem: Problem, options: Options, executor: Executor, earlier: Any = None
    ) -> Estimate:
        return fit_across_gaps(problem, options, executor)

    def is_due(self, past: Problem, used: int) -> bool:
        counts = past.counts
        has_doubled = counts[-1] > counts[:-1].sum(axis=0)  # as when an instrument first appears
        return bool(counts.sum() >= _GROWTH * used or has_doubled.any())

    def load(self, dataset: "xr.Dataset") -> MultiscaleParameters:
        return MultiscaleParameters.load(dataset)

    def posterior(self, problem: Problem, estimate: Estimate, executor: Executor) -> Posterior:
        return MultiscalePosterior(problem, estimate.parameters, executor)
