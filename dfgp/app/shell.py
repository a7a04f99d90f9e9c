"""The page: a header, the controls, a line of notice, and the views in turn."""

from collections.abc import Sequence
from typing import Any

import panel as pn

from dfgp.app import runs
from dfgp.app.browser import CELL_HEIGHT, UNSEEN, CellSize, Connection, WindowSize
from dfgp.app.link import Address
from dfgp.app.page import TABS
from dfgp.app.sources import Source, served_source
from dfgp.app.state import State
from dfgp.app.views.base import ACCENT, Text, View, button, set_shown, stack
from dfgp.app.views.compare import Compare
from dfgp.app.views.controls import WIDTH, Controls
from dfgp.app.views.instruments import Instruments
from dfgp.app.views.maps import Maps, Series, Timeline, arrangement
from dfgp.app.views.scores import Scores
from dfgp.parallel.progress import in_notebook

TITLE = "dfgp: gap-free maps of the sea"
_SIDEBAR = WIDTH + 12  # pixels, like the next four
_SCROLL_BAR = 16
_ABOVE = 142  # the header, two lines of notice and the bar
_SECOND_BAR = 42  # more, where the bar wraps
_ONE_BAR = 800  # the least width at which it does not
_ONE_LINE = """
:host > div { overflow: hidden; white-space: nowrap; text-overflow: ellipsis; text-align: right; }
"""
_TAB_STYLE = """
.bk-btn { color: white !important; background: none !important; border: 0 !important;
  border-radius: 0 !important; box-shadow: none !important; font-size: 14px; padding: 6px 10px; }
.bk-btn.bk-active { font-weight: 700; box-shadow: inset 0 -3px #ffd166 !important; }
.bk-btn:focus-visible { outline: 2px solid white !important; outline-offset: -2px; }
"""
_NOTICE = {"padding": "5px 12px", "border-radius": "4px", "font-size": "13px"}
_CALM = {"background": "#eef6f9", "color": "#24505f"}
_WARNING = {"background": "#fff3cd", "color": "#664d03"}
_ERROR = {"background": "#fde2e1", "color": "#8a1c14"}
_STALE = "The controls have changed, so these results no longer match them. Press Refit."
_UNDER_WAY = (
    "A new run is under way. Maps that are not final say so, and scores wait for its own fit."
)
_SERIES = "click the sea for its time series"


class Dashboard(View):
    """All the views together.

    Parameters
    ----------
    state : State
        Views of one state move together.
    """

    def __init__(self, state: State) -> None:
        super().__init__(state)
        self._main = stack()
        self._pages: dict[str, tuple[Any, list[View]]] = {}
        counts = {"1": 1, "2": 2, "4 maps": 4}
        self._panels = pn.widgets.RadioButtonGroup(options=counts, margin=5, align="center")
        self._window = (CellSize if in_notebook() else WindowSize)(**UNSEEN)
        bar = Timeline(state).layout
        bar.append(self.linked(self._panels, "panels"))
        self._sidebar = pn.Column(
            Controls(state),
            width=_SIDEBAR,
            sizing_mode="stretch_height",
            scroll="y-auto",
            styles={
                "background": "#f6f8fa",
                "border-right": "1px solid #e2e6ea",
                "padding-top": "6px",
                "overflow-x": "clip",
            },
        )
        parts = Notice(state).layout, bar, self._main
        views = pn.Column(
            *parts, sizing_mode="stretch_both", scroll="both-auto", css_classes=["views"]
        )
        body = pn.Row(self._sidebar, views, sizing_mode="stretch_both", styles={"min-height": "0"})
        self.layout = pn.Column(self._header(), body, self._window, sizing_mode="stretch_both")
        if in_notebook():
            self.layout.param.update(sizing_mode="stretch_width", height=CELL_HEIGHT)
        pn.state.onload(self._loaded)

    def _alone(self) -> Any:
        return self.layout

    def _header(self) -> pn.Row:
        state = self.state
        middle = {"align": "center"}
        large = {"color": "white", "font-size": "20px", "font-weight": "700"}
        name = Text("dfgp", styles=large, margin=(0, 12, 0, 14), **middle)
        label = Text(
            styles={"color": "#d5e8ef", "font-size": "13px", "min-width": "0", "flex": "1 1 0"},
            stylesheets=[_ONE_LINE],
            css_classes=["source"],
            sizing_mode="stretch_width",
            **middle,
        )
        self.watch(lambda: label.say(state.source.label), "source")
        reset = button("Reset", state.reset, margin=(0, 10, 0, 8), **middle)
        tabs = pn.widgets.RadioButtonGroup(
            options=list(TABS), margin=(0, 8, 0, 0), stylesheets=[_TAB_STYLE], **middle
        )
        settings = pn.widgets.Toggle(label="Settings", margin=(0, 0, 0, 8), **middle)
        return pn.Row(
            name,
            self.linked(tabs, "tab"),
            label,
            self.badge(margin=0, **middle),
            self.linked(settings, "has_settings"),
            reset,
            height=46,
            sizing_mode="stretch_width",
            styles={"background": ACCENT},
        )

    def _loaded(self) -> None:
        """Changes made before the page has loaded would never reach it."""
        self._window.param.watch(lambda _: self._resized(), "size")
        self.watch(self._resized, "has_settings")
        self.watch(self._turn, "tab")

    def _resized(self) -> None:
        self._sidebar.visible = self.state.page.has_settings
        if not self._window.size:
            return
        width = int(self._window.size[0]) - _SCROLL_BAR - _SIDEBAR * self._sidebar.visible
        height = int(self._window.size[1]) - _ABOVE - _SECOND_BAR * (width < _ONE_BAR)
        self.state.room = min(max(width, 340), 3000), min(max(height, 420), 2000)
        self._turn()

    def _turn(self) -> None:
        """Show the state's tab, and put the other tabs' views away."""
        if not self._window.size:  # the views wait for it, so that they are drawn only once
            return
        name = self.state.page.tab
        if name not in self._pages:
            self._pages[name] = self._page(name)
            self._main.append(self._pages[name][0])
        self._panels.visible = name == "Maps"
        for tab, (layout, views) in self._pages.items():
            for view in views:
                set_shown(view, tab == name)
            layout.visible = tab == name

    def _page(self, name: str) -> tuple[Any, list[View]]:
        """A tab's layout and its views, which are made when it is first opened."""
        state = self.state
        if name != "Maps":
            view = {"Compare": Compare, "Scores": Scores, "Instruments": Instruments}[name](state)
            return view.layout, [view]
        views = [Maps(state, timeline=False), Series(state)]
        both = pn.Column(*(each.layout for each in views))

        def arrange() -> None:
            both.styles = {"flex-direction": "row" if arrangement(state).beside else "column"}

        self.watch(arrange, "room", "panels", "source")
        return both, views


def visit(data: Source | Sequence[str] = ()) -> Dashboard:
    """A new visitor's page, on the server's data and with the settings in their address."""
    state = State(data if isinstance(data, Source) else served_source(tuple(data)))
    address = Address(state, pn.state.location.search if pn.state.location else "")
    pn.state.onload(address.arrive)
    state.param.watch(lambda _: runs.expect_fit(state.source, state.model), ["model", "stale"])
    if pn.state.curdoc and pn.state.curdoc.session_context:
        pn.state.on_session_destroyed(lambda _: state.cancel())
        # A browser that connects late gets a new session, which Panel would give remote styles.
        pn.state.curdoc.template_variables.setdefault("dist_url", pn.io.resources.LOCAL_DIST)
    dashboard = Dashboard(state)
    dashboard.layout.extend([address.history, Connection(**UNSEEN)])
    return dashboard


class Notice(View):
    def __init__(self, state: State) -> None:
        super().__init__(state)
        self.layout = Text(sizing_mode="stretch_width", margin=(6, 8, 0, 8), css_classes=["notice"])
        self.watch(self._update, "message", "opening", "stale", "source", "run", "busy", "draft")

    def _update(self) -> None:
        words, look = _most_pressing(self.state)
        self.layout.say(words)
        self.layout.styles = _NOTICE | look


def _most_pressing(state: State) -> tuple[str, dict[str, str]]:
    """The notice's words and colours: an error, else a warning, else a tip."""
    source = state.source
    if state.message:
        return state.message, _ERROR
    if opening := state.page.opening:
        return f"Opening {opening.label}. Until then, the page shows the earlier data.", _WARNING
    if state.stale:
        is_coming = state.busy and (state.draft is not None or runs.is_live(source, state.model))
        return (_UNDER_WAY, _CALM) if is_coming else (_STALE, _WARNING)
    if state.run is None and state.busy is None:
        return f"{source.label} has not been fitted with these settings. Press Refit.", _WARNING
    if cautions := source.cautions:
        more = f" {len(cautions) - 2} more are under Instruments." * (len(cautions) > 2)
        return " ".join(cautions[:2]) + more, _WARNING
    if source.saved is not None:
        return f"Try: play through the days, or {_SERIES}.", _CALM
    if source.truth is not None:
        return f"Try: untick the microwave and watch the error rise, or {_SERIES}.", _CALM
    return f"Try: {_SERIES}, or open Scores to test the model.", _CALM
