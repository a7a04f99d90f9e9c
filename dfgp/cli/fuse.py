"""Fit a model and write gap-free maps with standard errors."""

import argparse
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING

import dfgp
from dfgp.cli import products, shared
from dfgp.errors import InputError

if TYPE_CHECKING:
    import xarray as xr

    from dfgp.model.state import State

_PICTURES = (".png", ".pdf", ".svg")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    shared.add_input_arguments(parser)
    parser.add_argument("-o", "--output", required=True, metavar="OUT.nc", help="the maps")
    parser.add_argument("--model", default="default", metavar="NAME", help=shared.METHODS)
    parser.add_argument("--save-params", metavar="P.nc", help="also write the parameters")
    parser.add_argument(
        "--bootstrap", type=int, metavar="N", help="add their standard errors, from N more fits"
    )
    parser.add_argument("--plot", metavar="OUT.png", help="also draw the middle day")
    shared.add_model_arguments(parser)
    products.add_arguments(parser)


def run(arguments: argparse.Namespace) -> None:
    from dfgp.api.points import read_off_maps
    from dfgp.io.output import check_outputs, replacing
    from dfgp.io.points import read_points
    from dfgp.io.tables import write_csv
    from dfgp.model.state import load_state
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
        fit, instruments = None, shared.read_instruments(arguments)
        maps = method.filter(instruments) if arguments.filter else method.smooth(instruments)
        result, stored = maps, None
    else:
        state = load_state(arguments.state) if arguments.state else None
        maps, fit = _resume(arguments, method, state) if state else _fit(arguments, method)
        result, instruments = _with_products(arguments, maps, fit, method.seed), fit.instruments
        stored = _stored_parameters(arguments, fit, method.seed)

    # No file takes its place until all of them are written. The state does so last, so that a run
    # that fails can be repeated.
    with ExitStack() as drafts:
        if arguments.save_state and fit:
            fit.save_state(drafts.enter_context(replacing(arguments.save_state)))
        result.to_netcdf(drafts.enter_context(replacing(arguments.output)))
        if arguments.save_params and stored is not None:
            stored.to_netcdf(drafts.enter_context(replacing(arguments.save_params)))
        if points is not None:
            grid = (
                fit.grid
                if fit
                else dfgp.choose_grid(instruments, None, method.region, method.resolution)
            )
            table = read_off_maps(points, grid, result)
            draft = drafts.enter_context(replacing(arguments.at_output))
            write_csv(table, draft, table.attrs["simulated"] == "true")
        if arguments.plot:
            draft = drafts.enter_context(replacing(arguments.plot))
            dfgp.plot.overview(maps, instruments).savefig(draft)
    _describe(maps, instruments)
    if arguments.forecast:
        print(f"Forecast to {result['time'].values[-1].astype('datetime64[D]')}.")
    print("Wrote", ", ".join(filter(None, [*outputs, arguments.save_state])))


def _fit(arguments: argparse.Namespace, model: "dfgp.DFGP") -> tuple["xr.Dataset", "dfgp.Fit"]:
    from dfgp.api.memory import check_draws_fit
    from dfgp.estimation.models import resolve_model
    from dfgp.model.state import check_has_state

    parameters = dfgp.load_parameters(arguments.params) if arguments.params else None
    if arguments.save_state:
        check_has_state(parameters.model if parameters else resolve_model(model.model))
    instruments = shared.read_instruments(arguments)
    if arguments.filter and parameters is None:
        return model._filter(instruments)
    inputs, executor = model._prepare(instruments)
    if arguments.ensemble:
        days = len(inputs.dates) + (arguments.forecast or 0)
        check_draws_fit(arguments.ensemble, days, inputs.problem.grid)
    fit = model._fit(inputs, executor, parameters)
    return fit.filter() if arguments.filter else fit.smooth(), fit


def _resume(
    arguments: argparse.Namespace, model: "dfgp.DFGP", state: "State"
) -> tuple["xr.Dataset", "dfgp.Fit"]:
    from dfgp.io.instruments import check_footprints, open_even_if_empty
    from dfgp.io.request import Request

    options = shared.reading_options(arguments)
    check_footprints(Request(**options), state.past.instruments)
    fit = model._resume(
        state, open_even_if_empty(arguments.inputs, state.past.grid.region, **options)
    )
    return fit.filter(), fit


def _with_products(
    arguments: argparse.Namespace, maps: "xr.Dataset", fit: "dfgp.Fit", seed: int
) -> "xr.Dataset":
    from dfgp.io.maps import with_ensemble, with_forecast

    if arguments.forecast:
        maps = with_forecast(maps, fit.forecast(arguments.forecast))
    if arguments.ensemble:
        whole = fit._extended(arguments.forecast, first=0) if arguments.forecast else fit
        maps = with_ensemble(maps, whole.sample(arguments.ensemble, seed))
    return maps


def _stored_parameters(arguments: argparse.Namespace, fit: "dfgp.Fit", seed: int) -> "xr.Dataset":
    stored = fit.parameters.to_xarray()
    if arguments.bootstrap:
        errors = fit.bootstrap(arguments.bootstrap, seed)
        stored.update({f"{name}_se": error for name, error in errors.items()})
        stored.attrs["bootstrap_replicates"] = arguments.bootstrap
    return stored


def _check_options(arguments: argparse.Namespace) -> None:
    if arguments.plot and Path(arguments.plot).suffix.lower() not in _PICTURES:
        raise InputError(f"Cannot draw {arguments.plot}; end its name in {', '.join(_PICTURES)}.")
    if arguments.model == "local-kriging" and (arguments.params or arguments.save_params):
        raise InputError("local-kriging keeps no parameters; leave out --params and --save-params.")
    if arguments.bootstrap is not None and (arguments.bootstrap < 2 or not arguments.save_params):
        raise InputError("--bootstrap needs a count of at least 2, and --save-params to write to.")


def _describe(maps: "xr.Dataset", instruments: list["dfgp.Instrument"]) -> None:
    from dfgp.data.report import losses

    reports = {each.name: each.report for each in instruments}
    label = " from simulated data" if maps.attrs["simulated"] == "true" else ""
    days, cells = maps.sizes["time"], int(maps["sst"][0].count())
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
