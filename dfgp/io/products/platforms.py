"""Which buoy, float or ship took each reading, and which kind of platform that is."""

import re

import numpy as np
import pandas as pd
import xarray as xr

from dfgp._types import Array
from dfgp.data.platforms import KINDS
from dfgp.errors import printable
from dfgp.io import cf
from dfgp.io.product import Product
from dfgp.io.values.packing import Sample

#: Names of variables, columns and attributes, the surest first.
_IDS = (
    *("platform_id", "platform_code", "platform_number", "wmo_platform_code", "wmo_id", "wmo"),
    *("station_id", "station", "station_name", "buoy_id", "buoy", "call_sign", "callsign"),
    *("platform", "ship", "site", "id", "name"),
)
_KIND_NAMES = ("platform_type", "platform_kind", "station_type", "kind", "type")
_ID_ROLES = ("timeseries_id", "trajectory_id")
_WORDS = {
    "float": r"argo|float|profil",
    "drifter": r"drift|\bsvp",
    "mooring": r"moor|fixed|station|pier|c-?man",
    "ship": r"ship|vessel|ferry|\bvos\b|\btsg\b",
}
_IQUAM_KINDS = ("", "ship", "drifter", "mooring", "mooring", "float", "drifter", "ship", "mooring")
_WATCH_CIRCLE = 0.1  # degrees; a mooring swings within this
_MOST_PLACES = 100  # of one platform in ten minutes; more are the pixels of an image


def with_whole_labels(dataset: xr.Dataset) -> xr.Dataset:
    """NetCDF may store a name letter by letter, along a dimension of its own."""
    joined = {}
    for name in filter(None, (id_variable(dataset), cf.named(dataset, *_KIND_NAMES))):
        letters = dataset.variables[name]
        if letters.dtype == "S1" and letters.ndim and letters.size:
            words = np.ascontiguousarray(letters.values).view(f"S{letters.shape[-1]}")[..., 0]
            joined[name] = xr.Variable(letters.dims[:-1], words, letters.attrs)
    return dataset.drop_vars(list(joined)).assign(joined)


def id_variable(dataset: xr.Dataset) -> str | None:
    declared = (str(n) for n, v in dataset.variables.items() if v.attrs.get("cf_role") in _ID_ROLES)
    return cf.named(dataset, *_IDS[:6]) or next(declared, None) or cf.named(dataset, *_IDS)


def as_text(labels: Array) -> Array:
    """Ids as they are written, whatever their type. A missing one is empty."""

    def text(label: object) -> str:
        if isinstance(label, bytes):
            label = label.decode("utf-8", "replace")
        elif isinstance(label, float) and label.is_integer():
            label = int(label)
        return printable(str(label)).strip()

    codes, distinct = pd.factorize(labels.astype(object))
    return np.array([*map(text, distinct), ""])[codes]


def read_platforms(
    product: Product, sample: Sample, moment: Array, lon: Array, lat: Array
) -> tuple[Array, Array] | None:
    """Each point's platform by name, and its place in `KINDS`. None if they are pixels."""
    dataset = product.dataset
    attrs = cf.attributes(dataset)

    def labels(name: str | None, attributes: tuple[str, ...]) -> Array:
        if name and set(dataset[name].dims) <= set(dataset[product.variable].dims):
            return as_text(sample.stored(dataset.variables[name]))
        return np.full(len(lon), next((attrs[each] for each in attributes if each in attrs), ""))

    rows = pd.DataFrame({"id": labels(id_variable(dataset), _IDS[:8]), "lon": lon, "lat": lat})
    if rows["id"].is_unique and (len(rows) > _MOST_PLACES or rows.duplicated(["lon", "lat"]).any()):
        rows["id"] = ""  # they only number the rows
    at_once = rows.round(2).assign(time=moment.astype("M8[10m]").astype(int)).drop_duplicates()
    if len(rows) and at_once.groupby(["id", "time"]).size().max() >= _MOST_PLACES:
        return None

    names = np.where(rows["id"] == "", position_names(lon, lat), rows["id"].to_numpy(str))
    stated = labels(cf.named(dataset, *_KIND_NAMES), ("platform_type", "source", "data_type"))
    if cycle := cf.named(dataset, "cycle_number"):  # drifters in Argo's format count none
        stated = np.full(len(lon), "float" if (dataset[cycle].values > 0).any() else "drifter")
    distinct, which = np.unique(stated, return_inverse=True)
    kinds = np.array([_kind(each, product.format) for each in distinct], np.int8)[which]
    places = rows[["lon", "lat"]].groupby(names)
    reach = (places.transform("max") - places.transform("min")).max(axis=1)
    stays = (reach < _WATCH_CIRCLE) & (places["lon"].transform("size") > 1)
    kinds[(kinds == 0) & stays.to_numpy()] = KINDS.index("mooring")
    return names, kinds


def position_names(lon: Array, lat: Array) -> Array:
    """For platforms with no id, such as 36.2N 75.714W."""
    places = np.round([lat, (lon + 180) % 360 - 180], 3)
    codes, distinct = pd.factorize(places[0] + 1j * places[1])
    names = [
        f"{abs(at.real):g}{'NS'[int(at.real < 0)]} {abs(at.imag):g}{'EW'[int(at.imag < 0)]}"
        for at in distinct
    ]
    return np.array([*names, ""])[codes]


def _kind(stated: str, file_format: str) -> int:
    if file_format == "iQuam" and stated.isdigit() and int(stated) < len(_IQUAM_KINDS):
        stated = _IQUAM_KINDS[int(stated)]
    kinds = (kind for kind, words in _WORDS.items() if re.search(words, stated.lower()))
    return KINDS.index(next(kinds, "unknown"))
