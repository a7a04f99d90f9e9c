"""Where the time goes: profiles of `car` and of the default, in one process and on one thread."""

import cProfile
import pstats
from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from measure import problem_of

import dfgp
from dfgp.engines.basis import basis_matrix
from dfgp.engines.exploration import explore
from dfgp.engines.kalman.day import expand_day
from dfgp.engines.kalman.engine import starting_parameters
from dfgp.engines.kalman.posterior import KalmanPosterior
from dfgp.engines.kalman.sparse.cholesky import load_kernels
from dfgp.parallel.executor import Executor
from dfgp.parallel.libraries import choose_solver, one_thread

_SHOWN = 8


def print_profile(inputs: list[Path], unit: float) -> None:
    problem, executor = problem_of(inputs), Executor(1, choose_solver())
    day, basis = replace(problem, days=problem.days[:1]), dfgp.DFGP().basis(problem.grid)
    load_kernels()
    basis_matrix(basis, problem.grid)
    start = starting_parameters(day, basis, explore(day), "car", "car")
    car = KalmanPosterior(day, start, executor)
    label = "car, to reduce and expand one day"
    _profile(label, lambda: expand_day(car.models[0], car.coefficients(True)[0]), unit)


def print_default_profile(inputs: list[Path]) -> None:
    instruments, model = dfgp.open_instruments(inputs), dfgp.DFGP(workers=1, progress=False)
    fit = model.fit(instruments)
    fit.smooth()  # so that the kernels are loaded
    _profile("default, to estimate", lambda: model.fit(instruments))
    _profile("default, to map the days", fit.smooth)


def _profile(label: str, work: Callable[[], object], unit: float | None = None) -> None:
    """Compiled code counts under its own name, and CHOLMOD's under the function that calls it."""
    with one_thread(), cProfile.Profile() as profile:
        work()
    rows = pstats.Stats(profile).stats  # type: ignore[attr-defined]
    seconds: defaultdict[str, float] = defaultdict(float)
    for (file, _, name), row in rows.items():
        seconds[f"{Path(file).stem}.{name}"] += row[2]
    total = sum(seconds.values())
    print(f"{label}: {total:.1f} s" + (f" = {total / unit:.1f} F" if unit else ""))
    for name in sorted(seconds, key=seconds.__getitem__, reverse=True)[:_SHOWN]:
        print(f"  {seconds[name] / total:4.0%} {name}", flush=True)
