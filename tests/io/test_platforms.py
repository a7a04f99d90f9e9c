"""Which platform took each reading."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from cases import small_sea

import dfgp
from dfgp.data.platforms import KINDS, is_in_situ

TIMES = pd.date_range("2021-06-01 01:00", periods=3, freq="6h")
TABLE = pd.DataFrame(
    {
        "time": np.tile(TIMES, 2),
        "lon": [-70.5, -70.5, -70.5, -68.0, -68.2, -68.4],
        "lat": 36.25,
        "sst": [20.1, 20.2, 20.3, 22.1, 22.2, 22.3],
    }
)
IDS = ["041001"] * 3 + ["KAOU"] * 3


def platforms(source):
    instrument = dfgp.open_instrument(source)
    assert is_in_situ(instrument)
    seen = instrument.observations
    return dict(zip(seen.platform.tolist(), (KINDS[kind] for kind in seen.kind), strict=True))


@pytest.mark.parametrize(
    "heading", ["platform", "Station ID", "platform_code", "WMO", "call sign", "buoy", "id"]
)
def test_ids_are_read_as_written_and_one_that_stays_is_a_mooring(heading, tmp_path):
    TABLE.assign(**{heading: IDS}).to_csv(tmp_path / "a.csv", index=False)
    assert platforms(tmp_path / "a.csv") == {"041001": "mooring", "KAOU": "unknown"}


@pytest.mark.parametrize(
    ("words", "kind"),
    [
        ("Drifting buoy", "drifter"),
        ("MOORED BUOYS (GENERIC)", "mooring"),
        ("Argo", "float"),
        ("research vessel", "ship"),
        ("glider", "unknown"),
    ],
)
def test_kinds_are_told_by_their_words(words, kind, tmp_path):
    table = TABLE[3:].assign(platform=5100733, platform_type=words)
    table.to_csv(tmp_path / "a.csv", index=False)
    assert platforms(table) == platforms(tmp_path / "a.csv") == {"5100733": kind}


@pytest.mark.parametrize("extra", [{}, {"id": range(6)}])
def test_with_no_id_a_position_is_one(extra):
    found = platforms(TABLE.assign(**extra))
    assert found.pop("36.25N 70.5W") == "mooring"
    assert found == dict.fromkeys(["36.25N 68W", "36.25N 68.2W", "36.25N 68.4W"], "unknown")


@pytest.mark.parametrize("form", ["NETCDF3_CLASSIC", "NETCDF4"])
def test_a_ragged_netcdf_gives_each_reading_its_trajectorys_name(form, tmp_path):
    dataset = xr.Dataset({name: ("obs", TABLE[name].to_numpy()) for name in TABLE})
    dataset["sst"].attrs["units"] = "degree_C"
    dataset["label"] = "trajectory", ["041001", "KAOU"], {"cf_role": "trajectory_id"}
    dataset["rows"] = "trajectory", np.array([3, 3], "i4"), {"sample_dimension": "obs"}
    dataset.assign_attrs(featureType="trajectory", platform_type="ship").to_netcdf(
        tmp_path / "a.nc", format=form
    )
    assert platforms(tmp_path / "a.nc") == {"041001": "ship", "KAOU": "ship"}


def test_iquams_numbers_are_kinds(tmp_path):
    dataset = xr.Dataset({name: ("n", TABLE[name].to_numpy()) for name in TABLE})
    dataset = dataset.assign(platform_id=("n", IDS), platform_type=("n", [4] * 3 + [1] * 3))
    dataset.assign_attrs(title="iQuam").to_netcdf(tmp_path / "a.nc")
    assert platforms(tmp_path / "a.nc") == {"041001": "mooring", "KAOU": "ship"}


def test_named_moorings_on_a_lattice_are_no_image_and_pixels_in_a_table_no_stations(tmp_path):
    pixels = small_sea()[0].to_dataframe().reset_index()
    few = pixels[(pixels["lat"] < 16.5) & (pixels["lon"] < 176.5)]
    few.assign(station=few["lat"] * 1000 + few["lon"]).to_csv(tmp_path / "a.csv", index=False)
    assert len(platforms(tmp_path / "a.csv")) == 9
    for extra in {}, {"platform": "NOAA-20"}, {"id": range(len(pixels))}:
        pixels.assign(**extra).to_csv(tmp_path / "b.csv", index=False)
        assert dfgp.open_instrument(tmp_path / "b.csv").pixels is not None
        assert not is_in_situ(dfgp.open_instrument(pixels.assign(**extra)))


def test_real_files_name_their_platforms(real_formats):
    real = real_formats.parent / "faults" / "real"
    assert platforms(real / "2902269_prof.nc") == {"2902269": "float"}
    assert platforms(real_formats / "insitu" / "drifting-buoys-5100733.nc") == {
        "5100733": "drifter"
    }
