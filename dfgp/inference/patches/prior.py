"""The multiscale model's prior on the whole grid, as sums of blurred white noise."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.linalg import toeplitz

from dfgp._types import Array, Sparse
from dfgp.data.grid import Grid, to_map
from dfgp.inference.patches.solve import weight_variance
from dfgp.linalg.dense import covariance_root
from dfgp.model.basis import Basis, basis_matrix
from dfgp.model.spectrum import LENGTHS, Spectrum

_SPACING = 0.85  # of the white noise, in lengths; its lattice then shows by 0.2%
_REACH = 4  # lattice points on either side


@dataclass(frozen=True, eq=False)
class Component:
    """A field R × (white noise), so that its covariance between cells is RR'."""

    shape: tuple[int, ...]  #: of the noise
    spread: Callable[[Array], Array]  #: R
    gather: Callable[[Array], Array]  #: R'


class Prior:
    """East-west distances are those of the grid's middle latitude."""

    def __init__(self, grid: Grid, basis: Basis, spectrum: Spectrum) -> None:
        self._spectrum = spectrum
        functions = basis_matrix(basis, grid) * np.sqrt(weight_variance(basis))
        self._components = [
            *(_blurred(grid, length) for length in LENGTHS),
            Component(
                (len(basis),), lambda noise: functions @ noise, lambda field: field @ functions
            ),
            Component(
                (1,), lambda noise: noise.repeat(grid.size), lambda field: field.sum(keepdims=True)
            ),
        ]

    def draw(self, days: int, rng: np.random.Generator) -> Iterator[Array]:
        """Each component in turn, (day, cell)."""
        for component, by_lag in zip(self._components, self._spectrum.by_lag(days), strict=True):
            noise = covariance_root(toeplitz(by_lag)) @ rng.standard_normal(
                (days, np.prod(component.shape))
            )
            yield np.array([component.spread(each.reshape(component.shape)) for each in noise])

    def variance(self, weights: Array) -> float:
        """Of the field's sum with these weights, (day, cell)."""
        total = 0.0
        table = self._spectrum.by_lag(len(weights))
        for component, by_lag in zip(self._components, table, strict=True):
            gathered = np.array([component.gather(each).ravel() for each in weights])
            total += np.sum(toeplitz(by_lag) * (gathered @ gathered.T))
        return float(total)


def _blurred(grid: Grid, length: float) -> Component:
    unit, (_, _, south, north) = grid.cell_size[1], grid.region
    squeeze = max(np.cos(np.radians((south + north) / 2)), 0.05) / (unit * length)
    down = _smoother(grid.lat / (unit * length), 0)
    across = _smoother(grid.lon * squeeze, 360 * squeeze * grid.periodic)
    return Component(
        (down.shape[1], across.shape[1]),
        lambda noise: (down @ (across @ noise.T).T)[grid.sea],
        lambda field: across.T @ (down.T @ to_map(grid, field, 0)).T,
    )


def _smoother(places: Array, turn: float) -> Sparse:
    """R with RR' = exp(-distance² / 2), along a line or round a circle of length `turn`."""
    count = int(np.ceil(turn / _SPACING))
    spacing, places = turn / count if turn else _SPACING, places - places[0]
    lattice = np.round(places / spacing).astype(int)[:, None] + np.arange(-_REACH, _REACH + 1)
    values = np.exp(-((lattice * spacing - places[:, None]) ** 2))
    columns = lattice % count if turn else lattice + _REACH
    rows = np.arange(len(places)).repeat(lattice.shape[1])
    matrix = sparse.csr_array((values.ravel(), (rows, columns.ravel())))
    return sparse.diags_array(matrix.power(2).sum(axis=1) ** -0.5) @ matrix
