"""The second step: predicting days, here or on a cluster, and assembling them into a result."""

import itertools
import json
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from dfgp._types import Array
from dfgp.data.cells import finest
from dfgp.data.error_model import as_attribute
from dfgp.data.grid import Grid
from dfgp.data.platforms import is_in_situ, point_sd
from dfgp.data.problem import Day, Problem
from dfgp.data.quantity import Quantity
from dfgp.engines.base import DayFit, Engine, Prediction, Targets, Wanted
from dfgp.engines.parameters import Parameters
from dfgp.errors import warn
from dfgp.io.write.maps import as_image, grid_dataset, with_instruments
from dfgp.io.write.output import stamp
from dfgp.io.write.streaming import Stream
from dfgp.parallel.executor import on_this_worker
from dfgp.parallel.libraries import choose_solver
from dfgp.pipeline.fitting import WindowFit
from dfgp.pipeline.series import Loaded, SeriesPlan
from dfgp.pipeline.settings import as_json
from dfgp.pipeline.waters import Beyond, describe_unseen, unseen_waters

_REJECTED = "rejected"  # in a `DayMap`, the stations that the day did without, as JSON
_UNSEEN = "unseen"  # likewise, by connected water, whether no image of it was drawn on
_MOST_LISTED = 2000  # platforms, in a result's record of its inputs


class DayMap(NamedTuple):
    """One day of a result, under the names of its variables; but the fitted `mean` and `se`."""

    on_cells: dict[str, Array]
    by_instrument: dict[str, Array]


def with_context(engine: Engine, days: Collection[int], smooth: bool, count: int) -> range:
    """The days, of `count`, whose data the maps of these need."""
    reach = int(min(engine.context_days, count))
    return range(max(min(days) - reach, 0), min(max(days) + 1 + reach * smooth, count))


def predict_days(
    engine: Engine,
    loaded: Loaded,
    fits: Mapping[int, DayFit],
    smooth: bool,
    wanted: Wanted,
    parts: bool = False,
) -> Iterator[Prediction]:
    """Each wanted day in turn, as fitted values. Consume them under `one_thread`."""
    problem, _, executor = loaded
    known = {day: targets for day, targets in wanted.items() if fits[day].parameters is not None}
    blind = (_any_sea(problem, wanted[day]) for day in wanted if day not in known)
    if executor.scheduler is None:
        predictions = engine.predict(problem, fits, smooth, known, parts, executor)
    else:
        tasks = []
        for day, targets in known.items():
            near = with_context(engine, [day], smooth, len(problem.days))
            one_day = {day - near.start: fits[day]}, smooth, {day - near.start: targets}, parts
            tasks.append((engine, executor.solver, problem.on(near), *one_day))
        predictions = executor.stream(_predict_on_a_worker, tasks)
    beyond = (beyond_the_model(engine, problem, fits[day].parameters, day, smooth) for day in known)
    righted = (
        (found if each is None else each.applied(found, targets)).scaled(problem.quantity.scale)
        for found, each, targets in zip(predictions, beyond, known.values(), strict=True)
    )
    return executor.tracked(itertools.chain(blind, righted), "Mapping the days", len(wanted))


def beyond_the_model(
    engine: Engine, problem: Problem, parameters: Parameters, day: int, smooth: bool
) -> Beyond | None:
    drawn_on = _drawn_on(engine, problem, day, smooth)
    return Beyond.on(problem, day, drawn_on, engine.doubts_pockets(parameters))


def _drawn_on(engine: Engine, problem: Problem, day: int, smooth: bool) -> range:
    """A model that needs no context carries the other days in its state."""
    if engine.context_days:
        return with_context(engine, [day], smooth, len(problem.days))
    return range(len(problem.days) if smooth else day + 1)


def map_days(
    engine: Engine,
    loaded: Loaded,
    fits: Mapping[int, DayFit],
    smooth: bool,
    parts: bool = False,
    viewer: int | None = None,
) -> Iterator[DayMap]:
    """Every cell of each day in `fits`, with what its observations were.

    The maps are of the true field, or as the instrument numbered `viewer` would see it.
    """
    problem = loaded.problem
    targets = None
    if viewer is not None:
        cells = sparse.eye_array(loaded.problem.grid.size, format="csr")
        targets = Targets(cells, np.full(loaded.problem.grid.size, viewer), as_image=True)
    predictions = predict_days(engine, loaded, fits, smooth, dict.fromkeys(fits, targets), parts)
    for number, found in zip(fits, predictions, strict=True):
        day = problem.days[number]
        on_cells = {"mean": found.mean, "se": np.sqrt(found.variance)}
        if found.parts is not None:
            on_cells |= dict(zip(problem.quantity.part_names, found.parts, strict=True))
        on_cells["n_obs"] = _counts(day.footprints.indices, problem.grid.size)
        if engine.shares_errors:  # to few digits, which take little room in a file
            ones = np.ones(problem.grid.size, np.float32)
            on_cells["unseen_weather"] = np.round(ones * found.unseen_weather * 256) / 256
            on_cells["station_factor"] = (ones * found.station_factor).astype("f2").astype("f4")
        if day.ice is not None:
            on_cells["sea_ice_fraction"] = day.ice
        by_instrument = {"noise_sd": np.sqrt(found.noise_variance + found.unmapped_variance)}
        if day.outliers is not None:
            screened = day.instrument[day.outliers]
            by_instrument["n_screened"] = _counts(screened, len(problem.instruments))
            for each in found.rejected:
                by_instrument["n_screened"][each.instrument] += each.readings
        by_instrument[_REJECTED] = np.array(json.dumps(found.rejected))
        by_instrument[_UNSEEN] = unseen_waters(problem, _drawn_on(engine, problem, number, smooth))
        yield DayMap(on_cells, by_instrument)


def days_unseen(days: Iterable[Day], grid: Grid, before: Array | None) -> Array:
    """`days_since_seen` after these days, from its value `before` them."""
    unseen = np.full(grid.size, np.nan, np.float32) if before is None else before
    for day in days:
        unseen = unseen + 1
        unseen[day.footprints.indices] = 0
    return unseen


def _finished(
    grid: Grid, quantity: Quantity, days: Iterable[Mapping[str, Array]], unseen: Array
) -> Iterator[dict[str, Array]]:
    """Each day's images, with the two that follow from its others and from the days before."""
    for day in days:
        unseen = np.where(day["n_obs"] > 0, np.float32(0), unseen + 1)
        spread = point_sd(grid, day["mean"].astype(np.float32), quantity.scale).astype(np.float32)
        fields = quantity.fields(day["mean"], day["se"])
        fields |= {name: each for name, each in day.items() if name not in ("mean", "se")}
        fields |= {"point_sd": spread, "days_since_seen": unseen}
        yield {name: as_image(grid, each) for name, each in fields.items()}


def _borrowed_days(dates: Array, fits: Sequence[WindowFit]) -> str:
    """The days of the windows that lack the reference, in words. Empty if there are none."""
    borrows = np.repeat([not fit.stands_alone for fit in fits], [len(fit.days) for fit in fits])
    spans = np.flatnonzero(np.diff(borrows, prepend=False, append=False)).reshape(-1, 2)
    return ", ".join(f"{dates[start]} to {dates[stop - 1]}" for start, stop in spans)


def _station_faults(
    names: Sequence[str], dates: Array, days: Sequence[Mapping[str, Array]]
) -> dict[str, list[str]]:
    """By instrument, a sentence for each fault of each station."""
    spells: dict[tuple[int, str, str], set[str]] = {}
    for date, day in zip(dates, days, strict=True):
        for instrument, platform, reason, _ in json.loads(str(day[_REJECTED])):
            spells.setdefault((instrument, platform, reason), set()).add(str(date))
    faults: dict[str, list[str]] = {name: [] for name in names}
    for (instrument, platform, reason), when in sorted(spells.items()):
        span = f"{len(when)} days from {min(when)} to {max(when)}" if len(when) > 1 else min(when)
        faults[names[instrument]].append(f"{platform} {reason} on {span}, and is left out there.")
    return faults


def _counts(numbers: Array, size: int) -> Array:
    return np.bincount(numbers, minlength=size).astype(np.int32)


def _any_sea(problem: Problem, targets: Targets | None) -> Prediction:
    size = problem.grid.size if targets is None else len(targets.instrument)
    noise = np.full(len(problem.instruments), np.nan)
    mean, sd = problem.quantity.any_sea
    return Prediction(np.full(size, float(mean)), np.full(size, float(sd) ** 2), noise)


def _predict_on_a_worker(engine: Engine, solver: str, *task: Any) -> Prediction:
    problem, fits, smooth, wanted, parts = task
    return next(engine.predict(problem, fits, smooth, wanted, parts, on_this_worker(solver)))


def assemble(
    series: SeriesPlan,
    dates: Array,
    fits: Sequence[WindowFit],
    by_instrument: Sequence[Mapping[str, Array]],
    on_cells: Iterable[Mapping[str, Array]],
    unseen: Array,
    smooth: bool,
    viewer: int | None = None,
) -> Stream:
    """The labelled result, from each day's `DayMap`. `on_cells` is read only as it is written.

    `unseen` is `days_since_seen` on the eve of the first date.
    """
    instruments = series.archive.instruments
    quantity = series.quantity
    days = [day for fit in fits for day in fit.days]
    counts = np.array([fit.counts for fit in fits])
    place = np.argsort(series.order)  # of each instrument in the engine's arrays
    sources = [
        {"instrument": each.name, "files": each.sources, "observations": int(count)}
        for each, count in zip(instruments, counts.sum(axis=0)[place], strict=True)
    ]
    for source, each in zip(sources, instruments, strict=True):
        if is_in_situ(each) and len(names := np.unique(each.observations.platform)) <= _MOST_LISTED:
            source["platforms"] = names.tolist()
    faults = _station_faults(series.names, dates, by_instrument)
    budgets = [
        day.parameters and series.settings.engine.describe_errors(day.parameters) for day in days
    ]
    is_unseen = np.all([day[_UNSEEN] for day in by_instrument], axis=0)
    never_seen = describe_unseen(series.grid, is_unseen, quantity)
    if never_seen and len(dates) == len(series.mapped) and dates[-1] == series.dates[-1]:
        warn(never_seen)
    of_the_cells = list(filter(None, [series.added_water, never_seen]))
    accounts = []
    for each, account in zip(instruments, series.accounts, strict=True):
        notes = [*getattr(each.report, "notes", ()), *faults[each.name]]
        notes += of_the_cells * (each is finest(instruments))
        notes += {b.notes[each.name] for b in budgets if b and each.name in b.notes}
        if each.name == series.names[0] and (borrowed := _borrowed_days(dates, fits)):
            notes.append(
                f"It is the reference, and saw nothing around {borrowed}. The maps of those days "
                "keep the biases of the nearest days that it did see, with their doubt, and would "
                "not show a drift."
            )
        accounts.append({"instrument": each.name, **account.as_record(), "notes": notes})
    attrs = {
        **stamp("maps", f"Gap-free {quantity.words}", series.simulated),
        **made_by(series, days[-1].parameters),
        "mode": "smooth" if smooth else "filter",
        "converged": str(all(day.converged for day in days)).lower(),
        "reference": series.names[0],
        "inputs": json.dumps(sources),
        "account": json.dumps(accounts),
    }
    if (engine := series.settings.engine).shares_errors:
        of_day = (day.parameters for day in days)
        models = (each and engine.error_model(each, series.grid, viewer is None) for each in of_day)
        attrs["error_model"] = as_attribute(dates, models)
    if credits := dict.fromkeys(each.credit for each in instruments if each.credit):
        attrs["acknowledgment"] = " ".join(credits)
    # An instrument's bias is the mean of the windows', by its observations in them.
    shares = (counts + 1e-9) / (counts + 1e-9).sum(axis=0)
    biases = [fit.days[-1].biases for fit in fits]
    variables = {"bias": (shares * [each.mean for each in biases]).sum(axis=0)}
    variables["bias_se"] = (shares * np.sqrt([b.covariance.diagonal() for b in biases])).sum(axis=0)
    if len(fits) > 1:
        variables["daily_bias"] = np.array([day.biases.mean for day in days]).T
    if viewer is not None:
        attrs["as_seen_by"] = series.names[viewer]
    _add_error_budgets(series.names, budgets, variables, attrs)
    if "lasting_error_sd" in attrs:
        attrs["lasting_error_sd"] *= quantity.scale
    of_the_days = [name for name in by_instrument[0] if name not in (_REJECTED, _UNSEEN)]
    variables = {name: np.array([day[name] for day in by_instrument]).T for name in of_the_days} | {
        name: each * quantity.scale for name, each in variables.items()
    }
    rest = grid_dataset(series.grid, dates, {}, attrs)
    as_named = {name: values[place] for name, values in variables.items()}
    rest = with_instruments(rest, [each.name for each in instruments], as_named)
    return Stream(rest, _finished(series.grid, quantity, on_cells, unseen))


def _add_error_budgets(
    names: Sequence[str], budgets: Sequence[Any], variables: dict[str, Array], attrs: dict[str, Any]
) -> None:
    """A filter's days before its first observation have none."""
    if not any(budgets):
        return
    unknown = np.full(len(names), np.nan)
    variables["shared_error_sd"] = np.array([b.shared_sd if b else unknown for b in budgets]).T
    variables["day_night_difference"] = np.array([b.day_night if b else unknown for b in budgets]).T
    by_instrument = zip(*(each.sources for each in budgets if each), strict=True)
    sources = (", ".join(dict.fromkeys(each)) for each in by_instrument)
    attrs["shared_error_source"] = json.dumps(dict(zip(names, sources, strict=True)))
    attrs["lasting_error_sd"] = round(float(np.median([b.lasting_sd for b in budgets if b])), 3)


def made_by(series: SeriesPlan, parameters: Parameters) -> dict[str, Any]:
    """The attributes that say which model made a result, and where its parameters came from."""
    settings = series.settings
    if series.past is not None:
        source = "from a saved state"
    elif settings.given is not None:
        source = "given"
    elif series.causal:
        source = "estimated from each day's past"
    else:  # in the words of format 1, whose files call an estimation window a season
        source = "estimated from all days" if len(series.windows) == 1 else "estimated by season"
    record = settings.engine.record(parameters, settings.record, choose_solver())
    record["settings"] = as_json(record["settings"])
    return {"model": parameters.model, "parameters": source, **record, **series.quantity.attrs}
