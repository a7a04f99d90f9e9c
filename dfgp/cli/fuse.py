"""Fit a model and write gap-free maps with standard errors."""

import argparse
import json
from contextlib import ExitStack
from datetime import timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Any

import dfgp
from dfgp.cli import shared
from dfgp.errors import InputError

if TYPE_CHECKING:
    from dfgp.engines.base import Engine
    from dfgp.io.write.streaming import Stream
    from dfgp.pipeline.run import SeriesRun

_SOURCES = {
    "data": "estimated from the data",
    "user": "as given by the user",
    "product": "by the product's own error field",
    "default": "by default, since too few passes overlap; --shared-error sets it",
    "none": "or none",
}
_PICTURES = (".png", ".pdf", ".svg")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    shared.add_input_arguments(parser)
    parser.add_argument(
        "-o", "--output", required=True, metavar="OUT.nc", help="the maps; OUT.zarr for Zarr"
    )
    parser.add_argument("--model", default="default", metavar="NAME", help=shared.METHODS)
    parser.add_argument("--save-params", metavar="P.nc", help="also write the parameters")
    parser.add_argument(
        "--bootstrap", type=int, metavar="N", help="add their standard errors, from N more fits"
    )
    parser.add_argument("--plot", metavar="OUT.png", help="also draw the middle day")
    shared.add_model_arguments(parser)
    group = parser.add_argument_group("products")
    group.add_argument(
        "--as-seen-by",
        metavar="NAME",
        help="map that instrument's image with its gaps filled, not the true field",
    )
    group.add_argument("--ensemble", type=int, metavar="N", help="add N joint draws of the field")
    group.add_argument("--forecast", type=int, metavar="DAYS", help="add 1 to 10 days at the end")
    group.add_argument("--save-state", metavar="S.nc", help="also write the filter's state")
    group.add_argument("--state", metavar="S.nc", help="filter later days on from a saved state")
    group.add_argument("--at", metavar="POINTS", help="a table or in-situ file: time, lon, lat")
    group.add_argument("--at-output", metavar="OUT.csv", help="the estimates at those points")


def run(arguments: argparse.Namespace) -> None:
    from dfgp.io.points import read_points
    from dfgp.io.write.output import check_outputs
    from dfgp.model import method_named, settings_of
    from dfgp.pipeline.memory import check_draws_fit
    from dfgp.pipeline.run import SeriesRun
    from dfgp.pipeline.series import SeriesPlan
    from dfgp.pipeline.stored import check_has_state

    outputs = [arguments.output, arguments.save_params, arguments.plot, arguments.at_output]
    shared.check_files(arguments, [*outputs, arguments.save_state], arguments.at)
    if arguments.state:  # which only its successor may replace
        check_outputs(filter(None, outputs), [arguments.state])
    method = method_named(arguments.model, shared.model_settings(arguments))
    _check_options(arguments, settings_of(method).engine)
    settings, reading = settings_of(method, arguments.params), shared.reading_options(arguments)
    if arguments.save_state:
        check_has_state(settings.engine)
    points = None
    if arguments.at:
        points = read_points(arguments.at, arguments.date_order, arguments.position)
        if points.attrs.pop("took_position", False):
            del reading["position"]

    joint = bool(arguments.ensemble)  # draws that hold across all the days need them all at once
    if arguments.state:
        series = SeriesPlan.resumed(settings, arguments.state, arguments.inputs, **reading)
    else:
        series = SeriesPlan.in_files(settings, arguments.inputs, arguments.filter, joint, **reading)
    if joint:
        check_draws_fit(
            arguments.ensemble, len(series.dates) + (arguments.forecast or 0), series.grid
        )
    result = SeriesRun(series, arguments.output, arguments.as_seen_by)
    maps = result.stream()
    _write(arguments, result, maps, points)
    result.done.remove()
    _describe(result, maps)
    if arguments.forecast:
        print(f"Forecast to {series.dates[-1].item() + timedelta(arguments.forecast)}.")
    print("Wrote", ", ".join(filter(None, [*outputs, arguments.save_state])))


def _check_options(arguments: argparse.Namespace, engine: "Engine") -> None:
    from dfgp.pipeline.settings import check_count, check_lead

    def refuse(reason: str, *names: str) -> None:
        for name in names:
            if getattr(arguments, name) is not None:
                raise InputError(f"{reason}; leave out --{name.replace('_', '-')}.")

    if arguments.ensemble is not None:
        check_count("--ensemble", arguments.ensemble)
    if arguments.forecast is not None:
        check_lead("--forecast", arguments.forecast)
    if bool(arguments.at) != bool(arguments.at_output):
        raise InputError("--at and --at-output go together; give the points and a table to write.")
    if arguments.plot and Path(arguments.plot).suffix.lower() not in _PICTURES:
        raise InputError(f"Cannot draw {arguments.plot}; end its name in {', '.join(_PICTURES)}.")
    if arguments.bootstrap is not None and (arguments.bootstrap < 2 or not arguments.save_params):
        raise InputError("--bootstrap needs a count of at least 2, and --save-params to write to.")
    if not engine.keeps_parameters:
        refuse(f"{engine.name} keeps no parameters", "params", "save_params")
        refuse(f"{engine.name} makes only maps", "ensemble", "forecast", "state", "save_state")
    if arguments.filter or arguments.state:
        refuse("Draws use all the days, which --filter and --state do not", "ensemble")
    if arguments.as_seen_by is not None:
        refuse("Draws are of the true field, which --as-seen-by is not", "ensemble")
    if arguments.state:
        refuse("A state brings its own parameters", "params", "bootstrap")


def _write(arguments: argparse.Namespace, result: "SeriesRun", maps: "Stream", points: Any) -> None:
    """No file takes its place until all of them are written.

    The state does so last, so that a run that fails can be repeated.
    """
    from dfgp.io.write.maps import with_ensemble
    from dfgp.io.write.output import replacing, write_csv
    from dfgp.pipeline.points import read_off_maps

    series, seed = result.series, arguments.seed or 0
    if arguments.forecast:
        maps = maps.with_forecast(result.last.forecast(arguments.forecast, arguments.as_seen_by))
    if arguments.ensemble:
        whole = dfgp.Fit(result.last.extended(arguments.forecast or 0))
        maps = maps._replace(rest=with_ensemble(maps.rest, whole.sample(arguments.ensemble, seed)))
    with ExitStack() as drafts:

        def draft_of(path: str, within: Path | None = None) -> Path:
            return drafts.enter_context(replacing(path, within))

        if arguments.save_state:
            dfgp.Fit(result.last).save_state(draft_of(arguments.save_state))
        if arguments.save_params:
            _write_parameters(result, arguments.bootstrap, seed, draft_of(arguments.save_params))
        draft = draft_of(arguments.output, result.done.folder)
        maps.write(draft)
        if points is None and not arguments.plot:
            return
        with dfgp.load_maps(draft, lazy=True) as written:
            if points is not None:
                table = read_off_maps(points, series.grid, written)
                write_csv(table, draft_of(arguments.at_output), table.attrs["simulated"] == "true")
            if arguments.plot:
                middle = len(series.mapped) // 2
                date = series.dates[series.mapped[middle]]
                day, seen = written.isel(time=[middle]).load(), series.archive.read(date, date)
                dfgp.plot.overview(day, seen).savefig(draft_of(arguments.plot))


def _write_parameters(result: "SeriesRun", replicates: int | None, seed: int, path: Path) -> None:
    """The last window's; and where there are several, each in a group of its own."""
    from dfgp.io.formats.plain_paths import writable

    windows = result.parameters
    stored = windows[-1].to_xarray()
    if replicates:
        errors = dfgp.Fit(result.last).bootstrap(replicates, seed)
        stored.update({f"{name}_se": error for name, error in errors.items()})
        stored.attrs["bootstrap_replicates"] = replicates
    with writable(path) as plain:
        stored.to_netcdf(plain)
        for number, each in enumerate(windows if len(windows) > 1 else (), start=1):
            each.to_xarray().to_netcdf(plain, mode="a", group=f"season_{number}")


def _describe(result: "SeriesRun", stream: "Stream") -> None:
    from dfgp.data.report import losses

    maps, series = stream.rest, result.series
    days, label = len(series.mapped), " from simulated data" * series.simulated
    label += f", as seen by {maps.attrs['as_seen_by']}" if "as_seen_by" in maps.attrs else ""
    print(f"Mapped {days} day{'s' * (days > 1)} of {series.grid.size:,} sea cells{label}.")
    sources = json.loads(maps.attrs.get("shared_error_source", "{}"))
    for instrument, account in zip(series.archive.instruments, series.accounts, strict=True):
        name, report = instrument.name, instrument.report
        own = maps.sel(instrument=name)
        print(f"  {name}: noise {own['noise_sd'].median():.2f} °C, bias {own['bias']:+.2f} °C")
        if sources.get(name, "none") != "none":
            why = " or ".join(_SOURCES[each] for each in sources[name].split(", "))
            print(f"    Shared within a pass: {own['shared_error_sd'].median():.2f} °C, {why}.")
        if "day_night_difference" in own and (warmer := float(own["day_night_difference"][-1])):
            print(f"    Its bias by day less that by night is {warmer:+.2f} °C.")
        if screened := int(own.get("n_screened", 0 * own["bias"]).sum()):
            print(f"    Screened out {screened:,} as outliers; --no-screening keeps them.")
        lost = losses(report) if report else {}
        lost.pop("Dropped", None)  # which the account has
        print(f"    {account}", *(f"{what}: {text}." for what, text in lost.items()))
        for note in report.notes if report else ():
            print(f"    {note}")
