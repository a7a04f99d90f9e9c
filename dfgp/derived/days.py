"""A result read one day at a time, with the parts of its errors, on its cells or over regions."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr

from dfgp._types import Array
from dfgp.data.error_model import SCALES, ErrorModel, ErrorParts, models_on
from dfgp.data.grid import Grid
from dfgp.data.platforms import point_sd
from dfgp.data.quantity import Quantity

#: Larger scales are better known, so what kriging leaves at one scale averages out faster than a
#: Gaussian field does. This power was chosen against `Fit.mean`: a higher one gives too small
#: an error where passes share theirs.
_CANCELLING = 1.2
_FIELDS = "point_sd", "n_obs"
_FACTORS = "unseen_weather", "station_factor"


class ResultDay(NamedTuple):
    """One day, at cells or in regions. Its values add up, and so are never logarithms."""

    fields: dict[str, Array]  #: by place: the `value`, its `se` and `convexity`, and others
    errors: ErrorParts
    model: ErrorModel


def dates_of(maps: xr.Dataset) -> Array:
    return maps["time"].values.astype("M8[D]")


def recorded_models(maps: xr.Dataset) -> list[ErrorModel | None]:
    """By day. None where the result does not say how its errors go together."""
    is_whole = all(name in maps for name in _FACTORS)
    return models_on(maps.attrs.get("error_model", "{}") if is_whole else "{}", dates_of(maps))


def read_days(maps: xr.Dataset, grid: Grid) -> Iterator[ResultDay]:
    """On the sea cells of `grid`."""
    is_filtered = maps.attrs.get("mode") in ("filter", "forecast")
    quantity = Quantity.of(maps.attrs)
    unknown = ErrorModel.unknown()
    before = None
    for number, recorded in enumerate(recorded_models(maps)):
        value, se = (maps[n][number].values[grid.sea] for n in (quantity.name, quantity.se_name))
        sd, convexity = quantity.terms(value, se)
        fields = {"value": value, "se": sd} | ({"convexity": convexity} if quantity.is_log else {})
        fields |= {name: maps[name][number].values[grid.sea] for name in _FIELDS if name in maps}
        if np.isnan(fields.get("point_sd", np.nan)).all():  # formats 1 and 2
            fields["point_sd"] = point_sd(grid, quantity.to_fitted(value), quantity.scale).astype(
                "f4"
            )
        factors = [np.zeros(grid.size), np.ones(grid.size)]
        if recorded is not None:
            factors = [maps[name][number].values[grid.sea] for name in _FACTORS]
        model = recorded or unknown
        variances = model.split((se / quantity.scale) ** 2, *factors)
        errors = model.parts(variances, variances if before is None else before, is_filtered)
        stretch = quantity.scale * np.divide(sd, se, where=se > 0, out=np.ones(len(se)))
        yield ResultDay(fields, errors._replace(sd=errors.sd * stretch), model)
        before = variances


class RegionalMean:
    """An average over some of the sea cells. `weights` are on all of them, and add up to one."""

    def __init__(self, grid: Grid, weights: Array, positions: Sequence[Array]) -> None:
        self.cells = np.flatnonzero(weights)
        self.weights = weights[self.cells]
        rows, columns = (each[self.cells] for each in positions)
        used_rows, self._row = np.unique(rows, return_inverse=True)
        used_columns, self._column = np.unique(columns, return_inverse=True)
        self._lat = grid.lat[used_rows]
        self._lon = grid.lon[used_columns]
        self._cosine = np.cos(np.radians(self.weights @ grid.lat[rows]))

    def errors(self, day: ResultDay) -> tuple[Array, Array]:
        """The average's `ErrorParts`, each by part."""
        weighted = day.errors.sd[:, self.cells] * self.weights
        if_alike = weighted.sum(axis=1).clip(1e-30)  # were each part the same in every cell
        kept = (weighted * day.errors.kept[:, self.cells]).sum(axis=1) / if_alike
        images = np.zeros((len(weighted), len(self._lat), len(self._lon)), "f4")
        images[:, self._row, self._column] = weighted / if_alike[:, None]
        north = self._lat[:, None] - self._lat
        east = ((self._lon[:, None] - self._lon + 180) % 360 - 180) * self._cosine
        correlation = np.zeros(len(images))  # its mean over pairs of cells
        for length, shares in zip(day.model.length, day.model.spectra.T, strict=True):
            down, across = (
                np.exp(-0.5 * ((apart / length) ** 2).clip(max=60), dtype="f4")
                for apart in (north, east)
            )
            some = images[shares > 0]
            means = (some * (down @ some @ across)).sum(axis=(1, 2))
            correlation[shares > 0] += shares[shares > 0] * means
        correlation[:SCALES] **= _CANCELLING
        return if_alike * np.sqrt(correlation), kept


def over_regions(days: Iterator[ResultDay], regions: Sequence[RegionalMean]) -> Iterator[ResultDay]:
    """Each field's mean by area, and the error of the mean value."""
    for day in days:
        sd, kept = np.stack([region.errors(day) for region in regions], axis=-1)
        fields = {
            name: np.array([region.weights @ field[region.cells] for region in regions])
            for name, field in day.fields.items()
            if name not in ("point_sd", "n_obs")
        }
        fields["se"] = np.sqrt((sd**2).sum(axis=0))
        yield ResultDay(fields, ErrorParts(sd, kept), day.model)
