"""Compare methods on observations that are withheld from their fits."""

import argparse
import re
from contextlib import ExitStack
from typing import TYPE_CHECKING, Any

import dfgp
from dfgp.cli import shared

if TYPE_CHECKING:
    from dfgp.validation.holdouts import Holdout


def add_arguments(parser: argparse.ArgumentParser) -> None:
    shared.add_input_arguments(parser)
    parser.add_argument("-o", "--output", required=True, metavar="SCORES.csv", help="scores by day")
    parser.add_argument(
        "--methods",
        default="default",
        metavar="A,B",
        help=f"any of {shared.METHODS}; fixed-rank:4 has four resolutions",
    )
    parser.add_argument("--predictions", metavar="OUT.csv", help="also write each prediction")
    group = parser.add_argument_group(
        "hold-outs", "These combine. Without any: the paper's design."
    )
    group.add_argument("--block", **shared.BOX, action="append", help="a box; may be repeated")
    group.add_argument(
        "--polygon",
        nargs="+",
        type=float,
        action="append",
        metavar="LON LAT",
        help="a polygon's corners; may be repeated",
    )
    group.add_argument("--random", type=float, metavar="FRACTION", help="a share of what is left")
    group.add_argument(
        "--clouds", type=int, metavar="DAYS", help="the clouds of the day this many days later"
    )
    group.add_argument(
        "--whole-passes", type=float, metavar="FRACTION", help="a share of the passes, each whole"
    )
    group.add_argument(
        "--whole-platforms",
        type=_platforms,
        metavar="FRACTION|IDS",
        help="a share of the buoys and ships, such as 0.5, or some by id, such as 41025,44014",
    )
    group.add_argument(
        "--whole-instrument",
        type=_instrument,
        action="append",
        metavar="NAME[=SD]",
        help="all its data, with its error if you know it; may be repeated",
    )
    group.add_argument(
        "--days",
        type=shared.day_list,
        help="such as 2-8, 3,5 or 2010-01-02 (default: all but the first)",
    )
    group.add_argument("--instrument", metavar="NAME", help="whose data (default: the finest)")
    shared.add_model_arguments(parser)


def run(arguments: argparse.Namespace) -> None:
    from dfgp.data.account import warn_of_land
    from dfgp.io.collection.instruments import read_instruments
    from dfgp.io.write.output import check_holds, check_outputs, replacing, write_csv
    from dfgp.pipeline.memory import choose_grid_that_fits, judge_of_pixels
    from dfgp.pipeline.series import input_files

    inputs = input_files(arguments.inputs, arguments.covariates, arguments.params)
    check_outputs(filter(None, [arguments.output, arguments.predictions]), inputs)
    for path in filter(None, [arguments.output, arguments.predictions]):
        check_holds(path, "a table")
    scope = {"days": arguments.days, "instrument": arguments.instrument}
    holdouts = _holdouts(arguments, scope)
    settings = shared.model_settings(arguments)
    judge = judge_of_pixels(None, arguments.resolution)
    instruments = read_instruments(arguments.inputs, shared.reading_options(arguments), judge=judge)
    grid = choose_grid_that_fits(
        instruments, None, settings.pop("region", None), settings.pop("resolution", None)
    )
    warn_of_land(instruments, grid, arguments.bbox)
    result = dfgp.cross_validate(
        instruments,
        holdouts or dfgp.paper_design(instruments, grid, **scope),
        arguments.methods,
        filter=arguments.filter,
        parameters=arguments.params,
        grid=grid,
        **settings,
    )
    tables = {arguments.output: result.scores, arguments.predictions: result.predictions}
    with ExitStack() as drafts:
        for path in filter(None, tables):
            write_csv(tables[path], drafts.enter_context(replacing(path)), result.simulated)
    print(result)
    print("Wrote", ", ".join(filter(None, tables)))


def _holdouts(arguments: argparse.Namespace, scope: dict[str, Any]) -> list["Holdout"]:
    """Those that the options ask for. `scope` is the days and the instrument that they act on."""
    polygons = [
        [corners[start : start + 2] for start in range(0, len(corners), 2)]
        for corners in arguments.polygon or []
    ]
    if any(len(polygon[-1]) == 1 for polygon in polygons):
        raise dfgp.InputError("--polygon has an odd count of numbers; give LON LAT in pairs.")
    outlines = [*(arguments.block or []), *polygons]
    holdouts: list[Holdout] = [dfgp.Block(outline, **scope) for outline in outlines]
    if arguments.clouds is not None:
        holdouts.append(dfgp.Clouds(arguments.clouds, **scope))
    if arguments.whole_passes is not None:
        holdouts.append(dfgp.WholePasses(arguments.whole_passes, **scope))
    if arguments.whole_platforms is not None:
        holdouts.append(dfgp.WholePlatforms(arguments.whole_platforms, **scope))
    for name, error in arguments.whole_instrument or ():
        holdouts.append(dfgp.WholeInstrument(name, error, days=scope["days"]))
    # Beside another hold-out, `--random 0` plainly means none.
    if arguments.random or (arguments.random == 0 and not holdouts):
        holdouts.append(dfgp.RandomFraction(arguments.random, **scope))
    return holdouts


def _instrument(text: str) -> tuple[str, float | None]:
    if found := re.fullmatch(r"(.+)=(\d*\.?\d+)", text):
        return found[1], float(found[2])
    return text, None


def _platforms(text: str) -> float | list[str]:
    """Ids are often numbers, so only one below 1 is a share."""
    return float(text) if re.fullmatch(r"0?\.\d+|0", text) else re.split(r"\s*,\s*", text.strip())
