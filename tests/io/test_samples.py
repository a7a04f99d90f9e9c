"""The real sample: its download from a stand-in on localhost, and what is done with it."""

import shutil

import pytest

import dfgp
from dfgp import app
from dfgp.app import link
from dfgp.app.request import script
from dfgp.app.views.controls import DataChoice
from dfgp.io.fetch.samples import SAMPLES, is_here, place_of

FILE = SAMPLES["alboran"].file


@pytest.mark.usefixtures("shared_fits", "rough_fits")
def test_it_is_downloaded_once_and_its_credit_reaches_the_maps(stand_in, sample_server, tmp_path):
    assert not is_here("alboran")
    dfgp.sample_data("alboran")
    (sea,) = dfgp.sample_data("alboran")
    assert sample_server.log == [f"/{FILE}"]
    assert "Copernicus" in sea._repr_html_()
    assert dfgp.DFGP().fit(sea).smooth().attrs["acknowledgment"] == sea.credit
    dfgp.DFGP().fuse(sea, tmp_path / "out.nc")
    assert dfgp.load_maps(tmp_path / "out.nc").attrs["acknowledgment"] == sea.credit
    dfgp.DFGP().fuse(stand_in, tmp_path / "by-name.nc")  # a copy, as the command would be given
    assert dfgp.derive(tmp_path / "by-name.nc", mean=2).attrs["acknowledgment"] == sea.credit


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        *[(status, f"answered {status}") for status in (404, 503)],
        *[(fault, "wrong checksum") for fault in ("login", "short", "empty")],
        *[(fault, "no working connection") for fault in ("hang up", "broken off")],
    ],
)
def test_a_failure_keeps_nothing_and_its_advice_works(stand_in, sample_server, fault, cause):
    sample_server.faults[FILE].append(fault)
    with pytest.raises(dfgp.InputError, match=cause) as raised:
        dfgp.sample_data("alboran")
    place = place_of("alboran")
    assert not list(place.parent.iterdir())
    assert f"82ca5f31d9a354102620576c822506e6f646f8c8/SmallExample/{FILE}" in str(raised.value)
    assert f"copy it to {place} " in str(raised.value)
    shutil.copy(stand_in, place)
    assert len(dfgp.sample_data("alboran"))
    assert len(sample_server.log) == 1


def test_a_wrong_file_is_never_read_and_gives_way_only_to_the_right_one(
    stand_in, sample_server, tmp_path
):
    (tmp_path / FILE).write_bytes(b"mine")
    sample_server.faults[FILE].append("login")
    with pytest.raises(dfgp.InputError, match="there now is damaged"):
        dfgp.sample_data("alboran", folder=tmp_path)
    assert (tmp_path / FILE).read_bytes() == b"mine"
    dfgp.sample_data("alboran", folder=tmp_path)
    assert is_here("alboran", tmp_path)


def test_the_command_gives_the_credit_and_the_next_command(stand_in, cli, tmp_path):
    status, out, err = cli("fetch", "--sample", "alboran", "-o", tmp_path / "here")
    assert status == 0
    assert "Copernicus" in err
    assert out.startswith("dfgp fuse ")
    assert str(tmp_path / "here" / FILE) in out


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("baltic", "choose from alboran"),
        ("alboran --preset paper", "leave out --preset"),
        ("alboran --source open --bbox 0 1 2 3", "leave out --bbox, --source"),
    ],
)
def test_what_could_not_act_is_refused(sample_server, cli, arguments, words):
    status, _, err = cli("fetch", "--sample", *arguments.split())
    assert status == 1
    assert words in err
    assert not sample_server.log


def test_the_dashboard_turns_to_it_and_back(stand_in, sample_server):
    state = app.State(stand_in)
    own, select = state.source, DataChoice(state).layout[0]
    sample_server.faults[FILE].append(503)
    select.value = "alboran"
    assert "copy it to" in state.wait().message
    assert (select.value, state.source) == ("own", own)

    select.value = "alboran"
    assert state.wait().run.source.sample == select.value == "alboran"
    assert "= dfgp.sample_data('alboran')" in script(state.run.request, state.source)
    select.value = "own"
    assert state.wait().run.source is own


def test_a_link_carries_it_but_starts_no_download(stand_in, sample_server):
    state, query = app.State(stand_in), "?sample=alboran&percent=10"
    assert link.apply_query(state, query)[0].startswith("sample")
    assert (state.percent, sample_server.log) == (0, [])
    dfgp.sample_data("alboran")
    assert not link.apply_query(state, query)
    assert link.to_query(state) == query


def test_the_real_file_has_the_pinned_checksum_and_its_own_mask(real_sample):
    (sea,) = dfgp.sample_data("alboran")
    assert (len(sea), str(sea.first_day), str(sea.last_day)) == (
        121_243,
        "2017-05-14",
        "2017-05-24",
    )
    assert dfgp.choose_grid([sea]).sea.sum() == 22_186
    assert not sea.simulated
