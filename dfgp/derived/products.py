"""`derive`: from a result's daily maps to the products that people publish."""

import itertools
import json
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from functools import cached_property
from numbers import Integral, Real
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from dfgp._types import Array, PathName
from dfgp.data.areas import area_weights
from dfgp.data.grid import Grid, to_map
from dfgp.data.quantity import Quantity
from dfgp.data.report import some_of
from dfgp.derived.climatology import Climatology
from dfgp.derived.days import (
    RegionalMean,
    ResultDay,
    dates_of,
    over_regions,
    read_days,
    recorded_models,
)
from dfgp.derived.sums import (
    STRESS_DAYS,
    DaysAbove,
    HeatStress,
    PeriodMean,
    chance_above,
    published,
)
from dfgp.errors import InputError, warn
from dfgp.io.outlines import read_outlines
from dfgp.io.values.amounts import is_possible
from dfgp.io.write.maps import (
    as_image,
    by_time,
    field_attributes,
    grid_dataset,
    map_variable,
    quantity_in,
    region_dataset,
    with_periods,
    without_forecast,
)
from dfgp.io.write.output import load_maps, stamp
from dfgp.io.write.streaming import Stream

_A_MONDAY = np.datetime64("1970-01-05")
_OF_THE_DAYS = "error_model", "dfgp_content", "dfgp_format", "dfgp_version", "title"
_Fields = dict[str, Array]


class Asked(NamedTuple):
    """The keywords of `derive`."""

    mean: Any = None
    exceed: Any = None
    anomaly: Any = None
    heat_stress: Any = None
    regions: Any = None


def derive(
    maps: xr.Dataset | PathName,
    *,
    mean: str | int | None = None,
    exceed: float | None = None,
    anomaly: Any = None,
    heat_stress: Any = None,
    regions: Any = None,
) -> xr.Dataset:
    """Make means, chances, anomalies or heat stress from finished maps, each with its error.

    Nothing is fitted. The errors count how the maps' errors last from day to day, and how they are
    shared between cells. Any of the keywords can be combined.

    Parameters
    ----------
    maps : xarray.Dataset or path
        A result of any model and any release.
    mean : str or int, optional
        "week" from Monday to Sunday, "month", "all", or a number of days from the first.
    exceed : float, optional
        In the maps' units. Gives the `probability` of passing it, and the expected `days_above`.
    anomaly : path, xarray.Dataset, xarray.DataArray or float, optional
        A climatology, on any cells. Gives the `anomaly`.
    heat_stress : path, xarray.Dataset, xarray.DataArray or float, optional
        The maximum monthly mean, or a climatology to take it from. Gives `degree_heating_weeks`,
        as NOAA Coral Reef Watch defines them. For SST only.
    regions : path or mapping, optional
        GeoJSON, or a mapping of names to anything that `Fit.mean` takes but a mask. The products
        are then of each region's mean.

    Returns
    -------
    xarray.Dataset
        `sst`, `sst_se` and the products, on (time, lat, lon) or on (time, region). Names that end
        in `_low` and `_high` are 95% limits. Another quantity has its own names, and a mean of
        chlorophyll is of the concentration.

    Examples
    --------
    >>> import dfgp
    >>> maps = dfgp.DFGP(region=(180, 190, -5, 5)).fit(dfgp.simulate().instruments).smooth()
    >>> means = dfgp.derive(maps, mean=5, exceed=29)
    >>> means["days"].values.tolist(), means["complete"].values.tolist()
    ([5, 3], [1, 0])
    """
    with ExitStack() as files:
        found = derived(maps, Asked(mean, exceed, anomaly, heat_stress, regions), files)
        return found.in_memory() if isinstance(found, Stream) else found


def derived(maps: object, asked: Asked, files: ExitStack) -> Stream | xr.Dataset:
    """Maps are made only as they are read, from `files` that must stay open until then."""
    if isinstance(maps, str | PathLike):
        maps = files.enter_context(load_maps(maps, lazy=True))
    quantity = quantity_in(maps)
    assert isinstance(maps, xr.Dataset)
    _check_asked(asked, quantity)
    derivation = _Derivation(_checked(maps, asked), quantity, asked, files)
    derivation.warn_of_limits()
    return derivation.on_cells() if asked.regions is None else derivation.in_regions()


def _check_asked(asked: Asked, quantity: Quantity) -> None:
    if all(each is None for each in asked):
        raise InputError(f"Nothing is asked for; give one of {', '.join(Asked._fields)}.")
    mean, value = asked.mean, asked.exceed
    is_count = isinstance(mean, Integral) and not isinstance(mean, bool) and 0 < int(mean) < 10**5
    if not (is_count or mean is None or str(mean) in ("week", "month", "all")):
        raise InputError(f"mean is {mean!r}; give week, month, all, or a whole number of days.")
    if value is not None and not (isinstance(value, Real) and is_possible(float(value), quantity)):
        unit = f" in {quantity.symbol}" * bool(quantity.symbol)
        raise InputError(f"exceed is {value!r}; give a {quantity.noun}{unit}.")
    if asked.heat_stress is not None and not quantity.in_degrees:
        raise InputError(
            f"Heat stress is of SST, and these maps are of {quantity.noun}; leave it out."
        )


def _checked(maps: xr.Dataset, asked: Asked) -> xr.Dataset:
    """Without any forecast, where days are to be added up."""
    if "derived" in maps.attrs:
        raise InputError(
            "These maps are derived already; start from the daily result, and ask for all the "
            "products at once."
        )
    if not maps.sizes["time"] or (np.diff(dates_of(maps)).astype(int) != 1).any():
        raise InputError("The maps' days do not follow one another; give an unbroken run of days.")
    is_forecast = maps["lead_days"].values > 0 if "lead_days" in maps else np.zeros(1, bool)
    if is_forecast.any() and not is_forecast.all() and asked.mean is not None:
        warn(f"The last {is_forecast.sum()} days are a forecast, and are left out of the means.")
        return without_forecast(maps)
    return maps


def periods_of(dates: Array, mean: str | int) -> tuple[Array, Array]:
    """The first day of each date's period, and the day after its last."""
    if mean == "month":
        months = dates.astype("M8[M]")
        return months.astype("M8[D]"), (months + np.timedelta64(1, "M")).astype("M8[D]")
    length = np.timedelta64({"week": 7, "all": len(dates)}.get(str(mean)) or int(mean), "D")
    starts = dates - (dates - (_A_MONDAY if mean == "week" else dates[0])) % length
    return starts, starts + length


@dataclass(frozen=True)
class _Derivation:
    maps: xr.Dataset
    quantity: Quantity
    asked: Asked
    files: ExitStack

    @cached_property
    def grid(self) -> Grid:
        sea = self.maps[self.quantity.name][0].notnull().values
        if not sea.any():
            raise InputError("The maps are all land; choose a part of them with sea in it.")
        return Grid(self.maps["lon"].values, self.maps["lat"].values, sea)

    @cached_property
    def dates(self) -> Array:
        return dates_of(self.maps)

    @cached_property
    def regions(self) -> dict[str, RegionalMean | None]:
        """None for one that has no sea cells."""
        regions: dict[str, RegionalMean | None] = {}
        positions = np.nonzero(self.grid.sea)
        for name, outline in read_outlines(self.asked.regions).items():
            try:
                weights = area_weights(self.grid, outline, name)[0]
                regions[name] = RegionalMean(self.grid, weights, positions)
            except InputError:
                regions[name] = None
        if empty := [name for name, region in regions.items() if region is None]:
            problem = f"There are no sea cells in {some_of(empty, 'regions')}"
            if len(empty) == len(regions):
                raise InputError(f"{problem}; give polygons within {self.grid.region}.")
            warn(f"{problem}, whose series are left empty.")
        return regions

    def warn_of_limits(self) -> None:
        unknown = sum(model is None for model in recorded_models(self.maps))
        if unknown and self.asked._replace(anomaly=None).count(None) < len(self.asked):
            warn(
                f"The result does not record how its errors go together on {unknown:,} of its "
                "days, so sums over days or cells are given the widest error that they could "
                "have. For narrower ones, run dfgp fuse again with the default model."
            )
        if self.asked.heat_stress is not None and len(self.dates) < STRESS_DAYS:
            warn(
                f"Heat stress adds up {STRESS_DAYS} days, and the maps have {len(self.dates)}, so "
                "it leaves out any stress before them; map earlier days too for the whole."
            )

    def on_cells(self) -> Stream:
        rest = self._labelled(grid_dataset(self.grid, self._starts, {}, self._attributes("maps")))
        for name, field in self._totals().items():
            rest[name] = map_variable(name, to_map(self.grid, field), rest.attrs)
        steps = ({n: as_image(self.grid, v) for n, v in step.items()} for step in self._steps())
        first = next(steps)  # so that a wrong climatology shows before anything is written
        return Stream(rest, itertools.chain([first], steps))

    def in_regions(self) -> xr.Dataset:
        attrs = self._attributes("means")
        cells = [0 if each is None else len(each.cells) for each in self.regions.values()]
        series = self._labelled(region_dataset(list(self.regions), cells, self._starts, attrs))
        steps = list(self._steps())
        fields = {name: np.array([step[name] for step in steps]) for name in steps[0]}
        for name, values in (fields | self._totals()).items():
            of_all = np.full((*values.shape[:-1], len(cells)), np.nan)
            of_all[..., np.flatnonzero(cells)] = values
            series[name] = ("time", "region")[-values.ndim :], of_all, field_attributes(name, attrs)
        return series

    @cached_property
    def _firsts(self) -> Array:
        """The number of the first day of each step in time."""
        if self.asked.mean is None:
            return np.arange(len(self.dates))
        return np.unique(periods_of(self.dates, self.asked.mean)[0], return_index=True)[1]

    @property
    def _starts(self) -> Array:
        return self.dates[self._firsts]

    def _labelled(self, dataset: xr.Dataset) -> xr.Dataset:
        """With what each step in time stands for."""
        stops = np.append(self._firsts[1:], len(self.dates))
        if self.asked.mean is not None:
            first, after = periods_of(self.dates, self.asked.mean)
            lengths = (after - first).astype(int)[self._firsts]
            dataset = with_periods(dataset, stops - self._firsts, lengths)
        elif "lead_days" in self.maps:
            dataset["lead_days"] = self.maps["lead_days"].variable.compute()
        if self.asked.heat_stress is not None:
            dataset["heat_stress_days"] = by_time("heat_stress_days", stops.clip(max=STRESS_DAYS))
        return dataset

    def _attributes(self, content: str) -> dict[str, Any]:
        def in_words(value: Any) -> Any:
            if isinstance(value, PathLike) or (isinstance(value, str) and "{" not in value):
                return Path(value).name
            return np.array(value).item() if isinstance(value, Real) else "given in Python"

        record = {name: in_words(v) for name, v in self.asked._asdict().items() if v is not None}
        simulated = self.maps.attrs.get("simulated") == "true"
        kept = {name: value for name, value in self.maps.attrs.items() if name not in _OF_THE_DAYS}
        own = stamp(content, f"Derived from gap-free {self.quantity.words}", simulated)
        return kept | own | {"derived": json.dumps(record, ensure_ascii=False)}

    def _days(self, with_climate: bool) -> Iterator[ResultDay]:
        days = read_days(self.maps, self.grid)
        if with_climate:
            days = self._with_climate(days)
        if self.asked.regions is not None:
            days = over_regions(days, list(filter(None, self.regions.values())))
        return days

    def _with_climate(self, days: Iterator[ResultDay]) -> Iterator[ResultDay]:
        asked = self.asked
        steady = {}
        if asked.heat_stress is not None:
            warmest = Climatology(
                asked.heat_stress, self.grid, self.quantity, self.files
            ).warmest_month()
            steady["maximum_monthly_mean"] = warmest
        if asked.anomaly is not None:
            usual = Climatology(asked.anomaly, self.grid, self.quantity, self.files).by_day(
                self.dates
            )
        for day in days:
            day.fields.update(steady)
            if asked.anomaly is not None:
                day.fields["anomaly"] = day.fields["value"] - next(usual)
            yield day

    def _steps(self) -> Iterator[_Fields]:
        """The fields of each day, or of each period."""
        asked = self.asked
        days = self._days(with_climate=True)
        stress = HeatStress()
        for count in np.diff(self._firsts, append=len(self.dates)):
            mean = PeriodMean()
            above = DaysAbove(asked.exceed, self.quantity)
            is_counted = asked.exceed is not None and asked.mean is not None
            for day in itertools.islice(days, count):
                latest = {} if asked.heat_stress is None else stress.add(day)
                mean.add(day)
                if is_counted:
                    above.add(day)
            fields = mean.result() | latest | (above.result() if is_counted else {})
            if asked.anomaly is not None:
                fields |= self._anomaly(fields)
            if asked.exceed is not None:
                fields["probability"] = chance_above(fields, asked.exceed, self.quantity)
            yield published(fields, self.quantity)

    def _anomaly(self, fields: _Fields) -> _Fields:
        """That of the estimate, and of its limits where it has them."""
        name = self.quantity.name
        ends = {
            end: published(fields, self.quantity).get(name + end) for end in ("", "_low", "_high")
        }
        usual = fields["value"] - fields["anomaly"]
        found = {f"anomaly{end}": each - usual for end, each in ends.items() if each is not None}
        return found | {"anomaly_se": fields["se"]}

    def _totals(self) -> _Fields:
        """Without periods, the days above a value are counted over all but a forecast's."""
        if self.asked.exceed is None or self.asked.mean is not None:
            return {}
        observed = int((self.maps["lead_days"] == 0).sum()) if "lead_days" in self.maps else 0
        above = DaysAbove(self.asked.exceed, self.quantity)
        for day in itertools.islice(self._days(with_climate=False), observed or None):
            above.add(day)
        return above.result()
