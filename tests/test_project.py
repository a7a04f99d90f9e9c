"""The repository holds together: docstrings, dependency lists and installation."""

import dataclasses
import hashlib
import inspect
import os
import pydoc
import re
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path
from urllib.request import urlopen

import lock
import pytest
import yaml
from browsing import serving
from cases import small_sea
from launcher import packages
from launcher.system import SCIKIT_SPARSE
from numpydoc.docscrape import NumpyDocString
from numpydoc.validate import validate
from packaging.requirements import Requirement

import dfgp
import dfgp.app
import dfgp.plot
from dfgp.engines.compiling import fingerprint

ROOT = Path(__file__).parent.parent
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
#: There is a docstring, its sections are in order, and it describes each argument and the result.
DOCSTRING_CHECKS = {
    "GL06",
    "GL07",
    "GL08",
    "SS01",
    "SS06",
    "PR01",
    "PR02",
    "PR04",
    "PR07",
    "RT01",
    "RT03",
}
EXTRAS = PROJECT["optional-dependencies"]


def public_objects():
    for module in (dfgp, dfgp.plot, dfgp.app):
        for name in module.__all__:
            if callable(own := getattr(module, name)):
                yield f"{own.__module__}.{name}"
                for base in getattr(own, "__mro__", ()):
                    if base.__module__.startswith("dfgp") and base.__name__ != "View":
                        yield from public_methods(base)


def public_methods(kind):
    for name, member in vars(kind).items():
        if name[0] != "_" and (inspect.isroutine(member) or isinstance(member, property)):
            yield f"{kind.__module__}.{kind.__name__}.{name}"


def lists_its_fields(name):
    """Users read records such as `Scene` and do not build them, so their fields are Attributes."""
    own = pydoc.locate(name)
    if not dataclasses.is_dataclass(own):
        return False
    listed = {
        n for each in NumpyDocString(own.__doc__)["Attributes"] for n in each.name.split(", ")
    }
    return listed == {each.name for each in dataclasses.fields(own)}


def test_every_public_name_has_a_numpydoc_docstring():
    names = set(public_objects())
    assert {"dfgp.model.Method.filter", "dfgp.fit.Fit.grid", "dfgp.plot.movies.movie"} < names
    faults = {
        f"{name}: {message}"
        for name in names
        for code, message in validate(name)["errors"]
        if code in DOCSTRING_CHECKS and not (code == "PR01" and lists_its_fields(name))
    }
    assert not faults, "\n".join(sorted(faults))


def test_the_public_names_load_no_plotting_library():
    script = (
        "import dfgp, sys; [getattr(dfgp, name) for name in dfgp.__all__]; "
        "print({'matplotlib', 'bokeh', 'holoviews', 'panel'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "set()"
    assert set(dfgp._HOMES) < set(dfgp.__all__)


@pytest.mark.slow
def test_the_quick_tests_reach_every_package():
    command = sys.executable, "-m", "pytest", "--quick", "--collect-only", "-q", "--nbval-lax"
    listed = subprocess.check_output(command, cwd=ROOT, text=True)
    folders = [each.parent.name for each in (ROOT / "dfgp").glob("*/__init__.py")]
    for folder in (*folders, "engines/kalman", "engines/multiscale", "releases"):
        assert f"tests/{folder}/test_" in listed, folder
    assert not re.search(r"\.ipynb|test_browser|test_the_quick_tests", listed)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("test", "passes"), [("def test(real_cases): pass", True), ("def test(): pytest.skip()", False)]
)
def test_only_a_skip_for_want_of_real_data_is_forgiven(tmp_path, test, passes):
    shutil.copy(ROOT / "tests" / "conftest.py", tmp_path)
    (tmp_path / "test_one.py").write_text(f"import pytest\n{test}")
    own = {"DFGP_FORBID_SKIPS": "1", "DFGP_TEST_DATA": "", "PYTHONPATH": str(ROOT / "tests")}
    command = sys.executable, "-m", "pytest"
    done = subprocess.run(command, cwd=tmp_path, env=os.environ | own, capture_output=True)
    assert b"1 skipped" in done.stdout
    assert (done.returncode == 0) == passes


def test_the_conda_environment_is_in_step_with_pyproject():
    *conda, pip = yaml.safe_load((ROOT / "environment.yml").read_text("utf-8"))["dependencies"]
    listed = {Requirement(re.sub("-base|-core", "", line)) for line in conda}
    extras = (line for name in ("notebooks", "cluster", "nasa") for line in EXTRAS[name])
    others = f"python{PROJECT['requires-python']}", "scikit-sparse>=0.4.16,<0.6", "pip"
    assert listed == set(map(Requirement, (*PROJECT["dependencies"], *extras, *others)))
    assert pip == {"pip": ["-e ."]}


def test_the_citation_names_this_version_and_its_date():
    citation = yaml.safe_load((ROOT / "CITATION.cff").read_text("utf-8"))
    assert citation["version"] == dfgp.__version__
    assert citation["date-released"].year >= 2026


def test_each_set_of_pins_satisfies_pyproject():
    assert "://" not in (ROOT / "requirements.lock").read_text("utf-8")
    for name, lines in lock.package_sets().items():
        pins = [each.partition(" ")[0].split("==") for each in packages.pins({"core", name})]
        for requirement in map(Requirement, lines):
            versions = [version for pinned, version in pins if pinned == requirement.name]
            assert versions, requirement
            assert all(version in requirement.specifier for version in versions), requirement
    assert SCIKIT_SPARSE.partition("==")[2] in Requirement(*EXTRAS["cholmod"]).specifier


def lend_kernels(copy):
    """Spare a copy of the package a minute of compiling. It takes them only for the same source."""

    def place(package, folder):
        """As numba names the folder for one folder's kernels."""
        source = package / folder
        name = f"{source.name}_{hashlib.sha1(str(source).encode()).hexdigest()}"
        return package / "__pycache__" / f"kernels-{fingerprint()}" / name

    package = Path(dfgp.__file__).parent
    for folder in {file.parent.relative_to(package) for file in package.rglob("*.py")}:
        if place(package, folder).exists():
            shutil.copytree(place(package, folder), place(copy, folder))


@pytest.mark.slow
@pytest.mark.parametrize("route", ["wheel", "git"])
def test_an_installed_copy_fuses_outside_the_checkout(tmp_path, route):
    source, site = tmp_path / "source", tmp_path / "site"
    for name in ("dfgp", "notebooks", "docs"):
        made = shutil.ignore_patterns("__pycache__", "output")
        shutil.copytree(ROOT / name, source / name, ignore=made)
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, source)

    def run(*command, **options):
        return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True, **options)

    offline = "--quiet", "--no-index", "--no-deps", "--no-build-isolation"
    if route == "wheel":
        run(sys.executable, "-m", "pip", "wheel", *offline, "-w", tmp_path, source)
        (package,) = tmp_path.glob("*.whl")
    else:
        identity = "-c", "user.name=test", "-c", "user.email=test@localhost"
        for step in (["init", "-q"], ["add", "."], ["commit", "-qm", "test", "--no-gpg-sign"]):
            run("git", *identity, *step, cwd=source)
        package = f"git+{source.as_uri()}"
    run(sys.executable, "-m", "pip", "install", *offline, "--target", site, package)
    shutil.rmtree(source)

    lend_kernels(site / "dfgp")
    small_sea()[1].to_netcdf(tmp_path / "in.nc")
    outside = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(site)}}
    assert str(site) in run(sys.executable, "-c", "import dfgp; print(dfgp)", **outside).stdout
    options = "-o", "out.nc", "--model", "default" if route == "wheel" else "car"
    run(sys.executable, site / "bin" / "dfgp", "fuse", "in.nc", *options, **outside)
    assert (tmp_path / "out.nc").exists()
    command = sys.executable, site / "bin" / "dfgp"
    with serving(*command, "dashboard", "--no-browser", "out.nc", **outside) as address:
        assert "dfgp" in urlopen(address).read().decode()
    run(*command, "notebooks", "course", **outside)
    for name in ("notebooks/1-explore.ipynb", "notebooks/6-your-own-data.ipynb", "docs/method.md"):
        assert (tmp_path / "course" / name).read_bytes() == (ROOT / name).read_bytes()


def test_the_papers_equations_point_at_code_that_exists():
    page = (ROOT / "docs" / "paper.md").read_text("utf-8")
    pointers = re.findall(r"`([\w/]+\.py)`: ((?:`\w+`(?:, )?)+)", page)
    assert len(pointers) > 25
    for file, names in pointers:
        folder = ROOT if file.startswith("dfgp/") else ROOT / "dfgp" / "engines" / "kalman"
        for name in re.findall(r"\w+", names):
            assert re.search(rf"(def|class) {name}\b", (folder / file).read_text("utf-8")), (
                file,
                name,
            )
