"""Places and boxes, as people type them."""

import re
from collections.abc import Sequence
from typing import Any

from dfgp.data.region import ORDER_HINT, Region, is_on_earth
from dfgp.errors import InputError

Box = tuple[float, float, float, float]

MAX_BOXES = 20
_ANGLE = r"([+-]?(?:\d+\.?\d*|\.\d+))\s*[°º]?\s*([NSEW]?)"
_RANGE_DASH = re.compile(r"(?<=[°ºNSEW])[-–](?=\d)")  # as in 180°-170°W, which the page prints


def read_place(text: str) -> tuple[float, float]:
    """A longitude and a latitude, which letters let stand in either order.

    >>> read_place("150°W, 10°N"), read_place("10s 185")
    ((-150.0, 10.0), (185.0, -10.0))
    """
    if (place := _degrees(text, 1)) and is_on_earth(*place):
        return place[0], place[1]
    raise InputError(
        f"“{text}” is not a place; type its longitude and latitude, as 185 -10 or 150W 10N."
    )


def read_boxes(text: str) -> list[Box]:
    """One to a line, or between semicolons.

    >>> read_boxes("170E 170W 20S 0; 200, 210, 5, 10")
    [(170.0, 190.0, -20.0, 0.0), (200.0, 210.0, 5.0, 10.0)]
    """
    boxes = []
    for line in filter(None, map(str.strip, re.split(r"[;\n]", text))):
        if not (edges := _degrees(line, 2)):
            raise InputError(
                f"“{line}” is not a box; type west, east, south and north, "
                "as 180 190 -20 0 or 180 170W 20S 0."
            )
        boxes.append(edges)
    return tidy_boxes(boxes)


def write_boxes(boxes: Sequence[Box]) -> str:
    return "".join(" ".join(f"{edge:g}" for edge in box) + "\n" for box in boxes)


def tidy_boxes(boxes: Sequence[Sequence[Any]]) -> list[Box]:
    """Checked and rounded, so that equal drawings make equal requests."""
    if len(boxes) > MAX_BOXES:
        raise InputError(f"That is {len(boxes)} boxes; keep to {MAX_BOXES}.")
    tidy = []
    for box in boxes:
        west, east, south, north = Region.parse(box)
        if float(box[1]) < west and east - west > 180:
            raise InputError(
                f"A box from {west:g} to {float(box[1]):g} would go {east - west:g}° round the "
                f"world; {ORDER_HINT}. Swap the first two, or if you mean it, give {east:g} as "
                "the east."
            )
        tidy.append((round(west, 3), round(east, 3), round(south, 3), round(north, 3)))
    return tidy


def _degrees(text: str, count: int) -> list[float] | None:
    """This many longitudes and then as many latitudes, or None if the text is not that."""
    words = _RANGE_DASH.sub(" ", text.upper()).replace("−", "-").replace(",", " ").strip()
    if not (match := re.fullmatch(r"\s+".join([_ANGLE] * 2 * count), " ".join(words.split()))):
        return None
    angles = list(zip(match.groups()[::2], match.groups()[1::2], strict=True))
    for lons, lats in (angles[:count], angles[count:]), (angles[count:], angles[:count]):
        degrees = [_signed(*each, "EW") for each in lons] + [_signed(*each, "NS") for each in lats]
        if None not in degrees:
            return [each for each in degrees if each is not None]
    return None


def _signed(number: str, letter: str, letters: str) -> float | None:
    """None if the letter is of the other axis, or stands beside a minus sign."""
    if letter and (letter not in letters or number.startswith("-")):
        return None
    return 0.0 - float(number) if letter == letters[1] else float(number)
