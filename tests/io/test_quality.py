"""The same flags keep the same values, and give the same account, in every format."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import dfgp
from dfgp.io.options import QUALITIES

WORDS = ["good", "probably_good", "suspect", "worst", "bad", "odd", None]
CODES = [0, 1, 2, 3, 4, 5, 6, 7, 8, 9, None]
BY_CODE = [[1], [0, 1, 2, 7, 8, 10], [0, 1, 2, 3, 5, 7, 8, 10], [0, 1, 2, 3, 5, 7, 8, 10]]
#: A heading, its flags, and the rows that best, acceptable, low and worst keep.
SCHEMES = {
    "temp_qc": (CODES, BY_CODE),
    "position_qc": (CODES, BY_CODE),
    "time_qc": (CODES, BY_CODE),
    "lat_qc": (CODES, BY_CODE),
    "depth_qc": ([1, 2, 3, 4], [[0, 1]] * 4),
    "temp_quality_control": (list("ZKZ"), [[0, 2]] * 4),
    "quality_level": ([5, 4, 3, 2, 1, 0, None], [[0], [0, 1], [0, 1, 2], [0, 1, 2, 3]]),
    "qual_sst": ([0, 1, 2, 3, 4, None], [[0], [0, 1], [0, 1, 2], [0, 1, 2, 3]]),
    "flag": (WORDS, [[0], [0, 1], [0, 1, 2, 5], [0, 1, 2, 3, 5]]),
}


def readings(count, **columns):
    """Row n reads 20 + n °C, on a ship's track."""
    rows = np.arange(count)
    track = {"time": pd.Timestamp("2021-06-01T12"), "lon": -150 + rows / 7, "lat": 10 + rows / 9}
    return pd.DataFrame(track | {"temp": 20.0 + rows, "depth": 1.0} | columns)


def in_both_formats(table, folder):
    table.to_csv(folder / "ship.csv", index=False)
    points = xr.Dataset({name: ("obs", column.to_numpy()) for name, column in table.items()})
    if "flag" in table:
        meanings = {"flag_values": np.arange(6), "flag_meanings": " ".join(WORDS[:-1])}
        points["flag"] = "obs", [*range(6), np.nan], meanings
    points.to_netcdf(folder / "ship.nc")
    return folder / "ship.csv", folder / "ship.nc"


def rows_kept(source, quality):
    return (dfgp.open_instrument(source, quality=quality).observations.sst - 20).tolist()


@pytest.mark.parametrize("heading", SCHEMES)
def test_a_table_and_netcdf_keep_the_same_values_at_every_quality(heading, tmp_path, cli):
    flags, by_quality = SCHEMES[heading]
    files = in_both_formats(readings(len(flags), **{heading: flags}), tmp_path)
    inspecting = "--json", "--mask", "none", "--resolution", 1, "--quality"
    for quality, rows in zip(QUALITIES, [*by_quality, list(range(len(flags)))], strict=True):
        assert [rows_kept(file, quality) for file in files] == [rows, rows]
        told = (cli("inspect", file, *inspecting, quality)[1] for file in files)
        of_table, of_netcdf = map(json.loads, told)
        assert (of_table["read"], of_table["used"]) == (len(flags), len(rows))
        assert of_table["left_out"] == of_netcdf["left_out"]


def test_a_dataframe_obeys_its_flags_too():
    table = readings(len(CODES), temp_qc=CODES)
    assert [rows_kept(table, quality) for quality in QUALITIES[:-1]] == BY_CODE


def test_the_flags_of_an_air_pressure_drop_nothing(tmp_path):
    for file in in_both_formats(readings(2, pres=1013, pres_qc=[1, 4]), tmp_path):
        assert rows_kept(file, "acceptable") == [0, 1]


def test_a_flag_on_a_missing_value_is_not_counted(tmp_path):
    table = readings(3, temp=[20, np.nan, 22], temp_qc=[1, 9, 4])
    for file in in_both_formats(table, tmp_path):
        assert dfgp.open_instrument(file).report.dropped == {"below acceptable quality": 1}


@pytest.mark.filterwarnings("ignore:.*puts the shallowest readings")
def test_a_profile_gives_its_top_good_level_and_any_quality_takes_any_depth(tmp_path):
    place = {"lon": [-150, -150, -150, -149], "lat": 10}
    table = readings(4, **place, depth=[1, 2, 5, 30], temp_qc=[4, 1, 1, 1])
    for file in in_both_formats(table, tmp_path):
        assert rows_kept(file, "acceptable") == [1]
        assert rows_kept(file, "any") == [0, 3]


def test_a_file_that_is_all_flagged_leaves_only_its_own_day_empty(tmp_path):
    good = in_both_formats(readings(2, temp_qc=1), tmp_path)
    (tmp_path / "next").mkdir()
    unchecked = readings(2, temp_qc=2, time=pd.Timestamp("2021-06-02"))
    for files in zip(good, in_both_formats(unchecked, tmp_path / "next"), strict=True):
        with pytest.warns(dfgp.DFGPWarning, match="Nothing is usable"):
            report = dfgp.open_instrument(files, quality="best").report
        assert (report.kept, report.empty_days) == (2, ("2021-06-02",))


def test_a_quality_that_has_no_flags_to_act_on_gives_a_warning(tmp_path):
    for file in in_both_formats(readings(2), tmp_path):
        with pytest.warns(dfgp.DFGPWarning, match="no quality flags, so --quality best"):
            assert rows_kept(file, "best") == [0, 1]


def test_a_tables_qc_that_is_mostly_fives_is_not_taken_for_argos(tmp_path):
    table, _ = in_both_formats(readings(4, temp_qc=[5, 5, 4, 2]), tmp_path)
    with pytest.warns(dfgp.DFGPWarning, match="cannot tell which of the flags 2, 4, 5"):
        assert rows_kept(table, "acceptable") == [0, 1, 2, 3]
