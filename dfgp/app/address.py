"""Keeping the browser's address and the state in step, both ways."""

import panel as pn

from dfgp.app import link
from dfgp.app.browser import UNSEEN, History
from dfgp.app.state import State

# Back undoes a whole drag or scroll, and a whole stretch of playing, at once.
_GRADUAL = {"zoom", "day", "days", "percent", "passes", "clouds"}
_GRADUAL |= {"resolutions", "density", "dynamic_scales"}


class Address:
    """Gives the state the settings of `query` at once. `history` must be on the page."""

    def __init__(self, state: State, query: str) -> None:
        self._state, self.history = state, History(**UNSEEN)
        self._refused = link.apply_query(state, query)
        self._query: str | None = query  # None while Back or Forward is followed
        self._last_change: set[str] = set()
        state.param.watch(self._changed, [*state.defaults(), "source"])
        state.page.param.watch(self._changed, list(state.page.defaults()))
        self.history.param.watch(lambda event: self._go_to(event.new[0]), "visited")

    def arrive(self) -> None:
        """Once the page has loaded, show the results of its settings."""
        state = self._state
        if state.run is None or state.stale:
            state.refit()
        if self._refused:
            names = ", ".join(self._refused)
            state.message = f"The link's {names} could not be used, so the page does without."

    def _go_to(self, query: str) -> None:
        self._query, self._last_change = None, set()
        self._refused = link.apply_query(self._state, query)
        self.arrive()
        self._query = link.to_query(self._state)
        if link.differences(query, self._query):
            self._write(is_entry=False)

    def _changed(self, *_: object) -> None:
        """One action may change the state in several steps, and makes one entry."""
        page = pn.state.curdoc
        if page and page.session_context:
            page.add_next_tick_callback(self._follow)
        else:
            self._follow()

    def _follow(self) -> None:
        if self._query is None:
            return
        query = link.to_query(self._state)
        if change := link.differences(self._query, query):
            goes_on = change == self._last_change and change <= _GRADUAL
            self._query, self._last_change = query, change
            self._write(is_entry=not goes_on)

    def _write(self, is_entry: bool) -> None:
        self.history.written = [self._query, is_entry, self.history.written[-1] + 1]
