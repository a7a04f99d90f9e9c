"""The default model's covariance, and the kriging of one patch, in plain NumPy. Start here.

It follows docs/method.md term by term, and is slow. No map is made with it: `patches` and `kriging`
do the same sums in vector code, and the tests hold them to this file to rounding. So try an idea
here first. Given all of a small sea's observations, `krige` is the exact posterior.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from dfgp._types import Array
from dfgp.data.sphere import EARTH_RADIUS_KM, to_cartesian
from dfgp.engines.multiscale import tuning
from dfgp.engines.multiscale.covariance import BASIS, LEVEL, weight_variance
from dfgp.engines.multiscale.parameters import MultiscaleParameters


class Points(NamedTuple):
    """Pixels, block averages or targets. Each is a round blur of the sea at one time."""

    lon: Array  #: of its centroid, in degrees
    lat: Array
    spread: Array  #: the variance of position along an axis, in cell heights²; 0 for a cell
    usual: Array  #: the mean over it of the usual temperature m; 0 where there are no fronts
    usual_spread: Array  #: the variance over it of m
    steepness: Array  #: the mean over it of ln |∇m|
    day: Array
    hour: Array  #: UTC, or NaN for the map's own
    instrument: Array
    passes: Array  #: (point, pass): its share of each pass's error; all 0 for the true field


class Patch(NamedTuple):
    """Where the sphere is taken as flat. All three are in degrees."""

    lon: float
    lat: float
    cell_height: float


def covariance(a: Points, b: Points, patch: Patch, parameters: MultiscaleParameters) -> Array:
    """Between every point of `a` and every point of `b`, without white noise."""
    total = np.zeros((len(a.lon), len(b.lon)))
    for k, length in enumerate(tuning.LENGTHS):
        size = in_time(a, b, k, parameters) + shared_error(a, b, k, parameters)
        shape = in_space(a, b, length, patch, parameters) * along_fronts(a, b, k, parameters)
        total += size * shape * np.outer(amplitude(a, k, parameters), amplitude(b, k, parameters))

    functions = bisquares(a, patch, parameters) @ bisquares(b, patch, parameters).T
    total += in_time(a, b, BASIS, parameters) * weight_variance(parameters.basis) * functions
    total += in_time(a, b, LEVEL, parameters)
    return total + parameters.components.constant


def in_time(a: Points, b: Points, k: int, parameters: MultiscaleParameters) -> Array:
    """Component k's covariance at one place: a part that lasts, and a part that is new each day."""
    components = parameters.components
    pace = 0 if k == LEVEL else components.pace
    time_a = a.day + pace * np.nan_to_num(a.hour - components.hour) / 24
    time_b = b.day + pace * np.nan_to_num(b.hour - components.hour) / 24
    lag = abs(time_a[:, None] - time_b)

    ticks = np.arange(0, lag.max() + 1, 1 / tuning.TICKS)
    lasting = components.lasting[k] * np.exp(-((ticks / components.memory[k]) ** components.shape))
    daily = components.daily[k] * np.maximum(1 - ticks, 0)
    return np.interp(lag, ticks, lasting + daily)


def shared_error(a: Points, b: Points, k: int, parameters: MultiscaleParameters) -> Array:
    """The variance at length k of the errors that two points have in common."""
    in_common = a.passes @ b.passes.T
    return in_common * parameters.pass_errors.shared[a.instrument, k, None]


def in_space(
    a: Points, b: Points, length: float, patch: Patch, parameters: MultiscaleParameters
) -> Array:
    """A Gaussian of this length, averaged over both blurs."""
    metric = parameters.components.metric
    apart = (on_plane(a, patch)[:, None] - on_plane(b, patch)) @ metric
    squared_distance = (apart**2).sum(axis=-1)
    stretch = np.trace(metric @ metric) / 2
    width = length**2 + stretch * (a.spread[:, None] + b.spread)
    exponent = squared_distance / (2 * width)
    return length**2 / width * (1 + exponent / 65) ** -65  # the kernels' cheap exp(-exponent)


def on_plane(points: Points, patch: Patch) -> Array:
    """Cell heights east and north of the patch, (point, 2)."""
    east = points.lon - patch.lon
    east -= 360 * np.round(east / 360)
    east *= max(np.cos(np.radians(patch.lat)), tuning.LEAST_COSINE)
    north = points.lat - patch.lat
    return np.column_stack([east, north]) / patch.cell_height


def along_fronts(a: Points, b: Points, k: int, parameters: MultiscaleParameters) -> Array:
    """Water at the same usual temperature varies together, and water across a front does not."""
    contrast = parameters.components.front_contrast[0 if k < tuning.FINER else 1]
    step = a.usual[:, None] - b.usual
    width = 1 + contrast * (a.usual_spread[:, None] + b.usual_spread)
    return np.sqrt(width) / (width + contrast * step**2 / 2)


def amplitude(points: Points, k: int, parameters: MultiscaleParameters) -> Array:
    """The finer Gaussians are livelier where the usual temperature is steep."""
    power = parameters.components.front_power if k < tuning.AMPLIFIED else 0
    return np.exp(power * points.steepness)


def bisquares(points: Points, patch: Patch, parameters: MultiscaleParameters) -> Array:
    """The basis functions that reach the patch, averaged over each blur, (point, function)."""
    basis = parameters.basis
    cell_km = EARTH_RADIUS_KM * np.radians(patch.cell_height)
    centres = to_cartesian(basis.lon, basis.lat)
    from_patch = np.linalg.norm(centres - to_cartesian(*np.c_[[patch.lon, patch.lat]]), axis=-1)
    reaches = from_patch < tuning.BASIS_REACH * basis.radius_km + tuning.BASIS_MARGIN * cell_km

    squared_chord = ((to_cartesian(points.lon, points.lat)[:, None] - centres) ** 2).sum(axis=-1)
    # Averaging widens a bisquare, and keeps its integral.
    widened = basis.radius_km**2 + 8 * points.spread[:, None] * cell_km**2
    height = basis.radius_km**2 / widened
    return reaches * height * np.maximum(1 - squared_chord / widened, 0) ** 2


def misfit(points: Points, patch: Patch, parameters: MultiscaleParameters) -> Array:
    """A ragged average is no round blur, so a little of what averaging removes counts as noise."""
    removed = np.zeros(len(points.lon))
    for k, length in enumerate(tuning.LENGTHS):
        size = in_time(points, points, k, parameters) + shared_error(points, points, k, parameters)
        kept = in_space(points, points, length, patch, parameters)
        kept *= along_fronts(points, points, k, parameters)
        removed += (size * (1 - kept)).diagonal() * amplitude(points, k, parameters) ** 2
    return tuning.MISFIT * removed


def average(points: Points, weights: Array, cell_height: float) -> Points:
    """One blur for the weighted mean of these points, which are of one pass."""
    share = weights / weights.sum()
    lon = share @ points.lon
    lat = share @ points.lat
    from_centroid = on_plane(points, Patch(lon, lat, cell_height))
    spread = share @ (points.spread + (from_centroid**2).mean(axis=1))
    usual = share @ points.usual
    usual_spread = share @ (points.usual_spread + (points.usual - usual) ** 2)
    steepness = share @ points.steepness
    blur = np.c_[[lon, lat, spread, usual, usual_spread, steepness]]
    return Points._make([*blur, *(of_the_pass[:1] for of_the_pass in points[len(blur) :])])


class Kriged(NamedTuple):
    """Each array is by target."""

    mean: Array
    weights: Array  #: (average, target)
    from_field: Array  #: the error variance that comes from the sea and the shared errors
    from_noise: Array  #: and that from white noise
    scaled: Array  #: `from_field` after the local variance scaling


def krige(
    averages: Points,
    values: Array,
    precision: Array,
    targets: Points,
    patch: Patch,
    parameters: MultiscaleParameters,
) -> Kriged:
    """Simple kriging of the targets, which are of one day.

    `values` are the averages less their expected values. An average's `precision` is the sum of
    1 / v over its observations.
    """
    noise = parameters.noise_variance[0, averages.instrument] / precision
    among = covariance(averages, averages, patch, parameters)
    among += np.diag(noise + misfit(averages, patch, parameters))
    across = covariance(averages, targets, patch, parameters)
    prior_variance = covariance(targets, targets, patch, parameters).diagonal()

    weights = np.linalg.solve(among, across)
    mean = values @ weights
    variance = prior_variance - (weights * across).sum(axis=0)
    from_noise = noise @ weights**2
    from_field = variance - from_noise

    # Each value's surprise, given those before it. Under the model their mean square is one.
    innovations = solve_triangular(np.linalg.cholesky(among), values, lower=True)
    ratio = mean_square(innovations, averages, targets, patch, parameters)
    ratio **= parameters.scaling.power
    depth = np.clip(from_field / parameters.scaling.typical, *tuning.DEPTH_RANGE)
    scaled = parameters.scaling.level * ratio * depth**parameters.scaling.depth * from_field
    return Kriged(mean, weights, from_field, from_noise, scaled)


def mean_square(
    innovations: Array,
    averages: Points,
    targets: Points,
    patch: Patch,
    parameters: MultiscaleParameters,
) -> Array:
    """Of the innovations near each target, shrunk towards one."""
    lag = averages.day - targets.day[0]
    apart = on_plane(targets, patch)[:, None] - on_plane(averages, patch)
    remoteness = (apart**2).sum(axis=-1) / (tuning.NEAR_SQUARED + 12 * averages.spread)
    nearness = 1 / (1 + remoteness)
    if parameters.has_later_set:  # then the filter and the smoother scale alike
        nearness *= (lag <= 0) / (1 + (remoteness / tuning.REMOTE) ** 2)
    kind = (averages.spread > tuning.SMALL_SPREAD) + 2 * (lag != 0)
    weight = parameters.scaling.weights[kind] * nearness
    squares = np.minimum(innovations**2, tuning.LARGEST_INNOVATION)
    return (1 + weight @ squares) / (1 + weight.sum(axis=1))
