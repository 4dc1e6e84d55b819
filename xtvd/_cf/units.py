"""Units: their spellings, their metric equivalents, and how people write them."""

import math
import re
from dataclasses import dataclass
from enum import Enum
from functools import lru_cache
from typing import Any, NamedTuple

from xtvd._errors import InputError

FOOT, INCH, KNOT, MILE = 0.3048, 25.4, 1852 / 3600, 1.609344  # in m, mm, m s-1 and km

Powers = tuple[tuple[str, int], ...]
"""Units as sorted (symbol, power) pairs."""


@dataclass(frozen=True)
class Unit:
    """A unit of measurement. Spellings are in lower case, with spaces between them.

    Attributes
    ----------
    symbol
        The spelling that xtvd writes.
    words
        Names that may also be a factor of another unit, as in "metres per second". Plurals are
        implied, and "deg" stands for "degree" too.
    abbreviations
        Spellings that have this meaning only when they stand alone.
    metric
        For a unit that readers convert: the metric symbol, and the factor and offset to it.
    shown
        How a picture or a report writes it, if not as it was given.
    in_headers
        Whether it may stand alone in a table's header. "Oslo (W)" is not in watts.
    """

    symbol: str
    words: str = ""
    abbreviations: str = ""
    metric: tuple[str, float, float] | None = None
    shown: str = ""
    in_headers: bool = True


UNITS = (
    Unit("degC", "degc c celsius degcelsius centigrade degcentigrade", "oc", shown="°C"),
    Unit("degF", "degf f fahrenheit degfahrenheit", metric=("degC", 5 / 9, -160 / 9), shown="°F"),
    Unit("K", "k degk kelvin degkelvin"),
    Unit("mm", "mm millimeter millimetre"),
    Unit("cm", "cm centimeter centimetre"),
    Unit("m", "m meter metre"),
    Unit("km", "km kilometer kilometre"),
    Unit("in", "in inch inches", metric=("mm", INCH, 0.0)),
    Unit("ft", "ft foot feet", metric=("m", FOOT, 0.0)),
    Unit("mi", "mi mile", metric=("km", MILE, 0.0)),
    Unit("Pa", "pa pascal"),
    Unit("hPa", "hpa hectopascal mb mbar millibar"),
    Unit("kPa", "kpa kilopascal"),
    Unit("inHg", "inhg", metric=("hPa", 33.8639, 0.0)),
    Unit("s", "s sec second", in_headers=False),
    Unit("h", "h hr hour"),
    Unit("d", "d day", in_headers=False),
    Unit("ug", "ug microgram", in_headers=False),
    Unit("kg", "kg kilogram", in_headers=False),
    Unit("W", "w watt", in_headers=False),
    Unit("%", "% percent pct"),
    Unit("degree", "deg", "gr"),
    Unit("m s-1", abbreviations="m/s"),
    Unit("km h-1", abbreviations="km/h kmh kph"),
    Unit("kt", "kt kts kn knot", metric=("m s-1", KNOT, 0.0)),
    Unit("mi h-1", abbreviations="mph", metric=("m s-1", MILE / 3.6, 0.0)),
    Unit("mm day-1", abbreviations="mm/day mm/d mmd-1"),
    Unit("W m-2", abbreviations="w/m2"),
    Unit("kJ m-2", abbreviations="kj/m2"),
    Unit("MJ m-2", abbreviations="mj/m2 mj/m*m"),
    Unit("ug m-3", abbreviations="ug/m3"),
    Unit("m3 s-1", abbreviations="m3/s"),
)

_TYPOGRAPHY = str.maketrans(
    {"°": "deg", "º": "deg", "℃": "degC", "µ": "u", "μ": "u", "²": "2", "³": "3", "¹": "1"}
    | {"⁻": "-", "−": "-", "·": " ", "^": "", "_": " "}
)
_FACTOR = re.compile(r"(/\s*)?(?:([A-Za-z%]+)([-+]?\d+)?|(\d+\.?\d*(?:e[-+]?\d+)?))")
_BY_WORD = {word: unit for unit in UNITS for word in unit.words.split()}


def _plain(units: str) -> str:
    text = units.translate(_TYPOGRAPHY).replace("**", "").replace(" per ", "/")
    return re.sub(r"deg(ree)?s?\s*", "deg", text, flags=re.IGNORECASE)


def _called(word: str) -> Unit | None:
    lower = word.lower()
    return _BY_WORD.get(lower) or _BY_WORD.get(lower.removesuffix("s") if len(lower) > 3 else lower)


def factors(units: str) -> Powers:
    """Units read word by word, with no abbreviations: "ms-1" is taken to be per millisecond."""
    powers: dict[str, int] = {}
    for divided, word, power, number in _FACTOR.findall(_plain(units)):
        symbol = unit.symbol if (unit := _called(word)) else word or f"{float(number):g}"
        powers[symbol] = powers.get(symbol, 0) + int(power or 1) * (-1 if divided else 1)
    return tuple(sorted(pair for pair in powers.items() if pair[1] and pair[0] != "1"))


def _squeezed(units: str) -> str:
    """A spelling without its case, spaces and brackets, and without a degree sign before a word."""
    word = re.sub(r"[\s_°º()\[\]]", "", units.lower()).replace("℉", "f")
    return _plain(word).lower() or ("deg" if "°" in units else "")


_BY_ABBREVIATION = {
    _squeezed(text): unit for unit in UNITS for text in (unit.symbol, *unit.abbreviations.split())
}
_COMPOUNDS = {factors(unit.symbol): unit for unit in UNITS if len(factors(unit.symbol)) > 1}


@lru_cache(maxsize=256)
def find_unit(units: str) -> Unit | None:
    """The entry of `UNITS` that `units` spells."""
    word = _squeezed(units)
    return _BY_ABBREVIATION.get(word) or _called(word) or _COMPOUNDS.get(factors(units))


def canonical(units: str) -> Powers:
    """A form that is the same for every spelling: "m/s", "ms-1" or "metres second-1"."""
    return factors(unit.symbol if (unit := find_unit(units)) else units)


def metric(units: str, difference: bool = False) -> tuple[str, float, float] | None:
    """The CF spelling of a file's `units` or of their metric match, with the factor and offset.

    A `difference` of two values, such as a range of temperatures, takes no offset.
    """
    unit = find_unit(units)
    if not unit or not unit.in_headers:
        return None
    symbol, factor, offset = unit.metric or (unit.symbol, 1.0, 0.0)
    return symbol, factor, 0.0 if difference else offset


class Measure(Enum):
    """What units measure, and the reference units of that."""

    TEMPERATURE = "degC"
    PRESSURE = "hPa"
    SPEED = "m s-1"
    LENGTH = "mm"
    RATE = "mm d-1"
    SHARE = "%"
    ANGLE = "degree"
    DURATION = "h"
    IRRADIANCE = "W m-2"
    ENERGY = "J m-2"
    CONCENTRATION = "ug m-3"
    FLOW = "m3 s-1"


class Scale(NamedTuple):
    """Some units, as the way from them to the reference units of their measure."""

    measure: Measure
    factor: float
    offset: float = 0.0

    def to_reference(self, values: Any) -> Any:
        return values * self.factor + self.offset

    def from_reference(self, values: Any) -> Any:
        return (values - self.offset) / self.factor


_FACTORS: dict[Measure, dict[str, float]] = {
    Measure.TEMPERATURE: {"degC": 1, "K": 1, "degF": 5 / 9},
    Measure.PRESSURE: {"hPa": 1, "Pa": 0.01, "kPa": 10, "inHg": 33.8639},
    Measure.SPEED: {"m s-1": 1, "km h-1": 1 / 3.6, "kt": KNOT, "mi h-1": MILE / 3.6},
    Measure.LENGTH: {"mm": 1, "cm": 10, "m": 1e3, "km": 1e6, "in": INCH, "ft": 1e3 * FOOT}
    | {"mi": 1e6 * MILE, "kg m-2": 1, "l m-2": 1},
    Measure.RATE: {"mm d-1": 1, "mm h-1": 24, "mm s-1": 86400, "kg m-2 s-1": 86400},
    Measure.SHARE: {"%": 1, "1": 100, "okta": 12.5, "oktas": 12.5},
    Measure.ANGLE: {"degree": 1, "degree true": 1, "degree T": 1, "angular degree": 1.0}
    | dict.fromkeys(("rad", "radian", "radians"), 180 / math.pi),
    Measure.DURATION: {"h": 1, "min": 1 / 60, "minutes": 1 / 60, "s": 1 / 3600},
    Measure.IRRADIANCE: {"W m-2": 1, "kW m-2": 1e3},
    Measure.ENERGY: {"J m-2": 1, "kJ m-2": 1e3, "MJ m-2": 1e6, "J cm-2": 1e4, "Wh m-2": 3600},
    # A mixing ratio has no one mass, so these serve to recognise a concentration and no more.
    Measure.CONCENTRATION: {"ug m-3": 1, "mg m-3": 1e3, "ppb": math.nan, "ppbv": math.nan},
    Measure.FLOW: {"m3 s-1": 1, "l s-1": 1e-3, "ft3 s-1": FOOT**3},
}
_OFFSETS = {"K": -273.15, "degF": -160 / 9}
_SCALES = {
    canonical(spelling): Scale(measure, factor, _OFFSETS.get(spelling, 0.0))
    for measure, known in _FACTORS.items()
    for spelling, factor in known.items()
}


def scale_of(units: str) -> Scale | None:
    """The scale of some units, which may have a number before them as "0.1 mm" has; or None."""
    if not (powers := canonical(units)):
        return _SCALES[()] if units.strip() == "1" else None
    scale = _SCALES.get(tuple(pair for pair in powers if not pair[0][0].isdigit()))
    number = math.prod(float(symbol) ** power for symbol, power in powers if symbol[0].isdigit())
    return scale._replace(factor=scale.factor * number) if scale and number else None


def units_text(units: Any) -> str:
    """Units as a reader would write them; nothing for a pure number."""
    text = "" if units is None or str(units) in ("1", "nan") else str(units)
    return unit.shown if (unit := find_unit(text)) and unit.shown else text


def require_same_units(name: str, saved: str | None, given: str | None) -> None:
    """Refuse data in other units than a model was fitted in. Units not stated cannot differ."""
    if saved and given and canonical(str(saved)) != canonical(str(given)):
        raise InputError(
            f"{name!r} is in {given!r}, but the model was fitted in {saved!r}. Convert the values "
            "and their `units` attribute, or fit a new model."
        )
