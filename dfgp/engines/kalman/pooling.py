"""A Newton step for parameters that vary by day about a common value.

Day t's vector is ψ(t) = μ + δ(t), with independent δ ~ N(0, spread²). The spreads are estimated,
so days with plenty of data keep their own values, and thin or empty days take the common one.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag, cholesky, solve_triangular
from scipy.optimize import lsq_linear, minimize

from dfgp._types import Array

# In the logarithms of the parameters, and set by judgement.
_COMMON_SD = 3.0  # μ is loosely tied to its starting value, in case the data say nothing
_SPREAD_RANGE = (0.02, 1.0)  # a wider spread follows a noisy day, and chance too
_TYPICAL_SPREAD = 0.2  # which a few days, that say little of it, stay near


class Pooled(NamedTuple):
    common: Array  #: μ
    daily: Array  #: ψ, (day, parameter)


class Quadratic(NamedTuple):
    """Each day's log-likelihood near the current point."""

    gradient: Array  #: (day, parameter)
    information: Array  #: (day, parameter, parameter)


@dataclass(frozen=True, eq=False)
class Pooling:
    anchor: Array
    lower: Array
    upper: Array
    free: Array  #: which parameters are estimated
    varies: Array  #: which of those differ by day

    def penalty(self, point: Pooled, spread: Array) -> float:
        """Minus the log-density of μ and of the days' departures from it."""
        common = (point.common - self.anchor)[self.free] / _COMMON_SD
        daily = (point.daily - point.common)[:, self.varies] / spread[self.varies]
        return float((common**2).sum() + (daily**2).sum()) / 2

    def estimate_spread(self, point: Pooled, local: Quadratic) -> Array:
        """Maximise the likelihood with μ and δ integrated out of its quadratic approximation."""
        at_bound = np.isclose(point.daily, self.lower) | np.isclose(point.daily, self.upper)
        moves = self.free & ~at_bound
        H = local.information * moves[:, :, None] * moves[:, None, :]
        b = local.gradient * moves + np.einsum("tij,tj->ti", H, point.daily - self.anchor)
        identity = np.eye(len(self.anchor))

        def widen(logs: Array) -> Array:
            spread = np.zeros(len(self.anchor))
            spread[self.varies] = np.exp(logs)
            return spread

        def deviance(logs: Array) -> float:
            variance = widen(logs) ** 2
            inflation = identity + H * variance
            shrunk = np.linalg.solve(inflation, b[:, :, None])[:, :, 0]
            precision = np.linalg.solve(inflation, H).sum(axis=0) + identity / _COMMON_SD**2
            pull = shrunk.sum(axis=0)
            return float(
                np.linalg.slogdet(inflation)[1].sum()
                + np.linalg.slogdet(precision)[1]
                - (b * variance * shrunk).sum()
                - pull @ np.linalg.solve(precision, pull)
                + ((logs - np.log(_TYPICAL_SPREAD)) ** 2).sum()
            )

        logs = np.full(self.varies.sum(), np.log(_TYPICAL_SPREAD))
        if len(logs):
            bounds = [np.log(_SPREAD_RANGE)] * len(logs)
            logs = minimize(deviance, logs, method="L-BFGS-B", jac="3-point", bounds=bounds).x
        return widen(logs)

    def step(
        self, point: Pooled, local: Quadratic, spread: Array, reach: float
    ) -> tuple[Pooled, float]:
        """The best point within the bounds and within `reach`, and the gain expected of it."""
        if not self.free.any():
            return point, 0.0
        # The unknowns are the free entries of μ, then each day's varying entries of ψ.
        days, size = point.daily.shape
        free = np.flatnonzero(self.free)
        varies = np.flatnonzero(self.varies)
        to_common = np.eye(size)[:, free]
        follows_common = np.tile(to_common * ~self.varies[:, None], (days, 1))
        to_daily = np.hstack([follows_common, block_diag(*[np.eye(size)[:, varies]] * days)])
        to_common = np.hstack([to_common, np.zeros((size, days * len(varies)))])
        to_departure = to_daily - np.tile(to_common, (days, 1))
        tightness = np.tile(self.varies / np.where(self.varies, spread, 1) ** 2, days)

        hessian = (
            to_daily.T @ block_diag(*local.information) @ to_daily
            + to_departure.T @ (tightness[:, None] * to_departure)
            + to_common.T @ to_common / _COMMON_SD**2
        )
        gradient = (
            to_daily.T @ local.gradient.ravel()
            - to_departure.T @ (tightness * (point.daily - point.common).ravel())
            - to_common.T @ (point.common - self.anchor) / _COMMON_SD**2
        )
        kinds = np.concatenate([free, np.tile(varies, days)])
        here = np.concatenate([point.common[free], point.daily[:, varies].ravel()])
        down = np.clip(self.lower[kinds] - here, -reach, 0)
        up = np.clip(self.upper[kinds] - here, 0, reach)
        root = cholesky(hessian)  # which makes the step a bounded least-squares problem
        move = lsq_linear(root, solve_triangular(root, gradient, trans="T"), (down, up), "bvls").x
        common = point.common + to_common @ move
        daily = point.daily + (to_daily @ move).reshape(days, size)
        return Pooled(common, daily), float(gradient @ move - move @ hessian @ move / 2)
