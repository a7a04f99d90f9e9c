"""The figures and the table of a cross-validation."""

import numpy as np
import pandas as pd

from dfgp.errors import InputError
from dfgp.plot.figure import Figure, by_day, caption, charts, legend_below, plain, styled
from dfgp.plot.style import score_names
from dfgp.validation.cross_validation import CrossValidation
from dfgp.validation.scores import calibration_curve

_KINDS = {
    "all": "all held-out data",
    "instrument": "a whole instrument",
    "platform": "whole platforms",
    "pass": "whole passes",
    "block": "the block",
    "cloud": "clouds",
    "random": "random pixels",
}


def scores(result: CrossValidation, holdout: str = "all") -> Figure:
    """Draw RMSPE, CRPS and coverage by day.

    Parameters
    ----------
    result : CrossValidation
        As `cross_validate` gives it.
    holdout : str
        "all", "instrument", "platform", "pass", "block", "cloud" or "random".

    Returns
    -------
    matplotlib.figure.Figure
        A panel for each score, and a line for each method.
    """
    if holdout not in (present := list(result.scores["holdout"].unique())):
        raise InputError(f"There is no hold-out {holdout!r}; choose from {', '.join(present)}.")
    table = result.scores[result.scores["holdout"] == holdout]
    title = f"{result.mode.capitalize()}ing: scores on {_KINDS[holdout]}"
    figure, panels = charts(3, title, result.simulated, height=3.7)
    panels[-1].axhline(0.95, color="#777", linestyle="--", linewidth=1)
    for axes, (score, name) in zip(panels, score_names(result.quantity).items(), strict=True):
        for (method, rows), colour, marker in styled(table.groupby("method", sort=False)):
            axes.plot(rows["time"], rows[score], c=colour, marker=marker, ms=4, label=plain(method))
        values = table[score]
        is_share = score == "coverage95"
        axes.set_ylim((min(values.min(), 0.9) - 0.02, 1) if is_share else (0, 1.08 * values.max()))
        caption(axes, name)
        by_day(axes, table["time"].values, 4)
    legend_below(figure, panels[0])
    return figure


def calibration(result: CrossValidation) -> Figure:
    """Draw how often intervals held the withheld values.

    Parameters
    ----------
    result : CrossValidation
        As `cross_validate` gives it.

    Returns
    -------
    matplotlib.figure.Figure
        Actual against stated coverage. Honest intervals follow the diagonal.
    """
    kinds = result.predictions.groupby("holdout")
    figure, panels = charts(len(kinds), "Are the intervals honest?", result.simulated, height=4.4)
    for axes, (kind, rows) in zip(panels, kinds, strict=True):
        axes.plot([0, 1], [0, 1], color="#777", linestyle="--", linewidth=1)
        for (method, scored), colour, _ in styled(rows.groupby("method", sort=False)):
            axes.plot(*calibration_curve(scored["pit"].values), color=colour, label=plain(method))
        axes.set(xlim=(0, 1), ylim=(0, 1), xlabel="The interval's stated level")
        axes.set_ylabel("Share of withheld values inside")
        axes.text(0.04, 0.94, "too wide", color="#777")
        axes.text(0.96, 0.04, "too narrow", color="#777", ha="right")
        caption(axes, f"On {_KINDS[kind]}")
    legend_below(figure, axes)
    return figure


def score_table(result: CrossValidation) -> pd.DataFrame:
    """Arrange the scores as the paper does.

    Parameters
    ----------
    result : CrossValidation
        As `cross_validate` gives it.

    Returns
    -------
    pandas.DataFrame
        A row for each method, with RMSPE, CRPS and coverage for each kind of hold-out.
    """
    summary = result.summary
    kinds = summary["holdout"].unique()
    wide = summary.pivot(index="method", columns="holdout").loc[summary["method"].unique()]
    decimals = result.quantity.decimals + 1
    columns = {
        (kind, name): wide[score, kind].round(3 if score == "coverage95" else decimals)
        for kind in (kinds if len(kinds) > 2 else kinds[:1])
        for score, name in score_names(result.quantity).items()
    }
    table = pd.DataFrame(columns | {("", "Seconds"): np.round(wide["seconds", "all"], 1)})
    return table.rename_axis("simulated data" if result.simulated else None)
