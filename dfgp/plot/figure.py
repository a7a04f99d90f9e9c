"""The figure that every static plot returns."""

import io
from typing import Any

import matplotlib.figure
from PIL import Image

_SCREEN_DPI = 96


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
