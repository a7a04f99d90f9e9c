import re
import shlex
import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from cases import small_sea
from matplotlib.image import imread

import dfgp
from dfgp.engines.base import DEFAULT_RESOLUTIONS

pytestmark = pytest.mark.usefixtures("shared_fits", "rough_fits")

TRUTH, SHARP, COARSE = small_sea()


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    """Good files, and under `bad/` the faulty ones."""
    folder = tmp_path_factory.mktemp("inputs")
    SHARP.to_netcdf(folder / "sharp.nc")
    COARSE.to_netcdf(folder / "coarse.nc")
    (bad := folder / "bad").mkdir()
    (bad / "page.nc").write_text("<html>Please log in</html>")
    (bad / "cut.nc").write_bytes((folder / "sharp.nc").read_bytes()[:4000])
    SHARP.assign_coords(lon=SHARP["lon"] - 170).to_netcdf(bad / "sahara.nc")
    (COARSE + 273.5).to_netcdf(bad / "kelvin.nc")
    (SHARP - 20).to_netcdf(bad / "cold.nc")
    ((COARSE - 20) * 1.8 + 32).to_netcdf(bad / "fahrenheit.nc")
    return folder


@pytest.fixture(autouse=True)
def files(written, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for file in written.glob("*.nc"):
        shutil.copy(file, tmp_path)


def test_fuse_writes_what_python_gives(cli):
    status, out, err = cli(
        "fuse", "sharp.nc", "coarse.nc", "-o", "new/maps.nc", "--plot", "day.png"
    )
    assert (status, err) == (0, "")
    assert "coarse: noise" in out
    expected = dfgp.DFGP().fit([SHARP, COARSE]).smooth()
    xr.testing.assert_allclose(dfgp.load_maps("new/maps.nc"), expected)
    assert imread("day.png").std() > 0.1


@pytest.mark.slow
def test_saved_parameters_filter_without_the_future(cli):
    assert cli("fuse", "sharp.nc", "-o", "a.nc", "--save-params", "p.nc")[0] == 0
    (SHARP + xr.DataArray([0, 0, 0, 2], dims="time")).to_netcdf("warmer.nc")
    for name in ("sharp", "warmer"):
        assert (
            cli("fuse", f"{name}.nc", "-o", f"{name}_f.nc", "--params", "p.nc", "--filter")[0] == 0
        )
    change = abs(xr.load_dataset("sharp_f.nc")["sst"] - xr.load_dataset("warmer_f.nc")["sst"])
    assert change[:3].max() == 0
    assert change[3].mean() > 1


@pytest.mark.slow
@pytest.mark.parametrize(
    "model", ["multiscale", "car", "paper", "fixed-rank", "fixed-rank-em", "local-kriging"]
)
@pytest.mark.parametrize("mode", ["smooth", "filter"])
def test_every_model_maps_in_both_modes(cli, model, mode):
    options = ["--filter"] * (mode == "filter")
    if model != "local-kriging":
        options += ["--basis-resolutions", 1]
    if model in ("paper", "fixed-rank-em"):
        options += ["--tolerance", 0.01, "--block-days", 2, "--draws", 2]
    assert cli("fuse", "sharp.nc", "coarse.nc", "-o", "maps.nc", "--model", model, *options)[0] == 0
    maps = xr.load_dataset("maps.nc")
    assert (maps.attrs["model"], maps.attrs["mode"]) == (model, mode)
    assert maps.attrs["parameters"].endswith("past" if mode == "filter" else "all days")
    assert abs(maps["sst"] - TRUTH).mean(skipna=False) < 0.3


@pytest.mark.slow
def test_bootstrap_errors_are_saved_with_the_parameters(cli):
    options = "--save-params p.nc --bootstrap 2 --basis-resolutions 1"
    assert cli("fuse", "sharp.nc", "coarse.nc", "-o", "maps.nc", *options.split())[0] == 0
    assert 0 < xr.load_dataset("p.nc")["bias_se"][1] < 0.1
    assert dfgp.load_parameters("p.nc").model == "multiscale"


def test_options_reach_the_model(cli):
    TRUTH[0].drop_vars("time").rename("earlier").to_netcdf("covariates.nc")
    options = (
        "--bbox 178 -178 16 20 --resolution 1 --basis-resolutions 300km,200km --seed 3 "
        "--covariates covariates.nc --shared-noise --workers 1 --save-params p.nc"
    )
    assert cli("fuse", "sharp.nc", "-o", "maps.nc", *options.split())[0] == 0
    maps, parameters = xr.load_dataset("maps.nc"), dfgp.load_parameters("p.nc")
    assert maps["lon"].values.tolist() == [178.5, 179.5, 180.5, 181.5]
    assert maps.attrs["seed"] == 3
    assert np.ptp(maps["noise_sd"].values) == 0
    assert parameters.basis.spacing_km.tolist() == [300, 200]
    assert parameters.trend.names == ("constant", "earlier")


@pytest.mark.slow
def test_a_second_run_does_not_read_the_first_runs_result(cli):
    command = "fuse", "*.nc", "-o", "maps.nc", "--model", "fixed-rank", "--basis-resolutions", 1
    assert cli(*command)[0] == 0
    status, _, err = cli(*command)
    assert status == 0
    assert "maps.nc holds dfgp's own maps" in err
    assert xr.load_dataset("maps.nc").sizes["instrument"] == 2


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("missing.nc", "No file matches missing.nc"),
        ("page.nc", "Cannot read page.nc"),
        ("cut.nc", "Cannot read cut.nc"),
        ("sharp.nc --bbox 0 10 -5 5", "the input covers 175°E-176°W, 15°N-21°N"),
        ("sharp.nc --bbox -5 5 175 185", "west, east, south, north"),
        ("sahara.nc", "is land"),
        ("sharp.nc kelvin.nc", "kelvin.nc has units of Celsius but values near 300"),
        ("cold.nc fahrenheit.nc", "units do not match"),
        ("sharp.nc --model magic", "no model 'magic'"),
        ("sharp.nc --params coarse.nc", "does not hold dfgp parameters"),
        ("sharp.nc --save-params sharp.nc", "is also an input"),
        ("sharp.nc --save-params out.nc", "is also another output"),
        ("sharp.nc --save-params sharp.nc/p.nc", "Cannot write"),
        ("sharp.nc --save-params .", "not an ordinary file"),
        ("sharp.nc --bootstrap 9", "--save-params"),
        ("sharp.nc --model local-kriging --save-params p.nc", "keeps no parameters"),
        ("sharp.nc --model local-kriging --draws 2", "no setting draws"),
        ("sharp.nc --plot day.doc", "end its name in .png"),
        ("sharp.nc --workers many", "invalid int value"),
        ("sharp.nc --basis-resolutions fine", "400km,200km"),
    ],
)
def test_bad_input_gives_one_line_and_no_output(cli, written, arguments, message):
    shutil.copytree(written / "bad", ".", dirs_exist_ok=True)
    before = {file: file.read_bytes() for file in Path().iterdir()}
    status, out, err = cli("fuse", *shlex.split(arguments), "-o", "out.nc")
    assert status != 0
    assert out == ""
    assert err.startswith("dfgp: error: ")
    assert err.count("\n") == 1
    assert message in err
    assert {file: file.read_bytes() for file in Path().iterdir()} == before


def test_the_help_gives_the_real_default_resolutions(cli):
    """It spells the number out, since importing the engines would slow every command's start."""
    text = " ".join(cli("fuse", "--help")[1].split())
    assert f"basis resolutions (default: {DEFAULT_RESOLUTIONS})" in text


def test_simulate_will_not_replace_real_data(cli):
    Path("sharp.nc").rename("infrared.nc")
    status, _, err = cli("simulate", "-o", ".")
    assert status == 1
    assert "not simulated" in err


def test_the_notebooks_are_handed_out_and_nobodys_work_is_replaced(cli, tmp_path):
    assert cli("notebooks", tmp_path / "course")[0] == 0
    first, second, *others = sorted((tmp_path / "course").glob("notebooks/*.ipynb"))
    assert len(others) == 5
    first.write_text("my answers")
    second.unlink()
    assert "Wrote 1 files" in cli("notebooks", tmp_path / "course")[2]
    assert first.read_text() == "my answers"
    assert "choose another folder" in cli("notebooks", first)[2]


def test_every_link_in_the_handed_out_course_leads_somewhere(cli, tmp_path):
    cli("notebooks", course := tmp_path / "course")
    links = [
        page.parent / target
        for page in (*course.rglob("*.md"), *course.rglob("*.ipynb"))
        for target in re.findall(r"\]\(([\w./-]+\.\w+)[#)]", page.read_text(encoding="utf-8"))
    ]
    assert len(links) > 50
    assert not [link for link in links if not link.exists()]


def test_an_empty_password_is_refused(cli):
    assert "would let anyone in" in cli("dashboard", "--password", "")[2]
