"""What became of every value that was read: used, or left out for a named reason."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from dfgp.data import report
from dfgp.data.cells import finest
from dfgp.data.footprints import footprint_matrix
from dfgp.data.grid import Grid, cell_of
from dfgp.data.instrument import Instrument, Observations
from dfgp.data.region import Region
from dfgp.errors import warn

_LARGE_SHARE = 0.2  # of an instrument's good values; losing more of them earns a warning
_BEYOND = "outside the region of the sharpest instrument"
_NOTHING = "has no observations on the sea cells, so it adds nothing"
_HELD_OUT = "held out"
#: Every loss that neither the producer's flags nor the user asked for.
_FIXES = {
    report.ON_LAND_CELLS: "If that is water, add --mask none, or mark it so in a `sea` mask",
    _BEYOND: "To map more, give a --bbox and a --resolution; if this is meant, a --bbox alone",
    report.OUT_OF_RANGE: "If they are good, give another --valid-range",
    report.NOT_POSITIVE: "If they are real, give --transform none",
    report.GIVEN_TWICE: "Name each day's data once",
    report.SUPERSEDED: "Leave the quick-look files out",
    "rows: no time or position": "Fill those columns in",
}


class Account(NamedTuple):
    """One instrument's values. Pixels that the model screens out are among the used."""

    used: int
    left_out: Mapping[str, int]

    @property
    def read(self) -> int:
        return self.used + sum(self.left_out.values())

    def as_record(self) -> dict[str, Any]:
        return {"read": self.read, "used": self.used, "left_out": dict(self.left_out)}

    def __str__(self) -> str:
        lost = f" Left out: {report.in_words(self.left_out)}." * bool(self.left_out)
        return f"Used {self.used:,} of {self.read:,} values.{lost}"


def before_the_cells(found: report.Report) -> Account:
    """As far as reading alone can tell."""
    return Account(found.kept, +Counter({**found.dropped, report.OUTSIDE: found.outside}))


def total(accounts: Sequence[Account]) -> Account:
    left_out = sum((Counter(each.left_out) for each in accounts), Counter())
    return Account(sum(each.used for each in accounts), left_out)


def draw_up(
    instruments: Sequence[Instrument],
    grid: Grid,
    region: Sequence[float] | None,
    parts: Iterable[Sequence[Instrument]] | None = None,
) -> list[Account]:
    """Each instrument's account on these cells.

    A long series has only a sample of each instrument in memory. `parts` then gives all of their
    observations, for one span of days after another.
    """
    pixels = finest(instruments).pixels
    wanted: Region | None = grid.region
    if region is not None:
        wanted = Region.parse(region)
    elif pixels is not None and np.allclose(pixels.region, grid.region, atol=max(grid.cell_size)):
        wanted = None
    fates: list[Counter[str]] = [Counter() for _ in instruments]
    for part in [instruments] if parts is None else parts:
        for tally, each in zip(fates, part, strict=True):
            tally.update(_fates(each.observations, grid, wanted))
    accounts = []
    for tally, each in zip(fates, instruments, strict=True):
        count = tally.total()
        used = tally.pop("used", 0)
        before = before_the_cells(each.report) if each.report else Account(count, {})
        # A sample cannot show all the pixels that overlapping files share.
        tally[_HELD_OUT if parts is None else report.GIVEN_TWICE] = before.used - count
        accounts.append(Account(used, Counter(before.left_out) + tally))
    return accounts


def warn_of_losses(name: str, account: Account, is_land_meant: bool = False) -> None:
    if loss := large_loss(name, account, is_land_meant):
        warn(loss)


def large_loss(name: str, account: Account, is_land_meant: bool = False) -> str | None:
    """In words, with its fix. Land is meant where the mask is the user's own."""
    left_out = account.left_out
    unasked = {reason: left_out[reason] for reason in _FIXES if reason in left_out}
    if is_land_meant:
        unasked.pop(report.ON_LAND_CELLS, None)
    wanted = account.used + left_out.get(_HELD_OUT, 0) + sum(unasked.values())
    if sum(unasked.values()) > _LARGE_SHARE * wanted:
        reason = max(unasked, key=unasked.__getitem__)
        loss = f"loses {sum(unasked.values()) / wanted:.0%} of its good values"
        loss = loss if account.used else _NOTHING
        return f"{name} {loss}: {report.in_words(unasked)}. {_FIXES[reason]}."
    return None if account.used else f"{name} {_NOTHING}. {account}"


def warn_of_land(
    instruments: Sequence[Instrument], chosen: Grid, region: Sequence[float] | None
) -> None:
    """For cells that are handed on to fits, which would take their mask for the user's own."""
    if not chosen.has_own_mask:
        return
    for each, account in zip(instruments, draw_up(instruments, chosen, region), strict=True):
        if report.ON_LAND_CELLS in account.left_out:
            warn_of_losses(each.name, account)


def _fates(seen: Observations, grid: Grid, wanted: Region | None) -> dict[str, int]:
    """By the rule of `footprint_matrix`, which is built only where a centre is on land."""
    cell = cell_of(grid, seen.lon, seen.lat)
    off = seen[cell < 0]
    ashore = seen[(cell >= 0) & ~grid.sea.ravel()[cell]]
    on_land = int((np.diff(footprint_matrix(grid, ashore).indptr) == 0).sum())
    beyond = len(off) if wanted is None else int(wanted.holds(off.lon, off.lat).sum())
    return {
        "used": len(seen) - len(off) - on_land,
        report.ON_LAND_CELLS: on_land,
        report.OUTSIDE: len(off) - beyond,
        _BEYOND: beyond,
    }
