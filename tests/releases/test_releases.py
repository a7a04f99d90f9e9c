"""The two promises: programs written against a release still run, and its files still open.

Each format-N folder was written by that release, with record.py. Nothing in them is ever edited.
"""

import json
import shutil
from pathlib import Path

import pytest
import xarray as xr
from launcher.jobs import JOBS
from releases.record import MODELS, command_surface, opened_link, python_surface

import dfgp

ROOT = Path(__file__).parents[2]
RELEASES = sorted(Path(__file__).parent.glob("format-*"))
INPUTS = ["sharp.nc", "coarse.nc"]
_POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD", "VAR_POSITIONAL")


@pytest.fixture(params=RELEASES, ids=lambda path: path.name)
def release(request, tmp_path, monkeypatch):
    """Work in a copy of a release's folder, and give its surface."""
    monkeypatch.chdir(shutil.copytree(request.param, tmp_path / "release"))
    return json.loads(Path("surface.json").read_text())


def breaks(old, new):
    """The ways in which a call that suited the old signature could fail, or mean something else."""
    if old is None or new is None:
        return ["is no longer called"] * (old is not None)
    now = {name: (kind, default) for name, kind, default in new}
    before, after = ([name for name, kind, _ in each if kind in _POSITIONAL] for each in (old, new))
    found = ["a positional argument moved"] * (after[: len(before)] != before)
    for name, kind, default in old:
        if name not in now:
            found.append(f"lost {name}")
        elif now[name][0] not in (kind, "POSITIONAL_OR_KEYWORD"):
            found.append(f"{name} is given in another way")
        elif default is not None and now[name][1] != default:
            found.append(f"{name} has another default")
    known = {name for name, _, _ in old}
    required = (n for n, kind, default in new if default is None and not kind.startswith("VAR"))
    return found + [f"requires {name}" for name in required if name not in known]


def assert_same_result(found, stored):
    """All that the release stored is there, with its values. More may have been added."""
    # From format 2 the default is solved in single precision, whose rounding varies by library.
    is_single = stored.attrs["model"] == "multiscale" and stored.attrs["dfgp_format"] > 1
    limit = 1e-4 if is_single else 1e-5
    # From format 3 a file has time first, and two variables that are only for GDAL and CDO.
    stored = stored.drop_vars({"crs", "time_bnds"} - set(found.variables), errors="ignore")
    for name, variable in stored.transpose("instrument", ...).variables.items():
        xr.testing.assert_allclose(found[name].variable, variable, rtol=0, atol=limit)
    assert set(stored.attrs) <= set(found.attrs)
    for name in ("model", "mode", "simulated", "inputs"):
        assert found.attrs[name] == stored.attrs[name]


def test_no_public_name_or_argument_is_lost_or_moved(release):
    now = python_surface()
    assert not set(release["python"]) - set(now)
    faults = {name: breaks(old, now[name]) for name, old in release["python"].items()}
    assert not {name: found for name, found in faults.items() if found}


@pytest.mark.parametrize(
    ("new", "fault"),
    [
        ("b=1 a", "a positional argument moved"),
        ("a", "lost b"),
        ("a b=2", "b has another default"),
        ("a b=1 c", "requires c"),
        ("a b=1 c=0", None),
    ],
)
def test_a_broken_signature_would_be_noticed(new, fault):
    def signature(text):
        parts = (word.partition("=") for word in text.split())
        return [[name, "POSITIONAL_OR_KEYWORD", default or None] for name, _, default in parts]

    assert breaks(signature("a b=1"), signature(new))[-1:] == [fault] * bool(fault)


def test_no_command_or_flag_is_lost(release):
    now = command_surface()
    for flag, old in release["commands"].items():
        assert now[flag]["values"] == old["values"], flag
        assert now[flag]["required"] <= old["required"], flag
        assert now[flag]["choices"] is None or set(old["choices"]) <= set(now[flag]["choices"])
    commands = {flag.split()[0] for flag in release["commands"]}
    added = (flag for flag in set(now) - set(release["commands"]) if flag.split()[0] in commands)
    assert not [flag for flag in added if now[flag]["required"]]


def test_the_entry_points_keep_their_names():
    assert {"demo", "lab", "check", "test", "setup"} <= set(JOBS)
    assert (ROOT / "dashboards" / "explorer.py").exists()


def test_a_link_opens_the_same_view(release):
    for query, settings in release["links"].items():
        assert settings.items() <= opened_link(query, INPUTS).items()


@pytest.mark.slow
@pytest.mark.parametrize("name", ["multiscale-smooth.nc", "car-filter.nc", "products.zarr"])
def test_maps_open_whole_and_can_be_drawn(release, cli, name):
    stored = xr.load_dataset(name)
    for lazy in (False, True):
        with dfgp.load_maps(name, lazy=lazy) as maps:
            assert_same_result(maps, stored)
    assert cli("plot", name, "-o", "day.png", "--days", 2, "--dpi", 40)[0] == 0


@pytest.mark.slow
@pytest.mark.parametrize("model", MODELS)
def test_parameters_open_whole_and_give_their_maps_again(release, model):
    path = f"{model}-parameters.nc"
    stored, found = xr.load_dataset(path), dfgp.load_parameters(path).to_xarray()
    for name, variable in stored.variables.items():
        xr.testing.assert_equal(found[name].variable, variable)
    fit = dfgp.DFGP(model=model).fit(INPUTS, path)
    assert_same_result(fit.smooth(), xr.load_dataset(f"{model}-smooth.nc"))
    assert_same_result(fit.filter(), xr.load_dataset(f"{model}-filter.nc"))


def test_the_parts_of_parameters_keep_their_names(release):
    own, stored = (
        read("multiscale-parameters.nc") for read in (dfgp.load_parameters, xr.load_dataset)
    )
    assert list(own.spectrum.memory) == list(stored["memory_days"].values)
    assert own.liveliness.power == stored["liveliness_power"]


@pytest.mark.slow
def test_parameters_give_the_same_forecast_and_draws(release, cli):
    options = "--params multiscale-parameters.nc --forecast 1 --ensemble 2 -o again.zarr"
    assert cli("fuse", *INPUTS, *options.split())[0] == 0
    assert_same_result(dfgp.load_maps("again.zarr"), xr.load_dataset("products.zarr"))


def test_a_state_takes_another_day(release, cli):
    later, stored = [f"later-{name}" for name in INPUTS], xr.load_dataset("resumed.nc")
    assert_same_result(dfgp.DFGP().resume("state.nc", later).filter(), stored)
    assert cli("fuse", *later, "--state", "state.nc", "-o", "again.nc")[0] == 0
    assert_same_result(dfgp.load_maps("again.nc"), stored)


@pytest.mark.slow
@pytest.mark.parametrize("release", RELEASES[2:], ids=lambda path: path.name, indirect=True)
def test_chlorophylls_parameters_and_state_give_their_maps_again(release):
    fit = dfgp.DFGP().fit("colour.nc", "colour-parameters.nc")
    assert_same_result(fit.smooth(), xr.load_dataset("colour-smooth.nc"))
    resumed = dfgp.DFGP().resume("colour-state.nc", "later-colour.nc")
    assert_same_result(resumed.filter(), xr.load_dataset("colour-resumed.nc"))


@pytest.mark.slow
@pytest.mark.parametrize("mode", ["smooth", "filter"])
def test_local_kriging_gives_its_maps_again(release, mode):
    maps = getattr(dfgp.LocalKriging(), mode)(INPUTS)
    assert_same_result(maps, xr.load_dataset(f"local-kriging-{mode}.nc"))
