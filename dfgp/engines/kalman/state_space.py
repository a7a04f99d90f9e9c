"""The Kalman state that a set of parameters implies, and its link to the coefficients."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag

from dfgp.engines.base import Gaussian
from dfgp.engines.kalman.dynamics import Transition, autoregression
from dfgp.engines.kalman.parameters import KalmanParameters
from dfgp.engines.kalman.passes import Summary
from dfgp.engines.kalman.recursions import Evidence, Filtered, run_filter


class StateSpace:
    """The state is [basis weights, daily trend, lasting trend, biases], less what has no variance.

    The coefficients [β, η, biases] of day t are `offsets[t] + loading @ state`.
    """

    def __init__(self, parameters: KalmanParameters) -> None:
        self._parameters = parameters
        trend, functions = parameters.trend, len(parameters.basis)
        covariates = len(trend.names)
        self._daily = np.flatnonzero(trend.daily_variance)
        lasting, biased = (
            np.flatnonzero(variance)
            for variance in (trend.lasting_variance, parameters.bias_variance)
        )
        self._constant_variance = np.concatenate(
            [trend.lasting_variance[lasting], parameters.bias_variance[biased]]
        )
        #: the coefficient that each state adds to
        self.feeds = np.concatenate(
            [
                covariates + np.arange(functions),
                self._daily,
                lasting,
                covariates + functions + biased,
            ]
        )
        self.weights = slice(0, functions)
        self.evolving = slice(0, functions + len(self._daily))
        self.constant = slice(self.evolving.stop, None)
        days = len(parameters.days)
        self.offsets = np.hstack(
            [trend.mean, np.zeros((days, functions)), np.tile(parameters.bias, (days, 1))]
        )
        self.loading = np.eye(self.offsets.shape[1])[:, self.feeds]

    @cached_property
    def initial(self) -> Gaussian:
        parameters = self._parameters
        others = np.append(parameters.trend.daily_variance[self._daily], self._constant_variance)
        covariance = block_diag(parameters.dynamics.initial(parameters.basis), np.diag(others))
        return Gaussian(np.zeros(len(covariance)), covariance)

    @cached_property
    def transitions(self) -> list[Transition]:
        parameters, constants = self._parameters, len(self._constant_variance)
        others = autoregression(
            np.append(parameters.trend.daily_variance[self._daily], self._constant_variance),
            np.append(parameters.trend.daily_correlation[self._daily], np.ones(constants)),
        )
        steps = parameters.dynamics.transitions(parameters.basis, parameters.days)
        distinct = {id(step): step for step in steps}
        widened = {
            key: Transition(*map(block_diag, step, others)) for key, step in distinct.items()
        }
        return [widened[id(step)] for step in steps]

    def evidence(self, summaries: Sequence[Summary]) -> list[Evidence]:
        evidence = []
        for summary, offset in zip(summaries, self.offsets, strict=True):
            contrast = summary.contrast(offset)
            pull = summary.gram @ contrast
            information = summary.gram[np.ix_(self.feeds, self.feeds)]
            evidence.append(
                Evidence(information, pull[self.feeds], summary.constant + contrast @ pull)
            )
        return evidence

    def filter(self, summaries: Sequence[Summary]) -> Filtered:
        return run_filter(self.initial, self.transitions, self.evidence(summaries))

    def coefficients(self, day: int, state: Gaussian) -> Gaussian:
        C = self.loading
        return Gaussian(self.offsets[day] + C @ state.mean, C @ state.covariance @ C.T)
