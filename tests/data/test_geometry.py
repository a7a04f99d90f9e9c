"""Regions, grids, land, footprints and the basis."""

import numpy as np
import oracle
import pytest
from cases import FIRST_DAY, random_case
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import dfgp
from dfgp.data.footprints import footprint_matrix
from dfgp.data.grid import neighbour_pairs
from dfgp.data.instrument import Observations
from dfgp.data.region import Region, continuous_longitudes
from dfgp.engines.basis import basis_matrix, lay_basis
from dfgp.engines.kalman.fine_scale import FINE_SCALES

PACIFIC = (120, 290, -30, 30)


def boxes(lon, lat, size):
    lon, lat, size = np.broadcast_arrays(np.atleast_1d(lon), lat, float(size))
    ones = np.ones(len(lon))
    return Observations(np.full(len(lon), FIRST_DAY), lon * 1.0, lat * 1.0, ones, ones, size, size)


@pytest.mark.parametrize("bounds", [PACIFIC, (120, -70, -30, 30), (-240, -70, -30, 30)])
def test_a_region_holds_the_same_places_in_any_convention(bounds):
    lon = np.array([119, 120, 180, -180, -100, 260, -70, -69, 0])
    assert Region.parse(bounds).holds(lon, 0 * lon).tolist() == [0, 1, 1, 1, 1, 1, 1, 0, 0]


@pytest.mark.parametrize(
    "bounds", [(-30, 30, 120, 290), (0, 10, 5, 5), (5, 5, 0, 1), (0, 400, 0, 1), (1, 2, 3), "west"]
)
def test_an_impossible_region_is_told_the_order(bounds):
    with pytest.raises(dfgp.InputError, match="west, east, south, north"):
        Region.parse(bounds)


@given(st.integers(-180, 359), st.integers(2, 340), st.sampled_from([0, 180]))
def test_longitudes_come_out_continuous(west, count, seam):
    stored = (west + np.arange(count) + 0.5 + seam) % 360 - seam
    assert_allclose(np.diff(continuous_longitudes(stored)), 1)
    if (np.diff(stored) == 1).all():
        assert_allclose(continuous_longitudes(stored), stored)


@pytest.mark.parametrize(
    ("lon", "lat", "sea"),
    [(180, 0, True), (135, -25, False), (-69.4, -15.8, False), (204.5, 19.6, False), (0, 0, True)],
)
def test_the_packaged_mask_knows_the_world(lon, lat, sea):
    grid = dfgp.Grid.from_region((lon - 10.05, lon + 10, lat - 10.05, lat + 10), 0.1)
    assert grid.sea[100, 100] == sea


def test_a_lake_is_water_when_there_is_no_ocean():
    assert dfgp.Grid.from_region((-88, -87, 47.3, 47.8), 0.1).sea.mean() > 0.8


def test_neighbours_stop_at_land_and_wrap_round_the_globe():
    sea = [[1, 0, 1, 1], [0, 1, 0, 0]]
    regional = dfgp.Grid([0, 1, 2, 3], [0, 1], sea)
    globe = dfgp.Grid([45, 135, 225, 315], [-45, 45], sea)
    assert neighbour_pairs(regional).T.tolist() == [[1, 2]]
    assert neighbour_pairs(globe).T.tolist() == [[1, 2], [2, 0]]


def test_a_footprint_weights_its_cells_by_area():
    grid = dfgp.Grid([15, 45], [15, 45], np.ones((2, 2)))
    low, high = 0.5, np.sqrt(3) / 2 - 0.5
    shares = footprint_matrix(grid, boxes(30, 30, 60)).toarray()[0]
    assert_allclose(shares, np.array([low, low, high, high]) / np.sqrt(3))


def test_rounded_coordinates_do_not_spill_into_the_next_cell():
    exact = -179.958333333 + np.arange(4320) / 12
    grid = dfgp.Grid(exact.astype("float32"), [-1 / 24, 1 / 24], np.ones((2, 4320)))
    matrix = footprint_matrix(grid, boxes(exact.astype("float32"), 1 / 24, 1 / 12))
    assert grid.periodic
    assert matrix.indices.tolist() == list(range(4320, 8640))


@pytest.mark.parametrize(("resolutions", "count"), [(3, 99), (4, 181)])
def test_the_basis_has_about_the_papers_size_on_its_region(resolutions, count):
    basis = lay_basis(dfgp.Grid.from_region(PACIFIC, 0.5), resolutions)
    assert len(basis) == pytest.approx(count, rel=0.06)


def test_functions_over_land_are_dropped_and_every_cell_is_covered():
    grid = dfgp.Grid.from_region((-100, 60, -40, 60), 1)
    all_sea = dfgp.Grid(grid.lon, grid.lat, np.ones(grid.shape))
    basis = lay_basis(grid, [500])
    matrix = basis_matrix(basis, grid)
    assert len(basis) < 0.95 * len(lay_basis(all_sea, [500]))
    assert matrix.sum(axis=0).min() > 0
    assert matrix.sum(axis=1).min() > 0.5


def test_the_basis_is_a_cell_average():
    case = random_case(0, "atlantic", (12, 14))
    cells = oracle.Cells(case.grid.lon_edges, case.grid.lat_edges, case.grid.sea)
    careful = oracle.basis(cells, case.parameters.to_xarray(), order=10)
    assert_allclose(basis_matrix(case.parameters.basis, case.grid).toarray(), careful, atol=1e-3)


def test_an_absurd_basis_is_refused_before_it_is_laid():
    with pytest.raises(dfgp.InputError, match="basis functions"):
        lay_basis(dfgp.Grid.from_region(PACIFIC, 1), [0.01])


@pytest.mark.parametrize("kind", FINE_SCALES)
def test_a_fine_scales_root_and_slope_match_its_structure(kind):
    fine = FINE_SCALES[kind](random_case(1, land=0.4).grid)
    root, structure = fine.root(0.9), fine.structure(0.9)
    assert_allclose((root.T @ root).toarray(), structure.toarray(), atol=1e-12)
    difference = (fine.structure(0.9 + 1e-6) - structure) / 1e-6
    assert_allclose(fine.slope(0.9).toarray(), difference.toarray(), atol=1e-8)


def test_a_pond_is_no_more_uncertain_than_the_open_sea():
    sea = np.ones((30, 30))
    sea[:2] = 0
    sea[0, [3, 10, 11]] = 1
    structure = FINE_SCALES["car"](dfgp.Grid(np.arange(30), np.arange(30), sea)).structure(0.9999)
    variance = np.linalg.inv(structure.toarray()).diagonal()
    assert variance[:3].max() < min(1.5, variance[3:].min())
