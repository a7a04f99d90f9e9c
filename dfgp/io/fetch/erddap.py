"""Daily infrared grids, cut to the region by an ERDDAP server."""

import csv
import os
import tempfile
from dataclasses import dataclass
from datetime import date
from functools import cached_property
from pathlib import Path
from typing import NamedTuple
from urllib.parse import quote

import numpy as np
import xarray as xr

from dfgp._types import Array
from dfgp.data.region import ORDER_HINT
from dfgp.errors import InputError
from dfgp.io.fetch.product import Product
from dfgp.io.fetch.transfer import NotOnServer, download, is_whole
from dfgp.io.output import save

_AXES = "time", "latitude", "longitude"  # ERDDAP gives these names to every dataset's axes
_COMPANIONS = "quality_level", "sses_bias", "sses_standard_deviation", "qual_sst"
_LONGITUDE_LIMITS = (
    *("actual_range", "valid_min", "valid_max", "valid_range"),
    *("geospatial_lon_min", "geospatial_lon_max", "Westernmost_Easting", "Easternmost_Easting"),
)


class Layout(NamedTuple):
    """A dataset as the server describes it."""

    dimensions: list[str]
    variables: list[str]
    times: dict[date, np.datetime64]
    lat: Array
    lon: Array


@dataclass
class Erddap(Product):
    server: str
    dataset: str
    variable: str

    def confirm_life(self) -> None:
        self.first, self.last = min(self._layout.times), max(self._layout.times)

    def cached(self, day: date) -> Path | None:
        return self._path(day) if is_whole(self._path(day)) else None

    def download(self, day: date) -> Path:
        if day not in self._layout.times:  # asked for it, the server would give the nearest day
            raise NotOnServer
        pieces = []
        with tempfile.TemporaryDirectory() as scratch:
            for query in self._queries(day):
                file = self._get(query, Path(scratch))
                pieces.append(xr.load_dataset(file, engine="netcdf4", decode_cf=False))
        save(self._join(pieces), self._path(day))
        return self._path(day)

    def _path(self, day: date) -> Path:
        box = "_".join(f"{edge:.10g}" for edge in self.order.region)
        return self.order.folder / self.dataset / box / f"{self.dataset}_{day:%Y%m%d}.nc"

    @property
    def _root(self) -> str:
        return (os.environ.get("DFGP_ERDDAP_URL") or self.server).rstrip("/")

    def _get(self, query: str, scratch: Path) -> Path:
        url = f"{self._root}/griddap/{self.dataset}.nc?{quote(query, safe=',:()')}"
        return download(self.order.session, url, scratch / "answer.nc")

    @cached_property
    def _layout(self) -> Layout:
        with tempfile.TemporaryDirectory() as scratch:
            url = f"{self._root}/info/{self.dataset}/index.csv"
            info = download(self.order.session, url, Path(scratch, "info.csv"), _is_info_table)
            with info.open(encoding="latin-1", newline="") as table:
                rows = list(csv.reader(table))
            dimensions, variables = (
                [row[1] for row in rows if row[:1] == [kind]] for kind in ("dimension", "variable")
            )
            if self.variable not in variables or not set(_AXES) <= set(dimensions):
                raise NotOnServer
            axes = xr.load_dataset(self._get(",".join(_AXES), Path(scratch)), engine="netcdf4")
        stamps, lat, lon = (axes[name].to_numpy() for name in _AXES)
        return Layout(
            dimensions,
            [name for name in (self.variable, *_COMPANIONS) if name in variables],
            dict(zip(stamps.astype("datetime64[D]").tolist(), stamps, strict=True)),
            lat.astype(float),
            lon.astype(float),
        )

    def _queries(self, day: date) -> list[str]:
        """One request, or two if the region takes both ends of the longitude axis."""
        layout, region = self._layout, self.order.region
        rows, columns = _runs(region.holds_lat(layout.lat)), _runs(region.holds_lon(layout.lon))
        if not rows or not columns:
            raise InputError(
                f"No pixels of {self.name} fall inside {region}; widen the --bbox ({ORDER_HINT})."
            )
        stamp = np.datetime_as_string(layout.times[day], "s")
        queries = []
        for run in columns:
            cuts = dict(zip(_AXES, (f"({stamp}Z)", rows[0], run), strict=True))
            cut = "".join(f"[{cuts.get(name, 0)}]" for name in layout.dimensions)
            queries.append(",".join(name + cut for name in layout.variables))
        return queries

    def _join(self, pieces: list[xr.Dataset]) -> xr.Dataset:
        """One grid with continuous longitudes, and the values as the server stored them."""
        joined = xr.concat(pieces, "longitude", data_vars="minimal", join="exact")
        lon = joined["longitude"]
        wrapped = self.order.region.wrap(lon.to_numpy().astype(float))
        joined = joined.assign_coords(longitude=("longitude", wrapped, lon.attrs))
        joined = joined.drop_duplicates("longitude").sortby("longitude").drop_encoding()
        for name in _LONGITUDE_LIMITS:
            joined.attrs.pop(name, None)
            joined["longitude"].attrs.pop(name, None)
        joined["longitude"].attrs.pop("_FillValue", None)  # its type may be narrower
        for variable in joined.data_vars.values():
            variable.encoding = {"zlib": True, "complevel": 1}
        return joined


def _is_info_table(file: Path) -> bool:
    text = file.read_bytes()
    return text.startswith(b"Row Type,") and text.endswith(b"\n")


def _runs(chosen: Array) -> list[str]:
    """Each run of true values, as `first:last`.

    >>> _runs(np.array([True, True, False, True]))
    ['0:1', '3:3']
    """
    edges = np.flatnonzero(np.diff(chosen, prepend=False, append=False))
    return [f"{start}:{stop - 1}" for start, stop in edges.reshape(-1, 2)]
