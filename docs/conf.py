"""Sphinx's settings. `./run docs` builds from the top folder, so links are the same as in git."""

from pathlib import Path

from sphinx.application import Sphinx
from sphinx.environment import BuildEnvironment
from sphinx.util import logging

import dfgp
import dfgp.app
import dfgp.plot

project, author, release = "dfgp", "the dfgp contributors", dfgp.__version__
copyright = author
extensions = [
    "myst_nb",
    "numpydoc",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx-mathjax-offline",  # a workshop has no network
]
root_doc = "docs/index"
include_patterns = ["docs/*.md", "notebooks/*.ipynb", "*.md"]
exclude_patterns = [".*", "build", "output"]

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
nb_execution_mode = "off"  # the tests run them
default_role = "code"
numpydoc_show_class_members = False
autodoc_typehints = "none"
autodoc_member_order = "bysource"

html_static_path, html_css_files = ["site.css"], ["site.css"]
html_theme = "furo"
html_title = "dfgp"
html_show_sourcelink = html_copy_source = False


def _write_front_door(app: Sphinx, failure: Exception | None) -> None:
    if failure is None:
        page = '<!DOCTYPE html><meta http-equiv="refresh" content="0; url=docs/index.html">'
        Path(app.outdir, "index.html").write_text(page)


def _find_undocumented(_: Sphinx, environment: BuildEnvironment) -> None:
    """autodoc passes in silence over names that load on first use, unless `dir` has them."""
    for module in (dfgp, dfgp.plot, dfgp.app):
        for name in set(module.__all__) - {"__version__"}:
            if f"{module.__name__}.{name}" not in environment.domaindata["py"]["objects"]:
                logging.getLogger(__name__).warning("The API reference lacks %s.", name)


def _set_readme_aside(_: Sphinx, name: str, source: list[str]) -> None:
    """It is built only so that its links are checked."""
    if name == "README":
        source[0] = "---\norphan: true\nnosearch: true\n---\n" + source[0]


def setup(app: Sphinx) -> None:
    app.connect("source-read", _set_readme_aside)
    app.connect("env-check-consistency", _find_undocumented)
    app.connect("build-finished", _write_front_door)
