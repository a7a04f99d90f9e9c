"""What an estimator is asked, and what it answers."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from dfgp._types import Array
from dfgp.errors import warn
from dfgp.inference.reduce import Summary
from dfgp.model.parameters import KalmanParameters


@dataclass(frozen=True, eq=False)
class Options:
    """The estimation settings of `DFGP`, which documents them."""

    fixed: Mapping[str, Any] = field(default_factory=dict)
    start: Mapping[str, Any] = field(default_factory=dict)
    shared_noise: bool = False
    max_iterations: int | None = None
    tolerance: float | None = None
    draws: int = 1
    block_days: int | Sequence[int] | None = None
    seed: int = 0
    screen: bool = True


#: One iteration in the trace: each quantity's dimensions and values, by name.
Step: TypeAlias = dict[str, tuple[tuple[str, ...], Array | float]]


def trace_step(parameters: KalmanParameters, log_likelihood: float) -> Step:
    return {
        "log_likelihood": ((), log_likelihood),
        "noise_sd": (("instrument", "time"), np.sqrt(parameters.noise_variance.T)),
        "fine_variance": (("time",), parameters.fine_variance),
        "fine_dependence": (("time",), parameters.fine_dependence),
        **parameters.dynamics.digest(),
    }


class Estimate(NamedTuple):
    parameters: Any  #: of the class that the model has
    converged: bool
    trace: Sequence[Step] = ()
    summaries: Sequence[Summary] | None = None  #: at these parameters, to save a pass


def warn_unconverged(iterations: int | None, days: int = 0) -> None:
    """Of a single estimation, or else of those behind some of the days."""
    when = f"on {days} of the days" if iterations is None else f"by iteration {iterations}"
    warn(
        f"The estimation had not converged {when}; its last values are used, and "
        "--max-iterations allows more."
    )
