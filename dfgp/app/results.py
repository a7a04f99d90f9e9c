"""What a request gives as it goes: its observations, single days, and at last the whole run."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

import dfgp
from dfgp._types import Array
from dfgp.app.request import Request
from dfgp.app.sources import Source
from dfgp.data.cells import finest
from dfgp.data.grid import bin_means, to_map
from dfgp.data.problem import Problem
from dfgp.engines import engine_named
from dfgp.plot.layers import Fields, Layer, difference, observed_layers, result_layers

MODES = {"smooth": "Smoothed", "filter": "Filtered"}
RESIDUAL = "Held-out residual"
_LENGTH = 30


@dataclass(frozen=True, eq=False)
class Seen:
    """The observations that a fit is given."""

    fields: Fields
    screened: Fields  #: of the instruments that lost any pixels
    cover: pd.DataFrame  #: the share of the sea cells, by day and instrument
    counts: pd.DataFrame  #: likewise

    @classmethod
    def of(cls, fields: Fields, problem: Problem) -> "Seen":
        grid, names = problem.grid, list(problem.instruments)
        cover = np.zeros((len(problem.days), len(names)))
        images: dict[str, Any] = {}
        for number, day in enumerate(problem.days):
            for own, name in enumerate(names):
                rows = day.instrument == own
                cover[number, own] = np.mean(rows @ day.footprints > 0)
                if day.outliers is not None and (rows := rows & day.outliers).any():
                    weights = rows @ day.footprints
                    if name not in images:
                        images[name] = np.full((len(cover), *grid.shape), np.nan, "f4")
                    sums = (rows * day.values) @ day.footprints
                    images[name][number] = to_map(grid, sums / np.where(weights, weights, np.nan))
        time = problem.dates.astype("datetime64[ns]")
        axes = {"time": time, "lat": grid.lat, "lon": grid.lon}
        return cls(
            fields,
            {name: xr.DataArray(each, axes, list(axes)) for name, each in images.items()},
            pd.DataFrame(cover, time, names),
            pd.DataFrame(problem.counts, time, names),
        )

    def layers(self, limits: tuple[float, float] | None = None) -> dict[str, Layer]:
        found = observed_layers(self.fields, MODES, limits)
        limits = next(iter(found.values())).limits
        return found | observed_layers(self.screened, MODES, limits, "Screened")


class DayDraft(NamedTuple):
    """One day in one mode, ahead of the rest."""

    request: Request
    layers: Mapping[str, Layer]
    is_provisional: bool  #: whether its parameters are an earlier run's

    @property
    def nbytes(self) -> int:
        return _nbytes(self.layers)


class Draft(NamedTuple):
    """What there is of a run that is under way."""

    request: Request
    observed: Mapping[str, Layer]  #: empty at first
    days: Mapping[tuple[str, int], DayDraft]  #: by mode and day; some may be of earlier requests


class Sweep(NamedTuple):
    request: Request
    setting: str
    values: range
    scores: pd.DataFrame  #: by value, as far as they go


@dataclass(frozen=True, eq=False)
class Run:
    source: Source
    request: Request | None  #: None for a saved result
    maps: Mapping[str, xr.Dataset]  #: by mode
    seen: Seen | None = None
    parameters: Any = None
    validation: dfgp.CrossValidation | None = None
    seconds: float | None = None  #: None if nothing was fitted
    residuals: Mapping[str, Array] = field(
        default_factory=dict
    )  #: by mode, in `validation`'s order
    withheld: Fields = field(default_factory=dict)  #: the observations, by instrument
    layers: dict[str, Layer] = field(default_factory=dict)

    def __post_init__(self) -> None:
        own = map_layers(self.maps, self.source, self.request)
        if self.seen is not None:
            self.layers.update(self.seen.layers(own["Estimate"].limits))
        self.layers.update(own)
        if self.validation is not None:
            like = self.any_maps["sst"]
            rows, grid = self.validation.predictions, self.source.grid
            images = {mode: _images(rows, own, grid, like) for mode, own in self.residuals.items()}
            self.layers[RESIDUAL] = difference(images, gaps=True)

    @property
    def observed(self) -> Mapping[str, xr.DataArray]:
        """What the fit saw."""
        return {} if self.seen is None else self.seen.fields

    @property
    def any_maps(self) -> xr.Dataset:
        """For what both modes record alike."""
        return next(iter(self.maps.values()))

    @property
    def seen_by(self) -> str:
        return self.any_maps.attrs.get("as_seen_by", "")

    @cached_property
    def truth_held(self) -> tuple[str, float, float] | None:
        """The finest instrument, and the shares of a known truth in the smoothed 95% bands.

        The first share is of the cells which that instrument saw, and the second of the rest.
        """
        if "True error" not in self.layers:
            return None
        name = finest([each for each in self.source.instruments if each.name in self.observed]).name
        error = self.layers["True error"].fields["smooth"]
        holds = (abs(error) <= 1.96 * self.maps["smooth"]["sst_se"]).where(error.notnull())
        is_seen = self.observed[name].reindex_like(error, method="nearest").notnull()
        return name, float(holds.where(is_seen).mean()), float(holds.where(~is_seen).mean())

    @property
    def functions(self) -> int:
        return json.loads(self.maps["smooth"].attrs["settings"])["basis_functions"]

    @property
    def nbytes(self) -> int:
        withheld = sum(each.nbytes for each in self.withheld.values())
        return 0 if self.source.on_disk else _nbytes(self.layers) + withheld


def map_layers(
    maps: Mapping[str, xr.Dataset], source: Source, request: Request | None
) -> dict[str, Layer]:
    layers = result_layers(maps, {})
    estimate = layers["Estimate"].fields
    if len(estimate) == 2:
        hindsight = estimate["smooth"] - estimate["filter"]
        layers["Smoothed − filtered"] = difference(dict.fromkeys(maps, hindsight))
    if source.truth is not None:
        truth = source.truth
        if len(time := next(iter(maps.values()))["time"]) < len(truth):
            truth = truth.sel(time=time)
        layers["Truth"] = layers["Estimate"]._replace(fields=dict.fromkeys(maps, truth))
        if request is None or not request.seen_by:  # an instrument's image is meant to differ
            layers["True error"] = difference({mode: sst - truth for mode, sst in estimate.items()})
    return layers


def _nbytes(layers: Mapping[str, Layer]) -> int:
    fields = (each for layer in layers.values() for each in layer.fields.values())
    return sum({id(each.values): each.nbytes for each in fields}.values())


def _images(rows: pd.DataFrame, values: Array, grid: dfgp.Grid, like: xr.DataArray) -> xr.DataArray:
    """The mean in each cell, on each day, of a value for each row."""
    lon, lat = rows["lon"].values, rows["lat"].values
    days = (rows["time"].values == time for time in like["time"].values)
    images = [bin_means(grid, lon[day], lat[day], values[day]) for day in days]
    return like.copy(data=np.array(images, "f4"))


def with_row(
    history: list[dict[str, Any]],
    run: Run,
    method: str,
    scores: dfgp.CrossValidation | None,
    seconds: float | None = None,
) -> list[dict[str, Any]]:
    """With a method's scores on a run's data at the top, in place of any earlier row of them."""
    request, engine = run.request, engine_named(method)
    assert request is not None
    has_basis = "resolutions" in engine.settings
    row: dict[str, Any] = {
        "Data": run.source.label,
        "Method": method,
        "Resolutions": request.resolutions if has_basis else "",
        "Scales": request.dynamic_scales or len(engine.scales) if engine.scales else "",
        "Functions": run.functions if has_basis else "",
        "Instruments": ", ".join(request.instruments),
        "Held out": request.describe_holdouts(),
    }
    others = [old for old in history if not row.items() <= old.items()]
    if scores is not None:
        row |= scores.summary.set_index(["method", "holdout"]).loc[method, "all"].to_dict()
    row["seconds"] = row.get("seconds") if seconds is None else seconds
    return [row, *others][:_LENGTH]
