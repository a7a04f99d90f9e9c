"""The page: a header, the controls, and the views in turn."""

from collections.abc import Sequence
from typing import Any, ClassVar

import panel as pn
import param

from dfgp.app import link, runs
from dfgp.app.sources import Source, served_source
from dfgp.app.state import State
from dfgp.app.views.base import ACCENT, Text, View, set_shown
from dfgp.app.views.compare import Compare
from dfgp.app.views.controls import WIDTH, Controls
from dfgp.app.views.instruments import Instruments
from dfgp.app.views.maps import Maps, Timeline, arrangement
from dfgp.app.views.scores import Scores
from dfgp.app.views.series import Series
from dfgp.plot.interactive import in_notebook

TITLE = "dfgp: gap-free sea surface temperature"
_TIP = "Try: untick the microwave, or click the sea for its time series."
_GENERAL_TIP = "Try: click the sea for its time series, or open Scores to test the model."
_STALE = "The controls have changed, so these results no longer match them. Press Refit."
_UNDER_WAY = (
    "A new run is under way. Maps that are not final say so, and scores wait for its own fit."
)
_SIDEBAR, _SCROLL_BAR = WIDTH + 12, 16  # pixels
_ABOVE, _SECOND_BAR = 128, 42  # the header, the notice and the bar; and more where that wraps
_ONE_BAR = 800  # the least width for that
_CELL_HEIGHT = 760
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
_LOOKS = {
    "tip": {"background": "#eef6f9", "color": "#24505f"},
    "busy": {"background": "#eef6f9", "color": "#24505f"},
    "stale": {"background": "#fff3cd", "color": "#664d03"},
    "caution": {"background": "#fff3cd", "color": "#664d03"},
    "error": {"background": "#fde2e1", "color": "#8a1c14"},
}


class WindowSize(pn.reactive.ReactiveHTML):
    """Reports the browser window's size, from which maps get frames of true aspect."""

    size = param.List(default=[])

    _template = "<span id='probe'></span>"
    _scripts: ClassVar = {
        "render": """
            const report = () => { data.size = [window.innerWidth, window.innerHeight] }
            window.addEventListener('resize', () => {
              clearTimeout(state.timer)
              state.timer = setTimeout(report, 300)
            })
            report()"""
    }


class CellSize(WindowSize):
    """The same for a notebook, where the page has a cell's width and a fixed height."""

    _scripts: ClassVar = {
        "render": f"""
            const report = () => {{
              const width = view.el.offsetWidth
              if (width) data.size = [width, {_CELL_HEIGHT}]
            }}
            new ResizeObserver(() => {{
              clearTimeout(state.timer)
              state.timer = setTimeout(report, 300)
            }}).observe(view.el)"""
    }


class Dashboard(View):
    """All the views together.

    Parameters
    ----------
    state : State
        Views of one state move together.
    """

    def __init__(self, state: State) -> None:
        super().__init__(state)
        self._notice = Text(
            sizing_mode="stretch_width", margin=(6, 8, 0, 8), css_classes=["notice"]
        )
        self._main = pn.Column(sizing_mode="stretch_width", margin=0)
        self._pages: dict[str, tuple[Any, list[View]]] = {}
        self._tab = pn.widgets.RadioButtonGroup(
            options=["Maps", "Compare", "Scores", "Instruments"],
            align="center",
            margin=(0, 8, 0, 0),
            stylesheets=[_TAB_STYLE],
        )
        self._has_settings = pn.widgets.Toggle(
            label="Settings", value=True, margin=(0, 0, 0, 8), align="center"
        )
        counts = {"1": 1, "2": 2, "4 maps": 4}
        self._panels = self.linked(
            pn.widgets.RadioButtonGroup(options=counts, margin=5, align="center"), "panels"
        )
        self._window = (CellSize if in_notebook() else WindowSize)(
            sizing_mode="stretch_width", height=0, margin=0
        )
        bar = Timeline(state).layout
        bar.append(self._panels)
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
        body = pn.Row(
            self._sidebar,
            pn.Column(
                self._notice,
                bar,
                self._main,
                sizing_mode="stretch_both",
                scroll="both-auto",
                css_classes=["views"],
            ),
            sizing_mode="stretch_both",
            styles={"min-height": "0"},
        )
        self.layout = pn.Column(self._header(), body, self._window, sizing_mode="stretch_both")
        if in_notebook():
            self.layout.param.update(sizing_mode="stretch_width", height=_CELL_HEIGHT)
        self.watch(self._update_notice, "message", "stale", "source", "busy", "draft")
        pn.state.onload(self._loaded)

    def _alone(self) -> Any:
        return self.layout

    def _header(self) -> pn.Row:
        state, middle = self.state, {"align": "center"}
        name = Text(
            "dfgp",
            styles={"color": "white", "font-size": "20px", "font-weight": "700"},
            margin=(0, 12, 0, 14),
            **middle,
        )
        label = Text(
            styles={"color": "#d5e8ef", "font-size": "13px", "min-width": "0", "flex": "1 1 0"},
            stylesheets=[_ONE_LINE],
            css_classes=["source"],
            sizing_mode="stretch_width",
            **middle,
        )

        def update() -> None:
            label.say(state.source.label)

        self.watch(update, "source")
        reset = pn.widgets.Button(
            label="Reset", on_click=lambda _: state.reset(), margin=(0, 10, 0, 8), **middle
        )
        return pn.Row(
            name,
            self._tab,
            label,
            self.badge(margin=0, **middle),
            self._has_settings,
            reset,
            height=46,
            sizing_mode="stretch_width",
            styles={"background": ACCENT},
        )

    def _loaded(self) -> None:
        """Changes made before the page has loaded would never reach it."""
        self._window.param.watch(lambda _: self._resized(), "size")
        self._has_settings.param.watch(lambda _: self._resized(), "value")
        self._resized()

    def _resized(self) -> None:
        if not self._window.size:
            return
        self._sidebar.visible = self._has_settings.value
        width = int(self._window.size[0]) - _SCROLL_BAR - _SIDEBAR * self._sidebar.visible
        height = int(self._window.size[1]) - _ABOVE - _SECOND_BAR * (width < _ONE_BAR)
        self.state.room = min(max(width, 340), 3000), min(max(height, 420), 2000)
        if not self._pages:  # the views wait for the size, so that they are drawn only once
            self._turn()
            self._tab.param.watch(lambda _: self._turn(), "value")

    def _turn(self) -> None:
        name = self._tab.value
        if name not in self._pages:
            self._pages[name] = self._page(name)
            self._main.append(self._pages[name][0])
        self._panels.visible = name == "Maps"
        for own, (layout, views) in self._pages.items():
            for view in views:
                set_shown(view, own == name)
            layout.visible = own == name

    def _page(self, name: str) -> tuple[Any, list[View]]:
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

    def _update_notice(self) -> None:
        state = self.state
        tip = _TIP if state.source.truth is not None else _GENERAL_TIP
        if state.source.saved is not None:
            tip = "Try: play through the days, or click the sea for its time series."
        is_coming = state.busy is not None and (
            state.draft is not None or runs.is_live(state.source, state.model)
        )
        look = ("busy" if is_coming else "stale") if state.stale else "tip"
        look = "caution" if look == "tip" and state.source.cautions else look
        look = "error" if state.message else look
        caution = " ".join(state.source.cautions[:2])
        self._notice.say(
            {
                "error": state.message,
                "stale": _STALE,
                "busy": _UNDER_WAY,
                "tip": tip,
                "caution": caution,
            }[look]
        )
        self._notice.styles = _NOTICE | _LOOKS[look]


def visit(data: Source | Sequence[str] = ()) -> Dashboard:
    """A new visitor's page, on the server's data and with the settings in their address."""
    state = State(data if isinstance(data, Source) else served_source(tuple(data)))
    location = pn.state.location
    refused = link.apply_query(state, location.search) if location else []

    def begin() -> None:
        state.refit()
        if refused:
            state.message = f"The link's {', '.join(refused)} could not be used; defaults stand."

    pn.state.onload(begin)
    state.param.watch(lambda _: runs.expect_fit(state.source, state.model), ["model", "stale"])
    if location:
        state.param.watch(
            lambda *_: setattr(location, "search", link.to_query(state)),
            [*state.defaults(), "source"],
        )
    if pn.state.curdoc and pn.state.curdoc.session_context:
        pn.state.on_session_destroyed(lambda _: state.cancel())
    return Dashboard(state)
