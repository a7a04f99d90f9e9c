"""Named polygons, from GeoJSON."""

import json
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

from dfgp.data.areas import Outline
from dfgp.errors import InputError, advice_for_missing

_NAMES = "name", "title", "label", "id"


def read_outlines(given: Any) -> dict[str, Outline]:
    """From a GeoJSON file or object, or from a mapping of names to what `Outline` parses."""
    source = str(given) if isinstance(given, str | PathLike) else "the regions"
    if isinstance(given, str | PathLike) and not str(given).lstrip().startswith("{"):
        given = _text_of(Path(given).expanduser())
    if isinstance(given, str):
        try:
            given = json.loads(given)
        except ValueError as error:
            raise InputError(f"{source[:200]} is not GeoJSON ({error}); save it as that.") from None
    given = getattr(given, "__geo_interface__", given)
    if not isinstance(given, Mapping):
        raise InputError(f"Cannot use {source}; give GeoJSON, or a mapping of names to polygons.")
    shapes = _features(given) if "type" in given else given
    if not shapes:
        raise InputError(f"There are no polygons in {source}; give at least one.")
    outlines = {}
    for name, shape in shapes.items():
        try:
            outlines[str(name)] = Outline.parse(shape)
        except InputError as error:
            raise InputError(f"{name}, in {source}: {error.args[0]}") from None
    return outlines


def as_outline(region: Any) -> Any:
    """A GeoJSON file's text in place of its name. Anything else is left as it is."""
    is_name = isinstance(region, str) and region.lower().endswith((".json", ".geojson"))
    return (
        _text_of(Path(region).expanduser()) if is_name or isinstance(region, PathLike) else region
    )


def _text_of(path: Path) -> str:
    if not path.is_file():
        raise InputError(f"There is no file {path}; {advice_for_missing(path)}.")
    try:
        return path.read_text("utf-8-sig")
    except (OSError, UnicodeError):
        raise InputError(f"Cannot read {path} as GeoJSON; save the polygons as that.") from None


def _features(geojson: Mapping) -> dict[str, Any]:
    """Each under its name, or else its number. Names that repeat are numbered too."""
    named: dict[str, Any] = {}
    features = geojson.get("features", [geojson])
    for number, feature in enumerate(features if isinstance(features, list | tuple) else (), 1):
        record = feature if isinstance(feature, Mapping) else {}
        properties = record.get("properties")
        words = {"id": record.get("id")}
        if isinstance(properties, Mapping):
            words |= {str(key).lower(): value for key, value in properties.items()}
        keys = [*_NAMES[:-1], *(key for key in words if "name" in key), _NAMES[-1]]
        name = next((str(words[key]) for key in keys if words.get(key) not in (None, "")), "")
        named[f"{name or 'region'} {number}" if not name or name in named else name] = record
    return named
