"""What each ingredient of the default model gains, as CRPS under moved clouds.

The cases are made from the training files in DFGP_TEST_DATA alone: some days lose the pixels that
are cloudy on another day, and only those pixels are scored.
"""

import argparse
import statistics
from collections.abc import Iterator
from dataclasses import replace
from unittest import mock

import numpy as np
import pandas as pd
import xarray as xr
from measure import case_inputs, cases_folder, machine
from real_cases import SEAS, print_head, print_row
from tqdm import tqdm

import dfgp
from dfgp.engines.multiscale import tuning
from dfgp.engines.multiscale.fronts import Fronts
from dfgp.engines.multiscale.parameters import MultiscaleParameters
from dfgp.validation.scores import gaussian_crps

LONG_SERIES, LONG_DAYS = "MWsstd1day", 30
#: Pairs of a day and the day whose clouds it is given, by position in the file.
MOVES = {
    "florida": [(0, 4), (2, 5), (5, 1), (7, 3)],
    "alboran": [(0, 1), (4, 6), (5, 2), (8, 7)],
    "socal": [(2, 1), (3, 0), (5, 7)],
    "hatteras": [(0, 7), (3, 2), (7, 0)],
}
_LEAST_PIXELS = 2000  # on a day of the long series that gives or takes clouds
_SINGLE_PIXELS = np.array([[1.0, 0, 0]])


def images_of(case: str) -> list[xr.Dataset]:
    if case != LONG_SERIES:
        return [xr.load_dataset(file) for file in case_inputs(case)]
    series = xr.load_dataset(cases_folder().parent / "formats" / "erddap_griddap" / f"{case}.nc")
    series = series.squeeze("altitude", drop=True).rename(latitude="lat", longitude="lon")
    series = series.isel(time=slice(LONG_DAYS))
    return [series.assign_coords(time=series["time"].dt.floor("D"))]


def moved_clouds(case: str, sst: xr.DataArray) -> xr.DataArray:
    cloudy = sst.isnull().values
    if len(cloudy) == 1:  # a lone image takes its own clouds, upside down
        return xr.DataArray(cloudy[:, ::-1], sst.coords, sst.dims)
    full, moved = np.flatnonzero((~cloudy).sum(axis=(1, 2)) > _LEAST_PIXELS), np.zeros_like(cloudy)
    for day, source in MOVES.get(case) or zip(full[::2], full[1::2], strict=False):
        moved[day] = cloudy[source]
    return xr.DataArray(moved, sst.coords, sst.dims)


def forgetful(parameters: MultiscaleParameters) -> MultiscaleParameters:
    """With the Gaussian components drawn afresh each day, at the same variance."""
    before = parameters.components
    moved = before.lasting * (np.arange(len(before.lasting)) < len(tuning.LENGTHS))
    components = replace(before, lasting=before.lasting - moved, daily=before.daily + moved)
    return replace(parameters, components=components)


def alike_everywhere(parameters: MultiscaleParameters) -> MultiscaleParameters:
    zero, one = np.array(0.0), np.array(1.0)
    scaling = replace(parameters.scaling, power=zero, level=one, depth=zero)
    return replace(parameters, scaling=scaling)


def variants(images: list[xr.Dataset], grid: dfgp.Grid) -> Iterator[tuple[str, dfgp.Fit]]:
    """Memory and scaling are taken out of the default's parameters; the others are refitted."""
    model = dfgp.DFGP(grid=grid, progress=False)
    default = model.fit(images)
    parameters = default.parameters
    assert isinstance(parameters, MultiscaleParameters)
    yield "`car`", replace(model, model="car").fit(images)
    yield "The default", default
    yield "Without memory below the basis scale", model.fit(images, forgetful(parameters))
    with mock.patch.object(tuning, "GAP_KINDS", _SINGLE_PIXELS):
        on_single_pixels = model.fit(images)
    yield "Without fitting across gaps", on_single_pixels
    yield "Without local variance scaling", model.fit(images, alike_everywhere(parameters))
    with mock.patch.object(Fronts, "of", return_value=None):
        yield "Without fronts", model.fit(images)
    yield "Without screening", replace(model, screen=False).fit(images)


def crps_at(hidden: pd.DataFrame, fit: dfgp.Fit) -> float:
    """Of the first instrument's pixels, so against its own image and with its noise."""
    maps = fit.smooth(as_seen_by=fit.instruments[0].name).isel(instrument=0)
    places = hidden[["time", "lon", "lat"]].to_xarray().data_vars
    found = maps.sel(places, method="nearest")
    spread = np.hypot(found["sst_se"].values, found["noise_sd"].values)
    return float(gaussian_crps(found["sst"].values - hidden["sst"].to_numpy(), spread).mean())


def crps_by_variant(case: str) -> dict[str, float]:
    first, *others = images_of(case)
    # The cells are chosen before any pixel is hidden, so that every hidden pixel has one.
    grid = dfgp.choose_grid(dfgp.open_instruments([first, *others]))
    moved = moved_clouds(case, first["sst"])
    images = [first.assign(sst=first["sst"].where(~moved)), *others]
    hidden = first["sst"].where(moved).to_dataframe().dropna().reset_index()
    return {name: crps_at(hidden, fit) for name, fit in variants(images, grid)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    known = (*SEAS, "heaton", LONG_SERIES)
    parser.add_argument("--cases", nargs="+", choices=known, default=known)
    cases = parser.parse_args().cases
    print(f"{machine()}; CRPS in °C; `socal` has simulated instruments\n", flush=True)
    columns = [crps_by_variant(case) for case in tqdm(cases, unit="case")]
    print_head("Model", *(f"`{case}`" for case in cases), "Over the default's, geometric mean")
    for name in columns[0]:
        ratio = statistics.geometric_mean(each[name] / each["The default"] for each in columns)
        print_row(name, *(f"{each[name]:.3f}" for each in columns), f"{ratio:.3f}")


if __name__ == "__main__":
    main()
