"""The settings as a URL's query, so that a link opens the same view."""

import json
from typing import Any
from urllib.parse import parse_qsl, urlencode

from dfgp.app.sources import sample_source
from dfgp.app.state import State, tidy_boxes
from dfgp.data.region import is_on_earth
from dfgp.io.fetch.samples import SAMPLES, is_here


def to_query(state: State) -> str:
    """Only what differs from the defaults."""
    changed = {
        name: value if isinstance(value, str) else json.dumps(value, separators=(",", ":"))
        for name, default in state.defaults().items()
        if (value := getattr(state, name)) != default
    }
    changed = ({"sample": state.source.sample} if state.source.sample else {}) | changed
    return "?" + urlencode(changed, safe=",[]:") if changed else ""


def apply_query(state: State, query: str) -> list[str]:
    """Take every valid setting, and give the names of the others.

    A link starts no download. Without its sample, its settings would be of another sea.
    """
    if sample := dict(parse_qsl(query.lstrip("?"))).get("sample"):
        if sample not in SAMPLES or not is_here(sample):
            return ["sample (choose it under Data, which downloads it)"]
        state.adopt(sample_source(sample))
    defaults, refused = state.defaults(), []
    for name, text in parse_qsl(query.lstrip("?")):
        if name in defaults:
            try:
                value = text if isinstance(defaults[name], str) else json.loads(text)
                setattr(state, name, _checked(state, name, value))
            except (TypeError, ValueError, OverflowError, RecursionError):
                refused.append(name)
    return refused


def _checked(state: State, name: str, value: Any) -> Any:
    """What the parameters' own bounds do not already check."""
    source = state.source
    if name == "boxes":
        return tidy_boxes(value)
    if name == "days":
        first, last = value = tuple(map(int, value))
        valid = 1 <= first <= last <= len(source.days)
    elif name == "cell":
        lon, lat = value = tuple(map(float, value))
        valid = bool(is_on_earth(lon, lat))
    elif name == "instruments":
        valid = set(value) <= set(source.names)
    elif name in ("withheld", "seen_by"):
        valid = value in source.names
    elif name == "layers":
        valid = len(value) == 4 and all(isinstance(each, str) for each in value)
    else:
        valid = value is not None and isinstance(value, bool) == (name == "show_basis")
    if not valid:
        raise ValueError(name)
    return value
