"""Stage 1: reduce a day's data to what they say about the coefficients."""

from dataclasses import dataclass

import numpy as np

from dfgp._types import Array
from dfgp.inference.day import DayModel, DaySystem
from dfgp.linalg.dense import symmetrise
from dfgp.linalg.sweeps import compressed, weighted_gram


@dataclass(frozen=True, eq=False)
class Summary:
    """A day's likelihood of the coefficients c, with the fine scale integrated out.

    -2 ln p(z | c) = constant - ln|K(γ)| + w' gram w, where w = [-c, 1], with `level` taken off the
    first coefficient. Centring the data on `level` keeps the digits that matter.
    """

    gram: Array  #: [F, z - level]' D [F, z - level], for D = (BQ⁻¹B' + V)⁻¹
    constant: float
    level: float

    def contrast(self, coefficients: Array) -> Array:
        """The vector w above."""
        contrast = np.append(-coefficients, 1.0)
        contrast[0] += self.level
        return contrast


def reduce_day(model: DayModel) -> Summary:
    day = model.day
    if not len(day):
        return empty_summary(model)
    system = DaySystem(model)
    level, constant = float(day.values.mean()), summary_constant(system)
    triangle = system.take_triangle()
    columns = system.design(day.values - level)
    gram = weighted_gram(compressed(columns), system.noise_precision, columns.shape[1])
    gram -= triangle.inverse_form(system.spread @ columns)
    return Summary(symmetrise(gram), constant, level)


def empty_summary(model: DayModel) -> Summary:
    size = model.coefficient_count + 1
    return Summary(np.zeros((size, size)), 0.0, 0.0)


def summary_constant(system: DaySystem) -> float:
    """n ln 2π + ln|V| + ln|A| + N ln τ²."""
    model = system.model
    return float(
        np.log(2 * np.pi / system.noise_precision).sum()
        + system.factor.logdet()
        + model.grid.size * np.log(model.fine_variance)
    )
