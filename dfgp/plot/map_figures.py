"""The paper's maps: observations, estimates with standard errors, basis functions, any field."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.colors import ListedColormap

from dfgp.data.grid import Grid
from dfgp.data.instrument import Instrument, all_days, on_day, quantity_of
from dfgp.data.region import Region
from dfgp.engines.basis import RADIUS_PER_SPACING, Basis
from dfgp.errors import InputError
from dfgp.plot.cartography import enclosing, lay_out, scale_for
from dfgp.plot.figure import Figure
from dfgp.plot.map_days import (
    Day,
    DayPage,
    Result,
    day_index,
    day_indices,
    draw_observations,
    instrument_list,
    observations_title,
    on_cells,
)
from dfgp.plot.style import SERIES, UNSEEN, MapKind, circle, quantity_of_array


def fields(
    panels: Mapping[str, xr.DataArray],
    *,
    kind: str | Sequence[str] = "temperature",
    title: str = "",
    outline: Sequence[Any] | None = None,
    columns: int | None = None,
    simulated: bool | None = None,
) -> Figure:
    """Draw a map of each of several arrays.

    Arrays may differ in grid and in longitude convention. Those that cover much the same
    region are drawn in one frame, and others each in their own. NaN over the sea is pale grey.

    Parameters
    ----------
    panels : mapping
        A `DataArray` on (lat, lon) for each title.
    kind : str or list of str
        "value" (which "temperature" also means), "error" (from zero), "difference" (symmetric
        about zero) or "share" (values in per cent); or a list with one for each panel. Panels of
        one kind and quantity share their limits and a colour bar.
    title : str
        The headline.
    outline : tuple or list, optional
        (west, east, south, north), or a polygon's (lon, lat) corners, to draw on every map.
    columns : int, optional
        Maps in a row. The default suits the region's shape.
    simulated : bool, optional
        Whether the headline says so. By default it does if any array's attributes do.

    Returns
    -------
    matplotlib.figure.Figure
        A panel for each array.
    """
    if not isinstance(panels, Mapping) or not panels:
        raise InputError('There are no titled panels; give them as {"title": array}.')
    kinds = [kind] * len(panels) if isinstance(kind, str) else list(kind)
    if len(kinds) != len(panels):
        raise InputError(
            f"There are {len(kinds)} kinds for {len(panels)} panels; give one, or one for each."
        )
    grids, images = zip(*(on_cells(_flat(*panel)) for panel in panels.items()), strict=True)
    quantities = [quantity_of_array(field) for field in panels.values()]
    looks = list(map(MapKind.of, kinds, quantities))
    scales = [
        scale_for(name, (images[n] for n, its in enumerate(looks) if its == look), quantity)
        for name, quantity, look in zip(kinds, quantities, looks, strict=True)
    ]
    if simulated is None:
        simulated = any(field.attrs.get("simulated") == "true" for field in panels.values())

    figure, maps = lay_out(
        _frames([grid.region for grid in grids]),
        [str(name) for name in panels],
        scales,
        columns=columns,
        outline=outline,
        headline=bool(title or simulated),
    )
    for panel, grid, image, scale in zip(maps, grids, images, scales, strict=True):
        panel.image(grid, image, scale.style)
    if title or simulated:
        figure.headline(title, simulated)
    return figure


def observations(
    instruments: Instrument | Sequence[Instrument],
    day: Day | None = None,
    *,
    outline: Sequence[Any] | None = None,
) -> Figure:
    """Draw what each instrument saw on one day: the paper's figures 1 and 2.

    Parameters
    ----------
    instruments : Instrument or list
        As `open_instruments` gives them.
    day : str or int, optional
        An ISO date, or a number from 1. The default is the middle day.
    outline : tuple or list, optional
        (west, east, south, north), or a polygon's (lon, lat) corners, to draw on every map.

    Returns
    -------
    matplotlib.figure.Figure
        A map for each instrument, in its own pixels or as dots.
    """
    instruments = instrument_list(instruments)
    if not any(len(instrument) for instrument in instruments):
        raise InputError("There are no observations to draw; give an instrument that has some.")
    dates = all_days(instruments)
    date = dates[day_index(dates, day)]
    seen = [on_day(each, date).sst for each in instruments]
    of_any_day = (each.observations.sst for each in instruments)
    quantity = quantity_of(instruments)
    shown = map(quantity.from_fitted, seen if any(map(len, seen)) else of_any_day)
    scale = scale_for("value", shown, quantity)
    region = enclosing([_reach(each) for each in instruments if len(each)])
    titles = [observations_title(i, len(sst)) for i, sst in zip(instruments, seen, strict=True)]

    figure, maps = lay_out([region] * len(titles), titles, [scale] * len(titles), outline=outline)
    for panel, instrument in zip(maps, instruments, strict=True):
        draw_observations(panel, instrument, date, scale)
    figure.headline(f"Observations, {date}", any(each.simulated for each in instruments))
    return figure


def estimates(
    maps: xr.Dataset,
    days: Day | Iterable[Day] | None = None,
    *,
    outline: Sequence[Any] | None = None,
) -> Figure:
    """Draw the estimate and its standard error: the paper's filtering and smoothing figures.

    Parameters
    ----------
    maps : xarray.Dataset
        A result, such as `Fit.smooth` gives.
    days : str, int or list, optional
        ISO dates, or numbers from 1. The default is the first, the middle and the last.
    outline : tuple or list, optional
        (west, east, south, north), or a polygon's (lon, lat) corners, to draw on every map.

    Returns
    -------
    matplotlib.figure.Figure
        A row for each day, on scales that the days share.
    """
    result = Result(maps)
    count = len(result.dates)
    chosen = sorted({0, count // 2, count - 1}) if days is None else day_indices(result.dates, days)
    scales = result.scales(chosen)
    names = "Estimate", "Standard error"
    titles = [f"{name}, {result.labels[day]}" for day in chosen for name in names]
    regions = [result.cells.region] * len(titles)
    figure, panels = lay_out(regions, titles, scales * len(chosen), columns=2, outline=outline)
    for row, day in enumerate(chosen):
        result.draw(day, panels[2 * row : 2 * row + 2], scales)
    figure.headline(f"{result.mode} {result.quantity.words}", result.simulated)
    return figure


def overview(
    maps: xr.Dataset, instruments: Sequence[Instrument] = (), day: Day | None = None
) -> Figure:
    """Draw one day at a glance.

    Parameters
    ----------
    maps : xarray.Dataset
        A result, such as `Fit.smooth` gives.
    instruments : list of Instrument
        Adds a map of what each of them saw.
    day : str or int, optional
        An ISO date, or a number from 1. The default is the middle day.

    Returns
    -------
    matplotlib.figure.Figure
        The observations, the estimate and its standard error.
    """
    result = Result(maps)
    index = day_index(result.dates, day)
    page = DayPage(result, instruments)
    page.show(index)
    return page.figure


def basis(functions: Basis, grid: Grid) -> Figure:
    """Draw the centre of every basis function, and the circle where it ends.

    Parameters
    ----------
    functions : Basis
        From `dfgp.DFGP().basis(grid)`.
    grid : Grid
        The cells.

    Returns
    -------
    matplotlib.figure.Figure
        A map for each resolution, with one function near the middle picked out.
    """
    if not isinstance(functions, Basis) or not isinstance(grid, Grid) or not len(functions):
        raise InputError("There is no basis to draw; give dfgp.DFGP().basis(grid), then the grid.")
    counts = np.bincount(functions.level, minlength=len(functions.spacing_km))
    titles = [
        f"Resolution {level + 1}: {count:,} function{'s' * int(count != 1)}\n"
        f"spacing {_km(spacing)}, radius {_km(RADIUS_PER_SPACING * spacing)}"
        for level, (count, spacing) in enumerate(zip(counts, functions.spacing_km, strict=True))
    ]
    west, east, south, north = grid.region
    figure, maps = lay_out([grid.region] * len(titles), titles)
    for level, panel in enumerate(maps):
        panel.gaps_are_land()
        panel.image(grid, np.where(grid.sea, 1, np.nan), {"cmap": ListedColormap([UNSEEN])})
        at_level = functions.level == level
        if not at_level.any():
            continue
        lon, lat = grid.region.wrap(functions.lon[at_level]), functions.lat[at_level]
        circles = list(map(circle, lon, lat, functions.radius_km[at_level]))
        middle = np.hypot(lon - (west + east) / 2, lat - (south + north) / 2).argmin()
        panel.lines(circles, color=SERIES[0], linewidth=0.5, alpha=0.4)
        panel.dots(lon, lat, color=SERIES[0], s=np.clip(1000 / len(lon), 3, 20))
        panel.lines([circles[middle]], color=SERIES[1], linewidth=1.8)
        panel.dots(lon[[middle]], lat[[middle]], color=SERIES[1])
    figure.headline(f"Centres and radii of {len(functions):,} basis functions", False)
    return figure


def _flat(name: str, field: xr.DataArray) -> xr.DataArray:
    """The field on (lat, lon) alone."""
    if not isinstance(field, xr.DataArray):
        raise InputError(
            f"Panel {name!r} is of type {type(field).__name__}; give a DataArray, such as "
            "maps['sst'][0]."
        )
    short = {"latitude": "lat", "longitude": "lon"}
    field = field.rename({dim: short[dim] for dim in short if dim in field.dims})
    field = field.squeeze([d for d, n in field.sizes.items() if n == 1 and d not in ("lat", "lon")])
    if set(field.dims) != {"lat", "lon"} or not {"lat", "lon"} <= set(field.coords):
        raise InputError(
            f"Panel {name!r} has dimensions {field.dims}; give one map with lat and lon "
            "coordinates, for example with .isel(time=0)."
        )
    if not field.size:
        raise InputError(f"Panel {name!r} has no cells; check the bounds that selected it.")
    return field.transpose("lat", "lon").astype("f4")


def _frames(regions: Sequence[Region]) -> Sequence[Region]:
    """One frame for all, unless some region would fill under half of it."""
    whole = enclosing(regions)
    areas = [(east - west) * (north - south) for west, east, south, north in (whole, *regions)]
    return [whole] * len(regions) if min(areas) >= areas[0] / 2 else regions


def _reach(instrument: Instrument) -> Region:
    """The region that was asked for; or else its pixels', or a box around its points."""
    if instrument.region is not None:
        return instrument.region
    if instrument.pixels is not None:
        return instrument.pixels.region
    lon, lat = instrument.observations.lon, instrument.observations.lat
    west, east, south, north = Region.around(lon, lat)
    return Region.around(lon, lat, margin=0.03 * max(east - west, north - south) or 0.5)


def _km(distance: float) -> str:
    return f"{distance:,.0f} km" if distance >= 10 else f"{distance:.2g} km"
