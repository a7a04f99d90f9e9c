"""Boxes and polygons in longitude and latitude, which may cross the date line."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import shapely

from dfgp._types import Array
from dfgp.data.region import Region, continuous_longitudes
from dfgp.errors import InputError


class Outline(NamedTuple):
    box: Region  #: the bounds
    polygon: Any  #: a shapely polygon within them; the box itself if `is_box`
    is_box: bool

    @classmethod
    def parse(cls, outline: Sequence[Any]) -> "Outline":
        """From (west, east, south, north), or from (lon, lat) corners."""
        try:
            corners = np.array(outline, float)
        except (TypeError, ValueError):
            corners = np.empty(0)
        if corners.ndim < 2:
            box = Region.parse(outline)
            return cls(box, shapely.box(box.west, box.south, box.east, box.north), True)
        if corners.shape[1:] == (2,) and len(corners) > 2 and np.isfinite(corners).all():
            polygon = shapely.Polygon(
                zip(continuous_longitudes(corners[:, 0]), corners[:, 1], strict=True)
            )
            if polygon.is_valid:
                west, south, east, north = polygon.bounds
                return cls(Region.parse((west, east, south, north)), polygon, False)
        raise InputError(
            "The polygon is not a simple outline; give three or more (lon, lat) corners in order, "
            "with no edges that cross."
        )

    def holds(self, lon: Array, lat: Array) -> Array:
        if self.is_box:
            return self.box.holds(lon, lat)
        return shapely.intersects_xy(self.polygon, self.box.wrap(lon), lat)

    def ring(self, beside: Region) -> Array:
        """The closed row of (lon, lat) corners, in the longitudes of another region."""
        middle = (self.box.west + self.box.east) / 2
        turn = float(beside.wrap(np.array(middle))) - middle
        return np.array(self.polygon.exterior.coords) + np.array([turn, 0])

    def __str__(self) -> str:
        return str(self.box) if self.is_box else f"the polygon within {self.box}"
