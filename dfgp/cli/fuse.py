"""Fit a model and write gap-free maps with standard errors."""

import argparse
from contextlib import ExitStack
from pathlib import Path

import dfgp
from dfgp.cli import shared
from dfgp.errors import InputError

_PICTURES = (".png", ".pdf", ".svg")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    shared.add_input_arguments(parser)
    parser.add_argument("-o", "--output", required=True, metavar="OUT.nc", help="the maps")
    parser.add_argument("--model", default="default", metavar="NAME", help="default or car")
    parser.add_argument("--filter", action="store_true", help="map each day from its past alone")
    parser.add_argument("--params", metavar="P.nc", help="apply saved parameters, estimate nothing")
    parser.add_argument("--save-params", metavar="P.nc", help="also write the parameters")
    parser.add_argument("--plot", metavar="OUT.png", help="also draw the middle day")
    shared.add_model_arguments(parser)


def run(arguments: argparse.Namespace) -> None:
    from dfgp.io.output import replacing

    outputs = [arguments.output, arguments.save_params, arguments.plot]
    shared.check_files(arguments, outputs)
    if arguments.plot and Path(arguments.plot).suffix.lower() not in _PICTURES:
        raise InputError(f"Cannot draw {arguments.plot}; end its name in {', '.join(_PICTURES)}.")
    model = dfgp.DFGP(model=arguments.model, **shared.model_settings(arguments))
    parameters = dfgp.load_parameters(arguments.params) if arguments.params else None
    instruments = shared.read_instruments(arguments)

    fit = model.fit(instruments, parameters)
    maps = fit.filter() if arguments.filter else fit.smooth()

    # No file takes its place until all of them are written.
    with ExitStack() as drafts:
        maps.to_netcdf(drafts.enter_context(replacing(arguments.output)))
        if arguments.save_params:
            draft = drafts.enter_context(replacing(arguments.save_params))
            fit.parameters.to_xarray().to_netcdf(draft)
        if arguments.plot:
            draft = drafts.enter_context(replacing(arguments.plot))
            dfgp.plot.overview(maps, instruments).savefig(draft)

    label = " from simulated data" if maps.attrs["simulated"] == "true" else ""
    cells = int(maps["sst"][0].count())
    print(f"Mapped {maps.sizes['time']} days of {cells:,} sea cells{label}.")
    for name in maps["instrument"].values:
        own = maps.sel(instrument=name)
        print(f"  {name}: noise {own['noise_sd'].median():.2f} °C, bias {own['bias']:+.2f} °C")
    print("Wrote", ", ".join(filter(None, outputs)))
