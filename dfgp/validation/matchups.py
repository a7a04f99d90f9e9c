"""Finished maps against sensors in the water: each platform's daily means, scored."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import ndtri

from dfgp._types import Array, PathName
from dfgp.data.grid import Grid, cell_numbers, cell_of
from dfgp.data.instrument import Instrument, Observations
from dfgp.data.platforms import point_sd
from dfgp.data.quantity import SST, Quantity, only_one
from dfgp.data.region import Region
from dfgp.data.report import in_words, some_of
from dfgp.errors import InputError, warn
from dfgp.io.collection.instruments import read_instruments
from dfgp.io.options import ReadingOptions
from dfgp.io.products.platforms import position_names
from dfgp.io.values.quality import Sieve
from dfgp.io.write.maps import quantity_in
from dfgp.io.write.output import load_maps
from dfgp.validation.scores import gaussian_crps

_PLATFORM = ["instrument", "platform"]


@dataclass(frozen=True, eq=False, repr=False)
class Validation:
    """The outcome of `validate`. An error or a bias is the map less the station.

    For a quantity that is fitted in log10, the errors, their SDs and the scores are in log10 too.

    Attributes
    ----------
    scores : pandas.DataFrame
        n, bias, rmse, crps and coverage95. Its rows are `all` the matchups, those in cells that had
        been `seen` that day, and those in a `gap`.
    platforms : pandas.DataFrame
        The same scores by instrument and platform.
    matchups : pandas.DataFrame
        A row for each instrument, platform and time, which is a UTC day: the number of `readings`;
        their mean lon, lat and `observed`; the maps' sst, sst_se and point_sd; the `error` and its
        `sd`; and whether the cell was `seen`.
    region : tuple of float
        Of the maps.
    simulated : bool
        Whether the maps or the points were.
    quantity : Quantity
        What was compared. Its names take the place of sst and sst_se.
    """

    scores: pd.DataFrame
    platforms: pd.DataFrame
    matchups: pd.DataFrame
    region: Region
    simulated: bool
    quantity: Quantity = SST

    def __repr__(self) -> str:
        count = len(self.platforms)
        label = ", on simulated data" * self.simulated
        title = f"The maps less the daily means of {count:,} platform{'s' * (count > 1)}"
        unit = f", in {self.quantity.error_symbol}" * bool(self.quantity.error_symbol)
        return f"{title}{unit}{label}\n{in_columns(self.scores, self.quantity)}"


def in_columns(scores: pd.DataFrame, quantity: Quantity, index: bool = True) -> str:
    errors = dict.fromkeys(["bias", "rmse", "crps"], partial(quantity.number, more=1))
    return scores.to_string(index=index, float_format="{:.3f}".format, formatters=errors, na_rep="")


def validate(maps: xr.Dataset | PathName, points: object, **reading: Any) -> Validation:
    """Score finished maps against buoys, floats or ships. Nothing is fitted.

    Each platform's daily mean is matched with the map of that UTC day, in the cells where it took
    its readings. The error should lie within about twice √(sst_se² + point_sd²).

    Parameters
    ----------
    maps : xarray.Dataset or path
        A result of any model and any release.
    points : path, list, pandas.DataFrame or Instrument
        In-situ data, as for `open_instruments`. With no ids, each position counts as a platform.
    **reading
        The keywords of `open_instruments`.

    Returns
    -------
    Validation
        The scores, and each matchup.

    Examples
    --------
    >>> import dfgp
    >>> scene = dfgp.simulate()
    >>> result = dfgp.validate(dfgp.DFGP().fit(scene.instruments).smooth(), scene.buoys)
    >>> list(result.scores.index), list(result.scores)
    (['all', 'seen', 'gap'], ['n', 'bias', 'rmse', 'crps', 'coverage95'])
    """
    if isinstance(maps, str | PathLike):
        with load_maps(maps, lazy=True) as opened:
            return validate(opened, points, **reading)
    quantity = quantity_in(maps, "n_obs")
    if "complete" in maps:
        raise InputError("These maps are means over periods; validate the daily ones instead.")
    instruments = read_instruments(points, ReadingOptions.of(**reading, expected=quantity))
    only_one([("The result", quantity), (instruments[0].name, instruments[0].quantity)])
    matchups, unmatched = match(maps, instruments)
    if matchups.empty:
        raise InputError(_why_none(maps, instruments, unmatched))
    if unmatched:
        total = sum(map(len, instruments))
        lost = sum(unmatched.values())
        warn(f"{lost:,} of {total:,} readings have no map: {in_words(unmatched)}.")
    if viewer := maps.attrs.get("as_seen_by"):
        warn(f"These maps are as seen by {viewer}, so their errors leave out that one's own.")
    if len(fitted := matchups["platform"][was_fitted(maps, instruments, matchups)].unique()):
        warn(
            f"The maps were fitted to the readings of {some_of(list(fitted), 'platforms')}, so "
            "the scores are too good; validate against platforms that the fit has not seen."
        )
    is_simulated = maps.attrs.get("simulated") == "true"
    region = Grid(maps["lon"].values, maps["lat"].values).region
    seen = matchups["seen"]
    parts = {"all": matchups, "seen": matchups[seen], "gap": matchups[~seen]}
    by_platform = {key: scores_of(rows) for key, rows in matchups.groupby(_PLATFORM)}
    return Validation(
        pd.DataFrame.from_dict({name: scores_of(rows) for name, rows in parts.items()}, "index"),
        pd.DataFrame.from_dict(by_platform, "index").rename_axis(_PLATFORM),
        matchups.drop(columns="covered"),
        region,
        is_simulated or any(each.simulated for each in instruments),
        quantity,
    )


def scores_of(matchups: pd.DataFrame) -> dict[str, float]:
    error, sd = matchups["error"], matchups["sd"]
    return {
        "n": len(error),
        "bias": error.mean(),
        "rmse": np.sqrt((error**2).mean()),
        "crps": gaussian_crps(error, sd).mean(),
        "coverage95": (abs(error) <= ndtri(0.975) * sd).mean(),
    }


def match(
    maps: xr.Dataset, instruments: Sequence[Instrument]
) -> tuple[pd.DataFrame, dict[str, int]]:
    """`Validation.matchups`, and the number of readings that have none, by the reason.

    The column `covered` says whether the fit had an observation in every cell of a matchup.
    """
    quantity = Quantity.of(maps.attrs)
    name, se_name = quantity.name, quantity.se_name
    grid = Grid(maps["lon"].values, maps["lat"].values, maps[name][0].notnull().values)
    dates = maps["time"].values.astype("M8[D]")
    seen = Observations.concatenate([each.observations for each in instruments]).with_platforms()
    place = cell_of(grid, seen.lon, seen.lat)
    cell = cell_numbers(grid).ravel()[place]
    sieve = Sieve(len(seen))
    sieve.require(np.isin(seen.day, dates), "on other days")
    sieve.require(place >= 0, "off the grid")
    sieve.require(cell >= 0, "on land")
    whose = np.repeat([each.name for each in instruments], list(map(len, instruments)))
    seen, cell, whose = seen[sieve.kept], cell[sieve.kept], whose[sieve.kept]

    mapped = {each: np.zeros(len(seen)) for each in (name, se_name, "point_sd", "n_obs")}
    for number in np.flatnonzero(np.isin(dates, seen.day)):
        fields = {each: maps[each][number].values[grid.sea] for each in mapped if each in maps}
        if "point_sd" not in fields:  # formats 1 and 2
            fields["point_sd"] = point_sd(grid, quantity.to_fitted(fields[name]), quantity.scale)
        today = seen.day == dates[number]
        for each, field in fields.items():
            mapped[each][today] = field[cell[today]]
    readings = pd.DataFrame(
        {
            "instrument": whose,
            "platform": np.where(
                seen.platform == "", position_names(seen.lon, seen.lat), seen.platform
            ),
            "time": seen.day.astype("M8[ns]"),
            "lon": grid.region.wrap(seen.lon),
            "lat": seen.lat,
            "observed": quantity.from_fitted(seen.sst),
            name: mapped[name],
            se_name: mapped[se_name],
            "point_sd": mapped["point_sd"],
            "seen": mapped["n_obs"] > 0,
        }
    )
    days = readings.groupby([*_PLATFORM, "time"])
    table = days.mean()
    table.insert(0, "readings", days.size())
    share_seen = table.pop("seen")
    table = table.assign(
        error=quantity.to_fitted(table[name]) - quantity.to_fitted(table["observed"]),
        sd=np.hypot(table[se_name], table["point_sd"]),
        seen=share_seen >= 0.5,
        covered=share_seen == 1,
    )
    return table.reset_index(), dict(+sieve.dropped)


def _why_none(
    maps: xr.Dataset, instruments: Sequence[Instrument], unmatched: dict[str, int]
) -> str:
    seen = Observations.concatenate([each.observations for each in instruments])
    region = Grid(maps["lon"].values, maps["lat"].values).region
    first, last = maps["time"].values[[0, -1]].astype("M8[D]")
    return (
        f"No reading has a map ({in_words(unmatched)}). The maps cover {region} from {first} to "
        f"{last}, and the points {Region.around(seen.lon, seen.lat)} from {seen.day.min()} to "
        f"{seen.day.max()}; give points of the same sea and days."
    )


def was_fitted(
    maps: xr.Dataset, instruments: Sequence[Instrument], matchups: pd.DataFrame
) -> Array:
    """Which matchups are of platforms that the maps list, or else of files that they name.

    Names alone prove little, so the maps must also count an observation wherever these were.
    """
    is_named = np.zeros(len(matchups), bool)
    for fitted in json.loads(maps.attrs.get("inputs", "[]")):
        if "platforms" in fitted:
            is_named |= matchups["platform"].isin(fitted["platforms"]).to_numpy()
            continue
        for each in instruments:
            if each.name == fitted["instrument"] or set(each.sources) & set(fitted["files"]):
                is_named |= (matchups["instrument"] == each.name).to_numpy()
    share_covered = matchups.groupby(_PLATFORM)["covered"].transform("mean").to_numpy()
    return is_named & (share_covered > 0.5)
