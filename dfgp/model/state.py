"""A filter's state: all that the multiscale model needs of the past to map later days."""

from dataclasses import dataclass, replace

import numpy as np
import xarray as xr
from scipy import sparse

from dfgp._types import Array, PathName
from dfgp.data.grid import Grid
from dfgp.errors import InputError
from dfgp.io.netcdf import open_netcdf
from dfgp.io.output import check_stamp, stamp
from dfgp.model import storage
from dfgp.model.multiscale import MultiscaleParameters
from dfgp.model.problem import Day, Problem
from dfgp.model.spectrum import WINDOW_DAYS

_PACKED = {"zlib": True, "complevel": 1, "shuffle": True}
_LAYOUT = {
    "lon": (("lon",), "cell centres, in degrees east"),
    "lat": (("lat",), "cell centres, in degrees north"),
    "lon_edges": (("lon_edge",), "cell boundaries, in degrees east"),
    "lat_edges": (("lat_edge",), "cell boundaries, in degrees north"),
    "sea": (("lat", "lon"), "1 for the cells that are mapped"),
    "covariates": (("covariate_day", "cell", "covariate"), "by day, or once if they never change"),
    "observation_count": (("time", "instrument"), "observations follow in this order"),
    "observed": (("observation",), "before screening, in °C"),
    "weight": (("observation",), "the factor v in the noise variance"),
    "footprint_size": (("observation",), "sea cells under the observation"),
    "footprint_cell": (("overlap",), "those cells, counted along the rows of the mask"),
    "footprint_share": (("overlap",), "their shares of the observation"),
}


@dataclass(frozen=True, eq=False)
class State:
    parameters: MultiscaleParameters
    past: Problem  #: before screening
    screen: bool

    @classmethod
    def after(cls, problem: Problem, parameters: MultiscaleParameters, screen: bool) -> "State":
        past = replace(problem, days=problem.days[-WINDOW_DAYS:])
        return cls(parameters.on_days(past.dates), past, screen)

    def to_dataset(self) -> xr.Dataset:
        grid, days = self.past.grid, self.past.days
        steady = all(np.array_equal(day.covariates, days[0].covariates) for day in days)
        arrays = {
            **{name: getattr(grid, name) for name in ("lon", "lat", "lon_edges", "lat_edges")},
            "sea": grid.sea.astype(np.int8),
            "covariates": np.array([day.covariates for day in (days[:1] if steady else days)]),
            "observation_count": self.past.counts,
            "observed": np.concatenate([day.values for day in days]),
            "weight": np.concatenate([day.weights for day in days]),
            "footprint_size": np.concatenate([np.diff(day.footprints.indptr) for day in days]),
            "footprint_cell": np.concatenate([day.footprints.indices for day in days]),
            "footprint_share": np.concatenate([day.footprints.data for day in days]),
        }
        dataset = storage.to_dataset(self.parameters).assign(
            {
                name: xr.Variable(dims, arrays[name], {"long_name": meaning}, _PACKED)
                for name, (dims, meaning) in _LAYOUT.items()
            }
        )
        return dataset.assign_attrs(
            stamp("state", "State of a dfgp filter", self.parameters.simulated),
            screen=str(self.screen).lower(),
        )


def check_has_state(model: str) -> None:
    if model not in ("default", "multiscale"):
        raise InputError(
            f"Only the multiscale model keeps a filter state, not {model}; use the default model."
        )


def load_state(path: PathName) -> State:
    with open_netcdf(path) as opened:
        check_stamp(opened, "state", path, "give a file that --save-state wrote")
        dataset = opened.load()
    try:
        parameters = storage.from_dataset(dataset)
        if not isinstance(parameters, MultiscaleParameters):
            raise ValueError("its parameters are not of the multiscale model")
        screen = {"true": True, "false": False}[dataset.attrs["screen"]]
        return State(parameters, _read_past(dataset, parameters), screen)
    except (KeyError, IndexError, TypeError, ValueError) as error:
        raise InputError(
            f"The state in {path} is damaged ({error}); write it again with --save-state."
        ) from None


def _read_past(dataset: xr.Dataset, parameters: MultiscaleParameters) -> Problem:
    own = {name: dataset[name].transpose(*dims).values for name, (dims, _) in _LAYOUT.items()}
    for name, values in own.items():
        if not np.isfinite(values).all():
            raise ValueError(f"{name} has missing values")
    edges = {name: own[name] for name in ("lon_edges", "lat_edges")}
    grid, dates = Grid(own["lon"], own["lat"], own["sea"], **edges), parameters.days
    counts, sizes = own["observation_count"], own["footprint_size"]
    if not len(dates) or (np.diff(dates).astype(int) != 1).any():
        raise ValueError("its days do not follow one another")
    if counts.sum() != len(sizes) or sizes.sum() != len(own["footprint_cell"]):
        raise ValueError("its counts do not match its observations")
    if (sizes <= 0).any() or (own["weight"] <= 0).any():
        raise ValueError("an observation has no footprint or no weight")
    starts = np.append(0, sizes.cumsum()).astype(own["footprint_cell"].dtype)
    footprints = sparse.csr_array(
        (own["footprint_share"], own["footprint_cell"], starts), (len(sizes), grid.size)
    )
    footprints.check_format()  # compiled code trusts the cell numbers
    names = parameters.trend.names
    covariates = np.broadcast_to(own["covariates"], (len(dates), grid.size, len(names)))
    ends: Array = np.append(0, counts.sum(axis=1).cumsum())
    days = []
    for number, date in enumerate(dates):
        rows = slice(ends[number], ends[number + 1])
        owner = np.repeat(np.arange(counts.shape[1]), counts[number])
        seen = footprints[rows], own["observed"][rows], own["weight"][rows], owner
        days.append(Day(date, *seen, covariates[number]))
    return Problem(grid, parameters.instruments, names, tuple(days))
