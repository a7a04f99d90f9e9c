"""What a result records of itself, for the page. A file may lack any of it."""

import json
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from dfgp.data.account import Account
from dfgp.data.quantity import Quantity
from dfgp.engines import MODELS, engine_named

_SOURCES = {
    "none": "none assumed",
    "data": "estimated from overlapping passes",
    "user": "given by you",
    "product": "from the product's error fields",
    "default": "assumed, as too few passes overlap",
}


def settings(maps: xr.Dataset) -> dict[str, Any]:
    """By the names that `State` has for them."""
    recorded = _record(maps, "settings", dict)
    return {
        **{name: recorded.get(name) for name in ("resolutions", "density", "dynamic_scales")},
        "model": maps.attrs.get("model"),
        "seen_by": maps.attrs.get("as_seen_by", ""),
        "mode": "filter" if maps.attrs.get("mode") in ("filter", "forecast") else "smooth",
    }


def describe_model(maps: xr.Dataset) -> str:
    """Such as "car, 101 functions"."""
    model = str(maps.attrs.get("model", "an unknown model"))
    recorded = _record(maps, "settings", dict)
    if model in MODELS and (scales := len(engine_named(model).scales)):
        return f"{model}, {recorded.get('dynamic_scales') or scales} of {scales} scales"
    if functions := recorded.get("basis_functions"):
        return f"{model}, {functions} functions"
    return model


def describe(maps: xr.Dataset) -> list[str]:
    """A sentence for each thing that it records of its making."""
    recorded = _record(maps, "settings", dict)
    model = maps.attrs.get("model")
    lines = [f"Model: {describe_model(maps)}."]
    spacings = recorded.get("basis_spacing_km")
    if spacings and model in MODELS and not engine_named(model).scales:
        lines.append(f"Basis resolutions: {len(spacings)}, down to {spacings[-1]:,.0f} km apart.")
    for label, name in ("Parameters", "parameters"), ("As seen by", "as_seen_by"):
        if name in maps.attrs:
            lines.append(f"{label}: {maps.attrs[name]}.")
    return lines + ([MODELS[model].assumes] if model in MODELS else [])


def accounts(maps: xr.Dataset) -> list[str]:
    lines = []
    for each in _record(maps, "account", list):
        account = Account(each["used"], each["left_out"])
        lines.append(" ".join([f"{each['instrument']}: {account}", *each["notes"]]))
    return lines


def notes(maps: xr.Dataset) -> list[tuple[str, str]]:
    """Each with its instrument's name."""
    return [
        (each["instrument"], n) for each in _record(maps, "account", list) for n in each["notes"]
    ]


def by_day(maps: xr.Dataset, name: str) -> pd.DataFrame | None:
    """A variable with a row for each day, and a column for each instrument."""
    return maps[name].transpose("time", "instrument").to_pandas() if name in maps else None


def error_table(maps: xr.Dataset, parameters: Any = None) -> pd.DataFrame:
    """A row for each instrument that was fitted. What varies by day is given as its median."""
    if not {"bias", "bias_se", "noise_sd"} <= set(maps):
        return pd.DataFrame()

    def typical(name: str) -> pd.Series:
        days = by_day(maps, name)
        return pd.Series(0.0, maps["instrument"].values) if days is None else days.median()

    quantity = Quantity.of(maps.attrs)
    heading, number = quantity.heading, quantity.number
    shared = typical("shared_error_sd")
    day_night = typical("day_night_difference")
    if parameters is not None:
        white = np.sqrt(np.median(parameters.noise_variance, axis=0)) * quantity.scale
        white = pd.Series(white, parameters.instruments)[shared.index]
    else:
        white = np.sqrt((typical("noise_sd") ** 2 - shared**2 - day_night**2 / 4).clip(0))
        # An instrument's own image holds some of its shared error, and does not say how much.
        white[(shared.index == maps.attrs.get("as_seen_by")) & (shared > 0)] = np.nan
    counts = {each["instrument"]: each["observations"] for each in _record(maps, "inputs", list)}
    reference = maps.attrs.get("reference", shared.index[0])
    biases = zip(shared.index, maps["bias"].values, maps["bias_se"].values, strict=True)
    columns: dict[str, Any] = {
        "Instrument": list(shared.index),
        "Observations": [f"{counts[name]:,}" if name in counts else "" for name in shared.index],
        heading("Bias"): [
            "reference" if name == reference else f"{number(bias, '+', 1)} ± {number(se, more=1)}"
            for name, bias, se in biases
        ],
        heading("White noise"): ["not recorded" if np.isnan(sd) else number(sd) for sd in white],
        heading("Shared error"): "not in this model",
    }
    if sources := _record(maps, "shared_error_source", dict):
        origins = {
            name: "; ".join(_SOURCES.get(each, each) for each in listed.split(", "))
            for name, listed in sources.items()
        }
        columns[heading("Shared error")] = [
            f"{number(sd)}, {origins.get(n)}" for n, sd in shared.items()
        ]
    if day_night.any():
        columns[heading("Day − night")] = [number(each, "+") if each else "" for each in day_night]
    screened = by_day(maps, "n_screened")
    columns["Screened out"] = (
        "no screening" if screened is None else [f"{count:,.0f}" for count in screened.sum()]
    )
    return pd.DataFrame(columns)


def _record(maps: xr.Dataset, name: str, kind: type) -> Any:
    """An attribute that holds JSON, or an empty one."""
    try:
        found = json.loads(maps.attrs[name])
    except (KeyError, TypeError, ValueError):
        return kind()
    return found if isinstance(found, kind) else kind()
