"""How the basis weights evolve: η(t) = H η(t-1) + u(t), with u ~ N(0, U) and η(0) ~ N(0, K₀)."""

from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np

from dfgp._types import Array
from dfgp.engines.basis import Basis

#: A few numbers that stand for the dynamics in a trace, with their dimensions.
Digest: TypeAlias = dict[str, tuple[tuple[str, ...], Array]]


class Transition(NamedTuple):
    propagator: Array  #: H
    innovation: Array  #: U


def autoregression(variance: Array, correlation: Array) -> Transition:
    """Independent stationary AR(1) series with these variances and day-to-day correlations."""
    return Transition(np.diag(correlation), np.diag(variance * (1 - correlation**2)))


@dataclass(frozen=True, eq=False)
class ResolutionDynamics:
    """One variance and one day-to-day correlation for each basis resolution."""

    variance: Array
    correlation: Array

    def initial(self, basis: Basis) -> Array:
        return np.diag(self.variance[basis.level])

    def transitions(self, basis: Basis, days: Array) -> list[Transition]:
        step = autoregression(self.variance[basis.level], self.correlation[basis.level])
        return [step] * len(days)

    def digest(self) -> Digest:
        return {
            "basis_variance": (("resolution",), self.variance),
            "basis_correlation": (("resolution",), self.correlation),
        }


@dataclass(frozen=True, eq=False)
class MatrixDynamics:
    """Free matrices, with H and U constant over each block of days."""

    initial_covariance: Array  #: K₀, (function, function)
    propagator: Array  #: H, (block, function, function)
    innovation: Array  #: U, (block, function, function)
    block_start: Array  #: each block's first day

    def initial(self, basis: Basis) -> Array:
        return self.initial_covariance

    def blocks(self, days: Array) -> Array:
        return (np.searchsorted(self.block_start, days, side="right") - 1).clip(min=0)

    def transitions(self, basis: Basis, days: Array) -> list[Transition]:
        steps = [Transition(*pair) for pair in zip(self.propagator, self.innovation, strict=True)]
        return [steps[block] for block in self.blocks(days)]

    def digest(self) -> Digest:
        return {
            "propagator_radius": (("block",), np.abs(np.linalg.eigvals(self.propagator)).max(-1)),
            "innovation_variance": (("block",), self.innovation.diagonal(0, 1, 2).mean(-1)),
            "initial_variance": ((), self.initial_covariance.diagonal().mean()),
        }


Dynamics: TypeAlias = ResolutionDynamics | MatrixDynamics
