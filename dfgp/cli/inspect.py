"""Say what files hold, and what reading would drop from them."""

import argparse
import json
from typing import TYPE_CHECKING

from dfgp.cli import shared

if TYPE_CHECKING:
    from dfgp.io.inspection import Contents


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("inputs", nargs="+", metavar="INPUT", help="files, folders or globs")
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    shared.add_cell_arguments(parser)
    shared.add_reading_arguments(parser)


def run(arguments: argparse.Namespace) -> None:
    from dfgp.io.inspection import as_record, inspect_files

    options = shared.reading_options(arguments)
    instruments = inspect_files(arguments.inputs, options, arguments.resolution)
    if arguments.json:
        print(json.dumps(as_record(instruments), indent=2))
    else:
        print("\n\n".join(_in_words(each, options.composites) for each in instruments))


def _in_words(contents: "Contents", takes_composites: bool) -> str:
    from dfgp.data.report import losses, some_of

    report = contents.report
    period = contents.period
    quantity = contents.quantity
    mean = quantity.value(report.valid_mean, ".2f" if quantity.in_degrees else ".4g")
    mean = f", with a mean of {mean}" * bool(report.valid)
    facts = {
        "Files": some_of(contents.files, "files"),
        "Format": f"{report.format}: {contents.layout}",
        "Holds": str(quantity),
        "Days": " to ".join(dict.fromkeys(map(str, period))) if period else "none",
        "Valid": f"{report.valid:,}{mean}",
        **losses(report),
        "Kept": f"{report.kept:,}" + (f", in {contents.region}" if contents.region else ""),
        "In a fit": str(contents.account),
    }
    notes = list(report.notes)
    if contents.is_composite and not takes_composites:
        notes.append("Composites are fitted only with --composites.")
    title = contents.instrument + " (simulated data)" * contents.simulated
    width = max(map(len, facts))
    lines = [f"{heading:<{width}}  {text}" for heading, text in facts.items()]
    return "\n  ".join([title, *lines, *notes])
