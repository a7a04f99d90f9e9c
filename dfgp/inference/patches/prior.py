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
_REACH = 2.6  # lattice points on either side, where distances are not narrowed


@dataclass(frozen=True, eq=False)
class Component:
    """A field R × (white noise), so that its covariance between cells is RR'."""

    shape: tuple[int, ...]  #: of the noise
    spread: Callable[[Array], Array]  #: R
    gather: Callable[[Array], Array]  #: R'


class Prior:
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
    unit, ((along, shear), _) = grid.cell_size[1] * length, metric @ metric
    rows, columns = np.nonzero(grid.sea)
    lat = grid.lat[: rows.max() + 1]
    squeeze = np.cos(np.radians(lat)).clip(0.05)
    drift = np.cumsum(np.diff(lat, prepend=lat[0]) / squeeze) * shear / along
    scale = np.sqrt(along) * squeeze.max() / unit
    east, narrowing = (grid.lon[columns] + drift[rows]) * scale, squeeze[rows] / squeeze.max()
    across = _smoother(east, narrowing, 360 * scale * grid.periodic, rows)
    down = _smoother(lat / (unit * np.sqrt(along)), np.ones(len(lat)), 0, np.zeros(len(lat), int))
    width = across.shape[1] // len(lat)
    return Component(
        (down.shape[1], width),
        lambda noise: across @ (down @ noise).ravel(),
        lambda field: down.T @ (field @ across).reshape(-1, width),
    )


def _smoother(places: Array, narrowing: Array, turn: float, lines: Array) -> Sparse:
    """R with RR' = exp(-(narrowing × distance)² / 2) along lines, each with its own columns.

    The lines are circles if they have a `turn`.
    """
    count = int(np.ceil(turn / _SPACING))
    spacing, places = turn / count if turn else _SPACING, places - places.min()
    reach = np.ceil(_REACH / narrowing).astype(int)
    starts = np.append(0, np.cumsum(2 * reach + 1))
    owner = np.arange(len(places)).repeat(2 * reach + 1)
    first = np.round(places / spacing).astype(int) - reach
    lattice = np.arange(starts[-1]) + (first - starts[:-1])[owner]
    values = np.exp(-(((lattice * spacing - places[owner]) * narrowing[owner]) ** 2))
    width = count or np.ptp(lattice) + 1
    columns, shape = (
        lines[owner] * width + lattice % width,
        (len(places), (lines.max() + 1) * width),
    )
    matrix = sparse.csr_array((values, columns, starts), shape)
    matrix.sum_duplicates()
    return sparse.diags_array(matrix.power(2).sum(axis=1) ** -0.5) @ matrix
