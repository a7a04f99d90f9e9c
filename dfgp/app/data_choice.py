"""The data that a visitor can turn to, each by the name that menus and links give it."""

from dfgp.app.state import State
from dfgp.io.fetch.samples import SAMPLES

SCENE, OWN, UPLOAD = "scene", "own", "upload"


def offered(state: State) -> dict[str, str]:
    """Each one's label, by its name."""
    page = state.page
    labels = {}
    if not page.home.is_built_in:
        labels[OWN] = page.home.label
    if page.upload is not None:
        labels[UPLOAD] = f"{page.upload.label} (uploaded)"
    labels[SCENE] = "Tropical Pacific (simulated)"
    return labels | {name: f"{each.title} (real)" for name, each in SAMPLES.items()}


def in_view(state: State) -> str:
    if state.source.is_built_in:
        return state.source.sample or SCENE
    return OWN if state.source is state.page.home else UPLOAD


def turn_to(state: State, name: str) -> None:
    if name == in_view(state):  # back, before the other data had come
        state.cancel()
    elif name in (OWN, UPLOAD):
        state.adopt(state.page.home if name == OWN else state.page.upload)
    else:
        state.open_sample(None if name == SCENE else name)
        return
    state.refit()
