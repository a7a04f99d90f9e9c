"""The scene's true sea and its sky. Lengths are in degrees.

A January climatology is stirred by eddies and by tropical instability waves, which draw it into
cusps and filaments. Spells of wind and calm cool and warm it within days. Cloud, rain and the gaps
between swaths hide it. Nothing here is drawn from the statistical model that dfgp fits.
"""

from collections.abc import Iterator

import numpy as np
from scipy import fft, ndimage

from dfgp._types import Array
from dfgp.data.grid import Grid
from dfgp.data.sphere import KM_PER_DEGREE

_SPIN_UP_DAYS = 20
_RELAXATION_DAYS = 14  # how long the atmosphere takes to erase an anomaly
_WAVE_LENGTH = 11.0  # degrees
_WAVE_SPEED = -0.5  # degrees a day
_ORBITS_A_DAY = 233 / 16  # Aqua's
_TRACK_LEAN = -0.22  # degrees of longitude for each of latitude, on the daytime pass


def temperatures(grid: Grid, days: int, rng: np.random.Generator) -> Iterator[Array]:
    """Each day's field in °C, (lat, lon), with values under the land too."""
    coast = distance_to_land(grid, smallest_island=4)
    normal = climatology(grid, coast)
    lat = grid.lat[:, None]
    # Eddies are strongest in the western subtropics, and die out at the equator and the shore.
    amplitude = 0.35 + 0.65 * ramp(np.abs(lat), 6, 22) + 0.6 * patch(grid, 145, 27, 30, 8)
    amplitude = amplitude * ramp(coast, -0.3, 1.2)
    eddies = drifting_noise(grid, rng, size=3.0, memory=0.997, drift=-0.06)
    ripples = drifting_noise(grid, rng, size=0.7, memory=0.9, drift=-0.06, roughness=3.5)
    weather = drifting_noise(grid, rng, size=14, memory=0.85, drift=1.0, roughness=5)
    calms = drifting_noise(grid, rng, size=3, memory=0.2, roughness=4.5)
    winds = drifting_noise(grid, rng.spawn(1)[0], size=6, memory=0.75, drift=-0.7, roughness=6)
    phase = rng.uniform(0, 2 * np.pi)

    field = normal
    for day in range(-_SPIN_UP_DAYS, days):
        swirl = amplitude * next(eddies)
        field = _carry(grid, field, 0.15 * swirl + _waves(grid, day, phase))
        field += (normal + 0.45 * swirl - field) / _RELAXATION_DAYS
        if day >= 0:
            afternoon_warming = 0.25 * np.maximum(next(calms) - 0.6, 0)
            from_the_air = 0.2 * next(weather) - 0.45 * next(winds) + afternoon_warming
            yield field + 0.07 * next(ripples) + from_the_air


def climatology(grid: Grid, coast: Array) -> Array:
    """A painted January mean in °C. `coast` is each cell's distance to land."""
    lon, lat = grid.lon, grid.lat[:, None]
    zonal = 28.1 - 8.0 * np.maximum((lat - 6) / 24, 0) ** 1.9
    zonal = zonal - 4.6 * np.maximum((-lat - 10) / 20, 0) ** 1.7
    warm_pool = 1.7 * patch(grid, 165, -6, 42, 13, tilt=-0.08) + 1.2 * patch(grid, 256, 13, 14, 5)
    # The cold tongue has a sharp northern front, and fades southwards into the Peru Current.
    across = (lat + 0.6) / np.where(lat > -0.6, 2.6, 5.5)
    cold_tongue = -4.3 * ramp(lon, 165, 262) * ramp(lon, 288, 276) * np.exp(-(across**2))
    eastern_currents = -4.3 * patch(grid, 284, -20, 36, 13) - 3.6 * patch(grid, 234, 24, 24, 11)
    peru = -3.2 * ramp(lon, 274, 279) * ramp(lat, -2, -6) * np.exp(-coast / 1.3)
    gap_winds = -3.0 * patch(grid, 264.8, 14.5, 1.3, 2.2)
    gap_winds -= 2.2 * patch(grid, 272, 10, 2.6, 1.1, tilt=0.3)
    china_coast = -8.0 * patch(grid, 120.5, 29.5, 3.5, 3.5, tilt=0.8)
    atlantic = 2.0 * patch(grid, 281, 25, 12, 6) - 1.0 * patch(grid, 286, 12, 8, 3)
    pacific = warm_pool + cold_tongue + eastern_currents + peru + gap_winds + china_coast
    return zonal + (pacific + atlantic)


def _waves(grid: Grid, day: int, phase: float) -> Array:
    """The stream function of a train of vortices that runs west along the cold tongue."""
    lon, lat = grid.lon, grid.lat[:, None]
    angle = 2 * np.pi * (lon - _WAVE_SPEED * day) / _WAVE_LENGTH + phase
    angle = angle + 0.9 * np.sin(angle / 4.3)  # real waves are unevenly spaced
    north, south = np.exp(-(((lat - 3.2) / 3) ** 2)), np.exp(-(((lat + 3) / 2.5) ** 2))
    strength = ramp(lon, 185, 215) * ramp(lon, 272, 255)
    return 1.5 * strength * (north * np.sin(angle + 0.25 * lat) - 0.35 * south * np.sin(angle))


def _carry(grid: Grid, field: Array, stream: Array) -> Array:
    """Advect a field for one day, by looking back along the flow."""
    step = grid.cell_size[0]
    northward_slope, eastward_slope = np.gradient(stream / step**2)
    flow = np.array([eastward_slope, -northward_slope])  # in cells a day, (row, column)
    here = np.indices(grid.shape)
    midway = [ndimage.map_coordinates(v, here - flow / 2, order=1, mode="nearest") for v in flow]
    return ndimage.map_coordinates(field, here - midway, order=2, mode="nearest")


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


def overcast(grid: Grid) -> Array:
    """The thickness of a high, dry cloud that stays over the two convergence zones."""
    return 3.0 * (patch(grid, 215, 8, 55, 4.5) + patch(grid, 188, -13, 28, 6.5, tilt=-0.35))


def under_swath(grid: Grid, day: int, width_km: float) -> Array:
    """Which pixels the day's ascending passes cover."""
    spacing = 360 / _ORBITS_A_DAY
    lat = grid.lat[:, None]
    orbit = (grid.lon - _TRACK_LEAN * lat) / spacing + day * _ORBITS_A_DAY
    off_track = np.abs(orbit % 1 - 0.5) * spacing * KM_PER_DEGREE * np.cos(np.radians(lat))
    return off_track < width_km / 2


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
