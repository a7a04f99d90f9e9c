"""From input files to output files: the work of `DFGP.fuse`, and so of `dfgp fuse`."""

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from dfgp._types import PathName
from dfgp.fit import Fit
from dfgp.io.formats.netcdf import writable
from dfgp.io.options import ReadingOptions
from dfgp.io.points import read_points
from dfgp.io.write.maps import with_ensemble
from dfgp.io.write.output import check_outputs, load_maps, replacing, write_csv
from dfgp.io.write.streaming import Stream
from dfgp.pipeline.memory import check_draws_fit
from dfgp.pipeline.points import read_off_maps
from dfgp.pipeline.run import SeriesRun
from dfgp.pipeline.series import SeriesPlan, input_files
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
) -> tuple[SeriesPlan, xr.Dataset]:
    """Write all the files, and give the series with what the result holds besides its maps.

    `draw` makes the figure for `wanted.plot`, from one day's maps and instruments.
    """
    inputs = input_files(sources, settings.covariates, wanted.params, wanted.at)
    check_outputs(wanted.files, inputs)
    if wanted.state:  # which only its successor may replace
        check_outputs(replace(wanted, save_state=None).files, [wanted.state])
    if wanted.save_state:
        check_has_state(settings.engine)
    points = None
    if wanted.at:
        points = read_points(wanted.at, options.date_order, options.position)
        if points.attrs.pop("took_position", False):
            options = replace(options, position=None)

    if wanted.state:
        series = SeriesPlan.resumed(settings, wanted.state, sources, options)
    else:  # draws that hold across all the days need them all at once
        series = SeriesPlan.in_files(
            settings, sources, options, wanted.filter, bool(wanted.ensemble)
        )
    if wanted.ensemble:
        check_draws_fit(wanted.ensemble, len(series.dates) + (wanted.forecast or 0), series.grid)
    run = SeriesRun(series, wanted.output, wanted.as_seen_by)
    maps = run.stream()
    _write(run, maps, wanted, points, draw)
    run.done.remove()
    return series, maps.rest


def _write(
    run: SeriesRun, maps: Stream, wanted: Outputs, points: pd.DataFrame | None, draw: Any
) -> None:
    """No file takes its place until all of them are written.

    The state does so last, so that a run that fails can be repeated.
    """
    series = run.series
    if wanted.forecast:
        maps = maps.with_forecast(run.last.forecast(wanted.forecast, wanted.as_seen_by))
    if wanted.ensemble:
        whole = Fit(run.last.extended(wanted.forecast or 0))
        draws = whole.sample(wanted.ensemble, series.settings.options.seed)
        maps = maps._replace(rest=with_ensemble(maps.rest, draws))
    with ExitStack() as drafts:

        def draft_of(path: PathName, within: Path | None = None) -> Path:
            return drafts.enter_context(replacing(path, within))

        if wanted.save_state:
            Fit(run.last).save_state(draft_of(wanted.save_state))
        if wanted.save_params:
            _write_parameters(run, wanted.bootstrap, draft_of(wanted.save_params))
        draft = draft_of(wanted.output, run.done.folder)
        maps.write(draft)
        if not (wanted.at_output or wanted.plot):
            return
        with load_maps(draft, lazy=True) as written:
            if wanted.at_output:
                table = read_off_maps(points, series.grid, written)
                write_csv(table, draft_of(wanted.at_output), table.attrs["simulated"] == "true")
            if wanted.plot:
                middle = len(series.mapped) // 2
                date = series.dates[series.mapped[middle]]
                figure = draw(written.isel(time=[middle]).load(), series.archive.read(date, date))
                figure.savefig(draft_of(wanted.plot))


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
