"""What was fitted: the instruments, arranged on the cells, and a record of where they came from."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from os import PathLike
from typing import Any

import numpy as np
import xarray as xr

from dfgp._types import Array, PathName
from dfgp.api.memory import choose_grid_that_fits
from dfgp.data.grid import Grid
from dfgp.data.instrument import Instrument, all_days
from dfgp.data.region import ORDER_HINT, Region
from dfgp.errors import InputError, warn
from dfgp.io.covariates import Covariates, covariate_files, covariates_on_cells
from dfgp.io.instruments import as_instruments
from dfgp.io.limits import MAX_DAYS
from dfgp.io.maps import grid_dataset
from dfgp.io.output import stamp
from dfgp.io.sources import as_list, find_files, own_product
from dfgp.io.units import check_agreement
from dfgp.model.problem import Problem, arrange
from dfgp.model.trend import latitude_covariates


@dataclass(frozen=True, eq=False)
class Inputs:
    instruments: list[Instrument]
    problem: Problem
    first: int = 0  #: the days before this one inform the results, and are no part of them
    simulated_past: bool = False

    @property
    def simulated(self) -> bool:
        return self.simulated_past or any(each.simulated for each in self.instruments)

    @property
    def dates(self) -> Array:
        """The days of the results."""
        return self.problem.dates[self.first :]

    def extended(self, days: int) -> "Inputs":
        """With empty days at the end, which keep the last day's covariates."""
        empty = self.problem.days[-1].select(np.arange(0))
        more = (
            replace(empty, date=empty.date + lead) for lead in np.arange(days, dtype="m8[D]") + 1
        )
        return replace(self, problem=replace(self.problem, days=(*self.problem.days, *more)))

    def dataset(self, fields: Mapping[str, Array], made_by: Mapping[str, Any]) -> xr.Dataset:
        """Fields on the cells, with the observation counts and the record of how they were made."""
        problem = self.problem
        counts = [
            np.bincount(d.footprints.indices, minlength=problem.grid.size)
            for d in problem.days[self.first :]
        ]
        attrs = maps_record(self.instruments, problem.counts, self.simulated, made_by)
        fields = {**fields, "n_obs": np.array(counts, np.int32)}
        return grid_dataset(problem.grid, self.dates, fields, attrs)


def maps_record(
    instruments: Sequence[Instrument], counts: Array, simulated: bool, made_by: Mapping[str, Any]
) -> dict[str, Any]:
    """A result's global attributes. `counts` are of the observations, (day, instrument)."""
    sources = [
        {"instrument": each.name, "files": each.sources, "observations": int(count)}
        for each, count in zip(instruments, counts.sum(axis=0), strict=True)
    ]
    title = "Gap-free sea surface temperature"
    return {**stamp("maps", title, simulated), **made_by, "inputs": json.dumps(sources)}


def prepare(
    sources: object,
    grid: Grid | None,
    region: Sequence[float] | None,
    resolution: float | None,
    covariates: Covariates | None,
    model: str = "default",
) -> Inputs:
    instruments = as_instruments(sources, region)
    check_agreement(instruments)
    check_span(instruments)
    grid = choose_grid_that_fits(instruments, grid, region, resolution, model)
    problem = lay_out(instruments, grid, covariates)
    check_used(problem.counts, instruments, grid)
    warn_of_unused(problem.counts, instruments)
    return Inputs(instruments, problem)


def check_used(counts: Array, instruments: Sequence[Instrument], grid: Grid) -> None:
    if not counts.any():
        seen = np.hstack([(each.observations.lon, each.observations.lat) for each in instruments])
        covered = f", and the input covers {Region.around(*seen)}" if seen.size else ""
        raise InputError(
            f"No observations fall on sea cells in {grid.region}{covered}; "
            f"choose a --bbox with data ({ORDER_HINT})."
        )


def warn_of_unused(counts: Array, instruments: Sequence[Instrument]) -> None:
    for instrument, used in zip(instruments, counts.sum(axis=0), strict=True):
        if not used:
            warn(f"{instrument.name} has no observations on the sea cells, so it adds nothing.")


def input_files(sources: object, covariates: Covariates | None, *others: object) -> list[PathName]:
    """The files that a run reads, which no output may replace."""
    files = find_files(each for each in as_list(sources) if isinstance(each, str | PathLike))
    # A glob may match the last run's result, which is not read and so may be replaced.
    return [
        *(file for file in files if not own_product(file)),
        *covariate_files(covariates),
        *(each for each in others if isinstance(each, str | PathLike)),
    ]


def check_span(instruments: Sequence[Instrument]) -> None:
    days = all_days(instruments)
    if len(days) > MAX_DAYS:
        raise InputError(
            f"The inputs run from {days[0]} to {days[-1]}, over the limit of {MAX_DAYS:,} days; "
            "check their dates."
        )


def lay_out(
    instruments: Sequence[Instrument], grid: Grid, covariates: Covariates | None
) -> Problem:
    """The observations and the covariates of each day, on the cells."""
    days, columns = all_days(instruments), {"constant": np.ones((1, grid.size))}
    if covariates is None:
        columns |= {name: values[None] for name, values in latitude_covariates(grid).items()}
    else:
        columns |= covariates_on_cells(covariates, grid, days)
    # Covariates that never change are one array, shared by all the days.
    matrices = np.stack(np.broadcast_arrays(*columns.values()), axis=-1)
    matrices = np.broadcast_to(matrices, (len(days), *matrices.shape[1:]))
    return arrange(instruments, grid, tuple(columns), matrices)
