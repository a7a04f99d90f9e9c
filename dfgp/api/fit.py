"""A fitted model, and the maps that it makes."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from dfgp._types import Array
from dfgp.api.inputs import Inputs
from dfgp.api.settings import check_count
from dfgp.data.grid import Grid
from dfgp.estimation.options import Estimate
from dfgp.inference.expand import Expansion
from dfgp.inference.kalman import Gaussian
from dfgp.inference.posterior import Posterior
from dfgp.io.maps import with_instruments
from dfgp.linalg.executor import Executor, one_thread
from dfgp.model.parameters import Parameters


class Fit:
    """Data and parameters together. Made by `DFGP.fit`."""

    def __init__(
        self, inputs: Inputs, estimate: Estimate, executor: Executor, made_by: Mapping[str, Any]
    ) -> None:
        self._inputs, self._estimate, self._made_by = inputs, estimate, made_by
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

    def _maps(self, smooth: bool, parts: bool) -> xr.Dataset:
        posterior = self._posterior
        with one_thread():
            days = posterior.expand(smooth, dict.fromkeys(range(len(posterior.models))), parts)
            biases = posterior.biases()
        made_by = {**self._made_by, "mode": "smooth" if smooth else "filter"}
        return assemble_maps(self._inputs, days, self.parameters.noise_variance, biases, made_by)

    def __repr__(self) -> str:
        problem = self._inputs.problem
        label = " simulated" if self._inputs.simulated else ""
        return (
            f"<Fit of the {self.parameters.model} model to {problem.counts.sum():,}{label} "
            f"observations: {len(problem.days)} days, {problem.grid.size:,} cells, "
            f"{len(self.parameters.basis)} basis functions"
            f"{'' if self.converged else ', not converged'}>"
        )


def assemble_maps(
    inputs: Inputs,
    days: list[Expansion],
    noise_variance: Array,
    biases: Gaussian,
    made_by: Mapping[str, Any],
) -> xr.Dataset:
    fields = {
        "sst": np.array([day.mean for day in days]),
        "sst_se": np.sqrt([day.variance for day in days]),
    }
    if days[0].parts is not None:
        terms = np.array([day.parts for day in days]).swapaxes(0, 1)
        fields |= dict(zip(("sst_trend", "sst_basis", "sst_fine"), terms, strict=True))
    return with_instruments(
        inputs.dataset(fields, made_by),
        inputs.problem.instruments,
        np.sqrt(noise_variance),
        biases.mean,
        np.sqrt(biases.covariance.diagonal()),
    )
