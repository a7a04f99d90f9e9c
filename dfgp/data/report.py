"""What reading found, and what it left out."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

# The reasons that more than one module gives or looks for. Each completes "1,000 …".
OUTSIDE = "outside the region"
ON_LAND_CELLS = "on cells that are land"
OUT_OF_RANGE = "outside the valid range"
NOT_POSITIVE = "at or below zero, which has no logarithm"
GIVEN_TWICE = "given twice"
SUPERSEDED = "in quick looks that final files replace"


@dataclass(frozen=True)
class Report:
    """Counts within the region that was read. A value is dropped for its first fault only."""

    format: str
    valid: int  #: values in their valid range, in every pass, before quality control
    valid_mean: float  #: in their own units, before bias correction; NaN if there are none
    kept: int
    dropped: Mapping[str, int] = field(default_factory=dict)  #: by reason
    empty_days: tuple[str, ...] = ()  #: days that the input speaks of, with nothing kept
    notes: tuple[str, ...] = ()  #: what was chosen, inferred and corrected
    skipped_files: tuple[str, ...] = ()  #: corrupt, and so of no known instrument
    outside: int = 0  #: points and rows beyond the region; of an image, those are not read
    cautions: tuple[str, ...] = ()  #: those of the notes that are also warnings

    valid_mean_degc = property(lambda self: self.valid_mean)  # as the first release named it


def combine(reports: Sequence[Report]) -> Report:
    valid = sum(report.valid for report in reports)
    total = sum(report.valid * report.valid_mean for report in reports if report.valid)
    return Report(
        ", ".join(dict.fromkeys(report.format for report in reports)),
        valid,
        total / valid if valid else np.nan,
        sum(report.kept for report in reports),
        dict(sum((Counter(report.dropped) for report in reports), Counter())),
        tuple(sorted({day for report in reports for day in report.empty_days})),
        tuple(dict.fromkeys(note for report in reports for note in report.notes)),
        tuple(dict.fromkeys(file for report in reports for file in report.skipped_files)),
        sum(report.outside for report in reports),
        tuple(dict.fromkeys(each for report in reports for each in report.cautions)),
    )


def losses(report: Report) -> dict[str, str]:
    """What was left out, in words, under headings. It is empty if nothing was."""
    lines = {
        "Dropped": in_words(report.dropped),
        "Empty days": some_of(report.empty_days, "days"),
        "Skipped": some_of(report.skipped_files, "corrupt files"),
    }
    return {heading: text for heading, text in lines.items() if text}


def in_words(counts: Mapping[str, int]) -> str:
    return "; ".join(f"{count:,} {reason}" for reason, count in counts.items())


def some_of(names: Sequence[str], plural: str) -> str:
    """A list that is cut short if it is long.

    >>> some_of(list("abcde"), "letters")
    'a, b, c, … (5 letters)'
    """
    return ", ".join(names[:3]) + f", … ({len(names):,} {plural})" * (len(names) > 3)
