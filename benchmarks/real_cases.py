"""Score `dfgp fuse` on the withheld pixels of the real cases in DFGP_TEST_DATA."""

import argparse
import tempfile
from pathlib import Path

import numpy as np
import xarray as xr
from measure import case_inputs, cases_folder, machine, run_dfgp

from dfgp.validation.scores import gaussian_crps

CASES = ("florida", "alboran", "socal", "heaton")
NOISE_FREE = ("socal",)  # its withheld values are the field itself, not observations


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--model", default="default")
    model = parser.parse_args().model
    print(f"{machine()}; model {model}\n")
    print("| Case | RMSE, °C | CRPS, °C | 95% coverage | Seconds |\n|---|---|---|---|---|")
    for case in CASES:
        with tempfile.TemporaryDirectory() as folder:
            output = Path(folder) / "maps.nc"
            cost = run_dfgp("fuse", *case_inputs(case), "--model", model, "-o", output)
            maps = xr.load_dataset(output)
        error = maps["sst"] - xr.load_dataset(cases_folder() / case / "withheld.nc")["sst"]
        noise = 0 if case in NOISE_FREE else maps["noise_sd"][0]
        spread = np.sqrt(maps["sst_se"] ** 2 + noise**2)
        covered = (abs(error) < 1.96 * spread).sum() / error.count()
        print(
            f"| `{case}` | {np.sqrt((error**2).mean()):.3f} | {xr.apply_ufunc(gaussian_crps, error, spread).mean():.3f} | {covered:.3f} | {cost.seconds:.0f} |"
        )


if __name__ == "__main__":
    main()
