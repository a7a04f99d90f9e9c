"""Quality flags, applied where their scheme is certain."""

import re

import numpy as np

from dfgp._types import Array
from dfgp.errors import warn
from dfgp.io.tabular.column import Column
from dfgp.io.tabular.labels import Label

DEFAULT_QUALITY_LEVEL = 4
_FLAG = re.compile(
    r"(?:^| )(quality control|quality level|quality|qual|qc agg|qartod|qc|qf|flags?)(?= |$)"
)
_SUBJECTS = {"", "sst", "temp", "temperature", "position", "time", "data"}
_BAD_WORDS = {"bad", "fail", "failed", "suspect", "questionable", "probably bad", "rejected"}
_GOOD_WORDS = {"good", "ok", "pass", "passed", "probably good"}
# Argo, OceanSITES, SeaDataNet, QARTOD and WOCE agree on these: doubtful, bad and missing.
_BAD_CODES = ["3", "4", "9"]
_CODES = set("0123456789")


def is_flag(label: Label, temperature: Label) -> bool:
    """Whether a column flags the temperature or the whole row, not some other quantity."""
    subject, marks = _FLAG.subn("", label.name)
    return marks > 0 and subject.strip() in {*_SUBJECTS, temperature.name}


def flagged_rows(column: Column, min_quality: int | None) -> tuple[str, Array]:
    """A reason for the report, and the rows that it applies to."""
    flags = [re.sub(r"[.,]0+$", "", text.lower().replace("_", " ")) for text in column.texts]
    seen = set(flags) - {""}

    def rows_with(values: list[str]) -> Array:
        return np.isin(flags, values)[column.codes]

    if "quality level" in column.label.name and seen and seen <= {*"012345", "-128"}:
        lowest = DEFAULT_QUALITY_LEVEL if min_quality is None else min_quality
        return f"quality level below {lowest}", ~rows_with([str(n) for n in range(lowest, 6)])
    bad = rows_with(list(_BAD_WORDS))
    unknown = seen - _BAD_WORDS - _GOOD_WORDS
    named_scheme = re.search(r"\b(qc|qartod|quality control)\b", column.label.name)
    # Mostly fives is a scale on which 5 is best; only zeros and ones could mean yes and no.
    other_scale = rows_with(["5"]).sum() > rows_with(["1"]).sum() or seen == {"0", "1"}
    if named_scheme and seen <= _CODES and not other_scale:
        bad = rows_with(_BAD_CODES)
    elif unknown and len(set(flags)) > 1:
        warn(
            f"{column.place(column.lines[0])}: cannot tell which of the flags "
            f"{', '.join(sorted(unknown)[:10])} in the column {column.label.text!r} are bad, so "
            "their rows are kept. Remove the bad rows, or write the flags as good and bad."
        )
    return f"flagged bad in {column.label.text}", bad
