"""Record a release: files that it writes from simulated data, and its public surface.

    PYTHONPATH=CHECKOUT python tests/releases/record.py tests/releases/format-N

It uses public names alone, so it runs against a checkout of any release.
"""

import argparse
import inspect
import json
import os
import sys
from pathlib import Path
from unittest import mock

import numpy as np
import param
import xarray as xr

import dfgp
import dfgp.app
import dfgp.cli
import dfgp.plot

MODELS = ("multiscale", "car", "paper", "fixed-rank", "fixed-rank-em")
LINKS = [
    "?model=car&resolutions=2&density=0.5&percent=10&days=[2,3]",
    '?model=paper&instruments=["coarse"]&boxes=[[179,182,17,19.5]]&day=1&mode=filter',
    '?model=fixed-rank&layers=["Estimate","Standard+error","Estimate","Estimate"]&panels=2',
    "?model=multiscale&show_basis=true&cell=[180.2,17]",
    "?dynamic_scales=2&seen_by=coarse&clouds=1&passes=25&withheld=sharp",
]
_MADE_BY_DFGP = ("Fit", "Parameters")  # users get these, and never build one


def signature(function):
    return [
        [each.name, each.kind.name, None if each.default is each.empty else repr(each.default)]
        for each in inspect.signature(function).parameters.values()
    ]


def _members(kind):
    ours = [each for each in kind.__mro__ if each.__module__.startswith("dfgp")]
    names = {name for each in ours for name in vars(each)}
    names |= set(getattr(kind, "__dataclass_fields__", ()))
    return sorted(name for name in names if not name.startswith("_"))


def python_surface():
    """Each public name's signature, or None if it is not called."""
    surface = {}
    for module in (dfgp, dfgp.plot, dfgp.app):
        for name in module.__all__:
            path, found = f"{module.__name__}.{name}", getattr(module, name)
            is_class = inspect.isclass(found)
            surface[path] = signature(found) if inspect.isfunction(found) else None
            if is_class and not issubclass(found, Exception) and name not in _MADE_BY_DFGP:
                surface[path] = signature(found.__init__)[1:]
            for member in _members(found) if is_class else ():
                own = getattr(found, member, None)
                is_called = inspect.isfunction(own) or inspect.ismethod(own)
                surface[f"{path}.{member}"] = signature(own) if is_called else None
            if is_class and issubclass(found, param.Parameterized):
                surface |= {f"{path}.{member}": None for member in found.param}
    return surface


def command_surface():
    """Each command's flags and positional arguments, with how many values they take, and which."""
    with mock.patch.object(argparse.ArgumentParser, "parse_args", autospec=True) as parse:
        parse.side_effect = SystemExit
        try:
            dfgp.cli.main([])
        except SystemExit:
            top = parse.call_args.args[0]
    (commands,) = (each.choices for each in top._actions if isinstance(each.choices, dict))
    return {
        f"{command} {flag}": {
            "values": action.nargs,
            "required": action.required,
            "choices": action.choices and list(action.choices),
        }
        for command, parser in {"dfgp": top, **commands}.items()
        for action in parser._actions
        for flag in action.option_strings or [action.metavar]
    }


def opened_link(query, inputs):
    """The settings that a visitor of this address gets."""
    from dfgp.app.link import apply_query

    state = dfgp.app.State(inputs)
    assert not apply_query(state, query)
    return json.loads(json.dumps({name: getattr(state, name) for name in state.defaults()}))


def write_inputs():
    """Five days of a small sea with an island, seen sharply under cloud and coarsely in swaths."""
    rng = np.random.default_rng(0)
    t, y, x = np.indices((5, 12, 18))
    truth = 27 - 0.15 * y + np.sin(x / 3 + t / 4) * np.cos(y / 4) + rng.normal(0, 0.1, t.shape)
    sea = np.hypot(x - 13, y - 2)[0] > 1.2
    clear = np.sin(x / 3.5 + 2 * t) + np.sin(y / 3 + 3 * t) < 0.5
    sharp = np.where(clear & sea, truth + rng.normal(0, 0.1, t.shape), np.nan)
    sharp[1, 8, 4] = 20  # spoiled by cloud
    coarse = truth.reshape(5, 4, 3, 6, 3).mean((2, 4)) + rng.normal(0.3, 0.2, (5, 4, 6))
    coarse[(x + 4 * t)[:, ::3, ::3] % 18 >= 12] = np.nan
    time = np.datetime64("2020-02-27", "ns") + np.arange(5).astype("m8[D]")
    lon, lat = 175.25 + 0.5 * np.arange(18), 15.25 + 0.5 * np.arange(12)
    for name, values, pixels in (("sharp", sharp, np.s_[:]), ("coarse", coarse, np.s_[1::3])):
        view = xr.Dataset(
            {"sst": (("time", "lat", "lon"), values, {"units": "degree_C"})},
            {"time": time, "lat": lat[pixels], "lon": lon[pixels]},
            {"sensor": name, "simulated": "true"},
        )
        view = view.assign(sea=(("lat", "lon"), sea.astype("i1"))) if name == "sharp" else view
        view.isel(time=slice(4)).to_netcdf(f"{name}.nc")
        view.isel(time=[4]).to_netcdf(f"later-{name}.nc")


def fuse(options):
    assert dfgp.cli.main(["fuse", *options.split()]) == 0


def record_chlorophyll():
    """From format 3. The sharp instrument's images stand in for ocean colour."""
    for name in ("sharp", "later-sharp"):
        view = xr.load_dataset(f"{name}.nc")
        field = (10 ** ((26 - view["sst"].clip(23)) / 3)).drop_attrs().assign_attrs(units="mg m-3")
        view.drop_vars("sst").assign(chlor_a=field).to_netcdf(name.replace("sharp", "colour.nc"))
    saved = "--save-params colour-parameters.nc --save-state colour-state.nc"
    fuse(f"colour.nc --basis-resolutions 1 {saved} -o colour-smooth.nc")
    fuse("later-colour.nc --state colour-state.nc -o colour-resumed.nc")


def main(folder):
    folder.mkdir()
    os.chdir(folder)
    write_inputs()
    inputs = "sharp.nc coarse.nc --basis-resolutions 1"
    for model in MODELS:
        common = f"{inputs} --model {model}" + " --tolerance 0.01" * model.endswith(("paper", "em"))
        fuse(f"{common} -o {model}-smooth.nc --save-params {model}-parameters.nc")
        fuse(f"{inputs} --params {model}-parameters.nc --filter -o {model}-filter.nc")
    given = f"{inputs} --params multiscale-parameters.nc"
    fuse(f"{given} --forecast 1 --ensemble 2 --save-state state.nc -o products.zarr")
    fuse("later-sharp.nc later-coarse.nc --state state.nc -o resumed.nc")
    fuse("sharp.nc coarse.nc --model local-kriging -o local-kriging-smooth.nc")
    fuse("sharp.nc coarse.nc --model local-kriging --filter -o local-kriging-filter.nc")
    if "fuse --transform" in command_surface():
        record_chlorophyll()
    surface = {
        "python": python_surface(),
        "commands": command_surface(),
        "links": {query: opened_link(query, ["sharp.nc", "coarse.nc"]) for query in LINKS},
    }
    sections = (
        f'"{section}": {{\n'
        + ",\n".join(f"{json.dumps(key)}: {json.dumps(value)}" for key, value in entries.items())
        + "\n}"
        for section, entries in surface.items()
    )
    Path("surface.json").write_text("{" + ",\n".join(sections) + "}\n")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
