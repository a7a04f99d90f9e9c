"""From input files to output files: the work of `DFGP.fuse`, and so of `dfgp fuse`."""

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from dfgp._types import PathName
from dfgp.data.instrument import all_days
from dfgp.errors import InputError
from dfgp.fit import Fit
from dfgp.io.formats.netcdf import writable
from dfgp.io.options import ReadingOptions
from dfgp.io.points import read_points
from dfgp.io.write import ghrsst
from dfgp.io.write.maps import with_ensemble
from dfgp.io.write.output import check_holds, check_outputs, load_maps, replacing, write_csv
from dfgp.io.write.results import check_format, is_reopened, write_result
from dfgp.io.write.streaming import Stream
from dfgp.pipeline.appending import GrowingResult, check_spares_archive
from dfgp.pipeline.checkpoints import sole_writer
from dfgp.pipeline.memory import check_draws_fit
from dfgp.pipeline.points import read_off_maps
from dfgp.pipeline.run import SeriesRun
from dfgp.pipeline.series import SeriesPlan, input_files, read_resumption
from dfgp.pipeline.settings import Settings
from dfgp.pipeline.stored import check_has_state


@dataclass(frozen=True)
class Outputs:
    """What a run is to make. Each field is the option of `dfgp fuse` that has its name."""

    output: PathName
    filter: bool = False
    params: object = None
    as_seen_by: str | None = None
    state: str | None = None
    forecast: int | None = None
    ensemble: int | None = None
    save_state: str | None = None
    save_params: str | None = None
    bootstrap: int | None = None
    at: str | None = None
    at_output: str | None = None
    plot: str | None = None
    append: bool = False
    layout: str | None = None

    @property
    def files(self) -> list[PathName]:
        others = self.save_params, self.plot, self.at_output, self.save_state
        return [self.output, *(path for path in others if path)]


def fuse(
    settings: Settings,
    sources: object,
    options: ReadingOptions,
    wanted: Outputs,
    draw: Callable[..., Any] | None = None,
) -> tuple[SeriesPlan, xr.Dataset] | None:
    """Write all the files, and give the series with what its result holds besides the maps.

    Gives None if there was nothing new to append. `draw` makes the figure for `wanted.plot`, from
    one day's maps and instruments.
    """
    _check_outputs(settings, sources, wanted)
    at = partial(read_points, wanted.at, options.date_order, options.position)
    if wanted.at and at().attrs.get("took_position"):  # and so that a bad file shows at once
        options = replace(options, position=None)

    # In this order, an archive closes before it is replaced, and the checkpoints go after that.
    with (
        sole_writer(wanted.output),
        ExitStack() as last,
        ExitStack() as drafts,
        ExitStack() as opened,
    ):
        archive = None
        if wanted.append:
            older = opened.enter_context(load_maps(wanted.output, lazy=True))
            archive = GrowingResult(older, str(wanted.output))
        if (series := _plan(settings, sources, options, wanted, archive)) is None:
            return None
        if wanted.layout:
            ghrsst.check_suits(series.quantity)
        points = at(series.quantity) if wanted.at else None
        run = SeriesRun(series, wanted.output, wanted.as_seen_by)
        maps = run.stream()
        whole = _with_products(run, maps, wanted)
        _write(
            run, archive.joined(whole, series) if archive else whole, wanted, points, draw, drafts
        )
        last.push(lambda error, *_: None if error else run.done.remove())
    return series, maps.rest


def _check_outputs(settings: Settings, sources: object, wanted: Outputs) -> None:
    check_format(wanted.output, wanted.layout)
    for path in filter(None, [wanted.save_params, wanted.save_state]):
        check_holds(path, "NetCDF")
    if wanted.at_output:
        check_holds(wanted.at_output, "a table")
    if wanted.layout or not is_reopened(wanted.output):
        for option in ("append", "ensemble"):
            if getattr(wanted, option):
                raise InputError(f"--{option} needs a result in NetCDF or Zarr; write to OUT.nc.")
    inputs = input_files(sources, settings.covariates, wanted.params, wanted.at)
    is_folder = bool(wanted.layout)
    check_outputs(wanted.files[is_folder:], inputs)
    if wanted.state:  # which only its successor may replace
        check_outputs(replace(wanted, save_state=None).files[is_folder:], [wanted.state])
    if wanted.save_state:
        check_has_state(settings.engine)


def _plan(
    settings: Settings,
    sources: object,
    options: ReadingOptions,
    wanted: Outputs,
    archive: GrowingResult | None,
) -> SeriesPlan | None:
    if not wanted.state:  # draws that hold across all the days need them all at once
        whole = bool(wanted.ensemble)
        series = SeriesPlan.in_files(settings, sources, options, wanted.filter, whole)
        if wanted.ensemble:
            days = len(series.dates) + (wanted.forecast or 0)
            check_draws_fit(wanted.ensemble, days, series.grid)
        return series
    state, given = read_resumption(settings, wanted.state, sources, options)
    if archive is None:
        series = SeriesPlan.resumed(settings, state, given)
        if not wanted.layout:
            check_spares_archive(wanted.output, series)
        return series
    if not (given := archive.only_new(state.past, given)):
        return None
    series = SeriesPlan.resumed(settings, state, given)
    return archive.plan(series, wanted.filter, wanted.as_seen_by)


def _with_products(run: SeriesRun, maps: Stream, wanted: Outputs) -> Stream:
    if wanted.forecast:
        maps = maps.with_forecast(run.last.forecast(wanted.forecast, wanted.as_seen_by))
    if wanted.ensemble:
        whole = Fit(run.last.extended(wanted.forecast or 0))
        draws = whole.sample(wanted.ensemble, run.series.settings.options.seed)
        maps = maps._replace(rest=with_ensemble(maps.rest, draws))
    return maps


def _write(
    run: SeriesRun,
    maps: Stream,
    wanted: Outputs,
    points: pd.DataFrame | None,
    draw: Any,
    drafts: ExitStack,
) -> None:
    """No file takes its place until `drafts` closes, when all of them are written.

    The state does so last, so that a run that fails can be repeated.
    """
    series = run.series

    def draft_of(path: PathName) -> Path:
        return drafts.enter_context(replacing(path))

    if wanted.save_state:
        Fit(run.last).save_state(draft_of(wanted.save_state))
    if wanted.save_params:
        _write_parameters(run, wanted.bootstrap, draft_of(wanted.save_params))
    draft = write_result(maps, wanted.output, wanted.layout, drafts, run.done.folder)
    if draft is None or not (wanted.at_output or wanted.plot):
        return
    with load_maps(draft, lazy=True) as written:
        if wanted.at_output:
            table = read_off_maps(points, series.grid, written)
            write_csv(table, draft_of(wanted.at_output), table.attrs["simulated"] == "true")
        if wanted.plot:
            days = all_days(series.archive.instruments)
            date = days[len(days) // 2]
            day = written.sel(time=[date.astype("M8[ns]")]).load()
            draw(day, series.archive.read(date, date)).savefig(draft_of(wanted.plot))


def _write_parameters(run: SeriesRun, replicates: int | None, path: Path) -> None:
    """The last window's; and where there are several, each in a group of its own."""
    windows = run.parameters
    stored = windows[-1].to_xarray()
    if replicates:
        errors = Fit(run.last).bootstrap(replicates, run.series.settings.options.seed)
        stored.update({f"{name}_se": error for name, error in errors.items()})
        stored.attrs["bootstrap_replicates"] = replicates
    with writable(path) as plain:
        stored.to_netcdf(plain)
        for number, each in enumerate(windows if len(windows) > 1 else (), start=1):
            each.to_xarray().to_netcdf(plain, mode="a", group=f"season_{number}")
