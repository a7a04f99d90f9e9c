"""Score `dfgp fuse` against what it has not seen at all: a third satellite, and a known field.

The cases are `satellites` and the simulated `shared-errors`, from DFGP_TEST_DATA.
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np
import xarray as xr
from measure import case_inputs, cases_folder, machine, run_dfgp
from real_cases import print_head, print_row

from dfgp._types import Array
from dfgp.validation.scores import gaussian_crps


def compared(maps: xr.Dataset, truth: xr.DataArray, noisy: bool, observed: xr.DataArray) -> Array:
    """Rows of the errors, their stated standard deviations, and whether the cell had data."""
    truth = truth.assign_coords(time=truth["time"].dt.floor("D"))
    truth = truth.isel(time=np.isin(truth["time"], maps["time"]))
    spread = (maps["sst_se"] ** 2 + noisy * maps["noise_sd"].mean("instrument") ** 2) ** 0.5
    sst, sd, seen = (
        each.sel(time=truth["time"]).values for each in (maps["sst"], spread, observed)
    )
    error = sst - truth.values
    return np.array([error, sd, seen])[:, np.isfinite(error)]


def satellites(output: Path, options: list[str]) -> Array:
    """Fuse two and score the third's pixels against their day's map, three ways."""
    files, found = sorted((cases_folder() / "satellites").glob("*.nc")), []
    for third in files:
        run_dfgp("fuse", *(each for each in files if each != third), *options, "-o", output)
        maps = xr.load_dataset(output)
        found.append(compared(maps, xr.load_dataset(third)["sst"], True, maps["n_obs"] > 0))
    return np.hstack(found)


def shared_errors(output: Path, options: list[str]) -> Array:
    """A cell counts as observed where the infrared instrument saw it."""
    inputs = case_inputs("shared-errors")
    run_dfgp("fuse", *inputs, "--footprint", "microwave=55", *options, "-o", output)
    seen, truth = (
        xr.load_dataset(inputs[0].with_name(n))["sst"] for n in ("train.nc", "withheld.nc")
    )
    return compared(xr.load_dataset(output), truth, False, seen.notnull())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, epilog="Options go to `dfgp fuse`.")
    options = parser.parse_known_args()[1]
    print(f"{machine()}\n")
    print_head("Case", "RMSE, °C", "CRPS, °C", "95% coverage: observed cells", "In gaps")
    for name, case in (
        ("`satellites`", satellites),
        ("`shared-errors` (simulated)", shared_errors),
    ):
        with tempfile.TemporaryDirectory() as folder:
            error, sd, seen = case(Path(folder) / "maps.nc", options)
        inside = np.abs(error) < 1.96 * sd
        scores = np.sqrt(np.mean(error**2)), gaussian_crps(error, sd).mean()
        print_row(
            name,
            *(f"{each:.3f}" for each in (*scores, *(inside[seen == n].mean() for n in (1, 0)))),
        )


if __name__ == "__main__":
    main()
