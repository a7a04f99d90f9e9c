"""Taking a series through its windows, here or on a cluster, and leaving out what is done."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import cached_property

import numpy as np

from dfgp._types import PathName
from dfgp.engines.base import DayFit, Estimate
from dfgp.engines.parameters import Parameters
from dfgp.errors import InputError, warn
from dfgp.io.write.streaming import Stream
from dfgp.parallel.executor import Executor, on_this_worker
from dfgp.parallel.libraries import choose_solver, one_thread
from dfgp.parallel.progress import track
from dfgp.pipeline.checkpoints import Checkpoints
from dfgp.pipeline.fitted import Fitted
from dfgp.pipeline.fitting import WindowFit, fit_window, warn_of_estimates
from dfgp.pipeline.mapping import DayMap, assemble, days_unseen, map_days, with_context
from dfgp.pipeline.series import Loaded, SeriesPlan, Window

# A task reads the days around its own too, which a longer task repays better.
_LEAST_TASKS = 16
_MOST_DAYS_IN_A_TASK = 8
_Lenders = Mapping[int, WindowFit | None]  #: by the number of the window that borrows


class SeriesRun:
    """A series of any length, fitted and mapped into the checkpoints beside `output`."""

    def __init__(self, series: SeriesPlan, output: PathName, as_seen_by: str | None = None) -> None:
        self.series = series
        self._viewer = series.viewer(as_seen_by)
        self.done = Checkpoints(output, series.key + f"-{self._viewer}" * (as_seen_by is not None))
        self._numbers = range(len(series.windows))
        self._fits = {n: self.done.load_fit(n) for n in self._numbers if self.done.has_fit(n)}
        self._loaded: dict[int, Loaded] = {}  # at most one window
        series.warn_of_unused()
        self._complete()
        self.fits = [self._fits[number] for number in self._numbers]
        counts = np.sum([fit.counts for fit in self.fits], axis=0)
        series.check_used(counts)
        iterations = self.fits[0].iterations if len(self.fits) == 1 else 0
        days = [day for fit in self.fits for day in fit.days]
        warn_of_estimates(series.quantity, series.dates[series.mapped], days, iterations)

    @property
    def parameters(self) -> list[Parameters]:
        """Each window's, as of its last day."""
        return list(filter(None, (fit.days[-1].parameters for fit in self.fits)))

    @cached_property
    def last(self) -> Fitted:
        """The last window, from which a forecast or a filter can go on."""
        found = Estimate(self.parameters[-1], self.fits[-1].days[-1].converged)
        return Fitted(self.series, self._load(self._numbers[-1]), found)

    def stream(self) -> Stream:
        series = self.series
        days = self.series.mapped
        by_instrument = [self.done.load_map(day, "by_instrument") for day in days]
        on_cells = (self.done.load_map(day, "on_cells") for day in days)
        dates = series.dates[days]
        smooth = not series.causal
        before = series.past.days[: days.start] if series.past else ()
        unseen = days_unseen(before, series.grid, series.unseen)
        days_of = by_instrument, on_cells, unseen
        return assemble(series, dates, self.fits, *days_of, smooth, self._viewer)

    def _complete(self) -> None:
        """First the windows that stand alone, then those that borrow from the nearest of them."""
        series = self.series
        done = self.done
        days = len(self.series.mapped)
        left = sum(not done.has_map(day) for day in series.mapped)
        done.check_room(left, series.grid.size)
        if done.folder.exists():
            warn(f"Resuming: {days - left} of {days} days are already mapped.")
        elif done.others():
            warn(
                f"{done.folder.parent} holds an unfinished run with other inputs or settings, so "
                "this one starts afresh; delete the folder once you no longer want that run."
            )
        work = self._here if series.settings.scheduler is None else self._on_cluster
        with one_thread(), track(series.settings.progress, "Mapping the days", left) as advance:
            work(dict.fromkeys(self._numbers), advance)
            alone = sorted(number for number, fit in self._fits.items() if fit.stands_alone)
            if not alone:
                raise InputError(
                    f"{series.names[0]} is the reference, and has no "
                    f"observations on the sea cells in {series.grid.region}; choose another "
                    "--reference, or a --bbox with data."
                )
            work({n: self._lender(n, alone) for n in self._numbers if n not in alone}, advance)

    def _lender(self, number: int, candidates: Sequence[int]) -> WindowFit:
        """The fit of the nearest window, which for a filter must be an earlier one."""
        allowed = [each for each in candidates if each < number or not self.series.causal]
        return self._fits[min(allowed, key=lambda each: abs(each - number))]

    def _here(self, lenders: _Lenders, advance: Callable[[], object]) -> None:
        for number, lender in lenders.items():
            if number not in self._fits:
                self._keep(number, fit_window(self.series, self._load(number), lender))
            if fits := self._unmapped(number):
                start = self.series.windows[number].held.start
                maps = _map(self.series, self._load(number), start, fits, self._viewer)
                self._save(fits, maps, advance)

    def _on_cluster(self, lenders: _Lenders, advance: Callable[[], object]) -> None:
        """Fit each window as a task, and then map its days in tasks of a few."""
        series = self.series
        settings = self.series.settings
        cluster = Executor(1, choose_solver(), settings.progress, settings.scheduler)
        unfitted = {n: series.windows[n] for n in lenders if n not in self._fits}
        tasks = [
            (series.to_send(w.held), w, lenders[n], cluster.solver) for n, w in unfitted.items()
        ]
        found = cluster.tracked(cluster.stream(_fit_there, tasks), "Fitting", len(tasks))
        for number, fit in zip(unfitted, found, strict=True):
            self._keep(number, fit)

        size = int(np.clip(len(series.mapped) // _LEAST_TASKS, 1, _MOST_DAYS_IN_A_TASK))
        mapping = []
        for days in (list(self._unmapped(number).items()) for number in lenders):
            for fits in (dict(days[start : start + size]) for start in range(0, len(days), size)):
                held = with_context(settings.engine, fits, not series.causal, len(series.dates))
                mapping.append((series.to_send(held), held, fits, self._viewer, cluster.solver))
        for task, maps in zip(mapping, cluster.stream(_map_there, mapping), strict=True):
            self._save(task[2], maps, advance)

    def _load(self, number: int) -> Loaded:
        if number not in self._loaded:
            self._loaded.clear()
            self._loaded[number] = self.series.load(self.series.windows[number])
        return self._loaded[number]

    def _keep(self, number: int, fit: WindowFit | None) -> None:
        if fit is not None:
            self.done.save_fit(number, fit)
            self._fits[number] = fit

    def _unmapped(self, number: int) -> dict[int, DayFit]:
        days = self._fits[number].days if number in self._fits else ()
        fits = zip(self.series.windows[number].mapped, days, strict=False)
        return {day: fit for day, fit in fits if not self.done.has_map(day)}

    def _save(
        self, days: Iterable[int], maps: Iterable[DayMap], advance: Callable[[], object]
    ) -> None:
        for day, found in zip(days, maps, strict=True):
            self.done.save_map(day, found)
            advance()


def _map(
    series: SeriesPlan, loaded: Loaded, start: int, fits: Mapping[int, DayFit], viewer: int | None
) -> Iterator[DayMap]:
    """`fits` are by their number in the series, and the loaded days begin at `start`."""
    quiet = loaded._replace(executor=loaded.executor.quiet)
    renumbered = {day - start: fit for day, fit in fits.items()}
    return map_days(series.settings.engine, quiet, renumbered, not series.causal, viewer=viewer)


def _fit_there(
    series: SeriesPlan, window: Window, lender: WindowFit | None, solver: str
) -> WindowFit | None:
    return fit_window(series, series.load(window, on_this_worker(solver)), lender)


def _map_there(
    series: SeriesPlan, held: range, fits: Mapping[int, DayFit], viewer: int | None, solver: str
) -> list[DayMap]:
    loaded = series.load(Window(held, held), on_this_worker(solver))
    return list(_map(series, loaded, held.start, fits, viewer))
