"""A file's own word on which of its pixels are water."""

import re
from collections.abc import Callable

import numpy as np
import xarray as xr

from dfgp._types import Array
from dfgp.data.grid import Grid, bin_means, with_mask
from dfgp.data.instrument import Observations
from dfgp.io import cf
from dfgp.io.product import Product
from dfgp.io.space.placement import Placement
from dfgp.io.values import flags, packing, quality
from dfgp.io.values.packing import read_window

_STANDARD = re.compile(r"(land|sea)_(binary_mask|area_fraction)")
_NAMED = re.compile(r"(land|sea|ocean|water|lake|ls|lsm|rho|binary|mask|_)+")
_CLEARLY_MORE = 3  # times as many of the water's pixels as of the land's have a value


def with_own_mask(
    product: Product, placement: Placement, seen: Observations
) -> tuple[Grid | None, str | None]:
    """The pixels, and the name of the variable that gave them a mask, if one did."""
    pixels = placement.pixels
    if pixels is None:
        return None, None
    plane = dict(list(placement.window.items())[-2:])
    spanning = {
        str(name): variable
        for name, variable in product.dataset.variables.items()
        if name != product.variable
        and set(plane) <= set(variable.dims)
        and variable.dtype.kind in "biuf"
    }

    def image(name: str, judge: Callable[[Array], Array], everywhen: bool = False) -> Array:
        variable = spanning[name]
        others = [dim for dim in variable.dims if dim not in plane]
        variable = variable if everywhen else variable.isel(dict.fromkeys(others, slice(1)))
        numbers = packing.unpack(read_window(variable, plane), variable.attrs)
        judged = xr.Variable(variable.dims, judge(numbers).astype(np.float32))
        stack = judged.transpose(..., *plane).values.reshape(-1, *map(len, plane.values()))
        return placement.to_pixels(np.fmax.reduce(stack))

    if name := cf.find(product.dataset, "sea", spanning):
        water = image(name, lambda marks: np.nan_to_num(marks) != 0, everywhen=True)
        return _masked(pixels, water), name
    for name, variable in spanning.items():
        if judge := _declared(name, variable, product):
            return _masked(pixels, image(name, judge)), name
    is_stack = product.times.size > 1
    for name, variable in spanning.items():
        is_still = variable.size == np.prod([variable.sizes[dim] for dim in plane])
        if _NAMED.fullmatch(name.lower()) and is_still:
            marks = image(name, np.nan_to_num)
            if (found := _by_evidence(name.lower(), marks, pixels, seen, is_stack)) is not None:
                return _masked(pixels, np.where(np.isnan(marks), np.nan, found)), name
    return pixels, None


def _masked(pixels: Grid, water: Array) -> Grid:
    """Where the file is silent, the shoreline speaks."""
    unknown = np.isnan(water)
    sea = np.where(unknown, pixels.sea, water >= 0.5) if unknown.any() else water >= 0.5
    return with_mask(pixels, sea)


def _declared(
    name: str, variable: xr.Variable, product: Product
) -> Callable[[Array], Array] | None:
    """What turns a mask's numbers into 1 for water and 0 for land, by its attributes."""
    attrs = cf.attributes(variable)
    on_land = [
        flag
        for flag in flags.declared(variable)
        if re.search(r"\bland\b", flag.meaning)
        and not re.search(r"\b(no|not|near)\b", flag.meaning)
    ]
    if name.lower() == "mask" and product.variable.lower() == "analysed_sst" and not on_land:
        on_land = [flags.Flag("land", quality.L4_LAND, None)] if "GHRSST" in product.format else []
    kind = _STANDARD.fullmatch(attrs.get("standard_name", ""))
    if on_land and (kind or re.search(r"mask|surface|land", name.lower())):
        return lambda numbers: np.where(
            np.isnan(numbers), np.nan, ~np.any([flag.is_set(numbers) for flag in on_land], axis=0)
        )
    if kind:
        whole = 100 if attrs.get("units") in ("%", "percent") else 1
        return lambda numbers: (np.nan_to_num(numbers) >= whole / 2) == (kind[1] == "sea")
    return None


def _by_evidence(
    name: str, marks: Array, pixels: Grid, seen: Observations, is_stack: bool
) -> Array | None:
    """Such a mask has 1 for land as often as for sea, whatever it is called."""
    known = ~np.isnan(marks)
    if not known.any() or marks[known].min() < 0 or marks[known].max() > 1:
        return None
    ones = marks >= 0.5
    says = set(re.findall("land|sea|ocean|water|lake", name))
    has_value = np.isfinite(bin_means(pixels, seen.lon, seen.lat, seen.sst))
    sides = [side & known for side in (ones, ~ones)]
    shares = [has_value[side].mean() for side in sides if side.any()]
    if len(shares) == 1:
        return known if says and has_value.any() else None
    if max(shares) > _CLEARLY_MORE * min(shares):
        water = sides[int(np.argmax(shares))]
    elif 0 < pixels.size < pixels.sea.size:
        water = max(sides, key=lambda side: (side == pixels.sea).mean())
    elif len(says) == 1:
        water = sides[says == {"land"}]
    else:
        return None
    if not says and not is_stack and _covers_open_sea(known & ~water, pixels):
        return None  # one day's clouds
    return water


def _covers_open_sea(land: Array, pixels: Grid) -> bool:
    from scipy import ndimage  # slow to import

    offshore = ndimage.binary_erosion(pixels.sea, iterations=3, border_value=1)
    return bool((land & offshore).sum() > 0.005 * offshore.sum())
