"""Everything that a model needs, besides the data, to make maps."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Self

import numpy as np

from dfgp._types import Array, PathName
from dfgp.data.region import Region
from dfgp.model.basis import Basis
from dfgp.model.dynamics import Dynamics
from dfgp.model.trend import Trend

if TYPE_CHECKING:
    import xarray as xr


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Parameters(ABC):
    """A fitted model's parameters. Read them with `to_xarray`, and keep them with `save`."""

    model: str
    days: Array
    instruments: tuple[str, ...]
    region: Region
    cell_size: tuple[float, float]
    noise_variance: Array  #: σ², (day, instrument)
    bias: Array  #: by instrument; the first is zero
    bias_variance: Array  #: zero holds a bias fixed
    basis: Basis
    simulated: bool = False  #: whether they were estimated from simulated data

    @abstractmethod
    def on_days(self, days: Array) -> Self:
        """The parameters for other days."""

    def to_xarray(self) -> "xr.Dataset":
        """The parameters as a labelled dataset, which is also the saved form."""
        from dfgp.model import storage  # workers do without xarray

        return storage.to_dataset(self)

    def save(self, path: PathName) -> None:
        """Write a NetCDF file for `load_parameters` and `dfgp fuse --params`."""
        from dfgp.io.output import save

        save(self.to_xarray(), path)

    def __repr__(self) -> str:
        return (
            f"<Parameters of the {self.model} model: {', '.join(self.instruments)}; "
            f"{self.days[0]} to {self.days[-1]}; {len(self.basis)} basis functions>"
        )


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class KalmanParameters(Parameters):
    """Of the paper's model and its kin. The biases are in the state, and these are their priors."""

    fine_scale: str
    fine_variance: Array  #: τ², by day
    fine_dependence: Array  #: γ, by day
    trend: Trend
    dynamics: Dynamics

    def on_days(self, days: Array) -> Self:
        """A new day takes the median variances and the nearest trend."""
        nearest = (days - self.days[0]).astype(int).clip(0, len(self.days) - 1)
        new = self.days[nearest] != days

        def daily(values: Array) -> Array:
            chosen = values[nearest]
            chosen[new] = np.median(values, axis=0)
            return chosen

        return replace(
            self,
            days=days,
            noise_variance=daily(self.noise_variance),
            fine_variance=daily(self.fine_variance),
            fine_dependence=daily(self.fine_dependence),
            trend=replace(self.trend, mean=self.trend.mean[nearest]),
        )
