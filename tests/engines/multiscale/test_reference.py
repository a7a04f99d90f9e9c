"""The compiled kernels against the plain NumPy reference, given the same conditioning sets."""

import functools
from dataclasses import replace

import numpy as np
import pytest
from drawn_seas import in_double_precision, paced, seen_in, seen_in_passes, with_passes
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from dfgp.data.grid import cell_centres
from dfgp.engines.multiscale import blocks, reference, tuning
from dfgp.engines.multiscale.fronts import Fronts
from dfgp.engines.multiscale.kriging import solve, under_the_prior
from dfgp.engines.multiscale.parameters import VarianceScaling
from dfgp.engines.multiscale.patches import PatchModel
from dfgp.engines.multiscale.prediction import DayPredictor
from dfgp.engines.multiscale.starting import pack, unpack
from dfgp.engines.multiscale.tree import membership, middle_longitude, patch_cells, tree_on

SCALING = VarianceScaling(*map(np.array, ([0.4, 0.2, 0.05, 0.1], 0.9, 1.1, 0.15, 0.05)))
FRONTS = {"front_contrast": np.array([3, 0.3]), "front_power": np.array(0.6)}


@functools.cache
def sea_in(place):
    """Block averages, and parameters in which every term acts. "passes" has hours and daylight."""
    drawn = seen_in_passes() if place == "passes" else seen_in(place, np.random.default_rng(0))
    posterior, parameters = drawn.fit()._posterior, paced(drawn.parameters, 0.7)
    parameters = replace(
        parameters,
        scaling=SCALING,
        components=replace(parameters.components, anisotropy=np.array([-0.15, 0.2]), **FRONTS),
        pass_errors=replace(parameters.pass_errors, shared=np.full((2, 6), 0.01) * [[1], [2]]),
    )
    days = posterior.problem.days
    averages = blocks.BlockAverages.of(drawn.grid, days, parameters, posterior.executor)
    return posterior, averages, parameters


def predictor_in(place, day, causal=False, change=lambda parameters: parameters):
    posterior, averages, parameters = sea_in(place)
    trend = posterior._trend(day)
    return DayPredictor(averages, change(parameters), day, causal, trend, posterior.executor)


def degrees(grid, x, y):
    height = grid.cell_size[1]
    return middle_longitude(grid) + np.float64(x) * height, np.float64(y) * height


def averages_of(predictor, chosen):
    """These averages as the reference's points, with their values and precisions."""
    averages, (day, slot, node) = predictor.averages, chosen.T
    seen = averages.pyramids[day, slot, node].T
    fronts = predictor.fronts.on_nodes[day - predictor.fronts.first, slot, node].T
    points = reference.Points(
        *degrees(averages.grid, seen[blocks.X], seen[blocks.Y]),
        *np.float64([seen[blocks.SPREAD], *fronts]),
        day,
        averages.hours[day, slot],
        averages.instrument[slot],
        np.eye(averages.hours.size)[day * len(averages.instrument) + slot],
    )
    return points, *np.float64(seen[[blocks.VALUE, blocks.PRECISION]])


def targets_of(predictor, supports, seen_by):
    averages, count = predictor.averages, len(supports.cell)
    passes = np.zeros((count, *averages.hours.shape))
    passes[:, predictor.day] = seen_by.shares
    return reference.Points(
        *degrees(averages.grid, supports.x, supports.y),
        supports.spread,
        *predictor.fronts.on_cells[supports.cell].T,
        *(np.full(count, each) for each in (predictor.day, seen_by.hour, seen_by.instrument)),
        passes.reshape(count, -1),
    )


def both_ways(predictor, seed, image=False):
    """Three patches by the kernels, and by the reference. Half of the targets are footprints."""
    rng, grid, parameters = (
        np.random.default_rng(seed),
        predictor.averages.grid,
        predictor.parameters,
    )
    tree = tree_on(grid)
    nodes = rng.choice(np.flatnonzero(tree.level == tuning.PATCH_LEVEL), 3, replace=False)
    cells = patch_cells(tree, nodes.astype(np.int32), tuning.PATCH_TARGET_SIDE)[0]
    cells[0, rng.integers(1, 49) :] = -1  # so that z takes any lane, or a panel of its own
    is_wide = rng.random(cells.shape) < 0.5
    x, y = (
        axis[cells] + is_wide * rng.uniform(-0.5, 0.5, cells.shape) for axis in (tree.x, tree.y)
    )
    supports = blocks.Supports(cells, x, y, is_wide * rng.uniform(0, 2, cells.shape))
    seen_by = predictor.true_field
    if image:
        shares = (predictor.averages.instrument == 0) * rng.random(len(seen_by.shares))
        seen_by = predictor.image_of(0, shares / shares.sum())
    batch, model = predictor.batch_of(nodes, supports, seen_by), PatchModel.of(grid, parameters)
    shift = np.zeros(batch.chosen.shape[:2])
    solved = solve(model, batch, parameters, shift, predictor.averages.hours.size, True)
    scaled = parameters.scaling(solved.squares, solved.counts, solved.from_field)
    plain = under_the_prior(model, batch, solved)
    for at, (node, size, count) in enumerate(zip(nodes, batch.sizes, batch.targets, strict=True)):
        patch = reference.Patch(*degrees(grid, tree.x[node], tree.y[node]), grid.cell_size[1])
        averages = averages_of(predictor, batch.chosen[at, :size])
        targets = targets_of(predictor, supports.select((at, slice(count))), seen_by)
        arrays = solved.mean, solved.weights[:, :size], solved.from_field, solved.from_noise, scaled
        found = reference.Kriged(*(array[at, ..., :count] for array in arrays))
        yield found, (*averages, targets, patch, parameters), plain[at, :count]


@pytest.mark.parametrize("place", ["passes", "north", "globe"])
@settings(max_examples=4, phases=[Phase.generate])
@given(seed=st.integers(0, 2**16), day=st.sampled_from([1, 2, 4]), causal=st.booleans())
def test_the_kernels_krige_as_the_reference_does(place, seed, day, causal):
    def jittered(parameters):
        packed = pack(parameters)
        return unpack(parameters, packed + np.random.default_rng(seed).normal(0, 0.3, len(packed)))

    predictor = predictor_in(place, day, causal, jittered)
    with in_double_precision():
        for found, arguments, _ in both_ways(predictor, seed, image=seed % 2 and day != 2):
            for name, expected in reference.krige(*arguments)._asdict().items():
                np.testing.assert_allclose(getattr(found, name), expected, 0, 1e-7, err_msg=name)


@pytest.mark.parametrize("set_sizes", [tuning.SET_SIZES, (sum(tuning.SET_SIZES), 0)])
def test_single_precision_is_within_its_rounding(set_sizes):
    predictor = predictor_in(
        "passes", 3, change=lambda p: replace(p, set_sizes=np.array(set_sizes))
    )
    for found, arguments, _ in both_ways(predictor, 0, image=True):
        expected = reference.krige(*arguments)
        np.testing.assert_allclose(found.mean, expected.mean, 0, 1e-4)
        np.testing.assert_allclose(found.scaled, expected.scaled, 1e-3)


@pytest.mark.parametrize(
    ("term", "without"),
    [
        ("along_fronts", lambda a, b, *_: np.ones((len(a.lon), len(b.lon)))),
        ("amplitude", lambda points, *_: np.ones(len(points.lon))),
        ("shared_error", lambda *_: 0),
        ("misfit", lambda *_: 0),
        ("bisquares", lambda points, *_: np.zeros((len(points.lon), 1))),
        ("hour", np.nan),
        ("spread", 0),
        ("usual_spread", 0),
    ],
)
def test_a_missing_term_would_be_noticed(term, without, monkeypatch):
    found, (averages, *others), _ = next(both_ways(predictor_in("passes", 3), 0))
    if callable(without):
        monkeypatch.setattr(reference, term, without)
    else:
        averages = averages._replace(**{term: np.full(len(averages.lon), without)})
    assert abs(found.weights - reference.krige(averages, *others).weights).max() > 1e-4


def test_the_variance_for_draws_is_that_of_a_sea_with_no_fronts():
    with in_double_precision():
        for found, arguments, variance in both_ways(predictor_in("passes", 3), 1):
            averages, _, _, targets, patch, parameters = arguments
            flat = replace(parameters.components, **{name: 0 * FRONTS[name] for name in FRONTS})
            rest, weights = (patch, replace(parameters, components=flat)), found.weights
            among = reference.covariance(averages, averages, *rest)
            among += np.diag(reference.misfit(averages, *rest))
            across = reference.covariance(averages, targets, *rest)
            expected = reference.covariance(targets, targets, *rest).diagonal()
            expected = expected + (weights * (among @ weights - 2 * across)).sum(axis=0)
            np.testing.assert_allclose(variance, expected, 0, 1e-7)


def test_block_averages_have_the_moments_of_the_footprints_in_them():
    predictor, day = predictor_in("passes", 3), 1
    averages, grid = predictor.averages, predictor.averages.grid
    unused = np.zeros(grid.size)
    cells = reference.Points(
        *cell_centres(grid), unused, *predictor.fronts.on_cells.T, *[unused] * 4
    )
    observed = sea_in("passes")[0].problem.days[day]
    residuals = observed.values - observed.footprints @ predictor.trend
    holds = membership(grid).toarray()
    for slot, overpass in enumerate(averages.passes[day]):
        nodes = np.flatnonzero(averages.pyramids[day, slot, :, blocks.PRECISION])[::-7]
        found, values, precision = averages_of(
            predictor, np.c_[0 * nodes + day, 0 * nodes + slot, nodes]
        )
        assert len(nodes) > 5
        weights = holds[nodes][:, overpass.supports.cell] / observed.weights[overpass.rows]
        expected = [
            reference.average(cells, each, 0.25)[:6] for each in weights @ overpass.footprints
        ]
        np.testing.assert_allclose(found[:6], np.hstack(expected), 2e-6, 1e-4)
        np.testing.assert_allclose(precision, weights.sum(axis=1), 1e-6)
        np.testing.assert_allclose(values, weights @ residuals[overpass.rows] / precision, 0, 1e-6)


@pytest.mark.slow
def test_given_every_observation_the_reference_is_the_dense_gaussian():
    """The dense Gaussian shares no code with the package, and takes true exponentials and means."""
    drawn, day = with_passes(pace=0.9)[0], 1
    posterior, parameters, size = drawn.fit()._posterior, drawn.parameters, drawn.grid.size
    ((*_, predictor),) = posterior._predictors([day], False)
    averages = predictor.averages
    nothing = np.zeros((*averages.pyramids.shape[:3], 3))
    predictor.fronts = Fronts(nothing[0, 0], nothing, 0)
    chosen = np.argwhere(averages.pyramids[:, :, :size, blocks.PRECISION])
    points, values, precision = averages_of(predictor, chosen)
    values -= averages.design[chosen[:, 0], chosen[:, 1]] @ parameters.offsets
    cells = blocks.cell_supports(tree_on(drawn.grid), np.arange(size))
    targets = targets_of(predictor, cells, predictor.true_field)
    patch = reference.Patch(middle_longitude(drawn.grid), drawn.grid.lat.mean(), 0.25)
    kriged = reference.krige(points, values, precision, targets, patch, parameters)
    mean, covariance = drawn.dense.posterior(day, slice(day * size, (day + 1) * size))
    se = np.sqrt(covariance.diagonal())
    assert abs((kriged.mean + predictor.trend - mean) / se).max() < 0.15
    np.testing.assert_allclose(np.sqrt(kriged.from_field + kriged.from_noise), se, 0.02)
