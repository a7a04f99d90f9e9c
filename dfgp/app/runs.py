"""Carrying out a request, and the layers that can then be drawn."""

import json
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import xarray as xr

import dfgp
from dfgp.app import landing
from dfgp.app.jobs import SHARED, Job, Report
from dfgp.app.request import Request
from dfgp.app.sources import Source
from dfgp.data.grid import bin_means
from dfgp.linalg.cholesky import load_kernels
from dfgp.linalg.executor import Executor

BASELINES = ("fixed-rank", "local-kriging")
MODES = {"smooth": "Smoothed", "filter": "Filtered"}
RESIDUAL = "Held-out residual"
_PARTS = {"sst_trend": "Part: trend", "sst_basis": "Part: basis", "sst_fine": "Part: fine scale"}


class Layer(NamedTuple):
    fields: Mapping[str, xr.DataArray]  #: on (time, lat, lon), by mode
    kind: str  #: "temperature", "error" or "difference"
    limits: tuple[float, float]  #: the same for every day and mode
    gaps: bool = False  #: whether a missing value may be sea


@dataclass(frozen=True, eq=False)
class Run:
    source: Source
    request: Request | None  #: None for a saved result
    maps: Mapping[str, xr.Dataset]  #: by mode
    observed: Mapping[str, xr.DataArray] = field(default_factory=dict)  #: what the fit saw
    validation: dfgp.CrossValidation | None = None
    seconds: float | None = None  #: None if nothing was fitted
    layers: dict[str, Layer] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.layers.update(_layers(self))

    @property
    def functions(self) -> int:
        return json.loads(self.maps["smooth"].attrs["settings"])["basis_functions"]

    @property
    def nbytes(self) -> int:
        fields = {
            id(f.values): f.nbytes for each in self.layers.values() for f in each.fields.values()
        }
        return sum(fields.values())


def submit_run(source: Source, request: Request) -> Job:
    if source.saved is not None:
        maps = {"filter" if source.saved.attrs.get("mode") == "filter" else "smooth": source.saved}
        return SHARED.submit((source, "view"), lambda _: Run(source, None, maps))
    is_landing = source.truth is not None and request == Request(tuple(source.names))
    work = _land if is_landing else fit
    return SHARED.submit((source, request), lambda report: work(source, request, report))


def expect_fit(source: Source) -> None:
    """Get the workers ready while a visitor is still choosing what to fit."""
    if source.saved is None:
        Executor.for_job(source.grid.size, len(source.days), None, False).warm_up(load_kernels)


def submit_baselines(source: Source, request: Request) -> Job:
    """The baselines' scores on the same hold-out, whichever model they are set beside."""
    request = request._replace(model="")

    def score(report: Report) -> dfgp.CrossValidation:
        result = _cross_validate(source, request, BASELINES, report)
        result.fits.clear()
        return result

    return SHARED.submit((source, request), score)


def fit(source: Source, request: Request, report: Report) -> Run:
    start, validation = time.perf_counter(), None
    if request.days:
        validation = _cross_validate(source, request, (request.model,), report)
        fitted = validation.fits.pop(request.model)
    else:
        model = dfgp.DFGP(
            model=request.model, grid=source.grid, progress=report, **request.settings
        )
        fitted = model.fit(_used(source, request))
    maps = {"smooth": fitted.smooth(parts=True), "filter": fitted.filter(parts=True)}
    maps = {mode: _single_precision(dataset) for mode, dataset in maps.items()}
    observed, seconds = _observed(source, fitted.instruments), time.perf_counter() - start
    return Run(source, request, maps, observed, validation, seconds)


def _land(source: Source, request: Request, report: Report) -> Run:
    if maps := landing.recall(MODES):
        return Run(source, request, maps, _observed(source, source.instruments))
    run = fit(source, request, report)
    landing.remember(run.maps)
    return run


def _observed(source: Source, instruments: Sequence[dfgp.Instrument]) -> dict[str, xr.DataArray]:
    return {
        each.name: _beside(each.to_xarray(None if _is_mappable(each) else source.grid), source)
        for each in instruments
    }


def _used(source: Source, request: Request) -> list[dfgp.Instrument]:
    if not request.instruments:
        raise dfgp.InputError("No instrument is chosen; tick at least one.")
    return [each for each in source.instruments if each.name in request.instruments]


def _cross_validate(
    source: Source, request: Request, methods: tuple[str, ...], report: Report
) -> dfgp.CrossValidation:
    used, holdouts = _used(source, request), request.holdouts()
    return dfgp.cross_validate(
        used, holdouts, methods, grid=source.grid, progress=report, **request.settings
    )


def _single_precision(maps: xr.Dataset) -> xr.Dataset:
    """As the file would hold them, in half the memory."""
    fields = (name for name in maps.data_vars if str(name).startswith("sst"))
    return maps.assign(
        {name: maps[name].copy(data=maps[name].values.astype("f4")) for name in fields}
    )


def _is_mappable(instrument: dfgp.Instrument) -> bool:
    return instrument.pixels is not None and min(instrument.pixels.shape) > 1


def _beside(observed: xr.DataArray, source: Source) -> xr.DataArray:
    """On the source's days, and in its longitude convention."""
    lon = source.grid.region.wrap(observed["lon"].values)
    observed = observed.astype("f4").assign_coords(lon=lon).sortby("lon")
    return observed.reindex(time=source.days.astype("datetime64[ns]"))


def _layers(run: Run) -> dict[str, Layer]:
    def by_mode(name: str) -> dict[str, xr.DataArray]:
        return {mode: maps[name] for mode, maps in run.maps.items()}

    def always(values: xr.DataArray) -> dict[str, xr.DataArray]:
        return dict.fromkeys(run.maps, values)

    def difference(fields: dict[str, xr.DataArray], gaps: bool = False) -> Layer:
        reach = max(np.abs(_range(fields)))
        return Layer(fields, "difference", (-reach, reach), gaps)

    estimate, errors, truth = by_mode("sst"), by_mode("sst_se"), run.source.truth
    warmth, first = _range(estimate), next(iter(run.maps.values()))
    layers = {
        f"Observed: {name}": Layer(always(seen), "temperature", warmth, gaps=True)
        for name, seen in run.observed.items()
    }
    layers["Estimate"] = Layer(estimate, "temperature", warmth)
    layers["Standard error"] = Layer(errors, "error", (0, _range(errors)[1]))
    if len(estimate) == 2:
        layers["Smoothed − filtered"] = difference(always(estimate["smooth"] - estimate["filter"]))
    for name in filter(first.__contains__, _PARTS):
        part = by_mode(name)
        layers[_PARTS[name]] = (
            Layer(part, "temperature", warmth) if name == "sst_trend" else difference(part)
        )
    if truth is not None:
        layers["Truth"] = Layer(always(truth), "temperature", warmth)
        layers["True error"] = difference({mode: sst - truth for mode, sst in estimate.items()})
    if run.validation is not None:
        layers[RESIDUAL] = difference(always(_residuals(run, first["sst"])), gaps=True)
    return layers


def _residuals(run: Run, like: xr.DataArray) -> xr.DataArray:
    assert run.validation is not None
    rows = run.validation.predictions
    images = [
        bin_means(
            run.source.grid,
            day["lon"].values,
            day["lat"].values,
            (day["observed"] - day["mean"]).values,
        )
        for day in (rows[rows["time"] == time] for time in like["time"].values)
    ]
    return like.copy(data=np.array(images, "f4"))


def _range(fields: Mapping[str, xr.DataArray]) -> tuple[float, float]:
    """Limits that a few extreme cells do not set."""
    values = np.concatenate([f.values.ravel()[:: 1 + f.size // 500_000] for f in fields.values()])
    values = values[np.isfinite(values)]
    low, high = np.quantile(values, [0.005, 0.997]) if len(values) else (0, 0)
    return float(low), float(max(high, low + 0.01))
