"""What the views share."""

import html
from typing import Any

import panel as pn

from dfgp.app.state import State
from dfgp.plot.interactive import Html, in_notebook, prepare_notebook, simulated_badge

if not in_notebook():
    pn.extension("filedropper")

ACCENT = "#0b5c7a"
MUTED = {"color": "#5b6673", "font-size": "12px", "line-height": "1.35"}


class View(pn.viewable.Viewer):
    """A piece of the page that shows a `State`."""

    def __init__(self, state: State) -> None:
        super().__init__()
        prepare_notebook("filedropper")
        self.state = state
        self.layout: Any = None

    def __panel__(self) -> Any:
        return self.layout

    def _repr_mimebundle_(self, include: Any = None, exclude: Any = None) -> Any:
        return self._alone()._repr_mimebundle_(include, exclude)

    def _alone(self) -> Any:
        """The view as a cell's output, where no header says that the data are simulated."""
        return pn.Column(self.badge(), self.layout, sizing_mode="stretch_width")

    def badge(self, **options: Any) -> Html:
        badge = simulated_badge(**options)
        self.watch(lambda: setattr(badge, "visible", self.state.source.simulated), "source")
        return badge

    def watch(self, update: Any, *names: str) -> None:
        """Call `update` now, and whenever these parameters of the state change."""
        self.state.param.watch(lambda *_: update(), list(names))
        update()

    def linked(self, widget: Any, name: str) -> Any:
        """Keep a widget and a parameter of the state equal."""
        self.watch(lambda: setattr(widget, "value", getattr(self.state, name)), name)
        widget.param.watch(lambda event: setattr(self.state, name, event.new), "value")
        return widget


class Text(Html):
    """Plain text. Names and messages come from users' files, so none of it is read as markup."""

    def __init__(self, text: str = "", **options: Any) -> None:
        super().__init__(html.escape(text), **options)

    def say(self, text: str) -> None:
        self.object = html.escape(text)


def hint(text: str = "", **options: Any) -> Text:
    sizing = None if "width" in options else "stretch_width"
    return Text(text, styles=MUTED, sizing_mode=sizing, **options)
