"""Map a case with GPBoost, a general Gaussian-process library, for real_cases.py to score.

It imports nothing from dfgp, so that its time is its own.
"""

import argparse
import os
from pathlib import Path

import gpboost
import numpy as np
import pandas as pd
import xarray as xr

KM_PER_DEGREE = 111.195
NEIGHBOURS_TO_FIT, NEIGHBOURS_TO_PREDICT = 20, 200


def gpboost_maps(images: list[xr.Dataset]) -> xr.Dataset:
    """`sst`, `sst_se` and `noise_sd` on the first image's sea cells and days.

    The other images' pixels enter as points, each image with an offset of its own.
    """
    first = images[0]
    seen = pd.concat(_table(each["sst"]).assign(image=n) for n, each in enumerate(images))
    blank = xr.zeros_like(first["sst"], float).where(first["sea"] > 0)
    wanted = _table(blank).assign(image=0)
    days, middle = np.unique(seen["time"]), seen[["lon", "lat"]].mean()

    def arrange(table: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
        """The coordinates, and the covariates of the mean."""
        east, north = (table[["lon", "lat"]] - middle).to_numpy(float).T * KM_PER_DEGREE
        place = np.column_stack([east * np.cos(np.radians(middle["lat"])), north])
        offsets = table["image"].to_numpy()[:, None] == np.arange(1, len(images))
        if len(days) == 1:
            return place, np.column_stack([np.ones(len(table)), place, offsets])
        time = table["time"].to_numpy()
        means = 1.0 * (time[:, None] == days)
        means[~means.any(axis=1)] = 1 / len(days)  # a day without data takes the others' average
        elapsed = (time - days[0]) / np.timedelta64(1, "D")
        return np.column_stack([elapsed, place]), np.column_stack([means, offsets])

    coordinates, covariates = arrange(seen)
    model = gpboost.GPModel(
        gp_coords=coordinates,
        cov_function="matern" if len(days) == 1 else "matern_space_time",
        cov_fct_shape=0.5,
        gp_approx="vecchia",
        num_neighbors=NEIGHBOURS_TO_FIT,
        num_parallel_threads=os.cpu_count(),
    )
    model.fit(y=seen["sst"].to_numpy(float), X=covariates)
    model.set_prediction_data(num_neighbors_pred=NEIGHBOURS_TO_PREDICT)
    coordinates, covariates = arrange(wanted)
    found = model.predict(
        gp_coords_pred=coordinates, X_pred=covariates, predict_var=True, predict_response=False
    )

    def on_map(values: np.ndarray) -> xr.DataArray:
        filled = blank.copy()
        filled.values[blank.notnull().values] = values
        return filled

    nugget = np.ravel(model.get_cov_pars())[:1]
    return xr.Dataset(
        {
            "sst": on_map(found["mu"]),
            "sst_se": on_map(np.sqrt(found["var"])),
            "noise_sd": ("instrument", np.sqrt(nugget)),
        }
    )


def _table(image: xr.DataArray) -> pd.DataFrame:
    return image.to_dataframe("sst").dropna().reset_index()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("inputs", nargs="+", type=Path)
    parser.add_argument("-o", "--output", required=True, type=Path)
    arguments = parser.parse_args()
    gpboost_maps([xr.load_dataset(each) for each in arguments.inputs]).to_netcdf(arguments.output)


if __name__ == "__main__":
    main()
