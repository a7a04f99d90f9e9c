"""Scores of Gaussian predictions."""

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from dfgp._types import Array

KINDS = ("instrument", "platform", "pass", "block", "cloud", "random", "all")


def gaussian_crps(error: Array, sd: Array) -> Array:
    """The continuous ranked probability score of N(0, sd²) for an outcome `error`."""
    z = error / sd
    density = np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)
    return sd * (z * (2 * ndtr(z) - 1) + 2 * density - 1 / np.sqrt(np.pi))


def calibration_curve(pit: Array) -> tuple[Array, Array]:
    """Levels of central intervals, and the share of the outcomes that each held."""
    stated = np.linspace(0, 1, 41)
    needed = np.sort(np.abs(2 * pit - 1))
    return stated, np.searchsorted(needed, stated, side="right") / len(needed)


def score_table(predictions: pd.DataFrame, by: list[str]) -> pd.DataFrame:
    """n, RMSPE, CRPS, 95% coverage and bias in each group, for each kind of hold-out and for all.

    Coverage is also given apart for places that had other data that day, and for gaps.
    """
    error = (predictions["observed"] - predictions["mean"]).values
    sd = predictions["sd"].values
    each = predictions[[*by, "holdout", "had_data"]].assign(
        too_warm=-error,
        square=error**2,
        crps=gaussian_crps(error, sd),
        covered=np.abs(error) <= ndtri(0.975) * sd,
    )
    each["observed"] = each["covered"].astype(float).where(each["had_data"])
    each["gap"] = each["covered"].astype(float).where(~each["had_data"])
    both = pd.concat([each, each.assign(holdout="all")])
    both["holdout"] = pd.Categorical(both["holdout"], KINDS)
    both["method"] = pd.Categorical(both["method"], predictions["method"].unique())
    table = both.groupby([*by, "holdout"], observed=True).agg(
        n=("square", "size"),
        rmspe=("square", lambda squares: np.sqrt(squares.mean())),
        crps=("crps", "mean"),
        coverage95=("covered", "mean"),
        n_observed=("had_data", "sum"),
        coverage95_observed=("observed", "mean"),
        coverage95_gap=("gap", "mean"),
        bias=("too_warm", "mean"),
    )
    return table.reset_index().astype({"method": str, "holdout": str})
