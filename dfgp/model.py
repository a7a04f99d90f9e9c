"""The public settings of each way to fill gaps, and how the pipeline is told of them."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, fields
from typing import Any

import numpy as np
import xarray as xr

from dfgp._types import PathName
from dfgp.data.grid import Grid
from dfgp.engines import MODELS, engine_named
from dfgp.engines.base import DEFAULT_RESOLUTIONS, Options
from dfgp.engines.basis import Basis, lay_basis
from dfgp.engines.parameters import Parameters
from dfgp.errors import InputError
from dfgp.fit import Fit
from dfgp.fusion import Outputs, fuse
from dfgp.io.covariates import Covariates
from dfgp.io.options import ReadingOptions
from dfgp.parallel.cluster import check_scheduler
from dfgp.parallel.progress import Progress
from dfgp.pipeline.fitted import Fitted, filtered_maps
from dfgp.pipeline.series import SeriesPlan, read_resumption
from dfgp.pipeline.settings import Settings, check_count, check_positive, check_resolutions
from dfgp.pipeline.stored import load_parameters

_NOT_RECORDED = ("workers", "scheduler", "progress")
_OPTIONS = {each.name for each in fields(Options)}


@dataclass(frozen=True, eq=False, kw_only=True)
class Method:
    """What all methods share: the cells, and where the work is done."""

    grid: Grid | None = None
    region: Sequence[float] | None = None
    resolution: float | None = None
    reference: str | None = None
    workers: int | None = None
    scheduler: Any = None
    progress: Progress = True

    def __post_init__(self) -> None:
        if self.workers is not None:
            check_count("workers", self.workers)
        if self.scheduler is not None:
            check_scheduler(self.scheduler)

    def filter(self, instruments: object, *, as_seen_by: str | None = None) -> xr.Dataset:
        """Map each day from the days up to it alone, parameters included.

        Parameters
        ----------
        instruments : list
            As for `DFGP.fit`.
        as_seen_by : str, optional
            As for `Fit.smooth`.

        Returns
        -------
        xarray.Dataset
            As `Fit.smooth` gives. Days before the first observation of SST are 18 ± 10 °C.
        """
        series = SeriesPlan.in_memory(settings_of(self), instruments, causal=True)
        return filtered_maps(series, as_seen_by)


@dataclass(frozen=True, eq=False)
class DFGP(Method):
    """The settings of a Dynamic Fused Gaussian Process (Ma and Kang).

    On day t the field is Y = X β(t) + S η(t) + ξ(t): a trend, bisquare basis functions whose
    weights carry over from day to day, and a fine scale on the cells. Each observation is the
    average of Y over its footprint, plus its instrument's bias and noise.

    Parameters
    ----------
    resolutions : int or list of float
        How many basis resolutions to use, or their spacings in km. The multiscale model has scales
        of its own besides, so there this changes little; see `dynamic_scales`.
    grid : Grid, optional
        The cells. The default is the pixels of the finest gridded instrument.
    region : tuple of float, optional
        Instead of a grid: (west, east, south, north), which may cross the date line.
    resolution : float, optional
        Instead of a grid: the size of the cells, in degrees.
    reference : str, optional
        The instrument whose scale the maps are on, so that its bias is zero. The default is the
        in-situ data if there are any, and else the first instrument.
    workers : int, optional
        How many days run side by side. The default suits the cores and the memory.
    scheduler : str or dask.distributed.Client, optional
        A Dask scheduler, to which the days are sent instead.
    progress : bool or callable
        Show progress bars, or call this function with (label, steps done, total).
    model : str
        "default", which is "multiscale", with memory at every scale and fitted to predict across
        gaps; "car", the paper's structure by maximum likelihood; "paper", as published, by
        stochastic EM; "fixed-rank" and "fixed-rank-em", those two with an independent fine scale.
    density : float
        Multiplies the number of basis functions at every resolution.
    covariates : raster, list or mapping, optional
        Replace latitude and its square in the trend; the constant stays. A raster is a
        `DataArray`, a `Dataset`, "FILE.nc[:VARIABLE]" or a function of (lon, lat), and may be
        static, daily, a climatology or an earlier analysis (docs/products.md).
    fixed, start : mapping
        Parameter values to hold fixed or to start from, by name: `noise_sd` and `bias` (each by
        instrument) in any model, and the others that docs/estimation.md lists. `noise_sd` is an
        instrument's whole error, and in the multiscale model `shared_error_sd` fixes the part of it
        that neighbouring pixels share.
    screen : bool
        In the multiscale model, leave out pixels that stand out as spoiled by cloud, and the days
        on which a station fails its checks.
    dynamic_scales : int, optional
        In the multiscale model, only this many of its six scales, the coarsest, carry over from day
        to day. The default is all of them. It is what `resolutions` is to the paper's model.
    shared_noise : bool
        Give each instrument one noise level for all the days, as the multiscale model always does.
    draws : int
        Draws in each E-step. More than one makes stochastic EM into Monte Carlo EM.
    block_days : int or list of int, optional
        H and U are constant over blocks of this many days, or of these lengths in turn.
    max_iterations : int, optional
        The most iterations of the estimation.
    tolerance : float, optional
        The stopping rule's threshold, as docs/estimation.md states it for each estimator.
    seed : int
        Seeds any random draws that the estimation makes.

    Examples
    --------
    >>> import dfgp
    >>> model = dfgp.DFGP(region=(180, 190, -5, 5), progress=False)
    >>> maps = model.fit(dfgp.simulate().instruments).smooth()
    >>> maps["sst"].shape
    (8, 18, 18)
    """

    resolutions: int | Sequence[float] = DEFAULT_RESOLUTIONS
    _: KW_ONLY
    model: str = "default"
    density: float = 1.0
    covariates: Covariates | None = None
    fixed: Mapping[str, Any] = field(default_factory=dict)
    start: Mapping[str, Any] = field(default_factory=dict)
    screen: bool = True
    dynamic_scales: int | None = None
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
        engine = engine_named(self.model)
        if not engine.keeps_parameters:
            kind = _CLASSES[engine.name].__name__
            raise InputError(f"The {engine.name} model keeps no fit; use the class {kind}.")
        if self.dynamic_scales is not None:
            check_count("dynamic_scales", self.dynamic_scales)
            if "dynamic_scales" not in engine.settings:
                raise InputError(
                    f"The {engine.name} model carries over its basis, and has no dynamic_scales; "
                    "set its resolutions instead."
                )
        if "draws" not in engine.settings and (self.draws > 1 or self.block_days is not None):
            able = " or the ".join(m for m in MODELS if "draws" in engine_named(m).settings)
            raise InputError(
                "draws and block_days are settings of stochastic EM; "
                f"use them with the {able} model."
            )

    def fit(self, instruments: object, parameters: Parameters | PathName | None = None) -> Fit:
        """Estimate the parameters, or apply the given ones and estimate nothing.

        Parameters
        ----------
        instruments : list
            Instruments, or anything that `open_instruments` reads.
        parameters : Parameters or path, optional
            Those of an earlier fit, to cells of the same size.

        Returns
        -------
        Fit
            It holds all the days in memory; `fuse` does not.
        """
        return Fit(Fitted.of(SeriesPlan.in_memory(settings_of(self, parameters), instruments)))

    def fuse(
        self,
        instruments: object,
        output: PathName,
        *,
        filter: bool = False,
        parameters: Parameters | PathName | None = None,
        as_seen_by: str | None = None,
        **reading: Any,
    ) -> None:
        """Write the maps of a series of any length, as `dfgp fuse` does.

        Files are read at most 60 days at a time, and a longer series is cut into windows with
        parameters of their own. A run that was cut short goes on when it is repeated.

        Parameters
        ----------
        instruments : list
            As for `fit`.
        output : str or path
            Its suffix gives the format, as for `save`.
        filter : bool
            Map each day from its past alone.
        parameters : Parameters or path, optional
            As for `fit`.
        as_seen_by : str, optional
            As for `Fit.smooth`.
        **reading
            The keywords of `open_instruments`.
        """
        wanted = Outputs(output, filter=filter, params=parameters, as_seen_by=as_seen_by)
        options = ReadingOptions.of(self.region, **reading)
        fuse(settings_of(self, parameters), instruments, options, wanted)

    def resume(self, path: PathName, instruments: object) -> Fit:
        """Add later days' data to a saved state, and estimate nothing.

        The cells and the screening are the state's. Covariates of your own must be given again, for
        the new days.

        Parameters
        ----------
        path : str or path
            What `Fit.save_state` wrote.
        instruments : list
            Any of the state's instruments, on days after its last.

        Returns
        -------
        Fit
            It covers the new days, as a fit of the whole series with those parameters would.
        """
        settings = settings_of(self)
        state, later = read_resumption(settings, path, instruments, ReadingOptions())
        return Fit(Fitted.of(SeriesPlan.resumed(settings, state, later)))

    def basis(self, grid: Grid) -> Basis:
        """Lay the basis functions of these settings on a grid.

        Parameters
        ----------
        grid : Grid
            The cells.

        Returns
        -------
        Basis
            With each function's `lon`, `lat`, `level` and `radius_km`.
        """
        return lay_basis(grid, self.resolutions, self.density)


@dataclass(frozen=True, eq=False, kw_only=True)
class LocalKriging(Method):
    """Kriging from each target's nearest observations, with a covariance fitted to them.

    The covariance is exponential in space and time. Observations count as points, after one offset
    for each day and one bias for each instrument have been taken off.

    Parameters
    ----------
    grid, region, resolution, reference, workers, scheduler, progress : optional
        As for `DFGP`.
    neighbours : int
        How many observations make a neighbourhood.
    sharing : float
        Targets within this share of a neighbourhood's radius from its centre all use it. With 0,
        each target has its own.
    """

    neighbours: int = 500
    sharing: float = 0.5

    def __post_init__(self) -> None:
        super().__post_init__()
        check_count("neighbours", self.neighbours, least=2)
        if not 0 <= self.sharing <= 1:
            raise InputError(f"sharing is {self.sharing}; give a number from 0 to 1.")

    def smooth(self, instruments: object, *, as_seen_by: str | None = None) -> xr.Dataset:
        """Map each day from the nearest observations of any day.

        Parameters
        ----------
        instruments : list
            As for `DFGP.fit`.
        as_seen_by : str, optional
            As for `Fit.smooth`.

        Returns
        -------
        xarray.Dataset
            As `Fit.smooth` gives.
        """
        series = SeriesPlan.in_memory(settings_of(self), instruments)
        return Fitted.of(series).maps(smooth=True, as_seen_by=as_seen_by)


#: Models with a public class of their own. `DFGP` serves the rest.
_CLASSES: dict[str, type[Method]] = {"local-kriging": LocalKriging}


def settings_of(method: Method, parameters: Parameters | PathName | None = None) -> Settings:
    """What the pipeline needs of a method, and of any parameters that it is to apply."""
    given = {each.name: getattr(method, each.name) for each in fields(method)}
    name = given.get("model") or next(n for n, kind in _CLASSES.items() if isinstance(method, kind))
    if parameters is not None:
        if not engine_named(name).keeps_parameters:
            raise InputError(f"{name} keeps no parameters; leave out --params.")
        if not isinstance(parameters, Parameters):
            parameters = load_parameters(parameters)
        if name not in ("default", parameters.model):
            raise InputError(
                f"The parameters are for the {parameters.model} model, not {name}; "
                "leave out the model's name."
            )
        if given["fixed"] or given["start"]:
            raise InputError("Given parameters are used as they are; leave out fixed and start.")
        if given["dynamic_scales"] is not None:
            raise InputError("Given parameters are used as they are; leave out dynamic_scales.")
        name = parameters.model
    return Settings(
        engine_named(name),
        Options(**{key: value for key, value in given.items() if key in _OPTIONS}),
        {key: value for key, value in given.items() if key not in _NOT_RECORDED},
        parameters,
        given.get("covariates"),
        **{each.name: given[each.name] for each in fields(Method)},
    )


def method_named(name: str, settings: Mapping[str, Any], mixed: bool = False) -> Method:
    """A method such as "car" or "fixed-rank:4", where the number counts basis resolutions.

    Where several methods are `mixed`, each takes those of the settings that apply to it.
    """
    model, colon, resolutions = name.partition(":")
    kind = _CLASSES.get(model, DFGP)
    chosen = dict(settings)
    accepted = {each.name for each in fields(kind)}
    if mixed:
        kinds: list[type[Method]] = [DFGP, *_CLASSES.values()]
        known = {each.name for other in kinds for each in fields(other)}
        foreign = (known - accepted) | (_OPTIONS - set(engine_named(model).settings))
        chosen = {key: value for key, value in chosen.items() if key not in foreign}
    if colon:
        if not resolutions.isdigit():
            raise InputError(f"Cannot read the method {name!r}; write it as {model}:4.")
        chosen["resolutions"] = int(resolutions)
    if extra := sorted(set(chosen) - accepted - {"seed"}):  # a seed also serves the hold-outs
        raise InputError(f"{model} has no setting {extra[0]}; leave it out.")
    chosen["model"] = model
    return kind(**{key: value for key, value in chosen.items() if key in accepted})
