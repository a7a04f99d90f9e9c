"""The one exception and the one warning that dfgp raises on purpose.

A message names a setting by its command-line option, and is kept so in `args[0]`. As a string it
also says what to type in Python.
"""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

#: The options that have a keyword of the same name, by the call that takes it.
_KEYWORDS = {
    "open_instruments": "add-offset composites crs date date-order mask missing passes position "
    "quality scale-factor skip-corrupt transform units valid-range variable",
    "DFGP": "covariates dynamic-scales max-iterations reference resolution workers",
    "DFGP.fuse": "as-seen-by filter",
    "fetch": "chlorophyll end infrared microwave preset source start",
}
_IN_PYTHON = {
    "--bbox": "region=(west, east, south, north)",
    "--footprint": "open_instruments(footprint_km=...)",
    "--no-screening": "DFGP(screen=False)",
    "--params": "DFGP.fit(parameters=...)",
    "--save-params": "Parameters.save(path)",
    "--save-state": "Fit.save_state(path)",
    "--shared-error": 'DFGP(fixed={"shared_error_sd": ...})',
    "--state": "DFGP.resume(path, instruments)",
} | {
    f"--{option}": f"{call}({option.replace('-', '_')}=...)"
    for call, options in _KEYWORDS.items()
    for option in options.split()
}


class InputError(ValueError):
    """The data or settings cannot be used. The message names the cause and the fix."""

    def __str__(self) -> str:
        return with_python_advice(super().__str__())


class DFGPWarning(UserWarning):
    """The work went on, but something happened that the user should know about."""

    def __str__(self) -> str:
        return with_python_advice(super().__str__())


_heard: ContextVar[list[str]] = ContextVar("heard")


def warn(message: str) -> None:
    _heard.get([]).append(message)
    warnings.warn(message, DFGPWarning, stacklevel=3)


@contextmanager
def heard_warnings() -> Iterator[list[str]]:
    """Collect what this thread warns of. `warnings.catch_warnings` takes other threads' too."""
    heard: list[str] = []
    token = _heard.set(heard)
    try:
        yield heard
    finally:
        _heard.reset(token)


def printable(text: str) -> str:
    """Without the control characters that a file could send to a terminal, or into a figure."""
    return re.sub(
        r"(\x1b\[[\d;]*[a-zA-Z]|[\x00-\x1f\x7f-\x9f\u202a-\u202e\ufffe\uffff])+", " ", text
    )


def with_python_advice(message: str) -> str:
    """The message, and on a last line the Python for any options that it names."""
    named = dict.fromkeys(re.findall(r"(?<!\S)--[a-z-]+", message))
    advice = [f"{option} is `{_IN_PYTHON[option]}`" for option in named if option in _IN_PYTHON]
    return f"{message}\nIn Python, {', and '.join(advice)}." if advice else message


def advice_for_missing(path: str | Path) -> str:
    """What to check when a file is not found. A notebook's working folder is easily mistaken."""
    if Path(path).expanduser().is_absolute():
        return "check the name and the folder"
    return f"check the name, which is looked for from the folder {Path.cwd()}, or give a full path"
