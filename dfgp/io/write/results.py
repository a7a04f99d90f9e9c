"""Writing a result in the format that its name asks for."""

from contextlib import ExitStack
from pathlib import Path

import numpy as np
import xarray as xr

from dfgp._types import PathName
from dfgp.data.grid import Grid, midpoints
from dfgp.data.quantity import Quantity
from dfgp.errors import InputError
from dfgp.io.write import ghrsst
from dfgp.io.write.locks import draft_folder
from dfgp.io.write.output import load_maps, replacing, write_csv, write_dataset
from dfgp.io.write.storage import FILL, for_other_tools
from dfgp.io.write.streaming import Stream

_NETCDF = ("", ".nc", ".nc4", ".cdf", ".netcdf", ".h5", ".hdf5")
_GEOTIFF, _TABLE = (".tif", ".tiff"), ".csv"
#: These describe a map's making. A GeoTIFF does without them, and a table without the last two.
_OF_THE_MAKING = "point_sd", "n_obs", "days_since_seen", "unseen_weather", "station_factor"
_MOST_BANDS = 65_535


def save(dataset: xr.Dataset, path: PathName) -> None:
    """Write a result. A failure leaves no file, and leaves an older one as it was.

    Parameters
    ----------
    dataset : xarray.Dataset
        Such as `Fit.smooth` or `derive` gives.
    path : str or path
        Its suffix gives the format: .nc for NetCDF, .zarr, .tif for GeoTIFF, or .csv for a table.
    """
    check_format(path, has_maps={"lat", "lon"} <= set(dataset.dims))
    with ExitStack() as drafts:
        write_result(dataset, path, None, drafts)


def check_format(path: PathName, layout: str | None = None, has_maps: bool = True) -> None:
    """Refuse a name that promises what would not be written."""
    suffix = Path(path).suffix.lower()
    known = (*_NETCDF, ".zarr", _TABLE, *_GEOTIFF)
    if layout:
        if Path(path).is_file() or suffix in known[1:]:
            raise InputError(f"--layout writes a file a day; give a folder in place of {path}.")
    elif suffix not in known:
        raise InputError(
            f"Cannot write {path}, since {suffix} is no format of ours; end the name in .nc, "
            ".zarr, .tif or .csv."
        )
    elif suffix in _GEOTIFF and not has_maps:
        raise InputError(f"There are no maps to write to {path}; end the name in .csv or .nc.")


def is_reopened(path: PathName) -> bool:
    """Whether a result of this name keeps everything, so that `load_maps` reads it."""
    return Path(path).suffix.lower() not in (_TABLE, *_GEOTIFF)


def write_result(
    result: Stream | xr.Dataset,
    path: PathName,
    layout: str | None,
    drafts: ExitStack,
    within: Path | None = None,
) -> Path | None:
    """Write drafts, which take their places when `drafts` closes with no error.

    Gives a file that holds all of a stream until then. `within` is as for `replacing`.
    """
    if not layout and is_reopened(path):
        draft = drafts.enter_context(replacing(path, within))
        if isinstance(result, Stream):
            result.write(draft)
        else:
            write_dataset(for_other_tools(result), draft)
        return draft
    if isinstance(result, Stream):
        # On the output's disk, since the system's own temporary folder may be in memory.
        near = within or next(each for each in Path(path).absolute().parents if each.exists())
        whole = drafts.enter_context(draft_folder(near)) / "whole.nc"
        with replacing(whole) as draft:
            result.write(draft)
        with load_maps(whole, lazy=True) as written:
            write_result(written, path, layout, drafts, within)
        return whole
    if layout:
        for name, day in ghrsst.daily_files(result):
            write_dataset(day, drafts.enter_context(replacing(Path(path, name), within)))
        return None
    dataset = result.to_dataset() if isinstance(result, xr.DataArray) else result
    if "time" in dataset.coords and "time" not in dataset.dims:
        dataset = dataset.expand_dims("time")
    write = _write_table if Path(path).suffix.lower() == _TABLE else _write_geotiff
    write(dataset, drafts.enter_context(replacing(path, within)))
    return None


def _first_fields(dataset: xr.Dataset) -> list[str]:
    """The estimate and its errors. An array that was taken out of a result says what it is too."""
    attrs = next(iter(dataset.values())).attrs if len(dataset) == 1 else dataset.attrs
    return list(Quantity.of(attrs).fields(0, 0))


def _write_table(dataset: xr.Dataset, path: Path) -> None:
    """A row for each time and sea cell, or for each time and region."""
    dims = [dim for dim in ("time", "region", "lat", "lon") if dim in dataset.dims]
    left_out = "crs", *_OF_THE_MAKING[-2:]
    names = [n for n, v in dataset.items() if set(v.dims) <= set(dims) and n not in left_out]
    first = _first_fields(dataset)
    if not dims or first[0] not in names:
        raise InputError(f"Only maps and means make a table; end the name {path.name} in .nc.")
    names.sort(key=lambda name: (name not in first, -dataset[name].ndim))
    is_simulated = dataset.attrs.get("simulated") == "true"
    days = dataset.sizes.get("time", 1)
    at_once = 1 if "lat" in dims else days
    for start in range(0, days, at_once):
        some = dataset[names].isel(time=slice(start, start + at_once), missing_dims="ignore")
        rows = some.to_dataframe(dims)[names].reset_index()
        write_csv(
            rows.dropna(subset=first[0]) if "lat" in dims else rows, path, is_simulated, start > 0
        )


def _write_geotiff(dataset: xr.Dataset, path: Path) -> None:
    """A band for each variable and date: first all the estimates, then their errors."""
    import rasterio  # slow to import, and seldom needed

    dataset = dataset.sortby(["lat", "lon"])
    grid = Grid(dataset["lon"].values, dataset["lat"].values, None)
    for centres, edges in (grid.lon, grid.lon_edges), (grid.lat, grid.lat_edges):
        even = midpoints(np.linspace(edges[0], edges[-1], len(edges)))
        if abs(centres - even).max() > 0.5 * np.ptp(edges) / len(centres):
            raise InputError(
                "A GeoTIFF needs evenly spaced cells, and these are not; write NetCDF, or fuse "
                "with a --resolution."
            )
    fields = [
        field.transpose(..., "lat", "lon")
        for name, field in dataset.items()
        if set(field.dims) - {"time"} == {"lat", "lon"} and name not in _OF_THE_MAKING
    ]
    fields.sort(key=lambda field: (field.name not in _first_fields(dataset), -field.ndim))
    count = sum(field.sizes.get("time", 1) for field in fields)
    if not 0 < count <= _MOST_BANDS:
        raise InputError(f"These maps make {count:,} bands, which no GeoTIFF holds; write NetCDF.")
    west, east, south, north = grid.region
    turn = 360 * (west >= 180)
    rows, columns = grid.shape
    place = rasterio.Affine(
        (east - west) / columns, 0, west - turn, 0, (south - north) / rows, north
    )
    options = {"compress": "deflate", "predictor": 3, "interleave": "band", "bigtiff": "if_safer"}
    layout = "w", "GTiff", columns, rows, count, "EPSG:4326", place, "float32", FILL
    with rasterio.open(path, *layout, **options) as image:
        image.update_tags(**{n: v for n, v in dataset.attrs.items() if n != "error_model"})
        band = 0
        for field in fields:
            for number, layer in enumerate(field if "time" in field.dims else [field]):
                band += 1
                tags = _dates_of(dataset, number) if "time" in field.dims else {}
                image.write(np.nan_to_num(layer.values[::-1].astype("f4"), nan=FILL), band)
                when = "/".join(tags[name] for name in ("date", "last_date") if name in tags)
                image.set_band_description(band, f"{field.name} {when}".strip())
                image.set_band_unit(band, field.attrs.get("units", ""))
                meaning = field.attrs.get("long_name", "")
                image.update_tags(band, variable=field.name, long_name=meaning, **tags)


def _dates_of(dataset: xr.Dataset, number: int) -> dict[str, str]:
    """A band's day, or its period."""
    date = dataset["time"].values[number].astype("M8[D]")
    tags = {"date": str(date)}
    if "complete" in dataset:
        tags["last_date"] = str(date + np.timedelta64(int(dataset["days"][number]) - 1, "D"))
    marks = "complete", "lead_days", "heat_stress_days"
    return tags | {name: str(int(dataset[name][number])) for name in marks if name in dataset}
