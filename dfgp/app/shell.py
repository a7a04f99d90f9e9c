"""The page: a header, the controls, and tabs of maps and scores."""

from collections.abc import Sequence
from typing import Any, ClassVar

import panel as pn
import param

from dfgp.app import link, runs
from dfgp.app.sources import Source, served_source
from dfgp.app.state import State
from dfgp.app.views.base import ACCENT, Text, View
from dfgp.app.views.controls import Controls
from dfgp.app.views.maps import Maps, Timeline, arrangement
from dfgp.app.views.scores import Scores
from dfgp.app.views.series import Series
from dfgp.plot.interactive import in_notebook

TITLE = "dfgp: gap-free sea surface temperature"
_TIP = "Try: untick the microwave and refit, or click the sea for its time series."
_GENERAL_TIP = "Try: click the sea for its time series, or open Scores to test the model."
_STALE = "The controls have changed, so these results no longer match them. Press Refit."
_CHROME = 322, 136  # the pixels that the sidebar, the header and the bars take from the window
_CELL_HEIGHT, _SECOND_BAR = 760, 40
_NOTICE = {"padding": "5px 12px", "border-radius": "4px", "font-size": "13px"}
_LOOKS = {
    "tip": {"background": "#eef6f9", "color": "#24505f"},
    "stale": {"background": "#fff3cd", "color": "#664d03"},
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
              if (width) data.size = [width, {_CELL_HEIGHT - _SECOND_BAR}]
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
        self._maps: Any = None
        self._tab = pn.widgets.RadioButtonGroup(
            options=["Maps", "Scores"],
            align="center",
            margin=(0, 8),
            color="primary",
            variant="outline",
        )
        self._panels = self.linked(
            pn.widgets.RadioButtonGroup(
                options={"1": 1, "2": 2, "4 maps": 4}, align="center", margin=(0, 8)
            ),
            "panels",
        )
        self._window = (CellSize if in_notebook() else WindowSize)(
            sizing_mode="stretch_width", height=0, margin=0
        )
        bar: Any = pn.Row(self._tab, Timeline(state), self._panels, sizing_mode="stretch_width")
        if in_notebook():  # a cell is too narrow for one row
            bar = pn.Column(
                pn.Row(self._tab, self._panels, margin=(6, 0, 0, 0)),
                bar[1],
                sizing_mode="stretch_width",
            )
        sidebar = pn.Column(
            Controls(state),
            width=300,
            sizing_mode="stretch_height",
            scroll="y-auto",
            styles={
                "background": "#f6f8fa",
                "border-right": "1px solid #e2e6ea",
                "padding-top": "6px",
            },
        )
        body = pn.Row(
            sidebar,
            pn.Column(
                self._notice, bar, self._main, sizing_mode="stretch_both", scroll="both-auto"
            ),
            sizing_mode="stretch_both",
            styles={"min-height": "0"},
        )
        self.layout = pn.Column(self._header(), body, self._window, sizing_mode="stretch_both")
        if in_notebook():
            self.layout.param.update(sizing_mode="stretch_width", height=_CELL_HEIGHT)
        self.watch(self._update_notice, "message", "stale", "source")
        pn.state.onload(self._loaded)

    def _alone(self) -> Any:
        return self.layout

    def _header(self) -> pn.Row:
        state, middle = self.state, {"align": "center"}
        name = Text(
            "dfgp",
            styles={"color": "white", "font-size": "20px", "font-weight": "700"},
            margin=(0, 14, 0, 20),
            **middle,
        )
        label = Text(
            styles={"color": "#d5e8ef", "font-size": "14px"}, css_classes=["source"], **middle
        )

        def update() -> None:
            label.say(f"Gap-free sea surface temperature · {state.source.label[:80]}")

        self.watch(update, "source")
        reset = pn.widgets.Button(
            label="Reset", on_click=lambda _: state.reset(), margin=(0, 14), **middle
        )
        return pn.Row(
            name,
            label,
            self.badge(**middle),
            pn.HSpacer(),
            reset,
            height=46,
            sizing_mode="stretch_width",
            styles={"background": ACCENT},
        )

    def _loaded(self) -> None:
        """Changes made before the page has loaded would never reach it."""
        self._window.param.watch(lambda _: self._resized(), "size")
        self._resized()

    def _resized(self) -> None:
        if not self._window.size:
            return
        width, height = (
            int(n) - taken for n, taken in zip(self._window.size, _CHROME, strict=True)
        )
        self.state.room = min(max(width, 500), 3000), min(max(height, 420), 2000)
        if self._maps is None:  # the views wait for the size, so that they are drawn only once
            self._build()

    def _build(self) -> None:
        state = self.state
        self._maps = pn.Column(Maps(state, timeline=False).layout, Series(state).layout)
        self._main.objects = [self._maps]

        def arrange() -> None:
            self._maps.styles = {"flex-direction": "row" if arrangement(state).beside else "column"}

        def switch(event: Any) -> None:
            if len(self._main) == 1:
                self._main.append(Scores(state).layout)
            self._maps.visible = self._panels.visible = event.new == "Maps"
            self._main.objects[1].visible = event.new == "Scores"

        self.watch(arrange, "room", "panels", "source")
        self._tab.param.watch(switch, "value")

    def _update_notice(self) -> None:
        state = self.state
        tip = _TIP if state.source.truth is not None else _GENERAL_TIP
        if state.source.saved is not None:
            tip = "Try: play through the days, or click the sea for its time series."
        look = "error" if state.message else "stale" if state.stale else "tip"
        self._notice.say({"error": state.message, "stale": _STALE, "tip": tip}[look])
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
            lambda *_: setattr(location, "search", link.to_query(state)), list(state.defaults())
        )
    if pn.state.curdoc and pn.state.curdoc.session_context:
        pn.state.on_session_destroyed(lambda _: state.cancel())
    return Dashboard(state)
