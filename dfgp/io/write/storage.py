"""What a result gains in a file, so that GDAL, NCO and CDO work on it, and loses on loading."""

import numpy as np
import xarray as xr

from dfgp.io.write.maps import BOUNDS, MAP_DIMS, RESULTS, labels, with_bounds

FILL = -9999.0  # in a file; NCO cannot average around NaN
_ADDED = "crs", BOUNDS
_NOT_FOR_CDO = {"cdi": "ignore"}  # it works on one grid, and would take the instruments for another
_CRS = {
    "grid_mapping_name": "latitude_longitude",
    "long_name": "WGS 84",
    "semi_major_axis": 6378137.0,
    "inverse_flattening": 298.257223563,
    "longitude_of_prime_meridian": 0.0,
    "crs_wkt": 'GEOGCS["WGS 84",DATUM["WGS_1984",SPHEROID["WGS 84",6378137,298.257223563]],'
    'PRIMEM["Greenwich",0],UNIT["degree",0.0174532925199433],AUTHORITY["EPSG","4326"]]',
}


def for_other_tools(dataset: xr.Dataset) -> xr.Dataset:
    """A result as it is stored. Anything else is left as it is."""
    if not isinstance(dataset, xr.Dataset) or dataset.attrs.get("dfgp_content") not in RESULTS:
        return dataset
    has_maps = {"lat", "lon"} <= set(dataset.dims)
    dataset = dataset.copy()
    for dim in {"instrument", "region"} & set(
        dataset.indexes
    ):  # a Zarr store's would come back as bytes
        dataset[dim] = labels(dim, dataset[dim].values.tolist())
    for name in list(dataset.variables):
        variable = dataset.variables[name]
        if set(variable.dims) == {"time", "instrument"}:  # NCO joins files along the first
            dataset[name] = variable.transpose("time", "instrument")
            variable = dataset.variables[name]
        if {"lat", "lon"} <= set(variable.dims):
            variable.attrs["grid_mapping"] = "crs"
        is_apart = name not in (*MAP_DIMS, *_ADDED) and set(variable.dims) | {"time"} != {*MAP_DIMS}
        if has_maps and is_apart:
            variable.attrs |= _NOT_FOR_CDO
        if variable.dtype.kind == "f" and name in dataset.data_vars:
            variable.encoding["_FillValue"] = FILL
    if has_maps:
        dataset["crs"] = (), np.int32(0), _CRS
    if "time" in dataset.indexes and dataset["time"].dtype.kind == "M":
        dataset = dataset if BOUNDS in dataset else with_bounds(dataset, 1)
        dataset.encoding["unlimited_dims"] = {"time"}
    return dataset


def as_saved(dataset: xr.Dataset) -> xr.Dataset:
    """The reverse of `for_other_tools`. Only means keep their bounds in time."""
    added = _ADDED[:1] if "complete" in dataset else _ADDED
    turned = {n: v.T for n, v in dataset.variables.items() if v.dims == ("time", "instrument")}
    plain = dataset.drop_vars(added, errors="ignore").assign(turned).copy()
    for name, variable in plain.variables.items():
        for attribute in ("grid_mapping", "cdi", *["bounds"] * (BOUNDS in added)):
            variable.attrs.pop(attribute, None)
        if name in turned:
            variable.encoding = {}
    plain.set_close(dataset.close)
    return plain
