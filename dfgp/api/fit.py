"""A fitted model, and the maps that it makes."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from dfgp.api.inputs import Inputs
from dfgp.api.method import Wanted
from dfgp.api.results import DayResult, assemble_maps
from dfgp.api.settings import check_count
from dfgp.data.grid import Grid
from dfgp.data.instrument import Instrument
from dfgp.estimation.bootstrap import replicate_estimates
from dfgp.estimation.options import Estimate, Options
from dfgp.inference.posterior import Posterior
from dfgp.linalg.executor import Executor, one_thread
from dfgp.model.parameters import Parameters

_ESTIMATED = (
    *("noise_variance", "bias", "fine_variance", "fine_dependence"),
    *("trend_mean", "trend_daily_variance", "trend_daily_correlation"),
    *("basis_variance", "basis_correlation", "initial_covariance", "propagator", "innovation"),
)


class Fit:
    """Data and parameters together. Made by `DFGP.fit`."""

    def __init__(
        self,
        inputs: Inputs,
        estimate: Estimate,
        options: Options,
        executor: Executor,
        made_by: Mapping[str, Any],
    ) -> None:
        self._inputs, self._estimate, self._made_by = inputs, estimate, made_by
        self._options = options
        self._posterior = Posterior(
            inputs.problem, estimate.parameters, executor, estimate.summaries
        )

    @property
    def parameters(self) -> Parameters:
        return self._posterior.parameters

    @property
    def grid(self) -> Grid:
        return self._inputs.problem.grid

    @property
    def instruments(self) -> list[Instrument]:
        return list(self._inputs.instruments)

    @property
    def converged(self) -> bool:
        """Whether the estimation met its stopping rule."""
        return self._estimate.converged

    @property
    def log_likelihood(self) -> float:
        """The exact log-likelihood of all the observations."""
        with one_thread():
            return self._posterior.log_likelihood

    @property
    def trace(self) -> xr.Dataset:
        """The log-likelihood and the parameters at each iteration of the estimation."""
        steps, parameters = self._estimate.trace, self.parameters
        trace = xr.Dataset(
            coords={
                "iteration": np.arange(len(steps)),
                "time": parameters.days,
                "instrument": list(parameters.instruments),
            }
        )
        for name, (dims, _) in (steps[0] if steps else {}).items():
            trace[name] = ("iteration", *dims), np.array([step[name][1] for step in steps])
        return trace

    def smooth(self, parts: bool = False) -> xr.Dataset:
        """Each day's map given all the days. `parts` adds the trend, basis and fine-scale terms."""
        return self._maps(True, parts)

    def filter(self, parts: bool = False) -> xr.Dataset:
        """Each day's map given the days up to it, with this fit's parameters.

        Those parameters have seen every day. `DFGP.filter` keeps the future out of them too.
        """
        return self._maps(False, parts)

    def sample(self, draws: int, seed: int = 0) -> xr.DataArray:
        """Joint draws of the whole field given all the days, on (draw, time, lat, lon)."""
        check_count("draws", draws)
        with one_thread():
            fields = self._posterior.draw_fields(draws, np.random.default_rng(seed))
        dataset = self._inputs.dataset({"sst": fields}, {})
        return dataset["sst"].assign_attrs(seed=seed, simulated=dataset.attrs["simulated"])

    def bootstrap(self, replicates: int = 50, seed: int = 0) -> xr.Dataset:
        """Standard errors of the parameters, named as in `parameters.to_xarray()`.

        Each replicate draws new data from the fitted model, at the same footprints, and costs a
        whole fit.
        """
        check_count("replicates", replicates, least=2)
        posterior = self._posterior
        estimates = replicate_estimates(
            posterior.problem, self.parameters, self._options, posterior.executor, replicates, seed
        )
        with one_thread():
            drawn = [(each.parameters.to_xarray(), each.converged) for each in estimates]
        names = [name for name in _ESTIMATED if name in drawn[0][0]]
        errors = xr.concat([stored[names] for stored, _ in drawn], "replicate").std(
            "replicate", ddof=1
        )
        errors.attrs = {
            "replicates": replicates,
            "replicates_converged": sum(converged for _, converged in drawn),
            "seed": seed,
            "simulated": str(self._inputs.simulated).lower(),
        }
        return errors

    def _maps(self, smooth: bool, parts: bool) -> xr.Dataset:
        days = self._days(smooth, dict.fromkeys(range(len(self.parameters.days))), parts)
        return assemble_maps(self._inputs, days, not smooth, self._made_by)

    def _days(self, smooth: bool, wanted: Wanted, parts: bool = False) -> list[DayResult]:
        with one_thread():
            fields, biases = self._posterior.expand(smooth, wanted, parts), self._posterior.biases()
        return [
            DayResult(field, self.parameters.noise_variance[day], biases, self.converged)
            for day, field in zip(wanted, fields, strict=True)
        ]

    def __repr__(self) -> str:
        problem = self._inputs.problem
        label = " simulated" if self._inputs.simulated else ""
        return (
            f"<Fit of the {self.parameters.model} model to {problem.counts.sum():,}{label} "
            f"observations: {len(problem.days)} days, {problem.grid.size:,} cells, "
            f"{len(self.parameters.basis)} basis functions"
            f"{'' if self.converged else ', not converged'}>"
        )
