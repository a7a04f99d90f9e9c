"""The Dynamic Fused Gaussian Process."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, fields, replace
from os import PathLike
from typing import Any

from dfgp._types import PathName
from dfgp.api.fit import Fit
from dfgp.api.inputs import Inputs, prepare
from dfgp.api.settings import as_json, check_count, check_positive, check_resolutions
from dfgp.data.grid import Grid
from dfgp.errors import InputError, warn
from dfgp.estimation.models import estimate, resolve_model
from dfgp.estimation.options import Estimate, Options
from dfgp.io.covariates import Covariates
from dfgp.linalg.executor import Executor, one_thread
from dfgp.linalg.progress import Progress
from dfgp.model.basis import lay_basis
from dfgp.model.parameters import Parameters
from dfgp.model.storage import load_parameters
from dfgp.model.transfer import transfer


@dataclass(frozen=True, eq=False)
class DFGP:
    """The settings of a Dynamic Fused Gaussian Process (Ma and Kang).

    On day t the field is Y = X β(t) + S η(t) + ξ(t): a trend, bisquare basis functions whose
    weights follow a vector autoregression, and a fine scale with a sparse precision. Each
    observation is the average of Y over its footprint, plus its instrument's bias and noise.

    Parameters
    ----------
    resolutions
        How many basis resolutions to use, or their spacings in km.
    model
        "default" or "car".
    density
        Multiplies the number of basis functions at every resolution.
    grid, region, resolution
        The cells: a `Grid`, or a (west, east, south, north) box and a size in degrees. The default
        is the pixels of the finest gridded instrument.
    covariates
        Replace latitude and its square in the trend. Each is a `DataArray` on (lat, lon) or (time,
        lat, lon), or a function of (lon, lat). The constant is always included.
    fixed, start
        Parameter values to hold fixed or to start from, by name: `noise_sd` and `bias` (each by
        instrument), `fine_variance`, `fine_dependence`, `basis_variance`, `basis_correlation`.
    shared_noise
        Give each instrument one noise level for all the days.
    max_iterations
        Stop the estimation here even if it has not converged.
    seed
        Seeds any random draws that the estimation makes.
    workers
        How many days run side by side. The default suits the cores and the memory.
    progress
        Show progress bars, or call this function with (label, steps done, total).
    """

    resolutions: int | Sequence[float] = 3
    _: KW_ONLY
    model: str = "default"
    density: float = 1.0
    grid: Grid | None = None
    region: Sequence[float] | None = None
    resolution: float | None = None
    covariates: Covariates | None = None
    fixed: Mapping[str, Any] = field(default_factory=dict)
    start: Mapping[str, Any] = field(default_factory=dict)
    shared_noise: bool = False
    max_iterations: int | None = None
    seed: int = 0
    workers: int | None = None
    progress: Progress = True

    def __post_init__(self) -> None:
        resolve_model(self.model)
        check_resolutions(self.resolutions)
        check_positive("density", self.density)
        check_count("seed", self.seed, least=0)
        for name in ("workers", "max_iterations"):
            if getattr(self, name) is not None:
                check_count(name, getattr(self, name))

    def fit(self, instruments: object, parameters: Parameters | PathName | None = None) -> Fit:
        """Estimate the parameters, or apply the given ones and estimate nothing.

        `instruments` is a list of instruments, or of anything that `open_instrument` reads. The
        first is the reference, whose bias is zero.
        """
        if isinstance(parameters, str | PathLike):
            parameters = load_parameters(parameters)
        inputs, executor = self._prepare(instruments)
        problem = inputs.problem
        if parameters is None:
            basis = lay_basis(problem.grid, self.resolutions, self.density)
            with one_thread():
                found = estimate(problem, basis, resolve_model(self.model), self._options, executor)
            found = found._replace(parameters=replace(found.parameters, simulated=inputs.simulated))
            if not found.converged:
                warn(
                    f"The estimation had not converged after {len(found.trace)} iterations; "
                    "the maps use its last values, and --max-iterations allows more."
                )
        else:
            self._check_applies(parameters)
            found = Estimate(transfer(parameters, problem), converged=True)
        source = "estimated from all days" if parameters is None else "given"
        return Fit(inputs, found, executor, self._made_by(found, source, executor))

    @property
    def _options(self) -> Options:
        return Options(**{each.name: getattr(self, each.name) for each in fields(Options)})

    def _prepare(self, instruments: object) -> tuple[Inputs, Executor]:
        inputs = prepare(instruments, self.grid, self.region, self.resolution, self.covariates)
        cells, days = inputs.problem.grid.size, len(inputs.problem.days)
        return inputs, Executor.for_job(cells, days, self.workers, self.progress)

    def _check_applies(self, parameters: Parameters) -> None:
        if self.model not in ("default", parameters.model):
            raise InputError(
                f"The parameters are for the {parameters.model} model, not {self.model}; "
                "leave out --model."
            )
        if self.fixed or self.start:
            raise InputError("Given parameters are used as they are; leave out fixed and start.")

    def _made_by(self, found: Estimate, source: str, executor: Executor) -> dict[str, Any]:
        parameters = found.parameters
        settings = {
            each.name: getattr(self, each.name)
            for each in fields(self)
            if each.name not in ("workers", "progress")
        }
        settings |= {
            "covariates": parameters.trend.names,
            "basis_functions": len(parameters.basis),
            "basis_spacing_km": parameters.basis.spacing_km,
        }
        return {
            "model": parameters.model,
            "parameters": source,
            "converged": str(found.converged).lower(),
            "settings": as_json(settings),
            "seed": self.seed,
            "solver": executor.solver,
        }
