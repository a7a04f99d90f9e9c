"""Ways to withhold observations, and applying them. They look at places and dates, never values."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from numbers import Integral, Real
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from dfgp._types import Array
from dfgp.data.areas import Outline
from dfgp.data.cells import choose_grid, finest
from dfgp.data.footprints import footprint_matrix
from dfgp.data.grid import Grid
from dfgp.data.instrument import Instrument, Observations, all_days, already_opened, keep
from dfgp.data.passes import number_passes
from dfgp.data.platforms import most_trusted
from dfgp.data.region import Region
from dfgp.errors import InputError, warn
from dfgp.validation.scores import KINDS

PAPER_BLOCK = Region(180, 190, -20, 0)
_BINS = 16  # across the region, when a block is chosen
_BLOCK_BINS = 4  # so that it spans a quarter of the region each way


class Pool(NamedTuple):
    """What a hold-out chooses from."""

    seen: Observations  #: all of one instrument's
    available: Array  #: those on the chosen days that no other hold-out has taken
    dates: Array  #: every day of the series
    grid: Grid
    rng: np.random.Generator


@dataclass(frozen=True, kw_only=True)
class Holdout(ABC):
    """`days` are dates, or day numbers from 1; the default is every day but the first.

    `instrument` is a name; the default is the finest instrument.
    """

    kind: ClassVar[str]
    days: Sequence[Any] | None = None
    instrument: str | None = None

    @abstractmethod
    def _catches(self, pool: Pool) -> Array:
        """Which observations it would withhold, if they are available."""


@dataclass(frozen=True)
class Block(Holdout):
    """Withhold the observations in a box or a polygon.

    Parameters
    ----------
    outline : tuple or list
        (west, east, south, north), or (lon, lat) corners.
    days : list, optional
        When to withhold, as ISO dates or numbers from 1. The default is every day but the first.
    instrument : str, optional
        Whose observations to withhold. The default is the finest instrument.

    Examples
    --------
    >>> print(Block((180, 190, -20, 0)))
    the block 180°-170°W, 20°S-0°
    """

    kind = "block"
    outline: Sequence[Any]

    def __post_init__(self) -> None:
        Outline.parse(self.outline)

    def _catches(self, pool: Pool) -> Array:
        return Outline.parse(self.outline).holds(pool.seen.lon, pool.seen.lat)

    def __str__(self) -> str:
        outline = Outline.parse(self.outline)
        return f"the block {outline}" if outline.is_box else str(outline)


@dataclass(frozen=True)
class Clouds(Holdout):
    """Withhold what another day's clouds would hide.

    Parameters
    ----------
    shift : int
        The clouds are those of this many days later, counted round to the first day.
    days : list, optional
        When to withhold, as ISO dates or numbers from 1. The default is every day but the first.
    instrument : str, optional
        Whose observations to withhold. The default is the finest instrument.
    """

    kind = "cloud"
    shift: int = 1

    def __post_init__(self) -> None:
        if not isinstance(self.shift, Integral):
            raise InputError(f"The clouds' shift is {self.shift!r}; give a whole number of days.")

    def _catches(self, pool: Pool) -> Array:
        seen = pool.seen
        footprints = footprint_matrix(pool.grid, seen)
        hidden = np.zeros(len(seen), bool)
        for date, other in zip(pool.dates, np.roll(pool.dates, -self.shift), strict=True):
            clear = footprints[seen.day == other].sum(axis=0) > 0
            hidden[seen.day == date] = footprints[seen.day == date] @ clear < 0.5
        return hidden

    def __str__(self) -> str:
        return f"the clouds of {self.shift:+d} days"


@dataclass(frozen=True)
class RandomFraction(Holdout):
    """Withhold observations at random.

    Parameters
    ----------
    fraction : float
        The share of each day's observations, of those that other hold-outs leave.
    days : list, optional
        When to withhold, as ISO dates or numbers from 1. The default is every day but the first.
    instrument : str, optional
        Whose observations to withhold. The default is the finest instrument.
    """

    kind = "random"
    fraction: float = 0.1

    def __post_init__(self) -> None:
        if not 0 <= self.fraction <= 1:
            raise InputError(f"The random fraction is {self.fraction}; give one such as 0.1.")

    def _catches(self, pool: Pool) -> Array:
        chosen = np.zeros(len(pool.seen), bool)
        for date, daily in zip(pool.dates, pool.rng.spawn(len(pool.dates)), strict=True):
            rows = np.flatnonzero(pool.available & (pool.seen.day == date))
            chosen[daily.choice(rows, round(self.fraction * len(rows)), replace=False)] = True
        return chosen

    def __str__(self) -> str:
        return f"{100 * self.fraction:g}% at random"


@dataclass(frozen=True)
class WholePasses(Holdout):
    """Withhold whole passes, so that no pixel is predicted from others with the same errors.

    Parameters
    ----------
    fraction : float
        The share of the instrument's passes, drawn at random; at least one is taken.
    days : list, optional
        As for `Block`.
    instrument : str, optional
        As for `Block`.
    """

    kind = "pass"
    fraction: float = 0.25

    def __post_init__(self) -> None:
        if not 0 < self.fraction <= 1:
            raise InputError(f"The share of the passes is {self.fraction}; give one such as 0.25.")

    def _catches(self, pool: Pool) -> Array:
        seen = pool.seen
        passes = []
        for date in pool.dates:
            rows = np.flatnonzero(pool.available & (seen.day == date))
            numbers = number_passes(seen.hour[rows], seen.daylight[rows])
            passes += [rows[numbers == each] for each in np.unique(numbers)]
        chosen = np.zeros(len(seen), bool)
        for each in pool.rng.permutation(len(passes))[: max(round(self.fraction * len(passes)), 1)]:
            chosen[passes[each]] = True
        return chosen

    def __str__(self) -> str:
        return f"{100 * self.fraction:g}% of the passes"


@dataclass(frozen=True)
class WholePlatforms(Holdout):
    """Withhold whole buoys or ships, so that none is predicted from its own other readings.

    Parameters
    ----------
    platforms : float or list of str
        The share of them, drawn at random, of which at least one is taken; or their ids.
    days : list, optional
        The days on which to withhold them. The default is all of them.
    instrument : str, optional
        Whose platforms. The default is the in-situ instrument that would be the reference.
    """

    kind = "platform"
    platforms: float | Sequence[str] = 0.5

    def __post_init__(self) -> None:
        if isinstance(self.platforms, str):
            object.__setattr__(self, "platforms", (self.platforms,))
        if isinstance(self.platforms, Real) and not 0 < float(self.platforms) <= 1:
            raise InputError(
                f"The share of the platforms is {self.platforms}; give one such as 0.5, or a list "
                "of their ids."
            )

    def _catches(self, pool: Pool) -> Array:
        names = np.unique(pool.seen.platform[pool.available])
        if not isinstance(self.platforms, Iterable):
            chosen = pool.rng.permutation(names)[: max(round(self.platforms * len(names)), 1)]
        elif unknown := set(chosen := np.array(self.platforms, str)) - set(names):
            raise InputError(
                f"There is no platform {min(unknown)} on the sea cells; choose from "
                f"{', '.join(names[:30])}{', …' * (len(names) > 30)}."
            )
        return np.isin(pool.seen.platform, chosen)

    def __str__(self) -> str:
        if isinstance(self.platforms, Iterable):
            return f"the platforms {', '.join(map(str, self.platforms))}"
        return f"{100 * self.platforms:g}% of the platforms"


@dataclass(frozen=True)
class WholeInstrument(Holdout):
    """Withhold all of one instrument, and compare it with the maps as they are.

    Nothing is learnt of its bias, so that counts among its errors.

    Parameters
    ----------
    instrument : str
        Its name.
    error_sd : float, optional
        Its whole error, in °C or in another quantity's fitted values. The default is the root
        mean square of the others' `noise_sd`.
    days : list, optional
        The days on which to withhold it. The default is all of them.
    """

    kind = "instrument"
    instrument: str = field()
    error_sd: float | None = None

    def __post_init__(self) -> None:
        if self.error_sd is not None and not 0 <= self.error_sd < np.inf:
            raise InputError(
                f"error_sd is {self.error_sd}; give the instrument's error, such as 0.3."
            )

    def _catches(self, pool: Pool) -> Array:
        return pool.available

    def __str__(self) -> str:
        return "all"


class Split(NamedTuple):
    training: list[Instrument]
    withheld: Observations
    instrument: Array  #: whose each withheld observation is, by position among `names`
    names: list[str]  #: those of `training`, then those that are withheld altogether
    errors: dict[str, float | None]  #: of the latter, where the user gave them
    kind: Array  #: which kind of hold-out took it
    notes: list[str]  #: what each hold-out took, in words


def split(
    instruments: Sequence[Instrument], grid: Grid, holdouts: Sequence[Holdout], seed: int
) -> Split:
    """An observation that several hold-outs catch counts for the first of their `KINDS`."""
    dates = all_days(instruments)
    names = [each.name for each in instruments]
    usable = [np.diff(footprint_matrix(grid, each.observations).indptr) > 0 for each in instruments]
    kinds = [np.full(len(each), "", "U10") for each in instruments]
    notes, idle, errors = [], [], {}
    for number, holdout in enumerate(sorted(holdouts, key=lambda each: KINDS.index(each.kind))):
        index = _instrument_index(instruments, holdout.instrument)
        days = _days(dates, holdout.days)
        if isinstance(holdout, WholePlatforms):
            among = instruments if holdout.instrument is None else [instruments[index]]
            index = names.index(_with_platforms(among, grid).name)
        if isinstance(holdout, WholeInstrument | WholePlatforms) and holdout.days is None:
            days = dates
        seen = instruments[index].observations
        if isinstance(holdout, WholeInstrument):
            if not (usable[index] & ~np.isin(seen.day, days)).any():
                errors[names[index]] = holdout.error_sd
            elif holdout.error_sd is not None:
                raise InputError(
                    f"The error of {names[index]} is fitted on its other days; "
                    "leave out error_sd, or the days."
                )
        open_rows = usable[index] & (kinds[index] == "") & np.isin(seen.day, days)
        rng = np.random.default_rng([seed, number])
        caught = open_rows & holdout._catches(Pool(seen, open_rows, dates, grid, rng))
        kinds[index][caught] = holdout.kind
        what = f"{holdout} of {names[index]} on {_span(days)}"
        if caught.any():
            notes.append(f"{what}: {caught.sum():,} observations")
        else:
            idle.append(what)

    if not notes:
        raise InputError(
            f"The hold-out catches nothing ({'; '.join(idle) or 'none was given'}); choose a place "
            f"within {grid.region} and days that have data."
        )
    has_left = [(use & (kind == "")).any() for use, kind in zip(usable, kinds, strict=True)]
    if not any(has_left):
        raise InputError("The hold-out catches everything; withhold a smaller area or fewer days.")
    for what in idle:
        warn(f"The hold-out of {what} catches nothing.")
    for name, use, is_left in zip(names, usable, has_left, strict=True):
        if use.any() and not is_left and name not in errors:
            warn(f"The hold-out catches everything of {name}, so its bias and noise are guesses.")

    pairs = list(zip(instruments, kinds, strict=True))
    training = [keep(each, kind == "") for each, kind in pairs if each.name not in errors]
    if errors:  # the instruments that are left must still span every day
        training = [replace(each, first_day=dates[0], last_day=dates[-1]) for each in training]
    withheld = [each.observations[kind != ""] for each, kind in pairs]
    order = sorted(names, key=lambda name: name in errors)
    whose = np.repeat([order.index(name) for name in names], list(map(len, withheld)))
    taken_by = np.concatenate([kind[kind != ""] for kind in kinds])
    scored = Observations.concatenate(withheld)
    return Split(training, scored, whose, order, errors, taken_by, notes)


def paper_design(
    instruments: Instrument | Sequence[Instrument],
    grid: Grid | None = None,
    days: Sequence[Any] | None = None,
    instrument: str | None = None,
) -> list[Holdout]:
    """Give the paper's hold-outs: a block, and 10% at random.

    Parameters
    ----------
    instruments : Instrument, or list of them
        The data.
    grid : Grid, optional
        The cells. Where they do not hold the paper's block, the fullest block is taken instead.
    days : list, optional
        As for `Block`.
    instrument : str, optional
        As for `Block`.

    Returns
    -------
    list
        The hold-outs, for `cross_validate`.
    """
    instruments = already_opened(instruments)
    grid = choose_grid(instruments, grid)
    seen = instruments[_instrument_index(instruments, instrument)].observations
    seen = seen[np.isin(seen.day, _days(all_days(instruments), days))]
    seen = seen[np.diff(footprint_matrix(grid, seen).indptr) > 0]
    west, east, south, north = PAPER_BLOCK
    inside = grid.region.holds(np.linspace(west, east, 3), np.array([south, north, north]))
    share = PAPER_BLOCK.holds(seen.lon, seen.lat).mean() if len(seen) else 0
    box = PAPER_BLOCK if inside.all() and 0 < share < 1 else _fullest_block(seen, grid.region)
    shared: dict[str, Any] = {"days": days, "instrument": instrument}
    return [Block(tuple(box), **shared), RandomFraction(0.1, **shared)]


def _fullest_block(seen: Observations, region: Region) -> Region:
    """The window with the most observations, kept off the edges so that it has data all round."""
    limits = (region.west, region.east), (region.south, region.north)
    counts, lon, lat = np.histogram2d(region.wrap(seen.lon), seen.lat, _BINS, limits)
    totals = sliding_window_view(counts, (_BLOCK_BINS, _BLOCK_BINS)).sum(axis=(2, 3))
    if totals[1:-1, 1:-1].any():
        totals = np.pad(totals[1:-1, 1:-1], 1)
    column, row = np.unravel_index(totals.argmax(), totals.shape)
    decimals = max(0, 1 - int(np.floor(np.log10(min(lon[1] - lon[0], lat[1] - lat[0])))))
    edges = lon[column], lon[column + _BLOCK_BINS], lat[row], lat[row + _BLOCK_BINS]
    return Region(*(round(float(edge), decimals) for edge in edges))


def _instrument_index(instruments: Sequence[Instrument], name: str | None) -> int:
    names = [each.name for each in instruments]
    if name is not None and name not in names:
        raise InputError(f"There is no instrument {name!r}; choose from {', '.join(names)}.")
    return names.index(finest(instruments).name if name is None else name)


def _with_platforms(instruments: Sequence[Instrument], grid: Grid) -> Instrument:
    if (found := most_trusted(instruments, grid)) is None:
        raise InputError(
            "There are no buoys or ships on the sea cells in "
            f"{', '.join(each.name for each in instruments)}; add in-situ data, or withhold "
            "something else."
        )
    return found


def _days(dates: Array, chosen: Sequence[Any] | None) -> Array:
    """The dates of days that were chosen by date or by number; by default all but the first."""
    if chosen is None:
        return dates[1:] if len(dates) > 1 else dates
    days = []
    for day in [chosen] if isinstance(chosen, str | Integral | np.datetime64) else chosen:
        try:
            if isinstance(day, Integral):
                days.append(dates[0] + np.timedelta64(int(day) - 1, "D"))
            else:
                days.append(np.datetime64(day).astype("M8[D]"))
        except ValueError:
            days.append(np.datetime64("NaT", "D"))
        if days[-1] not in dates:
            raise InputError(
                f"There is no day {day}; give day numbers from 1 to {len(dates)}, or dates from "
                f"{dates[0]} to {dates[-1]}."
            )
    return np.unique(np.array(days, "datetime64[D]"))


def _span(days: Array) -> str:
    if len(days) > 2 and (np.diff(days).astype(int) == 1).all():
        return f"{days[0]} to {days[-1]}"
    return ", ".join(map(str, days)) or "no day"
