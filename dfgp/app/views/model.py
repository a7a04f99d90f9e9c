"""The choice of data and model. What does nothing in a model is hidden."""

from typing import Any

import numpy as np
import panel as pn

from dfgp.app import data_choice, saved
from dfgp.app.state import FIT_CONTROLS, MENU, State
from dfgp.app.views.base import WIDE, View, hint, slider, tie
from dfgp.app.views.canvas import basis_for
from dfgp.data.sphere import KM_PER_DEGREE
from dfgp.engines import MODELS, engine_named


def viewer_choice(view: View, select: pn.widgets.Select) -> pn.widgets.Select:
    """Whether the maps are of the true field, or of an instrument's image."""
    state = view.state

    def show() -> dict[str, Any]:
        request = state.request()
        options = {"Estimated sea": ""} | {f"As seen by {name}": name for name in request.viewers}
        return {"options": options, "value": request.seen_by, "visible": bool(request.viewers)}

    def choose(name: str) -> None:
        state.seen_by = name

    return tie(view, select, show, choose, "source", *FIT_CONTROLS)


class DataChoice(View):
    """The simulated scene, a real sample, or the visitor's files; and whom to thank for them."""

    def __init__(self, state: State) -> None:
        super().__init__(state)
        select, self._credit = pn.widgets.Select(label="Data", **WIDE), hint()
        tie(self, select, self._show, self._choose, "source", "upload", "opening")
        self.layout = pn.Column(select, self._credit, sizing_mode="stretch_width")
        self.watch(self._update_credit, "source")

    def _show(self) -> dict[str, Any]:
        coming = self.state.page.opening and self.state.page.opening.choice
        options = {label: name for name, label in data_choice.offered(self.state).items()}
        return {"options": options, "value": coming or data_choice.in_view(self.state)}

    def _choose(self, name: str) -> None:
        data_choice.turn_to(self.state, name)

    def _update_credit(self) -> None:
        credit = " ".join(each.credit for each in self.state.source.instruments).strip()
        self._credit.say(credit)
        self._credit.visible = bool(credit)


class ModelChoice(View):
    """The controls, or for a saved result what it records in their place."""

    def __init__(self, state: State) -> None:
        super().__init__(state)
        widgets = pn.widgets
        self._instruments = pn.Column(
            pn.pane.HTML("Instruments", margin=(8, 10, 0, 10)),
            tie(
                self,
                widgets.CheckBoxGroup(**WIDE),
                self._ticks,
                self._tick,
                "source",
                "instruments",
            ),
            sizing_mode="stretch_width",
        )
        self._scales = slider(
            self, widgets.IntSlider, "dynamic_scales", "Resolutions that carry over"
        )
        self._basis = [
            slider(self, widgets.IntSlider, "resolutions", "Basis resolutions"),
            slider(self, widgets.FloatSlider, "density", "Basis density"),
            self.linked(widgets.Toggle(label="Draw the basis on the maps", **WIDE), "show_basis"),
        ]
        self._meaning = hint(css_classes=["count"], margin=(0, 10, 4, 10))
        self._assumes = hint(css_classes=["assumes"], margin=(0, 10, 4, 10))
        self._recorded = hint(css_classes=["recorded"])
        self._recorded.styles = {"white-space": "pre-line", "line-height": "1.6"}
        self._controls = pn.Column(
            self.linked(widgets.Select(label="Model", options=MENU, **WIDE), "model"),
            self._assumes,
            self._instruments,
            self._scales,
            *self._basis[:2],
            self._meaning,
            self._basis[2],
            viewer_choice(self, widgets.Select(label="Maps show", **WIDE)),
            sizing_mode="stretch_width",
        )
        self.layout = pn.Column(self._controls, self._recorded, sizing_mode="stretch_width")
        self.watch(self._update, "source", *FIT_CONTROLS)
        self.watch(self._update_assumption, "model", "run", "stale")

    def _ticks(self) -> dict[str, Any]:
        return {"options": self.state.source.names, "value": list(self.state.instruments)}

    def _tick(self, names: list[str]) -> None:
        self.state.instruments = [name for name in self.state.source.names if name in names]

    def _update_assumption(self) -> None:
        state, words = self.state, MODELS[self.state.model].assumes
        if words and state.run is not None and not state.stale and (held := state.run.truth_held):
            name, where_seen, elsewhere = held
            words += (
                f" Here its 95% bands hold the simulated truth in {where_seen:.0%} of the cells "
                f"that {name} saw, and in {elsewhere:.0%} of the rest."
            )
        self._assumes.say(words)
        self._assumes.visible = bool(words)

    def _update(self) -> None:
        state, source, scales = self.state, self.state.source, engine_named(self.state.model).scales
        is_saved = source.saved is not None
        self._controls.visible, self._recorded.visible = not is_saved, is_saved
        if is_saved:
            self._recorded.say("\n".join(saved.describe(source.saved)))
            return
        self._instruments.visible = len(source.names) > 1 or not state.instruments
        self._scales.visible = bool(scales) and len(source.days) > 1
        self._meaning.visible = self._scales.visible or not scales
        for each in self._basis:
            each.visible = not scales
        if scales:
            km = scales[-state.dynamic_scales] * source.grid.cell_size[1] * KM_PER_DEGREE
            rest = " Finer ones are new each day." * (state.dynamic_scales < len(scales))
            size = f"{float(f'{km:.2g}'):,g} km"
            self._meaning.say(f"Patterns of {size} and wider carry over from day to day.{rest}")
        else:
            basis = basis_for(source.grid, state.resolutions, state.density)
            levels, km = " + ".join(map(str, np.bincount(basis.level))), basis.spacing_km[-1]
            self._meaning.say(f"{len(basis)} functions ({levels}), down to {km:,.0f} km apart")
