"""An instrument's observations as one flat table."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from dfgp._summary import card
from dfgp._types import Array
from dfgp.data.grid import Grid, bin_means
from dfgp.data.quantity import SST, Quantity, only_one
from dfgp.data.region import Region
from dfgp.data.report import Report, losses
from dfgp.data.sphere import KM_PER_DEGREE
from dfgp.errors import InputError, with_python_advice

if TYPE_CHECKING:
    import xarray as xr


UNKNOWN: Any = None


def fill_unknown_times(record: Any, count: int) -> None:
    for name, blank in (("hour", np.float32(np.nan)), ("daylight", np.int8(0))):
        if getattr(record, name) is UNKNOWN:
            object.__setattr__(record, name, np.full(count, blank))


@dataclass(frozen=True, eq=False)
class Observations:
    """Equally long arrays, with one entry for each observation."""

    day: Array  #: datetime64[D], UTC
    lon: Array  #: the footprint's centre, in degrees
    lat: Array
    sst: Array  #: the fitted value of any quantity: °C, or for chlorophyll its log10
    weight: Array  #: the known factor v in the noise variance σ²·v
    width: Array  #: the footprint's size in degrees; zero for a point
    height: Array
    hour: Array = UNKNOWN  #: of the UTC day; NaN where it is not known
    daylight: Array = UNKNOWN  #: 1 by day, -1 by night, and 0 where it is not known
    platform: Array = UNKNOWN  #: the name of the buoy, float or ship; None for pixels
    kind: Array = UNKNOWN  #: the platform's, by its place in `platforms.KINDS`

    def __post_init__(self) -> None:
        fill_unknown_times(self, len(self.sst))

    @classmethod
    def concatenate(cls, parts: Sequence["Observations"]) -> "Observations":
        if any(part.platform is not None for part in parts):
            parts = [part.with_platforms() for part in parts]
        names = parts[0].columns
        return cls(
            **{name: np.concatenate([part.columns[name] for part in parts]) for name in names}
        )

    @property
    def columns(self) -> dict[str, Array]:
        """The arrays that it has, by name."""
        return {name: column for name, column in vars(self).items() if column is not None}

    def with_platforms(self) -> "Observations":
        """With empty names, if it has none."""
        if self.platform is not None:
            return self
        return replace(self, platform=np.full(len(self), ""), kind=np.zeros(len(self), np.int8))

    def __getitem__(self, rows: Array) -> "Observations":
        return Observations(**{name: column[rows] for name, column in self.columns.items()})

    def __len__(self) -> int:
        return len(self.sst)


@dataclass(frozen=True, eq=False, repr=False)
class Instrument:
    """Observations that share a bias and a daily noise level. `open_instrument` makes one.

    Attributes
    ----------
    name : str
        How results and settings refer to it.
    observations : Observations
        The arrays `day`, `lon`, `lat`, `sst` and `weight`, and the footprints' `width` and
        `height`. In-situ data also have `platform`, the name of each reading's buoy or ship.
        `sst` holds any quantity, as it is fitted: for chlorophyll, that is its log10.
    first_day, last_day : numpy.datetime64
        The span of the input, empty days included.
    pixels : Grid or None
        Its own grid, if it has one.
    region : tuple or None
        The region that was asked for.
    sources : tuple of str
        The names of the files that were read.
    simulated : bool
        Whether its input said so.
    spacing : float or None
        Between a swath's pixels, in degrees.
    report : Report or None
        What reading found, and what it dropped.
    stated_error : float or None
        Where the weights come from the producer's error field, the error that a weight of one
        stands for.
    ice : Observations or None
        Where its files give an ice fraction, the pixels with ice. `sst` holds that fraction.
    mask : str
        How the cells' water is to be found, as `open_instrument` was told.
    credit : str
        Whom to thank for the data. Maps carry it as their attribute `acknowledgment`.
    quantity : Quantity
        What it measures: its `name`, `units` and `transform`.
    """

    name: str
    observations: Observations
    first_day: np.datetime64
    last_day: np.datetime64
    pixels: Grid | None = None
    region: Region | None = None
    sources: tuple[str, ...] = ()
    simulated: bool = False
    spacing: float | None = None
    report: Report | None = None
    stated_error: float | None = None
    ice: Observations | None = None
    mask: str = "auto"
    credit: str = ""
    quantity: Quantity = SST

    def __len__(self) -> int:
        return len(self.observations)

    def to_xarray(self, grid: Grid | None = None) -> "xr.DataArray":
        """Gather each day's observations into an image.

        Parameters
        ----------
        grid : Grid, optional
            The default is the instrument's own pixels. Points need one.

        Returns
        -------
        xarray.DataArray
            The mean observation in each cell, in its own units, on (time, lat, lon).
        """
        import xarray as xr  # workers do without it

        grid = grid or self.pixels
        if grid is None:
            raise InputError(
                f"{self.name} has points and no pixels; give a grid to gather them in."
            )
        days = all_days([self])
        by_day = (on_day(self, day) for day in days)
        quantity = self.quantity
        images = [bin_means(grid, s.lon, s.lat, quantity.from_fitted(s.sst)) for s in by_day]
        coords = {"time": days.astype("datetime64[ns]"), "lat": grid.lat, "lon": grid.lon}
        attrs = {"units": quantity.units, "sensor": self.name, **quantity.attrs}
        attrs["simulated"] = str(self.simulated).lower()
        return xr.DataArray(np.array(images), coords, list(coords), quantity.name, attrs)

    def _repr_html_(self) -> str:
        seen = self.observations
        days = len(all_days([self]))
        empty = days - len(np.unique(seen.day))
        facts = {
            "Days": f"{days}, from {self.first_day} to {self.last_day}; {empty} with no data",
            "Observations": f"{len(seen):,}, or {len(seen) // days:,} a day",
        }
        if len(seen):
            side_km = KM_PER_DEGREE * np.median(seen.height)
            quantity = self.quantity
            low, high = quantity.from_fitted(np.array([seen.sst.min(), seen.sst.max()]))
            facts |= {
                "Region": str(Region.around(seen.lon, seen.lat)),
                "Footprint": f"{side_km:.3g} km from south to north" if side_km else "a point",
                quantity.noun.capitalize(): f"{low:.3g} to {quantity.value(high, '.3g')}",
            }
        if self.sources:
            facts["Files"] = ", ".join(self.sources[:3]) + ", …" * (len(self.sources) > 3)
        if self.report:
            facts |= {"Format": self.report.format, **losses(self.report)}
            if self.report.notes:
                facts["Notes"] = with_python_advice(" ".join(self.report.notes))
        if self.credit:
            facts["Credit"] = self.credit
        return card(f"Instrument: {self.name}", facts, simulated=self.simulated)

    def __repr__(self) -> str:
        kind = "points" if self.pixels is None else f"{self.pixels.cell_size[1]:.3g}° pixels"
        label = ", simulated" if self.simulated else ""
        span = f"{self.first_day} to {self.last_day}"
        return f"<Instrument {self.name!r}: {len(self):,} observations, {kind}, {span}{label}>"


def keep(instrument: Instrument, rows: Array) -> Instrument:
    """The same instrument, on the same days and pixels, with only these observations."""
    return replace(instrument, observations=instrument.observations[rows])


def on_day(instrument: Instrument, date: np.datetime64) -> Observations:
    return instrument.observations[instrument.observations.day == date]


def takes_images(instrument: Instrument) -> bool:
    """Whether it gives grids or swaths, as opposed to points."""
    return instrument.pixels is not None or bool(instrument.spacing)


def quantity_of(instruments: Sequence[Instrument]) -> Quantity:
    """The one that they all measure. If it has no priors, the fullest instrument gives them."""
    quantity = only_one((each.name, each.quantity) for each in instruments)
    return quantity.with_priors_from(max(instruments, key=len).observations.sst)


def already_opened(instruments: object) -> list[Instrument]:
    """One instrument or several, for the functions that open no files."""
    given: list[Any] = list(instruments) if isinstance(instruments, Iterable) else [instruments]
    if not given or not all(isinstance(each, Instrument) for each in given):
        raise InputError("This needs opened instruments; give it what `open_instruments` returns.")
    return given


def all_days(instruments: Sequence[Instrument]) -> Array:
    """Every day from the first to the last."""
    first = min(instrument.first_day for instrument in instruments)
    last = max(instrument.last_day for instrument in instruments)
    return np.arange(first, last + np.timedelta64(1, "D"))
