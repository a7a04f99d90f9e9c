"""What the static charts share."""

import itertools
from collections.abc import Iterable, Iterator
from typing import TypeVar

import numpy as np
from matplotlib.axes import Axes

from dfgp._types import Array
from dfgp.plot.figure import Figure
from dfgp.plot.style import SERIES

Item = TypeVar("Item")

WIDTH = 11.0
_MARKERS = "osD^vP"


def charts(
    columns: int, title: str, simulated: bool, rows: int = 1, height: float = 3.4
) -> tuple[Figure, list[Axes]]:
    figure = Figure(WIDTH if columns > 1 else 0.8 * WIDTH, rows * (height - 0.3) + 0.3)
    figure.headline(title, simulated)
    panels = list(figure.subplots(rows, columns, squeeze=False).ravel())
    for axes in panels:
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(color="#e6e9ed", linewidth=0.7)
        axes.set_axisbelow(True)
    return figure, panels


def styled(items: Iterable[Item]) -> Iterator[tuple[Item, str, str]]:
    """Each item with its colour and marker."""
    return zip(items, itertools.cycle(SERIES), itertools.cycle(_MARKERS))


def plain(name: object) -> str:
    """A name from a file, which matplotlib would otherwise read as mathematics or hide."""
    return str(name).replace("$", r"\$").lstrip("_")


def caption(axes: Axes, text: str) -> None:
    axes.set_title(text, loc="left", fontsize=11)


def by_day(axes: Axes, time: Array, most: int = 8) -> None:
    """Ticks on whole days."""
    days = np.asarray(time).astype("datetime64[D]")
    span = np.arange(days.min(), days.max() + np.timedelta64(1, "D"))
    ticks = span[:: -(-len(span) // most)]
    axes.set_xticks(ticks, [f"{day.day} {day:%b}" for day in ticks.tolist()])
    margin = np.timedelta64(12, "h")
    axes.set_xlim(span[0] - margin, span[-1] + margin)
