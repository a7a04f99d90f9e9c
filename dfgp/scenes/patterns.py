"""Shapes and random fields from which the scene is painted. Lengths are in degrees."""

from collections.abc import Iterator

import numpy as np
from scipy import fft, ndimage

from dfgp._types import Array
from dfgp.data.grid import Grid


def patch(
    grid: Grid, lon: float, lat: float, width: float, height: float, tilt: float = 0
) -> Array:
    """A Gaussian bump of height one, whose axis rises by `tilt` for each degree east."""
    east, north = grid.lon - lon, grid.lat[:, None] - lat
    return np.exp(-((east / width) ** 2) - ((north - tilt * east) / height) ** 2)


def ramp(values: Array, start: float, stop: float) -> Array:
    """A smooth step from 0 at `start` to 1 at `stop`."""
    along = np.clip((values - start) / (stop - start), 0, 1)
    return along**2 * (3 - 2 * along)


def distance_to_land(grid: Grid, smallest_island: float = 0.0) -> Array:
    """Degrees to the nearest land of at least this many square degrees."""
    step = grid.cell_size[0]
    islands = ndimage.label(~grid.sea)[0]
    large = np.bincount(islands.ravel())[islands] * step**2 >= smallest_island
    return step * ndimage.distance_transform_edt(grid.sea | ~large)


def drifting_noise(
    grid: Grid,
    rng: np.random.Generator,
    size: float,
    memory: float,
    drift: float = 0.0,
    roughness: float | None = None,
) -> Iterator[Array]:
    """Successive fields of unit variance, with features about `size` across.

    Each is correlated by `memory` with the last and has moved `drift` to the east. The spectrum is
    a smooth band, or with `roughness` a power law of that slope below `size`.
    """
    rows, columns = grid.shape
    width, height = grid.cell_size
    east = fft.rfftfreq(columns, width)
    frequency = 2 * size * np.hypot(east, fft.fftfreq(rows, height)[:, None])
    if roughness is None:
        amplitude = frequency * np.exp(-(frequency**2) / 2)
    else:
        amplitude = (1 + frequency**2) ** (-roughness / 4)
    amplitude /= np.sqrt(np.mean(amplitude**2))

    def fresh() -> Array:
        return amplitude * fft.rfft2(rng.standard_normal(grid.shape))

    spectrum = fresh()
    while True:
        yield fft.irfft2(spectrum, grid.shape)
        moved = spectrum * np.exp(-2j * np.pi * east * drift)
        spectrum = memory * moved + np.sqrt(1 - memory**2) * fresh()
