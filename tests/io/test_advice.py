"""Each fix that reading names is applied, and works."""

import ast
import json
import re
from pathlib import Path

import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from layouts import DAYS, geotiff, projected, saved, sea

import dfgp

SEA = sea()
WHOLE = int(SEA.count()), float(SEA.mean())
STATION = "#YY MM DD hh mm PRES ATMP WTMP\n#yr mo dy hr mn hPa degC degC\n" + "".join(
    f"2021 06 01 {hour:02} 30 1015.2 MM {value}\n" for hour, value in enumerate((19.5, "MM", 20.5))
)
UTM = projected("EPSG:32620", 5e5 + 2e3 * np.arange(9), 3e6 + 2e3 * np.arange(9))[0]
CHLOROPHYLL = "mass_concentration_of_chlorophyll_a_in_sea_water"
INLAND = sea(10, 20)
PLACE = SEA["lon"].values, SEA["lat"].values


def one(data, name="a.nc"):
    return lambda folder: saved(data, folder / name)


def text(content, name="a.txt"):
    return lambda folder: (folder / name).write_text(content)


def two(*writers):
    return lambda folder: [write(folder) for write in writers]


def counts(field, **attrs):
    return field.copy(data=field.values).assign_attrs(attrs)


def scaled_twice(folder):
    with netCDF4.Dataset(saved(SEA, folder / "a.nc"), "a") as file:
        file["sst"].scale_factor = 0.005


COLD = counts(0.6 * sea(mean=0), units="degC").where(lambda f: f != 0, 0.01)
FIRST = int(SEA[0].count()), float(SEA[0].mean())
#: What is written, words of the error or the warning, its fix, and then the count and the mean.
CASES = [
    (one(counts(SEA + 273.15, units="degC")), "--units K", "--units K", WHOLE),
    (one(counts(SEA * 1.8 + 32).drop_attrs()), "--units F", "--units F", WHOLE),
    (one(counts(SEA, units="degrees")), "not a temperature", "--units C", WHOLE),
    (one(xr.Dataset({"a": SEA, "b": SEA + 1})), "Cannot tell", "--variable a", WHOLE),
    (one(counts((SEA * 200).round())), "scale factor", "--scale-factor 0.005", WHOLE),
    (
        one(counts((SEA * 100).round(), units="K")),
        "scale factor",
        "--scale-factor 0.01 --add-offset 273.15",
        WHOLE,
    ),
    (one(counts((SEA * 10).round())), "scale factor", "--scale-factor 0.1", WHOLE),
    (scaled_twice, "applied already", "--scale-factor 1", WHOLE),
    (one(SEA.drop_vars("time")), "time has no dates", "--date 2021-06-01", WHOLE),
    (one(SEA.assign_coords(time=range(4))), "time has no dates", "--date 2021-06-01", WHOLE),
    (one(SEA[0].drop_vars("time")), "no dates", "--date 2021-06-01", FIRST),
    (lambda folder: geotiff(folder / "a.tif", SEA, *PLACE), "no dates", "--date 2021-06-01", WHOLE),
    (one(SEA[0].drop_vars("time"), "01-06-2021.nc"), "could start", "--date-order dmy", FIRST),
    (one(SEA.rename(lon="x", lat="y")), "no grid_mapping", "--crs EPSG:4326", WHOLE),
    (one(UTM.drop_vars("crs")), "in m", "--crs EPSG:32620", (81, float(UTM["sst"].mean()))),
    (
        lambda folder: geotiff(folder / "a_20210601.tif", SEA[0], *PLACE, crs=None),
        "no grid_mapping",
        "--crs EPSG:4326",
        FIRST,
    ),
    (text(STATION), "no longitude", "--position -40 30", (2, 20)),
    (
        one(SEA[:, 0, 0].fillna(20).drop_vars(["lon", "lat"]) * 0 + 20),
        "no longitude",
        "--position -40 30",
        (4, 20),
    ),
    (one(sea(days=DAYS[0] + 8 * np.arange(4))), "composite", "--composites", WHOLE),
    (one(INLAND), "is land", "--mask none", WHOLE),
    (one(sea(-10.4, 38)), "on cells that are land", "--mask none", WHOLE),
    (
        one(SEA.assign_attrs(valid_min=21.0)),
        "outside the valid range",
        "--valid-range -2 35",
        WHOLE,
    ),
    (
        one(SEA.assign_attrs(valid_min=25.0)),
        "outside the valid range",
        "--valid-range -2 35",
        WHOLE,
    ),
    (
        one(SEA.fillna(0)),
        "taken for missing",
        "--missing none",
        (SEA.size, float(SEA.fillna(0).mean())),
    ),
    (
        one(COLD.fillna(0)),
        "kept as water",
        "--missing 0",
        (int(COLD.count()), float(COLD.mean())),
    ),
    (
        one(SEA.to_dataset().assign(qual_sst=0 * SEA + 2)),
        "every value is dropped",
        "--quality low",
        WHOLE,
    ),
    (
        one((SEA - WHOLE[1]).rename("kd").drop_attrs().assign_attrs(standard_name=CHLOROPHYLL)),
        "at or below zero",
        "--transform none",
        (WHOLE[0], 0),
    ),
    (one(counts(SEA.rename("kd"), units="m-1")), "not a temperature", "--variable kd", WHOLE),
    (one(counts(SEA.rename("chl"), units="RFU")), "'RFU'", "--units ug/L", WHOLE),
    (one(SEA.rename("depth_m").drop_attrs()), "taken for a temp", "--units C", WHOLE),
    (two(one(SEA), text("<html>", "b.nc")), "HTML", "--skip-corrupt", WHOLE),
    (
        two(
            one(SEA[..., :8].assign_attrs(sensor="a")),
            one(SEA[..., 8:].assign_attrs(sensor="b"), "b.nc"),
        ),
        "adds nothing",
        "--bbox -40 -38.4 30 31.2 --resolution 0.1",
        WHOLE,
    ),
]


@pytest.mark.parametrize(("write", "cause", "fix", "expected"), CASES, ids=[c[2] for c in CASES])
def test_the_option_that_a_message_names_mends_it(tmp_path, cli, write, cause, fix, expected):
    (folder := tmp_path / "in").mkdir()
    write(folder)
    inputs = folder / "*"
    said = cli("fuse", inputs, "-o", tmp_path / "a.nc", "--model", "fixed-rank")[2]
    assert cause in said
    assert all(option in said for option in re.findall(r"--[a-z-]+", fix)), said
    status, _, said = cli(
        "fuse", inputs, "-o", tmp_path / "b.nc", "--model", "fixed-rank", *fix.split()
    )
    assert status == 0, said
    assert cause not in said or fix == "--skip-corrupt"
    found = json.loads(cli("inspect", inputs, "--json", *fix.split())[1])
    count, mean = expected
    assert (found["used"], found["valid_mean"]) == (count, pytest.approx(mean, abs=0.01))


def test_every_option_that_reading_names_is_tried_above():
    folder = Path(dfgp.__file__).parent
    files = [*(folder / "data").rglob("*.py"), *(folder / "io").rglob("*.py")]
    texts = (
        node.value
        for file in files
        if "fetch" not in file.parts
        for node in ast.walk(ast.parse(file.read_text()))
        if isinstance(node, ast.Constant) and isinstance(node.value, str)
    )
    named = {option for each in texts for option in re.findall(r"--[a-z][a-z-]+", each)}
    tried = {option for case in CASES for option in re.findall(r"--[a-z-]+", case[2])}
    # in test_formats, test_fetch and test_other_tools
    elsewhere = {"--passes", "--footprint", "--source", "--layout"}
    assert named - elsewhere == tried


@pytest.mark.parametrize(
    ("option", "value"),
    [("date", "2021-06-01"), ("position", (1, 2)), ("crs", "EPSG:4326"), ("scale_factor", 0.1)],
)
def test_an_override_that_no_file_needs_is_refused(option, value):
    with pytest.raises(dfgp.InputError, match="can do nothing; leave it out"):
        dfgp.open_instrument(SEA, **{option: value})


@pytest.mark.parametrize(
    "options",
    [
        {"date": "June"},
        {"position": (30, 170)},
        {"position": 3},
        {"valid_range": (30, 0)},
        {"missing": "cloud"},
        {"scale_factor": 0},
        {"add_offset": 1},
        {"mask": "lakes"},
    ],
)
def test_an_override_that_makes_no_sense_is_refused(options):
    with pytest.raises(dfgp.InputError, match=next(iter(options)).replace("_", "-")):
        dfgp.open_instrument(SEA, **options)


def test_one_position_or_date_is_not_given_to_two_files(tmp_path):
    for name in ("a", "b"):
        (tmp_path / f"{name}.txt").write_text(STATION)
        saved(SEA[0].drop_vars("time"), tmp_path / f"{name}.nc")
    with pytest.raises(dfgp.InputError, match="the same position"):
        dfgp.open_instruments(tmp_path / "*.txt", position=(-40, 30))
    with pytest.raises(dfgp.InputError, match=r"the same date; put each file's date in its name"):
        dfgp.open_instruments(tmp_path / "*.nc", date="2021-06-01")
    for day, name in enumerate(("a", "b"), 1):
        (tmp_path / f"{name}.nc").rename(tmp_path / f"sst_2021-06-0{day}.nc")
    assert len(dfgp.open_instrument(tmp_path / "*.nc")) == 2 * FIRST[0]


@pytest.mark.parametrize("name", ["buoy.txt", "buoy.xlsx"])
def test_a_station_checks_a_map_at_the_position_given(tmp_path, cli, name):
    (tmp_path / "buoy.txt").write_text(STATION)
    table = pd.DataFrame({"date": ["2021-06-01"] * 3, "water temp": [19.5, None, 20.5]})
    table.to_excel(tmp_path / "buoy.xlsx", index=False)
    at = "--at", tmp_path / name, "--at-output", tmp_path / "at.csv", "--position", -39.5, 30.5
    inputs = saved(SEA, tmp_path / "a.nc"), "--model", "fixed-rank"
    status, _, said = cli("fuse", *inputs, "-o", tmp_path / "maps.nc", *at)
    assert status == 0, said
    found = pd.read_csv(tmp_path / "at.csv", comment="#")
    assert (found["lon"].tolist(), found["observed"].mean()) == ([-39.5] * 3, 20)
