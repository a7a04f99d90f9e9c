"""The whole estimation: the satellites by themselves, then their errors against the stations."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.optimize import minimize

from dfgp._types import Array
from dfgp.data.platforms import ERROR_SD, KINDS, error_variance
from dfgp.data.problem import Problem
from dfgp.engines.base import Estimate, Options
from dfgp.engines.multiscale import shared_errors, tuning
from dfgp.engines.multiscale.anchored import AnchoredPosterior, checked, of_instruments
from dfgp.engines.multiscale.estimation import fit_across_gaps
from dfgp.engines.multiscale.map_errors import MapErrors
from dfgp.engines.multiscale.parameters import (
    Anchoring,
    MultiscaleParameters,
    PassErrors,
    with_values,
)
from dfgp.engines.multiscale.starting import footprint_areas, sharpness_of
from dfgp.engines.multiscale.stations import StationDays, station_days
from dfgp.engines.parameters import by_instrument, checked_numbers
from dfgp.errors import InputError
from dfgp.parallel.executor import Executor

_BY_INSTRUMENT = ("noise_sd", "shared_error_sd")


def estimate(problem: Problem, options: Options, executor: Executor) -> Estimate:
    """With no satellite data, the stations are fitted as pixels are."""
    names = problem.instruments
    has_data = problem.counts.sum(axis=0) > 0
    is_in_situ = np.array([each.is_in_situ for each in problem.traits])
    is_in_situ &= (has_data & ~is_in_situ).any()
    known = {names[0]: 0.0} | _given_biases(names, options.fixed)
    is_known = np.isin(names, list(known))

    # The order depends on what the satellites are, and not on how they were named. If the user
    # has tied some together, one of those comes first.
    sharpness = sharpness_of(footprint_areas(problem))
    is_tied = is_known & ((is_known & ~is_in_situ).sum() > 1)
    order = sorted(
        np.flatnonzero(~is_in_situ).tolist(),
        key=lambda n: (not is_tied[n], not has_data[n], -sharpness[n], names[n]),
    )
    satellites = of_instruments(problem, order)
    fixed = {**options.fixed, "bias": known}
    usual = _usual_noise(satellites) if not is_in_situ.any() else {}
    if usual and isinstance(fixed.get("noise_sd", {}), Mapping):
        fixed["noise_sd"] = usual | dict(fixed.get("noise_sd", {}))
    of_satellites = replace(
        options,
        fixed=_among(fixed, satellites.instruments),
        start=_among(
            {**options.start, "bias": {names[0]: 0.0} | _given_biases(names, options.start)},
            satellites.instruments,
        ),
    )
    found = fit_across_gaps(satellites, of_satellites, executor)
    parameters = _for_all(found.parameters, problem, order, is_in_situ)
    unbiased = replace(parameters, bias=0 * parameters.bias)
    with_values(unbiased, options.start, False)  # these refuse bad values for the stations too
    with_values(unbiased, options.fixed, True)
    is_shared = shared_errors.given_errors(parameters, options.fixed)[1] > 0
    if isinstance(options.fixed.get("shared_error_sd"), Mapping) and (is_shared & is_in_situ).any():
        raise InputError(
            f"{names[(is_shared & is_in_situ).argmax()]} is in situ, and has no passes to share an "
            "error; give its noise_sd instead."
        )
    parameters = _tied_to(parameters, known)
    if is_in_situ.any():
        parameters = _against_stations(parameters, problem, options, is_known, executor)
    for step in found.trace:
        noise = np.sqrt(parameters.noise_variance[0])
        noise[order] = step["noise_sd"][1]
        step["noise_sd"] = ("instrument",), noise
    return found._replace(parameters=parameters)


def _usual_noise(problem: Problem) -> dict[str, float]:
    """Of stations that are kriged as pixels, and are too few to show their noise: their kind's."""
    usual = {}
    for number in np.flatnonzero([each.is_in_situ for each in problem.traits]):
        numbers = (np.unique(day.platform[day.instrument == number]) for day in problem.days)
        by_day = zip(problem.days, numbers, strict=True)
        kinds = {day.platforms[each] for day, today in by_day for each in today if each >= 0}
        errors = [ERROR_SD[KINDS[kind]] for _, kind in kinds]
        if 0 < len(kinds) <= tuning.FEW_STATIONS:
            usual[problem.instruments[number]] = float(np.sqrt(np.mean(np.square(errors))))
    return usual


def _given_biases(names: tuple[str, ...], values: Mapping[str, Any]) -> dict[str, float]:
    given = by_instrument(names, "bias", values.get("bias", {}))
    return {names[number]: float(checked_numbers("bias", given[number], ())) for number in given}


def _among(values: Mapping[str, Any], names: tuple[str, ...]) -> dict[str, Any]:
    """The user's values for these instruments, with biases against the first of them."""
    kept = dict(values)
    for key in (*_BY_INSTRUMENT, "bias"):
        if isinstance(kept.get(key), Mapping):
            kept[key] = {name: value for name, value in kept[key].items() if name in names}
    biases = kept.pop("bias", {})
    if len(biases) > 1 and names[0] in biases:
        kept["bias"] = {name: bias - biases[names[0]] for name, bias in biases.items()}
    return kept


def _for_all(
    fitted: MultiscaleParameters, problem: Problem, order: list[int], is_in_situ: Array
) -> MultiscaleParameters:
    """The satellites' parameters in their places among all the instruments."""
    count = len(problem.instruments)
    place = np.zeros(count, int)
    place[order] = np.arange(len(order))
    parameters = fitted.of_instruments(list(place))
    none = vars(PassErrors.none(count))
    errors = {name: value.copy() for name, value in vars(parameters.pass_errors).items()}
    for name, values in errors.items():
        values[is_in_situ] = none[name][is_in_situ]
    lasting = shared_errors.lasting_errors(fitted, of_instruments(problem, order))
    return replace(
        parameters,
        instruments=problem.instruments,
        bias=parameters.bias * ~is_in_situ,
        bias_variance=parameters.bias_variance * ~is_in_situ,
        pass_errors=PassErrors(**errors),
        anchoring=Anchoring(lasting, is_in_situ, *np.ones((2, count))),
    )


def _tied_to(parameters: MultiscaleParameters, known: Mapping[str, float]) -> MultiscaleParameters:
    """On the scale of the known biases, as far as the satellites alone can tell."""
    assert parameters.anchoring
    is_satellite = ~parameters.anchoring.is_in_situ
    given = np.array([known.get(name, np.nan) for name in parameters.instruments], float)
    is_known = ~np.isnan(given)
    variance = parameters.bias_variance.copy()
    if (is_known & is_satellite).any():
        tie = (is_known & is_satellite).argmax()
        parameters = _with_satellites_higher(parameters, given[tie] - parameters.bias[tie])
        variance += is_satellite * variance[tie]
    bias = np.where(is_known, given, parameters.bias)
    return replace(parameters, bias=bias, bias_variance=variance * ~is_known)


def _with_satellites_higher(parameters: MultiscaleParameters, bias: float) -> MultiscaleParameters:
    """With this much more bias in every satellite, and the sea that much colder."""
    assert parameters.anchoring
    biases = parameters.bias + bias * ~parameters.anchoring.is_in_situ
    return replace(parameters, trend=parameters.trend.raised(-bias), bias=biases)


def _against_stations(
    parameters: MultiscaleParameters,
    problem: Problem,
    options: Options,
    is_known: Array,
    executor: Executor,
) -> MultiscaleParameters:
    """Fit the sizes of the map's errors and of the stations', and the biases between them."""
    anchoring = parameters.anchoring
    assert anchoring
    is_in_situ = anchoring.is_in_situ
    sea = AnchoredPosterior(problem, parameters, executor).sea
    stations = station_days(problem.days, range(len(problem.days)), is_in_situ, sea, True)

    # The unknown biases: one that the satellites have in common, then each in-situ instrument's.
    is_anchored = (is_known & is_in_situ).any()
    prior = np.where(
        is_in_situ & ~is_known, tuning.IN_SITU_BIAS_SD if is_anchored else tuning.BIAS_SD, 0
    )
    prior = np.append(tuning.BIAS_SD * (not (is_known & ~is_in_situ).any()), prior) ** 2
    biases, variances = np.zeros(len(prior)), prior
    noise = np.full(len(is_in_situ), tuning.READING_SD**2)
    if stations is not None:
        least_sd = tuning.LEAST_LASTING_SD[int(anchoring.lasting[0].any())]
        least = shared_errors.lasting_shapes(parameters) * least_sd**2
        anchoring = replace(anchoring, lasting=np.maximum(anchoring.lasting, least))
        anchoring, is_held = _with_given_noise(anchoring, stations, problem, options.fixed)
        errors = MapErrors(problem.grid, parameters, anchoring)
        stations = _sample(_sound(errors, stations, options.screen), options.seed)
        if len(stations.day):
            anchoring, biases, variances = _most_probable(errors, stations, prior, is_held)
            own = sum(MapErrors(problem.grid, parameters, anchoring).own_variances(stations))
            counts = np.bincount(stations.instrument, minlength=len(noise))
            sums = np.bincount(stations.instrument, own, len(noise))
            noise = np.where(counts, sums / counts.clip(1), noise)
    for name, sd in options.fixed.get("noise_sd", {}).items():
        noise[problem.instruments.index(name)] = np.ravel(sd)[0] ** 2

    parameters = _with_satellites_higher(parameters, biases[0])
    return replace(
        parameters,
        anchoring=anchoring,
        bias=parameters.bias + biases[1:],
        bias_variance=parameters.bias_variance + np.where(is_in_situ, variances[1:], variances[0]),
        noise_variance=np.where(is_in_situ, noise, parameters.noise_variance),
    )


def _with_given_noise(
    anchoring: Anchoring, stations: StationDays, problem: Problem, fixed: Mapping[str, Any]
) -> tuple[Anchoring, Array]:
    """A `noise_sd` that the user holds takes the place of the error of the stations' kind."""
    factor = np.ones(len(problem.instruments))
    is_held = np.isin(problem.instruments, list(fixed.get("noise_sd", {})))
    usual = error_variance(problem.grid, stations.kind, stations.cell)
    for number in np.intersect1d(np.flatnonzero(is_held), stations.instrument):
        given = np.ravel(fixed["noise_sd"][problem.instruments[number]])[0]
        factor[number] = given**2 / usual[stations.instrument == number].mean()
    return replace(anchoring, offset_factor=factor, daily_factor=factor), is_held


def _sound(errors: MapErrors, stations: StationDays, screens: bool) -> StationDays:
    """The rows that pass the checks. The biases are not known yet, so medians stand for them."""
    departure = stations.residual - errors.parameters.bias[stations.instrument]
    for number in np.unique(stations.instrument):
        rows = stations.instrument == number
        departure[rows] -= np.median(departure[rows]).clip(-2 * tuning.BIAS_SD, 2 * tuning.BIAS_SD)
    is_sound = checked(errors, stations, departure, screens) == 0
    return errors.with_surprise(stations, departure).select(is_sound)


def _sample(stations: StationDays, seed: int) -> StationDays:
    """As many rows as one system can take. They come in runs, which show the errors' memory."""
    instruments = np.unique(stations.instrument)
    kept = np.zeros(len(stations.day), bool)
    is_few = len(kept) <= tuning.MOST_STATION_DAYS
    for number in instruments:
        rows = np.flatnonzero(stations.instrument == number)
        rows = rows[np.argsort(stations.platform[rows], kind="stable")]
        runs = np.arange(len(rows)) // tuning.STATION_DAYS
        shuffled = np.argsort(
            np.random.default_rng(seed).permutation(runs[-1] + 1)[runs], kind="stable"
        )
        kept[rows[shuffled[: tuning.MOST_STATION_DAYS // len(instruments)]]] = True
    return stations.select(kept | is_few)


def _most_probable(
    errors: MapErrors, stations: StationDays, bias_prior: Array, is_held: Array
) -> tuple[Anchoring, Array, Array]:
    """A factor on each term of the residuals' covariance, then the biases and their variances.

    The factors maximise the likelihood times a log-normal prior about one.
    """
    anchoring = errors.anchoring
    residual = stations.residual - errors.parameters.bias[stations.instrument]
    whose = np.eye(len(is_held))[stations.instrument]
    design = np.column_stack([-np.ones(len(residual)), whose])
    left, *of_map, offset, daily, own = errors.terms(stations)
    fixed = left + own + design * bias_prior @ design.T
    prior_sd, least, most = np.array(tuning.ERROR_FACTORS).repeat([3, 2 * len(is_held)], 0).T
    is_free = np.append([True] * len(of_map), np.tile(~is_held, 2))

    def inverse_at(factors: Array) -> tuple[Array, float]:
        on_offset, on_daily = factors[len(of_map) :].reshape(2, -1) @ whose.T
        total = fixed + on_offset[:, None] * offset + on_daily[:, None] * daily
        for factor, term in zip(factors, of_map, strict=False):
            total += factor * term
        root = cho_factor(total, lower=True, overwrite_a=True)
        return cho_solve(root, np.eye(len(total))), np.log(root[0].diagonal()).sum()

    def loss(logarithms: Array) -> tuple[float, Array]:
        inverse, half_log_determinant = inverse_at(np.exp(logarithms))
        dual = inverse @ residual
        slope = (inverse - np.outer(dual, dual)) / 2  # of the loss in the covariance
        by_instrument = [(slope * term).sum(axis=1) @ whose for term in (offset, daily)]
        gradient = np.hstack([[np.vdot(slope, term) for term in of_map], *by_instrument])
        value = (
            half_log_determinant + residual @ dual / 2 + np.sum((logarithms / prior_sd) ** 2) / 2
        )
        return value, gradient * np.exp(logarithms) + logarithms / prior_sd**2

    bounds = np.log([least, most]).T * is_free[:, None]
    found = minimize(loss, 0 * prior_sd, jac=True, method="L-BFGS-B", bounds=bounds, tol=1e-6)
    factors = np.exp(found.x)
    across = inverse_at(factors)[0] @ design * bias_prior
    variances = bias_prior - np.einsum("ij,ij->j", across, design * bias_prior)
    on_offset, on_daily = factors[len(of_map) :].reshape(2, -1)
    anchoring = replace(
        anchoring,
        lasting=anchoring.lasting * factors[: len(of_map), None],
        offset_factor=anchoring.offset_factor * on_offset,
        daily_factor=anchoring.daily_factor * on_daily,
    )
    return anchoring, residual @ across, variances.clip(0)
