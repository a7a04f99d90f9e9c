"""A dashboard without a browser: what it shows, read from its Bokeh models, and how to work it."""

import hashlib

import numpy as np
import panel as pn
from bokeh import models
from bokeh.document import Document
from bokeh.events import RangesUpdate, Tap

from dfgp.app import jobs
from dfgp.app.link import Address
from dfgp.app.shell import Dashboard

_OF_A_WIDGET = ("label", "title", "value", "active", "options", "labels", "end", "disabled")
_SIDES = ("left", "right", "bottom", "top")


def stop_the_clock(monkeypatch):
    """Jobs then run only in `get_on`, so that a test decides what comes between them."""
    monkeypatch.setattr(jobs, "SHARED", jobs.Jobs())
    monkeypatch.setattr(jobs.SHARED._thread, "submit", lambda *_: None)
    monkeypatch.setattr("dfgp.app.state._PAUSE_SECONDS", 0)
    monkeypatch.setattr("dfgp.app.waiting.Waiting.is_attended", True)


def get_on(state, rank):
    """Do the jobs of up to this rank, and deliver them."""
    jobs.SHARED.run_before(rank + 1)
    state._waiting.poll()


def finish(state):
    while state.busy:
        get_on(state, jobs.SLOW)
    return state


def _is_shown(part):
    return part.visible and part.styles.get("display") != "none"


def _in_sight(part):
    """Bokeh's models or Panel's components, in the page's order."""
    if _is_shown(part):
        yield part
        for child in getattr(part, "children", None) or getattr(part, "objects", ()):
            yield from _in_sight(child)


def _digest(column):
    return hashlib.md5(b"".join(np.asarray(each).tobytes() for each in column)).hexdigest()


def _plot(plot):
    """Its axes, its tool, and the data and colours of all that is drawn on it."""
    found = [(axis.start, axis.end) for axis in (plot.x_range, plot.y_range)]
    found += [plot.frame_width, plot.width, plot.height, plot.background_fill_color]
    found.append(type(plot.toolbar.active_drag).__name__)
    for each in (own for own in plot.renderers if isinstance(own, models.GlyphRenderer)):
        found.append({name: _digest(column) for name, column in each.data_source.data.items()})
        found.append([getattr(each.glyph, n, None) for n in ("line_dash", "line_color", "marker")])
        if mapper := getattr(each.glyph, "color_mapper", None):
            found.append((mapper.low, mapper.high, mapper.palette[0]))
    return found


class Page:
    """A whole dashboard, with the browser's list of addresses."""

    def __init__(self, state, query="", size=(1440, 900), before_drawing=lambda: None):
        self.state, self.address = state, Address(state, query)
        self.addresses, self.place = [query], 0
        self.address.history.param.watch(self._write_address, "written")
        before_drawing()
        self.dashboard = Dashboard(state)
        self.root = self.dashboard.layout.get_root(Document())
        self.resize(size)

    @property
    def query(self):
        return self.addresses[self.place]

    def _write_address(self, event):
        query, is_entry, _ = event.new
        if is_entry:
            self.place += 1
            self.addresses[self.place :] = [query]
        self.addresses[self.place] = query

    def go(self, steps):
        """Back or Forward."""
        if 0 <= self.place + steps < len(self.addresses):
            self.place += steps
            self.address.history.visited = [self.query, object()]

    def resize(self, size):
        self.size = size
        self.dashboard._window.size = list(size)

    def look(self):
        """Everything in sight, as plain values."""
        found = []
        for model in _in_sight(self.root):
            if isinstance(model, models.Plot):
                found.append(_plot(model))
            elif isinstance(model, models.Markup):
                found.append(model.text)
            elif isinstance(model, models.Widget):
                found.append({n: getattr(model, n) for n in _OF_A_WIDGET if hasattr(model, n)})
        return found

    def text(self, name):
        return " ".join(m.object for m in self._parts() if name in m.css_classes)

    def _parts(self):
        return list(_in_sight(self.dashboard.layout))

    def controls(self):
        widgets = (each for each in self._parts() if isinstance(each, pn.widgets.Widget))
        return [each for each in widgets if not each.disabled]

    def control(self, name):
        """By its label or its class."""
        (found,) = (w for w in self.controls() if name == w.label or name in w.css_classes)
        return found

    def press(self, *labels):
        for label in labels:
            groups = [w for w in self.controls() if isinstance(w, pn.widgets.RadioButtonGroup)]
            if group := next((each for each in groups if label in each.labels), None):
                group.value = group.values[group.labels.index(label)]
            elif isinstance(button := self.control(label), pn.widgets.Toggle):
                button.value = not button.value
            else:
                button.clicks += 1
        return self

    def choose_files(self, files):
        self.state.page.files = dict(files)

    def maps(self):
        return [model for model in _in_sight(self.root) if model.name == "map"]

    def charts(self):
        plots = (model for model in _in_sight(self.root) if isinstance(model, models.Plot))
        return [each for each in plots if each.name != "map"]


def drawn(figure, glyph):
    (renderer,) = (each for each in figure.renderers if isinstance(each.glyph, glyph))
    return renderer


def image(figure):
    return drawn(figure, models.Image).data_source.data["image"][0]


def view(figure):
    return figure.x_range.start, figure.x_range.end, figure.y_range.start, figure.y_range.end


def boxes(figure):
    data = drawn(figure, models.Quad).data_source.data
    return list(zip(*(data[side] for side in _SIDES), strict=True))


def draw_boxes(figure, new):
    columns = np.reshape(new, (-1, 4)).T.tolist()
    drawn(figure, models.Quad).data_source.data = dict(zip(_SIDES, columns, strict=True))


def zoom(figure, west, east, south, north):
    figure.x_range.update(start=west, end=east)
    figure.y_range.update(start=south, end=north)
    figure._trigger_event(RangesUpdate(figure, x0=west, x1=east, y0=south, y1=north))


def tap(figure, lon, lat):
    figure._trigger_event(Tap(figure, x=lon, y=lat))
