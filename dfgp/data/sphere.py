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


def bin_numbers(places: Array, size_km: float) -> Array:
    """Number, from 0, the cubes of this size in which Cartesian points lie."""
    corner = np.floor(places / size_km).astype(int)
    corner -= corner.min(axis=0)
    key = np.ravel_multi_index(tuple(corner.T), tuple(corner.max(axis=0) + 1))
    return np.unique(key, return_inverse=True)[1]
