"""Regional means against the dense oracle, and draws from the prior."""

import numpy as np
import oracle
import pytest
import xarray as xr
from cases import PLACES, random_case
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import dfgp


def assert_exact(case, region, weights):
    fit, dense = case.fit(), case.oracle()
    rows = np.kron(np.eye(dense.days), weights)
    size = rows.shape[1]

    def moments(last_day):
        mean, covariance = dense.posterior(last_day)
        return rows @ mean[:size], rows @ covariance[:size, :size] @ rows.T

    found, (mean, covariance) = fit.mean(region), moments(np.inf)
    assert_allclose(found["sst"], mean, atol=1e-8)
    assert_allclose(found["sst_se"], np.sqrt(covariance.diagonal()), atol=1e-8)
    assert_allclose(found["period_sst"], mean.mean(), atol=1e-8)
    assert_allclose(found["period_sst_se"], np.sqrt(covariance.mean()), atol=1e-8)
    filtered = fit.mean(region, filter=True)
    for day in range(dense.days):
        mean, covariance = moments(day)
        assert_allclose(filtered["sst"][day], mean[day], atol=1e-8)
        assert_allclose(filtered["sst_se"][day] ** 2, covariance[day, day], atol=1e-8)


@pytest.mark.slow
@settings(max_examples=25)
@given(
    seed=st.integers(0, 2**32),
    place=st.sampled_from(list(PLACES)),
    free_matrices=st.booleans(),
    shares=st.tuples(*[st.floats(0.05, 0.4)] * 4),
    turn=st.sampled_from([-360, 0]),
)
def test_a_box_matches_the_oracle(seed, place, free_matrices, shares, turn):
    case = random_case(seed, place, free_matrices=free_matrices)
    west, east, south, north = case.grid.region
    west, east = west + shares[0] * (east - west), east - shares[1] * 0.7 * (east - west)
    south, north = south + shares[2] * (north - south), north - shares[3] * (north - south)
    centre, size = ((west + east) / 2, (south + north) / 2), (east - west, north - south)
    weights = oracle.footprint(case.oracle().cells, *centre, *size)
    assert_exact(case, (west + turn, east + turn, south, north), weights)


def test_a_polygon_across_the_date_line_counts_the_parts_of_cells():
    case = random_case(1)
    cells = case.oracle().cells
    boxes = (184, 0.5, 18, 5), (179, 5, 8, 4)  # together they make an L
    shares = [oracle.footprint(cells, *box) for box in boxes]
    areas = []
    for (x, y, width, height), share in zip(boxes, shares, strict=True):
        w, e, s, n = cells.boxes[share.argmax()]
        band = oracle.sine(min(n, y + height / 2)) - oracle.sine(max(s, y - height / 2))
        areas.append(share / share.max() * band * (min(e, x + width / 2) - max(w, x - width / 2)))
    corners = [(175, -2), (-167, -2), (-167, 3), (-177, 3), (-177, 7), (175, 7)]
    assert_exact(case, corners, sum(areas) / sum(areas).sum())


def test_a_mask_may_have_any_layout(solver):
    case = random_case(2)
    grid = case.grid
    mask = np.random.default_rng(0).random(grid.shape) < 0.5
    weights = (mask * np.diff(np.sin(np.radians(grid.lat_edges)))[:, None])[grid.sea]
    labelled = xr.DataArray(mask, {"lat": grid.lat, "lon": (grid.lon + 180) % 360 - 180})
    for given_as in (mask, 3.0 * mask, labelled.sortby("lon")[::-1].T):
        assert_exact(case, given_as, weights / weights.sum())


def test_regions_off_the_maps_are_refused_or_reported(tmp_path):
    fit = random_case(3).fit()
    with pytest.raises(dfgp.InputError, match="no sea cells in 10°E-20°E"):
        fit.mean((10, 20, 0, 5))
    with pytest.raises(dfgp.InputError, match="maps' shape"):
        fit.mean(np.ones((3, 3), bool))
    with pytest.warns(dfgp.DFGPWarning, match="Only 50% of"):
        mean = fit.mean((162, 182, -3, 3))
    dfgp.save(mean, tmp_path / "mean.nc")
    stored = xr.load_dataset(tmp_path / "mean.nc").drop_vars("time_bnds")
    del stored["time"].attrs["bounds"]
    xr.testing.assert_identical(stored, mean)


@pytest.mark.slow
def test_prior_draws_have_the_prior_covariance():
    case = random_case(4, shape=(3, 4), empty=(False, False), free_matrices=True)
    fit, dense, count = case.fit(), case.oracle(), 600
    draws = np.array(
        [fit.draw_prior(s)["sst"].values[:, case.grid.sea].ravel() for s in range(count)]
    )
    expected = dense.covariance[: draws.shape[1], : draws.shape[1]]
    sd = np.sqrt(expected.diagonal())
    assert np.abs((np.cov(draws.T) - expected) / np.outer(sd, sd)).max() < 6 / np.sqrt(count)


def test_a_prior_draw_is_labelled_and_takes_other_values():
    fit = random_case(5).fit()
    usual, rough = fit.draw_prior(fine_variance=0.1), fit.draw_prior(fine_variance=0.4)
    assert usual.attrs["simulated"] == usual["sst_fine"].attrs["simulated"] == "true"
    assert_allclose(rough["sst_fine"], 2 * usual["sst_fine"])
    assert_allclose(rough["sst_basis"], usual["sst_basis"])
