"""GeoTIFF images and stacks, as datasets that are read only where they are needed."""

import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from xarray.core import indexing

from dfgp._types import Array
from dfgp.errors import InputError
from dfgp.io import limits
from dfgp.io.formats import damage
from dfgp.io.time import decoding, names
from dfgp.io.values.identify import UNNAMED

FORMAT = "GeoTIFF"
_COLOURS = {"red", "green", "blue"}
_DATE_TAGS = ("time", "date", "datetime", "acquisition_date", "time_coverage_start")
_STORAGE_TAGS = ("_fillvalue", "scale_factor", "add_offset", "grid_mapping", "coordinates")


class _Bands(xr.backends.BackendArray):
    """Some bands on (band, y, x): as stored, or unpacked if no attributes could describe that."""

    def __init__(self, image: Any, numbers: Sequence[int], unpacks: bool) -> None:
        self._image = image
        self._numbers = np.array(numbers)
        self._unpacks = unpacks
        self.shape = len(numbers), image.height, image.width
        self.dtype = np.dtype(float if unpacks else image.dtypes[0])

    def __getitem__(self, key: Any) -> Any:
        return indexing.explicit_indexing_adapter(
            key, self.shape, indexing.IndexingSupport.BASIC, self._read
        )

    def _read(self, key: tuple) -> Array:
        cuts = [cut if isinstance(cut, slice) else slice(cut, cut + 1) for cut in key]
        numbers = self._numbers[cuts[0]]
        rows = range(self.shape[1])[cuts[1]]
        columns = range(self.shape[2])[cuts[2]]
        if len(numbers) and rows and columns:
            window = (rows[0], rows[-1] + 1), (columns[0], columns[-1] + 1)
            values = self._image.read(numbers.tolist(), window=window, masked=self._unpacks)
            values = values[:, :: rows.step, :: columns.step]
        else:
            values = np.ma.empty((len(numbers), len(rows), len(columns)), self.dtype)
        if self._unpacks:
            scales, offsets = np.array([self._image.scales, self._image.offsets])[:, numbers - 1]
            values = (values.astype(float).T * scales + offsets).T.filled(np.nan)
        return np.asarray(values)[tuple(slice(None) if isinstance(c, slice) else 0 for c in key)]


@contextmanager
def open_geotiff(path: Path, source: str, date_order: str | None) -> Iterator[xr.Dataset]:
    import rasterio  # slow to import, and seldom needed

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
            # Any other driver could follow a file's contents to other files, or to the network.
            image = rasterio.open(path.absolute(), driver="GTiff")
        with image:
            yield _as_dataset(image, source, date_order)
    except rasterio.errors.RasterioError as error:
        raise damage.corrupt(source, "it is a truncated or corrupt TIFF") from error


def _as_dataset(image: Any, source: str, date_order: str | None) -> xr.Dataset:
    """A variable for each quantity, on the pixels' centres, with the projection as `crs`."""
    _check(image, source)
    at = image.transform
    tags = _tags(image, 0)
    dataset = xr.Dataset(
        coords={
            "x": at.c + at.b / 2 + at.a * (np.arange(image.width) + 0.5),
            "y": at.f + at.d / 2 + at.e * (np.arange(image.height) + 0.5),
        },
        attrs=tags,
    )
    if "dfgp_content" in tags:  # no observations, and its bands need not share their dates
        return dataset
    if image.crs:
        dataset["crs"] = xr.Variable((), 0, {"crs_wkt": image.crs.to_wkt()})
        if image.crs.to_epsg(100) == 4326 and not (at.b or at.d):
            dataset["crs"].attrs["grid_mapping_name"] = "latitude_longitude"
        elif image.crs.is_projected and image.crs.linear_units_factor[1] == 1:
            dataset["x"].attrs["units"] = dataset["y"].attrs["units"] = "m"
    bands = [n for n in image.indexes if image.colorinterp[n - 1].name != "alpha"]
    labels = [_label(image, number, tags, date_order, source) for number in bands]
    dates = [date for date, _ in labels if date is not None]
    quantities = _quantities(bands, labels, source)
    is_stack = len(next(iter(quantities.values()))) > 1
    for name, numbers in quantities.items():
        dataset[name] = _variable(image, numbers, "time" if dates else "band", tags)
    if len(dates) == len(bands):
        first = next(iter(quantities.values()))
        dataset["time"] = np.array([labels[bands.index(number)][0] for number in first], "M8[s]")
    elif not is_stack:
        dataset = dataset.squeeze([dim for dim in ("time", "band") if dim in dataset.dims])
    dataset.encoding = {"container": FORMAT, "skew": (at.b, at.d)}
    return dataset


def _check(image: Any, source: str) -> None:
    """Refuse a picture, an image with no place, and one too large to read."""
    if {each.name for each in image.colorinterp} >= _COLOURS and image.dtypes[0] == "uint8":
        raise InputError(
            f"{source} is a picture in red, green and blue, and holds no measurements; export "
            "the values themselves, as one band for each day."
        )
    if image.transform.is_identity:
        raise InputError(
            f"{source} is a TIFF that says nothing of where it lies, or is truncated; export it "
            "again, as a GeoTIFF."
        )
    for name, size in (("x", image.width), ("y", image.height)):
        limits.check_axis(name, size, source)
    # A block is unpacked whole, however little of it is wanted.
    together = image.count if getattr(image.interleaving, "name", "") == "pixel" else 1
    size = int(np.prod(image.block_shapes[0])) * together * np.dtype(image.dtypes[0]).itemsize
    limits.check_limit(size, limits.MAX_UNPACKED_BYTES, "bytes in one block", source, "tile it")


def _tags(image: Any, band: int) -> dict[str, str]:
    """GDAL keeps a NetCDF file's attributes under names such as NC_GLOBAL#sensor."""
    return {key.lower().removeprefix("nc_global#"): text for key, text in image.tags(band).items()}


def _label(
    image: Any, band: int, of_file: dict[str, str], date_order: str | None, source: str
) -> tuple[np.datetime64 | None, str]:
    """A band's date, and its quantity. Earth Engine names one 20210601_sst, or 0_sst."""
    text = image.descriptions[band - 1] or ""
    tags = (of_file if image.count == 1 else {}) | _tags(image, band)
    dated = names.dates_in(text, date_order)
    if dated and dated.first == dated.last:
        return dated.first, _quantity(dated.rest)
    date: Any = None
    if "netcdf_dim_time" in tags and "time#units" in of_file:
        attrs = {key[5:]: value for key, value in of_file.items() if key.startswith("time#")}
        count = xr.Variable((), float(tags["netcdf_dim_time"]), attrs)
        date = decoding.decode_times(count, source).values[()]
    elif tags.get("system:time_start", "").isdigit():
        date = np.datetime64(int(tags["system:time_start"]), "ms")
    elif "time_coverage_end" not in of_file:  # with which the period is known as any file's is
        stated = (names.dates_in(tags.get(key, ""), date_order) for key in _DATE_TAGS)
        date = next((each.first for each in stated if each), None)
    return date, _quantity(text)


def _quantity(text: str) -> str:
    return re.sub(r"^[\W\d_]+|[\W_]+\d*$", "", re.sub(r"(?i)^(band|layer|b)[ _]?\d+$", "", text))


def _quantities(
    bands: list[int], labels: list[tuple[np.datetime64 | None, str]], source: str
) -> dict[str, list[int]]:
    """The bands of each quantity, which all have the same dates."""
    found: dict[str, list[int]] = {}
    dates: dict[str, list[str]] = {}
    is_one_a_date = len({date for date, _ in labels} - {None}) == len(bands)
    for number, (date, name) in zip(bands, labels, strict=True):
        name = labels[0][1] if is_one_a_date else name
        name = UNNAMED if name.lower() in ("", "x", "y", "time", "band", "crs") else name
        found.setdefault(name, []).append(number)
        dates.setdefault(name, []).append(str(date))
    if len(set(map(tuple, dates.values()))) > 1:
        raise InputError(
            f"The bands of {source} hold {', '.join(list(found)[:5])} on different dates; "
            "export one quantity alone, or every quantity for every date."
        )
    return found


def _variable(image: Any, bands: list[int], dim: str, of_file: dict[str, str]) -> xr.Variable:
    """Some bands, read lazily, with their packing and units as CF attributes."""
    first = bands[0] - 1
    packings = {(image.scales[n - 1], image.offsets[n - 1]) for n in bands}
    has_mask = any(flag.name in ("per_dataset", "alpha") for flag in image.mask_flag_enums[first])
    unpacks = has_mask or len(packings) > 1
    tags = of_file | _tags(image, bands[0])
    attrs: dict[str, Any] = {
        key: text.strip("{}").replace(",", " ").split() if key.startswith("valid_") else text
        for key, text in tags.items()
        if key not in _STORAGE_TAGS and (key not in of_file or key in ("units", "long_name"))
    }
    if units := image.units[first] or tags.get("unit"):
        attrs["units"] = units
    if not unpacks:
        scale, offset = packings.pop()
        if (scale, offset) == (1, 0) and np.dtype(image.dtypes[0]).kind != "f":
            scale, offset = float(tags.get("scale_factor", 1)), float(tags.get("add_offset", 0))
        if (scale, offset) != (1, 0):
            attrs |= {"scale_factor": scale, "add_offset": offset}
        attrs |= {} if image.nodata is None else {"_FillValue": image.nodata}
    values = indexing.LazilyIndexedArray(_Bands(image, bands, unpacks))
    return xr.Variable((dim, "y", "x"), values, attrs)
