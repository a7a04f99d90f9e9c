"""The dashboard: one state object for each visitor, small views of it, and a thin shell."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from dfgp.app.shell import Dashboard
    from dfgp.app.state import State
    from dfgp.app.views.compare import Compare
    from dfgp.app.views.controls import Controls
    from dfgp.app.views.instruments import Instruments
    from dfgp.app.views.maps import Maps, Series
    from dfgp.app.views.scores import Scores

# They load on first use, so that the first fit can start before Panel has been imported.
_HOMES = {
    "Compare": "views.compare",
    "Controls": "views.controls",
    "Dashboard": "shell",
    "Instruments": "views.instruments",
    "Maps": "views.maps",
    "Scores": "views.scores",
    "Series": "views.maps",
    "State": "state",
}

__all__ = ["Compare", "Controls", "Dashboard", "Instruments", "Maps", "Scores", "Series", "State"]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'dfgp.app' has no attribute {name!r}")
    return getattr(import_module(f"dfgp.app.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
