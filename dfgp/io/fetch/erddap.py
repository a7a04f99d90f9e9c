"""Daily grids, cut to the region by an ERDDAP server."""

import csv
import os
import tempfile
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import date, timedelta
from pathlib import Path
from typing import NamedTuple, TypeAlias
from urllib.parse import quote

import numpy as np
import xarray as xr

from dfgp._types import Array
from dfgp.data.region import ORDER_HINT
from dfgp.errors import InputError
from dfgp.io.fetch.product import RemoteProduct
from dfgp.io.fetch.transfer import (
    NotOnServer,
    Reloading,
    TransferFailed,
    Unreachable,
    download,
    is_whole,
)
from dfgp.io.formats.netcdf import open_lazily, open_root
from dfgp.io.write.output import save_whole

_AXES = "time", "latitude", "longitude"  # ERDDAP gives these names to every dataset's axes
_TIME_TO_FILL = timedelta(days=2)  # after which a quick look has all its orbits
_STOPGAP = ".stopgap"  # beside a file that was taken while a better dataset was down
_COMPANIONS = "quality_level", "sses_bias", "sses_standard_deviation", "qual_sst"
_LONGITUDE_LIMITS = (
    *("actual_range", "valid_min", "valid_max", "valid_range"),
    *("geospatial_lon_min", "geospatial_lon_max", "Westernmost_Easting", "Easternmost_Easting"),
)


class Dataset(NamedTuple):
    name: str
    variable: str  #: or several that it may be called, parted by spaces
    needs: str | None = None  #: a variable without which it is of no use
    is_final: bool = True
    is_retired: bool = False
    is_screened: bool = False  #: whether its producer has left out the bad pixels already


class ServedLayout(NamedTuple):
    """A dataset as the server describes it."""

    dimensions: list[str]
    variables: list[str]
    times: dict[date, np.datetime64]
    lat: Array
    lon: Array


_Answer: TypeAlias = ServedLayout | TransferFailed | None


@dataclass
class Erddap(RemoteProduct):
    """One instrument, whose days may lie in several datasets, on servers that mirror each other."""

    servers: Sequence[str]
    datasets: Sequence[Dataset]
    _layouts: dict[Dataset, _Answer] = field(default_factory=dict, init=False)
    _first_server: int = field(default=0, init=False)

    def confirm_life(self) -> None:
        """Datasets are asked only until the days are covered."""
        known: set[date] = set()
        for _, layout in self._served():
            known |= set(layout.times)
            if min(known) <= self.order.days[0] and self.order.days[-1] <= max(known):
                break
        if not known:
            raise next(iter(self._failures().values()), NotOnServer())
        self.first, self.last = min(known), max(known)

    @property
    def life(self) -> str:
        unasked = ", ".join(dataset.name for dataset in self._failures() if not dataset.is_retired)
        return super().life + f", but {unasked} could not be had just now" * bool(unasked)

    def cached(self, day: date) -> Path | None:
        kept = self._kept(day, is_final=True)
        return None if kept is None or kept.with_suffix(_STOPGAP).exists() else kept

    def stopgap(self, day: date) -> Path | None:
        return self._kept(day, is_final=True) or self.provisional(day)

    def provisional(self, day: date) -> Path | None:
        return self._kept(day, is_final=False)

    def download(self, day: date) -> Path:
        """From the best dataset that has the day. A quick look that has filled is kept."""
        for dataset, layout in self._served():
            if day not in layout.times:  # asked for it, the server would give the nearest day
                continue
            path = self._path(dataset, day)
            pieces = []
            better = self.datasets[: self.datasets.index(dataset)]
            if any(each in better for each in self._passed_over()):
                path.parent.mkdir(parents=True, exist_ok=True)
                path.with_suffix(_STOPGAP).touch()
            else:
                path.with_suffix(_STOPGAP).unlink(missing_ok=True)
            if is_whole(path) and date.fromtimestamp(path.stat().st_mtime) > day + _TIME_TO_FILL:
                return path
            with tempfile.TemporaryDirectory() as scratch:
                for query in self._queries(layout, day):
                    file = self._subset(dataset, query, Path(scratch))
                    with open_lazily(file, decode_cf=False) as piece:
                        pieces.append(piece.load())
            save_whole(self._join(pieces), path)
            return path
        raise NotOnServer

    def remarks(self, files: Sequence[Path]) -> list[str]:
        first_of = {file.parent.parent.name: file for file in reversed(files)}
        used = [dataset for dataset in self.datasets if dataset.name in first_of]
        remarks = [
            f"{dataset.name} was passed over, as {failure.cause}; run this again later for it."
            for dataset, failure in self._passed_over().items()
        ]
        if retired := [dataset.name for dataset in used if dataset.is_retired]:
            remarks.append(f"Some days are from {' and '.join(retired)}, an older processing.")
        unscreened = (dataset.name for dataset in used if not dataset.is_screened)
        if bare := [name for name in unscreened if not _has_flags(first_of[name])]:
            remarks.append(
                f"{' and '.join(bare)} has no quality flags, so pixels of every quality are kept "
                "and --quality cannot act on them; --source nasa gives files with flags."
            )
        return remarks

    def _kept(self, day: date, is_final: bool) -> Path | None:
        paths = (self._path(each, day) for each in self.datasets if each.is_final == is_final)
        return next(filter(is_whole, paths), None)

    def _path(self, dataset: Dataset, day: date) -> Path:
        box = "_".join(f"{edge:.10g}" for edge in self.order.region)
        return self.order.folder / dataset.name / box / f"{dataset.name}_{day:%Y%m%d}.nc"

    def _served(self) -> Iterator[tuple[Dataset, ServedLayout]]:
        """The datasets that can be used, the best first. Each is asked about once."""
        for dataset in self.datasets:
            if dataset not in self._layouts:
                try:
                    self._layouts[dataset] = self._layout(dataset)
                except NotOnServer:
                    self._layouts[dataset] = None
                except Unreachable:
                    raise
                except TransferFailed as failure:
                    self._layouts[dataset] = failure
            if isinstance(layout := self._layouts[dataset], ServedLayout):
                yield dataset, layout

    def _failures(self) -> dict[Dataset, TransferFailed]:
        return {d: each for d, each in self._layouts.items() if isinstance(each, TransferFailed)}

    def _passed_over(self) -> dict[Dataset, TransferFailed]:
        """Those that may come back. A server need never have had the ones with flags."""
        failures = self._failures().items()
        return {d: each for d, each in failures if not (d.needs and isinstance(each, Reloading))}

    def _get(self, path: str, file: Path, check: Callable[[Path], bool] = is_whole) -> Path:
        """From the server that last answered, or else from the next."""
        roots = os.environ.get("DFGP_ERDDAP_URL", "").split() or self.servers
        for turn in range(len(roots)):
            number = (self._first_server + turn) % len(roots)
            try:
                download(self.order.session, f"{roots[number].rstrip('/')}/{path}", file, check)
            except TransferFailed:
                if turn == len(roots) - 1:
                    raise
            else:
                self._first_server = number
                break
        return file

    def _subset(self, dataset: Dataset, query: str, scratch: Path) -> Path:
        return self._get(f"griddap/{dataset.name}.nc?{quote(query, safe=',:()')}", scratch / "a.nc")

    def _layout(self, dataset: Dataset) -> ServedLayout:
        """Ask the server for a dataset's variables and axes."""
        with tempfile.TemporaryDirectory() as scratch:
            info = self._get(
                f"info/{dataset.name}/index.csv", Path(scratch, "a.csv"), _is_info_table
            )
            with info.open(encoding="latin-1", newline="") as table:
                rows = list(csv.reader(table))
            dimensions, variables = (
                [row[1] for row in rows if row[:1] == [kind]] for kind in ("dimension", "variable")
            )
            field = [name for name in dataset.variable.split() if name in variables][:1]
            if not (
                field and dataset.needs in (None, *variables) and set(_AXES) <= set(dimensions)
            ):
                raise NotOnServer
            file = self._subset(dataset, ",".join(_AXES), Path(scratch))
            with open_lazily(file) as axes:
                stamps, lat, lon = (axes[name].to_numpy() for name in _AXES)
        return ServedLayout(
            dimensions,
            [name for name in (*field, *_COMPANIONS) if name in variables],
            dict(zip(stamps.astype("datetime64[D]").tolist(), stamps, strict=True)),
            lat.astype(float),
            lon.astype(float),
        )

    def _queries(self, layout: ServedLayout, day: date) -> list[str]:
        """One request, or two if the region takes both ends of the longitude axis."""
        region = self.order.region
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


def _has_flags(file: Path) -> bool:
    with open_root(file) as dataset:
        return bool({"qual_sst", "quality_level"} & set(dataset.variables))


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
