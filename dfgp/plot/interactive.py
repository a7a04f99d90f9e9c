"""HoloViews and Panel, on a server or in a notebook. Panel's private names are used only here."""

import functools
from collections.abc import Callable, Iterable
from typing import Any

import holoviews as hv
import holoviews.plotting.bokeh
import panel as pn
from bokeh.models.ui import Tooltip

from dfgp.parallel.progress import in_notebook, ipython

hv.Store.set_current_backend("bokeh")
# Without a graphics card WebGL is emulated, and a change of day then takes seconds.
hv.renderer("bokeh").webgl = False

_BADGE = {
    "background": "#ffd166",
    "color": "#222222",
    "border-radius": "10px",
    "padding": "2px 10px",
    "font-weight": "600",
}
_carrier: list[Any] = []  # the cell that sent the JavaScript, and the count of that run


class Html(pn.pane.HTML):
    """Panel's own pane, when its text changes, swaps a notebook's inline styles for remote ones."""

    def __init__(self, text: str = "", **options: Any) -> None:
        super().__init__(text, disable_math=True, **options)

    def _update(self, ref: str, model: Any) -> None:
        properties = self._get_properties(model.document)
        properties.pop("stylesheets", None)
        model.update(**properties)


class ExplainedButtons(pn.widgets.RadioButtonGroup):
    """With the `description` below them. Panel would put it to the right, off the screen.

    A Bokeh tooltip can be given as the description, but can then serve only one page.
    """

    def _get_properties(self, doc: Any = None) -> dict[str, Any]:
        style = ":host { width: 220px; white-space: normal; }"
        tooltip = Tooltip(content=self.description, position="bottom", stylesheets=[style])
        return super()._get_properties(doc) | {"tooltip": tooltip}


def simulated_badge(**options: Any) -> Html:
    return Html("Simulated data", styles=_BADGE, **options)


def prepare_notebook() -> None:
    """Send a notebook the JavaScript itself, which it would otherwise fetch from the internet."""
    if not in_notebook():
        return
    # It is megabytes, so one cell's output carries it; running that cell again clears it.
    cell = ipython().get_parent().get("metadata", {}).get("cellId")
    run = ipython().execution_count
    if not _carrier or (_carrier[0] == cell and _carrier[1] != run):
        _carrier[:] = cell, run
        pn.extension(inline=True)


def change_models(pane: Any, models: Iterable[Any], change: Callable[[Any], None]) -> None:
    """Alter a pane's Bokeh models directly, which on a server needs the document's lock."""
    for model in models:
        if model.document and model.document.session_context:
            model.document.add_next_tick_callback(functools.partial(change, model))
        else:
            change(model)
            pn.io.push_notebook(pane)
