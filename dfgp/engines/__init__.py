"""The only list of models. Each row names an engine, which `base.py` defines.

An engine is imported when it is first asked for, so that `dfgp --help` and a worker load little.
"""

from collections.abc import Mapping
from importlib import import_module
from typing import TYPE_CHECKING, Any, NamedTuple

from dfgp.errors import InputError

if TYPE_CHECKING:
    from dfgp.engines.base import Engine


class Model(NamedTuple):
    engine: str  #: "module:class", under this package
    recipe: Mapping[str, Any]  #: the engine's arguments
    menu: str = ""  #: how the dashboard describes it, if it offers it
    is_baseline: bool = False  #: whether the dashboard scores it beside a run
    assumes: str = ""  #: what the dashboard says that its error bars rest on


_CAR, _WHITE = {"fine_scale": "car"}, {"fine_scale": "independent"}
_ASSUMES = (
    "Assumes that each pixel's error is independent, and that detail finer than the basis is {}. "
    "It can take noise for sea, so where there are data its bands can be far too narrow."
)
_DAILY_DETAIL = _ASSUMES.format("new each day")
_NO_DETAIL = _ASSUMES.format("new each day and in each cell")

DEFAULT_MODEL = "multiscale"
MODELS = {
    "multiscale": Model("multiscale.engine:Multiscale", {}, "the default"),
    "car": Model("kalman.engine:MaximumLikelihood", _CAR, "few parameters", assumes=_DAILY_DETAIL),
    "paper": Model(
        "kalman.engine:StochasticEM", _CAR, "as published (slow)", assumes=_DAILY_DETAIL
    ),
    "fixed-rank": Model(
        "kalman.engine:MaximumLikelihood", _WHITE, "a baseline", True, assumes=_NO_DETAIL
    ),
    "fixed-rank-em": Model("kalman.engine:StochasticEM", _WHITE, assumes=_NO_DETAIL),
    "local-kriging": Model("local_kriging:LocalKrigingEngine", {}, is_baseline=True),
}


def engine_named(name: str) -> "Engine":
    """The engine of a model in the table, or of "default"."""
    name = DEFAULT_MODEL if name == "default" else name
    if name not in MODELS:
        raise InputError(f"There is no model {name!r}; choose from default, {', '.join(MODELS)}.")
    module, kind = MODELS[name].engine.split(":")
    return getattr(import_module(f"{__name__}.{module}"), kind)(name, **MODELS[name].recipe)
