"""The line above the views, which says the most pressing thing."""

from dfgp.app import runs
from dfgp.app.state import State
from dfgp.app.views.base import Text, View

_STYLE = {"padding": "5px 12px", "border-radius": "4px", "font-size": "13px"}
_CALM = {"background": "#eef6f9", "color": "#24505f"}
_WARNING = {"background": "#fff3cd", "color": "#664d03"}
_ERROR = {"background": "#fde2e1", "color": "#8a1c14"}
_STALE = "The controls have changed, so these results no longer match them. Press Refit."
_UNDER_WAY = (
    "A new run is under way. Maps that are not final say so, and scores wait for its own fit."
)
_SERIES = "click the sea for its time series"


class Notice(View):
    def __init__(self, state: State) -> None:
        super().__init__(state)
        self.layout = Text(sizing_mode="stretch_width", margin=(6, 8, 0, 8), css_classes=["notice"])
        self.watch(self._update, "message", "opening", "stale", "source", "run", "busy", "draft")

    def _update(self) -> None:
        words, look = _most_pressing(self.state)
        self.layout.say(words)
        self.layout.styles = _STYLE | look


def _most_pressing(state: State) -> tuple[str, dict[str, str]]:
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
        return f"Try: untick the microwave, or {_SERIES}.", _CALM
    return f"Try: {_SERIES}, or open Scores to test the model.", _CALM
