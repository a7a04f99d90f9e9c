"""This checkout beside a release: the largest difference in each model's maps, and the times.

Both run `dfgp fuse` in turn, on the simulated scene and on `florida` from DFGP_TEST_DATA. With
--stored, both then map with the parameters that the release fitted, which must change nothing.
"""

import argparse
import io
import os
import subprocess
import sys
import tarfile
import tempfile
import time
from pathlib import Path

import xarray as xr
from measure import case_inputs, machine
from real_cases import print_head, print_row

import dfgp
from dfgp.engines import MODELS, engine_named

ROOT = Path(__file__).resolve().parent.parent
LAST_RELEASE = "6bcb77b"


def unpack(commit: str, folder: Path) -> Path:
    """A commit's files, with its kernels compiled so that no timing includes that."""
    packed = subprocess.check_output(["git", "archive", commit, "dfgp", "scripts"], cwd=ROOT)
    with tarfile.open(fileobj=io.BytesIO(packed)) as archive:
        archive.extractall(folder, filter="data")
    seconds_for(folder, "scripts/compile_kernels.py")
    return folder


def seconds_for(checkout: Path, *arguments: object) -> float:
    start, own = time.perf_counter(), os.environ | {"PYTHONPATH": str(checkout)}
    command = [sys.executable, *map(str, arguments)]
    subprocess.run(command, cwd=checkout, env=own, check=True, stdout=subprocess.DEVNULL)
    return time.perf_counter() - start


def compare(release: Path, folder: Path, options: list[object], repeats: int) -> list[str]:
    outputs = {release: folder / "release.nc", ROOT: folder / "now.nc"}
    timings = [
        [seconds_for(each, "-m", "dfgp", "fuse", *options, "-o", outputs[each]) for each in outputs]
        for _ in range(repeats)
    ]
    before, after = map(min, zip(*timings, strict=True))
    old, new = map(xr.load_dataset, outputs.values())
    assert old["sst"].isnull().equals(new["sst"].isnull())
    apart = (f"{float(abs(new[name] - old[name]).max()):.1g}" for name in ("sst", "sst_se"))
    return [*apart, f"{before:.1f}", f"{after:.1f}", f"{after / before:.2f}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--commit", default=LAST_RELEASE)
    parser.add_argument("--models", nargs="+", choices=MODELS, default=list(MODELS))
    parser.add_argument("--cases", nargs="+", default=["scene", "florida"])
    parser.add_argument("--modes", nargs="+", default=["smooth", "filter"])
    parser.add_argument("--stored", action="store_true", help="use the release's parameters")
    parser.add_argument("--repeats", type=int, default=1, help="the best time is kept")
    arguments, further = parser.parse_known_args()  # which go to `dfgp fuse`
    print(f"{machine()}, beside {arguments.commit}; the scene is simulated\n", flush=True)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        release = unpack(arguments.commit, folder / "release")
        dfgp.simulate(progress=False).save(folder)
        scene = [folder / "infrared.nc", folder / "microwave.nc"]
        print_head("Case", "Model", "Mode", "sst", "sst_se", "Release, s", "Now, s", "Ratio")
        for case in arguments.cases:
            inputs = scene if case == "scene" else [each.resolve() for each in case_inputs(case)]
            for model in arguments.models:
                given = [*inputs, "--model", model]
                if arguments.stored and engine_named(model).keeps_parameters:
                    saving = "-o", folder / "release.nc", "--save-params", folder / "stored.nc"
                    seconds_for(release, "-m", "dfgp", "fuse", *given, *saving)
                    given += ["--params", folder / "stored.nc"]
                for mode in arguments.modes:
                    options = [*given, *["--filter"] * (mode == "filter")]
                    found = compare(release, folder, [*options, *further], arguments.repeats)
                    print_row(case, f"`{model}`", mode, *found)


if __name__ == "__main__":
    main()
