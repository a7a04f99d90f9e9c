"""Which variable of a dataset is to be mapped, and which quantity it is."""

import re
from collections.abc import Mapping
from typing import NamedTuple

import xarray as xr

from dfgp.data.quantity import BUILT_IN, SST, Quantity, any_other, recognised
from dfgp.errors import InputError
from dfgp.io import cf
from dfgp.io.options import ReadingOptions
from dfgp.io.values.units import scale_named

UNNAMED = "band_data"  #: a GeoTIFF's band with no description, which --variable can name
_BORROWED = "anc_sst", "surtep"  # SMAP's files copy in an analysis of SST for their retrieval
_SOUNDS_WARM = re.compile(r"sst|te?mp|theta|tsm|^t\d*$|^tos$|^ts$")


class Identified(NamedTuple):
    quantity: Quantity
    cautions: tuple[str, ...] = ()


def find_variable(dataset: xr.Dataset, options: ReadingOptions, source: str) -> str:
    """The one that is named; else the expected quantity's, a built-in one's, or the only one."""
    names = [str(name) for name in dataset.data_vars]
    if (wanted := options.variable) is not None:
        if match := wanted if wanted in names else cf.named(dataset, wanted):
            return match
        if UNNAMED in names:
            return UNNAMED
        raise InputError(
            f"{source} has no variable {wanted!r}; choose from {', '.join(names) or 'none'}."
        )
    names = [name for name in names if name.lower() not in _BORROWED]
    for quantity in filter(None, [options.expected, SST]):
        if match := cf.called(dataset, quantity.names, names):
            return match
    helpers = {cf.find(dataset, role) for role in cf.NAMES}
    others = {n: cf.attributes(dataset[n]) for n in names if n not in helpers and dataset[n].ndim}
    with_units = {name: attrs for name, attrs in others.items() if attrs.get("units")}
    temperatures = [name for name, attrs in with_units.items() if scale_named(attrs["units"])]
    if len(temperatures) == 1:
        return temperatures[0]
    known = list(filter(None, (cf.called(dataset, each.names, names) for each in BUILT_IN)))
    if len(known) == 1 and not temperatures:
        return known[0]
    if with_units and not temperatures and not known:
        held = [
            f"{name} ({attrs.get('long_name', 'a quantity')}, in {attrs['units']})"
            for name, attrs in with_units.items()
        ]
        raise InputError(
            f"{source} holds {', '.join(held[:3])}, which is not a temperature, nor "
            f"{_other_entries()}; name the SST, or another variable to map, with --variable."
        )
    if len(others) == 1:
        return next(iter(others))
    raise InputError(
        f"Cannot tell which variable of {source} is the SST, or is to be mapped, among "
        f"{', '.join(names) or 'none'}; name it with --variable."
    )


def identify(
    name: str, attrs: Mapping[str, str], options: ReadingOptions, source: str
) -> Identified:
    """What is in degrees is SST, whatever its name. So is what says nothing at all of itself."""
    name = (options.variable or name) if name == UNNAMED else name
    units = options.units or attrs.get("units", "")
    standard = attrs.get("standard_name", "")
    known = recognised(name, standard)
    is_named = options.variable is not None
    is_transformed = is_named and options.transform is not None and known is not SST
    if scale_named(units) and not is_transformed:
        return Identified(_temperature(options, source))
    if known is SST and not (is_named and options.units):
        return Identified(_temperature(options, source))  # whose reading refuses other units
    if known and not known.in_degrees:
        if found := known.as_given(name, units, standard):
            return Identified(_transformed(found, options))
        if not is_named:
            raise InputError(
                f"{source} has {known.noun} in units of {units!r}, and not in {known.units} or the "
                f"like; correct them with --units, or map it as it stands with --variable {name}."
            )

    expected = options.expected
    is_wanted = is_named or (expected and name.lower() in expected.names)
    says_other = bool(units or (standard and "temperature" not in standard))
    if is_wanted and expected and not standard and expected.is_in(units or expected.units):
        return Identified(_transformed(expected, options))  # a table of stations may say little
    if is_wanted and (says_other or is_transformed):
        return Identified(_transformed(any_other(name, {**attrs, "units": units}), options))
    if says_other and not units:
        raise InputError(
            f"{source} holds {standard}, which is not a temperature, nor {_other_entries()}; "
            f"to map it, give --variable {name}."
        )
    caution = (
        f"{name} has no units, and is taken for a temperature; --units C confirms that, and with "
        f"--variable {name}, other --units map it as it stands."
    )
    is_plain = units or name == UNNAMED or _SOUNDS_WARM.search(name.lower())
    is_doubtful = not (is_plain or "temperature" in str(attrs).lower())
    return Identified(_temperature(options, source), (caution,) * is_doubtful)


def _temperature(options: ReadingOptions, source: str) -> Quantity:
    if options.transform not in (None, SST.transform):
        raise InputError(
            f"{source} is read for its temperature, which takes no logarithm; leave out "
            "--transform, or name another --variable."
        )
    return SST


def _transformed(found: Quantity, options: ReadingOptions) -> Quantity:
    """Unless the user says, stations and later days follow the maps or the state that they join."""
    expected = options.expected
    usual = expected.transform if expected and expected.noun.lower() == found.noun.lower() else None
    if found.in_degrees:
        return _temperature(options, "The input")
    return found.transformed(options.transform or usual)


def _other_entries() -> str:
    return " or ".join(each.noun for each in BUILT_IN if not each.in_degrees)
