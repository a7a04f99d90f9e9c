"""A climatology on a result's cells: each day's usual value, and the warmest month's."""

import itertools
from collections.abc import Iterator
from contextlib import ExitStack
from numbers import Real
from os import PathLike

import numpy as np
import xarray as xr

from dfgp._types import Array
from dfgp.data.grid import Grid
from dfgp.data.quantity import Quantity, recognised
from dfgp.errors import InputError
from dfgp.io import cf
from dfgp.io.covariates import raster_by_day, rasters_in
from dfgp.io.time import calendars
from dfgp.io.values.amounts import is_possible
from dfgp.io.values.units import is_like_sea, scale_named

_MONTHS = "january february march april may june july august september october november december"
#: As Coral Reef Watch's own file names them.
_BY_MONTH, _WARMEST = [f"sst_clim_{month}" for month in _MONTHS.split()], "sst_clim_mmm"
_A_YEAR = np.arange("2000", "2001", dtype="M8[D]")
_MONTH_OF_DAY = _A_YEAR.astype("M8[M]").astype(int) % 12


class Climatology:
    """A file, a dataset, a raster or one number. Its files stay open as long as `files` does."""

    def __init__(self, given: object, grid: Grid, quantity: Quantity, files: ExitStack) -> None:
        self._quantity = quantity
        self._grid = grid
        self._source = str(given) if isinstance(given, str | PathLike) else "the climatology"
        self._value = float(given) if isinstance(given, Real) else None
        self._rasters = {} if self._value is not None else rasters_in(given, files)
        if not all(isinstance(each, xr.DataArray) for each in self._rasters.values()):
            raise InputError(
                f"Cannot use a {type(given).__name__} as a climatology; give a NetCDF file, a "
                "Dataset, a DataArray or one value."
            )

    def by_day(self, dates: Array) -> Iterator[Array]:
        """On the cells, in the maps' units."""
        if self._value is not None:
            image = np.full(self._grid.size, self._value)
            return itertools.repeat(self._converted(image, self._quantity.units))
        if not set(_BY_MONTH) <= set(self._rasters):
            return self._on_cells(self._chosen(), dates)
        monthly = self._named_months()
        months = xr.DataArray(np.zeros(12), {"month": np.arange(1, 13)})
        blends = calendars.blends(xr.Dataset(), months, dates, self._source)
        return (calendars.blended(blend, monthly.__getitem__) for blend in blends)

    def warmest_month(self) -> Array:
        """One image is taken to be that already."""
        if self._value is not None:
            return next(self.by_day(_A_YEAR))
        if _WARMEST in self._rasters:
            return next(self._on_cells(self._rasters[_WARMEST], _A_YEAR))
        if set(_BY_MONTH) <= set(self._rasters):
            return np.max(self._named_months(), axis=0)
        raster = self._chosen()
        position = cf.find_position(raster.to_dataset(name="_values"), raster, self._source)
        of_space = {dim for name in position for dim in raster[name].dims}
        counts = {dim: n for dim, n in raster.sizes.items() if dim not in of_space and n > 1}
        if not counts:
            return next(self._on_cells(raster, _A_YEAR))
        if list(counts.values()) == [12]:  # blending these by day would flatten the warmest
            months = (raster.isel(dict.fromkeys(counts, n)) for n in range(12))
            return np.max([next(self._on_cells(each, _A_YEAR)) for each in months], axis=0)
        sums = np.zeros((12, self._grid.size))
        for month, image in zip(_MONTH_OF_DAY, self._on_cells(raster, _A_YEAR), strict=False):
            sums[month] += image
        return (sums / np.bincount(_MONTH_OF_DAY)[:, None]).max(axis=0)

    def _named_months(self) -> list[Array]:
        return [next(self._on_cells(self._rasters[name], _A_YEAR)) for name in _BY_MONTH]

    def _chosen(self) -> xr.DataArray:
        rasters = self._rasters
        in_degrees = [n for n, each in rasters.items() if scale_named(each.attrs.get("units", ""))]
        if len(names := (self._quantity.in_degrees and in_degrees) or list(rasters)) == 1:
            return rasters[names[0]]
        if name := cf.called(xr.Dataset(rasters), self._quantity.names, names):
            return rasters[name]
        raise InputError(
            f"It is unclear which of {', '.join(names)} in {self._source} is the "
            f"{self._quantity.noun}; name it, as FILE.nc:VARIABLE."
        )

    def _on_cells(self, raster: xr.DataArray, dates: Array) -> Iterator[Array]:
        known = recognised(str(raster.name), raster.attrs.get("standard_name", ""))
        if (
            known
            and known.noun != self._quantity.noun
            and not scale_named(raster.attrs.get("units", ""))
        ):
            raise InputError(
                f"{self._source} holds {known.noun}, and the maps {self._quantity.noun}; give a "
                "climatology of that."
            )
        images = raster_by_day(raster, self._grid, dates, self._source)
        return (self._converted(image, raster.attrs.get("units")) for image in images)

    def _converted(self, image: Array, units: str | None) -> Array:
        if not np.isfinite(image).all():
            raise InputError(f"There are no values on these cells in {self._source}; give another.")
        typical = np.median(image)
        if not (quantity := self._quantity).in_degrees:
            if not (quantity.is_in(units or quantity.units) and is_possible(typical, quantity)):
                raise InputError(
                    f"The values in {self._source} are near {typical:.4g} {units or ''}, and the "
                    f"maps are of {quantity}; give that, in the same units."
                )
            return image
        scale = scale_named(units or ("K" if typical > 200 else "C"))
        if scale is None or not is_like_sea(scale.to_celsius(typical)):
            raise InputError(
                f"The values in {self._source} are near {typical:.4g} {units or 'with no units'}, "
                "which is no sea's temperature; give one in Celsius, or correct its units."
            )
        return scale.to_celsius(image)
