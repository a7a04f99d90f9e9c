"""An interactive map of a result, for notebooks."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import xarray as xr

from dfgp.data.grid import Grid
from dfgp.data.instrument import Instrument
from dfgp.data.quantity import Quantity, only_one
from dfgp.data.region import Region
from dfgp.errors import InputError
from dfgp.plot.layers import observed_fields, result_layers

if TYPE_CHECKING:
    import panel as pn

_ROOM = 860, 480  # the pixels of a notebook's cell on a laptop


def explore(
    maps: xr.Dataset | Mapping[str, xr.Dataset], instruments: Sequence[Instrument] = ()
) -> "pn.Column":
    """Make a map to drag, zoom and step through the days.

    The layers are the estimate, its standard error, and the parts if they were asked for. A layer's
    colour limits are the same on every day and in every result.

    Parameters
    ----------
    maps : xarray.Dataset or mapping
        A result, or several on the same cells and days, such as `{"Smoothed": fit.smooth(),
        "Filtered": fit.filter()}`.
    instruments : list of Instrument
        Adds a layer of what each of them saw.

    Returns
    -------
    panel.Column
        It needs a running kernel, and no network.
    """
    results = _checked(maps)
    instruments = [instruments] if isinstance(instruments, Instrument) else list(instruments)
    if not all(isinstance(each, Instrument) for each in instruments):
        raise InputError("`instruments` must be Instruments; give `fit.instruments`.")
    held = [(name, Quantity.of(each.attrs)) for name, each in results.items()]
    only_one([*held, *((each.name, each.quantity) for each in instruments)])
    # These take seconds to import, which static figures should not pay.
    import panel as pn

    from dfgp.plot.interactive import Html, prepare_notebook, simulated_badge
    from dfgp.plot.livemap import Frame, LiveMap, Picture, frame_within

    prepare_notebook()
    first = next(iter(results.values()))
    grid = Grid(first["lon"].values, first["lat"].values)
    dates = first["time"].values.astype("datetime64[D]")
    layers = result_layers(results, observed_fields(instruments, grid, dates))

    middle: dict[str, Any] = {"align": "center", "margin": (4, 8)}
    layer = pn.widgets.Select(options=list(layers), value="Estimate", width=190, **middle)
    result = pn.widgets.RadioButtonGroup(options=list(results), visible=len(results) > 1, **middle)
    day: Any = pn.widgets.IntSlider(
        start=1,
        end=max(len(dates), 2),
        value=len(dates) // 2 + 1,
        disabled=len(dates) == 1,
        show_value=False,
        width=260,
        css_classes=["day"],
        **middle,
    )
    date = Html(styles={"font-weight": "600"}, width=150, **middle)
    simulated = any(each.attrs.get("simulated") == "true" for each in results.values())
    badge = [simulated_badge(**middle)] if simulated else []

    view = grid.region

    def chosen() -> Picture:
        return Picture(Frame(layers[layer.value], result.value, day.value - 1), view)

    def update(*_: object) -> None:
        date.object = f"Day {day.value} · {dates[day.value - 1]}"
        live.draw(chosen())

    def zoom(new: Region) -> None:
        nonlocal view
        view = new
        update()

    live = LiveMap(grid.region, chosen(), frame_within(grid.region, *_ROOM), zoom)
    whole = pn.widgets.Button(label="Zoom out", on_click=lambda _: zoom(grid.region), **middle)
    for widget in (layer, result, day):
        widget.param.watch(update, "value")
    update()
    return pn.Column(pn.Row(layer, result, whole, *badge), pn.Row(day, date), live.pane)


def _checked(maps: object) -> dict[str, xr.Dataset]:
    named = {"Result": maps} if isinstance(maps, xr.Dataset) else maps
    if not isinstance(named, Mapping) or not named:
        raise InputError("`maps` must be a result such as `fit.smooth()`, or a dict of results.")
    for name, each in named.items():
        dims = {n: field.dims for n, field in each.items()} if isinstance(each, xr.Dataset) else {}
        quantity = Quantity.of(getattr(each, "attrs", {}))
        value, error = quantity.name, quantity.se_name
        if not dims.get(value) == dims.get(error) == ("time", "lat", "lon"):
            raise InputError(
                f"{name} lacks {value} or {error} on (time, lat, lon); give what `fit.smooth()` or "
                "`dfgp.load_maps` returns, and choose days with a list or a slice."
            )
    try:
        xr.align(*named.values(), join="exact", exclude=["instrument"], copy=False)
    except ValueError:
        raise InputError(
            "The results differ in their cells or days; explore them one at a time, "
            "or fit them with the same `grid`."
        ) from None
    return {str(name): each for name, each in named.items()}
