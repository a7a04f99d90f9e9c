"""How often the intervals of `dfgp.derive` hold: weekly means, and regions beside `Fit.mean`.

The cases are from DFGP_TEST_DATA. All but `moorings` are simulated, and have a known field.
"""

import numpy as np
import pandas as pd
import xarray as xr
from measure import case_inputs, cases_folder, machine
from moorings import matchups
from real_cases import print_head, print_row

import dfgp

_LEAST_DAYS = 5  # of a mooring's week
_SIDES = (0.04, 0.15, 0.5)  # of a box, over the map's


def against_moorings(maps: xr.Dataset) -> tuple[int, float, float]:
    """How many weekly means there are, and the shares in our intervals and in naive ones."""
    rows = matchups(maps, sorted((cases_folder() / "moorings").glob("half_*.csv")))
    weeks = rows.groupby(
        ["platform", pd.Grouper(key="time", freq="W-MON", closed="left", label="left")]
    )
    table = (
        weeks[["lon", "lat", "observed", "sd"]].mean()[weeks.size() >= _LEAST_DAYS].reset_index()
    )
    places = table[["time", "lon", "lat"]].to_xarray().data_vars
    means = dfgp.derive(maps, mean="week").sel(places, method="nearest")
    error = abs(means["sst"].values - table["observed"])
    sd = np.hypot(means["sst_se"].values, means["point_sd"].values)
    return len(table), (error < 1.96 * sd).mean(), (error < 1.96 * table["sd"] / 7**0.5).mean()


def against_truth(maps: xr.Dataset, case: str) -> tuple[int, float, float]:
    """The same for the first seven days."""
    week = maps.isel(time=slice(7))
    means = dfgp.derive(week, mean="all").isel(time=0)
    truth = xr.load_dataset(cases_folder() / case / "withheld.nc")["sst"][:7]
    error = abs(means["sst"].values - truth.mean("time", skipna=False).values)
    is_known = np.isfinite(error)
    widths = means["sst_se"], (week["sst_se"] ** 2).sum("time") ** 0.5 / 7
    held, if_unrelated = ((error < 1.96 * each.values)[is_known].mean() for each in widths)
    return int(is_known.sum()), held, if_unrelated


def regional_ratios(fit: dfgp.Fit, maps: xr.Dataset) -> str:
    """Of the daily errors of boxes in the middle, to the exact ones."""
    edges = np.reshape(fit.grid.region, (2, 2))
    middle = edges.mean(axis=1, keepdims=True)
    boxes = {str(side): (middle + side * (edges - middle)).ravel() for side in _SIDES}
    errors = dfgp.derive(maps, regions=boxes)["sst_se"]
    ratios = (errors.sel(region=name) / fit.mean(box)["sst_se"] for name, box in boxes.items())
    return " / ".join(f"{each.mean():.2f}" for each in ratios)


def main() -> None:
    print(f"{machine()}\n")
    print_head("Case", "Weekly means", "Held", "If days were unrelated", "Regional errors")
    for case in ("moorings", "scene", "shared-errors"):
        footprints = {"microwave": 55} if case == "shared-errors" else None
        fit = dfgp.DFGP(progress=False).fit(
            dfgp.open_instruments(case_inputs(case), footprint_km=footprints)
        )
        maps = fit.smooth()
        count, *held = against_moorings(maps) if case == "moorings" else against_truth(maps, case)
        shares = (f"{each:.3f}" for each in held)
        print_row(f"`{case}`", f"{count:,}", *shares, regional_ratios(fit, maps))


if __name__ == "__main__":
    main()
