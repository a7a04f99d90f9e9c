"""Draw a saved result as a figure or a movie."""

import argparse

import dfgp
from dfgp.cli import shared
from dfgp.errors import InputError

_MOVIES = (".gif", ".mp4")
_DPI_RANGE = (40, 600)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("result", metavar="RESULT.nc", help="maps that `dfgp fuse` wrote")
    parser.add_argument(
        "-o",
        "--output",
        required=True,
        metavar="OUT",
        help=f"a figure ({', '.join(shared.FIGURES)}) or a movie ({', '.join(_MOVIES)})",
    )
    parser.add_argument(
        "--days",
        metavar="2,4,6",
        help="day numbers from 1, dates, or ranges such as 2-5 or 2010-01-02..2010-01-05 "
        "(default: three for a figure, all for a movie)",
    )
    parser.add_argument("--fps", type=float, metavar="N", help="a movie's days a second (2)")
    parser.add_argument(
        "--dpi", type=int, metavar="N", help="dots per inch (200; a movie is 1000 pixels wide)"
    )
    parser.add_argument("--outline", **shared.BOX, help="a box to draw on every map")


def run(arguments: argparse.Namespace) -> None:
    from dfgp.io.write.output import check_outputs, replacing

    check_outputs([arguments.output], [arguments.result])
    suffix = shared.check_suffix(arguments.output, shared.FIGURES + _MOVIES)
    _check_options(arguments, suffix)
    maps = dfgp.load_maps(arguments.result, lazy=True)
    days = None if arguments.days is None else list(map(str, shared.day_list(arguments.days)))

    from dfgp.plot.cartography import PAGE_WIDTH
    from dfgp.plot.map_days import day_indices
    from dfgp.plot.map_figures import estimates
    from dfgp.plot.movies import movie

    if days is not None:  # the others need not be read
        maps = maps.isel(time=day_indices(maps["time"].values.astype("datetime64[D]"), days))
        days = [str(number + 1) for number in range(len(days))]
    if suffix in shared.FIGURES:
        figure = estimates(maps, days, outline=arguments.outline)
        with replacing(arguments.output) as draft:
            figure.savefig(draft, format=suffix[1:], dpi=arguments.dpi or 200)
    else:
        options = {"fps": arguments.fps, "width": arguments.dpi and arguments.dpi * PAGE_WIDTH}
        given = {name: value for name, value in options.items() if value is not None}
        movie(maps, arguments.output, outline=arguments.outline, **given)
    label = " from simulated data" if maps.attrs.get("simulated") == "true" else ""
    print(f"Wrote {arguments.output}{label}")


def _check_options(arguments: argparse.Namespace, suffix: str) -> None:
    if arguments.fps is not None and suffix in shared.FIGURES:
        raise InputError("--fps is for movies; leave it out, or end the name in .gif or .mp4.")
    low, high = _DPI_RANGE
    if arguments.dpi is not None and not low <= arguments.dpi <= high:
        raise InputError(f"--dpi is {arguments.dpi}; give a number from {low} to {high}.")
