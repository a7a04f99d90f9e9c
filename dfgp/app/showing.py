"""Which frame a map shows just now, and what has to be said of it."""

import functools
from typing import NamedTuple

import numpy as np
import xarray as xr

from dfgp.app.request import Request
from dfgp.app.results import MODES, RESIDUAL
from dfgp.app.sources import Source
from dfgp.app.state import State
from dfgp.plot.layers import Layer
from dfgp.plot.livemap import Frame

EARLIER, PROVISIONAL, MISSING = "Earlier settings", "Provisional", "Not mapped yet"
_OF_THE_DATA = "Observed: ", "Screened: "


class Shown(NamedTuple):
    frame: Frame
    caveat: str = ""  #: empty if it is final, and what the controls ask for
    seen_by: str = ""
    request: Request | None = None  #: whose boxes and basis are drawn, if not the controls'

    @property
    def field(self) -> xr.DataArray:
        return self.frame.layer.fields[self.frame.result][self.frame.day]


def layer_names(state: State) -> list[str]:
    run, draft = state.run, state.draft
    of_maps = list(run.layers) if run else ["Estimate", "Standard error"]
    if run is None or (draft and draft.observed):
        asked = [f"Observed: {name}" for name in state.request().fitted_instruments]
        of_data = list(draft.observed) if draft and draft.observed else asked
        if run is None and state.source.saved is None:
            of_maps += ["Smoothed − filtered"]
            of_maps += ["Truth", "True error"] * (state.source.truth is not None)
        return of_data + [name for name in of_maps if not name.startswith(_OF_THE_DATA)]
    return of_maps


def showing(state: State, name: str) -> Shown:
    """The newest that there is of a layer, on the state's day and in its mode."""
    run, draft, mode, day = state.run, state.draft, state.mode, state.day
    whole = run.layers.get(name) if run else None

    def of(
        layer: Layer, index: int, request: Request | None, is_provisional: bool = False
    ) -> Shown:
        # Until the run is whole the colours stay, so that they show what has changed.
        frame = Frame(layer._replace(limits=(whole or layer).limits), mode, index)
        if name == "Truth":
            return Shown(frame)
        if request is None:
            return Shown(frame, seen_by=run.seen_by)
        asked, is_data = state.request(), name.startswith(_OF_THE_DATA)
        is_earlier = request.of_data() != asked.of_data() if is_data else request != asked
        caveat = EARLIER if is_earlier else PROVISIONAL * is_provisional
        return Shown(frame, caveat, "" if is_data or name == RESIDUAL else request.seen_by)

    if draft and name in draft.observed:
        return of(draft.observed[name], day - 1, draft.request)
    if draft and (own := draft.days.get((mode, day))) and name in own.layers:
        return of(own.layers[name], 0, own.request, own.is_provisional)
    if whole is not None:
        return of(whole, day - 1, run.request)
    return Shown(Frame(_blank(state.source), mode, 0), MISSING)


@functools.lru_cache(maxsize=2)
def _blank(source: Source) -> Layer:
    west, east, south, north = source.grid.region
    axes = {"time": [0], "lat": [south, north], "lon": [west, east]}
    nothing = xr.DataArray(np.full((1, 2, 2), np.nan), axes, list(axes))
    return Layer(dict.fromkeys(MODES, nothing), "error", (0, 1), gaps=True)
