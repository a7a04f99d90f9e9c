"""What a request gives as it goes: its observations, single days, and at last the whole run."""

import json
from collections import defaultdict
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
from dfgp.data.footprints import means_on_cells
from dfgp.data.grid import bin_means, to_map
from dfgp.data.problem import Problem
from dfgp.data.quantity import Quantity
from dfgp.engines import engine_named
from dfgp.plot.layers import Fields, Layer, difference, observed_layers, result_layers
from dfgp.validation.matchups import match, was_fitted

MODES = {"smooth": "Smoothed", "filter": "Filtered"}
RESIDUAL = "Held-out residual"
_MOST_ROWS = 30  # in the table of a visitor's runs


@dataclass(frozen=True, eq=False)
class Seen:
    """The observations that a fit is given."""

    fields: Fields
    screened: Fields  #: of the instruments that lost any pixels
    cover: pd.DataFrame  #: the share of the sea cells, by day and instrument
    counts: pd.DataFrame  #: likewise
    quantity: Quantity

    @classmethod
    def of(cls, fields: Fields, problem: Problem) -> "Seen":
        grid = problem.grid
        quantity = problem.quantity
        names = list(problem.instruments)
        cover = np.zeros((len(problem.days), len(names)))
        images: dict = defaultdict(lambda: np.full((len(cover), *grid.shape), np.nan, "f4"))
        for t, day in enumerate(problem.days):
            for number, name in enumerate(names):
                rows = day.instrument == number
                cover[t, number] = np.mean(rows @ day.footprints > 0)
                if day.outliers is not None and (rows := rows & day.outliers).any():
                    values = quantity.from_fitted(day.values[rows] * quantity.scale)
                    rejected = means_on_cells(day.footprints[rows], values)
                    images[name][t] = to_map(grid, rejected)
        time = problem.dates.astype("datetime64[ns]")
        axes = {"time": time, "lat": grid.lat, "lon": grid.lon}
        screened = {name: xr.DataArray(each, axes, list(axes)) for name, each in images.items()}
        counts = pd.DataFrame(problem.counts, time, names)
        return cls(fields, screened, pd.DataFrame(cover, time, names), counts, quantity)

    def layers(self, limits: tuple[float, float] | None = None) -> dict[str, Layer]:
        found = observed_layers(self.fields, MODES, limits, self.quantity)
        limits = next(iter(found.values())).limits
        return found | observed_layers(self.screened, MODES, limits, self.quantity, "Screened")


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
    residuals: Mapping[str, Array] = field(default_factory=dict)  #: by mode, as in `validation`
    withheld: Fields = field(default_factory=dict)  #: the observations, by instrument
    layers: dict[str, Layer] = field(default_factory=dict)
    #: by mode, as in `Validation`, with whether each platform `is_fused`
    matchups: dict[str, pd.DataFrame] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for mode, maps in self.maps.items() if self.source.stations else ():
            rows = match(maps, self.source.stations)[0]
            self.matchups[mode] = rows.assign(is_fused=was_fitted(maps, self.source.stations, rows))
        mapped = map_layers(self.maps, self.source, self.request)
        if self.seen is not None:
            self.layers.update(self.seen.layers(mapped["Estimate"].limits))
        self.layers.update(mapped)
        if self.validation is not None:
            rows = self.validation.predictions
            images = {mode: self._images(rows, each) for mode, each in self.residuals.items()}
            self.layers[RESIDUAL] = difference(images, self.quantity, gaps=True)

    def _images(self, rows: pd.DataFrame, values: Array) -> xr.DataArray:
        """The mean in each cell, on each day, of a value for each row."""
        lon, lat = rows["lon"].values, rows["lat"].values
        days = (rows["time"].values == time for time in self.any_maps["time"].values)
        images = [bin_means(self.source.grid, lon[day], lat[day], values[day]) for day in days]
        return self.any_maps[self.quantity.name].copy(data=np.array(images, "f4"))

    @property
    def observed(self) -> Mapping[str, xr.DataArray]:
        """What the fit saw."""
        return {} if self.seen is None else self.seen.fields

    @property
    def any_maps(self) -> xr.Dataset:
        """For what both modes record alike."""
        return next(iter(self.maps.values()))

    @cached_property
    def quantity(self) -> Quantity:
        return Quantity.of(self.any_maps.attrs)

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
        holds = (abs(error) <= 1.96 * self.maps["smooth"][self.quantity.se_name]).where(
            error.notnull()
        )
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
    """A result's layers, with the effect of hindsight and, for simulated data, the true error."""
    layers = result_layers(maps, {})
    quantity = layers["Estimate"].quantity
    estimate = layers["Estimate"].fields
    if len(estimate) == 2:
        hindsight = quantity.to_fitted(estimate["smooth"]) - quantity.to_fitted(estimate["filter"])
        layers["Smoothed − filtered"] = difference(dict.fromkeys(maps, hindsight), quantity)
    if source.truth is not None:
        truth = source.truth
        if len(time := next(iter(maps.values()))["time"]) < len(truth):
            truth = truth.sel(time=time)
        layers["Truth"] = layers["Estimate"]._replace(fields=dict.fromkeys(maps, truth))
        if request is None or not request.seen_by:  # an instrument's image is meant to differ
            errors = {mode: field - truth for mode, field in estimate.items()}
            layers["True error"] = difference(errors, quantity)
    return layers


def _nbytes(layers: Mapping[str, Layer]) -> int:
    fields = (each for layer in layers.values() for each in layer.fields.values())
    return sum({id(each.values): each.nbytes for each in fields}.values())


def with_row(
    history: list[dict], run: Run, method: str, scores: Any, seconds: float | None = None
) -> list[dict]:
    """With a method's scores on a run's data at the top, in place of any earlier row of them."""
    engine = engine_named(method)
    request = run.request
    assert request is not None
    has_basis = "resolutions" in engine.settings
    row: dict[str, Any] = {
        "Data": run.source.label,
        "Method": method,
        "Resolutions": request.resolutions if has_basis else "",
        "Scales": request.dynamic_scales or len(engine.scales) if engine.scales else "",
        "Functions": run.functions if has_basis else "",
        "Instruments": ", ".join(
            name + " (reference)" * (name == request.reference) for name in request.instruments
        ),
        "Held out": request.describe_holdouts(),
    }
    others = [old for old in history if not row.items() <= old.items()]
    if scores is not None:
        row |= scores.summary.set_index(["method", "holdout"]).loc[method, "all"].to_dict()
    row["quantity"] = run.quantity
    row["seconds"] = row.get("seconds") if seconds is None else seconds
    return [row, *others][:_MOST_ROWS]
