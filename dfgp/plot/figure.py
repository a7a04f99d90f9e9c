"""The figure that every static plot returns, and what the static charts share."""

import io
import itertools
from collections.abc import Iterable, Iterator
from typing import Any, TypeVar

import matplotlib.figure
import numpy as np
from matplotlib.axes import Axes
from PIL import Image

from dfgp._types import Array
from dfgp.data.quantity import Quantity
from dfgp.plot.style import SERIES, day_ticks, log_ticks

_SCREEN_DPI = 96
Item = TypeVar("Item")

WIDTH = 11.0
_MARKERS = "osD^vP"


class Figure(matplotlib.figure.Figure):
    """A matplotlib figure that Jupyter shows without pyplot. Save it with `savefig`."""

    def __init__(self, width: float, height: float, **options: Any) -> None:
        super().__init__((width, height), **{"dpi": 150, "layout": "constrained", **options})

    def headline(self, text: str, simulated: bool) -> None:
        """The title, which says so whenever the data are simulated."""
        if simulated:
            text = f"{text} (simulated data)" if text else "Simulated data"
        self.suptitle(text, fontweight="bold", fontsize=12, parse_math=False)

    def _repr_png_(self) -> bytes:
        """In 256 colours, which makes a saved notebook a third of the size."""
        full, small = io.BytesIO(), io.BytesIO()
        self.savefig(full, format="png", dpi=_SCREEN_DPI)
        picture = Image.open(full).convert("RGB")
        picture.quantize(method=Image.Quantize.MAXCOVERAGE, kmeans=3).save(small, "png")
        return small.getvalue()

    def __repr__(self) -> str:
        return f"<Figure: {self.get_suptitle()}>"


def charts(
    columns: int, title: str, simulated: bool, rows: int = 1, height: float = 3.4
) -> tuple[Figure, list[Axes]]:
    """A figure with a headline, and its empty panels, row by row."""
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


def legend_below(figure: Figure, axes: Axes, columns: int = 6) -> None:
    """Of what one panel has labelled."""
    entries = axes.get_legend_handles_labels()
    figure.legend(*entries, frameon=False, loc="outside lower center", ncols=columns)


def by_day(axes: Axes, time: Array, most: int = 8) -> None:
    ticks, ends = day_ticks(time, most)
    axes.set_xticks(ticks, [f"{day.day} {day:%b}" for day in ticks.tolist()])
    axes.set_xlim(*ends + np.array([-12, 12], "m8[h]"))


def value_axis(axes: Axes, quantity: Quantity, which: str = "y") -> None:
    """Make it logarithmic if the quantity is. Call this once the values are drawn."""
    if quantity.is_log:
        axes.set(**{f"{which}scale": "log"})
        axes.autoscale(axis=which)  # type: ignore[arg-type]
        axis = axes.yaxis if which == "y" else axes.xaxis
        ticks = log_ticks(*axis.get_view_interval())
        axis.set_ticks(ticks, [f"{tick:g}" for tick in ticks])
        axis.set_ticks([], minor=True)
