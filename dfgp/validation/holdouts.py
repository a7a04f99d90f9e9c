"""Ways to withhold observations. They look at places and dates, never at values."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from numbers import Integral
from typing import Any, ClassVar, NamedTuple

import numpy as np

from dfgp._types import Array
from dfgp.data.footprints import footprint_matrix
from dfgp.data.grid import Grid
from dfgp.data.instrument import Observations
from dfgp.data.outline import Outline
from dfgp.data.passes import number_passes
from dfgp.errors import InputError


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
        The days on which to withhold, as ISO dates or numbers from 1. The default is all but the
        first.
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
        The days on which to withhold, as ISO dates or numbers from 1. The default is all but the
        first.
    instrument : str, optional
        Whose observations to withhold. The default is the finest instrument.
    """

    kind = "cloud"
    shift: int = 1

    def __post_init__(self) -> None:
        if not isinstance(self.shift, Integral):
            raise InputError(f"The clouds' shift is {self.shift!r}; give a whole number of days.")

    def _catches(self, pool: Pool) -> Array:
        seen, dates = pool.seen, pool.dates
        footprints, hidden = footprint_matrix(pool.grid, seen), np.zeros(len(seen), bool)
        for date, other in zip(dates, np.roll(dates, -self.shift), strict=True):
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
        The days on which to withhold, as ISO dates or numbers from 1. The default is all but the
        first.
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
        seen, passes = pool.seen, []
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
class WholeInstrument(Holdout):
    """Withhold all of one instrument, and compare it with the maps as they are.

    Nothing is learnt of its bias, so that counts among its errors.

    Parameters
    ----------
    instrument : str
        Its name.
    error_sd : float, optional
        Its whole error, in °C. The default is the root mean square of the others' `noise_sd`.
    days : list, optional
        The days on which to withhold it. The default is all of them.
    """

    kind = "instrument"
    instrument: str = field()
    error_sd: float | None = None

    def __post_init__(self) -> None:
        if self.error_sd is not None and not 0 <= self.error_sd < np.inf:
            raise InputError(f"error_sd is {self.error_sd}; give the instrument's error in °C.")

    def _catches(self, pool: Pool) -> Array:
        return pool.available

    def __str__(self) -> str:
        return "all"
