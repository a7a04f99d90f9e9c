"""The figure of a validation against stations."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from scipy.special import ndtr

from dfgp.data.quantity import Quantity
from dfgp.errors import InputError
from dfgp.plot.cartography import Map, scale_for
from dfgp.plot.figure import WIDTH, Figure, by_day, caption, plain, value_axis
from dfgp.plot.style import COAST, SERIES, shape_of, with_band
from dfgp.validation.matchups import Validation
from dfgp.validation.scores import calibration_curve

_MOST_SERIES, _COLUMNS = 6, 3
# In inches, since a solver leaves gaps around a map's fixed aspect.
_MARGIN, _SERIES_PITCH, _UPPER, _MAP_WIDTH = 0.7, 1.95, 3.3, 6.0


def validation(result: Validation) -> Figure:
    """Draw where the maps err, the platforms' series, and how often the intervals hold.

    Parameters
    ----------
    result : Validation
        As `validate` gives it.

    Returns
    -------
    matplotlib.figure.Figure
        Of more than six platforms, the series are a sample from the worst to the best.
    """
    if not isinstance(result, Validation):
        raise InputError("This draws what `validate` returns; for a cross-validation, use scores.")
    ranked = result.platforms.sort_values("rmse", ascending=False)
    shown = ranked.iloc[
        np.unique(np.linspace(0, len(ranked) - 1, _MOST_SERIES).round().astype(int))
    ]
    floor = 0.35 + _SERIES_PITCH * -(-len(shown) // _COLUMNS)
    height = floor + _UPPER + 1.35
    figure = Figure(WIDTH, height, layout="none")
    overall = result.scores.loc["all"]
    quantity = result.quantity
    bias, rmse = quantity.error(overall["bias"], "+"), quantity.error(overall["rmse"])
    figure.headline(
        f"Against {overall['n']:,.0f} daily means: bias {bias}, RMSE {rmse}, "
        f"{overall['coverage95']:.0%} within the 95% bands",
        result.simulated,
    )

    def panel(left: float, bottom: float, across: float, up: float) -> Axes:
        axes = figure.add_axes((left / WIDTH, bottom / height, across / WIDTH, up / height))
        axes.spines[["top", "right"]].set_visible(False)
        axes.tick_params(labelsize=8.5)
        return axes

    shape = shape_of(result.region)
    across = min(_MAP_WIDTH, _UPPER / shape)
    left, bottom = _MARGIN + (_MAP_WIDTH - across) / 2, floor + 0.5 + (_UPPER - across * shape) / 2
    errors = Map(figure, (left, bottom, across, across * shape), result.region)
    bar = panel(left + across + 0.1, bottom, 0.12, across * shape)
    _draw_errors(errors, result.matchups, bar, quantity)
    _draw_calibration(panel(WIDTH - 2.9, floor + 0.6, 2.65, _UPPER - 0.1), result.matchups)

    pitch = (WIDTH - 0.2) / _COLUMNS
    by_platform = result.matchups.groupby(["instrument", "platform"])
    for number, (key, scores) in enumerate(shown.iterrows()):
        row, column = divmod(number, _COLUMNS)
        bottom = floor - _SERIES_PITCH * (row + 1) + 0.3
        axes = panel(_MARGIN + pitch * column, bottom, pitch - _MARGIN, _SERIES_PITCH - 0.7)
        _draw_series(axes, by_platform.get_group(key), result.matchups["time"], quantity)
        rank = f", the worst of {len(ranked):,}" * (number == 0 and len(ranked) > 1)
        title = f"{plain(key[1])[:20]}{rank}: RMSE {quantity.number(scores['rmse'])}"
        axes.set_title(title, loc="left", fontsize=9.5)
        if column == 0:
            axes.set_ylabel(quantity.symbol)
    entries = axes.get_legend_handles_labels()
    figure.legend(*entries, frameon=False, loc="lower center", ncols=3, borderaxespad=0.1)
    return figure


def _draw_errors(panel: Map, matchups: pd.DataFrame, bar: Axes, quantity: Quantity) -> None:
    """A platform that stays gets one dot, and one that moves gets one for each place."""
    step = (panel.region.east - panel.region.west) / 100
    places = (matchups[["lon", "lat"]] / step).round()
    keys = [matchups["instrument"], matchups["platform"], places["lon"], places["lat"]]
    dots = matchups.groupby(keys)[["lon", "lat", "error"]].mean().sort_values("error", key=abs)
    scale = scale_for("difference", [dots["error"].to_numpy()])
    look = {"s": np.clip(6000 / len(dots), 8, 60), "linewidths": 0.5, "edgecolors": COAST}
    panel.dots(
        dots["lon"].to_numpy(), dots["lat"].to_numpy(), c=dots["error"], **look, **scale.style
    )
    panel.title(quantity.heading("Mean error: the map less the station"))
    scale.bar(panel.axes.figure, cax=bar)


def _draw_calibration(axes: Axes, matchups: pd.DataFrame) -> None:
    axes.plot([0, 1], [0, 1], color="#777", linestyle="--", linewidth=1)
    for is_seen, rows in matchups.groupby("seen"):
        label = f"{'Seen that day' if is_seen else 'In gaps'} ({len(rows):,})"
        pit = ndtr(rows["error"] / rows["sd"]).to_numpy()
        axes.plot(*calibration_curve(pit), color=SERIES[2 if is_seen else 1], label=label)
    axes.set(xlim=(0, 1), ylim=(0, 1), xlabel="The interval's stated level")
    axes.set_ylabel("Share of daily means inside")
    axes.text(0.04, 0.94, "too wide", color="#777")
    axes.legend(frameon=False, loc="lower right", fontsize=9)
    caption(axes, "Are the intervals honest?")


def _draw_series(axes: Axes, rows: pd.DataFrame, all_times: pd.Series, quantity: Quantity) -> None:
    """Lines break on the days with no matchup."""
    days = pd.date_range(all_times.min(), all_times.max())
    rows = rows.set_index("time").reindex(days)
    estimate, low, high = with_band(rows, quantity, "sd")
    axes.fill_between(days, low, high, color=SERIES[0], alpha=0.18, lw=0, label="95% band")
    is_alone = (rows["sd"].shift(1).isna() & rows["sd"].shift(-1).isna()).to_numpy()
    axes.vlines(days[is_alone], low[is_alone], high[is_alone], color=SERIES[0], alpha=0.18, lw=5)
    axes.plot(days, estimate, color=SERIES[0], marker="_", label="Map")
    axes.plot(days, rows["observed"], "o", color="#222", markersize=3, label="Daily mean")
    by_day(axes, days.to_numpy(), 4)
    value_axis(axes, quantity)
