"""Time `dfgp fuse` on the simulated scene of the paper's size, in seconds and in units of F."""

import argparse
import tempfile
from pathlib import Path

import numpy as np
import xarray as xr
from measure import machine, run_dfgp, unit_f


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", choices=("demo", "paper"), default="paper")
    size = parser.parse_args().size
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        run_dfgp("simulate", "--size", size, "-o", folder)
        inputs, output = [folder / "infrared.nc", folder / "microwave.nc"], folder / "maps.nc"
        cost = run_dfgp("fuse", *inputs, "--model", "car", "-o", output)
        unit = unit_f(inputs)
        maps = xr.load_dataset(output)
        error = maps["sst"] - xr.load_dataset(folder / "truth.nc")["sst"]
    covered = (abs(error) < 1.96 * maps["sst_se"]).sum() / error.count()
    print(f"{machine()}; simulated {size} scene; F = {unit:.2f} s")
    print(f"car: {cost.seconds:.0f} s = {cost.seconds / unit:.0f} F, {cost.gigabytes:.1f} GB")
    print(f"  against the truth: RMSE {np.sqrt((error**2).mean()):.3f} °C, coverage {covered:.3f}")
    print(f"  noise {maps['noise_sd'].median('time').values.round(3)} °C")
    print(f"  bias {maps['bias'].values.round(3)} °C")


if __name__ == "__main__":
    main()
