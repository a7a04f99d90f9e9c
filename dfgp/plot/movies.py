"""A result day by day, as a GIF or an MP4."""

import base64
import itertools
import shutil
import subprocess
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from numbers import Real
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
import xarray as xr
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import to_rgb
from PIL import Image

from dfgp._types import PathName
from dfgp.data.instrument import Instrument
from dfgp.errors import InputError
from dfgp.io.write.output import replacing
from dfgp.plot.map_days import DayPage, Result
from dfgp.plot.style import COAST, ERROR_COLOURS, LAND, UNSEEN

_RATES = (0.01, 50)  # viewers slow down a GIF that is any quicker
_WIDTHS = (200, 8000)


@dataclass(frozen=True)
class Movie:
    """A saved movie, which Jupyter plays inline."""

    path: Path

    def _repr_mimebundle_(self, **_: Any) -> dict[str, str]:
        data = base64.b64encode(self.path.read_bytes()).decode()
        if self.path.suffix.lower() == ".gif":
            return {"image/gif": data}
        source = f"data:video/mp4;base64,{data}"
        return {"text/html": f'<video controls loop style="max-width:100%" src="{source}"></video>'}

    def __repr__(self) -> str:
        return f"<Movie: {self.path.name}>"


def movie(
    maps: xr.Dataset,
    path: PathName,
    *,
    instruments: Sequence[Instrument] = (),
    fps: float = 2,
    width: int = 1000,
    outline: Sequence[Any] | None = None,
) -> Movie:
    """Write the estimate and its standard error, a frame for each day, on fixed colour scales.

    Parameters
    ----------
    maps : xarray.Dataset
        A result, such as `Fit.smooth` gives.
    path : str or path
        Ends in .gif, or in .mp4, which needs ffmpeg. It is written whole or not at all.
    instruments : list of Instrument
        Adds a map of what each of them saw.
    fps : float
        Days in a second.
    width : int
        In pixels.
    outline : tuple or list, optional
        (west, east, south, north), or a polygon's (lon, lat) corners, to draw on every map.

    Returns
    -------
    Movie
        It has the `path`, and plays in Jupyter.
    """
    suffix = Path(path).suffix.lower()
    if suffix not in (".gif", ".mp4"):
        raise InputError(f"Cannot make a movie named {path}; end its name in .gif or .mp4.")
    if suffix == ".mp4" and not shutil.which("ffmpeg"):
        raise InputError(
            f"{path} needs ffmpeg, which is not on PATH; install it (`conda install ffmpeg` or "
            "`apt install ffmpeg`), or end the name in .gif."
        )
    for name, value, (low, high) in (("fps", fps, _RATES), ("width in pixels", width, _WIDTHS)):
        if not isinstance(value, Real) or not low <= float(value) <= high:
            raise InputError(f"The {name} is {value!r}; give a number from {low} to {high}.")

    result = Result(maps)
    frames = _frames(DayPage(result, instruments, outline), len(result.dates), width)
    with replacing(path) as draft:
        if suffix == ".gif":
            _write_gif(frames, draft, fps, result.quantity.colours)
        else:
            _write_mp4(frames, draft, fps)
    return Movie(Path(path).absolute())


def _frames(page: DayPage, days: int, width: int) -> Iterator[Image.Image]:
    canvas = FigureCanvasAgg(page.figure)
    page.figure.set_dpi((width + 0.01) / page.figure.get_figwidth())  # the canvas rounds down
    for day in range(days):
        page.show(day)
        canvas.draw()
        yield Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")


def _write_gif(frames: Iterator[Image.Image], path: Path, fps: float, of_values: str) -> None:
    """One palette and no dithering, so that a value keeps its colour and nothing flickers."""
    ramps = [
        matplotlib.colormaps[name](np.linspace(0, 1, steps))[:, :3]
        for name, steps in ((of_values, 128), (ERROR_COLOURS, 80))
    ]
    ramps += [0.5 * ramp[4 :: len(ramp) // 8] for ramp in ramps]  # under coasts and frames
    for dark, light, steps in (("black", "white", 16), (COAST, LAND, 8), (LAND, UNSEEN, 6)):
        ramps.append(np.linspace(to_rgb(dark), to_rgb(light), steps))
    colours = np.round(255 * np.vstack(ramps)).astype(np.uint8).tobytes()
    palette = Image.new("P", (1, 1))
    palette.putpalette(colours)
    indexed = (frame.quantize(palette=palette, dither=Image.Dither.NONE) for frame in frames)
    next(indexed).save(
        path,
        "gif",
        save_all=True,
        append_images=indexed,
        duration=10 * round(100 / fps),
        loop=0,
        palette=colours,
    )


def _write_mp4(frames: Iterator[Image.Image], path: Path, fps: float) -> None:
    first = next(frames)
    command = [
        *("ffmpeg", "-loglevel", "error", "-f", "rawvideo", "-pixel_format", "rgb24"),
        *("-video_size", f"{first.width}x{first.height}", "-framerate", f"{fps:g}", "-i", "-"),
        # Browsers play only yuv420p, which needs even sides.
        *("-vf", "pad=ceil(iw/2)*2:ceil(ih/2)*2:color=white", "-pix_fmt", "yuv420p"),
        *("-movflags", "+faststart", str(path)),
    ]
    # A pipe for the messages could fill, and stall both programs.
    with tempfile.TemporaryFile() as messages:
        # If ffmpeg stops early, its own message says more than the broken pipe does.
        with (
            suppress(BrokenPipeError),
            subprocess.Popen(command, stdin=subprocess.PIPE, stderr=messages) as ffmpeg,
        ):
            assert ffmpeg.stdin is not None
            for frame in itertools.chain([first], frames):
                ffmpeg.stdin.write(frame.tobytes())
        if ffmpeg.wait():
            messages.seek(0)
            reason = " ".join(messages.read().decode(errors="replace").split())[-300:]
            raise InputError(
                f"ffmpeg could not write {path.name} ({reason or 'it gave no reason'}); "
                "check that it can encode H.264, or end the name in .gif."
            )
