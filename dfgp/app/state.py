"""One visitor's choices and results."""

import contextlib
import hashlib
from collections.abc import Callable, Mapping
from functools import lru_cache, partial
from typing import Any

import numpy as np
import param
from param.parameterized import batch_call_watchers

import dfgp
from dfgp.app import jobs, runs, saved
from dfgp.app.page import COMPARED, SWEEP, Opening, Page
from dfgp.app.places import tidy_boxes
from dfgp.app.request import Request
from dfgp.app.results import MODES, DayDraft, Draft, Run, with_row
from dfgp.app.sources import Source, open_source, sample_source, scene_source
from dfgp.app.uploads import open_uploads
from dfgp.app.waiting import Waiting
from dfgp.data.cells import finest
from dfgp.data.platforms import most_trusted
from dfgp.data.report import some_of
from dfgp.engines import DEFAULT_MODEL, MODELS, engine_named
from dfgp.engines.base import DEFAULT_RESOLUTIONS

MENU = {f"{name}: {model.menu}": name for name, model in MODELS.items() if model.menu}
FIT_CONTROLS = (
    *("model", "resolutions", "density", "dynamic_scales", "seen_by", "reference"),
    *("percent", "clouds", "passes", "platforms", "withheld", "instruments", "boxes", "days"),
)
_SCALES = len(engine_named(DEFAULT_MODEL).scales)
_RESULTS = "run", "pinned", "sweep", "baselines"
_OF_ANY_DATA = "model", "resolutions", "density", "dynamic_scales", "percent", "passes", "mode"
_PAUSE_SECONDS = 0.2  # longer than a dragged slider rests between steps
_OF_A_RUN = "prepared", "estimated", "run", "day"


class State(param.Parameterized):
    """Everything that the views show and change.

    Set its parameters as the controls would. `refit` starts a fit in the background, and `wait`
    waits for it. On a page or in a notebook, a change starts its own fit if that is a quick one.

    Parameters
    ----------
    data : object, optional
        Anything that `DFGP.fit` takes, or the name of a saved result. The default is the built-in
        simulated scene.
    """

    model: Any = param.Selector(default=DEFAULT_MODEL, objects=list(MENU.values()))
    resolutions = param.Integer(default=DEFAULT_RESOLUTIONS, bounds=(1, runs.MAX_RESOLUTIONS))
    density = param.Number(default=1.0, bounds=(0.25, 2), step=0.25)
    dynamic_scales = param.Integer(default=_SCALES, bounds=(1, _SCALES), doc="As in `DFGP`")
    seen_by = param.String(default="", doc="The instrument whose image is mapped, if any")
    reference = param.String(default="", doc="As in `DFGP`; empty for its default")
    instruments = param.ListSelector(default=[], objects=[], check_on_set=False)
    boxes = param.List(default=[], doc="Held out, each as (west, east, south, north)")
    percent = param.Integer(default=0, bounds=(0, 50), doc="Held out at random")
    clouds = param.Integer(default=0, bounds=(0, 0), doc="The shift of `Clouds`; 0 for none")
    passes = param.Integer(default=0, bounds=(0, 75), step=25, doc="Percent of them held out")
    platforms = param.Integer(default=0, bounds=(0, 75), step=25, doc="Percent of the stations")
    withheld = param.String(default="", doc="An instrument that is held out whole, if any")
    days = param.Range(default=(1, 1), doc="The first and last day held out, from 1")

    day = param.Integer(default=1, bounds=(1, 1))
    mode: Any = param.Selector(default="smooth", objects=list(MODES))
    layers = param.List(default=[], doc="What each map shows")
    threshold = param.Number(default=0.0, doc="The value whose chance of being passed is mapped")
    panels: Any = param.Selector(default=4, objects=[1, 2, 4])
    show_basis = param.Boolean(default=False)
    drawing = param.Boolean(default=False, doc="Whether dragging on a map draws boxes")
    cell = param.Parameter(default=None, doc="The (lon, lat) whose series is shown")
    whole_region = param.Event(doc="Zoom all the way out")
    room = param.Tuple(default=(960, 600), doc="The pixels that the views may fill")

    page = param.Parameter(doc="The tab, the zoom and the like, for the views' own use")
    source = param.Parameter()
    run = param.Parameter(doc="The last result")
    draft = param.Parameter(doc="What there is so far of the next")
    pinned = param.Parameter(doc="A result to compare with")
    sweep = param.Parameter(doc="The held-out scores at each resolution")
    baselines = param.Parameter(doc="Their scores on the last result's hold-out")
    history = param.List(default=[], doc="A row for each run and baseline")
    busy = param.Parameter(default=None, doc="(label, done, total) while work is under way")
    message = param.String(default="", doc="What went wrong last")
    stale = param.Boolean(default=False, doc="Whether the controls have moved since the result")

    def __init__(self, data: object = None) -> None:
        super().__init__()
        self._waiting = Waiting(self._report, self._fail)
        self._swept: Any = None
        self._under_way: tuple[Request, runs.Steps] | None = None
        self._fallback: dict[str, Any] | None = None  # until newly opened data have been fitted
        if not isinstance(data, Source):
            data = scene_source() if data is None else open_source(data)
        self.page = Page(home=data)
        self.page.param.watch(self._stop_drawing, ["side", "has_settings"])
        self.adopt(data)

    def defaults(self) -> dict[str, Any]:
        """Give the settings as they are for a newcomer to these data.

        Returns
        -------
        dict
            Values by the name of their parameter.
        """
        source = self.source
        count = len(source.days)
        seen = [f"Observed: {name}" for name in source.names[:2]]
        spare = ["Smoothed − filtered"] * (2 - len(seen))
        defaults = {
            **{name: self.param[name].default for name in FIT_CONTROLS},
            "instruments": source.ticked,
            "boxes": [],
            "days": (min(2, count), count),
            "day": count // 2 + 1,
            "mode": "smooth",
            "layers": [*seen, *spare, "Estimate", "Standard error"],
            "threshold": source.high_value,
            "panels": 4 if seen else 2,
            "show_basis": False,
            "cell": _middle_of_the_sea(source.grid),
        }
        recorded = {} if source.saved is None else saved.settings(source.saved)
        return defaults | {n: v for n, v in recorded.items() if _admits(self.param[n], v)}

    def adopt(self, source: Source) -> None:
        """Look at other data, from the default settings.

        Parameters
        ----------
        source : Source
            Opened data, such as another state's `source`.
        """
        page = self.page
        with batch_call_watchers(page), batch_call_watchers(self):
            self.cancel()
            self._was_asked = False
            self._swept = self._fallback = None
            self.param.update(source=source, drawing=False, message="", **dict.fromkeys(_RESULTS))
            self.param.clouds.bounds = (0, len(source.days) - 1)
            self.param.threshold.bounds = tuple(np.clip(source.quantity.possible, -1e30, 1e30))
            self.param.instruments.objects = source.names
            self.param.day.bounds = (1, len(source.days))
            self.param.update(**self.defaults())
            page.param.update(is_playing=False, **page.defaults())
            if source is not page.home and not source.is_built_in:
                page.upload = source

    def request(self) -> Request:
        """Give the fit that the controls now describe.

        Returns
        -------
        Request
            Equal requests on the same data share one fit.
        """
        used = tuple(name for name in self.source.names if name in self.instruments)
        withheld = self.withheld if self.withheld in used and len(used) > 1 else ""
        fitted = [each for each in self.source.instruments if each.name in set(used) - {withheld}]
        is_partial = bool(self.boxes or self.percent or self.clouds or self.passes)
        has_fewer_scales = self.dynamic_scales < len(engine_named(self.model).scales)
        request = Request(
            used,
            self.model,
            self.resolutions,
            float(self.density),
            tuple(self.boxes),
            self.percent / 100,
            tuple(range(int(self.days[0]), int(self.days[1]) + 1)) if is_partial else (),
            self.dynamic_scales if has_fewer_scales and len(self.source.days) > 1 else None,
            self.clouds,
            self.passes / 100,
            withheld,
            finest(fitted).name if withheld and is_partial else None,
        )
        anchor = _anchor(self.source, request.fitted_instruments)
        # Without stations, the first instrument is the reference in any case.
        others = request.fitted_instruments[not anchor :]
        request = request._replace(
            platforms=self.platforms / 100 if anchor else 0.0,
            reference=self.reference if self.reference in others else anchor,
        )
        return request._replace(seen_by=self.seen_by if self.seen_by in request.viewers else "")

    def refit(self) -> None:
        """Start a fit with the present settings. It becomes `run` when it is done."""
        self.message = ""
        self._start_run()

    def score_baselines(self) -> None:
        """Start scoring the baselines on the last run's hold-out."""
        submit = partial(runs.submit_baselines, self.run.source, self.run.request)
        self._start("baselines", submit, self._show_baselines)

    def pin(self) -> None:
        """Keep the last result as `pinned`, to compare later ones with."""
        self.pinned = self.run
        if self.page.compared == SWEEP:
            self.page.compared = COMPARED[0]

    def sweep_resolutions(self) -> None:
        """Start scoring the hold-out, or else the paper's, at each resolution, into `sweep`."""
        if reason := runs.why_no_sweep(self.source, self.model):
            self.message = reason
            return
        if not self.request().holdouts():
            self.use_paper_design()
        self.page.compared = SWEEP
        self.sweep = None
        self._swept = runs.to_sweep(self.request())
        submit = partial(runs.submit_sweep, self.source, self.request())
        self._start("sweep", submit, partial(setattr, self, "sweep"))

    def upload(self, files: Mapping[str, bytes], **options: Any) -> None:
        """Open files and fit them. If either fails, the last result stays.

        Stations that lie in the sea and the days in view are added to them.

        Parameters
        ----------
        files : mapping
            Each file's bytes, by its name.
        **options
            As for `open_instruments`.
        """
        files = dict(files)
        digests = ((name, hashlib.blake2b(content).digest()) for name, content in files.items())
        opening = Opening("", some_of([name.rpartition("/")[2] for name in files], "files"))
        key = *digests, repr(options), self.source
        self._open(opening, key, partial(open_uploads, files, self.source, **options))

    def open_sample(self, name: str | None) -> None:
        """Turn to other data, and fit them. If they cannot be had, `message` says why.

        Parameters
        ----------
        name : str or None
            As for `sample_data`, or None for the built-in simulated scene.
        """
        if name is None:
            self._open(Opening("scene", "the simulated scene"), ("sample", name), scene_source)
        else:
            opening = Opening(name, f"the sample {name}")
            self._open(opening, ("sample", name), lambda: sample_source(name))

    def use_paper_design(self) -> None:
        """Hold out the paper's block, or the fullest one, and 10% at random."""
        boxes = tidy_boxes([self.source.paper_block])
        self.param.update(**no_holdouts(self) | {"boxes": boxes, "percent": 10})

    def reset(self) -> None:
        """Go back to the first data and the default settings, and forget the runs."""
        self.adopt(self.page.home)
        self.page.param.update(files={}, options={})
        self.history = []
        self.refit()

    def cancel(self) -> None:
        """Stop waiting for the work under way. The last result stays."""
        self._waiting.drop_all()
        self._under_way = None
        self.page.opening = None
        self.param.update(busy=None, draft=None)

    def wait(self) -> "State":
        """Block until the work under way has been delivered, for scripts and notebooks.

        Returns
        -------
        State
            This one, so that calls can be chained.
        """
        self._waiting.finish()
        return self

    @param.depends("run", watch=True)
    def _compare(self) -> None:
        self.stale = self.run is not None and self.run.request not in (None, self.request())

    @param.depends(*FIT_CONTROLS, watch=True)
    def _follow(self) -> None:
        """Drop whatever the change has outdated, and start anew if that is quick."""
        request = self.request()
        waiting = self._waiting
        self.message = ""
        self._fallback = None
        if self._swept not in (None, runs.to_sweep(request)):
            waiting.drop("sweep")
            self._swept = self.sweep = None
        if self._under_way and self._under_way[0] == request:
            self._compare()
            return
        was_busy = self._under_way is not None or waiting.is_paused
        is_new = self.run is None or self.run.request not in (None, request)
        self._drop_run()
        if is_new:
            waiting.drop("baselines")
        has_begun = self.run is not None or self._was_asked
        is_followed = was_busy or (has_begun and waiting.is_attended)
        if is_new and is_followed and runs.is_live(self.source, self.model):
            waiting.after_pause(_PAUSE_SECONDS, self._start_run)
        else:
            self.draft = None
        waiting.poll()
        self._compare()

    @param.depends("whole_region", watch=True)
    def _zoom_out(self) -> None:
        self.page.zoom = None

    def _stop_drawing(self, *_: object) -> None:
        """Drawing takes the maps' clicks, so it ends when its switch goes out of sight."""
        self.drawing = False

    @param.depends("day", "mode", watch=True)
    def _map_day_in_view(self) -> None:
        """Map this day ahead of a run, with the last run's parameters until it has its own."""
        if not self._under_way or self.draft is None:
            return
        request, steps = self._under_way
        view = self.mode, self.day
        known = self.draft.days.get(view)
        is_estimated = "estimated" not in self._waiting
        if (known and known.request == request) or not engine_named(request.model).maps_one_day:
            self._waiting.drop("day")
        elif is_estimated or runs.can_lend(self.run, request):
            lender = None if is_estimated else self.run

            def show(day: DayDraft) -> None:
                self.draft = self.draft._replace(days={**self.draft.days, view: day})

            with contextlib.suppress(dfgp.InputError):  # on a full queue, the whole run will do
                job = runs.submit_day(self.source, request, steps, view, lender)
                self._waiting.add("day", job, show)

    def _start(self, name: str, submit: Callable[[], jobs.Job], deliver: Callable) -> None:
        try:
            self._waiting.add(name, submit(), deliver)
        except dfgp.InputError as error:
            self._fail(name, error.args[0])
        else:
            self.message = ""
            self._waiting.poll()

    def _open(self, opening: Opening, key: tuple, read: Callable[[], Source]) -> None:
        """The data in view, and any run of them, go on until the others have been read."""
        before = {name: getattr(self, name) for name in _OF_ANY_DATA}

        def turn(source: Source) -> None:
            earlier = {n: getattr(self, n) for n in ("source", *self.defaults(), *_RESULTS)}
            self.adopt(source)
            if not opening.choice:
                self.page.param.update(files={}, options={})
            if source.saved is None:  # what was changed meanwhile was meant for these data
                self.param.update(**{n: earlier[n] for n in before if earlier[n] != before[n]})
            self._fallback = earlier
            self.refit()

        self.page.opening = opening
        submit = partial(jobs.SHARED.submit, key, lambda _: read(), jobs.ESTIMATE)
        self._start("opening", submit, turn)

    def _start_run(self) -> None:
        self._was_asked = True
        request = self.request()
        try:
            with jobs.SHARED.together():  # so that the day in view is there to go first
                self._wait_for(request, runs.submit_run(self.source, request))
        except dfgp.InputError as error:
            self._fail("run", error.args[0])
        self._waiting.poll()

    def _wait_for(self, request: Request, steps: runs.Steps) -> None:
        self._drop_run()  # only now, so that the steps that they share go on
        self._under_way = request, steps
        if steps.prepared is not steps.run:
            self.draft = Draft(request, {}, self.draft.days if self.draft else {})
            self._waiting.add("prepared", steps.prepared, self._show_observed)
            self._waiting.add("estimated", steps.estimated, self._use_estimate)
        self._waiting.add("run", steps.run, self._show)
        if steps.prepared is not steps.run:
            self._map_day_in_view()

    def _drop_run(self) -> None:
        self._waiting.drop(*_OF_A_RUN)
        self._waiting.never_mind()
        self._under_way = None

    def _report(self, job: jobs.Job | None) -> None:
        if job is not None and job.interim is not None and job.interim is not self.sweep:
            self.sweep = job.interim
        if job is None and self._waiting.is_paused:
            self.busy = "Starting", 0, 0
        elif job is not None and job.place:
            self.busy = f"Waiting, number {job.place} in the queue", 0, 0
        else:
            self.busy = job and job.progress

    def _fail(self, name: str, message: str) -> None:
        """Say what went wrong. If newly opened data could not be fitted, go back to the old."""
        if name in _OF_A_RUN:
            self._drop_run()
            self.draft = None
            if earlier := self._fallback:
                self.adopt(earlier["source"])
                self.param.update(**earlier)
        if name == "opening":
            self.page.opening = None
        self.message = message

    def _show_observed(self, prepared: runs.Prepared) -> None:
        if self.draft is not None:
            self.draft = self.draft._replace(observed=prepared.layers)

    def _use_estimate(self, _: runs.Estimated) -> None:
        if "day" not in self._waiting:
            self._map_day_in_view()

    def _show(self, run: Run) -> None:
        """Take a finished run as the result, and add it to the history."""
        self._drop_run()
        self._fallback = None
        with batch_call_watchers(self):
            mode = self.mode if self.mode in run.maps else next(iter(run.maps))
            self._waiting.drop("baselines")
            self.param.update(run=run, draft=None, baselines=None, mode=mode)
            if (request := run.request) is not None:
                scores = run.validation
                self.history = with_row(self.history, run, request.model, scores, run.seconds)
                if scores and len(scores.withheld) < len(request.holdouts()) and not self.message:
                    self.message = "One of the hold-outs catches nothing, and was passed over."

    def _show_baselines(self, scores: dfgp.CrossValidation) -> None:
        history = self.history
        for method in scores.summary["method"].unique():
            history = with_row(history, self.run, method, scores)
        self.param.update(baselines=scores, history=history)


def no_holdouts(state: State) -> dict[str, Any]:
    """The settings that hold nothing out, and clear any message about a hold-out."""
    nothing = {"boxes": [], "percent": 0, "clouds": 0, "passes": 0, "platforms": 0, "withheld": ""}
    return nothing | {"days": state.defaults()["days"], "message": ""}


@lru_cache(maxsize=8)
def _anchor(source: Source, fitted: tuple[str, ...]) -> str:
    """The stations among these instruments that would be the reference, if any."""
    found = most_trusted([each for each in source.stations if each.name in fitted], source.grid)
    return "" if found is None else found.name


def _admits(parameter: Any, value: Any) -> bool:
    """Whether a control can hold a recorded setting. The command line allows more."""
    if isinstance(parameter, param.Selector):
        return value in parameter.objects
    if bounds := getattr(parameter, "bounds", None):
        return isinstance(value, int | float) and bounds[0] <= value <= bounds[1]
    return isinstance(value, str)


def _middle_of_the_sea(grid: dfgp.Grid) -> tuple[float, float]:
    rows, columns = np.nonzero(grid.sea)
    nearest = np.hypot(rows - rows.mean(), columns - columns.mean()).argmin()
    return round(float(grid.lon[columns[nearest]]), 3), round(float(grid.lat[rows[nearest]]), 3)
