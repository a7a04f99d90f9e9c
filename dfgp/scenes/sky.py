"""What hides the sea in the scene: cloud, rain, and the gaps between swaths."""

from collections.abc import Iterator

import numpy as np

from dfgp._types import Array
from dfgp.data.grid import Grid
from dfgp.data.sphere import KM_PER_DEGREE
from dfgp.scenes.patterns import drifting_noise, patch, ramp

_ORBITS_A_DAY = 233 / 16  # Aqua's
_TRACK_LEAN = -0.22  # degrees of longitude for each of latitude, on the daytime pass


def cloudiness(grid: Grid, rng: np.random.Generator) -> Iterator[Array]:
    """Each day's cloud thickness, in arbitrary units."""
    usual = (
        1.3 * patch(grid, 215, 7, 75, 3)  # the intertropical convergence zone
        + 1.4 * patch(grid, 188, -12, 35, 6, tilt=-0.35)  # the South Pacific convergence zone
        + 0.9 * patch(grid, 138, -1, 25, 10)  # convection over the warm pool
        + 0.9 * patch(grid, 273, -19, 14, 8)  # stratocumulus off Peru
        + 0.8 * ramp(grid.lat[:, None], 21, 31)  # winter storms
        - 0.8 * patch(grid, 235, -1, 35, 4)  # clear air over the cold tongue
    )
    systems = drifting_noise(grid, rng, size=9, memory=0.6, drift=-3.0, roughness=3.4)
    cumulus = drifting_noise(grid, rng, size=0.8, memory=0.0, roughness=3.0)
    while True:
        yield usual + 0.85 * next(systems) + 0.4 * next(cumulus)


def under_swath(grid: Grid, day: int, width_km: float) -> Array:
    """Which pixels the day's ascending passes cover."""
    spacing = 360 / _ORBITS_A_DAY
    lat = grid.lat[:, None]
    orbit = (grid.lon - _TRACK_LEAN * lat) / spacing + day * _ORBITS_A_DAY
    off_track = np.abs(orbit % 1 - 0.5) * spacing * KM_PER_DEGREE * np.cos(np.radians(lat))
    return off_track < width_km / 2
