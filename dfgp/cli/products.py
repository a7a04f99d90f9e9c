"""The options of `dfgp fuse` that go beyond the maps: ensembles, forecasts, states and points."""

import argparse
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from dfgp.errors import InputError

if TYPE_CHECKING:
    from dfgp import Fit, Parameters
    from dfgp.io.streaming import Stream


def add_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("products")
    group.add_argument("--ensemble", type=int, metavar="N", help="add N joint draws of the field")
    group.add_argument("--forecast", type=int, metavar="DAYS", help="add 1 to 10 days at the end")
    group.add_argument("--save-state", metavar="S.nc", help="also write the filter's state")
    group.add_argument("--state", metavar="S.nc", help="filter later days on from a saved state")
    group.add_argument("--at", metavar="POINTS", help="a table or in-situ file: time, lon, lat")
    group.add_argument("--at-output", metavar="OUT.csv", help="the estimates at those points")


def check_options(arguments: argparse.Namespace) -> None:
    from dfgp.api.settings import check_count, check_lead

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
    if arguments.model == "local-kriging":
        refuse("local-kriging makes only maps", "ensemble", "forecast", "state", "save_state")
    if arguments.filter or arguments.state:
        refuse("Draws use all the days, which --filter and --state do not", "ensemble")
    if arguments.state:
        refuse("A state brings its own parameters", "params", "bootstrap")


def added(
    arguments: argparse.Namespace, maps: "Stream", fit: Callable[[], "Fit"], seed: int
) -> "Stream":
    """The maps with their forecast and their ensemble."""
    from dfgp.io.maps import with_ensemble

    if arguments.forecast:
        maps = maps.with_forecast(fit().forecast(arguments.forecast))
    if arguments.ensemble:
        whole = fit()._extended(arguments.forecast, first=0) if arguments.forecast else fit()
        maps = maps._replace(rest=with_ensemble(maps.rest, whole.sample(arguments.ensemble, seed)))
    return maps


def write_parameters(
    arguments: argparse.Namespace,
    seasons: Sequence["Parameters"],
    fit: Callable[[], "Fit"],
    seed: int,
    path: Path,
) -> None:
    """The last season's; and where there are several, each in a group of its own."""
    stored = seasons[-1].to_xarray()
    if arguments.bootstrap:
        errors = fit().bootstrap(arguments.bootstrap, seed)
        stored.update({f"{name}_se": error for name, error in errors.items()})
        stored.attrs["bootstrap_replicates"] = arguments.bootstrap
    stored.to_netcdf(path)
    for number, season in enumerate(seasons if len(seasons) > 1 else (), start=1):
        season.to_xarray().to_netcdf(path, mode="a", group=f"season_{number}")
