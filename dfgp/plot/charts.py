"""Interactive charts: one cell through time, figures by day or by setting, and calibration."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from bokeh.models import CustomJSTickFormatter, FixedTicker

from dfgp._types import Array
from dfgp.data.quantity import SST, Quantity
from dfgp.plot.interactive import hv
from dfgp.plot.style import SERIES, day_ticks, log_ticks, score_names, with_band
from dfgp.validation.scores import calibration_curve

# Bokeh's own formatter goes by the step between ticks, and so calls a lone day by its year.
_DAY = """const [, day, month] = new Date(tick).toUTCString().split(' ')
return `${+day} ${month}`"""
_GUIDE = {"color": "#777", "line_dash": "dashed", "line_width": 1}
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
    quantity: Quantity = SST,
) -> hv.Overlay:
    """One cell's estimates with 95% bands, and its observations, hollow if they are withheld.

    All are on time alone. `names` are those of all the instruments.
    """
    axes = "time", hv.Dimension("value", label=quantity.axis)
    parts = []
    for label, colour, style in zip(estimates, SERIES, ("solid", "dashed"), strict=False):
        time = estimates[label]["time"].values
        mean, low, high = with_band(estimates[label], quantity)
        band = hv.Area((time, low, high), axes[0], [axes[1], "upper"])
        parts += [
            band.opts(color=colour, alpha=0.15, line_alpha=0, show_legend=False),
            hv.Curve((time, mean), *axes, label=label).opts(color=colour, line_dash=style),
        ]
        if len(time) == 1:
            bar = hv.Curve((time.repeat(2), [*low, *high]), *axes)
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
    fitted = quantity.to_fitted(np.concatenate(shown))
    low, high = np.nanmin(fitted), np.nanmax(fitted)
    limits = tuple(
        map(quantity.from_fitted, (low - 0.08 * (high - low), high + 0.08 * (high - low)))
    )
    options = _by_day(time, ticks)
    if quantity.is_log:
        options |= {"logy": True, "yticks": [(each, f"{each:g}") for each in log_ticks(*limits)]}
    return hv.Overlay(parts).opts(ylim=limits, **options, **_PLAIN)


def scores_by_day(scores: pd.DataFrame, score: str, quantity: Quantity) -> hv.Overlay:
    """One score of `CrossValidation.scores`, with a line for each method."""
    parts = []
    limits = 0.0, 1.1 * scores[score].max()
    if score == "coverage95":
        parts.append(hv.HLine(0.95).opts(**_GUIDE))
        limits = min(scores[score].min(), 0.9) - 0.03, 1.01
    for (_, rows), colour in zip(scores.groupby("method", sort=False), SERIES, strict=False):
        parts += _dotted_line(rows.set_index("time")[score], colour)
    return _chart(parts, score_names(quantity)[score], limits, **_by_day(scores["time"].values, 4))


def shares_by_day(shares: pd.DataFrame, title: str, names: Sequence[str]) -> hv.Overlay:
    """Each column as a line. The rows are days, and the columns are among these instruments."""
    parts = []
    for name in shares:
        parts += _dotted_line(shares[name], instrument_colour(name, names))
    limits = 0, 1.1 * (np.nanmax(shares.to_numpy()) or 1)
    return _chart(parts, title, limits, **_by_day(shares.index.values, 4))


def scores_by_setting(
    scores: pd.DataFrame, score: str, setting: str, values: range, quantity: Quantity
) -> hv.Overlay:
    """One score against a setting, which is the index."""
    parts = _dotted_line(scores[score], SERIES[0], size=7)
    shown = scores[score].tolist()
    if score == "coverage95":
        parts.append(hv.HLine(0.95).opts(**_GUIDE))
        shown += [0.9, 0.99]
    margin = max(0.1 * np.ptp(shown), 0.01 * max(shown))  # so that no hair's breadth looks large
    limits = min(shown) - margin, max(shown) + margin
    xlim = values[0] - 0.3, values[-1] + 0.3
    return _chart(
        parts, score_names(quantity)[score], limits, xlabel=setting, xticks=list(values), xlim=xlim
    )


def calibration(predictions: pd.DataFrame) -> hv.Overlay:
    """How often central intervals held the withheld values. Honest ones follow the diagonal."""
    axes = "Interval's stated level", "Share of values inside"
    parts = [hv.Curve(([0, 1], [0, 1]), *axes).opts(**_GUIDE)]
    for (_, rows), colour in zip(predictions.groupby("method", sort=False), SERIES, strict=False):
        parts.append(hv.Curve(calibration_curve(rows["pit"].values), *axes).opts(color=colour))
    return hv.Overlay(parts).opts(title="Calibration", xlim=(0, 1), ylim=(0, 1), **_PLAIN)


def _dotted_line(values: pd.Series, colour: str, size: int = 6) -> list[Any]:
    line = hv.Curve((values.index.values, values.values))
    return [line.opts(color=colour), hv.Scatter(line).opts(color=colour, size=size)]


def _chart(parts: list[Any], title: str, limits: tuple, **options: Any) -> hv.Overlay:
    return hv.Overlay(parts).opts(title=title, ylabel="", ylim=limits, **options, **_PLAIN)


def _by_day(time: Array, most: int) -> dict[str, Any]:
    ticks, ends = day_ticks(time, most)
    return {
        "xlabel": "",
        "xlim": tuple(ends + np.array([-7, 7], "m8[h]")),
        "xticks": FixedTicker(ticks=list(ticks.astype("datetime64[ms]").astype(float))),
        "xformatter": CustomJSTickFormatter(code=_DAY),
    }
