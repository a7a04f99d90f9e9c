"""Flags that explain themselves, by CF's `flag_meanings`, `flag_values` and `flag_masks`."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import xarray as xr

from dfgp._types import Array
from dfgp.io import cf
from dfgp.io.values import packing

NEVER = 9  #: the rank of what no quality but "any" keeps
_NEUTRAL = -1
_SPOILER = (
    r"cloud\w*|cld\w*|cirrus|shadow|fog|land|ice|icy|snow|rain\w*|glint|sunglint|dust|aerosol|rfi"
    r"|spike|outlier|saturat\w+|contaminat\w+|errors?|erroneous|problem\w*"
)
_FAULT = rf"{_SPOILER}|flag\w*|fault\w*|issues?"
_GOOD = r"best|excellent|good|clear|pass(ed)?|valid|ok|nominal|reliable|usable|accepted"
#: Words in a meaning, and the least strict of `QUALITIES` that they need. The first to fit counts.
_RANKS = (
    (r"(not|no|un) ?(evaluated|checked|tested|qc|applied|used)|unused|spare|reserved", _NEUTRAL),
    (rf"(no|not|non|without) ({_FAULT})|({_FAULT}) free|cloudless", 0),
    (rf"(no|not) (data|retrieval|observation|value|use|processed|water|sea|{_GOOD})", NEVER),
    (r"(probably|possibly|likely) (good|clear)|acceptable|medium|moderate|fair", 1),
    (r"worst|severely degraded|very (poor|low)", 3),
    (r"(probably|possibly|potentially) \w+|suspect|questionable|doubtful|degraded|marginal", 2),
    (r"(low|poor)( quality| confidence| qf)*$|unreliable", 2),
    (r"bad|invalid|fail\w*|missing|reject\w*|unusable|unprocessed|masked|fill|out of range", NEVER),
    (r"corrected|adjusted|changed|interpolated|estimated", _NEUTRAL),
    (rf"{_GOOD}|high (quality|confidence)|^high$", 0),
    (_SPOILER, NEVER),
    (r"(day|night)(time)?|twilight|[ad]e?scending|microwave|infrared", _NEUTRAL),
    (r"sea|ocean|water|lake|river", _NEUTRAL),
)
_UNKNOWN_GRADE = 2  # of a meaning that is not understood, on a scale that has a good one


class Flag(NamedTuple):
    meaning: str
    mask: int | None
    value: float | None

    def is_set(self, flags: Array) -> Array:
        if self.mask is None:
            return flags == self.value
        bits = np.nan_to_num(flags).astype(np.int64) & self.mask
        return np.isfinite(flags) & (bits != 0 if self.value is None else bits == self.value)


def declared(variable: xr.Variable) -> list[Flag]:
    """Nothing, unless the meanings and the numbers pair up."""
    given = variable.attrs.get("flag_meanings", "")
    words = re.split(r"[\s,;]+", given.strip()) if isinstance(given, str) else list(given)
    meanings = [re.sub(r"[\W_]+", " ", str(word).lower()).strip() for word in words]
    masks, values = (_numbers(variable.attrs.get(key)) for key in ("flag_masks", "flag_values"))
    if not (masks or values) or {len(masks), len(values)} - {0, len(meanings)}:
        return []
    return [
        Flag(meaning, int(masks[n]) if masks else None, values[n] if values else None)
        for n, meaning in enumerate(meanings)
    ]


def rank_of(meaning: str) -> int | None:
    """
    >>> [rank_of(each) for each in ("cloud free", "degraded quality qf", "thin cirrus", "night")]
    [0, 2, 9, -1]
    """
    return next((rank for words, rank in _RANKS if re.search(rf"\b({words})\b", meaning)), None)


def tests(flags: list[Flag], strictness: int) -> Iterator[tuple[Flag, bool]]:
    """The flags that decide, each with whether a value needs it set or needs it clear."""
    ranks = [rank_of(flag.meaning) for flag in flags]
    grades = sum(rank in (0, 1, 2) for rank in ranks)
    unknown = _UNKNOWN_GRADE if is_graded(flags) else _NEUTRAL
    for flag, rank in zip(flags, ranks, strict=True):
        if (unknown if rank is None else rank) > strictness:
            yield flag, False
        elif rank == 0 and flag.value is None and grades == 1:
            yield flag, True


def is_graded(flags: list[Flag]) -> bool:
    """Whether each value has just one of these meanings, of which some say that it is good."""
    return any(flag.mask is None and rank_of(flag.meaning) == 0 for flag in flags)


def of_field(dataset: xr.Dataset, measured: str, has_others: bool) -> list[str]:
    """Those that a field names; or, if nothing else screens it, those that their names suggest."""
    field = dataset.variables[measured]
    named = re.split(r"[\s,]+", str(field.attrs.get("ancillary_variables", "")))
    found = [n for n in named if n in dataset.variables and _looks_like_flags(dataset, n)]
    if found or has_others:
        return found
    others = {str(n).lower() for n in dataset.data_vars if n != measured}
    return [
        str(name)
        for name, variable in dataset.variables.items()
        if declared(variable)
        and set(variable.dims) <= set(field.dims)
        and re.search(r"qual|qc|qf|flag|cloud", str(name).lower())
        and not others
        & set(re.split(r"_(?=qual|qc|flag)|(?<=qual)_", str(name).lower(), maxsplit=1))
        - {str(name).lower()}
    ]


def _looks_like_flags(dataset: xr.Dataset, name: str) -> bool:
    attrs = cf.attributes(dataset.variables[name])
    words = f"{name} {attrs.get('standard_name', '')}".lower()
    return "flag_meanings" in attrs or bool(re.search(r"flag|qual|qc|qf", words))


def _numbers(attribute: object) -> list[float]:
    if isinstance(attribute, str):  # such as "0b, 1b"
        return [float(number) for number in re.findall(r"-?\d+", attribute)]
    return packing.numbers_in(attribute)
