"""Cross-validation: withhold observations, predict them by each method, and score."""

import time
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr

from dfgp._types import Array, PathName
from dfgp.data.account import warn_of_land
from dfgp.data.footprints import footprint_matrix
from dfgp.data.grid import Grid
from dfgp.data.instrument import Instrument, all_days, on_day, quantity_of
from dfgp.data.quantity import SST, Quantity
from dfgp.engines.base import Prediction, Targets
from dfgp.engines.parameters import Parameters
from dfgp.errors import InputError, warn
from dfgp.fit import Fit
from dfgp.io.collection.instruments import as_instruments
from dfgp.model import Method, method_named, settings_of
from dfgp.pipeline.fitted import Fitted, filtered_predictions
from dfgp.pipeline.memory import choose_grid_that_fits, judge_of_pixels
from dfgp.pipeline.series import SeriesPlan
from dfgp.pipeline.settings import check_count
from dfgp.validation.holdouts import Holdout, Split, paper_design, split
from dfgp.validation.scores import score_table


@dataclass(frozen=True, eq=False, repr=False)
class CrossValidation:
    """The outcome of `cross_validate`.

    Attributes
    ----------
    scores : pandas.DataFrame
        By method, time and holdout: n, rmspe, crps, coverage95 and seconds. n_observed counts the
        places that had other data that day, coverage95_observed is for them, and coverage95_gap
        for the rest. `bias` is the mean of the predictions less the withheld values.
    summary : pandas.DataFrame
        The same over all the days, without `time`.
    predictions : pandas.DataFrame
        By method, time, holdout, instrument, lon and lat: observed, mean, sd (noise included),
        pit and had_data.
    fits : dict
        The `Fit` to the training data, of each method that makes just one.
    withheld : list of str
        What each hold-out took, in words.
    mode : str
        "smooth" or "filter".
    simulated : bool
        Whether the data were.
    quantity : Quantity
        What was predicted. If its `transform` is log10, all the predictions and scores are too.
    """

    scores: pd.DataFrame
    summary: pd.DataFrame
    predictions: pd.DataFrame
    fits: dict[str, Fit]
    withheld: list[str]
    mode: str
    simulated: bool
    quantity: Quantity = SST

    def __repr__(self) -> str:
        label = " on simulated data" if self.simulated else ""
        label += f", of {self.quantity}" * (self.quantity != SST)
        errors = dict.fromkeys(["rmspe", "crps", "bias"], partial(self.quantity.number, more=1))
        table = self.summary.to_string(
            index=False,
            float_format="{:.3f}".format,
            formatters={"seconds": "{:.1f}".format, **errors},
        )
        lines = [f"Cross-validation{label}, in {self.mode} mode, withholding"]
        return "\n".join([*lines, *(f"  {note}" for note in self.withheld), table])


def cross_validate(
    instruments: object,
    holdouts: Holdout | Sequence[Holdout] | None = None,
    methods: str | Sequence[str] | Mapping[str, Method] = "default",
    *,
    filter: bool = False,
    parameters: Parameters | PathName | None = None,
    grid: Grid | None = None,
    region: Sequence[float] | None = None,
    resolution: float | None = None,
    seed: int = 0,
    **settings: Any,
) -> CrossValidation:
    """Score methods on observations that reach none of their fits.

    Parameters
    ----------
    instruments : list
        As for `DFGP.fit`.
    holdouts : hold-out or list, optional
        Any number of `WholeInstrument`, `WholePlatforms`, `WholePasses`, `Block`, `Clouds` and
        `RandomFraction`. The last three are scored as their own pass would have seen them. The
        default is the paper's design, with another block where the region does not hold that one.
    methods : str, list or mapping
        Names, such as "car", "paper", "fixed-rank:4" (four resolutions) and "local-kriging"; or
        labels mapped to `DFGP` and `LocalKriging` objects.
    filter : bool
        Predict each day from the days up to it alone, parameters included.
    parameters : Parameters or path, optional
        Apply these, and estimate nothing. They must come from other data than those withheld.
    grid, region, resolution : optional
        The cells, which all the methods share.
    seed : int
        Seeds the random hold-outs and the named methods.
    **settings
        Further arguments of `DFGP`, for the named methods.

    Returns
    -------
    CrossValidation
        The scores, and each prediction.

    Examples
    --------
    >>> import dfgp
    >>> data, tenth = dfgp.simulate().instruments, dfgp.RandomFraction(0.1)
    >>> result = dfgp.cross_validate(data, tenth, region=(180, 190, -5, 5))
    >>> result.predictions["holdout"].unique().tolist()
    ['random']
    """
    check_count("seed", seed, least=0)
    chosen = _methods(methods, {"seed": seed, **settings})
    if parameters is not None:
        if len(chosen) > 1:
            raise InputError("Saved parameters belong to one model; leave out the other methods.")
        warn("The scores are too good if the given parameters have seen the withheld values.")
    opened = as_instruments(instruments, region, judge_of_pixels(grid, resolution))
    is_given = grid is not None
    grid = choose_grid_that_fits(opened, grid, region, resolution)
    if not is_given:
        warn_of_land(opened, grid, region)
    if holdouts is None:
        holdouts = paper_design(opened, grid)
    listed = [holdouts] if isinstance(holdouts, Holdout) else list(holdouts)
    if not all(isinstance(each, Holdout) for each in listed):
        raise InputError("Give hold-outs as Block((w, e, s, n)), Clouds() or RandomFraction(0.1).")
    scoring = Scoring.of(opened, grid, listed, seed)
    training = scoring.parts.training
    found, fits = {}, {}
    for label, method in chosen.items():
        on_grid = replace(method, grid=grid, region=None, resolution=None)
        start = time.perf_counter()
        # A method sees the training data and the targets' footprints, and nothing else.
        refits_daily = filter and parameters is None
        series = SeriesPlan.in_memory(settings_of(on_grid, parameters), training, refits_daily)
        if refits_daily:
            results, seconds = _timed(filtered_predictions(series, scoring.wanted), start)
        else:
            fitted = Fitted.of(series)
            results, seconds = _timed(fitted.predict(not filter, scoring.wanted), start)
            if series.settings.engine.keeps_parameters:
                fits[label] = Fit(fitted)
            seconds = np.full(len(seconds), seconds.mean())
        found[label] = results, seconds
    return scoring.outcome(found, fits, "filter" if filter else "smooth")


@dataclass(frozen=True, eq=False)
class Scoring:
    """Split data, and where predictions are wanted. Days are numbered from 0."""

    parts: Split
    grid: Grid
    dates: Array
    rows: Mapping[int, Array]  #: among the withheld observations
    wanted: Mapping[int, Targets]
    simulated: bool

    @classmethod
    def of(
        cls, instruments: Sequence[Instrument], grid: Grid, holdouts: Sequence[Holdout], seed: int
    ) -> "Scoring":
        parts = split(instruments, grid, holdouts, seed)
        dates = all_days(instruments)
        day_of = (parts.withheld.day - dates[0]).astype(int)
        rows = {int(day): np.flatnonzero(day_of == day) for day in np.unique(day_of)}
        wanted = {day: _targets(parts, today, grid) for day, today in rows.items()}
        return cls(parts, grid, dates, rows, wanted, any(each.simulated for each in instruments))

    def outcome(
        self, found: Mapping[str, tuple[Sequence[Prediction], Array]], fits: dict, mode: str
    ) -> CrossValidation:
        """From each method's predictions and seconds, on each wanted day."""
        had_data = list(map(self._had_data, self.wanted))
        dates = self.dates[list(self.rows)]
        tables, timings = [], []
        for label, (results, seconds) in found.items():
            timings.append(pd.DataFrame({"method": label, "time": dates, "seconds": seconds}))
            for rows, result, covered in zip(self.rows.values(), results, had_data, strict=True):
                table = _predictions(label, self.parts, rows, result, self.grid)
                tables.append(table.assign(had_data=covered))
        predictions = pd.concat(tables, ignore_index=True)
        timing = pd.concat(timings)
        totals = timing.groupby("method", as_index=False)["seconds"].sum()
        by_day = _scored(predictions, timing, ["method", "time"])
        summary = _scored(predictions, totals, ["method"])
        notes = self.parts.notes
        labels = self.simulated, quantity_of(self.parts.training)
        return CrossValidation(by_day, summary, predictions, fits, notes, mode, *labels)

    def _had_data(self, day: int) -> Array:
        """Whether the training data of that day cover at least half of each target."""
        covered = np.zeros(self.grid.size, bool)
        for each in self.parts.training:
            covered[footprint_matrix(self.grid, on_day(each, self.dates[day])).indices] = True
        return self.wanted[day].footprints @ covered >= 0.5


def _scored(predictions: pd.DataFrame, timing: pd.DataFrame, by: list[str]) -> pd.DataFrame:
    """`seconds` follows `coverage95`, since programs may read the columns by position."""
    table = score_table(predictions, by).merge(timing, "left", by)
    table.insert(list(table).index("coverage95") + 1, "seconds", table.pop("seconds"))
    return table


def _methods(
    methods: str | Sequence[str] | Mapping[str, Method], settings: Mapping[str, Any]
) -> dict[str, Method]:
    if not isinstance(methods, Mapping):
        names = methods.split(",") if isinstance(methods, str) else methods
        if all(isinstance(name, str) for name in names):
            mixed = len(names) > 1
            methods = {name.strip(): method_named(name.strip(), settings, mixed) for name in names}
    labelled = dict(methods) if isinstance(methods, Mapping) else {}
    if labelled and all(isinstance(method, Method) for method in labelled.values()):
        return labelled
    raise InputError("Give the methods as names, or as a dictionary like {'coarse': DFGP(2)}.")


def _timed(results: Iterable[Prediction], start: float) -> tuple[list[Prediction], Array]:
    """The results, and the seconds from `start`, or from the one before, to each."""
    collected = []
    clock = [start]
    for result in results:
        collected.append(result)
        clock.append(time.perf_counter())
    return collected, np.diff(clock)


def _targets(parts: Split, rows: Array, grid: Grid) -> Targets:
    """Each as its own pass would see it. An instrument that no fit knows sees the true field."""
    seen = parts.withheld[rows]
    instrument = parts.instrument[rows]
    stranger = instrument >= len(parts.training)
    clock = seen.hour, seen.daylight
    footprints = footprint_matrix(grid, seen)
    return Targets(footprints, instrument * ~stranger, clock, of_true_field=stranger)


def _predictions(
    label: str, parts: Split, rows: Array, result: Prediction, grid: Grid
) -> pd.DataFrame:
    """One method's rows for one day, with each observation's noise in its `sd`."""
    seen = parts.withheld[rows]
    instrument = parts.instrument[rows]
    typical = np.mean(result.noise_variance + result.unmapped_variance)
    given = (parts.errors[name] for name in parts.names[len(parts.training) :])
    of_strangers = [typical if sd is None else sd**2 for sd in given]
    noise = np.array([*result.noise_variance, *of_strangers])[instrument]
    if result.local_noise is not None:
        noise = np.where(instrument < len(parts.training), result.local_noise, noise)
    # The noise is unknown only before the first observation, when it is lost in the field's error.
    sd = np.sqrt(result.variance + np.nan_to_num(noise) * seen.weight)
    return pd.DataFrame(
        {
            "method": label,
            "time": seen.day,
            "holdout": parts.kind[rows],
            "instrument": np.array(parts.names)[instrument],
            "lon": grid.region.wrap(seen.lon),
            "lat": seen.lat,
            "observed": seen.sst,
            "mean": result.mean,
            "sd": sd,
            "pit": ndtr((seen.sst - result.mean) / sd),
        }
    )
