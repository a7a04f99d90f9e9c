"""The settings as a URL's query, kept in step with the browser's address both ways."""

import json
import math
from collections.abc import Iterator
from typing import Any
from urllib.parse import parse_qsl, urlencode

import panel as pn
from param.parameterized import batch_call_watchers

from dfgp.app.browser import UNSEEN, History
from dfgp.app.data_choice import SCENE, UPLOAD, in_view
from dfgp.app.places import tidy_boxes
from dfgp.app.sources import Source, sample_source, scene_source
from dfgp.app.state import FIT_CONTROLS, State
from dfgp.data.region import Region, is_on_earth
from dfgp.errors import InputError
from dfgp.io.fetch.samples import SAMPLES, is_here

# Back undoes a whole drag or scroll, and a whole stretch of playing, at once.
_GRADUAL = {"zoom", "day", "days", "percent", "passes", "platforms", "clouds"}
_GRADUAL |= {"resolutions", "density", "dynamic_scales"}


def to_query(state: State) -> str:
    """Only what differs from the defaults."""
    changed: dict[str, str] = {}
    if state.source is not state.page.home:
        name = in_view(state)
        changed = {UPLOAD: state.source.label} if name == UPLOAD else {"sample": name}
    for owner, name, default in _settings(state):
        if (value := getattr(owner, name)) != default:
            is_text = isinstance(value, str)
            changed[name] = value if is_text else json.dumps(value, separators=(",", ":"))
    return "?" + urlencode(changed, safe=",[]:") if changed else ""


def apply_query(state: State, query: str) -> list[str]:
    """Take every valid setting, and the default for the rest. Give the names of the invalid.

    Without its data, a link's settings would be of another sea, so none is taken.
    """
    given = _parsed(query)
    refused = []
    try:
        source = _source(state, given)
    except InputError as error:
        return [error.args[0]]
    if source is not state.source:
        state.adopt(source)
    with batch_call_watchers(state.page), batch_call_watchers(state):
        for owner, name, default in _settings(state):
            try:
                value = _read(source, name, given[name], default) if name in given else default
                setattr(owner, name, value)
            except (TypeError, ValueError, OverflowError, RecursionError):
                setattr(owner, name, default)
                refused.append(name)
    return refused


def differences(query: str, other: str) -> set[str]:
    """The names of the settings in which two links differ."""
    return {name for name, _ in _parsed(query).items() ^ _parsed(other).items()}


def _parsed(query: str) -> dict[str, str]:
    return dict(parse_qsl(query.lstrip("?")))


def _settings(state: State) -> Iterator[tuple[Any, str, Any]]:
    """Each linked setting's owner, name and default."""
    for owner in state, state.page:
        yield from ((owner, name, default) for name, default in owner.defaults().items())


def _source(state: State, given: dict[str, str]) -> Source:
    """A link starts no download, and carries no files."""
    if label := given.get(UPLOAD):
        if state.page.upload is None or state.page.upload.label != label:
            raise InputError(f"upload {label} (open it again under Files)")
        return state.page.upload
    if not (sample := given.get("sample")):
        return state.page.home
    if sample == SCENE:
        return scene_source()
    if sample not in SAMPLES or not is_here(sample):
        raise InputError("sample (choose it under Data, which downloads it)")
    return sample_source(sample)


def _read(source: Source, name: str, text: str, default: Any) -> Any:
    """With the checks that the parameters' own bounds do not already make."""
    value = text if isinstance(default, str) else json.loads(text)
    if source.saved is not None and name in (*FIT_CONTROLS, "mode"):
        valid = value == default
    elif name == "boxes":
        return tidy_boxes(value)
    elif name == "days":
        first, last = value = tuple(map(int, value))
        valid = 1 <= first <= last <= len(source.days)
    elif name == "cell":
        lon, lat = value = tuple(map(float, value))
        valid = bool(is_on_earth(lon, lat))
    elif name == "zoom":
        west, east, south, north = value = Region(*map(float, value))
        valid = all(map(math.isfinite, value)) and west < east and south < north
    elif name == "instruments":
        valid = set(value) <= set(source.names)
    elif name in ("withheld", "seen_by", "reference"):
        valid = value in source.names
    elif name == "layers":
        valid = len(value) == 4 and all(isinstance(each, str) for each in value)
    else:
        valid = value is not None and isinstance(value, bool) == (name == "show_basis")
    if not valid:
        raise ValueError(name)
    return value


class Address:
    """Gives the state the settings of `query` at once. `history` must be on the page."""

    def __init__(self, state: State, query: str) -> None:
        self._state = state
        self.history = History(**UNSEEN)
        self._refused = apply_query(state, query)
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
        """Follow Back or Forward."""
        self._query = None
        self._last_change = set()
        self._refused = apply_query(self._state, query)
        self.arrive()
        self._query = to_query(self._state)
        if differences(query, self._query):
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
        query = to_query(self._state)
        if change := differences(self._query, query):
            goes_on = change == self._last_change and change <= _GRADUAL
            self._query = query
            self._last_change = change
            self._write(is_entry=not goes_on)

    def _write(self, is_entry: bool) -> None:
        self.history.written = [self._query, is_entry, self.history.written[-1] + 1]
