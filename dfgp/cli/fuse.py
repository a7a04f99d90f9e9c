"""Fit a model and write gap-free maps with standard errors."""

import argparse
import json
from dataclasses import fields
from datetime import timedelta
from typing import TYPE_CHECKING

import dfgp
from dfgp.cli import shared
from dfgp.errors import InputError

if TYPE_CHECKING:
    import xarray as xr

    from dfgp.engines.base import Engine
    from dfgp.pipeline.series import SeriesPlan

_SOURCES = {
    "data": "estimated from the data",
    "user": "as given by the user",
    "product": "by the product's own error field",
    "default": "by default, since too few passes overlap; --shared-error sets it",
    "none": "or none",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    shared.add_input_arguments(parser)
    shared.add_output_arguments(parser)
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
    group.add_argument(
        "--append", action="store_true", help="add those days to the output, and move the state on"
    )
    group.add_argument("--at", metavar="POINTS", help="a table or in-situ file: time, lon, lat")
    group.add_argument("--at-output", metavar="OUT.csv", help="the estimates at those points")


def run(arguments: argparse.Namespace) -> None:
    from dfgp.data.instrument import all_days
    from dfgp.fusion import Outputs, fuse
    from dfgp.model import method_named, settings_of

    method = method_named(arguments.model, shared.model_settings(arguments))
    _check_options(arguments, settings_of(method).engine)
    if arguments.append:
        arguments.save_state = arguments.save_state or arguments.state
    wanted = Outputs(**{each.name: getattr(arguments, each.name) for each in fields(Outputs)})
    settings = settings_of(method, arguments.params)
    draw = dfgp.plot.overview if wanted.plot else None
    done = fuse(settings, arguments.inputs, shared.reading_options(arguments), wanted, draw)
    if done is None:
        print(f"{wanted.output} has these days already, so nothing was written.")
        return
    series, maps = done
    _describe(series, maps)
    if arguments.append:
        new = all_days(series.archive.instruments)
        print(f"{len(new)} of those days are new, and the result now runs to {new[-1]}.")
    if arguments.forecast:
        print(f"Forecast to {series.dates[-1].item() + timedelta(arguments.forecast)}.")
    print("Wrote", ", ".join(map(str, wanted.files)))


def _check_options(arguments: argparse.Namespace, engine: "Engine") -> None:
    """Refuse options that cannot go together, or that the model cannot serve."""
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
    if arguments.append and not arguments.state:
        raise InputError("--append needs --state; give the state that was saved with the result.")
    if arguments.plot:
        shared.check_suffix(arguments.plot, shared.FIGURES)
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


def _describe(series: "SeriesPlan", maps: "xr.Dataset") -> None:
    """Print what was mapped, and each instrument's errors and account."""
    from dfgp.data.report import losses

    days = len(series.mapped)
    label = " from simulated data" * series.simulated
    label += f", as seen by {maps.attrs['as_seen_by']}" if "as_seen_by" in maps.attrs else ""
    quantity = series.quantity
    error = quantity.error
    label += f": {quantity}" * bool(quantity.attrs)
    print(f"Mapped {days} day{'s' * (days > 1)} of {series.grid.size:,} sea cells{label}.")
    sources = json.loads(maps.attrs.get("shared_error_source", "{}"))
    notes = {each["instrument"]: each["notes"] for each in json.loads(maps.attrs["account"])}
    for instrument, account in zip(series.archive.instruments, series.accounts, strict=True):
        name = instrument.name
        report = instrument.report
        errors = maps.sel(instrument=name)
        noise = errors["noise_sd"].median()
        is_reference = name == maps.attrs["reference"] and len(notes) > 1
        doubt = f" ± {quantity.number(errors['bias_se'])}" * (len(notes) > 1)
        doubt = " (the reference)" if is_reference else doubt
        print(f"  {name}: noise {error(noise)}, bias {error(errors['bias'], '+')}{doubt}")
        if sources.get(name, "none") != "none":
            why = " or ".join(_SOURCES[each] for each in sources[name].split(", "))
            print(f"    Shared within a pass: {error(errors['shared_error_sd'].median())}, {why}.")
        if "day_night_difference" in errors and (
            warmer := float(errors["day_night_difference"][-1])
        ):
            print(f"    Its bias by day less that by night is {error(warmer, '+')}.")
        if screened := int(errors.get("n_screened", 0 * errors["bias"]).sum()):
            print(f"    Screened out {screened:,} as outliers; --no-screening keeps them.")
        lost = losses(report) if report else {}
        lost.pop("Dropped", None)  # which the account has
        print(f"    {account}", *(f"{what}: {text}." for what, text in lost.items()))
        for note in notes[name]:
            print(f"    {note}")
    if (lasting := maps.attrs.get("lasting_error_sd", 0)) >= 0.005 * quantity.scale:
        print(f"  The satellites' errors that last from day to day are taken as {error(lasting)}.")
