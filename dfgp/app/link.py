"""The settings as a URL's query, so that a link opens the same view."""

import json
import math
from collections.abc import Iterator
from typing import Any
from urllib.parse import parse_qsl, urlencode

from param.parameterized import batch_call_watchers

from dfgp.app.data_choice import SCENE, UPLOAD, in_view
from dfgp.app.places import tidy_boxes
from dfgp.app.sources import Source, sample_source, scene_source
from dfgp.app.state import FIT_CONTROLS, State
from dfgp.data.region import Region, is_on_earth
from dfgp.errors import InputError
from dfgp.io.fetch.samples import SAMPLES, is_here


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
    given, refused = _parsed(query), []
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
    elif name in ("withheld", "seen_by"):
        valid = value in source.names
    elif name == "layers":
        valid = len(value) == 4 and all(isinstance(each, str) for each in value)
    else:
        valid = value is not None and isinstance(value, bool) == (name == "show_basis")
    if not valid:
        raise ValueError(name)
    return value
