"""Telling which scheme a column of flags is in. `values/quality.py` says what is kept of each."""

import re

import numpy as np

from dfgp._types import Array
from dfgp.errors import warn
from dfgp.io.tabular.column import Column, Label, parse_label
from dfgp.io.values import flags, quality

_FLAG = re.compile(
    r"(?:^| )(quality control|quality level|quality|qual|qc agg|qartod|qc|qf|flags?)(?= |$)"
)
_PLACE_ROLES = ("lon", "lat", "time")
_LEVELS, _DIGITS = set("012345"), set("0123456789")


def flagged_by(label: Label, values: Label) -> str | None:
    """What a column flags: "sst" (or the whole row), "place", "depth", "pressure", or None."""
    subject, marks = _FLAG.subn("", label.name)
    subject = subject.strip()
    if not marks:
        return None
    if subject in ("", "sst", "temp", "temperature", "data", values.name):
        return "sst"
    role = parse_label(subject).role
    if subject == "position" or role in _PLACE_ROLES:
        return "place"
    return role if role in ("depth", "pressure") else None


def screen_rows(column: Column, flagged: str, wanted: str) -> list[tuple[str, Array]]:
    """Each reason to leave a row out at the `wanted` quality, with the rows that pass that test."""
    if wanted == "any":
        return []
    name = column.label.text
    texts = [re.sub(r"[.,]0+$", "", text.lower().replace("_", " ")) for text in column.texts]
    seen = set(texts) - {""}
    codes = np.array([quality.flag_code(text) for text in texts])[column.codes]
    are_levels = seen and seen <= {*_LEVELS, "-128", "-1", "255"}  # with the fills of a byte
    if are_levels and "quality level" in column.label.name:
        screens = [quality.ghrsst_screen(name, wanted)]
    elif are_levels and column.label.name.startswith("qual sst"):
        screens = [quality.obpg_screen(name, wanted)]
    elif _are_in_situ_codes(column.label, seen, codes):
        screens = [quality.in_situ_screen(name, wanted, flagged)]
        if seen == {"0", "1"}:  # which could as well mean no and yes
            _warn_of_unclear(column, seen, "they are read as Argo's: 1 is good and 0 unchecked")
    else:
        declared = [flags.Flag(text, None, number) for number, text in enumerate(sorted(seen))]
        numbers = {flag.meaning: flag.value for flag in declared}
        codes = np.array([numbers.get(text) for text in texts], float)[column.codes]
        screens = list(quality.meaning_screens(name, declared, wanted))
        unknown = {text for text in seen if flags.rank_of(text) is None}
        if unknown and len(set(texts)) > 1 and not flags.is_graded(declared):
            _warn_of_unclear(column, unknown, "their rows are kept")
    return [(screen.reason, screen.passes(codes)) for screen in screens]


def _are_in_situ_codes(label: Label, seen: set[str], codes: Array) -> bool:
    """Single digits, or IMOS's letters, under a heading such as temp_qc."""
    is_named = re.search(r"\b(qc|qartod|quality control)\b", label.name)
    are_letters = "z" in seen and all(len(text) == 1 for text in seen)
    five_is_best = seen <= _LEVELS and (codes == 5).sum() > (codes == 1).sum()
    return bool(is_named) and (seen <= _DIGITS or are_letters) and not five_is_best


def _warn_of_unclear(column: Column, unclear: set[str], outcome: str) -> None:
    warn(
        f"{column.place(column.lines[0])}: cannot tell which of the flags "
        f"{', '.join(sorted(unclear)[:10])} in the column {column.label.text!r} are bad, so "
        f"{outcome}. Remove the bad rows, or write the flags as good and bad."
    )
