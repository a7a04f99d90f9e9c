"""The multiscale model as an engine. The package's docstring describes the method."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from dfgp.data.error_model import ErrorModel
from dfgp.data.grid import Grid
from dfgp.data.problem import Problem
from dfgp.engines.base import DayCost, Engine, ErrorBudget, Estimate, Options, Posterior
from dfgp.engines.multiscale import anchoring, tuning
from dfgp.engines.multiscale.anchored import AnchoredPosterior
from dfgp.engines.multiscale.parameters import SOURCES, MultiscaleParameters
from dfgp.engines.multiscale.posterior import MultiscalePosterior
from dfgp.engines.multiscale.screening import screen
from dfgp.engines.multiscale.tuning import (
    CONTEXT_DAYS,
    DEFAULT_SHARED_SD,
    ERROR_MEMORY,
    LENGTHS,
    REFIT_GROWTH,
    TICKS,
)
from dfgp.errors import InputError
from dfgp.parallel.executor import Executor

if TYPE_CHECKING:
    import xarray as xr


class Multiscale(Engine):
    context_days = CONTEXT_DAYS
    keeps_state = shares_errors = maps_one_day = True
    scales = tuple(LENGTHS.tolist())
    settings = (*Engine.settings, "dynamic_scales")
    day_cost = DayCost(300, 0)

    def screen(self, problem: Problem, options: Options) -> Problem:
        return screen(problem) if options.screen else problem

    def estimate(
        self, problem: Problem, options: Options, executor: Executor, earlier: Any = None
    ) -> Estimate:
        if (options.dynamic_scales or 0) > len(LENGTHS):
            raise InputError(
                f"dynamic_scales is {options.dynamic_scales}; the model has {len(LENGTHS)} "
                f"scales, so give 1 to {len(LENGTHS)}."
            )
        return anchoring.estimate(problem, options, executor)

    def is_due(self, past: Problem, used: int) -> bool:
        counts = past.counts
        has_doubled = counts[-1] > counts[:-1].sum(axis=0)  # as when an instrument first appears
        return bool(counts.sum() >= REFIT_GROWTH * used or has_doubled.any())

    def doubts_pockets(self, parameters: MultiscaleParameters) -> bool:
        return not parameters.has_small_patches

    def describe_errors(self, parameters: MultiscaleParameters) -> ErrorBudget:
        errors = parameters.pass_errors
        sources = tuple(SOURCES[int(source)] for source in errors.source)
        lasting = parameters.anchoring.variance if parameters.anchoring else 0.0
        shared = np.sqrt(errors.variance)
        default = parameters.quantity.error(DEFAULT_SHARED_SD * parameters.quantity.scale)
        notes = {
            name: f"Its shared error is taken as less than the default's {default}, since the "
            "images change too little from day to day to hold so much. If you know it, give "
            "--shared-error."
            for name, sd, source in zip(parameters.instruments, shared, sources, strict=True)
            if source == "default" and sd < tuning.NOTED_CUT * DEFAULT_SHARED_SD
        }
        return ErrorBudget(shared, sources, errors.day_night, lasting**0.5, notes)

    def error_model(
        self, parameters: MultiscaleParameters, grid: Grid, is_true_field: bool
    ) -> ErrorModel:
        """The basis and the level count as two more scales."""
        components = parameters.components
        by_lag = replace(components, constant=np.array(0.0)).by_lag(TICKS + 1)
        sea = by_lag[:, 0].clip(1e-9)
        lengths = np.append(LENGTHS, tuning.BROAD_LENGTHS) * grid.cell_size[1]
        is_satellite = np.ones(len(parameters.bias), bool)
        lasting = np.zeros((3, len(lengths)))
        if anchored := parameters.anchoring:
            is_satellite = ~anchored.is_in_situ | anchored.is_in_situ.all()
            lasting[:, : len(LENGTHS)] = anchored.lasting
            lasting[-1, -1] = parameters.bias_variance[is_satellite].min()
        of_a_pass = np.append(parameters.pass_errors.shared[is_satellite].mean(axis=0), [0, 0])
        kept = (by_lag[:, -1] / sea).clip(*tuning.KEPT_RANGE)
        lasting_kept = np.exp(-1 / np.array(ERROR_MEMORY[1:]))
        return ErrorModel(lengths, sea, kept, of_a_pass, lasting * is_true_field, lasting_kept)

    def load(self, dataset: "xr.Dataset") -> MultiscaleParameters:
        return MultiscaleParameters.load(dataset)

    def posterior(self, problem: Problem, estimate: Estimate, executor: Executor) -> Posterior:
        kind = AnchoredPosterior if estimate.parameters.anchoring else MultiscalePosterior
        return kind(problem, estimate.parameters, executor)
