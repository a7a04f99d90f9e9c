"""Interactive charts: one cell through time, figures by day or by setting, and calibration."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from bokeh.models import CustomJSTickFormatter, FixedTicker

from dfgp._types import Array
from dfgp.plot.interactive import hv
from dfgp.plot.style import SCORE_NAMES, SERIES
from dfgp.validation.scores import calibration_curve

# Bokeh's own formatter goes by the step between ticks, and so calls a lone day by its year.
_DAY = """const [, day, month] = new Date(tick).toUTCString().split(' ')
return `${+day} ${month}`"""
_MARKERS = ("circle", "square", "triangle", "diamond", "hex")


def _tidy(plot: Any, _: Any) -> None:
    figure = plot.state
    figure.title.text_font_size = "12px"
    figure.axis.minor_tick_line_color = None
    figure.axis.axis_label_text_font_style = "normal"
    figure.yaxis.ticker.desired_num_ticks = 4


_PLAIN: dict[str, Any] = {
    "toolbar": None,
    "shared_axes": False,
    "active_tools": [],
    "show_grid": True,
    "fontsize": {"ticks": "11px", "labels": "12px", "legend": "11px"},
    "hooks": [_tidy],
}


def instrument_colour(name: str, names: Sequence[str]) -> str:
    """By its place among all the `names`, so that it stays when others are left out."""
    colours = SERIES[2:]
    return colours[names.index(name) % len(colours)]


def cell_series(
    estimates: Mapping[str, xr.Dataset],
    names: Sequence[str],
    observed: Mapping[str, xr.DataArray],
    withheld: Mapping[str, xr.DataArray],
    truth: xr.DataArray | None = None,
    ticks: int = 8,
) -> hv.Overlay:
    """One cell's estimates with 95% bands, and its observations, hollow if they are withheld.

    All are on time alone. `names` are those of all the instruments.
    """
    axes, parts = ("time", "SST, °C"), []
    for (label, cell), colour, style in zip(
        estimates.items(), SERIES, ("solid", "dashed"), strict=False
    ):
        time, mean, reach = cell["time"].values, cell["sst"].values, 1.96 * cell["sst_se"].values
        band = hv.Area((time, mean - reach, mean + reach), axes[0], [axes[1], "upper"])
        parts += [
            band.opts(color=colour, alpha=0.15, line_alpha=0, show_legend=False),
            hv.Curve((time, mean), *axes, label=label).opts(color=colour, line_dash=style),
        ]
        if len(time) == 1:
            bar = hv.Curve((time.repeat(2), [*(mean - reach), *(mean + reach)]), *axes)
            dash = hv.Scatter((time, mean), *axes).opts(marker="dash", size=24, line_width=3)
            parts += [bar.opts(color=colour, alpha=0.4, line_width=6), dash.opts(color=colour)]
    if truth is not None:
        line = hv.Curve((truth["time"].values, truth.values), *axes, label="Truth")
        parts.append(line.opts(color="#222", line_dash="dotted", line_width=1.5))
    for number, name in enumerate(names):
        colour = instrument_colour(name, names)
        look = {"marker": _MARKERS[number % len(_MARKERS)], "size": 8}
        if (seen := observed.get(name)) is not None:
            dots = hv.Scatter((seen["time"].values, seen.values), *axes, label=name)
            parts.append(dots.opts(color=colour, line_color="#222", **look))
        if (seen := withheld.get(name)) is not None and seen.count():
            dots = hv.Scatter((seen["time"].values, seen.values), *axes, label=f"{name}, held out")
            parts.append(dots.opts(fill_color="white", line_color=colour, line_width=2, **look))
    shown = [part.dimension_values(dimension) for part in parts for dimension in part.vdims[:2]]
    low, high = np.nanmin(np.concatenate(shown)), np.nanmax(np.concatenate(shown))
    limits = low - 0.08 * (high - low), high + 0.08 * (high - low)
    return hv.Overlay(parts).opts(ylim=limits, **_by_day(time, ticks), **_PLAIN)


def scores_by_day(scores: pd.DataFrame, score: str) -> hv.Overlay:
    """One score of `CrossValidation.scores`, with a line for each method."""
    parts = []
    if score == "coverage95":
        parts.append(hv.HLine(0.95).opts(color="#777", line_dash="dashed", line_width=1))
    for (_, own), colour in zip(scores.groupby("method", sort=False), SERIES, strict=False):
        line = hv.Curve((own["time"].values, own[score].values), "time", score)
        parts += [
            line.opts(color=colour),
            hv.Scatter(line).opts(color=colour, size=6),
        ]
    values = scores[score]
    limits = (
        (min(values.min(), 0.9) - 0.03, 1.01) if score == "coverage95" else (0, 1.1 * values.max())
    )
    return hv.Overlay(parts).opts(
        title=SCORE_NAMES[score],
        ylabel="",
        ylim=limits,
        **_by_day(scores["time"].values, 4),
        **_PLAIN,
    )


def shares_by_day(shares: pd.DataFrame, title: str, names: Sequence[str]) -> hv.Overlay:
    """Each column as a line. The rows are days, and the columns are among these instruments."""
    parts, time = [], shares.index.values
    for name in shares:
        colour = instrument_colour(name, names)
        line = hv.Curve((time, shares[name].values), "time", title)
        parts += [line.opts(color=colour), hv.Scatter(line).opts(color=colour, size=6)]
    limits = 0, 1.1 * max(shares.to_numpy().max(), 1)
    return hv.Overlay(parts).opts(title=title, ylabel="", ylim=limits, **_by_day(time, 4), **_PLAIN)


def scores_by_setting(scores: pd.DataFrame, score: str, setting: str, values: range) -> hv.Overlay:
    """One score against a setting, which is the index."""
    line = hv.Curve((scores.index.values, scores[score].values), setting, score)
    parts = [line.opts(color=SERIES[0]), hv.Scatter(line).opts(color=SERIES[0], size=7)]
    shown = scores[score].tolist()
    if score == "coverage95":
        parts.append(hv.HLine(0.95).opts(color="#777", line_dash="dashed", line_width=1))
        shown += [0.9, 0.99]
    margin = max(0.1 * np.ptp(shown), 0.01 * max(shown))  # so that no hair's breadth looks large
    return hv.Overlay(parts).opts(
        title=SCORE_NAMES[score],
        ylabel="",
        xticks=list(values),
        xlim=(values[0] - 0.3, values[-1] + 0.3),
        ylim=(min(shown) - margin, max(shown) + margin),
        **_PLAIN,
    )


def calibration(predictions: pd.DataFrame) -> hv.Overlay:
    """How often central intervals held the withheld values. Honest ones follow the diagonal."""
    axes = "Interval's stated level", "Share of values inside"
    diagonal = hv.Curve(([0, 1], [0, 1]), *axes)
    parts = [diagonal.opts(color="#777", line_dash="dashed", line_width=1)]
    for (_, own), colour in zip(predictions.groupby("method", sort=False), SERIES, strict=False):
        parts.append(hv.Curve(calibration_curve(own["pit"].values), *axes).opts(color=colour))
    return hv.Overlay(parts).opts(title="Calibration", xlim=(0, 1), ylim=(0, 1), **_PLAIN)


def _by_day(time: Array, most: int) -> dict[str, Any]:
    """Ticks on whole days."""
    days = time.astype("datetime64[D]")
    span = np.arange(days.min(), days.max() + np.timedelta64(1, "D"))
    ticks = span[:: -(-len(span) // most)].astype("datetime64[ms]").astype(float)
    return {
        "xlabel": "",
        "xlim": (span[0] - np.timedelta64(7, "h"), span[-1] + np.timedelta64(7, "h")),
        "xticks": FixedTicker(ticks=list(ticks)),
        "xformatter": CustomJSTickFormatter(code=_DAY),
    }
