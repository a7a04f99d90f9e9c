"""Download infrared and microwave SST, or chlorophyll, or a small sample, ready for `dfgp fuse`."""

import argparse
import sys
from pathlib import Path

import dfgp
from dfgp.cli.shared import BOX, command_line
from dfgp.errors import InputError

_OF_PRODUCTS = ("bbox", "start", "end", "preset", "source", "infrared", "microwave", "chlorophyll")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--sample", metavar="NAME", help="alboran: 11 real, cloudy days of the Alboran Sea, 2.7 MB"
    )
    parser.add_argument("--bbox", **BOX, help="the region; it may cross the date line")
    parser.add_argument("--start", metavar="DATE", help="the first day, as in 2010-01-01")
    parser.add_argument("--end", metavar="DATE", help="the last day")
    parser.add_argument(
        "--preset", metavar="NAME", help="paper: MODIS Aqua and AMSR-E, 1-8 January 2010"
    )
    parser.add_argument(
        "--source",
        metavar="NAME",
        help="open (the default) needs no account; nasa needs an Earthdata Login",
    )
    parser.add_argument("--infrared", metavar="NAME", help="modis (the default), viirs or acspo")
    parser.add_argument(
        "--microwave", metavar="NAME", help="amsre, amsr2, amsr3 or windsat (default: by the dates)"
    )
    parser.add_argument(
        "--chlorophyll",
        nargs="?",
        const="modis",
        metavar="NAME",
        help="fetch that in place of SST: from modis (the default) or viirs",
    )
    parser.add_argument(
        "-o", "--output", metavar="DIR", help="the folder to fill (default: the user's cache)"
    )


def run(arguments: argparse.Namespace) -> None:
    files, options = (_products if arguments.sample is None else _sample)(arguments)
    # Only the command goes to standard output, so that a script can run it.
    print(f"Files ready: {len(files)}. To fuse them:", file=sys.stderr)
    print(command_line(["dfgp", "fuse", *files, *options, "-o", "maps.nc"]))


def _sample(arguments: argparse.Namespace) -> tuple[list[Path], list[str]]:
    from dfgp.io.fetch.samples import SAMPLES, fetch_sample

    if given := [f"--{name}" for name in _OF_PRODUCTS if getattr(arguments, name) is not None]:
        raise InputError(f"A sample is one fixed file; leave out {', '.join(given)}, or --sample.")
    file = fetch_sample(arguments.sample, arguments.output)
    print(SAMPLES[arguments.sample].credit, file=sys.stderr)
    return [file], []


def _products(arguments: argparse.Namespace) -> tuple[list[Path], list[str]]:
    from dfgp.io.fetch.catalogue import PRESETS

    files = dfgp.fetch(
        arguments.bbox,
        arguments.start,
        arguments.end,
        preset=arguments.preset,
        folder=arguments.output,
        source="open" if arguments.source is None else arguments.source,
        infrared=arguments.infrared,
        microwave=arguments.microwave,
        chlorophyll=arguments.chlorophyll,
    )
    preset = PRESETS.get(arguments.preset)
    box = arguments.bbox or PRESETS[arguments.preset].region
    options = ["--bbox", *(f"{edge:.10g}" for edge in box)]
    if preset:
        options += ["--resolution", f"{preset.resolution:.10g}"]
    return files, options
