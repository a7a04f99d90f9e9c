"""Score `dfgp fuse` against what it has not seen at all: a third satellite, and a known field.

The cases are `satellites` and the simulated `shared-errors`, from DFGP_TEST_DATA. They are for
reporting: a choice that is made by these scores leaves them independent no longer.
"""

import argparse
import contextlib
import io
import tempfile
from collections.abc import Iterator
from pathlib import Path
from unittest import mock

import numpy as np
import xarray as xr
from measure import case_inputs, cases_folder, machine
from real_cases import print_head, print_row

from dfgp import cli
from dfgp._types import Array
from dfgp.engines.multiscale import starting
from dfgp.engines.multiscale.fronts import Fronts
from dfgp.validation.scores import gaussian_crps


def fuse(*arguments: object) -> None:
    """The command, in this process, so that an ingredient can be taken out."""
    with contextlib.redirect_stdout(io.StringIO()):
        if cli.main(["fuse", *map(str, arguments)]):
            raise SystemExit("dfgp fuse failed")


def variants() -> Iterator[tuple[str, list[str]]]:
    """Each is fitted afresh."""
    yield "The default", []
    yield "Without shared errors", ["--shared-error", "0"]
    with mock.patch.object(starting, "_with_hours", lambda components, _: components):
        yield "Without the passes' hours", []
    with mock.patch.object(Fronts, "of", return_value=None):
        yield "Without fronts", []
    yield "`car`", ["--model", "car"]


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
        fuse(*(each for each in files if each != third), *options, "-o", output)
        maps = xr.load_dataset(output)
        found.append(compared(maps, xr.load_dataset(third)["sst"], True, maps["n_obs"] > 0))
    return np.hstack(found)


def shared_errors(output: Path, options: list[str]) -> Array:
    """A cell counts as observed where the infrared instrument saw it."""
    inputs = case_inputs("shared-errors")
    fuse(*inputs, "--footprint", "microwave=55", *options, "-o", output)
    seen, truth = (
        xr.load_dataset(inputs[0].with_name(n))["sst"] for n in ("train.nc", "withheld.nc")
    )
    return compared(xr.load_dataset(output), truth, False, seen.notnull())


def entry(error: Array, sd: Array, seen: Array) -> str:
    inside = np.abs(error) < 1.96 * sd
    scores = np.sqrt(np.mean(error**2)), gaussian_crps(error, sd).mean()
    return " / ".join(
        f"{each:.3f}" for each in (*scores, *(inside[seen == n].mean() for n in (1, 0)))
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--ingredients", action="store_true", help="also take each out in turn")
    with_ingredients = parser.parse_args().ingredients
    print(f"{machine()}. Each entry is RMSE / CRPS / 95% coverage in observed cells / in gaps.\n")
    print_head("Model", "`satellites`", "`shared-errors` (simulated)")
    for name, options in variants():
        with tempfile.TemporaryDirectory() as folder:
            output = Path(folder) / "maps.nc"
            print_row(
                name, *(entry(*case(output, options)) for case in (satellites, shared_errors))
            )
        if not with_ingredients:
            break


if __name__ == "__main__":
    main()
