"""The built-in scene: its truth, and what two satellites and some buoys see of it."""

from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from dfgp._types import Array, PathName
from dfgp.data.grid import Grid, with_mask
from dfgp.data.instrument import Instrument
from dfgp.errors import InputError
from dfgp.io.collection.instruments import open_instruments
from dfgp.io.write.maps import grid_dataset
from dfgp.io.write.output import replacing, stamp, write_dataset
from dfgp.parallel.progress import Progress, track
from dfgp.scenes import buoys, nature

REGION = (120, 290, -30, 30)
DAYS = np.arange("2010-01-01", "2010-01-09", dtype="datetime64[D]")
#: Each size's cell in degrees, and how many times finer the sea is simulated.
SIZES = {"demo": (5 / 9, 2), "paper": (1 / 12, 1)}
BUOYS_FILE, BUOYS_PREAMBLE = "in-situ/buoys.csv", "# simulated: true\n# sensor: buoys\n"
_MICROWAVE_CELLS = 3  # along each side of a microwave pixel
_NOISE_SD = {"infrared": 0.2, "microwave": 0.4}
_SHARED_SD = {"infrared": 0.3, "microwave": 0.25}
_SHARED_SIZE = {"infrared": 4.0, "microwave": 8.0}  # degrees
_BIAS = {"infrared": 0.0, "microwave": 0.3}
_SWATH_KM = {"infrared": 2330, "microwave": 1445}
_CLEAR_SHARE = 0.347  # with the swath gaps, this gives the paper's count of infrared pixels
_DRY_SHARE = 0.945
_COASTAL_BLIND_ZONE = 0.7  # degrees


@dataclass(frozen=True, eq=False, repr=False)
class Scene:
    """Simulated observations, and the field that they came from.

    Attributes
    ----------
    infrared, microwave : xarray.Dataset
        What each instrument saw.
    truth : xarray.Dataset
        `sst`, with the true `noise_sd`, `shared_error_sd` and `bias` of each instrument.
    buoys : pandas.DataFrame
        The readings of 16 moorings and 24 drifters: time, lon, lat, sst, platform and
        platform_type. They are not among `instruments`.
    """

    infrared: xr.Dataset
    microwave: xr.Dataset
    truth: xr.Dataset
    buoys: pd.DataFrame = field(default_factory=pd.DataFrame)

    @property
    def instruments(self) -> list[Instrument]:
        """The infrared and the microwave instrument, ready for `DFGP.fit`."""
        return open_instruments([self.infrared, self.microwave])

    def save(self, folder: PathName) -> None:
        """Write infrared.nc, microwave.nc, truth.nc and in-situ/buoys.csv.

        Parameters
        ----------
        folder : str or path
            It is made if need be.
        """
        with ExitStack() as stack:
            for name in ("infrared", "microwave", "truth"):
                draft = stack.enter_context(replacing(Path(folder, f"{name}.nc")))
                write_dataset(getattr(self, name), draft)
            if len(
                self.buoys
            ):  # in a folder of their own, so that the scene's holds two instruments
                draft = stack.enter_context(replacing(Path(folder, BUOYS_FILE)))
                draft.write_text(
                    BUOYS_PREAMBLE + self.buoys.to_csv(index=False, lineterminator="\n")
                )

    def __repr__(self) -> str:
        counts = (int(seen["sst"].count()) for seen in (self.infrared, self.microwave))
        return "<Simulated scene: {:,} infrared and {:,} microwave observations>".format(*counts)


def simulate(
    size: str = "demo", seed: int = 0, progress: Progress = True, *, shared_errors: bool = False
) -> Scene:
    """Simulate eight January days in the tropical Pacific. Nothing is downloaded.

    Parameters
    ----------
    size : str
        "demo" has about 30,000 sea cells. "paper" has the paper's 1.3 million cells and 3.8 million
        observations.
    seed : int
        The same seed gives the same scene.
    progress : bool or callable
        Show progress bars, or call this function with (label, steps done, total).
    shared_errors : bool
        Add errors that the pixels of a pass share, as real instruments have. The sea, the clouds
        and the white noise stay the same.

    Returns
    -------
    Scene
        Labelled as simulated, as is everything made from it.

    Examples
    --------
    >>> [each.name for each in simulate().instruments]
    ['infrared', 'microwave']
    """
    if size not in SIZES:
        raise InputError(f"There is no scene of size {size!r}; choose {' or '.join(SIZES)}.")
    if seed < 0:
        raise InputError(f"The seed is {seed}; give a whole number of at least 0.")
    step, refinement = SIZES[size]
    cells, canvas = (Grid.from_region(REGION, step / n) for n in (1, refinement))
    pixels = _microwave_pixels(cells)
    sea_rng, sky_rng, noise_rng, air_rng, buoy_rng = np.random.default_rng(seed).spawn(5)
    shared_sd = {name: sd * shared_errors for name, sd in _SHARED_SD.items()}
    fields = nature.temperatures(canvas, len(DAYS), sea_rng)
    skies = nature.cloudiness(cells, sky_rng)
    overcast = nature.overcast(cells)

    def observe(name: str, grid: Grid, day: int, field: Array, cloud: Array, share: float) -> Array:
        """One day's image: under its swath, and where the cloud is among the thinnest `share`."""
        visible = nature.under_swath(grid, day, _SWATH_KM[name])
        visible &= cloud < np.quantile(cloud[grid.sea], share)
        noise = noise_rng.normal(_BIAS[name], _NOISE_SD[name], grid.shape)
        if shared_errors:
            air = nature.drifting_noise(grid, air_rng, _SHARED_SIZE[name], memory=0, roughness=4)
            noise += shared_sd[name] * next(air)
        return np.where(visible, field + noise, np.nan)[grid.sea]

    thermometers = buoys.Buoys(canvas, pixels, buoy_rng)
    truth, infrared, microwave, readings = [], [], [], []
    with track(progress, "Simulating the scene", len(DAYS)) as advance:
        for day, (fine, cloud) in enumerate(zip(fields, skies, strict=False)):
            field = _block_mean(canvas, fine, refinement)
            blurred, rain = (_block_mean(cells, each, _MICROWAVE_CELLS) for each in (field, cloud))
            truth.append(field[cells.sea])
            infrared.append(observe("infrared", cells, day, field, cloud + overcast, _CLEAR_SHARE))
            microwave.append(observe("microwave", pixels, day, blurred, rain, _DRY_SHARE))
            readings.append(thermometers.read(DAYS[day], fine))
            advance()

    def dataset(grid: Grid, values: list[Array], content: str, title: str) -> xr.Dataset:
        attrs = stamp(content, title, simulated=True) | {"scene_size": size, "seed": seed}
        return grid_dataset(grid, DAYS, {"sst": np.array(values)}, attrs)

    sea = ("lat", "lon"), cells.sea.astype("int8"), {"long_name": "cells to map"}
    sharp = dataset(cells, infrared, "observations", "Infrared SST").assign(sea=sea)
    coarse = dataset(pixels, microwave, "observations", "Microwave SST")
    known = dataset(cells, truth, "truth", "True SST of the built-in scene")
    known.coords["instrument"] = list(_BIAS)
    whole_sd = {name: np.hypot(_NOISE_SD[name], shared_sd[name]) for name in _BIAS}
    for name, errors in ("noise_sd", whole_sd), ("shared_error_sd", shared_sd), ("bias", _BIAS):
        known[name] = "instrument", list(errors.values()), {"units": "degree_C"}
    sharp.attrs["sensor"] = "infrared"
    coarse.attrs["sensor"] = "microwave"
    return Scene(sharp, coarse, known, buoys.as_table(readings))


def _microwave_pixels(cells: Grid) -> Grid:
    """Coarse pixels, of which only those well clear of land can be seen."""
    pixels = Grid.from_region(REGION, _MICROWAVE_CELLS * cells.cell_size[0])
    offshore = cells.sea & (
        nature.distance_to_land(cells, smallest_island=0.1) > _COASTAL_BLIND_ZONE
    )
    return with_mask(pixels, _block_mean(cells, ~offshore, _MICROWAVE_CELLS) == 0)


def _block_mean(grid: Grid, field: Array, side: int) -> Array:
    """Average over square blocks of cells, by area."""
    area = np.broadcast_to(np.cos(np.radians(grid.lat))[:, None], grid.shape)
    blocks = (grid.shape[0] // side, side, grid.shape[1] // side, side)
    return (field * area).reshape(blocks).sum((1, 3)) / area.reshape(blocks).sum((1, 3))
