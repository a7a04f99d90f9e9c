"""Tables in any usual spelling give the clean table's result, or an error that names the fix."""

import csv
import gzip
import io
import json
import warnings
import zipfile
from datetime import datetime, timedelta

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import dfgp
from dfgp.errors import DFGPWarning, InputError
from dfgp.io import limits
from dfgp.io.formats.containers import unpacked
from dfgp.io.options import ReadingOptions
from dfgp.io.tabular import read

NAMES = "time,lat,lon,sst"
CLEAN = f"{NAMES}\n2022-01-16,34.5,-121.5,13.25\n2022-02-03,-5.25,170.75,28.5\n"


def looks_like_table(path):
    with unpacked(path, limits.MAX_UNPACKED_BYTES) as plain:
        return read.looks_like_table(plain)


def read_table(path, **options):
    with unpacked(path, limits.MAX_UNPACKED_BYTES) as plain:
        table = read.read_table(plain, ReadingOptions(**options), str(path))
    if "time" not in table or (table.sst.isna().all() and "is_screened" in table.attrs):
        dfgp.open_instrument(path, **options)  # which is where such a table is refused
    return table


@pytest.fixture(scope="module")
def save(tmp_path_factory):
    path = tmp_path_factory.mktemp("tables") / "table.dat"

    def write(*lines):
        path.write_bytes(lines[0] if isinstance(lines[0], bytes) else "\n".join(lines).encode())
        return path

    return write


@pytest.mark.parametrize("delimiter", "\t;,| ")
def test_a_station_needs_only_two_columns(save, delimiter):
    table = read_table(save(f"time{delimiter}sst", f"2022-01-16{delimiter}13.25"), position=(1, 2))
    assert table.iloc[0].tolist() == [pd.Timestamp("2022-01-16"), 1, 2, 13.25]


def workbook(*sheets):
    book = openpyxl.Workbook()
    for rows in sheets:
        sheet = book.create_sheet()
        for row in rows:
            sheet.append(row)
    book.save(content := io.BytesIO())
    return content.getvalue()


def assert_holds(table, rows):
    expected = pd.DataFrame(rows, columns=["time", "lon", "lat", "sst"])
    assert list(table.time) == list(expected.time)
    np.testing.assert_allclose(table[["lon", "lat", "sst"]], expected[["lon", "lat", "sst"]])


def hundredths(low, high):
    return st.integers(low * 100, high * 100).map(lambda count: count / 100)


observations = st.lists(
    st.tuples(
        st.integers(0, 20_000_000).map(lambda n: datetime(1985, 1, 1) + timedelta(minutes=n)),
        hundredths(-180, 180),
        hundredths(-90, 90),
        hundredths(-2, 35) | st.just(np.nan),
    ),
    min_size=1,
    max_size=6,
)
# The headings, the spelling of a time under them, and the order to give for it.
TIME_SPELLINGS = [
    (["time"], "{t:%Y-%m-%dT%H:%M:%SZ}", None),
    (["Date/Time (UTC)"], "{t:%Y/%m/%d %H:%M}", None),
    (["DATETIME"], "{t:%Y%m%d%H%M%S}", None),
    (["Datum"], "{t:%d.%m.%Y %H:%M}", "dmy"),
    (["date"], "{t.month}/{t.day}/{t:%y %I:%M %p}", "mdy"),
    (["date [dd/mm/yyyy]", "time"], "{t:%d/%m/%Y}|{t:%H:%M:%S}", None),
    (["date", "time"], "{t:%Y%m%d}|{t:%H%M}", None),
    (["time"], "{t:%d-%b-%Y %H:%M}", None),
    (["time"], "{t:%a, %B %d, %Y %H:%M} GMT", None),
    (["Year", "Month", "Day", "Hour", "Minute"], "{t:%Y|%b|%d|%H|%M}", None),
    (["YY", "MM", "DD", "hh", "mm"], "{t:%Y|%m|%d|%H|%M}", None),
    (["year", "doy", "time"], "{t:%Y|%j|%H:%M}", None),
    (["time"], "{ahead:%Y-%m-%d %H:%M:%S}.000+09:30", None),
    (["time (UTC+9:30)"], "{ahead:%Y-%m-%d %H:%M}", None),
    (["time", "time zone"], "{ahead:%Y-%m-%d %H:%M}|ACST", None),
    (["date"], "{serial:.8f}", None),
    (["timestamp"], "{unix:.0f}", None),
    (["time (seconds since 1970-01-01T00:00:00Z)"], "{unix:.0f}", None),
]


def spell_time(pattern, time):
    return pattern.format(
        t=time,
        ahead=time + timedelta(hours=9.5),
        serial=(time - datetime(1899, 12, 30)) / timedelta(days=1),
        unix=(time - datetime(1970, 1, 1)).total_seconds(),
    ).split("|")


@st.composite
def saved_tables(draw):
    """Observations, their bytes in some spelling, and the date order that the spelling needs."""

    def pick(*options):
        return draw(st.sampled_from(options))

    rows = draw(observations)
    time_names, time_pattern, order = pick(*TIME_SPELLINGS)
    mark, missing = pick(".", ","), pick("", "NaN", "-999", "NA", "-99.9", "#N/A", "9999")
    angle = pick("{value}", "{size}{letter}", "{size}° {letter}", "{letter} {size}")

    def degrees(value, letters):
        return angle.format(value=value, size=abs(value), letter=letters[value < 0])

    names = [
        *time_names,
        pick("lon", "LONGITUDE", "Long.", "Longitude (°E)", "lon_deg"),
        pick("lat", " Latitude ", "LAT [degrees_north]", "decimalLatitude"),
        pick("SST (°C)", "wtmp [degC]", "Water Temp, deg C", "sst_c", "Temperature\n(°C)"),
        "Station",
    ]
    body = []
    for time, lon, lat, sst in rows:
        numbers = [degrees(lon, "EW"), degrees(lat, "NS"), missing if np.isnan(sst) else str(sst)]
        numbers = [number.replace(".", mark) for number in numbers]
        body.append([*spell_time(time_pattern, time), *numbers, "Bahía; Nord, 2"])
    shuffle = pick(
        lambda row: row, lambda row: row[-4:] + row[:-4], lambda row: row[-2:] + row[:-2]
    )
    lines = [
        *pick([], [["Cruise report"], []], [["# columns: time, lat, lon, sst"], ["# 2 of 3"]]),
        shuffle(names),
        *pick([], [[]], [["-"] * len(names)]),
        *map(shuffle, body),
        *pick([], [[""] * len(names)], [[], ["Source: the ship's log of 2022"]]),
    ]
    if pick(*range(6)) == 5:
        return rows, workbook(lines), order
    text = io.StringIO()
    dialect = {"delimiter": pick(*",;\t|"), "quoting": pick(csv.QUOTE_MINIMAL, csv.QUOTE_ALL)}
    for line in lines:
        csv.writer(text, **dialect).writerow(line)
    encoding = pick("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252", "mac_roman")
    content = text.getvalue().replace("\r\n", pick("\n", "\r\n", "\r")).encode(encoding)
    return rows, pick(bytes, gzip.compress)(content), order


@settings(max_examples=200)
@given(saved_tables())
def test_every_spelling_gives_the_same_table(save, saved):
    rows, content, order = saved
    assert looks_like_table(save(content))
    table = read_table(save(content), date_order=order)
    assert_holds(table, rows)
    assert table.attrs["units"] == "degree_C"


@settings(max_examples=200)
@given(saved_tables(), st.floats(0, 1), st.integers(0, 40) | st.none(), st.binary(max_size=4))
def test_damaged_bytes_give_a_sound_table_or_an_error(save, saved, where, lost, junk):
    rows, content, order = saved
    start = int(where * len(content))
    path = save(content[:start] + junk + (b"" if lost is None else content[start + lost :]))
    try:
        looks_like_table(path)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DFGPWarning)
            table = read_table(path, date_order=order)
    except InputError as error:
        assert str(path) in str(error)
        return
    assert 0 < len(table) <= len(rows)
    assert table.time.notna().all() and (table.lat.abs() <= 90).all()
    if content.startswith((b"\x1f\x8b", b"PK")):  # checksums leave no room for a changed digit
        assert_holds(table, rows)


@given(observations)
def test_columns_aligned_with_spaces(save, rows):
    lines = [f" {t:%Y-%m-%d %H:%M} {lon:9.2f}\t{lat:8.2f} {sst:7.2f}" for t, lon, lat, sst in rows]
    assert_holds(read_table(save("# time   lon   lat   sst (deg C)", *lines)), rows)


@pytest.mark.slow
def test_a_long_table_is_read_to_its_end(save):
    times = pd.date_range("2020-01-01", periods=100_000, freq="7min")
    lon, lat, sst = np.random.default_rng(0).uniform(0, 30, (3, len(times))).round(5)
    rows = list(zip(times, lon, lat, sst, strict=True))
    text = "\n".join(f"{t.isoformat()}Z,{y},{x},{value}," for t, x, y, value in rows)
    assert_holds(read_table(save(f"{NAMES},remark\n{text}Bahía".encode("cp1252"))), rows)


@pytest.mark.parametrize("name", ["erddap_griddap/sst.csv", "insitu/buoy.csv"])
def test_real_erddap_tables(real_cases, name):
    folder = real_cases.parent / "formats"
    expected = json.loads((folder / "expected.json").read_text())["files"][name]
    table, valid = read_table(folder / name), expected["valid"]
    assert table.attrs == {"format": "ERDDAP CSV", "units": "degree_C"}
    assert (len(table), table.sst.count()) == (expected["n_rows"], valid["n"])
    assert [f"{t.isoformat()}Z" for t in table.time.agg(["min", "max"])] == expected["times"]
    for statistic in ("mean", "min", "max"):
        assert table.sst.agg(statistic) == pytest.approx(valid[f"{statistic}_degC"], abs=1e-4)
    assert list(table.lon.agg(["min", "max"])) == valid["lon_native"]
    assert list(table.lat.agg(["min", "max"])) == valid["lat"]


@pytest.mark.parametrize(
    "heading",
    [
        "time,latitude,longitude,analysed_sst\nUTC,degrees_north,degrees_east,kelvin",
        "time (UTC),latitude (degrees_north),longitude (degrees_east),analysed_sst (K)",
    ],
)
def test_erddap_layouts(save, heading):
    table = read_table(save(heading, "2022-01-16T12:00:00Z,3,200,290.5"))
    assert_holds(table, [(datetime(2022, 1, 16, 12), 200, 3, 290.5)])
    assert table.attrs == {"format": "ERDDAP CSV", "units": "kelvin"}


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (["2022-01-16T12:00:00Z,3,200,20"], r"no column names.*\.csv0"),
        ([""], "is empty"),
        ([NAMES], "no rows"),
        (["<!DOCTYPE html><p>1,2,3"], "web page"),
        (["time,lat,sst", "2022-01-16,3,20"], "no longitude"),
        (["lat,lon,sst", "3,4,20"], "no dates"),
        (["time,lat,lon,air_temp (C)", "2022-01-16,3,4,20"], "--variable"),
        (["time,lat,lon,sst (day),sst (night)", "2022-01-16,3,4,20,19"], "--variable"),
        ([NAMES, "01/02/2024,3,4,20"], "line 2: '01/02/2024'.*--date-order"),
        ([NAMES, "22-01-16,3,4,20"], "2016-01-22 or 2022-01-16"),
        ([NAMES, "13/02/2024,3,4,20", "02/13/2024,3,4,20"], "line 3: '02/13/2024'"),
        ([NAMES, "2024-01-02,3,4,9", "2024-02-02,3,4,9", "02/13/2024,3,4,9"], "swapped"),
        ([NAMES, "2023-02-29,3,4,20"], "is not a date"),
        ([NAMES, "2023-02,3,4,20"], "is not a date"),
        ([NAMES, "26314.5,3,4,20"], "days since"),
        ([NAMES, "2023-02-01 10:00 CST,3,4,20"], "UTC\\+10"),
        (["time (local),lat,lon,sst", "2023-02-01 10:00,3,4,20"], "UTC\\+10"),
        ([NAMES, "2022-01-16,-121.5,34,20"], "swapped"),
        ([NAMES, "2022-01-16,34E,12N,20"], "is not a position"),
        ([NAMES, "2022-01-16,-34S,12,20"], "is not a position"),
        (["time,lat,lon (°W),sst", "2022-01-16,3,-4,20"], "either the sign"),
        ([CLEAN, "2022-03-01,3,4,2o.5"], "line 5: '2o.5' in the column 'sst'"),
        ([CLEAN, "2022-03-01,3,4,20,5"], "line 5.*5 cells under 4 names"),
        ([CLEAN, "2022-03-01,3"], "line 5.*cut short"),
        ([CLEAN, "2022-03-0"], "line 5.*cut short"),
        ([CLEAN, '2022-03-01,3,4,"20', "2022-03-02,3,4,20"], "line 5.*quotation"),
        ([NAMES, "2022-01-16,3,4,20 °C", "2022-01-16,3,4,70 °F"], "line 3.*one unit"),
        ([f"{NAMES},weight", "2022-01-16,3,4,20,0"], "positive"),
        ([f"{NAMES},weight", '2022-01-16,3,4,20.5,"1,234"'], "thousands"),
        (["time,lat,lon,temp,depth", "2022-01-16,3,4,9,200"], "within 10 m"),
        (
            [f"{NAMES},qc", "2022-01-16,3,4,9,4"],
            "every value is dropped .1 below acceptable quality",
        ),
        ([NAMES, ",3,4,9"], "no usable rows: no time or position"),
    ],
)
def test_refusals_name_the_file_and_the_cause(save, lines, message):
    with pytest.raises(InputError, match=message) as raised:
        read_table(save(*lines))
    assert "table.dat" in str(raised.value)


def test_one_late_day_settles_the_order_for_the_column(save):
    path = save(NAMES, "01/02/2024,3,4,20", "01/13/2024,3,4,20")
    assert list(read_table(path).time.dt.day) == [2, 13]
    with pytest.raises(InputError, match=r"line 3.*order dmy"):
        read_table(path, date_order="dmy")


def test_a_named_zone_follows_summer_time_and_leaves_bare_dates(save):
    rows = [f"{time},3,4,20" for time in ("2022-01-16 00:30", "2022-07-16 00:30", "2022-07-16")]
    table = read_table(save("time (Europe/Paris),lat,lon,sst", *rows))
    assert list(table.time.dt.strftime("%d %H:%M")) == ["15 23:30", "15 22:30", "16 00:00"]


@pytest.mark.parametrize(
    ("names", "cells"),
    [
        ("lat,lon", "12°30'S,99°54'00″W"),
        ("lat,lon", "12 30.0 S,W99 54"),
        ("lat,NS,lon,EW", "12.5,S,99.9,W"),
        ("lat_S,Longitude (degrees_west)", "12.5,99.9"),
        ("lat,lon", "−１２.５,(99.9)"),
    ],
)
def test_southern_and_western_positions(save, names, cells):
    table = read_table(save(f"time,{names},sst", f"2022-01-16,{cells},20"))
    assert_holds(table, [(datetime(2022, 1, 16), -99.9, -12.5, 20)])


@pytest.mark.parametrize("encoding", ["cp1252", "gbk", "cp932", "cp949", "cp850", "cp1251"])
def test_degree_signs_in_legacy_encodings(save, encoding):
    path = save(CLEAN.replace("sst", "sst (°F)").encode(encoding))
    assert read_table(path).attrs["units"] == "degree_F"


def test_a_row_of_units_may_hold_digits(save):
    path = save(NAMES, "24 h clock,degrees,degrees,K", "2022-01-16,3,4,290")
    assert read_table(path).attrs == {"format": "table", "units": "kelvin"}


def test_options_choose_the_column_and_its_units(save):
    path = save(f"{NAMES},T2 (degC)", "2022-01-16,3,4,20,70")
    table = read_table(path, variable="t2", units="F")
    assert (table.sst[0], table.attrs["units"]) == (70, "F")
    with pytest.raises(InputError, match=r"no column 'T3'.*T2"):
        read_table(path, variable="T3")


def test_statements_above_the_names(save):
    above = ["# sensor: SBE 56", "# simulated: true", "# units = K", "# missing_value: 0"]
    table = read_table(save(*above, f"{NAMES},weight", "2022-01-16,3,4,0,", "2022-01-16,3,4,290,2"))
    assert table.attrs == {
        "format": "table",
        "units": "kelvin",
        "sensor": "SBE 56",
        "simulated": "true",
    }
    np.testing.assert_array_equal(table[["sst", "weight"]], [[np.nan, np.nan], [290, 2]])


def test_rows_that_are_not_observations_are_counted(save):
    extras = ["#2022-01-17,3,4,20", "2022-01-18,-999,4,20", ",3,4,20", "Mean,14.6,24.6,20.9"]
    table = read_table(save(CLEAN, CLEAN, *extras))
    assert list(table.sst) == [13.25, 28.5] * 2
    assert table.attrs["dropped"] == {
        "rows: commented out": 1,
        "rows: no time or position": 2,
        "rows: a total or a note": 1,
    }


@pytest.mark.parametrize(
    ("name", "flags", "kept"),
    [
        ("quality_level", "5 4 3 0", [0, 1]),
        ("SST_QC", "1 2 3 4 9", [0, 1]),
        ("sst_qc_agg", "4 1.0", [1]),
        ("Flag", "good BAD suspect pass", [0, 3]),
        ("salinity_qc", "1 4", [0, 1]),
    ],
)
def test_known_flags_are_applied(save, name, flags, kept):
    rows = [f"2022-01-16,3,4,{index},{flag}" for index, flag in enumerate(flags.split())]
    table = read_table(save(f"{NAMES},{name}", *rows))
    assert list(table.sst) == kept
    assert sum(table.attrs.get("dropped", {}).values()) == len(rows) - len(kept)


def test_the_quality_level_can_be_chosen(save):
    path = save(f"{NAMES},quality_level", "2022-01-16,3,4,20,2", "2022-01-16,3,4,21,1")
    assert list(read_table(path, quality="worst").sst) == [20]


@pytest.mark.parametrize("name", ["flag", "qc"])
def test_unknown_flags_are_reported_and_not_applied(save, name):
    with pytest.warns(DFGPWarning, match="cannot tell which of the flags 0, 1"):
        table = read_table(save(f"{NAMES},{name}", "2022-01-16,3,4,20,0", "2022-01-16,3,4,21,1"))
    assert len(table) == 2


@pytest.mark.parametrize("name", ["Depth (m)", "PRES (decibar)", "pres"])
def test_profiles_give_their_shallowest_reading(save, name):
    rows = [f"2022-01-{day},3,4,{20 - z / 10},{z}" for day in (16, 17) for z in (50, 5, 1)]
    table = read_table(save(f"time,lat,lon,temp,{name}", *rows))
    assert list(table.sst) == [19.9, 19.9]
    assert table.attrs["dropped"] == {
        "rows: deeper than 10 m": 2,
        "rows: below a shallower reading": 2,
    }


@pytest.mark.parametrize(("depths", "message"), [((1, 8), "1 to 8 m"), ((90, 4000), "sea floor")])
def test_doubtful_depths_are_reported(save, depths, message):
    rows = [f"2022-01-16,3,{lon},20,{depth}" for lon, depth in enumerate(depths)]
    with pytest.warns(DFGPWarning, match=message):
        assert len(read_table(save(f"{NAMES},depth", *rows))) == 2


@pytest.mark.parametrize("name", ["PRES", "pressure (hPa)"])
def test_air_pressure_is_not_a_depth(save, name):
    assert len(read_table(save(f"time,lat,lon,wtmp,{name}", "2022-01-16,3,4,20,1013"))) == 1


def test_workbooks_with_dates_and_numbers_in_their_cells(save):
    noon = datetime(2022, 1, 2, 12, 30)
    rows = [["Date", "Time", "Lon", "Lat", "SST"], [noon.date(), noon.time(), 4, -3.5, 20.25]]
    table = read_table(save(workbook([["About this survey"]], rows)))
    assert_holds(table, [(noon, 4, -3.5, 20.25)])
    assert table.attrs == {"format": "Excel table"}
    with pytest.raises(InputError, match="on the sheets"):
        read_table(save(workbook(rows, rows)))


def test_other_files_do_not_look_like_tables(save):
    noise = np.random.default_rng(0).bytes(5000)
    with zipfile.ZipFile(archive := io.BytesIO(), "w") as zipped:
        zipped.writestr("sst/.zarray", "{}")
    others = [
        b"",
        b"<html>\n1,2,3\n4,5,6</html>",
        b'{"lat": 1,\n"values": [1, 2, 3, 4]}',
        b"Notes on the lat and lon of cruise 12 in 2022.\n",
        b"CDF\x01\0\0\0\0" + CLEAN.encode(),
        b"\x89HDF\r\n\x1a\n" + noise,
        gzip.compress(noise),
        gzip.compress(b"\xff" * 10**6),
        archive.getvalue(),
    ]
    assert [content[:20] for content in others if looks_like_table(save(content))] == []


@pytest.mark.parametrize(
    "pack", [str.encode, lambda text: gzip.compress(text.encode()), lambda t: workbook([[t]])]
)
def test_the_limit_is_on_the_unpacked_size(save, monkeypatch, pack):
    monkeypatch.setattr(limits, "MAX_TABLE_BYTES", 25_000)
    with pytest.raises(InputError, match="the limit for a table"):
        read_table(save(pack(CLEAN * 400)))


def test_limits_on_rows_and_lines(save, monkeypatch):
    with pytest.raises(InputError, match="a line of over 1 MB"):
        read_table(save(CLEAN, "1," * limits.MAX_LINE_BYTES))
    monkeypatch.setattr(limits, "MAX_ROWS", 2)
    with pytest.raises(InputError, match="over 2 rows"):
        read_table(save(CLEAN))
