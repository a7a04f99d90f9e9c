"""Which values are measurements: stand-ins, ranges, flags, variants and profiles."""

import numpy as np
import pytest
import xarray as xr
from layouts import rows, rows_of, saved, sea
from numpy.testing import assert_allclose

import dfgp

SEA = sea(shape=(20, 24))
CLEAR = sea(shape=(20, 24), cloud=0)


@pytest.mark.parametrize(
    ("mean", "constant", "shift"),
    [(26, 0, 0), (3, 0, 0), (26, 273.15, 273.15), (20, 20.005, 0), (15, -1, 0), (26, 45, 0)],
)
def test_a_constant_that_stands_for_cloud_is_missing(mean, constant, shift):
    field = sea(mean=mean, shape=(20, 24))
    disguised = (field + shift).fillna(constant).assign_attrs(units="K" if shift else "degC")
    with pytest.warns(dfgp.DFGPWarning, match=f"exactly {constant:g} are taken for missing"):
        read = dfgp.open_instrument(disguised)
    assert_allclose(rows(read)[~np.isclose(rows(read)[:, 3], constant - shift)], rows_of(field))
    assert len(read) <= 1.1 * field.count() if mean == 20 else len(read) == field.count()


def test_land_and_cloud_may_have_two_constants_and_a_day_may_be_all_cloud(tmp_path):
    field = SEA.where(SEA["lon"] > -39.5).where(SEA["time"] != SEA["time"][1])
    disguised = field.fillna(0).where(SEA["lon"] > -39.5, -5)
    for day in range(4):
        saved(disguised[[day]] if day != 1 else 0 * CLEAR[[1]], tmp_path / f"{day}.nc")
    with pytest.warns(dfgp.DFGPWarning):
        assert_allclose(rows(dfgp.open_instrument(tmp_path)), rows_of(field))


@pytest.mark.parametrize(
    "field",
    [
        sea(mean=0, shape=(20, 24)).round(1),
        sea(mean=0, shape=(20, 24)).clip(min=0),
        sea(mean=0, shape=(20, 24)).where(lambda f: ~(abs(f) < 0.2), 0),
        sea(mean=2, shape=(20, 24)).where(lambda f: f["lat"] < 31, -1.8),
        sea(mean=-1.5, shape=(20, 24)).clip(min=-1.8),
        sea(mean=30, shape=(20, 24)).clip(max=30.5),
        SEA.round(0),
    ],
)
def test_real_water_at_a_constant_survives(field):
    assert len(dfgp.open_instrument(field.assign_attrs(units="degC"))) == field.count()


@pytest.mark.parametrize(
    ("units", "degree", "zero", "limits"),
    [("degC", 1, 0, (271, 318)), ("K", 1, 273.15, (-2, 45)), ("degF", 1.8, 32, (-2, 45))],
)
def test_a_valid_range_of_other_units_is_ignored(tmp_path, units, degree, zero, limits):
    field = sea(mean=7)
    stale = (field * degree + zero).assign_attrs(units=units, valid_range=np.array(limits, float))
    with pytest.warns(dfgp.DFGPWarning, match="valid range.*other units"):
        read = dfgp.open_instrument(saved(stale, tmp_path / "a.nc"))
    assert_allclose(rows(read), rows_of(field))


def flagged(codes, **attrs):
    own = xr.DataArray(np.resize(codes, CLEAR.shape).astype("i2"), CLEAR.coords, attrs=attrs)
    return xr.Dataset({"sst": CLEAR.assign_attrs(ancillary_variables="absent own"), "own": own})


@pytest.mark.parametrize(
    ("attrs", "kept"),
    [
        (
            {"flag_values": range(4), "flag_meanings": "good degraded severely_degraded invalid"},
            {"acceptable": [0], "low": [0, 1], "worst": [0, 1, 2]},
        ),
        (
            {
                "flag_values": "0b, 1b, 2b, 3b",
                "flag_meanings": "cloudy probably_cloudy probably_clear clear",
            },
            {"best": [3], "acceptable": [2, 3], "low": [1, 2, 3]},
        ),
        ({"flag_masks": [1, 2], "flag_meanings": "daytime thin_cirrus"}, {"acceptable": [0, 1]}),
        ({"flag_masks": [1, 2], "flag_meanings": "cloud_free sea_ice"}, {"acceptable": [1]}),
        (
            {"flag_masks": [3] * 3, "flag_values": [0, 1, 2], "flag_meanings": "ok suspect failed"},
            {"acceptable": [0, 3], "low": [0, 1, 3]},
        ),
        ({"flag_values": [0, 1], "flag_meanings": "good odd"}, {"acceptable": [0], "low": [0, 1]}),
        ({"flag_values": [1, 2], "flag_meanings": "not_evaluated pass"}, {"acceptable": [1, 2]}),
    ],
)
def test_flags_are_followed_by_their_meanings(attrs, kept):
    dataset = flagged(np.arange(4), **attrs)
    for quality, codes in (kept | {"any": range(4)}).items():
        read = dfgp.open_instrument(dataset, quality=quality)
        assert_allclose(rows(read), rows_of(CLEAR.where(dataset["own"].isin(codes))))


def test_a_flag_called_quality_level_may_run_the_other_way():
    meanings = {"flag_values": [0, 5], "flag_meanings": "best bad"}
    dataset = flagged([0, 5], **meanings).rename(own="quality_level")
    assert_allclose(rows(dfgp.open_instrument(dataset)), rows_of(CLEAR[..., ::2]))


def test_flags_that_cannot_be_understood_are_not_passed_over_in_silence():
    with pytest.warns(dfgp.DFGPWarning, match="which flags of own"):
        dfgp.open_instrument(flagged([0, 1], standard_name="status_flag"))
    with pytest.warns(dfgp.DFGPWarning, match="are bad among odd, so"):
        dfgp.open_instrument(flagged([0, 1], flag_masks=[1, 2], flag_meanings="odd cloud"))
    with pytest.warns(dfgp.DFGPWarning, match="no quality flags.*--quality best"):
        dfgp.open_instrument(CLEAR, quality="best")


def test_the_adjusted_field_is_preferred_unless_it_is_empty():
    both = xr.Dataset({"sst": SEA + 1, "sst_adjusted": SEA})
    read = dfgp.open_instrument(both)
    assert_allclose(rows(read), rows_of(SEA))
    assert "sst_adjusted is read" in read.report.notes[0]
    assert_allclose(rows(dfgp.open_instrument(both, variable="sst")), rows_of(SEA + 1))
    empty = both.assign(sst_adjusted=SEA * np.nan)
    assert_allclose(rows(dfgp.open_instrument(empty)), rows_of(SEA + 1))


@pytest.mark.parametrize("name", ["sst_adjusted", "adjusted_sst"])
def test_a_ships_adjusted_values_are_used_under_either_name(name):
    columns = {"sst": [21.0, 22], name: [20.0, 21], "lon": [-30.0, -31], "lat": [10.0, 11]}
    columns["time"] = SEA["time"].values[:2]
    ship = xr.Dataset({key: ("n", values) for key, values in columns.items()})
    read = dfgp.open_instrument(ship.assign_attrs(featureType="trajectory"))
    assert_allclose(read.observations.sst, [20, 21])
    assert "Adjusted values are used" in read.report.notes[0]


def test_a_quick_look_serves_only_the_days_that_have_no_final_file(tmp_path):
    saved(SEA + 0.1, tmp_path / "sst_nrt.nc"), saved(SEA[:3], tmp_path / "sst_final.nc")
    read = dfgp.open_instrument(tmp_path)
    assert_allclose(rows(read), rows_of(xr.concat([SEA[:3], SEA[3:] + 0.1], "time")))


def argo(*profiles):
    """Each has a cycle, a mode, and levels of raw and adjusted (pressure, temperature, flag)."""
    cycles, modes, raw, adjusted = zip(*profiles, strict=True)
    both, variables = ("N_PROF", "N_LEVELS"), {}
    for ending, levels in (("", raw), ("_ADJUSTED", adjusted)):
        pressure, temperature, flag = np.array(levels, float).transpose(2, 0, 1)
        variables[f"PRES{ending}"] = both, pressure
        variables[f"TEMP{ending}"] = both, temperature, {"units": "degree_Celsius"}
        variables[f"TEMP{ending}_QC"] = (
            both,
            np.where(flag > 0, flag.astype(int).astype("S1"), b" "),
        )
    each = {"CYCLE_NUMBER": cycles, "DATA_MODE": np.array(modes, "S1"), "LATITUDE": cycles}
    variables |= {name: ("N_PROF", np.array(values)) for name, values in each.items()}
    variables["LONGITUDE"] = "N_PROF", np.full(len(cycles), -30.0)
    variables["JULD"] = "N_PROF", np.arange(len(cycles)) / 99, {"units": "days since 2021-06-01"}
    return xr.Dataset(variables)


def test_argo_is_read_by_its_manual():
    gone, blank = (np.nan, np.nan, 4), [(np.nan, np.nan, 0)] * 2
    floats = argo(
        (1, "R", [(2, 9, 4), (6, 21, 1)], blank),  # the top good level
        (2, "D", [(2, 9, 1), (6, 9, 1)], [gone, (6, 22, 1)]),  # rejected, so not the raw value
        (3, "D", [(2, 9, 1), (6, 9, 1)], [gone, gone]),
        (4, "A", [(12, 9, 1), (30, 9, 1)], [(8, 24, 1), (26, 9, 1)]),  # by adjusted pressure
        (5, "A", [(8, 9, 1), (30, 9, 1)], [(12, 9, 1), (34, 9, 1)]),
        (6, "R", [(6, 9, 1), (30, 9, 1)], blank),  # the primary profile, and the near-surface one
        (6, "R", [(1, 26, 1), (2, 9, 1)], blank),
        (7, "R", [(0, 0, 1), (2, 27, 1)], blank),  # a lost level, filled with zeros
    )
    read = dfgp.open_instrument(floats)
    assert_allclose(
        [read.observations.lat, read.observations.sst], [[1, 2, 4, 6, 7], [21, 22, 24, 26, 27]]
    )
    assert read.report.dropped == dict.fromkeys(
        ("rejected in delayed mode", "deeper than 10 m", "below a shallower reading"), 1
    )
    assert 3 not in dfgp.open_instrument(floats, quality="any").observations.lat


@pytest.mark.parametrize("cycle", [0, np.nan])
def test_a_drifter_in_argos_format_keeps_every_report(cycle):
    reports = argo(*[(1, "R", [(0.2, 20 + n, 1)], [(np.nan, np.nan, 0)]) for n in range(3)])
    reports["CYCLE_NUMBER"] = reports["CYCLE_NUMBER"] * cycle
    assert_allclose(dfgp.open_instrument(reports).observations.sst, [20, 21, 22])


def test_a_drifters_names_count_for_more_than_its_units():
    columns = {
        "time": ([0, 3600], "seconds since 1978-01-01 00:00:00"),
        "lat": ([-62.0, -61], "degrees_east"),
        "lon": ([100.0, 101], "degrees_north"),
        "sea_surface_temperature": ([0.0, -0.1], "Celcius"),
        "sst_uncertainty": ([0.4, 0.4], "Celcius"),
    }
    drifter = xr.Dataset(
        {f"insitu.{n}": ("record", v, {"units": u}) for n, (v, u) in columns.items()}
    )
    assert_allclose(rows(dfgp.open_instrument(drifter))[:, 1:], [[100, -62, 0], [101, -61, -0.1]])
