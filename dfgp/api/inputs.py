"""What was fitted: the instruments, arranged on the cells, and a record of where they came from."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from dfgp._types import Array
from dfgp.api.memory import choose_grid_that_fits
from dfgp.data.grid import Grid
from dfgp.data.instrument import Instrument, all_days
from dfgp.data.region import ORDER_HINT, Region
from dfgp.errors import InputError, warn
from dfgp.io.covariates import Covariates, covariate_on_cells
from dfgp.io.instruments import as_instruments
from dfgp.io.limits import MAX_DAYS
from dfgp.io.maps import grid_dataset
from dfgp.io.output import stamp
from dfgp.io.units import check_agreement
from dfgp.model.problem import Problem, arrange
from dfgp.model.trend import latitude_covariates


@dataclass(frozen=True, eq=False)
class Inputs:
    instruments: list[Instrument]
    problem: Problem

    @property
    def simulated(self) -> bool:
        return any(instrument.simulated for instrument in self.instruments)

    def dataset(self, fields: Mapping[str, Array], made_by: Mapping[str, Any]) -> xr.Dataset:
        """Fields on the cells, with the observation counts and the record of how they were made."""
        problem = self.problem
        counts = [
            np.bincount(d.footprints.indices, minlength=problem.grid.size) for d in problem.days
        ]
        sources = [
            {"instrument": each.name, "files": each.sources, "observations": int(count)}
            for each, count in zip(self.instruments, problem.counts.sum(axis=0), strict=True)
        ]
        attrs = {
            **stamp("maps", "Gap-free sea surface temperature", self.simulated),
            **made_by,
            "inputs": json.dumps(sources),
        }
        fields = {**fields, "n_obs": np.array(counts, np.int32)}
        return grid_dataset(problem.grid, problem.dates, fields, attrs)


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
    days = all_days(instruments)
    if len(days) > MAX_DAYS:
        raise InputError(
            f"The inputs run from {days[0]} to {days[-1]}, over the limit of {MAX_DAYS:,} days; "
            "check their dates."
        )
    grid = choose_grid_that_fits(instruments, grid, region, resolution, model)

    columns = {"constant": np.ones((1, grid.size))}
    if covariates is None:
        columns |= {name: values[None] for name, values in latitude_covariates(grid).items()}
    else:
        columns |= {
            str(n): covariate_on_cells(str(n), c, grid, days) for n, c in covariates.items()
        }
    # Covariates that never change are one array, shared by all the days.
    matrices = np.stack(np.broadcast_arrays(*columns.values()), axis=-1)
    matrices = np.broadcast_to(matrices, (len(days), *matrices.shape[1:]))
    problem = arrange(instruments, grid, tuple(columns), matrices)

    used = problem.counts.sum(axis=0)
    if not used.any():
        seen = np.hstack([(each.observations.lon, each.observations.lat) for each in instruments])
        covered = f", and the input covers {Region.around(*seen)}" if seen.size else ""
        raise InputError(
            f"No observations fall on sea cells in {grid.region}{covered}; "
            f"choose a --bbox with data ({ORDER_HINT})."
        )
    for instrument in np.array(problem.instruments)[used == 0]:
        warn(f"{instrument} has no observations on the sea cells, so it adds nothing.")
    return Inputs(instruments, problem)
