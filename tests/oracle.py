"""The model as one dense joint Gaussian, written from its definition in docs/method.md.

It imports nothing from dfgp. Parameters come as the dataset that a saved file holds.
"""

import itertools
import math

import numpy as np


class Cells:
    def __init__(self, lon_edges, lat_edges, sea):
        self.places = [(int(j), int(i)) for j, i in np.argwhere(sea)]
        self.boxes = [(*lon_edges[i : i + 2], *lat_edges[j : j + 2]) for j, i in self.places]
        self.columns = sea.shape[1]
        self.wraps = math.isclose(lon_edges[-1] - lon_edges[0], 360)
        self.bounds = (lon_edges[0], lon_edges[-1], lat_edges[0], lat_edges[-1])

    def __len__(self):
        return len(self.places)


def sine(degrees):
    return math.sin(math.radians(degrees))


def footprint(cells, lon, lat, width, height):
    """Each cell's share of an observation's sea area; None if it has none or is off the grid."""
    west, east, south, north = cells.bounds
    lon = west + (lon - west) % 360
    if lon > east or not south <= lat <= north:
        return None
    area = np.zeros(len(cells))
    for index, (w, e, s, n) in enumerate(cells.boxes):
        if width == 0:
            area[index] = w <= lon < e and s <= lat < n
            continue
        for turn in (-360, 0, 360) if cells.wraps else (0,):
            across = min(e + turn, lon + width / 2) - max(w + turn, lon - width / 2)
            top, bottom = min(n, lat + height / 2), max(s, lat - height / 2)
            if across > 1e-9 and top - bottom > 1e-9:
                area[index] += across * (sine(top) - sine(bottom))
    return area / area.sum() if area.any() else None


def position(lon, lat):
    lon, lat = np.radians(lon), np.radians(lat)
    return 6371 * np.array([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)]).T


def basis(cells, parameters, order=2):
    centres = position(parameters["basis_lon"].values, parameters["basis_lat"].values)
    radius = 1.5 * parameters["basis_spacing_km"].values[parameters["basis_level"].values]
    nodes, weights = np.polynomial.legendre.leggauss(order)
    rule = list(zip((nodes + 1) / 2, weights / 2, strict=True))
    matrix = np.zeros((len(cells), len(centres)))
    for index, (w, e, s, n) in enumerate(cells.boxes):
        for (x, x_weight), (y, y_weight) in itertools.product(rule, rule):
            lat = math.degrees(math.asin(sine(s) + y * (sine(n) - sine(s))))
            distance = np.linalg.norm(centres - position(w + x * (e - w), lat), axis=1) / radius
            matrix[index] += x_weight * y_weight * np.where(distance < 1, (1 - distance**2) ** 2, 0)
    return matrix


def car_precision(cells, dependence):
    index = {place: k for k, place in enumerate(cells.places)}
    adjacency = np.zeros((len(cells), len(cells)))
    for (j, i), k in index.items():
        for place in ((j + 1, i), (j, (i + 1) % cells.columns if cells.wraps else i + 1)):
            if place in index:
                adjacency[k, index[place]] = adjacency[index[place], k] = 1
    water = np.zeros(len(cells))
    for first in range(len(cells)):
        if not water[first]:
            body, edge = {first}, [first]
            while edge:
                found = set(np.flatnonzero(adjacency[edge.pop()])) - body
                body |= found
                edge += found
            water[list(body)] = len(body)
    pond = (water == 1) | (water < min(1000, water.max()))
    return np.diag(adjacency.sum(axis=1) + np.where(pond, 1 / water, 0)) - dependence * adjacency


def covariates(cells, parameters):
    _, _, south, north = cells.bounds
    across = np.array([(s + n - 2 * south) / (north - south) - 1 for _, _, s, n in cells.boxes])
    raw = np.column_stack([np.ones(len(cells)), across, across**2])
    return (raw - parameters["covariate_centre"].values) / parameters["covariate_scale"].values


def weight_covariances(parameters):
    """cov(η(s), η(t)) for every pair of days."""
    days = parameters["time"].values
    pairs = itertools.product(range(len(days)), repeat=2)
    if "propagator" not in parameters:
        level = parameters["basis_level"].values
        variance = parameters["basis_variance"].values[level]
        correlation = parameters["basis_correlation"].values[level]
        return {(s, t): np.diag(variance * correlation ** abs(s - t)) for s, t in pairs}
    covariances, previous = {}, parameters["initial_covariance"].values
    for t, day in enumerate(days):
        block = (parameters["block_start"].values[1:] <= day).sum()
        H, U = parameters["propagator"].values[block], parameters["innovation"].values[block]
        previous = covariances[t, t] = H @ previous @ H.T + U
        for s in range(t):
            covariances[t, s] = H @ covariances[t - 1, s]
            covariances[s, t] = covariances[t, s].T
    return covariances


class Oracle:
    """The unknowns are the field on every cell and day, followed by the biases.

    `rows` are observations: (day, instrument, lon, lat, width, height, weight, value).
    """

    def __init__(self, cells, parameters, rows):
        self.cells, self.parameters = cells, parameters
        self.days, size = parameters.sizes["time"], len(cells)
        p = {name: variable.values for name, variable in parameters.items()}
        X, S = covariates(cells, parameters), basis(cells, parameters)
        self.mean = np.append((p["trend_mean"] @ X.T).ravel(), p["bias"])
        self.covariance = np.diag(np.append(np.zeros(self.days * size), p["bias_variance"]))
        for (s, t), weights in weight_covariances(parameters).items():
            daily = p["trend_daily_variance"] * p["trend_daily_correlation"] ** abs(s - t)
            block = X @ np.diag(p["trend_lasting_variance"] + daily) @ X.T + S @ weights @ S.T
            if s == t:
                structure = np.eye(size)
                if parameters.attrs["fine_scale"] == "car":
                    structure = car_precision(cells, p["fine_dependence"][t])
                block += p["fine_variance"][t] * np.linalg.inv(structure)
            self.covariance[s * size : (s + 1) * size, t * size : (t + 1) * size] = block

        rows = [row for row in rows if footprint(cells, *row[2:6]) is not None]
        self.design = np.array([self.sees(*row[:6]) for row in rows])
        self.day = np.array([row[0] for row in rows])
        self.noise = np.array([p["noise_variance"][row[0], row[1]] * row[6] for row in rows])
        self.values = np.array([row[7] for row in rows])

    def sees(self, day, instrument, *box):
        row, size = np.zeros(len(self.mean)), len(self.cells)
        row[day * size : (day + 1) * size] = footprint(self.cells, *box)
        row[self.days * size + instrument] = 1
        return row

    def log_likelihood(self):
        total = self.design @ self.covariance @ self.design.T + np.diag(self.noise)
        residual = self.values - self.design @ self.mean
        logdet = np.linalg.slogdet(2 * np.pi * total)[1]
        return -(logdet + residual @ np.linalg.solve(total, residual)) / 2

    def posterior(self, last_day=np.inf):
        used = self.day <= last_day
        design = self.design[used]
        cross = self.covariance @ design.T
        gain = np.linalg.solve(design @ cross + np.diag(self.noise[used]), cross.T).T
        mean = self.mean + gain @ (self.values[used] - design @ self.mean)
        return mean, self.covariance - gain @ cross.T

    def maps(self, smooth):
        """Means and standard errors, each (day, cell)."""
        size, means, errors = len(self.cells), [], []
        for day in range(self.days):
            mean, covariance = self.posterior(np.inf if smooth else day)
            means.append(mean[day * size : (day + 1) * size])
            errors.append(np.sqrt(covariance.diagonal()[day * size : (day + 1) * size]))
        return np.array(means), np.array(errors)
