"""Make means, chances, anomalies, heat stress or another format from a result, with no refit."""

import argparse
import contextlib
from typing import Any

import dfgp
from dfgp.cli import shared


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("result", metavar="RESULT", help="what `dfgp fuse` wrote")
    shared.add_output_arguments(parser)
    add("--mean", type=_number, metavar="PERIOD", help="week, month, all, or a number of days")
    add("--exceed", type=float, metavar="VALUE", help="the chance of passing it, and days above")
    add("--anomaly", type=_number, metavar="FILE", help="from a climatology, FILE.nc[:VARIABLE]")
    add(
        "--heat-stress",
        type=_number,
        metavar="FILE",
        help="degree heating weeks, from a maximum monthly mean: a file, or one value in °C",
    )
    add("--regions", metavar="FILE", help="GeoJSON; a series for each of its polygons")


def _number(text: str) -> Any:
    for kind in (int, float):
        with contextlib.suppress(ValueError):
            return kind(text)
    return text


def run(arguments: argparse.Namespace) -> None:
    from dfgp.derived.products import Asked, derived
    from dfgp.io.covariates import file_and_variable
    from dfgp.io.write.output import check_outputs
    from dfgp.io.write.results import check_format, write_result
    from dfgp.io.write.streaming import Stream

    keywords = {name: getattr(arguments, name) for name in Asked.__annotations__}
    asked = Asked(**keywords)
    given = [name for name, value in keywords.items() if value is not None]
    if arguments.layout and given:
        raise dfgp.InputError(
            f"--layout {arguments.layout} holds only daily maps; leave out "
            f"--{given[0].replace('_', '-')}."
        )
    check_format(arguments.output, arguments.layout, has_maps=asked.regions is None)
    files = arguments.result, asked.anomaly, asked.heat_stress, asked.regions
    inputs = [file_and_variable(each)[0] for each in files if isinstance(each, str)]
    if not arguments.layout:
        check_outputs([arguments.output], inputs)
    with contextlib.ExitStack() as opened:
        maps = opened.enter_context(dfgp.load_maps(arguments.result, lazy=True))
        found = derived(maps, asked, opened) if given else maps
        with contextlib.ExitStack() as drafts:
            write_result(found, arguments.output, arguments.layout, drafts)
    rest = found.rest if isinstance(found, Stream) else found
    count = rest.sizes["time"]
    step = "period" if "complete" in rest else "day"
    label = ", from simulated data" * (rest.attrs.get("simulated") == "true")
    print(f"Wrote {arguments.output}: {count:,} {step}{'s' * (count > 1)}{label}.")
    for number in (rest["complete"].values == 0).nonzero()[0] if step == "period" else ():
        first = rest["time"].values[number].astype("M8[D]")
        days = int(rest["days"][number])
        print(f"  The period from {first} is part-filled, with {days} of its days.")
