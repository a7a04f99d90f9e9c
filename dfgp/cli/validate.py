"""Score a result against buoys, floats or ships, with no refit."""

import argparse
import json
from contextlib import ExitStack

import dfgp
from dfgp.cli import shared
from dfgp.io.options import DATE_ORDERS, QUALITIES

_READING = ("variable", "units", "quality", "date_order", "position", "missing", "skip_corrupt")
_MOST_LISTED = 40  # platforms


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("result", metavar="RESULT", help="what `dfgp fuse` wrote")
    parser.add_argument(
        "points", nargs="+", metavar="POINTS", help="tables or in-situ files, folders or globs"
    )
    parser.add_argument("-o", "--output", metavar="OUT.csv", help="write each matchup")
    parser.add_argument("--plot", metavar="OUT.png", help="draw the errors and the calibration")
    parser.add_argument("--json", action="store_true", help="print the scores as JSON")
    add = parser.add_argument_group("reading", "As for `dfgp fuse`.").add_argument
    add("--variable", metavar="NAME", help="what was measured, if it is unclear")
    add("--units", help="such as C, K or F")
    add("--quality", choices=QUALITIES, help="the lowest to keep")
    add("--date-order", choices=DATE_ORDERS, help="for dates like 01/02/2024")
    add("--position", nargs=2, type=float, metavar=("LON", "LAT"), help="of a fixed station")
    add("--missing", type=shared.missing_value, metavar="VALUE", help="what stands for no reading")
    add("--skip-corrupt", action="store_true", default=None, help="leave out damaged files")


def run(arguments: argparse.Namespace) -> None:
    from dfgp.io.write.output import check_holds, check_outputs, replacing, write_csv
    from dfgp.pipeline.series import input_files
    from dfgp.validation.matchups import in_columns

    outputs = list(filter(None, [arguments.output, arguments.plot]))
    if arguments.plot:
        shared.check_suffix(arguments.plot, shared.FIGURES)
    if arguments.output:
        check_holds(arguments.output, "a table")
    check_outputs(outputs, input_files(arguments.points, None, arguments.result))
    given = {name: getattr(arguments, name) for name in _READING}
    reading = {name: value for name, value in given.items() if value is not None}
    result = dfgp.validate(arguments.result, arguments.points, **reading)
    with ExitStack() as drafts:
        if arguments.output:
            draft = drafts.enter_context(replacing(arguments.output))
            write_csv(result.matchups, draft, result.simulated)
        if arguments.plot:
            dfgp.plot.validation(result).savefig(drafts.enter_context(replacing(arguments.plot)))

    if arguments.json:
        record = json.loads(result.scores.to_json(orient="index"))
        record["platforms"] = json.loads(result.platforms.reset_index().to_json(orient="records"))
        print(json.dumps(record | {"simulated": result.simulated}, indent=2))
        return
    platforms = result.platforms
    if platforms.index.get_level_values("instrument").nunique() == 1:
        platforms = platforms.droplevel("instrument")
    print(result, end="\n\n")
    if len(platforms) > _MOST_LISTED:
        print(f"The {_MOST_LISTED} platforms with the largest RMSE; --json gives them all:")
        platforms = platforms.nlargest(_MOST_LISTED, "rmse")
    print(in_columns(platforms.reset_index(), result.quantity, index=False))
    if outputs:
        print("Wrote", ", ".join(outputs))
