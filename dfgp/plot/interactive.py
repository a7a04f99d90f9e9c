"""HoloViews with its Bokeh backend, on a server or in a notebook."""

import functools
from collections.abc import Callable, Iterable
from typing import Any

import holoviews as hv
import holoviews.plotting.bokeh
import panel as pn

hv.Store.set_current_backend("bokeh")
# Without a graphics card WebGL is emulated, and a change of day then takes seconds.
hv.renderer("bokeh").webgl = False

#: The look of the badge on simulated data.
SIMULATED = {
    "background": "#ffd166",
    "color": "#222222",
    "border-radius": "10px",
    "padding": "2px 10px",
    "font-weight": "600",
}


def prepare_notebook(*extensions: str) -> None:
    """Send a notebook the JavaScript itself, which it would otherwise fetch from the internet."""
    pn.extension(*extensions, inline=True)


def change_models(pane: Any, models: Iterable[Any], change: Callable[[Any], None]) -> None:
    """Alter a pane's Bokeh models directly, which on a server needs the document's lock."""
    for model in models:
        if model.document and model.document.session_context:
            model.document.add_next_tick_callback(functools.partial(change, model))
        else:
            change(model)
            pn.io.push_notebook(pane)


__all__ = ["SIMULATED", "change_models", "hv", "prepare_notebook"]
