"""A series of one window, kept in memory."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import xarray as xr

from dfgp._types import Array
from dfgp.engines.base import DayFit, Estimate, Posterior, Prediction, Wanted, field_in
from dfgp.errors import InputError
from dfgp.io.write.maps import with_leads
from dfgp.parallel.libraries import one_thread
from dfgp.pipeline import fitting
from dfgp.pipeline.fitting import WindowFit
from dfgp.pipeline.mapping import assemble, beyond_the_model, days_unseen, map_days, predict_days
from dfgp.pipeline.series import Loaded, SeriesPlan
from dfgp.pipeline.stored import FilterState, check_has_state
from dfgp.pipeline.waters import Beyond


@dataclass(frozen=True, eq=False)
class Fitted:
    """A window's data with one set of parameters, from which any product can be made."""

    series: SeriesPlan
    loaded: Loaded
    estimate: Estimate

    @classmethod
    def of(cls, series: SeriesPlan) -> "Fitted":
        return cls.on(series, load_whole(series))

    @classmethod
    def on(cls, series: SeriesPlan, loaded: Loaded) -> "Fitted":
        found = fitting.estimate(series, loaded.problem, loaded.executor)
        if not found.converged:
            fitting.warn_unconverged(f"by iteration {len(found.trace)}")
        return cls(series, loaded, found)

    @cached_property
    def posterior(self) -> Posterior:
        problem, _, executor = self.loaded
        return self.series.settings.engine.posterior(problem, self.estimate, executor)

    @property
    def dates(self) -> Array:
        """The days of the results."""
        return self.loaded.problem.dates[self.loaded.mapped]

    def maps(self, smooth: bool, parts: bool = False, as_seen_by: str | None = None) -> xr.Dataset:
        if parts and as_seen_by is not None:
            raise InputError(
                "The parts are those of the true field; leave out parts or as_seen_by."
            )
        problem, mapped, _ = self.loaded
        fit = WindowFit(self._day_fits(smooth, mapped), problem.counts.sum(axis=0), 0)
        return _maps(self.series, self.loaded, fit, smooth, self.series.viewer(as_seen_by), parts)

    def predict(self, smooth: bool, wanted: Wanted) -> list[Prediction]:
        """At targets. Days are numbered among `dates`, and instruments as they were named."""
        wanted = {self.loaded.mapped[day]: targets for day, targets in wanted.items()}
        fits = dict(zip(wanted, self._day_fits(smooth, list(wanted)), strict=True))
        return _predict(self.series, self.loaded, fits, smooth, wanted)

    def average(self, weights: Array, smooth: bool) -> tuple[Array, Array, float | None, Array]:
        """As `Posterior.average`, but in the quantity's own units, and then the convexity by day.

        Under a logarithm, a cell's error counts by how much it moves the value. One set of such
        weights serves all the days, which is exact as far as the field keeps its pattern.
        """
        quantity = self.series.quantity
        if not quantity.is_log:
            return *self._of_fitted_values(weights, smooth), np.zeros(len(self.dates))
        cells = np.flatnonzero(weights)
        wanted = dict.fromkeys(range(len(self.dates)), field_in(self.series.grid, cells))
        by_day = []
        pattern = np.zeros(len(weights))
        for found in self.predict(smooth, wanted):
            value = quantity.from_fitted(found.mean)
            slope = quantity.terms(value, np.ones(1))[0]
            convexity = quantity.terms(value, np.sqrt(found.variance))[1]
            by_day.append(np.array([value, slope, convexity]) @ weights[cells])
            pattern[cells] += weights[cells] * slope
        means, slopes, convexities = np.transpose(by_day)
        _, variances, total = self._of_fitted_values(pattern / pattern.sum(), smooth)
        usual_slope = np.average(slopes, weights=np.sqrt(variances))
        return means, variances * slopes**2, total and total * usual_slope**2, convexities

    def _of_fitted_values(self, weights: Array, smooth: bool) -> tuple[Array, Array, float | None]:
        """The doubt about ice and unseen water counts as fully shared."""
        problem, mapped, executor = self.loaded
        with one_thread():
            means, variances, total = self.posterior.average(weights, smooth, mapped.start)
        cells = np.flatnonzero(weights)
        added = np.zeros(len(mapped))
        for number, whole in self._beyond(smooth).items():
            here = Beyond(*(each[cells] for each in whole))
            field = np.zeros(len(cells))
            if here.icy.any():
                day, engine = mapped[number], self.series.settings.engine
                fits = {day: self._day_fits(smooth, [day])[0]}
                wanted = {day: field_in(problem.grid, cells)}
                with one_thread():
                    (found,) = engine.predict(problem, fits, smooth, wanted, False, executor.quiet)
                field = found.mean
            moved, variance = here.moved(field)
            means[number] += weights[cells] @ (moved - field)
            added[number] = weights[cells] @ np.sqrt(variance)
        scale = problem.quantity.scale
        total = None if total is None else (total + added.sum() ** 2) * scale**2
        return means * scale, (variances + added**2) * scale**2, total

    def draw_fields(self, count: int, rng: np.random.Generator) -> Array:
        """As `Posterior.draw_fields`, but in its own units, and with ice and unseen water."""
        with one_thread():
            fields = self.posterior.draw_fields(count, rng, self.loaded.mapped.start)
        shared = rng.standard_normal((count, 1))
        for number, beyond in self._beyond(smooth=True).items():
            moved, variance = beyond.moved(fields[:, number])
            # Water can be no colder than its freezing point.
            drawn = moved + shared * np.sqrt(variance)
            fields[:, number] = np.where(beyond.icy > 0, drawn.clip(beyond.freezing - 0.1), drawn)
        fields *= self.series.quantity.scale
        return self.series.quantity.from_fitted(fields)

    def _beyond(self, smooth: bool) -> dict[int, Beyond]:
        """By their number among `dates`, the days that have any."""
        problem, mapped, _ = self.loaded
        engine, parameters = self.series.settings.engine, self.estimate.parameters
        found = (beyond_the_model(engine, problem, parameters, day, smooth) for day in mapped)
        return {number: each for number, each in enumerate(found) if each is not None}

    def on_day(self, day: int) -> "Fitted":
        """With this one of `dates` alone in its results."""
        return replace(self, loaded=self.loaded._replace(mapped=self.loaded.mapped[day : day + 1]))

    def extended(self, days: int) -> "Fitted":
        """With empty days at the end."""
        problem, mapped, executor = self.loaded
        problem = problem.extended(days)
        found = Estimate(self.estimate.parameters.on_days(problem.dates), self.estimate.converged)
        mapped = range(mapped.start, mapped.stop + days)
        return Fitted(self.series, Loaded(problem, mapped, executor), found)

    def forecast(self, days: int, as_seen_by: str | None = None) -> xr.Dataset:
        whole = self.extended(days)
        later = replace(whole, loaded=whole.loaded._replace(mapped=whole.loaded.mapped[-days:]))
        maps = later.maps(smooth=False, as_seen_by=as_seen_by)
        return with_leads(maps, np.arange(days) + 1).assign_attrs(mode="forecast")

    def state(self) -> FilterState:
        settings = self.series.settings
        problem = self.loaded.problem
        check_has_state(settings.engine)
        # New days change the maps within one context, and those need the context before it.
        past = replace(problem, days=problem.days[-2 * int(settings.engine.context_days) :])
        parameters = self.estimate.parameters.on_days(past.dates)
        unseen = days_unseen(problem.days[: -len(past.days)], problem.grid, self.series.unseen)
        return FilterState(parameters, past, settings.options.screen, unseen)

    def bootstrap(self, replicates: int, seed: int) -> Iterator[Estimate]:
        """Estimates from data drawn from the fitted model. Consume them under `one_thread`.

        Each starts from its own data, as the real fit did. Starting at the truth would let a slow
        estimator stay there and understate its error.
        """
        if self.series.past is not None:
            raise InputError("A resumed fit estimated nothing; bootstrap the fit that it began as.")
        problem, _, executor = self.loaded
        settings = self.series.settings
        streams = np.random.default_rng(seed).spawn(replicates)
        for rng in executor.tracked(streams, "Bootstrap", replicates):
            values = zip(problem.days, self.posterior.draw_observations(rng), strict=True)
            drawn = replace(problem, days=tuple(replace(day, values=new) for day, new in values))
            basis = self.estimate.parameters.basis
            reseeded = int(rng.integers(2**32))
            options = replace(settings.options, basis=basis, seed=reseeded)
            screened = settings.engine.screen(drawn, options)
            yield settings.engine.estimate(screened, options, executor.quiet)

    def _day_fits(self, smooth: bool, days: Sequence[int]) -> list[DayFit]:
        return fitting.day_fits(self.posterior, self.estimate.converged, smooth, days)


def filtered_maps(series: SeriesPlan, as_seen_by: str | None = None) -> xr.Dataset:
    """Each day's map from its past alone, parameters included."""
    viewer = series.viewer(as_seen_by)
    loaded = load_whole(series)
    fit = fitting.fit_window(series, loaded)
    assert fit is not None  # a lone window waits for no other
    fitting.warn_of_estimates(series.quantity, series.dates, fit.days)
    return _maps(series, loaded, fit, smooth=False, viewer=viewer, parts=False)


def filtered_predictions(series: SeriesPlan, wanted: Wanted) -> Iterator[Prediction]:
    """The same at targets. Each day is estimated only when it is asked for, so it can be timed."""
    loaded = load_whole(series)._replace(mapped=range(max(wanted) + 1))
    fits = {}
    quiet = loaded._replace(executor=loaded.executor.quiet)
    for day, found in enumerate(fitting.estimate_day_by_day(series, loaded)):
        if day in wanted:
            fits[day] = fitting.filtered_day(series, loaded, day, found)
            yield from _predict(series, quiet, fits, False, {day: wanted[day]})
    fitting.warn_of_estimates(series.quantity, series.dates[list(fits)], list(fits.values()))


def _predict(
    series: SeriesPlan, loaded: Loaded, fits: Mapping[int, DayFit], smooth: bool, wanted: Wanted
) -> list[Prediction]:
    """The caller numbers the instruments as they were named, and an engine from the reference."""
    place = np.argsort(series.order)
    renumbered = {
        day: each
        and each._replace(instrument=np.where(each.of_true_field, 0, place[each.instrument]))
        for day, each in wanted.items()
    }
    with one_thread():
        return [
            found._replace(
                noise_variance=found.noise_variance[place],
                unmapped_variance=(found.unmapped_variance + np.zeros(len(place)))[place],
            )
            for found in predict_days(series.settings.engine, loaded, fits, smooth, renumbered)
        ]


def load_whole(series: SeriesPlan) -> Loaded:
    (window,) = series.windows
    loaded = series.load(window)
    series.warn_of_unused()
    return loaded


def _maps(
    series: SeriesPlan,
    loaded: Loaded,
    fit: WindowFit,
    smooth: bool,
    viewer: int | None,
    parts: bool,
) -> xr.Dataset:
    fits = dict(zip(loaded.mapped, fit.days, strict=True))
    with one_thread():
        days = map_days(series.settings.engine, loaded, fits, smooth, parts, viewer)
        on_cells, by_instrument = zip(*days, strict=True)
    dates = loaded.problem.dates[loaded.mapped]
    unseen = days_unseen(loaded.problem.days[: loaded.mapped.start], series.grid, series.unseen)
    stream = assemble(series, dates, [fit], by_instrument, on_cells, unseen, smooth, viewer)
    return stream.in_memory()
