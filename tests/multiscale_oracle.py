"""The multiscale model as one dense joint Gaussian, written from its definition.

It imports nothing from dfgp. Parameters come as the dataset that a saved file holds. Distances
are chords, land is no barrier, and the biases are known.
"""

import functools

import numpy as np
import oracle
from scipy import sparse
from scipy.linalg import block_diag, expm, solve_triangular

footprint = functools.cache(oracle.footprint)  # the same pixels come on every day


def stretching(cells, a, b):
    """exp([[a, b], [b, -a]]) on east and north, taken as they point at the grid's middle."""
    lon, lat = np.radians(np.reshape(cells.bounds, (2, 2)).mean(axis=1))
    east = [-np.sin(lon), np.cos(lon), 0]
    north = [-np.sin(lat) * np.cos(lon), -np.sin(lat) * np.sin(lon), np.cos(lat)]
    frame = np.array([east, north])
    return expm(frame.T @ np.array([[a, b], [b, -a]]) @ frame)


def components(cells, parameters, fronts=None):
    """The covariance between cells of each component: the Gaussians, the basis and the level.

    `fronts` is the usual temperature and the logarithm of its gradient, on the cells.
    """
    west, east, south, north = np.transpose(cells.boxes)
    places = oracle.position((west + east) / 2, (south + north) / 2)
    places = places @ stretching(cells, *parameters["anisotropy"].values)
    height = 6371 * np.radians(north[0] - south[0])
    squared = ((places[:, None] - places) ** 2).sum(axis=-1) / height**2
    S = oracle.basis(cells, parameters)
    # Bisquares of radius 1.5 spacings have squares that sum to π 1.5² / 5 at each resolution.
    weight_variance = 5 / (np.pi * 1.5**2 * parameters.sizes["resolution"])
    gaussians = [np.exp(-squared / (2 * length**2)) for length in parameters["length"].values]
    if fronts is not None:
        usual, steepness = fronts
        amplitude = np.exp(parameters["front_power"].item() * steepness)
        for k, each in enumerate(gaussians):
            each /= (
                1 + parameters["front_contrast"].values[k // 3] * (usual[:, None] - usual) ** 2 / 2
            )
            each *= np.outer(amplitude, amplitude) if k < 4 else 1
    return np.array([*gaussians, weight_variance * S @ S.T, np.ones_like(squared)])


def in_time(parameters, lag):
    """Each component's covariance between days this far apart."""
    p = {name: variable.values for name, variable in parameters.items()}
    kept = np.exp(-((lag / p["memory_days"]) ** p["memory_shape"]))
    return p["lasting_variance"] * kept + p["daily_variance"] * max(1 - lag, 0)


class MultiscaleOracle(oracle.Oracle):
    """`covariates` are on the cells, and `rows` are those of `Oracle` without their values."""

    def __init__(self, cells, parameters, covariates, rows, fronts=None):
        self.cells, self.days = cells, parameters.sizes["time"]
        p = {name: variable.values for name, variable in parameters.items()}
        trend = (
            (covariates - p["covariate_centre"]) / p["covariate_scale"] @ p["trend_coefficients"]
        )
        assert p["trend_eastward"] == 0  # only latitude's own covariates come with one
        self.mean = np.append(np.tile(trend, self.days), p["bias"])

        spatial, days = components(cells, parameters, fronts), range(self.days)
        by_lag = [np.tensordot(in_time(parameters, lag), spatial, 1) for lag in days]
        field = np.block([[by_lag[abs(s - t)] for t in days] for s in days])
        self.field = slice(len(field))
        self.covariance = np.pad(field + p["constant_variance"], (0, len(p["bias"])))

        self.design = np.array([self.sees(*row[:6]) for row in rows])
        self.day = np.array([row[0] for row in rows])
        self.noise = np.array([p["noise_variance"][row[0], row[1]] * row[6] for row in rows])
        self.spatial, self.stored, self.rows, self.parameters = spatial, p, rows, parameters

    def sees(self, day, instrument, *box):
        row, size = np.zeros(len(self.mean)), len(self.cells)
        row[day * size : (day + 1) * size] = footprint(self.cells, *box)
        row[self.days * size + instrument] = 1
        return row

    def add_passes(self, labels, daylight):
        """Give each pass an error field and a bias by daylight, and say where they lie."""
        size, places, errors, designs = len(self.cells), {}, [], []
        for label in dict.fromkeys(labels):
            own = np.flatnonzero([each == label for each in labels])
            day, instrument = self.rows[own[0]][:2]
            places[label] = slice(len(self.mean), len(self.mean) + size)
            half = self.stored["day_night_difference"][instrument] * daylight[own[0]] / 2
            shared = np.tensordot(
                self.stored["shared_error_variance"][instrument], self.spatial[:6], 1
            )
            self.mean = np.append(self.mean, np.full(size, half))
            errors.append(shared)
            columns = np.zeros((len(self.design), size))
            columns[own] = self.design[own, day * size : (day + 1) * size]
            designs.append(columns)
        self.covariance = block_diag(self.covariance, *errors)
        self.design = np.hstack([self.design, *designs])
        return places

    def add_hours(self, places, hours):
        """Let each pass, whose label starts with its day, see the sea at its own hour."""
        p, lags = self.stored, np.arange(0, self.days + 2, 0.25)
        days = np.array([*range(self.days), *(label[0] for label in places)])
        later = [0] * self.days + [(hours[label] - p["map_hour"]) / 24 for label in places]
        times = days + p["pace_within_day"] * np.array(later)
        # A pass's place holds its moment less its day's map, since the design already sees the map.
        held = np.eye(len(days))
        held[np.arange(self.days, len(days)), days[self.days :]] = -1
        by_lag = np.array([in_time(self.parameters, lag) for lag in lags]).T
        apart = abs(times[:, None] - times)
        between = np.array([held @ np.interp(apart, lags, table) @ held.T for table in by_lag[:-1]])
        between[:, : self.days, : self.days] = 0
        size = len(self.cells)
        where = [
            *(slice(day * size, (day + 1) * size) for day in range(self.days)),
            *places.values(),
        ]
        for i, j in np.ndindex(between.shape[1:]):
            self.covariance[where[i], where[j]] += np.tensordot(
                between[:, i, j], self.spatial[:-1], 1
            )

    def _observed(self, last_day):
        """Which observations those are, their covariance with everything, and their own root."""
        used = self.day <= last_day
        design = sparse.csr_array(self.design[used])
        cross = design @ self.covariance
        return used, cross, np.linalg.cholesky(design @ cross.T + np.diag(self.noise[used]))

    def posterior(self, last_day=np.inf, wanted=None):
        """The mean and covariance of the `wanted` places, which by default are the field's."""
        wanted = np.r_[self.field if wanted is None else wanted]
        used, cross, root = self._observed(last_day)
        explained = solve_triangular(root, cross[:, wanted], lower=True)
        surprise = solve_triangular(root, (self.values - self.design @ self.mean)[used], lower=True)
        covariance = self.covariance[np.ix_(wanted, wanted)] - explained.T @ explained
        return self.mean[wanted] + surprise @ explained, covariance

    def draw_values(self, rng):
        """Set the observations to a draw from the model."""
        departures = self._observed(np.inf)[2] @ rng.standard_normal(len(self.noise))
        self.values = self.design @ self.mean + departures
