"""Reading saved parameters, and a filter's state: the parameters with the last days' data."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr
from scipy import sparse

from dfgp._types import Array, PathName
from dfgp.data.grid import Grid
from dfgp.data.platforms import KINDS
from dfgp.data.problem import Day, Problem
from dfgp.data.quantity import Quantity
from dfgp.engines import MODELS, engine_named
from dfgp.engines.base import Engine
from dfgp.engines.parameters import Parameters, covariate_names, rescaled
from dfgp.errors import InputError
from dfgp.io.write.maps import COMPRESSED
from dfgp.io.write.output import check_stamp, open_own, stamp

_LAYOUT = {
    "lon": (("lon",), "cell centres, in degrees east"),
    "lat": (("lat",), "cell centres, in degrees north"),
    "lon_edges": (("lon_edge",), "cell boundaries, in degrees east"),
    "lat_edges": (("lat_edge",), "cell boundaries, in degrees north"),
    "sea": (("lat", "lon"), "1 for the cells that are mapped"),
    "covariates": (("covariate_day", "cell", "covariate"), "by day, or once if they never change"),
    "observation_count": (("time", "instrument"), "observations follow in this order"),
    "observed": (("observation",), "before screening: the fitted value over its scale"),
    "weight": (("observation",), "the factor v in the noise variance"),
    "pass": (("observation",), "which of its instrument's passes of the day it is from"),
    "hour": (("observation",), "of the UTC day, and -1 if that is not known"),
    "daylight": (("observation",), "1 by day, -1 by night, and 0 if that is not known"),
    "footprint_size": (("observation",), "sea cells under the observation"),
    "footprint_cell": (("overlap",), "those cells, counted along the rows of the mask"),
    "footprint_share": (("overlap",), "their shares of the observation"),
    "platform": (("observation",), "its place in the list of platforms, and -1 for a pixel"),
    "days_since_seen": (("cell",), "on the eve of the first day, and -1 if it never was"),
}


@dataclass(frozen=True, eq=False)
class FilterState:
    parameters: Parameters
    past: Problem  #: the days of context
    screen: bool
    unseen: Array  #: `days_since_seen` on the eve of those days

    def to_dataset(self) -> xr.Dataset:
        grid = self.past.grid
        days = self.past.days
        steady = all(np.array_equal(day.covariates, days[0].covariates) for day in days)
        platforms = sorted({each for day in days for each in day.platforms})
        places = {each: place for place, each in enumerate(platforms)}
        numbers = [
            np.array([*map(places.get, day.platforms), -1], "i4")[day.platform] for day in days
        ]
        arrays = {
            "platform": np.concatenate(numbers),
            "days_since_seen": np.nan_to_num(self.unseen, nan=-1),
            **{name: getattr(grid, name) for name in ("lon", "lat", "lon_edges", "lat_edges")},
            "sea": grid.sea.astype(np.int8),
            "covariates": np.array([day.covariates for day in (days[:1] if steady else days)]),
            "observation_count": self.past.counts,
            "observed": np.concatenate([day.values for day in days]),
            "weight": np.concatenate([day.weights for day in days]),
            "pass": np.concatenate([day.passes for day in days]),
            "hour": np.nan_to_num(np.concatenate([day.hour for day in days]), nan=-1),
            "daylight": np.concatenate([day.daylight for day in days]),
            "footprint_size": np.concatenate([np.diff(day.footprints.indptr) for day in days]),
            "footprint_cell": np.concatenate([day.footprints.indices for day in days]),
            "footprint_share": np.concatenate([day.footprints.data for day in days]),
        }
        dataset = self.parameters.to_xarray().assign(
            {
                name: xr.Variable(dims, arrays[name], {"long_name": meaning}, COMPRESSED)
                for name, (dims, meaning) in _LAYOUT.items()
            }
        )
        if any(day.ice is not None for day in days):
            ice = [np.zeros(grid.size, "f4") if day.ice is None else day.ice for day in days]
            dataset["ice"] = ("time", "cell"), ice, {"long_name": "ice fraction"}, COMPRESSED
        return dataset.assign_attrs(
            stamp("state", "State of a dfgp filter", self.parameters.simulated),
            screen=str(self.screen).lower(),
            platforms=json.dumps([[name, KINDS[kind]] for name, kind in platforms]),
        )


def check_has_state(engine: Engine) -> None:
    if not engine.keeps_state:
        able = " or ".join(name for name in MODELS if engine_named(name).keeps_state)
        raise InputError(
            f"Only the {able} model keeps a filter state, not {engine.name}; use the default model."
        )


def load_parameters(path: PathName) -> Parameters:
    """Read what `Parameters.save` or `dfgp fuse --save-params` wrote.

    Parameters
    ----------
    path : str or path
        A file from this or any earlier release.

    Returns
    -------
    Parameters
        For `DFGP.fit` and `DFGP.fuse`.
    """
    with _reading(path, "parameters", "--save-params") as dataset:
        return engine_named(dataset.attrs["model"]).load(dataset)


def load_state(path: PathName) -> FilterState:
    with _reading(path, "state", "--save-state") as dataset:
        engine = engine_named(dataset.attrs["model"])
        check_has_state(engine)
        parameters = engine.load(dataset)
        screen = {"true": True, "false": False}[dataset.attrs["screen"]]
        if dataset.attrs["dfgp_format"] < 3:  # which knew no platforms, nor when a cell was seen
            dataset["platform"] = "observation", np.full(dataset.sizes["observation"], -1)
            dataset["days_since_seen"] = "cell", np.full(dataset.sizes["cell"], -1.0)
            dataset.attrs["platforms"] = "[]"
        past = _read_past(dataset, parameters)
        unseen = dataset["days_since_seen"].values
        return FilterState(parameters, past, screen, np.where(unseen < 0, np.nan, unseen))


@contextmanager
def _reading(path: PathName, content: str, flag: str) -> Iterator[xr.Dataset]:
    with open_own(path, f"write it again with {flag}") as opened:
        check_stamp(opened, content, path, f"give a file that {flag} wrote")
        dataset = opened.load()
    try:
        yield rescaled(dataset, 1 / Quantity.of(dataset.attrs).scale)
    except (KeyError, IndexError, TypeError, ValueError, ZeroDivisionError) as error:
        raise InputError(
            f"The {content} file {path} is damaged ({error}); write it again with {flag}."
        ) from None


def _read_past(dataset: xr.Dataset, parameters: Parameters) -> Problem:
    """A state's days of context. A `ValueError` says how the file is damaged."""
    if dataset.attrs["dfgp_format"] == 1:  # which took each instrument's day for one pass
        unknown = "observation", np.zeros(dataset.sizes["observation"], np.int8)
        dataset = dataset.assign({"pass": unknown, "daylight": unknown})
        dataset["hour"] = dataset["pass"] - 1
    saved = {name: dataset[name].transpose(*dims).values for name, (dims, _) in _LAYOUT.items()}
    for name, values in saved.items():
        if not np.isfinite(values).all():
            raise ValueError(f"{name} has missing values")
    edges = {name: saved[name] for name in ("lon_edges", "lat_edges")}
    grid = Grid(saved["lon"], saved["lat"], saved["sea"], **edges)
    dates = parameters.days
    counts = saved["observation_count"]
    sizes = saved["footprint_size"]
    if not len(dates) or (np.diff(dates).astype(int) != 1).any():
        raise ValueError("its days do not follow one another")
    if counts.sum() != len(sizes) or sizes.sum() != len(saved["footprint_cell"]):
        raise ValueError("its counts do not match its observations")
    if (sizes <= 0).any() or (saved["weight"] <= 0).any():
        raise ValueError("an observation has no footprint or no weight")
    possible = np.isin(saved["pass"], range(16)) & np.isin(saved["daylight"], (-1, 0, 1))
    if not (possible & (saved["hour"] <= 24)).all():
        raise ValueError("an observation's pass, hour or daylight is impossible")
    platforms = tuple(
        (name, KINDS.index(kind)) for name, kind in json.loads(dataset.attrs["platforms"])
    )
    if not np.isin(saved["platform"], range(-1, len(platforms))).all():
        raise ValueError("an observation's platform is not listed")
    hours = np.where(saved["hour"] < 0, np.nan, saved["hour"]).astype("f4")
    starts = np.append(0, sizes.cumsum()).astype(saved["footprint_cell"].dtype)
    footprints = sparse.csr_array(
        (saved["footprint_share"], saved["footprint_cell"], starts), (len(sizes), grid.size)
    )
    footprints.check_format()  # compiled code trusts the cell numbers
    names = covariate_names(parameters)
    covariates = np.broadcast_to(saved["covariates"], (len(dates), grid.size, len(names)))
    ends: Array = np.append(0, counts.sum(axis=1).cumsum())
    days = []
    for number, date in enumerate(dates):
        rows = slice(ends[number], ends[number + 1])
        owner = np.repeat(np.arange(counts.shape[1]), counts[number])
        seen = footprints[rows], saved["observed"][rows], saved["weight"][rows], owner
        daylight, passes = (saved[name][rows].astype(np.int8) for name in ("daylight", "pass"))
        ice = dataset["ice"].values[number] if "ice" in dataset else None
        day = Day(date, *seen, covariates[number], None, hours[rows], daylight, passes, ice)
        days.append(
            replace(day, platform=saved["platform"][rows].astype("i4"), platforms=platforms)
        )
    return Problem(grid, parameters.instruments, names, tuple(days), (), parameters.quantity)
