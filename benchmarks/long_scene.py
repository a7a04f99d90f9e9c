"""A simulated regional sea over any number of days, written as a file a day for two instruments."""

from pathlib import Path

import numpy as np

import dfgp
from dfgp.io.write.maps import grid_dataset
from dfgp.io.write.output import stamp
from dfgp.scenes import nature

REGION = (220, 250, -8, 12)  # open water across the cold tongue


def write_days(folder: Path, rows: int, days: int) -> None:
    """The built-in scene's sea and clouds, with a yearly cycle. `rows` is a multiple of 6."""
    cells, pixels = (dfgp.Grid.from_region(REGION, 20 / rows * side) for side in (1, 3))
    cells, pixels = (dfgp.Grid(g.lon, g.lat, np.ones(g.shape)) for g in (cells, pixels))
    sea_rng, sky_rng, rng = np.random.default_rng(0).spawn(3)
    weather = zip(
        nature.temperatures(cells, days, sea_rng), nature.cloudiness(cells, sky_rng), strict=False
    )
    folder.mkdir()
    for day, (field, cloud) in enumerate(weather):
        field = field + 1.5 * np.sin(2 * np.pi * day / 365)
        clear = nature.under_swath(cells, day, 2330) & (cloud < np.quantile(cloud, 0.35))
        blurred = field.reshape(rows // 3, 3, -1, 3).mean(axis=(1, 3))
        views = {
            "infrared": (cells, rng.normal(field, 0.2), clear),
            "microwave": (
                pixels,
                rng.normal(blurred + 0.3, 0.4),
                nature.under_swath(pixels, day, 1445),
            ),
            "truth": (cells, field, np.array(True)),
        }
        date = np.array(["2010-01-01"], "M8[D]") + day
        for name, (grid, values, seen) in views.items():
            attrs = stamp("truth" if name == "truth" else "observations", name, simulated=True)
            image = {"sst": np.where(seen, values, np.nan).reshape(1, -1)}
            dataset = grid_dataset(grid, date, image, attrs | {"sensor": name})
            dataset.to_netcdf(folder / f"{name}_{day:03}.nc")


def files_of(folder: Path, names: tuple[str, ...], days: int) -> list[Path]:
    return [folder / f"{name}_{day:03}.nc" for name in names for day in range(days)]
