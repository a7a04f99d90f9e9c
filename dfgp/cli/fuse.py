"""Fit a model and write gap-free maps with standard errors."""

import argparse
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING

import dfgp
from dfgp.cli import shared
from dfgp.errors import InputError

if TYPE_CHECKING:
    import xarray as xr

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


def run(arguments: argparse.Namespace) -> None:
    from dfgp.io.output import replacing
    from dfgp.validation.methods import method_named

    outputs = [arguments.output, arguments.save_params, arguments.plot]
    shared.check_files(arguments, outputs)
    method = method_named(arguments.model, shared.model_settings(arguments))
    _check_options(arguments)
    parameters = dfgp.load_parameters(arguments.params) if arguments.params else None
    instruments = shared.read_instruments(arguments)

    stored = None
    if isinstance(method, dfgp.LocalKriging):
        maps = method.filter(instruments) if arguments.filter else method.smooth(instruments)
    else:
        if arguments.filter and parameters is None:
            maps, fit = method._filter(instruments)
        else:
            fit = method.fit(instruments, parameters)
            maps = fit.filter() if arguments.filter else fit.smooth()
        stored = fit.parameters.to_xarray()
        if arguments.bootstrap:
            errors = fit.bootstrap(arguments.bootstrap, method.seed)
            stored.update({f"{name}_se": error for name, error in errors.items()})
            stored.attrs["bootstrap_replicates"] = arguments.bootstrap

    # No file takes its place until all of them are written.
    with ExitStack() as drafts:
        maps.to_netcdf(drafts.enter_context(replacing(arguments.output)))
        if arguments.save_params and stored is not None:
            stored.to_netcdf(drafts.enter_context(replacing(arguments.save_params)))
        if arguments.plot:
            draft = drafts.enter_context(replacing(arguments.plot))
            dfgp.plot.overview(maps, instruments).savefig(draft)
    _describe(maps, instruments)
    print("Wrote", ", ".join(filter(None, outputs)))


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
