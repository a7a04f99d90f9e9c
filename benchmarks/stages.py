"""Where a day's time goes: a profile of each model's passes, in one process and on one thread."""

import cProfile
import pstats
from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import dfgp
from dfgp.api.inputs import prepare
from dfgp.estimation.start import explore, starting_parameters
from dfgp.inference.patches.posterior import PatchPosterior
from dfgp.inference.posterior import Posterior
from dfgp.linalg.cholesky import choose_solver, load_kernels
from dfgp.linalg.executor import Executor, one_thread
from dfgp.model.basis import basis_matrix

_SHOWN = 8


def print_profile(inputs: list[Path], unit: float) -> None:
    problem, executor = (
        prepare(inputs, None, None, None, None).problem,
        Executor(1, choose_solver()),
    )
    day, basis = replace(problem, days=problem.days[:1]), dfgp.DFGP().basis(problem.grid)
    load_kernels()
    basis_matrix(basis, problem.grid)
    car = Posterior(day, starting_parameters(day, basis, explore(day), "car", "car"), executor)
    _profile("car, to reduce and expand one day", lambda: car.expand(True, {0: None}), unit)
    parameters: Any = dfgp.DFGP(progress=False).fit(inputs).parameters
    default = PatchPosterior(problem, parameters, executor)
    _profile(
        "default, to survey the week and map one day", lambda: default.expand(True, {3: None}), unit
    )


def _profile(label: str, work: Callable[[], object], unit: float) -> None:
    """Compiled code counts under its own name, and CHOLMOD's under the function that calls it."""
    with one_thread(), cProfile.Profile() as profile:
        work()
    rows = pstats.Stats(profile).stats  # type: ignore[attr-defined]
    seconds: defaultdict[str, float] = defaultdict(float)
    for (file, _, name), row in rows.items():
        seconds[f"{Path(file).stem}.{name}"] += row[2]
    total = sum(seconds.values())
    print(f"{label}: {total:.1f} s = {total / unit:.1f} F")
    for name in sorted(seconds, key=seconds.__getitem__, reverse=True)[:_SHOWN]:
        print(f"  {seconds[name] / total:4.0%} {name}", flush=True)
