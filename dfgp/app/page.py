"""Where a visitor is looking, and what they have entered. The views keep none of it."""

from typing import Any, NamedTuple

import param

TABS = ("Maps", "Compare", "Scores", "Instruments")
SIDES = ("Model", "Hold out", "Files")
SWEEP = "Sweep"
COMPARED = ("Estimate", "Standard error", SWEEP)
#: What a link holds, and other data start afresh.
LINKED = ("tab", "zoom", "compared", "scored", "examined")


class Opening(NamedTuple):
    """Data that are being read or downloaded."""

    choice: str  #: as in `data_choice.offered`
    label: str


class Refusal(NamedTuple):
    """Typed text that could not be used. Its field keeps it for as long as the message stands."""

    field: str
    text: str
    message: str


class Page(param.Parameterized):
    """The part of a `State` that changes no fit."""

    tab: Any = param.Selector(objects=list(TABS))
    zoom = param.Parameter(doc="The `Region` in view, or None for the whole")
    compared: Any = param.Selector(objects=list(COMPARED))
    scored = param.String(default="all", doc="The kind of hold-out whose scores are charted")
    examined = param.String(default="", doc="The layer of observations under Instruments")

    side: Any = param.Selector(objects=list(SIDES))
    has_settings = param.Boolean(default=True, doc="Whether the side bar is shown")
    is_playing = param.Boolean(default=False)
    refusal = param.Parameter()

    home = param.Parameter(doc="The `Source` that the visit began with")
    upload = param.Parameter(doc="The last `Source` that the visitor brought")
    opening = param.Parameter()
    files = param.Dict(default={}, doc="Chosen and not yet opened: their bytes, by name")
    options = param.Dict(default={}, doc="For reading those, as `open_instruments` takes them")

    def defaults(self) -> dict[str, Any]:
        return {name: self.param[name].default for name in LINKED}
