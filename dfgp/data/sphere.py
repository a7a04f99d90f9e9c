"""Positions on the sphere."""

import numpy as np

from dfgp._types import Array

EARTH_RADIUS_KM = 6371.0
KM_PER_DEGREE = EARTH_RADIUS_KM * np.pi / 180


def to_cartesian(lon: Array, lat: Array) -> Array:
    """Points in kilometres from the Earth's centre, so that distances between them are chords."""
    lon, lat = np.radians(lon), np.radians(lat)
    unit = [np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)]
    return EARTH_RADIUS_KM * np.stack(unit, axis=-1)
