"""What the dashboard is looking at: the built-in scene, a sample, files, or a saved result."""

import functools
import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import xarray as xr

import dfgp
from dfgp._types import Array
from dfgp.app import saved
from dfgp.data.account import draw_up, large_loss
from dfgp.data.instrument import all_days, keep, quantity_of
from dfgp.data.platforms import is_in_situ, most_trusted
from dfgp.data.quantity import Quantity, only_one
from dfgp.data.report import Report, some_of
from dfgp.errors import heard_warnings
from dfgp.io.collection.instruments import distinctly_named, read_instruments
from dfgp.io.collection.sources import as_list, find_files, own_product
from dfgp.io.fetch.samples import SAMPLES
from dfgp.io.options import ReadingOptions
from dfgp.pipeline.memory import choose_grid_that_fits, judge_of_pixels

_DEFAULTS = ReadingOptions()


@dataclass(frozen=True, eq=False)
class Source:
    label: str
    grid: dfgp.Grid
    days: Array
    simulated: bool
    instruments: Sequence[dfgp.Instrument] = ()
    truth: xr.DataArray | None = None
    saved: xr.Dataset | None = None  #: a result to view, in place of instruments
    on_disk: bool = False  #: whether its values are read only as they are shown
    paper_block: Sequence[float] = ()
    files: Sequence[str] = ()  #: as a script names them; none if not all the data are from files
    reading: ReadingOptions = _DEFAULTS
    resolution: float | None = None
    accounts: Sequence[str] = ()  #: of each instrument's values, with the notes on reading them
    cautions: Sequence[str] = ()  #: what the command line would have warned of
    sample: str = ""  #: its name, if it is from `sample_data`
    stations: Sequence[dfgp.Instrument] = ()  #: in situ; among `instruments` unless it is `saved`
    base: "Source | None" = None  #: what uploaded stations were added to; `files` are then theirs

    @property
    def region(self) -> tuple[float, ...] | None:
        """As asked for."""
        return self.reading.region and tuple(self.reading.region)

    @property
    def names(self) -> list[str]:
        return [instrument.name for instrument in self.instruments]

    @property
    def ticked(self) -> list[str]:
        """The instruments that are fused at first. The scene's buoys are there to test its maps."""
        if self.base is not None:
            return self.base.ticked + self.names[len(self.base.names) :]
        return self.names[:2] if self.truth is not None else self.names

    @functools.cached_property
    def quantity(self) -> Quantity:
        return (
            quantity_of(self.instruments) if self.saved is None else Quantity.of(self.saved.attrs)
        )

    @functools.cached_property
    def high_value(self) -> float:
        """A round one that about a quarter of the sea passes."""
        quantity = self.quantity
        if self.saved is None:
            values = quantity.from_fitted(max(self.instruments, key=len).observations.sst)
        else:
            values = self.saved[quantity.name][0].values
        value = float(np.nanquantile(values, 0.75))
        step = 5 * 10.0 ** (1 - quantity.decimals)
        return float(f"{value:.2g}" if quantity.is_log else f"{round(value / step) * step:.8g}")

    @property
    def can_be_reopened(self) -> bool:
        """By a script."""
        is_known = self.is_built_in or bool(self.files)
        return is_known and (self.base is None or self.base.can_be_reopened)

    @property
    def notes(self) -> list[str]:
        """The accounts, and the cautions that are not already in them."""
        told = " ".join(self.accounts)
        return [*self.accounts, *(c for c in self.cautions if c.split(": ", 1)[-1] not in told)]

    @property
    def is_built_in(self) -> bool:
        return self.base is None and (bool(self.sample) or self.truth is not None)

    @property
    def nbytes(self) -> int:
        observations = (each.observations.columns.values() for each in self.instruments)
        held = sum(column.nbytes for columns in observations for column in columns)
        return held + (0 if self.saved is None or self.on_disk else self.saved.nbytes)


@functools.cache
def scene_source() -> Source:
    scene = dfgp.simulate(progress=False)
    source = _from_instruments(
        [*scene.instruments, dfgp.open_instrument(scene.buoys)], _DEFAULTS, None
    )
    return replace(source, label="The built-in simulated scene", truth=scene.truth["sst"])


@functools.cache
def sample_source(name: str) -> Source:
    source = _from_instruments(dfgp.sample_data(name), _DEFAULTS, None)
    return replace(source, label=f"{SAMPLES[name].title}, real", sample=name)


def open_source(
    inputs: object,
    options: ReadingOptions = _DEFAULTS,
    resolution: float | None = None,
    in_view: Source | None = None,
) -> Source:
    """Anything that `DFGP.fit` takes, or the name of one saved result.

    Stations that lie in the sea and the days `in_view` are added to it.
    """
    named = as_list(inputs)
    files = []
    if all(isinstance(each, str | Path) for each in named):
        files = find_files(named)
        if len(files) == 1 and own_product(files[0]) == "maps":
            return _from_result(dfgp.load_maps(files[0], lazy=True), files[0].name)
    judge = judge_of_pixels(None, resolution)
    with heard_warnings() as heard:
        instruments = read_instruments(named, options, judge=judge)
        if (
            in_view
            and all(map(is_in_situ, instruments))
            and not instruments[0].quantity.matches(in_view.quantity)
        ):
            # A mooring may measure several things.
            instruments = read_instruments(named, replace(options, expected=in_view.quantity))
    if in_view and (both := _with_stations(in_view, instruments, options, files)):
        return replace(both, cautions=list(dict.fromkeys([*both.cautions, *heard])))
    source = _from_instruments(instruments, options, resolution)
    cautions = list(dict.fromkeys([*heard, *source.cautions]))
    return replace(source, files=_distinct_names(files) or source.files, cautions=cautions)


@functools.lru_cache(maxsize=1)
def served_source(inputs: tuple[str, ...]) -> Source:
    """The source that a server was started with, which all its visitors share."""
    return open_source(inputs) if inputs else scene_source()


def _with_stations(
    base: Source, stations: list[dfgp.Instrument], options: ReadingOptions, files: Sequence[Path]
) -> Source | None:
    """None unless they are all in situ, and some lie on its maps. Their other days are left out."""
    if not all(map(is_in_situ, stations)) or 0 < len(base.instruments) == len(base.stations):
        return None
    first, last = base.days[[0, -1]]
    within = [keep(each, np.isin(each.observations.day, base.days)) for each in stations]
    within = [replace(each, first_day=first, last_day=last) for each in within]
    if most_trusted(within, base.grid) is None:
        return None
    only_one([(base.label, base.quantity), (within[0].name, within[0].quantity)])
    within = distinctly_named([*(base.instruments or base.stations), *within])[-len(within) :]
    accounts = draw_up(within, base.grid, base.grid.region)
    names = _distinct_names(files)
    is_whole = sum(map(len, within)) == sum(map(len, stations))
    return replace(
        base,
        label=f"{base.label}, with {some_of(names, 'files')}",
        simulated=base.simulated or any(each.simulated for each in within),
        instruments=[*base.instruments, *within] if base.saved is None else (),
        stations=[*base.stations, *within],
        base=base,
        files=names if is_whole else (),
        reading=replace(options, region=base.reading.region),
        accounts=[
            *base.accounts,
            *(f"{e.name}: {a}" for e, a in zip(within, accounts, strict=True)),
        ],
    )


def _distinct_names(files: Sequence[Path]) -> list[str]:
    """With no more of their folders than tells them apart, since visitors read these."""
    paths = [Path(os.path.normpath(file.absolute())).parts for file in files]
    depth = 1
    while len({parts[-depth:] for parts in paths}) < len(set(paths)):
        depth += 1
    return ["/".join(parts[-depth:]) for parts in paths]


def _from_instruments(
    instruments: list[dfgp.Instrument], options: ReadingOptions, resolution: float | None
) -> Source:
    grid = choose_grid_that_fits(instruments, None, options.region, resolution)
    if min(grid.shape) < 2:
        raise dfgp.InputError("A map needs at least 2 × 2 cells; use a finer resolution.")
    accounts: list[str] = []
    cautions: list[str] = []
    for each, account in zip(instruments, draw_up(instruments, grid, options.region), strict=True):
        found = each.report or Report("", 0, np.nan, 0)
        accounts.append(" ".join([f"{each.name}: {account}", *found.notes]))
        cautions += filter(None, [large_loss(each.name, account)])
        cautions += (f"{each.name}: {caution}" for caution in found.cautions)
    block = dfgp.paper_design(instruments, grid)[0]
    assert isinstance(block, dfgp.Block)
    files = [name for instrument in instruments for name in instrument.sources]
    more = f" and {len(files) - 2} more" if len(files) > 2 else ""
    return Source(
        ", ".join(files[:2] or [each.name for each in instruments]) + more,
        grid,
        all_days(instruments),
        any(instrument.simulated for instrument in instruments),
        instruments,
        paper_block=block.outline,
        files=files if all(each.sources for each in instruments) else (),
        reading=options,
        resolution=resolution,
        accounts=accounts,
        cautions=cautions,
        stations=list(filter(is_in_situ, instruments)),
    )


def _from_result(maps: xr.Dataset, name: str) -> Source:
    sea = maps[Quantity.of(maps.attrs).name][0].notnull().values
    grid = dfgp.Grid(maps["lon"].values, maps["lat"].values, sea)
    days = maps["time"].values.astype("datetime64[D]")
    simulated = maps.attrs.get("simulated") == "true"
    label = f"Saved result {name}"
    accounts = saved.accounts(maps)
    return Source(label, grid, days, simulated, saved=maps, on_disk=True, accounts=accounts)
