"""What the benchmarks share: running a command under watch, and the unit F."""

import contextlib
import os
import platform
import re
import subprocess
import sys
import time
from pathlib import Path
from typing import NamedTuple

import psutil
from scipy import sparse

import dfgp
from dfgp.data.problem import Problem
from dfgp.engines.kalman.fine_scale import fine_scale_on
from dfgp.parallel.libraries import one_thread
from dfgp.pipeline.series import lay_out


class Cost(NamedTuple):
    seconds: float
    gigabytes: float  #: the peak of the resident memory summed over all processes


def run_dfgp(*arguments: object) -> Cost:
    """Run the command line, as a user would."""
    return run_python("-m", "dfgp", *arguments)


def run_python(*arguments: object) -> Cost:
    start, peak = time.perf_counter(), 0
    process = psutil.Popen([sys.executable, *map(str, arguments)], stdout=subprocess.DEVNULL)
    while process.poll() is None:
        with contextlib.suppress(psutil.Error):
            family = [process, *process.children(recursive=True)]
            peak = max(peak, sum(member.memory_info().rss for member in family))
        time.sleep(0.05)
    if process.returncode:
        raise SystemExit(f"python {' '.join(map(str, arguments[:3]))} failed")
    return Cost(time.perf_counter() - start, peak / 1e9)


def problem_of(files: list[Path]) -> Problem:
    instruments = dfgp.open_instruments(files)
    return lay_out(instruments, dfgp.choose_grid(instruments), None)


def unit_f(files: list[Path]) -> float:
    """Seconds for one supernodal factorisation of a day's A on one thread, ordering reused."""
    from sksparse import cholmod

    problem = problem_of(files)
    footprints = problem.days[0].footprints
    structure = fine_scale_on(problem.grid, "car").structure(0.999)
    matrix = sparse.csc_matrix(structure + footprints.T @ footprints)
    timings = []
    with one_thread():
        factor = cholmod.analyze(matrix, mode="supernodal", ordering_method="amd")
        for _ in range(3):
            start = time.perf_counter()
            factor.cholesky_inplace(matrix)
            timings.append(time.perf_counter() - start)
    return min(timings)


def machine() -> str:
    """A time means little without this."""
    described = Path("/proc/cpuinfo")
    names = re.findall(r"model name\s*: (.*)", described.read_text()) if described.exists() else []
    processor = names[0] if names else platform.machine()
    memory = psutil.virtual_memory().total / 2**30
    return f"{os.cpu_count()} cores of {processor}, {memory:.0f} GiB, dfgp {dfgp.__version__}"


def cases_folder() -> Path:
    if not os.environ.get("DFGP_TEST_DATA"):
        raise SystemExit("Set DFGP_TEST_DATA to the folder that holds cases/.")
    return Path(os.environ["DFGP_TEST_DATA"]) / "cases"


def case_inputs(case: str) -> list[Path]:
    files = (cases_folder() / case / name for name in ("train.nc", "coarse.nc"))
    return [file for file in files if file.exists()]
