"""Score the default model against real moorings: with the infrared alone, and with half of them.

The case is `moorings`, from DFGP_TEST_DATA. Only daily means of four readings or more are scored.
"""

import argparse
from pathlib import Path

import pandas as pd
import xarray as xr
from measure import cases_folder, machine
from real_cases import print_head, print_row

import dfgp
from dfgp.validation.matchups import scores_of

_LEAST_READINGS = 4


def matchups(maps: xr.Dataset, points: list[Path]) -> pd.DataFrame:
    return dfgp.validate(maps, points).matchups.query(f"readings >= {_LEAST_READINGS}")


def print_scores(label: str, rows: pd.DataFrame) -> None:
    every, seen, gaps = (
        scores_of(each) for each in (rows, rows[rows["seen"]], rows[~rows["seen"]])
    )
    numbers = every["rmse"], every["crps"], seen["coverage95"], gaps["coverage95"]
    print_row(label, every["n"], *(f"{each:.3f}" for each in numbers), f"{gaps['bias']:+.2f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--model", default="default")
    model = dfgp.DFGP(model=parser.parse_args().model, progress=False)
    names = "train.nc", "half_a.csv", "half_b.csv", "piers.csv"
    infrared, one, other, piers = (cases_folder() / "moorings" / name for name in names)
    print(f"{machine()}\n")
    coverage = "Coverage where seen", "In gaps"
    print_head("Fused", "Daily means", "RMSE, °C", "CRPS, °C", *coverage, "Bias in gaps, °C")
    print_scores("Infrared alone", matchups(model.fit(infrared).smooth(), [one, other]))
    for label, more in ("With half the moorings", []), ("And the piers", [piers]):
        rows = [
            matchups(model.fit([infrared, fused, *more]).smooth(), [scored])
            for fused, scored in ((one, other), (other, one))
        ]
        print_scores(label, pd.concat(rows))
    first, second = (model.fit(each).smooth() for each in ([infrared, one], [one, infrared]))
    apart = float(abs(first["sst"] - second["sst"]).max())
    print(f"\nWith the files in the other order, the maps differ by at most {apart:.1g} °C.")


if __name__ == "__main__":
    main()
