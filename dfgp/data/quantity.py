"""What is being mapped: one record for each quantity, and the table of those that are built in.

A value has three forms. Files and maps hold it in its own units. Observations, errors and scores
hold the *fitted* value, which is that or its log10. The engines hold the fitted value over `scale`,
so that one set of priors and tolerances serves every quantity.
"""

import json
import math
import re
import unicodedata
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dfgp._types import Array
from dfgp.errors import InputError, printable

ATTRIBUTE = "dfgp_quantity"  #: of a file or a variable; without it, the quantity is SST
_DESCRIBED = "entry", "name", "long_name", "units", "standard_name", "transform"
_PRIORS = "scale", "any_sea", "most_apart"
_Z95 = 1.959964
_LN10 = math.log(10)
#: In the data's standard deviations: `scale`, the doubt about any sea, and `most_apart`. The first
#: is as it is for SST in a regional sea; the scores are flat around it.
_BY_SPREAD = 0.5, 5.0, 20.0
#: A result's other variables, which an input's name must not take.
_TAKEN = re.compile(
    r"sst|time(_bnds)?|l(on|at)|crs|draw|instrument|region|cells|complete|observed|platform|readings"
    r"|seen|error|sd|(daily_)?bias(_se)?|(point|noise|shared_error)(_sd)?|n_(obs|screened)|lead_days"
    r"|days(_above|_since_seen)?|probability|anomaly|data"
)


@dataclass(frozen=True)
class Quantity:
    """The defaults are those of a quantity of which nothing is known."""

    name: str  #: of its variable in a result
    long_name: str
    units: str
    standard_name: str = ""
    transform: str = "none"  #: or "log10"
    colours: str = "cividis"

    # How it is recognised
    entry: str = ""  #: the word for it, if it is built in
    short_name: str = ""  #: for an axis
    names: tuple[str, ...] = ()  #: of variables, and standard names, the surest first
    #: for each unit: its spellings, without spaces; its size; and its symbol
    known_units: tuple[tuple[str, float, str], ...] = ()
    in_degrees: bool = False  #: a temperature, with its three scales and GHRSST's conventions

    # Its physics, in a unit of size one
    possible: tuple[float, float] = (-math.inf, math.inf)  #: other values are left out
    floor: float = -math.inf  #: below which no map goes
    like_a_sea: tuple[float, float] = (-math.inf, math.inf)  #: data beyond this have no floor
    freezes: bool = False  #: so that ice tells its value
    warms_by_day: bool = False  #: so that day and night differ, and a sensor in the air swings
    cloud_lowers: bool = False  #: so that screening is stricter on the low side
    blooms: bool = False  #: so that it varies most where it is high, and sudden changes are usual

    # Its priors, in fitted values
    scale: float = 0.0  #: what counts as 1 °C does for SST; zero until the data have given it
    any_sea: tuple[float, float] = (0.0, 0.0)  #: its mean and SD, for a map with no data
    most_apart: float = math.inf  #: two instruments that differ by more are in other units

    @property
    def is_log(self) -> bool:
        return self.transform == "log10"

    def to_fitted(self, values: Any) -> Any:
        """Under a logarithm, zero and below give -inf."""
        if not self.is_log:
            return values
        with np.errstate(divide="ignore"):
            return np.log10(np.maximum(values, 0))

    def from_fitted(self, fitted: Any) -> Any:
        return 10.0**fitted if self.is_log else fitted

    def terms(self, value: Array, se: Array) -> tuple[Array, Array]:
        """What a mean needs besides the values: each one's SD in its own units, and its convexity.

        Both are of the first order in `se`, which is the fitted value's standard error.
        """
        if not self.is_log:
            return se, 0 * se
        sd = _LN10 * value * se
        return sd, _LN10 * sd * se

    def of_a_mean(self, value: Any, sd: Any, convexity: Any) -> tuple[Any, Any]:
        """A mean's fitted value and standard error, from its SD and its terms' other two means.

        The logarithm of a sum is expanded to second order. So one term gives itself, and errors
        that cancel raise the mean of the medians towards that of the expectations. Matching the
        sum's moments instead lets one very unsure term drag the median below all the others.
        """
        if not self.is_log:
            return value, sd
        relative = sd / value
        excess = np.maximum(convexity / value - relative**2, 0) / 2
        return np.log10(value) + excess / _LN10, relative / _LN10

    # Its variables in a result

    @property
    def fitted_name(self) -> str:
        return self.name + "_log10" * self.is_log

    @property
    def se_name(self) -> str:
        return f"{self.fitted_name}_se"

    @property
    def part_names(self) -> tuple[str, ...]:
        return tuple(f"{self.fitted_name}_{part}" for part in ("trend", "basis", "fine"))

    def fields(self, mean: Any, se: Any) -> dict[str, Any]:
        """From the fitted value's mean and standard error. A skewed band is given with them."""
        fields = {self.name: self.from_fitted(mean), self.se_name: se}
        if self.is_log:
            fields[f"{self.name}_low"] = self.from_fitted(mean - _Z95 * se)
            fields[f"{self.name}_high"] = self.from_fitted(mean + _Z95 * se)
        return fields

    # Its words, which are safe to put in a figure or on a page

    @property
    def noun(self) -> str:
        return self.entry or self.name

    @property
    def words(self) -> str:
        return _inert(self.long_name, 60)

    @property
    def title(self) -> str:
        """A name such as pH keeps its letters."""
        first = self.words.partition(" ")[0]
        return self.words[:1].upper() + self.words[1:] if first.islower() else self.words

    @property
    def symbol(self) -> str:
        """Of its own units. It is empty for a pure number."""
        if known := self._known(self.units):
            return known[1]
        return "" if self.units == "1" else _inert(self.units, 20)

    @property
    def error_symbol(self) -> str:
        return "log10" if self.is_log else self.symbol

    @property
    def axis(self) -> str:
        return ", ".join(filter(None, [self.short_name or self.name, self.symbol]))

    def heading(self, words: str, power: str = "") -> str:
        """For errors, such as "CRPS, °C"."""
        unit = self.error_symbol
        unit = (
            f"({unit}){power}" if power and not re.fullmatch(r"°?[a-zA-Z]*", unit) else unit + power
        )
        return f"{words}, {unit}" if self.error_symbol else words

    @property
    def decimals(self) -> int:
        """That show about a hundredth of `scale`."""
        return 2 - round(math.log10(self.scale or 1))

    def number(self, error: Any, sign: str = "", more: int = 0) -> str:
        return format(float(error), f"{sign}.{max(self.decimals + more, 0)}f")

    def error(self, error: Any, sign: str = "", more: int = 0) -> str:
        """
        >>> SST.error(0.314), CHLOROPHYLL.error(0.0314, "+")
        ('0.31 °C', '+0.031 in log10')
        """
        unit = "in log10" if self.is_log else self.symbol
        return f"{self.number(error, sign, more)} {unit}".strip()

    def value(self, value: Any, form: str = ".4g") -> str:
        return f"{float(value):{form}} {self.symbol}".strip()

    def __str__(self) -> str:
        said = filter(None, [self.symbol and f"in {self.symbol}", "fitted in log10" * self.is_log])
        return f"{self.words} ({', '.join([self.name, *said])})"

    # Other records from this one

    def as_given(self, name: str, units: str = "", standard_name: str = "") -> "Quantity | None":
        """A built-in one under a file's own labels, or None if those are not its units."""
        if (known := self._known(units or self.units)) is None:
            return None
        size = known[0]
        mean, sd = self.any_sea
        linear = 1 if self.is_log else size
        return replace(
            self,
            name=self.name if name.lower() == "sst" else _variable_name(name),
            units=units or self.units,
            standard_name=standard_name or self.standard_name,
            possible=(self.possible[0] / size, self.possible[1] / size),
            floor=self.floor / size,
            scale=self.scale / linear,
            any_sea=(float(self.to_fitted(self.from_fitted(mean) / size)), sd / linear),
            most_apart=self.most_apart / linear,
        )

    def transformed(self, transform: str | None) -> "Quantity":
        """Its priors do not hold under another transform, and so come from the data.

        Without a logarithm, the values that noise has taken below zero are kept.
        """
        if transform in (None, self.transform):
            return self
        possible = -self.possible[1], self.possible[1]
        return replace(
            self,
            transform=str(transform),
            possible=possible,
            blooms=False,
            scale=0.0,
            most_apart=math.inf,
        )

    def with_priors_from(self, fitted: Array) -> "Quantity":
        """If it has none. They are in proportion to the values, so the units do not matter."""
        if self.scale:
            return self
        some = fitted[:: 1 + len(fitted) // 200_000] if len(fitted) else np.ones(1)
        spreads = some.clip(*np.quantile(some, [0.005, 0.995])).std(), some.std()
        size = 1.0 if self.is_log else float(abs(some).max()) or 1.0
        spread = float(next((each for each in spreads if each > 1e-9 * size), size / 10))
        scale, sd, most_apart = (share * spread for share in _BY_SPREAD)
        return replace(self, scale=scale, any_sea=(float(some.mean()), sd), most_apart=most_apart)

    def matches(self, other: "Quantity") -> bool:
        """Whether their values can go into one map."""
        is_alike = (self.noun.lower(), self.transform) == (other.noun.lower(), other.transform)
        return is_alike and self.is_in(other.units)

    def is_in(self, units: str) -> bool:
        """Whether these are its units, however they are spelt."""
        ours, theirs = (self._known(each) or _spelling(each) for each in (self.units, units))
        return ours == theirs

    def _known(self, units: str) -> tuple[float, str] | None:
        word = _spelling(units)
        return next((each[1:] for each in self.known_units if re.fullmatch(each[0], word)), None)

    # Its stored form

    @property
    def attrs(self) -> dict[str, str]:
        record = {name: getattr(self, name) for name in (*_DESCRIBED, *_PRIORS)}
        return {} if self == SST else {ATTRIBUTE: json.dumps(record)}

    @classmethod
    def of(cls, attrs: Mapping[Any, Any]) -> "Quantity":
        """The one that wrote these attributes, with the priors that it had then."""
        if ATTRIBUTE not in attrs:
            return SST
        try:
            record = json.loads(attrs[ATTRIBUTE])
            said: dict[str, Any] = {name: str(record[name]) for name in _DESCRIBED}
            entry = next((each for each in BUILT_IN if each.entry == said["entry"]), None)
            found = (entry and entry.as_given(said["name"], said["units"])) or cls("", "", "")
            mean, sd = map(float, record["any_sea"])
            scale, most_apart = float(record["scale"]), float(record["most_apart"])
            found = found.transformed(said["transform"])
            if not 0 <= scale < math.inf or said["transform"] not in ("none", "log10"):
                raise ValueError
        except (KeyError, TypeError, ValueError):
            raise InputError(
                f"The attribute {ATTRIBUTE} is damaged; make the file again."
            ) from None
        said["name"] = _variable_name(said["name"])
        said["names"] = found.names or (said["name"].lower(),)
        return replace(found, scale=scale, any_sea=(mean, sd), most_apart=most_apart, **said)


SST = Quantity(
    "sst",
    "sea surface temperature",
    "degree_C",
    "sea_surface_temperature",
    colours="plasma",
    entry="temperature",
    short_name="SST",
    names=(
        *("sst", "sea_surface_temperature", "analysed_sst", "adjusted_sea_surface_temperature"),
        *("sst4", "sea_surface_skin_temperature", "sea_surface_subskin_temperature"),
        *("sea_surface_foundation_temperature", "sea_water_temperature", "surface_temperature"),
        *("temperature", "temp", "wtmp"),
    ),
    known_units=(("degreec", 1, "°C"),),
    in_degrees=True,
    possible=(-90, 90),
    floor=-1.9,
    like_a_sea=(-3.5, 42),
    freezes=True,
    warms_by_day=True,
    cloud_lowers=True,
    scale=1.0,
    any_sea=(18, 10),
    most_apart=12,
)
_PER_CUBIC_METRE, _PER_LITRE = r"(chla?)?(m-3|(/|per)(m3|cubicmet(er|re)))", r"(l-1|(/|per)l\w*)"
CHLOROPHYLL = Quantity(
    "chlor_a",
    "chlorophyll concentration",
    "mg m-3",
    "mass_concentration_of_chlorophyll_a_in_sea_water",
    "log10",
    colours="turbo",
    entry="chlorophyll",
    short_name="Chlorophyll",
    names=(
        *("chlor_a", "chlorophyll", "chl", "chla", "chl_a", "chlorophyll_a", "chlora", "cphl"),
        "mass_concentration_of_chlorophyll_a_in_sea_water",
        "mass_concentration_of_chlorophyll_in_sea_water",
        "mass_concentration_chlorophyll_concentration_in_sea_water",  # OBPG's, before 2022
        *("concentration_of_chlorophyll_in_sea_water", "chlorophyll_concentration_in_sea_water"),
    ),
    known_units=(
        (rf"(mg|milligrams?)({_PER_CUBIC_METRE}|m3)|([uμ]g|micrograms?){_PER_LITRE}?", 1, "mg/m³"),
        (rf"([uμ]g|micrograms?){_PER_CUBIC_METRE}|ng{_PER_LITRE}", 1e-3, "µg/m³"),
        (rf"g{_PER_CUBIC_METRE}|mg{_PER_LITRE}", 1e3, "g/m³"),
        (rf"kg{_PER_CUBIC_METRE}", 1e6, "kg/m³"),
    ),
    possible=(0, 1000),
    floor=0,
    blooms=True,
    scale=0.2,  # scores under moved clouds are flat from 0.15 to 0.3
    any_sea=(-0.6, 0.7),
    most_apart=2.5,
)
SALINITY = Quantity(
    "sss",
    "sea surface salinity",
    "1e-3",
    "sea_surface_salinity",
    entry="salinity",
    short_name="Salinity",
    names=(
        *("sss", "sss_smap", "smap_sss", "sss_smap_40km", "sea_surface_salinity", "salinity"),
        *("psal", "sos", "so", "salt", "sal", "sea_water_practical_salinity", "sea_water_salinity"),
    ),
    known_units=((r"1e-0*3|0?001|1|psu|pss(-?78)?|ppt|‰|g/kg|gkg-1|practical.*", 1, "psu"),),
    possible=(0, 70),
    floor=0,
    scale=0.5,  # by judgement: SMAP's maps differ from Argo by half as much as infrared SST does
    any_sea=(34, 5),
    most_apart=30,
)
#: A file that holds several is read for the first.
BUILT_IN = [SST, CHLOROPHYLL, SALINITY]


def recognised(name: str, standard_name: str = "") -> Quantity | None:
    """The built-in one that has this standard name, or else this name."""
    plain = name.rpartition(".")[2].strip().lower().removesuffix("_adjusted")
    words = standard_name.lower(), plain
    return next((each for word in words for each in BUILT_IN if word in each.names), None)


def any_other(name: str, attrs: Mapping[str, str]) -> Quantity:
    """A quantity that is not built in, from a variable's name and attributes."""
    plain = _variable_name(name)
    described = attrs.get("long_name") or name, attrs.get("units") or "1"
    return Quantity(plain, *described, attrs.get("standard_name", ""), names=(plain.lower(),))


def only_one(holders: Iterable[tuple[str, Quantity]]) -> Quantity:
    """The quantity of the first of these named things, which the others must have too."""
    (first, quantity), *others = holders
    for name, other in others:
        if not other.matches(quantity):
            raise InputError(
                f"{first} holds {quantity}, and {name} holds {other}; a run maps one quantity in "
                "one unit, so give only one, or put right what a file says with --variable or "
                "--units."
            )
    return quantity


def _spelling(units: str) -> str:
    """
    >>> _spelling("mg m⁻³"), _spelling("mg.m**-3"), _spelling("µg/L")
    ('mgm-3', 'mgm-3', 'μg/l')
    """
    plain = unicodedata.normalize("NFKC", units).lower().replace("−", "-")
    return re.sub(r"[\s^*._()·]", "", plain)


def _variable_name(name: str) -> str:
    plain = re.sub(r"\W+", "_", name.rpartition(".")[2], flags=re.ASCII).strip("_")[:60] or "value"
    plain = f"value_{plain}" if plain[0].isdigit() else plain
    return f"{plain}_value" if _TAKEN.fullmatch(plain) else plain


def _inert(text: str, longest: int) -> str:
    """A file's words, without what HTML or mathtext would act on."""
    return re.sub(r"[<>&\"`$\\{}]", "", printable(text)).strip()[:longest]
