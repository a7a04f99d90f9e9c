"""Joining later days' data to a saved filter state."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from dfgp.api.inputs import Inputs, check_span, lay_out
from dfgp.api.memory import choose_grid_that_fits
from dfgp.data.grid import Grid, cell_centres
from dfgp.data.instrument import Instrument
from dfgp.data.region import Region
from dfgp.errors import InputError
from dfgp.io.covariates import Covariates
from dfgp.io.instruments import as_instruments, open_even_if_empty
from dfgp.io.units import check_agreement
from dfgp.model.state import State


def check_settings(
    state: State,
    grid: Grid | None,
    region: Sequence[float] | None,
    resolution: float | None,
    screen: bool,
) -> None:
    """The settings that made the state may be given again, but not contradicted."""
    own = state.past.grid
    if (
        (grid is not None and not _same_cells(grid, own))
        or (region is not None and not Region.parse(region).holds(*cell_centres(own)).all())
        or (resolution is not None and not np.isclose(resolution, own.cell_size[1], rtol=0.02))
    ):
        raise InputError(
            f"The state has its own cells, of {own.cell_size[1]:.4g}° in {own.region}; "
            "leave out the grid, --bbox and --resolution."
        )
    if state.screen and not screen:
        raise InputError("The state was made with screening; leave out --no-screening.")


def continued(state: State, sources: object, covariates: Covariates | None) -> Inputs:
    """The state's days, then every day up to the last of the new data."""
    past = state.past
    given = as_instruments(sources, past.grid.region, open_even_if_empty)
    first = past.dates[-1] + np.timedelta64(1, "D")
    for each in given:
        if each.name not in past.instruments:
            raise InputError(
                f"The state is for {', '.join(past.instruments)}, not for {each.name}; leave that "
                "input out, give it the name that it had, or fit afresh without --state."
            )
        if each.first_day < first:
            raise InputError(
                f"{each.name} starts on {each.first_day}, and the state already runs to "
                f"{past.dates[-1]}; give only later days, or an earlier state."
            )
    check_agreement([each for each in given if len(each)])
    by_name, last = {each.name: each for each in given}, max(each.last_day for each in given)
    nothing = given[0].observations[np.arange(0)]
    instruments = [
        replace(by_name[name], first_day=first)
        if name in by_name
        else Instrument(name, nothing, first, last)
        for name in past.instruments
    ]
    check_span(instruments)
    choose_grid_that_fits(instruments, past.grid, None, None, "multiscale")
    new = lay_out(instruments, past.grid, covariates)
    if new.covariate_names != past.covariate_names:
        raise InputError(
            f"The state was made with the covariates {', '.join(past.covariate_names)}, not "
            f"{', '.join(new.covariate_names)}; give the same --covariates, for the new days."
        )
    problem = replace(new, days=past.days + new.days)
    return Inputs(instruments, problem, len(past.days), state.parameters.simulated)


def _same_cells(one: Grid, other: Grid) -> bool:
    return one.shape == other.shape and np.allclose(one.region, other.region)
