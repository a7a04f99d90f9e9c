"""One visitor's choices and results."""

import asyncio
import hashlib
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import panel as pn
import param

import dfgp
from dfgp.app import jobs, runs
from dfgp.app.request import Box, Request
from dfgp.app.sources import Source, open_source, open_uploads, scene_source
from dfgp.data.region import Region
from dfgp.engines import DEFAULT_MODEL, MODELS, engine_named

MENU = {f"{name}: {model.menu}": name for name, model in MODELS.items() if model.menu}
MAX_BOXES = 20
_HISTORY = 30
_POLL_MS = 100
_FIT_CONTROLS = ("model", "resolutions", "density", "instruments", "boxes", "percent", "days")


class State(param.Parameterized):
    """Everything that the views show and change.

    Set its parameters as the controls would. `refit` starts a fit in the background, and `wait`
    waits for it.

    Parameters
    ----------
    data : object, optional
        Anything that `DFGP.fit` takes, or the name of a saved result. The default is the built-in
        simulated scene.
    """

    model: Any = param.Selector(default=DEFAULT_MODEL, objects=list(MENU.values()))
    resolutions = param.Integer(default=3, bounds=(1, 5))
    density = param.Number(default=1.0, bounds=(0.25, 2), step=0.25)
    instruments = param.ListSelector(default=[], objects=[], check_on_set=False)
    boxes = param.List(default=[], doc="Held out, each as (west, east, south, north)")
    percent = param.Integer(default=0, bounds=(0, 50), doc="Held out at random")
    days = param.Range(default=(1, 1), doc="The first and last day held out, from 1")

    day = param.Integer(default=1, bounds=(1, 1))
    mode: Any = param.Selector(default="smooth", objects=list(runs.MODES))
    layers = param.List(default=[], doc="What each map shows")
    panels: Any = param.Selector(default=4, objects=[1, 2, 4])
    show_basis = param.Boolean(default=False)
    drawing = param.Boolean(default=False, doc="Whether dragging on a map draws boxes")
    cell = param.Parameter(default=None, doc="The (lon, lat) whose series is shown")
    whole_region = param.Event(doc="Zoom all the way out")
    room = param.Tuple(default=(960, 600), doc="The pixels that the views may fill")

    source = param.Parameter()
    run = param.Parameter(doc="The last result")
    baselines = param.Parameter(doc="Their scores on the last result's hold-out")
    history = param.List(default=[], doc="A row for each run and baseline")
    busy = param.Parameter(default=None, doc="(label, done, total) while work is under way")
    message = param.String(default="", doc="What went wrong last")
    stale = param.Boolean(default=False, doc="Whether the controls have moved since the result")

    def __init__(self, data: object = None) -> None:
        super().__init__()
        self._job: jobs.Job | None = None
        self._deliver: Callable[[Any], None] = lambda _: None
        self._poller: Any = None
        if not isinstance(data, Source):
            data = scene_source() if data is None else open_source(data)
        self._home = data
        self.adopt(data)

    def defaults(self) -> dict[str, Any]:
        """Give the settings as they are for a newcomer to these data.

        Returns
        -------
        dict
            Values by the name of their parameter.
        """
        source, count = self.source, len(self.source.days)
        seen = [f"Observed: {name}" for name in source.names[:2]]
        spare = ["Smoothed − filtered"] * (2 - len(seen))
        return {
            **{n: self.param[n].default for n in ("model", "resolutions", "density", "percent")},
            "instruments": source.names,
            "boxes": [],
            "days": (min(2, count), count),
            "day": count // 2 + 1,
            "mode": "smooth",
            "layers": [*seen, *spare, "Estimate", "Standard error"],
            "panels": 4 if seen else 2,
            "show_basis": False,
            "cell": _middle_of_the_sea(source.grid),
        }

    def adopt(self, source: Source) -> None:
        """Look at other data, from the default settings.

        Parameters
        ----------
        source : Source
            Opened data, such as another state's `source`.
        """
        with param.parameterized.batch_call_watchers(self):
            self.param.update(source=source, run=None, baselines=None, drawing=False)
            self.param.instruments.objects = source.names
            self.param.day.bounds = (1, len(source.days))
            self.param.update(**self.defaults())

    def request(self) -> Request:
        """Give the fit that the controls now describe.

        Returns
        -------
        Request
            Equal requests on the same data share one fit.
        """
        withheld = bool(self.boxes or self.percent)
        return Request(
            tuple(name for name in self.source.names if name in self.instruments),
            self.model,
            self.resolutions,
            float(self.density),
            tuple(self.boxes),
            self.percent / 100,
            tuple(range(int(self.days[0]), int(self.days[1]) + 1)) if withheld else (),
        )

    def refit(self) -> None:
        """Start a fit with the present settings. It becomes `run` when it is done."""
        self._start(lambda: runs.submit_run(self.source, self.request()), self._show)

    def score_baselines(self) -> None:
        """Start scoring the baselines on the last run's hold-out."""
        run = self.run
        self._start(lambda: runs.submit_baselines(run.source, run.request), self._show_baselines)

    def upload(self, files: Mapping[str, bytes]) -> None:
        """Open files and fit them. The last result stays until that has worked.

        Parameters
        ----------
        files : mapping
            Each file's bytes, by its name.
        """
        files = dict(files)
        key = tuple((name, hashlib.blake2b(content).digest()) for name, content in files.items())

        def fit_first(source: Source) -> None:
            self._start(lambda: runs.submit_run(source, Request(tuple(source.names))), self._show)

        self._start(lambda: jobs.SHARED.submit(key, lambda _: open_uploads(files)), fit_first)

    def use_paper_design(self) -> None:
        """Hold out the paper's block, or the fullest one, and 10% at random."""
        days = self.defaults()["days"]
        self.param.update(boxes=tidy_boxes([self.source.paper_block]), percent=10, days=days)

    def reset(self) -> None:
        """Go back to the first data and the default settings, and forget the runs."""
        self.cancel()
        self.adopt(self._home)
        self.history = []
        self.refit()

    def cancel(self) -> None:
        """Stop waiting for the work under way. The last result stays."""
        if self._job is not None:
            jobs.SHARED.release(self._job)
        self._idle()

    def wait(self) -> "State":
        """Block until the work under way has been delivered, for scripts and notebooks.

        Returns
        -------
        State
            This one, so that calls can be chained.
        """
        while self._job is not None:
            self._job.future.exception()
            self._poll()
        return self

    @param.depends(*_FIT_CONTROLS, "run", watch=True)
    def _compare(self) -> None:
        self.stale = self.run is not None and self.run.request not in (None, self.request())

    def _start(self, submit: Callable[[], jobs.Job], deliver: Callable[[Any], None]) -> None:
        try:
            job = submit()
        except dfgp.InputError as error:
            self.message = str(error)
            return
        self.cancel()
        self._job, self._deliver, self.message = job, deliver, ""
        self._poll()
        if self._job is job and _has_event_loop():
            self._poller = pn.state.add_periodic_callback(self._poll, _POLL_MS)

    def _poll(self) -> None:
        job = self._job
        if job is None:
            return
        if not job.future.done():
            self.busy = job.progress
            return
        self._idle()
        if error := job.future.exception():
            self.message = str(error)
        else:
            self._deliver(job.future.result())

    def _idle(self) -> None:
        if self._poller is not None:
            self._poller.stop()
        self._job = self._poller = self.busy = None

    def _show(self, run: runs.Run) -> None:
        with param.parameterized.batch_call_watchers(self):
            if run.source is not self.source:
                self.adopt(run.source)
            mode = self.mode if self.mode in run.maps else next(iter(run.maps))
            self.param.update(run=run, baselines=None, mode=mode)
            if run.request is not None:
                self._record(run.request.model, run.validation, run.seconds)
                if run.validation and len(run.validation.withheld) < len(run.request.holdouts()):
                    self.message = "One of the hold-outs catches nothing, and was passed over."

    def _show_baselines(self, scores: dfgp.CrossValidation) -> None:
        with param.parameterized.batch_call_watchers(self):
            self.baselines = scores
            for method in scores.summary["method"].unique():
                self._record(method, scores)

    def _record(
        self, method: str, scores: dfgp.CrossValidation | None, seconds: float | None = None
    ) -> None:
        run, request = self.run, self.run.request
        has_basis = "resolutions" in engine_named(method).settings
        row = {
            "Data": run.source.label,
            "Method": method,
            "Resolutions": request.resolutions if has_basis else "",
            "Functions": run.functions if has_basis else "",
            "Instruments": ", ".join(request.instruments),
            "Held out": request.describe_holdouts(),
        }
        others = [old for old in self.history if not row.items() <= old.items()]
        if scores is not None:
            own = scores.summary.set_index(["method", "holdout"]).loc[method, "all"]
            row |= own.to_dict()
        row["seconds"] = row.get("seconds") if seconds is None else seconds
        self.history = [row, *others][:_HISTORY]


def tidy_boxes(boxes: Sequence[Sequence[Any]]) -> list[Box]:
    """Checked and rounded, so that equal drawings make equal requests."""
    if len(boxes) > MAX_BOXES:
        raise dfgp.InputError(f"That is {len(boxes)} boxes; keep to {MAX_BOXES}.")
    regions = (Region.parse(box) for box in boxes)
    return [(round(w, 3), round(e, 3), round(s, 3), round(n, 3)) for w, e, s, n in regions]


def _middle_of_the_sea(grid: dfgp.Grid) -> tuple[float, float]:
    rows, columns = np.nonzero(grid.sea)
    nearest = np.hypot(rows - rows.mean(), columns - columns.mean()).argmin()
    return round(float(grid.lon[columns[nearest]]), 3), round(float(grid.lat[rows[nearest]]), 3)


def _has_event_loop() -> bool:
    try:
        asyncio.get_running_loop()
    except RuntimeError:
        return False
    return True
