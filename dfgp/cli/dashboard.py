"""Serve the dashboard, on the built-in simulated scene or on your files."""

import argparse

from dfgp.cli import shared
from dfgp.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "inputs",
        nargs="*",
        metavar="INPUT",
        help="files, folders or globs; or a saved result",
    )
    shared.add_cell_arguments(parser)
    shared.add_reading_arguments(parser)
    parser.add_argument("--port", type=int, help="default: 5006, or any free port if that is taken")
    parser.add_argument("--no-browser", action="store_true", help="only print the address")
    parser.add_argument(
        "--host", default="localhost", help="this machine's address, to serve a room"
    )
    parser.add_argument("--password", help="ask visitors for this password")


def run(arguments: argparse.Namespace) -> None:
    from dfgp.app.server import serve
    from dfgp.app.sources import open_source, scene_source

    options = shared.reading_options(arguments)
    if arguments.inputs:
        source = open_source(arguments.inputs, options, arguments.resolution)
    elif arguments.bbox or arguments.resolution or options.keywords():
        raise InputError(
            "--bbox, --resolution and the reading options apply to input files; name some."
        )
    else:
        source = scene_source()
    serve(source, arguments.host, arguments.port, arguments.password, not arguments.no_browser)
