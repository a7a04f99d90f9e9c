"""What the fit found out about each instrument."""

from functools import partial
from typing import Any

import panel as pn

from dfgp.app import saved
from dfgp.app.state import FIT_CONTROLS, State
from dfgp.app.views.base import View, as_html, chart_pane, hint, legend, stack, table, tie
from dfgp.app.views.controls import viewer_choice
from dfgp.app.views.tiles import DRAWN, Tiles, chooser, fit_maps, heading, layer_names, showing
from dfgp.plot import charts
from dfgp.plot.interactive import Html

_BESIDES_THE_MAPS = 330  # pixels, for the table and the charts


class Instruments(View):
    """Each instrument's bias and errors, its coverage and screening by day, and its own image.

    Parameters
    ----------
    state : State
        Views of one state move together.
    """

    def __init__(self, state: State) -> None:
        super().__init__(state)
        self._table = table(css_classes=["errors"])
        self._note = hint(margin=(0, 10), css_classes=["caveat"])
        self._charts = stack()
        self._tiles = Tiles(state)
        self._estimate = heading("Estimate")
        examine = partial(setattr, state.page, "examined")
        followed = "source", "run", "draft", "examined", *FIT_CONTROLS
        self._data = tie(self, chooser("Observations"), self._layers, examine, *followed)
        self._viewer = viewer_choice(self, chooser("Estimate of"))
        accounts = hint(css_classes=["accounts"])
        self.layout = stack(self._table, self._note, self._charts, self._tiles.layout, accounts)
        accounts.styles = accounts.styles | {"white-space": "pre-line"}
        self.watch(lambda: accounts.say("\n".join(self._notes())), "source", "run")
        self.watch(self._update, "run", "room")
        self.watch(self._update_note, "run", "stale")
        self.watch(self._update_maps, "examined", *DRAWN)

    def _notes(self) -> list[str]:
        """The accounts, and then what only the fit could add, such as the stations' faults."""
        notes, run = self.state.source.notes, self.state.run
        told = " ".join(notes)
        of_fit = saved.notes(run.any_maps) if run else []
        return [*notes, *(f"{name}: {note}" for name, note in of_fit if note not in told)]

    def _layers(self) -> dict[str, Any]:
        names = [n for n in layer_names(self.state) if n.startswith(("Observed", "Screened"))]
        chosen = self.state.page.examined
        return {"options": names, "value": chosen if chosen in names else next(iter(names), None)}

    def _update(self) -> None:
        run = self.state.run
        errors = None if run is None else saved.error_table(run.any_maps, run.parameters)
        if errors is None or errors.empty:
            self._table.object = ""
            self._charts.objects = []
            return
        self._table.object = as_html(errors)
        fitted = list(errors["Instrument"])
        if run.seen is None:
            title = run.quantity.heading("Error that the maps leave out")
            days = {title: saved.by_day(run.any_maps, "noise_sd")}
        else:
            days = {"Sea cells seen, %": 100 * run.seen.cover}
        days["Pixels screened out"] = saved.by_day(run.any_maps, "n_screened")
        width, height = self.state.room
        names = run.source.names or fitted
        size = {"width": width // 2 - 6, "height": min(max(height // 4, 150), 260)}
        found = (charts.shares_by_day(v, t, names) for t, v in days.items() if v is not None)
        colours = (charts.instrument_colour(name, names) for name in fitted)
        self._charts.objects = [
            Html(legend(fitted, colours), margin=(6, 10, 0, 10)),
            pn.Row(*(chart_pane(each.opts(**size)) for each in found), margin=0),
        ]

    def _update_note(self) -> None:
        state = self.state
        words = "Biases are against the reference. Errors are standard deviations."
        if state.run is None:
            self._note.say("The figures will appear when the fit is done.")
        elif state.run.request is None:
            self._note.say(f"{words} A saved result does not hold the observations themselves.")
        else:
            self._note.say("These figures are for earlier settings. " * state.stale + words)

    def _update_maps(self) -> None:
        state = self.state
        chosen = self._layers()["value"]
        if chosen is None:
            self._tiles.clear()
            return
        width, height = state.room
        fitting = fit_maps(state.source.grid.region, 2, width, height - _BESIDES_THE_MAPS)
        shown = [showing(state, chosen), showing(state, "Estimate")._replace(seen_by="")]
        second = self._viewer if state.request().viewers else self._estimate
        self._tiles.draw([self._data, second], shown, fitting)
