"""From each day's arrays to a labelled result."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from dfgp._types import Array
from dfgp.api.inputs import Inputs
from dfgp.inference.expand import Expansion
from dfgp.inference.kalman import Gaussian
from dfgp.io.maps import with_instruments, with_screened

PARTS = ("sst_trend", "sst_basis", "sst_fine")


class DayResult(NamedTuple):
    field: Expansion
    noise_variance: Array  #: σ² by instrument
    biases: Gaussian
    converged: bool = True
    #: σ² at each target, from a method that lets it vary by place
    local_noise: Array | None = None
    screened: Array | None = None  #: the outliers by instrument, where they were looked for


def assemble_maps(
    inputs: Inputs, days: Sequence[DayResult], causal: bool, made_by: Mapping[str, Any]
) -> xr.Dataset:
    fields = {
        "sst": np.array([day.field.mean for day in days]),
        "sst_se": np.sqrt([day.field.variance for day in days]),
    }
    if days[0].field.parts is not None:
        terms = np.array([day.field.parts for day in days]).swapaxes(0, 1)
        fields |= dict(zip(PARTS, terms, strict=True))
    record = {
        **made_by,
        "mode": "filter" if causal else "smooth",
        "converged": str(all(day.converged for day in days)).lower(),
    }
    biases = days[-1].biases
    maps = with_instruments(
        inputs.dataset(fields, record),
        inputs.problem.instruments,
        np.sqrt([day.noise_variance for day in days]),
        biases.mean,
        np.sqrt(biases.covariance.diagonal()),
    )
    if days[-1].screened is None:
        return maps
    none = 0 * days[-1].screened
    return with_screened(maps, np.array([none if d.screened is None else d.screened for d in days]))
