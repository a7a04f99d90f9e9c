"""A job as a whole: the data, the cells and the settings, cut into windows that load one by one."""

import hashlib
import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from os import PathLike
from typing import NamedTuple

import numpy as np

from dfgp._types import Array, PathName
from dfgp._version import __version__
from dfgp.data.account import Account, draw_up, warn_of_losses
from dfgp.data.cells import finest
from dfgp.data.grid import Grid, cell_centres
from dfgp.data.instrument import Instrument, all_days, quantity_of
from dfgp.data.land import sea_mask
from dfgp.data.platforms import most_trusted
from dfgp.data.problem import Problem, arrange, latitude_covariates
from dfgp.data.quantity import SST, Quantity, only_one
from dfgp.data.region import ORDER_HINT, Region
from dfgp.engines import engine_named
from dfgp.engines.parameters import rescaled
from dfgp.errors import InputError, warn
from dfgp.io.collection.archive import Archive, open_archive
from dfgp.io.collection.instruments import (
    check_footprints,
    read_instruments,
)
from dfgp.io.collection.naming import as_stored
from dfgp.io.collection.sources import as_list, find_files, own_product
from dfgp.io.covariates import Covariates, covariate_files, covariates_on_cells, with_full_paths
from dfgp.io.limits import MAX_DAYS
from dfgp.io.options import ReadingOptions
from dfgp.io.values.units import check_agreement
from dfgp.parallel.cluster import connected
from dfgp.parallel.executor import Executor
from dfgp.pipeline.memory import Workload, choose_grid_that_fits, judge_of_pixels, workers_that_fit
from dfgp.pipeline.settings import Settings, as_json
from dfgp.pipeline.stored import FilterState, check_has_state, load_state

MOST_DAYS = 60  #: held at a time; a series no longer than this is one window
_MARGIN = 14  # days around a window's own, which must hold any finite context
_ENOUGH_FOR_A_SPREAD = 100  # values
_OWN_DAYS = MOST_DAYS - 2 * _MARGIN


class Window(NamedTuple):
    """Days that share an estimation, by their number in the series."""

    mapped: range
    held: range  #: read for that, with a margin


class Loaded(NamedTuple):
    """A window on the cells, and the workers that suit it."""

    problem: Problem
    mapped: range  #: by their number in the problem
    executor: Executor


def cut_windows(days: int, causal: bool) -> list[Window]:
    """A filter's windows have their margins behind them, and do not move when days are added."""
    if days <= MOST_DAYS:
        return [Window(range(days), range(days))]
    if causal:
        edges = [0, *range(MOST_DAYS, days, _OWN_DAYS), days]
        before = 2 * _MARGIN
        after = 0
    else:
        edges = np.linspace(0, days, -(-days // _OWN_DAYS) + 1).round().astype(int).tolist()
        before = after = _MARGIN
    return [
        Window(range(start, stop), range(max(start - before, 0), min(stop + after, days)))
        for start, stop in itertools.pairwise(edges)
    ]


@dataclass(frozen=True, eq=False)
class SeriesPlan:
    """What is to be mapped, and in which windows. It holds no estimate."""

    settings: Settings
    archive: Archive
    grid: Grid
    dates: Array
    windows: list[Window]
    causal: bool
    past: Problem | None = None  #: a saved state's days, which come first
    reference: int = 0  #: its place in the archive; in a `Problem` it comes first
    unseen: Array | None = None  #: `days_since_seen` on the eve of `past`
    quantity: Quantity = SST  #: with the priors of this run

    @classmethod
    def in_memory(cls, settings: Settings, sources: object, causal: bool = False) -> "SeriesPlan":
        """One window, of anything that `open_instruments` reads."""
        judge = judge_of_pixels(settings.grid, settings.resolution, settings.engine.day_cost)
        options = _expecting(ReadingOptions.of(settings.region), settings)
        instruments = read_instruments(sources, options, judge=judge)
        return cls._plan(settings, Archive(instruments), causal, True)

    @classmethod
    def in_files(
        cls, settings: Settings, sources: object, options: ReadingOptions, causal: bool, whole: bool
    ) -> "SeriesPlan":
        """Any number of windows, or one `whole`. Files are read once now, and again for each."""
        if settings.scheduler is not None:  # so that a wrong address shows before the reading
            with connected(settings.scheduler):
                pass
        judge = judge_of_pixels(settings.grid, settings.resolution, settings.engine.day_cost)
        archive = open_archive(
            sources, _expecting(options, settings), MOST_DAYS, settings.progress, judge
        )
        return cls._plan(settings, archive, causal, whole or settings.engine.context_days > _MARGIN)

    @classmethod
    def resumed(
        cls, settings: Settings, state: FilterState, given: Sequence[Instrument]
    ) -> "SeriesPlan":
        """A saved state's days, then every day up to the last of the `given` data."""
        past = state.past
        engine = engine_named(state.parameters.model)
        instruments = _following(past, given)
        dates = np.append(past.dates, _days_of(instruments))
        choose_grid_that_fits(instruments, past.grid, None, None, engine.day_cost)
        settings = replace(
            settings,
            engine=engine,
            options=replace(settings.options, screen=state.screen),
            record={**settings.record, "screen": state.screen},
            given=state.parameters,
        )
        windows = [Window(range(len(past.days), len(dates)), range(len(dates)))]
        archive = Archive(instruments)
        return cls(
            settings, archive, past.grid, dates, windows, True, past, 0, state.unseen, past.quantity
        )

    @classmethod
    def _plan(
        cls, settings: Settings, archive: Archive, causal: bool, undivided: bool
    ) -> "SeriesPlan":
        """Cut the windows, and choose cells on which the longest of them fits in memory."""
        if settings.given is not None:
            named = as_stored(archive.instruments, settings.given.instruments)
            archive = replace(archive, instruments=named)
        dates = _days_of(archive.instruments)
        _warn_of_a_long_silence(archive, dates)
        every = range(len(dates))
        windows = [Window(every, every)] if undivided else cut_windows(len(dates), causal)
        last = dates[max(len(window.held) for window in windows) - 1]
        at_once = [replace(each, first_day=dates[0], last_day=last) for each in archive.instruments]
        cells = settings.grid, settings.region, settings.resolution
        grid = choose_grid_that_fits(at_once, *cells, settings.engine.day_cost, archive.parts())
        if advice := settings.engine.advice(grid):
            warn(advice)
        reference = _choose_reference(settings, archive.instruments, grid)
        quantity = _quantity_for(settings, archive, causal)
        fixed, start = (
            rescaled(each, 1 / quantity.scale)
            for each in (settings.options.fixed, settings.options.start)
        )
        settings = replace(settings, options=replace(settings.options, fixed=fixed, start=start))
        return cls(settings, archive, grid, dates, windows, causal, None, reference, None, quantity)

    @property
    def order(self) -> list[int]:
        """The archive's instruments, as a `Problem` has them."""
        return sorted(range(len(self.archive.instruments)), key=lambda n: n != self.reference)

    @property
    def names(self) -> list[str]:
        """In that order."""
        return [self.archive.instruments[number].name for number in self.order]

    @property
    def mapped(self) -> range:
        return range(self.windows[0].mapped.start, len(self.dates))

    @property
    def refits_daily(self) -> bool:
        return self.causal and self.settings.given is None

    @property
    def simulated(self) -> bool:
        began_so = self.past is not None and self.settings.given.simulated
        return began_so or any(each.simulated for each in self.archive.instruments)

    def viewer(self, name: str | None) -> int | None:
        """The number of the instrument that `as_seen_by` names, in a `Problem`."""
        return None if name is None else _number_of(name, self.names, "as_seen_by")

    def load(self, window: Window, executor: Executor | None = None) -> Loaded:
        """Read a window's days, lay them on the cells, and screen them."""
        settings = self.settings
        mapped, held = window
        instruments = self.archive.read(*self._to_read(held))
        check_agreement([each for each in instruments if len(each)], self.quantity)
        if not self.archive.is_whole:  # the plan saw only a sample
            choose_grid_that_fits(instruments, self.grid, None, None, settings.engine.day_cost)
        problem = lay_out(
            [instruments[n] for n in self.order], self.grid, settings.covariates, self.quantity
        )
        if self.past is not None:
            problem = _after(self.past.on(held), problem)
        elif len(held) == len(self.dates):
            self.check_used(problem.counts.sum(axis=0))
        return Loaded(
            settings.engine.screen(problem, settings.options),
            range(mapped.start - held.start, mapped.stop - held.start),
            executor or self._executor(instruments, len(held)),
        )

    def check_used(self, counts: Array) -> None:
        """`counts` are each instrument's observations on the sea cells."""
        if not counts.any() and self.past is None:
            observed = (each.observations for each in self.archive.instruments)
            seen = np.hstack([(each.lon, each.lat) for each in observed])
            covered = f", and the input covers {Region.around(*seen)}" if seen.size else ""
            raise InputError(
                f"No observations fall on sea cells in {self.grid.region}{covered}; "
                f"choose a --bbox with data ({ORDER_HINT}), or if that is water, add --mask none."
            )

    @cached_property
    def accounts(self) -> list[Account]:
        """What becomes of each instrument's values."""
        region = self.settings.region or finest(self.archive.instruments).region
        return draw_up(self.archive.instruments, self.grid, region, self.archive.parts())

    @cached_property
    def added_water(self) -> str:
        """A note on the cells that are mapped only because they were seen. It may be empty."""
        sharpest = finest(self.archive.instruments)
        has_mask = sharpest.pixels is not None and sharpest.pixels.has_own_mask
        is_chosen = self.past or self.settings.grid or has_mask or sharpest.mask != "auto"
        if is_chosen or not self.grid.has_own_mask:
            return ""
        count = (self.grid.sea & ~sea_mask(self.grid.lon_edges, self.grid.lat_edges)).sum()
        return (
            f"{count:,} cells that the shoreline has as land or lake are mapped, since they were "
            "often seen; --mask shoreline leaves them out."
        )

    def warn_of_unused(self) -> None:
        if not any(account.used for account in self.accounts) and self.past is None:
            return  # which is refused
        is_land_meant = bool(self.past or (self.settings.grid and self.grid.has_own_mask))
        for instrument, account in zip(self.archive.instruments, self.accounts, strict=True):
            if account.used or self.past is None:  # a running filter's day may be all cloud
                warn_of_losses(instrument.name, account, is_land_meant)

    def to_send(self, days: range) -> "SeriesPlan":
        """As little as a worker elsewhere needs to load these days."""
        covariates = with_full_paths(self.settings.covariates)
        settings = replace(
            self.settings, record={}, covariates=covariates, scheduler=None, progress=False
        )
        return replace(self, settings=settings, archive=self.archive.between(*self._to_read(days)))

    @cached_property
    def key(self) -> str:
        """Names the job. It changes with anything that would change the result."""
        settings = self.settings
        digest = hashlib.blake2b(digest_size=8)
        given = settings.given and settings.given.to_xarray().to_dict()
        words = __version__, self.windows, self.causal, settings.engine.name, self.quantity
        values = {**settings.record, "covariates": None, "given": given}
        digest.update(f"{words} {as_json(values, in_full=True)}".encode())
        digest.update(self.archive.fingerprint() + self.grid.fingerprint)
        for day in self.past.days if self.past else ():
            digest.update(day.values.tobytes() + day.footprints.indices.tobytes())
        if settings.covariates is not None:
            new = self.dates[self._first_new :]
            for days in np.array_split(new, -(-len(new) // MOST_DAYS)):
                columns = covariates_on_cells(settings.covariates, self.grid, days)
                for name, column in columns.items():
                    digest.update(name.encode() + column.tobytes())
        return digest.hexdigest()

    @property
    def _first_new(self) -> int:
        return len(self.past.days) if self.past else 0

    def _to_read(self, days: range) -> tuple[np.datetime64, np.datetime64]:
        first, last = (max(day, self._first_new) for day in (days[0], days[-1]))
        return self.dates[first], self.dates[last]

    def _executor(self, instruments: Sequence[Instrument], days: int) -> Executor:
        settings = self.settings
        executor = Executor.for_job(self.grid.size, days, settings.workers, settings.progress)
        if settings.workers is None:
            job = Workload.on(self.grid, instruments, settings.engine.day_cost)
            executor = replace(executor, workers=workers_that_fit(job, executor.workers))
        return replace(executor, scheduler=settings.scheduler)


def read_resumption(
    settings: Settings, path: PathName, sources: object, options: ReadingOptions
) -> tuple[FilterState, list[Instrument]]:
    """A saved state, and the data that are to follow it."""
    state = load_state(path)
    check_has_state(settings.engine)
    _check_agrees(settings, state)
    check_footprints(options, state.past.instruments)
    options = replace(
        options, region=Region.parse(state.past.grid.region), expected=state.past.quantity
    )
    given = read_instruments(sources, options, may_be_empty=True)
    only_one([("The state", state.past.quantity), (given[0].name, given[0].quantity)])
    return state, as_stored(given, state.past.instruments)


def input_files(sources: object, covariates: Covariates | None, *others: object) -> list[PathName]:
    """The files that a run reads, which no output may replace."""
    files = find_files(each for each in as_list(sources) if isinstance(each, str | PathLike))
    # A glob may match the last run's result, which is not read and so may be replaced.
    return [
        *(file for file in files if not own_product(file)),
        *covariate_files(covariates),
        *(each for each in others if isinstance(each, str | PathLike)),
    ]


def lay_out(
    instruments: Sequence[Instrument],
    grid: Grid,
    covariates: Covariates | None,
    quantity: Quantity = SST,
) -> Problem:
    """The observations and the covariates of each day, on the cells."""
    days = all_days(instruments)
    columns = {"constant": np.ones((1, grid.size))}
    if covariates is None:
        columns |= {name: values[None] for name, values in latitude_covariates(grid).items()}
    else:
        columns |= covariates_on_cells(covariates, grid, days)
    # Covariates that never change are one array, shared by all the days.
    matrices = np.stack(np.broadcast_arrays(*columns.values()), axis=-1)
    matrices = np.broadcast_to(matrices, (len(days), *matrices.shape[1:]))
    return arrange(instruments, grid, tuple(columns), matrices, quantity)


def _expecting(options: ReadingOptions, settings: Settings) -> ReadingOptions:
    return replace(options, expected=settings.given and settings.given.quantity)


def _quantity_for(settings: Settings, archive: Archive, causal: bool) -> Quantity:
    """Given parameters bring their priors. A filter takes any from its first days alone."""
    instruments = archive.instruments
    if settings.given is not None:
        first = instruments[0]
        return only_one([("The fit given", settings.given.quantity), (first.name, first.quantity)])
    if causal and not instruments[0].quantity.scale:
        days = np.unique(np.concatenate([each.observations.day for each in instruments]))
        for count in 2 ** np.arange(6):
            instruments = archive.read(days[0], days[:count][-1]) if len(days) else instruments
            if max(map(len, instruments)) >= _ENOUGH_FOR_A_SPREAD:
                break
    return quantity_of(instruments)


def _number_of(name: str, names: Sequence[str], setting: str) -> int:
    """The instrument that is named, in full or in part."""
    alike = [name] if name in names else [n for n in names if str(name).lower() in n.lower()]
    if len(alike) != 1:
        raise InputError(f"{setting} is {name!r}; name one instrument of {', '.join(names)}.")
    return names.index(alike[0])


def _choose_reference(settings: Settings, instruments: Sequence[Instrument], grid: Grid) -> int:
    """Unless the user says, in-situ data, if their bias is neither given nor fitted already."""
    names = [each.name for each in instruments]
    if settings.reference is not None:
        return _number_of(settings.reference, names, "reference")
    if settings.given is not None:
        instruments = [each for each in instruments if each.name == settings.given.instruments[0]]
    for biases in (each.get("bias") for each in (settings.options.fixed, settings.options.start)):
        if isinstance(biases, Mapping):
            instruments = [each for each in instruments if not biases.get(each.name)]
    anchor = most_trusted(instruments, grid)
    return 0 if anchor is None else names.index(anchor.name)


def _days_of(instruments: Sequence[Instrument]) -> Array:
    days = all_days(instruments)
    if len(days) > MAX_DAYS:
        raise InputError(
            f"The inputs run from {days[0]} to {days[-1]}, over the limit of {MAX_DAYS:,} days; "
            "check their dates."
        )
    return days


def _warn_of_a_long_silence(archive: Archive, dates: Array) -> None:
    """One wrong date can make a week into years."""
    if len(dates) <= MOST_DAYS:
        return
    seen = [np.unique(each.observations.day) for each in archive.instruments]
    days = np.unique(np.concatenate([dates[[0, -1]], *seen]))
    steps = np.diff(days).astype(int)
    if steps.max(initial=0) > MOST_DAYS:
        before, after = days[steps.argmax() :][:2]
        warn(
            f"There are no observations between {before} and {after}, so those days' maps say "
            "little; if that is unexpected, check the inputs' dates."
        )


def _check_agrees(settings: Settings, state: FilterState) -> None:
    """The settings that made the state may be given again, but not contradicted."""
    saved = state.past.grid
    grid, region, size = settings.grid, settings.region, settings.resolution
    if (
        (
            grid is not None
            and (grid.shape != saved.shape or not np.allclose(grid.region, saved.region))
        )
        or (region is not None and not Region.parse(region).holds(*cell_centres(saved)).all())
        or (size is not None and not np.isclose(size, saved.cell_size[1], rtol=0.02))
    ):
        raise InputError(
            f"The state has its own cells, of {saved.cell_size[1]:.4g}° in {saved.region}; "
            "leave out the grid, --bbox and --resolution."
        )
    if settings.options.dynamic_scales or "shared_error_sd" in settings.options.fixed:
        raise InputError(
            "A state brings its own parameters; leave out --dynamic-scales and --shared-error."
        )
    names = state.past.instruments
    if settings.reference is not None and _number_of(settings.reference, names, "reference"):
        raise InputError(f"The state is on the scale of {names[0]}; leave out --reference.")
    if state.screen and not settings.options.screen:
        raise InputError("The state was made with screening; leave out --no-screening.")


def _following(past: Problem, given: Sequence[Instrument]) -> list[Instrument]:
    """Each of the state's instruments, from the day after its last."""
    first = past.dates[-1] + np.timedelta64(1, "D")
    for each in given:
        if each.name not in past.instruments:
            raise InputError(
                f"The state is for {', '.join(past.instruments)}, not for {each.name}; leave that "
                "input out, give it the name that it had, or fit afresh without --state."
            )
        if each.first_day < first:
            raise InputError(
                f"{each.name} starts on {each.first_day}, and the state already runs to "
                f"{past.dates[-1]}; give only later days, or an earlier state."
            )
    by_name = {each.name: each for each in given}
    last = max(each.last_day for each in given)
    nothing = given[0].observations[np.arange(0)]
    return [
        replace(by_name[name], first_day=first)
        if name in by_name
        else Instrument(name, nothing, first, last, quantity=past.quantity)
        for name in past.instruments
    ]


def _after(past: Problem, new: Problem) -> Problem:
    if new.covariate_names != past.covariate_names:
        raise InputError(
            f"The state was made with the covariates {', '.join(past.covariate_names)}, not "
            f"{', '.join(new.covariate_names)}; give the same --covariates, for the new days."
        )
    return replace(new, days=past.days + new.days)
