"""The one quality policy: which of a producer's flags each `--quality` keeps, in any format.

A `Screen` is one test on one variable of flags. The first functions here say what each scheme of
flags means; the later ones find a dataset's flags, and its bias, error and ice fields.
"""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from dfgp._types import Array
from dfgp.data.report import some_of
from dfgp.io import cf
from dfgp.io.options import QUALITIES
from dfgp.io.values import flags, packing

_BEST_GHRSST_LEVEL = 5
_LAND, _ICE = 2, 4  # in l2p_flags, whose other bits are each producer's own
L4_LAND, _L4_ICE = 2, 8
_REMSS_MASKS = {
    "land_mask": "on land",
    "coast_mask": "near the coast",
    "sea_ice_mask": "on sea ice",
    "noobs_mask": "marked as not observed",
}
# What each quality adds. Z is IMOS's good, 0 is unchecked, and 7 and 8 are estimated positions.
_IN_SITU_FLAGS = ("1Z", "0278", "35", "")
_ICE_NAMES = ("sea_ice_fraction", "sea_ice_concentration", "ice_fraction", "ice", "icec")
ICE_EDGE = 0.15  #: the ice fraction at the edge of the pack, by the usual convention
_BAD_DEPTH_FLAGS = 3, 4
_SURFACE_METRES = 10.0
_ERROR_ENDINGS = ("_uncertainty", "_unc", "_log10_rmsd")  # Copernicus and SMAP; RSS; ESA
_FLAG_ENDINGS = ("_qc", "_quality_control", "_qc_agg")


class Screen(NamedTuple):
    reason: str  #: completes "1,000 …"
    variable: str
    passes: Callable[[Array], Array]  #: of unpacked flags, which are NaN where they are missing
    is_flag: bool = True  #: or else it judges something like a depth


class Sieve:
    """Which values are still in, and the count of the others by their first fault."""

    def __init__(self, size: int) -> None:
        self.kept = np.ones(size, bool)
        self.dropped: Counter[str] = Counter()

    def require(self, passes: Array, otherwise: str) -> None:
        self.dropped[otherwise] += int((self.kept & ~passes).sum())
        self.kept &= passes


def ghrsst_screen(name: str, quality: str) -> Screen:
    """For levels from 0 to 5, of which 5 is the best."""
    kept = range(_BEST_GHRSST_LEVEL - QUALITIES.index(quality), _BEST_GHRSST_LEVEL + 1)
    return Screen(f"below {quality} quality", name, lambda levels: np.isin(levels, kept))


def obpg_screen(name: str, quality: str) -> Screen:
    """For levels from 0 to 4, of which 0 is the best."""
    kept = range(QUALITIES.index(quality) + 1)
    return Screen(f"below {quality} quality", name, lambda levels: np.isin(levels, kept))


def in_situ_screen(name: str, quality: str, flagged: str = "sst") -> Screen:
    """For the codes of Argo, OceanSITES, QARTOD and IMOS, which flag the sst, place or depth."""
    if flagged not in ("sst", "place"):
        return Screen("at a doubtful depth", name, lambda codes: ~np.isin(codes, _BAD_DEPTH_FLAGS))
    kept = [flag_code(flag) for flag in "".join(_IN_SITU_FLAGS[: QUALITIES.index(quality) + 1])]
    reason = f"below {quality} quality" if flagged == "sst" else "with a doubtful time or position"
    return Screen(reason, name, lambda codes: np.isin(np.nan_to_num(codes), kept))


def meaning_screens(name: str, declared: list[flags.Flag], quality: str) -> Iterator[Screen]:
    """For flags whose meanings are given in words."""
    for flag, is_needed in flags.tests(declared, QUALITIES.index(quality)):
        reason = f"{'not ' * is_needed}flagged {flag.meaning} in {name}"
        yield Screen(reason, name, partial(_has_flag, flag, is_needed))
    if flags.is_graded(declared):
        listed: list = [flag.value for flag in declared]
        yield Screen(f"with no flag in {name}", name, lambda numbers: np.isin(numbers, listed))


def deepest_metres(quality: str) -> float:
    """The depth down to which a reading stands for the surface."""
    return np.inf if quality == "any" else _SURFACE_METRES


def satellite_screens(dataset: xr.Dataset, measured: str, quality: str) -> Iterator[Screen]:
    """Those of the flags and masks of GHRSST, OBPG and REMSS, which are known by their names."""
    if quality == "any":
        return
    name = _companion(dataset, "quality_level", measured)
    if name and not _has_own_scale(dataset.variables[name]):
        yield ghrsst_screen(name, quality)
    elif name := cf.named(dataset, f"qual_{measured}", "qual_sst", "qual_sst4"):
        yield obpg_screen(name, quality)
    if name := cf.named(dataset, "l2p_flags"):
        yield Screen("on land", name, _without(_LAND))
        yield Screen("on sea ice", name, _without(_ICE))
    if measured.lower() == "analysed_sst" and (name := cf.named(dataset, "mask")):
        yield Screen("on land", name, _without(L4_LAND))
        yield Screen("on sea ice", name, _without(_L4_ICE))
    if ice := find_ice(dataset, measured):
        fractions = partial(ice_fractions, ice, dataset.variables[ice])
        yield Screen("on sea ice", ice, lambda some: fractions(some) <= ICE_EDGE, is_flag=False)
    for mask, reason in _REMSS_MASKS.items():
        if cf.named(dataset, "noobs_mask", "coast_mask") and (name := cf.named(dataset, mask)):
            yield Screen(reason, name, lambda flag: np.nan_to_num(flag) == 0)


def declared_screens(
    dataset: xr.Dataset, measured: str, quality: str, known: Sequence[Screen]
) -> tuple[list[Screen], list[str]]:
    """Those of the flags that explain themselves, and a caution for each that does not."""
    screens: list[Screen] = []
    unclear: list[str] = []
    if quality == "any":
        return screens, unclear
    for name in flags.of_field(dataset, measured, bool(known)):
        if name in {screen.variable for screen in known}:
            continue
        declared = flags.declared(dataset.variables[name])
        unknown = [flag.meaning for flag in declared if flags.rank_of(flag.meaning) is None]
        if (unknown or not declared) and not known and not flags.is_graded(declared):
            which = f" among {some_of(unknown, 'meanings')}" * bool(unknown)
            unclear.append(
                f"Cannot tell which flags of {name} are bad{which}, so their values are kept; "
                "remove the bad ones, or call them bad in flag_meanings."
            )
        screens += meaning_screens(name, declared, quality)
    return screens, unclear


def _has_flag(flag: flags.Flag, is_needed: bool, numbers: Array) -> Array:
    return flag.is_set(numbers) == is_needed


def _has_own_scale(levels: xr.Variable) -> bool:
    """Whether something called quality_level says that its best is not GHRSST's."""
    good = {flag.value for flag in flags.declared(levels) if flags.rank_of(flag.meaning) == 0}
    return bool(good - {None}) and _BEST_GHRSST_LEVEL not in good


def in_situ_screens(dataset: xr.Dataset, measured: str, quality: str) -> Iterator[Screen]:
    """Those of flags such as TEMP_QC, on the temperature, the position and the time."""
    if quality == "any":
        return
    where_and_when = (cf.find(dataset, role) or role for role in ("lon", "lat", "time"))
    for variable in (measured, "position", *where_and_when):
        if name := flags_of(dataset, variable):
            yield in_situ_screen(name, quality, "sst" if variable == measured else "place")


def flags_of(dataset: xr.Dataset, variable: str) -> str | None:
    return cf.named(dataset, *(variable + ending for ending in _FLAG_ENDINGS))


def as_codes(stored: Array, attrs: Mapping[str, Any]) -> Array:
    """Numbers unpacked, and characters as `flag_code` has them."""
    if stored.dtype.kind not in "SUO":
        return packing.unpack(stored, attrs)
    distinct, which = np.unique(stored.astype(bytes), return_inverse=True)
    return np.array([flag_code(flag) for flag in distinct])[which].reshape(stored.shape)


def flag_code(flag: str | bytes) -> float:
    """A character flag as a number: a digit is itself, and a blank is missing."""
    text = (flag.decode("latin-1") if isinstance(flag, bytes) else str(flag)).strip(" \0")
    if not text or text == "nan":
        return np.nan
    return float(text) if text.isdecimal() else float(ord(text.upper()[0]))


def find_adjusted(dataset: xr.Dataset, measured: str) -> str | None:
    name = cf.named(dataset, f"adjusted_{measured}", f"{measured}_adjusted")
    return name if name and dataset[name].dims == dataset[measured].dims else None


def find_bias(dataset: xr.Dataset, measured: str) -> str | None:
    return None if "adjusted" in measured.lower() else _companion(dataset, "sses_bias", measured)


def find_error(dataset: xr.Dataset, measured: str, is_temperature: bool) -> str | None:
    """The variable that holds each value's error, as a standard deviation."""
    of_adjusted = cf.named(dataset, "adjusted_standard_deviation_error")
    if of_adjusted and "adjusted" in measured.lower():
        return of_adjusted
    for name in str(dataset[measured].attrs.get("ancillary_variables", "")).split():
        if name in dataset and "standard_error" in str(dataset[name].attrs.get("standard_name")):
            return name
    if not is_temperature:
        return cf.named(dataset, *(measured + ending for ending in _ERROR_ENDINGS))
    swath = _companion(dataset, "sses_standard_deviation", measured)
    return swath or cf.named(dataset, "analysis_error", f"stdv_{measured}")


def find_ice(dataset: xr.Dataset, measured: str) -> str | None:
    """The variable that holds the share of each pixel that ice covers."""
    for name, field in dataset.data_vars.items():
        is_named = str(name).lower() in _ICE_NAMES
        is_named |= field.attrs.get("standard_name") == "sea_ice_area_fraction"
        if (
            is_named
            and field.dtype.kind in "iuf"
            and set(field.dims) <= set(dataset[measured].dims)
        ):
            return str(name)
    return None


def ice_fractions(name: str, field: xr.Variable, values: Array) -> Array:
    """From some unpacked values of that variable. Zero where they are missing, or are codes."""
    low, high = packing.valid_range(field)
    known = np.where((values >= max(low, 0)) & (values <= min(high, 100)), values, 0)
    # OISST's `ice` says per cent, and holds fractions.
    is_percent = cf.attributes(field).get("units", "").lower() in ("%", "percent") and name != "ice"
    return (known / (100 if is_percent or known.max(initial=0) > 1.01 else 1)).clip(max=1)


def _companion(dataset: xr.Dataset, name: str, measured: str) -> str | None:
    """A second retrieval, such as sea_surface_temperature_4um, has companions that end alike."""
    band = re.search(r"_\d+um$", measured)
    return cf.named(dataset, name + (band[0] if band else ""))


def _without(bit: int) -> Callable[[Array], Array]:
    return lambda flags: np.nan_to_num(flags).astype(np.int64) & bit == 0
