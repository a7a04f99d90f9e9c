"""Methods by name."""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any

from dfgp.api.model import DFGP
from dfgp.errors import InputError
from dfgp.estimation.models import MODELS, resolve_model
from dfgp.validation.local_kriging import LocalKriging

_EM_SETTINGS = ("draws", "block_days")


def method_named(
    name: str, settings: Mapping[str, Any], mixed: bool = False
) -> DFGP | LocalKriging:
    """A method such as "car" or "fixed-rank:4", where the number counts basis resolutions.

    Where several methods are `mixed`, each takes those of the settings that apply to it.
    """
    if name == "local-kriging":
        own = {each.name for each in fields(LocalKriging)}
        if not mixed and (extra := sorted(set(settings) - own - {"seed"})):
            raise InputError(f"local-kriging has no setting {extra[0]}; leave it out.")
        return LocalKriging(**{key: value for key, value in settings.items() if key in own})
    model, colon, resolutions = name.partition(":")
    chosen = dict(settings)
    if colon:
        if not resolutions.isdigit():
            raise InputError(f"Cannot read the method {name!r}; write it as {model}:4.")
        chosen["resolutions"] = int(resolutions)
    if mixed and not MODELS[resolve_model(model)].free_matrices:
        chosen = {key: value for key, value in chosen.items() if key not in _EM_SETTINGS}
    return DFGP(model=model, **chosen)
