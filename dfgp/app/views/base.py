"""What the views share."""

import functools
import html
from collections.abc import Callable, Iterable
from typing import Any

import pandas as pd
import panel as pn

from dfgp.app.page import Refusal
from dfgp.app.state import State
from dfgp.errors import InputError
from dfgp.plot.interactive import Html, prepare_notebook, simulated_badge

WIDE: dict[str, Any] = {"sizing_mode": "stretch_width", "margin": (4, 10)}
ACCENT = "#0b5c7a"
INDENT = 40  # pixels, by which a heading stands over its map's frame and not its axis
BOLD = {"font-weight": "600"}
MUTED = {"color": "#5b6673", "font-size": "12px", "line-height": "1.35"}
_TABLE_STYLE = """
table { border-collapse: collapse; width: 100%; font-size: 12px; }
th, td { text-align: left; padding: 3px 4px; border-bottom: 1px solid #e2e6ea; }
td:nth-child(-n+4) { overflow-wrap: anywhere; }
th { color: #5b6673; }
:host(.runs) tbody tr:first-child { background: #eef6f9; }
"""


class View(pn.viewable.Viewer):
    """A piece of the page that shows a `State`."""

    def __init__(self, state: State) -> None:
        super().__init__()
        prepare_notebook()
        self.state = state
        self.layout: Any = None
        self._missed: dict[Any, None] | None = None  # updates, while it is put away

    def __panel__(self) -> Any:
        return self.layout

    def _repr_mimebundle_(self, include: Any = None, exclude: Any = None) -> Any:
        return self._alone()._repr_mimebundle_(include, exclude)

    def _alone(self) -> Any:
        """The view as a cell's output, where no header says that the data are simulated."""
        return stack(self.badge(), self.layout)

    def badge(self, **options: Any) -> Html:
        badge = simulated_badge(**options)
        self.watch(lambda: setattr(badge, "visible", self.state.source.simulated), "source")
        return badge

    def watch(self, update: Any, *names: str) -> None:
        """Call `update` now, and whenever these parameters of the state or its page change."""

        def changed(*_: object) -> None:
            if self._missed is None:
                update()
            else:
                self._missed[update] = None

        for owner in self.state, self.state.page:
            if its_names := [name for name in names if _owner(self.state, name) is owner]:
                owner.param.watch(changed, its_names)
        update()

    def linked(self, widget: Any, name: str) -> Any:
        """Keep a widget and a parameter of the state equal."""
        owner = _owner(self.state, name)
        take = functools.partial(setattr, owner, name)
        return tie(self, widget, lambda: {"value": getattr(owner, name)}, take, name)


def _owner(state: State, name: str) -> Any:
    return state if name in state.param else state.page


def tie(
    view: View, widget: Any, show: Callable[[], dict], take: Callable[[Any], None], *names: str
) -> Any:
    """Make a widget a view of the state, with no value of its own.

    `show` gives its parameters, whenever those `names` change. `take` gets the values that a
    person gives it, and no others. Whatever `take` makes of one, the widget then shows the state.
    """
    is_showing = False

    def update() -> None:
        nonlocal is_showing
        before = is_showing
        is_showing = True
        try:
            widget.param.update(**show())
        finally:
            is_showing = before

    def entered(event: Any) -> None:
        if not is_showing:
            take(event.new)
            update()

    view.watch(update, *names)
    widget.param.watch(entered, "value")
    return widget


def typed(
    view: View, widget: Any, write: Callable[[], str], read: Callable[[str], None], *names: str
) -> Any:
    """`tie` for text. What `read` refuses stays in the field, for as long as its message does."""
    state = view.state
    (field,) = widget.css_classes

    def refusal() -> Refusal | None:
        last = state.page.refusal
        return last if last and (last.field, last.message) == (field, state.message) else None

    def show() -> dict[str, Any]:
        text = last.text if (last := refusal()) else write()
        # The browser would enter its last keystrokes again, were they left there.
        return {"value": text} if text else {"value": "", "value_input": ""}

    def take(text: str) -> None:
        try:
            read(text)
        except InputError as error:
            state.page.refusal = Refusal(field, text, error.args[0])
            state.message = error.args[0]
        else:
            if refusal():
                state.message = ""

    return tie(view, widget, show, take, "message", *names)


def set_shown(view: View, is_shown: bool) -> None:
    """A view that is put away does no work, and catches up when it comes back."""
    missed = view._missed or {}
    view._missed = None if is_shown else missed
    for update in missed if is_shown else ():
        update()


class Text(Html):
    """Plain text. Names and messages come from users' files, so none of it is read as markup."""

    def __init__(self, text: str = "", **options: Any) -> None:
        super().__init__(html.escape(text), **options)

    def say(self, text: str) -> None:
        self.object = html.escape(text)


def display(part: Any, is_displayed: bool) -> None:
    """For what comes and goes during a run. A change of `visible` lays out the whole page anew."""
    part.styles = part.styles | {"display": "" if is_displayed else "none"}


def slider(view: View, name: str, label: str, kind: Any = pn.widgets.IntSlider) -> Any:
    """For a parameter of the view's state, within its bounds."""
    parameter = view.state.param[name]
    start, end = parameter.bounds
    scale = {"start": start, "end": end, "step": parameter.step or 1, "value": start}
    return view.linked(kind(label=label, css_classes=[name], **scale, **WIDE), name)


def table(**options: Any) -> Html:
    return Html(stylesheets=[_TABLE_STYLE], sizing_mode="stretch_width", **options)


def as_html(rows: pd.DataFrame) -> str:
    return rows.to_html(index=False, na_rep="", border=0) if len(rows) else ""


def legend(names: Iterable[str], colours: Iterable[str]) -> str:
    pairs = zip(names, colours, strict=False)
    return " &nbsp; ".join(f"<b style='color:{c}'>━&nbsp;{html.escape(n)}</b>" for n, c in pairs)


def chart_pane(chart: object) -> pn.pane.HoloViews:
    return pn.pane.HoloViews(chart, margin=0, linked_axes=False)


def stack(*parts: Any) -> pn.Column:
    """A column that fills the width."""
    return pn.Column(*parts, sizing_mode="stretch_width")


def button(label: str, action: Callable[[], object], **options: Any) -> pn.widgets.Button:
    return pn.widgets.Button(label=label, on_click=lambda _: action(), **options)


def wrapping(*parts: Any) -> pn.Row:
    """A row that goes on in the next line where the window is narrow."""
    styles = {"flex-wrap": "wrap", "align-items": "center"}
    return pn.Row(*parts, styles=styles, sizing_mode="stretch_width")


def hint(text: str = "", **options: Any) -> Text:
    sizing = None if "width" in options else "stretch_width"
    return Text(text, styles=MUTED, sizing_mode=sizing, **options)
