"""Time and memory of `dfgp fuse` on simulated scenes: at the paper's size, and over a year."""

import argparse
import contextlib
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from unittest import mock

import numpy as np
import xarray as xr
from long_scene import files_of, write_days
from measure import machine, run_dfgp, run_python, unit_f
from stages import print_profile

PARTS = ("start", "car", "default", "profile", "superlu", "busy", "long", "paper")


class Bench:
    """Each of `PARTS` is a method."""

    def __init__(self, folder: Path, size: str) -> None:
        self.folder, self.size, self.output = folder, size, folder / "maps.nc"

    @cached_property
    def inputs(self) -> list[Path]:
        run_dfgp("simulate", "--size", self.size, "-o", self.folder)
        return [self.folder / "infrared.nc", self.folder / "microwave.nc"]

    def start(self) -> None:
        commands = {"import dfgp": ("-c", "import dfgp"), "dfgp --help": ("-m", "dfgp", "--help")}
        for label, command in commands.items():
            print(f"{label}: {min(run_python(*command).seconds for _ in range(3)):.2f} s")

    def car(self) -> None:
        self._week("car", "--model", "car")

    def default(self) -> None:
        self._week("default")

    def profile(self) -> None:
        print_profile(self.inputs, unit_f(self.inputs))

    def superlu(self) -> None:
        with mock.patch.dict(os.environ, DFGP_SOLVER="superlu"):
            self._week("car with SuperLU", "--model", "car")

    def paper(self) -> None:
        self._week("paper, the whole of stochastic EM", "--model", "paper")

    def busy(self) -> None:
        """On the small scene, where threads that wait for one another would cost the most."""
        run_dfgp("simulate", "-o", scene := self.folder / "busy")
        for model in ("car", "default"):
            fuse = "fuse", scene / "infrared.nc", scene / "microwave.nc", "-o", self.output
            alone = run_dfgp(*fuse, "--model", model).seconds
            with _every_core_busy():
                shared = run_dfgp(*fuse, "--model", model).seconds
            print(f"{model}, demo scene: {alone:.1f} s alone, {shared:.1f} s with every core busy")

    def long(self) -> None:
        for rows in (48, 150):
            write_days(scene := self.folder / f"long{rows}", rows, 365)
            for days in (8, 80, 365):
                inputs = files_of(scene, ("infrared", "microwave"), days)
                cost = run_dfgp("fuse", *inputs, "-o", self.output)
                truth = [xr.load_dataset(each)["sst"] for each in files_of(scene, ("truth",), days)]
                print(
                    f"default, {truth[0].size:,} cells, {days} days: {cost.seconds:.0f} s, "
                    f"{cost.gigabytes:.2f} GB; {self._accuracy(xr.concat(truth, 'time'))}",
                    flush=True,
                )

    def _week(self, label: str, *options: object) -> None:
        unit = unit_f(self.inputs)  # afresh, since a shared machine's speed wanders
        cost = run_dfgp("fuse", *self.inputs, "-o", self.output, *options)
        in_units = f"{cost.seconds / unit:.0f} F with F = {unit:.2f} s"
        print(f"{label}: {cost.seconds:.0f} s = {in_units}, {cost.gigabytes:.1f} GB")
        print(f"  {self._accuracy(xr.load_dataset(self.folder / 'truth.nc')['sst'])}", flush=True)

    def _accuracy(self, truth: xr.DataArray) -> str:
        maps = xr.load_dataset(self.output)
        error = maps["sst"] - truth.values
        covered = (abs(error) < 1.96 * maps["sst_se"]).sum() / error.count()
        return (
            f"RMSE {np.sqrt((error**2).mean()):.3f} °C, coverage {covered:.3f}, "
            f"bias {maps['bias'][1]:.3f} °C, converged {maps.attrs['converged']}"
        )


@contextlib.contextmanager
def _every_core_busy() -> Iterator[None]:
    command = [sys.executable, "-c", "while True: pass"]
    others = [subprocess.Popen(command) for _ in range(os.cpu_count() or 1)]
    try:
        yield
    finally:
        for each in others:
            each.kill()
            each.wait()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=PARTS, help="default: all")
    parser.add_argument("--size", choices=("demo", "paper"), default="paper", help="of the week")
    arguments = parser.parse_args()
    print(f"{machine()}; all the data are simulated", flush=True)
    with tempfile.TemporaryDirectory() as name:
        bench = Bench(Path(name), arguments.size)
        for part in arguments.only:
            getattr(bench, part)()


if __name__ == "__main__":
    main()
