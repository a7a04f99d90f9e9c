"""What every gap-filling method shares: its cells, and maps made one day at a time."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from dfgp.api.inputs import Inputs, prepare
from dfgp.api.memory import Job, workers_that_fit
from dfgp.api.results import DayResult
from dfgp.api.settings import as_json, check_count
from dfgp.data.grid import Grid
from dfgp.errors import warn
from dfgp.inference.expand import Expansion, Targets
from dfgp.inference.kalman import Gaussian
from dfgp.io.covariates import Covariates
from dfgp.linalg.cluster import check_scheduler
from dfgp.linalg.executor import Executor
from dfgp.linalg.progress import Progress
from dfgp.model.problem import Problem

#: Days by number, each with its targets, or None for every cell.
Wanted = Mapping[int, Targets | None]

_NOT_RECORDED = ("workers", "scheduler", "progress")
_ANY_SEA = 18.0, 10.0  # the mean and standard deviation of the world's sea surface, roughly


@dataclass(frozen=True, eq=False, kw_only=True)
class Method(ABC):
    grid: Grid | None = None
    region: Sequence[float] | None = None
    resolution: float | None = None
    workers: int | None = None
    scheduler: Any = None
    progress: Progress = True

    def __post_init__(self) -> None:
        if self.workers is not None:
            check_count("workers", self.workers)
        if self.scheduler is not None:
            check_scheduler(self.scheduler)

    @abstractmethod
    def _predict(
        self, inputs: Inputs, executor: Executor, wanted: Wanted, causal: bool
    ) -> Iterator[DayResult]:
        """A result for each wanted day, in order. If `causal`, later days reach none of them."""

    def _covariates(self) -> Covariates | None:
        return None

    def _prepare(self, instruments: object) -> tuple[Inputs, Executor]:
        model = getattr(self, "model", "local-kriging")
        inputs = prepare(
            instruments, self.grid, self.region, self.resolution, self._covariates(), model
        )
        return inputs, self._executor(inputs)

    def _executor(self, inputs: Inputs) -> Executor:
        model = getattr(self, "model", "local-kriging")
        grid, days = inputs.problem.grid, len(inputs.problem.days)
        executor = Executor.for_job(grid.size, days, self.workers, self.progress)
        if self.workers is None:
            job = Job.on(grid, inputs.instruments, model)
            executor = replace(executor, workers=workers_that_fit(job, executor.workers))
        return replace(executor, scheduler=self.scheduler)

    def _settings(self, **more: Any) -> str:
        """The settings that shape a result, as JSON."""
        own = {each.name: getattr(self, each.name) for each in fields(self)}
        return as_json({k: v for k, v in (own | more).items() if k not in _NOT_RECORDED})


def any_sea(size: int) -> Expansion:
    """The map of a filter before its first observation."""
    return Expansion(np.full(size, _ANY_SEA[0]), np.full(size, _ANY_SEA[1] ** 2))


def warn_of_no_past(date: np.datetime64) -> None:
    warn(
        f"There are no observations up to {date}, so its filtered map is only "
        f"{_ANY_SEA[0]:g} ± {_ANY_SEA[1]:g} °C."
    )


def knowing_nothing(problem: Problem, day: int, targets: Targets | None) -> DayResult:
    warn_of_no_past(problem.dates[day])
    size = problem.grid.size if targets is None else len(targets.instrument)
    count = len(problem.instruments)
    return DayResult(
        any_sea(size),
        np.full(count, np.nan),
        Gaussian(np.zeros(count), np.zeros((count, count))),
    )
