"""Fit a model and write gap-free maps with standard errors."""

import argparse
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import dfgp
from dfgp.cli import products, shared
from dfgp.errors import InputError

if TYPE_CHECKING:
    from dfgp.api.series.finished import Finished
    from dfgp.io.streaming import Stream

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
    products.add_arguments(parser)


class _Result(NamedTuple):
    maps: "Stream"
    grid: "dfgp.Grid"
    instruments: list["dfgp.Instrument"]
    observed_on: Callable[[Any], list["dfgp.Instrument"]]  #: with all that they saw on a date
    fit: Callable[[], "dfgp.Fit"] | None = None  #: of the last season
    finished: "Finished | None" = None


def run(arguments: argparse.Namespace) -> None:
    from dfgp.io.output import check_outputs
    from dfgp.io.points import read_points
    from dfgp.validation.methods import method_named

    outputs = [arguments.output, arguments.save_params, arguments.plot, arguments.at_output]
    shared.check_files(arguments, [*outputs, arguments.save_state], arguments.at)
    if arguments.state:  # which only its successor may replace
        check_outputs(filter(None, outputs), [arguments.state])
    method = method_named(arguments.model, shared.model_settings(arguments))
    _check_options(arguments)
    products.check_options(arguments)
    points = read_points(arguments.at, arguments.date_order) if arguments.at else None

    if isinstance(method, dfgp.LocalKriging):
        result = _krige(arguments, method)
    else:
        result = _resume(arguments, method) if arguments.state else _fuse(arguments, method)
    _write(arguments, result, points, getattr(method, "seed", 0))
    if result.finished:
        result.finished.done.remove()
    _describe(result)
    if arguments.forecast:
        last = result.maps.rest["time"].values[-1].astype("datetime64[D]")
        print(f"Forecast to {last + arguments.forecast}.")
    print("Wrote", ", ".join(filter(None, [*outputs, arguments.save_state])))


def _fuse(arguments: argparse.Namespace, model: "dfgp.DFGP") -> _Result:
    from dfgp.api.memory import check_draws_fit
    from dfgp.api.series.finished import Finished
    from dfgp.api.series.run import complete
    from dfgp.estimation.models import resolve_model
    from dfgp.model.state import check_has_state

    parameters = dfgp.load_parameters(arguments.params) if arguments.params else None
    if arguments.save_state:
        check_has_state(parameters.model if parameters else resolve_model(model.model))
    joint = bool(arguments.ensemble)  # draws that hold across all the days need them all at once
    reading = shared.reading_options(arguments)
    series = model._series(arguments.inputs, arguments.filter, parameters, joint, **reading)
    if joint:
        days = len(series.dates) + (arguments.forecast or 0)
        check_draws_fit(arguments.ensemble, days, series.grid)
    finished, archive = Finished(series, complete(series, arguments.output)), series.archive
    return _Result(
        finished.stream(),
        series.grid,
        archive.instruments,
        lambda date: archive.read(date, date),
        lambda: finished.last_fit,
        finished,
    )


def _krige(arguments: argparse.Namespace, method: "dfgp.LocalKriging") -> _Result:
    from dfgp.io.streaming import Stream

    instruments = shared.read_instruments(arguments)
    maps = method.filter(instruments) if arguments.filter else method.smooth(instruments)
    grid = dfgp.choose_grid(instruments, None, method.region, method.resolution)
    return _Result(Stream.of(maps), grid, instruments, lambda _: instruments)


def _resume(arguments: argparse.Namespace, model: "dfgp.DFGP") -> _Result:
    from dfgp.io.instruments import check_footprints, open_even_if_empty
    from dfgp.io.request import Request
    from dfgp.io.streaming import Stream
    from dfgp.model.state import load_state

    state, options = load_state(arguments.state), shared.reading_options(arguments)
    check_footprints(Request(**options), state.past.instruments)
    fit = model._resume(
        state, open_even_if_empty(arguments.inputs, state.past.grid.region, **options)
    )
    maps = Stream.of(fit.filter())
    return _Result(maps, fit.grid, fit.instruments, lambda _: fit.instruments, lambda: fit)


def _write(arguments: argparse.Namespace, result: _Result, points: Any, seed: int) -> None:
    """No file takes its place until all of them are written.

    The state does so last, so that a run that fails can be repeated.
    """
    from dfgp.api.points import read_off_maps
    from dfgp.io.output import replacing
    from dfgp.io.tables import write_csv

    maps, finished = result.maps, result.finished
    with ExitStack() as drafts:

        def draft_of(path: str, within: Path | None = None) -> Path:
            return drafts.enter_context(replacing(path, within))

        if result.fit:
            maps = products.added(arguments, maps, result.fit, seed)
            if arguments.save_state:
                result.fit().save_state(draft_of(arguments.save_state))
            if arguments.save_params:
                seasons = finished.parameters if finished else [result.fit().parameters]
                draft = draft_of(arguments.save_params)
                products.write_parameters(arguments, seasons, result.fit, seed, draft)
        draft = draft_of(arguments.output, finished.done.folder if finished else None)
        maps.write(draft)
        if points is None and not arguments.plot:
            return
        with dfgp.load_maps(draft, lazy=True) as written:
            if points is not None:
                table = read_off_maps(points, result.grid, written)
                write_csv(table, draft_of(arguments.at_output), table.attrs["simulated"] == "true")
            if arguments.plot:
                day = written.isel(time=[result.maps.rest.sizes["time"] // 2]).load()
                seen = result.observed_on(day["time"].values[0].astype("datetime64[D]"))
                dfgp.plot.overview(day, seen).savefig(draft_of(arguments.plot))


def _check_options(arguments: argparse.Namespace) -> None:
    if arguments.plot and Path(arguments.plot).suffix.lower() not in _PICTURES:
        raise InputError(f"Cannot draw {arguments.plot}; end its name in {', '.join(_PICTURES)}.")
    if arguments.model == "local-kriging" and (arguments.params or arguments.save_params):
        raise InputError("local-kriging keeps no parameters; leave out --params and --save-params.")
    if arguments.bootstrap is not None and (arguments.bootstrap < 2 or not arguments.save_params):
        raise InputError("--bootstrap needs a count of at least 2, and --save-params to write to.")


def _describe(result: _Result) -> None:
    from dfgp.data.report import losses

    maps, reports = result.maps.rest, {each.name: each.report for each in result.instruments}
    label = " from simulated data" if maps.attrs["simulated"] == "true" else ""
    days, cells = maps.sizes["time"], result.grid.size
    print(f"Mapped {days} day{'s' * (days > 1)} of {cells:,} sea cells{label}.")
    for name in maps["instrument"].values:
        own = maps.sel(instrument=name)
        print(f"  {name}: noise {own['noise_sd'].median():.2f} °C, bias {own['bias']:+.2f} °C")
        if screened := int(own.get("n_screened", 0 * own["bias"]).sum()):
            print(f"    Screened out {screened:,} as outliers; --no-screening keeps them.")
        if (report := reports.get(name)) and (lost := losses(report)):
            print(
                f"    Kept {report.kept:,}.", *(f"{what}: {text}." for what, text in lost.items())
            )
