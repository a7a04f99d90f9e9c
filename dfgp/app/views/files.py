"""Bringing data in, and taking results out."""

import asyncio
import io
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import panel as pn

import dfgp
from dfgp.app.places import read_place
from dfgp.app.request import script
from dfgp.app.results import MODES
from dfgp.app.state import State
from dfgp.app.uploads import FIELDS, MAX_UPLOAD_MB
from dfgp.app.views.base import WIDE, View, display, hint, tie
from dfgp.app.views.scores import all_scores
from dfgp.app.views.upload import Upload
from dfgp.io.options import TRANSFORMS
from dfgp.io.write.output import write_csv
from dfgp.plot.interactive import in_notebook

_LARGEST_COPY = 500e6  # bytes


class Files(View):
    def __init__(self, state: State) -> None:
        super().__init__(state)
        wide: dict[str, Any] = {"sizing_mode": "stretch_width", "margin": (3, 10)}
        self._chosen = Upload(**wide)
        news = hint(css_classes=["upload"])
        self._open = pn.widgets.Button(label="Open these files", on_click=self._upload, **wide)
        self._chosen.param.watch(lambda event: news.say(event.new), "news")
        self._chosen.on_files = lambda files: setattr(state.page, "files", files)
        self._options = pn.Column(
            hint("If the files do not say, or say wrongly:", margin=(6, 10, 0, 10)),
            *self._option_fields(),
            sizing_mode="stretch_width",
        )
        self._maps = pn.widgets.FileDownload(
            callback=self._netcdf, filename="maps.nc", label="Download the maps", **wide
        )
        self._image = pn.widgets.FileDownload(
            callback=self._geotiff,
            filename="maps.tif",
            label="Download them for a GIS (GeoTIFF)",
            **wide,
        )
        self._scores = pn.widgets.FileDownload(
            callback=self._csv, filename="scores.csv", label="Download the scores (CSV)", **wide
        )
        self._script = pn.widgets.FileDownload(
            callback=self._python, filename="repeat.py", label="Download a Python script", **wide
        )
        self._earlier = hint(
            "These downloads are of the last whole run, with its earlier settings."
        )
        self.layout = pn.Column(
            hint(
                f"NetCDF, GeoTIFF, bytemaps, tables or one saved result. Up to {MAX_UPLOAD_MB} MB. "
                "Buoys in the sea that is in view are added to it."
            ),
            self._chosen,
            news,
            self._options,
            self._open,
            pn.Spacer(height=14),
            self._earlier,
            self._maps,
            self._image,
            self._scores,
            self._script,
            hint(
                "The page's address holds the settings, so you can share it as a link.",
                visible=not in_notebook(),
            ),
            sizing_mode="stretch_width",
        )
        self.watch(self._update, "run", "mode", "stale")
        self.watch(self._update_upload, "files")

    def _update(self) -> None:
        run = self.state.run
        mode = MODES[self.state.mode].lower()
        # A download passes through memory, and a saved result is a file already.
        too_large = run and run.source.on_disk and run.source.saved.nbytes > _LARGEST_COPY
        self._maps.param.update(
            filename=f"{mode}.nc",
            label=f"Download the {mode} maps (NetCDF)",
            disabled=run is None or too_large,
        )
        self._image.param.update(filename=f"{mode}.tif", disabled=self._maps.disabled)
        self._scores.disabled = run is None or run.validation is None
        can_be_opened = self.state.source.can_be_reopened
        self._script.disabled = run is None or run.request is None or not can_be_opened
        display(self._earlier, self.state.stale)

    def _option_fields(self) -> list[Any]:
        widgets = pn.widgets
        page = self.state.page
        half: dict[str, Any] = {"sizing_mode": "stretch_width", "margin": (3, 5)}

        def field(widget: Any, name: str) -> Any:
            unset = widget.value

            def take(value: Any) -> None:
                page.options = page.options | {name: value}

            widget.param.update(label=FIELDS[name], css_classes=[name])
            return tie(
                self, widget, lambda: {"value": page.options.get(name, unset)}, take, "options"
            )

        scales = {"As stated": "", "C": "C", "K": "K", "F": "F", "None": "1"}
        units = widgets.Select(options=scales, **half)
        transforms = {"As usual for it": "", **{name: name for name in TRANSFORMS}}
        composites = field(widgets.Checkbox(margin=(6, 10)), "composites")
        composites.label += ": use each as its middle day"
        return [
            pn.Row(
                field(widgets.TextInput(placeholder="its name", **half), "variable"),
                field(units, "units"),
                sizing_mode="stretch_width",
                margin=(0, 5),
            ),
            field(widgets.Select(options=transforms, **WIDE), "transform"),
            field(widgets.TextInput(placeholder="of a station, as 81W 24.5N", **WIDE), "position"),
            composites,
        ]

    def _update_upload(self) -> None:
        files = self.state.page.files
        self._open.disabled = not files
        self._options.visible = bool(files)
        if not files:
            self._chosen.forget()

    def _upload(self, _: object) -> None:
        page = self.state.page
        given = {n: v.strip() if isinstance(v, str) else v for n, v in page.options.items()}
        options = {name: value for name, value in given.items() if value}
        try:
            if "position" in options:
                options["position"] = read_place(options["position"])
        except dfgp.InputError as error:
            self.state.message = error.args[0]
        else:
            self.state.upload(page.files, **options)

    async def _netcdf(self) -> io.BytesIO:
        maps = self.state.run.maps[self.state.mode]
        return await asyncio.to_thread(_written, lambda path: dfgp.save(maps, path))

    async def _geotiff(self) -> io.BytesIO | None:
        run = self.state.run
        maps = run.maps[self.state.mode].drop_vars(run.quantity.part_names, errors="ignore")
        try:
            return await asyncio.to_thread(_written, lambda path: dfgp.save(maps, path), ".tif")
        except dfgp.InputError as error:  # as on uneven cells
            self.state.message = error.args[0]
            return None

    def _csv(self) -> io.BytesIO:
        scores = all_scores(self.state, "scores")
        return _written(lambda path: write_csv(scores, path, self.state.source.simulated))

    def _python(self) -> io.BytesIO:
        return io.BytesIO(script(self.state.run.request, self.state.run.source).encode())


def _written(write: Callable[[Path], None], suffix: str = "") -> io.BytesIO:
    with tempfile.TemporaryDirectory() as folder:
        write(path := Path(folder, f"download{suffix}"))
        return io.BytesIO(path.read_bytes())
