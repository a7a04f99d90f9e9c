"""Writing maps one day at a time, as NetCDF or Zarr."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Any, NamedTuple

import netCDF4
import numpy as np
import xarray as xr

from dfgp._types import Array
from dfgp.io.formats.netcdf import is_named_zarr, writable
from dfgp.io.write.maps import (
    COMPRESSED,
    MAP_DIMS,
    daily_chunks,
    field_attributes,
    map_variable,
    with_forecast,
)
from dfgp.io.write.output import write_dataset
from dfgp.io.write.storage import FILL, for_other_tools

_ZARR_SIDE = 512  # each chunk is a file, so they are larger than NetCDF's
_Create = Callable[[str, Any, dict[str, Any]], Any]


class Stream(NamedTuple):
    """A result whose maps are not all in memory."""

    rest: xr.Dataset  #: everything that is not on (time, lat, lon)
    days: Iterable[Mapping[str, Array]]  #: each day's fields by name, on (lat, lon)

    @classmethod
    def of(cls, maps: xr.Dataset) -> "Stream":
        names = [str(name) for name, field in maps.items() if field.dims == MAP_DIMS]
        days = zip(*(maps[name].values for name in names), strict=True)
        return cls(maps.drop_vars(names), (dict(zip(names, day, strict=True)) for day in days))

    def in_memory(self) -> xr.Dataset:
        fields: dict[str, Array] = {}
        for number, day in enumerate(self.days):
            for name, image in day.items():
                if name not in fields:
                    fields[name] = np.empty((self.rest.sizes["time"], *image.shape), image.dtype)
                fields[name][number] = image
        maps = {name: map_variable(name, each, self.rest.attrs) for name, each in fields.items()}
        return self.rest.assign(maps)[[*maps, *self.rest]]

    def with_forecast(self, forecast: xr.Dataset) -> "Stream":
        later = Stream.of(forecast)

        def days() -> Iterator[Mapping[str, Array]]:
            for last in self.days:
                yield last
            for lead, day in enumerate(later.days, 1):  # which knew only of the last window
                yield {**day, "days_since_seen": last["days_since_seen"] + lead}

        return Stream(with_forecast(self.rest, later.rest), days())

    def write(self, path: Path) -> None:
        with nullcontext(path) if is_named_zarr(path) else writable(path) as plain:
            self._write(plain)

    def _write(self, path: Path) -> None:
        """The stamp goes in last, so that no half-written file passes for a result."""
        rest = self.rest.copy()
        rest.attrs = rest.attrs | {"dfgp_content": "unfinished"}
        write_dataset(for_other_tools(rest), path)
        shape = tuple(rest.sizes[dim] for dim in MAP_DIMS)
        appending = _appending_zarr if is_named_zarr(path) else _appending_netcdf
        with appending(path, shape, self.rest.attrs["dfgp_content"]) as create:
            stored: dict[str, Any] = {}
            for number, day in zip(range(shape[0]), self.days, strict=True):
                for name, image in day.items():
                    if name not in stored:
                        kind = np.int32 if image.dtype.kind == "i" else np.float32
                        attrs = field_attributes(name, rest.attrs) | {"grid_mapping": "crs"}
                        stored[name] = create(name, kind, attrs)
                    stored[name][number] = np.where(np.isnan(image), FILL, image)


@contextmanager
def _appending_netcdf(path: Path, shape: tuple[int, ...], content: str) -> Iterator[_Create]:
    """Give a function that adds a variable to the file, and stamp its `content` at the end."""

    def create(name: str, kind: Any, attrs: dict[str, Any]) -> Any:
        fill = FILL if kind is np.float32 else None
        stored: dict[str, Any] = COMPRESSED | {"chunksizes": daily_chunks(shape)}
        variable = file.createVariable(name, kind, MAP_DIMS, fill_value=fill, **stored)
        variable.set_var_chunk_cache(size=2**20)  # each chunk is written once, whole
        variable.setncatts(attrs)
        return variable

    with netCDF4.Dataset(path, "a") as file:
        yield create
        file.sync()
        file.dfgp_content = content


@contextmanager
def _appending_zarr(path: Path, shape: tuple[int, ...], content: str) -> Iterator[_Create]:
    import zarr

    def create(name: str, kind: Any, attrs: dict[str, Any]) -> Any:
        return group.create_array(
            name,
            shape=shape,
            dtype=kind,
            chunks=daily_chunks(shape, _ZARR_SIDE),
            fill_value=FILL if kind is np.float32 else None,
            attributes={**attrs, "_ARRAY_DIMENSIONS": list(MAP_DIMS)},
            config={"write_empty_chunks": True},
        )

    group = zarr.open_group(path, mode="r+", use_consolidated=False)
    yield create
    group.attrs["dfgp_content"] = content
    zarr.consolidate_metadata(path)
