"""Finds what a variable is in the catalogue of quantities, and which variables bound each other.

The standard name decides, and then whole words of the name and of the long name. An entry that the
units or the values contradict is passed over.
"""

import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from xtvd._cf.quantities import QUANTITIES, Nature, Quantity, quantity_called
from xtvd._cf.units import Measure, Scale, scale_of

MINIMUM, MEAN, MAXIMUM = -1, 0, 1

_STATISTICS = {MINIMUM: r"minimum|(?<!\d )min|lowest", MAXIMUM: "maximum|max|highest"}
_EXTREME_CODES = {"tn": MINIMUM, "tx": MAXIMUM}
_AFFIX = re.compile(r"(min|max|mean|avg)(\w+)|(\w+?)(min|max|mean|avg)")
_SIGNED = re.compile(
    r"\b(anomal\w+|components?|(east|north|up)ward wind|zonal|meridional|[uv] wind)\b"
)
# In a long name, these may be about something else, as in "climate change".
_PERHAPS_SIGNED = re.compile(r"\b(tendency|change|difference|departure|balance|bias)\b")
_DIFFERENCE = re.compile(
    r"\b(anom\w*|range|dtr|amplitude|diff(erence)?|delta|departure|dep|depression|deficit|spread|sd"
    r"|std(ev)?|deviation|error|uncertainty|rmse|bias|change|tendency|trend|adjustment|offset"
    r"|degree days?|[hcg]dd)\b"
)
_CUMULATIVE = re.compile(r"\b(cumul\w*|cum|acc(um\w*)?|running|total|to date|since|counter)\b")
_BY_UNITS = {Measure.TEMPERATURE: "temperature", Measure.CONCENTRATION: "concentration"}
_ONLY_WITH_UNITS = {"t", "p", "q", "d", "sd", "sp", "hs", "dp", "tm", "tg", "tw", "sq", "rg", "sun"}


class ValueRange(NamedTuple):
    """What a variable's usual site shows. `low` and `high` leave out one value at each end."""

    low: float
    mean: float
    high: float
    zeros: float  # their share


@dataclass(frozen=True)
class Meaning:
    """What one variable is taken for."""

    quantity: Quantity
    statistic: int  # MINIMUM, MEAN or MAXIMUM; a reading counts as a mean
    scale: Scale | None  # of its units, if those are known
    stem: str  # its name without the statistic

    @property
    def limits(self) -> tuple[float, float]:
        """The physical limits in the variable's own units; infinite if those are not known."""
        if self.scale is None or self.quantity.measures[:1] != (self.scale.measure,):
            return -math.inf, math.inf
        low, high = (self.scale.from_reference(limit) for limit in self.quantity.limits)
        return low, high

    def describe(self) -> str:
        """Such as "minimum air temperature"."""
        word = {MINIMUM: "minimum ", MAXIMUM: "maximum "}.get(self.statistic, "")
        return word * (self.quantity.name != "gust") + self.quantity.long_name

    def never_exceeds(self, other: "Meaning") -> bool:
        """Whether physics puts it at or below the other variable, at one place and time."""
        if self.quantity.nature != Nature.STATE or other.quantity.nature != Nature.STATE:
            return False
        if other.quantity.name in self.quantity.at_most:
            return self.statistic <= other.statistic
        if self.quantity.name != other.quantity.name or self.statistic >= other.statistic:
            return False
        # An entry with no standard name stands for many things, which only their names tell apart.
        return bool(self.quantity.standard_name) or self.stem == other.stem


def recognise(name: str, attrs: Mapping[str, Any], values: ValueRange | None = None) -> Meaning:
    """What a variable is, by its labels and, if they are given, its values."""
    standard, own, long = _texts(name, attrs)
    scale = scale_of(str(attrs.get("units", "")))
    negative = values is not None and values.low < -0.05 * max(values.high, 0)
    if _SIGNED.search(f"{standard}, {own}, {long}") or _PERHAPS_SIGNED.search(
        f"{standard}, {own}, {long * negative}"
    ):
        return meaning_of(name, attrs, "signed")
    for quantity in _candidates(name, standard, own, long, scale):
        meaning = meaning_of(name, attrs, quantity.name)
        if _units_agree(quantity, scale) and (values is None or _values_agree(meaning, values)):
            return meaning
    by_units = _BY_UNITS.get(scale.measure, "other") if scale else "other"
    return meaning_of(name, attrs, "signed" if negative and by_units != "temperature" else by_units)


def meaning_of(name: str, attrs: Mapping[str, Any], called: str) -> Meaning:
    """A variable, taken for the catalogue's entry of that name."""
    quantity, (_, own, long) = quantity_called(called), _texts(name, attrs)
    if quantity is None:
        raise KeyError(called)
    stated = re.findall(r"time: (m..imum)", str(attrs.get("cell_methods", "")))
    statistic = _EXTREME_CODES.get(own.partition(" ")[0], MEAN)
    for text in (long, own, *stated[:1], quantity.cell_method):  # the last that tells is the surest
        found = [key for key, words in _STATISTICS.items() if re.search(rf"\b({words})\b", text)]
        statistic = found[0] if len(found) == 1 else statistic
    stem = re.sub(r"\b(min(imum)?|max(imum)?|mean|avg)\b", "", own).strip()
    return Meaning(quantity, statistic, scale_of(str(attrs.get("units", ""))), stem)


def may_be_running_total(name: str, attrs: Mapping[str, Any], meaning: Meaning) -> bool:
    """Whether the labels allow it. Only the values can tell: "accumulated" may mean in one step."""
    named = meaning.quantity.name == "other" or meaning.quantity.sunlit
    cumulative = _CUMULATIVE.search(", ".join(_texts(name, attrs)))
    return meaning.quantity.nature == Nature.AMOUNT or (named and bool(cumulative))


def is_difference(name: str, attrs: Mapping[str, Any]) -> bool:
    """Whether a variable is a difference or a spread, as against a value on the scale."""
    if stated := re.search(
        r"temperature: *(difference|on_scale)", str(attrs.get("units_metadata"))
    ):
        return stated[1] == "difference"
    if re.search(r": *(range|standard_deviation)", str(attrs.get("cell_methods"))):
        return True
    standard, own, long = _texts(name, attrs)
    # In a long name, these words may be about something else: "bias corrected", "Coast Range".
    long = re.sub(r"\b(bias (correct|adjust)\w*|climate change|(at|near|from|in) .*)", "", long)
    return _DIFFERENCE.search(f"{standard}, {own}, {long}") is not None


def _texts(name: str, attrs: Mapping[str, Any]) -> tuple[str, str, str]:
    """The standard name, the name and the long name, as words in lower case."""
    parted = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name) if quantity_called(name) is None else name
    standard, own, long = (
        " ".join(re.findall(r"[^\W_]+", str(text).lower()))
        for text in (attrs.get("standard_name", ""), parted, attrs.get("long_name", ""))
    )
    parts = [
        " ".join(filter(None, m.groups())) if (m := _AFFIX.fullmatch(w)) else w for w in own.split()
    ]
    return standard, " ".join(parts), long


def _candidates(
    name: str, standard: str, own: str, long: str, scale: Scale | None
) -> Iterator[Quantity]:
    """The entries that the labels suggest, the likeliest first."""
    entries = [quantity for quantity in QUANTITIES if not quantity.extreme_of]

    def worded(text: str) -> Iterator[Quantity]:
        return (q for q in entries if q.words and re.search(rf"\b({q.words})\d*\b", text))

    if (named := quantity_called(name)) and standard in ("", named.standard_name.replace("_", " ")):
        yield named
    yield from (q for q in entries if standard and q.standard_name.replace("_", " ") == standard)
    yield from worded(standard)
    # A long name may say more of a word in the name, as "snow depth" does of "snow".
    for quantity in worded(long) if own.isalpha() else ():
        phrase = re.search(rf"\b({quantity.words})\d*\b", long)
        yield from [quantity] * bool(phrase and len(own) > 3 and own in phrase[0])
    yield from worded(own)
    # A code may carry a height or a number, as in ws10.
    tokens = {form for word in own.split() for form in (word, re.sub(r"\d+m?$", "", word))}
    certain = tokens - _ONLY_WITH_UNITS if scale is None else tokens
    coded = [q for q in entries if certain & {q.name.lower(), *q.codes.split()}]
    described = list(worded(long))
    # A long name says more than a code does: "T" may be the temperature of the soil.
    yield from (q for q in described if any(q.measures == other.measures for other in coded))
    yield from coded
    yield from described


def _units_agree(quantity: Quantity, scale: Scale | None) -> bool:
    if scale is None or not quantity.measures:
        return True
    # A pure number says nothing of what was counted, and rain may be given in metres a second.
    lenient = scale == scale_of("1") or (scale.measure == Measure.SPEED and quantity.name == "pr")
    return lenient or scale.measure in quantity.measures


def _values_agree(meaning: Meaning, values: ValueRange) -> bool:
    quantity, (lowest, highest) = meaning.quantity, meaning.limits
    if math.isnan(values.mean):
        return True
    if quantity.nature == Nature.DIRECTION:
        # Without units, DD may as well be the day of the month.
        return meaning.scale is not None or (values.low >= -180 and 36 < values.high < 1000)
    if quantity.name == "hurs" and values.zeros > 0.1:
        return False
    if quantity.name == "pr" and meaning.scale is None and meaning.stem == "rh":
        return values.zeros > 0.1
    if quantity.bounds[1] == 100:
        lowest, highest = -5, 110
    if quantity.bounds[0] == 0 and values.low < -0.1 * max(values.high, 0):
        return False
    return lowest <= values.mean <= highest
