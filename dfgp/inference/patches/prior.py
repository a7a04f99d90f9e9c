"""The multiscale model's prior on the whole grid, as sums of blurred white noise."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.linalg import toeplitz

from dfgp._types import Array, Sparse
from dfgp.data.grid import Grid
from dfgp.inference.patches.solve import weight_variance
from dfgp.linalg.dense import covariance_root
from dfgp.model.basis import Basis, basis_matrix
from dfgp.model.spectrum import LENGTHS, Spectrum

_SPACING = 0.85  # of the white noise, in lengths; its lattice then shows by 0.2%
_REACH = 3  # lattice points on either side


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
            *(_blurred(grid, length, spectrum.metric) for length in LENGTHS),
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


def _blurred(grid: Grid, length: float, metric: Array) -> Component:
    """Blur down the columns, then along rows that the anisotropy has sheared."""
    unit, (_, _, south, north) = grid.cell_size[1] * length, grid.region
    squeeze = max(np.cos(np.radians((south + north) / 2)), 0.05)
    (along, shear), _ = metric @ metric
    rows, columns = np.nonzero(grid.sea)
    scale = np.sqrt(along) / unit
    east = (grid.lon[columns] * squeeze + grid.lat[rows] * shear / along) * scale
    down = _smoother(grid.lat / (unit * np.sqrt(along)), 0, np.zeros(len(grid.lat), int))
    across = _smoother(east, 360 * squeeze * scale * grid.periodic, rows)
    width = across.shape[1] // (rows.max() + 1)
    down = down[: rows.max() + 1]
    return Component(
        (down.shape[1], width),
        lambda noise: across @ (down @ noise).ravel(),
        lambda field: down.T @ (field @ across).reshape(-1, width),
    )


def _smoother(places: Array, turn: float, lines: Array) -> Sparse:
    """R with RR' = exp(-distance² / 2) for places on one line, which is a circle if it has a `turn`.

    Each line has its own columns.
    """
    count = int(np.ceil(turn / _SPACING))
    spacing, places = turn / count if turn else _SPACING, places - places.min()
    lattice = np.round(places / spacing).astype(int)[:, None] + np.arange(-_REACH, _REACH + 1)
    values = np.exp(-((lattice * spacing - places[:, None]) ** 2))
    width = count or lattice.max() + _REACH + 1
    columns = lines[:, None] * width + (lattice + _REACH) % width
    starts = np.arange(0, values.size + 1, lattice.shape[1])
    shape = len(places), (lines.max() + 1) * width
    matrix = sparse.csr_array((values.ravel(), columns.ravel(), starts), shape)
    matrix.sum_duplicates()
    return sparse.diags_array(matrix.power(2).sum(axis=1) ** -0.5) @ matrix
