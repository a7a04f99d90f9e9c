"""Gap-free sea surface temperature maps with standard errors, from several satellite instruments.

The names below are the whole public interface. They load on first use, so that importing the
package, and starting a worker, stay quick.
"""

# The imports are for the names in `__all__`, which the linter cannot work out.
# ruff: noqa: F401

from importlib import import_module
from typing import TYPE_CHECKING, Any

from dfgp._version import __version__
from dfgp.errors import DFGPWarning, InputError

if TYPE_CHECKING:
    from dfgp.data.cells import choose_grid
    from dfgp.data.grid import Grid
    from dfgp.data.instrument import Instrument
    from dfgp.derived.products import derive
    from dfgp.engines.parameters import Parameters
    from dfgp.fit import Fit
    from dfgp.io.collection.instruments import open_instrument, open_instruments
    from dfgp.io.fetch.request import fetch
    from dfgp.io.fetch.samples import sample_data
    from dfgp.io.write.output import load_maps
    from dfgp.io.write.results import save
    from dfgp.model import DFGP, LocalKriging
    from dfgp.pipeline.stored import load_parameters
    from dfgp.scenes.scene import Scene, simulate
    from dfgp.validation.cross_validation import CrossValidation, cross_validate
    from dfgp.validation.holdouts import (
        Block,
        Clouds,
        RandomFraction,
        WholeInstrument,
        WholePasses,
        WholePlatforms,
        paper_design,
    )
    from dfgp.validation.matchups import Validation, validate

_HOMES = {
    "Block": "validation.holdouts",
    "Clouds": "validation.holdouts",
    "CrossValidation": "validation.cross_validation",
    "DFGP": "model",
    "Fit": "fit",
    "Grid": "data.grid",
    "Instrument": "data.instrument",
    "LocalKriging": "model",
    "Parameters": "engines.parameters",
    "RandomFraction": "validation.holdouts",
    "Scene": "scenes.scene",
    "Validation": "validation.matchups",
    "WholeInstrument": "validation.holdouts",
    "WholePasses": "validation.holdouts",
    "WholePlatforms": "validation.holdouts",
    "choose_grid": "data.cells",
    "cross_validate": "validation.cross_validation",
    "derive": "derived.products",
    "fetch": "io.fetch.request",
    "load_maps": "io.write.output",
    "load_parameters": "pipeline.stored",
    "open_instrument": "io.collection.instruments",
    "open_instruments": "io.collection.instruments",
    "paper_design": "validation.holdouts",
    "sample_data": "io.fetch.samples",
    "save": "io.write.results",
    "simulate": "scenes.scene",
    "validate": "validation.matchups",
}

__all__ = sorted([*_HOMES, "DFGPWarning", "InputError", "__version__"])


def __getattr__(name: str) -> Any:
    if name == "plot":
        return import_module("dfgp.plot")
    if name not in _HOMES:
        raise AttributeError(f"module 'dfgp' has no attribute {name!r}")
    return getattr(import_module(f"dfgp.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
