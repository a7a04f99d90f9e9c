"""Carrying out a request, in steps that the queue can order and visitors can share."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

import dfgp
from dfgp.app import jobs, landing, saved
from dfgp.app.jobs import Job
from dfgp.app.request import Request
from dfgp.app.results import MODES, DayDraft, Run, Seen, Sweep, map_layers
from dfgp.app.sources import Source
from dfgp.engines import MODELS, engine_named
from dfgp.engines.base import Estimate
from dfgp.engines.parameters import transfer
from dfgp.model import settings_of
from dfgp.parallel.executor import Executor
from dfgp.pipeline.fitted import Fitted, load_whole
from dfgp.pipeline.series import Loaded, SeriesPlan
from dfgp.plot.layers import Layer, observed_fields
from dfgp.validation.cross_validation import Scoring

BASELINES = tuple(name for name, model in MODELS.items() if model.is_baseline)
MAX_RESOLUTIONS = 5
LIVE_CELL_DAYS = 1_000_000  #: with more, a run takes over half a minute on two cores


class Prepared(NamedTuple):
    """The training data on the cells. Whatever is held out is in `scoring` alone."""

    training: list[dfgp.Instrument]
    loaded: Loaded
    scoring: Scoring | None
    seen: Seen
    layers: dict[str, Layer]

    @property
    def nbytes(self) -> int:
        links = sum(day.footprints.nnz for day in self.loaded.problem.days)
        return 12 * links + 100 * int(self.seen.counts.to_numpy().sum())


class Estimated(NamedTuple):
    estimate: Estimate
    seconds: float | None


class Steps(NamedTuple):
    """A request's jobs, in their order."""

    prepared: Job
    estimated: Job
    run: Job


def is_live(source: Source, model: str) -> bool:
    """Whether a run is quick enough to follow the controls unasked."""
    is_small = source.grid.size * len(source.days) <= LIVE_CELL_DAYS
    return source.saved is None and is_small and engine_named(model).maps_one_day


def expect_fit(source: Source, model: str) -> None:
    """Get the workers ready while a visitor is still choosing what to fit."""
    if source.saved is None:
        executor = Executor.for_job(source.grid.size, len(source.days), None, False)
        engine_named(model).warm_up(executor)


def submit_prepared(source: Source, request: Request) -> Job:
    of_data = request.of_data()._replace(model=request.model)
    rank = _rank(source, request, jobs.IN_VIEW)
    return jobs.SHARED.submit(
        (source, of_data, "data"), lambda _: _prepare(source, of_data), rank, request
    )


def submit_run(source: Source, request: Request) -> Steps:
    """A run that is known already needs no other step."""
    key = source, request
    if source.saved is not None:
        maps = {saved.settings(source.saved)["mode"]: source.saved}
        view = jobs.SHARED.submit((source, "view"), lambda _: Run(source, None, maps), 0)
        return Steps(view, view, view)
    is_landing = source.truth is not None and request == Request(tuple(source.names[:2]))

    def estimate(job: Job) -> Estimated:
        if is_landing and (parameters := landing.recall_parameters()):
            return Estimated(Estimate(parameters), None)
        found = Fitted.on(*_set_up(source, request, prepared.future.result(), job))
        return Estimated(found.estimate, job.seconds)

    def complete(job: Job) -> Run:
        data = prepared.future.result()
        found = estimated.future.result()
        if is_landing and found.seconds is None and (maps := landing.recall(MODES)):
            return Run(source, request, maps, data.seen, found.estimate.parameters)
        run = _complete(source, request, data, found, job)
        if is_landing and found.estimate.converged:
            landing.remember(run.maps, run.parameters)
        return run

    with jobs.SHARED.together() as submitted:
        if known := jobs.SHARED.finished(key):
            return Steps(known, known, known)
        submitted.append(prepared := submit_prepared(source, request))
        alike = request._replace(seen_by="")
        rank = _rank(source, request, jobs.ESTIMATE)
        estimated = jobs.SHARED.submit((source, alike, "fit"), estimate, rank, request)
        submitted.append(estimated)
        rank = _rank(source, request, jobs.WHOLE)
        return Steps(prepared, estimated, jobs.SHARED.submit(key, complete, rank, request))


def can_lend(run: Run | None, request: Request) -> bool:
    """Whether a run's parameters would give this request a fair first map."""
    return bool(
        run is not None
        and run.request is not None
        and (run.request.model, run.request.settings) == (request.model, request.settings)
        and set(request.fitted_instruments) <= set(run.request.fitted_instruments)
    )


def submit_day(
    source: Source, request: Request, steps: Steps, view: tuple[str, int], lender: Run | None
) -> Job:
    """One mode and day, with the request's own parameters or else the lender's."""

    def draw(job: Job) -> DayDraft:
        series, loaded = _set_up(source, request, steps.prepared.future.result(), job)
        if lender is None:
            found = steps.estimated.future.result().estimate
        else:
            found = Estimate(transfer(lender.parameters, loaded.problem))
        maps = {view[0]: _maps(Fitted(series, loaded, found).on_day(view[1] - 1), request, view[0])}
        return DayDraft(request, map_layers(maps, source, request), lender is not None)

    key = source, request, view, lender and lender.request
    return jobs.SHARED.submit(key, draw, _rank(source, request, jobs.IN_VIEW), request)


def submit_baselines(source: Source, request: Request) -> Job:
    """The baselines' scores on the same hold-out, whichever model they are set beside."""
    shared = request.of_data()._replace(resolutions=request.resolutions, density=request.density)
    return jobs.SHARED.submit(
        (source, shared, "baselines"), lambda job: _score(source, shared, BASELINES, job)
    )


def why_no_sweep(source: Source, model: str) -> str:
    """Empty if there is something to sweep."""
    if source.saved is not None:
        return "A saved result has no settings to vary."
    if engine_named(model).scales and len(source.days) == 1:
        return (
            f"With one day nothing carries over, so {model} has no resolution to sweep; "
            "choose a model with a basis, or open several days."
        )
    return ""


def to_sweep(request: Request) -> tuple[Request, str, range]:
    """The request without its resolution, that setting's name, and all its values."""
    if scales := engine_named(request.model).scales:
        unset = request._replace(dynamic_scales=None, seen_by="")
        return unset, "dynamic_scales", range(1, len(scales) + 1)
    return request._replace(resolutions=1, seen_by=""), "resolutions", range(1, MAX_RESOLUTIONS + 1)


def submit_sweep(source: Source, request: Request) -> Job:
    """The held-out scores at each resolution. `interim` has those so far."""
    unset, setting, values = to_sweep(request)

    def sweep(job: Job) -> Sweep:
        rows = {}
        for value in values:
            each = unset._replace(**{setting: value})  # type: ignore[arg-type]
            summary = _score(source, each, (unset.model,), job).summary
            rows[value] = summary.set_index("holdout").loc["all"]
            job.interim = Sweep(unset, setting, values, pd.DataFrame(rows).T.infer_objects())
        return job.interim

    return jobs.SHARED.submit((source, unset, "sweep"), sweep, jobs.SLOW, request)


def _rank(source: Source, request: Request, if_live: int) -> int:
    return if_live if is_live(source, request.model) else jobs.SLOW


def _prepare(source: Source, request: Request) -> Prepared:
    training = _used(source, request)
    scoring = None
    if holdouts := request.holdouts():
        scoring = Scoring.of(training, source.grid, holdouts, seed=0)
        training = scoring.parts.training
    loaded = load_whole(_series(source, request, training))
    seen = Seen.of(observed_fields(training, source.grid, source.days), loaded.problem)
    return Prepared(training, loaded, scoring, seen, seen.layers())


def _series(source: Source, request: Request, training: list[dfgp.Instrument]) -> SeriesPlan:
    model = dfgp.DFGP(model=request.model, grid=source.grid, progress=False, **request.settings)
    return SeriesPlan.in_memory(settings_of(model), training)


def _set_up(
    source: Source, request: Request, data: Prepared, job: Job
) -> tuple[SeriesPlan, Loaded]:
    loaded = data.loaded._replace(executor=replace(data.loaded.executor, progress=job))
    return _series(source, request, data.training), loaded


def _complete(source: Source, request: Request, data: Prepared, found: Estimated, job: Job) -> Run:
    """The maps of both modes, with the scores and residuals of whatever was held out."""
    fitted = Fitted(*_set_up(source, request, data, job), found.estimate)
    validation = None
    residuals = {}
    withheld = []
    if data.scoring is not None:
        results = fitted.predict(True, data.scoring.wanted)
        seconds = np.full(len(results), ((found.seconds or 0) + job.seconds) / len(results))
        validation = data.scoring.outcome({request.model: (results, seconds)}, {}, "smooth")
        observed = validation.predictions["observed"].to_numpy()
        filtered = fitted.predict(False, data.scoring.wanted)
        for mode, days in {"smooth": results, "filter": filtered}.items():
            residuals[mode] = observed - np.concatenate([day.mean for day in days])
        parts = data.scoring.parts
        for each in _used(source, request):
            if (rows := parts.instrument == parts.names.index(each.name)).any():
                withheld.append(replace(each, observations=parts.withheld[rows]))
    maps = {mode: _maps(fitted, request, mode) for mode in MODES}
    parameters = found.estimate.parameters
    total = (found.seconds or 0) + job.seconds
    hidden = observed_fields(withheld, source.grid, source.days)
    return Run(source, request, maps, data.seen, parameters, validation, total, residuals, hidden)


def _maps(fitted: Fitted, request: Request, mode: str) -> xr.Dataset:
    """As the file would hold them, in half the memory."""
    maps = fitted.maps(mode == "smooth", not request.seen_by, request.seen_by or None)
    fields = (name for name in maps.data_vars if str(name).startswith(fitted.series.quantity.name))
    return maps.assign(
        {name: maps[name].copy(data=maps[name].values.astype("f4")) for name in fields}
    )


def _used(source: Source, request: Request) -> list[dfgp.Instrument]:
    if not request.instruments:
        raise dfgp.InputError("No instrument is chosen; tick at least one.")
    return [each for each in source.instruments if each.name in request.instruments]


def _score(
    source: Source, request: Request, methods: tuple[str, ...], job: Job
) -> dfgp.CrossValidation:
    used = _used(source, request)
    holdouts = request.holdouts()
    result = dfgp.cross_validate(
        used, holdouts, methods, grid=source.grid, progress=job, **request.settings
    )
    result.fits.clear()
    return result
