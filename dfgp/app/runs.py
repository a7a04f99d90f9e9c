"""Carrying out a request, and the layers that can then be drawn."""

import json
import time
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import xarray as xr

import dfgp
from dfgp.app import landing
from dfgp.app.jobs import SHARED, Job, Report
from dfgp.app.request import Request
from dfgp.app.sources import Source
from dfgp.data.grid import bin_means
from dfgp.engines import MODELS, engine_named
from dfgp.parallel.executor import Executor
from dfgp.plot.layers import Layer, difference, observed_fields, result_layers

BASELINES = tuple(name for name, model in MODELS.items() if model.is_baseline)
MODES = {"smooth": "Smoothed", "filter": "Filtered"}
RESIDUAL = "Held-out residual"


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
        if self.source.on_disk:
            return 0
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


def expect_fit(source: Source, model: str) -> None:
    """Get the workers ready while a visitor is still choosing what to fit."""
    if source.saved is None:
        engine_named(model).warm_up(
            Executor.for_job(source.grid.size, len(source.days), None, False)
        )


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
    observed = observed_fields(fitted.instruments, source.grid, source.days)
    return Run(source, request, maps, observed, validation, time.perf_counter() - start)


def _land(source: Source, request: Request, report: Report) -> Run:
    if maps := landing.recall(MODES):
        observed = observed_fields(source.instruments, source.grid, source.days)
        return Run(source, request, maps, observed)
    run = fit(source, request, report)
    landing.remember(run.maps)
    return run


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


def _layers(run: Run) -> dict[str, Layer]:
    def always(values: xr.DataArray) -> dict[str, xr.DataArray]:
        return dict.fromkeys(run.maps, values)

    layers, truth = result_layers(run.maps, run.observed), run.source.truth
    estimate = layers["Estimate"].fields
    if len(estimate) == 2:
        layers["Smoothed − filtered"] = difference(always(estimate["smooth"] - estimate["filter"]))
    if truth is not None:
        layers["Truth"] = layers["Estimate"]._replace(fields=always(truth))
        layers["True error"] = difference({mode: sst - truth for mode, sst in estimate.items()})
    if run.validation is not None:
        residuals = _residuals(run, next(iter(estimate.values())))
        layers[RESIDUAL] = difference(always(residuals), gaps=True)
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
