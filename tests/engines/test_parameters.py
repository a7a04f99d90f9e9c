"""Saving, loading and applying parameters."""

import numpy as np
import pytest
import xarray as xr
from cases import random_case, small_sea
from numpy.testing import assert_allclose

import dfgp

TRUTH, SHARP, COARSE = small_sea()


@pytest.fixture(scope="module", params=["default", "car"])
def fit(request):
    return dfgp.DFGP(2, model=request.param).fit([SHARP, COARSE])


@pytest.mark.parametrize("free_matrices", [False, True])
def test_parameters_come_back_whole(tmp_path, free_matrices):
    case = random_case(0, free_matrices=free_matrices)
    case.parameters.save(tmp_path / "p.nc")
    before = case.fit().smooth()
    case.parameters, original = dfgp.load_parameters(tmp_path / "p.nc"), case.parameters
    assert case.parameters.to_xarray().identical(original.to_xarray())
    assert case.fit().smooth().identical(before)


def test_saved_parameters_repeat_the_fit_and_estimate_nothing(fit, tmp_path):
    fit.parameters.save(tmp_path / "p.nc")
    again = dfgp.DFGP().fit([SHARP, COARSE], tmp_path / "p.nc")
    xr.testing.assert_allclose(again.smooth(), fit.smooth(), atol=1e-9, rtol=0)
    assert again.smooth().attrs["parameters"] == "given"
    noisier = dfgp.DFGP().fit([SHARP + np.arange(18) % 2, COARSE], tmp_path / "p.nc")
    assert noisier.parameters.to_xarray().identical(fit.parameters.to_xarray())


def test_a_shorter_series_filters_alike(fit):
    short = dfgp.DFGP().fit([SHARP[:2], COARSE[:2]], fit.parameters).filter()
    assert_allclose(short["sst"], fit.filter()["sst"][:2], atol=1e-9)


def test_parameters_carry_to_other_days_places_and_instruments(fit):
    truth, sharp, _ = (
        field.assign_coords(time=field["time"] + np.timedelta64(200, "D")) - 2
        for field in small_sea(1, days=6, shape=(15, 12), west=215)
    )
    maps = dfgp.DFGP().fit(sharp, fit.parameters).smooth()
    assert np.sqrt(((maps["sst"] - truth) ** 2).mean()) < 0.35


def test_another_reference_shifts_the_field_by_its_bias(fit):
    first, swapped = fit.smooth(), dfgp.DFGP().fit([COARSE, SHARP], fit.parameters).smooth()
    assert_allclose(swapped["sst"], first["sst"] + first["bias"][1], atol=1e-3)
    assert_allclose(swapped["noise_sd"], first["noise_sd"][::-1])


@pytest.mark.parametrize(
    ("settings", "inputs", "message"),
    [
        ({"resolution": 1}, SHARP, "--resolution 0.5"),
        ({}, SHARP.assign_attrs(sensor="viirs"), "not for viirs"),
        ({"covariates": {}}, SHARP, "covariates"),
        ({"fixed": {"fine_variance": 1}}, SHARP, "leave out fixed"),
    ],
)
def test_parameters_that_do_not_apply_are_refused(fit, settings, inputs, message):
    with pytest.raises(dfgp.InputError, match=message):
        dfgp.DFGP(**settings).fit(inputs, fit.parameters)


def with_a_negative_variance(stored):
    name = "fine_variance" if "fine_variance" in stored else "lasting_variance"
    return stored.assign({name: -stored[name]})


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda stored: stored.assign_attrs(dfgp_format=99), "upgrade dfgp"),
        (lambda stored: stored.drop_attrs(), "does not hold dfgp parameters"),
        (lambda stored: stored.drop_vars("bias"), "damaged"),
        (with_a_negative_variance, "damaged"),
    ],
)
def test_a_spoiled_file_is_refused(fit, tmp_path, spoil, message):
    spoil(fit.parameters.to_xarray()).to_netcdf(tmp_path / "p.nc")
    with pytest.raises(dfgp.InputError, match=message):
        dfgp.load_parameters(tmp_path / "p.nc")


def test_a_failed_write_leaves_the_old_file(tmp_path, monkeypatch):
    def fill_the_disk(self, path, **_):
        path.write_text("half")
        raise OSError("No space left on device")

    (tmp_path / "maps.nc").write_text("old")
    monkeypatch.setattr(xr.Dataset, "to_netcdf", fill_the_disk)
    with pytest.raises(dfgp.InputError, match="No space left"):
        dfgp.save(xr.Dataset(), tmp_path / "maps.nc")
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]
