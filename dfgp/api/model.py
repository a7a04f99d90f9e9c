"""The Dynamic Fused Gaussian Process."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, fields, replace
from typing import Any

import numpy as np
import xarray as xr

from dfgp._types import PathName
from dfgp.api.fit import Fit
from dfgp.api.inputs import Inputs, input_files
from dfgp.api.method import Method, Wanted, knowing_nothing
from dfgp.api.results import DayResult, assemble_maps
from dfgp.api.resume import check_settings, continued
from dfgp.api.series.finished import Finished
from dfgp.api.series.run import complete
from dfgp.api.series.seasons import MOST_DAYS
from dfgp.api.series.series import Series
from dfgp.api.settings import check_count, check_positive, check_resolutions
from dfgp.data.grid import Grid
from dfgp.errors import InputError
from dfgp.estimation.models import MODELS, estimate, estimate_day_by_day, resolve_model
from dfgp.estimation.options import Estimate, Options, warn_unconverged
from dfgp.inference.expand import Targets
from dfgp.io.archive import open_archive
from dfgp.io.covariates import Covariates
from dfgp.io.output import check_outputs, replacing
from dfgp.linalg.cluster import connected
from dfgp.linalg.executor import Executor, one_thread
from dfgp.model.basis import Basis, lay_basis
from dfgp.model.parameters import Parameters
from dfgp.model.problem import Problem
from dfgp.model.state import State, check_has_state, load_state
from dfgp.model.storage import load_parameters
from dfgp.model.transfer import transfer


@dataclass(frozen=True, eq=False)
class DFGP(Method):
    """The settings of a Dynamic Fused Gaussian Process (Ma and Kang).

    On day t the field is Y = X β(t) + S η(t) + ξ(t): a trend, bisquare basis functions whose
    weights carry over from day to day, and a fine scale on the cells. Each
    observation is the average of Y over its footprint, plus its instrument's bias and noise.

    Parameters
    ----------
    resolutions
        How many basis resolutions to use, or their spacings in km.
    model
        "default", which is "multiscale", with memory at every scale and fitted to predict across
        gaps; "car", the paper's structure by maximum likelihood; "paper", as published, by
        stochastic EM; "fixed-rank" and "fixed-rank-em", those two with an independent fine scale.
    density
        Multiplies the number of basis functions at every resolution.
    grid, region, resolution
        The cells: a `Grid`, or a (west, east, south, north) box and a size in degrees. The default
        is the pixels of the finest gridded instrument.
    covariates
        Replace latitude and its square in the trend; the constant stays. Give a raster, a list, or
        a mapping by name. A raster is a `DataArray`, a `Dataset` or "FILE.nc[:VARIABLE]", and may
        be static, daily, a climatology or an earlier analysis (docs/products.md). A function of
        (lon, lat) serves too.
    fixed, start
        Parameter values to hold fixed or to start from, by name: `noise_sd` and `bias` (each by
        instrument) in any model, and for the others those that docs/estimation.md lists.
    screen
        In the multiscale model, leave out pixels that stand out as spoiled by cloud.
    shared_noise
        Give each instrument one noise level for all the days, as the multiscale model always does.
    draws
        Draws in each E-step. More than one makes stochastic EM into Monte Carlo EM.
    block_days
        H and U are constant over blocks of this many days, or of these lengths in turn.
    max_iterations, tolerance
        The stopping rule, as docs/estimation.md states it for each estimator.
    seed
        Seeds any random draws that the estimation makes.
    workers
        How many days run side by side. The default suits the cores and the memory.
    scheduler
        A `dask.distributed.Client`, or a scheduler's address, to which the days are sent instead.
    progress
        Show progress bars, or call this function with (label, steps done, total).
    """

    resolutions: int | Sequence[float] = 3
    _: KW_ONLY
    model: str = "default"
    density: float = 1.0
    covariates: Covariates | None = None
    fixed: Mapping[str, Any] = field(default_factory=dict)
    start: Mapping[str, Any] = field(default_factory=dict)
    screen: bool = True
    shared_noise: bool = False
    draws: int = 1
    block_days: int | Sequence[int] | None = None
    max_iterations: int | None = None
    tolerance: float | None = None
    seed: int = 0

    def __post_init__(self) -> None:
        super().__post_init__()
        check_resolutions(self.resolutions)
        check_positive("density", self.density)
        check_count("draws", self.draws)
        check_count("seed", self.seed, least=0)
        if self.max_iterations is not None:
            check_count("max_iterations", self.max_iterations)
        if self.tolerance is not None:
            check_positive("tolerance", self.tolerance)
        if self.block_days is not None:
            for length in np.atleast_1d(self.block_days).tolist() or [None]:
                check_count("block_days", length)
        by_em = MODELS[resolve_model(self.model)].free_matrices
        if not by_em and (self.draws > 1 or self.block_days is not None):
            raise InputError(
                "draws and block_days are settings of stochastic EM; use them with the paper or "
                "the fixed-rank-em model."
            )

    def fit(self, instruments: object, parameters: Parameters | PathName | None = None) -> Fit:
        """Estimate the parameters, or apply the given ones and estimate nothing.

        `instruments` is a list of instruments, or of anything that `open_instrument` reads. The
        first is the reference, whose bias is zero.
        """
        return self._fit(*self._prepare(instruments), parameters)

    def filter(self, instruments: object) -> xr.Dataset:
        """Map each day from the days up to it alone, parameters included.

        The parameters are estimated again each day, starting from the day before's.
        """
        inputs, executor = self._prepare(instruments)
        days = []
        for day, fit in enumerate(self._daily_fits(inputs, executor)):
            days.append(_latest_day(inputs, fit, day, None))
        assert fit is not None  # there are observations, so the last day has a fit
        return assemble_maps(inputs, days, True, fit._made_by)

    def fuse(
        self,
        instruments: object,
        output: PathName,
        *,
        filter: bool = False,
        parameters: Parameters | PathName | None = None,
        **reading: Any,
    ) -> None:
        """Write the maps of a series of any length to NetCDF or Zarr, as `dfgp fuse` does.

        Files are read at most 60 days at a time, and beyond that the parameters follow the
        seasons. A run that was cut short goes on when it is repeated. `reading` takes the keywords
        of `open_instruments`.
        """
        check_outputs([output], input_files(instruments, self.covariates, parameters))
        series = self._series(instruments, filter, parameters, **reading)
        finished = Finished(series, complete(series, output))
        with replacing(output, finished.done.folder) as draft:
            finished.stream().write(draft)
        finished.done.remove()

    def resume(self, path: PathName, instruments: object) -> Fit:
        """Add later days' data to what `Fit.save_state` wrote, and estimate nothing.

        The result covers the days after the state's last, as a fit of the whole series with those
        parameters would. The cells and the screening are the state's. Covariates of your own must
        be given again, for the new days.
        """
        return self._resume(load_state(path), instruments)

    def basis(self, grid: Grid) -> Basis:
        """The functions that these settings lay on a grid: `lon`, `lat`, `level`, `radius_km`."""
        return lay_basis(grid, self.resolutions, self.density)

    def _resume(self, state: State, instruments: object) -> Fit:
        check_has_state(resolve_model(self.model))
        check_settings(state, self.grid, self.region, self.resolution, self.screen)
        inputs = continued(state, instruments, self.covariates)
        given = Estimate(state.parameters.on_days(inputs.problem.dates), converged=True)
        settings = replace(self, screen=state.screen)
        return settings._wrap(inputs, given, self._executor(inputs), "from a saved state")

    def _series(
        self,
        instruments: object,
        causal: bool,
        parameters: Parameters | PathName | None,
        undivided: bool = False,
        **reading: Any,
    ) -> Series:
        given = None if parameters is None else self._applicable(parameters)
        if self.scheduler is not None:
            with connected(self.scheduler):
                pass  # a wrong address shows before the files are read
        archive = open_archive(instruments, self.region, MOST_DAYS, self.progress, **reading)
        return Series.plan(self, archive, causal, given, undivided)

    def _predict(
        self, inputs: Inputs, executor: Executor, wanted: Wanted, causal: bool
    ) -> Iterator[DayResult]:
        assert causal  # smoothing goes through `fit`, which cross-validation keeps
        needed = replace(inputs, problem=inputs.problem.until(max(wanted) + 1))
        for day, fit in enumerate(self._daily_fits(needed, executor)):
            if day in wanted:
                yield _latest_day(inputs, fit, day, wanted[day])

    def _fit(
        self, inputs: Inputs, executor: Executor, parameters: Parameters | PathName | None = None
    ) -> Fit:
        given = None if parameters is None else self._applicable(parameters)
        found = self._estimate(inputs.problem, executor, given)
        if not found.converged:
            warn_unconverged(len(found.trace))
        return self._wrap(inputs, found, executor, "given" if given else "estimated from all days")

    def _estimate(self, problem: Problem, executor: Executor, given: Any) -> Estimate:
        if given is not None:
            return Estimate(transfer(given, problem), converged=True)
        basis = self.basis(problem.grid)
        with one_thread():
            return estimate(problem, basis, resolve_model(self.model), self._options, executor)

    def _daily_fits(self, inputs: Inputs, executor: Executor) -> Iterator[Fit | None]:
        problem, quiet = inputs.problem, replace(executor, progress=False)
        basis = self.basis(problem.grid)
        estimates = estimate_day_by_day(
            problem, basis, resolve_model(self.model), self._options, quiet
        )
        unconverged = 0
        with executor.track("Filtering", len(problem.days)) as advance:
            for stop in range(1, len(problem.days) + 1):
                with one_thread():
                    found = next(estimates)
                past = replace(inputs, problem=problem.until(stop))
                yield found and self._wrap(past, found, quiet, "estimated from each day's past")
                unconverged += bool(found and not found.converged)
                advance()
        if unconverged:
            warn_unconverged(None, unconverged)

    def _covariates(self) -> Covariates | None:
        return self.covariates

    @property
    def _options(self) -> Options:
        return Options(**{each.name: getattr(self, each.name) for each in fields(Options)})

    def _applicable(self, parameters: Parameters | PathName) -> Any:
        if not isinstance(parameters, Parameters):
            parameters = load_parameters(parameters)
        if self.model not in ("default", parameters.model):
            raise InputError(
                f"The parameters are for the {parameters.model} model, not {self.model}; "
                "leave out the model's name."
            )
        if self.fixed or self.start:
            raise InputError("Given parameters are used as they are; leave out fixed and start.")
        return parameters

    def _wrap(self, inputs: Inputs, found: Estimate, executor: Executor, source: str) -> Fit:
        parameters = replace(
            found.parameters, simulated=found.parameters.simulated or inputs.simulated
        )
        made_by = self._made_by(parameters, source, executor.solver)
        return Fit(inputs, found._replace(parameters=parameters), self._options, executor, made_by)

    def _made_by(self, parameters: Any, source: str, solver: str) -> dict[str, Any]:
        return {
            "model": parameters.model,
            "parameters": source,
            "settings": self._settings(
                covariates=parameters.trend.names,
                basis_functions=len(parameters.basis),
                basis_spacing_km=parameters.basis.spacing_km,
            ),
            "seed": self.seed,
            "solver": solver,
        }


def _latest_day(inputs: Inputs, fit: Fit | None, day: int, targets: Targets | None) -> DayResult:
    if fit is None:
        return knowing_nothing(inputs.problem, day, targets)
    return fit._days(False, {day: targets})[0]
