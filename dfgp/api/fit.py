"""A fitted model, and the maps that it makes."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from dfgp._summary import card
from dfgp._types import PathName
from dfgp.api.inputs import Inputs
from dfgp.api.memory import check_draws_fit
from dfgp.api.method import Wanted
from dfgp.api.points import estimate_at
from dfgp.api.results import PARTS, DayResult, assemble_maps
from dfgp.api.settings import check_count, check_lead
from dfgp.data.areas import area_weights
from dfgp.data.grid import Grid
from dfgp.data.instrument import Instrument
from dfgp.errors import InputError
from dfgp.estimation.bootstrap import replicate_estimates
from dfgp.estimation.multiscale.start import with_values
from dfgp.estimation.options import Estimate, Options
from dfgp.estimation.overrides import override
from dfgp.inference.expand import Expansion
from dfgp.inference.patches.posterior import PatchPosterior
from dfgp.inference.posterior import Posterior
from dfgp.inference.screening import screen
from dfgp.io.maps import grid_dataset, mean_dataset, with_leads
from dfgp.io.output import save, stamp
from dfgp.io.points import read_points
from dfgp.linalg.executor import Executor, one_thread
from dfgp.model.multiscale import MultiscaleParameters
from dfgp.model.parameters import Parameters
from dfgp.model.spectrum import COMPONENT_NAMES
from dfgp.model.state import State, check_has_state

_ESTIMATED = (
    *("noise_variance", "bias", "fine_variance", "fine_dependence"),
    *("trend_mean", "trend_daily_variance", "trend_daily_correlation"),
    *("lasting_variance", "daily_variance", "memory_days", "memory_shape", "trend_coefficients"),
    *("basis_variance", "basis_correlation", "initial_covariance", "propagator", "innovation"),
)


class Fit:
    """Data and parameters together. Made by `DFGP.fit` and `DFGP.resume`."""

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
        self._posterior: Posterior | PatchPosterior
        problem, self._screened = inputs.problem, None
        if isinstance(estimate.parameters, MultiscaleParameters):
            if options.screen:
                problem, self._screened = screen(problem)
            self._posterior = PatchPosterior(problem, estimate.parameters, executor)
        else:
            self._posterior = Posterior(problem, estimate.parameters, executor, estimate.summaries)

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
        """The exact log-likelihood of all the observations. The multiscale model has none."""
        with one_thread():
            return self._posterior.log_likelihood

    @property
    def trace(self) -> xr.Dataset:
        """The objective and the parameters at each iteration of the estimation."""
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
        return (
            trace.assign_coords(component=list(COMPONENT_NAMES))
            if "component" in trace.dims
            else trace
        )

    def smooth(self, parts: bool = False) -> xr.Dataset:
        """Each day's map given all the days. `parts` adds the trend, basis and fine-scale terms."""
        return self._maps(True, parts)

    def filter(self, parts: bool = False) -> xr.Dataset:
        """Each day's map given the days up to it, with this fit's parameters.

        Those parameters have seen every day. `DFGP.filter` keeps the future out of them too.
        """
        return self._maps(False, parts)

    def forecast(self, days: int) -> xr.Dataset:
        """Maps of the 1 to 10 days after the data, with `lead_days` counting them.

        Covariates keep the values of the data's last day.
        """
        check_lead("days", days)
        maps = self._extended(days, first=len(self._inputs.problem.days)).filter()
        return with_leads(maps, np.arange(days) + 1).assign_attrs(mode="forecast")

    def at(self, points: object, *, filter: bool = False) -> pd.DataFrame:
        """`sst` and `sst_se` in the cell and on the UTC day of each point, in the order given.

        `points` is a `DataFrame` with time, lon and lat, a table or in-situ file, or an
        `Instrument`. Its SST, if it has one, comes back as `observed`. Points on land, off the
        grid or outside the days get NaN. `filter` keeps later days out, as `Fit.filter` does.
        """
        inputs = self._inputs

        def expand(wanted: Wanted) -> list[Expansion]:
            with one_thread():
                days = {inputs.first + day: targets for day, targets in wanted.items()}
                return self._posterior.expand(not filter, days)

        return estimate_at(read_points(points), self.grid, inputs.dates, expand, inputs.simulated)

    def save_state(self, path: PathName) -> None:
        """Write what `DFGP.resume` needs to go on from the last day. Multiscale model only."""
        save(self._state().to_dataset(), path)

    def sample(self, draws: int, seed: int = 0) -> xr.DataArray:
        """Joint draws of the whole field given all the days, on (draw, time, lat, lon)."""
        check_count("draws", draws)
        check_count("seed", seed, least=0)
        check_draws_fit(draws, len(self._inputs.dates), self.grid)
        with one_thread():
            fields = self._posterior.draw_fields(
                draws, np.random.default_rng(seed), self._inputs.first
            )
        dataset = self._inputs.dataset({"sst": fields}, {})
        return dataset["sst"].assign_attrs(seed=seed, simulated=dataset.attrs["simulated"])

    def mean(self, region: Any, *, filter: bool = False) -> xr.Dataset:
        """The mean over a region by area, with a standard error that counts every covariance.

        `region` is a (west, east, south, north) box, a polygon of (lon, lat) corners, or a mask
        or weights on (lat, lon). The result has `sst` and `sst_se` for each day and, unless
        `filter` keeps later days out, `period_sst` and `period_sst_se` over all the days.
        """
        weights, name = area_weights(self.grid, region)
        with one_thread():
            moments = self._posterior.average(weights, not filter, self._inputs.first)
        attrs = {
            **stamp("means", "Regional mean sea surface temperature", self._inputs.simulated),
            **self._made_by,
            "mode": "filter" if filter else "smooth",
            "region": name,
            "cells": int(np.count_nonzero(weights)),
        }
        return mean_dataset(self._inputs.dates, *moments, attrs)

    def draw_prior(self, seed: int = 0, **values: Any) -> xr.Dataset:
        """A simulated sea that these parameters could have made, with its three terms.

        `values` replace parameters for this draw, by the names that `DFGP(fixed=...)` takes.
        """
        check_count("seed", seed, least=0)
        posterior = self._posterior
        if isinstance(posterior, PatchPosterior):
            with_values(posterior.parameters, values, hold=True)  # none of which shapes the sea
        else:
            changed = override(posterior.parameters, values, hold=True)
            posterior = Posterior(posterior.problem, changed, posterior.executor)
        with one_thread():
            parts = posterior.prior_parts(np.random.default_rng(seed))[:, self._inputs.first :]
        fields = {"sst": parts.sum(axis=0), **dict(zip(PARTS, parts, strict=True))}
        attrs = stamp("truth", "A draw from the prior", simulated=True) | {"seed": seed}
        return grid_dataset(self.grid, self._inputs.dates, fields, attrs)

    def bootstrap(self, replicates: int = 50, seed: int = 0) -> xr.Dataset:
        """Standard errors of the parameters, named as in `parameters.to_xarray()`.

        Each replicate draws new data from the fitted model, at the same footprints, and costs a
        whole fit.
        """
        check_count("replicates", replicates, least=2)
        if self._inputs.first:
            raise InputError("A resumed fit estimated nothing; bootstrap the fit that it began as.")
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

    def _extended(self, days: int, first: int) -> "Fit":
        """The same fit with empty days at the end, and results from the day numbered `first`."""
        inputs = replace(self._inputs.extended(days), first=first)
        parameters = self._estimate.parameters.on_days(inputs.problem.dates)
        estimate = Estimate(parameters, converged=self.converged)
        return Fit(inputs, estimate, self._options, self._posterior.executor, self._made_by)

    def _state(self) -> State:
        parameters = self.parameters
        check_has_state(parameters.model)
        assert isinstance(parameters, MultiscaleParameters)
        return State.after(self._inputs.problem, parameters, self._options.screen)

    def _maps(self, smooth: bool, parts: bool) -> xr.Dataset:
        wanted = range(self._inputs.first, len(self._inputs.problem.days))
        days = self._days(smooth, dict.fromkeys(wanted), parts)
        return assemble_maps(self._inputs, days, not smooth, self._made_by)

    def _days(self, smooth: bool, wanted: Wanted, parts: bool = False) -> list[DayResult]:
        with one_thread():
            fields, biases = self._posterior.expand(smooth, wanted, parts), self._posterior.biases()
        screened = self._screened
        return [
            DayResult(
                field,
                self.parameters.noise_variance[day],
                biases,
                self.converged,
                screened=None if screened is None else screened[day],
            )
            for day, field in zip(wanted, fields, strict=True)
        ]

    def _repr_html_(self) -> str:
        problem, parameters, dates = self._inputs.problem, self.parameters, self._inputs.dates
        with one_thread():
            biases = self._posterior.biases()
        steps = len(self._estimate.trace)
        outcome = "converged after" if self.converged else "not converged after"
        facts = {
            "Days": f"{len(dates)}, from {dates[0]} to {dates[-1]}",
            "Cells": f"{self.grid.size:,} of sea in {self.grid.region}",
            "Basis": f"{len(parameters.basis)} functions",
            "Estimation": f"{outcome} {steps} iterations" if steps else "parameters given",
        }
        errors = np.sqrt(biases.covariance.diagonal())
        columns = {
            "Instrument": problem.instruments,
            "Observations": [f"{count:,}" for count in problem.counts.sum(axis=0)],
            "Noise, °C": [f"{v**0.5:.2f}" for v in np.median(parameters.noise_variance, axis=0)],
            "Bias, °C": [
                "reference",
                *(f"{b:+.3f} ± {e:.3f}" for b, e in zip(biases.mean[1:], errors[1:], strict=True)),
            ],
        }
        return card(f"Fit of the {parameters.model} model", facts, columns, self._inputs.simulated)

    def __repr__(self) -> str:
        problem = self._inputs.problem
        label = " simulated" if self._inputs.simulated else ""
        return (
            f"<Fit of the {self.parameters.model} model to {problem.counts.sum():,}{label} "
            f"observations: {len(self._inputs.dates)} days, {problem.grid.size:,} cells, "
            f"{len(self.parameters.basis)} basis functions"
            f"{'' if self.converged else ', not converged'}>"
        )
