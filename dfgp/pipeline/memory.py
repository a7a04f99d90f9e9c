"""Estimating a job's memory before it is spent, and finding a job that would fit."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import psutil

from dfgp.data.cells import borrow_masks, crop, finest, lay_cells, with_some_sea
from dfgp.data.grid import Grid
from dfgp.data.instrument import Instrument, Observations, all_days
from dfgp.data.region import Region
from dfgp.engines import engine_named
from dfgp.engines.base import DayCost
from dfgp.errors import InputError
from dfgp.io.read import Judge

# All the costs err low, so that no job that could run is refused.
_LEAST_DAY_COST = DayCost(100, 0)
_USUAL_DAY_COST = engine_named("default").day_cost
_PER_PROCESS = 250e6
_PER_OBSERVATION = 80
_PER_COVERED_CELL = 12  # an entry of the footprint matrix
_PER_SEA_CELL_DAY = 24  # results as vectors
_PER_CELL_DAY = 20  # results as maps, land included
_PER_DRAWN_SEA_CELL, _PER_DRAWN_CELL = 8, 8  # likewise, for a draw on a day

_SKETCH_CELLS = 250_000
_VAST = 20_000_000  # pixels, whose land mask takes seconds
_FINEST = 1e-5  # degrees
_SAMPLE = 20_000
_HEADROOM = 0.7  # a suggestion should run, and not only pass an estimate that errs low
_RESOLUTIONS = [
    float(f"{step}e{power}") for power in range(-4, 1) for step in (1, 1.5, 2, 2.5, 3, 4, 5, 7.5)
]


@dataclass(frozen=True, eq=False)
class Workload:
    """What the memory depends on."""

    region: Region
    cell_size: tuple[float, float]
    sketch: Grid  #: shows where the sea is, on cells that may be coarser than the job's
    days: int
    sample: Observations
    stride: int  #: how many observations each of the sample stands for
    cost: DayCost

    @classmethod
    def on(cls, grid: Grid, instruments: Sequence[Instrument], cost: DayCost) -> "Workload":
        stride = 1 + sum(map(len, instruments)) // _SAMPLE
        sample = Observations.concatenate(
            [each.observations[np.arange(0, len(each), stride)] for each in instruments]
        )
        days = len(all_days(instruments))
        return cls(grid.region, grid.cell_size, grid, days, sample, stride, cost)

    @property
    def cells(self) -> float:
        return _area(self.region) / self.cell_size[0] / self.cell_size[1]

    @property
    def sea_cells(self) -> float:
        part = crop(self.sketch, self.region)
        return self.cells * float(self.sketch.sea[np.ix_(*part[1:])].mean() if part else 1)

    def memory(self, workers: int = 1) -> float:
        """The peak in bytes, over all processes."""
        seen = self.sample[self.region.holds(self.sample.lon, self.sample.lat)]
        sea = self.sea_cells
        width, height = self.cell_size
        covered = np.maximum(seen.width / width, 1) * np.maximum(seen.height / height, 1)
        covered = np.minimum(covered, sea)
        kept = self.days * (_PER_SEA_CELL_DAY * sea + _PER_CELL_DAY * self.cells)
        kept += self.stride * (_PER_OBSERVATION * len(seen) + _PER_COVERED_CELL * covered.sum())

        day = np.unique(seen.day, return_inverse=True)[1]
        links = self.stride * np.bincount(day, covered**2).max(initial=0)
        # Footprints that overlap share their links.
        links = min(links, 4 * covered.max(initial=0) * sea)
        solving = self.cost.per_cell * sea + self.cost.per_link * links
        processes = 1 if workers == 1 else 1 + workers
        return float(processes * _PER_PROCESS + kept + workers * solving)


def choose_grid_that_fits(
    instruments: Sequence[Instrument],
    grid: Grid | None,
    region: Sequence[float] | None,
    resolution: float | None,
    cost: DayCost = _LEAST_DAY_COST,
    parts: Iterable[Sequence[Instrument]] | None = None,
) -> Grid:
    """`choose_grid`, but refusing a job that cannot fit in memory even with one worker.

    Without an engine's cost, it is judged by the least that any could have.
    """
    # The land mask of a huge grid is itself large, so such a grid is first judged by a sketch.
    if grid is not None and not grid.has_own_mask:
        _check_sketch(instruments, grid.region, grid.cell_size, [], cost)
    elif grid is None and resolution is None:
        pixels = finest(instruments).pixels
        if pixels is not None and (extent := _extent(instruments, region)):
            _check_sketch(instruments, extent, pixels.cell_size, [pixels], cost, _VAST)
    elif grid is None and resolution is not None and 0 < resolution < _FINEST:
        raise InputError(
            f"The resolution is {resolution:g}°, which is under a metre; give the cells' size in "
            "degrees, such as --resolution 0.05."
        )
    elif grid is None and resolution is not None and resolution > 0:
        pixels = finest(instruments).pixels
        if extent := _extent(instruments, region):
            masks = [] if pixels is None else [pixels]
            _check_sketch(instruments, extent, (resolution, resolution), masks, cost)
    grid = with_some_sea(lay_cells(instruments, grid, region, resolution, parts))
    _check(Workload.on(grid, instruments, cost))
    return grid


def judge_of_pixels(
    grid: Grid | None, resolution: float | None, cost: DayCost = _USUAL_DAY_COST
) -> Judge:
    """Refuses an image whose pixels are to be the cells, if even one day of them cannot fit."""

    def judge(pixels: Grid) -> None:
        day = np.datetime64("2000-01-01")
        middle = np.reshape(pixels.region, (2, 2)).mean(axis=1, keepdims=True)
        seen = Observations(np.array([day]), *middle, *np.zeros((4, 1)))
        stand_in = Instrument("", seen, day, day)
        _check_sketch([stand_in], pixels.region, pixels.cell_size, [], cost, _VAST)

    return judge if grid is None and resolution is None else None


def workers_that_fit(job: Workload, wanted: int) -> int:
    limit = memory_limit()
    return next((count for count in range(wanted, 1, -1) if job.memory(count) <= limit), 1)


def check_draws_fit(draws: int, days: int, grid: Grid) -> None:
    each = days * (_PER_DRAWN_SEA_CELL * grid.size + _PER_DRAWN_CELL * grid.sea.size)
    needed = _PER_PROCESS + int(draws) * each
    limit = memory_limit()
    if needed > limit:
        room = int(_HEADROOM * (limit - _PER_PROCESS) / each)
        raise InputError(
            f"{draws:,} draws need at least {needed / 1e9:,.1f} GB of memory, over the limit of "
            f"{limit / 1e9:,.1f} GB here; ask for {f'at most {room:,}, or ' * (room > 0)}"
            "fewer days or cells."
        )


def _extent(instruments: Sequence[Instrument], region: Sequence[float] | None) -> Region | None:
    sharpest = finest(instruments)
    if region is not None:
        return Region.parse(region)
    if sharpest.region is not None:
        return sharpest.region
    if sharpest.pixels is not None:
        return sharpest.pixels.region
    seen = np.hstack([(each.observations.lon, each.observations.lat) for each in instruments])
    return Region.around(*seen) if seen.size else None


def _check_sketch(
    instruments: Sequence[Instrument],
    region: Region,
    cell_size: tuple[float, float],
    masks: Sequence[Grid],
    cost: DayCost,
    fewest_cells: int = _SKETCH_CELLS,
) -> None:
    step = np.sqrt(_area(region) / _SKETCH_CELLS)
    if np.sqrt(_area(region) / fewest_cells) > max(cell_size):
        sketch = borrow_masks(Grid.from_region(region, step), masks)
        _check(replace(Workload.on(sketch, instruments, cost), region=region, cell_size=cell_size))


def _check(job: Workload) -> None:
    needed = job.memory()
    limit = memory_limit()
    if needed <= limit:
        return
    room = _PER_PROCESS + _HEADROOM * (limit - _PER_PROCESS)
    options = filter(None, (_coarser(job, room), _smaller(job, room)))
    raise InputError(
        f"Mapping about {job.sea_cells:,.0f} sea cells on {job.days:,} day{'s' * (job.days > 1)} "
        f"needs at least {needed / 1e9:,.1f} GB of memory, over the limit of {limit / 1e9:,.1f} GB "
        f"here; use {', or '.join(options) or 'fewer days or fewer files'}."
    )


def _coarser(job: Workload, room: float) -> str | None:
    for size in _RESOLUTIONS:
        if size > min(job.cell_size) and replace(job, cell_size=(size, size)).memory() <= room:
            return f"the coarser --resolution {size:g}"
    return None


def _smaller(job: Workload, room: float) -> str | None:
    """A box of the same shape around an observation near the middle, so that it has data."""
    west, east, south, north = whole = job.region
    seen = job.sample[whole.holds(job.sample.lon, job.sample.lat)]
    if not len(seen):
        return None
    lon = whole.wrap(seen.lon)
    middle = np.hypot(lon - (west + east) / 2, seen.lat - (south + north) / 2).argmin()
    for share in 0.9 ** np.arange(1, 80):
        box = Region(
            *_around(lon[middle], share, west, east),
            *_around(seen.lat[middle], share, south, north),
        )
        if min(box.east - box.west, box.north - box.south) < 2 * max(job.cell_size):
            break
        if replace(job, region=box).memory() <= room:
            return "the smaller --bbox " + " ".join(f"{edge:g}" for edge in box)
    return None


def _around(centre: float, share: float, low: float, high: float) -> tuple[float, float]:
    """A share of the interval, as near the centre as it can lie, with round ends."""
    span = share * (high - low)
    start = float(np.clip(centre - span / 2, low, high - span))
    digits = 1 - int(np.floor(np.log10(span)))
    return round(start, digits), round(start + span, digits)


def _area(region: Region) -> float:
    return (region.east - region.west) * (region.north - region.south)


def memory_limit(root: Path = Path("/")) -> int:
    """The machine's memory in bytes, or less where a container or a scheduler allows less."""
    limits = [psutil.virtual_memory().total]
    for file in _cgroup_limit_files(root):
        if (text := _read(file).strip()).isdigit():  # "max" means no limit
            limits.append(int(text))
    return int(min(limits))


def _cgroup_limit_files(root: Path) -> Iterator[Path]:
    """A limit on any ancestor of the process's group binds it too."""
    for line in _read(root / "proc/self/cgroup").splitlines():
        _, controllers, path = line.split(":", 2)
        group = Path(path.lstrip("/"))
        for level in (group, *group.parents):
            if not controllers:  # version 2
                yield root / "sys/fs/cgroup" / level / "memory.max"
            elif "memory" in controllers.split(","):
                yield root / "sys/fs/cgroup/memory" / level / "memory.limit_in_bytes"


def _read(file: Path) -> str:
    try:
        return file.read_text()
    except OSError:
        return ""
