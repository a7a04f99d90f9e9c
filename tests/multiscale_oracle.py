"""The multiscale model as one dense joint Gaussian, written from its definition.

It imports nothing from dfgp. Parameters come as the dataset that a saved file holds. Distances
are chords, land is no barrier, and the biases are known.
"""

import numpy as np
import oracle
from scipy.linalg import block_diag, expm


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

    def add_passes(self, labels, daylight):
        """Give each pass an error field and a bias by daylight, and say where they lie."""
        size, places = len(self.cells), {}
        for label in dict.fromkeys(labels):
            own = np.flatnonzero([each == label for each in labels])
            day, instrument = self.rows[own[0]][:2]
            places[label] = slice(len(self.mean), len(self.mean) + size)
            half = self.stored["day_night_difference"][instrument] * daylight[own[0]] / 2
            shared = np.tensordot(
                self.stored["shared_error_variance"][instrument], self.spatial[:6], 1
            )
            self.mean = np.append(self.mean, np.full(size, half))
            self.covariance = block_diag(self.covariance, shared)
            columns = np.zeros((len(self.design), size))
            columns[own] = self.design[own, day * size : (day + 1) * size]
            self.design = np.hstack([self.design, columns])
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
        where = np.r_[(self.field, *places.values())]
        by_lag = np.array([in_time(self.parameters, lag) for lag in lags]).T
        moving = np.zeros((len(where), len(where)))
        for spatial, table in zip(self.spatial[:-1], by_lag[:-1], strict=True):
            between = held @ np.interp(abs(times[:, None] - times), lags, table) @ held.T
            between[: self.days, : self.days] = 0
            moving += np.kron(between, spatial)
        self.covariance[np.ix_(where, where)] += moving

    def draw_values(self, rng):
        """Set the observations to a draw from the model."""
        total = self.design @ self.covariance @ self.design.T + np.diag(self.noise)
        departures = np.linalg.cholesky(total) @ rng.standard_normal(len(total))
        self.values = self.design @ self.mean + departures
