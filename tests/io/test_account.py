"""Where the water is, and what became of every value."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from layouts import DAYS, projected, saved, sea

import dfgp
from dfgp.pipeline import series

LADOGA = {"west": 29.6, "south": 59.9, "shape": (18, 36), "mean": 12}  # and some of the Baltic
COAST = {"west": -10.4, "south": 38.0, "shape": (14, 24), "mean": 17}  # Portugal


def shoreline(field):
    return dfgp.Grid(field["lon"], field["lat"]).sea


def cells(source, **options):
    return dfgp.choose_grid(dfgp.open_instruments(source, **options)).sea


def with_a_lagoon(**options):
    field = sea(**COAST | options)
    water = shoreline(field)
    assert not water[2:5, 18:22].any()
    water[2:5, 18:22] = True
    return field.where(water), water


def test_a_lake_beside_the_sea_is_mapped_whole_once_it_is_seen():
    field = sea(**LADOGA)
    lake = xr.DataArray(dfgp.Grid(field["lon"][12:], field["lat"]).sea, dims=("lat", "lon"))
    lake = lake.pad(lon=(12, 0), constant_values=False).values
    assert lake.sum() > 100
    assert not (lake & shoreline(field)).any()
    seen = field.where((lake & (field["lat"] < 61).values[:, None]) | shoreline(field))
    assert cells(seen)[lake].mean() > 0.98
    assert (cells(seen, mask="shoreline") == shoreline(field)).all()
    assert (cells(field.where(shoreline(field))) == shoreline(field)).all()


def test_a_lagoon_is_water_and_a_stray_pixel_or_unmasked_land_is_not():
    field, water = with_a_lagoon(cloud=0.1)
    field[0, 12, 22] = 17
    assert (cells(field) == water).all()
    coarse = dfgp.choose_grid([dfgp.open_instrument(field)], resolution=0.05).sea
    assert coarse[4:10, 36:44].all()
    assert (cells(sea(**COAST)) == shoreline(field)).all()


def test_a_harbour_gauge_makes_its_cell_water():
    field = sea(**COAST)
    gauge = pd.DataFrame({"time": DAYS, "lon": -8.35, "lat": 38.25, "sst": 17.0})
    assert np.argwhere(
        cells([field.where(shoreline(field)), gauge]) != shoreline(field)
    ).tolist() == [[2, 20]]


@pytest.mark.parametrize(
    ("name", "land", "water", "attrs"),
    [
        ("sea", 0, 1, {}),
        ("m", 0, 1, {"standard_name": "sea_binary_mask"}),
        ("m", 1, 0, {"standard_name": "land_binary_mask"}),
        ("m", 90, 5, {"standard_name": "land_area_fraction", "units": "%"}),
        ("mask", 2, 5, {"flag_masks": [1, 2, 4], "flag_meanings": "water land lake"}),
        ("surface_type", 3, 7, {"flag_values": [3, 7], "flag_meanings": "land ocean"}),
        ("mask", 0, 1, {}),
        ("land_mask", 1, 0, {}),
        ("land_mask", 0, 1, {}),
        ("lsm", 1, 0, {}),
    ],
)
def test_a_files_own_mask_wins(name, land, water, attrs):
    field, wet = with_a_lagoon()
    wet[5:9, 1:4] = False  # an island that the shoreline lacks
    mask = ("lat", "lon"), np.where(wet, water, land), attrs
    assert (cells(xr.Dataset({"sst": field.where(wet), name: mask})) == wet).all()


def test_one_days_cloud_mask_is_not_land():
    day = sea()[0]
    assert cells(xr.Dataset({"sst": day, "mask": day.notnull().astype(int)})).all()


def test_a_projected_grids_mask_wins_too():
    dataset = projected("EPSG:32620", 5e5 + 2e3 * np.arange(20), 3e6 + 2e3 * np.arange(20))[0]
    water = cells(dataset.assign(sea=(dataset["x"] < 5.2e5) & (dataset["y"] > 0)))
    assert water[2:-2, :8].all()
    assert not water[2:-2, 13:-1].any()


@pytest.mark.parametrize("is_long", [False, True])
def test_inspect_the_summary_and_the_attributes_give_one_account(
    tmp_path, cli, monkeypatch, is_long
):
    days = DAYS[0] + np.arange(5)
    field, water = with_a_lagoon(days=days)
    field[0, 10:, 22], field[1, 0, 0], field[2, 0, 0] = 17, 60, 17
    levels = xr.where(field["lat"] > 38.1, 0, 3).broadcast_like(field).copy(deep=True)
    levels[1:3, 0, 0] = 0
    sharp = xr.Dataset({"sst": field.assign_attrs(valid_max=40.0), "qual_sst": levels})
    coarse = sea(-11.0, 38.0, 17, shape=(4, 5), step=0.3, days=days).assign_attrs(sensor="coarse")
    files = [saved(sharp, tmp_path / "a1.nc"), saved(sharp.isel(time=[4]), tmp_path / "a2.nc")]
    files.append(saved(coarse, tmp_path / "b.nc"))
    if is_long:  # so that only a sample of the observations is held
        monkeypatch.setattr(series, "MOST_DAYS", 4)
        monkeypatch.setattr(series, "_OWN_DAYS", 3)
    good = field.where((levels == 0) & (field < 40))
    outside = int(coarse[..., :2].count())
    left_out = [
        {
            "outside the valid range": 1,
            "below acceptable quality": field.where(levels > 0)[[0, 1, 2, 3, 4, 4]].count(),
            "given twice": good[4].count(),
            "on cells that are land": 4,
        },
        {"outside the region of the sharpest instrument": outside},
    ]
    _, report, inspected = cli("inspect", *files, "--json")
    status, summary, notes = cli("fuse", *files, "-o", tmp_path / "maps.nc", "--model", "car")
    assert status == 0, notes
    maps = dfgp.load_maps(tmp_path / "maps.nc")
    assert (maps["sst"][0].notnull() == water).all()
    totals = field.count() + field[4].count(), coarse.count()
    records = json.loads(report)["instruments"], json.loads(maps.attrs["account"])
    for found, stored, lost, total in zip(*records, left_out, totals, strict=True):
        assert found["left_out"] == stored["left_out"] == lost
        assert found["read"] == stored["read"] == total
        assert found["used"] == stored["used"] == total - sum(lost.values())
        assert f"Used {found['used']:,} of {found['read']:,} values" in summary
    for said in (inspected, notes):
        assert said.count(" loses ") == 1
        assert "coarse loses" in said


def test_rows_beyond_the_users_box_are_counted_and_need_no_warning(tmp_path, cli):
    table = pd.DataFrame({"time": "2021-06-01", "lon": [-40, -30, -20], "lat": 30, "sst": 20})
    table.to_csv(path := tmp_path / "ship.csv", index=False)
    _, report, notes = cli("inspect", path, "--json", "--bbox", -41, -39, 29, 31)
    assert (json.loads(report)["left_out"], notes) == ({"outside the region": 2}, "")
