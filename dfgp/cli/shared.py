"""Options that several commands share."""

import argparse
import contextlib
import os
import re
import shlex
from collections.abc import Iterable
from dataclasses import fields
from datetime import date
from functools import partial
from pathlib import Path
from typing import Any

import dfgp
from dfgp.engines import DEFAULT_MODEL, MODELS
from dfgp.io.options import DATE_ORDERS, MASKS, PASSES, QUALITIES, TRANSFORMS, ReadingOptions

BOX: dict[str, Any] = {"nargs": 4, "type": float, "metavar": ("W", "E", "S", "N")}
FIGURES = (".png", ".pdf", ".svg")
METHODS = ", ".join(f"default ({name})" if name == DEFAULT_MODEL else name for name in MODELS)


def add_input_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "inputs",
        nargs="+",
        metavar="INPUT",
        help="files, folders or globs",
    )
    add_cell_arguments(parser.add_argument_group("cells"))
    add_reading_arguments(parser)


def add_reading_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("reading")
    group.add_argument(
        "--variable",
        metavar="NAME",
        help="what to map, unless it is plainly SST, chlorophyll or salinity",
    )
    group.add_argument("--units", help="such as C, K or F, if the files do not say or are wrong")
    group.add_argument(
        "--transform",
        choices=TRANSFORMS,
        help="whether to fit its logarithm (default: only for chlorophyll)",
    )
    group.add_argument(
        "--quality",
        choices=QUALITIES,
        help="the lowest to keep: GHRSST's levels 5 to 2, or OBPG's 0 to 3 (default: acceptable)",
    )
    group.add_argument("--passes", choices=PASSES, help="default: both")
    group.add_argument(
        "--footprint",
        type=partial(_named_size, "50 or AMSR2=50", "km"),
        action="append",
        metavar="[NAME=]KM",
        help="the width of every instrument's footprint, or of one's; may be repeated",
    )
    group.add_argument("--date-order", choices=DATE_ORDERS, help="for dates like 01/02/2024")
    switches = {
        "--no-bias-correction": "do not subtract the producer's bias field",
        "--composites": "take a mean of several days as data for its middle day",
        "--skip-corrupt": "leave out damaged files, and go on",
    }
    for option, meaning in switches.items():
        group.add_argument(option, action="store_true", default=None, help=meaning)
    add = parser.add_argument_group("what a file does not say, or says wrongly").add_argument
    pair: dict[str, Any] = {"nargs": 2, "type": float}
    add("--date", help="of a file that has none, or of the first of its images, a day apart")
    add("--position", **pair, metavar=("LON", "LAT"), help="of a fixed station")
    add("--crs", help="the projection of x and y axes, such as EPSG:32618")
    add(
        "--mask",
        choices=MASKS,
        help="where the water is: by the file's mask or else the shoreline and the observations "
        "(auto, the default), by the shoreline alone, or everywhere",
    )
    add(
        "--missing",
        type=missing_value,
        metavar="VALUE",
        help="what stands for cloud or land, or none",
    )
    add(
        "--valid-range",
        **pair,
        metavar=("LOW", "HIGH"),
        help="in place of the files' own; for SST, in °C",
    )
    add("--scale-factor", type=float, metavar="FACTOR", help="for counts that have lost theirs")
    add("--add-offset", type=float, metavar="OFFSET", help="to add after --scale-factor")


def add_cell_arguments(group: Any) -> None:
    group.add_argument("--bbox", **BOX, help="the region; it may cross the date line")
    group.add_argument(
        "--resolution",
        type=float,
        metavar="DEGREES",
        help="the size of the cells (default: the finest input's pixels)",
    )


def add_model_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("model")
    group.add_argument(
        "--filter", action="store_true", help="use only each day's past, for the parameters too"
    )
    group.add_argument("--params", metavar="P.nc", help="apply saved parameters, estimate nothing")
    group.add_argument(
        "--reference",
        metavar="NAME",
        help="whose scale the maps are on (default: the in-situ data's, or else the first's)",
    )
    group.add_argument(
        "--basis-resolutions",
        dest="resolutions",
        type=_resolutions,
        metavar="N",
        help="how many basis resolutions (default: 3), or their spacings, as in 400km,200km",
    )
    group.add_argument(
        "--basis-density",
        dest="density",
        type=float,
        metavar="FACTOR",
        help="multiply the number of basis functions",
    )
    group.add_argument(
        "--dynamic-scales",
        type=int,
        metavar="N",
        help="how many of the default model's scales carry over from day to day (default: all 6)",
    )
    group.add_argument(
        "--shared-error",
        type=partial(_named_size, "0.3 or MODIS=0.3", ""),
        action="append",
        metavar="[NAME=]SD",
        help="the error that a pass's pixels share, if you know it; may be repeated",
    )
    group.add_argument(
        "--covariates",
        action="append",
        metavar="FILE.nc[:VARIABLE]",
        help="a climatology, analysis or raster to replace latitude in the trend; may be repeated",
    )
    group.add_argument(
        "--no-screening",
        dest="screen",
        action="store_false",
        default=None,
        help="keep pixels that look spoiled by cloud, and stations that fail their checks",
    )
    group.add_argument(
        "--shared-noise",
        action="store_true",
        default=None,
        help="one noise level per instrument for all days",
    )
    group.add_argument("--max-iterations", type=int, metavar="N", help="limit the estimation")
    group.add_argument("--tolerance", type=float, help="the stopping rule's threshold")
    group.add_argument("--draws", type=int, metavar="N", help="draws in each E-step (default: 1)")
    group.add_argument("--block-days", type=int, metavar="N", help="days that share H and U")
    group.add_argument("--seed", type=int, help="seed for random draws (default: 0)")
    group.add_argument("--workers", type=int, metavar="N", help="days to run side by side")
    group.add_argument(
        "--scheduler", metavar="ADDRESS", help="send the days to this Dask scheduler"
    )


def day_list(text: str) -> list[int | str]:
    """
    >>> day_list("2-4,2010-01-31..2010-02-01")
    [2, 3, 4, '2010-01-31', '2010-02-01']
    """
    days: list[int | str] = []
    until = r"\s*(?:-|\.\.|:|/|to)\s*"
    for part in map(str.strip, text.split(",")):
        some: list[int | str] = []
        if numbers := re.fullmatch(rf"(\d{{1,5}})(?:{until}(\d{{1,5}}))?", part):
            some += range(int(numbers[1]), int(numbers[2] or numbers[1]) + 1)
        elif dates := re.fullmatch(rf"([\d-]{{10}}){until}([\d-]{{10}})", part):
            with contextlib.suppress(ValueError):
                first, last = (date.fromisoformat(each).toordinal() for each in dates.groups())
                some += (str(date.fromordinal(each)) for each in range(first, last + 1))
        days += some or [part]  # what is no day is refused later, when the days are known
    return days


def add_output_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "-o", "--output", required=True, metavar="OUT", help="ending in .nc, .zarr, .tif or .csv"
    )
    parser.add_argument(
        "--layout", choices=["ghrsst-l4"], help="write a file a day, in the folder OUT"
    )


def check_suffix(path: str, allowed: tuple[str, ...]) -> str:
    suffix = Path(path).suffix.lower()
    if suffix not in allowed:
        raise dfgp.InputError(f"Cannot draw {path}; end its name in {', '.join(allowed)}.")
    return suffix


def reading_options(arguments: argparse.Namespace) -> ReadingOptions:
    """Each option fills the field of its name, but for those that are spelt out here."""
    given = _given(arguments)
    given["footprint_km"] = dict(arguments.footprint) if arguments.footprint else None
    given["correct_bias"] = not arguments.no_bias_correction
    return ReadingOptions.among(given)


def model_settings(arguments: argparse.Namespace) -> dict[str, Any]:
    """Keyword arguments for `DFGP`, but for the model's name, from the options that were given."""
    names = {each.name for each in fields(dfgp.DFGP)} - {"model"}
    settings = {name: value for name, value in _given(arguments).items() if name in names}
    if sizes := dict(arguments.shared_error or ()):
        if "" in sizes and len(sizes) > 1:
            raise dfgp.InputError("Give --shared-error one number for all, or a name with each.")
        settings["fixed"] = {"shared_error_sd": sizes.get("", sizes)}
    return settings


def _given(arguments: argparse.Namespace) -> dict[str, Any]:
    named = vars(arguments) | {"region": arguments.bbox}
    return {name: value for name, value in named.items() if value is not None}


def _named_size(example: str, unit: str, text: str) -> tuple[str, float]:
    """Read [NAME=]NUMBER. The empty name stands for every instrument."""
    name, _, size = text.rpartition("=")
    try:
        return name, float(size.lower().removesuffix(unit))
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not like {example}") from None


def missing_value(text: str) -> float | str:
    try:
        return "none" if text.lower() == "none" else float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a number, or none") from None


def _resolutions(text: str) -> int | list[float]:
    try:
        if text.lower().endswith("km"):
            return [float(part.removesuffix("km")) for part in text.lower().split(",")]
        return int(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not like 3 or 400km,200km") from None


def command_line(words: Iterable[object], windows: bool = os.name == "nt") -> str:
    """A command for the user to paste. cmd.exe knows only double quotes, as PowerShell does too."""
    if not windows:
        return shlex.join(map(str, words))
    return " ".join(_for_windows(str(word)) for word in words)


def _for_windows(word: str) -> str:
    if re.fullmatch(r"[\w./\\:+-]+", word):
        return word
    return '"' + re.sub(r"(\\+)$", r"\1\1", word) + '"'  # a last backslash would escape the quote
