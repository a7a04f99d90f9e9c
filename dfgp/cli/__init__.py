"""The command line: arguments in, files out."""

import argparse
import atexit
import gc
import io
import sys
import warnings
from collections.abc import Sequence
from typing import Any, NoReturn

from dfgp._version import __version__
from dfgp.cli import (
    cv,
    dashboard,
    derive,
    fetch,
    fuse,
    inspect,
    notebooks,
    plot,
    simulate,
    validate,
)
from dfgp.errors import DFGPWarning, InputError, printable

_COMMANDS = {
    "fuse": fuse,
    "validate": validate,
    "derive": derive,
    "cv": cv,
    "inspect": inspect,
    "fetch": fetch,
    "plot": plot,
    "simulate": simulate,
    "dashboard": dashboard,
    "notebooks": notebooks,
}
_OBJECTS_BETWEEN_COLLECTIONS = 100_000  # imports make many objects, and next to no garbage


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"dfgp: error: {message}; see `{self.prog} --help`.\n")


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command and give its exit status. Without `argv`, the process is taken for ours."""
    parser = _Parser(
        prog="dfgp", description="Gap-free sea surface temperature maps with standard errors."
    )
    parser.add_argument("--version", action="version", version=f"dfgp {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, module in _COMMANDS.items():
        # Abbreviations would stop working whenever a new option began alike.
        module.add_arguments(
            commands.add_parser(
                name, help=module.__doc__, description=module.__doc__, allow_abbrev=False
            )
        )
    if argv is None and isinstance(sys.stdout, io.TextIOWrapper):
        # An old locale, or a pipe or a file on Windows, lacks some of our signs.
        sys.stdout.reconfigure(errors="backslashreplace")
    arguments = parser.parse_args(argv)
    if argv is None:
        _start_quickly(arguments)

    with warnings.catch_warnings():
        warnings.simplefilter("default", DFGPWarning)
        warnings.showwarning = _show_warning
        try:
            _COMMANDS[arguments.command].run(arguments)
        except InputError as error:
            return _fail(error.args[0])
        except MemoryError:
            return _fail(f"Memory ran out; {_how_to_need_less(arguments)}.")
        except KeyboardInterrupt:
            return _fail("Interrupted.", status=130)
    return 0


def _how_to_need_less(arguments: argparse.Namespace) -> str:
    if getattr(arguments, "ensemble", None):
        return "ask for fewer draws with --ensemble"
    if hasattr(arguments, "resolution"):
        return "use a coarser --resolution or a smaller --bbox"
    return "close other programs, or give fewer days or a smaller region"


def _start_quickly(arguments: argparse.Namespace) -> None:
    """Only for a process of our own. Together these take a second off every command."""
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)
    if arguments.command in ("fuse", "cv") and not arguments.scheduler and _xarray_is_eager():
        for name in ("dask", "distributed"):
            sys.modules.setdefault(name, None)  # type: ignore[arg-type]


def _xarray_is_eager() -> bool:
    """Whether it imports Dask only to look at an array. Later ones fail if it is hidden."""
    from importlib.metadata import version

    return [int(part) for part in version("xarray").split(".")[:2]] <= [2026, 9]


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    text = message.args[0] if isinstance(message, DFGPWarning) else message
    print(f"dfgp: note: {printable(str(text))}", file=sys.stderr)


def _fail(message: str, status: int = 1) -> int:
    print(f"dfgp: error: {printable(message)}", file=sys.stderr)
    return status
