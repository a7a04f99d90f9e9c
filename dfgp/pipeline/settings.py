"""What a run is asked to do: checking settings, and recording them as text."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np

from dfgp.data.grid import Grid
from dfgp.engines.base import Engine, Options
from dfgp.errors import InputError
from dfgp.io.covariates import Covariates
from dfgp.parallel.progress import Progress

_LONGEST_FORECAST = 10  # days
_LONGEST_RECORDED = 64  # larger arrays are recorded by their shape; the parameters file has them


@dataclass(frozen=True, eq=False)
class Settings:
    """The public classes' arguments, as the pipeline takes them."""

    engine: Engine
    options: Options
    record: Mapping[str, Any]  #: all that shapes a result, as the user gave it
    given: Any  #: parameters to apply, if none are to be estimated
    covariates: Covariates | None
    grid: Grid | None
    region: Sequence[float] | None
    resolution: float | None
    reference: str | None
    workers: int | None
    scheduler: Any
    progress: Progress


def check_count(name: str, value: object, least: int = 1) -> None:
    if not isinstance(value, Integral) or isinstance(value, bool) or int(value) < least:
        raise InputError(f"{name} is {value!r}; give a whole number of at least {least}.")


def check_lead(name: str, days: int) -> None:
    check_count(name, days)
    if days > _LONGEST_FORECAST:
        raise InputError(f"{name} is {days}; a forecast reaches 1 to {_LONGEST_FORECAST} days.")


def check_positive(name: str, value: object) -> None:
    if not isinstance(value, Real) or not 0 < float(value) < np.inf:
        raise InputError(f"{name} is {value!r}; give a number above zero.")


def check_resolutions(resolutions: Any) -> None:
    if np.ndim(resolutions) == 0:
        check_count("resolutions", resolutions)
    elif not len(resolutions):
        raise InputError("resolutions is empty; give a count, or spacings in km.")
    else:
        for spacing in resolutions:
            check_positive("A spacing in resolutions", spacing)


def as_json(settings: Mapping[str, Any], in_full: bool = False) -> str:
    def describe(value: Any) -> Any:
        if isinstance(value, np.ndarray | np.generic):
            is_short = in_full or value.size <= _LONGEST_RECORDED
            return value.tolist() if is_short else f"array{value.shape}"
        if in_full and hasattr(value, "__array__"):
            return np.asarray(value).tolist()
        return dict(value) if isinstance(value, Mapping) else repr(value)

    return json.dumps(settings, default=describe, ensure_ascii=False)
