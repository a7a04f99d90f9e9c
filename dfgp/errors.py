"""The one exception and the one warning that dfgp raises on purpose."""

import warnings


class InputError(ValueError):
    """The data or settings cannot be used. The message names the cause and the fix."""


class DFGPWarning(UserWarning):
    """The work went on, but something happened that the user should know about."""


def warn(message: str) -> None:
    warnings.warn(message, DFGPWarning, stacklevel=3)
