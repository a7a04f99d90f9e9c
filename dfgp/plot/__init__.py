"""Figures, movies and tables. Each loads its plotting library on first use.

Static figures are matplotlib's, so `savefig` writes PNG, PDF or SVG.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from dfgp.plot.data_charts import (
        coverage,
        differences,
        footprints,
        latitude_trend,
        semivariograms,
    )
    from dfgp.plot.explorer import explore
    from dfgp.plot.fit_charts import propagators, series, spectrum, traces
    from dfgp.plot.map_figures import basis, estimates, fields, observations, overview
    from dfgp.plot.matchup_figure import validation
    from dfgp.plot.movies import movie
    from dfgp.plot.score_charts import calibration, score_table, scores
    from dfgp.plot.toy import transect

_MODULES = {
    "data_charts": ("coverage", "differences", "footprints", "latitude_trend", "semivariograms"),
    "explorer": ("explore",),
    "fit_charts": ("propagators", "series", "spectrum", "traces"),
    "map_figures": ("basis", "estimates", "fields", "observations", "overview"),
    "matchup_figure": ("validation",),
    "movies": ("movie",),
    "score_charts": ("calibration", "score_table", "scores"),
    "toy": ("transect",),
}

__all__ = [
    "basis",
    "calibration",
    "coverage",
    "differences",
    "estimates",
    "explore",
    "fields",
    "footprints",
    "latitude_trend",
    "movie",
    "observations",
    "overview",
    "propagators",
    "score_table",
    "scores",
    "semivariograms",
    "series",
    "spectrum",
    "traces",
    "transect",
    "validation",
]


def __getattr__(name: str) -> Any:
    for module, names in _MODULES.items():
        if name in names:
            return getattr(import_module(f"dfgp.plot.{module}"), name)
    raise AttributeError(f"module 'dfgp.plot' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
