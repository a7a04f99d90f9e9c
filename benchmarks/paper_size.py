"""Time `dfgp fuse` on the simulated scene of the paper's size, in seconds and in units of F."""

import argparse
import tempfile
from pathlib import Path

import numpy as np
import xarray as xr
from measure import Cost, machine, run_dfgp, unit_f

MODELS = ("default", "car", "paper")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", choices=("demo", "paper"), default="paper")
    parser.add_argument("--models", nargs="+", choices=MODELS, default=MODELS)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        run_dfgp("simulate", "--size", arguments.size, "-o", folder)
        inputs, output = [folder / "infrared.nc", folder / "microwave.nc"], folder / "maps.nc"
        unit = unit_f(inputs)
        print(f"{machine()}; simulated {arguments.size} scene; F = {unit:.2f} s")

        def fuse(*options: object) -> Cost:
            return run_dfgp("fuse", *inputs, "-o", output, *options)

        for model in (each for each in arguments.models if each != "paper"):
            report(model, fuse("--model", model), unit, folder)
        if "paper" in arguments.models:
            # Two short runs differ by whole iterations, which sets the fixed costs apart.
            short, long = (fuse("--model", "paper", "--max-iterations", n) for n in (1, 4))
            report("paper, stopped at 4 iterations", long, unit, folder)
            each = (long.seconds - short.seconds) / 3
            print(f"  each iteration: {each:.0f} s = {each / unit:.0f} F")


def report(label: str, cost: Cost, unit: float, folder: Path) -> None:
    maps = xr.load_dataset(folder / "maps.nc")
    error = maps["sst"] - xr.load_dataset(folder / "truth.nc")["sst"]
    covered = (abs(error) < 1.96 * maps["sst_se"]).sum() / error.count()
    print(f"{label}: {cost.seconds:.0f} s = {cost.seconds / unit:.0f} F, {cost.gigabytes:.1f} GB")
    print(f"  against the truth: RMSE {np.sqrt((error**2).mean()):.3f} °C, coverage {covered:.3f}")
    print(f"  noise {maps['noise_sd'].median('time').values.round(3)} °C")
    print(f"  bias {maps['bias'].values.round(3)} °C", flush=True)


if __name__ == "__main__":
    main()
