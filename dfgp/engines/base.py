"""What the pipeline asks of a model: an `Engine`, its `Posterior`, and the records that they pass.

Everything here is plain arrays on the sea cells. Days are numbered by their place in a `Problem`.
Values are in the quantity's `scale`, which for SST is 1 °C, and so the engines' comments say °C.
"""

import itertools
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, NoReturn, TypeAlias

import numpy as np
from scipy import sparse

from dfgp._types import Array, Sparse
from dfgp.data.error_model import ErrorModel
from dfgp.data.grid import Grid
from dfgp.data.problem import Problem
from dfgp.engines.basis import Basis, lay_basis
from dfgp.engines.parameters import Parameters, implied_settings
from dfgp.errors import InputError
from dfgp.parallel.executor import Executor

if TYPE_CHECKING:
    import xarray as xr

#: How many resolutions a basis has, unless the user says. More carry finer detail from day to day,
#: and cost more time. Three give 99 functions or so, as in the smaller of the paper's two bases.
DEFAULT_RESOLUTIONS = 3


class Gaussian(NamedTuple):
    mean: Array
    covariance: Array


class Targets(NamedTuple):
    """Averages of the field, each with an instrument's bias and without its white noise.

    With `clock`, they are observations, and include the error that they share with their pass. With
    `as_image`, they include the shared error of the instrument's whole day.
    """

    footprints: Sparse  #: (target, cell)
    instrument: Array  #: whose bias is added
    clock: tuple[Array, Array] | None = None  #: the hour and the daylight, as in `Observations`
    as_image: bool = False
    of_true_field: Array | bool = False  #: which targets are exempt from `clock`


def field_in(grid: Grid, cells: Array) -> Targets:
    """The true field in these cells."""
    picks = np.ones(len(cells)), cells.astype(np.int32), np.arange(len(cells) + 1, dtype=np.int32)
    footprints = sparse.csr_array(picks, (len(cells), grid.size))
    return Targets(footprints, np.zeros(len(cells), int), of_true_field=True)


#: Days in order, each with its targets, or None for every cell.
Wanted: TypeAlias = Mapping[int, Targets | None]
#: One iteration in a trace: each quantity's dimensions and values, by name.
Step: TypeAlias = dict[str, tuple[tuple[str, ...], Array | float]]


class Rejected(NamedTuple):
    """A station's readings that a day's map does without."""

    instrument: int
    platform: str
    reason: str
    readings: int


class Prediction(NamedTuple):
    """One day's field at its targets."""

    mean: Array
    variance: Array
    noise_variance: Array  #: σ², by instrument
    parts: Array | None = None  #: the trend, basis and fine-scale terms of the mean
    local_noise: Array | None = None  #: σ² at each target, where a model lets it vary by place
    #: by instrument, the variance of the errors beyond σ² that the mean does not include
    unmapped_variance: Array | float = 0.0
    rejected: Sequence[Rejected] = ()
    unseen_weather: Array | float = 0.0  #: as `ErrorModel.split` takes it, and the next
    station_factor: Array | float = 1.0

    def scaled(self, scale: float) -> "Prediction":
        """From an engine's values to fitted ones."""
        squares = "variance", "noise_variance", "local_noise", "unmapped_variance"
        powers = {"mean": 1, "parts": 1} | dict.fromkeys(squares, 2)
        known = {name: value for name in powers if (value := getattr(self, name)) is not None}
        return self._replace(**{name: known[name] * scale ** powers[name] for name in known})


class ErrorBudget(NamedTuple):
    """What a result says of each instrument, beyond its white noise and its mean bias."""

    shared_sd: Array
    sources: tuple[str, ...]  #: where each of those came from
    day_night: Array  #: the bias by day less that by night
    lasting_sd: float = 0.0  #: of the satellites' errors that outlast a pass, in the maps
    notes: Mapping[str, str] = MappingProxyType({})  #: by instrument, what the user should know


class DayCost(NamedTuple):
    """The bytes that a worker needs to solve one day. They err low, so as to refuse no job."""

    per_cell: float
    per_link: float  #: for each pair of cells under one footprint, which fills in a factor


@dataclass(frozen=True, eq=False)
class Options:
    """The settings that shape a model, as `DFGP` and `LocalKriging` document them."""

    resolutions: int | Sequence[float] = DEFAULT_RESOLUTIONS
    density: float = 1.0
    fixed: Mapping[str, Any] = field(default_factory=dict)
    start: Mapping[str, Any] = field(default_factory=dict)
    screen: bool = True
    dynamic_scales: int | None = None
    shared_noise: bool = False
    max_iterations: int | None = None
    tolerance: float | None = None
    seed: int = 0
    draws: int = 1
    block_days: int | Sequence[int] | None = None
    neighbours: int = 500
    sharing: float = 0.5
    basis: Basis | None = None  #: already laid, in place of `resolutions` and `density`

    def basis_on(self, grid: Grid) -> Basis:
        return self.basis or lay_basis(grid, self.resolutions, self.density)


class Estimate(NamedTuple):
    parameters: Any  #: of the engine's own subclass of `Parameters`
    converged: bool = True
    trace: Sequence[Step] = ()
    summaries: Any = None  #: of the data at these parameters, if they save the posterior a pass


class DayFit(NamedTuple):
    """All that a day needs, besides the data within its context, to be mapped."""

    parameters: Any  #: None on the days of a filter before its first observation
    coefficients: Gaussian | None  #: what the days beyond the context say, in a model with a state
    biases: Gaussian
    converged: bool = True


class Posterior:
    """The field given data and parameters. What a model cannot give, it refuses."""

    def __init__(self, problem: Problem, parameters: Any, executor: Executor) -> None:
        self.problem = problem
        self.parameters = parameters
        self.executor = executor

    def predict(self, smooth: bool, wanted: Wanted, parts: bool = False) -> Iterator[Prediction]:
        """Each wanted day given all the days if `smooth`, and otherwise given its past.

        `Engine.predict` calls this. An engine that overrides that method needs none here.
        """
        raise NotImplementedError

    def biases(self) -> Gaussian:
        """The instruments' biases given all the days."""
        return Gaussian(self.parameters.bias, np.diag(self.parameters.bias_variance))

    def coefficients(self, smooth: bool, days: Sequence[int]) -> Sequence[Gaussian | None]:
        """`DayFit.coefficients` for each of these days."""
        return [None] * len(days)

    def log_likelihood(self) -> float:
        self._refuse("likelihood", "compare models with cross_validate, or use model='car'")

    def average(
        self, weights: Array, smooth: bool, first: int = 0
    ) -> tuple[Array, Array, float | None]:
        """A weighted sum's mean and variance by day from `first`, and if smoothed its total's."""
        self._refuse("regional means")

    def draw_fields(self, count: int, rng: np.random.Generator, first: int = 0) -> Array:
        """Joint draws of the field given all the days, (draw, day from `first`, cell)."""
        self._refuse("joint draws")

    def draw_prior(self, rng: np.random.Generator, values: Mapping[str, Any]) -> Array:
        """The three terms of one field, (term, day, cell), with some parameters replaced."""
        self._refuse("prior")

    def draw_observations(self, rng: np.random.Generator) -> list[Array]:
        """Each day's values at the real footprints, on a field from the prior."""
        self._refuse("prior")

    def _refuse(self, what: str, fix: str = "use the default model") -> NoReturn:
        raise InputError(f"The {self.parameters.model} model has no {what}; {fix}.")


@dataclass(frozen=True)
class Engine(ABC):
    """A way from data to a posterior. It holds no data, and travels to workers."""

    name: str
    #: The days on either side whose data a map needs. Infinite if a series cannot be divided.
    context_days: ClassVar[float]
    #: The `Options` that it takes.
    settings: ClassVar[tuple[str, ...]] = (
        *("resolutions", "density", "fixed", "start", "screen", "shared_noise"),
        *("max_iterations", "tolerance", "seed"),
    )
    #: Whether users get a `Fit`, with its parameters and products, or only maps.
    keeps_parameters: ClassVar[bool] = True
    #: Whether the parameters and the days of context are all that a filter needs to go on.
    keeps_state: ClassVar[bool] = False
    #: The lengths, in cell heights and from the finest, of the scales that `dynamic_scales` counts.
    scales: ClassVar[tuple[float, ...]] = ()
    #: Whether an instrument's image holds an error of its passes, besides its bias.
    shares_errors: ClassVar[bool] = False
    #: Whether one day can be mapped in a moment, from parameters that were fitted to other data.
    maps_one_day: ClassVar[bool] = False

    @property
    @abstractmethod
    def day_cost(self) -> DayCost: ...

    @abstractmethod
    def estimate(
        self, problem: Problem, options: Options, executor: Executor, earlier: Any = None
    ) -> Estimate:
        """Estimate the parameters. A filter passes those of the `earlier` days, as a start."""

    @abstractmethod
    def load(self, dataset: "xr.Dataset") -> Parameters:
        """The parameters that `to_xarray` gave. KeyError or ValueError says they are damaged."""

    @abstractmethod
    def posterior(self, problem: Problem, estimate: Estimate, executor: Executor) -> Posterior: ...

    def predict(
        self,
        problem: Problem,
        fits: Mapping[int, DayFit],
        smooth: bool,
        wanted: Wanted,
        parts: bool,
        executor: Executor,
    ) -> Iterator[Prediction]:
        """The wanted days, each by its own fit. `problem` may hold no more than their context."""
        for _, run in itertools.groupby(wanted, lambda day: id(fits[day].parameters)):
            days = {day: wanted[day] for day in run}
            given = Estimate(fits[min(days)].parameters.on_days(problem.dates))
            yield from self.posterior(problem, given, executor).predict(smooth, days, parts)

    def screen(self, problem: Problem, options: Options) -> Problem:
        """The problem with `Day.outliers` marked, if this engine looks for them."""
        return problem

    def is_due(self, past: Problem, used: int) -> bool:
        """Whether a filter estimates again, when its last estimate had `used` observations."""
        return True

    def doubts_pockets(self, parameters: Any) -> bool:
        """Whether a few unseen cells that land cuts off get a wider error than the model's own."""
        return False

    def describe_errors(self, parameters: Any) -> ErrorBudget | None:
        """None for a model whose errors are independent."""
        return None

    def error_model(self, parameters: Any, grid: Grid, is_true_field: bool) -> ErrorModel | None:
        """How the maps' errors go together, if the engine can say. It then `shares_errors`."""
        return None

    def advice(self, grid: Grid) -> str | None:
        """A warning about this machine, for a job on these cells."""
        return None

    def warm_up(self, executor: Executor) -> None:  # noqa: B027
        """Start any workers that a fit would use, without waiting for them."""

    def record(
        self, parameters: Parameters, settings: Mapping[str, Any], solver: str
    ) -> dict[str, Any]:
        """A result's attributes that say how it was made."""
        settings = {**settings, **implied_settings(parameters)}
        return {"settings": settings, "seed": settings["seed"], "solver": solver}
