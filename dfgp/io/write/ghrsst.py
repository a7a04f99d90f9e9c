"""Daily maps in the layout of the GHRSST Data Specification 2.1, level 4.

The files are the user's own, and no GHRSST centre's. So they name none, and say so.
"""

import hashlib
import json
import uuid
from collections.abc import Iterator
from datetime import UTC, datetime
from typing import Any

import netCDF4
import numpy as np
import xarray as xr

from dfgp._types import Array
from dfgp._version import __version__
from dfgp.data.grid import Grid
from dfgp.data.quantity import Quantity
from dfgp.errors import InputError
from dfgp.io.write.maps import COMPRESSED, MAP_DIMS

_NOON, _DAY = np.timedelta64(12, "h"), np.timedelta64(24, "h")
_EPOCH = np.datetime64("1981-01-01T00:00:00")
_WATER, _LAND, _ICE = 1, 2, 8
_UNKNOWN = "unknown"  # for what only the user can say, such as the institution
#: Each packed variable's type, scale, offset, valid range and attributes.
_PACKED: dict[str, tuple[Any, float, float, tuple[int, int], dict[str, str]]] = {
    "analysed_sst": (
        *(np.int16, 0.001, 298.15, (-32767, 32767)),
        {
            "long_name": "analysed sea surface temperature",
            "standard_name": "sea_surface_temperature",
            "units": "K",
            "units_metadata": "temperature: on_scale",
            "coverage_content_type": "physicalMeasurement",
        },
    ),
    "analysis_error": (
        *(np.int16, 0.001, 0, (0, 32767)),
        {
            "long_name": "estimated error standard deviation of analysed_sst",
            "standard_name": "sea_surface_temperature standard_error",
            "units": "K",
            "units_metadata": "temperature: difference",
            "coverage_content_type": "qualityInformation",
        },
    ),
    "sea_ice_fraction": (
        *(np.int8, 0.01, 0, (0, 100)),
        {
            "long_name": "sea ice area fraction",
            "standard_name": "sea_ice_area_fraction",
            "units": "1",
            "coverage_content_type": "auxiliaryInformation",
            "comment": "The largest that any input reported. Missing if none has such a field.",
        },
    ),
    "sea_ice_fraction_error": (
        *(np.int8, 0.01, 0, (0, 100)),
        {
            "long_name": "error of the sea ice area fraction",
            "standard_name": "sea_ice_area_fraction standard_error",
            "units": "1",
            "coverage_content_type": "qualityInformation",
            "comment": "Not estimated.",
        },
    ),
}


def check_suits(quantity: Quantity) -> None:
    if not quantity.in_degrees:
        raise InputError(f"GHRSST's layout is for SST, not {quantity.noun}; leave out --layout.")


def daily_files(maps: xr.Dataset) -> Iterator[tuple[str, xr.Dataset]]:
    """Each day's name and contents, packed."""
    check_suits(Quantity.of(maps.attrs))
    if "derived" in maps.attrs:
        raise InputError("A GHRSST file holds a daily map, and these are derived; give the result.")
    grid = Grid(maps["lon"].values, maps["lat"].values)
    # The specification wants -180 to 180, which a region across the date line cannot keep to.
    is_broken = grid.lon[0] < 180 < grid.lon[-1] and not grid.periodic
    lon = grid.lon if is_broken else (grid.lon + 180) % 360 - 180
    order = np.argsort(lon)
    region = "GLOB" if grid.periodic else "REG"
    name = ("SIMULATED-" if maps.attrs.get("simulated") == "true" else "FUSED-") + region
    for number, date in enumerate(maps["time"].values.astype("M8[D]")):
        day = maps.isel(time=number)
        sst, error = (day[name].values[:, order].astype(float) for name in ("sst", "sst_se"))
        ice = (
            day["sea_ice_fraction"].values[:, order] if "sea_ice_fraction" in day else sst * np.nan
        )
        values = sst + 273.15, error, ice, ice * np.nan
        variables = {n: _packed(n, each) for n, each in zip(_PACKED, values, strict=True)}
        variables["mask"] = _mask(np.where(np.isnan(sst), _LAND, _WATER + _ICE * (ice > 0)))
        lead = int(day["lead_days"]) if "lead_days" in day else 0
        attrs = _attributes(maps.attrs, name, date, lead) | _extent(grid, lon)
        digest = hashlib.blake2b(sst.tobytes() + f"{date}{name}".encode(), digest_size=16).digest()
        attrs["uuid"] = str(uuid.UUID(bytes=digest, version=4))
        stem = f"{date.item():%Y%m%d}120000-DFGP-L4_GHRSST-SSTblend-{name}-v02.1-fv01.0"
        yield f"{stem}.nc", xr.Dataset(variables, _axes(date, grid.lat, lon[order]), attrs)


def _packed(name: str, values: Array) -> xr.Variable:
    kind, scale, offset, (least, most), attrs = _PACKED[name]
    counts = np.round((values - offset) / scale)
    if (counts < least).any() or (counts > most).any():
        raise InputError(
            f"A GHRSST file cannot hold {name} from {np.nanmin(values):.1f} to "
            f"{np.nanmax(values):.1f} {attrs['units']}; write NetCDF without --layout."
        )
    fill = kind(np.iinfo(kind).min)
    packing = {"scale_factor": np.float32(scale), "add_offset": np.float32(offset)}
    limits = {"_FillValue": fill, "valid_min": kind(least), "valid_max": kind(most)}
    stored = np.nan_to_num(counts, nan=fill).astype(kind)[None]
    return xr.Variable(MAP_DIMS, stored, attrs | packing | limits, dict(COMPRESSED))


def _mask(flags: Array) -> xr.Variable:
    attrs = {
        "long_name": "land sea ice lake bit mask",
        "flag_masks": np.array([_WATER, _LAND, 4, _ICE, 16], np.int8),
        "flag_meanings": "water land optional_lake_surface sea_ice optional_river_surface",
        "_FillValue": np.int8(-128),
        "valid_min": np.int8(1),
        "valid_max": np.int8(31),
        "coverage_content_type": "auxiliaryInformation",
        "comment": "Land is every cell that was not mapped. Lakes and rivers are not told apart.",
    }
    return xr.Variable(MAP_DIMS, flags.astype(np.int8)[None], attrs, dict(COMPRESSED))


def _axes(date: np.datetime64, lat: Array, lon: Array) -> dict[str, xr.Variable]:
    seconds = np.array([date + _NOON - _EPOCH]).astype("m8[s]").astype(np.int32)
    rows = (
        ("time", seconds, "time", "seconds since 1981-01-01 00:00:00", "T"),
        ("lat", lat.astype("f4"), "latitude", "degrees_north", "Y"),
        ("lon", lon.astype("f4"), "longitude", "degrees_east", "X"),
    )
    axes = {}
    for name, values, standard, units, axis in rows:
        attrs = {"long_name": standard, "standard_name": standard, "units": units, "axis": axis}
        axes[name] = xr.Variable(name, values, attrs, {"_FillValue": None})
    axes["time"].attrs["long_name"] = "reference time of sst field"
    axes["time"].attrs |= {
        "calendar": "proleptic_gregorian",
        "units_metadata": "leap_seconds: none",
    }
    return axes


def _attributes(made: dict[str, Any], name: str, date: np.datetime64, lead: int) -> dict[str, Any]:
    """From the attributes of the result."""
    inputs = ", ".join(each["instrument"] for each in json.loads(made.get("inputs", "[]")))
    is_simulated = made.get("simulated") == "true"
    title = f"{'Forecast' if lead else 'Gap-free'} sea surface temperature by dfgp"
    title += " (simulated data)" * is_simulated
    remarks = [
        "In the GHRSST level 4 layout, but not a product of GHRSST or of any of its centres.",
        f"On the scale of {made.get('reference', 'the first instrument')}, and no foundation SST.",
        f"As seen by {made['as_seen_by']}." if "as_seen_by" in made else "",
        f"A forecast, {lead} days after the data." if lead else "",
    ]
    people = ["institution", "creator_name", "creator_email", "creator_url"]
    people += ["publisher_name", "publisher_email", "publisher_url", "metadata_link"]
    return {
        "Conventions": "CF-1.11, ACDD-1.3",
        "title": title,
        "summary": f"Daily maps with standard errors, by dfgp's {made.get('model')} model.",
        "references": "Ma and Kang, arXiv:1809.04389",
        "history": f"Made by dfgp {__version__}",
        "comment": " ".join(filter(None, remarks)),
        "license": "The terms of the input data apply.",
        "id": f"DFGP-L4-{name}",
        "naming_authority": "none",
        "product_version": __version__,
        "gds_version_id": "2.1",
        "netcdf_version_id": netCDF4.__netcdf4libversion__,
        "date_created": f"{datetime.now(UTC):%Y-%m-%dT%H:%M:%SZ}",
        "file_quality_level": np.int32(0),  # which stands for unknown
        "time_coverage_start": f"{date.astype('M8[s]')}Z",
        "time_coverage_end": f"{(date + _DAY).astype('M8[s]')}Z",
        "source": inputs or _UNKNOWN,
        "platform": _UNKNOWN,
        "platform_vocabulary": "none",
        "instrument": inputs or _UNKNOWN,
        "instrument_vocabulary": "none",
        "keywords": "Oceans > Ocean Temperature > Sea Surface Temperature",
        "keywords_vocabulary": "NASA Global Change Master Directory (GCMD) Science Keywords",
        "standard_name_vocabulary": "NetCDF Climate and Forecast (CF) Metadata Convention",
        "acknowledgment": made.get("acknowledgment", "Please credit the makers of the input data."),
        "project": "dfgp",
        "processing_level": "L4",
        "cdm_data_type": "grid",
        **dict.fromkeys(people, _UNKNOWN),
        "dfgp_content": "analysis",
        "simulated": str(is_simulated).lower(),
    }


def _extent(grid: Grid, lon: Array) -> dict[str, Any]:
    west, east, south, north = lon.min(), lon.max(), grid.lat[0], grid.lat[-1]
    corners = (south, west), (north, west), (north, east), (south, east), (south, west)
    width, height = grid.cell_size
    return {
        "spatial_resolution": f"{height:.4g} degree",
        "geospatial_lat_min": south,
        "geospatial_lat_max": north,
        "geospatial_lat_units": "degrees_north",
        "geospatial_lat_resolution": np.float32(height),
        "geospatial_lon_min": west,
        "geospatial_lon_max": east,
        "geospatial_lon_units": "degrees_east",
        "geospatial_lon_resolution": np.float32(width),
        "geospatial_bounds": f"POLYGON (({', '.join(f'{y:g} {x:g}' for y, x in corners)}))",
    }
