"""A fitted model, and the products that it makes."""

import functools
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from dfgp._summary import card
from dfgp._types import PathName
from dfgp.data.areas import area_weights
from dfgp.data.grid import Grid
from dfgp.data.instrument import Instrument
from dfgp.engines.parameters import Parameters, rescaled
from dfgp.io.outlines import as_outline
from dfgp.io.points import read_points
from dfgp.io.write.maps import grid_dataset, mean_dataset
from dfgp.io.write.output import save_whole, stamp
from dfgp.parallel.libraries import one_thread
from dfgp.pipeline.fitted import Fitted
from dfgp.pipeline.mapping import made_by
from dfgp.pipeline.memory import check_draws_fit
from dfgp.pipeline.points import estimate_at
from dfgp.pipeline.settings import check_count, check_lead

_ESTIMATED = (
    *("noise_variance", "shared_error_variance", "day_night_difference", "bias"),
    *("fine_variance", "fine_dependence"),
    *("trend_mean", "trend_daily_variance", "trend_daily_correlation"),
    *("lasting_variance", "daily_variance", "memory_days", "memory_shape", "trend_coefficients"),
    *("basis_variance", "basis_correlation", "initial_covariance", "propagator", "innovation"),
)


class Fit:
    """Data and parameters together. `DFGP.fit` and `DFGP.resume` make one.

    Results are described here for SST. Another quantity has its own name in place of `sst`, as
    docs/quantities.md says.

    Parameters
    ----------
    fitted : Fitted
        The pipeline's own record of the fit.

    Examples
    --------
    >>> import dfgp
    >>> fit = dfgp.DFGP(region=(180, 190, -5, 5)).fit(dfgp.simulate().instruments)
    >>> fit.forecast(2)["lead_days"].values.tolist()
    [1, 2]
    >>> list(fit.mean((182, 186, -2, 2)))
    ['sst', 'sst_se', 'period_sst', 'period_sst_se']
    """

    def __init__(self, fitted: Fitted) -> None:
        self._fitted = fitted
        self._series = fitted.series
        self._estimate = fitted.estimate
        self._posterior = fitted.posterior
        self._quantity = fitted.series.quantity
        self._first = fitted.loaded.mapped.start

    @property
    def parameters(self) -> Parameters:
        """The estimated or given `Parameters`."""
        return self._estimate.parameters

    @property
    def grid(self) -> Grid:
        """The cells of the maps."""
        return self._series.grid

    @property
    def instruments(self) -> list[Instrument]:
        """The instruments that were fitted, in the order in which they were named."""
        return list(self._series.archive.instruments)

    @property
    def converged(self) -> bool:
        """Whether the estimation met its stopping rule."""
        return self._estimate.converged

    @cached_property
    def log_likelihood(self) -> float:
        """The exact log-likelihood of all the observations. The multiscale model has none."""
        count = self._posterior.problem.counts.sum()
        with one_thread():
            return self._posterior.log_likelihood() - float(count * np.log(self._quantity.scale))

    @property
    def trace(self) -> xr.Dataset:
        """The objective and the parameters at each iteration of the estimation."""
        steps = self._estimate.trace
        labels = self.parameters.to_xarray().coords
        trace = xr.Dataset(coords={"iteration": np.arange(len(steps))})
        for name, (dims, _) in (steps[0] if steps else {}).items():
            trace[name] = ("iteration", *dims), np.array([step[name][1] for step in steps])
        trace = rescaled(trace, self._quantity.scale)
        labelled = dict.fromkeys(["time", "instrument", *trace.dims])
        return trace.assign_coords({dim: labels[dim] for dim in labelled if dim in labels})

    def smooth(self, parts: bool = False, *, as_seen_by: str | None = None) -> xr.Dataset:
        """Map each day given all the days.

        Parameters
        ----------
        parts : bool
            Add the trend, basis and fine-scale terms of the estimate.
        as_seen_by : str, optional
            An instrument's name. The maps are then its own image with the gaps filled: the field,
            plus its bias and that day's shared error.

        Returns
        -------
        xarray.Dataset
            `sst` and `sst_se` on (time, lat, lon), with the other variables of docs/files.md.
        """
        return self._fitted.maps(True, parts, as_seen_by)

    def filter(self, parts: bool = False, *, as_seen_by: str | None = None) -> xr.Dataset:
        """Map each day given the days up to it, with this fit's parameters.

        Those parameters have seen every day. `DFGP.filter` keeps the future out of them too.

        Parameters
        ----------
        parts : bool
            As for `smooth`.
        as_seen_by : str, optional
            Likewise.

        Returns
        -------
        xarray.Dataset
            As `smooth` gives.
        """
        return self._fitted.maps(False, parts, as_seen_by)

    def forecast(self, days: int) -> xr.Dataset:
        """Map the days after the data. Covariates keep the values of the data's last day.

        Parameters
        ----------
        days : int
            From 1 to 10.

        Returns
        -------
        xarray.Dataset
            As `smooth` gives, with `lead_days` counting the days.
        """
        check_lead("days", days)
        return self._fitted.forecast(days)

    def at(self, points: object, *, filter: bool = False) -> pd.DataFrame:
        """Give the estimate in the cell and on the UTC day of each point.

        Parameters
        ----------
        points : pandas.DataFrame, path or Instrument
            With time, lon and lat. A file may be a table or an in-situ file.
        filter : bool
            Keep later days out, as `Fit.filter` does.

        Returns
        -------
        pandas.DataFrame
            The points in their order, with `sst`, `sst_se` and, if they had an SST, `observed`.
            Points on land, off the grid or outside the days get NaN.
        """
        predict = functools.partial(self._fitted.predict, not filter)
        table = read_points(points, quantity=self._quantity)
        labels = self._series.simulated, self._quantity
        return estimate_at(table, self.grid, self._fitted.dates, predict, *labels)

    def save_state(self, path: PathName) -> None:
        """Write what `DFGP.resume` needs to go on from the last day. Multiscale model only.

        Parameters
        ----------
        path : str or path
            A NetCDF file, which is written whole or not at all.
        """
        save_whole(self._fitted.state().to_dataset(), path)

    def sample(self, draws: int, seed: int = 0) -> xr.DataArray:
        """Draw whole fields given all the days, jointly over cells and days.

        Parameters
        ----------
        draws : int
            How many.
        seed : int
            The same seed gives the same draws.

        Returns
        -------
        xarray.DataArray
            On (draw, time, lat, lon).
        """
        check_count("draws", draws)
        check_count("seed", seed, least=0)
        check_draws_fit(draws, len(self._fitted.dates), self.grid)
        fields = self._fitted.draw_fields(draws, np.random.default_rng(seed))
        label = {"simulated": str(self._series.simulated).lower()}
        name, attrs = self._quantity.name, label | self._quantity.attrs
        dataset = grid_dataset(self.grid, self._fitted.dates, {name: fields}, attrs)
        return dataset[name].assign_attrs(label, seed=seed)

    def mean(self, region: Any, *, filter: bool = False) -> xr.Dataset:
        """Average over a region by area, with a standard error that counts every covariance.

        Parameters
        ----------
        region : object
            A (west, east, south, north) box, or a mask or weights on (lat, lon). Or a polygon: as
            (lon, lat) corners, a shapely geometry, WKT, or GeoJSON as an object, text or file.
        filter : bool
            Keep later days out.

        Returns
        -------
        xarray.Dataset
            `sst` and `sst_se` for each day and, unless filtered, `period_sst` and `period_sst_se`
            over all the days.
        """
        weights, name = area_weights(self.grid, as_outline(region))
        moments = self._fitted.average(weights, not filter)
        attrs = {
            **stamp("means", f"Regional mean {self._quantity.words}", self._series.simulated),
            **made_by(self._series, self.parameters),
            "mode": "filter" if filter else "smooth",
            "region": name,
            "cells": int(np.count_nonzero(weights)),
        }
        return mean_dataset(self._fitted.dates, *moments, attrs)

    def draw_prior(self, seed: int = 0, **values: Any) -> xr.Dataset:
        """Draw a simulated sea that these parameters could have made.

        Parameters
        ----------
        seed : int
            The same seed gives the same sea.
        **values
            Replace parameters for this draw. The multiscale model takes `lasting_variance`,
            `daily_variance` and `memory_days`, each one number or one for each component. The
            others take the names of `DFGP(fixed=...)`. An instrument's noise and bias are no part
            of the sea, so they are refused.

        Returns
        -------
        xarray.Dataset
            `sst` and its three terms, on (time, lat, lon).
        """
        check_count("seed", seed, least=0)
        quantity = self._quantity
        values = rescaled(values, 1 / quantity.scale)
        with one_thread():
            parts = self._posterior.draw_prior(np.random.default_rng(seed), values)
        parts = parts[:, self._first :] * quantity.scale
        fields = {quantity.name: quantity.from_fitted(parts.sum(axis=0))}
        fields |= dict(zip(quantity.part_names, parts, strict=True))
        attrs = stamp("truth", "A draw from the prior", simulated=True) | {"seed": seed}
        return grid_dataset(self.grid, self._fitted.dates, fields, attrs | quantity.attrs)

    def bootstrap(self, replicates: int = 50, seed: int = 0) -> xr.Dataset:
        """Find the parameters' standard errors, by a parametric bootstrap.

        Parameters
        ----------
        replicates : int
            Each draws new data from the fitted model at the same footprints, and costs a whole fit.
        seed : int
            Seeds those draws.

        Returns
        -------
        xarray.Dataset
            The standard errors, named as in `Parameters.to_xarray`.
        """
        check_count("replicates", replicates, least=2)
        estimates = self._fitted.bootstrap(replicates, seed)
        with one_thread():
            drawn = [(each.parameters.to_xarray(), each.converged) for each in estimates]
        names = [name for name in _ESTIMATED if name in drawn[0][0]]
        stacked = xr.concat([stored[names] for stored, _ in drawn], "replicate")
        errors = stacked.std("replicate", ddof=1)
        errors.attrs = {
            "replicates": replicates,
            "replicates_converged": sum(converged for _, converged in drawn),
            "seed": seed,
            "simulated": str(self._series.simulated).lower(),
        }
        return errors

    def _repr_html_(self) -> str:
        parameters = self.parameters
        dates = self._fitted.dates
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
        quantity = self._quantity

        def number(value: float, sign: str = "", more: int = 0) -> str:
            return quantity.number(value * quantity.scale, sign, more)

        errors = np.sqrt(biases.covariance.diagonal())
        white = np.median(parameters.noise_variance, axis=0)
        columns = {
            "Instrument": self._posterior.problem.instruments,
            "Observations": [f"{count:,}" for count in self._posterior.problem.counts.sum(axis=0)],
            quantity.heading("White noise"): [number(variance**0.5) for variance in white],
            quantity.heading("Bias"): [
                "reference",
                *(
                    f"{number(b, '+', 1)} ± {number(e, more=1)}"
                    for b, e in zip(biases.mean[1:], errors[1:], strict=True)
                ),
            ],
        }
        if budget := self._series.settings.engine.describe_errors(parameters):
            pairs = zip(budget.shared_sd, budget.sources, strict=True)
            columns[quantity.heading("Shared error")] = [
                f"{number(sd)} ({source})" for sd, source in pairs
            ]
        return card(f"Fit of the {parameters.model} model", facts, columns, self._series.simulated)

    def __repr__(self) -> str:
        problem = self._posterior.problem
        label = " simulated" if self._series.simulated else ""
        return (
            f"<Fit of the {self.parameters.model} model to {problem.counts.sum():,}{label} "
            f"observations: {len(self._fitted.dates)} days, {problem.grid.size:,} cells, "
            f"{len(self.parameters.basis)} basis functions"
            f"{'' if self.converged else ', not converged'}>"
        )
