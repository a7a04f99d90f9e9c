"""The default model's chosen numbers stand in one file, each with its reason."""

import ast
import re
from pathlib import Path

from dfgp.engines.multiscale import tuning

RECORD = Path(tuning.__file__)
OTHERS = {file.name: file.read_text("utf-8") for file in set(RECORD.parent.glob("*.py")) - {RECORD}}
#: Fractions that are mathematics, or that change no result beyond rounding.
NOT_CHOSEN = {
    ("fronts.py", 0.2),
    ("kriging.py", 4e-4),
    ("screening.py", 1.48),
}


def test_each_number_says_how_it_was_chosen_and_is_used():
    ways = "|".join(re.findall(r"^- \[(.+?)\]:", tuning.__doc__, re.MULTILINE))
    source = RECORD.read_text("utf-8")
    explained = re.findall(rf"^#: .*\[(?:{ways})\]\n(.+?) = ", source, re.MULTILINE)
    names = {name for name in vars(tuning) if name.isupper()}
    assert {name for line in explained for name in line.split(", ")} == names
    assert names <= set(re.findall(r"\w+", " ".join(OTHERS.values())))


def test_no_fraction_is_chosen_anywhere_else():
    fractions = {
        (name, node.value)
        for name, source in OTHERS.items()
        for node in ast.walk(ast.parse(source))
        if isinstance(node, ast.Constant) and isinstance(node.value, float)
        if name != "earlier_formats.py" and node.value > 1e-6 and node.value % 0.5
    }
    assert fractions == NOT_CHOSEN
