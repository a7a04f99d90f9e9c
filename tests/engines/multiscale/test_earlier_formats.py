"""Parameters keep the rules of the format that they were fitted in, however they are stored."""

from pathlib import Path

import pytest
import xarray as xr

import dfgp

RELEASES = Path(__file__).parents[2] / "releases"


def furthest_from_release(number, stored, tmp_path):
    """How far these stored parameters' maps of that release's inputs lie from its own, in °C."""
    folder = RELEASES / f"format-{number}"
    stored.to_netcdf(tmp_path / "parameters.nc")
    fit = dfgp.DFGP().fit([folder / "sharp.nc", folder / "coarse.nc"], tmp_path / "parameters.nc")
    apart = fit.smooth() - xr.load_dataset(folder / "multiscale-smooth.nc")
    return float(abs(apart[["sst", "sst_se"]].to_array()).max())


def saved_again(number):
    return dfgp.load_parameters(RELEASES / f"format-{number}/multiscale-parameters.nc").to_xarray()


@pytest.mark.parametrize("number", [1, 2])
def test_old_parameters_that_are_saved_again_keep_their_maps(number, tmp_path):
    stored = saved_again(number)
    assert stored.attrs["dfgp_format"] > 2
    assert stored["fitted_format"] == number
    assert furthest_from_release(number, stored, tmp_path) < 1e-4
    assert furthest_from_release(number, stored.assign(fitted_format=3), tmp_path) > 1e-3


def test_a_fit_of_format_1_that_format_2_saved_keeps_its_maps(tmp_path):
    stored = saved_again(1).drop_vars("fitted_format").assign_attrs(dfgp_format=2)
    assert furthest_from_release(1, stored, tmp_path) < 1e-5
    assert dfgp.load_parameters(tmp_path / "parameters.nc").fitted_format == 1


def test_the_sizes_of_the_sets_do_not_tell_the_format(tmp_path):
    saved_again(1).assign(fitted_format=3).to_netcdf(tmp_path / "parameters.nc")
    parameters = dfgp.load_parameters(tmp_path / "parameters.nc")
    assert parameters.set_sizes.tolist() == [128, 0]
    assert parameters.fitted_format == 3
