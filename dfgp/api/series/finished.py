"""A series whose days are all mapped, as one result."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from dfgp._types import Array
from dfgp.api.fit import Fit
from dfgp.api.inputs import check_used, maps_record, warn_of_unused
from dfgp.api.method import warn_of_no_past
from dfgp.api.series.checkpoints import Checkpoints
from dfgp.api.series.series import Series
from dfgp.data.grid import to_map
from dfgp.estimation.options import Estimate, warn_unconverged
from dfgp.io.maps import grid_dataset, with_daily_bias, with_instruments, with_screened
from dfgp.io.streaming import Stream
from dfgp.linalg.cholesky import choose_solver


class Finished:
    def __init__(self, series: Series, done: Checkpoints) -> None:
        self.series, self.done = series, done
        self._fits = [done.load_fit(number) for number in range(len(series.seasons))]
        self._days = [day for fit in self._fits for day in fit.days]
        self._counts = np.vstack([fit.counts for fit in self._fits])
        self._simulated = any(each.simulated for each in series.archive.instruments)
        check_used(self._counts, series.archive.instruments, series.grid)
        warn_of_unused(self._counts, series.archive.instruments)
        if blind := [n for n, day in enumerate(self._days) if day.parameters is None]:
            warn_of_no_past(series.dates[blind[-1]])
        if unconverged := sum(not day.converged for day in self._days):
            at_once = len(self._fits) == 1 and not series.refits_daily
            warn_unconverged(self._fits[0].iterations if at_once else None, unconverged)

    @property
    def parameters(self) -> list[Any]:
        """Each season's, as of its last day."""
        found = filter(None, (fit.days[-1].parameters for fit in self._fits))
        return [replace(each, simulated=each.simulated or self._simulated) for each in found]

    @cached_property
    def last_fit(self) -> Fit:
        """The last season, from which a forecast or a filter can go on."""
        model, inputs = self.series.model, self.series.load(self.series.seasons[-1].held)
        estimate = Estimate(self.parameters[-1], self._days[-1].converged)
        return model._wrap(inputs, estimate, model._executor(inputs), self._source)

    def stream(self) -> Stream:
        series, instruments = self.series, self.series.archive.instruments
        made_by = series.model._made_by(self.parameters[-1], self._source, choose_solver()) | {
            "mode": "filter" if series.causal else "smooth",
            "converged": str(all(day.converged for day in self._days)).lower(),
        }
        attrs = maps_record(instruments, self._counts, self._simulated, made_by)
        rest = self._with_instruments(grid_dataset(series.grid, series.dates, {}, attrs))
        screened = [self.done.load_screened(day) for day in range(len(series.dates))]
        if len(screened[-1]):
            none = 0 * screened[-1]
            rest = with_screened(rest, np.array([day if len(day) else none for day in screened]))
        return Stream(rest, self._images())

    @property
    def _source(self) -> str:
        if self.series.given is not None:
            return "given"
        if self.series.causal:
            return "estimated from each day's past"
        return "estimated from all days" if len(self._fits) == 1 else "estimated by season"

    def _with_instruments(self, maps: xr.Dataset) -> xr.Dataset:
        """An instrument's bias is the mean of the seasons', by its observations in them."""
        names = tuple(each.name for each in self.series.archive.instruments)
        noise = [
            day.parameters.on_days(date[None]).noise_variance[0]
            if day.parameters
            else np.full(len(names), np.nan)
            for day, date in zip(self._days, self.series.dates, strict=True)
        ]
        biases = [fit.days[-1].biases for fit in self._fits]
        weights = np.array([fit.counts.sum(axis=0) for fit in self._fits]) + 1e-9
        weights /= weights.sum(axis=0)
        bias = (weights * [each.mean for each in biases]).sum(axis=0)
        error = (weights * np.sqrt([each.covariance.diagonal() for each in biases])).sum(axis=0)
        maps = with_instruments(maps, names, np.sqrt(noise), bias, error)
        if len(self._fits) == 1:
            return maps
        return with_daily_bias(maps, np.array([day.biases.mean for day in self._days]))

    def _images(self) -> Iterator[dict[str, Array]]:
        grid = self.series.grid
        for day in range(len(self._days)):
            sst, error, count, _ = self.done.load_map(day)
            yield {
                "sst": to_map(grid, sst),
                "sst_se": to_map(grid, error),
                "n_obs": to_map(grid, count, 0),
            }
