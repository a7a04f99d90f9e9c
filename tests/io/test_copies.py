"""The same evidence given twice counts once, and evidence that only agrees counts twice."""

import json

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from layouts import DAYS, geotiff, saved, sea
from moored_seas import moored_sea

import dfgp
from dfgp.io.collection.instruments import as_instruments

SEA = sea(shape=(20, 24)).assign_attrs(sensor="MODIS")
COUNT = int(SEA.count())


def as_fitted(sources):
    return as_instruments(sources, None)


def another(field=SEA, noise=0.1, seed=1):
    values = field + np.random.default_rng(seed).normal(0, noise, field.shape)
    return values.assign_attrs(SEA.attrs, sensor="other")


@pytest.mark.parametrize(
    "copy",
    [
        SEA,
        SEA[1:3, 4:15, 2:20],
        SEA + 0.17,
        SEA + xr.DataArray([0.1, -0.3, 0.2, 0.0], dims="time"),
        (SEA + 273.15).astype("f4"),
        (SEA / 0.05).round() * 0.05,
        SEA.assign_coords(lon=SEA["lon"] % 360)[:, ::-1],
    ],
    ids=["whole", "cropped", "offset", "daily offsets", "kelvin", "repacked", "turned"],
)
def test_a_copy_adds_nothing(copy):
    copy = copy.assign_attrs(units="K" if copy.mean() > 100 else "degC", sensor="blend")
    with pytest.warns(dfgp.DFGPWarning, match="same as those of MODIS.*only once"):
        original, repeated = as_fitted([SEA, copy])
    assert (len(original), len(repeated)) == (COUNT, 0)
    assert repeated.report.dropped == {"given twice": copy.count()}


def test_a_blend_keeps_the_values_that_are_its_own():
    own = another(sea(shape=(20, 24), cloud=0))
    blend = (SEA + 0.2).where(SEA["lon"] < -38.8).fillna(own).assign_attrs(own.attrs)
    with pytest.warns(dfgp.DFGPWarning, match=r"an offset of \+0.20"):
        kept = len(as_fitted([SEA, blend])[1])
    expected = blend.count() - SEA.where(SEA["lon"] < -38.8).count()
    assert 0.95 * expected < kept <= expected


def test_a_copy_in_another_format_adds_nothing(tmp_path):
    table = SEA.to_dataframe().dropna().reset_index()
    table.to_csv(tmp_path / "table.csv", index=False)
    geotiff(tmp_path / "image_20210601.tif", SEA[0].values, SEA["lon"].values, SEA["lat"].values)
    files = [saved(SEA, tmp_path / "a.nc"), tmp_path / "table.csv", tmp_path / "image_20210601.tif"]
    with pytest.warns(dfgp.DFGPWarning, match="only once"):
        assert sum(map(len, as_fitted(files))) == COUNT


@settings(max_examples=30)
@given(
    st.sampled_from([0.08, 0.15, 0.4]), st.sampled_from([0, 0.01, 0.05, 0.15]), st.integers(0, 99)
)
def test_instruments_that_merely_agree_keep_everything(noise, step, seed):
    pair = [another(noise=noise, seed=seed + n).assign_attrs(sensor=f"S{n}") for n in (1, 2)]
    if step:
        pair = [((each / step).round() * step).assign_attrs(each.attrs) for each in pair]
    assert list(map(len, as_fitted(pair))) == [COUNT, COUNT]


@pytest.mark.parametrize("seed", range(4))
def test_buoys_that_report_often_are_no_copy_of_the_pixels_over_them(seed):
    moored = moored_sea(seed, count=30)
    readings = moored.buoys.assign(sst=moored.buoys["sst"].round(1))
    for sources in ([moored.infrared, readings], [readings, moored.infrared]):
        assert sum(map(len, as_fitted(sources))) == moored.infrared.count() + len(readings)


@pytest.mark.slow
@pytest.mark.usefixtures("rough_fits")
@pytest.mark.filterwarnings("ignore::dfgp.DFGPWarning")
@pytest.mark.parametrize("days", [4, 70])
def test_a_copied_file_leaves_the_maps_as_they_were(tmp_path, days):
    field = sea(days=DAYS[0] + np.arange(days))
    inputs = [saved(field, tmp_path / name) for name in ("sst.nc", "sst - Copy.nc")]
    for count in (1, 2):
        dfgp.DFGP(1).fuse(inputs[:count], tmp_path / f"{count}.nc")
    alone, twice = (dfgp.load_maps(tmp_path / f"{count}.nc") for count in (1, 2))
    assert abs(twice["sst"] - alone["sst"]).mean() < 0.2 * alone["sst_se"].mean()
    assert twice["sst_se"].mean() == pytest.approx(float(alone["sst_se"].mean()), rel=0.1)
    assert json.loads(twice.attrs["account"])[1]["left_out"] == {"given twice": field.count()}


@pytest.mark.slow
@pytest.mark.usefixtures("rough_fits")
def test_nothing_that_dfgp_writes_is_taken_for_observations(tmp_path, cli, monkeypatch):
    moored = moored_sea(days=4, side=16, count=3)
    monkeypatch.chdir(tmp_path)
    moored.infrared.to_netcdf("infrared.nc")
    moored.buoys.to_csv("buoys.csv", index=False)
    (tmp_path / "reef.geojson").write_text(
        '{"type": "Polygon", "coordinates": [[[-150, 20], [-149, 20], [-149, 21], [-150, 20]]]}'
    )
    before = {each.name: len(each) for each in dfgp.open_instruments(tmp_path)}
    for command in (
        "fuse infrared.nc -o maps.nc --at buoys.csv --at-output at.csv --save-params p.nc",
        "fuse infrared.nc --params p.nc -o daily --layout ghrsst-l4",
        "fuse infrared.nc --params p.nc -o maps.csv",
        "validate maps.nc buoys.csv -o matchups.csv",
        "derive maps.nc --mean all -o mean.nc",
        "derive maps.nc --mean all -o mean.tif",
        "derive maps.nc --exceed 22 -o hot.csv",
        "derive maps.nc --regions reef.geojson -o reef.csv",
        "derive maps.nc --regions reef.geojson -o reef.nc",
    ):
        status, _, errors = cli(*command.split())
        assert status == 0, errors
    with pytest.warns(dfgp.DFGPWarning, match="dfgp's own"):
        after = dfgp.open_instruments([tmp_path, "daily"])
    assert {each.name: len(each) for each in after} == before
