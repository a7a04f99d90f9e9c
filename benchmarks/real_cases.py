"""Time `dfgp fuse` on the real cases in DFGP_TEST_DATA, and score it on their withheld pixels.

With --gpboost, GPBoost then does the same job. It needs `pip install gpboost`.
"""

import argparse
import importlib.metadata
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np
import xarray as xr
from measure import case_inputs, cases_folder, machine, run_dfgp

import dfgp
from dfgp.data.quantity import Quantity
from dfgp.validation.scores import gaussian_crps

SEAS = ("florida", "alboran", "socal", "hatteras")
CASES = (*SEAS, "heaton", "chlorophyll")
NOISE_FREE = ("socal",)  # its withheld values are the field itself, not observations


class Scores(NamedTuple):
    rmse: float
    crps: float
    coverage: float


def score(maps: xr.Dataset, hidden: xr.DataArray, noisy: bool = True) -> Scores:
    """On the values of `hidden`, which if `noisy` are observations by the first instrument.

    Chlorophyll is scored in log10.
    """
    quantity = Quantity.of(maps.attrs)
    error = quantity.to_fitted(maps[quantity.name]) - quantity.to_fitted(hidden)
    spread = np.sqrt(maps[quantity.se_name] ** 2 + noisy * maps["noise_sd"].isel(instrument=0) ** 2)
    scored = error.notnull()
    if (missed := int(hidden.count() - scored.sum())) > 0:
        raise SystemExit(f"The maps have no value at {missed} of the hidden pixels.")
    return Scores(
        float(np.sqrt((error**2).mean())),
        float(xr.apply_ufunc(gaussian_crps, error, spread, join="inner").mean()),
        float((abs(error) < 1.96 * spread).sum() / scored.sum()),
    )


def print_row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def print_head(*titles: str) -> None:
    print_row(*titles)
    print_row(*["---"] * len(titles))


def run_gpboost(case: str, output: Path, limit: float | None) -> float | None:
    """Its seconds, or None if it was stopped at the limit."""
    command = [sys.executable, Path(__file__).with_name("peers.py"), *case_inputs(case)]
    start = time.perf_counter()
    try:
        subprocess.run(
            [*map(str, command), "-o", str(output)], stdout=sys.stderr, check=True, timeout=limit
        )
    except subprocess.TimeoutExpired:
        return None
    return time.perf_counter() - start


def compare(case: str, folder: Path, options: argparse.Namespace) -> float | None:
    """Print the case's rows, and give the ratio of dfgp's CRPS to GPBoost's if that is known."""

    def scores_of(output: Path) -> Scores:
        maps = xr.load_dataset(output)
        withheld = xr.load_dataset(cases_folder() / case / "withheld.nc")
        return score(maps, withheld[Quantity.of(maps.attrs).name], case not in NOISE_FREE)

    model = ("--model", options.model) if options.model != "default" else ()
    # The withheld pixels are of passes that the fit has seen, so they share those passes' errors.
    view = (
        ()
        if case in NOISE_FREE
        else ("--as-seen-by", dfgp.open_instruments(case_inputs(case))[0].name)
    )
    seconds = run_dfgp("fuse", *case_inputs(case), *model, *view, "-o", folder / "own.nc").seconds
    own, blanks = scores_of(folder / "own.nc"), ["", ""] * options.gpboost
    figures = (f"{each:.{3 + (each < 0.07)}f}" for each in own)
    print_row(f"`{case}`", "dfgp", *figures, f"{seconds:.1f}", *blanks)
    if not options.gpboost or case == "chlorophyll":  # peers.py reads only SST
        return None
    limit = options.time_limit
    if (taken := run_gpboost(case, folder / "peer.nc", limit)) is None:
        print_row("", "GPBoost", "", "", "", f"over {limit:g}", "", f"over {limit / seconds:.1f}")
        return None
    peer = scores_of(folder / "peer.nc")
    ratio, shown = own.crps / peer.crps, (f"{each:.3f}" for each in peer)
    print_row("", "GPBoost", *shown, f"{taken:.1f}", f"{ratio:.3f}", f"{taken / seconds:.1f}")
    return ratio


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--model", default="default")
    parser.add_argument("--cases", nargs="+", choices=CASES, default=CASES)
    parser.add_argument("--gpboost", action="store_true", help="time and score GPBoost too")
    parser.add_argument(
        "--time-limit", type=float, metavar="SECONDS", help="stop GPBoost then, in each case"
    )
    options = parser.parse_args()
    try:
        peer = f"; GPBoost {importlib.metadata.version('gpboost')}" if options.gpboost else ""
    except importlib.metadata.PackageNotFoundError:
        parser.error("GPBoost is not installed; run `pip install gpboost`")
    print(f"{machine()}; model {options.model}{peer}\n")
    compared = ["dfgp's CRPS over GPBoost's", "dfgp's speed-up"] * options.gpboost
    print_head("Case", "Method", "RMSE", "CRPS", "95% coverage", "Seconds", *compared)
    ratios = {}
    for case in options.cases:
        with tempfile.TemporaryDirectory() as folder:
            ratio = compare(case, Path(folder), options)
        if ratio is not None and case in SEAS:
            ratios[case] = ratio
    if ratios:
        mean = statistics.geometric_mean(ratios.values())
        print(f"\nGeometric mean of the CRPS ratio over {', '.join(ratios)}: {mean:.3f}")


if __name__ == "__main__":
    main()
