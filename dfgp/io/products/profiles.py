"""One surface value from each profile, by the rules of the Argo user's manual."""

from typing import Any

import numpy as np
import xarray as xr

from dfgp._types import Array
from dfgp.io import cf
from dfgp.io.values import packing, quality
from dfgp.io.values.quality import Screen

DEEPEST_M = 10.0
_DEPTHS = ("depth", "deph", "pres", "pressure", "nominal_depth", "z")  # a decibar is about a metre
_ASCENT = ("platform_number", "cycle_number", "direction")
_REJECTED, _UNDER_ANOTHER = "_rejected", "_under_another"
_BAD_FLAGS = 3, 4


def find_depth(dataset: xr.Dataset, sst: str) -> str | None:
    names = (cf.named(dataset, name) for name in _DEPTHS)
    return next((n for n in names if n and set(dataset[n].dims) <= set(dataset[sst].dims)), None)


def with_adjusted_values(dataset: xr.Dataset, name: str) -> xr.Dataset:
    """A quantity and its flags as calibrated, in the profiles that have been.

    There, a level with no adjusted value was rejected, and its raw value must not stand in.
    """
    twin = quality.find_adjusted(dataset, name)
    if twin is None:
        return dataset
    raw, adjusted = dataset.variables[name], _numbers(dataset.variables[twin])
    flags, twin_flags = quality.flags_of(dataset, name), quality.flags_of(dataset, twin)
    is_judged = adjusted.notnull()
    if twin_flags:
        is_judged = is_judged | _numbers(dataset.variables[twin_flags]).notnull()
    is_calibrated = is_judged.any(_levels(dataset, name)) if _levels(dataset, name) else is_judged
    if (mode := cf.named(dataset, "data_mode")) and set(dataset[mode].dims) <= set(raw.dims):
        modes = _numbers(dataset.variables[mode])
        is_calibrated = (modes == ord("A")) | (modes == ord("D"))
    is_calibrated = is_calibrated.set_dims(raw.sizes).transpose(*raw.dims)
    has = is_calibrated & adjusted.notnull()
    attrs = {key: v for key, v in raw.attrs.items() if key in ("units", "standard_name")}
    attrs["valid_min"], attrs["valid_max"] = packing.valid_range(raw)
    merged = adjusted.where(has, _numbers(raw)).values
    rejected = is_calibrated & ~has
    changes: dict[str, Any] = {name: xr.Variable(raw.dims, merged, attrs, {"dtype": float})}
    changes[_REJECTED] = rejected | dataset.variables.get(_REJECTED, False)
    if flags and twin_flags:
        own, other = (_numbers(dataset.variables[each]) for each in (twin_flags, flags))
        changes[flags] = own.where(has, other)
    return dataset.assign(changes)


def at_the_surface(dataset: xr.Dataset, sst: str, screens: list[Screen]) -> xr.Dataset:
    """Keep each profile's top level that passes the screens, or else its top one with a value."""
    field, depth, levels = dataset.variables[sst], find_depth(dataset, sst), _levels(dataset, sst)
    if depth is None or len(levels) != 1 or not field.size:
        return dataset
    top = _preference(dataset, sst, depth, screens).argmin(levels[0])
    assert isinstance(top, xr.Variable)
    chosen = {
        name: variable.load().isel({levels[0]: top}).copy(deep=False)
        for name in {sst, depth, *(screen.variable for screen in screens)}
        if levels[0] in (variable := dataset.variables[name].to_base_variable()).dims
    }
    return dataset.drop_dims(levels).assign(chosen)


def level_screens(dataset: xr.Dataset, sst: str, wanted: str) -> list[Screen]:
    """Those that only values with a depth have."""
    screens, depth = [], find_depth(dataset, sst)
    if _REJECTED in dataset:
        screens.append(Screen("rejected in delayed mode", _REJECTED, lambda marks: marks == 0))
    if wanted != "any" and depth:
        screens.append(
            Screen(f"deeper than {DEEPEST_M:g} m", depth, lambda m: ~(abs(m) > DEEPEST_M))
        )
        if flags := quality.flags_of(dataset, depth):
            screens.append(Screen("at a doubtful depth", flags, lambda f: ~np.isin(f, _BAD_FLAGS)))
    return screens


def one_for_each_ascent(
    dataset: xr.Dataset, sst: str, screens: list[Screen], times: xr.Variable
) -> tuple[xr.Dataset, list[Screen]]:
    """Argo's near-surface profile repeats the primary one, and a flat list has every level."""
    field, depth = dataset.variables[sst], find_depth(dataset, sst)
    if depth is None or field.ndim != 1 or not field.size:
        return dataset, screens
    names = [cf.named(dataset, name) for name in _ASCENT]
    names += [cf.find(dataset, role) for role in ("lon", "lat")]
    # An ascent's profiles may differ in their time. Drifters in Argo's format count no cycles.
    cycle = cf.named(dataset, "cycle_number")
    if cycle and (_numbers(dataset.variables[cycle]) > 0).any():
        times = xr.Variable(times.dims, times.values.astype("M8[D]").astype(int))
    keys = [times, *(dataset.variables[name] for name in names if name)]
    codes = [_codes(key, field.dims[0]) for key in keys if field.dims[0] in key.dims]
    if not codes:
        return dataset, screens
    order = np.lexsort([_preference(dataset, sst, depth, screens).values, *codes])
    repeated = np.zeros(field.size, bool)
    repeated[order[1:]] = (np.diff(np.array(codes)[:, order]) == 0).all(axis=0)
    under = Screen("below a shallower reading", _UNDER_ANOTHER, lambda marks: marks == 0)
    return dataset.assign({_UNDER_ANOTHER: (field.dims, repeated)}), [*screens, under]


def _preference(dataset: xr.Dataset, sst: str, depth: str, screens: list[Screen]) -> xr.Variable:
    """Least for the shallowest good level. A value of unknown depth still comes before no value."""
    metres, values = abs(_numbers(dataset.variables[depth])), _numbers(dataset.variables[sst])
    # Some floats fill lost levels with zeros, of which the first passes the automatic checks.
    order = metres.fillna(1e5) + 1e4 * ((metres == 0) & (values == 0))
    for screen in screens:
        marks = _numbers(dataset.variables[screen.variable])
        order = order.where(marks.copy(data=screen.passes(marks.values)), 1e6 + order % 1e6)
    return order.where(values.notnull(), np.inf)


def _levels(dataset: xr.Dataset, name: str) -> list:
    depth, placing = (
        find_depth(dataset, name),
        (cf.find(dataset, r) for r in ("lon", "lat", "time")),
    )
    placed = {dim for each in placing if each for dim in dataset[each].dims}
    return [dim for dim in dataset[depth].dims if dim not in placed] if depth else []


def _codes(key: xr.Variable, along: Any) -> Array:
    """A number for each distinct value, or row of characters."""
    rows = key.transpose(along, ...).values.reshape(key.sizes[along], -1)
    rows = rows.astype(bytes) if rows.dtype.kind in "OU" else rows
    return np.unique(np.ascontiguousarray(rows).view(np.uint8), axis=0, return_inverse=True)[
        1
    ].ravel()


def _numbers(variable: xr.Variable) -> xr.Variable:
    return xr.Variable(variable.dims, quality.as_codes(variable.values, variable.attrs))
