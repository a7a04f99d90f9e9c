"""A job as a whole: the data, the cells and the settings, from which any days can be loaded."""

import hashlib
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from dfgp._types import Array
from dfgp._version import __version__
from dfgp.api.inputs import Inputs, check_span, lay_out
from dfgp.api.memory import choose_grid_that_fits
from dfgp.api.series.seasons import MOST_DAYS, Season, split
from dfgp.api.settings import as_json
from dfgp.data.grid import Grid
from dfgp.data.instrument import all_days
from dfgp.errors import warn
from dfgp.io.archive import Archive
from dfgp.io.covariates import covariates_on_cells, with_full_paths
from dfgp.io.units import check_agreement

if TYPE_CHECKING:
    from dfgp.api.model import DFGP


@dataclass(frozen=True, eq=False)
class Series:
    model: "DFGP"
    archive: Archive
    grid: Grid
    dates: Array
    seasons: list[Season]
    causal: bool
    given: Any  #: parameters to apply, if none are to be estimated

    @classmethod
    def plan(
        cls, model: "DFGP", archive: Archive, causal: bool, given: Any, undivided: bool = False
    ) -> "Series":
        check_span(archive.instruments)
        dates = all_days(archive.instruments)
        _warn_of_a_long_silence(archive, dates)
        every = range(len(dates))
        seasons = [Season(every, every)] if undivided else split(len(dates), causal)
        last = dates[max(len(season.held) for season in seasons) - 1]
        at_once = [replace(each, first_day=dates[0], last_day=last) for each in archive.instruments]
        grid = choose_grid_that_fits(
            at_once, model.grid, model.region, model.resolution, model.model
        )
        return cls(model, archive, grid, dates, seasons, causal, given)

    @property
    def refits_daily(self) -> bool:
        return self.causal and self.given is None

    def load(self, days: range) -> Inputs:
        instruments = self.archive.read(self.dates[days[0]], self.dates[days[-1]])
        check_agreement(instruments)
        choose_grid_that_fits(instruments, self.grid, None, None, self.model.model)
        return Inputs(instruments, lay_out(instruments, self.grid, self.model.covariates))

    def to_send(self, days: range) -> "Series":
        """As little as a worker elsewhere needs to load these days."""
        covariates = with_full_paths(self.model.covariates)
        return replace(
            self,
            model=replace(self.model, scheduler=None, progress=False, covariates=covariates),
            archive=self.archive.between(self.dates[days[0]], self.dates[days[-1]]),
        )

    @cached_property
    def key(self) -> str:
        """Names the job. It changes with anything that would change the result."""
        model, digest = self.model, hashlib.blake2b(digest_size=8)
        given = None if self.given is None else self.given.to_xarray().to_dict()
        values = {"fixed": model.fixed, "start": model.start, "given": given}
        words = __version__, self.seasons, self.causal, model._settings(covariates=None)
        digest.update(f"{words} {as_json(values, in_full=True)}".encode())
        digest.update(self.archive.fingerprint() + self.grid.fingerprint)
        if model.covariates is not None:
            for days in np.array_split(self.dates, -(-len(self.dates) // MOST_DAYS)):
                for name, column in covariates_on_cells(model.covariates, self.grid, days).items():
                    digest.update(name.encode() + column.tobytes())
        return digest.hexdigest()


def _warn_of_a_long_silence(archive: Archive, dates: Array) -> None:
    """One wrong date can make a week into years."""
    seen = [np.unique(each.observations.day) for each in archive.instruments]
    days = np.unique(np.concatenate([dates[[0, -1]], *seen]))
    steps = np.diff(days).astype(int)
    if steps.max(initial=0) > MOST_DAYS:
        before, after = days[steps.argmax() :][:2]
        warn(
            f"There are no observations between {before} and {after}, so those days' maps say "
            "little; if that is unexpected, check the inputs' dates."
        )
