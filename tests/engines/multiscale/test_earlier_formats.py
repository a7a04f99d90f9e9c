"""Parameters keep the rules of the format that they were fitted in, however they are stored."""

import pytest
import xarray as xr
from releases.rough_data import HERE as RELEASES
from releases.rough_data import maps_from

import dfgp


def furthest_from_release(number, stored, tmp_path):
    """How far these parameters' maps lie from those that a release made with that format's."""
    stored.to_netcdf(tmp_path / "parameters.nc")
    recorded = xr.load_dataset(RELEASES / "rough-data.nc").sel(format=number)
    return float(abs(maps_from(tmp_path / "parameters.nc") - recorded).to_array().max())


def saved_again(number):
    return dfgp.load_parameters(RELEASES / f"format-{number}/multiscale-parameters.nc").to_xarray()


@pytest.mark.parametrize("number", [1, 2])
def test_old_parameters_that_are_saved_again_keep_their_maps(number, tmp_path):
    stored = saved_again(number)
    assert stored.attrs["dfgp_format"] > 2
    assert stored["fitted_format"] == number
    assert furthest_from_release(number, stored, tmp_path) < 1e-4
    assert furthest_from_release(number, stored.assign(fitted_format=3), tmp_path) > 0.003


def test_a_fit_of_format_1_that_format_2_saved_keeps_its_maps(tmp_path):
    stored = saved_again(1).drop_vars("fitted_format").assign_attrs(dfgp_format=2)
    assert furthest_from_release(1, stored, tmp_path) < 1e-5
    assert dfgp.load_parameters(tmp_path / "parameters.nc").fitted_format == 1


def test_the_sizes_of_the_sets_do_not_tell_the_format(tmp_path):
    saved_again(1).assign(fitted_format=3).to_netcdf(tmp_path / "parameters.nc")
    parameters = dfgp.load_parameters(tmp_path / "parameters.nc")
    assert parameters.set_sizes.tolist() == [128, 0]
    assert parameters.fitted_format == 3
